"""Kaplan and Meier's estimate of survival in one arm, with its confidence limits and its median."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Floats
from sigacy._trials.rates import Z95

_ROUNDING = 1e-10  # relative. A time or a share this close to a round number is that number.


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """The limits are pointwise 95% ones, from Greenwood's variance on the scale of log(-log S), where S is survival.

    Before the first event they are both 1. Once S is 0 the variance is undefined, and the upper limit is NaN.
    """

    times: Floats  # of all participants, rising
    event_times: Floats  # distinct and rising
    steps: Floats  # [3, event time]: S, its lower limit and its upper limit, from that time on

    @classmethod
    def of(cls, times: Floats, has_event: NDArray[np.bool_]) -> "KaplanMeier":
        """Someone censored at the time of an event was at risk of it."""
        event_times, events = np.unique(times[has_event], return_counts=True)
        times = np.sort(times)
        at_risk = (len(times) - np.searchsorted(times, event_times)).astype(float)
        survival = np.cumprod(1 - events / at_risk)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_variance = np.cumsum(events / (at_risk * (at_risk - events)))  # Greenwood's, of log S
            exponent = np.exp(Z95 * np.sqrt(log_variance) / -np.log(survival))
        lower = np.where(survival > 0, survival**exponent, 0)
        return cls(times, event_times, np.array([survival, lower, survival ** (1 / exponent)]))

    def on_grid(self, grid: Floats) -> Floats:
        """S and its limits as [3, time], at times that rise from 0.

        The curve ends at the first of these times by which everyone has left it. Beyond that it is NaN.
        """
        reach = grid * (1 + _ROUNDING)
        values = np.c_[np.ones(3), self.steps][:, np.searchsorted(self.event_times, reach, side="right")]
        values[:, np.searchsorted(reach, self.times[-1]) + 1 :] = np.nan
        return np.asarray(values)

    def at_risk(self, grid: Floats) -> NDArray[np.intp]:
        """How many participants are followed to each time or beyond."""
        return len(self.times) - np.searchsorted(self.times, grid * (1 - _ROUNDING))

    def median(self) -> list[float]:
        """With Brookmeyer and Crowley's limits, the times at which the limits of S fall to a half."""
        return [self._time_of_half(curve) for curve in self.steps]

    def _time_of_half(self, curve: Floats) -> float:
        """Infinite if the curve never falls so far. If it rests at a half between two events, their midpoint."""
        reached = self.event_times[curve <= 0.5 + _ROUNDING]
        passed = self.event_times[curve < 0.5 - _ROUNDING]
        if not reached.size:
            return math.inf
        return float((reached[0] + passed[0]) / 2 if passed.size else reached[0])
