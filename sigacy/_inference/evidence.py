"""All that a method may look at to give p-values: a sample, its scores, and the plan of its analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from sigacy._inference.adjustment import Adjustment, fit
from sigacy._inference.trials import Sample
from sigacy._kernels.inputs import Floats, Indices, Key, Rule, Scores
from sigacy._spec.hypotheses import BOTH, Tests

T = TypeVar("T")


class Calibration(NamedTuple):
    """How the allocation behaves at one sample size."""

    gamma: Floats
    psi: Floats
    sigma_d: Floats | None
    xi: Floats
    treated_count: Floats  # probabilities of 0 to n treated
    margins: Floats  # L, as [margin, stratum]


@dataclass(frozen=True, eq=False)
class Plan:
    """How every trial is analysed."""

    rule: Rule
    adjustments: Sequence[Adjustment]
    tests: Tests
    paths_key: Key
    paths: int
    lattice: bool
    covariance: str
    rerandomized: bool  # a method needs the score of each participant
    deviations: Floats | None = None  # d as [column, stratum], where a model gives it
    stopping: Indices | None = None


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays over it are [analysis, column, trial], and a column is an effect, a boundary and a side.

    With ``decide``, a method's p-values need only be on the right side of alpha, which can be much cheaper.
    """

    plan: Plan
    sample: Sample
    calibration: Calibration | None
    cancel: Indices
    first_trial: int = 0
    decide: bool = False
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """What several methods share. Python 3.11's cached_property would hold one lock for all threads."""
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    @property
    def scores(self) -> Scores:
        return self.once("scores", self._fit)

    def _fit(self) -> Scores:
        plan = self.plan
        return fit(
            self.sample.tally,
            plan.adjustments,
            plan.tests.shifts,
            self.cancel,
            gamma=None if self.calibration is None else self.calibration.gamma,
            project=plan.covariance == "reconstructed",
            values=plan.rerandomized,
        )

    def arm_scores(self, *, values: bool = False) -> Scores:
        """The residual of A, in every response's column. The score at b is that of Y minus b times this."""
        return fit(self.sample.tally, self.plan.adjustments, -np.ones(1), self.cancel, weight=0.0, values=values)

    @property
    def shifts(self) -> Floats:
        return self.once("shifts", lambda: np.tile(self.plan.tests.shifts, len(self.sample.responses.values)))

    @property
    def sides(self) -> Indices:
        sides = self.plan.tests.sides
        return np.array(sides * (len(self.shifts) // len(sides)), np.int32)

    @property
    def tails(self) -> int:
        return 2 if self.plan.tests.sides == (BOTH,) else 1

    def oriented(self, statistic: Floats) -> Floats:
        """A statistic with its sign turned so that larger is more extreme."""
        return np.abs(statistic) if self.tails == 2 else statistic * self.sides[:, None]

    def normal_p_values(self, statistic: Floats, variance: Floats) -> Floats:
        """A statistic with no variance is no evidence: its p-value is 1."""
        z = np.divide(
            self.oriented(statistic), np.sqrt(variance), out=np.full_like(variance, -np.inf), where=variance > 0
        )
        if self.decide:
            return (z < -special.ndtri(self.plan.tests.tail_alpha)).astype(float)
        return np.minimum(self.tails * special.ndtr(-z), 1.0)
