"""Permuted blocks within the joint strata."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigacy import _checks, _limits
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.rules.base import Rule, sums_before
from sigacy._spec.strata import Strata
from sigacy._words import listing


@dataclass(frozen=True, repr=False)
class PermutedBlocks(Rule):
    """Permuted blocks within each joint stratum.

    Parameters
    ----------
    size : int, default 4
        Participants in a block, an even number.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.PermutedBlocks(6)
    PermutedBlocks(size=6)
    """

    size: int = 4

    _type = "permuted-blocks"

    def __post_init__(self) -> None:
        self._set("size", _checks.integer("size", self.size, 2, _limits.BLOCK_SIZE))
        if self.size % 2:
            raise ValueError(f"size must be even, as a block holds both arms equally often; got {self.size}")

    def _balances_strata(self) -> bool:
        return True

    def _compile(self, strata: Strata) -> inputs.Rule:
        return inputs.Rule(inputs.Terms.of(strata.count, [None]), np.ones(1, np.int32), block_size=self.size)

    def _replay(self, strata: Strata, stratum: Indices, arms: Flags) -> Floats:
        arrived = sums_before(stratum, np.ones(len(arms), np.int64))
        block = np.unique(stratum * np.int64(len(arms)) + arrived // self.size, return_inverse=True)[1]
        places_for_treatment = self.size // 2 - sums_before(block.astype(np.int32), arms.astype(np.int64))
        return np.asarray(np.clip(places_for_treatment / (self.size - arrived % self.size), 0, 1))

    def _describe(self, factors: Sequence[str]) -> str:
        within = f" within each joint stratum of {listing(factors)}" if factors else ""
        return f"permuted blocks of {self.size}{within}"
