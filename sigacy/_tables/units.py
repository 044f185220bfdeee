"""Numbers that are written with a unit, and durations."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from sigacy._tables.cells import Cell
from sigacy._tables.numerals import is_number

_TIME_UNITS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo mos mth mths month",
    "years": "y yr yrs year",
}
_PLURALS = {spelling: unit for unit, spellings in _TIME_UNITS.items() for spelling in [unit, *spellings.split()]}
# Not any letters: 12b is a ward or a stage, and 3rd a rank.
_MEASURE = r"(?:[kmcdnpµμu]?(?:g|l|m|mol|eq|iu|u|pa|gy)[23²³]?|lbs?|oz|in|ft|cells|copies|beats|min|ms|h|s|day)"
_UNIT = re.compile(rf"{_MEASURE}(?:/(?:1\.73 ?)?{_MEASURE})*|%|mm ?hg|bpm|kcal|points?|pts|°[cf]?|[$€£]", re.IGNORECASE)
_NUMBER_THEN_TEXT = re.compile(r"(?P<numeral>[-+\u2212]?[0-9.,' ]*[0-9]) ?(?P<unit>[^0-9 .,].*)")
_MONEY = re.compile(r"(?P<unit>[$€£]) ?(?P<numeral>.+)")
_DAYS_AND_CLOCK = re.compile(r"([0-9]{1,6}) days?,? ([0-9]{1,2}):([0-9]{2}):([0-9]{2}(?:\.[0-9]+)?)")  # from pandas
_CLOCK = re.compile(r"(?P<sign>-?)([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")
_ROUGHLY_A_QUANTITY = re.compile(r"[<>≤≥~] ?[0-9.,]+|[-+]?[0-9.,]+ [^0-9 -].*")


class Quantity(NamedTuple):
    numeral: Cell
    unit: str  # empty for a bare number


def read_quantity(cell: Cell) -> Quantity | None:
    if is_number(cell):
        return Quantity(cell, "")
    if clock := _DAYS_AND_CLOCK.fullmatch(cell) if isinstance(cell, str) else None:
        days, hours, minutes, seconds = map(float, clock.groups())
        cell = timedelta(days, hours=hours, minutes=minutes, seconds=seconds)
    elif clock := _CLOCK.fullmatch(cell) if isinstance(cell, str) else None:
        hours, minutes, seconds = map(float, clock.groups()[1:])
        cell = timedelta(hours=hours, minutes=minutes, seconds=seconds) * (-1 if clock["sign"] else 1)
    if isinstance(cell, timedelta):
        return Quantity(cell / timedelta(days=1), "days")
    match = _NUMBER_THEN_TEXT.fullmatch(str(cell)) or _MONEY.fullmatch(str(cell))
    if not match or not is_number(match["numeral"]):
        return None
    unit = match["unit"].lower()
    if unit in _PLURALS or _UNIT.fullmatch(unit):
        return Quantity(match["numeral"], _PLURALS.get(unit, unit))
    return None


def as_clock(elapsed: timedelta) -> str:
    """As a time of day is written, but with as many hours as it takes."""
    hours, rest = divmod(abs(elapsed), timedelta(hours=1))
    return f"{'-' if elapsed < timedelta(0) else ''}{hours:02}{str(rest).removeprefix('0')}"


def is_clock(cell: Cell) -> bool:
    """Such as 08:30:00, which is a duration where numbers are needed, and otherwise a label."""
    return isinstance(cell, str) and bool(_CLOCK.fullmatch(cell))


def shared_unit(cells: Sequence[Cell]) -> str:
    """The unit that every cell has, or else an empty text."""
    units = {quantity.unit if (quantity := read_quantity(cell)) else "" for cell in cells}
    return units.pop() if len(units) == 1 else ""


def resembles_quantity(cell: Cell) -> bool:
    """Whether a cell is a number with any unit or bound, known or not."""
    return not is_clock(cell) and bool(read_quantity(cell) or _ROUGHLY_A_QUANTITY.fullmatch(str(cell)))
