"""The spellings of one number, with a decimal point or a decimal comma."""

import math
import re

import numpy as np

from sigacy._tables.cells import Cell

TRUTH = {"false": 0, "true": 1}
OTHER_MARK = {".": ",", ",": "."}

_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'"})
_PATTERNS = {
    mark: re.compile(
        rf"""[+-]?
        (?: [0-9]+ (?:[{mark}][0-9]*)? | [{mark}][0-9]+
          | [1-9][0-9]{{0,2}} (?P<group>[{other}' ]) [0-9]{{3}} (?:(?P=group)[0-9]{{3}})* (?:[{mark}][0-9]+)? $ )
        (?:[eE][+-]?[0-9]+)?""",
        re.VERBOSE,
    )
    for mark, other in OTHER_MARK.items()
}


def read_number(cell: Cell, mark: str) -> float | None:
    """The finite number that a cell holds if ``mark`` is the decimal mark, or None."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    text = cell if cell.isascii() else cell.translate(_SIGNS)
    match = _PATTERNS[mark].fullmatch(text)
    if not match:
        return None
    value = float((text.replace(match["group"], "") if match["group"] else text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return any(read_number(cell, mark) is not None for mark in _PATTERNS)


def plain_number(cell: Cell) -> float | None:
    """The number that a cell holds whichever the decimal mark is, or None."""
    readings = {read_number(cell, mark) for mark in _PATTERNS} - {None}
    return readings.pop() if len(readings) == 1 else None


def is_boolean(cells: list[Cell]) -> bool:
    """Whether TRUE and FALSE among these cells stand for 1 and 0, and are not stray text among other values."""
    return all(str(cell).casefold() in TRUTH or plain_number(cell) in (0, 1) for cell in cells)


def in_single_precision(value: float) -> float:
    """What a column of float32 holds for a number: 0.1 becomes 0.10000000149."""
    with np.errstate(over="ignore"):
        return float(np.float32(value))
