"""Sample sizes by the usual normal formulas, which need no simulation."""

import math

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Floats
from sigacy._outcomes.base import Textbook, solve
from sigacy._spec.hypotheses import Nulls

LARGEST_STORED = 2**31 - 1


def normal_power(nulls: Nulls, mean: Floats, sd: Floats | float, null_sd: Floats | float) -> Floats:
    """The chance of showing the hypothesis, where the last axis runs over the sides: the statistic is normal with
    this mean and sd, and the test takes its sd to be null_sd."""
    critical = -special.ndtri(nulls.tail_alpha) * null_sd
    if nulls.tails == 2:
        return np.asarray(special.ndtr((mean - critical) / sd) + special.ndtr((-mean - critical) / sd))[..., 0]
    misses = special.ndtr((critical - mean * nulls.sides) / sd)
    return np.asarray(np.maximum(1 - misses.sum(axis=-1), 0))


def textbook_size(formula: Textbook, nulls: Nulls, target: float, member_share: float = 1.0) -> int:
    """The total n at which a formula reaches the target power, for one boundary and one comparison."""

    def root_for(power: float) -> float:
        """sqrt(n) for that power at every side."""
        reach = special.ndtri(power) * formula.sd - special.ndtri(nulls.tail_alpha) * formula.null_sd
        return float(np.max(reach / np.maximum(np.abs(formula.distance), 1e-300)))

    root = root_for(target)
    if len(nulls.sides) == 2 and root**2 < LARGEST_STORED:

        def shortfall(root: float) -> float:
            return float(normal_power(nulls, formula.distance * root, formula.sd, formula.null_sd)) - target

        root = solve(shortfall, root, root_for((1 + target) / 2))
    return min(max(math.ceil(min(max(root, 0), 1e9) ** 2 / member_share - 1e-9), 2), LARGEST_STORED)
