"""Selection by label, without the two traps of ``.sel``."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from sigacy import _checks

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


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
