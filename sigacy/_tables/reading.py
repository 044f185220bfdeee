"""From what the user passed as ``data`` to a Table."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sigacy import _checks, _limits
from sigacy._tables.decoding import decode, is_guessed
from sigacy._tables.delimited import read_delimited
from sigacy._tables.extract import Extract
from sigacy._tables.frames import as_pandas, read_frame
from sigacy._tables.options import Options, check_options
from sigacy._tables.selection import check_where, select_rows
from sigacy._tables.statistical import find_format, read_statistical
from sigacy._tables.table import Table
from sigacy._tables.workbook import read_workbook

_FILES = "a CSV, TSV, .xlsx, SAS, Stata or SPSS file"
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # also the wrapping of an .xlsx file that has a password
_PIECE_BYTES = 2**20
_R_SUFFIXES = (".rds", ".rda", ".rdata")


def read_table(
    data: Any,
    columns: Sequence[str],
    options: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
) -> Table:
    """The named columns of a DataFrame or a file, in the rows that ``where`` keeps.

    The names also find the header row, the delimiter and the sheet. ``options`` is the user's ``table_options``.
    """
    checked, conditions = check_options(options), check_where(where) or {}
    columns = list(dict.fromkeys(_checks.text("a column's name", column) for column in [*columns, *conditions]))
    checked.check_columns(columns)
    if isinstance(data, str | os.PathLike):
        extract = _read_file(Path(os.path.expanduser(data)), columns, checked)
    elif (frame := as_pandas(data, columns)) is not None:
        extract = read_frame(frame, columns, checked.encoding)
    else:
        raise TypeError(
            f"data must be a DataFrame or the path of {_FILES}; got {type(data).__name__}. The frames of pandas and "
            "polars, and Arrow's tables, are read"
        )
    return Table(*select_rows(extract, checked, conditions), checked)


def _read_file(path: Path, columns: Sequence[str], options: Options) -> Extract:
    source = f"file {_checks.shown(str(path))}"
    content = _content(path, source)
    suffix = path.suffix.lower()
    if suffix in _R_SUFFIXES:
        raise ValueError(
            f'{source} is in a format of R; export the data frame with write.csv(trial, "trial.csv", '
            'row.names = FALSE, fileEncoding = "UTF-8")'
        )
    if content.startswith(_OLD_OFFICE) or suffix == ".xls":
        raise ValueError(f"{source} is an old .xls workbook or has a password; save it as plain .xlsx or as CSV")
    if content.startswith(_ZIP) or suffix == ".xlsx":
        return read_workbook(content, columns, options.sheet, source)
    if file_format := find_format(content, suffix):
        return read_statistical(content, path, file_format, columns, options.encoding, source)
    return _read_text(content, columns, options, source)


def _read_text(content: bytes, columns: Sequence[str], options: Options, source: str) -> Extract:
    try:
        text = decode(content, options.encoding, source)
    except ValueError:
        # A limit on a field's length can cut UTF-8 in mid-letter. That does no harm in a column that is not read.
        if b"\0" not in content and options.encoding in (None, "utf-8", "utf-8-sig"):
            with suppress(ValueError):
                extract = read_delimited(content.decode("utf-8-sig", "replace"), columns, options.delimiter, source)
                if not any("\ufffd" in str(value) for values in extract.values.values() for value in values):
                    return extract
        raise
    extract = read_delimited(text, columns, options.delimiter, source)
    return replace(extract, encoding_is_guessed=is_guessed(content, options.encoding))


def _content(path: Path, source: str) -> bytes:
    try:
        if path.is_dir():
            raise ValueError(f"{_checks.shown(str(path))} is a folder; data must be {_FILES}")
        with path.open("rb") as file:
            # A pipe has no size to ask for, and one read of the whole limit would reserve that much memory.
            content = bytearray()
            while len(content) <= _limits.TABLE_BYTES and (piece := file.read(_PIECE_BYTES)):
                content += piece
    except (FileNotFoundError, NotADirectoryError):
        raise FileNotFoundError(f"{source} does not exist") from None
    except OSError as error:
        raise ValueError(f"{source} cannot be read: {error.strerror}") from None
    if len(content) > _limits.TABLE_BYTES:
        raise ValueError(
            f"{source} is past the limit of {_limits.TABLE_BYTES / 2**20:g} MiB; save only the columns that are needed"
        )
    return bytes(content)
