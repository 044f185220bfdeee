"""The randomization test of a fixed score, plain (rt) and corrected (crt): hold the scores and the participants fixed,
and run the rule again.
"""

import numpy as np

from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.floor import floor_of
from sigacy._inference.references import Reference
from sigacy._inference.statistics import RunFacts, TestStatistic
from sigacy._inference.studentized import floor_shrinkage, residuals_of, standardized
from sigacy._inference.variances import floored_sampling_factor, pooled_variance, sampling_factor, variances
from sigacy._kernels.inputs import Floats, Indices


class RandomizationTest(Reference):
    """A path counts when its T* is as extreme as stretch * T, or ties with T. At unequal arms T* is studentized.

    With few events at a margin, the p-value is at least that of the normal test with the null-variance floor.
    """

    rerandomizes = True
    holds_scores_fixed = True

    def stretch(self, evidence: Evidence) -> Floats:
        """1 / sqrt(f), which is the same as widening T* by the null-variance floor f."""
        if evidence.is_studentized and floor_of(evidence).ratio.any():
            residuals = residuals_of(evidence)
            t = standardized(evidence.scores.statistic, residuals.factor * residuals.pooled)
            return floor_shrinkage(evidence, residuals.factor, t)
        return np.broadcast_to(1 / np.sqrt(floor_of(evidence).factor), evidence.scores.statistic.shape)

    def p_values(self, statistic: TestStatistic, evidence: Evidence) -> Floats:
        paths = evidence.plan.paths
        p_values = p_value(paths.count_extreme(evidence, self.stretch(evidence)), paths.count)
        if (few_events := floor_of(evidence).few_events).any():
            return np.where(
                few_events, np.maximum(p_values, evidence.normal_p_values(_normal_z(statistic, evidence))), p_values
            )
        return p_values

    def rejects(self, statistic: TestStatistic, evidence: Evidence, alpha: float) -> Decisions:
        paths = evidence.plan.paths
        rejects = p_value(paths.count_extreme(evidence, self.stretch(evidence), alpha), paths.count) <= alpha
        if (few_events := floor_of(evidence).few_events).any():
            rejects &= ~few_events | evidence.normal_rejects(_normal_z(statistic, evidence), alpha)
        return rejects

    def title(self, statistic: TestStatistic) -> str:
        return "the randomization test"

    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
        return []  # the protocol describes re-randomization once, for all the methods that use it


def p_value(extreme: Indices, paths: int) -> Floats:
    """The trial's own allocation counts as one more path, so a p-value is never 0."""
    return np.asarray((1 + extreme) / (paths + 1), float)


def _normal_z(statistic: TestStatistic, evidence: Evidence) -> Floats:
    return evidence.as_evidence(statistic.standardized(evidence))


class CorrectedTest(RandomizationTest):
    """Corrected so that it keeps its size when only the average effect is null."""

    needs_calibration = True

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

    def title(self, statistic: TestStatistic) -> str:
        return "the corrected randomization test"

    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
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
