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
NEWTON_STEPS, BISECTIONS = 20, 60
LAST_STEP = 1e-9  # in the log of a reading. After so short a step, Newton's error is below rounding.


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


def readings_by_level(log_rates: Floats, probability: Floats, levels: Indices, share: float = 0.5) -> Floats:
    """The reading that this share survives at each level, where a stratum's own median is exp(-log_rate).

    Its log is found by Newton's method, and by bisection where that leaves the bracket or is slow.
    """
    count, own = int(levels.max()) + 1, np.log(-np.log2(share)) - log_rates
    low, high = np.full(count, own.min()), np.full(count, own.max())
    guess, shares = mean_by_level(own, probability, levels), np.bincount(levels, probability)
    for steps in range(NEWTON_STEPS + BISECTIONS):
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):  # a stratum with no survivor
            hazards = np.log(2) * np.exp(log_rates + guess[levels])
            surviving = probability * np.exp(-hazards)
            excess = np.bincount(levels, surviving) - share * shares
            newton = guess + excess / np.bincount(levels, surviving * hazards)
        low, high = np.where(excess > 0, guess, low), np.where(excess > 0, high, guess)
        is_useful = (low - LAST_STEP <= newton) & (newton <= high + LAST_STEP) & (steps < NEWTON_STEPS)
        before, guess = guess, np.where(is_useful, newton, (low + high) / 2)
        if not (np.abs(guess - before) > LAST_STEP).any():
            break
    return np.where(shares > 0, np.exp(guess), np.nan)


def median_link(clock: Clock, overall_share: float = 0.5) -> Link:
    """Between `log_rates` and times: the median at a factor's levels, and a landmark's time for the population."""

    def times_by_level(log_rates: Floats, probability: Floats, levels: Indices) -> Floats:
        is_population = not levels.any()
        return clock.time(readings_by_level(log_rates, probability, levels, overall_share if is_population else 0.5))

    return Link("median", lambda times: -np.log(clock.reading(times)), times_by_level)


def log_rates(hazards: Floats) -> Floats:
    """Minus the log of each stratum's median reading."""
    return np.asarray(np.log(hazards / np.log(2)))


def control_hazards(
    landmark: Landmark, prognosis: StratumValues, subgroups: Subgroups, strata: Strata, clock: Clock
) -> Floats:
    """Each stratum's hazard, such that the strata together pass through the landmark."""
    shifts = predictors(prognosis, subgroups, strata, median_link(clock, landmark.share), landmark.time)
    _checks.number("the range of prognosis, a log hazard ratio,", float(np.ptp(shifts)), at_most=WIDEST_PROGNOSIS)
    shifts, halvings = shifts - shifts.max(), -np.log2(landmark.share)

    def shortfall(common: float) -> float:
        return landmark.share - float(strata.probability @ np.exp2(-halvings * np.exp(shifts + common)))

    relative = np.exp(shifts + solve(shortfall, 0, -shifts.min()))
    return np.asarray(relative * halvings * np.log(2) / clock.reading(landmark.time))


def marginal_median(hazards: Floats, probability: Floats, clock: Clock) -> float:
    everyone = np.zeros(len(hazards), np.int32)
    return float(clock.time(readings_by_level(log_rates(hazards), probability, everyone))[0])
