"""What the rest of the library asks of an allocation rule."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.arms import Arms
from sigacy._spec.base import Spec
from sigacy._spec.strata import Strata


class Rule(Spec, ABC):
    @abstractmethod
    def _compile(self, strata: Strata) -> inputs.Rule:
        """The rule in the form that the kernels run."""

    @abstractmethod
    def _replay(self, strata: Strata, stratum: Indices, arms: Flags) -> Floats:
        """Each participant's probability of treatment, given their stratum and the recorded arms of those before."""

    @abstractmethod
    def _describe(self, factors: Sequence[str]) -> str:
        """The words that follow "allocated by"."""

    def _identity(self, factors: Sequence[str]) -> tuple[object, ...]:
        """Equal for rules that allocate alike on these factors. Refuses factors that the rule does not fit."""
        return tuple(self._table().values())

    def _check_arms(self, arms: Arms) -> None:
        """Refuse arms that the rule does not fit."""
        return

    def _keeps_chances(self, arms: Arms) -> bool:
        """Whether every participant has the planned chance of each arm, wherever they stand in the queue."""
        return True

    def _balances_margins(self, factors: Sequence[str]) -> bool:
        """Whether it keeps the imbalance at every level of every factor small, by looking at those imbalances."""
        return False

    def _balances_strata(self) -> bool:
        """Whether it also balances the joint strata, and so the factors' interactions."""
        return False

    def _is_the_papers(self, factors: Sequence[str]) -> bool:
        """Whether it is the rule that Kojima (2026) studies."""
        return False


def sums_before(levels: Indices, values: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each participant, the sum of the values of earlier ones at the same level."""
    order = np.argsort(levels, kind="stable")
    running = np.cumsum(values[order]) - values[order]
    sums = np.empty_like(running)
    sums[order] = running - running[np.searchsorted(levels[order], levels[order])]
    return sums
