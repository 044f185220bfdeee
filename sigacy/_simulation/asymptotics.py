"""The variance gap's limit theory, and the textbook formula: answers that need no simulated outcome."""

import math

import numpy as np
from scipy import linalg, special

from sigacy._inference.adjustment import Adjustment
from sigacy._inference.evidence import Calibration
from sigacy._kernels.inputs import Floats
from sigacy._simulation.model import Model, solve
from sigacy._spec.hypotheses import BOTH, Tests


def limiting_variances(
    model: Model, shift: float, adjustment: Adjustment, calibration: Calibration
) -> tuple[float, float]:
    """v_S and the gap v_R - v_S, for a model whose one effect is at the boundary."""
    assert calibration.sigma_d is not None
    pi, kept = model.probability, model.observed_share
    means, variances = (moment[0] for moment in model.moments())
    columns = np.hstack([np.eye(levels.max() + 1)[levels] for levels in adjustment.levels()])
    centre, root = (means.sum(axis=1) - shift) / 2, np.sqrt(pi)
    m = centre - columns @ np.linalg.lstsq(columns * root[:, None], centre * root, rcond=None)[0]
    d = means[:, 1] - means[:, 0] - shift
    w = pi @ variances.mean(axis=1) - (model.baseline_variance if len(adjustment.covariates) else 0)
    # A missing outcome scores 0. That shrinks m and d, and what they lose becomes noise within strata.
    w = kept * w + kept * (1 - kept) * (pi @ (m**2 + d**2 / 4))
    m, d = kept * m, kept * d
    d[np.abs(d) < 1e-12 * np.abs(means).max()] = 0  # rounding error, where the effect is the same in every stratum
    return float(m @ calibration.sigma_d @ m + w + pi @ d**2 / 4) / 4, float(d @ calibration.psi @ d - pi @ d**2) / 16


def drift(model: Model, shifts: Floats) -> Floats:
    """The mean of T / n, as [effect, *shifts]."""
    means = model.moments()[0]
    return np.asarray(
        model.observed_share * np.subtract.outer((means[..., 1] - means[..., 0]) @ model.probability, shifts) / 4
    )


def normal_power(tests: Tests, mean: Floats, sd: Floats | float, critical_sd: Floats | float) -> Floats:
    """The chance of rejecting, where the last axis runs over the sides: the statistic is normal with this mean and
    sd, and the test takes its sd to be critical_sd."""
    critical = -special.ndtri(tests.tail_alpha) * critical_sd
    if tests.sides == (BOTH,):
        return np.asarray(special.ndtr((mean - critical) / sd) + special.ndtr((-mean - critical) / sd))[..., 0]
    misses = special.ndtr((critical - mean * tests.sides) / sd)
    return np.asarray(np.maximum(1 - misses.sum(axis=-1), 0))


def textbook_size(model: Model, effect: int, tests: Tests, target: float, *, explained: bool = False) -> int:
    """The usual normal formula for an effect and a boundary. It knows neither the allocation nor the factors, unless
    ``explained`` takes out all the variance that they and the covariates could."""
    distance = model.textbook_scale(model.effects)[effect] - model.textbook_scale(tests.limits[0])
    unit = distance / math.sqrt(max(model.textbook_variance(explained)[effect], 1e-300))
    nearest, z = float(np.abs(unit).min()), -special.ndtri(tests.tail_alpha)
    root = float(z + special.ndtri(target)) / nearest
    if len(tests.sides) == 2:
        enough = (z + special.ndtri((1 + target) / 2)) / nearest
        root = solve(lambda root: float(normal_power(tests, unit * root, 1, 1)) - target, root, enough)
    return max(math.ceil(min(root, 1e9) ** 2 - 1e-9), 2)


def spectrum(psi: Floats, pi: Floats) -> tuple[Floats, Floats]:
    """The rising eigenvalues of Psi against diag(pi) where pi'd = 0, and their directions as [mode, stratum]."""
    occurs = pi > 0
    root = np.sqrt(pi[occurs])
    basis = linalg.null_space(root[None]) / root[:, None]
    ratios, vectors = np.linalg.eigh(basis.T @ psi[np.ix_(occurs, occurs)] @ basis)
    directions = np.zeros((len(ratios), len(pi)))
    directions[:, occurs] = (basis @ vectors).T
    # With two equally likely strata both entries are largest. Rounding must not choose between them.
    largest = np.abs(directions / np.abs(directions).max(axis=1, keepdims=True)).round(9).argmax(axis=1)
    return ratios, np.clip(-directions / directions[np.arange(len(ratios)), largest, None], -1, 1)
