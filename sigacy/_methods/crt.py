"""The randomization test, corrected so that it keeps its size when only the average effect is null."""

import numpy as np

from sigacy._kernels.inputs import Floats
from sigacy._methods.base import RunFacts
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.rt import RandomizationTest
from sigacy._methods.variances import variances


class CorrectedTest(RandomizationTest):
    name = "crt"
    needs_calibration = True
    guide = "siga-s"
    if_too_liberal = "use a larger n"

    def stretch(self, evidence: Evidence) -> Floats:
        """Also sqrt(V_R / V_S), with the strata's effects from the trial's data, which puts T on the scale of T*."""
        ratio = np.maximum(variances(evidence, from_data=True).ratio, 1 / evidence.trials.n)
        return np.sqrt(ratio) * super().stretch(evidence)

    def safeguarded(self, evidence: Evidence) -> Decisions:
        return variances(evidence, from_data=True).safeguarded

    def describe(self, facts: RunFacts) -> list[str]:
        return [
            "The corrected test (crt) first multiplies the trial's statistic by the square root of the ratio of its "
            "randomization variance to its sampling variance, with stratum effects estimated from the trial's data."
        ]
