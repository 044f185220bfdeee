"""The one place where a result is assembled and stamped, and where its stamps are read."""

import json
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sigacy import _versions
from sigacy._cautions import Cautions
from sigacy._inference.conduct import Conduct
from sigacy._results.fingerprints import FINGERPRINTS, fingerprints_of
from sigacy._results.schema import COMPARISON, COORDINATES, SCHEMA
from sigacy._spec.arms import Arms
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.study import Study


class Along(NamedTuple):
    """A coordinate that labels the dimension of another."""

    dim: str
    values: Any


@cache
def _library_versions() -> dict[str, str]:
    libraries = {f"{name.lower()}_version": metadata.version(name) for name in ("numpy", "scipy", "pandas", "xarray")}
    return {"sigacy_version": _versions.VERSION, **libraries}


def _stored(values: Any) -> Any:
    """Whole numbers take 32 bits, because R cannot read more."""
    array = np.array(values)
    return array.astype(np.int32) if array.dtype.kind in "iu" else array


def assemble(
    study: Study,
    seed: int,
    variables: Mapping[str, Any],
    coordinates: Mapping[str, Any],
    cautions: Cautions,
    **attributes: str,
) -> xr.Dataset:
    """A coordinate is its values, or `Along` if it is not a dimension itself."""
    schema = SCHEMA[study.kind]
    coords = {}
    for name, values in coordinates.items():
        dim, values = values if isinstance(values, Along) else (name, values)
        coords[name] = (dim, _stored(values), {"long_name": COORDINATES[name]})
    result = xr.Dataset(
        {
            name: (v.dims_among(coords), _stored(variables[name]), {"long_name": v.long_name})
            for name, v in schema.items()
            if name in variables
        },
        coords,
        {
            "kind": study.kind,
            "study": study.text(seed),
            "seed": str(seed),
            **cautions.attributes(),
            "format_version": np.int32(_versions.FORMAT_VERSION),
            "stream_version": np.int32(_versions.STREAM_VERSION),
            **_library_versions(),
            **attributes,
        },
    )
    result.attrs[FINGERPRINTS] = fingerprints_of(result)
    return result


def boundary_coordinates(nulls: Nulls) -> dict[str, Any]:
    limits = nulls.limits
    return {"boundary": limits[:, 0]} | (
        {"upper_boundary": Along("boundary", limits[:, 1])} if limits.shape[1] > 1 else {}
    )


def comparison_coordinate(arms: Arms) -> dict[str, Any]:
    return {COMPARISON: arms.names[1:]} if arms.count > 2 else {}


def by_comparison(variables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each comparison's variables as one, with a last axis for the comparison if there are several."""
    if len(variables) == 1:
        return dict(variables[0])
    return {name: np.stack([each[name] for each in variables], axis=-1) for name in variables[0]}


def by_limit(name: str, values: Any) -> dict[str, Any]:
    """Variables from values whose last axis runs over a test's one or two limits."""
    return {name + suffix: values[..., k] for k, suffix in zip(range(values.shape[-1]), ["", "_upper"], strict=False)}


def kind_of(result: object, allowed: Iterable[str] = SCHEMA, argument: str = "result") -> str:
    """The name of the function that made a result, which must be one of those allowed."""
    allowed = list(allowed)
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if not isinstance(kind, str) or kind not in allowed:
        found = f"a result of {kind}" if kind else f"a {type(result).__name__} that is not a whole sigacy result"
        error = ValueError if isinstance(result, xr.Dataset) else TypeError
        raise error(f"{argument} must be a dataset from {' or '.join(allowed)}; got {found}")
    return kind


def study_of(result: xr.Dataset) -> dict[str, Any]:
    """The tables of the study that a result records."""
    try:
        return tomllib.loads(result.attrs["study"])
    except (KeyError, TypeError, AttributeError, tomllib.TOMLDecodeError):
        raise ValueError("the result's 'study' attribute is missing or damaged") from None


def conduct_attribute(by_comparison: Sequence[Conduct]) -> dict[str, str]:
    return {"conduct": json.dumps([each._asdict() for each in by_comparison])}


def recorded_conduct(result: xr.Dataset) -> list[Conduct] | None:
    """For each comparison of the study, whatever was selected. None for formats 1 and 2, which kept no record."""
    if "conduct" not in result.attrs:
        return None
    try:
        return [Conduct(**each) for each in json.loads(result.attrs["conduct"])]
    except (TypeError, ValueError):
        raise ValueError("the result's 'conduct' attribute is damaged") from None
