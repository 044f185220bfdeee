"""One column of a table, and which of its cells are missing."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded, to_cell
from sigacy._tables.layout import Extract
from sigacy._tables.numerals import plain_number
from sigacy._tables.options import Options, way_out

# How R, SAS, Stata, Excel, Python and databases write a missing value.
USUAL_MISSING = frozenset(["na", ".", "n/a", "#n/a", "nan", "<na>", "null", "#null!"])
_SPREADSHEET_ERRORS = frozenset(["#div/0!", "#name?", "#num!", "#ref!", "#value!", "#spill!", "#calc!"])


class Column:
    """Each distinct cell is read once; ``cells`` lists them in order of first appearance."""

    def __init__(self, name: str, extract: Extract, options: Options) -> None:
        self.name = name
        self.options = options
        self.is_categorical = name in extract.categorical
        self.point_is_decimal = extract.point_is_decimal
        self._from_file = extract.from_file
        self._rows = extract.rows
        positions: dict[Cell, int] = {}
        self._positions: NDArray[np.intp] = np.array(
            [positions.setdefault(to_cell(value), len(positions)) for value in extract.values[name]]
        )
        self.cells = list(positions)
        self._missing = _declared_missing(self.cells, options.missing or ())

    def where(self, i: int) -> str:
        return f"column {shown(self.name)}, row {shown(self._rows[i])}"

    def first(self, cell: Cell) -> str:
        """Where a cell first occurs and what it holds, as the start of a message."""
        row = int(np.argmax(self._positions == self.cells.index(cell)))
        return f"{self.where(row)} " + (f"holds {shown(str(cell))}" if cell != "" else "is empty")

    def spread(self, values: Mapping[Cell, float]) -> NDArray[np.float64]:
        """The value of each row's cell, or NaN for a cell that has none."""
        return np.array([values.get(cell, np.nan) for cell in self.cells], dtype=np.float64)[self._positions]

    def present(self) -> list[Cell]:
        """The cells of a column of measurements, where NA can only be a missing value."""
        return [cell for cell in self.cells if cell not in self._missing and folded(cell) not in USUAL_MISSING]

    def require(self, present: Collection[Cell], needed: str) -> None:
        """Refuse the first row whose cell is not among those present."""
        for cell in self.cells:
            if cell not in present:
                raise ValueError(f"{self.first(cell)}: the value is missing, and every participant needs {needed}")

    def complete(self, needed: str) -> list[Cell]:
        """The cells of a column of labels, where none may be missing and NA may be North America."""
        self.require(set(self.cells) - self._missing, needed)
        if self._from_file and self.options.missing is None:
            for cell in self.cells:
                if folded(cell) in USUAL_MISSING:
                    raise ValueError(
                        f"{self.first(cell)}, which may be a label or a missing value; every participant needs "
                        f"{needed}, so fill it in, or keep it as a label with {way_out('missing', [])}"
                    )
        return self.cells

    def refuse_errors(self, cells: Sequence[Cell]) -> None:
        for cell in cells:
            if folded(cell) in _SPREADSHEET_ERRORS:
                raise ValueError(f"{self.first(cell)}, the error of a spreadsheet formula; mend the formula")


def _declared_missing(cells: Sequence[Cell], declared: Sequence[Cell]) -> set[Cell]:
    spellings = {"", *map(folded, declared)}
    # A code such as -99 is written -99.0 in a column of fractions.
    codes = {plain_number(cell) for cell in declared} - {None}
    return {cell for cell in cells if folded(cell) in spellings or (codes and plain_number(cell) in codes)}
