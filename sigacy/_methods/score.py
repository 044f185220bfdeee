"""The score test of two risks (Miettinen and Nurminen 1985), which ignores the allocation."""

from collections.abc import Sequence

from sigacy._kernels.inputs import Floats
from sigacy._methods.base import NormalMethod, RunFacts, describe_strata
from sigacy._methods.evidence import Evidence
from sigacy._spec.analyses import Adjustment
from sigacy._spec.estimand import Estimand


class ScoreTest(NormalMethod):
    """Its variance is that at the risks which are likeliest under the null, so it needs no floor."""

    name = "score"
    stratified_name = "Miettinen and Nurminen's test"

    def is_stratified(self, estimand: Estimand) -> bool:
        return True

    def check(self, estimand: Estimand, adjustments: Sequence[Adjustment]) -> None:
        if not estimand.has_score_test:
            raise ValueError(
                f"method 'score' compares two risks, so it needs a binary outcome; got one whose effect is the "
                f"{estimand.name}"
            )
        super().check(estimand, adjustments)

    def statistic(self, evidence: Evidence) -> Floats:
        return evidence.stratified_test.statistic

    def variance(self, evidence: Evidence) -> Floats:
        return evidence.stratified_test.variance

    def title(self, estimand: Estimand) -> str:
        return "Miettinen and Nurminen's score test"

    def describe(self, facts: RunFacts) -> list[str]:
        sentences = [
            "The score test is Miettinen and Nurminen's, whose variance is that at the risks likeliest under the null. "
            "It ignores the allocation, and is summed with Mantel-Haenszel weights over the joint levels of the "
            f"analysis's covariates, if any{describe_strata(facts)}."
        ]
        return [*sentences, "It leaves out participants with no outcome."] if facts.has_missing else sentences
