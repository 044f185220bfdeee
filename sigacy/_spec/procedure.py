"""How a trial's tests become its decisions: over several comparisons, or over several looks."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy import _checks
from sigacy._kernels.inputs import Floats
from sigacy._spec.arms import Arms
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.looks import Information, Looks, check_looks
from sigacy._words import chance, listing

# For a significance level, which comparisons have a p-value at or below it. The first axis is the comparison.
RejectsAt = Callable[[float], NDArray[np.bool_]]

NODES = 96  # of the integral over the control arm's mean


@dataclass(frozen=True, eq=False)
class Multiplicity(ABC):
    """In every array, the first axis is the comparison."""

    arms: Arms
    nulls: Nulls

    name: ClassVar[str]
    words: ClassVar[str]  # that follow "The comparisons are made"
    holds_familywise_error: ClassVar[bool] = True

    @property
    def comparisons(self) -> int:
        return self.arms.count - 1

    @property
    def first_level(self) -> float:
        """What the first rejection needs, which is the smallest level that any does."""
        return self.nulls.alpha

    def describe_level(self) -> list[str]:
        """A sentence on what a comparison's own p-value must reach, unless that is the full level."""
        if self.first_level == self.nulls.alpha:
            return []
        return [f"A comparison is shown if its own {self._p_value} is at most {chance(self.first_level)}."]

    @property
    def _p_value(self) -> str:
        return f"{'two' if self.nulls.tails == 2 else 'one'}-sided p-value"

    @abstractmethod
    def adjusted(self, p_values: Floats) -> Floats:
        """For each comparison, the smallest alpha at which it is shown."""

    def decide(self, rejects_at: RejectsAt) -> NDArray[np.bool_]:
        """Which comparisons are shown."""
        return rejects_at(self.first_level)


class NoAdjustment(Multiplicity):
    name = "none"
    words = "each at the full level, with no adjustment for multiplicity"
    holds_familywise_error = False

    def adjusted(self, p_values: Floats) -> Floats:
        return p_values


class Bonferroni(Multiplicity):
    name = "bonferroni"
    words = "by Bonferroni's procedure, which divides the level equally among them"

    @property
    def first_level(self) -> float:
        return self.nulls.alpha / self.comparisons

    def adjusted(self, p_values: Floats) -> Floats:
        return np.minimum(self.comparisons * p_values, 1)


class Holm(Bonferroni):
    name = "holm"
    words = "by Holm's procedure, which divides the level equally among those not yet shown"

    def describe_level(self) -> list[str]:
        levels = listing(chance(self.nulls.alpha / left) for left in range(self.comparisons, 0, -1))
        return [f"From the smallest {self._p_value} to the largest, the levels are {levels}, until one is missed."]

    def adjusted(self, p_values: Floats) -> Floats:
        order = p_values.argsort(axis=0)
        rising = np.take_along_axis(p_values, order, axis=0)
        stepped = np.maximum.accumulate((np.arange(self.comparisons, 0, -1) * rising.T).T, axis=0)
        return np.minimum(np.take_along_axis(stepped, order.argsort(axis=0), axis=0), 1)

    def decide(self, rejects_at: RejectsAt) -> NDArray[np.bool_]:
        shown = rejects_at(self.first_level)
        for already in range(1, self.comparisons):
            goes_on = shown.sum(axis=0) >= already
            shown = shown | (goes_on & rejects_at(self.nulls.alpha / (self.comparisons - already)))
        return shown


class FixedSequence(Multiplicity):
    name = "sequence"
    words = "in the order of the arms, each at the full level, and stop at the first that is not shown"

    def adjusted(self, p_values: Floats) -> Floats:
        return np.maximum.accumulate(p_values, axis=0)

    def decide(self, rejects_at: RejectsAt) -> NDArray[np.bool_]:
        return np.logical_and.accumulate(rejects_at(self.nulls.alpha), axis=0)


class Dunnett(Multiplicity):
    """The statistics are taken as normal. Those of treatments j and k have the correlation sqrt(rho_j rho_k), where
    rho is a treatment's share of its comparison, because all hold the control arm's mean."""

    name = "dunnett"
    words = "by Dunnett's procedure, which gives each the same level and allows for their shared control arm"

    @cached_property
    def first_level(self) -> float:
        from scipy.optimize import brentq

        alpha = self.nulls.alpha

        def excess(level: float) -> float:
            return float(self.adjusted(np.array(level))) - alpha

        return float(brentq(excess, alpha / (self.comparisons + 1), alpha, xtol=1e-13 * alpha))

    def adjusted(self, p_values: Floats) -> Floats:
        """The chance that any comparison gives so small a p-value, when the null of each is only just true.

        Under equivalence each treatment can lie at either limit, which turns the sign of its correlations. The
        worst of those arrangements counts.
        """
        loadings = np.sqrt([self.arms.treated_share(treatment) for treatment in self.arms.treatments])
        signs = itertools.product([1, -1][: len(self.nulls.sides)], repeat=self.comparisons)
        worst = np.max([self._chance_of_any(p_values, loadings * each) for each in signs], axis=0)
        return np.clip(worst, p_values, np.minimum(self.comparisons * p_values, 1))

    def _chance_of_any(self, p_values: Floats, loadings: Floats) -> Floats:
        """Each statistic is its loading times one common normal variable, plus a normal variable of its own."""
        common, weights = special.roots_hermitenorm(NODES)
        critical = -special.ndtri(p_values / self.nulls.tails)[..., None, None]
        centre, spread = np.outer(common, loadings), np.sqrt(1 - loadings**2)
        passes = special.ndtr((centre - critical) / spread)  # [..., node, comparison]
        if self.nulls.tails == 2:
            passes = np.minimum(passes + special.ndtr((-centre - critical) / spread), 1)
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(np.log1p(-passes).sum(axis=-1)) @ weights / weights.sum())


MULTIPLICITIES: dict[str, type[Multiplicity]] = {
    kind.name: kind for kind in (Dunnett, Bonferroni, Holm, FixedSequence, NoAdjustment)
}


def check_multiplicity(name: object, arms: Arms, nulls: Nulls) -> Multiplicity:
    """With one comparison there is nothing to adjust."""
    kind = MULTIPLICITIES[_checks.choice("multiplicity", name, MULTIPLICITIES)]
    return kind(arms, nulls) if arms.count > 2 else NoAdjustment(arms, nulls)


@dataclass(frozen=True, eq=False)
class Procedure:
    """A trial without interim looks has one look, at its end."""

    multiplicity: Multiplicity
    looks: Looks | None
    fractions: tuple[float, ...]  # of the trial, at each look
    levels: tuple[float, ...]  # each look's nominal alpha; with several comparisons, the smallest
    futility: tuple[float | None, ...]  # at each look, the p-value from which the trial gives up

    @classmethod
    def checked(cls, arms: Arms, nulls: Nulls, *, multiplicity: Any, looks: Any) -> "Procedure":
        shared, planned = check_multiplicity(multiplicity, arms, nulls), check_looks(looks)
        if planned is None:
            return cls(shared, None, (1.0,), (shared.first_level,), (None,))
        if arms.count > 2:
            raise ValueError(
                f"looks cannot go with three or more arms, since stopping one comparison would change the allocation "
                f"of the others; got {arms.count} arms"
            )
        planned._check(nulls)
        fractions = tuple(planned.fractions)
        futility = planned.futility or (None,) * (len(fractions) - 1)
        return cls(shared, planned, fractions, tuple(planned._levels(nulls).tolist()), (*futility, None))

    def check_apart(self, n: int, enrolled: Sequence[int]) -> None:
        """Refuse looks that would see the same participants. ``enrolled`` is the number at each look, of n."""
        for look, (earlier, later) in enumerate(itertools.pairwise(enrolled), 1):
            if earlier == later:
                raise ValueError(
                    f"looks {look} and {look + 1} would both fall at participant {later:,} of n = {n:,}; take a larger "
                    "n, or looks that are further apart"
                )

    def as_seen(self, nulls: Nulls, seen: Information) -> "Procedure":
        """The looks so far, at the information that they had."""
        assert self.looks is not None
        futility = self.futility[: len(seen.seen)]
        return dataclasses.replace(
            self,
            fractions=seen.fractions,
            levels=self.looks._boundary(nulls, seen).levels,
            futility=(*futility[:-1], None) if self.looks._ends_at(seen) else futility,
        )

    def record(self) -> dict[str, Any]:
        """What a study keeps."""
        name = self.multiplicity.name if self.multiplicity.comparisons > 1 else None
        return {"multiplicity": name, "looks": self.looks}
