"""Re-randomization by the kernels, for each trial of a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _kernels
from sigacy._kernels import inputs
from sigacy._kernels.inputs import SHEAF, Floats, Indices, Key
from sigacy._methods.evidence import Evidence
from sigacy._methods.stopping import stopping_rule
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER
from sigacy._trials.batch import TrialBatch


@dataclass(frozen=True, eq=False)
class KernelPaths:
    """One set of paths serves every analysis and column of a trial, and all the trials that share its participants.

    With three or more arms a path holds the other arms' participants where they are, so each trial has its own.
    """

    rule: inputs.Rule
    key: Key
    count: int
    stop_early: bool = False

    def count_extreme(self, evidence: Evidence, stretch: Floats, alpha: float | None = None) -> Indices:
        trials, values = evidence.trials, evidence.once("score values", evidence.scores.values)
        level = alpha / 2 if alpha is not None and self._doubles(evidence.sides) else alpha
        stopping = stopping_rule(level, self.count) if level is not None and self.stop_early else None

        def count(scores: Floats, sides: Indices, stretches: Floats) -> Indices:
            if trials.participants.share == 1 or trials.arms is not None:
                return self.run(trials, scores, sides, stretches, range(self.count), evidence.cancel, stopping)
            return self._run_shared(trials, scores, sides, stretches, evidence.cancel, stopping)

        scores, sides = values.reshape(-1, trials.count, trials.n), np.tile(evidence.sides, len(values))
        stretches = np.ascontiguousarray(stretch.reshape(-1, trials.count))
        return self.by_tails(count, scores, sides, stretches).reshape(stretch.shape)

    def by_tails(
        self, count: Callable[[Any, Indices, Floats], Indices], tests: NDArray[Any], sides: Indices, stretch: Floats
    ) -> Indices:
        """``count(tests, sides, stretch)``, whose arrays have a row for each test.

        Under a rule that does not keep every participant's chances T* is off centre, and its absolute value is no
        measure of evidence. A two-sided p-value then doubles the smaller tail. The count returned is the e for which
        (1 + e) / (paths + 1) is that p-value.
        """
        if not self._doubles(sides):
            return count(tests, sides, stretch)
        each_side = np.repeat(np.array([UPPER, LOWER], np.int32), len(sides))
        upper, lower = np.split(count(np.concatenate([tests] * 2), each_side, np.concatenate([stretch] * 2)), 2)
        return np.asarray(np.minimum(2 * np.minimum(upper, lower) + 1, self.count), np.int32)

    def _doubles(self, sides: Indices) -> bool:
        """A hypothesis is two-sided in all its columns or in none."""
        return not self.rule.keeps_chances and bool((sides == BOTH).all())

    def run(
        self,
        trials: TrialBatch,
        scores: Floats,
        sides: Indices,
        stretch: Floats,
        paths: range,
        cancel: Indices,
        stopping: Indices | None = None,
        statistics: Floats | None = None,
    ) -> Indices:
        """Count over some of each trial's own paths. ``scores`` is [score, trial, participant], and ``statistics``
        receives T* as [score, trial, path]."""
        participants, extreme = trials.participants, np.zeros(scores.shape[:2], np.int32)
        _kernels.active.rerandomize(
            self.rule.holding_all_but(trials.treatment),
            self.key,
            participants.first_trial,
            paths.start // SHEAF,
            len(paths),
            participants.strata,
            participants.groups,
            participants.group_count,
            trials.treated if trials.arms is None else np.ascontiguousarray(trials.arms),
            scores,
            sides,
            stretch,
            stopping,
            cancel,
            extreme,
            statistics,
        )
        return extreme

    def _run_shared(
        self,
        trials: TrialBatch,
        scores: Floats,
        sides: Indices,
        stretch: Floats,
        cancel: Indices,
        stopping: Indices | None,
    ) -> Indices:
        participants, extreme = trials.participants, np.zeros(scores.shape[:2], np.int32)
        observed = np.einsum("sti,ti->st", scores, np.ascontiguousarray(trials.treated.T) - 0.5)
        for sequence, own in participants.sequences():
            counts = np.zeros(extreme[:, own].size, np.int32)
            _kernels.active.rerandomize_shared(
                self.rule,
                self.key,
                sequence,
                self.count,
                np.ascontiguousarray(participants.strata[:, own.start]),
                np.ascontiguousarray(participants.groups[:, own.start]),
                participants.group_count,
                np.ascontiguousarray(scores[:, own]).reshape(-1, trials.n),
                observed[:, own].ravel(),
                np.repeat(sides, own.stop - own.start),
                stretch[:, own].ravel(),
                stopping,
                cancel,
                counts,
            )
            extreme[:, own] = counts.reshape(len(scores), -1)
        return extreme
