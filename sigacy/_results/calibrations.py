"""Calibrations as a dataset, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sigacy import _checks, _limits
from sigacy._covariance.base import MARGINS
from sigacy._covariance.calibration import Calibration
from sigacy._covariance.joint_strata import StratumCovariance, margin_indicators
from sigacy._covariance.levels import Margins
from sigacy._covariance.margins import LevelMatrix, MarginCovariance, SizeCorrection
from sigacy._covariance.source import AUTO, CalibrationSource, SavedCalibrations
from sigacy._covariance.treated_law import TreatedLaw
from sigacy._kernels.inputs import Floats
from sigacy._results.datasets import by_comparison, comparison_coordinate, kind_of, study_of
from sigacy._results.schema import COMPARISON, SCHEMA
from sigacy._spec.design import Design
from sigacy._spec.strata import Strata
from sigacy._spec.study import read_design
from sigacy._words import listing

_ON_STRATA = ("gamma", "psi", "sigma_d", "xi")
_ON_MARGINS = ("level_imbalance", "level_agreement", "kappa")
_SIZE_CORRECTION = ("size_offset", "size_slope")
_OF_LONE_LEVELS = ("lone_imbalance", "lone_agreement")


def _labels(strata: Strata, *, on_strata: bool, on_margins: bool) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = {}
    if on_strata:
        joint, margins = strata.labels(), margin_indicators(strata)[0]
        labels |= {"stratum": joint, "other_stratum": joint, "margin": margins, "other_margin": margins}
    if on_margins:
        levels = Margins(strata)
        paired, lone = levels.labels()[: levels.paired], levels.labels()[levels.paired :]
        labels |= {"level": paired, "other_level": paired, "any_level": paired + lone}
        labels |= {"lone_level": lone} if lone else {}
    return labels


def as_variables(
    found: Mapping[int, Sequence[Calibration]], sizes: Sequence[int], design: Design
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the coordinates of a dataset."""
    by_size = [by_comparison([_values(each, max(sizes)) for each in found[n]]) for n in sizes]
    variables = {name: [values[name] for values in by_size] for name in by_size[0]}
    labels = _labels(design._strata, on_strata="gamma" in variables, on_margins="kappa" in variables)
    return variables, {"n": sizes, **labels, "treated": range(max(sizes) + 1), **comparison_coordinate(design._arms)}


def _values(calibration: Calibration, largest_n: int) -> dict[str, Any]:
    law, on_strata, on_margins = calibration
    values: dict[str, Any] = {"treated_count": np.pad(law.probabilities, (0, largest_n - law.n))}
    if on_strata is not None:
        values |= {name: getattr(on_strata, name) for name in _ON_STRATA}
    if on_margins is not None:
        imbalance, agreement = on_margins.imbalance, on_margins.agreement
        values |= dict(zip(_ON_MARGINS, (imbalance.paired, agreement.paired, on_margins.kappa), strict=True))
        values |= dict(zip(_SIZE_CORRECTION, on_margins.correction, strict=True))
        if len(imbalance.lone):
            values |= dict(zip(_OF_LONE_LEVELS, (imbalance.lone, agreement.lone), strict=True))
    return values


def source_of(design: Design, calibration: Any, covariance: Any = AUTO) -> CalibrationSource:
    """From the argument ``calibration``: a number of replicates, or a dataset of the user's."""
    if isinstance(calibration, str):
        raise TypeError(f"calibration must be a number or a dataset, as load(path) gives; got {calibration!r}")
    if not isinstance(calibration, xr.Dataset):
        return CalibrationSource(design, _checks.integer("calibration", calibration, 1, _limits.REPLICATES), covariance)
    kind_of(calibration, ["calibrate"], "calibration")
    study = study_of(calibration)
    made_for, options = read_design(study.get("design"), None), study.get("calibrate", {})
    if made_for != design:
        raise ValueError(f"calibration was made for another design or rule, {made_for!r}; got {design!r}")
    replicates = _checks.integer("replicates", options.get("replicates"), 1, _limits.REPLICATES)
    record = {
        "replicates": replicates,
        "seed": calibration.attrs["seed"],
        "stream_version": int(calibration.attrs["stream_version"]),
    }
    if options.get("covariance", AUTO) != AUTO:
        record["covariance"] = options["covariance"]
    is_one_size = "n" in calibration.coords and not calibration.n.ndim
    whole, arms = calibration.expand_dims("n") if is_one_size else calibration, design._arms
    if arms.count > 2 and (COMPARISON not in whole.dims or tuple(whole[COMPARISON].values) != arms.names[1:]):
        raise ValueError("calibration must hold all its comparisons, as calibrate returned them")
    parts = [whole.isel({COMPARISON: k}, drop=True) for k in range(arms.count - 1)] if arms.count > 2 else [whole]
    read = [_read(part, design, treatment) for treatment, part in enumerate(parts, 1)]
    by_size = {n: [each[n] for each in read] for n in read[0]}
    return CalibrationSource(design, replicates, covariance, SavedCalibrations(by_size, record))


def _read(saved: xr.Dataset, design: Design, treatment: int) -> dict[int, Calibration]:
    strata, arms = design._strata, design._arms
    on_strata, on_margins = "stratum" in saved.coords, "level" in saved.coords
    labels = _labels(strata, on_strata=on_strata, on_margins=on_margins)
    names = [
        *(_ON_STRATA if on_strata else ()),
        *(_ON_MARGINS + _SIZE_CORRECTION if on_margins else ()),
        *(_OF_LONE_LEVELS if "lone_level" in labels else ()),
    ]
    is_whole = all(
        name in saved and set(saved[name].dims) == set(SCHEMA["calibrate"][name].dims_among(()))
        for name in [*names, "treated_count"]
    )
    if (
        not names
        or not is_whole
        or not saved.n.size
        or any(saved[dim].values.tolist() != values for dim, values in labels.items())
    ):
        raise ValueError("calibration must hold all its variables and strata, as calibrate returned them")
    indicators, margins = margin_indicators(strata)[1] if on_strata else None, Margins(strata) if on_margins else None
    by_size = {}
    for k, n in enumerate(saved.n.values.tolist()):
        arrays: dict[str, Floats] = {name: np.array(saved[name].isel(n=k).values, float, order="C") for name in names}
        law = np.array(saved.treated_count.isel(n=k).values[: n + 1], float)
        if (
            len(law) <= n
            or not np.isclose(law.sum(), 1)
            or not all(np.isfinite(each).all() for each in arrays.values())
        ):
            raise ValueError(f"calibration is incomplete or damaged at n = {n}")
        strata_part = margins_part = None
        if indicators is not None:
            gamma, psi, sigma_d, xi = (arrays[name] for name in _ON_STRATA)
            strata_part = StratumCovariance(strata.probability, gamma, psi, sigma_d, xi, indicators)
        if margins is not None:
            imbalance, agreement = (
                LevelMatrix(arrays[f"level_{name}"], arrays.get(f"lone_{name}", np.empty(0)))
                for name in ("imbalance", "agreement")
            )
            members, rho = n * arms.member_share(treatment), arms.treated_share(treatment)
            kappa, correction = float(arrays["kappa"]), SizeCorrection(*(arrays[name] for name in _SIZE_CORRECTION))
            margins_part = MarginCovariance(margins, members, rho, imbalance, agreement, kappa, correction)
        by_size[n] = Calibration(TreatedLaw(law), strata_part, margins_part)
    return by_size


def covariances_used(
    source: CalibrationSource, sizes: Any, enrolled: Any = None
) -> tuple[dict[str, Any], dict[str, str]]:
    """The variable and the attribute that say which covariance each of some sizes took, where so many had
    ``enrolled`` at the last analysis if not all."""
    pairs = zip(np.ravel(sizes).tolist(), np.ravel(sizes if enrolled is None else enrolled).tolist(), strict=True)
    names = {n: source.covariance_at(size) for n, size in sorted(set(pairs))}
    uses_margins = np.reshape([int(names[n] == MARGINS) for n in np.ravel(sizes).tolist()], np.shape(sizes))
    if len(set(names.values())) == 1:
        return {"uses_margins": uses_margins}, {"covariance": next(iter(names.values()))}
    parts = [
        f"{name} at n = {listing(f'{n:,}' for n in names if names[n] == name)}"
        for name in dict.fromkeys(names.values())
    ]
    return {"uses_margins": uses_margins}, {"covariance": "; ".join(parts)}
