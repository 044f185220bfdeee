"""What every source of a table gives: the wanted columns, and what it says about them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from sigacy._cautions import Caution
from sigacy._tables.cells import Cell

SURVEYED_COLUMNS = 100  # the first ones, wanted or not, which are kept to check the rows by


@dataclass(frozen=True, eq=False)
class Extract:
    """The wanted columns as their source holds them."""

    source: str  # as a message names it
    header: Sequence[str]
    values: Mapping[str, Sequence[object]]
    rows: Sequence[object]  # what the user calls each row
    survey: pd.DataFrame  # the first columns of the header, by position
    empty_rows: Sequence[object] = ()  # not among rows, though each may be a participant whose values are missing
    footer: Sequence[object] = ()  # what the user calls the rows of notes under the table, which are not among rows
    from_file: bool = True
    categorical: frozenset[str] = frozenset()
    ordered: Mapping[str, Sequence[object]] = field(default_factory=dict)  # the categories, rising, of such columns
    point_is_decimal: bool = False  # whether the source vouches that 1.234 is no thousand
    encoding_is_guessed: bool = False
    value_labels: Mapping[str, Mapping[Cell, str]] = field(default_factory=dict)
    missing: Mapping[str, Collection[Cell]] = field(default_factory=dict)  # the codes that the file calls missing
    sentences: tuple[str, ...] = ()  # on how it was read
    cautions: tuple[Caution, ...] = ()  # on what the source may have changed

    def only(self, positions: Sequence[int]) -> "Extract":
        return replace(
            self,
            values={name: [values[i] for i in positions] for name, values in self.values.items()},
            rows=[self.rows[i] for i in positions],
            survey=self.survey.iloc[list(positions)],
        )

    def with_footer(self, count: int) -> "Extract":
        """Set apart the last rows, which look like notes, unless one holds a label that a row above has."""
        end = len(self.rows) - count
        repeats_a_label = any(
            value != "" and value in values[:end] for values in self.values.values() for value in values[end:]
        )
        if not count or not end or repeats_a_label:
            return self
        return replace(self.only(range(end)), footer=self.rows[end:])
