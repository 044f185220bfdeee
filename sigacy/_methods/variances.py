"""SIGA's variances of the statistic. With c = A - rho and the score r:

V_0   what the calibration gives, taking the arms to vary alike: the *pooled* variance
V_S   over trials: V_0 + (1 - 2 rho) sum of c r^2, which lets each arm have its own variance. At 1:1 it is V_0.
V_R   of T* over paths: V_0 + the gap
"""

from typing import NamedTuple

import numpy as np

from sigacy._covariance.base import Deviations, PooledVariance
from sigacy._kernels.inputs import Floats
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.floor import floor_of


class Variances(NamedTuple):
    """Before the null-variance floor. Noise can make V_0 + gap tiny or negative, so V_R has a *safeguard*: it is at
    least V_0 / n."""

    randomization: Floats  # V_R
    ratio: Floats  # (V_0 + gap) / V_0; 1 for a score of zeros
    ratio_to_sampling: Floats  # (V_0 + gap) / V_S
    safeguarded: Decisions
    paired: Floats  # the calibrated term of the gap
    between: Floats  # the calibrated term of V_0
    repetition: float  # see `Covariance`


def pooled_variance(evidence: Evidence) -> PooledVariance:
    assert evidence.calibrated is not None
    covariance = evidence.calibrated.covariance
    return evidence.once("pooled variance", lambda: covariance.pooled_variance(evidence.scores))


def sampling_factor(evidence: Evidence) -> Floats:
    """V_S / V_0. It is at least what it would be if only the larger arm varied."""
    rho = evidence.trials.treated_share
    if rho == 0.5:
        return np.ones((1, 1))

    def compute() -> Floats:
        scores, pooled = evidence.scores, pooled_variance(evidence).total
        excess = (1 - 2 * rho) * (scores.squares_on_treatment() - rho * scores.squares)
        factor = 1 + np.divide(excess, pooled, out=np.zeros_like(pooled), where=pooled > 0)
        return np.maximum(factor, min(rho, 1 - rho) / max(rho, 1 - rho))

    return evidence.once("sampling factor", compute)


def floored_sampling_factor(evidence: Evidence) -> Floats:
    """The same with the null-variance floor. V_null already allows for unequal arms, so the two do not multiply."""
    if evidence.trials.treated_share == 0.5:
        return floor_of(evidence).factor
    return np.maximum(sampling_factor(evidence), floor_of(evidence).ratio)


def variances(evidence: Evidence, *, from_data: bool = False) -> Variances:
    """The gap takes the strata's effects from the plan's model, unless it has none or ``from_data`` is set."""
    deviations = Deviations() if from_data else evidence.plan.deviations
    source = "data" if all(form is None for form in deviations) else "model"
    return evidence.once(f"variances by {source}", lambda: _variances(evidence, deviations))


def _variances(evidence: Evidence, deviations: Deviations) -> Variances:
    assert evidence.calibrated is not None
    covariance, (pooled, between) = evidence.calibrated.covariance, pooled_variance(evidence)
    gap, least = covariance.gap(evidence.scores, deviations), 1 / evidence.trials.n
    ratio = 1 + np.divide(gap.total, pooled, out=np.zeros_like(pooled), where=pooled > 0)
    randomization = pooled * np.maximum(ratio, least)
    to_sampling = ratio / sampling_factor(evidence)
    return Variances(randomization, ratio, to_sampling, ratio < least, gap.paired, between, covariance.repetition)
