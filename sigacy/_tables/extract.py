"""What every source of a table gives: the wanted columns, and what it says about them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sigacy._tables.cells import Cell


@dataclass(frozen=True)
class Extract:
    """The wanted columns as their source holds them."""

    source: str  # as a message names it
    header: Sequence[str]
    values: Mapping[str, Sequence[object]]
    rows: Sequence[object]  # what the user calls each row
    likely_id: str | None  # a column, wanted or not, whose name says that it tells participants apart
    likely_ids: Sequence[object]  # its values, or blanks
    footer: Sequence[object] = ()  # what the user calls the rows of notes under the table, which are not among rows
    from_file: bool = True
    categorical: frozenset[str] = frozenset()
    point_is_decimal: bool = False  # whether the source vouches that 1.234 is no thousand
    encoding_is_guessed: bool = False
    value_labels: Mapping[str, Mapping[Cell, str]] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)  # the variable labels of SAS, Stata and SPSS
    missing: Mapping[str, Collection[Cell]] = field(default_factory=dict)  # the codes that the file calls missing
    sentences: tuple[str, ...] = ()  # on how it was read
    cautions: tuple[str, ...] = ()  # on what the source may have changed

    def only(self, positions: Sequence[int]) -> "Extract":
        return replace(
            self,
            values={name: [values[i] for i in positions] for name, values in self.values.items()},
            rows=[self.rows[i] for i in positions],
            likely_ids=[self.likely_ids[i] for i in positions],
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
