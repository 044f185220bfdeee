"""Whether a dataset's numbers are those that its study made.

xarray gives joined results the attributes of the first, so the study beside a number may be another run's. A result
therefore records a fingerprint of each of its numbers, taken together with that number's labels. A selection, in any
order, holds only numbers whose fingerprints were recorded. A number from another run, or under another label, does not.
"""

import base64
import hashlib
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sigacy import _checks
from sigacy._results.schema import COORDINATES, SCHEMA

FINGERPRINTS = "fingerprints"  # the attribute

# A larger variable, such as a covariance matrix, is left to the smaller ones beside it. An answer never is.
_MOST_VALUES = 4_096
_ANSWERS = ("power", "sample_size", "p_value")
_STIR = np.uint64(0x9E3779B97F4A7C15)  # any large odd number: the top bits of a product depend on all of a factor's
_STORED = "<u4"
_REMEDY = (
    "Results that xarray joins all get the study of the first. Give each result by itself, whole or narrowed by "
    "sigacy.select; to compare several, use sigacy.to_frame"
)


def fingerprints_of(result: xr.Dataset) -> str:
    """JSON: for each variable its fingerprints in base 64, or null if it has too many values."""
    recorded: dict[Hashable, str | None] = {}
    for name, variable in _variables(result).items():
        recorded[name] = None
        if variable.size <= _MOST_VALUES or name in _ANSWERS:
            recorded[name] = base64.b64encode(np.unique(_of_values(variable)).astype(_STORED).tobytes()).decode()
    return json.dumps(recorded)


def remember_numbers(loaded: xr.Dataset) -> None:
    """A file of format 1 or 2 has no fingerprints, and must load as it is. So those of what it holds go in the
    dataset's encoding, which xarray carries along as it does the attributes."""
    if FINGERPRINTS not in loaded.attrs and not _added_labels(loaded):
        loaded.encoding[FINGERPRINTS] = fingerprints_of(loaded)


def check_own_numbers(result: xr.Dataset, options: dict[str, Any]) -> None:
    """``options`` are those of its study."""
    text = result.attrs.get(FINGERPRINTS) or result.encoding.get(FINGERPRINTS)
    if text is None:
        _check_labels(result, options)
        return
    recorded = _read(text)
    for name, variable in _variables(result).items():
        own = recorded.get(name, np.array([], _STORED))
        if own is None or (is_own := np.isin(_of_values(variable), own)).all():
            continue
        cell = variable[tuple(np.argwhere(~is_own)[0])]
        labels = ", ".join(f"{dim}={_checks.shown(cell[dim].item())}" for dim in variable.dims)
        raise ValueError(
            f"result holds numbers that its study did not make, such as {name} = {cell.item():g}"
            f"{labels and ' at '}{labels}, so it cannot be put into words. They come from another run, or they or "
            f"their labels were changed. {_REMEDY}"
        )


def _variables(result: xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """Those that sigacy gave, each with the dimensions that selection dropped."""
    found: dict[Hashable, xr.DataArray] = {}
    for name, declared in SCHEMA[result.attrs["kind"]].items():
        if name in result.data_vars:
            variable = result[name]
            dropped = [dim for dim in declared.dims_among(result.coords) if dim not in variable.dims]
            found[name] = variable.expand_dims(dropped) if dropped else variable
    return found


def _of_values(variable: xr.DataArray) -> NDArray[np.uint64]:
    """32 bits for each value. Joining can turn whole numbers into floats, so all are taken as floats."""
    values = np.atleast_1d(variable.values).astype(float) + 0.0  # -0 is 0
    keys = np.where(np.isnan(values), np.nan, values).view(np.uint64)  # NaN has many forms
    for axis, dim in enumerate(variable.dims):
        of_labels = np.array([_of_label(dim, label) for label in variable[dim].values.tolist()], np.uint64)
        keys += of_labels.reshape([-1 if other == axis else 1 for other in range(variable.ndim)])
    return (keys * _STIR >> np.uint64(32)).reshape(variable.shape)


def _of_label(dim: Hashable, label: Any) -> int:
    text = f"{dim}={float(label) + 0.0 if isinstance(label, int | float) else label}"
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:8], "little")


def _read(text: Any) -> dict[Hashable, NDArray[np.uint32] | None]:
    try:
        return {
            name: None if each is None else np.frombuffer(base64.b64decode(each), _STORED)
            for name, each in json.loads(text).items()
        }
    except (TypeError, ValueError, AttributeError):
        raise ValueError(f"the result's {FINGERPRINTS!r} attribute is damaged") from None


def _check_labels(result: xr.Dataset, options: dict[str, Any]) -> None:
    """Without fingerprints, only the labels can tell."""
    for dim in ("n", "effect", "analysis", "method"):
        asked = options.get(dim)
        if dim not in result.coords or asked is None or (dim == "effect" and isinstance(asked, dict)):
            continue
        known = list(asked) if isinstance(asked, list | dict) else [asked]
        if foreign := [label for label in np.atleast_1d(result[dim]).tolist() if label not in known]:
            raise ValueError(
                f"result holds numbers that its study did not make, at {dim}={_checks.shown(foreign[0])}, so it "
                f"cannot be put into words. {_REMEDY}"
            )
    if added := _added_labels(result):
        _checks.warn(
            f"result has the label {added[0]!r}, as if it was taken from several that were joined, and its release "
            "kept no fingerprints of its numbers. So the assumptions that are stated may be another run's; "
            "sigacy.verify tells whether they are"
        )


def _added_labels(result: xr.Dataset) -> list[Hashable]:
    return [name for name in result.coords if name not in COORDINATES]
