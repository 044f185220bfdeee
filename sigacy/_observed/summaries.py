"""Each arm's outcomes in a few numbers. They are stored with the result, so they describe arms and not participants.

There is a function for each kind of summary, and an outcome names its own. Each takes the reading, every participant's
arm and the number of arms, and leaves out whoever has no outcome.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Floats
from sigacy._observed.reading import OutcomeReading
from sigacy._trials.rates import Z95

_ROUNDING = 1e-10  # relative. A time or a share this close to a round number is that number.

MOST_RISK_INTERVALS = 8  # between the times at which the numbers at risk are given
CURVE_STEPS = 20  # of a survival curve's grid, in each of those intervals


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


class ArmSummaries(NamedTuple):
    """By their names in the schema."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]


class Summarizer(Protocol):
    def __call__(self, reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int, /) -> ArmSummaries: ...


def summarize_measurements(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> ArmSummaries:
    values = [reading.values[rows] for rows in _analysed(reading, arms, arm_count)]
    sds = [each.std(ddof=1) if len(each) > 1 else math.nan for each in values]
    return ArmSummaries({"arm_mean": [each.mean() for each in values], "arm_sd": sds}, {})


def summarize_risks(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> ArmSummaries:
    return ArmSummaries({"arm_risk": [reading.values[rows].mean() for rows in _analysed(reading, arms, arm_count)]}, {})


def summarize_categories(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> ArmSummaries:
    places = [reading.values[rows].astype(np.intp) for rows in _analysed(reading, arms, arm_count)]
    counts = np.array([np.bincount(each, minlength=len(reading.categories)) for each in places])
    variables = {"category_count": counts, "category_share": counts / counts.sum(axis=1, keepdims=True)}
    return ArmSummaries(variables, {"category": list(reading.categories)})


def summarize_rates(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> ArmSummaries:
    exposure = np.ones(len(arms)) if reading.exposure is None else reading.exposure
    by_arm = _analysed(reading, arms, arm_count)
    events, exposed = (np.array([each[rows].sum() for rows in by_arm]) for each in (reading.values, exposure))
    return ArmSummaries({"total_events": events, "total_exposure": exposed, "arm_rate": events / exposed}, {})


def summarize_survival(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> ArmSummaries:
    """The curves are read off at round times, since the times of the events are the participants' own."""
    assert reading.events is not None
    curves = [
        KaplanMeier.of(reading.values[rows], reading.events[rows] == 1) for rows in _analysed(reading, arms, arm_count)
    ]
    times = _round_times(float(np.nanmax(reading.values)))
    risk_times = times[::CURVE_STEPS]
    on_grid = np.stack([curve.on_grid(times) for curve in curves], axis=1)
    medians = np.transpose([curve.median() for curve in curves])
    variables: dict[str, Any] = {"at_risk": [curve.at_risk(risk_times) for curve in curves]}
    for suffix, survival, median in zip(["", "_lower", "_upper"], on_grid, medians, strict=True):
        variables |= {f"survival{suffix}": survival, f"median_survival{suffix}": median}
    return ArmSummaries(variables, {"time": times, "risk_time": risk_times})


def _analysed(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> list[NDArray[np.bool_]]:
    """For each arm, which participants are in it and have an outcome."""
    return [(arms == arm) & ~np.isnan(reading.values) for arm in range(arm_count)]


def _round_times(longest: float) -> Floats:
    """From 0 to the longest time or just past it. Each `CURVE_STEPS` of them span 1, 2 or 5 times a power of ten."""
    least = (longest or 1) / MOST_RISK_INTERVALS
    power_of_ten = 10.0 ** math.floor(math.log10(least))
    interval = next(digit * power_of_ten for digit in (1, 2, 5, 10) if digit * power_of_ten >= least)
    step = interval / CURVE_STEPS
    steps = max(math.ceil(round(longest / step, 9)), 1)
    return np.array([float(f"{k * step:.12g}") for k in range(steps + 1)])
