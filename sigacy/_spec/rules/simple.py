"""Simple randomization."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigacy import _limits
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.rules.base import Rule
from sigacy._spec.strata import Strata


@dataclass(frozen=True, repr=False)
class SimpleRandomization(Rule):
    """A fair coin for every participant.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Design({"sex": 0.5}, sg.SimpleRandomization()).rule
    SimpleRandomization()
    """

    _type = "simple-randomization"

    def _compile(self, strata: Strata) -> inputs.Rule:
        """Minimization whose burn-in outlasts any trial."""
        overall = inputs.Terms.of(strata.count, [strata.joint_codes([])])
        return inputs.Rule(overall, np.ones(1, np.int32), burn_in=_limits.PARTICIPANTS)

    def _replay(self, strata: Strata, stratum: Indices, arms: Flags) -> Floats:
        return np.full(len(arms), 0.5)

    def _describe(self, factors: Sequence[str]) -> str:
        return "simple randomization, with a fair coin for every participant"
