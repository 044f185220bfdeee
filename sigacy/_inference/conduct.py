"""What the tests of a run did, as the run itself records it. A report reads this, and decides nothing again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._inference.evidence import Evidence
from sigacy._inference.floor import has_floor, replaces_seen_variance
from sigacy._inference.methods import Method
from sigacy._inference.siga import Lattice


class Conduct(NamedTuple):
    """Of one comparison. Each is true if it holds for any of its tests."""

    studentized: bool = False
    doubled: bool = False  # a two-sided p-value or interval was twice the smaller tail
    lattice: bool = False  # SIGA took the lattice tail
    floor: bool = False  # the null-variance floor was in force
    replaced_variance: bool = False  # the null variance then took the place of the one seen, even if it was smaller
    effects_from_model: bool = False  # SIGA-R took the strata's effects from the outcome's model
    refit_doubled: bool = False  # as ``doubled``, for the test with refitting, which is never studentized

    @classmethod
    def of(cls, evidence: Evidence, methods: Sequence[Method], *, with_intervals: bool = False) -> "Conduct":
        """An interval tries null values at margins, whatever the hypothesis."""
        plan, estimand = evidence.plan, evidence.plan.nulls.estimand
        holds_scores_fixed = any(method.reference.holds_scores_fixed for method in methods)
        at_a_margin = with_intervals or bool((plan.nulls.values != estimand.no_effect).any())
        floor = (
            at_a_margin and has_floor(evidence) and any(method.statistic(estimand).takes_floor for method in methods)
        )
        return cls(
            studentized=holds_scores_fixed and evidence.is_studentized,
            doubled=holds_scores_fixed and evidence.is_doubled,
            lattice=any(method.reference.is_approximation for method in methods) and Lattice.may_apply(evidence),
            floor=floor,
            replaced_variance=floor and replaces_seen_variance(estimand, evidence.trials.treated_share),
            effects_from_model=any(form is not None for form in plan.deviations),
            refit_doubled=bool(plan.doubled) and any(method.reference.refits for method in methods),
        )

    @classmethod
    def of_any(cls, flags: NDArray[np.generic] | Sequence["Conduct"]) -> "Conduct":
        """From several, or from counts of them whose last axis runs over the fields."""
        by_field = np.reshape(flags, (-1, len(cls._fields))).T
        return cls(*(bool(each.any()) for each in by_field))
