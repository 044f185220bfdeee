"""The times of a batch of trials: as they are generated, as they are cut at a date, and as they are tested.

The response W at a null hazard ratio b is the event indicator minus the sum of the participant's risks at the times of
events, weighted as `ratios` describes. survival.pyx gives the risks: Breslow's at a single event, and those of grouped
times at a tie. At b = 1, W is the log-rank score.
"""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy import _kernels, _limits
from sigacy._cautions import Caution
from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._outcomes.base import solve
from sigacy._outcomes.ratios import NO_SHIFT, FittedResponses, arm_weights, by_arm, share_of_information
from sigacy._outcomes.time_to_event.population import Accrual
from sigacy._spec.hypotheses import LARGEST_RATIO
from sigacy._trials.batch import (
    ENTRY,
    EVENT,
    OUTCOME,
    Cut,
    CutPoint,
    HasRegression,
    HasStratifiedTest,
    NullModel,
    OutcomeData,
    StratifiedTest,
    UnderEachEffect,
    Wald,
    first_share,
    of_own_arms,
    walds,
)
from sigacy._trials.rates import TOLERATED_SIZE

LEFT_OUT = -1.0  # the time of a participant with no outcome, who is thus never at risk
SLOPE_STEP = 1e-4  # in the log of the ratio, for a numerical derivative


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeToEventData(OutcomeData, HasStratifiedTest, HasRegression):
    """Arrays are [effect, trial, participant], as sorting prefers."""

    times: Floats
    events: Flags
    order: NDArray[np.int64]  # sorts the times
    entries: Floats | None = None  # [trial, participant]: dates from the start of accrual, in a simulated trial

    @classmethod
    def of(cls, times: Floats, events: Flags, **shared: Any) -> Self:
        if times.shape[-1] > _limits.PARTICIPANTS:  # a sort key has no room for so many places
            return cls(times=times, events=events, order=times.argsort(kind="stable").astype(np.int64), **shared)
        order = np.empty(times.shape, np.int64)
        for of_effect, keys in zip(times, order, strict=True):
            _kernels.active.sort_keys(of_effect, keys)
            keys.sort(axis=-1)
            _kernels.active.order_from_keys(of_effect, keys)
        return cls(times=times, events=events, order=order, **shared)

    @property
    def effect_count(self) -> int:
        return len(self.times)

    def among(self, members: NDArray[np.bool_], treated_share: float) -> Self:
        """Those who are left out move to the front of the order, and the rest keep theirs."""
        kept = np.ascontiguousarray(members.T)
        places = np.take_along_axis(kept[None], self.order, axis=-1).argsort(axis=-1, kind="stable")
        times, order = np.where(kept, self.times, LEFT_OUT), np.take_along_axis(self.order, places, axis=-1)
        return self.with_members(members, treated_share, times=times, events=self.events & kept, order=order)

    def copies(self, effect: int, trial: int, count: int) -> Self:
        times, events, order = (np.tile(each[trial], (1, count, 1)) for each in self._of_effect(effect))
        return self.with_copies(trial, count, times=times, events=events, order=order, entries=None)

    def columns(self, effect: int, trial: int) -> dict[str, np.ndarray]:
        times = self.times[effect, trial]
        found = {OUTCOME: np.where(times == LEFT_OUT, np.nan, times), EVENT: self.events[effect, trial].astype(int)}
        return found if self.entries is None else found | {ENTRY: self.entries[trial]}

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        effects, trials, n = self.times.shape
        arms, scores = np.ascontiguousarray(treated.T), np.empty((trials, n))
        values, sums = (
            np.empty((effects, len(null_values), n, trials)),
            np.empty((effects, len(null_values), 3, trials)),
        )
        for effect, k in np.ndindex(values.shape[:2]):
            ratio, out = float(null_values[k]), values[effect, k]
            _kernels.active.logrank_scores(*self._of_effect(effect), arms, ratio, scores, sums[effect, k])
            out[:] = scores.T
            if ratio != 1:
                events, on_treatment, _ = sums[effect, k]
                share = share_of_information(events - on_treatment, on_treatment)[0]
                out *= by_arm(arm_weights(share, ratio, self.treated_share), treated)
        events, _, variance = sums.reshape(-1, 3, trials).transpose(1, 0, 2)
        return FittedResponses(values.reshape(-1, n, trials), NO_SHIFT, model=NullModel(variance, events))

    def stratified_test(self, treated: Flags, strata: Indices, null_values: Floats) -> StratifiedTest:
        """The log-rank test."""
        effects, trials, _ = self.times.shape
        arms, count = np.ascontiguousarray(treated.T), int(strata.max()) + 1
        excess, variance = np.empty((2, effects, len(null_values), trials))
        for effect, k in np.ndindex(excess.shape[:2]):
            _kernels.active.stratified_logrank(
                *self._of_effect(effect),
                arms,
                strata.T,
                count,
                float(null_values[k]),
                excess[effect, k],
                variance[effect, k],
            )
        return StratifiedTest(excess.reshape(-1, trials), variance.reshape(-1, trials))

    def event_counts(self) -> Floats:
        return np.count_nonzero(self.events, axis=-1).astype(float)

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        return walds(regression.cox(covariates, *self._of_effect(k), cancel) for k in range(self.effect_count))

    def _of_effect(self, effect: int) -> tuple[Floats, Flags, NDArray[np.int64]]:
        return self.times[effect], self.events[effect], self.order[effect]


def coarse_ties(times: TimeToEventData, treated: Flags, tail_alpha: float) -> list[Caution]:
    """A caution if a finished trial's ties bias Cox's model, in which Efron's rule draws the ratio towards 1.

    Both that model and the score for grouped times are fitted with the arm alone, and without ties they give the same
    estimate and standard error. By the second, each of Cox's confidence limits is missed with some chance, which
    should be ``tail_alpha``.
    """
    event_times = times.times[times.events == 1]
    if len(np.unique(event_times)) == len(event_times):
        return []
    observed, one_level = times.observed(treated.shape).T, np.zeros((1, 1, len(treated)), np.int32)
    arm_alone = regression.Covariates(treated.T, observed, one_level, np.ones(1, np.int32), np.empty(0))
    by_cox, cox_error, status = (each.item() for each in times.regression(arm_alone, np.zeros(1, np.int32)))
    if status != regression.Status.CONVERGED:
        return []
    (grouped, error), z = _grouped_estimate(times, treated), -float(special.ndtri(tail_alpha))

    def with_interval(log_ratio: float, error: float) -> str:
        return "{:.3g} ({:.3g} to {:.3g})".format(*np.exp(log_ratio + z * error * np.array([0, -1, 1])))

    if np.isnan(grouped):
        miss, contrast = None, "no finite estimate. Cox's confidence limits and p-values cannot be trusted"
    else:
        nearer_limit = z * cox_error - abs(by_cox - grouped)
        miss = float(special.ndtr(-nearer_limit / error))
        if miss <= TOLERATED_SIZE * tail_alpha:
            return []
        contrast = (
            f"{with_interval(grouped, error)}. One of Cox's confidence limits, or a test at a margin near it, has an "
            f"error rate of about {100 * miss:.2g}% in place of {100 * tail_alpha:.2g}%"
        )
    finding = (
        "so many events share their times that Cox's model, with Efron's treatment of ties, is biased: with the arm "
        f"alone it gives a hazard ratio of {with_interval(by_cox, cox_error)}, where the score for grouped times "
        f"gives {contrast}"
    )
    facts = {
        "cox_ratio": float(np.exp(by_cox)),
        "grouped_ratio": None if miss is None else float(np.exp(grouped)),
        "error_rate": miss,
    }
    return [Caution("coarse ties", f"{finding}; use method 'rt'", finding, facts).at(method="regression")]


def _grouped_estimate(times: TimeToEventData, treated: Flags) -> tuple[float, float]:
    """Of one trial: the log ratio at which the log-rank statistic is 0, and its standard error; or NaN for both."""

    def test(*log_ratios: float) -> StratifiedTest:
        return times.stratified_test(treated, np.zeros(treated.shape, np.int32), np.exp(log_ratios))

    widest = float(np.log(LARGEST_RATIO))
    if not test(-widest).statistic.item() > 0 > test(widest).statistic.item():
        return np.nan, np.nan
    root = solve(lambda log_ratio: -test(log_ratio).statistic.item(), -widest, widest)
    statistic, variance = (each.ravel() for each in test(root - SLOPE_STEP, root, root + SLOPE_STEP))
    return root, float(np.sqrt(variance[1]) * 2 * SLOPE_STEP / (statistic[0] - statistic[2]))


class Ending(NamedTuple):
    """When the final analysis takes place. Just one of these is given."""

    date: float | None
    events: int | None
    event_fraction: float | None

    def planned_events(self, n: int) -> int | None:
        return self.events if self.event_fraction is None else first_share(self.event_fraction, n)


class _Calendar(NamedTuple):
    """What all the looks at a trial of one size share. Arrays are [trial, participant]."""

    entries: Floats  # as dates
    times: Floats  # from entry to the event or to loss
    event_dates: Floats  # infinite for those who are lost first
    sorted_dates: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories(UnderEachEffect):
    """What would befall each participant if they were followed for ever. Times count from their own entry."""

    event_times: Floats  # [effect, trial, participant]
    loss_times: Floats | None  # [trial, participant]
    arrivals: Floats  # [trial, participant]: sums of exponential gaps, with one more than there are participants
    accrual: Accrual
    ending: Ending
    treated_share: float
    _calendars: dict[int, _Calendar] = field(default_factory=dict, init=False)  # of the size that was cut last

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        planned = self.ending.planned_events(n)
        if planned is not None:
            return self._cut_at_event(n, first_share(fraction, planned))
        assert fraction == 1
        assert self.ending.date is not None
        return self._cut_at_date(n, self.ending.date)

    def in_own_arms(self, arms: Flags, treatments: int) -> Self:
        return dataclasses.replace(self, event_times=of_own_arms(self.event_times, arms.T, treatments))

    def _entries(self, n: int) -> Floats:
        """A smaller trial takes as long to enrol. The first n arrivals over the next are n sorted uniform numbers."""
        return self.accrual.dates(self.arrivals[:, :n], self.arrivals[:, n, None])

    def _cut_at_date(self, n: int, date: float) -> Cut:
        """The date is after the end of accrual."""
        entries = self._entries(n)
        censored = date - entries
        if self.loss_times is not None:
            np.minimum(censored, self.loss_times[:, :n], out=censored)
        times = np.minimum(self.event_times[..., :n], censored)
        return Cut(
            n,
            TimeToEventData.of(
                times, (times < censored).view(np.uint8), entries=entries, treated_share=self.treated_share
            ),
        )

    def _cut_at_event(self, n: int, number: int) -> Cut:
        entries, times, event_dates, sorted_dates = self._calendar(n)
        dates = sorted_dates[:, number - 1].copy()
        fell_short = np.isinf(dates)
        if fell_short.any():
            # At the last event; or with none at all, at the end of accrual.
            seen = sorted_dates[fell_short]
            last = seen.max(axis=1, where=np.isfinite(seen), initial=-np.inf)
            dates[fell_short] = np.where(np.isfinite(last), last, self.accrual.length)
        events = event_dates <= dates[:, None]
        followed = dates[:, None] - entries
        missing = None
        if (followed[:, -1] < 0).any():
            is_to_come = followed < 0
            np.copyto(followed, LEFT_OUT, where=is_to_come)
            missing = np.ascontiguousarray(is_to_come.T)
        np.minimum(followed, times, out=followed)
        outcomes = TimeToEventData.of(
            followed[None],
            events.view(np.uint8)[None],
            entries=entries,
            missing=missing,
            treated_share=self.treated_share,
        )
        counts = np.full(len(dates), float(number))
        counts[fell_short] = events[fell_short].sum(axis=1)
        progress = CutPoint(counts[None], dates[None], fell_short[None])
        return Cut(n, outcomes, None if missing is None else ~missing, progress)

    def _calendar(self, n: int) -> _Calendar:
        if n not in self._calendars:
            (event_times,) = self.event_times[..., :n]  # who has enrolled at a cut depends on the effect
            entries, times = self._entries(n), event_times
            event_dates = entries + event_times
            if self.loss_times is not None:
                times = np.minimum(event_times, self.loss_times[:, :n])
                np.copyto(event_dates, np.inf, where=times < event_times)
            self._calendars.clear()
            self._calendars[n] = _Calendar(entries, times, event_dates, np.sort(event_dates, axis=1))
        return self._calendars[n]
