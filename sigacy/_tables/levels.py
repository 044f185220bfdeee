"""A column as labels: which cells name the same level."""

import re
from collections import defaultdict

from sigacy._tables.cells import Cell, folded
from sigacy._tables.column import Column
from sigacy._tables.numerals import TRUTH, is_boolean, plain_number, read_number

Level = int | float | str

# Not 01, +1 or 1e3, which are codes; and no more digits than a float tells apart.
_NUMERAL = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:(?P<mark>[.,])[0-9]{1,17})?")


def read_levels(column: Column, cells: list[Cell]) -> dict[Cell, Level]:
    """The level of each cell. Text is spelt as at its first appearance."""
    column.refuse_errors(cells)
    truths = TRUTH if is_boolean(cells) else {}
    numbers = {cell: truths.get(folded(cell), _as_number(column, cell)) for cell in cells}
    spellings = defaultdict(set)
    for cell, number in numbers.items():
        if isinstance(number, float):
            spellings[number].add(str(cell).replace(",", "."))
    texts: dict[str, str] = {}
    return {
        # Where 1.1 and 1.10 both occur they are the first and the tenth of something.
        cell: texts.setdefault(folded(cell), str(cell)) if number is None or len(spellings[number]) > 1 else number
        for cell, number in numbers.items()
    }


def _as_number(column: Column, cell: Cell) -> int | float | None:
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    match = _NUMERAL.fullmatch(cell)
    if not match:
        return None
    mark = column.options.decimal or ("." if column.point_is_decimal and match["mark"] == "." else None)
    value = read_number(cell, mark) if mark else plain_number(cell)
    return int(value) if value is not None and value.is_integer() else value


def find_level(levels: dict[Cell, Level], label: Cell) -> Level | None:
    """The level that an argument names: by its spelling, or else as the one level with its value."""
    for cell, level in levels.items():
        if folded(cell) == folded(label):
            return level
    value = _value(label)
    matches = {level for cell, level in levels.items() if value is not None and value in (level, _value(cell))}
    return matches.pop() if len(matches) == 1 else None


def _value(cell: Cell) -> float | None:
    return TRUTH.get(folded(cell), plain_number(cell))
