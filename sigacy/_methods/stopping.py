"""When a simulated randomization test may stop before its last path.

The test rejects when at most c of its B paths are as extreme as the trial. Paths are exchangeable, so given their
total, the count among the first m is hypergeometric. A check rejects when a count so small would be very unlikely
even with a total of c + 1, and accepts when a count so large would be very unlikely even with a total of c.
"""

import functools
import math

import numpy as np
from scipy import special

from sigacy._kernels.inputs import SHEAF, Floats, Indices

ERROR = 1e-6  # bounds the chance that a decision differs from the full test's, whatever the data
MOST_CHECKS = 40  # one follows each sheaf of paths, unless there are more sheaves than this


def most_extreme(alpha: float, paths: int) -> int:
    """c, the largest count whose p-value is at most alpha; -1 if the test can never reject."""
    guess = math.floor(alpha * (paths + 1))
    return next(count for count in (guess, guess - 1, guess - 2) if (1 + count) / (paths + 1) <= alpha)


@functools.lru_cache(maxsize=64)
def stopping_rule(alpha: float, paths: int) -> Indices:
    """For each sheaf of paths, the largest count that rejects and the smallest that accepts."""
    most, sheaves = most_extreme(alpha, paths), -(-paths // SHEAF)
    rule = np.tile(np.array([-1, most + 1], np.int32), (sheaves, 1))
    if sheaves == 1 or most < 0:
        return rule
    checks = np.unique(np.geomspace(1, sheaves - 1, MOST_CHECKS).round().astype(int))
    for check in checks:
        error, seen = ERROR / len(checks), int(check) * SHEAF
        rule[check - 1, 0] = np.count_nonzero(np.cumsum(_hypergeometric(paths, most + 1, seen)) <= error) - 1
        rule[check - 1, 1] = np.count_nonzero(np.cumsum(_hypergeometric(paths, most, seen)[::-1]) > error)
    return rule


def _hypergeometric(paths: int, total: int, seen: int) -> Floats:
    """Probabilities of the counts from 0 to total. It spares every run the second that importing scipy.stats takes."""

    def log_choose(n: int, k: Floats | int) -> Floats:
        return np.asarray(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(np.maximum(n - k + 1, 0)))

    counts = np.arange(min(total, seen) + 1, dtype=float)
    return np.exp(log_choose(total, counts) + log_choose(paths - total, seen - counts) - log_choose(paths, seen))
