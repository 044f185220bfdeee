"""The datasets of ``power``, ``sample_size`` and ``variance_gap``."""

from typing import Any

import numpy as np
import xarray as xr

from sigacy._planning.counts import Counts
from sigacy._planning.estimands import effects_within, tested_effects
from sigacy._planning.gap import GapStudy, Limits
from sigacy._planning.scenario import Assumptions, Scenario
from sigacy._planning.sizing import Sizing
from sigacy._results.calibrations import covariances_used
from sigacy._results.datasets import Cautions, assemble, boundary_coordinates, by_limit
from sigacy._spec.adjustment import OVERALL
from sigacy._spec.study import Study
from sigacy._trials.rates import wilson


def _coordinates(scenario: Scenario) -> dict[str, Any]:
    assumed = scenario.assumptions
    labels = {"analysis": list(assumed.analyses), "method": scenario.options.names}
    return {"effect": assumed.model.effects, **boundary_coordinates(assumed.nulls), **labels}


def _marginal_effect(assumed: Assumptions) -> dict[str, Any]:
    return {"marginal_effect": effects_within(assumed, OVERALL)} if assumed.nulls.estimand.within_strata else {}


def _covariances(scenario: Scenario, sizes: Any) -> tuple[dict[str, Any], dict[str, str]]:
    return covariances_used(scenario.source, sizes) if scenario.options.needs_calibration else ({}, {})


def power_dataset(study: Study, seed: int, scenario: Scenario, counts: Counts, cautions: Cautions) -> xr.Dataset:
    assumed, rejections = scenario.assumptions, counts.rejections
    variables, attributes = _covariances(scenario, counts.sizes)
    lower, upper = wilson(rejections.rate, rejections.effective_trials)
    variables |= {"power": rejections.rate, "mcse": rejections.error, "power_lower": lower, "power_upper": upper}
    variables |= {"rejections": rejections.total, **_marginal_effect(assumed)}
    if scenario.share > 1:
        variables["design_effect"] = rejections.design_effect
    if counts.differences is not None:
        variables |= {
            "difference_from_rt": counts.differences.rate,
            "difference_from_rt_mcse": counts.differences.error,
        }
    if counts.variances is not None:
        variables |= by_limit("variance_ratio", counts.variances.ratio) | {"safeguard_count": counts.safeguards}
    if (share := assumed.model.event_share()) is not None:
        variables["expected_events"] = np.outer(counts.sizes, share)
    if assumed.nulls.estimand.within_strata:
        variables["tested_effect"] = tested_effects(assumed, scenario.options.methods)
    return assemble(study, seed, variables, {"n": counts.sizes, **_coordinates(scenario)}, cautions, **attributes)


def sample_size_dataset(
    study: Study, seed: int, sizing: Sizing, found: dict[str, Any], cautions: Cautions
) -> xr.Dataset:
    scenario, n = sizing.scenario, found["sample_size"]
    variables, attributes = _covariances(scenario, n)
    variables |= found | _marginal_effect(scenario.assumptions)
    variables |= {name: np.broadcast_to(sizes[..., None, None], n.shape) for name, sizes in sizing.textbooks.items()}
    if (share := scenario.assumptions.model.event_share()) is not None:
        variables["expected_events"] = n * share[:, None, None, None]
    return assemble(study, seed, variables, _coordinates(scenario), cautions, **attributes)


def gap_dataset(
    study: Study, seed: int, gap: GapStudy, limits: Limits, cautions: Cautions, *, with_power: bool
) -> xr.Dataset:
    assumed = gap.assumptions
    variables, attributes = covariances_used(gap.source, gap.sizes)
    for name, values in {
        "sampling_variance": limits.sampling,
        "randomization_variance": limits.randomization,
        "gap": limits.gap,
        "variance_ratio": limits.ratio,
        "limiting_size": gap.limiting_size(limits),
    }.items():
        variables |= by_limit(name, values)
    coordinates: dict[str, Any] = {
        "n": gap.sizes,
        **boundary_coordinates(assumed.nulls),
        "analysis": list(assumed.analyses),
    }
    if with_power:
        powers = gap.local_power(limits)
        variables["local_power"] = np.stack(list(powers.values()), axis=-1)
        coordinates |= {"effect": assumed.model.effects, "method": list(powers)}
    return assemble(study, seed, variables, coordinates, cautions, **attributes)
