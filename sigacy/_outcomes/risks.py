"""The three ways to compare two risks, each with the risks that are likeliest under a null value b.

p0 and p1 are the risks on control and on treatment, and q = 1 - p. The formulas are those of Miettinen and Nurminen
(1985), which Farrington and Manning (1990) also use.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sigacy._kernels.inputs import Floats
from sigacy._kernels.regression import Fits, Risks, Status
from sigacy._outcomes.ratios import LEAST_SQUARES_TEST, quotient, share_of_information, skewness_factor
from sigacy._spec.estimand import Estimand

_STANDARDIZED = (
    "a logistic model with standardized risks, which are its predictions averaged over all participants under each "
    "arm, with the variance from their influence function"
)
_NO_VARIANCE = 1e-20  # of a standardized effect; below it there is only rounding error


class TwoByTwo(NamedTuple):
    """Any number of 2 x 2 tables, as arrays that broadcast together. The counts need not be whole."""

    control_size: Floats
    control_events: Floats
    treated_size: Floats
    treated_events: Floats

    @property
    def size(self) -> Floats:
        return self.control_size + self.treated_size

    @property
    def events(self) -> Floats:
        return self.control_events + self.treated_events

    @property
    def treated_share(self) -> Floats:
        return quotient(self.treated_size, self.size)


class Measure(ABC):
    estimand: Estimand

    @abstractmethod
    def null_risks(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """The p0 and p1 that maximize the likelihood among those whose measure is b."""

    @abstractmethod
    def score(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """The score statistic of each table, with its Mantel-Haenszel weight, and its variance at the null risks."""

    @abstractmethod
    def event_weights(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """What an event on control, and one on treatment, add to the score statistic."""

    def skewness_factor(self, table: TwoByTwo, b: Floats | float) -> Floats:
        """Of the score statistic, at the null risks."""
        (statistic, variance), sizes = self.score(table, b), (table.control_size, table.treated_size)
        arms = zip(sizes, self.event_weights(table, b), self.null_risks(table, b), strict=True)
        third_cumulant = sum(size * weight**3 * p * (1 - p) * (1 - 2 * p) for size, weight, p in arms)
        return skewness_factor(statistic, variance, np.asarray(third_cumulant))

    @abstractmethod
    def from_logistic(self, fits: Fits, risks: Risks) -> Fits:
        """The effect on the additive scale, from a logistic regression."""

    def stratified_score(self, table: TwoByTwo, b: float) -> tuple[Floats, Floats]:
        """The same for tables that are to be summed over strata."""
        return self.score(table, b)


class LinearMeasure(Measure):
    """A null that is linear in the risks: p1 = slope * p0 + shift."""

    @abstractmethod
    def slope_and_shift(self, b: Floats | float) -> tuple[Floats | float, Floats | float]: ...

    def null_variances(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """Of one participant's response on control and on treatment, where the response is slope * Y and Y."""
        p0, p1 = self.null_risks(table, b)
        return self.slope_and_shift(b)[0] ** 2 * p0 * (1 - p0), p1 * (1 - p1)

    def event_weights(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        return -table.treated_share * self.slope_and_shift(b)[0], 1 - table.treated_share

    def score(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        (slope, shift), share = self.slope_and_shift(b), table.treated_share
        on_control, on_treatment = self.null_variances(table, b)
        excess = table.treated_events - shift * table.treated_size
        statistic = (1 - share) * excess - share * slope * table.control_events
        return statistic, table.control_size * share * ((1 - share) * on_treatment + share * on_control)


def _by_delta_method(risks: Risks, estimate: Floats, gradient: Floats) -> Fits:
    """A function of the standardized risks, whose gradient is [trial, arm].

    An arm with no events, or only events, has a risk that seems to be known exactly. That is no estimate of its
    variance, so such a fit counts as failed.
    """
    variance = np.einsum("ta,tab,tb->t", gradient, risks.covariance, gradient)
    is_sound = (variance > _NO_VARIANCE) & ((risks.risk > 0) & (risks.risk < 1)).all(axis=1)
    status = np.where((risks.status == Status.CONVERGED) & ~is_sound, np.int8(Status.SEPARATED), risks.status)
    return Fits(np.where(is_sound, estimate, np.nan), np.sqrt(np.where(is_sound, variance, np.nan)), status)


class RiskDifference(LinearMeasure):
    estimand = Estimand(
        "risk difference",
        largest=1,
        has_null_variance=True,
        has_score_test=True,
        in_the_paper=True,
        regression=_STANDARDIZED,
    )

    def from_logistic(self, fits: Fits, risks: Risks) -> Fits:
        gradient = np.broadcast_to([-1.0, 1.0], risks.risk.shape)
        return _by_delta_method(risks, risks.risk[:, 1] - risks.risk[:, 0], gradient)

    def slope_and_shift(self, b: Floats | float) -> tuple[Floats | float, Floats | float]:
        return 1.0, b

    def null_risks(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """p0 is a root of p^3 + 3 a2 p^2 + 3 a1 p + 2 a0, which has three real ones."""
        b = np.clip(b, -1, 1)
        scale = 1 / np.where(table.size > 0, table.size, 1)
        control_share, control_rate, rate = (
            table.control_size * scale,
            table.control_events * scale,
            table.events * scale,
        )
        a2 = ((1 + control_share) * b - 1 - rate) / 3
        a1 = ((control_share * b - 1 - 2 * control_rate) * b + rate) / 3
        a0 = control_rate * (b * (1 - b) / 2)
        radius = np.sqrt(np.maximum(a2 * a2 - a1, 0))
        cosine = np.clip(quotient(a2 * (a2 * a2 - 1.5 * a1) + a0, radius * radius * radius), -1, 1)
        p0 = np.clip(2 * radius * np.sin(np.arcsin(cosine) / 3) - a2, np.maximum(0, -b), np.minimum(1, 1 - b))
        p0 = np.where(b == 0, rate, p0)  # to the last digit, which the cubic loses at a double root
        return p0, p0 + b


class RiskRatio(LinearMeasure):
    estimand = Estimand(
        "risk ratio",
        is_ratio=True,
        has_null_variance=True,
        has_score_test=True,
        response="the outcome, multiplied in the control arm by the null value of the ratio",
        conventional_test=LEAST_SQUARES_TEST,
        regression=_STANDARDIZED,
    )

    def from_logistic(self, fits: Fits, risks: Risks) -> Fits:
        positive = np.where(risks.risk > 0, risks.risk, np.nan)
        return _by_delta_method(risks, np.log(positive[:, 1] / positive[:, 0]), [-1.0, 1.0] / positive)

    def slope_and_shift(self, b: Floats | float) -> tuple[Floats | float, Floats | float]:
        return b, 0.0

    def null_risks(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """p0 is the smaller root of size b p^2 - middle p + events."""
        middle = b * (table.treated_size + table.control_events) + table.control_size + table.treated_events
        root = np.sqrt(np.maximum(middle**2 - 4 * table.size * b * table.events, 0))
        p0 = np.minimum(quotient(2 * table.events, middle + root), np.minimum(1, 1 / b))
        return p0, b * p0


class OddsRatio(Measure):
    estimand = Estimand(
        "odds ratio",
        is_ratio=True,
        within_strata=True,
        has_null_variance=True,
        has_score_test=True,
        response="the outcome minus its risk in a logistic model with the null value of the ratio as an offset",
        conventional_test=LEAST_SQUARES_TEST,
        regression="a logistic model",
    )

    def from_logistic(self, fits: Fits, risks: Risks) -> Fits:
        return fits

    def null_risks(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        """p0 is the root in [0, 1] of square p^2 + middle p - events. Each form avoids a cancellation."""
        square, middle = (
            table.control_size * (b - 1),
            table.treated_size * b + table.control_size - table.events * (b - 1),
        )
        root = np.sqrt(np.maximum(middle**2 + 4 * square * table.events, 0))
        p0 = np.where(middle > 0, quotient(2 * table.events, middle + root), quotient(root - middle, 2 * square))
        p0 = np.where(table.events == table.size, 1.0, np.minimum(p0, 1))
        return p0, b * p0 / (1 - p0 + b * p0)

    def information(self, table: TwoByTwo, p0: Floats, p1: Floats) -> tuple[Floats, Floats]:
        """h, its treated share at these risks, and the variance of the score statistic."""
        return share_of_information(table.control_size * p0 * (1 - p0), table.treated_size * p1 * (1 - p1))

    def event_weights(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        share = self.information(table, *self.null_risks(table, b))[0]
        return -share, 1 - share

    def score(self, table: TwoByTwo, b: Floats | float) -> tuple[Floats, Floats]:
        p0, p1 = self.null_risks(table, b)
        return table.treated_events - table.treated_size * p1, self.information(table, p0, p1)[1]

    def stratified_score(self, table: TwoByTwo, b: float) -> tuple[Floats, Floats]:
        """Mantel and Haenszel's (a d - b c) / size, whose mean is 0 under the null in a stratum of any size. The
        score itself is biased away from b = 1 when it is summed over small strata."""
        treated_others = table.treated_size - table.treated_events
        control_others = table.control_size - table.control_events
        statistic = quotient(
            table.treated_events * control_others - b * table.control_events * treated_others, table.size
        )
        (p0, p1), share = self.null_risks(table, b), table.treated_share
        on_treatment, on_control = (1 - p0 + b * p0) ** 2 * p1 * (1 - p1), (p1 + b * (1 - p1)) ** 2 * p0 * (1 - p0)
        return statistic, table.control_size * share * ((1 - share) * on_treatment + share * on_control)


DIFFERENCE, RATIO, ODDS_RATIO = RiskDifference(), RiskRatio(), OddsRatio()
MEASURES: dict[str, Measure] = {"difference": DIFFERENCE, "ratio": RATIO, "odds-ratio": ODDS_RATIO}
