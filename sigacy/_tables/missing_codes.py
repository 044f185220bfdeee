"""Values such as -99 or "unknown", which may stand for a missing value though nobody has said so."""

import re
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from sigacy._tables.cells import Cell, folded
from sigacy._tables.column import Column
from sigacy._tables.numerals import plain_number
from sigacy._tables.options import way_out

_LONG_CODES = frozenset(
    [int(digit * length) for digit in "789" for length in range(2, 10)]
    + [10**length - short for length in range(2, 6) for short in (2, 3)]  # 98, 97, 998, ...
    + [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
)
_CODES = _LONG_CODES | {-code for code in _LONG_CODES} | {7, 8, 9, -1, -7, -8, -9}
_NINES = frozenset(10**length - 1 for length in range(1, 10))
_TWO_CODES = ({0, 1}, {1, 2})
_ENOUGH_TO_JUDGE = 10  # other values, before their range says what is far
_NO_ANSWER = re.compile(
    r"\?+|-+|u|unk|nk|nd|ne|missing.*|unknown|refused|no (?:data|answer)|(?:do not|don't) know"
    r"|not (?:known|done|assessed|available|applicable|recorded|evaluable|reported)"
)
_LOST = re.compile(r"lost(?: to follow.?up)?|ltfu|withdrawn|withdrew.*")


class Suspect(NamedTuple):
    cell: Cell
    # Beside a column of two codes; far from the other values, or so labelled; or only repeated and somewhat apart.
    reason: Literal["third code", "far", "apart"]


def find_suspect(column: Column, numbers: Mapping[Cell, float]) -> Suspect | None:
    """The number that is likeliest to be a missing code, if any is."""
    if column.is_as_written:
        return None
    for cell in numbers:
        if means_no_answer(column.value_labels.get(cell, ""), lost=True):
            return Suspect(cell, "far")
    suspects = list(_outlying_codes(column, numbers))
    return min(suspects, key=lambda suspect: suspect.reason == "apart", default=None)


def _outlying_codes(column: Column, numbers: Mapping[Cell, float]) -> Iterator[Suspect]:
    ordinary = {value for value in numbers.values() if value not in _CODES}
    if not ordinary:
        return
    low, high = min(ordinary), max(ordinary)
    others = sum(column.counts[cell] for cell, value in numbers.items() if low <= value <= high)
    distinct = set(numbers.values())
    for cell, value in numbers.items():
        if low <= value <= high:
            continue
        is_long = abs(value) in _LONG_CODES
        # To the nearest value on the way to the others, so that the 9 of a scale that has a 7 and an 8 is not apart.
        inner = [other for other in distinct if (other < value if value > high else other > value)]
        gap = min(abs(value - other) for other in inner)
        if ordinary in _TWO_CODES or (ordinary in ({0}, {1}) and abs(value) >= 9):
            yield Suspect(cell, "third code")
        elif others < _ENOUGH_TO_JUDGE:
            continue
        elif (gap > high - low and (is_long or value < 0 <= low)) or (is_long and value < 0 <= low):
            yield Suspect(cell, "far")
        elif gap > max(1, (high - low) / 3) and (column.counts[cell] > 1 or value < 0 <= low or gap > high - low):
            yield Suspect(cell, "apart")


def refuse_code_as_level(column: Column) -> None:
    """Site 99 is a site like any other. A 9 beside 0 and 1, or a -99 among levels that count up, is in doubt."""
    if column.declared_missing == ():
        return
    numbers = numbers_among([cell for cell in column.cells if cell not in column.value_labels])
    nines = {cell: value for cell, value in numbers.items() if abs(value) in _NINES}
    others = {value for value in numbers.values() if abs(value) not in _NINES}
    for cell, value in nines.items():
        if others == {0, 1} or value < 0 <= min(others, default=0):
            raise ValueError(
                f"{column.first(cell)}, which may be a level or a code for a missing value; every participant needs a "
                f"level, so fill it in, or keep it as a level with {if_as_written(column)}"
            )


def means_no_answer(text: object, *, lost: bool) -> bool:
    """``lost`` counts loss to follow-up, which leaves an outcome unknown but only censors a time."""
    return bool(_NO_ANSWER.fullmatch(folded(text)) or (lost and _LOST.fullmatch(folded(text))))


def numbers_among(cells: list[Cell]) -> dict[Cell, float]:
    return {cell: value for cell in cells if (value := plain_number(cell)) is not None}


def if_missing(column: Column, cell: Cell) -> str:
    """The option that calls a cell missing."""
    value = plain_number(cell)
    code = str(cell) if value is None else int(value) if value.is_integer() else value
    declared = [str(each) for each in column.declared_missing or ()]
    return way_out("missing", {column.name: [*declared, code]})


def if_as_written(column: Column) -> str:
    """The option that says that a column has no missing code."""
    return way_out("missing", {column.name: []})
