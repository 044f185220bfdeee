"""All that a method may look at to test a batch of trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from sigacy._covariance.base import Deviations
from sigacy._covariance.calibration import Calibrated
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._scores.equations import ModelMatrices
from sigacy._scores.fit import Scorer, Scores
from sigacy._spec.analyses import Adjustment, Profiles, Term
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Nulls
from sigacy._trials.batch import OUTCOME, HasStratifiedTest, StratifiedTest, TrialBatch
from sigacy._trials.enrolment import numbered_as_met

T = TypeVar("T")
Decisions = NDArray[np.bool_]


class Paths(Protocol):
    """The re-runs of the allocation on each trial's own participants."""

    @property
    def count(self) -> int: ...

    def count_extreme(self, evidence: "Evidence", stretch: Floats, alpha: float | None = None) -> Indices:
        """How many paths have a T* as extreme as stretch * T, or one that ties with T.

        For a doubled p-value it is the count e for which (1 + e) / (paths + 1) is that p-value.

        Given ``alpha``, a count need only lead to the same decision at that level, which can be much cheaper.
        """

    def arms(self, trials: TrialBatch, trial: int, paths: range) -> Flags:
        """Everyone's arm on some of one trial's paths, as [path, participant]. They start at the start of a sheaf."""

    @property
    def stop_early(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class AnalysisPlan:
    """How every trial is analysed."""

    matrices: ModelMatrices
    adjustments: Sequence[Adjustment]
    nulls: Nulls
    paths: Paths
    lattice: bool
    lattice_needs_every_outcome: bool  # as it did in stream version 1
    null_variance: bool
    balanced: tuple[Term, ...] | None  # the main effects that the rule balances, if unequal arms are studentized
    doubled: bool | None  # whether a two-sided p-value doubles the smaller tail; None for "if it is studentized"
    deviations: Deviations = field(default_factory=Deviations)
    recorded: pd.DataFrame | None = None  # a finished trial's own table, if a statistic of the user's needs it
    outcome_columns: Sequence[str] = (OUTCOME,)  # the names under which such a table holds the outcome

    @property
    def profiles(self) -> Profiles:
        return self.matrices.cells.profiles


@dataclass(frozen=True, eq=False)
class Evidence:
    """Arrays over it are [analysis, column, trial]. A column is an effect, a boundary and a side."""

    plan: AnalysisPlan
    trials: TrialBatch
    scorer: Scorer
    calibrated: Calibrated | None
    cancel: Indices
    # [analysis, trial], after an interim look. A method may skip a trial that has stopped, as nothing reads its test.
    is_running: Decisions | None = None
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """What several methods share. Python 3.11's cached_property would hold one lock for all threads."""
        if name not in self._kept:
            self._kept[name] = compute()
        return self._kept[name]

    @property
    def estimand(self) -> Estimand:
        return self.plan.nulls.estimand

    @property
    def scores(self) -> Scores:
        plan = self.plan
        return self.once("scores", lambda: self.scorer.scores(self.trials, plan.nulls.values, plan.adjustments))

    @property
    def score_values(self) -> Floats:
        """r, as [analysis, column, trial, participant]."""
        return self.once("score values", self.scores.values)

    @property
    def is_studentized(self) -> bool:
        """Whether the tests that allow for the allocation are. See `studentized`."""
        return self.plan.balanced is not None and self.trials.treated_share != 0.5

    @property
    def is_doubled(self) -> bool:
        """Whether their two-sided p-value is twice the smaller tail, and not the tail of the absolute value."""
        return self.is_studentized if self.plan.doubled is None else self.plan.doubled

    @property
    def _effects(self) -> int:
        return self.trials.outcomes.effect_count

    @property
    def null_values(self) -> Floats:
        """b, by column."""
        return self.once("null values", lambda: np.concatenate([self.plan.nulls.values] * self._effects))

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """From [analysis, effect, trial], the same at every null value."""
        return np.repeat(values, len(self.plan.nulls.values), axis=1)

    @property
    def sides(self) -> Indices:
        """The tail in which each column rejects."""
        nulls = self.plan.nulls
        return self.once("sides", lambda: np.array(nulls.sides * len(nulls.limits) * self._effects, np.int32))

    @property
    def stratified_test(self) -> StratifiedTest:
        """The outcome's own test within the joint levels of each analysis's terms."""
        return self.once("stratified test", self._stratified_test)

    def _stratified_test(self) -> StratifiedTest:
        trials, found = self.trials, []
        for adjustment in self.plan.adjustments:
            strata = self.plan.profiles.levels(adjustment.joint_term)[trials.participants.profiles]
            if self.plan.profiles.level_count(adjustment.joint_term) > trials.n:
                strata = numbered_as_met(strata)
            assert isinstance(trials.outcomes, HasStratifiedTest)
            found.append(trials.outcomes.stratified_test(trials.treated, strata, self.plan.nulls.values))
        return StratifiedTest(*(np.stack(part) for part in zip(*found, strict=True)))

    def oriented(self, statistic: Floats) -> Floats:
        """A statistic with its sign turned so that larger is more extreme."""
        return np.abs(statistic) if self.plan.nulls.tails == 2 else statistic * self.sides[:, None]

    def as_evidence(self, z: Floats) -> Floats:
        """A standardized statistic, oriented. One that is NaN is no evidence, and becomes minus infinity."""
        return np.where(np.isnan(z), -np.inf, self.oriented(z))

    def normal_p_values(self, z: Floats) -> Floats:
        return np.minimum(self.plan.nulls.tails * special.ndtr(-z), 1.0)

    def normal_rejects(self, z: Floats, alpha: float) -> Decisions:
        return np.asarray(z >= -special.ndtri(alpha / self.plan.nulls.tails))
