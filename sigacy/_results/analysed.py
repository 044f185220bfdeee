"""The dataset of ``analyze``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sigacy._analysis.decision import INTERVAL_NOTE, ThisLook
from sigacy._analysis.findings import BINS, Analyst, Findings
from sigacy._analysis.recorded import LEVEL_LABELS, summarize_arms
from sigacy._cautions import Cautions
from sigacy._observed.reading import reading_attributes
from sigacy._results.calibrations import covariances_used
from sigacy._results.datasets import (
    Along,
    assemble,
    boundary_coordinates,
    by_comparison,
    by_limit,
    comparison_coordinate,
    conduct_attribute,
)
from sigacy._spec.looks import Information
from sigacy._spec.procedure import Procedure
from sigacy._spec.study import Study


def _of_one_test(findings: Findings) -> dict[str, Any]:
    tested = findings.tested
    variables: dict[str, Any] = {"p_value": tested.p_value, "p_value_mcse": tested.p_value_mcse}
    variables |= by_limit("statistic", tested.statistic)
    for name, values in zip(("estimate", "ci_lower", "ci_upper"), findings.estimates, strict=True):
        variables[name] = np.broadcast_to(values, tested.p_value.shape)
    for prefix, histograms in {"": findings.histograms, "refit_": findings.refit_histograms}.items():
        if histograms is not None:
            variables |= by_limit("threshold", tested.threshold)
            variables |= by_limit(f"{prefix}bin_centre", histograms.centres)
            variables |= by_limit(f"{prefix}bin_paths", histograms.counts)
    if findings.refit_histograms is not None:
        variables["failed_paths"] = tested.failed_paths.astype(int)
    return variables


def analysis_dataset(
    study: Study,
    analyst: Analyst,
    findings: Sequence[Findings],
    procedure: Procedure,
    look: ThisLook | None,
    cautions: Cautions,
) -> xr.Dataset:
    """``findings`` are those of each comparison, and ``analyst`` is any comparison's."""
    recorded, arms, options = analyst.trial.recorded, analyst.trial.design._arms, analyst.options
    variables = by_comparison([_of_one_test(each) for each in findings])
    attributes = covariances_used(analyst.source, len(recorded.arms))[1] if options.needs_calibration else {}
    if arms.count > 2:
        adjusted = procedure.multiplicity.adjusted(np.array([each.tested.p_value for each in findings]))
        variables["adjusted_p_value"] = np.moveaxis(adjusted, 0, -1)
    if look is not None:
        variables |= {"nominal_alpha": look.level, "decision": look.decide(variables["p_value"])}
        attributes["interval_note"] = INTERVAL_NOTE
        if look.information is not None:
            spent = look.looks._boundary(analyst.nulls, look.information).spent[-1]
            variables |= {"information": look.information.seen[-1], "alpha_spent": spent}
    variables |= {"randomized": np.bincount(recorded.arms), "analysed": np.bincount(recorded.arms[~recorded.missing])}
    if recorded.outcome.events is not None:
        variables["events"] = np.bincount(recorded.arms[recorded.outcome.events == 1], minlength=arms.count)
    coordinates = {
        **boundary_coordinates(analyst.nulls),
        "analysis": [adjustment.name for adjustment in analyst.trial.adjustments],
        "method": options.names,
        **comparison_coordinate(arms),
        "arm": arms.names,
        "arm_label": Along("arm", recorded.arm_labels),
    }
    if options.rerandomizes:
        coordinates["bin"] = range(BINS)
    summary = summarize_arms(recorded, arms.ratio)
    variables |= summary.variables
    for name, values in summary.coordinates.items():
        coordinates[name] = Along("factor_level", values) if name in LEVEL_LABELS else values
    attributes |= {
        "data_digest": recorded.digest,
        "outcome_type": recorded.outcome_class._type,
        **reading_attributes(recorded.said),
    }
    attributes |= conduct_attribute([each.conduct for each in findings])
    return assemble(study, analyst.run.seed, variables, coordinates, cautions, **attributes)


def information_seen(result: xr.Dataset, options: Mapping[str, Any]) -> Information | None:
    """What the looks had, if a result of ``analyze`` was told. ``options`` are those of its study."""
    if "information" not in result:
        return None
    seen = (*options["earlier_information"], int(result.information.item()))
    return Information(
        options["planned_information"], seen, "event" if options.keys() & {"event", "censored"} else "outcome"
    )
