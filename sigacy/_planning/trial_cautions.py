"""Reasons for care that concern a simulated trial as a whole: its comparisons, its looks and its events.

The levels take a look's statistic to be the last look's plus an independent increment. That fails for the part of a
score that the rule balances and the analysis leaves in. The rule keeps each factor's imbalance small and soon forgets
it, so this part is new at every look. A test that follows the rule is right at each look by itself, but the looks are
less correlated than the levels assume, and so have more separate chances to reject.

A pilot measures that correlation on trials with no effect. It runs no paths and fits no model.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from sigacy._cautions import Caution
from sigacy._execution import Totals
from sigacy._inference.cautions import excess_type_one_error
from sigacy._inference.methods import METHODS, RT
from sigacy._kernels.inputs import Floats, Indices
from sigacy._planning import cautions
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.counts import Simulated
from sigacy._planning.rejections import WholeTrials
from sigacy._planning.simulation import Simulation
from sigacy._trials.chunks import batch_size, sum_batches
from sigacy._trials.rates import TOLERATED_SIZE, clearly_above_alpha, surely
from sigacy._words import listing, percent

NEARLY_ALL = 0.97  # of the participants
NOTABLE_LEVEL = 0.2  # of alpha: a look with a lower nominal level adds little to the type I error

PILOT_TRIALS = 4_096
PILOT_ERROR = 0.01  # the standard error that so many leave in the type I error, as a share of it
DRAWS = 4_096  # of normal statistics for each look, which add less error than that
SEED = 0  # of both, so that a design gets the same answer whatever the seed of its run


def from_simulation(simulation: Simulation, simulated: Simulated) -> list[Caution]:
    found, arms = [], simulation.assumptions.design._arms
    calibrated = [method.name for method in simulation.options.methods if method.reference.needs_calibration]
    for each, counts in zip(simulation.comparisons(), simulated.comparisons, strict=True):
        own = [*cautions.of_comparison(each, counts), *cautions.of_sharing(each, counts)]
        own += each.assumptions.generator_cautions(simulated.sizes, calibrated)
        found += arms.naming(each.assumptions.treatment, own)
    for check in (look_cautions, _early_look, _familywise_error, _missing_events):
        found += check(simulation, simulated)
    return found


def _early_look(simulation: Simulation, simulated: Simulated) -> Iterator[Caution]:
    """A model that suits the whole trial may have too many coefficients for the first look that spends much alpha."""
    assumed, procedure = simulation.assumptions, simulation.procedure
    is_notable = np.array(procedure.levels[:-1]) >= NOTABLE_LEVEL * assumed.nulls.alpha
    if not is_notable.any():
        return
    look = int(is_notable.argmax())
    for n, method, adjustment in itertools.product(simulated.sizes, simulation.options.methods, assumed.adjustments):
        outcomes = round(assumed.analysed_share * assumed.generator.expected_size(n, procedure.fractions[look]))
        found = method.cautions(assumed.nulls.estimand, adjustment, assumed.profiles, n, outcomes)
        for caution in found if method.fits_a_model else ():
            yield dataclasses.replace(caution, kind="overfitting at a look").after(f"at look {look + 1}, ").at(n=n)


def _familywise_error(simulation: Simulation, simulated: Simulated) -> Iterator[Caution]:
    if "familywise" not in simulated.decided or not simulation.procedure.multiplicity.holds_familywise_error:
        return
    errors, nulls = simulated.decided["familywise"], simulation.assumptions.nulls
    rate, too_high = errors.rate, clearly_above_alpha(errors.rate, errors.error, nulls.alpha, errors.total > 0)
    least_equal = max(simulation.comparisons(), key=lambda each: abs(each.assumptions.model.treated_share - 0.5))
    for cell in cautions.flagged(simulation, simulated.sizes, rate, too_high):
        found = cell.method, cell.analysis, nulls, cell.n, rate[cell.worst], cautions.advice(least_equal, cell.method)
        yield excess_type_one_error(*found, familywise=True).at(**cell.at_every_effect)


def _missing_events(simulation: Simulation, simulated: Simulated) -> Iterator[Caution]:
    if simulated.fell_short is None:
        return
    effects = np.array(simulation.assumptions.effects.labels)
    shares, enrolled = simulated.fell_short / simulation.trials, simulated.at_looks["enrolled"][..., -1].max(axis=1)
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


def look_cautions(simulation: Simulation, simulated: Simulated) -> list[Caution]:
    """Of levels that spend too much as they are typed, or as this design makes them act."""
    looks = simulation.procedure.looks
    if looks is None:
        return []
    return [*looks._cautions(simulation.assumptions.nulls), *_loosely_tied_looks(simulation, sorted(simulated.sizes))]


def _loosely_tied_looks(simulation: Simulation, sizes: Sequence[int]) -> Iterator[Caution]:
    methods = [method.name for method in simulation.options.methods if method.reference.holds_scores_fixed]
    procedure, nulls = simulation.procedure, simulation.assumptions.nulls
    # Whatever their correlation, the looks cannot reject more often than the sum of their levels.
    if not methods or sum(procedure.levels) <= TOLERATED_SIZE * nulls.alpha:
        return
    assert procedure.looks is not None
    intended, errors = procedure.looks._boundary(nulls).spent[-1], type_one_errors(simulation, sizes)
    may_be_too_high = errors * (1 + surely(1) * PILOT_ERROR) > TOLERATED_SIZE * max(nulls.alpha, intended)
    for size, k in np.argwhere(may_be_too_high).tolist():
        n, analysis, error = sizes[size], list(simulation.assumptions.analyses)[k], float(errors[size, k])
        finding = (
            f"at n = {n:,}, the looks of the {analysis} analysis are less correlated than their levels assume, as "
            "happens when the allocation balances prognostic factors that the analysis does not fully allow for. So "
            f"the type I error over all looks can be about {100 * error:.2g}%, above alpha = {percent(nulls.alpha)}"
        )
        advice = "Adjust for the factors if the analysis does not, or take fewer looks, or spend less of alpha early"
        yield Caution(
            "correlation of the looks",
            f"{finding}, with {listing(methods)}. {advice}",
            finding,
            {"type_one_error": error, "alpha": nulls.alpha},
            severity=error,
        ).at(n=n, analysis=analysis, method=methods)


def type_one_errors(simulation: Simulation, sizes: Sequence[int]) -> Floats:
    """As [n, analysis], for rising sizes: that of a test which has its nominal level at each look by itself."""
    levels, tails = np.array(simulation.procedure.levels), simulation.assumptions.nulls.tails
    covariances = _covariances_of_looks(simulation, sizes)
    errors = np.zeros(covariances.shape[:2])
    for cell in np.ndindex(errors.shape):
        sds = np.sqrt(np.maximum(covariances[cell].diagonal(), 0))
        if (varies := sds > 0).any():  # a statistic with no variance never rejects
            correlation = covariances[cell][np.ix_(varies, varies)] / np.outer(sds[varies], sds[varies])
            errors[cell] = chance_of_any(correlation, levels[varies], tails)
    return errors


def _with_no_effect(assumed: Assumptions) -> Assumptions:
    """At the first boundary, or if no trial can be simulated there, at the planned effect that is nearest to it."""
    null, effects = float(assumed.nulls.values[0]), assumed.model.effects
    try:
        return assumed.at([null], 0)
    except ValueError:
        return assumed.at([float(effects[np.abs(effects - null).argmin()])], 0)


def _covariances_of_looks(simulation: Simulation, sizes: Sequence[int]) -> Floats:
    """Of the score statistic, as [n, analysis, look, look]."""
    pilot = dataclasses.replace(
        simulation,
        assumptions=_with_no_effect(simulation.assumptions),
        options=dataclasses.replace(simulation.options, methods=(METHODS[RT],)),  # which needs no calibration
        trials=PILOT_TRIALS,
        share=1,
    )
    if len(sizes) > 1 and not pilot.assumptions.generator.is_nested:
        return np.concatenate([_covariances_of_looks(simulation, [n]) for n in sizes])
    job = pilot.job(sizes, {}, SEED)

    def moments(first: int, count: int, cancel: Indices) -> Totals:
        trials = WholeTrials(job, first, count, cancel)
        by_cut = {cut: trials.look(*cut, None).evidence[0].scores.statistic[:, 0] for cut in job.cuts()}
        statistics = np.array([[by_cut[n, fraction] for fraction in simulation.procedure.fractions] for n in sizes])
        statistics = statistics.transpose(0, 2, 1, 3)  # [n, analysis, look, trial]
        return {"sums": statistics.sum(axis=-1), "products": statistics @ statistics.swapaxes(-1, -2)}

    at_once = batch_size(PILOT_TRIALS, job.bytes_a_trial())
    totals = sum_batches(moments, 0, PILOT_TRIALS, at_once, np.zeros(1, np.int32))
    means = totals["sums"] / PILOT_TRIALS
    return np.asarray(totals["products"] / PILOT_TRIALS - means[..., None] * means[..., None, :])


def chance_of_any(correlation: Floats, levels: Floats, tails: int) -> float:
    """That any of some standard normal statistics passes its level.

    It is the sum over the looks of the look's level times the mean of 1 / S, where S is the number of looks that pass,
    given that this one does. Drawing that mean is precise however small the levels are. SciPy's multivariate normal
    has an absolute error, and in older releases cannot be seeded.
    """
    rng, critical = np.random.default_rng(SEED), -special.ndtri(levels / tails)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    free, quantiles = rng.standard_normal((DRAWS, len(levels))) @ root, (np.arange(DRAWS) + 0.5) / DRAWS
    total = 0.0
    for look, level in enumerate(levels):
        passing = -special.ndtri(quantiles * level / tails)  # the lower tail is the upper's mirror image
        given = free + np.outer(passing - free[:, look], correlation[look])
        passes = (np.abs(given) if tails == 2 else given) >= critical
        total += level * np.mean(1 / np.maximum(passes.sum(axis=1), 1))
    return float(total)
