"""SIGA-S and SIGA-R (Kojima 2026): the statistic T against a normal law with a calibrated variance.

SIGA-S takes the variance of T over trials, and is a valid test of the average effect. SIGA-R takes the variance of
T* over paths, and so imitates the randomization test.
"""

from sigacy._kernels.inputs import Floats
from sigacy._methods.base import NormalMethod, RunFacts
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.floor import floor_of
from sigacy._methods.lattice import Lattice
from sigacy._methods.variances import floored_sampling_factor, pooled_variance, variances
from sigacy._spec.estimand import Estimand

SIGA = "the stratum-imbalance Gaussian approximation"


class _Siga(NormalMethod):
    needs_calibration = True
    is_approximation = True

    def p_values(self, evidence: Evidence) -> Floats:
        p_values = super().p_values(evidence)
        if lattice := Lattice.of(evidence, self.variance(evidence)):
            p_values[lattice.applies] = lattice.p_values(lattice.applies)
        return p_values

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        variance = self.variance(evidence)
        rejects = evidence.normal_rejects(evidence.standardized(self.statistic(evidence), variance), alpha)
        if lattice := Lattice.of(evidence, variance):
            doubtful = lattice.may_decide_otherwise(alpha)
            rejects[doubtful] = lattice.p_values(doubtful) <= alpha
        return rejects


class SigaS(_Siga):
    name = "siga-s"
    gloss = f"a normal test of the average effect, with its variance from {SIGA}"

    def variance(self, evidence: Evidence) -> Floats:
        return floored_sampling_factor(evidence) * pooled_variance(evidence).total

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
