"""The spellings of one date or time."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from sigacy._tables.cells import Cell
from sigacy._tables.numerals import is_number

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
