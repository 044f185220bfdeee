"""Reasons to distrust a simulated rate, which only the simulation shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy._covariance.base import STANDARD
from sigacy._kernels.inputs import Floats
from sigacy._methods import Method
from sigacy._planning.counts import Counts
from sigacy._planning.estimands import tested_effects
from sigacy._planning.limit_theory import LimitingScore
from sigacy._planning.scenario import Scenario
from sigacy._trials.rates import clearly_above_alpha, surely
from sigacy._words import listing, percent

NOTABLE_ERROR = 0.005  # in a rate, from the calibration's noise or from the covariance on the strata
NOTABLE_FALL = 0.03  # in power, from one n to a larger; the teeth of a binary outcome's curve are smaller
NOTABLE_DESIGN_EFFECT = 1.5
FEWEST_GROUPS = 30  # whose spread gives a usable Monte Carlo error
# Under the alternative, SIGA-R misses the randomization test's power by about this many points for each 1% by which
# the variance ratio passes 1, where that power is near 80%. The book's page on SIGA's accuracy has the measurements.
POINTS_PER_RATIO = 0.2
NOTABLE_MISS = 0.009

Cell = tuple[int, int]  # an analysis and a method


def from_counts(scenario: Scenario, counts: Counts, only: Cell | None = None) -> list[str]:
    """For every analysis and method, or ``only`` for one of each."""
    wanted = np.ones(counts.rejections.total.shape, bool)
    if only is not None:
        wanted[:] = False
        wanted[..., only[0], only[1]] = True
    assumed = scenario.assumptions
    is_null = assumed.nulls.are_true_at(tested_effects(assumed, scenario.options.methods)).transpose(0, 3, 1, 2)
    review = _Review(scenario, counts, wanted, np.broadcast_to(is_null, wanted.shape))
    checks = [review.type_one_error, review.falling_curves, review.safeguards, review.sharing]
    if counts.variances is not None:
        checks += [review.calibration_noise, review.strong_coin, review.strong_factors]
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
    if scenario.assumptions.nulls.estimand.has_null_variance and not scenario.options.null_variance:
        return "with few events, leave null_variance=True"
    return method.if_too_liberal


def _density(rate: Floats) -> Floats:
    """How far a rate moves for a unit move of the critical value, in standard deviations."""
    return np.asarray(np.exp(-(special.ndtri(rate) ** 2) / 2) / np.sqrt(2 * np.pi))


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
        moves = _density(self.counts.rejections.rate) * z * relative.max(axis=-1, keepdims=True) / 2
        for method, cell in self._worst(moves, self._of_methods("imitates_reference") & (moves > NOTABLE_ERROR)):
            yield (
                f"with this outcome, a calibration of {replicates:,} replicates can move {method.name}'s power by "
                f"about {100 * moves[cell]:.1f} points, which mcse does not cover; use more replicates"
            )

    def strong_coin(self) -> Iterator[str]:
        """Under the alternative the re-runs that nearly repeat the trial's own path make T* far from normal."""
        assert self.counts.variances is not None
        ratio = self.counts.variances.ratio.max(axis=-1, keepdims=True)
        misses = POINTS_PER_RATIO * (ratio - 1) * _density(self.counts.rejections.rate) / _density(np.array(0.8))
        worst = dict(
            self._worst(
                misses,
                self._of_methods("is_approximation")
                & ~self.is_null
                & (misses > np.maximum(NOTABLE_MISS, self.counts.rejections.error)),
            )
        )
        if worst:
            cell = max(worst.values(), key=misses.__getitem__)
            yield (
                f"{listing(method.name for method in worst)} can miss the randomization test's power by about "
                f"{100 * misses[cell]:.1f} percentage points at n = {self.counts.sizes[cell[0]]:,}, because the rule "
                "leaves little to chance in a trial so small (the variance ratio is "
                f"{ratio[cell[:4]].item():.2f}). Use method='rt' for this design"
            )

    def strong_factors(self) -> Iterator[str]:
        """The covariance on the strata is an average over their sizes, so it overstates the variance of a sum that
        the rule balances in each trial. Each occupied stratum adds about half the square of its mean score."""
        assumed, source = self.scenario.assumptions, self.scenario.source
        rule, strata = assumed.design.rule, assumed.design._strata
        sizes = np.array(self.counts.sizes)
        on_strata = np.array([source.covariance_at(n) == STANDARD for n in self.counts.sizes])
        if not on_strata.any() or rule._balances_strata() or not rule._balances_margins(strata.factors):
            return
        excess = np.zeros((len(sizes), len(assumed.adjustments)))  # as a share of V_S
        for k, adjustment in enumerate(assumed.adjustments):
            score = LimitingScore.of(assumed.model, 0, float(assumed.nulls.values[0]), adjustment, assumed.profiles)
            spurious = np.minimum(np.outer(sizes, strata.probability), 1) @ score.means**2 / 8
            excess[:, k] = on_strata * spurious / (sizes * max(score.within, 1e-300))
        z = -special.ndtri(assumed.nulls.tail_alpha)
        losses = _density(self.counts.rejections.rate) * z * (np.sqrt(1 + excess) - 1)[:, None, None, :, None]
        worst = dict(self._worst(losses, self._of_methods("is_approximation") & (losses > NOTABLE_ERROR)))
        if worst:
            cell = max(worst.values(), key=losses.__getitem__)
            yield (
                f"the factors are so prognostic that {listing(method.name for method in worst)} understate the power "
                f"of the {self._analysis(cell)} analysis at n = {sizes[cell[0]]:,}, by about "
                f"{100 * losses[cell]:.1f} percentage points; use covariance='margins'"
            )
