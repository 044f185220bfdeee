"""The usual tests, which ignore the allocation: least squares, or the log-rank test."""

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._inference.adjustment import Adjustment
from sigacy._inference.evidence import Evidence
from sigacy._inference.trials import Sample, Survival
from sigacy._kernels.inputs import Floats, Indices


def p_values(evidence: Evidence) -> Floats:
    survival = evidence.sample.responses.survival
    return _least_squares(evidence) if survival is None else evidence.normal_p_values(*_logrank(evidence, survival))


def statistic(evidence: Evidence) -> Floats:
    """T; for time to event, the stratified test's observed minus expected events."""
    survival = evidence.sample.responses.survival
    return evidence.scores.statistic if survival is None else _logrank(evidence, survival)[0]


def _least_squares(evidence: Evidence) -> Floats:
    """The t test that the treatment's coefficient is b. It is the regression of the score on the residual of A."""
    scores, arm_squares = evidence.scores, evidence.arm_scores().squares[:, :1]
    observed = evidence.sample.tally.counts[:, :2].sum(axis=(0, 1))
    freedom = (observed - scores.rank - 1)[:, None]
    testable = (arm_squares > 0) & (freedom > 0) & (scores.squares > 0)
    explained = scores.statistic / np.sqrt(np.where(arm_squares > 0, arm_squares, 1))
    sd = np.sqrt(np.maximum(scores.squares - explained**2, 0) / np.maximum(freedom, 1))
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has an infinite t
        t = np.where(testable, evidence.oriented(explained) / sd, -np.inf)
    if evidence.decide:
        distinct, position = np.unique(np.maximum(freedom, 1), return_inverse=True)
        critical = -special.stdtrit(distinct.astype(float), evidence.plan.tests.tail_alpha)
        return (t < critical[position.reshape(freedom.shape)]).astype(float)
    return np.minimum(evidence.tails * special.stdtr(np.maximum(freedom, 1.0), -t), 1.0)


def _logrank(evidence: Evidence, survival: Survival) -> tuple[Floats, Floats]:
    """Observed minus expected events on treatment, and its variance, stratified by each analysis's terms."""
    tally, adjustments = evidence.sample.tally, evidence.plan.adjustments
    excess, variance = np.empty((2, len(adjustments), len(survival.times), tally.counts.shape[-1]))
    for k, adjustment in enumerate(adjustments):
        blocks = _blocks(evidence.sample, adjustment)
        for effect, (times, events, order) in enumerate(zip(*survival, strict=True)):
            _kernels.active.logrank_sums(
                times, events, order, tally.cells.T, blocks.T, tally.n, excess[k, effect], variance[k, effect]
            )
    return excess, variance


def _blocks(sample: Sample, adjustment: Adjustment) -> Indices:
    """Numbers below n for the combinations of the terms' levels. Any covariates are the indicators of levels."""
    n = sample.tally.n
    blocks = np.zeros((n, sample.arms.shape[1]), np.int32)
    columns = [levels[sample.participants.strata[:n]] for levels in adjustment.levels()]
    columns += [(sample.tally.covariates[j, :n] > 0).astype(np.int32) for j in adjustment.covariates]
    spare, levels = np.empty((2, *blocks.shape), np.int32)
    for column in columns:
        _kernels.active.number_groups(column, levels, spare)
        pairs = blocks.astype(np.int64) * n + levels
        numbered = np.unique(pairs, return_inverse=True)[1].reshape(pairs.shape) if blocks.any() else pairs
        _kernels.active.number_groups(numbered.astype(np.int32), blocks, spare)
    return blocks
