"""Re-runs of the allocation on one given sequence of participants, spread over a run's threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._execution import Run, Totals
from sigacy._inference.evidence import Evidence
from sigacy._inference.paths import KernelPaths, ListedScores, count_by_tails
from sigacy._inference.refit import Refitted
from sigacy._inference.studentized import residual_fits
from sigacy._kernels import inputs
from sigacy._kernels.inputs import SHEAF, Floats, Indices, Key
from sigacy._trials.batch import TrialBatch
from sigacy._trials.chunks import chunk_size
from sigacy._trials.enrolment import Participants


def _whole_sheaves(count: int, nanoseconds_each: float) -> int:
    return chunk_size(count, nanoseconds_each, SHEAF)


@dataclass(frozen=True, eq=False)
class AllocationJob:
    """Each chunk gives its paths' ``arms``."""

    rule: inputs.CompiledRule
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
    listed: ListedScores
    sides: Indices
    stretch: Floats  # [score, 1]
    keeps_statistics: bool

    unit = "paths"

    @property
    def count(self) -> int:
        return self.paths.count

    @property
    def chunk_size(self) -> int:
        return _whole_sheaves(self.count, 0.1 * self.listed.scores.size)

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        statistics = np.empty((len(self.sides), 1, stop - start)) if self.keeps_statistics else None
        extreme = self.paths.run(
            self.trial, self.listed, self.sides, self.stretch, range(start, stop), cancel, None, statistics
        )
        return {"extreme": extreme} if statistics is None else {"statistics": statistics[:, 0]}


@dataclass(frozen=True, eq=False)
class RefitJob:
    """Each chunk gives one test's ``statistics`` on its paths."""

    test: Callable[[Indices], Refitted]  # made afresh for each chunk, with the flag that cancels it
    count: int

    unit = "paths"
    chunk_size = SHEAF

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        return {"statistics": self.test(cancel).run(range(start, stop))}


class _Line(NamedTuple):
    """One analysis on every path, as a function of the shift b. The score is that of Y less b times that of A, and
    so is the residual e. The arrays' first axis is Y and A, or for e^2 the products YY, YA and AA."""

    statistics: Floats  # [2, path]: T*
    sizes: Floats  # [2]: the sum of |score|
    variances: Floats | None  # [3, path]: Q*, if the test is studentized
    own_variance: Floats | None  # [3]: Q

    def at(self, shift: float, has_residuals: bool) -> tuple[Floats, float]:
        """T* on every path, and a bound on the sum of |r|."""
        statistics = self.statistics[0] - shift * self.statistics[1]
        if self.variances is not None and self.own_variance is not None and has_residuals:
            weights = np.array([1, -2 * shift, shift**2])
            statistics *= np.sqrt((weights @ self.own_variance) / (weights @ self.variances))
        return statistics, self.sizes[0] + abs(shift) * self.sizes[1]


class TrialPaths:
    """The same paths at every null value. Where that value enters as a shift, T* is linear in it, and the rule is run
    only once. Otherwise it is run again, from the same random numbers."""

    stop_early = False

    def __init__(self, paths: KernelPaths, run: Run) -> None:
        self.count, self.arms = paths.count, paths.arms
        self._paths, self._run = paths, run
        self._lines: dict[tuple[int, str], _Line] = {}  # by treatment and analysis

    def count_extreme(self, evidence: Evidence, stretch: Floats, alpha: float | None = None) -> Indices:
        def by_running(tests: Indices, sides: Indices, stretches: Floats) -> Indices:
            listed = ListedScores.of(evidence).take(tests)
            job = _RerandomizationJob(self._paths, evidence.trials, listed, sides, stretches, False)
            return self._run.total(job)["extreme"]

        def on_lines(tests: Indices, sides: Indices, stretches: Floats) -> Indices:
            counts = []
            for test, side, by in zip(tests.tolist(), sides.tolist(), stretches[:, 0].tolist(), strict=True):
                analysis, column = divmod(test, len(evidence.sides))
                statistics, size = self._on_line(evidence, analysis, column)
                own = evidence.scores.statistic[analysis, column, 0]
                counts.append(_kernels.active.count_extreme(statistics, own, size, side, by))
            return np.array(counts, np.int32)

        return count_by_tails(evidence, stretch, on_lines if evidence.trials.outcomes.is_additive else by_running)

    def statistics(self, evidence: Evidence, analysis: int) -> Floats:
        """T*, as [column, path]."""
        columns = np.arange(len(evidence.sides), dtype=np.int32)
        if evidence.trials.outcomes.is_additive:
            return np.stack([self._on_line(evidence, analysis, column)[0] for column in columns.tolist()])
        return self._statistics_of(evidence.trials, ListedScores.of(evidence).take(analysis * len(columns) + columns))

    def _statistics_of(self, trial: TrialBatch, listed: ListedScores) -> Floats:
        tests = len(listed.scores)
        job = _RerandomizationJob(self._paths, trial, listed, np.zeros(tests, np.int32), np.ones((tests, 1)), True)
        chunks: list[Floats] = []
        self._run.each(job, lambda chunk: chunks.append(chunk["statistics"]))
        return np.concatenate(chunks, axis=1)

    def _on_line(self, evidence: Evidence, analysis: int, column: int) -> tuple[Floats, float]:
        if evidence.scores.squares[analysis, column, 0] == 0:
            return np.zeros(self.count), 0.0
        name, shift = evidence.plan.adjustments[analysis].name, evidence.scores.tallies.responses.shifts[column]
        if (evidence.trials.treatment, name) not in self._lines:
            self._find_lines(evidence)
        has_residuals = evidence.is_studentized and residual_fits(evidence)[analysis].squares[column, 0] > 0
        return self._lines[evidence.trials.treatment, name].at(shift, has_residuals)

    def _find_lines(self, evidence: Evidence) -> None:
        trial, adjustments, balanced = evidence.trials, evidence.plan.adjustments, evidence.plan.balanced
        of_outcome = evidence.scorer.scores(trial, np.zeros(1), adjustments)
        both = of_outcome, of_outcome.of_arm()
        variables = [each.values() for each in both]
        if evidence.is_studentized and balanced is not None:
            y, a = (each.values(each.residual_fits(balanced)) for each in both)
            variables += [y * y, y * a, a * a]
        stacked = np.concatenate(variables, axis=1)  # [analysis, variable, 1, participant]
        on_paths = self._statistics_of(trial, ListedScores(stacked.reshape(-1, 1, trial.n)))
        rho, treated = trial.treated_share, trial.treated[:, 0]
        for adjustment, values, sums in zip(
            adjustments, stacked[:, :, 0], on_paths.reshape(len(adjustments), len(variables), -1), strict=True
        ):
            variances = own_variance = None
            if len(products := values[2:]):
                # The kernel gives the sum over the treated less half of the total.
                variances = (rho**2 + 0.5 - rho) * products.sum(axis=1, keepdims=True) + (1 - 2 * rho) * sums[2:]
                own_variance = products @ (treated - rho) ** 2
            line = _Line(sums[:2], np.abs(values[:2]).sum(axis=1), variances, own_variance)
            self._lines[trial.treatment, adjustment.name] = line
