"""The law of the event times and of entry, and what a large trial would see by a date.

A Weibull time is exponential on another clock, which reads u = scale (t / scale)^shape at the time t. Every hazard
in this package is on that clock, where it is constant but for the step at the end of the delay. At a shape of 1 the
clock is time itself.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sigacy import _checks
from sigacy._kernels.inputs import Floats, Indices
from sigacy._outcomes.base import solve, solve_ratio
from sigacy._outcomes.ratios import arm_weights
from sigacy._outcomes.subgroups import Link, Subgroups, mean_by_level, predictors
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues

WIDEST_PROGNOSIS = 100  # on the scale of the log hazard
NEWTON_STEPS, BISECTIONS = 20, 60
LAST_STEP = 1e-9  # in the log of a reading. After so short a step, Newton's error is below rounding.

NODES = 200  # of Gaussian quadrature, in each stretch of time over which the integrands are smooth
LONGEST_STRETCH = 100  # times the one before it, or for the first, times the shortest mean time to an event
SPENT = 40  # a cumulative hazard that leaves nobody
NEARLY_ALL = 0.9999  # of the events that will ever be seen: they mark the end of a trial that waits for more
MOST_HAZARDS = 2_048  # distinct ones in the quadrature; more are rounded to this many
MOST_LEVELS = 5_000  # in the quadrature; of more, evenly spaced ones stand for all
LATEST = 1e12  # times the clock's scale: a date that stands for never
TINY = np.finfo(float).tiny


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


class Accrual(NamedTuple):
    """The rate of entry rises linearly from 0 during the ramp, and is level afterwards. Dates count from its start."""

    length: float
    ramp_up: float

    @property
    def _length_at_full_rate(self) -> float:
        return self.length - self.ramp_up / 2

    def share_by(self, dates: Floats | float) -> Floats:
        """The share of participants who have entered by each date."""
        if self.length == 0:
            return np.where(np.asarray(dates) >= 0, 1.0, 0.0)
        elapsed = np.clip(dates, 0, self.length)
        on_ramp = np.minimum(elapsed, self.ramp_up)
        entered = elapsed - on_ramp
        if self.ramp_up:
            entered += on_ramp**2 / (2 * self.ramp_up)
        return np.asarray(entered / self._length_at_full_rate)

    def dates(self, arrivals: Floats, total: Floats) -> Floats:
        """The inverse of `share_by`, at the shares ``arrivals / total``."""
        dates = arrivals * (self._length_at_full_rate / total)
        if self.ramp_up:
            on_ramp = np.minimum(dates, self.ramp_up / 2)
            dates -= on_ramp
            on_ramp *= 2 * self.ramp_up
            dates += np.sqrt(on_ramp, out=on_ramp)
        return dates


@functools.cache
def _unit_quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    return (nodes + 1) / 2, weights / 2


class Kinds(NamedTuple):
    """The strata, gathered by their hazard on control."""

    hazards: Floats  # rising
    shares: Floats
    of_stratum: Indices

    @classmethod
    def of(cls, hazards: Floats, probability: Floats) -> "Kinds":
        log_hazards = np.log(hazards)
        distinct, kinds = np.unique(log_hazards, return_inverse=True)
        if len(distinct) > MOST_HAZARDS:
            step = np.ptp(distinct) / (MOST_HAZARDS - 1)
            distinct, kinds = np.unique(step * np.round(log_hazards / step), return_inverse=True)
        return cls(np.exp(distinct), np.bincount(kinds, probability).astype(float), kinds.astype(np.int32))


class _Integrands(NamedTuple):
    """At the nodes of the quadrature, which rise with the time since entry."""

    weights: Floats
    followed: Floats  # G: the chance of having entered that long ago, and of not being lost
    hazards: Floats  # [kind, arm, node]
    surviving: Floats  # S, as [kind, arm, node]


@dataclass(frozen=True, eq=False)
class LargeTrial:
    """At one hazard ratio for each arm. The first arm is control."""

    kinds: Kinds
    ratios: Floats
    arm_shares: Floats
    clock: Clock
    accrual: Accrual
    loss_hazard: float  # in time, and not on the clock

    def events_by(self, date: float) -> Floats:
        """For each arm, its events by a date, as a share of all the trial's participants."""
        weights, followed, hazards, surviving = self._integrands(date)
        return np.asarray(self.kinds.shares @ ((hazards * surviving) @ (weights * followed)) * self.arm_shares)

    def events_ever(self) -> float:
        """The share of participants whose event comes before they are lost."""
        return float(self.events_by(self._last_date()).sum())

    def date_of(self, event_share: float) -> float:
        """When this share of the participants have had an event. If they never will, when nearly all events are in."""
        wanted, last = min(event_share, NEARLY_ALL * self.events_ever()), self._last_date()
        late = min(self.accrual.length + self.clock.scale, last)
        while late < last and self.events_by(late).sum() < wanted:
            late = min(4 * late, last)
        return late * solve(lambda part: float(self.events_by(part * late).sum()) - wanted, 1 / LATEST, 1)

    def moments(self, date: float, null_value: float) -> tuple[Floats, Floats]:
        """The mean and variance of the response W of two arms, as [kind, arm]. It is 0 for those yet to enter.

        With k = b^A, hazard a, and h the slope of Breslow's H:

            mean of W = integral of (a - k h) S G,    mean of W^2 = integral of (a - 2 k H (a - k h)) S G.
        """
        weights, followed, hazards, surviving = self._integrands(date)
        shares, offsets = self.kinds.shares[:, None, None] * self.arm_shares[:, None], np.array([[1], [null_value]])
        at_risk = np.maximum((shares * surviving).sum(axis=0), TINY)  # [arm, node]
        events, risk_set = (shares * surviving * hazards).sum(axis=(0, 1)), (offsets * at_risk).sum(axis=0)
        slope, pooled = events / risk_set, at_risk.sum(axis=0)
        # H is the pooled cumulative hazard, which is known exactly, and a correction that vanishes at b = 1.
        correction = (slope - events / pooled) * weights
        cumulative = np.cumsum(correction) - correction / 2 - np.log(pooled)
        excess, exposure = hazards - offsets * slope, surviving * weights * followed
        means = (excess * exposure).sum(axis=-1)
        variances = ((hazards - 2 * offsets * cumulative * excess) * exposure).sum(axis=-1) - means**2
        share = np.average(null_value * at_risk[1] / risk_set, weights=events * weights * followed + 1e-300)
        by_arm = arm_weights(np.array(share), null_value, float(self.arm_shares[1]))
        return by_arm * means, by_arm**2 * variances

    def average_ratio(self, date: float, shares: sparse.csr_array) -> float:
        """The ratio at which the stratified log-rank statistic of two arms has mean 0.

        ``shares`` holds the population's share at each level of the test and of each kind, as [level, kind].
        """
        effect = float(self.ratios[1])
        if effect == 1 or date <= self.clock.delay:
            return 1.0
        weights, followed, hazards, surviving = self._integrands(date)
        shares = shares[:: -(-shares.shape[0] // MOST_LEVELS)]
        surviving = surviving * self.arm_shares[:, None]
        at_risk = [shares @ surviving[:, arm] + TINY for arm in (0, 1)]
        events = [shares @ (surviving[:, arm] * hazards[:, arm]) * weights * followed for arm in (0, 1)]

        def excess(ratio: float) -> float:
            treated_share = ratio * at_risk[1] / (at_risk[0] + ratio * at_risk[1])
            return float((events[1] - treated_share * (events[0] + events[1])).sum())

        return solve_ratio(excess, effect)

    def _longest_time(self) -> float:
        """By this time since entry, everyone has had the event or been lost."""
        on_control = np.array(SPENT / self.kinds.hazards[0])
        longest = float(self.clock.time(self.clock.on_treatment(on_control, self.ratios)).max())
        return min(longest, SPENT / self.loss_hazard if self.loss_hazard else np.inf, LATEST * self.clock.scale)

    def _last_date(self) -> float:
        return self.accrual.length + self._longest_time()

    def _stretches(self, date: float) -> Floats:
        """The readings of the clock that bound them."""
        longest = min(date, self._longest_time())
        corners = [0, self.clock.delay, date - self.accrual.length, date - self.accrual.ramp_up, longest]
        edges = self.clock.reading(np.clip(corners, 0, longest)).tolist()
        delay, end = edges[1], edges[-1]
        for start, stop, ratio in (0, delay, 1), (delay, end, self.ratios.max()):
            width = LONGEST_STRETCH / (self.kinds.hazards[-1] * ratio)
            while start + width < stop:
                edges.append(start + width)
                width *= LONGEST_STRETCH
        return np.unique(edges)

    def _integrands(self, date: float) -> _Integrands:
        edges, (nodes, weights) = self._stretches(date), _unit_quadrature()
        widths = np.diff(edges)[:, None]
        readings = (edges[:-1, None] + widths * nodes).ravel()
        times, ratios, control = self.clock.time(readings), self.ratios[:, None], self.kinds.hazards[:, None, None]
        return _Integrands(
            weights=(widths * weights).ravel(),
            followed=self.accrual.share_by(date - times) * np.exp(-self.loss_hazard * times),
            hazards=control * np.where(times > self.clock.delay, ratios, 1),
            surviving=np.exp(-control * self.clock.on_control(readings, ratios)),
        )
