"""SIGA-S and SIGA-R (Kojima 2026): the statistic T against a normal law with a calibrated variance.

SIGA-S takes the variance of T over trials, and is a valid test of the average effect. SIGA-R takes the variance of
T* over paths, and so imitates the randomization test.
"""

from abc import abstractmethod

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Floats
from sigacy._methods.base import NormalMethod, RunFacts
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.floor import floor_of
from sigacy._methods.lattice import Lattice
from sigacy._methods.studentized import floor_shrinkage, normal_deviate, residuals_of, standardized
from sigacy._methods.variances import floored_sampling_factor, pooled_variance, sampling_factor, variances
from sigacy._spec.estimand import Estimand

SIGA = "the stratum-imbalance Gaussian approximation"


class _Siga(NormalMethod):
    needs_calibration = True
    is_approximation = True

    @abstractmethod
    def studentized_variance(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """A variance that pools the arms, and the factor by which studentizing multiplies it."""

    def in_words(self, estimand: Estimand) -> str:
        return f"the {self.name.upper()} approximation"

    def z(self, evidence: Evidence) -> Floats:
        if not evidence.is_studentized:
            return super().z(evidence)
        (pooled, factor), skewness = self.studentized_variance(evidence), residuals_of(evidence).skewness
        t = standardized(evidence.scores.statistic, factor * pooled)
        shrinkage = floor_shrinkage(evidence, factor, t) if floor_of(evidence).ratio.any() else 1
        if evidence.plan.nulls.tails == 2 and not evidence.is_doubled:
            above, below = (shrinkage * normal_deviate(side * np.abs(t), skewness) for side in (1, -1))
            z = -special.ndtri((special.ndtr(-above) + special.ndtr(below)) / 2)
        else:
            z = evidence.oriented(shrinkage * normal_deviate(t, skewness))
        return np.where(pooled > 0, z, -np.inf)

    def _lattice(self, evidence: Evidence, z: Floats) -> Lattice | None:
        if not Lattice.may_apply(evidence):
            return None
        if not evidence.is_studentized:
            return Lattice.of(evidence, self.variance(evidence))
        # The lattice knows nothing of skewness, so it gets the variance at which T is as far out as z. Near the
        # centre there is no such variance, and none is needed.
        pooled, oriented = self.studentized_variance(evidence)[0], evidence.oriented(evidence.scores.statistic)
        return Lattice.of(evidence, np.where((z > 1) & (oriented > 0), (oriented / np.maximum(z, 1)) ** 2, pooled))

    def p_values(self, evidence: Evidence) -> Floats:
        z = self.z(evidence)
        p_values = evidence.normal_p_values(z)
        if lattice := self._lattice(evidence, z):
            p_values[lattice.applies] = lattice.p_values(lattice.applies)
        return p_values

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        z = self.z(evidence)
        rejects = evidence.normal_rejects(z, alpha)
        if lattice := self._lattice(evidence, z):
            doubtful = lattice.may_decide_otherwise(alpha)
            rejects[doubtful] = lattice.p_values(doubtful) <= alpha
        return rejects


class SigaS(_Siga):
    name = "siga-s"
    gloss = f"a normal test of the average effect, with its variance from {SIGA}"

    def variance(self, evidence: Evidence) -> Floats:
        return floored_sampling_factor(evidence) * pooled_variance(evidence).total

    def studentized_variance(self, evidence: Evidence) -> tuple[Floats, Floats]:
        return pooled_variance(evidence).total, sampling_factor(evidence)

    def title(self, estimand: Estimand) -> str:
        return f"a normal test with its variance from {SIGA} (SIGA-S)"

    def describe(self, facts: RunFacts) -> list[str]:
        return ["SIGA-S refers the statistic to a normal distribution with its sampling variance."]


class SigaR(_Siga):
    name = "siga-r"
    gloss = f"{SIGA} to the randomization test"
    computed_by = f"{SIGA} (SIGA-R)"
    imitates_reference = True
    pools_variances = True
    if_too_liberal = "use method 'siga-s' or 'crt', which keep their size when the effect varies, or a larger n"

    def variance(self, evidence: Evidence) -> Floats:
        return floor_of(evidence).factor * variances(evidence).randomization

    def studentized_variance(self, evidence: Evidence) -> tuple[Floats, Floats]:
        return variances(evidence).randomization, residuals_of(evidence).factor

    def safeguarded(self, evidence: Evidence) -> Decisions:
        return variances(evidence).safeguarded

    def title(self, estimand: Estimand) -> str:
        return "the randomization test"

    def describe(self, facts: RunFacts) -> list[str]:
        source = "taken from the outcome model" if facts.effects_from_model else "estimated from the trial's data"
        return [
            "SIGA-R approximates the randomization test by a normal distribution with the statistic's randomization "
            f"variance, with stratum effects {source}."
        ]
