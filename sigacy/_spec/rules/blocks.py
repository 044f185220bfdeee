"""Permuted blocks within the joint strata."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigacy import _checks, _limits
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.arms import TWO_ARMS, Arms
from sigacy._spec.rules.base import Rule, counts_before, sums_before
from sigacy._spec.strata import Strata
from sigacy._words import listing

MOST_SIZES = 20

# A block that may be open: the places left for each arm.
Places = tuple[int, ...]


@dataclass(frozen=True, repr=False)
class PermutedBlocks(Rule):
    """Permuted blocks within each joint stratum.

    Parameters
    ----------
    size : int or list of int, default 4
        Participants in a block: a multiple of the sum of the arms' ratio, so an even number for two arms at 1:1.
        With a list, each block's size is drawn from it with equal chances.

    See Also
    --------
    Minimization : Balance on each factor, and not on each combination.
    balance : The imbalance and the predictability of a rule.

    Notes
    -----
    A joint stratum is one combination of the levels of all the factors. Each has its own series of blocks, and a block
    holds the arms in their ratio, in random order. With many strata most blocks stay unfinished, and the balance is
    little better than chance.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.PermutedBlocks(6)
    PermutedBlocks(size=6)
    >>> sg.PermutedBlocks([3, 6])
    PermutedBlocks(size=[3, 6])
    """

    size: int | Sequence[int] = 4

    _type = "permuted-blocks"

    def __post_init__(self) -> None:
        sizes = _checks.one_or_more(
            "size", self.size, lambda size: _checks.integer("size", size, 2, _limits.BLOCK_SIZE), MOST_SIZES
        )
        self._set("size", sizes[0] if len(sizes) == 1 else tuple(sorted(sizes)))

    @property
    def _sizes(self) -> tuple[int, ...]:
        return (self.size,) if isinstance(self.size, int) else tuple(self.size)

    def _blocks(self, arms: Arms) -> list[Places]:
        """Each arm's places in a block of each size."""
        return [tuple(size // arms.lots * part for part in arms.ratio) for size in self._sizes]

    def _check_arms(self, arms: Arms) -> None:
        for size in self._sizes:
            if size % arms.lots and arms.is_plain:
                raise ValueError(f"size must be even, as a block holds both arms equally often; got {size}")
            if size % arms.lots:
                raise ValueError(
                    f"size must be a multiple of {arms.lots}, as every block allocates {arms.describe()}; got {size}"
                )

    def _balances_strata(self) -> bool:
        return True

    def _compile(self, strata: Strata, arms: Arms = TWO_ARMS) -> inputs.CompiledRule:
        own_stratum, weights = inputs.Terms.of(strata.count, [None]), np.ones(1, np.int32)
        if arms.is_plain and isinstance(self.size, int):
            return inputs.CompiledRule(own_stratum, weights, block_size=self.size)
        return inputs.CompiledRule(own_stratum, weights, lots=inputs.Lots.of_arms(arms.shares, self._blocks(arms)))

    def _replay(self, strata: Strata, stratum: Indices, recorded: Flags, arms: Arms = TWO_ARMS) -> Floats:
        if not isinstance(self.size, int):
            return _replay_unknown_sizes(self._blocks(arms), stratum, recorded)
        arrived = sums_before(stratum, np.ones(len(recorded), np.int64))
        block = np.unique(stratum * np.int64(len(recorded)) + arrived // self.size, return_inverse=True)[1]
        left = np.maximum(np.array(self._blocks(arms)) - counts_before(block.astype(np.int32), recorded, arms), 0)
        return np.asarray(left / left.sum(axis=1, keepdims=True))

    def _describe(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> str:
        within = f" within each joint stratum of {listing(factors)}" if factors else ""
        drawn = "" if isinstance(self.size, int) else " (each size equally likely)"
        return f"permuted blocks of {listing(map(str, self._sizes), 'or')}{drawn}{within}"


def _replay_unknown_sizes(blocks: list[Places], stratum: Indices, recorded: Flags) -> Floats:
    """The record does not show where a block ends. So keep, for each stratum, the probability of every block that may
    be open, and update it by Bayes's rule. After an arm that none of them allows, a new block starts."""
    new_block = dict.fromkeys(blocks, 1 / len(blocks))
    open_blocks: dict[int, dict[Places, float]] = {}
    chances = np.zeros((len(recorded), len(blocks[0])))
    for i, (own, arm) in enumerate(zip(stratum.tolist(), recorded.tolist(), strict=True)):
        before = open_blocks.get(own) or new_block
        chances[i] = sum(probability * np.array(left) / sum(left) for left, probability in before.items())
        after: dict[Places, float] = defaultdict(float)
        for left, probability in before.items():
            if left[arm] == 0 or probability == 0:
                continue
            updated = probability * left[arm] / sum(left) / chances[i, arm]
            rest = (*left[:arm], left[arm] - 1, *left[arm + 1 :])
            for following, share in ({rest: 1.0} if any(rest) else new_block).items():
                after[following] += updated * share
        open_blocks[own] = after
    return chances
