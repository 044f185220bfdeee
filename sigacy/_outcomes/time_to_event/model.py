"""A time to an event in a population: exponential within strata, and censored by loss and by the trial's end."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from sigacy import _checks
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._outcomes.base import Moments, OutcomeModel, Setting, Textbook, solve, solve_ratio
from sigacy._outcomes.ratios import arm_weights, check_ratios
from sigacy._outcomes.subgroups import Link, mean_by_level, predictors
from sigacy._outcomes.time_to_event.data import Times
from sigacy._spec.strata import Strata
from sigacy._trials.batch import Cut, Outcomes, Responses, of_own_arms
from sigacy._trials.draws import Draws

if TYPE_CHECKING:
    from sigacy._outcomes.time_to_event.spec import TimeToEvent

NODES = 200  # of Gaussian quadrature, before the end of the shortest follow-up and again after it
MOST_HAZARDS = 2_048  # distinct ones in the quadrature; more are rounded to this many
MOST_LEVELS = 5_000  # in the quadrature; of more, evenly spaced ones stand for all
WIDEST_PROGNOSIS = 100  # on the scale of the log hazard
BISECTIONS = 60


def medians_by_level(log_rates: Floats, probability: Floats, levels: Indices) -> Floats:
    """The median time at each level, where a stratum's own median is exp(-log_rate). By bisection of its log."""
    count = int(levels.max()) + 1
    low, high = np.full(count, -log_rates.max()), np.full(count, -log_rates.min())
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        surviving = mean_by_level(np.exp2(-np.exp(log_rates + middle[levels])), probability, levels)
        low, high = np.where(surviving > 0.5, middle, low), np.where(surviving > 0.5, high, middle)
    return np.where(np.isnan(surviving), np.nan, np.exp(middle))


MEDIANS = Link("median", lambda median: -np.log(median), medians_by_level)


class TimeToEventModel(OutcomeModel):
    numbers_a_response = 7

    def __init__(self, outcome: "TimeToEvent", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        check_ratios(self.effects, "a hazard ratio")
        self.accrual, self.follow_up = outcome.accrual, outcome.follow_up
        self.loss_hazard = -np.log1p(-outcome.dropout) / (outcome.accrual + outcome.follow_up)
        prognosis = predictors(outcome.prognosis, outcome.subgroups, strata, MEDIANS, outcome.control_median)
        _checks.number(
            "the range of prognosis, a log hazard ratio,", float(np.ptp(prognosis)), at_most=WIDEST_PROGNOSIS
        )
        prognosis -= prognosis.max()
        shift = solve(lambda x: 0.5 - float(self.probability @ np.exp2(-np.exp(prognosis + x))), 0, -prognosis.min())
        control = np.exp(prognosis + shift) * np.log(2) / outcome.control_median
        # As [effect, stratum, arm].
        self.hazards = np.stack(np.broadcast_arrays(control, control * self.effects[:, None]), axis=-1)

    def generate(self, draws: Draws, strata: Indices, treated: Flags) -> "_Histories":
        def exponential(purpose: Purpose, count: int) -> Floats:
            """As [trial, participant]."""
            values = np.ascontiguousarray(draws.uniform(purpose, np.empty((count, treated.shape[1]))).T)
            return np.negative(np.log(values, out=values), out=values)

        n, cells = len(treated), np.ascontiguousarray((2 * strata + treated).T)
        event_times = self.hazards.reshape(len(self.effects), -1).take(cells, axis=1)
        np.divide(exponential(Purpose.OUTCOME, n), event_times, out=event_times)
        return _Histories(
            event_times=event_times,
            loss_times=exponential(Purpose.DROPOUT, n) / self.loss_hazard if self.loss_hazard else None,
            arrivals=np.cumsum(exponential(Purpose.ENTRY, n + 1), axis=1),
            accrual=self.accrual,
            follow_up=self.follow_up,
            treated_share=self.treated_share,
        )

    def implied(self, levels: Indices) -> dict[str, Floats]:
        log_rates = np.log(self.hazards / np.log(2))
        medians = [[medians_by_level(of_arm, self.probability, levels) for of_arm in each.T] for each in log_rates]
        return {"median": np.array(medians).transpose(0, 2, 1)}

    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        """Rising times, the weight of each in an integral, and the chance of being uncensored at each."""
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        nodes, weights = (nodes + 1) / 2, weights / 2
        time = np.concatenate([self.follow_up * nodes, self.follow_up + self.accrual * nodes])
        followed = np.concatenate([np.ones(NODES), 1 - nodes]) * np.exp(-self.loss_hazard * time)
        return time, np.concatenate([self.follow_up * weights, self.accrual * weights]), followed

    def _distinct_hazards(self) -> tuple[Floats, Indices]:
        """The distinct control hazards, and which of them each stratum has."""
        log_hazards = np.log(self.hazards[0, :, 0])
        distinct, kinds = np.unique(log_hazards, return_inverse=True)
        if len(distinct) > MOST_HAZARDS:
            step = np.ptp(distinct) / (MOST_HAZARDS - 1)
            distinct, kinds = np.unique(step * np.round(log_hazards / step), return_inverse=True)
        return np.exp(distinct), kinds.astype(np.int32)

    def moments(self, null_value: float) -> Moments:
        """With k = b^A, hazard a, survival S, G the chance of being uncensored, and h the slope of H:

        mean of W = integral of (a - k h) S G,    mean of W^2 = integral of (a - 2 k H (a - k h)) S G.
        """
        (time, weights, followed), (control, kinds) = self._quadrature(), self._distinct_hazards()
        shares = np.bincount(kinds, self.probability)[:, None, None] * self.arm_shares[:, None]
        offsets = np.array([1, null_value])[:, None]
        means, variances = np.empty((2, len(self.effects), len(control), 2))
        for k, effect in enumerate(self.effects):
            hazards = (control[:, None] * [1, effect])[..., None]  # [kind, arm, time]
            surviving = np.exp(-hazards * time)
            at_risk = np.maximum((shares * surviving).sum(axis=0), np.finfo(float).tiny)  # [arm, time]
            events, risk_set = (shares * surviving * hazards).sum(axis=(0, 1)), (offsets * at_risk).sum(axis=0)
            slope, pooled = events / risk_set, at_risk.sum(axis=0)
            # H is the pooled cumulative hazard, which is known exactly, and a correction that vanishes at b = 1.
            correction = (slope - events / pooled) * weights
            cumulative = np.cumsum(correction) - correction / 2 - np.log(pooled)
            excess, exposure = hazards - offsets * slope, surviving * weights * followed
            means[k] = (excess * exposure).sum(axis=-1)
            variances[k] = ((hazards - 2 * offsets * cumulative * excess) * exposure).sum(axis=-1) - means[k] ** 2
            share = np.average(null_value * at_risk[1] / risk_set, weights=events * weights * followed + 1e-300)
            by_arm = arm_weights(np.array(share), null_value, self.treated_share)
            means[k], variances[k] = by_arm * means[k], by_arm**2 * variances[k]
        return Moments(means[:, kinds], variances[:, kinds])

    def ratios_within(self, levels: Indices) -> Floats:
        """Where the stratified log-rank statistic has mean 0."""
        (time, weights, followed), (control, kinds) = self._quadrature(), self._distinct_hazards()
        shares = sparse.csr_array((self.probability, (levels, kinds)))  # [level, kind]
        if (np.diff(shares.indptr) <= 1).all():  # the hazard is the same throughout each level
            return self.effects
        shares = shares[:: -(-shares.shape[0] // MOST_LEVELS)]
        found = []
        for effect in self.effects.tolist():
            hazards = np.outer([1, effect], control)[..., None]  # [arm, kind, time]
            surviving = self.arm_shares[:, None, None] * np.exp(-hazards * time)
            at_risk = [shares @ each + np.finfo(float).tiny for each in surviving]
            events = [shares @ each * weights * followed for each in surviving * hazards]

            def excess(ratio: float, at_risk: list[Floats] = at_risk, events: list[Floats] = events) -> float:
                treated_share = ratio * at_risk[1] / (at_risk[0] + ratio * at_risk[1])
                return float((events[1] - treated_share * (events[0] + events[1])).sum())

            found.append(1.0 if effect == 1 else solve_ratio(excess, effect))
        return np.array(found)

    def event_share(self) -> Floats:
        leaving = self.hazards + self.loss_hazard
        followed = np.exp(-leaving * self.follow_up) * special.exprel(-leaving * self.accrual)
        return np.asarray((self.hazards / leaving * (1 - followed)) @ self.arm_shares @ self.probability)

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """Schoenfeld's: the log hazard ratio has a variance of 1 / (rho (1 - rho) events)."""
        sd = self.contrast_sd(np.full(2, 1 / self.event_share()[effect]))
        return Textbook(np.log(self.effects[effect]) - np.log(null_values), sd, sd)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Histories(Outcomes):
    """What would befall each participant if they were followed for ever. Times count from their own entry."""

    event_times: Floats  # [effect, trial, participant]
    loss_times: Floats | None  # [trial, participant]
    arrivals: Floats  # [trial, participant]: sums of exponential gaps, with one more than there are participants
    accrual: float
    follow_up: float

    @property
    def effect_count(self) -> int:
        return len(self.event_times)

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        """A smaller trial takes as long to enrol. The first n arrivals over the next are n sorted uniform numbers."""
        censored = self.follow_up + self.accrual * (1 - self.arrivals[:, :n] / self.arrivals[:, n, None])
        if self.loss_times is not None:
            np.minimum(censored, self.loss_times[:, :n], out=censored)
        times = np.minimum(self.event_times[..., :n], censored)
        return Cut(n, Times.of(times, (times < censored).view(np.uint8), treated_share=self.treated_share))

    def in_own_arms(self, arms: Flags, treatments: int) -> Self:
        return dataclasses.replace(self, event_times=of_own_arms(self.event_times, arms.T, treatments))

    def among(self, members: NDArray[np.bool_], treated_share: float) -> Self:
        raise NotImplementedError("a trial is cut on the events of all its arms, before a comparison is taken")

    def responses(self, treated: Flags, null_values: Floats) -> Responses:
        return self.cut(len(treated)).outcomes.responses(treated, null_values)
