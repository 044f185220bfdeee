"""The kernels of tallies, least squares, scores, survival and the lattice, each against its naive twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.twins import scores as naive

N, CELLS = 23, 7
TRIAL_COUNTS = [1, 37]  # one, and more than a strip but no multiple of one


def drawn(rng, below, trials, dtype=np.int32):
    return rng.integers(below, size=(N, trials), dtype=dtype)


@pytest.mark.parametrize("trials", TRIAL_COUNTS)
def test_counts_and_sums_by_cell_add_up_over_calls(kernels, trials):
    rng = np.random.default_rng(1)
    profiles, cell_of_profile = drawn(rng, 50, trials), rng.integers(CELLS - 1, size=50, dtype=np.int32)
    states, treated = drawn(rng, 4, trials, np.uint8), drawn(rng, 2, trials, np.uint8)
    values, cells = rng.normal(size=(3, N, trials)), np.empty_like(profiles)
    kernels.look_up_cells(cell_of_profile, profiles, cells)
    assert_array_equal(cells, cell_of_profile[profiles])

    counts, sums = np.zeros((CELLS, 4, trials), np.int32), np.zeros((3, CELLS, 2, trials))
    squares = np.zeros((3, trials))
    for start, stop in [(0, 1), (1, 1), (1, 20), (20, N)]:
        kernels.add_counts(cells, states, start, stop, counts)
        kernels.add_sums(cells, treated, values, start, stop, sums, squares)
    assert_array_equal(counts, naive.tally((CELLS, 4), (cells, states), np.ones((N, trials))))
    assert_allclose(sums, [naive.tally((CELLS, 2), (cells, treated), each) for each in values])
    assert_allclose(squares, (values**2).sum(axis=1))


def test_trials_that_share_their_cells_are_counted_past_what_a_byte_holds(kernels):
    rng, n, trials = np.random.default_rng(1), 900, 100
    cells = np.repeat(rng.choice(3, (n, 2), p=[0.9, 0.1, 0]), 64, axis=1)[:, :trials].astype(np.int32, order="C")
    cells[::7, 40] = 2  # so one strip is counted in both ways
    states, counts = (rng.random((n, trials)) < 0.98).astype(np.uint8), np.zeros((3, 2, trials), np.int32)
    for start, stop in [(0, 600), (600, n)]:
        kernels.add_counts(cells, states, start, stop, counts)
    assert_array_equal(counts, naive.tally((3, 2), (cells, states), np.ones((n, trials))))
    assert counts.max() > 3 * 255


@pytest.mark.parametrize("trials", TRIAL_COUNTS)
def test_cross_counts_are_the_table_of_cells_by_levels(kernels, trials):
    rng = np.random.default_rng(2)
    cells, others = drawn(rng, CELLS, trials), drawn(rng, 5, trials)
    indicators, counts = rng.integers(2, size=(5, 24), dtype=np.int32), np.zeros((trials, CELLS, 24), np.int32)
    for start, stop in [(0, 9), (9, N)]:
        kernels.add_cross_counts(cells, others, indicators, start, stop, counts)
    by_pair = naive.tally((CELLS, 5), (cells, others), np.ones((N, trials)))
    assert_array_equal(counts, np.einsum("cot,ol->tcl", by_pair, indicators))


def test_adding_rows_is_a_product_with_a_matrix_of_counts(kernels):
    rng = np.random.default_rng(3)
    source, before = rng.normal(size=(2, 6, 37)), rng.normal(size=(2, 4, 37))
    from_rows, to_rows = rng.integers(6, size=15, dtype=np.int32), rng.integers(3, size=15, dtype=np.int32)
    out = before.copy()
    kernels.add_rows(source, from_rows, to_rows, out)
    assert_allclose(out, before + naive.indicators(to_rows, 4).T @ naive.indicators(from_rows, 6) @ source)


@pytest.mark.parametrize("rho", [1 / 2, 2 / 3])
def test_pair_imbalances_are_sums_over_the_two_paths(kernels, rho):
    rng, trials = np.random.default_rng(4), 41
    levels, states = drawn(rng, CELLS - 1, trials), drawn(rng, 4, trials)  # the last level is empty
    counts = naive.tally((4, CELLS), (states, levels), np.ones((N, trials)))
    (imbalances, scaled), (agreements, sizes) = np.empty((2, CELLS, 2, trials)), np.empty((2, CELLS, trials))
    kernels.pair_imbalances(
        counts.transpose(1, 0, 2).astype(np.int32, order="C"), rho, imbalances, scaled, agreements, sizes
    )
    paths = np.array([states % 2, states // 2]) - rho
    assert_array_equal(sizes, counts.sum(axis=0))
    assert_allclose(imbalances, np.stack([naive.tally([CELLS], [levels], c) for c in paths], axis=1), atol=1e-12)
    assert_allclose(agreements, naive.tally([CELLS], [levels], paths[0] * paths[1]), atol=1e-12)
    assert_allclose(scaled, imbalances / np.sqrt(np.maximum(sizes, 1))[:, None])


@pytest.mark.parametrize("further", [0, 1, 6])
def test_least_squares_leaves_out_empty_levels_and_columns_that_hold_nothing_new(kernels, further):
    rng, trials = np.random.default_rng(5), 37
    absorbed = np.array([naive.indicators(levels, CELLS) for levels in drawn(rng, CELLS - 1, trials).T])
    others = rng.normal(size=(trials, N, 6))
    others[::2, :, 0] = absorbed[::2, :, :3].sum(axis=2)  # a country, made of whole centres
    others[::3, :, 2] = 0
    others[1::2, :, 4] = 2 * others[1::2, :, 1] - others[1::2, :, 3] + 5
    x, w = np.concatenate([absorbed, others[:, :, :further]], axis=2), rng.normal(size=(2, trials, N))

    cross, sums = np.einsum("tia,tib->abt", x, x), np.einsum("tia,vti->vat", x, w).copy()
    diagonal, border = absorbed.sum(axis=1).T.copy(), cross[:CELLS, CELLS:].copy()
    gram, rank, explained = cross[CELLS:, CELLS:].copy(), np.empty(trials, np.int32), np.empty((2, trials))
    kernels.factorize(diagonal, border, gram, rank)
    kernels.solve(diagonal, border, gram, sums, explained)
    fitted = np.array([[x[t] @ naive.coefficients(x[t], each[t]) for t in range(trials)] for each in w])
    assert_array_equal(rank, np.linalg.matrix_rank(x))
    assert_allclose(np.einsum("tia,vat->vti", x, sums), fitted, atol=1e-10)
    assert_allclose(explained, (fitted**2).sum(axis=2))


def test_sums_of_the_response_and_of_the_score_by_cell(kernels):
    rng, trials, shifts = np.random.default_rng(6), 37, np.array([-0.5, 0, 2])
    sums, (treated, observed) = rng.normal(size=(2, CELLS, 2, trials)), rng.random((2, CELLS, trials))
    shifted = np.empty((6, CELLS, trials))
    kernels.shift_sums(sums, treated, shifts, 0.7, shifted)
    assert_allclose(shifted, [0.7 * each.sum(axis=1) - shift * treated for each in sums for shift in shifts])

    fitted, varies = rng.normal(size=shifted.shape), rng.integers(2, size=(6, trials)).astype(float)
    expected = varies[:, None] * (shifted - fitted * observed)
    kernels.project_scores(shifted, observed, varies, fitted)
    assert_allclose(fitted, expected)


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize("dropout", [0, 0.3])
def test_listed_scores_are_the_response_less_every_fitted_part(kernels, dropout, is_transposed):
    rng, trials, shifts = np.random.default_rng(7), 37, np.array([-0.5, 2])
    responses, covariates = rng.normal(size=(2, 2, N, trials))
    treated, observed = drawn(rng, 2, trials, np.uint8), (rng.random((N, trials)) >= dropout).astype(np.uint8)
    cells, bundles = np.array([drawn(rng, size, trials) for size in (3, 2, 4)]), np.array([[0, 0], [2, 5]], np.int32)
    fitted, slopes = rng.normal(size=(4, 9, trials)), rng.normal(size=(4, 2, trials))
    varies = rng.integers(2, size=(4, trials)).astype(float)
    out = np.empty((4, trials, N)).transpose(0, 2, 1) if is_transposed else np.empty((4, N, trials))
    flags = treated, observed if dropout else None
    kernels.list_scores(responses, shifts, 0.7, *flags, cells, bundles, fitted, covariates, slopes, varies, out)
    for column, i, t in np.ndindex(out.shape):
        w = 0.7 * responses[column // 2, i, t] - shifts[column % 2] * treated[i, t]
        fit = fitted[column, [cells[0, i, t], 5 + cells[2, i, t]], t].sum() + slopes[column, :, t] @ covariates[:, i, t]
        assert abs(out[column, i, t] - varies[column, t] * observed[i, t] * (w - fit)) < 1e-12


@given(st.data(), st.integers(2, 40), st.sampled_from([-1, 0, 1]), st.floats(0.2, 4), st.booleans())
def test_lattice_tail_is_the_sum_over_the_lattice(kernels, data, n, side, sd, can_recur):
    events, treated = data.draw(st.integers(1, 3 * n if can_recur else n - 1)), data.draw(st.integers(0, n))
    most = events if can_recur else 1
    treated_events = data.draw(st.integers(max(0, events - most * (n - treated)), min(most * treated, events)))
    statistic, out = treated_events - treated * events / n, np.empty(1)
    treated_law = np.random.default_rng(n).dirichlet(np.ones(n + 1))
    kernels.lattice_tails(*np.array([[statistic], [sd], [events]]), side, treated_law, out, can_recur)
    assert out[0] == pytest.approx(naive.lattice_tail(statistic, sd, events, side, treated_law, can_recur), abs=1e-12)


def test_keys_sort_times_that_tie_or_differ_in_their_last_bits(kernels):
    rng = np.random.default_rng(8)
    times = rng.choice([-1, 0, 1e-300, 0.3, 7, 1e9], size=(3, 200))
    times *= 1 + (times > 0) * rng.integers(4, size=times.shape) * 2.0**-50
    keys = np.empty(times.shape, np.int64)
    kernels.sort_keys(times, keys)
    keys.sort(axis=1)
    kernels.order_from_keys(times, keys)
    assert_array_equal(keys, times.argsort(axis=1, kind="stable"))


# A time, an event, an arm and a stratum. A time of -1 marks someone who is left out.
SURVIVAL = st.lists(
    st.tuples(st.integers(-1, 6), st.integers(0, 1), st.integers(0, 1), st.integers(0, 2)), min_size=1, max_size=30
)


@given(SURVIVAL, st.sampled_from([1.0, 0.6, 1.4, 1e-3, 1e3]))
def test_logrank_scores_and_sums_handle_ties_and_those_left_out(kernels, rows, ratio):
    times, events, treated, strata = np.array(rows).T
    events = events * (times >= 0)

    def twice(values, dtype):
        """A second trial shows that nothing is left over from the first."""
        return np.array([values, values], dtype)

    trials = twice(times, float), twice(events, np.uint8), twice(times.argsort(), np.int64), twice(treated, np.uint8)
    scores, sums, stratified = np.empty((2, len(rows))), np.empty((3, 2)), np.empty((2, 2))
    kernels.logrank_scores(*trials, ratio, scores, sums)
    kernels.stratified_logrank(*trials, twice(strata, np.int32), 4, ratio, *stratified)
    *_, variance, share, worth = naive.event_times(times, events, treated, ratio)
    assert_allclose(scores, twice(naive.logrank_scores(times, events, treated, ratio), float), atol=1e-12)
    assert_allclose(sums.T, twice([worth.sum(), worth @ share, variance.sum()], float), atol=1e-12)
    expected = naive.stratified_logrank(times, events, treated, strata, ratio)
    assert_allclose(stratified.T, twice(expected, float), atol=1e-12)
