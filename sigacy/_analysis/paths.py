"""Re-runs of the allocation on one given sequence of participants, spread over a run's threads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._execution import Run, Totals
from sigacy._kernels import inputs
from sigacy._kernels.inputs import SHEAF, Floats, Indices, Key
from sigacy._methods.evidence import Evidence
from sigacy._methods.paths import KernelPaths
from sigacy._trials.batch import TrialBatch
from sigacy._trials.chunks import chunk_size
from sigacy._trials.participants import Participants

TIE_TOLERANCE = 1e-12  # times the sum of |score|, as in the kernels


def _whole_sheaves(count: int, nanoseconds_each: float) -> int:
    return chunk_size(count, nanoseconds_each, SHEAF)


@dataclass(frozen=True, eq=False)
class AllocationJob:
    """Each chunk gives its paths' ``arms``."""

    rule: inputs.Rule
    participants: Participants
    key: Key
    count: int

    unit = "paths"

    @property
    def chunk_size(self) -> int:
        return _whole_sheaves(self.count, self.participants.strata.size)

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        strata, groups = self.participants.strata[:, 0], self.participants.groups[:, 0]
        arms = np.empty((stop - start, len(strata)), np.uint8)
        _kernels.active.allocate_paths(
            self.rule, self.key, 0, start // SHEAF, strata, groups, self.participants.group_count, arms
        )
        return {"arms": arms}


@dataclass(frozen=True, eq=False)
class _RerandomizationJob:
    """For each score, each chunk gives its count of ``extreme`` paths, and if wanted T* as ``statistics``."""

    paths: KernelPaths
    trial: TrialBatch
    scores: Floats  # [score, 1, participant]
    sides: Indices
    stretch: Floats  # [score, 1]
    keeps_statistics: bool

    unit = "paths"

    @property
    def count(self) -> int:
        return self.paths.count

    @property
    def chunk_size(self) -> int:
        return _whole_sheaves(self.count, 0.1 * self.scores.size)

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        statistics = np.empty((len(self.scores), 1, stop - start)) if self.keeps_statistics else None
        extreme = self.paths.run(
            self.trial, self.scores, self.sides, self.stretch, range(start, stop), cancel, None, statistics
        )
        return {"extreme": extreme} if statistics is None else {"statistics": statistics[:, 0]}


class _Line(NamedTuple):
    """T* on every path for the residual of Y and for that of A, each with its sum of |score|."""

    of_outcome: Floats
    of_arm: Floats
    outcome_size: float
    arm_size: float


class TrialPaths:
    """The same paths at every null value. Where that value enters as a shift, T* is linear in it, and the rule is run
    only once. Otherwise it is run again, from the same random numbers."""

    def __init__(self, paths: KernelPaths, run: Run) -> None:
        self.count = paths.count
        self._paths, self._run = paths, run
        self._lines: dict[tuple[int, str], _Line] = {}  # by treatment and analysis

    def count_extreme(self, evidence: Evidence, stretch: Floats, alpha: float | None = None) -> Indices:
        def by_running(scores: Floats, sides: Indices, stretches: Floats) -> Indices:
            job = _RerandomizationJob(self._paths, evidence.trials, scores, sides, stretches, False)
            return self._run.total(job)["extreme"]

        def on_lines(tests: Indices, sides: Indices, stretches: Floats) -> Indices:
            cells = zip(tests.tolist(), sides.tolist(), stretches[:, 0].tolist(), strict=True)
            counts = [self._count_on_line(evidence, analysis, k, side, by) for (analysis, k), side, by in cells]
            return np.array(counts, np.int32)

        sides, stretches = np.tile(evidence.sides, len(stretch)), stretch.reshape(-1, 1).copy()
        if evidence.trials.outcomes.is_additive:
            extreme = self._paths.by_tails(on_lines, np.array(list(np.ndindex(stretch.shape[:2]))), sides, stretches)
        else:
            extreme = self._paths.by_tails(by_running, _listed(evidence.scores.values()), sides, stretches)
        return extreme.reshape(stretch.shape)

    def _count_on_line(self, evidence: Evidence, analysis: int, column: int, side: int, stretch: float) -> int:
        statistics, tolerance = self._on_line(evidence, analysis, column)
        own = evidence.scores.statistic[analysis, column, 0]
        statistics, own = (side * statistics, side * own) if side else (np.abs(statistics), abs(own))
        is_tied = np.abs(statistics - own) <= tolerance
        return int(np.count_nonzero((statistics >= stretch * own - tolerance) | is_tied))

    def statistics(self, evidence: Evidence, analysis: int) -> Floats:
        """T*, as [column, path]."""
        if not evidence.trials.outcomes.is_additive:
            return self._statistics_of(evidence.trials, evidence.scores.values()[analysis])
        return np.stack([self._on_line(evidence, analysis, column)[0] for column in range(len(evidence.sides))])

    def _statistics_of(self, trial: TrialBatch, scores: Floats) -> Floats:
        scores = _listed(scores)
        job = _RerandomizationJob(
            self._paths, trial, scores, np.zeros(len(scores), np.int32), np.ones((len(scores), 1)), True
        )
        chunks: list[Floats] = []
        self._run.each(job, lambda chunk: chunks.append(chunk["statistics"]))
        return np.concatenate(chunks, axis=1)

    def _on_line(self, evidence: Evidence, analysis: int, column: int) -> tuple[Floats, float]:
        """T* on every path, and how near two values must be to tie."""
        if evidence.scores.squares[analysis, column, 0] == 0:
            return np.zeros(self.count), 0.0
        name, shift = evidence.plan.adjustments[analysis].name, evidence.scores.tallies.responses.shifts[column]
        if (evidence.trials.treatment, name) not in self._lines:
            self._find_lines(evidence)
        line = self._lines[evidence.trials.treatment, name]
        return line.of_outcome - shift * line.of_arm, TIE_TOLERANCE * (line.outcome_size + abs(shift) * line.arm_size)

    def _find_lines(self, evidence: Evidence) -> None:
        adjustments = evidence.plan.adjustments
        of_outcome = evidence.scorer.scores(evidence.trials, np.zeros(1), adjustments)
        scores = np.concatenate([of_outcome.values(), of_outcome.of_arm().values()], axis=1)  # [analysis, 2, 1, n]
        statistics = self._statistics_of(evidence.trials, scores).reshape(len(adjustments), 2, -1)
        for adjustment, pair, sizes in zip(adjustments, statistics, np.abs(scores).sum(axis=(2, 3)), strict=True):
            self._lines[evidence.trials.treatment, adjustment.name] = _Line(*pair, *sizes)


def _listed(values: Floats) -> Floats:
    return values.reshape(-1, 1, values.shape[-1])
