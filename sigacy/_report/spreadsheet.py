"""A result as CSV, which a spreadsheet can open without running anything in it."""

import csv

import pandas as pd
import xarray as xr

from sigacy._figures.view import View
from sigacy._results.frames import to_frame

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_csv(result: xr.Dataset) -> str:
    """The table that `to_frame` gives."""
    data = View.of(result).data
    frame = to_frame(data)
    for name in frame:
        if name in data.coords and data[name].dtype.kind in "iu":
            frame[name] = frame[name].astype("Int64")  # which can be empty and still be whole
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = pd.Series([_as_text_cell(cell) for cell in frame[name]], frame.index, object)
    return frame.to_csv(
        index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if _needs_quotes(frame) else csv.QUOTE_MINIMAL
    )


def _as_text_cell(cell: object) -> object:
    """A spreadsheet takes what follows an apostrophe for text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" \n").startswith(_STARTS_A_FORMULA) else cell


def _needs_quotes(frame: pd.DataFrame) -> bool:
    """The csv module leaves these unquoted, yet a spreadsheet may start a new cell, and so a formula, after them."""
    labels = {cell for name in frame.select_dtypes(exclude="number") for cell in frame[name] if isinstance(cell, str)}
    return not set("".join([*labels, *frame.columns])).isdisjoint("\r\t;")
