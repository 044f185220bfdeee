"""The columns of a table, read as what the caller needs them to be."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded, single_value
from sigacy._tables.column import USUAL_MISSING, Column
from sigacy._tables.layout import Extract
from sigacy._tables.levels import Level, find_level, read_levels
from sigacy._tables.numbers import read_numbers
from sigacy._tables.numerals import TRUTH, is_boolean, is_number, plain_number
from sigacy._tables.options import Options
from sigacy._tables.ordering import read_dates

_WORD_CODINGS = ({"n": 0, "y": 1}, {"no": 0, "yes": 1})


class Table:
    """One row for each participant. Columns go by the names that were given to ``read_table``."""

    def __init__(self, extract: Extract, options: Options) -> None:
        self._length = len(extract.rows)
        self._columns = {name: Column(name, extract, options) for name in extract.values}

    def __len__(self) -> int:
        return self._length

    def where(self, column: str, i: int) -> str:
        """Participant ``i``'s cell, by the row number in the file or the label in the DataFrame's index."""
        return self._columns[column].where(i)

    def labels(self, column: str) -> tuple[NDArray[np.int32], tuple[Level, ...]]:
        """Each participant's code, and the levels in order of first appearance."""
        source = self._columns[column]
        levels = read_levels(source, source.complete("a level"))
        _refuse_stray_punctuation(source, levels)
        codes = {level: code for code, level in enumerate(dict.fromkeys(levels.values()))}
        return source.spread({cell: codes[level] for cell, level in levels.items()}).astype(np.int32), tuple(codes)

    def arms(self, column: str, control: object) -> tuple[NDArray[np.uint8], str, str]:
        """1 for treatment and 0 for control, then the labels of control and treatment."""
        source = self._columns[column]
        levels = read_levels(source, source.complete("an arm"))
        names = _names(levels)
        chosen = find_level(levels, single_value("control", control))
        if chosen is None:
            raise ValueError(
                f"control {shown(control)} does not occur in column {shown(column)}, which holds {_listed(levels)}"
            )
        if len(names) == 1:
            raise ValueError(f"column {shown(column)} holds only one arm, {_listed(levels)}; there must be two")
        _refuse_third(source, levels, chosen, "arm")
        treated = source.spread({cell: level != chosen for cell, level in levels.items()})
        return treated.astype(np.uint8), names.pop(chosen), names.popitem()[1]

    def numbers(self, column: str) -> NDArray[np.float64]:
        """Finite numbers, and NaN where the value is missing."""
        source = self._columns[column]
        return source.spread(read_numbers(source, source.present()))

    def indicator(self, column: str, event_code: object = None) -> NDArray[np.float64]:
        """1 for the event, 0 for none, and NaN where the value is missing."""
        source = self._columns[column]
        cells = source.present()
        levels = read_levels(source, cells)
        if event_code is not None:
            event = _event_level(source, levels, event_code)
            return source.spread({cell: level == event for cell, level in levels.items()})
        _refuse_third(source, levels, None, "code")
        meanings = _meanings(cells)
        if meanings is None:
            raise ValueError(
                f"column {shown(column)} is coded {_listed(levels)}, which does not say what the event is; name its "
                "code with event_code, or use 0/1, Y/N, yes/no or TRUE/FALSE"
            )
        return source.spread(meanings)

    def kind(self, column: str) -> Literal["indicator", "numbers", "labels", "mixed"]:
        """What the values present look like; "mixed" is mostly numbers, with some text."""
        source = self._columns[column]
        if source.is_categorical:
            return "labels"
        cells = source.present()
        if cells and _meanings(cells) is not None:
            return "indicator"
        numeric = source.spread({cell: is_number(cell) for cell in cells})
        numbers, texts = np.count_nonzero(numeric == 1), np.count_nonzero(numeric == 0)
        return "numbers" if not texts else "mixed" if numbers > texts else "labels"

    def order(self, column: str) -> NDArray[np.float64]:
        """Keys that sort the rows by a column of numbers, or of dates and times."""
        source = self._columns[column]
        cells = source.present()
        source.require(set(cells), "a place in the order")
        mostly_numbers = source.spread({cell: is_number(cell) for cell in cells}).mean() > 0.5
        if mostly_numbers:
            for cell in cells:
                if not is_number(cell):
                    raise ValueError(f"{source.first(cell)}, but other rows hold numbers; the order needs one kind")
        return source.spread((read_numbers if mostly_numbers else read_dates)(source, cells))


def _names(levels: dict[Cell, Level]) -> dict[Level, str]:
    """Each level as the user knows it: TRUE is level 1, but is not called so."""
    names: dict[Level, str] = {}
    for cell, level in levels.items():
        names.setdefault(level, str(cell if folded(cell) in TRUTH else level))
    return names


def _listed(levels: dict[Cell, Level]) -> str:
    names = list(_names(levels).values())
    return ", ".join(map(shown, names[:6])) + (f", ... ({len(names):,} in all)" if len(names) > 6 else "")


def _meanings(cells: list[Cell]) -> dict[Cell, float] | None:
    """0 or 1 for each cell, if all are of one coding that explains itself."""
    if is_boolean(cells):
        return {cell: folded(cell) == "true" or plain_number(cell) == 1 for cell in cells}
    for coding in _WORD_CODINGS:
        if all(folded(cell) in coding for cell in cells):
            return {cell: coding[folded(cell)] for cell in cells}
    return None


def _event_level(column: Column, levels: dict[Cell, Level], event_code: object) -> Level | None:
    """The level that is the event, or None if nobody had it."""
    code = single_value("event_code", event_code)
    if code == "" or folded(code) in USUAL_MISSING:
        raise ValueError(f"event_code must not be a spelling of a missing value; got {shown(event_code)}")
    event = find_level(levels, code)
    _refuse_third(column, levels, event, "code")
    if event is None and levels:
        # With event_code "yes", a column of nothing but Y does not mean that there were no events.
        asked, held = _meanings([code]), _meanings(list(levels))
        if len(set(levels.values())) > 1 or (asked and held and asked[code] in held.values()):
            raise ValueError(
                f"event_code {shown(event_code)} does not occur in column {shown(column.name)}, which holds "
                f"{_listed(levels)}"
            )
    return event


def _refuse_stray_punctuation(column: Column, levels: dict[Cell, Level]) -> None:
    """A slip of the finger would otherwise make a new level, and change the allocation's replay unseen."""
    spellings = {folded(cell): cell for cell in levels}
    for spelling, cell in spellings.items():
        other = spellings.get(spelling.rstrip(".,;:").rstrip(), cell)
        if levels[other] != levels[cell]:
            raise ValueError(
                f"{column.first(cell)}, which differs from the level {shown(other)} only by punctuation at its end; "
                "correct it, or rename one if they really are two levels"
            )


def _refuse_third(column: Column, levels: dict[Cell, Level], named: Level | None, what: str) -> None:
    """Refuse more than two levels, at the rarest that the user did not name: it is the likeliest slip."""
    codes = {level: code for code, level in enumerate(dict.fromkeys(levels.values()))}
    if len(codes) <= 2:
        return
    rows = column.spread({cell: codes[level] for cell, level in levels.items()})
    counts = np.bincount(rows[~np.isnan(rows)].astype(np.intp))
    stray = min((level for level in reversed(codes) if level != named), key=lambda level: counts[codes[level]])
    cell = next(cell for cell, level in levels.items() if level == stray)
    raise ValueError(f"{column.first(cell)}, a third {what}; there must be two, but the column holds {_listed(levels)}")
