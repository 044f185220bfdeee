# The interface of every build: avx512, avx2, vector128 and portable.

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Flags, Floats, Indices, Key, Population, Rule, Scores, Tally, Terms

def draw_uniform(key: Key, first: int, out: Floats) -> None: ...
def draw_strata(key: Key, first: int, population: Population, out: Indices) -> None: ...
def draw_normal(key: Key, first: int, sd: float, out: Floats) -> None: ...
def respond(strata: Indices, arms: Flags, means: Floats, binary: bool, out: Floats) -> None: ...
def number_groups(strata: Indices, groups: Indices, group_strata: Indices) -> None: ...
def allocate_trials(
    rule: Rule,
    key: Key,
    first: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    twice: bool,
    arms: Flags,
    guesses: Flags | None,
) -> None: ...
def allocate_paths(
    rule: Rule, key: Key, trial: int, first_sheaf: int, strata: Indices, groups: Indices, group_count: int, out: Flags
) -> None: ...
def rerandomize(
    rule: Rule,
    key: Key,
    first_trial: int,
    first_sheaf: int,
    path_count: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    arms: Flags,
    scores: Floats,
    sides: Indices,
    stretch: Floats,
    stopping: Indices | None,
    cancel: Indices,
    extreme: Indices,
    statistics: Floats | None,
) -> None: ...
def rerandomize_shared(
    rule: Rule,
    key: Key,
    sequence: int,
    path_count: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    scores: Floats,
    observed: Floats,
    sides: Indices,
    stretch: Floats,
    stopping: Indices | None,
    cancel: Indices,
    extreme: Indices,
) -> None: ...
def add_counts(groups: Indices, cells: Flags, start: int, stop: int, counts: Indices) -> None: ...
def add_sums(
    groups: Indices, arms: Flags, values: Floats, start: int, stop: int, sums: Floats, squares: Floats
) -> None: ...
def pair_imbalances(counts: Indices, imbalance: Floats, scaled: Floats, agreement: Floats) -> None: ...
def fit_scores(
    tally: Tally,
    terms: Terms,
    chosen: Indices,
    shifts: Floats,
    weight: float,
    gamma: Floats | None,
    out: Scores,
    cancel: Indices,
) -> None: ...
def lattice_tails(
    statistic: Floats, sd: Floats, events: Floats, side: int, treated_count: Floats, out: Floats
) -> None: ...
def logrank_scores(times: Floats, events: Flags, order: NDArray[np.int64], out: Floats) -> None: ...
def logrank_sums(
    times: Floats,
    events: Flags,
    order: NDArray[np.int64],
    cells: Flags,
    blocks: Indices,
    block_count: int,
    excess: Floats,
    variance: Floats,
) -> None: ...
