"""When a ratio, or a Wald test of a risk difference, rests on too few events for a one-sided normal test.

Under a null ratio b, a share h = rho b / (rho b + 1 - rho) of the events falls on treatment. Given E events, their
number there has the skewness g = (1 - 2 h) / sqrt(E h (1 - h)), so a normal test at the critical value z has a type I
error near alpha + phi(z) (z^2 - 1) |g| / 6 in the longer tail. In a two-sided test the tails' errors cancel.
"""

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Floats
from sigacy._methods.evidence import Evidence
from sigacy._trials.rates import TOLERATED_SIZE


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
