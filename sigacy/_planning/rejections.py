"""The job behind power: enrol, allocate, generate, cut, score, test, decide, count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy._execution import Totals
from sigacy._kernels.inputs import SHEAF, TILE, Indices
from sigacy._methods import REFERENCE, Method
from sigacy._methods.evidence import AnalysisPlan, Calibrated, Decisions, Evidence
from sigacy._methods.variances import variances
from sigacy._outcomes.base import OutcomeModel
from sigacy._scores.fit import Scorer
from sigacy._spec.arms import TWO_ARMS
from sigacy._trials.batch import TrialBatch
from sigacy._trials.chunks import batch_size, chunk_size, sum_batches
from sigacy._trials.draws import Draws
from sigacy._trials.enrolment import Enrolment

# For SIGA, the parts of `Variances` that are summed over trials.
VARIANCE_PARTS = ("ratio", "randomization", "paired", "between")


class Tested(NamedTuple):
    """Some trials at every size. Arrays begin with the axes [n, effect, boundary, analysis]."""

    shown: Decisions  # then [method, trial]: whether the hypothesis was shown
    sums: Totals  # other counts and sums, which need no groups


@dataclass(frozen=True, eq=False)
class RejectionsJob:
    """`Counts` says what its totals are."""

    enrolment: Enrolment
    model: OutcomeModel
    plan: AnalysisPlan
    methods: Sequence[Method]
    sizes: Sequence[int]  # rising
    calibrated: Mapping[int, Calibrated]
    count: int
    stop_early: bool

    unit = "trials"

    @property
    def _scores(self) -> int:
        """That each trial has at each size."""
        return len(self.model.effects) * len(self.plan.nulls.values) * len(self.plan.adjustments)

    @property
    def _rerandomizes(self) -> bool:
        return any(method.rerandomizes for method in self.methods)

    @property
    def chunk_size(self) -> int:
        cells, share = self.plan.matrices.cells.count_rows, self.enrolment.share
        cost = self.sizes[-1] * (3 + len(self.model.effects)) + len(self.sizes) * cells * 5 * (6 + self._scores)
        if self._rerandomizes:
            paths = self.plan.paths.count
            run = max(min(paths, SHEAF + paths // 8) if self.stop_early else paths, SHEAF)
            cost += sum(self.sizes) * run * (4 + self._scores) // (40 * min(share, 8))
        return chunk_size(self.count, cost, TILE if share == 1 else share)

    def _bytes_a_trial(self) -> float:
        cells, n = self.plan.matrices.cells, self.sizes[-1]
        columns = self._scores // len(self.plan.adjustments)
        responses = columns if self.plan.nulls.estimand.is_ratio else len(self.model.effects)
        listed = self._scores if self._rerandomizes else columns if len(cells.bundles) > 1 else 0
        by_participant = len(cells.bundles) + self.model.numbers_a_response * responses + listed
        by_cell = 6 + 2 * responses + 2 * columns + self._scores
        numbers = n * by_participant + cells.count * by_cell + 3 * cells.count_rows + 12 * self._scores
        numbers += max((each.covariance.numbers_a_trial for each in self.calibrated.values()), default=0)
        return 8.0 * (numbers + sum(self.plan.matrices.numbers_a_trial(each.terms) for each in self.plan.adjustments))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        share, at_once = self.enrolment.share, batch_size(stop - start, self._bytes_a_trial())
        whole_groups = max(at_once // share, 1) * share

        def count_groups(first: int, count: int, cancel: Indices) -> Totals:
            """A group that is too large for one batch is tested in parts."""
            step = count if at_once >= share else at_once
            parts = [
                self._test(each, min(step, first + count - each), cancel) for each in range(first, first + count, step)
            ]
            shown = parts[0].shown if len(parts) == 1 else np.concatenate([part.shown for part in parts], axis=-1)
            return self._count(shown) | {
                name: np.sum([part.sums[name] for part in parts], axis=0) for name in parts[0].sums
            }

        return sum_batches(count_groups, start, stop, whole_groups, cancel)

    def _test(self, first: int, count: int, cancel: Indices) -> Tested:
        participants = self.enrolment.enrol(first, count, self.sizes[-1])
        treated = self.enrolment.allocate(participants)
        outcomes = self.model.generate(Draws(self.enrolment.keys, first, treated.shape), participants.strata, treated)
        whole = TrialBatch(participants, treated, outcomes)
        scorer, shown, sums = Scorer(self.plan.matrices, whole), [], []
        for n in self.sizes:
            if cancel[0]:
                raise InterruptedError  # a cancelled run does not read its chunks
            evidence = Evidence(
                self.plan,
                TrialBatch.of(participants, treated, outcomes.cut(n), TWO_ARMS, 1),
                scorer,
                self.calibrated.get(n),
                cancel,
            )
            shown.append(np.stack([self._decide(evidence, method) for method in self.methods], axis=-2))
            sums.append(self._diagnose(evidence))
        return Tested(np.array(shown), {name: np.array([each[name] for each in sums]) for name in sums[0]})

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """From [analysis, column, trial] to [effect, boundary, analysis, side, trial]."""
        shape = len(self.plan.adjustments), len(self.model.effects), *self.plan.nulls.limits.shape, -1
        return values.reshape(shape).transpose(1, 2, 0, 3, 4)

    def _decide(self, evidence: Evidence, method: Method) -> Decisions:
        """The hypothesis is shown when the test at every side rejects."""
        return np.asarray(self._by_cell(method.rejects(evidence, self.plan.nulls.alpha)).all(axis=-2))

    def _diagnose(self, evidence: Evidence) -> Totals:
        def at_any_side(flags: Decisions | None) -> np.ndarray:
            if flags is None or not flags.any():
                return np.zeros((len(self.model.effects), len(self.plan.nulls.limits), len(self.plan.adjustments)), int)
            return np.asarray(self._by_cell(flags).any(axis=-2).sum(axis=-1))

        sums = {
            "safeguarded": np.stack([at_any_side(method.safeguarded(evidence)) for method in self.methods], axis=-1)
        }
        if any(method.is_approximation for method in self.methods):
            found = variances(evidence)
            sums["safeguards"] = at_any_side(found.safeguarded)
            for name in VARIANCE_PARTS:
                total = (getattr(found, name) + np.zeros_like(found.ratio)).sum(axis=-1, keepdims=True)
                sums[name] = self._by_cell(total)[..., 0]
        return sums

    def _count(self, shown: Decisions) -> Totals:
        """The sums that `GroupedCounts` takes. The trials are whole groups, but perhaps for the run's last."""
        share, names = self.enrolment.share, [method.name for method in self.methods]
        totals: Totals = {"rejections": shown.sum(axis=-1)}
        by_group: np.ndarray = shown
        if share > 1:
            starts = np.arange(0, shown.shape[-1], share)
            by_group = np.add.reduceat(shown, starts, axis=-1, dtype=np.int64)
            totals |= {
                "squares": (by_group**2).sum(axis=-1),
                "by_size": by_group @ np.diff(starts, append=shown.shape[-1]),
            }
        if REFERENCE in names:
            reference = by_group[..., [names.index(REFERENCE)], :]
            differences = by_group != reference if share == 1 else (by_group - reference) ** 2
            totals["difference_squares"] = differences.sum(axis=-1)
        return totals
