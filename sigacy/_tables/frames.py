"""Data frames: those of pandas, and through narwhals those of polars and Arrow."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from sigacy._cautions import Caution
from sigacy._tables.cells import SURVEYED_COLUMNS, Extract, tidy
from sigacy._tables.delimited import decode, is_guessed
from sigacy._tables.layout import check_count, is_note, locate


def is_inside_r() -> bool:
    """reticulate registers this module in the Python that it runs."""
    return "rpycall" in sys.modules


def as_pandas(data: Any, columns: Sequence[str]) -> pd.DataFrame | None:
    """A table of any library that narwhals knows, or None. The libraries' own conversions would need pyarrow."""
    if isinstance(data, pd.DataFrame):
        return data
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    wanted = locate(list(map(tidy, frame.columns)), columns, "the DataFrame").values()
    return pd.DataFrame({name: _converted(frame[name], i in wanted) for i, name in enumerate(frame.columns)})


def _converted(series: Any, is_wanted: bool) -> "pd.Series":
    """A column of narwhals. One that is not wanted stays an array, which can hold dates that Python cannot."""
    import narwhals.stable.v2 as nw

    if series.dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), list(series.dtype.categories), ordered=True))
    if series.dtype == nw.Categorical:
        # Only Arrow's dictionary can state an order. That of polars is the order of first appearance.
        if series.implementation.is_pyarrow():
            return series.to_native().to_pandas()
        return pd.Series(pd.Categorical(series.to_list()))
    if is_wanted or series.dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    values = series.to_numpy()
    return pd.Series(values.astype(str) if values.dtype.kind in "mM" else values).mask(pd.isna(values))


def read_frame(
    frame: pd.DataFrame, columns: Sequence[str], encoding: str | None, source: str = "the DataFrame"
) -> Extract:
    """``encoding`` is that of any text held as bytes, as pandas.read_sas leaves it."""
    names = [tidy(name.decode("latin-1") if isinstance(name, bytes) else str(name)) for name in list(frame.columns)]
    positions = locate(names, columns, source)
    empty = np.arange(len(frame))
    for i in range(frame.shape[1]):
        cells = frame.iloc[empty, i]
        if cells.dtype.kind in "biufmM":
            empty = empty[cells.isna().to_numpy()]
        else:
            empty = empty[[not tidy(str(value)) for value in _values(cells)]]
    kept = np.delete(np.arange(len(frame)), empty)
    check_count(len(kept), source)
    series = {column: frame.iloc[kept, i] for column, i in positions.items()}
    categories = {name: found for name, each in series.items() if (found := _categories(each)) is not None}
    # R counts rows from 1, and reticulate from 0.
    rows = frame.index + 1 if is_inside_r() and frame.index.equals(pd.RangeIndex(len(frame))) else frame.index
    extract = Extract(
        source,
        names,
        {column: _values(each) for column, each in series.items()},
        rows[kept].tolist(),
        frame.iloc[:, :SURVEYED_COLUMNS].iloc[kept].set_axis(range(min(len(names), SURVEYED_COLUMNS)), axis=1),
        rows[empty].tolist(),
        from_file=False,
        categorical=frozenset(categories),
        ordered={name: dtype.categories.tolist() for name, dtype in categories.items() if dtype.ordered},
        cautions=tuple(_logical_from_r(name) for name, each in series.items() if is_inside_r() and each.dtype == bool),
    )
    last_notes = takewhile(is_note, (_values(frame.iloc[row]) for row in reversed(kept.tolist())))
    return _with_bytes_decoded(extract, encoding).with_footer(len(list(last_notes)))


def _categories(series: "pd.Series") -> pd.CategoricalDtype | None:
    """Of a categorical column. pandas may also hold one as Arrow does, as a dictionary."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.dtype
    if isinstance(series.dtype, pd.ArrowDtype):
        import pyarrow as pa

        if pa.types.is_dictionary(series.dtype.pyarrow_dtype):
            return pa.array(series).to_pandas().dtype
    return None


def _logical_from_r(name: str) -> Caution:
    return Caution(
        "logical column from R",
        f"R turns NA in a logical column into TRUE on the way to Python; if column {name!r} has any, pass it through "
        "as.numeric(), or give the table as a file",
        f"any missing value in column {name!r} was read as true",
        {"column": name},
    )


def _values(series: "pd.Series") -> list[object]:
    return [
        "" if absent or (isinstance(value, bytes) and not value.strip()) else value
        for value, absent in zip(series.tolist(), series.isna().tolist(), strict=True)
    ]


def _with_bytes_decoded(extract: Extract, encoding: str | None) -> Extract:
    encoded = {value for values in extract.values.values() for value in values if isinstance(value, bytes)}
    texts = {value: decode(value.rstrip(b"\0"), encoding, extract.source) for value in encoded}
    decoded = {
        name: [texts[value] if isinstance(value, bytes) else value for value in values]
        for name, values in extract.values.items()
    }
    return replace(extract, values=decoded, encoding_is_guessed=any(is_guessed(value, encoding) for value in encoded))
