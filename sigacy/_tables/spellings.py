"""The ways in which one number, date, time or duration can be written."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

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

ORDERS = ("day-first", "month-first")

# Not calendar.month_name, which changes with the locale.
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, len(name))}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_TIME = re.compile(
    r"""(?:^|(?<=[0-9])[t:]|,?[ ]) (?P<hour>[0-9]{1,2}) : (?P<minute>[0-5][0-9])
    (?: : (?P<second>[0-5][0-9](?:[.,][0-9]+)?) )?
    (?: [ ]? (?P<half>[ap]) \.?m\.? )?
    (?: [ ]? (?P<zone> z | utc | gmt
        | (?P<sign>[+-]) (?P<zone_hour>[0-9]{2}) (?: :? (?P<zone_minute>[0-9]{2}) )? ) )?$""",
    re.VERBOSE,
)
_ORDINAL = re.compile(r"(?<=[0-9])(?:st|nd|rd|th)\b")
_PART = re.compile(r"[0-9]{1,4}|[a-z]+|[^ ,./-]")
_EPOCH = datetime(1970, 1, 1)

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


class Stamp(NamedTuple):
    """A date or a time, taken apart as far as its own spelling allows."""

    parts: tuple[str, ...]  # of the date, as written; none for a time of day
    seconds: float  # since midnight, less the offset of its time zone
    zoned: bool

    @property
    def needs_order(self) -> bool:
        """Whether it takes a convention to tell the day from the month."""
        return len(self.parts) == 3 and len(self.parts[0]) < 4 and all(part.isdigit() for part in self.parts)

    def key(self, order: str) -> float | None:
        """Seconds since 1970, or None for no date. ``order`` is "day-first", "month-first" or "year-first"."""
        if not self.parts:
            return self.seconds
        try:
            year, month, day = self._year_month_day(order)
            if len(year) not in (2, 4):
                return None
            # As in POSIX, a year of two digits is from 1969 to 2068.
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            date = datetime(century + int(year), _MONTHS.get(month) or int(month), int(day))
        except ValueError:
            return None
        return (date - _EPOCH).total_seconds() + self.seconds

    def _year_month_day(self, order: str) -> tuple[str, str, str]:
        if len(self.parts) == 2:
            month, year = sorted(self.parts, key=lambda part: len(part) == 4 and part.isdigit())
            # Jan-24 may be a month or a day, and 3/24 too.
            return year if len(year) == 4 else "", month, "1"
        first, second, third = self.parts
        if first.isdigit() and (len(first) == 4 or order == "year-first"):
            return first, second, third
        if first in _MONTHS or (self.needs_order and order == "month-first"):
            return third, first, second
        return third, second, first


def date_of(cell: Cell) -> Stamp | None:
    """The date or time that a cell holds under some convention, if any."""
    stamp = None if is_number(cell) else _read_stamp(cell)
    return None if stamp is None or all(stamp.key(order) is None for order in ORDERS) else stamp


def _read_stamp(cell: Cell) -> Stamp | None:
    if isinstance(cell, datetime):
        since_midnight = timedelta(0, cell.second, cell.microsecond, minutes=cell.minute, hours=cell.hour)
        parts = (f"{cell.year:04}", str(cell.month), str(cell.day))
        return Stamp(parts, since_midnight.total_seconds(), cell.tzinfo is not None)
    text = _ORDINAL.sub("", _WEEKDAY.sub("", str(cell).casefold()))
    time = _TIME.search(text)
    date = tuple(_PART.findall(text[: time.start()] if time else text))
    if not time:
        return Stamp(date, 0.0, zoned=False) if date and isinstance(cell, str) else None
    hour = int(time["hour"])
    if hour > (12 if time["half"] else 24):
        return None
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "p")
    offset = (60 * int(time["zone_hour"] or 0) + int(time["zone_minute"] or 0)) * (-1 if time["sign"] == "-" else 1)
    minutes = 60 * hour + int(time["minute"]) - offset
    return Stamp(date, 60 * minutes + float((time["second"] or "0").replace(",", ".")), bool(time["zone"]))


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
