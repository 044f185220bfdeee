"""The arrays that the kernels read, and how they are made from plain numbers."""

import enum
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Flags = NDArray[np.uint8]
Key = NDArray[np.uint64]

TILE = 16  # trials that are allocated together; a batch starts at a multiple of it
BLOCK = 512  # paths that are run together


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
    guide: Indices  # the stratum of k << shift
    shift: int

    @classmethod
    def of(cls, probabilities: Floats) -> "Population":
        cumulative = np.cumsum(probabilities)
        upper = (cumulative / cumulative[-1] * 2.0**63).astype(np.uint64)
        size = min(len(upper).bit_length() + 6, 22)
        starts = np.arange(2**size, dtype=np.uint64) << np.uint64(63 - size)
        return cls(upper, np.searchsorted(upper, starts, side="right").astype(np.int32), 63 - size)


class Terms(NamedTuple):
    """Factors as bit fields: a term's level in stratum s is ``codes[s, word] >> shift & mask``."""

    codes: Indices
    fields: Indices  # a row for each term: word, shift, mask, levels. Word -1 is the participant's own stratum.

    @classmethod
    def of(cls, strata: int, terms: Iterable[Indices | None]) -> "Terms":
        """Pack each term's level by stratum. None is the term with a level for every stratum."""
        words, fields, used = [np.zeros(strata, np.int32)], [], 0
        for levels in terms:
            if levels is None:
                fields.append((-1, 0, 2**31 - 1, 0))
                continue
            top = int(levels.max())
            if used + top.bit_length() > 31:
                words.append(np.zeros(strata, np.int32))
                used = 0
            words[-1] |= levels << used
            fields.append((len(words) - 1, used, 2 ** top.bit_length() - 1, top + 1))
            used += top.bit_length()
        return cls(np.stack(words, axis=1), np.array(fields, np.int32))

    def levels(self, term: int) -> Indices:
        """A term's level in each stratum."""
        word, shift, mask, _ = self.fields[term].tolist()
        return np.arange(len(self.codes), dtype=np.int32) if word < 0 else self.codes[:, word] >> shift & mask


class Rule(NamedTuple):
    """Permuted blocks of block_size on the one term or, if that is 0, minimization over the terms."""

    terms: Terms
    weights: Indices  # whole numbers above 0
    threshold: int = 2**52  # p * 2^53
    burn_in: int = 0
    block_size: int = 0
    variance: bool = False


class Tally(NamedTuple):
    """The first n participants of a batch of trials, and their counts and sums by group."""

    n: int
    groups: Indices  # [trial, participant]
    group_strata: Indices  # [trial, group], or one row for all trials
    cells: Flags  # [trial, participant]: the arm, plus 2 when the outcome is missing
    responses: Floats  # [response, trial, participant], 0 when missing
    covariates: Floats  # [covariate, trial, participant], 0 when the outcome is missing
    counts: Indices  # [trial, group, cell]
    sums: Floats  # [trial, response, group, arm]
    squares: Floats  # [trial, response]
    covariate_sums: Floats  # [trial, covariate, group, arm]
    products: Floats  # [trial, covariate, covariates and then responses]
