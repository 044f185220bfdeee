"""The literal randomization test: run the allocation again, and compute the whole statistic again.

The statistic is the user's own function, or the outcome's usual regression. For a regression, some paths are simply a
batch of trials that all have the same outcomes. At a margin, the null value is first taken out of the treated outcomes.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sigacy import _checks, _kernels
from sigacy._cautions import Caution
from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.paths import checked_steps, stopping_rule
from sigacy._inference.references import Reference
from sigacy._inference.rt import p_value
from sigacy._inference.statistics import RunFacts, TestStatistic
from sigacy._kernels.inputs import SHEAF, Flags, Floats, Indices
from sigacy._scores.fit import Scorer
from sigacy._spec.analyses import Statistic
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER
from sigacy._words import listing

STEP = 16  # paths, after which a simulated test may stop
# Statistics tie within this many times the kernels' tolerance, relative to their size: an iterative fit gives two
# equivalent allocations numbers that differ by more than rounding.
LOOSENESS = 1e4
TRIED_PATHS = 64  # on which a statistic of the user's is tried. A centred one hardly ever has one sign on them all.
REVERSED = -0.5  # its correlation with T* on them, which is four standard errors below 0
NUMBERS_AT_ONCE = 2**19  # paths x participants in one batch of fits, which bounds the memory
# From pandas 3 on, a change to a shallow copy cannot reach the original.
_NEEDS_DEEP_COPY = int(pd.__version__.partition(".")[0]) < 3

# What may be wrong with a statistic of the user's, and what to do.
_RANDOM = (
    "gave two numbers for the same allocation, so the result cannot be reproduced",
    "seed any random numbers inside the function",
)
_OFF_CENTRE = (
    "has the same sign on every re-run, so a two-sided test of its absolute value sees only one of its directions",
    "centre it, as by taking the log of a ratio, or pass two_sided='doubled'. A chi-square needs "
    "Superiority(alternative='greater')",
)

Compute = Callable[[Flags], Floats]  # from who is treated, as [path, participant], to the statistic on each path


class Refitted:
    """One test of one trial: its own statistic, and that on its first paths. More are run as they are needed."""

    def __init__(self, statistic: TestStatistic, evidence: Evidence, analysis: int, column: int, trial: int) -> None:
        self._paths, self._trials, self._cancel = evidence.plan.paths, evidence.trials, evidence.cancel
        self._trial, own = trial, evidence.plan.adjustments[analysis].statistic
        effect, null_value = column // len(evidence.plan.nulls.values), float(evidence.null_values[column])
        shift = null_value - evidence.estimand.no_effect
        self._compute = (
            _by_model(statistic, evidence, analysis, effect, trial, shift)
            if own is None
            else _by_function(own, evidence, effect, trial, shift)
        )
        self._place = analysis, column, trial
        side = int(evidence.sides[column])
        self._sides = (UPPER, LOWER) if side == BOTH and evidence.plan.doubled else (side,)
        self.observed = float(self._compute(self._trials.treated[None, :, trial])[0])
        self.on_paths = np.empty(0)
        self._sheaf: tuple[int, Flags] | None = None  # the last that was allocated, with its first path

    def run(self, paths: range) -> Floats:
        """The statistic on these paths."""
        found, at_once = [np.empty(0)], max(NUMBERS_AT_ONCE // self._trials.n, 1)
        while paths:
            if self._cancel[0]:
                raise InterruptedError  # a cancelled run does not read its chunks
            first = paths.start - paths.start % SHEAF
            if self._sheaf is None or self._sheaf[0] != first:
                sheaf = range(first, min(first + SHEAF, self._paths.count))
                self._sheaf = first, self._paths.arms(self._trials, self._trial, sheaf)
            arms = self._sheaf[1][paths.start - first : paths.stop - first][:at_once]
            found.append(self._compute((arms == self._trials.treatment).view(np.uint8)))
            paths = paths[len(arms) :]
        return np.concatenate(found)

    def _extreme(self, count: int) -> list[int]:
        """In each tail that is counted, how many of so many first paths are extreme. A failed fit is."""
        self.on_paths = np.append(self.on_paths, self.run(range(len(self.on_paths), count)))
        sizes = np.abs([self.observed, *self.on_paths[:STEP]])
        size = np.median(sizes[np.isfinite(sizes)]) if np.isfinite(sizes).any() else 0
        values, failed = self.on_paths[:count], np.count_nonzero(np.isnan(self.on_paths[:count]))
        return [
            int(failed) + _kernels.active.count_extreme(values, self.observed, LOOSENESS * size, side, 1.0)
            for side in self._sides
        ]

    def doubts(self, method: str, evidence: Evidence) -> Iterator[Caution]:
        """Signs that a statistic of the user's is not what a test needs. They are sought on the first few paths."""
        adjustment = evidence.plan.adjustments[self._place[0]]
        if adjustment.statistic is None or self._paths.count < TRIED_PATHS or np.isnan(self.observed):
            return
        arms = self._paths.arms(self._trials, self._trial, range(TRIED_PATHS))
        treated = (arms == self._trials.treatment).view(np.uint8)
        values, scores, name = self._compute(treated), treated @ evidence.score_values[self._place], adjustment.name
        found = []
        if not np.allclose(self._compute(treated[:4]), values[:4], rtol=1e-9, atol=0, equal_nan=True):
            found.append(("statistic does not repeat", *_RANDOM))
        values, scores = values[np.isfinite(values)], scores[np.isfinite(values)]
        if len(values) > TRIED_PATHS / 2 and np.ptp(values) > 0 and np.ptp(scores) > 0:
            if self._sides == (BOTH,) and (values.min() > 0 or values.max() < 0):
                found.append(("statistic off centre", *_OFF_CENTRE))
            if len(self._sides) == 1 and BOTH not in self._sides and np.corrcoef(values, scores)[0, 1] < REVERSED:
                found.append(("statistic reversed", *_reversed(evidence.estimand.name)))
        for kind, finding, advice in found:
            for_user = f"the statistic of the {name} analysis {finding}; {advice}"
            yield Caution(kind, for_user, f"the statistic {finding}").at(method=method, analysis=name)

    def p_value(self) -> float:
        if np.isnan(self.observed):
            return 1.0
        count = self._paths.count
        return min(len(self._sides) * float(p_value(np.array(min(self._extreme(count))), count)), 1.0)

    def rejects(self, alpha: float) -> bool:
        if np.isnan(self.observed):
            return False
        rule, decision = stopping_rule(alpha / len(self._sides), self._paths.count, STEP), None
        for step in checked_steps(len(rule)) if self._paths.stop_early else ():
            (rejects, accepts), fewest = rule[step - 1].tolist(), min(self._extreme(step * STEP))
            if not rejects < fewest < accepts:
                decision = fewest <= rejects
                break
        decision = self.p_value() <= alpha if decision is None else decision
        self._sheaf = None
        return decision


def _reversed(effect: str) -> tuple[str, str]:
    return (
        f"falls as the {effect} rises, so a one-sided test of it looks in the other tail than the hypothesis names",
        "return its negative",
    )


def _by_model(
    statistic: TestStatistic, evidence: Evidence, analysis: int, effect: int, trial: int, shift: float
) -> Compute:
    plan, estimand = evidence.plan, evidence.estimand
    nulls = dataclasses.replace(plan.nulls, sides=(UPPER,), limits=np.array([[estimand.no_effect]]))
    plan = dataclasses.replace(plan, adjustments=[plan.adjustments[analysis]], nulls=nulls)
    trials, cancel = evidence.trials, evidence.cancel

    def compute(treated: Flags) -> Floats:
        paths = trials.reallocated(effect, trial, np.ascontiguousarray(treated.T), shift)
        return statistic.standardized(Evidence(plan, paths, Scorer(plan.matrices, paths), None, cancel))[0, 0]

    return compute


def _by_function(own: Statistic, evidence: Evidence, effect: int, trial: int, shift: float) -> Compute:
    plan, trials, cancel = evidence.plan, evidence.trials, evidence.cancel
    table = trials.table(plan.profiles.strata, effect, trial) if plan.recorded is None else plan.recorded
    members = np.ones(trials.n, bool) if trials.members is None else trials.members[:, trial]
    whole, own_arms = table[members].reset_index(drop=True), trials.treated[members, trial].astype(bool)

    def shifted(by: float) -> pd.DataFrame:
        return whole.assign(**{name: whole[name] - by * own_arms for name in plan.outcome_columns}) if by else whole

    table = shifted(shift)

    def call(table: pd.DataFrame, treated: np.ndarray) -> Any:
        if cancel[0]:
            raise InterruptedError
        try:
            return own.function(table.copy(deep=_NEEDS_DEEP_COPY), treated)
        except Exception as error:
            error.add_note(_expected(own, table, treated))
            raise

    def checked(table: pd.DataFrame, treated: np.ndarray) -> Floats:
        returned = call(table, treated)
        values = np.asarray(returned) if not isinstance(returned, tuple) else np.array(None)
        if values.dtype.kind not in "iuf" or values.shape != treated.shape[:-1]:
            error = ValueError if values.dtype.kind in "iuf" else TypeError
            got = f"an array of shape {values.shape}" if values.ndim else _checks.shown(returned)
            raise error(f"the statistic {own._name!r} returned {got}. {_expected(own, table, treated)}")
        return values.astype(float)

    def compute(treated: Flags) -> Floats:
        among_members = treated[:, members].astype(bool)
        if own.vectorized:
            return checked(table, among_members)
        return np.array([checked(table, path) for path in among_members])

    if shift and plan.recorded is not None:  # a finished trial's table has other columns, which do not take the shift
        far = shift + np.sign(shift) * 2 * np.nanstd(whole[plan.outcome_columns[0]])
        treated = own_arms[None] if own.vectorized else own_arms
        if len({checked(shifted(by), treated).item() for by in (0, shift, far)}) == 1 and far != shift:
            raise ValueError(
                f"a margin or boundary is subtracted from the treated in {listing(map(repr, plan.outcome_columns))}, "
                "but "
                f"the statistic {own._name!r} does not change with that. Give the column that it reads as outcome"
            )

    return compute


def _expected(own: Statistic, table: pd.DataFrame, treated: np.ndarray) -> str:
    wanted = f"one number for each path, as an array of shape {treated.shape[:1]}" if own.vectorized else "one number"
    return (
        f"sigacy calls {own._name}(table, treated) with a DataFrame of {len(table):,} rows and the columns "
        f"{_checks.shown(list(table))}, and with a boolean array of shape {treated.shape}. It must return {wanted}, or "
        "NaN "
        "for a fit that fails."
    )


class Refit(Reference):
    rerandomizes = True
    refits = True

    def tests(self, statistic: TestStatistic, evidence: Evidence) -> Iterator[tuple[tuple[int, ...], Refitted]]:
        """Each with its place among [analysis, column, trial]. Those of trials that have stopped are left out."""
        made: dict[tuple[int, ...], Refitted] = evidence.once("refitted", dict)
        for analysis, column, trial in np.ndindex(self._shape(evidence)):
            place = analysis, column, trial
            if evidence.is_running is None or evidence.is_running[analysis, trial]:
                if place not in made:
                    made[place] = Refitted(statistic, evidence, *place)
                yield place, made[place]

    def _shape(self, evidence: Evidence) -> tuple[int, int, int]:
        return len(evidence.plan.adjustments), len(evidence.sides), evidence.trials.count

    def each(self, statistic: TestStatistic, evidence: Evidence, read: Callable[[Refitted], Any], kind: type) -> Any:
        """An array of what is read from every test."""
        found: np.ndarray = np.zeros(self._shape(evidence), kind)
        for place, test in self.tests(statistic, evidence):
            found[place] = read(test)
        return found

    def p_values(self, statistic: TestStatistic, evidence: Evidence) -> Floats:
        return self.each(statistic, evidence, Refitted.p_value, float)

    def rejects(self, statistic: TestStatistic, evidence: Evidence, alpha: float) -> Decisions:
        return self.each(statistic, evidence, lambda test: test.rejects(alpha), bool)

    def failed(self, statistic: TestStatistic, evidence: Evidence) -> Decisions:
        return self.each(statistic, evidence, lambda test: np.isnan(test.observed), bool)

    def path_counts(self, statistic: TestStatistic, evidence: Evidence) -> tuple[Indices, Indices]:
        """The paths whose fit failed, and all that have been run."""
        failed = self.each(statistic, evidence, lambda test: np.isnan(test.on_paths).sum(), int)
        return failed, self.each(statistic, evidence, lambda test: len(test.on_paths), int)

    def title(self, statistic: TestStatistic) -> str:
        return "the randomization test with refitting"

    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
        return [
            "The test with refitting (refit) computes the analysis's whole statistic again on every re-run. Unless the "
            f"analysis has a statistic of its own, that is the statistic of {statistic.title()}. A re-run whose fit "
            "fails "
            "counts as extreme, and a trial whose own fit fails is not significant."
        ]
