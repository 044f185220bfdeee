"""The randomization test: hold the scores and the sequence of participants fixed, and run the rule again."""

import numpy as np

from sigacy._kernels.inputs import Floats, Indices
from sigacy._methods.base import Method, RunFacts
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.floor import floor_of, floored_variance
from sigacy._methods.studentized import floor_shrinkage, residuals_of, standardized
from sigacy._spec.estimand import Estimand


class RandomizationTest(Method):
    """A path counts when its T* is as extreme as stretch * T, or ties with T. At unequal arms T* is studentized.

    With few events at a margin, the p-value is at least that of the normal test with the null-variance floor.
    """

    name = "rt"
    gloss = "{title}, which re-runs the allocation"
    rerandomizes = True
    pools_variances = True
    guide = "siga-r"
    if_too_liberal = "use method 'crt', which keeps its size when the effect varies, or a larger n"

    def stretch(self, evidence: Evidence) -> Floats:
        """1 / sqrt(f), which is the same as widening T* by the null-variance floor f."""
        if evidence.is_studentized and floor_of(evidence).ratio.any():
            residuals = residuals_of(evidence)
            t = standardized(evidence.scores.statistic, residuals.factor * residuals.pooled)
            return floor_shrinkage(evidence, residuals.factor, t)
        return np.broadcast_to(1 / np.sqrt(floor_of(evidence).factor), evidence.scores.statistic.shape)

    def p_values(self, evidence: Evidence) -> Floats:
        paths = evidence.plan.paths
        p_values = p_value(paths.count_extreme(evidence, self.stretch(evidence)), paths.count)
        if (few_events := floor_of(evidence).few_events).any():
            return np.where(few_events, np.maximum(p_values, evidence.normal_p_values(_normal_z(evidence))), p_values)
        return p_values

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        paths = evidence.plan.paths
        rejects = p_value(paths.count_extreme(evidence, self.stretch(evidence), alpha), paths.count) <= alpha
        if (few_events := floor_of(evidence).few_events).any():
            rejects &= ~few_events | evidence.normal_rejects(_normal_z(evidence), alpha)
        return rejects

    def title(self, estimand: Estimand) -> str:
        return "the randomization test"

    def describe(self, facts: RunFacts) -> list[str]:
        return []  # the protocol describes re-randomization once, for all the methods that use it


def p_value(extreme: Indices, paths: int) -> Floats:
    """The trial's own allocation counts as one more path, so a p-value is never 0."""
    return np.asarray((1 + extreme) / (paths + 1), float)


def _normal_z(evidence: Evidence) -> Floats:
    return evidence.standardized(evidence.scores.statistic, floored_variance(evidence))
