"""The attribute ``conduct``: what a run's tests did, as JSON, with an object for each comparison."""

import json
from collections.abc import Sequence

import xarray as xr

from sigacy._methods.conduct import Conduct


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
