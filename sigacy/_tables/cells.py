"""What every source of a table gives: its wanted columns, with each cell in one form whatever it came from."""

import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd

from sigacy._cautions import Caution
from sigacy._checks import shown

# Fractions, dates and durations stay typed, because their spellings can be read in two ways. An empty cell is "".
Cell = str | float | datetime | timedelta

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u2060"))
# East Asian keyboards type these for ASCII. NFKC would mend them too, but would also turn 10² into 102.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = _INVISIBLE | _FULL_WIDTH
_EXCEL_CONTROL_CHARACTER = re.compile(r"_x00[01][0-9A-F]_", re.IGNORECASE)

# What other programs leave behind, typed or printed: R's missing integer, and pandas.read_sas's zero and text.
_R_MISSING_INTEGER = re.compile(r"-2147483648(?:[.,]0*)?")
_SAS_ZERO = re.compile(r"5[.,]39760[0-9]*[eE]-0?79")
_PRINTED_BYTES = re.compile(r"b'([^'\\]*)'")

SURVEYED_COLUMNS = 100  # the first ones, wanted or not, which are kept to check the rows by


def to_cell(value: object) -> Cell:
    cell = _typed_or_tidy(value)
    text = str(cell)
    if _R_MISSING_INTEGER.fullmatch(text):
        return ""
    if _SAS_ZERO.fullmatch(text):
        return "0"
    printed = _PRINTED_BYTES.fullmatch(text)
    return printed[1].strip() if printed else cell


def _typed_or_tidy(value: object) -> Cell:
    if isinstance(value, str):
        return tidy(str(value))
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | Decimal | np.floating):
        x = float(value)
        if math.isnan(x):
            return ""
        if math.isinf(x):
            return str(x)
        return str(int(x)) if x.is_integer() else x
    if isinstance(value, datetime):
        # In its own zone, the hour that repeats in autumn compares equal to its twin.
        return value.astimezone(UTC) if value.tzinfo else value
    if isinstance(value, timedelta):
        return value
    return tidy(str(value))


def tidy(text: str) -> str:
    """Text without the differences that only a keyboard makes."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN))
    text = text.rstrip("\0")  # the padding of a text of fixed width
    if "_x00" in text:
        text = _EXCEL_CONTROL_CHARACTER.sub(" ", text)
    return " ".join(text.split())


def folded(value: object) -> str:
    """The form in which names and labels are compared."""
    return tidy(str(value)).casefold()


def single_value(name: str, value: object) -> Cell:
    """An argument that stands for the content of a cell."""
    if not isinstance(value, str | numbers.Real | np.bool_):
        raise TypeError(f"{name} must be text, a number, true or false; got {shown(value)}")
    return to_cell(value)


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
