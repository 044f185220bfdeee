"""The Wald test of the outcome's usual regression model, which ignores the allocation."""

import numpy as np

from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats
from sigacy._kernels.regression import Covariates, Status
from sigacy._methods.base import Method, RunFacts
from sigacy._methods.conventional import least_squares
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.skewness import events_against_skewed_wald, events_against_skewness
from sigacy._spec.analyses import Adjustment, Profiles
from sigacy._spec.estimand import Estimand
from sigacy._trials.batch import Wald

# A Wald test is unreliable with fewer events than this in all, or than this for each coefficient.
FEWEST_EVENTS, EVENTS_A_COEFFICIENT = 20, 5
# However many the events, a test at 5% rejects about 5.5% of the time with this many outcomes for each coefficient,
# 6.5% with 10, and 8 or 9% with 5. Least squares alone allows for what it has fitted.
OUTCOMES_A_COEFFICIENT = 30


class Regression(Method):
    """The analysis's terms are its covariates. A ratio is tested on the log scale. A fit that fails does not reject."""

    name = "regression"
    gloss = "{title}"
    fits_a_model = True
    pools_variances = True
    if_too_liberal = "give analysis fewer terms, or use method 'rt'"

    def takes_floor(self, estimand: Estimand) -> bool:
        return False

    def is_conditional(self, estimand: Estimand) -> bool:
        return estimand.within_strata

    def wald(self, evidence: Evidence) -> Wald | None:
        if evidence.plan.nulls.estimand.has_least_squares_model:
            return None
        return evidence.once("regression", lambda: _fit(evidence))

    def statistic(self, evidence: Evidence) -> Floats:
        """Wald's z, which is NaN where the fit failed; or for least squares T."""
        if (wald := self.wald(evidence)) is None:
            return evidence.scores.statistic
        estimate, error = (evidence.by_column(each) for each in wald[:2])
        return (estimate - evidence.plan.nulls.estimand.to_additive(evidence.null_values)[:, None]) / error

    def _z(self, evidence: Evidence) -> Floats:
        return np.nan_to_num(evidence.oriented(self.statistic(evidence)), nan=-np.inf)

    def p_values(self, evidence: Evidence) -> Floats:
        if self.wald(evidence) is None:
            return least_squares(evidence).p_values(evidence.plan.nulls.tails)
        return evidence.normal_p_values(self._z(evidence))

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        if self.wald(evidence) is None:
            return least_squares(evidence).rejects(alpha / evidence.plan.nulls.tails)
        return evidence.normal_rejects(self._z(evidence), alpha)

    def failed(self, evidence: Evidence) -> Decisions:
        if (wald := self.wald(evidence)) is None:
            return np.isneginf(least_squares(evidence).t) & (evidence.scores.of_arm().squares[:, :1] == 0)
        return np.asarray(evidence.by_column(wald.status) != Status.CONVERGED)

    def rests_on_few_events(self, evidence: Evidence) -> Decisions | None:
        events, plan = evidence.trials.outcomes.event_counts(), evidence.plan
        if events is None:
            return None
        coefficients = np.array([plan.matrices.of(each.terms, len(each.covariates)).size for each in plan.adjustments])
        enough = np.maximum(FEWEST_EVENTS, EVENTS_A_COEFFICIENT * coefficients)
        against_skewness = np.maximum(events_against_skewness(evidence), events_against_skewed_wald(evidence, events))
        return np.asarray(evidence.by_column(events[None]) < np.maximum(enough[:, None, None], against_skewness))

    def overfitting(
        self, estimand: Estimand, adjustment: Adjustment, profiles: Profiles, outcomes: int
    ) -> list[Caution]:
        count = _coefficients(adjustment, profiles)
        if estimand.has_least_squares_model or outcomes >= OUTCOMES_A_COEFFICIENT * count:
            return []
        found = (
            f"fits {count:,} coefficients to {outcomes:,} outcomes. With fewer than {OUTCOMES_A_COEFFICIENT} outcomes "
            "for each, it can reject too often and give too narrow an interval"
        )
        fewer = "" if adjustment.is_unadjusted(profiles) else "give analysis fewer terms, or "
        caution = Caution(
            "overfitting",
            f"{self.name} ({adjustment.name}) {found}; {fewer}use method 'rt'",
            f"the regression {found}",
            {"coefficients": count, "outcomes": outcomes},
            severity=count / max(outcomes, 1),
        )
        return [caution.at(method=self.name, analysis=adjustment.name)]

    def title(self, estimand: Estimand) -> str:
        return f"the Wald test in {estimand.regression.partition(',')[0]}"

    def describe(self, facts: RunFacts) -> list[str]:
        sentences = [
            f"Regression ignores the allocation, and is the Wald test in {facts.estimand.regression}. The analysis's "
            "covariates, if any, enter as main effects. A fit that fails counts as not significant."
        ]
        return [*sentences, "The fit leaves out those with no outcome."] if facts.has_missing else sentences


def _coefficients(adjustment: Adjustment, profiles: Profiles) -> int:
    """With the intercept and the treatment's."""
    return 2 + len(adjustment.covariates) + sum(profiles.level_count(term) - 1 for term in adjustment.terms)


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
        fits.append(outcomes.regression(covariates, evidence.cancel))
    return Wald(*(np.array(part) for part in zip(*fits, strict=True)))
