"""A column as numbers."""

from sigacy._tables.cells import Cell, folded
from sigacy._tables.column import Column
from sigacy._tables.dates import date_of
from sigacy._tables.numerals import OTHER_MARK, TRUTH, is_boolean, read_number
from sigacy._tables.options import way_out
from sigacy._tables.units import read_quantity

_MARKS = {".": "point", ",": "comma"}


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
