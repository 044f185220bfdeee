"""One column of a table, and which of its cells are missing."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._tables.cells import Cell, Extract, folded, to_cell
from sigacy._tables.delimited import looks_garbled
from sigacy._tables.frames import is_inside_r
from sigacy._tables.options import Options, way_out
from sigacy._tables.spellings import in_single_precision, plain_number

# How R, SAS, Stata, Excel, Python and databases write a missing value.
USUAL_MISSING = frozenset(["na", ".", "n/a", "#n/a", "nan", "<na>", "null", "#null!"])
_SPREADSHEET_ERROR = re.compile(r"#[^\W\d]+(?:/0)?[!?]")  # such as #REF! or #DIV/0!, in any language
_NO_BESIDE = {"y": "N", "yes": "no", "true": "FALSE", "x": "N"}
_NOT_RANDOMIZED = "If the row is a screen failure, a total or a note, keep only the others with where={column: values}"


class Column:
    """Each distinct cell is read once; ``cells`` lists them in order of first appearance."""

    def __init__(self, name: str, extract: Extract, options: Options) -> None:
        self.name = name
        self.options = options
        self.is_categorical = name in extract.categorical
        self.point_is_decimal = extract.point_is_decimal
        self.value_labels = extract.value_labels.get(name, {})
        self.ordered_categories = [to_cell(category) for category in extract.ordered.get(name, ())]
        self.declared_missing = options.missing_in(name)
        self._from_file = extract.from_file
        self._rows = extract.rows
        cells = [to_cell(value) for value in extract.values[name]]
        # Of the cells that held a line break or a tab.
        self.first_lines = {
            cell: to_cell(re.split(r"[\t\r\n]", value.strip())[0])
            for cell, value in zip(cells, extract.values[name], strict=True)
            if isinstance(value, str) and not value.isprintable()
        }
        self.was_blank: NDArray[np.bool_] = np.array([cell == "" for cell in cells])
        if (filling := options.blank_in(name)) is not None:
            cells = [filling if cell == "" else cell for cell in cells]
        self.counts = Counter(cells)
        self.cells = list(self.counts)
        positions = {cell: position for position, cell in enumerate(self.cells)}
        self._positions: NDArray[np.intp] = np.array([positions[cell] for cell in cells])
        self.said_missing = _matching(self.cells, self.declared_missing or ()) | set(extract.missing.get(name, ()))
        self._missing = self.said_missing | {""}
        if extract.encoding_is_guessed:
            self._refuse_garbled()

    @property
    def is_as_written(self) -> bool:
        """Whether the user has said, by an empty list for this very column, that no code means a missing value."""
        return isinstance(self.options.missing, dict) and self.declared_missing == ()

    @property
    def has_own_missing_codes(self) -> bool:
        """Whether the user has listed this very column's missing codes, and so has accounted for the others."""
        return isinstance(self.options.missing, dict) and self.declared_missing is not None

    def place(self, i: int) -> str:
        return f"column {shown(self.name)}, row {shown(self._rows[i])}"

    def first(self, cell: Cell) -> str:
        """Where a cell first occurs and what it holds, as the start of a message."""
        row = int(np.argmax(self._positions == self.cells.index(cell)))
        return f"{self.place(row)} " + (f"holds {shown(str(cell))}" if cell != "" else "is empty")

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
                raise ValueError(
                    f"{self.first(cell)}: the value is missing, and every participant needs {needed}. "
                    f"{_NOT_RANDOMIZED}{self.advice_on_blanks()}"
                )

    def advice_on_blanks(self) -> str:
        """For a flag such as CDISC's, which is Y or blank."""
        present = self.present()
        if "" not in self.counts or len(present) != 1:
            return ""
        no = 0 if plain_number(present[0]) == 1 else _NO_BESIDE.get(folded(present[0]))
        if no is None:
            return ""
        return f"; if a blank means no, pass {way_out('blank', {self.name: no})}"

    def complete(self, needed: str) -> list[Cell]:
        """The cells of a column of labels, where none may be missing and NA may be North America."""
        self.require(set(self.cells) - self._missing, needed)
        if self.declared_missing is None:
            for cell in self.cells:
                if folded(cell) in USUAL_MISSING and not self._may_be_a_label(cell):
                    raise ValueError(
                        f"{self.first(cell)}, which may be a label or a missing value; every participant needs "
                        f"{needed}, so fill it in, or keep it as a label with {way_out('missing', [])}. "
                        f"{_NOT_RANDOMIZED}"
                    )
        return self.cells

    def _may_be_a_label(self, cell: Cell) -> bool:
        """A DataFrame has its own mark for a missing value, but R hands over its missing text as NA."""
        return cell == "NA" and not self._from_file and not is_inside_r()

    def _refuse_garbled(self) -> None:
        for cell in self.cells:
            text = self.value_labels.get(cell, str(cell))
            if looks_garbled(text):
                raise ValueError(
                    f"{self.first(cell)}, which looks garbled: the text is not UTF-8, and was taken for Windows-1252; "
                    f"name its encoding, as in {way_out('encoding', 'cp1250')}, or 'cp1252' if {shown(text)} is right"
                )

    def refuse_errors(self, cells: Sequence[Cell]) -> None:
        for cell in cells:
            if _SPREADSHEET_ERROR.fullmatch(str(cell)) and folded(cell) not in USUAL_MISSING:
                raise ValueError(f"{self.first(cell)}, the error of a spreadsheet formula; mend the formula")


def _matching(cells: Sequence[Cell], declared: Sequence[Cell]) -> set[Cell]:
    spellings = set(map(folded, declared))
    # A code such as -99 is written -99.0 in a column of fractions.
    codes = {code for cell in declared if (code := plain_number(cell)) is not None}
    codes |= {in_single_precision(code) for code in codes if not code.is_integer()}
    return {cell for cell in cells if folded(cell) in spellings or (codes and plain_number(cell) in codes)}
