"""A column as numbers, and the values such as -99 that may stand for a missing one though nobody said so."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded
from sigacy._tables.column import Column
from sigacy._tables.options import way_out
from sigacy._tables.spellings import (
    OTHER_MARK,
    TRUTH,
    date_of,
    in_single_precision,
    is_boolean,
    plain_number,
    read_number,
    read_quantity,
)
from sigacy._words import listing

_MARKS = {".": "point", ",": "comma"}

_LONG_CODES = frozenset(
    [int(digit * length) for digit in "789" for length in range(2, 10)]
    + [10**length - short for length in range(2, 6) for short in (2, 3)]  # 98, 97, 998, ...
    + [held(code) for code in (99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99) for held in (float, in_single_precision)]
)
_CODES = _LONG_CODES | {-code for code in _LONG_CODES} | {7, 8, 9, -1, -7, -8, -9}
_NINES = frozenset(10**length - 1 for length in range(1, 10))
_TWO_CODES = ({0, 1}, {1, 2})
_ENOUGH_TO_JUDGE = 10  # other values, before their range says what is far


def read_numbers(column: Column, cells: list[Cell]) -> dict[Cell, float]:
    """The number in each cell. A unit that all of them share is set aside."""
    truths = {cell: TRUTH[folded(cell)] for cell in cells if folded(cell) in TRUTH} if is_boolean(cells) else {}
    numerals = _numerals(column, [cell for cell in cells if cell not in truths])
    mark = column.options.decimal or _decimal_mark(column, numerals)
    values: dict[Cell, float] = dict(truths)
    for cell, numeral in numerals.items():
        value = read_number(numeral, mark)
        if value is None:
            reason = way_out("decimal", mark) if column.options.decimal else "a cell above it"
            raise ValueError(
                f"{column.first(cell)}, but {reason} has a decimal {_MARKS[mark]}; use one decimal mark throughout"
            )
        values[cell] = value
    return values


def _numerals(column: Column, cells: list[Cell]) -> dict[Cell, Cell]:
    quantities = {cell: read_quantity(cell) for cell in cells}
    numerals = {}
    for cell, quantity in quantities.items():
        if quantity is None and date_of(cell):
            raise ValueError(
                f"{column.first(cell)}, a date or a time of day, which is not a finite number; give the time that "
                "passed, as a number or as hours:minutes:seconds"
            )
        if quantity is None:
            raise ValueError(
                f"{column.first(cell)}, which is not a finite number; correct it, or if it means a missing value, "
                f"pass {way_out('missing', [str(cell)[:40]])}"
            )
        numerals[cell] = quantity.numeral
    in_each_unit = {quantity.unit: cell for cell, quantity in reversed(quantities.items()) if quantity}
    if len(in_each_unit) > 1:
        one, other = sorted(in_each_unit.values(), key=cells.index)[:2]
        raise ValueError(
            f"{column.first(other)}, but {column.first(one)}; write all the numbers in one unit, or all without"
        )
    return numerals


def _decimal_mark(column: Column, numerals: dict[Cell, Cell]) -> str:
    """The mark that the column itself shows. Other columns are no guide: 1.2 may be a centre, and 1,2 a list."""
    readings = {cell: (read_number(numeral, "."), read_number(numeral, ",")) for cell, numeral in numerals.items()}
    telling = [cell for cell in numerals if None in readings[cell]]
    if telling:
        mark: str | None = "," if readings[telling[0]][0] is None else "."
    else:
        mark = "." if column.point_is_decimal else None
    # Beside 12.5, a lone 1,234 may be a slip of the hand. It takes a 1,234.5 to show that thousands are marked.
    grouped = any(OTHER_MARK[mark] in str(numerals[cell]) for cell in telling) if mark else False
    for cell, (with_point, with_comma) in readings.items():
        doubtful = None not in (with_point, with_comma) and with_point != with_comma
        if doubtful and not grouped and (mark is None or mark not in str(numerals[cell])):
            raise ValueError(
                f"{column.first(cell)}, which is {with_point:g} with a decimal point and {with_comma:g} with a "
                f"decimal comma; pass {way_out('decimal', '.')} or {way_out('decimal', ',')}"
            )
    return mark or "."


class Suspect(NamedTuple):
    cell: Cell
    # Beside a column of two codes; far from the other values; or only repeated and somewhat apart.
    reason: Literal["third code", "far", "apart"]


def find_suspect(column: Column, numbers: Mapping[Cell, float]) -> Suspect | None:
    """The number that is likeliest to be a missing code, if any is."""
    if column.is_as_written:
        return None
    suspects = list(_outlying_codes(column, numbers))
    return min(suspects, key=lambda suspect: suspect.reason == "apart", default=None)


def _outlying_codes(column: Column, numbers: Mapping[Cell, float]) -> Iterator[Suspect]:
    ordinary = {value for value in numbers.values() if value not in _CODES}
    if not ordinary:
        return
    low, high = min(ordinary), max(ordinary)
    others = sum(column.counts[cell] for cell, value in numbers.items() if low <= value <= high)
    distinct = set(numbers.values())
    # A gap is no sign where the other values have such gaps too, as visits at 3, 6 and 9 or at 2, 4 and 8 months do.
    step = np.diff(sorted(value for value in distinct if low <= value <= high)).max(initial=0)
    usual_gap = max(1, (high - low) / 3, 2 * step if step > 1 else 0)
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
        elif gap > usual_gap and (column.counts[cell] > 1 or value < 0 <= low or gap > high - low):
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


def code_or_value(column: Column, cell: Cell, noun: str) -> str:
    """What to ask about a suspect. ``noun`` is what it would otherwise be, as "a count"."""
    return (
        f"which looks like a code for a missing value; if it is, pass {if_missing(column, cell)}, and if it is {noun}, "
        f"{if_as_written(column)}"
    )


def doubt_of_code(column: Column, cell: Cell, noun: str, values: str) -> Caution:
    """``values`` leads up to the column's name, as "the counts in"."""
    lead = f"{values} column {shown(column.name)} include {cell}"
    return Caution(
        "possible missing code",
        f"{lead}, {code_or_value(column, cell, noun)}",
        f"{lead}, which may be a code for a missing value",
        {"column": column.name, "code": str(cell)},
    )


def doubts_of_labelled_numbers(column: Column, numbers: Mapping[Cell, float]) -> list[Caution]:
    """A number needs a label only if it does not mean itself, or if it anchors a scale that is otherwise bare."""
    labelled = sorted((cell for cell in numbers if cell in column.value_labels), key=numbers.__getitem__)
    if bare := [value for cell, value in numbers.items() if cell not in column.value_labels]:
        anchors = numbers_among(list(column.value_labels)).values()
        below, above = [each for each in anchors if each < min(bare)], [each for each in anchors if each > max(bare)]
        if below and above:
            labelled = [cell for cell in labelled if not max(below) <= numbers[cell] <= min(above)]
    if not labelled or column.has_own_missing_codes:
        return []
    codes = [f"{cell} = {column.value_labels[cell]}" for cell in labelled]
    lead = f"column {shown(column.name)} was read as numbers, and so were its labels {listing(map(shown, codes))}"
    return [
        Caution(
            "labelled numbers",
            f"{lead}; name any code for a missing value, as in {if_missing(column, labelled[-1])}, or if there is "
            f"none, pass {if_as_written(column)}",
            f"{lead}, though a labelled code may stand for a missing value",
            {"column": column.name, "codes": codes},
        )
    ]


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
