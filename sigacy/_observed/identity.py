"""Finds the columns that show several rows to be one participant's. Their names play no part.

Allocation is random, so rows that share a value of a baseline column share their arm only by chance. A column that
follows from the arm, such as a dose, shares the arm but not the factors' levels. An id shares both.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import rel_entr

from sigacy._tables.cells import tidy, to_cell
from sigacy._tables.dates import date_of

Codes = NDArray[np.int64]  # equal where the values are, and -1 for a blank

_FALSE_ALARMS = 1e-6  # at most, for each column or pair of columns
_LEAST_AGREEMENT = 0.9  # of one participant's rows, which allows for slips
_TRIED_ROWS = 400  # on which each pair of columns is tried first
_LEAST_SERIAL = 30  # values, before they can be seen to count up
_SERIAL = re.compile(r"(?P<prefix>[^.]*?)(?P<number>[0-9]{1,15})")


class Key(NamedTuple):
    positions: tuple[int, ...]  # of one column, or of two, as a centre and a number that starts again in each
    ids: Codes
    agreement: float

    @property
    def people(self) -> int:
        return len(self.ids) - _repeats(self.ids)


def joint(*parts: Codes) -> Codes:
    """Equal where all the parts are, and blank where any is."""
    ids = reduce(lambda one, other: pd.factorize(one * (other.max() + 2) + other)[0], parts)
    return np.where(np.min(parts, axis=0) < 0, -1, ids)


def find_keys(survey: pd.DataFrame, positions: Sequence[int], arms: Codes, stratum: Codes) -> list[Key]:
    """Those among the columns at these positions, the likeliest first."""
    codes = {i: column_codes(survey.iloc[:, i]) for i in positions}
    baseline = joint(arms, stratum)
    by_chance = _agreement(np.zeros_like(arms), arms)
    of_arm = {i: _agreement(own, arms) for i, own in codes.items()}
    keys = []
    for i, own in codes.items():
        key = Key((i,), own, _agreement(own, baseline) if of_arm[i] >= _LEAST_AGREEMENT else 0)
        # A few repeats are no evidence in themselves, but a serial number should have none.
        if _beats_chance(key, by_chance) or (key.agreement == 1 and is_serial(survey.iloc[:, i], repeats=0.1)):
            keys.append(key)
    for i, j in _likely_pairs({i: own for i, own in codes.items() if of_arm[i] < 1}, baseline):
        ids = joint(codes[i], codes[j])
        key = Key(tuple(sorted((i, j))), ids, _agreement(ids, baseline))
        if _beats_chance(key, max(by_chance, of_arm[i], of_arm[j])):
            keys.append(key)
    return sorted(keys, key=lambda key: (-key.agreement, key.people))


def is_serial(column: "pd.Series", repeats: float = 0) -> bool:
    """Whether the values count up, as P-101, P-102 and P-104 do, and at most this share of them are ``repeats``.

    Measurements that lay so close together would often tie.
    """
    distinct = column_codes(column).max() + 1
    if distinct < max(_LEAST_SERIAL, (1 - repeats) * len(column)):
        return False
    cells = list(map(to_cell, column.tolist()))
    if date_of(cells[0]):
        return False
    serials = {(found["prefix"], int(found["number"])) for cell in cells if (found := _SERIAL.fullmatch(str(cell)))}
    return bool(2 * sum((prefix, number + 1) in serials for prefix, number in serials) >= distinct)


def column_codes(column: "pd.Series") -> Codes:
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):  # The cells are lists or the like.
        return np.full(len(column), -1)
    blanks = [code for code, value in enumerate(values.tolist()) if isinstance(value, str) and not tidy(value)]
    return np.where(np.isin(codes, blanks), -1, codes)


def _repeats(ids: Codes) -> int:
    """The rows whose id an earlier row has."""
    given = ids[ids >= 0]
    return len(given) - len(pd.unique(given))


def _agreement(ids: Codes, shared: Codes) -> float:
    """The chance that a row which repeats an id has the same ``shared`` code as another row of that id."""
    ids, shared = ids[ids >= 0], shared[ids >= 0]
    if not (repeats := _repeats(ids)):
        return 0.0
    both = joint(ids, shared)
    alike = np.bincount(ids, np.bincount(both)[both] - 1)  # ordered pairs, by id
    return float((alike / np.maximum(np.bincount(ids), 1)).sum() / repeats)


def _beats_chance(key: Key, chance: float) -> bool:
    """By Chernoff's bound on a binomial tail. A key also needs more participants than each has rows."""
    repeats = _repeats(key.ids)
    rows = np.count_nonzero(key.ids >= 0)
    if key.agreement < max(_LEAST_AGREEMENT, chance) or (rows - repeats) ** 2 < rows:
        return False
    divergence = rel_entr(key.agreement, chance) + rel_entr(1 - key.agreement, 1 - chance)
    return bool(repeats * divergence > -math.log(_FALSE_ALARMS))


def _likely_pairs(codes: Mapping[int, Codes], baseline: Codes) -> Iterator[tuple[int, int]]:
    """Those that repeat, and mostly keep the baseline, on the rows of some values of the one with more values."""
    varying = sorted((i for i in codes if codes[i].max() > 0 and _repeats(codes[i])), key=lambda i: -codes[i].max())
    for place, i in enumerate(varying):
        rows = np.flatnonzero(codes[i] >= 0)
        rows = rows[np.argsort(codes[i][rows], kind="stable")[:_TRIED_ROWS]]
        for j in varying[place + 1 :]:
            ids = np.where(codes[j][rows] < 0, -1, codes[i][rows] * len(baseline) + codes[j][rows])
            repeats = _repeats(ids)
            if repeats and _repeats(ids * len(baseline) + baseline[rows]) >= _LEAST_AGREEMENT * repeats:
                yield i, j
