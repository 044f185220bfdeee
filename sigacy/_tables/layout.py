"""Where the header, the wanted columns and the participants are among the rows of a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from sigacy import _limits
from sigacy._checks import shown, unknown
from sigacy._tables.cells import SURVEYED_COLUMNS, Extract, folded, tidy

Row = tuple[int, Sequence[object]]  # the number that a spreadsheet shows, and the cells; an empty cell is ""

_HEADER_SEARCH = 1_000  # rows
_ROWS_EACH = 20  # for each participant, in the longest table that is read


@dataclass(frozen=True)
class Header:
    number: int = 0
    names: Sequence[str] = ()
    found: int = 0  # how many of the wanted columns it names

    @property
    def merit(self) -> tuple[int, int]:
        """Where no row names every column, the likeliest header gives the most useful suggestion."""
        return self.found, sum(name[:1].isalpha() for name in self.names)


def is_empty(cells: Iterable[object]) -> bool:
    return not any(map(tidy, map(str, cells)))


def find_header(rows: Iterable[Row], columns: Sequence[str]) -> Header:
    """The first row that names all the columns, or else the likeliest one."""
    wanted = [folded(column) for column in columns]
    best = Header()
    for number, cells in islice(rows, _HEADER_SEARCH):
        if is_empty(cells):
            continue
        names = [tidy(str(cell)) for cell in cells]
        present = {name.casefold() for name in names}
        header = Header(number, names, sum(name in present for name in wanted))
        if header.found == len(wanted):
            return header
        if header.merit > best.merit:
            best = header
    return best


def locate(names: Sequence[str], columns: Sequence[str], source: str) -> dict[str, int]:
    """The position of each wanted column among the header's names."""
    if not any(names):
        raise ValueError(f"{source} is empty or has no header; it needs column names and a row for each participant")
    exact = {tidy(column) for column in columns}
    positions = {}
    for column in columns:
        matches = [i for i, name in enumerate(names) if name.casefold() == folded(column)]
        if not matches:
            raise unknown("column", column, filter(None, names))
        # Asking for both "T" and "t" shows that the user knows them apart.
        if len(matches) > 1 and {names[i] for i in matches} == {
            name for name in exact if folded(name) == folded(column)
        }:
            matches = [i for i in matches if names[i] == tidy(column)]
        if len(matches) > 1:
            raise _duplicate(names, matches, source)
        positions[column] = matches[0]
    return positions


def is_note(cells: Sequence[object]) -> bool:
    """Whether a row is one phrase and nothing else, as a note under a table is."""
    filled = [cell for cell in cells if tidy(str(cell))]
    return len(cells) > 1 and len(filled) == 1 and is_phrase(filled[0])


def is_phrase(cell: object) -> bool:
    return isinstance(cell, str) and " " in tidy(cell) and any(map(str.isalpha, cell))


def _duplicate(names: Sequence[str], positions: Sequence[int], source: str) -> ValueError:
    first, second = positions[:2]
    return ValueError(
        f"{source} has duplicate column names: {shown(names[first])} (column {first + 1}) and "
        f"{shown(names[second])} (column {second + 1}); rename or remove one"
    )


def most_rows() -> int:
    """Before ``where`` picks among them, as it picks one of each participant's visits."""
    return _ROWS_EACH * _limits.PARTICIPANTS


def check_count(count: int, source: str) -> None:
    if count == 0:
        raise ValueError(f"{source} has a header but no rows; it needs a row for each participant")
    if count > most_rows():
        raise ValueError(f"{source} has more than {most_rows():,} rows, the limit; save only those that are needed")


def collect(rows: Iterable[Row], header: Header, columns: Sequence[str], source: str) -> Extract:
    """The wanted cells of the rows below the header."""
    positions = locate(header.names, columns, source)
    numbers, wanted, surveyed, last_notes = [], [], [], 0
    has_one_column = sum(map(bool, header.names)) == 1
    empty_rows: list[Row] = []
    for number, cells in rows:
        if is_empty(cells):
            if has_one_column:
                empty_rows.append((number, cells))
            continue
        # One cell alone proves nothing: a factor called "severe" may have a level "severe".
        if len(header.names) > 1 and cells == header.names:
            raise ValueError(f"{source}, row {number} repeats the header; remove it, and keep one table to a file")
        padded = [*cells, *[""] * (len(header.names) - len(cells))]
        numbers.append(number)
        check_count(len(numbers), source)
        wanted.append([padded[i] for i in positions.values()])
        surveyed.append(padded[: min(SURVEYED_COLUMNS, len(header.names))])
        last_notes = last_notes + 1 if is_note(padded) else 0
    check_count(len(numbers), source)
    values = dict(zip(positions, zip(*wanted, strict=True), strict=True))
    # A line with no cell at all, after the last value, only ends the file.
    gaps = [number for number, cells in empty_rows if cells or number < numbers[-1]]
    survey = pd.DataFrame(surveyed, dtype=object)
    return Extract(source, header.names, values, numbers, survey, gaps).with_footer(last_notes)
