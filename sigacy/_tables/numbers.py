"""A column as numbers."""

from sigacy._tables.cells import Cell, folded
from sigacy._tables.column import Column
from sigacy._tables.numerals import OTHER_MARK, TRUTH, is_boolean, is_number, read_number
from sigacy._tables.options import way_out

_MARKS = {".": "point", ",": "comma"}


def read_numbers(column: Column, cells: list[Cell]) -> dict[Cell, float]:
    truths = {cell: TRUTH[folded(cell)] for cell in cells if folded(cell) in TRUTH} if is_boolean(cells) else {}
    cells = [cell for cell in cells if cell not in truths]
    for cell in cells:
        if not is_number(cell):
            raise ValueError(
                f"{column.first(cell)}, which is not a finite number; correct it, or if it means a missing value, "
                f"pass {way_out('missing', [str(cell)[:40]])}"
            )
    mark = column.options.decimal or _decimal_mark(column, cells)
    values: dict[Cell, float] = dict(truths)
    for cell in cells:
        value = read_number(cell, mark)
        if value is None:
            reason = way_out("decimal", mark) if column.options.decimal else "a cell above it"
            raise ValueError(
                f"{column.first(cell)}, but {reason} has a decimal {_MARKS[mark]}; use one decimal mark throughout"
            )
        values[cell] = value
    return values


def _decimal_mark(column: Column, cells: list[Cell]) -> str:
    """The mark that the column itself shows. Other columns are no guide: 1.2 may be a centre, and 1,2 a list."""
    readings = {cell: (read_number(cell, "."), read_number(cell, ",")) for cell in cells}
    telling = [cell for cell in cells if None in readings[cell]]
    if telling:
        mark: str | None = "," if readings[telling[0]][0] is None else "."
    else:
        mark = "." if column.point_is_decimal else None
    # Beside 12.5, a lone 1,234 may be a slip of the hand. It takes a 1,234.5 to show that thousands are marked.
    grouped = any(OTHER_MARK[mark] in str(cell) for cell in telling) if mark else False
    for cell, (with_point, with_comma) in readings.items():
        doubtful = None not in (with_point, with_comma) and with_point != with_comma
        if doubtful and not grouped and (mark is None or mark not in str(cell)):
            raise ValueError(
                f"{column.first(cell)}, which is {with_point:g} with a decimal point and {with_comma:g} with a "
                f"decimal comma; pass {way_out('decimal', '.')} or {way_out('decimal', ',')}"
            )
    return mark or "."
