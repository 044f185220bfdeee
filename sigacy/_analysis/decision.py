"""What the p-values of a finished trial decide, over its comparisons or at one of its looks, and how surely."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy import _checks, _limits
from sigacy._analysis.findings import Findings
from sigacy._analysis.recorded import Recorded
from sigacy._cautions import Caution
from sigacy._inference.methods import Method
from sigacy._inference.options import MethodOptions
from sigacy._kernels.inputs import Floats, Indices
from sigacy._observed.columns import Columns
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.looks import ROUNDING, SMALLEST_STEP, Information, Looks
from sigacy._spec.procedure import Procedure
from sigacy._words import chance, counted, plain

SHOWN, FUTILE, NEITHER = 1, -1, 0
CONFIDENCE = 0.99  # of the Monte Carlo interval around a p-value, all of which must give the same decision

INTERVAL_NOTE = (
    "The estimate and the confidence interval are those of a trial with no interim looks. They take no account of "
    "the looks, and a trial that stops early for efficacy tends to overstate its effect."
)


@dataclass(frozen=True, eq=False)
class ThisLook:
    number: int  # from 1
    looks: Looks
    procedure: Procedure  # at the information that was seen, if that is known
    information: Information | None

    @classmethod
    def checked(
        cls, procedure: Procedure, nulls: Nulls, counted_now: tuple[int, str], *, look: Any, planned: Any, earlier: Any
    ) -> "ThisLook | None":
        """``counted_now`` is what `count_information` gives."""
        earlier = _checks.plain(() if earlier is None else earlier)
        earlier = list(itertools.islice(earlier, _limits.LOOKS)) if _checks.is_list(earlier) else [earlier]
        if procedure.looks is None:
            for name, value in {
                "look": look,
                "planned_information": planned,
                "earlier_information": earlier or None,
            }.items():
                if value is not None:
                    raise ValueError(f"{name} needs looks, the plan of all the looks, as looks=Looks([0.5, 1])")
            return None
        count = len(procedure.fractions)
        if look is None:
            raise ValueError(f"with looks, say which of them this analysis is, as look=1; the last is look={count}")
        number = _checks.integer("look", look, 1, count)
        if planned is None:
            if earlier:
                raise ValueError(
                    f"earlier_information needs planned_information, the number of {counted_now[1]}s at which the "
                    "trial was planned to end"
                )
            return cls(number, procedure.looks, procedure, None)
        seen = _check_information(procedure.looks, number, planned, earlier, *counted_now)
        return cls(number, procedure.looks, procedure.as_seen(nulls, seen), seen)

    @property
    def level(self) -> float:
        return self.procedure.levels[self.number - 1]

    @property
    def futility(self) -> float | None:
        return self.procedure.futility[self.number - 1]

    def record(self) -> dict[str, Any]:
        """What a study keeps."""
        if (seen := self.information) is None:
            return {"look": self.number}
        return {"look": self.number, "planned_information": seen.planned, "earlier_information": seen.seen[:-1]}

    def decide(self, p_values: Floats) -> Indices:
        is_futile = self.futility is not None and p_values >= self.futility
        return np.where(p_values <= self.level, SHOWN, np.where(is_futile, FUTILE, NEITHER)).astype(np.int32)

    def cautions(self, nulls: Nulls) -> list[Caution]:
        seen, found = self.information, self.looks._cautions(nulls, self.information)
        if seen is not None and self.looks._ends_at(seen) and self.number < len(self.looks.fractions):
            words = (
                f"look {self.number} was planned as an interim look, but its {counted(seen.seen[-1], seen.unit)} reach "
                f"the planned {plain(seen.planned)}. So it spends all the alpha that is left, and is the final analysis"
            )
            advice = f"Check that planned_information is the number of {seen.unit}s at the end of the trial"
            facts = {"look": self.number, "information": seen.seen[-1], "planned": seen.planned}
            found.append(Caution("look spends all alpha", f"{words}. {advice}", words, facts))
        return found


def count_information(recorded: Recorded, columns: Columns) -> tuple[int, str]:
    """A table's events if its outcome is a time to event, and otherwise its outcomes; and which they are."""
    if columns.status is None:
        return int(np.count_nonzero(~recorded.missing)), "outcome"
    return int(np.count_nonzero(recorded.outcome.events == 1)), "event"


def _check_information(looks: Looks, look: int, planned: Any, earlier: list[Any], now: int, unit: str) -> Information:
    total = _checks.number(
        f"planned_information, a number of {unit}s,", _checks.plain(planned), above=1, at_most=_limits.PARTICIPANTS
    )
    if len(earlier) != look - 1:
        raise ValueError(
            f"earlier_information must hold the number of {unit}s at each earlier look, which makes "
            f"{counted(look - 1, 'number')} at look={look}; got {_checks.shown(earlier)}. This look's is counted from "
            "the table"
        )
    name = f"each of earlier_information, a number of {unit}s,"
    before = [_checks.integer(name, _checks.plain(each), 1, _limits.PARTICIPANTS) for each in earlier]
    seen = Information(total, (*before, now), unit)
    if now == 0:
        raise ValueError(f"the table has no {unit}, so this look has no information and spends no alpha")
    steps = np.diff(seen.seen)
    if (steps <= 0).any():
        raise ValueError(
            f"each look must have more {unit}s than the one before it; got earlier_information = {before}, and "
            f"{counted(now, unit)} in the table"
        )
    if (steps < SMALLEST_STEP * now - ROUNDING).any():
        raise ValueError(
            f"the looks must differ by at least {SMALLEST_STEP:g} of the {counted(now, unit)} in the table; got "
            f"earlier_information = {before}"
        )
    if looks.levels is None and before and before[-1] >= total:
        raise ValueError(
            f"an earlier look had {counted(before[-1], unit)}, which reaches planned_information = {plain(total)}. It "
            "spent all of alpha, so none is left for this look"
        )
    return seen


class _Threshold(NamedTuple):
    """Where a decision turns."""

    purpose: str  # which names the kind of caution
    value: float
    words: str
    is_passed: Callable[[Floats], NDArray[np.bool_]]  # by p-values whose first axis is the comparison


def _thresholds(procedure: Procedure, look: ThisLook | None, nulls: Nulls) -> list[_Threshold]:
    if look is None:
        adjusted, alpha = procedure.multiplicity.adjusted, nulls.alpha
        return [_Threshold("efficacy", alpha, f"alpha = {alpha:g}", lambda p: adjusted(p) <= alpha)]
    level, bound = look.level, look.futility
    found = [_Threshold("efficacy", level, f"the look's nominal level of {chance(level)}", lambda p: p <= level)]
    if bound is not None:
        found.append(_Threshold("futility", bound, f"the futility bound of {bound:g}", lambda p: p >= bound))
    return found


def monte_carlo_limits(p_values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Between these lies the p-value that endless simulation would give.

    A p-value is taken as a multiple of 1 + k, where k is a Poisson count, and the multiple follows from its standard
    error. So a few extreme paths get the exact, lopsided limits of a count, and any other p-value gets normal ones.
    """
    is_simulated = errors > ROUNDING * p_values
    root = np.maximum(np.divide(p_values, errors, out=np.ones_like(p_values), where=is_simulated), 1)
    count, step, tail = root**2, errors / root, (1 - CONFIDENCE) / 2  # the count is 1 + k
    lower = np.where(count > 1, step * special.gammaincinv(np.maximum(count - 1, ROUNDING), tail), 0)
    upper = np.clip(step * special.gammaincinv(count, 1 - tail), p_values, 1)
    return np.where(is_simulated, lower, p_values), np.where(is_simulated, upper, p_values)


def _is_in_doubt(threshold: _Threshold, p_values: Floats, errors: Floats) -> NDArray[np.bool_]:
    """Every decision is monotone in every p-value, so it is enough to try all at their lower and their upper limits."""
    lower, upper = monte_carlo_limits(p_values, errors)
    return threshold.is_passed(lower) != threshold.is_passed(upper)


def doubts_of_decisions(
    findings: Sequence[Findings],
    procedure: Procedure,
    look: ThisLook | None,
    nulls: Nulls,
    analyses: Sequence[str],
    options: MethodOptions,
    replicates: int,
) -> Iterator[Caution]:
    """A caution for each test that another seed could decide otherwise. ``findings`` are those of each comparison."""
    p_values = np.array([each.tested.p_value for each in findings])  # [comparison, boundary, analysis, method]
    errors = np.array([each.tested.p_value_mcse for each in findings])
    arms, deciding = procedure.multiplicity.arms, procedure.multiplicity.adjusted(p_values)
    for threshold in _thresholds(procedure, look, nulls):
        for cell in map(tuple, np.argwhere(_is_in_doubt(threshold, p_values, errors)).tolist()):
            comparison, boundary, analysis, k = cell
            effort = _Effort.of(options.methods[k], options.paths, replicates)
            together = slice(None), boundary, analysis, k
            needed = effort.to_settle(threshold, p_values[together], errors[together], comparison)
            limit = float(nulls.limits[boundary, 0])
            test = f"the {analyses[analysis]} analysis" + (
                f" at the boundary {limit:g}" if len(nulls.limits) > 1 else ""
            )
            name = "adjusted p-value" if arms.count > 2 else "p-value"
            caution = _near_a_threshold(
                threshold, name, float(deciding[cell]), test, options.methods[k], effort, needed, nulls
            )
            caution = caution.at(boundary=limit, analysis=analyses[analysis], method=options.names[k])
            if arms.count > 2:
                caution = caution.at(comparison=arms.names[comparison + 1])
            yield from arms.naming(comparison + 1, [caution])


class _Effort(NamedTuple):
    """The simulation behind a p-value."""

    argument: str
    noun: str
    runs: int
    larger: list[int]  # round numbers, up to the limit

    @classmethod
    def of(cls, method: Method, paths: int, replicates: int) -> "_Effort":
        round_numbers = [digit * 10**power for power in range(2, 10) for digit in (1, 2, 5)]
        if method.reference.rerandomizes:  # the trial itself makes the number round
            larger = [each - 1 for each in round_numbers if paths < each - 1 < _limits.PATHS]
            return cls("paths", "re-randomizations", paths, larger)
        larger = [each for each in round_numbers if replicates < each <= _limits.REPLICATES]
        return cls("calibration", "replicates of the calibration", replicates, larger)

    def to_settle(self, threshold: _Threshold, p_values: Floats, errors: Floats, comparison: int) -> int | None:
        """The least that would leave no doubt about these p-values; None if that is past the limit."""
        for count in self.larger:
            if not _is_in_doubt(threshold, p_values, errors * np.sqrt(self.runs / count))[comparison]:
                return count
        return None


def _near_a_threshold(
    threshold: _Threshold,
    name: str,
    p: float,
    test: str,
    method: Method,
    effort: _Effort,
    needed: int | None,
    nulls: Nulls,
) -> Caution:
    finding = f"in {test}, {chance(p)}, is within Monte Carlo error of {threshold.words}"
    if needed is not None:
        advice = f"It would take about {effort.argument}={needed} to settle it, if the p-value stays where it is"
    elif effort.larger:
        more = next((count for count in effort.larger if count >= 100 * effort.runs), effort.larger[-1])
        advice = (
            f"It is so near that no number is sure to settle it; {effort.argument}={more} would divide the error by "
            f"{np.sqrt(more / effort.runs):.2g}"
        )
    else:
        advice = "Report it as borderline"
    return Caution(
        f"Monte Carlo error of the decision for {threshold.purpose}",
        f"the {name} of {method.name} {finding}, so another seed could change the decision. {advice}",
        f"the {name} of {method.title(nulls.estimand)} {finding}, so another set of {effort.runs:,} {effort.noun} "
        "could change the decision",
        {"p_value": p, "threshold": threshold.value, effort.argument: effort.runs, "needed": needed},
        severity=min(p, threshold.value) / max(p, threshold.value),
    )
