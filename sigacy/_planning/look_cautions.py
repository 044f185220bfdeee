"""Whether the nominal levels of the looks hold the type I error of a planned trial.

The levels take a look's statistic to be the last look's plus an independent increment. That fails for the part of a
score that the rule balances and the analysis leaves in. The rule keeps each factor's imbalance small and soon forgets
it, so this part is new at every look. A test that follows the rule is right at each look by itself, but the looks are
less correlated than the levels assume, and so have more separate chances to reject.

A pilot measures that correlation on trials with no effect. It runs no paths and fits no model.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from sigacy._cautions import Caution
from sigacy._execution import Totals
from sigacy._kernels.inputs import Floats, Indices
from sigacy._methods import METHODS, REFERENCE
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.counts import Simulated
from sigacy._planning.rejections import _Trials
from sigacy._planning.scenario import Scenario
from sigacy._trials.chunks import batch_size, sum_batches
from sigacy._trials.rates import TOLERATED_SIZE, surely
from sigacy._words import listing, percent

PILOT_TRIALS = 4_096
PILOT_ERROR = 0.01  # the standard error that so many leave in the type I error, as a share of it
DRAWS = 4_096  # of normal statistics for each look, which add less error than that
SEED = 0  # of both, so that a design gets the same answer whatever the seed of its run


def look_cautions(scenario: Scenario, simulated: Simulated) -> list[Caution]:
    """Of levels that spend too much as they are typed, or as this design makes them act."""
    looks = scenario.procedure.looks
    if looks is None:
        return []
    return [*looks._cautions(scenario.assumptions.nulls), *_loosely_tied_looks(scenario, sorted(simulated.sizes))]


def _loosely_tied_looks(scenario: Scenario, sizes: Sequence[int]) -> Iterator[Caution]:
    methods = [method.name for method in scenario.options.methods if method.allows_for_allocation]
    procedure, nulls = scenario.procedure, scenario.assumptions.nulls
    # Whatever their correlation, the looks cannot reject more often than the sum of their levels.
    if not methods or sum(procedure.levels) <= TOLERATED_SIZE * nulls.alpha:
        return
    assert procedure.looks is not None
    intended, errors = procedure.looks._boundary(nulls).spent[-1], type_one_errors(scenario, sizes)
    may_be_too_high = errors * (1 + surely(1) * PILOT_ERROR) > TOLERATED_SIZE * max(nulls.alpha, intended)
    for size, k in np.argwhere(may_be_too_high).tolist():
        n, analysis, error = sizes[size], list(scenario.assumptions.analyses)[k], float(errors[size, k])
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


def type_one_errors(scenario: Scenario, sizes: Sequence[int]) -> Floats:
    """As [n, analysis], for rising sizes: that of a test which has its nominal level at each look by itself."""
    levels, tails = np.array(scenario.procedure.levels), scenario.assumptions.nulls.tails
    covariances = _covariances_of_looks(scenario, sizes)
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


def _covariances_of_looks(scenario: Scenario, sizes: Sequence[int]) -> Floats:
    """Of the score statistic, as [n, analysis, look, look]."""
    pilot = dataclasses.replace(
        scenario,
        assumptions=_with_no_effect(scenario.assumptions),
        options=dataclasses.replace(scenario.options, methods=(METHODS[REFERENCE],)),  # which needs no calibration
        trials=PILOT_TRIALS,
        share=1,
    )
    job = pilot.job(sizes, {}, SEED)

    def moments(first: int, count: int, cancel: Indices) -> Totals:
        trials = _Trials(job, first, count, cancel)
        by_cut = {cut: trials.look(*cut, None).evidence[0].scores.statistic[:, 0] for cut in job._cuts()}
        statistics = np.array([[by_cut[n, fraction] for fraction in scenario.procedure.fractions] for n in sizes])
        statistics = statistics.transpose(0, 2, 1, 3)  # [n, analysis, look, trial]
        return {"sums": statistics.sum(axis=-1), "products": statistics @ statistics.swapaxes(-1, -2)}

    at_once = batch_size(PILOT_TRIALS, job._bytes_a_trial())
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
