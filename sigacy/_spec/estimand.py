"""The effect that a trial estimates, and the scale on which it is stated."""

import math
from dataclasses import dataclass

import numpy as np

from sigacy._kernels.inputs import Floats
from sigacy._words import plain


@dataclass(frozen=True)
class Estimand:
    """An outcome defines one for each of its measures. Effects, boundaries and estimates are all on its scale.

    The last fields are words for a protocol, each a phrase without a full stop.
    """

    name: str  # such as "risk difference"
    is_ratio: bool = False
    largest: float = math.inf  # that a difference can be, either way
    # An odds or hazard ratio within strata is further from 1 than the marginal one, even under randomization.
    within_strata: bool = False
    has_null_variance: bool = False  # its model says how variable the statistic is under the null
    has_score_test: bool = False
    has_stratified_test: bool = False  # its conventional test is stratified by the terms, and not adjusted for them
    has_least_squares_model: bool = False  # its usual regression is least squares
    in_the_paper: bool = False  # Kojima (2026) covers it

    response: str = "the outcome, with the null value of the effect subtracted in the treatment arm"
    conventional_test: str = (
        "the t test of the treatment's coefficient in a least-squares fit with the analysis's covariates, if any"
    )
    regression: str = "a linear model, fitted by least squares"

    @property
    def no_effect(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    @property
    def contrast(self) -> str:
        return "treatment over control" if self.is_ratio else "treatment minus control"

    @property
    def is_in_points(self) -> bool:
        """Whether it is a difference of two probabilities, which is read in percentage points."""
        return not self.is_ratio and self.largest == 1

    def in_words(self, *ends: float) -> str:
        """An effect that the user gave, or a range of them."""
        if not self.is_in_points:
            return " to ".join(map(plain, ends))
        text = " to ".join(plain(100 * end) for end in ends)
        return f"{text} percentage {'point' if text in ('1', '-1') else 'points'}"

    def to_additive(self, effect: Floats) -> Floats:
        """To the scale on which effects add and estimates are near normal: the log, for a ratio."""
        return np.log(effect) if self.is_ratio else effect

    def from_additive(self, value: Floats) -> Floats:
        return np.exp(value) if self.is_ratio else value
