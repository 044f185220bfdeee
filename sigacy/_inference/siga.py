"""SIGA-S and SIGA-R: the statistic against a normal law, or against a lattice with normal masses."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy import _kernels
from sigacy._inference.evidence import Evidence
from sigacy._inference.variances import variances
from sigacy._kernels.inputs import Floats


def siga_s(evidence: Evidence) -> Floats:
    return _p_values(evidence, variances(evidence).sampling)


def siga_r(evidence: Evidence) -> Floats:
    return _p_values(evidence, variances(evidence).randomization)


def _p_values(evidence: Evidence, variance: Floats) -> Floats:
    p_values = evidence.normal_p_values(evidence.scores.statistic, variance)
    if evidence.plan.lattice and evidence.sample.responses.binary and not evidence.shifts.all():
        for k, adjustment in enumerate(evidence.plan.adjustments):
            if adjustment.is_intercept:
                _use_lattice(evidence, evidence.scores.statistic[k], variance[k], p_values[k])
    return p_values


def _use_lattice(evidence: Evidence, statistic: Floats, variance: Floats, p_values: Floats) -> None:
    """Replace the p-values at b = 0. The calibration counts the treated among all n, so none may be missing."""
    assert evidence.calibration is not None
    tally, treated_count = evidence.sample.tally, evidence.calibration.treated_count
    events = np.repeat(tally.squares, len(evidence.plan.tests.shifts), axis=0)  # a square of 0 or 1 is itself
    sd = np.sqrt(variance)
    wanted = (evidence.shifts == 0)[:, None] & (variance > 0) & ~tally.counts[:, 2:].any(axis=(0, 1))
    if evidence.decide:
        wanted &= _may_differ_from_normal(evidence, statistic, sd, events, treated_count)
    for side in evidence.plan.tests.sides:
        cells = wanted & (evidence.sides == side)[:, None]
        tails = np.empty(np.count_nonzero(cells))
        _kernels.active.lattice_tails(statistic[cells], sd[cells], events[cells], side, treated_count, tails)
        p_values[cells] = tails


def _may_differ_from_normal(
    evidence: Evidence, statistic: Floats, sd: Floats, events: Floats, treated_count: Floats
) -> NDArray[np.bool_]:
    """The lattice tail starts within 1/2 of T, and it is normalized by a mass of at least 1 - 2 cut, where cut is the
    normal tail beyond the nearest end of any lattice. Far from the critical value it decides as the normal does."""
    n, alpha = evidence.sample.tally.n, evidence.plan.tests.tail_alpha
    possible = np.flatnonzero(treated_count)
    reach = min(possible[0], n - possible[-1]) * np.minimum(events, n - events) / n + 0.5
    slack = alpha / 100
    narrow = reach < -special.ndtri(slack / 4) * sd
    oriented = evidence.oriented(statistic)
    near = (oriented > -special.ndtri(alpha + slack) * sd - 0.5) & (oriented < -special.ndtri(alpha - slack) * sd + 0.5)
    return np.asarray(narrow | near)
