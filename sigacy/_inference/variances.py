"""SIGA's sampling variance V_S and randomization variance V_R of the statistic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy import _kernels
from sigacy._inference.evidence import Calibration, Evidence
from sigacy._kernels.inputs import Floats


class Variances(NamedTuple):
    sampling: Floats
    randomization: Floats
    ratio: Floats  # before the floor; 1 for a score of zeros
    floored: NDArray[np.bool_]


def variances(evidence: Evidence, *, from_data: bool = False) -> Variances:
    """V_R takes d from the plan's model, unless it has none or ``from_data`` is set."""
    model = None if from_data else evidence.plan.deviations
    name = f"variances from the {'data' if model is None else 'model'}"
    if name not in evidence.shared:
        assert evidence.calibration is not None
        psi, n = evidence.calibration.psi, evidence.sample.tally.n
        sizes = evidence.sample.tally.counts.astype(float) @ np.ones(4)
        if "sampling variance" not in evidence.shared:
            evidence.shared["sampling variance"] = _sampling_variance(evidence, evidence.calibration, sizes)
        sampling = evidence.shared["sampling variance"]
        if model is None:
            d = _data_deviations(evidence, sizes)
            gap = n * _forms(d, psi)[0] - np.einsum("ts,tsc,tsc->tc", sizes, d, d)
        else:
            gap = n * _forms(model[None], psi)[0] - sizes @ model**2
        ratio = 1 + np.divide(gap / 16, sampling, out=np.zeros_like(sampling), where=sampling > 0)
        evidence.shared[name] = Variances(sampling, sampling * np.maximum(ratio, 1 / n), ratio, ratio < 1 / n)
    result: Variances = evidence.shared[name]
    return result


def _forms(vectors: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """u'Mu and u'u over the next-to-last axis."""
    *leading, strata, columns = vectors.shape
    forms, norms = np.empty((2, *leading, columns))
    stacked = np.ascontiguousarray(vectors).reshape(-1, strata, columns)
    _kernels.active.quadratic_forms(stacked, matrix, forms.reshape(-1, columns), norms.reshape(-1, columns))
    return forms, norms


def _sampling_variance(evidence: Evidence, calibration: Calibration, sizes: Floats) -> Floats:
    u, n = evidence.scores.projected, evidence.sample.tally.n
    assert u is not None
    between, norms = _forms(u, calibration.gamma)
    occupied = (sizes > 0).astype(float)
    trace = occupied @ np.diagonal(calibration.gamma)
    if evidence.plan.covariance == "reconstructed":
        _reconstruct(calibration, sizes, u, between, trace)
    freedom = n - occupied.sum(axis=1)
    kappa = np.divide(np.maximum(n - trace, 0), freedom, out=np.zeros_like(freedom), where=freedom > 0)
    within = np.maximum(evidence.scores.squares - norms, 0)
    variance: Floats = (between + kappa[:, None] * within) / 4
    # Where the rule leaves T no room to vary, rounding error of either sign is all that remains.
    variance[variance < 1e-14 * evidence.scores.squares] = 0
    return variance


def _reconstruct(calibration: Calibration, sizes: Floats, u: Floats, between: Floats, trace: Floats) -> None:
    """Put (I - P) Gamma (I - P) + Q Xi Q' for Gamma in u'Gamma u and in the trace, where R has full rank."""
    r = np.sqrt(sizes)[:, :, None] * calibration.margins.T
    gram = r.transpose(0, 2, 1) @ r
    spectrum = np.linalg.eigvalsh(gram)
    full = spectrum[:, 0] > 1e-11 * spectrum[:, -1]
    r, inverse = r[full], np.linalg.inv(gram[full])
    along = inverse @ (r.transpose(0, 2, 1) @ u[:, full])
    between[:, full] = _forms(u[:, full] - r @ along, calibration.gamma)[0] + _forms(along, calibration.xi)[0]
    trace[full] += (inverse * (calibration.xi - r.transpose(0, 2, 1) @ (calibration.gamma @ r))).sum(axis=(1, 2))


def _data_deviations(evidence: Evidence, sizes: Floats) -> Floats:
    """The difference of arm means minus b, as [trial, stratum, column], times the share with an outcome."""
    tally = evidence.sample.tally
    observed = tally.counts[..., :2]
    means = tally.sums / np.maximum(observed, 1)[:, None]
    differences = np.repeat((means[..., 1] - means[..., 0]).transpose(0, 2, 1), len(evidence.plan.tests.shifts), axis=2)
    control, treated = observed[..., 0], observed[..., 1]
    share = (np.minimum(control, treated) > 0) * (control + treated) / np.maximum(sizes, 1)
    deviations: Floats = (differences - evidence.shifts) * share[..., None]
    return deviations
