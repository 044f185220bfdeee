"""Re-randomization by the kernels, for each trial of a batch, and when a simulated test may stop before its last path.

The test rejects when at most c of its B paths are as extreme as the trial. Paths are exchangeable, so given their
total, the count among the first m is hypergeometric. A check rejects when a count so small would be very unlikely
even with a total of c + 1, and accepts when a count so large would be very unlikely even with a total of c.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._inference.evidence import Evidence
from sigacy._inference.studentized import squared_residuals
from sigacy._kernels import inputs
from sigacy._kernels.inputs import SHEAF, Flags, Floats, Indices, Key
from sigacy._spec.hypotheses import LOWER, UPPER
from sigacy._trials.batch import TrialBatch

ERROR = 1e-6  # bounds the chance that a decision differs from the full test's, whatever the data
MOST_CHECKS = 40  # one follows each step, unless there are more steps than this


class ListedScores(NamedTuple):
    """What the kernels sum on each path, as [test, trial, participant]. A test is an analysis and a column."""

    scores: Floats  # r
    squares: Floats | None = None  # e^2, if the tests are studentized

    @classmethod
    def of(cls, evidence: Evidence) -> "ListedScores":
        shape = -1, evidence.trials.count, evidence.trials.n
        squares = squared_residuals(evidence).reshape(shape) if evidence.is_studentized else None
        return cls(evidence.score_values.reshape(shape), squares)

    def take(self, tests: Indices) -> "ListedScores":
        if np.array_equal(tests, np.arange(len(self.scores))):
            return self
        return ListedScores(self.scores[tests], None if self.squares is None else self.squares[tests])


def doubles_a_tail(evidence: Evidence) -> bool:
    return evidence.plan.nulls.tails == 2 and evidence.is_doubled


def count_by_tails(
    evidence: Evidence, stretch: Floats, count: Callable[[Indices, Indices, Floats], Indices]
) -> Indices:
    """`Paths.count_extreme`, from ``count(tests, sides, stretch)``, whose arrays have a row for each test to run."""
    stretches = np.ascontiguousarray(stretch.reshape(-1, evidence.trials.count))
    tests = np.arange(len(stretches), dtype=np.int32)
    if not doubles_a_tail(evidence):
        return count(tests, np.tile(evidence.sides, len(stretch)), stretches).reshape(stretch.shape)
    each_side = np.repeat(np.array([UPPER, LOWER], np.int32), len(tests))
    upper, lower = np.split(count(np.tile(tests, 2), each_side, np.concatenate([stretches] * 2)), 2)
    doubled = np.minimum(2 * np.minimum(upper, lower) + 1, evidence.plan.paths.count)
    return np.asarray(doubled, np.int32).reshape(stretch.shape)


@dataclass(frozen=True, eq=False)
class KernelPaths:
    """One set of paths serves every analysis and column of a trial, and all the trials that share its participants.

    With three or more arms a path holds the other arms' participants where they are, so each trial has its own.
    """

    rule: inputs.CompiledRule
    key: Key
    count: int
    stop_early: bool = False

    def count_extreme(self, evidence: Evidence, stretch: Floats, alpha: float | None = None) -> Indices:
        trials, listed = evidence.trials, ListedScores.of(evidence)
        level = alpha / 2 if alpha is not None and doubles_a_tail(evidence) else alpha
        stopping = stopping_rule(level, self.count) if level is not None and self.stop_early else None

        def count(tests: Indices, sides: Indices, stretches: Floats) -> Indices:
            if trials.participants.share == 1 or trials.arms is not None:
                every_path = range(self.count)
                return self.run(trials, listed.take(tests), sides, stretches, every_path, evidence.cancel, stopping)
            return self._run_shared(trials, listed, tests, sides, stretches, evidence.cancel, stopping)

        return count_by_tails(evidence, stretch, count)

    def arms(self, trials: TrialBatch, trial: int, paths: range) -> Flags:
        participants, out = trials.participants, np.empty((len(paths), trials.n), np.uint8)
        strata, groups = (np.ascontiguousarray(each[:, trial]) for each in (participants.strata, participants.groups))
        _kernels.active.allocate_paths(
            self.rule.holding_all_but(trials.treatment),
            self.key,
            (participants.first_trial + trial) // participants.share,
            paths.start // SHEAF,
            strata,
            groups,
            participants.group_count,
            out,
            None if trials.arms is None else np.ascontiguousarray(trials.arms[:, trial]),
        )
        return out

    def run(
        self,
        trials: TrialBatch,
        listed: ListedScores,
        sides: Indices,
        stretch: Floats,
        paths: range,
        cancel: Indices,
        stopping: Indices | None = None,
        statistics: Floats | None = None,
    ) -> Indices:
        """Count over some of each trial's own paths. ``statistics`` receives T* as [test, trial, path]."""
        participants, extreme = trials.participants, np.zeros(stretch.shape, np.int32)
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
            listed.scores,
            sides,
            stretch,
            stopping,
            cancel,
            extreme,
            statistics,
            listed.squares,
            trials.treated_share,
        )
        return extreme

    def _run_shared(
        self,
        trials: TrialBatch,
        listed: ListedScores,
        tests: Indices,
        sides: Indices,
        stretch: Floats,
        cancel: Indices,
        stopping: Indices | None,
    ) -> Indices:
        participants, extreme = trials.participants, np.zeros(stretch.shape, np.int32)
        (scores, squares), treated = listed, np.ascontiguousarray(trials.treated.T, float)
        observed = np.einsum("sti,ti->st", scores, treated - 0.5)
        treated_squares = None if squares is None else np.einsum("sti,ti->st", squares, treated)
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
                scores[tests, own].reshape(-1, trials.n),
                observed[tests, own].ravel(),
                np.repeat(sides, own.stop - own.start),
                stretch[:, own].ravel(),
                stopping,
                cancel,
                counts,
                None if squares is None else squares[tests, own].reshape(-1, trials.n),
                None if treated_squares is None else treated_squares[tests, own].ravel(),
                trials.treated_share,
            )
            extreme[:, own] = counts.reshape(len(tests), -1)
        return extreme


def most_extreme(alpha: float, paths: int) -> int:
    """c, the largest count whose p-value is at most alpha; -1 if the test can never reject."""
    guess = math.floor(alpha * (paths + 1))
    return next(count for count in (guess, guess - 1, guess - 2) if (1 + count) / (paths + 1) <= alpha)


@functools.lru_cache(maxsize=64)
def stopping_rule(alpha: float, paths: int, step: int = SHEAF) -> Indices:
    """After each step of so many paths, the largest count that rejects and the smallest that accepts."""
    most, steps = most_extreme(alpha, paths), -(-paths // step)
    rule = np.tile(np.array([-1, most + 1], np.int32), (steps, 1))
    if steps == 1 or most < 0:
        return rule
    checks = checked_steps(steps)
    for check in checks:
        error, seen = ERROR / len(checks), check * step
        rule[check - 1, 0] = np.count_nonzero(np.cumsum(_hypergeometric(paths, most + 1, seen)) <= error) - 1
        rule[check - 1, 1] = np.count_nonzero(np.cumsum(_hypergeometric(paths, most, seen)[::-1]) > error)
    return rule


def checked_steps(steps: int) -> list[int]:
    """Those after which a check is made, counted from 1."""
    return [] if steps == 1 else sorted(set(np.geomspace(1, steps - 1, MOST_CHECKS).round().astype(int).tolist()))


def _hypergeometric(paths: int, total: int, seen: int) -> Floats:
    """Probabilities of the counts from 0 to total. It spares every run the second that importing scipy.stats takes."""

    def log_choose(n: int, k: Floats | int) -> Floats:
        return np.asarray(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(np.maximum(n - k + 1, 0)))

    counts = np.arange(min(total, seen) + 1, dtype=float)
    return np.exp(log_choose(total, counts) + log_choose(paths - total, seen - counts) - log_choose(paths, seen))
