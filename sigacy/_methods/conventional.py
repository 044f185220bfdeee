"""The usual test, which ignores the allocation: least squares, or the outcome's own stratified test."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Floats
from sigacy._methods.base import Method, RunFacts, describe_strata
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.floor import floor_of, floored_variance
from sigacy._spec.estimand import Estimand


class TTest(NamedTuple):
    t: Floats  # oriented
    freedom: Floats  # [analysis, 1, trial]

    def p_values(self, tails: int) -> Floats:
        return np.minimum(tails * special.stdtr(self.freedom, -self.t), 1.0)

    def rejects(self, tail_alpha: float) -> Decisions:
        distinct, position = np.unique(self.freedom, return_inverse=True)
        return np.asarray(self.t >= -special.stdtrit(distinct, tail_alpha)[position.reshape(self.freedom.shape)])


def least_squares(evidence: Evidence) -> TTest:
    return evidence.once("least squares", lambda: _least_squares(evidence))


def _least_squares(evidence: Evidence) -> TTest:
    """The t test of the treatment's coefficient in the response, which is the regression of the score on the
    residual of A. Where the null-variance floor acts, T has at least the floored variance: its own can be 0."""
    scores = evidence.scores
    arm_squares = scores.of_arm().squares[:, :1]
    freedom = (scores.totals.sizes.sum(axis=0) - scores.rank - 1)[:, None]
    testable = (arm_squares > 0) & (freedom > 0) & (scores.squares > 0)
    arm_squares, freedom = np.where(arm_squares > 0, arm_squares, 1), np.maximum(freedom, 1)
    explained = scores.statistic / np.sqrt(arm_squares)
    variance = np.maximum(scores.squares - explained**2, 0) / freedom
    if (acts := floor_of(evidence).factor > 1).any():
        variance = np.where(acts, np.maximum(variance, floored_variance(evidence) / arm_squares), variance)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has an infinite t
        return TTest(np.where(testable, evidence.oriented(explained) / np.sqrt(variance), -np.inf), freedom)


class Conventional(Method):
    name = "conventional"
    pools_variances = True
    stratified_name = "the log-rank test"

    def is_stratified(self, estimand: Estimand) -> bool:
        return estimand.has_stratified_test

    def _is_stratified(self, evidence: Evidence) -> bool:
        return self.is_stratified(evidence.plan.nulls.estimand)

    def statistic(self, evidence: Evidence) -> Floats:
        return evidence.stratified_test.statistic if self._is_stratified(evidence) else evidence.scores.statistic

    def p_values(self, evidence: Evidence) -> Floats:
        if self._is_stratified(evidence):
            return evidence.normal_p_values(evidence.standardized(*evidence.stratified_test))
        return least_squares(evidence).p_values(evidence.plan.nulls.tails)

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        if self._is_stratified(evidence):
            return evidence.normal_rejects(evidence.standardized(*evidence.stratified_test), alpha)
        return least_squares(evidence).rejects(alpha / evidence.plan.nulls.tails)

    def title(self, estimand: Estimand) -> str:
        return "the log-rank test" if self.is_stratified(estimand) else "the least-squares t test"

    def describe(self, facts: RunFacts) -> list[str]:
        strata = describe_strata(facts) if self.is_stratified(facts.estimand) else ""
        sentences = [
            f"The conventional test ignores the allocation, and is {facts.estimand.conventional_test}{strata}."
        ]
        return [*sentences, "It leaves out participants with no outcome."] if facts.has_missing else sentences
