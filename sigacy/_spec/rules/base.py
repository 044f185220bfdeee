"""What the rest of the library asks of an allocation rule, and the simplest rule of all."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sigacy import _limits
from sigacy._cautions import Caution
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.arms import TWO_ARMS, Arms
from sigacy._spec.base import Spec
from sigacy._spec.strata import Strata


class Rule(Spec, ABC):
    @abstractmethod
    def _compile(self, strata: Strata, arms: Arms = TWO_ARMS) -> inputs.CompiledRule:
        """The rule in the form that the kernels run."""

    @abstractmethod
    def _replay(self, strata: Strata, stratum: Indices, recorded: Flags, arms: Arms = TWO_ARMS) -> Floats:
        """Chances as [participant, arm], given each one's stratum and the recorded arms of those before.

        A rule that has a `_stand_in` cannot tell them from the arms, and gives the planned shares.
        """

    @abstractmethod
    def _describe(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> str:
        """The words that follow "allocated by"."""

    def _identity(self, factors: Sequence[str]) -> tuple[object, ...]:
        """Equal for rules that allocate alike on these factors. Refuses factors that the rule does not fit."""
        return tuple(self._table().values())

    def _check_arms(self, arms: Arms) -> None:
        """Refuse arms that the rule does not fit."""
        return

    def _cautions(self, arms: Arms) -> list[Caution]:
        """Why it may not give these arms what their ratio plans."""
        return []

    def _keeps_chances(self, arms: Arms) -> bool:
        """Whether every participant has the planned chance of each arm, wherever they stand in the queue."""
        return True

    def _stand_in(self, arms: Arms) -> "Rule | None":
        """If recorded arms do not show what this rule counted, a rule that tends to favour the same arms, and can be
        replayed."""
        return None

    def _balances_margins(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> bool:
        """Whether it keeps the imbalance at every level of every factor small, by looking at those imbalances."""
        return False

    def _balanced_factors(self, factors: Sequence[str]) -> list[str]:
        """Those that it looks at."""
        return list(factors) if self._balances_strata() else []

    def _balances_strata(self) -> bool:
        """Whether it also balances the joint strata, and so the factors' interactions."""
        return False

    def _is_the_papers(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> bool:
        """Whether it is the rule that Kojima (2026) studies."""
        return False


def counts_before(levels: Indices, recorded: Flags, arms: Arms) -> NDArray[np.int64]:
    """[participant, arm]: how many earlier participants at the same level are in each arm."""
    return sums_before(levels, np.eye(arms.count, dtype=np.int64)[recorded.astype(int)])


def sums_before(levels: Indices, values: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each participant, the sum of the values of earlier ones at the same level."""
    order = np.argsort(levels, kind="stable")
    running = np.cumsum(values[order], axis=0) - values[order]
    sums = np.empty_like(running)
    sums[order] = running - running[np.searchsorted(levels[order], levels[order])]
    return sums


@dataclass(frozen=True, repr=False)
class SimpleRandomization(Rule):
    """A fair coin for every participant or, with other arms than two at 1:1, a draw by their ratio.

    See Also
    --------
    Minimization, PermutedBlocks : The rules that balance.

    Notes
    -----
    The design's factors play no part in the allocation. They can still predict the outcome, and an analysis can adjust
    for them.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Design({"sex": 0.5}, sg.SimpleRandomization()).rule
    SimpleRandomization()
    """

    _type = "simple-randomization"

    def _compile(self, strata: Strata, arms: Arms = TWO_ARMS) -> inputs.CompiledRule:
        """Minimization whose burn-in outlasts any trial."""
        overall = inputs.Terms.of(strata.count, [strata.joint_codes([])])
        lots = None if arms.is_plain else inputs.Lots.of_arms(arms.shares)
        return inputs.CompiledRule(overall, np.ones(1, np.int32), burn_in=_limits.PARTICIPANTS, lots=lots)

    def _replay(self, strata: Strata, stratum: Indices, recorded: Flags, arms: Arms = TWO_ARMS) -> Floats:
        return np.tile(arms.shares, (len(recorded), 1))

    def _describe(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> str:
        draw = "a fair coin" if arms.is_plain else "an independent draw by the allocation ratio"
        return f"simple randomization, with {draw} for every participant"
