"""Reasons to distrust a result: those that its run recorded, and those that an earlier release did not know of."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sigacy._cautions import Caution, stored_cautions, worst_of_each_topic
from sigacy._inference.cautions import excess_type_one_error
from sigacy._inference.floor import FEW_EVENTS
from sigacy._report.primary import Primary
from sigacy._results.view import View
from sigacy._trials.rates import clearly_above_alpha
from sigacy._words import one_line

_AGAIN = "run the study again"


def of_result(view: View) -> list[str]:
    """For the user, of the cells that the result still holds."""
    return [f"{one_line(caution.for_user).removesuffix('.')}." for caution in _concerning(view)]


def of_primary(primary: Primary) -> list[str]:
    """For a protocol, of the one cell that it quotes."""
    wordings = dict.fromkeys(each.for_protocol for each in _concerning(primary.narrowed(*primary.position)))
    return [f"Caution: {wording}." for wording in wordings]


def _concerning(view: View) -> list[Caution]:
    labels = {str(dim): view.data[dim].values.tolist() for dim in view.data.dims}
    cautions = [*stored_cautions(view.data.attrs), *_corrected_since(view)]
    return worst_of_each_topic(caution for caution in cautions if caution.concerns(labels))


def _corrected_since(view: View) -> Iterator[Caution]:
    version = view.data.attrs["format_version"]
    if version == 1 and view.kind in ("power", "sample_size"):
        yield from _excess_type_one_errors(view)
    if view.kind != "analyze":
        return
    if version == 1 and view.estimand.has_score_test:
        events, analysed = int(view.data.events.sum()), int(view.data.analysed.sum())
        if min(events, analysed - events) < FEW_EVENTS:
            yield _not_allowed_for("so few events or non-events, so its", "can be far too confident")
    if version == 2 and view.estimand.has_stratified_test:
        yield _not_allowed_for("tied event times, so if many times tie, its", "lean towards a ratio of 1")


def _not_allowed_for(fault: str, harm: str) -> Caution:
    found = f"the release that made this result did not allow for {fault} intervals and its tests at a margin {harm}"
    return Caution("corrected since", f"{found}; run the analysis again", found)


def _excess_type_one_errors(view: View) -> Iterator[Caution]:
    """Release 1 simulated them, but did not warn."""
    data = view.data
    if "size" in data:
        arrays = data["size"], data.size_mcse, data["size"].notnull(), data.sample_size
    else:
        arrays = data.power, data.mcse, view.under_null(), data.n
    rate, error, is_null, n = (each.transpose(..., "analysis", "method").values for each in xr.broadcast(*arrays))
    for cell in map(tuple, np.argwhere(clearly_above_alpha(rate, error, view.nulls.alpha, is_null))):
        method, analysis = view.methods[cell[-1]], view.labels("analysis")[cell[-2]]
        yield excess_type_one_error(method, analysis, view.nulls, int(n[cell]), rate[cell], _AGAIN)
