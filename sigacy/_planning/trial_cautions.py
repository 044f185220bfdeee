"""Reasons for care that concern a simulated trial as a whole: its comparisons, its looks and its events."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from sigacy._cautions import Caution
from sigacy._methods.cautions import excess_type_one_error
from sigacy._planning import cautions
from sigacy._planning.counts import Simulated
from sigacy._planning.look_cautions import look_cautions
from sigacy._planning.scenario import Scenario
from sigacy._trials.rates import clearly_above_alpha

NEARLY_ALL = 0.97  # of the participants
NOTABLE_LEVEL = 0.2  # of alpha: a look with a lower nominal level adds little to the type I error


def from_simulation(scenario: Scenario, simulated: Simulated) -> list[Caution]:
    found, arms = [], scenario.assumptions.design._arms
    for each, counts in zip(scenario.comparisons(), simulated.comparisons, strict=True):
        own = [*cautions.of_comparison(each, counts), *cautions.of_sharing(each, counts)]
        found += arms.naming(each.assumptions.treatment, own)
    for check in (look_cautions, _early_look, _familywise_error, _missing_events):
        found += check(scenario, simulated)
    return found


def _early_look(scenario: Scenario, simulated: Simulated) -> Iterator[Caution]:
    """A model that suits the whole trial may have too many coefficients for the first look that spends much alpha."""
    assumed, procedure = scenario.assumptions, scenario.procedure
    is_notable = np.array(procedure.levels[:-1]) >= NOTABLE_LEVEL * assumed.nulls.alpha
    if not is_notable.any():
        return
    look = int(is_notable.argmax())
    for n, method, adjustment in itertools.product(simulated.sizes, scenario.options.methods, assumed.adjustments):
        outcomes = round(assumed.analysed_share * assumed.model.expected_size(n, procedure.fractions[look]))
        for caution in method.overfitting(assumed.nulls.estimand, adjustment, assumed.profiles, outcomes):
            yield dataclasses.replace(caution, kind="overfitting at a look").after(f"at look {look + 1}, ").at(n=n)


def _familywise_error(scenario: Scenario, simulated: Simulated) -> Iterator[Caution]:
    if "familywise" not in simulated.decided or not scenario.procedure.multiplicity.holds_familywise_error:
        return
    errors, nulls = simulated.decided["familywise"], scenario.assumptions.nulls
    rate, too_high = errors.rate, clearly_above_alpha(errors.rate, errors.error, nulls.alpha, errors.total > 0)
    least_equal = max(scenario.comparisons(), key=lambda each: abs(each.assumptions.model.treated_share - 0.5))
    for cell in cautions.flagged(scenario, simulated.sizes, rate, too_high):
        found = cell.method, cell.analysis, nulls, cell.n, rate[cell.worst], cautions.advice(least_equal, cell.method)
        yield excess_type_one_error(*found, familywise=True).at(**cell.at_every_effect)


def _missing_events(scenario: Scenario, simulated: Simulated) -> Iterator[Caution]:
    if simulated.fell_short is None:
        return
    effects = np.array(scenario.assumptions.effects.labels)
    shares, enrolled = simulated.fell_short / scenario.trials, simulated.at_looks["enrolled"][..., -1].max(axis=1)
    for n, share, most in zip(simulated.sizes, shares, enrolled, strict=True):
        if share.max() > cautions.NOTABLE_SHARE:
            found = (
                f"in up to {share.max():.1%} of the trials at n = {n:,}, so many are lost to follow-up that the "
                "planned "
                "events never come, and those trials were analysed at their last event"
            )
            yield Caution(
                "events never come",
                f"{found}; plan fewer events or more participants",
                found,
                {"n": n, "share": share.max()},
                severity=share.max(),
            ).at(n=n, effect=effects[share > cautions.NOTABLE_SHARE])
        if most < NEARLY_ALL * n:
            found = (
                f"the last planned event comes before accrual ends, so a trial of n = {n:,} enrols only about "
                f"{most:,.0f}"
            )
            yield Caution(
                "events before accrual ends",
                f"{found}; plan more events, or a shorter accrual",
                found,
                {"n": n, "enrolled": most},
                severity=1 - most / n,
            ).at(n=n)
