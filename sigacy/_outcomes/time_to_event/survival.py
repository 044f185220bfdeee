"""The law of the event times: Weibull within strata, with a hazard ratio that may start after a delay.

A Weibull time is exponential on another clock, which reads u = scale (t / scale)^shape at the time t. Every hazard
in this package is on that clock, where it is constant but for the step at the end of the delay. At a shape of 1 the
clock is time itself.
"""

from typing import NamedTuple

import numpy as np

from sigacy import _checks
from sigacy._kernels.inputs import Floats, Indices
from sigacy._outcomes.base import solve
from sigacy._outcomes.subgroups import Link, Subgroups, mean_by_level, predictors
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues

WIDEST_PROGNOSIS = 100  # on the scale of the log hazard
BISECTIONS = 60
MOST_REFITS = 50  # of subgroups around a landmark; a fit that still misses them gets a caution
SETTLED = 1e-9


class Landmark(NamedTuple):
    """The share of control that is free of the event at a time. A median is the time of a share of one half."""

    time: float
    share: float


class Clock(NamedTuple):
    shape: float
    scale: float  # the time at which the clock agrees with it
    delay: float  # as a time

    def reading(self, times: Floats | float) -> Floats:
        return np.asarray(times if self.shape == 1 else self.scale * (np.asarray(times) / self.scale) ** self.shape)

    def time(self, readings: Floats) -> Floats:
        if self.shape == 1:
            return readings
        with np.errstate(over="ignore"):  # an event that never comes
            return np.asarray(self.scale * (readings / self.scale) ** (1 / self.shape))

    def on_control(self, readings: Floats, ratios: Floats) -> Floats:
        """The readings by which control has met as much hazard as arms with these ratios have by theirs."""
        before = np.minimum(readings, self.reading(self.delay))
        return np.asarray(before + (readings - before) * ratios)

    def on_treatment(self, readings: Floats, ratios: Floats) -> Floats:
        """The inverse of `on_control`."""
        return self.on_control(readings, 1 / ratios)


def medians_by_level(log_rates: Floats, probability: Floats, levels: Indices) -> Floats:
    """The median reading at each level, where a stratum's own median is exp(-log_rate). By bisection of its log."""
    count = int(levels.max()) + 1
    low, high = np.full(count, -log_rates.max()), np.full(count, -log_rates.min())
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        with np.errstate(over="ignore"):  # a stratum with no survivor
            surviving = mean_by_level(np.exp2(-np.exp(log_rates + middle[levels])), probability, levels)
        low, high = np.where(surviving > 0.5, middle, low), np.where(surviving > 0.5, high, middle)
    return np.where(np.isnan(surviving), np.nan, np.exp(middle))


def median_link(clock: Clock) -> Link:
    """Between median times and `log_rates`."""
    return Link(
        "median",
        lambda medians: -np.log(clock.reading(medians)),
        lambda log_rates, probability, levels: clock.time(medians_by_level(log_rates, probability, levels)),
    )


def log_rates(hazards: Floats) -> Floats:
    """Minus the log of each stratum's median reading."""
    return np.asarray(np.log(hazards / np.log(2)))


def control_hazards(
    landmark: Landmark, prognosis: StratumValues, subgroups: Subgroups, strata: Strata, clock: Clock
) -> Floats:
    """Each stratum's hazard, such that the strata together pass through the landmark."""
    link, halvings = median_link(clock), -np.log2(landmark.share)
    reading = float(clock.reading(landmark.time))

    def fitted(median: float) -> Floats:
        shifts = predictors(prognosis, subgroups, strata, link, median)
        _checks.number("the range of prognosis, a log hazard ratio,", float(np.ptp(shifts)), at_most=WIDEST_PROGNOSIS)
        shifts = shifts - shifts.max()

        def shortfall(common: float) -> float:
            return landmark.share - float(strata.probability @ np.exp2(-halvings * np.exp(shifts + common)))

        return np.asarray(np.exp(shifts + solve(shortfall, 0, -shifts.min())) * halvings * np.log(2) / reading)

    if subgroups is None or landmark.share == 0.5:
        return fitted(landmark.time)

    # Subgroups are fitted around the overall median, which in turn depends on the fit.
    median = float(clock.time(np.array(reading / halvings)))  # that of a single stratum
    for _ in range(MOST_REFITS):
        hazards, before = fitted(median), median
        median = marginal_median(hazards, strata.probability, clock)
        if abs(median / before - 1) < SETTLED:
            break
    return hazards


def marginal_median(hazards: Floats, probability: Floats, clock: Clock) -> float:
    everyone = np.zeros(len(hazards), np.int32)
    return float(clock.time(medians_by_level(log_rates(hazards), probability, everyone))[0])
