"""The totals of a `RejectionsJob`, by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from sigacy._execution import Totals
from sigacy._kernels.inputs import Floats
from sigacy._methods import REFERENCE
from sigacy._planning.rejections import VARIANCE_PARTS, RejectionsJob
from sigacy._trials.rates import GroupedCounts


class MeanVariances(NamedTuple):
    """SIGA's variances, averaged over the trials, with a last axis for the side. See `Variances`."""

    ratio: Floats
    randomization: Floats
    paired: Floats
    between: Floats


@dataclass(frozen=True, eq=False)
class Counts:
    """Arrays begin with the axes [n, effect, boundary, analysis]."""

    sizes: Sequence[int]
    rejections: GroupedCounts  # by method
    differences: GroupedCounts | None  # by method: its rejections less the reference method's, if that was run
    safeguarded: NDArray[Any]  # by method: the trials in which its variance's safeguard acted
    safeguards: NDArray[Any] | None  # with a SIGA method: the trials in which SIGA-R's would
    variances: MeanVariances | None  # with a SIGA method

    @classmethod
    def of(cls, job: RejectionsJob, totals: Totals, sizes: Sequence[int]) -> "Counts":
        """With the job's sizes in this order."""
        order = [list(job.sizes).index(n) for n in sizes]
        totals = {name: total[order] for name, total in totals.items()}
        shown, grouping = totals["rejections"], (job.count, job.enrolment.share)
        by_size, differences, variances = totals.get("by_size", shown), None, None
        if "difference_squares" in totals:
            reference = [[method.name for method in job.methods].index(REFERENCE)]
            differences = GroupedCounts(
                shown - shown[..., reference],
                totals["difference_squares"],
                by_size - by_size[..., reference],
                *grouping,
            )
        if "ratio" in totals:
            variances = MeanVariances(*(totals[name] / job.count for name in VARIANCE_PARTS))
        rejections = GroupedCounts(shown, totals.get("squares", shown), by_size, *grouping)
        return cls(sizes, rejections, differences, totals["safeguarded"], totals.get("safeguards"), variances)
