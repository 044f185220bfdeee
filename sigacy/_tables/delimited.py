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

from sigacy._tables.cells import folded
from sigacy._tables.layout import Extract, Header, Row, collect, find_header, is_empty
from sigacy._tables.options import way_out

# The first wins a tie, so that a table of one column keeps its decimal commas.
_DELIMITERS = "\t;,|"
_QUOTED_DECIMAL_COMMA = re.compile(r'"-?[0-9.]+,(?:[0-9]{1,2}|[0-9]{4,})"')


def read_delimited(text: str, columns: Sequence[str], delimiter: str | None, source: str) -> Extract:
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
    rows = _aligned(_body_rows(stream, delimiter, header, source), header, source)
    # Where commas part the cells, a decimal comma can only stand in quotes.
    point_is_decimal = delimiter == "," and not _QUOTED_DECIMAL_COMMA.search(text)
    return replace(collect(rows, header, columns, source), point_is_decimal=point_is_decimal)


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
    for number, cells in rows:
        if is_empty(cells):
            continue
        first = first or (number, cells)
        if len(cells) < named or not is_empty(cells[len(header.names) :]):
            raise _ragged(source, (number, cells), f"the header has {len(header.names)}")
        # A spare empty cell is harmless at the end of every row; in one row alone, the others may have pushed it out.
        if len(cells) != len(first[1]):
            odd, usual = (first, (number, cells)) if len(cells) == len(header.names) else ((number, cells), first)
            raise _ragged(source, odd, f"row {usual[0]} has {len(usual[1])}")
        yield number, cells


def _ragged(source: str, row: Row, expected: str) -> ValueError:
    number, cells = row
    return ValueError(
        f"{source}, row {number} has {len(cells)} cell{'s' * (len(cells) != 1)} but {expected}, so values may be in "
        "the wrong columns; look for a lost cell, a cut-off file, a note below the table or a delimiter outside quotes"
    )
