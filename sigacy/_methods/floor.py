"""The null-variance floor.

Every test of the score takes its variance from the residuals that were seen, as a Wald test does. With few events
that collapses: no events at all would prove any margin. So away from the value of no effect, the variance is
multiplied by

    f = max(1, V_null / V_seen)        V_seen = v * sum of (W - mean W)^2,  v = rho (1 - rho)

where V_null is the variance of T by the outcome's own model, if the null is true. Both ignore the factors. At no
effect f is 1, so the randomization test stays exact.

A ratio of two risks or odds weights one arm's events more, so V_seen is too large just where the test would reject.
There V_null rests on nothing but the null itself, and at equal arms takes V_seen's place: f = V_null / V_seen. At
unequal arms T* is skewed, and an f below 1 would make the randomization test reject too often. A studentized
test takes the floor in its own way: see `studentized.floor_shrinkage`.
"""

from typing import NamedTuple

import numpy as np

from sigacy._kernels.inputs import Floats
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._spec.estimand import Estimand

# With fewer events than this, T* takes only a few values. Stretching them by sqrt(f) then cannot stand in for events
# that were not seen: one event on control and none on treatment would rule out any margin, however small.
FEW_EVENTS = 10


class Floor(NamedTuple):
    """As arrays that broadcast to [column, trial]."""

    factor: Floats  # f
    ratio: Floats  # V_null / V_seen, and 0 where the floor does not apply
    few_events: Decisions  # where the floor applies and the statistic rests on few events


NO_FLOOR = Floor(np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1), bool))


def replaces_seen_variance(estimand: Estimand, treated_share: float) -> bool:
    """Whether f may be below 1."""
    return estimand.is_ratio and estimand.has_score_test and treated_share == 0.5


def has_floor(evidence: Evidence) -> bool:
    return evidence.plan.null_variance and evidence.plan.nulls.estimand.has_null_variance


def floor_of(evidence: Evidence) -> Floor:
    return evidence.once("floor", lambda: _floor(evidence))


def _floor(evidence: Evidence) -> Floor:
    estimand = evidence.plan.nulls.estimand
    at_a_margin = (evidence.null_values != estimand.no_effect)[:, None]
    if not has_floor(evidence) or not at_a_margin.any():
        return NO_FLOOR
    scores = evidence.scores
    model = scores.tallies.responses.null_model(scores.totals)
    if model is None:
        return NO_FLOOR
    seen = evidence.trials.arm_variance * scores.unadjusted_squares()
    # Where nothing was seen to vary, T is 0 and no test rejects.
    ratio = np.divide(model.variance, seen, out=np.zeros_like(seen), where=at_a_margin & (seen > 0))
    may_fall = replaces_seen_variance(estimand, evidence.trials.treated_share)
    factor = np.where(ratio > 0, ratio, 1) if may_fall else np.maximum(ratio, 1)
    return Floor(factor, ratio, at_a_margin & (model.events < FEW_EVENTS))


def floored_variance(evidence: Evidence) -> Floats:
    """f v r'r: the variance of T with the floor, if the allocation were simple randomization."""
    return floor_of(evidence).factor * evidence.trials.arm_variance * evidence.scores.squares
