"""CSV and TSV files, from their bytes to their cells.

The csv module splits it, because pandas pads a short row with missing values and so hides a lost cell.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from sigacy._cautions import Caution
from sigacy._tables.cells import Extract, folded
from sigacy._tables.layout import Header, Row, collect, find_header, is_empty, is_phrase
from sigacy._tables.options import way_out

# The UTF-32 marks come first, since one of them begins with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BINARY = re.compile(r"[\x00-\x08]")
_PADDING = re.compile(r'(?<=[^\0\r\n])\0+(?=[\t;,|"\r\n])')  # after a text of fixed width

# What other code pages become when read as Windows-1252, and western languages do not write.
_GARBLED = re.compile(
    r"""[£¥¯³¹¼¾ªºŸ][^\W\d_] | [a-z][¿¥¯¼¾¹Ÿ] | [aeioy]³  # Polish, Slovak and Romanian letters, as symbols
      | ñ(?![aeiouáéíóú]) | [Èè][aeiouáí] | [ií][èæ]\b | ì[a-z] | eò  # or as letters in unlikely places
      | (?<=[PpTtDdKk])ø[eiaíá] | yõ | [Œœ][lw]
      | [À-ÿ]{4}  # another alphabet
      | [a-z][\u201a\u02c6\u2039„†‡‰¢¤Š][a-z]  # DOS and old Macs
      | Ã[\x80-\xbf]  # UTF-8
    """,
    re.VERBOSE,
)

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


def decode(content: bytes, encoding: str | None, source: str) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding) if encoding else _utf8_or_windows(content)
    except UnicodeError:
        if encoding or b"\0" not in content:
            raise ValueError(
                f"{source} is not {encoding or 'UTF-8 or Windows-1252'} text throughout: it is damaged or has another "
                f"encoding; save it again as UTF-8, or name the encoding, as in {way_out('encoding', 'cp1250')}"
            ) from None
        raise _not_text(source) from None
    text = _PADDING.sub("", text) if "\0" in text else text
    if _BINARY.search(text):
        raise _not_text(source)
    # Some Windows programs still end a file with Ctrl-Z.
    return text.removesuffix("\x1a")


def is_guessed(content: bytes, encoding: str | None) -> bool:
    """Whether ``decode`` has nothing to go by, and takes the content for Windows-1252."""
    if encoding or content.startswith(tuple(_MARKS)) or _unmarked_utf16(content):
        return False
    return content.decode("utf-8", "ignore").encode() != content


def looks_garbled(text: str) -> bool:
    return not text.isascii() and bool(_GARBLED.search(text))


def _not_text(source: str) -> ValueError:
    return ValueError(f"{source} is a binary or damaged file; save the table as CSV, TSV or .xlsx")


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero in every other byte."""
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _utf8_or_windows(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # A file that is partly UTF-8 would give one accented label two spellings, and so two levels.
        if not content.decode("utf-8", "ignore").isascii():
            raise
        return content.decode("cp1252")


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
