"""Whether an observed trial's arms could have come from its stated rule."""

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Flags, Floats

RARE = 0.001  # how seldom a trial that did follow its rule is called implausible


def implausibility(probability: Floats, arms: Flags) -> str | None:
    """What speaks against a rule that gave each participant this probability of treatment, or None."""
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
