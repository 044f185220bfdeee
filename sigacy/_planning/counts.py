"""The totals of a `RejectionsJob`: how they are counted, and how they are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._execution import Totals
from sigacy._kernels.inputs import Floats
from sigacy._methods import REFERENCE
from sigacy._methods.conduct import Conduct
from sigacy._planning.diagnostics import VARIANCE_PARTS
from sigacy._trials.rates import GroupedCounts

_METHOD_AXIS = 4  # after [n, effect, boundary, analysis]
_TOTAL, _SQUARES, _BY_SIZE = "total of ", "squares of ", "by size of "  # how the names of a count's sums begin


def count_by_group(decided: Mapping[str, np.ndarray], share: int, methods: Sequence[str]) -> Totals:
    """The sums that `GroupedCounts` takes. The trials are whole groups, but perhaps for the run's last."""
    totals: Totals = {}
    if REFERENCE in methods:
        shown = decided["shown"].view(np.int8)
        decided = {**decided, "difference": shown - shown.take([methods.index(REFERENCE)], axis=_METHOD_AXIS)}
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
class Counts:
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


@dataclass(frozen=True, eq=False)
class Simulated:
    comparisons: list[Counts]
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

        def counts_of(k: int) -> Counts:
            def own(name: str) -> Any:
                return totals[name][..., k] if name in totals else None

            variances = MeanVariances(*(own(name) / trials for name in VARIANCE_PARTS)) if "ratio" in totals else None
            shown, differences = (
                decided["shown"].at(k),
                decided["difference"].at(k) if "difference" in decided else None,
            )
            safeguards = own("safeguarded"), own("safeguards")
            conduct = Conduct.of_any(own("conduct"))
            return Counts(sizes, shown, differences, *safeguards, variances, own("failed"), own("few events"), conduct)

        comparisons = [counts_of(k) for k in range(decided["shown"].total.shape[-1])]
        at_looks = {key.split()[0]: totals[key] / trials for key in totals if key.endswith(" at looks")}
        return cls(comparisons, decided, at_looks, totals.get("fell short"))

    def of_goal(self, goal: str) -> GroupedCounts:
        """The rate that a sample size must bring to its target. For "each" it is the weakest comparison's."""
        if goal != "each" and len(self.comparisons) > 1:
            return self.decided[goal]
        return self.decided["shown"].at(self.decided["shown"].total.argmin(axis=-1))
