"""CSV and TSV text.

The csv module splits it, because pandas pads a short row with missing values and so hides a lost cell.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from sigacy._cautions import Caution
from sigacy._tables.cells import folded
from sigacy._tables.extract import Extract
from sigacy._tables.layout import Header, Row, collect, find_header, is_empty, is_phrase
from sigacy._tables.options import way_out

# The first wins a tie, so that a table of one column keeps its decimal commas.
_DELIMITERS = "\t;,|"
_QUOTED_DECIMAL_COMMA = re.compile(r'"-?[0-9.]+,(?:[0-9]{1,2}|[0-9]{4,})"')
_QUOTED_NAMES_AND_SPACES = re.compile(r'"[^"\r\n]*"(?: "[^"\r\n]*")+[\r\n]')  # as R's write.table begins
_ROW_NAMES = "The header is one cell short, so each row's first cell was taken as R's name for the row."
_UNQUOTED_ROW_NAMES = Caution(
    "row names",
    "the header is one cell short and the first cells count the rows, so they were taken as R's names for the rows; if "
    "the header has lost its last name instead, every column is wrong. Add the name that it lacks",
    "the table's header was one name short, and its first column was taken to be the one with no name",
)


def read_delimited(text: str, columns: Sequence[str], delimiter: str | None, source: str) -> Extract:
    if delimiter is None and _QUOTED_NAMES_AND_SPACES.match(text):
        delimiter = " "
    if delimiter != " ":
        # Strict parsing finds unclosed quotes, but would also stop at a stray space after a closing one.
        text = re.sub(r'" +(?=[\t;,|\r\n]|\Z)', '"', text)
    stream = io.StringIO(text, newline="")
    headers = {each: find_header(_top_rows(stream, each), columns) for each in delimiter or _DELIMITERS}
    delimiter = max(headers, key=lambda each: headers[each].merit)
    header = headers[delimiter]
    if len(header.names) == 1 < len(columns) and all(folded(name) in folded(header.names[0]) for name in columns):
        raise ValueError(
            f"{source}, row {header.number} does not split into columns; save it as CSV, or name the character "
            f"between cells, as in {way_out('delimiter', ' ')}"
        )
    has_row_names = _has_row_names(text, _body_rows(stream, delimiter, header, source), header, delimiter)
    if has_row_names:
        header = replace(header, names=["", *header.names])
    extract = collect(_aligned(_body_rows(stream, delimiter, header, source), header, source), header, columns, source)
    # Where commas part the cells, a decimal comma can only stand in quotes.
    point_is_decimal = delimiter == "," and not _QUOTED_DECIMAL_COMMA.search(text)
    extract = replace(extract, point_is_decimal=point_is_decimal)
    if not has_row_names:
        return extract
    return replace(extract, sentences=(_ROW_NAMES,), cautions=() if text.startswith('"') else (_UNQUOTED_ROW_NAMES,))


def _has_row_names(text: str, rows: Iterable[Row], header: Header, delimiter: str) -> bool:
    """Whether R's write.table made the file. A header that has lost its last name is also one cell short."""
    names, ends_in_a_value = [], False
    for _, cells in rows:
        if is_empty(cells):
            continue
        if len(cells) != len(header.names) + 1:
            return False
        names.append(str(cells[0]))
        ends_in_a_value |= not is_empty(cells[-1:])
    if not ends_in_a_value or len(set(names)) < len(names):
        return False
    # R quotes the names of rows even when they are numbers, and no other number.
    if text.startswith('"') and f'\n"{names[0]}"{delimiter}' in text and all(map(str.isdigit, names)):
        return True
    counts_rows = names == [str(number) for number in range(1, len(names) + 1)]
    return counts_rows and delimiter in " \t"


def _top_rows(stream: io.StringIO, delimiter: str) -> Iterator[Row]:
    """Rows from the start, leniently: a title is free text, and the delimiter may be the wrong one."""
    stream.seek(0)
    with suppress(csv.Error):
        yield from enumerate(csv.reader(stream, delimiter=delimiter, skipinitialspace=True), 1)


def _body_rows(stream: io.StringIO, delimiter: str, header: Header, source: str) -> Iterator[Row]:
    number = sum(1 for _ in islice(_top_rows(stream, delimiter), header.number))
    try:
        for cells in csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True):
            number += 1
            yield number, cells
    except csv.Error:
        raise ValueError(
            f"{source}, row {number + 1} has a quotation mark that is not closed at the end of its cell, or a cell of "
            f"more than {csv.field_size_limit():,} characters; mend the row, or save the file again"
        ) from None


def _aligned(rows: Iterable[Row], header: Header, source: str) -> Iterator[Row]:
    """The rows, as long as each cell is sure to stand under its own name."""
    named = max(i for i, name in enumerate(header.names, 1) if name)
    first: Row | None = None
    notes: list[Row] = []
    for number, cells in rows:
        if is_empty(cells):
            yield number, cells
            continue
        if first and len(cells) < named and _is_prose(cells):
            notes.append((number, cells))
            continue
        if notes:
            raise _ragged(source, notes[0], f"the header has {len(header.names)}")
        first = first or (number, cells)
        if len(cells) < named or not is_empty(cells[len(header.names) :]):
            raise _ragged(source, (number, cells), f"the header has {len(header.names)}")
        # A spare empty cell is harmless at the end of every row; in one row alone, the others may have pushed it out.
        if len(cells) != len(first[1]):
            odd, usual = (first, (number, cells)) if len(cells) == len(header.names) else ((number, cells), first)
            raise _ragged(source, odd, f"row {usual[0]} has {len(usual[1])}")
        yield number, cells
    for number, cells in notes:
        yield number, [" ".join(map(str, cells))]


def _is_prose(cells: Sequence[object]) -> bool:
    """Whether a short row is a sentence, which a comma may have split, and not a row that was cut off."""
    return is_phrase(cells[0]) and (len(cells) == 1 or ":" in str(cells[0]) or len(str(cells[0]).split()) > 3)


def _ragged(source: str, row: Row, expected: str) -> ValueError:
    number, cells = row
    count = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
    return ValueError(
        f"{source}, row {number} has {count} but {expected}, so values may be in the wrong columns; look for a lost "
        "cell, a cut-off file, a note to remove or a delimiter outside quotes"
    )
