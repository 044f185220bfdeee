"""What the rest of the library asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.skewness import events_against_skewness
from sigacy._spec.analyses import Adjustment, Profiles
from sigacy._spec.estimand import Estimand
from sigacy._trials.batch import Wald

SPARSE_TEST_STRATA = 10  # participants a stratum, below which a stratified test loses much of its information


class RunFacts(NamedTuple):
    """What a method's description for a protocol may depend on."""

    estimand: Estimand
    has_missing: bool
    effects_from_model: bool  # where SIGA-R took the strata's effects
    strata_by_analysis: dict[str, int]  # the joint levels of each analysis's terms, where they are known


class Method(ABC):
    """A way to test the null values of a batch of trials. Its arrays are [analysis, column, trial]."""

    name: ClassVar[str]
    gloss: ClassVar[str] = "{title}, which ignores the allocation"  # under a table that gives only the name
    computed_by: ClassVar[str] = ""  # what stands in for the test of its title, if anything does
    needs_calibration: ClassVar[bool] = False
    rerandomizes: ClassVar[bool] = False
    fits_a_model: ClassVar[bool] = False  # by iteration, for every trial
    is_approximation: ClassVar[bool] = False  # it stands in for re-randomization by a calibrated variance
    imitates_reference: ClassVar[bool] = False  # its rates are meant to be those of the randomization test
    pools_variances: ClassVar[bool] = False  # unless studentized, it takes the arms to vary alike
    guide: ClassVar[str | None] = None  # a cheap method with nearly the same power
    if_too_liberal: ClassVar[str] = "use a larger n, or method 'rt'"  # advice, should its type I error be too high
    stratified_name: ClassVar[str] = "a test"  # where it is stratified

    @abstractmethod
    def p_values(self, evidence: Evidence) -> Floats: ...

    @abstractmethod
    def title(self, estimand: Estimand) -> str:
        """The test, as a protocol would name it."""

    @abstractmethod
    def describe(self, facts: RunFacts) -> list[str]:
        """Sentences for a protocol."""

    def in_words(self, estimand: Estimand) -> str:
        """A short name that tells it from the other methods, for a reader who does not know the program's."""
        return self.title(estimand)

    @property
    def allows_for_allocation(self) -> bool:
        """Such a method tests the score, and can be studentized."""
        return self.rerandomizes or self.needs_calibration

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        """Whether p <= alpha. A method may have a cheaper way to tell."""
        return self.p_values(evidence) <= alpha

    def statistic(self, evidence: Evidence) -> Floats:
        """It falls as the null value rises, and is 0 at the estimate."""
        return evidence.scores.statistic

    def stretch(self, evidence: Evidence) -> Floats:
        """For a method that re-randomizes: the factor on T from which a path counts as extreme."""
        raise NotImplementedError

    def safeguarded(self, evidence: Evidence) -> Decisions | None:
        """Where a variance came out so small that it was replaced; None if that cannot happen."""
        return None

    def wald(self, evidence: Evidence) -> Wald | None:
        """For a method that fits the effect: its estimate and standard error, as [analysis, effect, trial]."""
        return None

    def failed(self, evidence: Evidence) -> Decisions | None:
        """Where its model has no estimate; None if it fits none."""
        return None

    def rests_on_few_events(self, evidence: Evidence) -> Decisions | None:
        """Where there are too few events for its normal approximation, unless it has its own guard against that."""
        estimand = evidence.plan.nulls.estimand
        if not (estimand.is_ratio and self.is_stratified(estimand)):
            return None
        events = evidence.trials.outcomes.event_counts()
        assert events is not None
        by_analysis = np.broadcast_to(events, (len(evidence.plan.adjustments), *events.shape))
        by_column = evidence.by_column(by_analysis)  # with no event at all there is no statistic to be skewed
        return np.asarray((by_column > 0) & (by_column < events_against_skewness(evidence)))

    def is_stratified(self, estimand: Estimand) -> bool:
        """Whether it compares the arms within the joint levels of the terms, and so makes no use of scores."""
        return False

    def takes_floor(self, estimand: Estimand) -> bool:
        """Whether its variance comes from the residuals that were seen, and so needs the null-variance floor."""
        return not self.is_stratified(estimand)

    def is_conditional(self, estimand: Estimand) -> bool:
        """Whether it tests the effect given the analysis's terms, and not the marginal one."""
        return self.is_stratified(estimand)

    def check(self, estimand: Estimand, adjustments: Sequence[Adjustment]) -> None:
        """Refuse what it cannot test."""
        if self.is_stratified(estimand) and any(adjustment.covariates for adjustment in adjustments):
            raise ValueError(
                f"method {self.name!r} is a stratified test for this outcome, which cannot adjust for a numeric "
                "covariate; name the column in categorical, or use method 'rt'"
            )

    def overfitting(
        self, estimand: Estimand, adjustment: Adjustment, profiles: Profiles, outcomes: int
    ) -> list[Caution]:
        """If the analysis has too many coefficients for a comparison that has so many outcomes."""
        return []

    def sparse_strata(self, estimand: Estimand, adjustment: Adjustment, profiles: Profiles, n: int) -> list[Caution]:
        """If it is a stratified test, and the analysis has too many strata for n."""
        if not self.is_stratified(estimand):
            return []
        strata = profiles.level_count(adjustment.joint_term)
        if strata == 1 or n >= SPARSE_TEST_STRATA * strata:
            return []
        found = (
            f"stratified in {strata:,} strata, with {n / strata:.1f} participants in each at n = {n:,}; so many strata "
            "lose power"
        )
        if estimand.has_stratified_test:
            found += ", and with coarsely tied times can reject too often at a margin"
        caution = Caution(
            "sparse test strata",
            f"for the analysis {adjustment.name!r}, method {self.name!r} is {self.stratified_name} {found}. Give "
            "analysis fewer terms, or use method 'rt', which adjusts for main effects",
            f"{self.in_words(estimand)} is {found}",
            {"n": n, "strata": strata},
            severity=-n,
        )
        return [caution.at(method=self.name, analysis=adjustment.name)]


class NormalMethod(Method):
    """A method that refers a statistic to a normal distribution."""

    @abstractmethod
    def variance(self, evidence: Evidence) -> Floats: ...

    def z(self, evidence: Evidence) -> Floats:
        return evidence.standardized(self.statistic(evidence), self.variance(evidence))

    def p_values(self, evidence: Evidence) -> Floats:
        return evidence.normal_p_values(self.z(evidence))

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        return evidence.normal_rejects(self.z(evidence), alpha)


def describe_strata(facts: RunFacts) -> str:
    """Such as " (192 strata for adjusted)", or nothing."""
    counts = [f"{count:,} strata for {name}" for name, count in facts.strata_by_analysis.items() if count > 1]
    return f" ({', '.join(counts)})" if counts else ""
