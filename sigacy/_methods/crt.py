"""The randomization test, corrected so that it keeps its size when only the average effect is null."""

import numpy as np

from sigacy._kernels.inputs import Floats
from sigacy._methods.base import RunFacts
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.rt import RandomizationTest
from sigacy._methods.studentized import floor_shrinkage, residuals_of, standardized
from sigacy._methods.variances import floored_sampling_factor, pooled_variance, sampling_factor, variances
from sigacy._spec.estimand import Estimand


class CorrectedTest(RandomizationTest):
    name = "crt"
    gloss = "{title}, which keeps its level when the effect varies between strata"
    needs_calibration = True
    pools_variances = False
    guide = "siga-s"
    if_too_liberal = "use a larger n"

    def stretch(self, evidence: Evidence) -> Floats:
        """sqrt(V_R / V_S), which puts T on the scale of T*. V_R takes the strata's effects from the trial's data, and
        V_S has the null-variance floor."""
        ratio = np.maximum(variances(evidence, from_data=True).ratio, 1 / evidence.trials.n)
        if not evidence.is_studentized:
            return np.sqrt(ratio / floored_sampling_factor(evidence))
        factor = sampling_factor(evidence)
        t = standardized(evidence.scores.statistic, factor * pooled_variance(evidence).total)
        stretch = _in_whole_steps(evidence, np.sqrt(ratio * residuals_of(evidence).factor / factor))
        return stretch * floor_shrinkage(evidence, factor, t)

    def safeguarded(self, evidence: Evidence) -> Decisions:
        return variances(evidence, from_data=True).safeguarded

    def title(self, estimand: Estimand) -> str:
        return "the corrected randomization test"

    def describe(self, facts: RunFacts) -> list[str]:
        return [
            "The corrected test (crt) first multiplies the trial's statistic by the square root of the ratio of its "
            "randomization variance to its sampling variance, with stratum effects estimated from the trial's data."
        ]


def _in_whole_steps(evidence: Evidence, stretch: Floats) -> Floats:
    """Where T counts events, many paths have as many on treatment as the trial has. The plain test keeps those as
    ties, but studentizing parts them a little, and the least stretch would drop them all. So a stretch above 1 acts
    only if it moves T by a whole event."""
    scores = evidence.scores
    is_two_valued = scores.tallies.responses.successes(scores.totals) is not None
    if not (evidence.plan.nulls.estimand.has_null_variance or is_two_valued):
        return stretch
    return np.where((stretch - 1) * np.abs(scores.statistic) < 1, np.minimum(stretch, 1), stretch)
