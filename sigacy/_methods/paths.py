"""Re-randomization by the kernels, for each trial of a batch."""

from dataclasses import dataclass

import numpy as np

from sigacy import _kernels
from sigacy._kernels import inputs
from sigacy._kernels.inputs import SHEAF, Floats, Indices, Key
from sigacy._methods.evidence import Evidence
from sigacy._methods.stopping import stopping_rule
from sigacy._trials.batch import TrialBatch


@dataclass(frozen=True, eq=False)
class KernelPaths:
    """One set of paths serves every analysis and column of a trial, and all the trials that share its participants."""

    rule: inputs.Rule
    key: Key
    count: int
    stop_early: bool = False

    def count_extreme(self, evidence: Evidence, stretch: Floats, alpha: float | None = None) -> Indices:
        trials, values = evidence.trials, evidence.once("score values", evidence.scores.values)
        scores, sides = values.reshape(-1, trials.count, trials.n), np.tile(evidence.sides, len(values))
        stretches = np.ascontiguousarray(stretch.reshape(-1, trials.count))
        stopping = stopping_rule(alpha, self.count) if alpha is not None and self.stop_early else None
        if trials.participants.share == 1:
            extreme = self.run(trials, scores, sides, stretches, range(self.count), evidence.cancel, stopping)
        else:
            extreme = self._run_shared(trials, scores, sides, stretches, evidence.cancel, stopping)
        return extreme.reshape(stretch.shape)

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
            self.rule,
            self.key,
            participants.first_trial,
            paths.start // SHEAF,
            len(paths),
            participants.strata,
            participants.groups,
            participants.group_count,
            trials.treated,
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
