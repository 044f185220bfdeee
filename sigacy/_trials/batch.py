"""Trials with their outcomes. Simulated and finished trials take this one form, and join here."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._trials.participants import Participants


class ArmTotals(NamedTuple):
    """Totals over the participants with an outcome. The arms are control and treatment."""

    sizes: Floats  # [arm, trial]
    sums: Floats  # [response, arm, trial]


class NullModel(NamedTuple):
    """What the outcome's own model says of each test, as [column, trial]. It ignores the factors."""

    variance: Floats  # V_null: the variance of the statistic T if the null is true
    events: Floats  # how many events the statistic rests on; for a risk, the fewer of events and non-events


@dataclass(frozen=True, eq=False)
class Responses:
    """The variable W on which a null value b is tested, for every effect and null value.

    Each response Y is taken with each shift s, as W = Y - s A, where A is 1 on treatment. That makes a *column*.
    Columns run over the effects and then over the null values. Where b enters as a shift, there is one response for
    each effect. Otherwise there is one for each effect and null value, and the only shift is 0.
    """

    values: Floats  # [response, participant, trial], 0 where there is no outcome
    shifts: Floats

    @property
    def columns(self) -> int:
        return len(self.values) * len(self.shifts)

    def null_model(self, totals: ArmTotals) -> NullModel | None:
        """None if the outcome's variance is free of its mean."""
        return None

    def successes(self, totals: ArmTotals) -> Floats | None:
        """For an outcome with two values, how many have the higher, as [column, trial]; otherwise None."""
        return None


class StratifiedTest(NamedTuple):
    """A statistic that is summed over strata, and its variance under the null, as [column, trial]."""

    statistic: Floats
    variance: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcomes(ABC):
    """The outcomes of a batch of trials, at each of several effects. Each kind of outcome has its own subclass."""

    missing: NDArray[np.bool_] | None = None  # [participant, trial]
    covariates: Floats | None = None  # [covariate, participant, trial], 0 where there is no outcome
    unit: float = 1.0  # of the responses, on the outcome's own scale

    @property
    def is_additive(self) -> bool:
        """Whether a null value enters as a shift. Then T and T* are linear in it, and a participant's response does
        not depend on the others', so that a smaller trial's sums are the start of a larger one's."""
        return False

    @property
    @abstractmethod
    def effect_count(self) -> int: ...

    @abstractmethod
    def cut(self, n: int) -> "Outcomes":
        """The outcomes of the same trials, had they enrolled only the first n."""

    @abstractmethod
    def responses(self, treated: Flags, null_values: Floats) -> Responses: ...

    def stratified_test(self, treated: Flags, strata: Indices, null_values: Floats) -> StratifiedTest:
        """The outcome's own test within strata, for an estimand that says it has one.

        ``strata`` is [participant, trial], with levels below the number of participants.
        """
        raise NotImplementedError

    def observed(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        """Who has an outcome, as [participant, trial]."""
        return np.ones(shape, bool) if self.missing is None else ~self.missing

    def with_first(self, n: int, **own: Any) -> Self:
        """For `cut`: a copy with the shared fields of the first n participants, and with a subclass's own."""
        missing = None if self.missing is None else self.missing[:n]
        covariates = None if self.covariates is None else self.covariates[:, :n]
        return dataclasses.replace(self, missing=missing, covariates=covariates, **own)


@dataclass(frozen=True, eq=False)
class TrialBatch:
    participants: Participants
    treated: Flags  # [participant, trial]: 1 on treatment, 0 on control
    outcomes: Outcomes

    treated_share: ClassVar[float] = 0.5  # rho, by design

    @property
    def n(self) -> int:
        return len(self.treated)

    @property
    def count(self) -> int:
        return self.treated.shape[1]

    @property
    def arm_variance(self) -> float:
        """v = rho (1 - rho): the variance of a participant's arm."""
        return self.treated_share * (1 - self.treated_share)

    def cut(self, n: int) -> "TrialBatch":
        return TrialBatch(self.participants.first(n), self.treated[:n], self.outcomes.cut(n))
