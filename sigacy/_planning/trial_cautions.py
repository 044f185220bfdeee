"""Reasons for care that concern a simulated trial as a whole: its ratio, its comparisons, its fits and its events."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from sigacy._planning import cautions
from sigacy._planning.cautions import Cell
from sigacy._planning.counts import Counts, Simulated
from sigacy._planning.estimands import tested_effects, true_nulls
from sigacy._planning.scenario import Scenario
from sigacy._trials.rates import TOLERATED_SIZE, clearly_above_alpha
from sigacy._words import listing, percent

NOTABLE_SHARE = 0.005  # of the trials
NEARLY_ALL = 0.97  # of the participants
NOTABLE_LEVEL = 0.2  # of alpha: a look with a lower nominal level adds little to the type I error


def from_simulation(scenario: Scenario, simulated: Simulated, only: Cell | None = None) -> list[str]:
    """For every analysis and method, or ``only`` for one of each."""
    wanted = np.ones(simulated.decided["shown"].total.shape[3:5], bool)  # [analysis, method]
    if only is not None:
        wanted[:] = False
        wanted[only] = True
    found, arms = [], scenario.assumptions.design._arms
    for each, counts in zip(scenario.comparisons(), simulated.comparisons, strict=True):
        messages = [*cautions.from_counts(each, counts, only), *_fits(each, counts, wanted)]
        messages += [*_few_events(each, counts, wanted), *_other_ratio(each, counts, wanted)]
        found += arms.naming(each.assumptions.treatment, [*messages, *_unequal_variances(each, wanted)])
    found += _early_look(scenario, min(simulated.sizes), wanted)
    return [*found, *_familywise_error(scenario, simulated, wanted), *_missing_events(scenario, simulated)]


def _worst(values: np.ndarray) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))


def _label(scenario: Scenario, cell: tuple[int, ...]) -> str:
    return f"{scenario.options.names[cell[4]]} ({list(scenario.assumptions.analyses)[cell[3]]})"


def _fits(scenario: Scenario, counts: Counts, wanted: np.ndarray) -> Iterator[str]:
    if counts.failed is None:
        return
    failed = wanted * counts.failed / scenario.trials
    if failed[cell := _worst(failed)] > NOTABLE_SHARE:
        yield (
            f"{_label(scenario, cell)} has no estimate in {failed[cell]:.1%} of the trials at n = "
            f"{counts.sizes[cell[0]]:,}, as when an arm has no events, and such a fit shows nothing; give analysis "
            "fewer terms, or use method 'rt'"
        )


def _few_events(scenario: Scenario, counts: Counts, wanted: np.ndarray) -> Iterator[str]:
    if counts.few_events is None:
        return
    # Where a null is among the effects, the type I error speaks for itself.
    is_unchecked = ~true_nulls(scenario.assumptions, scenario.options.methods).any(axis=0)
    few = wanted * is_unchecked * counts.few_events / scenario.trials
    if few[cell := _worst(few)] > 0.5:
        yield (
            f"at n = {counts.sizes[cell[0]]:,}, {_label(scenario, cell)} has too few events for its normal "
            "approximation, so it may reject too often; add the boundary to effect to see its type I error"
        )


def _other_ratio(scenario: Scenario, counts: Counts, wanted: np.ndarray) -> Iterator[str]:
    """An effect that is null as it was stated, within strata, need not be null for a method that tests another."""
    assumed, methods, rejections = scenario.assumptions, scenario.options.methods, counts.rejections
    nulls, effects = assumed.nulls, assumed.model.effects
    seems_null = nulls.are_true_at(effects)[..., None, None] & ~true_nulls(assumed, methods) & wanted
    rates = rejections.rate * clearly_above_alpha(rejections.rate, rejections.error, nulls.alpha, seems_null)
    if rates[cell := _worst(rates)] > 0:
        tested = tested_effects(assumed, methods)[cell[1], cell[3], cell[4]]
        yield (
            f"effect = {effects[cell[1]]:g} is the {nulls.estimand.name} within strata, where the null is true. But "
            f"{_label(scenario, cell)} tests a ratio that is then {tested:.3g} ('tested_effect'), so it rejects in "
            f"{rates[cell]:.1%} of the trials. If the boundary is meant within strata, use method 'regression' "
            "adjusted for the prognostic factors; if not, sample_size gives this method's type I error"
        )


def _early_look(scenario: Scenario, n: int, wanted: np.ndarray) -> Iterator[str]:
    """A model that suits the whole trial may have too many coefficients for the first look that spends much alpha."""
    assumed, procedure = scenario.assumptions, scenario.procedure
    is_notable = np.array(procedure.levels[:-1]) >= NOTABLE_LEVEL * assumed.nulls.alpha
    if not is_notable.any():
        return
    look = int(is_notable.argmax())
    outcomes = round(assumed.analysed_share * assumed.model.expected_size(n, procedure.fractions[look]))
    for method, of_analyses in zip(scenario.options.methods, wanted.T, strict=True):
        adjustments = list(itertools.compress(assumed.adjustments, of_analyses))
        for caution in method.overfitting(assumed.nulls.estimand, adjustments, assumed.profiles, outcomes):
            yield f"at look {look + 1}, {caution}"


def _unequal_variances(scenario: Scenario, wanted: np.ndarray) -> Iterator[str]:
    """A test that pools the arms' variances weights each by its own share, where T has it by the other's."""
    assumed, options = scenario.assumptions, scenario.options
    model, nulls = assumed.model, assumed.nulls
    pooling = [method.name for k, method in enumerate(options.methods) if method.pools_variances and wanted[:, k].any()]
    if model.treated_share == 0.5 or nulls.estimand.has_null_variance or not pooling:
        return
    variances = model.probability @ model.moments(float(nulls.values[0])).variances[0] - model.baseline_variance
    ratio = (variances @ model.arm_shares) / (variances @ model.arm_shares[::-1])
    size = nulls.tails * special.ndtr(special.ndtri(nulls.tail_alpha) * np.sqrt(ratio))
    if size > TOLERATED_SIZE * nulls.alpha:
        yield (
            f"the smaller arm has the larger variance, so the type I error of {listing(pooling)} can reach "
            f"{size:.1%} for alpha = {percent(nulls.alpha)}, however large the trial; use method 'crt' or 'siga-s'"
        )


def _familywise_error(scenario: Scenario, simulated: Simulated, wanted: np.ndarray) -> Iterator[str]:
    if "familywise" not in simulated.decided or not scenario.procedure.multiplicity.holds_familywise_error:
        return
    errors, alpha = simulated.decided["familywise"], scenario.assumptions.nulls.alpha
    rates = errors.rate * wanted * clearly_above_alpha(errors.rate, errors.error, alpha, errors.total > 0)
    if rates[cell := _worst(rates)] > 0:
        yield (
            f"the familywise type I error of {_label(scenario, cell)} is {rates[cell]:.1%} at n = "
            f"{simulated.sizes[cell[0]]:,}, clearly above alpha = {percent(alpha)}, so its power there is overstated; "
            f"{scenario.options.methods[cell[4]].if_too_liberal}"
        )


def _missing_events(scenario: Scenario, simulated: Simulated) -> Iterator[str]:
    if simulated.fell_short is None:
        return
    shares = simulated.fell_short / scenario.trials
    if shares[cell := _worst(shares)] > NOTABLE_SHARE:
        yield (
            f"in {shares[cell]:.1%} of the trials at n = {simulated.sizes[cell[0]]:,}, so many are lost to follow-up "
            "that the planned events never come, and those trials were analysed at their last event; plan fewer events "
            "or more participants"
        )
    enrolled = simulated.at_looks["enrolled"][..., -1]
    shares = enrolled / np.array(simulated.sizes)[:, None]
    if shares.max(axis=1).min() < NEARLY_ALL:
        size = int(shares.max(axis=1).argmin())
        yield (
            f"the last planned event comes before accrual ends, so a trial of n = {simulated.sizes[size]:,} enrols "
            f"only about {enrolled[size].max():,.0f}; plan more events, or a shorter accrual"
        )
