"""Estimates, and confidence intervals by inverting a test.

The estimate is the null value at which a method's statistic is 0. The interval holds the null values that its
two-sided test does not reject, so it is the same whatever hypothesis was asked at that level. All searching is done
on the additive scale, which for a ratio is its log.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy._cautions import Caution
from sigacy._inference.evidence import Evidence
from sigacy._inference.methods import Method
from sigacy._inference.references import UsualLaw
from sigacy._kernels.inputs import Floats
from sigacy._kernels.regression import Status
from sigacy._spec.hypotheses import BOTH, LARGEST_RATIO, LOWER, UPPER

POINTS = 7  # null values that are tested at once
FIRST_STEP = 1 / 64  # on the additive scale, in the response's units
FARTHEST = 1e5  # for a difference: a limit beyond this many units stands for none
FINE, COARSE = 1e-10, 1e-4  # of a limit's distance. The second is for a search that re-runs the rule at each pass.
NO_SLOPE = 1e-8  # of the statistic against the null value, below which the arms cannot be told from the terms

_FAILURES = {
    Status.COLLINEAR: "the terms explain the arm",
    Status.SEPARATED: "the data are separated, as when an arm has no events",
    Status.NOT_CONVERGED: "its fit did not converge",
}


def _problem(kind: str, words: str, advice: str = "") -> Caution:
    return Caution(kind, words + advice, words)


_NO_ESTIMATE = _problem(
    "no estimate", "the data say nothing of the effect, as when the terms explain the arm or there is no event"
)
_NO_INTERVAL = _problem(
    "no interval", "the outcome does not vary beyond what the arm and the terms explain, so it gives no interval"
)
_AT_AN_END = _problem(
    "estimate at an end",
    "an arm has no events, or the arms do not overlap, so the ratio's estimate is at an end of its range",
)


class Estimate(NamedTuple):
    value: float  # NaN if the data say nothing of the effect
    lower: float
    upper: float
    problem: Caution | None = None  # why the numbers are not those of an ordinary trial


@dataclass(frozen=True, eq=False)
class Inversion:
    """One method's test of one analysis, as a function of the null value."""

    evidence: Evidence
    analysis: int
    method: Method
    unit: float  # of the response, on the outcome's own scale
    one_tail_at_each_end: bool  # as stream version 1 did for a one-sided hypothesis

    def estimate(self) -> Estimate:
        if not self.method.reference.refits:
            return self._with_interval()
        # Inverting would refit every path at every null value. A statistic of the user's has no estimate either.
        if self.evidence.plan.adjustments[self.analysis].statistic is not None:
            return Estimate(math.nan, math.nan, math.nan)
        usual = dataclasses.replace(self, method=dataclasses.replace(self.method, reference=UsualLaw()))
        return usual._with_interval()._replace(lower=math.nan, upper=math.nan)

    def _with_interval(self) -> Estimate:
        estimand = self.evidence.plan.nulls.estimand
        if (wald := self.method.statistic(estimand).wald(self.evidence)) is not None:
            return self._from_fit(*(each[self.analysis].item() for each in wald))
        centre = self._ratio_root() if estimand.is_ratio else self._difference_root()
        if math.isnan(centre):
            return self._on_own_scale(Estimate(centre, -math.inf, math.inf, _NO_ESTIMATE))
        start = float(np.clip(centre, -self._farthest, self._farthest))
        lower, upper = self._limit(start, -1), self._limit(start, 1)
        if upper - lower < 1e-9 * self.unit or self._is_explained(start):
            return self._on_own_scale(Estimate(centre, -math.inf, math.inf, _NO_INTERVAL))
        # The test of no effect takes no floor and can have ties, so it may decide otherwise than the tests beside it.
        if self._accepts(np.zeros(1), 1 if centre < 0 else -1, lattice=True)[0]:
            lower, upper = min(lower, 0), max(upper, 0)
        elif estimand.is_ratio:  # to rule out no effect is to rule out all that lies beyond it
            lower, upper = (lower, min(upper, -FINE)) if centre < 0 else (max(lower, FINE), upper)
        return self._on_own_scale(Estimate(centre, lower, upper, None if math.isfinite(centre) else _AT_AN_END))

    def _is_explained(self, centre: float) -> bool:
        """Whether the terms leave nothing of a response that varies. The floor ignores them, so it is then no help."""
        if not self.method.statistic(self.evidence.plan.nulls.estimand).takes_floor:
            return False
        scores = self._at(np.array([centre])).scores
        return bool(scores.squares.item() == 0 < scores.unadjusted_squares().item())

    def _from_fit(self, value: float, error: float, status: int) -> Estimate:
        """Wald's interval."""
        if status != Status.CONVERGED:
            words = f"{self.method.name} has no estimate, and its p-value is given as 1: {_FAILURES[Status(status)]}"
            problem = _problem("failed fit", words, "; method 'rt' still gives a test" * (status == Status.SEPARATED))
            return self._on_own_scale(Estimate(math.nan, -math.inf, math.inf, problem))
        reach = -float(special.ndtri(self.evidence.plan.nulls.tail_alpha)) * error
        return self._on_own_scale(Estimate(value, value - reach, value + reach))

    def _on_own_scale(self, found: Estimate) -> Estimate:
        estimand = self.evidence.plan.nulls.estimand
        value, lower, upper = estimand.from_additive(np.array(found[:3])).tolist()
        if not estimand.is_ratio:  # an adjusted estimate can itself pass the range of a risk difference
            lower, upper = max(lower, np.fmin(value, -estimand.largest)), min(upper, np.fmax(value, estimand.largest))
        return Estimate(value, lower, upper, found.problem)

    @property
    def _farthest(self) -> float:
        return math.log(LARGEST_RATIO) if self.evidence.plan.nulls.estimand.is_ratio else FARTHEST * self.unit

    def _at(self, points: Floats, side: int = BOTH, *, lattice: bool = False) -> Evidence:
        plan = self.evidence.plan
        alpha = plan.nulls.tail_alpha * (2 if side == BOTH else 1)
        limits = plan.nulls.estimand.from_additive(points)[:, None]
        nulls = dataclasses.replace(plan.nulls, alpha=alpha, sides=(side,), limits=limits)
        adjustments = [plan.adjustments[self.analysis]]
        plan = dataclasses.replace(plan, adjustments=adjustments, nulls=nulls, lattice=lattice and plan.lattice)
        return dataclasses.replace(self.evidence, plan=plan)

    def _statistic(self, points: Floats) -> Floats:
        return self.method.statistic(self.evidence.estimand).value(self._at(points)).ravel()

    def _difference_root(self) -> float:
        """The statistic is linear in the null value."""
        step = self.unit / 2
        at_zero, further = self._statistic(np.array([0, step])).tolist()
        return step * at_zero / (at_zero - further) if at_zero - further > NO_SLOPE else math.nan

    def _ratio_root(self) -> float:
        below, at_one, above = self._statistic(np.array([-1.0, 0.0, 1.0])).tolist()
        if abs(below) <= NO_SLOPE * 1e-3 >= abs(above):
            return math.nan
        if at_one == 0:
            return 0.0
        direction = 1 if at_one > 0 else -1
        return self._edge(lambda points: direction * self._statistic(points) > 0, 0.0, direction, FINE)

    def _accepts(self, points: Floats, direction: int, *, lattice: bool = False) -> NDArray[np.bool_]:
        side = (LOWER if direction > 0 else UPPER) if self.one_tail_at_each_end else BOTH
        evidence = self._at(points, side, lattice=lattice)
        return np.asarray(self.method.p_values(evidence).ravel() > evidence.plan.nulls.alpha)

    def _limit(self, start: float, direction: int) -> float:
        is_slow = self.method.reference.rerandomizes and not self.evidence.trials.outcomes.is_additive
        return self._edge(
            lambda points: self._accepts(points, direction), start, direction, COARSE if is_slow else FINE
        )

    def _edge(
        self, holds: Callable[[Floats], NDArray[np.bool_]], start: float, direction: int, precision: float
    ) -> float:
        """The last point, going out from the start, before the condition first fails; infinite if it never does."""
        estimand = self.evidence.plan.nulls.estimand
        room = min(self._farthest, estimand.largest) - direction * start
        inside, outside = 0.0, math.inf  # distances from the start
        while outside - inside > precision * max(inside, 0.01 * self.unit):
            if inside >= room:
                return direction * math.inf
            if outside == math.inf:  # step out, doubling
                distances = np.unique(
                    np.minimum(max(2 * inside, FIRST_STEP * self.unit) * 2.0 ** np.arange(POINTS), room)
                )
            else:
                distances = np.linspace(inside, outside, POINTS + 2)[1:-1]
            first_failure = int(np.append(holds(start + direction * distances), False).argmin())
            inside, outside = [inside, *distances, outside][first_failure : first_failure + 2]
        return start + direction * inside
