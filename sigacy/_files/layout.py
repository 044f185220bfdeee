"""Whether a dataset is a result that this release can store and read."""

import numbers

import xarray as xr

from sigacy import _checks, _versions
from sigacy._cautions import stored_cautions
from sigacy._results.datasets import study_of
from sigacy._results.schema import SCHEMA


def check_attributes(result: xr.Dataset, name: str) -> None:
    version = result.attrs.get("format_version")
    if not isinstance(version, numbers.Integral) or int(version) < 1 or "study" not in result.attrs:
        raise ValueError(f"{name} is not a sigacy result: it lacks the attributes 'format_version' and 'study'")
    if int(version) > _versions.FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, from a newer sigacy; this one ({_versions.VERSION}) reads up to "
            f"version {_versions.FORMAT_VERSION}, so upgrade it"
        )
    if fault := _attribute_fault(result):
        raise ValueError(f"{name} is incomplete or damaged: {fault}")


def check_layout(result: xr.Dataset, name: str) -> None:
    """A result narrowed by `select` passes: a dimension that it dropped stays as a coordinate of one value."""
    check_attributes(result, name)
    if fault := _variable_fault(result):
        raise ValueError(f"{name} is incomplete or damaged: {fault}")


def _attribute_fault(result: xr.Dataset) -> str | None:
    for name, kind in {"kind": str, "study": str, "seed": str, "stream_version": numbers.Integral}.items():
        if not isinstance(result.attrs.get(name), kind):
            return f"its attribute {name!r} is missing or of the wrong type"
    if result.attrs["kind"] not in SCHEMA:
        return f"it is of the unknown kind {_checks.shown(result.attrs['kind'])}"
    try:
        stored_cautions(result.attrs)
    except (ValueError, AttributeError):
        return "its attribute 'warning_records' or 'warnings' does not hold warnings"
    try:
        table = study_of(result).get(result.attrs["kind"])
    except ValueError:
        return "its attribute 'study' is not a study file"
    return None if isinstance(table, dict) else f"its study has no table [{result.attrs['kind']}]"


def _variable_fault(result: xr.Dataset) -> str | None:
    for name, variable in SCHEMA[result.attrs["kind"]].items():
        if name not in result.data_vars:
            if variable.optional:
                continue
            return f"it lacks the variable {name!r}"
        dims = variable.dims_among(result.coords)
        for dim in dims:
            if dim not in result.coords:
                return f"it lacks the coordinate {dim!r}"
        if set(result[name].dims) != set(dims) & set(result.dims) or result[name].dtype.kind not in "iuf":
            return f"its variable {name!r} must hold numbers over ({', '.join(dims)})"
    return None
