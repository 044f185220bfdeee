"""The arrays that the kernels read, and how they are made from plain numbers."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.uint8]
Key = NDArray[np.uint64]

TILE = 32  # trials that share a random stream
SHEAF = 512  # paths that are run together
LOOK_UP_BYTES = 16  # of a table that the general allocator reads at once


class Purpose(enum.IntEnum):
    """What random numbers are used for. Each purpose has its own streams, so one never disturbs another."""

    STRATA = 0
    ALLOCATION = 1
    OUTCOME = 2
    EFFECT_NOISE = 3
    BASELINE = 4
    DROPOUT = 5
    ENTRY = 6
    PATHS = 7


class Family(enum.IntEnum):
    """Sets of trials that must be independent of each other."""

    TRIALS = 0
    CALIBRATION = 1
    CONFIRMATION = 2
    ALLOCATE = 3


def stream_keys(seed: int, family: Family) -> dict[Purpose, Key]:
    spawned = {purpose: np.random.SeedSequence(seed, spawn_key=(int(family), int(purpose))) for purpose in Purpose}
    return {purpose: np.asarray(child.generate_state(3, np.uint64), np.uint64) for purpose, child in spawned.items()}


class Population(NamedTuple):
    """A distribution over strata: a 63-bit number below upper[s], and not below upper[s - 1], is in stratum s."""

    upper: NDArray[np.uint64]
    # An entry for each value of the number's first 16 bits. If all numbers that start so are in one stratum, the entry
    # is that stratum. If not, it is negative: -1 - s, where s is the first stratum that they can be in.
    guide: Indices

    @classmethod
    def of(cls, probabilities: Floats) -> "Population":
        cumulative = np.cumsum(probabilities)
        upper = (cumulative / cumulative[-1] * 2.0**63).astype(np.uint64)
        starts = np.arange(2**16, dtype=np.uint64) << np.uint64(47)
        first = np.searchsorted(upper, starts, side="right").astype(np.int32)
        return cls(upper, np.where(upper[first] - starts >= 2**47, first, ~first))


class Terms(NamedTuple):
    """Factors as bit fields: a term's level in stratum s is ``codes[word, s] >> shift & mask``."""

    codes: Indices  # [word, stratum]
    fields: Indices  # a row for each term: word, shift, mask, levels. Word -1 is the participant's own stratum.
    plain: bool  # every stratum's code is its own number

    @classmethod
    def of(cls, strata: int, terms: Sequence[Indices | None]) -> "Terms":
        """Pack each term's level by stratum. None is the term with a level for every stratum."""
        words, fields, used = [np.zeros(strata, np.int32)], [], 0
        for levels in reversed(terms):
            if levels is None:
                fields.append((-1, 0, 0, 0))
                continue
            top = int(levels.max())
            if used and used + top.bit_length() > 15:  # the allocator's narrowest lanes have 16 bits
                words.append(np.zeros(strata, np.int32))
                used = 0
            words[-1] |= levels << used
            fields.append((len(words) - 1, used, 2 ** top.bit_length() - 1, top + 1))
            used += top.bit_length()
        return cls(
            np.stack(words),
            np.array(fields[::-1], np.int32),
            len(words) == 1 and np.array_equal(words[0], np.arange(strata)),
        )

    @property
    def has_own_stratum(self) -> bool:
        return bool((self.fields[:, 0] < 0).any())

    def levels(self, term: int) -> Indices:
        """A term's level in each stratum."""
        word, shift, mask, _ = self.fields[term].tolist()
        return np.arange(self.codes.shape[1], dtype=np.int32) if word < 0 else self.codes[word] >> shift & mask


@dataclass(frozen=True, eq=False)
class Lots:
    """What the general allocator chooses among. An arm has one lot or several.

    A set of lots is a number, with bit k set if lot k is in it. A participant's *hold* is 0 if they are free to be
    allocated, and otherwise the arm in which a re-run leaves them.
    """

    arm: tuple[int, ...]  # of each lot
    unit: tuple[int, ...]  # what a participant adds to each lot's count
    chances: Floats  # [hold, set of best lots, lot]
    block_places: Indices  # [kind of block, arm]. The kinds are equally likely. With none, the rule is minimization.
    treatment: int = 1  # the arm over which a path sums the scores
    # The same chances as the kernels read them: see general_draws.pyx.
    thresholds: NDArray[np.uint64] = field(init=False)  # [hold, set of best lots, lot]
    leading_bytes: NDArray[np.int8] = field(init=False)  # [hold, lot, set of best lots]
    likeliest: Flags = field(init=False)  # [set of best lots]: bit k is set if no arm is likelier than arm k

    def __post_init__(self) -> None:
        cumulative = np.cumsum(self.chances, axis=-1)
        thresholds = (cumulative / cumulative[..., -1:] * 2.0**63).astype(np.uint64)
        leading = np.minimum(thresholds >> np.uint64(55), 255).astype(int).transpose(0, 2, 1) - 128
        leading = np.pad(leading, [(0, 0), (0, 0), (0, max(LOOK_UP_BYTES - leading.shape[-1], 0))])
        by_arm = self.arm_chances
        is_likeliest = np.isclose(by_arm, by_arm.max(axis=1, keepdims=True), rtol=1e-12, atol=0)
        object.__setattr__(self, "thresholds", np.ascontiguousarray(thresholds))
        object.__setattr__(self, "leading_bytes", np.ascontiguousarray(leading, np.int8))
        object.__setattr__(self, "likeliest", np.packbits(is_likeliest, axis=1, bitorder="little")[:, 0].copy())

    @classmethod
    def of(cls, arm: Sequence[int], unit: Sequence[int], chances: Floats) -> "Lots":
        """For minimization, where ``chances`` is [set of best lots, lot]."""
        return cls(tuple(arm), tuple(unit), chances[None], np.empty((0, max(arm) + 1), np.int32))

    @classmethod
    def of_arms(cls, shares: Floats, block_places: Sequence[Sequence[int]] = ()) -> "Lots":
        """A lot for each arm, whose chance does not depend on the counts."""
        count = len(shares)
        places = np.array(block_places, np.int32).reshape(-1, count)
        return cls(tuple(range(count)), (1,) * count, np.tile(shares, (1, 2**count, 1)), places)

    @property
    def arm_chances(self) -> Floats:
        """[set of best lots, arm]."""
        return np.asarray(self.chances[0] @ np.eye(max(self.arm) + 1)[list(self.arm)])

    def holding_all_but(self, treatment: int) -> "Lots":
        """For a re-run of one comparison. Its members may take the lots of control and of the treatment, and anyone
        else those of their own arm. The chances are rescaled over those lots, and are equal if all were 0."""
        arms = np.arange(max(self.arm) + 1)
        may_take = np.eye(len(arms), dtype=bool)  # [hold, arm]
        may_take[0, treatment] = True
        allowed = may_take[:, None, list(self.arm)]
        weights = self.chances[0] * allowed
        weights = np.where(weights.any(axis=-1, keepdims=True), weights, allowed)
        chances = weights / weights.sum(axis=-1, keepdims=True)
        return replace(self, chances=chances, block_places=self.block_places * may_take[0], treatment=treatment)


class CompiledRule(NamedTuple):
    """With ``lots``, a rule for the general allocator, which ignores ``threshold`` and ``block_size``. Without, one for
    two arms at 1:1: permuted blocks of block_size on the one term or, if that is 0, minimization over the terms."""

    terms: Terms
    weights: Indices  # whole numbers above 0
    threshold: int = 2**52  # p * 2^53, where p is the chance of the favoured arm
    burn_in: int = 0  # the first so many participants are allocated at random
    block_size: int = 0
    variance: bool = False  # the variance rule, and not the range rule
    lots: Lots | None = None
    keeps_chances: bool = True  # every participant has the planned chance of each arm, so that T* is centred at 0

    def holding_all_but(self, treatment: int) -> "CompiledRule":
        """The rule that re-runs one comparison. With two arms nobody is held."""
        if self.lots is None or max(self.lots.arm) == 1:
            return self
        return self._replace(lots=self.lots.holding_all_but(treatment))
