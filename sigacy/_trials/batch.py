"""Trials with their outcomes. Simulated and finished trials take this one form, and join here."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigacy import _kernels
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._kernels.regression.arrays import Covariates, Fits, Statuses
from sigacy._spec.arms import CONTROL, Arms
from sigacy._spec.strata import Strata
from sigacy._trials.enrolment import Participants

# The columns of a trial as a table.
ORDER, ARM, OUTCOME, EVENT, ENTRY, BASELINE = "order", "arm", "outcome", "event", "entry", "baseline"


class ArmTotals(NamedTuple):
    """Totals over the participants with an outcome. The arms are control and treatment."""

    sizes: Floats  # [arm, trial]
    sums: Floats  # [response, arm, trial]


class NullModel(NamedTuple):
    """What the outcome's own model says of each test, as [column, trial]. It ignores the factors."""

    variance: Floats  # V_null: the variance of the statistic T if the null is true
    events: Floats  # how many events the statistic rests on; for a risk, the fewer of events and non-events
    skewness_factor: Floats | float = 1.0  # on V_null where T is in its longer tail, unless V_null has that already


@dataclass(frozen=True, eq=False)
class Responses:
    """The variable W on which a null value b is tested, for every effect and null value.

    Each response Y is taken with each shift s, as W = Y - s A, where A is 1 on treatment. That makes a *column*.
    Columns run over the effects and then over the null values. Where b enters as a shift, there is one response for
    each effect. Otherwise there is one for each effect and null value, and the only shift is 0.
    """

    values: Floats  # [response, participant, trial], 0 where there is no outcome
    shifts: Floats
    can_recur: bool = dataclasses.field(default=False, kw_only=True)  # a participant can have several `successes`

    @property
    def columns(self) -> int:
        return len(self.values) * len(self.shifts)

    def null_model(self, totals: ArmTotals) -> NullModel | None:
        """None if the outcome's variance is free of its mean."""
        return None

    def successes(self, totals: ArmTotals) -> Floats | None:
        """For an outcome with two values, how many have the higher, and for a count with equal exposures its total,
        as [column, trial]; otherwise None."""
        return None


class StratifiedTest(NamedTuple):
    """A statistic that is summed over strata, and its variance under the null, as [column, trial]."""

    statistic: Floats
    variance: Floats


class Wald(NamedTuple):
    """The treatment's effect in a regression, on the additive scale, as [effect, trial]. NaN where the fit failed."""

    estimate: Floats
    error: Floats
    status: Statuses


class CutPoint(NamedTuple):
    """How far a trial in time has come when it is cut, as [effect, trial]."""

    events: Floats  # over all arms
    date: Floats  # from the start of accrual
    fell_short: NDArray[np.bool_]  # the planned events never came, so the cut is at the last that did


class Cut(NamedTuple):
    """The data of one analysis."""

    size: int  # the outcomes hold this many first participants
    outcomes: "OutcomeData"
    enrolled: NDArray[np.bool_] | None = None  # [participant, trial], if some of those had not yet come
    progress: CutPoint | None = None


def first_share(fraction: float, total: int) -> int:
    """ceil(fraction * total), but not for a product that passes a whole number only by rounding error."""
    return max(math.ceil(fraction * total - 1e-9), 1)


class Generated(ABC):
    """What a generator gives: all that befalls a batch of trials, at each of several effects."""

    @abstractmethod
    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        """The same trials, had they been planned for only the first n, at a look after this fraction."""


class UnderEachEffect(Generated):
    """Generated as if all who are not on control had one treatment."""

    @abstractmethod
    def in_own_arms(self, arms: Flags, treatments: int) -> Generated:
        """For three or more arms. The effects are those of the first treatment, then those of the second, and so on.
        This keeps for each participant the outcomes under their own arm's, which leaves one effect a scenario."""


@dataclass(frozen=True, eq=False)
class Ended(Generated):
    """Trials that come already cut, at their one size and with no earlier look."""

    outcomes: "OutcomeData"

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        return Cut(n, self.outcomes)


class HasStratifiedTest(ABC):
    """Data whose estimand has a score test or a stratified one."""

    @abstractmethod
    def stratified_test(self, treated: Flags, strata: Indices, null_values: Floats) -> StratifiedTest:
        """``strata`` is [participant, trial], with levels below the number of participants."""


class HasRegression(ABC):
    """Data whose usual model is not least squares."""

    @abstractmethod
    def regression(self, covariates: Covariates, cancel: Indices) -> Wald: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeData(ABC):
    """What a test reads: the outcomes of a batch of trials at one look, at each of several effects."""

    missing: NDArray[np.bool_] | None = None  # [participant, trial]
    covariates: Floats | None = None  # [covariate, participant, trial], 0 where there is no outcome
    unit: float = 1.0  # of the responses, on the outcome's own scale
    treated_share: float = 0.5  # rho: the treatment's share of the comparison, by design

    @property
    def is_additive(self) -> bool:
        """Whether a null value enters as a shift. Then T and T* are linear in it, and a participant's response does
        not depend on the others', so that a smaller trial's sums are the start of a larger one's."""
        return False

    @property
    @abstractmethod
    def effect_count(self) -> int: ...

    @abstractmethod
    def among(self, members: NDArray[np.bool_], treated_share: float) -> "OutcomeData":
        """The outcomes of one comparison, in which all but its members have none."""

    @abstractmethod
    def responses(self, treated: Flags, null_values: Floats) -> Responses: ...

    @abstractmethod
    def copies(self, effect: int, trial: int, count: int) -> "OutcomeData":
        """One trial at one effect, as a batch of so many trials."""

    @abstractmethod
    def columns(self, effect: int, trial: int) -> dict[str, np.ndarray]:
        """One trial as the columns of a table, with NaN where there is no outcome."""

    def event_counts(self) -> Floats | None:
        """For an outcome with events, their number as [effect, trial]. For a risk, it is of the rarer value."""
        return None

    def observed(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        """Who has an outcome, as [participant, trial]."""
        return np.ones(shape, bool) if self.missing is None else ~self.missing

    def with_first(self, n: int, **own: Any) -> Self:
        """For `cut`: a copy with the shared fields of the first n participants, and with a subclass's own."""
        missing = None if self.missing is None else self.missing[:n]
        covariates = None if self.covariates is None else self.covariates[:, :n]
        return dataclasses.replace(self, missing=missing, covariates=covariates, **own)

    def with_copies(self, trial: int, count: int, **own: Any) -> Self:
        """For `copies`: the shared fields of so many copies, and a subclass's own."""
        missing, covariates = (copies_of(each, trial, count) for each in (self.missing, self.covariates))
        return dataclasses.replace(self, missing=missing, covariates=covariates, **own)

    def with_members(self, members: NDArray[np.bool_], treated_share: float, **own: Any) -> Self:
        """For `among`: a copy with the shared fields of these members, and with a subclass's own."""
        missing = ~members if self.missing is None else self.missing | ~members
        covariates = None if self.covariates is None else self.covariates * members
        return dataclasses.replace(self, missing=missing, covariates=covariates, treated_share=treated_share, **own)


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleValues(OutcomeData, UnderEachEffect):
    """Outcomes that are one number for each participant, which is known as soon as they enrol."""

    values: Floats  # [effect, participant, trial], in multiples of ``unit``, and 0 where there is no outcome

    @property
    def effect_count(self) -> int:
        return len(self.values)

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        size = first_share(fraction, n)
        return Cut(size, self.with_first(size, values=self.values[:, :size]))

    def in_own_arms(self, arms: Flags, treatments: int) -> Self:
        return dataclasses.replace(self, values=of_own_arms(self.values, arms, treatments))

    def among(self, members: NDArray[np.bool_], treated_share: float) -> Self:
        return self.with_members(members, treated_share, values=self.values * members)

    def copies(self, effect: int, trial: int, count: int) -> Self:
        return self.with_copies(trial, count, values=copies_of(self.values[effect, None], trial, count))

    def columns(self, effect: int, trial: int) -> dict[str, np.ndarray]:
        observed = True if self.missing is None else ~self.missing[:, trial]
        return {OUTCOME: np.where(observed, self.unit * self.values[effect, :, trial], np.nan)}


def single_values(returned: Floats) -> dict[str, Any]:
    """The fields of `SingleValues` at one effect, from outcomes as [trial, participant] with NaN for a missing one."""
    values = np.ascontiguousarray(returned.T)
    missing = np.isnan(values)
    return {"values": np.where(missing, 0, values)[None], "missing": missing if missing.any() else None}


def factor_table(strata: Strata, stratum: Indices, own: dict[str, Any]) -> pd.DataFrame:
    """The factors of participants in these strata, and then some further columns."""
    if taken := sorted(own.keys() & set(strata.factors)):
        raise ValueError(f"a simulated table has a column {taken[0]!r}, so no factor may have that name; rename it")
    factors = {name: pd.Index(strata.levels[name])[strata.codes(name)[stratum]] for name in strata.factors}
    return pd.DataFrame(factors | own)


def copies_of(values: Any, trial: int, count: int) -> Any:
    """For an array whose last axis is the trial, or None."""
    return None if values is None else np.repeat(values[..., trial, None], count, axis=-1)


def of_own_arms(values: Floats, arms: Flags, treatments: int) -> Floats:
    """See `UnderEachEffect.in_own_arms`. ``values`` has an axis for the effect, and then those of ``arms``."""
    own = np.empty((len(values) // treatments, *arms.shape))
    by_treatment = np.ascontiguousarray(values).reshape(treatments, len(own), arms.size)
    _kernels.active.take_own_arm(by_treatment, arms.ravel(), own.reshape(len(own), arms.size))
    return own


def walds(fits: Iterable[Fits]) -> Wald:
    """From the fits at one effect after another."""
    return Wald(*(np.array(part) for part in zip(*fits, strict=True)))


@dataclass(frozen=True, eq=False)
class TrialBatch:
    """One comparison of some trials. Its *members* are the participants on control and on its treatment."""

    participants: Participants
    treated: Flags  # [participant, trial]: 1 on the comparison's treatment, and otherwise 0
    outcomes: OutcomeData
    members: NDArray[np.bool_] | None = None  # [participant, trial], if some are in other arms or have not yet come
    arms: Flags | None = None  # [participant, trial]: everyone's arm, if there are three or more
    treatment: int = 1  # the arm that is compared with control

    @classmethod
    def of(cls, participants: Participants, allocated: Flags, cut: Cut, arms: Arms, treatment: int) -> "TrialBatch":
        """From the whole trials, in which ``allocated`` is each participant's arm."""
        participants, allocated = participants.first(cut.size), allocated[: cut.size]
        if arms.count == 2:
            return cls(participants, allocated, cut.outcomes, cut.enrolled)
        treated = allocated == treatment
        members = treated | (allocated == CONTROL)
        outcomes = cut.outcomes.among(members, arms.treated_share(treatment))
        if cut.enrolled is not None:
            members = members & cut.enrolled
        return cls(participants, treated.view(np.uint8), outcomes, members, allocated, treatment)

    def reallocated(self, effect: int, trial: int, treated: Flags, shift: float = 0.0) -> "TrialBatch":
        """One trial under other allocations, as [participant, path], once its own treated have lost this shift."""
        count, who = treated.shape[1], self.participants
        strata, profiles, groups = (copies_of(each, trial, count) for each in who[:3])
        participants = Participants(strata, profiles, groups, who.group_count)
        outcomes = self.outcomes.copies(effect, trial, count)
        if shift:
            assert isinstance(outcomes, SingleValues)
            loses = self.treated[:, trial, None] * outcomes.observed(treated.shape)
            outcomes = dataclasses.replace(outcomes, values=outcomes.values - shift / outcomes.unit * loses)
        return TrialBatch(participants, treated, outcomes, copies_of(self.members, trial, count))

    def table(self, strata: Strata, effect: int, trial: int) -> pd.DataFrame:
        """One simulated trial's participants in order of enrolment, without their arms."""
        own = {ORDER: np.arange(self.n), **self.outcomes.columns(effect, trial)}
        return factor_table(strata, self.participants.strata[:, trial], own)

    @property
    def n(self) -> int:
        return len(self.treated)

    @property
    def count(self) -> int:
        return self.treated.shape[1]

    @property
    def treated_share(self) -> float:
        return self.outcomes.treated_share

    @property
    def arm_variance(self) -> float:
        """v = rho (1 - rho): the variance of a member's arm."""
        return self.treated_share * (1 - self.treated_share)
