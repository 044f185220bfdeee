"""Which effect a method tests.

An odds or hazard ratio within strata is further from 1 than the marginal one. The user states the first. Most
methods test the second, and a stratified test or a regression tests the ratio given its own terms.
"""

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Floats
from sigacy._methods import Method
from sigacy._outcomes.base import solve
from sigacy._planning.assumptions import Assumptions
from sigacy._spec.adjustment import OVERALL, Adjustment, Term
from sigacy._spec.hypotheses import LARGEST_RATIO


def conditioning_term(assumed: Assumptions, adjustment: Adjustment, method: Method) -> Term:
    """The term within whose levels the method compares the arms."""
    return adjustment.joint_term if method.is_conditional(assumed.nulls.estimand) else OVERALL


def effects_within(assumed: Assumptions, term: Term) -> Floats:
    """For each of the model's effects, the one that a comparison within the term's levels estimates."""
    if not assumed.nulls.estimand.within_strata:
        return assumed.model.effects
    return assumed.model.ratios_within(assumed.profiles.levels(term))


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
    if not assumed.nulls.estimand.within_strata:
        return null_value

    def excess(log_effect: float) -> float:
        return float(np.log(effects_within(assumed.at([float(np.exp(log_effect))]), term)[0] / null_value))

    start = float(np.log(null_value))
    if abs(excess(start)) < 1e-10:
        return null_value
    widest = np.log(LARGEST_RATIO) * (1 - 1e-9)
    # The ratio that is tested is usually a little nearer 1. Under a delay it can be far nearer.
    for reach in (1 + 4 * abs(start), 2 * widest):
        found = solve(excess, max(start - reach, -widest), min(start + reach, widest))
        if abs(excess(found)) < 1e-6:
            return float(np.exp(found))
    raise ValueError(f"no effect within strata gives a tested ratio of {null_value:g}")
