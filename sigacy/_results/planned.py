"""The datasets of ``power``, ``sample_size`` and ``variance_gap``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sigacy._cautions import Cautions
from sigacy._inference.conduct import Conduct
from sigacy._outcomes.simulated import SimulatedTheory
from sigacy._planning.assumptions import Assumptions, effects_within, tested_effects
from sigacy._planning.counts import ComparisonCounts, Simulated
from sigacy._planning.gap import GapStudy, Limits
from sigacy._planning.simulation import Simulation
from sigacy._planning.sizing import Sized, Sizing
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
from sigacy._spec.analyses import OVERALL
from sigacy._spec.study import Study
from sigacy._trials.rates import GroupedCounts, wilson

Variables = dict[str, Any]

# The variable that holds the mean of each thing that is counted for whole trials, and of each fact of a look.
_DECIDED = {
    "any": "power_any",
    "all": "power_all",
    "familywise": "familywise_error",
    "efficacy": "stop_efficacy",
    "futility": "stop_futility",
    "final enrolled": "expected_n",
    "final date": "expected_duration",
    "final events": "events_at_stop",
}
_AT_LOOKS = {"enrolled": "look_n", "events": "look_events", "date": "look_date"}


def _coordinates(simulation: Simulation) -> Variables:
    assumed, looks = simulation.assumptions, simulation.procedure.looks
    coordinates = {"effect": assumed.effects.labels, **boundary_coordinates(assumed.nulls)}
    coordinates |= {"analysis": list(assumed.analyses), "method": simulation.options.names}
    if looks is not None:
        fractions = simulation.procedure.fractions
        coordinates |= {"look": range(1, len(fractions) + 1), "fraction": Along("look", fractions)}
    return coordinates | comparison_coordinate(assumed.design._arms)


def _arm_effects(assumed: Assumptions) -> Variables:
    return {"arm_effect": assumed.effects.values} if assumed.design._arms.count > 2 else {}


def _known_beforehand(simulation: Simulation, sizes: Any) -> tuple[Variables, dict[str, str]]:
    """The variables and the attributes that need no simulation."""
    assumed, variables = simulation.assumptions, _arm_effects(simulation.assumptions)
    attributes: dict[str, str] = {}
    if simulation.options.needs_calibration:
        at_the_end = np.vectorize(assumed.generator.expected_size)(sizes, 1.0)
        used, attributes = covariances_used(simulation.source, sizes, at_the_end)
        variables |= used
    if assumed.nulls.estimand.within_strata:
        variables |= by_comparison(
            [{"marginal_effect": effects_within(each, OVERALL)} for each in assumed.comparisons()]
        )
    if assumed.nulls.estimand.within_strata or not assumed.has_formulas:
        methods = simulation.options.methods
        variables |= by_comparison([{"tested_effect": tested_effects(each, methods)} for each in assumed.comparisons()])
    if not assumed.has_formulas:
        variables |= by_comparison([each.implied() for each in assumed.models if isinstance(each, SimulatedTheory)])
    if simulation.procedure.looks is not None:
        variables["nominal_alpha"] = simulation.procedure.levels
    return variables, attributes


def _of_whole_trials(simulation: Simulation, simulated: Simulated) -> Variables:
    """Over all the cells that were simulated."""
    variables: Variables = {}
    for name, variable in _DECIDED.items():
        if name in simulated.decided:
            variables |= {variable: simulated.decided[name].rate, f"{variable}_mcse": simulated.decided[name].error}
    if (duration := simulation.assumptions.generator.duration()) is not None:
        nothing = np.zeros(simulated.comparisons[0].rejections.total.shape)
        variables |= {"expected_duration": nothing + duration, "expected_duration_mcse": nothing}
    return variables


def _of_looks(simulation: Simulation, simulated: Simulated, assumed: Assumptions) -> Variables:
    """Those whose first axes are only [n, effect]."""
    variables: Variables = {}
    if simulation.procedure.looks is not None:
        variables |= {_AT_LOOKS[name]: means for name, means in simulated.at_looks.items()}
    if simulated.fell_short is not None:
        variables |= {"short_of_events": simulated.fell_short, "expected_events": simulated.at_looks["events"][..., -1]}
    elif (shares := assumed.event_share()) is not None:
        variables["expected_events"] = np.outer(simulated.sizes, shares)
    return variables


def _by_method(simulation: Simulation, of_refit: np.ndarray) -> np.ndarray:
    return of_refit[..., None] * [method.reference.refits for method in simulation.options.methods]


def _of_one_test(simulation: Simulation, counts: ComparisonCounts) -> Variables:
    rejections = counts.rejections
    lower, upper = wilson(rejections.rate, rejections.effective_trials)
    variables = {"power": rejections.rate, "mcse": rejections.error, "power_lower": lower, "power_upper": upper}
    variables["rejections"] = rejections.total
    if rejections.share > 1:
        variables["design_effect"] = rejections.design_effect
    if (differences := counts.differences) is not None:
        variables |= {"difference_from_rt": differences.rate, "difference_from_rt_mcse": differences.error}
    if counts.variances is not None and counts.safeguards is not None:
        variables |= by_limit("variance_ratio", counts.variances.ratio_to_sampling)
        variables["safeguard_count"] = counts.safeguards
    if counts.failed is not None:
        variables["failed_fits"] = counts.failed
    if counts.failed_paths is not None:
        variables["failed_path_share"] = _by_method(simulation, counts.failed_paths)
    return variables


def power_dataset(
    study: Study, seed: int, simulation: Simulation, simulated: Simulated, cautions: Cautions
) -> xr.Dataset:
    variables, attributes = _known_beforehand(simulation, simulated.sizes)
    variables |= by_comparison([_of_one_test(simulation, counts) for counts in simulated.comparisons])
    variables |= _of_whole_trials(simulation, simulated) | _of_looks(simulation, simulated, simulation.assumptions)
    attributes |= conduct_attribute([counts.conduct for counts in simulated.comparisons])
    return assemble(study, seed, variables, {"n": simulated.sizes, **_coordinates(simulation)}, cautions, **attributes)


def _of_one_size(simulation: Simulation, sized: Sized) -> Variables:
    """One cell of a sample size. Its trials are at the effect, and then at each null."""
    n, confirmed, at_effect = sized.found.size, sized.confirmed, (0, 0, 0, *sized.place)

    def worst_null(name: str, rejections: GroupedCounts) -> Variables:
        rates, errors = (each[(0, slice(1, None), 0, *sized.place)] for each in (rejections.rate, rejections.error))
        worst = (rates[rates.argmax()], errors[rates.argmax()]) if len(rates) else (np.nan, np.nan)
        return dict(zip((name, f"{name}_mcse"), worst, strict=True))

    def of_one_test(counts: ComparisonCounts) -> Variables:
        variables = {"power": counts.rejections.rate[at_effect], "mcse": counts.rejections.error[at_effect]}
        if any(method.fits_a_model for method in simulation.options.methods):
            variables["failed_fits"] = 0 if counts.failed is None else counts.failed[at_effect]
        if any(method.reference.refits for method in simulation.options.methods):
            variables["failed_path_share"] = 0.0 if counts.failed_paths is None else counts.failed_paths[at_effect[:-1]]
        return variables | worst_null("size", counts.rejections)

    variables: Variables = {"sample_size": n}
    variables |= {"sample_size_lower": float(sized.found.lower), "sample_size_upper": float(sized.found.upper)}
    variables |= by_comparison([of_one_test(counts) for counts in confirmed.comparisons])
    variables |= {name: values[at_effect] for name, values in _of_whole_trials(simulation, confirmed).items()}
    variables |= {name: values[0, 0] for name, values in _of_looks(simulation, confirmed, sized.assumed).items()}
    if "familywise" in confirmed.decided:
        variables |= worst_null("familywise_error", confirmed.decided["familywise"])
    if (events := sized.assumed.generator.planned_events(n)) is not None:
        variables["required_events"] = events
    return variables | {"arm_size": sized.assumed.design._arms.sizes(n)}


def sample_size_dataset(
    study: Study, seed: int, sizing: Sizing, cells: Sequence[Sized], cautions: Cautions
) -> xr.Dataset:
    simulation, shape = sizing.simulation, sizing.shape
    by_cell = [_of_one_size(simulation, sized) for sized in cells]
    found = {
        name: np.reshape([cell[name] for cell in by_cell], (*shape, *np.shape(first)))
        for name, first in by_cell[0].items()
    }
    variables, attributes = _known_beforehand(simulation, found["sample_size"])
    variables |= found | {
        name: np.broadcast_to(sizes[..., None, None], shape) for name, sizes in sizing.textbooks.items()
    }
    coordinates = _coordinates(simulation) | {"arm": simulation.assumptions.design._arms.names}
    of_each_comparison = zip(*(sized.confirmed.comparisons for sized in cells), strict=True)
    attributes |= conduct_attribute([Conduct.of_any([counts.conduct for counts in own]) for own in of_each_comparison])
    return assemble(study, seed, variables, coordinates, cautions, **attributes)


def gap_dataset(
    study: Study, seed: int, gap: GapStudy, by_treatment: Sequence[Limits], cautions: Cautions, *, with_power: bool
) -> xr.Dataset:
    assumed, found = gap.assumptions, []
    coordinates = {"n": gap.sizes, **boundary_coordinates(assumed.nulls), "analysis": list(assumed.analyses)}
    for comparison, limits in zip(assumed.comparisons(), by_treatment, strict=True):
        own: Variables = {}
        for name, values in {
            "sampling_variance": limits.sampling,
            "randomization_variance": limits.randomization,
            "gap": limits.gap,
            "variance_ratio": limits.ratio,
            "limiting_size": gap.limiting_size(limits),
        }.items():
            own |= by_limit(name, values)
        if with_power:
            powers = gap.local_power(comparison, limits)
            own["local_power"] = np.stack(list(powers.values()), axis=-1)
            coordinates |= {"effect": assumed.effects.labels, "method": list(powers)}
        found.append(own)
    variables, attributes = covariances_used(gap.source, gap.sizes)
    variables |= by_comparison(found) | (_arm_effects(assumed) if with_power else {})
    coordinates |= comparison_coordinate(assumed.design._arms)
    return assemble(study, seed, variables, coordinates, cautions, **attributes)
