"""``to_frame``: a result as a flat table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sigacy._results.datasets import kind_of
from sigacy._results.schema import COORDINATES

# For these kinds of result, a cell is one value of this variable.
_ANSWERS = {"power": "power", "sample_size": "sample_size", "analyze": "p_value"}
_SPREAD = ("arm", "look")  # dimensions that are short enough to give each label a column


def to_frame(result: xr.Dataset) -> pd.DataFrame:
    """A result as a table, with a row for each cell and a column for each coordinate and variable.

    Numbers keep their full precision, and rates are fractions. Every column holds plain numbers or text and the
    index only counts the rows, so the table can go to a file or to R as it is.

    Parameters
    ----------
    result : Dataset
        Any result, a selection from one, or some of its variables, as ``result[["power", "mcse"]]``.

    Returns
    -------
    DataFrame

    See Also
    --------
    summary : The same numbers, rounded and explained.

    Notes
    -----
    A cell is one power, one sample size or one p-value. A variable over the arms or the looks gets a column for each,
    such as ``randomized_control`` or ``stop_efficacy_1``. An analysis's histogram, curves and counts by level belong
    to no cell and are left out: ask for such variables by name.

    The variables of `balance` and `calibrate` share no grid. There a row is one value, under the columns ``variable``
    and ``value``, unless you ask for variables that do share one.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"severe": 0.4})
    >>> result = sg.power(design, sg.Continuous(), sg.Superiority(), n=[80, 100], effect=0.5, trials=500, seed=1)
    >>> frame = sg.to_frame(sg.select(result, method="siga-s"))
    >>> frame[["n", "analysis", "method"]]
         n    analysis  method
    0   80  unadjusted  siga-s
    1   80    adjusted  siga-s
    2  100  unadjusted  siga-s
    3  100    adjusted  siga-s
    """
    answer = _ANSWERS.get(kind_of(result))
    if not result.data_vars:
        raise ValueError("result must hold at least one variable; got none")
    if answer in result.data_vars:
        return _wide(_on_grid(result, _dims(result[answer])), _dims(result[answer]))
    grid = max(map(_dims, result.data_vars.values()), key=len)
    if all(set(_dims(variable)) <= set(grid) for variable in result.data_vars.values()):
        return _wide(result, grid)
    return _long(result)


def _dims(variable: xr.DataArray) -> list[str]:
    return [str(dim) for dim in variable.dims]


def _on_grid(result: xr.Dataset, grid: Sequence[str]) -> xr.Dataset:
    """The variables that have a value, or one for each arm or look, in every cell of the grid."""
    whole, spread = {}, {}
    for name, variable in result.data_vars.items():
        others = [dim for dim in _dims(variable) if dim not in grid]
        if not others:
            whole[name] = variable.variable
        elif len(others) == 1 and others[0] in _SPREAD:
            for place, label in enumerate(result[others[0]].values.tolist()):
                spread[f"{name}_{label}"] = variable.variable.isel({others[0]: place})
    # An arm may have any name, and its column must not replace a variable's.
    spread = {f"{name}_arm" if name in whole else name: variable for name, variable in spread.items()}
    return result.drop_vars(list(result.data_vars)).drop_dims(set(result.dims) - set(grid)).assign(whole | spread)


def _wide(data: xr.Dataset, grid: Sequence[str]) -> pd.DataFrame:
    def place(name: str) -> int:
        return grid.index(_dims(data[name])[0]) if data[name].dims else len(grid)

    known = [name for name in COORDINATES if name in data.coords]
    labels = [*known, *(str(name) for name in data.coords if name not in known)]
    on_grid = [name for name in labels if set(_dims(data[name])) <= set(grid)]
    sizes = {dim: data.sizes[dim] for dim in grid}
    return pd.DataFrame(
        {
            name: _plain(data[name].variable.set_dims(sizes).values.ravel())
            for name in [*sorted(on_grid, key=place), *map(str, data.data_vars)]
        }
    )


def _long(result: xr.Dataset) -> pd.DataFrame:
    """A label that does not apply to a variable is empty if it is text, and NaN if it is a number."""
    parts = [
        _wide(variable.to_dataset(name="value"), _dims(variable)).assign(variable=str(name))
        for name, variable in result.data_vars.items()
    ]
    frame = pd.concat([part for part in parts if len(part)], ignore_index=True)
    names = ["variable", *(name for name in COORDINATES if name in frame), "value"]
    return pd.DataFrame(
        {
            name: frame[name]
            if pd.api.types.is_numeric_dtype(frame[name])
            else _plain(frame[name].to_numpy(object, na_value=""))
            for name in names
        }
    )


def _plain(values: np.ndarray) -> pd.Series:
    """Text stays as Python's strings, since R cannot take the string type that pandas would choose."""
    return pd.Series(values, dtype=None if values.dtype.kind in "biuf" else object)
