"""pandas DataFrames."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from sigacy._tables.cells import tidy
from sigacy._tables.decoding import decode, is_guessed
from sigacy._tables.extract import Extract
from sigacy._tables.layout import check_count, is_note, locate, locate_id


def is_inside_r() -> bool:
    """reticulate registers this module in the Python that it runs."""
    return "rpycall" in sys.modules


def read_frame(
    frame: pd.DataFrame, columns: Sequence[str], encoding: str | None, source: str = "the DataFrame"
) -> Extract:
    """``encoding`` is that of any text held as bytes, as pandas.read_sas leaves it."""
    names = [tidy(name.decode("latin-1") if isinstance(name, bytes) else str(name)) for name in list(frame.columns)]
    positions = locate(names, columns, source)
    empty = np.arange(len(frame))
    for i in range(frame.shape[1]):
        empty = empty[[not tidy(str(value)) for value in _values(frame.iloc[empty, i])]]
    kept = np.delete(np.arange(len(frame)), empty)
    check_count(len(kept), source)
    series = {column: frame.iloc[kept, i] for column, i in positions.items()}
    values = {column: _values(each) for column, each in series.items()}
    id_position = locate_id(names)
    extract = Extract(
        source,
        names,
        values,
        frame.index[kept].tolist(),
        None if id_position is None else names[id_position],
        [""] * len(kept) if id_position is None else _values(frame.iloc[kept, id_position]),
        from_file=False,
        categorical=frozenset(name for name, each in series.items() if isinstance(each.dtype, pd.CategoricalDtype)),
        cautions=tuple(
            f"R turns NA in a logical column into TRUE on the way to Python; if column {name!r} has any, pass it "
            "through as.numeric(), or give the table as a file"
            for name, each in series.items()
            if is_inside_r() and each.dtype == bool
        ),
    )
    last_notes = takewhile(is_note, (_values(frame.iloc[row]) for row in reversed(kept.tolist())))
    return _with_bytes_decoded(extract, encoding).with_footer(len(list(last_notes)))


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
