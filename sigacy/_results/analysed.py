"""The dataset of ``analyze``."""

from typing import Any

import numpy as np
import xarray as xr

from sigacy._analysis.findings import BINS, Analyst, Findings
from sigacy._results.calibrations import covariances_used
from sigacy._results.datasets import Along, Cautions, assemble, boundary_coordinates, by_limit
from sigacy._spec.study import Study


def analysis_dataset(study: Study, analyst: Analyst, findings: Findings, cautions: Cautions) -> xr.Dataset:
    recorded, tested, options = analyst.trial.recorded, findings.tested, analyst.options
    variables: dict[str, Any] = {"p_value": tested.p_value, "p_value_mcse": tested.p_value_mcse}
    variables |= by_limit("statistic", tested.statistic)
    for name, values in zip(("estimate", "ci_lower", "ci_upper"), findings.estimates, strict=True):
        variables[name] = np.broadcast_to(values, tested.p_value.shape)
    variables |= {"randomized": np.bincount(recorded.arms), "analysed": np.bincount(recorded.arms[~recorded.missing])}
    if recorded.outcome.events is not None:
        variables["events"] = np.bincount(recorded.arms[recorded.outcome.events == 1], minlength=2)
    coordinates = {
        **boundary_coordinates(analyst.nulls),
        "analysis": [adjustment.name for adjustment in analyst.trial.adjustments],
        "method": options.names,
        "arm": ["control", "treatment"],
        "arm_label": Along("arm", recorded.arm_labels),
    }
    if findings.histograms is not None:
        variables |= by_limit("threshold", tested.threshold)
        variables |= by_limit("bin_centre", findings.histograms.centres) | by_limit(
            "bin_paths", findings.histograms.counts
        )
        coordinates["bin"] = range(BINS)
    attributes = covariances_used(analyst.source, len(recorded.arms))[1] if options.needs_calibration else {}
    attributes |= {
        "data_digest": recorded.digest,
        "outcome_type": recorded.outcome_class._type,
        "table_reading": "\n".join(recorded.sentences),
    }
    return assemble(study, analyst.run.seed, variables, coordinates, cautions, **attributes)
