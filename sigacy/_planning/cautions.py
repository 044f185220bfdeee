"""Reasons to distrust a simulated rate, which only the simulation shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy._methods import Method
from sigacy._planning.counts import Counts
from sigacy._planning.estimands import true_nulls
from sigacy._planning.misses import PROGNOSIS, density, misses_by_cause
from sigacy._planning.scenario import Scenario
from sigacy._trials.rates import clearly_above_alpha, surely
from sigacy._words import listing, percent

NOTABLE_ERROR = 0.005  # in a rate, from the calibration's noise or from the covariance on the strata
NOTABLE_FALL = 0.03  # in power, from one n to a larger; the teeth of a binary outcome's curve are smaller
NOTABLE_DESIGN_EFFECT = 1.5
FEWEST_GROUPS = 30  # whose spread gives a usable Monte Carlo error
NOTABLE_MISS = 0.008  # of rt's power by SIGA. It is only estimated, so this lies below the one point that matters.
LARGE_MISS = 0.05  # beyond which that estimate is too rough to quote
NAMED_SHARE = 0.2  # of a miss, from which a cause is named

Cell = tuple[int, int]  # an analysis and a method


def from_counts(scenario: Scenario, counts: Counts, only: Cell | None = None) -> list[str]:
    """For every analysis and method, or ``only`` for one of each."""
    wanted = np.ones(counts.rejections.total.shape, bool)
    if only is not None:
        wanted[:] = False
        wanted[..., only[0], only[1]] = True
    is_null = true_nulls(scenario.assumptions, scenario.options.methods)
    review = _Review(scenario, counts, wanted, np.broadcast_to(is_null, wanted.shape))
    checks = [review.type_one_error, review.falling_curves, review.safeguards, review.sharing]
    if counts.variances is not None:
        checks += [review.calibration_noise, review.distance_from_rt]
    return [message for check in checks for message in check()]


def falling_power(
    scenario: Scenario, analysis: str, method: Method, before: tuple[int, float], after: tuple[int, float]
) -> str:
    return (
        f"the power of {method.name} ({analysis}) falls from about {before[1]:.0%} at n = {before[0]:,} to "
        f"{after[1]:.0%} at n = {after[0]:,}. That is the mark of a test that rejects too often in small trials, so "
        f"do not rely on the smaller size; {_advice(scenario, method)}"
    )


def _advice(scenario: Scenario, method: Method) -> str:
    assumed = scenario.assumptions
    return method.advice(assumed.nulls.estimand, assumed.model.treated_share, scenario.options.null_variance)


@dataclass(frozen=True, eq=False)
class _Review:
    """Its arrays are [n, effect, boundary, analysis, method]. Each check gives its worst case for each method."""

    scenario: Scenario
    counts: Counts
    wanted: NDArray[np.bool_]
    is_null: NDArray[np.bool_]

    def _worst(self, values: Any, where: Any) -> Iterator[tuple[Method, tuple[int, ...]]]:
        values = np.where(self.wanted & where, values, -np.inf)
        for k, method in enumerate(self.scenario.options.methods):
            if values[..., k].max() > -np.inf:
                yield method, (*map(int, np.unravel_index(values[..., k].argmax(), values.shape[:-1])), k)

    def _analysis(self, cell: tuple[int, ...]) -> str:
        return list(self.scenario.assumptions.analyses)[cell[3]]

    def _of_methods(self, attribute: str) -> NDArray[np.bool_]:
        return np.array([getattr(method, attribute) for method in self.scenario.options.methods])

    def type_one_error(self) -> Iterator[str]:
        rejections, alpha = self.counts.rejections, self.scenario.assumptions.nulls.alpha
        too_high = clearly_above_alpha(rejections.rate, rejections.error, alpha, self.is_null)
        for method, cell in self._worst(rejections.rate, too_high):
            yield (
                f"the type I error of {method.name} ({self._analysis(cell)}) is {rejections.rate[cell]:.1%} at "
                f"n = {self.counts.sizes[cell[0]]:,}, clearly above alpha = {percent(alpha)}, so its power there is "
                f"overstated; {_advice(self.scenario, method)}"
            )

    def falling_curves(self) -> Iterator[str]:
        rejections, sizes = self.counts.rejections, np.array(self.counts.sizes)
        rate, error = rejections.rate, rejections.error
        highest, highest_at = np.empty_like(rate), np.empty(rate.shape, int)  # at this n or a smaller one
        best, best_at = np.zeros(rate.shape[1:]), np.zeros(rate.shape[1:], int)
        for k in sizes.argsort().tolist():
            best, best_at = np.maximum(best, rate[k]), np.where(rate[k] >= best, k, best_at)
            highest[k], highest_at[k] = best, best_at
        noise = surely(rate.size) * np.hypot(error, np.take_along_axis(error, highest_at, axis=0))
        # The teeth of a lattice grow as the trial shrinks.
        allowed = noise + np.maximum(NOTABLE_FALL, 1 / np.sqrt(sizes[highest_at]) / 2)
        for method, cell in self._worst(highest - rate, (highest - rate > allowed) & ~self.is_null):
            before, after = (int(sizes[highest_at[cell]]), highest[cell]), (int(sizes[cell[0]]), rate[cell])
            yield falling_power(self.scenario, self._analysis(cell), method, before, after)

    def safeguards(self) -> Iterator[str]:
        acted = self.counts.safeguarded
        for method, cell in self._worst(acted, acted > 0):
            yield (
                f"in up to {acted[cell]:,} of {self.scenario.trials:,} trials, the variance that {method.name} "
                "computes for the re-randomized statistic came out near 0 or below and was replaced, so its rates are "
                "not reliable there. Check with method 'rt'"
            )

    def sharing(self) -> Iterator[str]:
        rejections, share = self.counts.rejections, self.scenario.share
        if share > 1 and rejections.groups < FEWEST_GROUPS:
            yield (
                f"share = {share:,} leaves only {rejections.groups:,} groups of trials, too few for a reliable mcse; "
                f"use at least {FEWEST_GROUPS * share:,} trials, or a smaller share"
            )
            return
        # The spread of G normal totals has a relative error of sqrt(2 / G). Rare events would add to that.
        effect, rate = rejections.design_effect, rejections.rate
        noise = np.sqrt((2 + 1 / np.maximum(share * rate * (1 - rate), 1e-9)) / rejections.groups)
        costly = self.wanted & (effect > np.maximum(NOTABLE_DESIGN_EFFECT, 1 + surely(rate.size) * noise))
        if costly.any():
            yield (
                f"trials that share their participants are alike here, so share = {share:,} gives a rate up to "
                f"{effect[costly].max():.1f} times the variance of independent trials. mcse allows for that; a "
                "smaller share would be more precise"
            )

    def calibration_noise(self) -> Iterator[str]:
        """The standard error that the calibration gives SIGA-R's power, to first order.

        A form in the agreements' covariance has a relative variance of 2 / replicates, and one in the imbalances',
        from twice the paths, about half that. The critical value is z sqrt(V_R / V_S), and moves by half as much as
        V_R does.
        """
        found, replicates = self.counts.variances, self.scenario.source.replicates
        assert found is not None
        error = np.sqrt(np.maximum(found.ratio, 0) * (2 * found.paired**2 + found.between**2) / replicates)
        relative = np.divide(error, found.randomization, out=np.zeros_like(error), where=found.randomization > 0)
        z = -special.ndtri(self.scenario.assumptions.nulls.tail_alpha)
        moves = density(self.counts.rejections.rate) * z * relative.max(axis=-1, keepdims=True) / 2
        for method, cell in self._worst(moves, self._of_methods("imitates_reference") & (moves > NOTABLE_ERROR)):
            yield (
                f"with this outcome, a calibration of {replicates:,} replicates can move {method.name}'s power by "
                f"about {100 * moves[cell]:.1f} points, which mcse does not cover; use more replicates"
            )

    def distance_from_rt(self) -> Iterator[str]:
        """A miss that is smaller than the Monte Carlo error is not worth a warning."""
        causes, rejections = misses_by_cause(self.scenario, self.counts), self.counts.rejections
        misses = np.sum(list(causes.values()), axis=0)
        is_notable = ((misses > NOTABLE_MISS) | (causes[PROGNOSIS] > NOTABLE_ERROR)) & (misses > rejections.error)
        worst = dict(self._worst(misses, self._of_methods("is_approximation") & ~self.is_null & is_notable))
        if not worst:
            return
        cell = max(worst.values(), key=misses.__getitem__)
        named = [cause for cause, miss in causes.items() if miss[cell] >= NAMED_SHARE * misses[cell]]
        amount = f"about {100 * misses[cell]:.1f}" if misses[cell] < LARGE_MISS else f"{100 * LARGE_MISS:.0f} or more"
        remedies = ["covariance='margins'", "method='rt'"] if PROGNOSIS in named else ["method='rt'"]
        yield (
            f"{listing(method.name for method in worst)} can miss the randomization test's power by {amount} "
            f"percentage points in the {self._analysis(cell)} analysis at n = {self.counts.sizes[cell[0]]:,}, because "
            f"{listing(named)}; use {' or '.join(remedies)} for this design"
        )
