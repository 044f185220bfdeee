"""The job behind power: enrol, allocate, generate, cut, score, test, decide, count."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy._covariance.calibration import Calibrated
from sigacy._execution import Totals
from sigacy._inference.evidence import AnalysisPlan, Decisions, Evidence
from sigacy._kernels.inputs import SHEAF, TILE, Indices
from sigacy._outcomes.base import OutcomeGenerator
from sigacy._planning.counts import count_by_group, diagnose, failed_fits
from sigacy._planning.decisions import Decider, Look, Verdicts, still_running
from sigacy._scores.fit import Scorer
from sigacy._spec.arms import Arms
from sigacy._trials.batch import Cut, TrialBatch
from sigacy._trials.chunks import batch_size, chunk_size, sum_batches
from sigacy._trials.enrolment import Draws, Enrolment

NANOSECONDS_TO_FIT = 150  # for each participant, roughly
NANOSECONDS_TO_CALL = 500_000  # a function of the user's, as a guess
NANOSECONDS_TO_GENERATE = 150_000  # a trial by such a function: that of a quick one


class Comparison(NamedTuple):
    """How one treatment is tested against control."""

    treatment: int
    plans: Mapping[tuple[int, float], AnalysisPlan]  # by n and a look's fraction; they differ only in d
    calibrated: Mapping[int, Calibrated]  # by the number enrolled


class TestedTrials(NamedTuple):
    """Some trials at every size. Arrays begin with the axes [n, effect]."""

    decided: dict[str, np.ndarray]  # for each trial, which is the last axis
    sums: Totals  # other counts and sums, which need no groups


@dataclass(frozen=True, eq=False)
class RejectionsJob:
    """`Simulated` says what its totals are."""

    enrolment: Enrolment
    arms: Arms
    generator: OutcomeGenerator  # of all the arms
    comparisons: Sequence[Comparison]
    decider: Decider
    sizes: Sequence[int]  # rising
    count: int
    stop_early: bool

    unit = "trials"

    @property
    def _plan(self) -> AnalysisPlan:
        """Any comparison's, since all are alike in size."""
        return self.comparisons[0].plans[self.sizes[0], 1.0]

    @property
    def _scores(self) -> int:
        """That each trial has at each size."""
        return len(self.generator.effects) * len(self._plan.nulls.values) * len(self._plan.adjustments)

    @property
    def _rerandomizes(self) -> bool:
        return any(each.reference.rerandomizes and not each.reference.refits for each in self.decider.methods)

    @property
    def _refits(self) -> bool:
        return any(method.reference.refits for method in self.decider.methods)

    @property
    def _calls_a_function(self) -> bool:
        return any(each.statistic is not None for each in self._plan.adjustments)

    @property
    def chunk_size(self) -> int:
        cells, share = self._plan.matrices.cells.count_rows, self.enrolment.share
        analysed = sum(self.sizes) * sum(self.decider.procedure.fractions)  # participants, over all sizes and looks
        cost: float = self.sizes[-1] * (3 + len(self.generator.effects)) + len(self.sizes) * cells * 5 * (
            6 + self._scores
        )
        cost += NANOSECONDS_TO_GENERATE * self.generator.calls_a_function
        if self._rerandomizes:
            paths = self._plan.paths.count
            run = max(min(paths, SHEAF + paths // 8) if self.stop_early else paths, SHEAF)
            cost += analysed * run * (4 + self._scores) * len(self.comparisons) ** 2 // (40 * min(share, 8))
        if any(method.fits_a_model for method in self.decider.methods):
            cost += NANOSECONDS_TO_FIT * analysed * len(self.generator.effects) * len(self._plan.adjustments)
        if self._refits:
            fits = self._plan.paths.count * self._scores * len(self.comparisons)
            cost += fits * (NANOSECONDS_TO_FIT * analysed + NANOSECONDS_TO_CALL * self._calls_a_function)
        return chunk_size(self.count, cost, TILE if share == 1 else share)

    def bytes_a_trial(self) -> float:
        plan, n = self._plan, self.sizes[-1]
        cells, columns = plan.matrices.cells, self._scores // len(plan.adjustments)
        responses = columns if plan.nulls.estimand.is_ratio else len(self.generator.effects)
        lists_scores = len(cells.bundles) > 1 or not self.arms.is_equal
        listed = self._scores if self._rerandomizes else columns if lists_scores else 0
        by_participant = len(cells.bundles) + self.generator.numbers_a_response * responses + listed
        by_cell = 6 + 2 * responses + 2 * columns + self._scores
        numbers = n * by_participant + cells.count * by_cell + 3 * cells.count_rows + 12 * self._scores
        numbers += max((each.covariance.numbers_a_trial for each in self.comparisons[0].calibrated.values()), default=0)
        numbers += self._refits * self._scores * (plan.paths.count + 8 * n) * len(self.comparisons)
        return 8.0 * (numbers + sum(plan.matrices.numbers_a_trial(each.terms) for each in plan.adjustments))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        share, at_once = self.enrolment.share, batch_size(stop - start, self.bytes_a_trial())
        whole_groups = max(at_once // share, 1) * share

        def count_groups(first: int, count: int, cancel: Indices) -> Totals:
            """A group that is too large for one batch is tested in parts."""
            step = count if at_once >= share else at_once
            starts = range(first, first + count, step)
            (decided, sums), *others = (self._test(each, min(step, first + count - each), cancel) for each in starts)
            for other in others:
                decided = {name: np.concatenate([decided[name], other.decided[name]], axis=-1) for name in decided}
                sums = {name: sums[name] + other.sums[name] for name in sums}
            return count_by_group(decided, share, [method.name for method in self.decider.methods]) | sums

        return sum_batches(count_groups, start, stop, whole_groups, cancel)

    def cuts(self) -> list[tuple[int, float]]:
        """Every size with every look, in the cheapest order. A size's looks share their calendar if they are driven by
        events, and otherwise each cut is the start of any larger one."""
        cuts = list(itertools.product(self.sizes, self.decider.procedure.fractions))
        return cuts if self.generator.is_event_driven else sorted(cuts, key=math.prod)

    def _test(self, first: int, count: int, cancel: Indices) -> TestedTrials:
        trials = WholeTrials(self, first, count, cancel)
        verdicts: dict[int, list[Verdicts]] = {n: [] for n in self.sizes}
        facts: dict[int, list[dict[str, np.ndarray]]] = {n: [] for n in self.sizes}
        failed: dict[int, Decisions] = {}  # at any look so far
        sums: dict[int, Totals] = {}
        for n, fraction in self.cuts():
            if cancel[0]:
                raise InterruptedError  # a cancelled run does not read its chunks
            look = trials.look(n, fraction, still_running(verdicts[n]))
            verdicts[n].append(self.decider.verdicts(len(verdicts[n]), look))
            facts[n].append(self._facts(look.cut, count))
            if (failed_now := failed_fits(look, self.decider.methods)) is not None:
                failed[n] = failed_now | failed.get(n, False)
            if fraction == 1:
                sums[n] = self._sums(look, facts[n]) | ({"failed": failed[n].sum(axis=-1)} if n in failed else {})
        decided = [self.decider.decide(verdicts[n], facts[n]) for n in self.sizes]
        return TestedTrials(_by_name(decided), _by_name(list(sums.values())))

    def _facts(self, cut: Cut, count: int) -> dict[str, np.ndarray]:
        """How far the trials have come at a look, as [effect, trial]; nothing if all end alike."""
        if self.decider.procedure.looks is None and not self.generator.is_event_driven:
            return {}
        enrolled = cut.size if cut.enrolled is None else np.count_nonzero(cut.enrolled, axis=0)
        facts = {"enrolled": np.broadcast_to(enrolled, (cut.outcomes.effect_count, count)).astype(float)}
        return facts if cut.progress is None else facts | {"events": cut.progress.events, "date": cut.progress.date}

    def _sums(self, last: Look, facts: Sequence[dict[str, np.ndarray]]) -> Totals:
        """The last look's diagnostics, with a last axis for the comparison, and the moments of every look's facts."""
        diagnostics = _by_name([diagnose(each, self.decider.methods) for each in last.evidence])
        sums = {name: np.moveaxis(values, 0, -1) for name, values in diagnostics.items()}
        for name, values in _by_name(facts).items():  # [look, effect, trial]
            sums[f"{name} at looks"] = values.sum(axis=-1).T
        if self.generator.is_event_driven and last.cut.progress is not None:
            sums["fell short"] = last.cut.progress.fell_short.sum(axis=-1)
        return sums


class WholeTrials:
    """A batch of whole trials, enrolled, allocated and with their outcomes, to be cut at each size and look."""

    def __init__(self, job: RejectionsJob, first: int, count: int, cancel: Indices) -> None:
        self._job, self._cancel = job, cancel
        self._participants = job.enrolment.enrol(first, count, job.sizes[-1])
        self._allocated = job.enrolment.allocate(self._participants)
        draws, strata = Draws(job.enrolment.keys, first, self._allocated.shape), self._participants.strata
        self._outcomes = job.generator.generate(draws, strata, self._allocated)
        self._scorer: Scorer | None = None  # where each cut is the start of the next, one scorer serves all
        self._whole: Cut | None = None
        if job.arms.count == 2 and not job.generator.is_event_driven:
            self._whole = self._outcomes.cut(job.sizes[-1])
            whole = TrialBatch(self._participants, self._allocated, self._whole.outcomes)
            self._scorer = Scorer(job._plan.matrices, whole)

    def look(self, n: int, fraction: float, reached: Decisions | None) -> Look:
        job, evidence = self._job, []
        cut = self._whole if self._whole and (n, fraction) == (job.sizes[-1], 1) else self._outcomes.cut(n, fraction)
        is_running = None if reached is None else np.asarray(reached.any(axis=(0, 1, 3)))  # in any of its cells
        for treatment, plans, calibrated in job.comparisons:
            plan = plans[n, fraction]
            trials = TrialBatch.of(self._participants, self._allocated, cut, job.arms, treatment)
            calibration = calibrated[job.generator.expected_size(n, fraction)] if calibrated else None
            scorer = self._scorer or Scorer(plan.matrices, trials)
            evidence.append(Evidence(plan, trials, scorer, calibration, self._cancel, is_running))
        return Look(cut, evidence, reached)


def _by_name(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """With a new first axis for the part."""
    return {name: np.array([part[name] for part in parts]) for name in parts[0]}
