"""SIGA's sampling variance V_S and randomization variance V_R of the statistic, before the null-variance floor."""

from typing import NamedTuple

import numpy as np

from sigacy._covariance.base import Deviations
from sigacy._kernels.inputs import Floats
from sigacy._methods.evidence import Decisions, Evidence


class Variances(NamedTuple):
    """Noise can make V_S + gap tiny or negative, so V_R has a *safeguard*: it is at least V_S / n."""

    sampling: Floats
    randomization: Floats
    ratio: Floats  # (V_S + gap) / V_S; 1 for a score of zeros
    safeguarded: Decisions
    paired: Floats  # the calibrated term of the gap
    between: Floats  # the calibrated term of V_S


def sampling_variance(evidence: Evidence) -> tuple[Floats, Floats]:
    assert evidence.calibrated is not None
    covariance = evidence.calibrated.covariance
    return evidence.once("sampling variance", lambda: covariance.sampling_variance(evidence.scores))


def variances(evidence: Evidence, *, from_data: bool = False) -> Variances:
    """The gap takes the strata's effects from the plan's model, unless it has none or ``from_data`` is set."""
    deviations = Deviations() if from_data else evidence.plan.deviations
    source = "data" if all(form is None for form in deviations) else "model"
    return evidence.once(f"variances by {source}", lambda: _variances(evidence, deviations))


def _variances(evidence: Evidence, deviations: Deviations) -> Variances:
    assert evidence.calibrated is not None
    sampling, between = sampling_variance(evidence)
    gap, least = evidence.calibrated.covariance.gap(evidence.scores, deviations), 1 / evidence.trials.n
    ratio = 1 + np.divide(gap.total, sampling, out=np.zeros_like(sampling), where=sampling > 0)
    return Variances(sampling, sampling * np.maximum(ratio, least), ratio, ratio < least, gap.paired, between)
