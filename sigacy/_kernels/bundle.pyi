# The interface of every build: avx512, avx2, vector128 and portable.

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import CompiledRule, Flags, Floats, Indices, Key, Population

def draw_uniform(key: Key, first: int, out: Floats) -> None: ...
def draw_strata(key: Key, first: int, population: Population, out: Indices) -> None: ...
def draw_exponential(key: Key, first: int, cumulative: bool, out: Floats) -> None: ...
def repeat_columns(source: Indices, counts: Indices, out: Indices) -> None: ...
def take_own_arm(values: Floats, arms: Flags, out: Floats) -> None: ...
def draw_normal(key: Key, first: int, sd: float, out: Floats) -> None: ...
def respond(strata: Indices, arms: Flags, means: Floats, binary: bool, out: Floats) -> None: ...
def number_groups(strata: Indices, groups: Indices, group_strata: Indices) -> None: ...
def allocate_trials(
    rule: CompiledRule,
    key: Key,
    first: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    twice: bool,
    arms: Flags,
    guesses: Flags | None,
) -> None: ...
def allocate_general_trials(
    rule: CompiledRule,
    key: Key,
    first: int,
    substream: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    recorded: Flags | None,
    arms: Flags,
    likeliest: Flags | None,
) -> None: ...
def allocate_paths(
    rule: CompiledRule,
    key: Key,
    trial: int,
    first_sheaf: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    out: Flags,
    recorded: Flags | None = None,
) -> None: ...
def guess_within_levels(levels: Indices, level_count: int, arms: Flags, ratio: Indices, right: Floats) -> None: ...
def rerandomize(
    rule: CompiledRule,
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
    squares: Floats | None = None,
    rho: float = 0.5,
) -> None: ...
def rerandomize_shared(
    rule: CompiledRule,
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
    squares: Floats | None = None,
    treated_squares: Floats | None = None,
    rho: float = 0.5,
) -> None: ...
def count_extreme(statistics: Floats, observed: float, absolute_total: float, side: int, stretch: float) -> int: ...
def sum_powers(values: Floats, treated: Flags, out: Floats) -> None: ...
def look_up_cells(cell_of_profile: Indices, profiles: Indices, cells: Indices) -> None: ...
def allocate_pairs(
    rule: CompiledRule,
    key: Key,
    sequence: int,
    strata: Indices,
    groups: Indices,
    group_count: int,
    first_pair: int,
    out: Flags,
) -> None: ...
def add_counts(cells: Indices, states: Flags, start: int, stop: int, counts: Indices) -> None: ...
def add_sums(
    cells: Indices, treated: Flags, values: Floats, start: int, stop: int, sums: Floats, squares: Floats
) -> None: ...
def add_cross_counts(
    cells: Indices, other_cells: Indices, indicators: Indices, start: int, stop: int, counts: Indices
) -> None: ...
def add_rows(source: Floats, from_rows: Indices, to_rows: Indices, out: Floats) -> None: ...
def add_count_rows(source: Indices, from_rows: Indices, to_rows: Indices, out: Indices) -> None: ...
def pair_imbalances(
    counts: Indices, treated_share: float, imbalances: Floats, scaled: Floats, agreements: Floats, sizes: Floats
) -> None: ...
def factorize(diagonal: Floats, border: Floats, gram: Floats, rank: Indices) -> None: ...
def solve(diagonal: Floats, border: Floats, gram: Floats, sums: Floats, explained: Floats) -> None: ...
def shift_sums(sums: Floats, treated: Floats, shifts: Floats, weight: float, out: Floats) -> None: ...
def project_scores(sums: Floats, observed: Floats, varies: Floats, fitted: Floats) -> None: ...
def list_scores(
    responses: Floats,
    shifts: Floats,
    weight: float,
    treated: Flags,
    observed: Flags | None,
    cells: Indices,
    bundles: Indices,
    fitted: Floats,
    covariates: Floats,
    slopes: Floats,
    varies: Floats,
    out: Floats,
) -> None: ...
def lattice_tails(
    statistic: Floats, sd: Floats, events: Floats, side: int, treated_law: Floats, out: Floats, can_recur: bool = False
) -> None: ...
def sort_keys(times: Floats, keys: NDArray[np.int64]) -> None: ...
def order_from_keys(times: Floats, keys: NDArray[np.int64]) -> None: ...
def logrank_scores(
    times: Floats, events: Flags, order: NDArray[np.int64], treated: Flags, ratio: float, scores: Floats, sums: Floats
) -> None: ...
def stratified_logrank(
    times: Floats,
    events: Flags,
    order: NDArray[np.int64],
    treated: Flags,
    strata: Indices,
    stratum_count: int,
    ratio: float,
    excess: Floats,
    variance: Floats,
) -> None: ...
