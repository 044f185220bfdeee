"""``select`` and ``to_frame``: a result's cells by label, and as a table."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from sigacy import _checks
from sigacy._results.datasets import kind_of
from sigacy._results.schema import COORDINATES

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

# For these kinds of result, a cell is one value of this variable.
_ANSWERS = {"power": "power", "sample_size": "sample_size", "analyze": "p_value"}
_SPREAD = ("arm", "look")  # dimensions that are short enough to give each label a column


def select(result: Labelled, **labels: Any) -> Labelled:
    """Select by label, like ``.sel``.

    Use it in place of ``.sel``, which takes ``method=`` for an option of its own and silently selects nothing by it,
    and which needs floats to match to the last bit.

    Parameters
    ----------
    result : Dataset or DataArray
        A result, or one of its variables.
    **labels
        For each coordinate a label, which drops the dimension, or a list or slice of labels, which keeps it.

    Returns
    -------
    Dataset or DataArray

    See Also
    --------
    to_frame : Every cell, as a table.
    summary : One cell in words.

    Notes
    -----
    A selection keeps the result's attributes, so it can still be saved, summarized and verified.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"sex": 0.5})
    >>> result = sg.power(design, sg.Continuous(), sg.Superiority(), n=100, effect=[0, 0.3], trials=500, seed=1)
    >>> sg.select(result.power, method="siga-s", effect=0.1 + 0.2).dims
    ('n', 'boundary', 'analysis')
    """
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise TypeError(f"result must be a Dataset or a DataArray; got {_checks.shown(result)}")
    for name, label in labels.items():
        coordinate = result.coords[_checks.choice("coordinate", name, map(str, result.coords))]
        values = np.atleast_1d(coordinate.values)
        positions: int | list[int]
        if isinstance(label, slice):
            positions = _between(name, values, label)
        elif _checks.is_list(label):
            positions = [position for item in label for position in _positions(name, values, item)]
        else:
            found = _positions(name, values, label)
            positions = found[0] if len(found) == 1 else found  # equivalence limits can share one end
        if coordinate.ndim:
            result = result.isel({coordinate.dims[0]: positions})
    return result


def _equal(values: np.ndarray, label: Any) -> np.ndarray:
    label = _checks.plain(label)
    if values.dtype.kind in "iuf" and isinstance(label, int | float):
        return np.isclose(values, label, rtol=1e-10, atol=1e-12 * np.abs(values).max(initial=0) or 1e-14)
    return np.array([value == label for value in values.tolist()], bool)


def _positions(name: str, values: np.ndarray, label: Any) -> list[int]:
    found = np.flatnonzero(_equal(values, label))
    if not len(found):
        raise _checks.unknown(name, label, values.tolist())
    return [int(position) for position in found]


def _between(name: str, values: np.ndarray, span: slice) -> list[int]:
    """Both ends are included. Numbers are compared by value, and other labels by their place."""
    inside, places = np.ones(len(values), bool), np.arange(len(values))
    for end, keeps in ((span.start, np.greater_equal), (span.stop, np.less_equal)):
        if end is not None and values.dtype.kind in "iuf":
            inside &= keeps(values, _checks.number(f"an end of the slice of {name}", end)) | _equal(values, end)
        elif end is not None:
            inside &= keeps(places, _positions(name, values, end)[0])
    return [int(position) for position in places[inside][:: span.step]]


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
            name: _plain(data[name].variable.set_dims(sizes).values.ravel())  # type: ignore[no-untyped-call]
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
