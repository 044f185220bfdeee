"""What a test computes from a trial. A `Reference` says what it is compared with."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sigacy._cautions import Caution
from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.floor import events_against_skewed_wald, events_against_skewness, floor_of, floored_variance
from sigacy._kernels.inputs import Floats
from sigacy._kernels.regression import Covariates, Status
from sigacy._spec.analyses import Adjustment, Profiles
from sigacy._spec.estimand import Estimand
from sigacy._trials.batch import HasRegression, Wald

SPARSE_TEST_STRATA = 10  # participants a stratum, below which a stratified test loses much of its information
# A Wald test is unreliable with fewer events than this in all, or than this for each coefficient.
FEWEST_EVENTS, EVENTS_A_COEFFICIENT = 20, 5
# However many the events, a test at 5% rejects about 5.5% of the time with this many outcomes for each coefficient,
# 6.5% with 10, and 8 or 9% with 5. Least squares alone allows for what it has fitted.
OUTCOMES_A_COEFFICIENT = 30


class RunFacts(NamedTuple):
    """What a method's description for a protocol may depend on."""

    has_missing: bool
    effects_from_model: bool  # where SIGA-R took the strata's effects
    strata_by_analysis: dict[str, int]  # the joint levels of each analysis's terms, where they are known


@dataclass(frozen=True)
class TestStatistic(ABC):
    """For an outcome with this estimand. Its arrays are [analysis, column, trial]."""

    estimand: Estimand

    takes_floor: ClassVar[bool] = False  # its variance comes from the residuals that were seen
    is_stratified: ClassVar[bool] = False  # it compares the arms within the joint levels of the terms

    @abstractmethod
    def value(self, evidence: Evidence) -> Floats:
        """It falls as the null value rises, and is 0 at the estimate."""

    @abstractmethod
    def standardized(self, evidence: Evidence) -> Floats:
        """Over its standard error if the allocation is ignored; NaN where it has none."""

    @abstractmethod
    def title(self) -> str:
        """Its usual test, as a protocol would name it."""

    def describe(self, facts: RunFacts) -> list[str]:
        """Sentences for a protocol, on its usual test."""
        return []

    @property
    def is_conditional(self) -> bool:
        """Whether it tests the effect given the analysis's terms, and not the marginal one."""
        return self.is_stratified

    def check(self, method: str, adjustment: Adjustment) -> None:
        """Refuse what it cannot test."""
        return

    def freedom(self, evidence: Evidence) -> Floats | None:
        """Its degrees of freedom, if its usual law is Student's."""
        return None

    def wald(self, evidence: Evidence) -> Wald | None:
        """If it fits the effect: the estimate and its standard error, as [analysis, effect, trial]."""
        return None

    def failed(self, evidence: Evidence) -> Decisions | None:
        """Where its model has no estimate; None if it fits none."""
        return None

    def rests_on_few_events(self, evidence: Evidence) -> Decisions | None:
        """Where there are too few events for its usual law, unless it has its own guard against that."""
        return None

    def cautions(self, method: str, adjustment: Adjustment, profiles: Profiles, n: int, outcomes: int) -> list[Caution]:
        return []


class FixedScore(TestStatistic):
    """T, the sum of the treated participants' scores. It is linear in the allocation, which makes it the fast case."""

    takes_floor = True

    def value(self, evidence: Evidence) -> Floats:
        return evidence.scores.statistic

    def standardized(self, evidence: Evidence) -> Floats:
        return over_root(self.value(evidence), floored_variance(evidence))

    def title(self) -> str:
        return "a normal test of the score"


class LeastSquares(FixedScore):
    """The t statistic of the treatment's coefficient in the response, which is the regression of the score on the
    residual of A. Where the null-variance floor acts, T has at least the floored variance: its own can be 0."""

    def _residual_freedom(self, evidence: Evidence) -> Floats:
        scores = evidence.scores
        return np.asarray((scores.totals.sizes.sum(axis=0) - scores.rank - 1)[:, None])

    def freedom(self, evidence: Evidence) -> Floats:
        return np.maximum(self._residual_freedom(evidence), 1)

    def standardized(self, evidence: Evidence) -> Floats:
        return evidence.once("least squares", lambda: self._t(evidence))

    def _t(self, evidence: Evidence) -> Floats:
        scores = evidence.scores
        arm_squares = scores.of_arm().squares[:, :1]
        testable = (arm_squares > 0) & (self._residual_freedom(evidence) > 0) & (scores.squares > 0)
        arm_squares = np.where(arm_squares > 0, arm_squares, 1)
        explained = scores.statistic / np.sqrt(arm_squares)
        variance = np.maximum(scores.squares - explained**2, 0) / self.freedom(evidence)
        if (acts := floor_of(evidence).factor > 1).any():
            variance = np.where(acts, np.maximum(variance, floored_variance(evidence) / arm_squares), variance)
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has an infinite t
            return np.where(testable, explained / np.sqrt(variance), np.nan)

    def title(self) -> str:
        return "the least-squares t test"

    def describe(self, facts: RunFacts) -> list[str]:
        lead = f"The conventional test ignores the allocation, and is {self.estimand.conventional_test}."
        return [lead, *_left_out(facts)]


class _Stratified(TestStatistic):
    """The outcome's own statistic, summed over the joint levels of the analysis's terms."""

    is_stratified = True

    def value(self, evidence: Evidence) -> Floats:
        return evidence.stratified_test.statistic

    def standardized(self, evidence: Evidence) -> Floats:
        return over_root(*evidence.stratified_test)

    def check(self, method: str, adjustment: Adjustment) -> None:
        if adjustment.covariates:
            raise ValueError(
                f"method {method!r} is a stratified test for this outcome, which cannot adjust for a numeric "
                "covariate; name the column in categorical, or use method 'rt'"
            )

    def rests_on_few_events(self, evidence: Evidence) -> Decisions | None:
        if not self.estimand.is_ratio:
            return None
        events = evidence.trials.outcomes.event_counts()
        assert events is not None
        by_analysis = np.broadcast_to(events, (len(evidence.plan.adjustments), *events.shape))
        by_column = evidence.by_column(by_analysis)  # with no event at all there is no statistic to be skewed
        return np.asarray((by_column > 0) & (by_column < events_against_skewness(evidence)))

    def cautions(self, method: str, adjustment: Adjustment, profiles: Profiles, n: int, outcomes: int) -> list[Caution]:
        strata = profiles.level_count(adjustment.joint_term)
        if strata == 1 or n >= SPARSE_TEST_STRATA * strata:
            return []
        found = (
            f"stratified in {strata:,} strata, with {n / strata:.1f} participants in each at n = {n:,}; so many strata "
            "lose power"
        )
        if self.estimand.has_stratified_test:
            found += ", and with coarsely tied times can reject too often at a margin"
        caution = Caution(
            "sparse test strata",
            f"for the analysis {adjustment.name!r}, method {method!r} is {self.title()} {found}. Give "
            "analysis fewer terms, or use method 'rt', which adjusts for main effects",
            f"{self.title()} is {found}",
            {"n": n, "strata": strata},
            severity=-n,
        )
        return [caution.at(method=method, analysis=adjustment.name)]


class LogRank(_Stratified):
    def title(self) -> str:
        return "the log-rank test"

    def describe(self, facts: RunFacts) -> list[str]:
        test = f"{self.estimand.conventional_test}{_strata(facts)}"
        return [f"The conventional test ignores the allocation, and is {test}.", *_left_out(facts)]


class TwoRisks(_Stratified):
    """Miettinen and Nurminen's (1985). Its variance is that at the risks which are likeliest under the null, so it
    needs no floor."""

    def check(self, method: str, adjustment: Adjustment) -> None:
        if not self.estimand.has_score_test:
            raise ValueError(
                f"method {method!r} compares two risks, so it needs a binary outcome; got one whose effect is the "
                f"{self.estimand.name}"
            )
        super().check(method, adjustment)

    def title(self) -> str:
        return "Miettinen and Nurminen's score test"

    def describe(self, facts: RunFacts) -> list[str]:
        return [
            "The score test is Miettinen and Nurminen's, whose variance is that at the risks likeliest under the null. "
            "It ignores the allocation, and is summed with Mantel-Haenszel weights over the joint levels of the "
            f"analysis's covariates, if any{_strata(facts)}.",
            *_left_out(facts),
        ]


class _Model(TestStatistic):
    """Wald's statistic in the outcome's usual regression, whose covariates are the analysis's terms."""

    takes_floor = False

    @property
    def is_conditional(self) -> bool:
        return self.estimand.within_strata

    def title(self) -> str:
        return f"the Wald test in {self.estimand.regression.partition(',')[0]}"

    def describe(self, facts: RunFacts) -> list[str]:
        sentences = [
            f"Regression ignores the allocation, and is the Wald test in {self.estimand.regression}. The analysis's "
            "covariates, if any, enter as main effects. A fit that fails counts as not significant."
        ]
        return [*sentences, "The fit leaves out those with no outcome."] if facts.has_missing else sentences


class LinearModel(_Model, LeastSquares):
    def failed(self, evidence: Evidence) -> Decisions:
        return np.isnan(self.standardized(evidence)) & (evidence.scores.of_arm().squares[:, :1] == 0)


class LikelihoodModel(_Model):
    """A ratio is tested on the log scale."""

    def wald(self, evidence: Evidence) -> Wald:
        return evidence.once("regression", lambda: _fit(evidence))

    def value(self, evidence: Evidence) -> Floats:
        estimate, error = (evidence.by_column(each) for each in self.wald(evidence)[:2])
        return np.asarray((estimate - self.estimand.to_additive(evidence.null_values)[:, None]) / error)

    def standardized(self, evidence: Evidence) -> Floats:
        return self.value(evidence)

    def failed(self, evidence: Evidence) -> Decisions:
        return np.asarray(evidence.by_column(self.wald(evidence).status) != Status.CONVERGED)

    def rests_on_few_events(self, evidence: Evidence) -> Decisions | None:
        events, plan = evidence.trials.outcomes.event_counts(), evidence.plan
        if events is None:
            return None
        coefficients = np.array([plan.matrices.of(each.terms, len(each.covariates)).size for each in plan.adjustments])
        enough = np.maximum(FEWEST_EVENTS, EVENTS_A_COEFFICIENT * coefficients)
        against_skewness = np.maximum(events_against_skewness(evidence), events_against_skewed_wald(evidence, events))
        return np.asarray(evidence.by_column(events[None]) < np.maximum(enough[:, None, None], against_skewness))

    def cautions(self, method: str, adjustment: Adjustment, profiles: Profiles, n: int, outcomes: int) -> list[Caution]:
        count = 2 + len(adjustment.covariates) + sum(profiles.level_count(term) - 1 for term in adjustment.terms)
        if outcomes >= OUTCOMES_A_COEFFICIENT * count:  # which includes the intercept and the treatment's
            return []
        found = (
            f"fits {count:,} coefficients to {outcomes:,} outcomes. With fewer than {OUTCOMES_A_COEFFICIENT} outcomes "
            "for each, it can reject too often and give too narrow an interval"
        )
        fewer = "" if adjustment.is_unadjusted(profiles) else "give analysis fewer terms, or "
        caution = Caution(
            "overfitting",
            f"{method} ({adjustment.name}) {found}; {fewer}use method 'rt'",
            f"the regression {found}",
            {"coefficients": count, "outcomes": outcomes},
            severity=count / max(outcomes, 1),
        )
        return [caution.at(method=method, analysis=adjustment.name)]


def conventional(estimand: Estimand) -> TestStatistic:
    return LogRank(estimand) if estimand.has_stratified_test else LeastSquares(estimand)


def usual_regression(estimand: Estimand) -> TestStatistic:
    return LinearModel(estimand) if estimand.has_least_squares_model else LikelihoodModel(estimand)


def over_root(statistic: Floats, variance: Floats) -> Floats:
    """NaN where there is no variance."""
    return np.asarray(statistic / np.sqrt(np.where(variance > 0, variance, np.nan)))


def _left_out(facts: RunFacts) -> list[str]:
    return ["It leaves out participants with no outcome."] if facts.has_missing else []


def _strata(facts: RunFacts) -> str:
    """Such as " (192 strata for adjusted)", or nothing."""
    counts = [f"{count:,} strata for {name}" for name, count in facts.strata_by_analysis.items() if count > 1]
    return f" ({', '.join(counts)})" if counts else ""


def _fit(evidence: Evidence) -> Wald:
    """As [analysis, effect, trial]."""
    trials, profiles, fits = evidence.trials, evidence.plan.profiles, []
    outcomes, profile = trials.outcomes, np.ascontiguousarray(trials.participants.profiles.T)
    arms = np.ascontiguousarray(trials.treated.T)
    observed = np.ascontiguousarray(outcomes.observed(trials.treated.shape).T)
    numeric = np.empty((0, *arms.shape)) if outcomes.covariates is None else outcomes.covariates.transpose(0, 2, 1)
    for analysis, adjustment in enumerate(evidence.plan.adjustments):
        to_fit = observed if evidence.is_running is None else observed & evidence.is_running[analysis, :, None]
        levels = np.array([profiles.levels(term) for term in adjustment.terms]).take(profile, axis=1)
        level_counts = np.array([profiles.level_count(term) for term in adjustment.terms], np.int32)
        covariates = Covariates(arms, to_fit, levels, level_counts, numeric[list(adjustment.covariates)])
        assert isinstance(outcomes, HasRegression)
        fits.append(outcomes.regression(covariates, evidence.cancel))
    return Wald(*(np.array(part) for part in zip(*fits, strict=True)))
