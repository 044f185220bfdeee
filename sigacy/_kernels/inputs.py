"""The arrays that the kernels read, and how they are made from plain numbers."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.uint8]
Key = NDArray[np.uint64]

TILE = 32  # trials that share a random stream
SHEAF = 512  # paths that are run together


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


class Rule(NamedTuple):
    """Permuted blocks of block_size on the one term or, if that is 0, minimization over the terms."""

    terms: Terms
    weights: Indices  # whole numbers above 0
    threshold: int = 2**52  # p * 2^53, where p is the chance of the favoured arm
    burn_in: int = 0  # the first so many participants get a fair coin
    block_size: int = 0
    variance: bool = False  # the variance rule, and not the range rule
