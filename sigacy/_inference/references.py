"""What a statistic is compared with, and the plainest choice: its usual law, which ignores the allocation."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.statistics import RunFacts, TestStatistic
from sigacy._kernels.inputs import Floats


class Reference(ABC):
    """A statistic's law under the null. Its arrays are [analysis, column, trial]."""

    computed_by: ClassVar[str] = ""  # what stands in for the test of its title, if anything does
    needs_calibration: ClassVar[bool] = False
    rerandomizes: ClassVar[bool] = False
    refits: ClassVar[bool] = False  # it computes the whole statistic on every path
    holds_scores_fixed: ClassVar[bool] = False  # it allows for the allocation in T alone, and can studentize it
    is_approximation: ClassVar[bool] = False  # it stands in for re-randomization by a calibrated variance
    imitates_rt: ClassVar[bool] = False  # its rates are meant to be those of the randomization test

    @abstractmethod
    def p_values(self, statistic: TestStatistic, evidence: Evidence) -> Floats: ...

    @abstractmethod
    def rejects(self, statistic: TestStatistic, evidence: Evidence, alpha: float) -> Decisions:
        """Whether p <= alpha, which is often cheaper to tell than p."""

    @abstractmethod
    def title(self, statistic: TestStatistic) -> str:
        """The test, as a protocol would name it."""

    @abstractmethod
    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
        """Sentences for a protocol."""

    def safeguarded(self, evidence: Evidence) -> Decisions | None:
        """Where a variance came out so small that it was replaced; None if that cannot happen."""
        return None

    def failed(self, statistic: TestStatistic, evidence: Evidence) -> Decisions | None:
        """Where the trial's own fit failed; None if there is no fit."""
        return statistic.failed(evidence)


class UsualLaw(Reference):
    """The normal law, or Student's. A statistic that has no standard error does not reject."""

    def p_values(self, statistic: TestStatistic, evidence: Evidence) -> Floats:
        z, freedom = evidence.as_evidence(statistic.standardized(evidence)), statistic.freedom(evidence)
        if freedom is None:
            return evidence.normal_p_values(z)
        return np.minimum(evidence.plan.nulls.tails * special.stdtr(freedom, -z), 1.0)

    def rejects(self, statistic: TestStatistic, evidence: Evidence, alpha: float) -> Decisions:
        z, freedom = evidence.as_evidence(statistic.standardized(evidence)), statistic.freedom(evidence)
        if freedom is None:
            return evidence.normal_rejects(z, alpha)
        distinct, position = np.unique(freedom, return_inverse=True)
        critical = -special.stdtrit(distinct, alpha / evidence.plan.nulls.tails)
        return np.asarray(z >= critical[position.reshape(freedom.shape)])

    def title(self, statistic: TestStatistic) -> str:
        return statistic.title()

    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
        return statistic.describe(facts)
