"""Whether each row is another participant, and the order in which they enrolled. No id is kept.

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

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._observed.columns import Columns
from sigacy._tables import Table
from sigacy._tables.cells import folded, tidy, to_cell
from sigacy._tables.levels import read_levels
from sigacy._tables.spellings import date_of
from sigacy._words import counted, listing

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


def refuse_repeated_ids(table: Table, names: Sequence[str]) -> None:
    parts = []
    for column in map(table.column, names):
        column.require(set(column.present()), "an id")
        levels = read_levels(column, column.cells)
        codes = {level: code for code, level in enumerate(dict.fromkeys(levels.values()))}
        parts.append(column.spread({cell: codes[level] for cell, level in levels.items()}).astype(np.int64))
    ids = joint(*parts)
    counts = np.bincount(ids)[ids]
    if counts.max() > 1:
        row = int(np.argmax(counts > 1))
        held = [shown(str(to_cell(table.kept.values[name][row]))) for name in names]
        others = "".join(f" with {value} in {shown(name)}" for name, value in zip(names[1:], held[1:], strict=True))
        raise ValueError(
            f"{table.place(names[0], row)} holds {held[0]}{others}, an id that stands in {counts[row]:,} rows; each "
            "participant needs one row, so pick it with where=, as in where={'visit': 'Week 12'}. If ids start again "
            "in each centre, list the centre's column in id too"
        )


def doubts_of_rows(table: Table, columns: Columns, arms: Codes, stratum: Codes) -> list[Caution]:
    """``arms`` and ``stratum`` are in the table's order. They are what the rows of one participant would share."""
    keys = [] if columns.id else find_keys(table.kept.survey, _free_columns(table, columns), arms, stratum)
    if keys:
        return [_repeated_participants(table, keys[0]), *_doubts_of_stored_where(table, columns)]
    return _doubts_of_left_out(table, columns) + _doubts_of_stored_where(table, columns)


def _free_columns(table: Table, columns: Columns) -> list[int]:
    """The places of those that may identify participants. The outcome may follow the arm for a better reason."""
    taken = {folded(name) for name in (columns.treatment, columns.outcome, columns.status, columns.exposure) if name}
    return [i for i in range(table.kept.survey.shape[1]) if folded(table.kept.header[i]) not in taken]


def _repeated_participants(table: Table, key: Key) -> Caution:
    names = [table.kept.header[i] or f"number {i + 1}" for i in key.positions]
    quoted, values = listing(map(shown, names)), counted(key.people, "value")
    found = f"column {quoted} has {values}" if len(names) == 1 else f"columns {quoted} together have {values}"
    lead = (
        f"{found} in {len(table):,} rows, and rows that share a value share their arm too, as those of one participant "
        "would, yet each row was counted as a participant"
    )
    return Caution(
        "repeated participants",
        f"{lead}; pick one row for each with where=, and name the column or columns that tell them apart with id=",
        lead,
        {"columns": names, "values": key.people, "rows": len(table)},
    )


def _doubts_of_left_out(table: Table, columns: Columns) -> list[Caution]:
    kept, left_out = table.kept, table.left_out
    arms = _codes([*kept.values[columns.treatment], *left_out.values[columns.treatment]])
    has_arm = np.isin(arms, arms[: len(table)])
    if not has_arm[len(table) :].any():
        return []
    if columns.id:
        parts = [_codes([*kept.values[name], *left_out.values[name]]) for name in columns.id_columns]
        ids = joint(*parts)[has_arm & (np.min(parts, axis=0) >= 0)]
    else:
        ids = _likely_ids(table, columns, arms, has_arm)
    lost = len(np.setdiff1d(ids[len(table) :], ids[: len(table)]))
    if not lost:
        return []
    participants = counted(lost, "participant")
    return [
        Caution(
            "randomized but left out",
            f"where leaves out {participants} with an arm, but the test re-runs the allocation and needs everyone who "
            "was randomized; keep a row for each, with the outcome blank",
            f"the analysis left out {participants} with an arm, though the test needs everyone who was randomized",
            {"participants": lost},
        )
    ]


def _likely_ids(table: Table, columns: Columns, arms: Codes, has_arm: NDArray[np.bool_]) -> Codes:
    """Of the rows with an arm, those kept first. There are none if the table does not show whose rows they are."""
    survey = pd.concat([table.kept.survey, table.left_out.survey], ignore_index=True)[has_arm]
    kept, free = len(table), _free_columns(table, columns)
    # A few rows left out cannot beat chance, but there is no doubt if one column finds them all among those kept.
    for i in free:
        ids = joint(column_codes(survey.iloc[:, i]), arms[has_arm])
        if ids.min() >= 0 and len(np.unique(ids[:kept])) == len(np.unique(ids)) == kept:
            return ids
    for key in find_keys(survey, free, arms[has_arm], np.zeros(len(survey), np.int64)):
        if len(np.unique(key.ids[:kept])) == kept:
            return key.ids[key.ids >= 0]
    # With no sign of several rows for anyone, each row is a participant. But the rows left out may be other visits.
    if len(survey) < 2 * kept or any(is_serial(survey.iloc[:, i]) for i in free):
        return np.arange(len(survey))
    return np.arange(0)


def _doubts_of_stored_where(table: Table, columns: Columns) -> list[Caution]:
    return [
        Caution(
            "ids in where",
            f"where picks each row by its own value of {shown(name)}, and the result stores those values; if they "
            "identify participants, mark the rows in a column of their own instead",
            f"the rows were picked one by one, by their values of {shown(name)}",
            {"column": name},
        )
        for name in columns.where or ()
        if len(table.column(name).cells) == len(table)
    ]


def _codes(values: Sequence[object]) -> Codes:
    """Equal where two cells read alike, and -1 for a blank."""
    return pd.factorize(np.array([folded(to_cell(value)) or None for value in values], object))[0]


def enrolment_order(table: Table, order: str | None) -> tuple[NDArray[np.intp], list[Caution]]:
    """The rows in order, and any caution."""
    if order is None:
        return np.arange(len(table)), []
    keys = table.order(order)
    counts = np.unique(keys, return_counts=True)[1]
    tied = int(counts[counts > 1].sum())
    caution = Caution(
        "ties in the order",
        f"{tied:,} participants share their value of {order!r} with another; they keep the table's order",
        f"{tied:,} participants tie with another in the order of enrolment, and were taken in the table's order",
        {"column": order, "participants": tied},
    )
    return np.argsort(keys, kind="stable"), [caution] if tied else []
