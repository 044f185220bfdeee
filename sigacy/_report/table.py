"""Tables for a reader: rounded and laid out as text, or as CSV that a spreadsheet opens without running anything."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._results.selection import to_frame
from sigacy._results.view import Position, View
from sigacy._words import capital

MCSE = "MCSE: Monte Carlo standard error, in percentage points."

Entry = tuple[Any, ...]  # a function that writes a cell, and the variables that it takes
_HEADINGS = {"n": "Total\nn", "comparison": "Arm"}
_SETTINGS = ("n", "effect", "boundary", "analysis", "method")  # which need no column if all rows share them

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def table_over(
    view: View,
    caption: str,
    dims: Sequence[str],
    entries: Mapping[str, Entry],
    notes: Sequence[str] = (),
    *,
    where: xr.DataArray | None = None,
    marked: Position | None = None,
) -> TextTable:
    """A row for each combination of those dimensions that the result has, or only ``where`` a condition holds.

    A setting that is the same in all rows goes in the caption. Empty notes are dropped.
    """
    sizes = {dim: view.data.sizes[dim] for dim in view.dims(*dims)}

    def in_rows(variable: xr.DataArray) -> np.ndarray:
        return np.asarray(variable.variable.set_dims(sizes).values.ravel())  # type: ignore[no-untyped-call]

    kept = in_rows(xr.DataArray(True) if where is None else where)
    places = {dim: grid.ravel()[kept] for dim, grid in zip(sizes, np.indices(list(sizes.values())), strict=True)}
    shared = {dim: int(at[0]) for dim, at in places.items() if dim in _SETTINGS and (at == at[0]).all()}
    columns = [_labels(view, dim, at) for dim, at in places.items() if dim not in shared]
    for heading, (write, *variables) in entries.items():
        values = [in_rows(variable)[kept].tolist() for variable in variables]
        columns.append(TextColumn(heading, [write(*cell) for cell in zip(*values, strict=True)]))
    is_marked = np.full(kept.sum(), marked is not None)
    for dim in places.keys() & (marked or {}).keys():
        is_marked &= places[dim] == (marked or {})[dim]
    settings = ", ".join(filter(None, (setting(view, dim, place) for dim, place in shared.items())))
    return TextTable(
        f"{caption} ({settings})" if settings else caption,
        columns,
        [note for note in notes if note],
        [] if is_marked.all() else np.flatnonzero(is_marked).tolist(),
    )


def setting(view: View, dim: str, place: int) -> str:
    """Such as "n = 400" or "adjusted analysis". A null value of no effect goes without saying."""
    if dim == "boundary" and (view.nulls.limits == view.estimand.no_effect).all():
        return ""
    label = view.labels(dim)[place]
    return {"n": f"n = {label}", "analysis": f"{label} analysis"}.get(dim, f"{view.name(dim)} {label}")


def _labels(view: View, dim: str, places: np.ndarray) -> TextColumn:
    labels = view.labels(dim)
    heading = _HEADINGS.get(dim) or capital(view.name(dim)).replace(" ", "\n")
    is_number = view.data[dim].dtype.kind in "iuf" and not (dim == "effect" and view.has_scenarios)
    return TextColumn(heading, [labels[k] for k in places], is_number)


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
