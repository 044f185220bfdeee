"""SIGA's sampling variance V_S and randomization variance V_R of the statistic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._inference.evidence import Calibration, Evidence
from sigacy._kernels.inputs import Floats


class Variances(NamedTuple):
    sampling: Floats
    randomization: Floats
    ratio: Floats  # before the floor; 1 for a score of zeros
    floored: NDArray[np.bool_]
    paired: Floats  # the term n d'Psi d / 16 of V_R, as [column, trial] or [column, 1]
    between: Floats  # the term u'Gamma u / 4


def variances(evidence: Evidence, *, from_data: bool = False) -> Variances:
    """V_R takes d from the plan's model, unless it has none or ``from_data`` is set."""
    model = None if from_data else evidence.plan.deviations
    return evidence.once(f"variances by {'data' if model is None else 'model'}", lambda: _variances(evidence, model))


def _variances(evidence: Evidence, model: Floats | None) -> Variances:
    calibration, tally, n = evidence.calibration, evidence.sample.tally, evidence.sample.tally.n
    assert calibration is not None
    sizes = tally.counts.sum(axis=1, dtype=np.int32).astype(float)
    sampling = evidence.once("sampling variance", lambda: _sampling_variance(evidence, calibration, sizes))
    if model is None:
        d = _data_deviations(evidence, sizes)
        paired, plain = n / 16 * _dot(d, calibration.psi @ d), _dot(d, sizes * d) / 16
    else:
        paired, plain = n / 16 * (model @ calibration.psi * model).sum(axis=1, keepdims=True), model**2 @ sizes / 16
    ratio = 1 + np.divide(paired - plain, sampling, out=np.zeros_like(sampling), where=sampling > 0)
    assert evidence.scores.between is not None
    floored = sampling * np.maximum(ratio, 1 / n)
    return Variances(sampling, floored, ratio, ratio < 1 / n, paired, evidence.scores.between / 4)


def _dot(left: Floats, right: Floats) -> Floats:
    """Over the next-to-last axis, the strata."""
    return np.einsum("...st,...st->...t", left, right)


def _sampling_variance(evidence: Evidence, calibration: Calibration, sizes: Floats) -> Floats:
    n, (_, squares, _, between, norms, u, _) = evidence.sample.tally.n, evidence.scores
    assert between is not None and norms is not None
    occupied = np.minimum(sizes, 1)
    trace = np.diagonal(calibration.gamma) @ occupied
    if u is not None:
        _reconstruct(calibration, sizes, u, between, trace)
    freedom = n - occupied.sum(axis=0)
    kappa = np.divide(np.maximum(n - trace, 0), freedom, out=np.zeros_like(freedom), where=freedom > 0)
    within = np.maximum(squares - norms, 0)
    variance: Floats = (between + kappa * within) / 4
    # Where the rule leaves T no room to vary, rounding error of either sign is all that remains.
    variance[variance < 1e-14 * squares] = 0
    return variance


def _reconstruct(calibration: Calibration, sizes: Floats, u: Floats, between: Floats, trace: Floats) -> None:
    """Put (I - P) Gamma (I - P) + Q Xi Q' for Gamma in u'Gamma u and in the trace, where R has full rank."""
    r = np.sqrt(sizes.T)[:, :, None] * calibration.margins.T
    gram = r.transpose(0, 2, 1) @ r
    spectrum = np.linalg.eigvalsh(gram)
    full = spectrum[:, 0] > 1e-11 * spectrum[:, -1]
    r, inverse = r[full], np.linalg.inv(gram[full])
    own = np.ascontiguousarray(u.reshape(-1, *sizes.shape).T[full])  # [trial, stratum, score]
    along = inverse @ (r.transpose(0, 2, 1) @ own)
    across = own - r @ along
    forms = _dot(across, calibration.gamma @ across) + _dot(along, calibration.xi @ along)
    between[..., full] = forms.T.reshape(*between.shape[:2], -1)
    trace[full] += (inverse * (calibration.xi - r.transpose(0, 2, 1) @ (calibration.gamma @ r))).sum(axis=(1, 2))


def _data_deviations(evidence: Evidence, sizes: Floats) -> Floats:
    """The difference of arm means minus b, as [column, stratum, trial], times the share with an outcome."""
    tally = evidence.sample.tally
    control, treated = tally.counts[:, 0], tally.counts[:, 1]
    difference = tally.sums[:, :, 1] / np.maximum(treated, 1) - tally.sums[:, :, 0] / np.maximum(control, 1)
    share = (np.minimum(control, treated) > 0) * (control + treated) / np.maximum(sizes, 1)
    return ((difference[:, None] - evidence.plan.tests.shifts[:, None, None]) * share).reshape(-1, *sizes.shape)
