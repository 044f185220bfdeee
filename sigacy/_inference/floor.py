"""Few events: the null-variance floor, and when a normal test has too few for its skewness.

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

Few events also make a normal test's statistic skewed. Under a null ratio b, a share h = rho b / (rho b + 1 - rho)
of the events falls on treatment. Given E events, their number there has the skewness
g = (1 - 2 h) / sqrt(E h (1 - h)), so a normal test at the critical value z has a type I
error near alpha + phi(z) (z^2 - 1) |g| / 6 in the longer tail. In a two-sided test the tails' errors cancel.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy._inference.evidence import Decisions, Evidence
from sigacy._kernels.inputs import Floats
from sigacy._spec.estimand import Estimand
from sigacy._trials.rates import TOLERATED_SIZE

# With fewer events than this, T* takes only a few values. Stretching them by sqrt(f) then cannot stand in for events
# that were not seen: one event on control and none on treatment would rule out any margin, however small.
FEW_EVENTS = 10


class Floor(NamedTuple):
    """As arrays that broadcast to [column, trial]."""

    factor: Floats  # f
    ratio: Floats  # V_null / V_seen, and 0 where the floor does not apply
    few_events: Decisions  # where the floor applies and the statistic rests on few events
    skewness_factor: Floats | float = 1.0  # see `NullModel`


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
    return Floor(factor, ratio, at_a_margin & (model.events < FEW_EVENTS), model.skewness_factor)


def floored_variance(evidence: Evidence) -> Floats:
    """f v r'r: the variance of T with the floor, if the allocation were simple randomization."""
    return floor_of(evidence).factor * evidence.trials.arm_variance * evidence.scores.squares


def events_against_skewness(evidence: Evidence) -> Floats:
    """The E from which that type I error is tolerable, as [column, 1]."""
    nulls, rho = evidence.plan.nulls, evidence.trials.treated_share
    if not nulls.estimand.is_ratio or nulls.tails == 2:
        return np.zeros((1, 1))
    odds = evidence.null_values[:, None] * rho / (1 - rho)  # h / (1 - h)
    z = special.ndtri(nulls.alpha)
    excess = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * (z**2 - 1) / 6  # for a skewness of 1
    return np.asarray((odds - 1) ** 2 / odds * (excess / ((TOLERATED_SIZE - 1) * nulls.alpha)) ** 2)


def events_against_skewed_wald(evidence: Evidence, events: Floats) -> Floats:
    """Likewise for a risk difference, as [column, trial], given the count of the rarer value as [effect, trial].

    At a risk p, the difference has the skewness g = (1 - 2 rho) (1 - 2 p) / sqrt(E (1 - p) rho (1 - rho)). Its Wald
    variance moves with it, which makes the excess phi(z) (2 z^2 + 1) |g| / 6.
    """
    nulls, rho = evidence.plan.nulls, evidence.trials.treated_share
    if not nulls.estimand.is_in_points or nulls.tails == 2:
        return np.zeros((1, 1))
    risk = evidence.by_column(events[None])[0] / np.maximum(evidence.scores.totals.sizes.sum(axis=0), 1)
    z = special.ndtri(nulls.alpha)
    excess = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * (2 * z**2 + 1) / 6
    squared = ((1 - 2 * rho) * (1 - 2 * risk)) ** 2 / ((1 - risk) * rho * (1 - rho))  # E g^2
    return np.asarray(squared * (excess / ((TOLERATED_SIZE - 1) * nulls.alpha)) ** 2)
