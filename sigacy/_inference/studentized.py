"""The studentized test, for unequal arms.

A re-run gives each arm a random part of all the scores, so T* takes the arms to vary alike. At an unequal ratio the
test then fails when they do not. So T is divided by its own standard deviation, on the trial and on every path:

    t = T / sqrt(Q)        Q = sum of c^2 e^2 = v e'e + (1 - 2 rho) sum of c e^2

Here c = A - rho and v = rho (1 - rho). e is the residual of the score on the main effects that the rule balances,
since those add almost nothing to the variance of T. At 1:1 Q is constant, and nothing changes.

With few events or a long tail, t* is skewed. A normal approximation must allow for that, by

    gamma = (1 - 2 rho) sum of e^3 / (sqrt(v) (e'e)^1.5)

which is both the skewness of T*, and the slope of Q* / (v e'e) against the standardized T*.
"""

from typing import NamedTuple

import numpy as np

from sigacy._inference.evidence import Evidence
from sigacy._inference.floor import floor_of
from sigacy._kernels.inputs import Floats
from sigacy._scores.fit import Fit


class Residuals(NamedTuple):
    """Of the residuals e, as [analysis, column, trial]."""

    pooled: Floats  # v e'e, the mean of Q over the paths
    factor: Floats  # the trial's own Q over that; 1 if there are no residuals
    skewness: Floats  # gamma
    free_share: Floats  # of the outcomes, that fitting e has left as degrees of freedom


def residual_fits(evidence: Evidence) -> list[Fit]:
    terms = evidence.plan.balanced
    assert terms is not None
    return evidence.once("residual fits", lambda: evidence.scores.residual_fits(terms))


def squared_residuals(evidence: Evidence) -> Floats:
    """e^2, as [analysis, column, trial, participant]."""

    def compute() -> Floats:
        scores, fits = evidence.scores, residual_fits(evidence)
        listed = {id(fit): values for fit, values in zip(scores.fits, evidence.score_values, strict=True)}
        squares = np.empty_like(evidence.score_values)
        for fit, out in zip(fits, squares, strict=True):
            if id(fit) not in listed:
                listed[id(fit)] = scores.values([fit])[0]
            np.square(listed[id(fit)], out=out)
        return squares

    return evidence.once("squared residuals", compute)


def residuals_of(evidence: Evidence) -> Residuals:
    def compute() -> Residuals:
        fits, rho, v = residual_fits(evidence), evidence.trials.treated_share, evidence.trials.arm_variance
        squares, on_treatment, cubes = evidence.scores.powers(fits)
        divisor = np.where(squares > 0, squares, np.inf)
        outcomes = np.maximum(evidence.scores.totals.sizes.sum(axis=0), 1)
        return Residuals(
            v * squares,
            1 + (1 - 2 * rho) * (on_treatment - rho * squares) / (v * divisor),
            (1 - 2 * rho) * cubes / (divisor * np.sqrt(v * divisor)),
            np.maximum(outcomes - np.array([fit.rank for fit in fits])[:, None], 1) / outcomes,
        )

    return evidence.once("spread", compute)


def normal_deviate(t: Floats, skewness: Floats) -> Floats:
    """The z at which a standard normal law has the tails that t* has at t. It rises with t.

    The first step solves t = x / sqrt(1 + gamma x) for x, the standardized T*. The second is Wilson and Hilferty's
    cube root, which takes the skewness out of x. Together they are t + gamma (2 t^2 + 1) / 6 to first order, the
    classical term for a studentized mean.
    """
    x = t * np.exp(np.arcsinh(skewness * t / 2))
    root = np.cbrt(1 + skewness * x / 2)
    return np.asarray(3 * x / (root**2 + root + 1) + skewness / 6)  # 6 (root - 1) / gamma, also at gamma = 0


def floor_shrinkage(evidence: Evidence, factor: Floats, t: Floats) -> Floats:
    """How the null-variance floor acts on a studentized test: by this factor on its deviate, which is at most 1.

    ``t`` is T over its standard deviation, whose square is ``factor`` times the pooled variance. The skewness of t*
    already allows for much of what the floor is for, so the two do not add up. The result is just no more extreme
    than that of the normal test with V_null, allowing for the skewness of T.
    """
    ratio = floor_of(evidence).ratio * floor_of(evidence).skewness_factor
    z = normal_deviate(t, residuals_of(evidence).skewness)
    by_null_variance = t * np.sqrt(factor / np.where(ratio > 0, ratio, 1))
    acts = (ratio > 0) & (t * z > 0) & (np.abs(by_null_variance) < np.abs(z))
    return np.divide(by_null_variance, z, out=np.ones_like(z), where=acts)


def standardized(statistic: Floats, variance: Floats) -> Floats:
    """0 where there is no variance."""
    return np.asarray(statistic / np.sqrt(np.where(variance > 0, variance, np.inf)))
