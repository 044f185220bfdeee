"""SIGA's variances of the statistic. With c = A - rho and the score r:

V_0   what the calibration gives, taking the arms to vary alike: the *pooled* variance
V_S   over trials: V_0 + (1 - 2 rho) sum of c r^2, which lets each arm have its own variance. At 1:1 it is V_0.
V_R   of T* over paths: V_0 + the gap

A studentized test takes the residual e in place of r in V_S. See `studentized`.
"""

from typing import NamedTuple

import numpy as np

from sigacy._covariance.base import Deviations, PooledVariance
from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.floor import floor_of
from sigacy._inference.studentized import residuals_of
from sigacy._kernels.inputs import Floats


class Variances(NamedTuple):
    """Before the null-variance floor. Noise can make V_0 + gap tiny or negative, so V_R has a *safeguard*: it is at
    least V_0 / n."""

    randomization: Floats  # V_R
    ratio: Floats  # (V_0 + gap) / V_0; 1 for a score of zeros
    ratio_to_sampling: Floats  # (V_0 + gap) / V_S; if studentized, the same ratio for t* and t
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
        pooled, excess = pooled_variance(evidence).total, _excess_of_unequal_arms(evidence)
        factor = 1 + np.divide(excess, pooled, out=np.zeros_like(pooled), where=pooled > 0)
        return np.maximum(factor, min(rho, 1 - rho) / max(rho, 1 - rho))

    return evidence.once("sampling factor", compute)


def _excess_of_unequal_arms(evidence: Evidence) -> Floats:
    """V_S - V_0."""
    scores, rho = evidence.scores, evidence.trials.treated_share
    if not evidence.is_studentized:
        return (1 - 2 * rho) * (scores.powers(scores.fits).squares_on_treatment - rho * scores.squares)
    # Fitting mixes the arms. A residual takes some of its variance from the others at its levels, so Q - v e'e shows
    # only the square of the free share of the arms' difference. In the same way, T feels only the square of the share
    # of c that the analysis's own terms leave.
    residuals, outcomes = residuals_of(evidence), np.maximum(scores.totals.sizes.sum(axis=0), 1)
    left = scores.of_arm().squares[:, :1] / (evidence.trials.arm_variance * outcomes)
    return np.asarray(residuals.pooled * (residuals.factor - 1) * (np.minimum(left, 1) / residuals.free_share) ** 2)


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
    if evidence.is_studentized:
        to_sampling *= residuals_of(evidence).factor
    return Variances(randomization, ratio, to_sampling, ratio < least, gap.paired, between, covariance.repetition)
