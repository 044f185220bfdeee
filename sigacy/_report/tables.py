"""A result as plain text for an email, and as CSV for another program."""

import csv
import textwrap
import unicodedata

import pandas as pd
import xarray as xr

from sigacy._figures.view import View
from sigacy._report.contents import Column, Table, heading, tables_of
from sigacy._report.words import facts
from sigacy._results.schema import COORDINATES

WIDTH = 100
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_text(result: xr.Dataset) -> str:
    """The study in words, its tables and its warnings, with no line break at the end."""
    view = View.of(result)
    title = _filled(heading(view))
    blocks = [
        f"{title}\n{'=' * max(map(_width, title.splitlines()))}",
        "\n".join(_filled(text, f"{name}:".ljust(12)) for name, text in facts(view).items()),
        *map(_aligned, tables_of(view)),
        "\n".join(_filled(warning, "Warning: ") for warning in view.warnings),
    ]
    return "\n\n".join(filter(None, blocks))


def as_csv(result: xr.Dataset) -> str:
    """A row for each cell and a column for each variable, at full precision, with rates as fractions.

    The variables of a calibration or a balance share no grid, so there a row is one value of one variable. An
    analysis has its counts by arm as columns, and leaves out its histogram.
    """
    view = View.of(result)
    data = view.data
    if view.kind == "analyze":
        counts = {
            f"{name}_{arm}": data[name].sel(arm=arm, drop=True).variable
            for name in data.data_vars
            if data[name].dims == ("arm",)
            for arm in view.labels("arm")
        }
        data = data.drop_dims(["arm", "bin"], errors="ignore").assign(counts)
    if view.kind in ("calibrate", "balance"):
        parts = [_frame(data[name].to_dataset(name="value")).assign(variable=str(name)) for name in data.data_vars]
        frame = pd.concat([part.astype({dim: object for dim in part if dim in data.dims}) for part in parts])
        frame = frame[["variable", *(dim for dim in COORDINATES if dim in frame), "value"]]
    else:
        frame = _frame(data)
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = pd.Series([_as_text_cell(cell) for cell in frame[name]], frame.index, object)
    return frame.to_csv(
        index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if _needs_quotes(frame) else csv.QUOTE_MINIMAL
    )


def _frame(data: xr.Dataset) -> pd.DataFrame:
    dims = list(max(data.data_vars.values(), key=lambda variable: variable.ndim).dims)
    labels = [name for name in COORDINATES if name in data.coords]
    frame = data.to_dataframe(dims).reset_index()
    return frame[[*sorted(labels, key=lambda name: dims.index(data[name].dims[0])), *data.data_vars]].copy()


def _as_text_cell(cell: object) -> object:
    """A spreadsheet takes what follows an apostrophe for text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" \n").startswith(_STARTS_A_FORMULA) else cell


def _needs_quotes(frame: pd.DataFrame) -> bool:
    """The csv module leaves these unquoted, yet a spreadsheet may start a new cell, and so a formula, after them."""
    labels = {cell for name in frame.select_dtypes(exclude="number") for cell in frame[name] if isinstance(cell, str)}
    return not set("".join(labels)).isdisjoint("\r\t;")


def _filled(text: str, lead: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def _width(text: str) -> int:
    """In a fixed-width font, where East Asian letters take two places and accents none."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _aligned(table: Table) -> str:
    depth = max(column.heading.count("\n") for column in table.columns) + 1

    def lines(column: Column) -> list[str]:
        head = ([""] * depth + column.heading.split("\n"))[-depth:]
        width = max(map(_width, head + column.cells))
        padded = [(text, " " * (width - _width(text))) for text in [*head, "-" * width, *column.cells]]
        return [space + text if column.numeric else text + space for text, space in padded]

    rows = ["  ".join(cells).rstrip() for cells in zip(*map(lines, table.columns), strict=True)]
    return "\n".join([_filled(table.caption), "", *rows, *map(_filled, table.notes)])
