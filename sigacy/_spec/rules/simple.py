"""Simple randomization."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigacy import _limits
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.arms import TWO_ARMS, Arms
from sigacy._spec.rules.base import Rule
from sigacy._spec.strata import Strata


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

    def _compile(self, strata: Strata, arms: Arms = TWO_ARMS) -> inputs.Rule:
        """Minimization whose burn-in outlasts any trial."""
        overall = inputs.Terms.of(strata.count, [strata.joint_codes([])])
        lots = None if arms.is_plain else inputs.Lots.of_arms(arms.shares)
        return inputs.Rule(overall, np.ones(1, np.int32), burn_in=_limits.PARTICIPANTS, lots=lots)

    def _replay(self, strata: Strata, stratum: Indices, recorded: Flags, arms: Arms = TWO_ARMS) -> Floats:
        return np.tile(arms.shares, (len(recorded), 1))

    def _describe(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> str:
        draw = "a fair coin" if arms.is_plain else "an independent draw by the allocation ratio"
        return f"simple randomization, with {draw} for every participant"
