"""What a report of a finished trial says of its arms: their outcomes, and the balance reached on each factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy._analysis.recorded import Recorded
from sigacy._observed.sentences import listed_codes
from sigacy._observed.summaries import Summary
from sigacy._observed.terms import Factor

# The coordinates that label the dimension ``factor_level`` without being it.
LEVEL_LABELS = ("factor_name", "level_name")


def summarize_arms(recorded: Recorded, ratio: Sequence[int]) -> Summary:
    """``ratio`` is the planned one, in lowest terms, with a part for each arm."""
    outcomes = recorded.outcome_class._summarize(recorded.outcome, recorded.arms, len(ratio))
    balance = summarize_balance(recorded.factors, recorded.arms, ratio)
    return Summary(outcomes.variables | balance.variables, outcomes.coordinates | balance.coordinates)


def summarize_balance(factors: dict[str, Factor], arms: NDArray[np.uint8], ratio: Sequence[int]) -> Summary:
    """Over everyone randomized. Of a factor whose levels could identify people, only the worst imbalance is given."""
    if not factors:
        return Summary({}, {})
    counts = {name: _counts(factor, arms, len(ratio)) for name, factor in factors.items()}
    variables: dict[str, Any] = {
        "factor_levels": [len(factor.levels) for factor in factors.values()],
        "largest_imbalance": [np.ptp(each / ratio, axis=1).max() for each in counts.values()],
    }
    coordinates: dict[str, Any] = {"factor": list(factors)}
    listed = [(name, code) for name, factor in factors.items() for code in listed_codes(factor.levels, len(arms))]
    if listed:
        variables["level_count"] = [counts[name][code] for name, code in listed]
        labels = [(name, str(factors[name].levels[code])) for name, code in listed]
        coordinates["factor_level"] = [f"{name}={level}" for name, level in labels]
        coordinates |= dict(zip(LEVEL_LABELS, zip(*labels, strict=True), strict=True))
    return Summary(variables, coordinates)


def _counts(factor: Factor, arms: NDArray[np.uint8], arm_count: int) -> NDArray[np.intp]:
    """As [level, arm]."""
    counts = np.zeros((len(factor.levels), arm_count), np.intp)
    np.add.at(counts, (factor.codes, arms), 1)
    return counts
