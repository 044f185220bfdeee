"""From what the user passed as ``data`` and ``where`` to a table, whose columns are read as the caller needs them."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._checks import shown
from sigacy._tables.cells import Extract, single_value
from sigacy._tables.column import Column
from sigacy._tables.delimited import decode, is_guessed, read_delimited
from sigacy._tables.events import plain_meanings, read_events
from sigacy._tables.frames import as_pandas, read_frame
from sigacy._tables.levels import (
    Level,
    find_levels,
    labelled,
    listed,
    read_declared_arms,
    read_levels,
    read_two_arms,
    refuse_stray_punctuation,
)
from sigacy._tables.numbers import read_numbers, refuse_code_as_level
from sigacy._tables.options import Options, check_options
from sigacy._tables.ordering import read_order
from sigacy._tables.spellings import is_clock, is_number, shared_unit
from sigacy._tables.statistical import find_format, read_statistical
from sigacy._tables.workbook import read_workbook

Kind = Literal["indicator", "numbers", "quantities", "labels", "mixed"]

Where = dict[str, tuple[str | float | bool, ...]]

_FILES = "a CSV, TSV, .xlsx, SAS, Stata or SPSS file"
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # also the wrapping of an .xlsx file that has a password
_PIECE_BYTES = 2**20
_R_SUFFIXES = (".rds", ".rda", ".rdata")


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

    def plain_values(self, column: str) -> Any:
        """Numbers if it holds only numbers, and otherwise the values as the source has them. None is missing."""
        source = self._columns[column]
        values = np.array(self.kept.values[column], object)
        present = source.present()
        values[np.isnan(source.spread(dict.fromkeys(present, 0)))] = None
        if self.kept.from_file and all(map(is_number, present)):
            return self.numbers(column)
        return pd.Series(values.tolist())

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


def check_where(where: Any) -> Where | None:
    if where is None:
        return None
    if not isinstance(where, Mapping):
        example = '{"visit": "Week 12"}'
        raise TypeError(f"where must map columns to the values of the rows to keep, as {example}; got {shown(where)}")

    def check_value(value: Any) -> Any:
        single_value("each value in where", value)
        return value

    return {
        _checks.text("a column in where", column): _checks.one_or_more(f"where[{column!r}]", values, check_value)
        for column, values in where.items()
    } or None


def select_rows(extract: Extract, options: Options, where: Where) -> tuple[Extract, Extract, list[str]]:
    """The rows that are kept, those left out, and a sentence on each reason."""
    if extract.footer and not where:
        raise ValueError(
            f"{extract.source}, row {shown(extract.footer[0])} looks like a note under the table, and not a "
            "participant; remove it, or keep only the other rows with where={column: values}"
        )
    sentences = [f"Left out as notes under the table: {_rows(len(extract.footer))}."] if extract.footer else []
    kept = np.ones(len(extract.rows), bool)
    for name, values in where.items():
        matches = _matches(Column(name, extract, options), values)
        count = int(np.count_nonzero(kept & ~matches))
        sentences.append(f"Left out because {shown(name)} is not {' or '.join(map(shown, values))}: {_rows(count)}.")
        kept &= matches
    if not kept.any():
        raise ValueError(f"where keeps no row, since none meets all of {shown(where)}")
    if np.count_nonzero(kept) > _limits.PARTICIPANTS:
        fault = "where keeps" if where else f"{extract.source} has"
        raise ValueError(
            f"{fault} more than {_limits.PARTICIPANTS:,} rows, the limit on participants; if each has several rows, "
            "pick one with where="
        )
    return extract.only(np.flatnonzero(kept).tolist()), extract.only(np.flatnonzero(~kept).tolist()), sentences


def _matches(column: Column, values: tuple[str | float | bool, ...]) -> NDArray[np.bool_]:
    levels = read_levels(column, column.cells)
    chosen = set()
    for value in values:
        found = find_levels(column, levels, "the value in where", single_value("where", value))
        if not found:
            raise ValueError(
                f"where asks for {shown(value)}, which does not occur in column {shown(column.name)}; it holds "
                f"{listed(column, levels)}"
            )
        chosen |= found
    # A slip such as "Y." would otherwise lose a participant.
    refuse_stray_punctuation(column, levels)
    return column.spread({cell: level in chosen for cell, level in levels.items()}) == 1


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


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
