"""The randomization test, and its correction for an average-effect null."""

import numpy as np

from sigacy import _kernels
from sigacy._inference.evidence import Evidence
from sigacy._inference.variances import variances
from sigacy._kernels.inputs import BLOCK, Floats, Indices


def no_stretch(evidence: Evidence) -> Floats:
    return np.ones_like(evidence.scores.statistic)


def corrected_stretch(evidence: Evidence) -> Floats:
    """lambda = sqrt(V_R / V_S), which puts T on the scale of T*."""
    return np.sqrt(np.maximum(variances(evidence, from_data=True).ratio, 1 / evidence.sample.tally.n))


def count_extreme(
    evidence: Evidence, scores: Floats, sides: Indices, stretch: Floats, paths: range, statistics: Floats | None = None
) -> Indices:
    """How many of these paths are as extreme as stretch * T, for scores[column, trial, participant]."""
    plan, participants = evidence.plan, evidence.sample.participants
    extreme = np.zeros(scores.shape[:2], np.int32)
    _kernels.active.rerandomize(
        plan.rule,
        plan.paths_key,
        evidence.first_trial,
        paths.start // BLOCK,
        len(paths),
        participants.strata,
        participants.groups,
        participants.group_count,
        evidence.sample.arms,
        scores,
        sides,
        stretch,
        plan.stopping if evidence.decide else None,
        evidence.cancel,
        extreme,
        statistics,
    )
    return extreme


def p_value(extreme: Floats | Indices | int, paths: int) -> Floats:
    """The observed allocation counts as one more path, so a p-value is never 0."""
    return np.asarray((1 + extreme) / (paths + 1), float)


def p_values(evidence: Evidence, stretch: Floats) -> Floats:
    """One set of paths serves every analysis and column of a trial."""
    scores = evidence.scores.values
    assert scores is not None
    analyses, columns, trials, n = scores.shape
    extreme = count_extreme(
        evidence,
        scores.reshape(-1, trials, n),
        np.tile(evidence.sides, analyses),
        stretch.reshape(-1, trials),
        range(evidence.plan.paths),
    )
    return p_value(extreme, evidence.plan.paths).reshape(analyses, columns, trials)
