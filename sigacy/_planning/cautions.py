"""Reasons to distrust the simulated rates of one comparison."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy._cautions import Caution
from sigacy._inference import cautions
from sigacy._inference.methods import Method
from sigacy._inference.options import balanced_terms
from sigacy._planning.assumptions import tested_effects, true_nulls
from sigacy._planning.counts import ComparisonCounts
from sigacy._planning.misses import PROGNOSIS, misses_by_cause
from sigacy._planning.simulation import Simulation
from sigacy._trials.rates import clearly_above_alpha, surely

NOTABLE_ERROR = 0.005  # in a rate, from the calibration's noise or from the covariance on the strata
NOTABLE_FALL = 0.03  # in power, from one n to a larger; the teeth of a binary outcome's curve are smaller
NOTABLE_SHARE = 0.005  # of the trials
NOTABLE_DESIGN_EFFECT = 1.5
FEWEST_GROUPS = 30  # whose spread gives a usable Monte Carlo error
NAMED_SHARE = 0.2  # of a miss, from which a cause is named


class Flagged(NamedTuple):
    """The effects at which one size, boundary, analysis and method has drawn a caution."""

    worst: tuple[int, ...]  # the place of that cell among [n, effect, boundary, analysis, method]
    n: int
    analysis: str
    method: Method
    labels: dict[str, Any]  # of the cells

    @property
    def at_every_effect(self) -> dict[str, Any]:
        return {dim: label for dim, label in self.labels.items() if dim != "effect"}


def flagged(simulation: Simulation, sizes: Any, values: NDArray[Any], where: Any) -> Iterator[Flagged]:
    """The cells ``where`` a check holds, in which the largest of the ``values`` is the worst."""
    assumed, where = simulation.assumptions, np.broadcast_to(where, values.shape)
    effects, analyses = np.array(assumed.effects.labels), list(assumed.analyses)
    for size, boundary, analysis, k in np.argwhere(where.any(axis=1)).tolist():
        own, method = np.flatnonzero(where[size, :, boundary, analysis, k]), simulation.options.methods[k]
        worst = size, int(own[values[size, own, boundary, analysis, k].argmax()]), boundary, analysis, k
        labels = {"n": sizes[size], "effect": effects[own], "boundary": assumed.nulls.limits[boundary, 0]}
        labels |= {"analysis": analyses[analysis], "method": method.name}
        yield Flagged(worst, sizes[size], analyses[analysis], method, labels)


def advice(simulation: Simulation, method: Method) -> str:
    """What to do if the method's type I error is too high."""
    assumed = simulation.assumptions
    if (
        simulation.procedure.looks is not None
        and method.reference.holds_scores_fixed
        and simulation.options.null_variance
    ):
        return "adjust for the prognostic factors, take fewer or later looks, or use a larger n"
    return simulation.options.advice(method, assumed.design, assumed.nulls.estimand, assumed.model.treated_share)


def falling_power(
    simulation: Simulation, analysis: str, method: Method, before: tuple[int, float], after: tuple[int, float]
) -> Caution:
    """Each of ``before`` and ``after`` is a size and its power."""
    found = (
        f"falls from about {before[1]:.0%} at n = {before[0]:,} to {after[1]:.0%} at n = {after[0]:,}. That is the "
        "mark of a test that rejects too often in small trials"
    )
    return Caution(
        "falling power",
        f"the power of {method.name} ({analysis}) {found}, so do not rely on the smaller size; "
        f"{advice(simulation, method)}",
        f"the power of {method.in_words(simulation.assumptions.nulls.estimand)} {found}",
        {"before": before, "after": after},
        severity=before[1] - after[1],
    ).at(method=method.name, analysis=analysis)


def of_comparison(simulation: Simulation, counts: ComparisonCounts) -> list[Caution]:
    is_null = true_nulls(simulation.assumptions, simulation.options.methods)
    review = _Review(simulation, counts, np.broadcast_to(is_null, counts.rejections.total.shape))
    checks = [review.type_one_error, review.falling_curves, review.safeguards]
    if counts.variances is not None:
        checks += [review.calibration_noise, review.distance_from_rt]
    checks += [review.failed_fits, review.failed_paths, review.few_events, review.other_ratio, review.unequal_variances]
    return [caution for check in checks for caution in check()]


def of_sharing(simulation: Simulation, counts: ComparisonCounts) -> Iterator[Caution]:
    rejections, share = counts.rejections, simulation.share
    if share > 1 and rejections.groups < FEWEST_GROUPS:
        found = f"only {rejections.groups:,} groups of trials, too few for a reliable"
        yield Caution(
            "few groups",
            f"share = {share:,} leaves {found} mcse; use at least {FEWEST_GROUPS * share:,} trials, or a smaller share",
            f"the simulation had {found} Monte Carlo error",
            {"groups": rejections.groups},
        )
        return
    # The spread of G normal totals has a relative error of sqrt(2 / G). Rare events would add to that.
    effect, rate = rejections.design_effect, rejections.rate
    noise = np.sqrt((2 + 1 / np.maximum(share * rate * (1 - rate), 1e-9)) / rejections.groups)
    is_costly = effect > np.maximum(NOTABLE_DESIGN_EFFECT, 1 + surely(rate.size) * noise)
    for cell in flagged(simulation, counts.sizes, effect, is_costly):
        found = f"up to {effect[cell.worst]:.1f} times the variance of independent trials"
        yield Caution(
            "costly sharing",
            f"trials that share their participants are alike here, so share = {share:,} gives the rate of "
            f"{cell.method.name} ({cell.analysis}) {found}. mcse allows for that; a smaller share would be more "
            "precise",
            f"the simulated trials shared their participants, which gave {found}. The Monte Carlo error allows for "
            "that",
            {"design_effect": effect[cell.worst]},
            severity=effect[cell.worst],
        ).at(**cell.labels)


@dataclass(frozen=True, eq=False)
class _Review:
    """Its arrays are [n, effect, boundary, analysis, method]."""

    simulation: Simulation
    counts: ComparisonCounts
    is_null: NDArray[np.bool_]

    def _flagged(self, values: NDArray[Any], where: Any) -> Iterator[Flagged]:
        return flagged(self.simulation, self.counts.sizes, values, where)

    def _of_methods(self, attribute: str) -> NDArray[np.bool_]:
        return np.array([getattr(method.reference, attribute) for method in self.simulation.options.methods])

    def _in_words(self, cell: Flagged) -> str:
        return cell.method.in_words(self.simulation.assumptions.nulls.estimand)

    def type_one_error(self) -> Iterator[Caution]:
        rate, error, nulls = (
            self.counts.rejections.rate,
            self.counts.rejections.error,
            self.simulation.assumptions.nulls,
        )
        for cell in self._flagged(rate, clearly_above_alpha(rate, error, nulls.alpha, self.is_null)):
            found = cell.method, cell.analysis, nulls, cell.n, rate[cell.worst], advice(self.simulation, cell.method)
            yield cautions.excess_type_one_error(*found).at(**cell.at_every_effect)

    def falling_curves(self) -> Iterator[Caution]:
        rate, error, sizes = self.counts.rejections.rate, self.counts.rejections.error, np.array(self.counts.sizes)
        lowest, lowest_at = np.empty_like(rate), np.empty(rate.shape, int)  # at this n or a larger one
        least, least_at = np.ones(rate.shape[1:]), np.zeros(rate.shape[1:], int)
        for k in sizes.argsort()[::-1].tolist():
            least, least_at = np.minimum(least, rate[k]), np.where(rate[k] <= least, k, least_at)
            lowest[k], lowest_at[k] = least, least_at
        noise = surely(rate.size) * np.hypot(error, np.take_along_axis(error, lowest_at, axis=0))
        # The teeth of a lattice grow as the trial shrinks.
        allowed = noise + np.maximum(NOTABLE_FALL, 1 / np.sqrt(sizes) / 2).reshape(-1, 1, 1, 1, 1)
        for cell in self._flagged(rate - lowest, (rate - lowest > allowed) & ~self.is_null):
            before, after = (cell.n, rate[cell.worst]), (int(sizes[lowest_at[cell.worst]]), lowest[cell.worst])
            yield falling_power(self.simulation, cell.analysis, cell.method, before, after).at(**cell.labels)

    def safeguards(self) -> Iterator[Caution]:
        shares, estimand = self.counts.safeguarded / self.simulation.trials, self.simulation.assumptions.nulls.estimand
        for cell in self._flagged(shares, shares > 0):
            yield cautions.replaced_variance(cell.method, cell.analysis, estimand, shares[cell.worst]).at(**cell.labels)

    def calibration_noise(self) -> Iterator[Caution]:
        """The standard error that the calibration gives SIGA-R's power, to first order.

        A form in the agreements' covariance has a relative variance of 2 / replicates, and one in the imbalances',
        from twice the paths, about half that. The critical value is z sqrt(V_R / V_S), and moves by half as much as
        V_R does.
        """
        found, replicates = self.counts.variances, self.simulation.source.replicates
        assert found is not None
        error = np.sqrt(np.maximum(found.ratio, 0) * (2 * found.paired**2 + found.between**2) / replicates)
        relative = np.divide(error, found.randomization, out=np.zeros_like(error), where=found.randomization > 0)
        z = -special.ndtri(self.simulation.assumptions.nulls.tail_alpha)
        moves = cautions.density(self.counts.rejections.rate) * z * relative.max(axis=-1, keepdims=True) / 2
        for cell in self._flagged(moves, self._of_methods("imitates_rt") & (moves > NOTABLE_ERROR)):
            lead = f"with this outcome, a calibration of {replicates:,} replicates can move"
            amount = f"by about {100 * moves[cell.worst]:.1f} points"
            yield Caution(
                "calibration noise",
                f"{lead} {cell.method.name}'s power ({cell.analysis}) {amount}, which mcse does not cover; use more "
                "replicates",
                f"{lead} the power {amount}, which the Monte Carlo error does not cover",
                {"replicates": replicates, "error": moves[cell.worst]},
                severity=moves[cell.worst],
            ).at(**cell.labels)

    def distance_from_rt(self) -> Iterator[Caution]:
        """A miss that is smaller than the Monte Carlo error is not worth a warning."""
        causes, estimand = misses_by_cause(self.simulation, self.counts), self.simulation.assumptions.nulls.estimand
        misses = estimated = np.sum(list(causes.values()), axis=0)
        if self.counts.conduct.studentized and (seen := self.counts.differences) is not None:  # rt was run beside it
            misses = np.maximum(misses, np.abs(seen.rate) * (np.abs(seen.rate) > surely(seen.rate.size) * seen.error))
        is_notable = (misses > cautions.NOTABLE_MISS) | (causes[PROGNOSIS] > NOTABLE_ERROR)
        is_notable &= misses > self.counts.rejections.error
        for cell in self._flagged(misses, self._of_methods("is_approximation") & ~self.is_null & is_notable):
            miss = misses[cell.worst]
            named = [cause for cause, part in causes.items() if part[cell.worst] >= NAMED_SHARE * estimated[cell.worst]]
            remedy = "covariance='margins' or method='rt'" if PROGNOSIS in named else "method='rt'"
            caution = cautions.distance_from_rt(cell.method, cell.analysis, estimand, cell.n, miss, named, remedy)
            yield caution.at(**cell.labels)

    def failed_fits(self) -> Iterator[Caution]:
        if self.counts.failed is None:
            return
        shares = self.counts.failed / self.simulation.trials
        for cell in self._flagged(shares, shares > NOTABLE_SHARE):
            found = (
                f"has no estimate in {shares[cell.worst]:.1%} of the trials at n = {cell.n:,}, as when an arm has no "
                "events, and such a fit shows nothing"
            )
            yield Caution(
                "failed fits",
                f"{cell.method.name} ({cell.analysis}) {found}; give analysis fewer terms, or use method 'rt'",
                f"{self._in_words(cell)} {found}",
                {"n": cell.n, "share": shares[cell.worst]},
                severity=shares[cell.worst],
            ).at(**cell.labels)

    def failed_paths(self) -> Iterator[Caution]:
        if self.counts.failed_paths is None:
            return
        shares = self.counts.failed_paths[..., None] * self._of_methods("refits")
        for cell in self._flagged(shares, shares > 0):
            yield cautions.failed_paths(cell.method, cell.analysis, shares[cell.worst]).at(**cell.labels)

    def few_events(self) -> Iterator[Caution]:
        """Where a null is among the effects, the type I error speaks for itself."""
        if self.counts.few_events is None:
            return
        shares, estimand = self.counts.few_events / self.simulation.trials, self.simulation.assumptions.nulls.estimand
        for cell in self._flagged(shares, (shares > 0.5) & ~self.is_null.any(axis=1, keepdims=True)):
            remedy = "add the boundary to effect to see its type I error"
            yield cautions.too_few_events(cell.method, cell.analysis, estimand, cell.n, remedy).at(**cell.labels)

    def other_ratio(self) -> Iterator[Caution]:
        """An effect that is null as it was stated, within strata, need not be null for a method that tests another."""
        assumed, rate, error = self.simulation.assumptions, self.counts.rejections.rate, self.counts.rejections.error
        nulls, effects = assumed.nulls, assumed.model.effects
        if not nulls.estimand.within_strata:
            return
        seems_null = nulls.are_true_at(effects)[..., None, None] & ~self.is_null
        for cell in self._flagged(rate, clearly_above_alpha(rate, error, nulls.alpha, seems_null)):
            _, effect, _, analysis, k = cell.worst
            tested = tested_effects(assumed, self.simulation.options.methods)[effect, analysis, k]
            rejects = f"so it rejects in {rate[cell.worst]:.1%} of the trials"
            yield Caution(
                "other ratio",
                f"effect = {effects[effect]:g} is the {nulls.estimand.name} within strata, where the null is true. But "
                f"{cell.method.name} ({cell.analysis}) tests a ratio that is then {tested:.3g} ('tested_effect'), "
                f"{rejects}. If the boundary is meant within strata, use method 'regression' adjusted for the "
                "prognostic factors; if not, sample_size gives this method's type I error",
                f"when the {nulls.estimand.name} within strata is {effects[effect]:g}, the ratio that "
                f"{self._in_words(cell)} tests is {tested:.3g}, {rejects}",
                {"effect": effects[effect], "tested_effect": tested, "rate": rate[cell.worst]},
                severity=rate[cell.worst],
            ).at(**cell.at_every_effect)

    def unequal_variances(self) -> Iterator[Caution]:
        """By the model, so that it is said even when only power is asked. An outcome whose variance follows from its
        mean has arms that vary alike at no effect, and at a margin has the floor."""
        assumed, options = self.simulation.assumptions, self.simulation.options
        model, nulls, rho = assumed.model, assumed.nulls, assumed.model.treated_share
        if rho == 0.5 or nulls.estimand.has_null_variance:
            return
        variances = model.probability @ model.moments(float(nulls.values[0])).variances[0] - model.baseline_variance
        factor = cautions.variance_factor(variances, rho)
        if factor <= 1 + 1e-9:
            return
        columns = 1 + sum(assumed.profiles.level_count(t) - 1 for t in balanced_terms(assumed.design, assumed.profiles))
        for n, method in itertools.product(self.counts.sizes, options.methods):
            outcomes, remedy = n * assumed.member_share * model.observed_share, advice(self.simulation, method)
            if method.reference.holds_scores_fixed and self.counts.conduct.studentized:
                free_share = max(1 - columns / outcomes, 0) if method.pools_variances else 1
                size = cautions.size_if_studentized(nulls, variances, rho, outcomes, free_share)
                yield from (each.at(n=n) for each in cautions.unequal_variances(method, nulls, size, remedy, n))
            elif method.pools_variances:
                yield from cautions.unequal_variances(method, nulls, cautions.size_if_pooled(nulls, factor), remedy)
