"""The totals of a `RejectionsJob`, which are its decisions and what tells when to trust them: counted, and read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._execution import Totals
from sigacy._inference.conduct import Conduct
from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.methods import RT, Method
from sigacy._inference.refit import Refit
from sigacy._inference.variances import variances
from sigacy._kernels.inputs import Floats
from sigacy._planning.decisions import Look, by_cell
from sigacy._trials.rates import GroupedCounts

_METHOD_AXIS = 4  # after [n, effect, boundary, analysis]
_TOTAL, _SQUARES, _BY_SIZE = "total of ", "squares of ", "by size of "  # how the names of a count's sums begin

# For SIGA, the parts of `Variances` that are summed over trials.
VARIANCE_PARTS = ("ratio", "ratio_to_sampling", "randomization", "paired", "between", "repetition")


def count_by_group(decided: Mapping[str, np.ndarray], share: int, methods: Sequence[str]) -> Totals:
    """The sums that `GroupedCounts` takes. The trials are whole groups, but perhaps for the run's last."""
    totals: Totals = {}
    if RT in methods:
        shown = decided["shown"].view(np.int8)
        decided = {**decided, "difference": shown - shown.take([methods.index(RT)], axis=_METHOD_AXIS)}
    for name, values in decided.items():
        if share > 1:
            starts = np.arange(0, values.shape[-1], share)
            sizes = np.diff(starts, append=values.shape[-1])
            values = np.add.reduceat(values, starts, axis=-1, dtype=np.result_type(values, np.int64))
            totals[_BY_SIZE + name] = values @ sizes
        totals[_TOTAL + name] = values.sum(axis=-1)
        if values.dtype != bool:  # 0 and 1 are their own squares
            totals[_SQUARES + name] = (values**2).sum(axis=-1)
    return totals


class MeanVariances(NamedTuple):
    """SIGA's variances, averaged over the trials, with a last axis for the side. See `Variances`."""

    ratio: Floats
    ratio_to_sampling: Floats
    randomization: Floats
    paired: Floats
    between: Floats
    repetition: Floats


@dataclass(frozen=True, eq=False)
class ComparisonCounts:
    """Of one comparison. Arrays begin with the axes [n, effect, boundary, analysis]. With looks, all but the
    rejections and their differences are of the last."""

    sizes: Sequence[int]
    rejections: GroupedCounts  # by method
    differences: GroupedCounts | None  # by method: its rejections less the reference method's, if that was run
    safeguarded: NDArray[Any]  # by method: the trials in which its variance's safeguard acted
    safeguards: NDArray[Any] | None  # with a SIGA method: the trials in which SIGA-R's would
    variances: MeanVariances | None  # with a SIGA method
    failed: NDArray[Any] | None  # by method, if any fits a model: the trials in which it had no estimate
    few_events: NDArray[Any] | None  # by method, if any can lack events: the trials with too few for it
    conduct: Conduct
    failed_paths: Floats | None  # with refitting: the share of the paths that were run whose fit failed


@dataclass(frozen=True, eq=False)
class Simulated:
    comparisons: list[ComparisonCounts]
    # Of whole trials, by the names that `Decider.decide` gives, as [n, effect, boundary, analysis, method, ...].
    decided: Mapping[str, GroupedCounts]
    at_looks: Mapping[str, Floats]  # the mean of each fact of a look, were no trial to stop, as [n, effect, look]
    fell_short: NDArray[Any] | None  # [n, effect]: the event-driven trials whose planned events never came

    @property
    def sizes(self) -> Sequence[int]:
        return self.comparisons[0].sizes

    @classmethod
    def of(cls, totals: Totals, sizes: Sequence[int], trials: int, share: int) -> "Simulated":
        decided = {}
        for name in (key.removeprefix(_TOTAL) for key in totals if key.startswith(_TOTAL)):
            total = totals[_TOTAL + name]
            squares, by_size = totals.get(_SQUARES + name, total), totals.get(_BY_SIZE + name, total)
            decided[name] = GroupedCounts(total, squares, by_size, trials, share)

        def counts_of(k: int) -> ComparisonCounts:
            def own(name: str) -> Any:
                return totals[name][..., k] if name in totals else None

            variances = MeanVariances(*(own(name) / trials for name in VARIANCE_PARTS)) if "ratio" in totals else None
            shown, differences = (
                decided["shown"].at(k),
                decided["difference"].at(k) if "difference" in decided else None,
            )
            safeguards = own("safeguarded"), own("safeguards")
            failed_paths = (
                own("failed paths") / np.maximum(own("refitted paths"), 1) if "failed paths" in totals else None
            )
            conduct = Conduct.of_any(own("conduct"))
            return ComparisonCounts(
                sizes,
                shown,
                differences,
                *safeguards,
                variances,
                own("failed"),
                own("few events"),
                conduct,
                failed_paths,
            )

        comparisons = [counts_of(k) for k in range(decided["shown"].total.shape[-1])]
        at_looks = {key.split()[0]: totals[key] / trials for key in totals if key.endswith(" at looks")}
        return cls(comparisons, decided, at_looks, totals.get("fell short"))

    def of_goal(self, goal: str) -> GroupedCounts:
        """The rate that a sample size must bring to its target. For "each" it is the weakest comparison's."""
        if goal != "each" and len(self.comparisons) > 1:
            return self.decided[goal]
        return self.decided["shown"].at(self.decided["shown"].total.argmin(axis=-1))


def failed_fits(look: Look, methods: Sequence[Method]) -> Decisions | None:
    """Whether a trial reached this look and its fit failed, as [effect, boundary, analysis, method, comparison, trial].

    It is None if no method fits a model.
    """
    by_comparison = []
    for evidence in look.evidence:
        found = [method.failed(evidence) for method in methods]
        fitted = {k: by_cell(flags, evidence).any(axis=-2) for k, flags in enumerate(found) if flags is not None}
        if not fitted:
            return None
        never = np.zeros_like(next(iter(fitted.values())))
        failed = np.stack([fitted.get(k, never) for k in range(len(methods))], axis=-2)
        by_comparison.append(failed if look.reached is None else failed & look.reached)
    return np.stack(by_comparison, axis=-2)


def diagnose(evidence: Evidence, methods: Sequence[Method]) -> Totals:
    """Sums whose first axes are [effect, boundary, analysis]."""
    plan = evidence.plan
    nowhere = np.zeros((evidence.trials.outcomes.effect_count, len(plan.nulls.limits), len(plan.adjustments)), int)

    def trials_with(flags: Decisions | None) -> np.ndarray:
        """At any side."""
        if flags is None or not flags.any():
            return nowhere
        return np.asarray(by_cell(flags, evidence).any(axis=-2).sum(axis=-1))

    sums = {
        "safeguarded": np.stack([trials_with(method.reference.safeguarded(evidence)) for method in methods], axis=-1)
    }
    sums["conduct"] = nowhere[..., None] + np.array(Conduct.of(evidence, methods))
    for method in methods:
        if isinstance(method.reference, Refit):
            statistic = method.statistic(evidence.estimand)
            failed, run = method.reference.path_counts(statistic, evidence)
            sums["failed paths"], sums["refitted paths"] = (
                by_cell(each, evidence).sum(axis=(-2, -1)) for each in (failed, run)
            )
    few_events = [method.rests_on_few_events(evidence) for method in methods]
    if any(each is not None for each in few_events):
        sums["few events"] = np.stack([trials_with(each) for each in few_events], axis=-1)
    if any(method.reference.is_approximation for method in methods):
        found = variances(evidence)
        sums["safeguards"] = trials_with(found.safeguarded)
        for name in VARIANCE_PARTS:
            total = np.broadcast_to(getattr(found, name), found.ratio.shape).sum(axis=-1, keepdims=True)
            sums[name] = by_cell(total, evidence)[..., 0]
    return sums
