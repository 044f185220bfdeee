"""A stored result against a fresh one, cell by cell."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sigacy import _checks

_ROUNDING = 1e-8  # relative. Another processor or BLAS changes the last digits, and cancellation magnifies that.


class Matched(NamedTuple):
    """Two results over the same cells."""

    stored: xr.Dataset
    fresh: xr.Dataset
    differences: list[str]
    narrowed: list[str]  # the dimensions of which the stored result holds only a part


def match_cells(stored: xr.Dataset, fresh: xr.Dataset) -> Matched:
    differences, narrowed = [], []
    for dim in list(fresh.dims):
        if dim not in stored.coords or stored[dim].dims not in ((), (dim,)):
            continue  # reported with the other missing names
        # Equivalence limits can share their lower end, so it takes both to tell a cell.
        names = [dim, *(name for name in ["upper_boundary"] if dim == "boundary" and name in fresh and name in stored)]
        places = {label: k for k, label in enumerate(_labels(fresh, names))}
        labels = _labels(stored, names)
        known = [k for k, label in enumerate(labels) if label in places]
        if strange := [label[0] if len(names) == 1 else label for label in labels if label not in places]:
            differences.append(f"coordinate {dim}: the study does not give {_checks.shown(strange)}")
        elif len(set(labels)) < len(places):
            narrowed.append(str(dim))
        if not stored[dim].ndim and known:
            fresh = fresh.isel({dim: places[labels[0]]})
        else:
            stored = (stored if stored[dim].ndim else stored.expand_dims(dim)).isel({dim: known})
            fresh = fresh.isel({dim: [places[labels[k]] for k in known]})
    return Matched(stored, fresh, differences, narrowed)


def _labels(result: xr.Dataset, names: list[Hashable]) -> list[tuple[Any, ...]]:
    return list(zip(*(result[name].values.ravel().tolist() for name in names), strict=False))


def structural_differences(stored: xr.Dataset, fresh: xr.Dataset) -> list[str]:
    """Names that only one side has, variables of another shape, and labels that are not a dimension's own."""
    found = []
    for word, old, new in (
        ("coordinate", stored.coords, fresh.coords),
        ("variable", stored.data_vars, fresh.data_vars),
    ):
        found += [f"{word} {name}: missing from the stored result" for name in new if name not in old]
        found += [f"{word} {name}: the study does not give it" for name in old if name not in new]
    for name in fresh.coords:
        if name in stored.coords and stored[name].values.tolist() != fresh[name].values.tolist():
            old_labels, new_labels = (_checks.shown(result[name].values) for result in (stored, fresh))
            found.append(f"coordinate {name}: stored {old_labels}, now {new_labels}")
    for name in fresh.data_vars:
        if name in stored.data_vars and not comparable(stored[name], fresh[name]):
            found.append(f"variable {name}: it must hold numbers over {dict(fresh[name].sizes)}")
    return found


def comparable(stored: xr.DataArray, fresh: xr.DataArray) -> bool:
    return dict(stored.sizes) == dict(fresh.sizes) and stored.dtype.kind in "iuf"


def value_difference(stored: xr.DataArray, fresh: xr.DataArray, allowance: xr.DataArray | None) -> str | None:
    """What differs by more than rounding and the allowance. A cell whose allowance is NaN is passed over."""
    old, new = stored.transpose(*fresh.dims).values.astype(float), fresh.values.astype(float)
    limit = _rounding(fresh) + (0 if allowance is None else allowance.transpose(*fresh.dims).values)
    with np.errstate(invalid="ignore"):
        distance = np.abs(old - new)
    same = (old == new) | (np.isnan(old) & np.isnan(new))
    differs = ~(same | (np.isfinite(distance) & (distance <= limit)) | np.isnan(limit))
    if not differs.any():
        return None
    worst = np.unravel_index(np.where(differs, np.nan_to_num(distance, nan=np.inf), -1).argmax(), differs.shape)
    cell = ", ".join(f"{dim}={_checks.shown(fresh[dim].values[k])}" for dim, k in zip(fresh.dims, worst, strict=True))
    place = f", most at {cell}" if cell else ""
    allowed = "" if allowance is None else f", allowed difference {limit[worst]:.3g}"
    return (
        f"variable {fresh.name}: {differs.sum():,} of {differs.size:,} values differ{place}: "
        f"stored {old[worst]:.10g}, now {new[worst]:.10g}{allowed}"
    )


def _rounding(fresh: xr.DataArray) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(fresh.values.astype(float), posinf=0, neginf=0))
    if fresh.dtype.kind != "f":
        return np.zeros_like(sizes)
    if fresh.name == "p_value":  # the digits of a tiny one matter
        return np.asarray(_ROUNDING * sizes)
    # A standard error that should be 0 is the root of a rounding error.
    floor = 1e-7 if str(fresh.name).endswith("mcse") else 1e-12
    return np.asarray(_ROUNDING * sizes + max(floor, 1e-3 * _ROUNDING * sizes.max(initial=0)))
