"""Whether an observed trial's arms could have come from its stated rule."""

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Flags, Floats, Indices, Rule

RARE = 0.001  # how seldom a trial that did follow its rule is called implausible


def _sums_before(levels: Indices, values: np.ndarray) -> np.ndarray:
    """For each participant, the sum of the values of earlier ones at the same level."""
    order = np.argsort(levels, kind="stable")
    running = np.cumsum(values[order]) - values[order]
    sums = np.empty_like(running)
    sums[order] = running - running[np.searchsorted(levels[order], levels[order])]
    return sums


def treatment_probabilities(rule: Rule, strata: Indices, arms: Flags) -> Floats:
    """The rule's probability of treatment for each participant, given the recorded arms of those before."""
    signs = 2 * arms.astype(np.int64) - 1
    if rule.block_size:
        arrived = _sums_before(strata, np.ones_like(signs))
        block = np.unique(strata * np.int64(len(arms)) + arrived // rule.block_size, return_inverse=True)[1]
        left = rule.block_size // 2 - _sums_before(block.astype(np.int32), arms.astype(np.int64))
        return np.asarray(np.clip(left / (rule.block_size - arrived % rule.block_size), 0, 1))
    vote = np.zeros_like(signs)
    for term, weight in enumerate(rule.weights.tolist()):
        imbalance = _sums_before(rule.terms.levels(term)[strata], signs)
        vote += weight * (imbalance if rule.variance else np.sign(imbalance))
    vote[: rule.burn_in] = 0
    p = rule.threshold / 2**53
    return np.array([p, 0.5, 1 - p])[np.sign(vote) + 1]


def implausibility(rule: Rule, strata: Indices, arms: Flags) -> str | None:
    """What speaks against the rule, or None."""
    probability = treatment_probabilities(rule, strata, arms)
    received = np.where(arms, probability, 1 - probability)
    if impossible := np.count_nonzero(received == 0):
        return f"{impossible:,} of {len(arms):,} participants are in an arm that the rule could not have given them"
    # A forced arm says nothing more. With no favourite anywhere, only the arms' sizes can speak.
    leaning = (probability != 0.5) & (received < 1)
    if leaning.any():
        trials, count = int(leaning.sum()), int((received[leaning] > 0.5).sum())
        expected, what = (
            float(np.maximum(received, 1 - received)[leaning].mean()),
            "for whom the rule favoured an arm got that arm",
        )
    else:
        trials, count = int((probability == 0.5).sum()), int(arms[probability == 0.5].sum())
        expected, what = 0.5, "allocated on a fair coin went to treatment"
    if min(special.bdtr(count, trials, expected), special.bdtr(trials - count, trials, 1 - expected)) >= RARE / 2:
        return None
    return f"{count:,} of {trials:,} participants {what} ({count / trials:.0%}), where {expected:.0%} are expected"
