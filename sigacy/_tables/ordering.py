"""A column of numbers, randomization numbers, dates or times as keys to sort by."""

import re
from datetime import datetime

import numpy as np

from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded
from sigacy._tables.column import Column
from sigacy._tables.numbers import read_numbers
from sigacy._tables.options import way_out
from sigacy._tables.spellings import ORDERS, Stamp, date_of, is_number, shared_unit

_SERIAL_NUMBER = re.compile(r"(?P<prefix>(?:.*[^0-9])?)(?P<number>[0-9]{1,15})")


def read_order(column: Column) -> dict[Cell, float]:
    cells = column.present()
    column.require(set(cells), "a place in the order")
    if column.spread({cell: is_number(cell) for cell in cells}).mean() > 0.5:
        for cell in cells:
            if not is_number(cell):
                raise ValueError(f"{column.first(cell)}, but other rows hold numbers; the order needs one kind")
        return read_numbers(column, cells)
    if shared_unit(cells):
        return read_numbers(column, cells)
    return _read_serial_numbers(column, cells) or _read_dates(column, cells)


def _read_serial_numbers(column: Column, cells: list[Cell]) -> dict[Cell, float] | None:
    """The numbers of R4 or RND-012, or None if the cells are not of that kind."""
    prefixes, keys = {}, {}
    for cell in cells:
        match = _SERIAL_NUMBER.fullmatch(folded(cell))
        if not match or date_of(cell) is not None:
            return None
        prefixes[cell], keys[cell] = match["prefix"].rstrip(" -_"), float(match["number"])
    if not any(letter.isalpha() or letter == "#" for letter in prefixes[cells[0]]):
        return None
    for cell in cells:
        if prefixes[cell] != prefixes[cells[0]]:
            raise ValueError(
                f"{column.first(cell)}, which begins otherwise than {shown(cells[0])}, so the numbers may run within "
                "each site or stratum; order needs one series for the whole trial, or dates and times"
            )
    return keys


def _read_dates(column: Column, cells: list[Cell]) -> dict[Cell, float]:
    stamps = _stamps(column, cells)
    _refuse_mixtures(column, stamps)
    if order := column.options.dates:
        keys = _keys(stamps, order)
        for cell in cells:
            if cell not in keys:
                raise ValueError(f"{column.first(cell)}, which is not a date under {way_out('dates', order)}")
        return keys
    day_first, month_first = (_keys(stamps, order) for order in ORDERS)
    possible = [keys for keys in (day_first, month_first) if len(keys) == len(cells)]
    if not possible:
        only_day = next(cell for cell in cells if cell not in month_first)
        only_month = next(cell for cell in cells if cell not in day_first)
        raise ValueError(
            f"{column.first(only_day)}, which is day-first, but {column.first(only_month)}, which is month-first; "
            "write all the dates one way"
        )
    if not _same_order(possible[0], possible[-1]):
        cell = next(cell for cell in cells if day_first[cell] != month_first[cell])
        raise ValueError(
            f"{column.first(cell)}, which may be day-first or month-first, and the order of the rows depends on which; "
            f"pass {way_out('dates', 'day-first')} or {way_out('dates', 'month-first')}"
        )
    _refuse_year_first(column, stamps, possible[0])
    return possible[0]


def _stamps(column: Column, cells: list[Cell]) -> dict[Cell, Stamp]:
    stamps = {}
    for cell in cells:
        stamp = date_of(cell)
        if stamp is None:
            raise ValueError(
                f"{column.first(cell)}, which is not a date; the order needs numbers in every row or dates in every "
                "row, such as 2024-03-31, 31/03/2024 or 31 Mar 2024"
            )
        stamps[cell] = stamp
    return stamps


def _keys(stamps: dict[Cell, Stamp], order: str) -> dict[Cell, float]:
    return {cell: key for cell, stamp in stamps.items() if (key := stamp.key(order)) is not None}


def _same_order(one: dict[Cell, float], other: dict[Cell, float]) -> bool:
    ranks = [np.unique(list(keys.values()), return_inverse=True)[1] for keys in (one, other)]
    return np.array_equal(ranks[0], ranks[1])


def _refuse_mixtures(column: Column, stamps: dict[Cell, Stamp]) -> None:
    for part, lacking in {
        "date": [cell for cell, stamp in stamps.items() if not stamp.parts],
        "time zone": [cell for cell, stamp in stamps.items() if not stamp.zoned],
    }.items():
        if 0 < len(lacking) < len(stamps):
            raise ValueError(f"{column.first(lacking[0])}, which has no {part} though other rows do; add it")
    # Excel, set to the other convention, swaps day and month where it can and leaves the rest as text.
    typed = [cell for cell in stamps if isinstance(cell, datetime)]
    text = [cell for cell, stamp in stamps.items() if stamp.needs_order]
    if text and typed and all(cell.day <= 12 for cell in typed):
        raise ValueError(
            f"{column.first(text[0])} as text while other rows hold real dates, whose day and month a spreadsheet "
            "may have swapped; check them, and store the whole column as dates or as text"
        )


def _refuse_year_first(column: Column, stamps: dict[Cell, Stamp], keys: dict[Cell, float]) -> None:
    """24/03/15 can nearly always be read year first, but is in doubt only if that makes recruitment shorter."""
    other = _keys(stamps, "year-first")
    if len(other) < len(keys) or _same_order(keys, other):
        return
    if np.ptp(list(other.values())) < np.ptp(list(keys.values())):
        cell = next(cell for cell in keys if keys[cell] != other[cell])
        raise ValueError(
            f"{column.first(cell)}, which may begin with the year; write years with four digits, or if the year is "
            f"last, pass {way_out('dates', 'day-first')} or {way_out('dates', 'month-first')}"
        )
