"""A trial as it is planned: who enrols, what befalls them, and what is asked of the data.

An odds or hazard ratio within strata is further from 1 than the marginal one. The user states the first. Most
methods test the second, and a stratified test or a regression tests the ratio given its own terms.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _limits
from sigacy._cautions import Caution
from sigacy._inference.methods import Method
from sigacy._kernels.inputs import Floats
from sigacy._outcomes import Outcome, check_outcome
from sigacy._outcomes.base import OutcomeGenerator, OutcomeModel, Setting, Theory, solve
from sigacy._outcomes.simulated import LargeTrials, SimulatedTheory
from sigacy._spec.analyses import OVERALL, Adjustment, Analyses, Profiles, Term, adjustments_of, check_analyses
from sigacy._spec.arms import CONTROL
from sigacy._spec.design import Design, check_design
from sigacy._spec.effects import Effects, check_effects
from sigacy._spec.hypotheses import LARGEST_RATIO, Hypothesis, Nulls, check_hypothesis


@dataclass(frozen=True, eq=False)
class Assumptions:
    """They are seen from one comparison, which is the first unless they come from `comparisons`."""

    design: Design
    outcome: Outcome
    hypothesis: Hypothesis
    effects: Effects
    generator: OutcomeGenerator  # of all the arms
    models: Sequence[Theory]  # of each comparison
    large_trials: LargeTrials  # from which the theory comes, if the outcome has no formulas
    nulls: Nulls
    analyses: Analyses
    profiles: Profiles
    adjustments: list[Adjustment]
    largest_n: int | None
    treatment: int = 1

    @classmethod
    def checked(
        cls, design: Any, outcome: Any, hypothesis: Any, effect: Any, analysis: Any, largest_n: int | None = None
    ) -> "Assumptions":
        """An ``effect`` of None stands for no effect."""
        strata, estimand = check_design(design)._strata, check_outcome(outcome)._estimand
        nulls = check_hypothesis(hypothesis)._nulls(estimand)
        effects = check_effects(estimand.no_effect if effect is None else effect, design._arms)
        analyses = check_analyses(analysis, strata.factors)
        _check_cells(effects.values.size * len(nulls.limits) * len(analyses))
        large = LargeTrials(outcome, design)
        generator, models = _models(large, effects, largest_n)
        models[0].check_nulls(nulls)
        outcome._check_terms(strata, analyses)
        profiles = Profiles(strata)
        adjustments = adjustments_of(analyses, profiles, generator.covariates)
        return cls(
            design,
            outcome,
            hypothesis,
            effects,
            generator,
            models,
            large,
            nulls,
            analyses,
            profiles,
            adjustments,
            largest_n,
        )

    @property
    def model(self) -> Theory:
        return self.models[self.treatment - 1]

    @property
    def has_formulas(self) -> bool:
        return not isinstance(self.model, SimulatedTheory)

    @property
    def member_share(self) -> float:
        return self.design._arms.member_share(self.treatment)

    @property
    def analysed_share(self) -> float:
        """The share of all participants who are expected to have an outcome in the smallest comparison."""
        arms = self.design._arms
        return self.model.observed_share * min(map(arms.member_share, arms.treatments))

    def comparisons(self) -> list["Assumptions"]:
        return [dataclasses.replace(self, treatment=treatment) for treatment in self.design._arms.treatments]

    def event_share(self) -> Floats | None:
        """For each effect, the expected share of all participants whose event is seen; None without event times."""
        own = [model.event_share() for model in self.models]
        if len(own) == 1 or own[0] is None:
            return own[0]
        # Every comparison holds the control arm, whose share is that of a trial with no effect.
        arms, control = self.design._arms, self.at([self.nulls.estimand.no_effect]).model.event_share()
        members = np.array([arms.member_share(treatment) for treatment in arms.treatments])
        return np.asarray(members @ np.array(own) - (len(own) - 1) * arms.shares[CONTROL] * np.array(control))

    @property
    def cells(self) -> int:
        """At each sample size."""
        return self.effects.values.size * len(self.nulls.limits) * len(self.analyses)

    @property
    def specs(self) -> dict[str, Any]:
        return {"design": self.design, "outcome": self.outcome, "hypothesis": self.hypothesis}

    def check_sizes(self, sizes: Sequence[int]) -> None:
        _check_cells(len(sizes) * self.cells)

    def at(self, effects: Sequence[Any] | Floats, boundary: int | None = None) -> "Assumptions":
        """The same with other effects, as `Effects.of` takes them, and perhaps with only one of the boundaries."""
        nulls, other = (
            self.nulls if boundary is None else self.nulls.only(boundary),
            Effects.of(effects, self.design._arms),
        )
        generator, models = _models(self.large_trials, other, self.largest_n)
        return dataclasses.replace(self, effects=other, generator=generator, models=models, nulls=nulls)

    def of_size(self, n: int) -> "Assumptions":
        """The same, with any theory that is simulated taken from trials of this size."""
        if self.has_formulas:
            return self
        return dataclasses.replace(self, models=_models(self.large_trials, self.effects, n)[1], largest_n=n)

    def generator_cautions(self, sizes: Sequence[int], calibrated: Sequence[str]) -> list[Caution]:
        """What the large trials show of this comparison. ``calibrated`` names the methods that cannot see drift."""
        found, labels = [], self.effects.labels
        for n in sizes:
            if isinstance(theory := self.of_size(n).model, SimulatedTheory):
                found += [each.at(n=n, effect=labels[k]) for k, each in theory.other_effects()]
                drifts = theory.drifts() if calibrated else ()
                found += [each.at(n=n, effect=labels[k], method=calibrated) for k, each in drifts]
        return found

    def cautions(self) -> list[Caution]:
        found = self.outcome._cautions(self.design._strata, self.analyses, self.hypothesis)
        return found + self.hypothesis._cautions(self.nulls.estimand)


def _models(large: LargeTrials, effects: Effects, largest_n: int | None) -> tuple[OutcomeGenerator, list[Theory]]:
    outcome, strata, arms = large.outcome, large.design._strata, large.design._arms
    most = _limits.MODEL_ENTRIES // (strata.count * len(arms.treatments))
    if len(effects.values) > most:
        raise ValueError(
            f"effect may hold at most {most:,} values with {strata.count:,} joint strata; got {len(effects.values):,}"
        )
    models: list[Theory] = [
        outcome._model(strata, own.tolist(), Setting(arms.treated_share(treatment), largest_n))
        or SimulatedTheory(large, effects, treatment, largest_n)
        for treatment, own in zip(arms.treatments, effects.values.T, strict=True)
    ]
    if len(models) == 1 and isinstance(models[0], OutcomeModel):
        return models[0], models
    return outcome._generator(large.design, effects, largest_n), models


def _check_cells(cells: int) -> None:
    if cells > _limits.CELLS:
        raise ValueError(f"n, effect, boundary and analysis may make at most {_limits.CELLS:,} cells; got {cells:,}")


def conditioning_term(assumed: Assumptions, adjustment: Adjustment, method: Method) -> Term:
    """The term within whose levels the method compares the arms."""
    return adjustment.joint_term if method.statistic(assumed.nulls.estimand).is_conditional else OVERALL


def effects_within(assumed: Assumptions, term: Term) -> Floats:
    """For each of the model's effects, the one that a comparison within the term's levels estimates."""
    levels = assumed.profiles.levels(term if assumed.nulls.estimand.within_strata else OVERALL)
    return assumed.model.effects_within(levels, assumed.nulls.values)


def tested_effects(assumed: Assumptions, methods: tuple[Method, ...]) -> Floats:
    """As [effect, analysis, method]."""
    terms = [
        [conditioning_term(assumed, adjustment, method) for method in methods] for adjustment in assumed.adjustments
    ]
    found = {term: effects_within(assumed, term) for term in {term for row in terms for term in row}}
    return np.array([[found[term] for term in row] for row in terms]).transpose(2, 0, 1)


def true_nulls(assumed: Assumptions, methods: tuple[Method, ...]) -> NDArray[np.bool_]:
    """Where a rejection is a type I error, as [effect, boundary, analysis, method]."""
    return assumed.nulls.are_true_at(tested_effects(assumed, methods)).transpose(0, 3, 1, 2)


def effects_at_null(assumed: Assumptions, term: Term, null_value: float) -> list[float]:
    """`effect_at_null` for each comparison."""
    return [effect_at_null(each, term, null_value) for each in assumed.comparisons()]


def effect_at_null(assumed: Assumptions, term: Term, null_value: float) -> float:
    """The effect, as the user would state it, at which a comparison within the term's levels estimates this value."""
    estimand = assumed.nulls.estimand
    if not estimand.within_strata or (null_value == estimand.no_effect and not assumed.has_formulas):
        return null_value

    def excess(log_effect: float) -> float:
        return float(np.log(effects_within(assumed.at([float(np.exp(log_effect))]), term)[0] / null_value))

    start = float(np.log(null_value))
    if abs(excess(start)) < 1e-10:
        return null_value
    widest = np.log(LARGEST_RATIO) * (1 - 1e-9)
    if not assumed.has_formulas:  # a function of the user's is not called at absurd effects
        widest = min(widest, 1 + 3 * abs(start))
    # The ratio that is tested is usually a little nearer 1. Under a delay it can be far nearer.
    for reach in (1 + 4 * abs(start), 2 * widest):
        found = solve(excess, max(start - reach, -widest), min(start + reach, widest))
        if abs(excess(found)) < 1e-6:
            return float(np.exp(found))
    raise ValueError(f"no effect within strata gives a tested ratio of {null_value:g}")
