"""What the p-values of a finished trial decide, over its comparisons or at one of its looks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sigacy import _checks
from sigacy._kernels.inputs import Floats, Indices
from sigacy._spec.procedure import Procedure

SHOWN, FUTILE, NEITHER = 1, -1, 0

INTERVAL_NOTE = (
    "The estimate and the confidence interval are those of a trial with no interim looks. They take no account of "
    "the looks, and a trial that stops early for efficacy tends to overstate its effect."
)


@dataclass(frozen=True)
class ThisLook:
    number: int  # from 1
    level: float
    futility: float | None

    @classmethod
    def checked(cls, procedure: Procedure, look: Any) -> "ThisLook | None":
        if procedure.looks is None:
            if look is not None:
                raise ValueError("look needs looks, the plan of all the looks, as looks=Looks([0.5, 1])")
            return None
        count = len(procedure.fractions)
        if look is None:
            raise ValueError(f"with looks, say which of them this analysis is, as look=1; the last is look={count}")
        number = _checks.integer("look", look, 1, count)
        return cls(number, procedure.levels[number - 1], procedure.futility[number - 1])

    def decide(self, p_values: Floats) -> Indices:
        is_futile = self.futility is not None and p_values >= self.futility
        return np.where(p_values <= self.level, SHOWN, np.where(is_futile, FUTILE, NEITHER)).astype(np.int32)
