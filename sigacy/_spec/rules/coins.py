"""Biased coins: the chance of each lot, given which lots tie for the least imbalance.

In each, ``best`` is [case, lot], ``shares`` is each lot's planned share, and the result is [case, lot].
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Floats

Best = NDArray[np.bool_]


def _pocock_simon(p: float, best: Best, shares: Floats) -> Floats:
    """One of the best lots, taken at random, gets p. All the others split the rest equally."""
    other, ties = (1 - p) / (len(shares) - 1), best.sum(axis=1, keepdims=True)
    return np.where(best, (p + (ties - 1) * other) / ties, other)


def _shared(p: float, best: Best, shares: Floats) -> Floats:
    """The best lots split p, and the others split the rest."""
    ties = best.sum(axis=1, keepdims=True)
    return np.where(best, p / ties, (1 - p) / (len(shares) - ties))


def _han(p: float, best: Best, shares: Floats) -> Floats:
    """Han, Enas and McEntegart (2009). The favoured arm is drawn among the best by the ratio, and any other arm k
    gets (1 - p) share_k / (1 - least share). So p is the chance of the smallest arm when it is favoured."""
    by_ratio = (1 - p) / (1 - shares.min())
    among_best = best * shares / (best * shares).sum(axis=1, keepdims=True)
    return np.asarray(by_ratio * shares + (1 - by_ratio) * among_best)


POCOCK_SIMON, HAN = "pocock-simon", "han"
COINS: dict[str, Callable[[float, Best, Floats], Floats]] = {POCOCK_SIMON: _pocock_simon, "shared": _shared, HAN: _han}
TIES = {
    POCOCK_SIMON: "one of the best is favoured at random, and all others are equally likely",
    "shared": "the best share that probability, and the others share the rest",
    HAN: "by Han's coin: that is the probability for the smallest arm, and the arms not favoured follow the ratio",
}


def chance_table(coin: str, p: float, shares: Floats) -> Floats:
    """[set of best lots, lot], where a set has bit k for lot k. When all tie, the lot is drawn by the shares."""
    count = len(shares)
    table = np.tile(shares, (2**count, 1))
    some_but_not_all = np.arange(1, 2**count - 1)
    table[some_but_not_all] = COINS[coin](p, (some_but_not_all[:, None] >> np.arange(count)) % 2 == 1, shares)
    return table
