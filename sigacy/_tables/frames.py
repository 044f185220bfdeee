"""pandas DataFrames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sigacy._tables.cells import tidy
from sigacy._tables.layout import Extract, check_count, locate

_SOURCE = "the DataFrame"


def read_frame(frame: pd.DataFrame, columns: Sequence[str]) -> Extract:
    positions = locate([tidy(str(name)) for name in frame.columns], columns, _SOURCE)
    empty = np.arange(len(frame))
    for i in range(frame.shape[1]):
        empty = empty[[not tidy(str(value)) for value in _values(frame.iloc[empty, i])]]
    kept = np.delete(np.arange(len(frame)), empty)
    check_count(len(kept), _SOURCE)
    series = {column: frame.iloc[kept, i] for column, i in positions.items()}
    return Extract(
        {column: _values(values) for column, values in series.items()},
        frame.index[kept].tolist(),
        from_file=False,
        categorical=frozenset(name for name, values in series.items() if isinstance(values.dtype, pd.CategoricalDtype)),
    )


def _values(series: "pd.Series") -> list[object]:
    return ["" if absent else value for value, absent in zip(series.tolist(), series.isna().tolist(), strict=True)]
