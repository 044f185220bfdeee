"""The columns of a table, read as what the caller needs them to be."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sigacy._tables.arms import read_declared_arms, read_two_arms
from sigacy._tables.column import Column
from sigacy._tables.events import plain_meanings, read_events
from sigacy._tables.extract import Extract
from sigacy._tables.levels import Level, labelled, read_levels, refuse_stray_punctuation
from sigacy._tables.missing_codes import refuse_code_as_level
from sigacy._tables.numbers import read_numbers
from sigacy._tables.numerals import is_number
from sigacy._tables.options import Options
from sigacy._tables.ordering import read_order
from sigacy._tables.units import is_clock, shared_unit

Kind = Literal["indicator", "numbers", "quantities", "labels", "mixed"]


class Table:
    """One row for each participant. Columns go by the names that were given to ``read_table``."""

    def __init__(self, kept: Extract, left_out: Extract, reasons: Sequence[str], options: Options) -> None:
        self.kept = kept
        self.left_out = left_out
        self.reasons = reasons  # a sentence on each for leaving rows out
        self._options = options
        self._columns = {name: Column(name, kept, options) for name in kept.values}

    def __len__(self) -> int:
        return len(self.kept.rows)

    def column(self, name: str) -> Column:
        return self._columns[name]

    def only(self, rows: Sequence[int]) -> "Table":
        return Table(self.kept.only(rows), self.left_out, self.reasons, self._options)

    def place(self, column: str, i: int) -> str:
        """Participant ``i``'s cell, by the row number in the file or the label in the DataFrame's index."""
        return self._columns[column].place(i)

    def labels(self, column: str) -> tuple[NDArray[np.int32], tuple[Level, ...]]:
        """Each participant's code, and the levels in order of first appearance."""
        source = self._columns[column]
        levels = read_levels(source, source.complete("a level"))
        refuse_stray_punctuation(source, levels)
        refuse_code_as_level(source)
        levels = labelled(source, levels)
        codes = {level: code for code, level in enumerate(dict.fromkeys(levels.values()))}
        return source.spread({cell: codes[level] for cell, level in levels.items()}).astype(np.int32), tuple(codes)

    def arms(self, column: str, control: object) -> tuple[NDArray[np.uint8], str, str]:
        """1 for treatment and 0 for control, then the labels of control and treatment."""
        codes, (control_label, treatment_label) = read_two_arms(self._columns[column], control)
        return codes, control_label, treatment_label

    def declared_arms(
        self, column: str, control: object, names: Sequence[str]
    ) -> tuple[NDArray[np.uint8], tuple[str, ...]]:
        """Each participant's place in ``names``, and the arms' labels. A name is a code or a value label."""
        return read_declared_arms(self._columns[column], control, names)

    def numbers(self, column: str) -> NDArray[np.float64]:
        """Finite numbers, and NaN where the value is missing."""
        source = self._columns[column]
        return source.spread(read_numbers(source, source.present()))

    def indicator(self, column: str, event_code: object = None) -> NDArray[np.float64]:
        """1 for the event, 0 for none, and NaN where the value is missing."""
        return read_events(self._columns[column], event_code).values

    def kind(self, column: str) -> Kind:
        """What the values present look like. "quantities" share a unit; "mixed" is mostly numbers, with some text."""
        source = self._columns[column]
        if source.is_categorical:
            return "labels"
        cells = source.present()
        if cells and plain_meanings(cells) is not None:
            return "indicator"
        if cells and set(cells) <= set(source.value_labels):
            return "labels"
        if shared_unit(cells) and not all(map(is_clock, cells)):
            return "quantities"
        numeric = source.spread({cell: is_number(cell) for cell in cells})
        numbers, texts = np.count_nonzero(numeric == 1), np.count_nonzero(numeric == 0)
        return "numbers" if not texts else "mixed" if numbers > texts else "labels"

    def order(self, column: str) -> NDArray[np.float64]:
        """Keys that sort the rows by a column of numbers, randomization numbers, or dates and times."""
        source = self._columns[column]
        return source.spread(read_order(source))
