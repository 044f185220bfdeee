"""The null fit of ordered categories and the quantiles of a count, against plain twins."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from sigacy._kernels import regression


def naive_cumulative(table, ratio):
    """Maximizes the multinomial likelihood over the thresholds between the categories that occur."""
    occurs = table.sum(axis=0) > 0

    def cumulative(parameters):
        thresholds = np.cumsum([parameters[0], *np.exp(parameters[1:])])
        return special.expit(np.array([-np.inf, *thresholds, np.inf]) - np.log([[1], [ratio]]))

    def loss(parameters):
        return -special.xlogy(table[:, occurs], np.diff(cumulative(parameters))).sum()

    best = optimize.minimize(loss, np.zeros(occurs.sum() - 1), jac="3-point", options={"gtol": 1e-8})
    return cumulative(best.x)[:, np.cumsum(occurs)]


@pytest.mark.parametrize("ratio", [0.05, 0.7, 1, 1.3, 40])
@pytest.mark.parametrize(
    "table",
    [
        [[10, 20], [15, 12]],
        [[5, 9, 14, 3, 1], [2, 8, 11, 9, 6]],
        [[0, 4, 0, 7, 0, 2, 0], [0, 1, 0, 0, 5, 9, 0]],
        [[6, 3, 0, 0], [0, 0, 4, 8]],
        [[0.2, 0.25, 0.05], [0.1, 0.1, 0.3]],
        [[3, 5, 2], [0, 0, 0]],
    ],
)
def test_the_null_fit_maximizes_the_likelihood(table, ratio):
    table = np.array(table, float)
    np.testing.assert_allclose(regression.null_cumulative(table, ratio), naive_cumulative(table, ratio), atol=2e-6)


@pytest.mark.parametrize("ratio", [1e-6, 1e-2, 3, 1e6])
@pytest.mark.parametrize(("categories", "mean"), [(3, 0.7), (12, 2), (400, 0.5), (7, 1e5)])
def test_the_null_fit_solves_its_equations_in_sparse_tables_and_at_far_ratios(categories, mean, ratio):
    """A common shift of the thresholds has the score sum of F(y) + F(y - 1) - 1."""
    rng = np.random.default_rng(1)
    tables = rng.poisson(mean * rng.exponential(size=(200, 2, categories))).astype(float)
    tables[:50, 0, : categories // 2] = tables[:50, 1, categories // 2 :] = 0
    cumulative = regression.null_cumulative(tables, ratio)
    chances = np.diff(cumulative, prepend=0)
    assert (chances >= 0).all()
    scores = (tables * (2 * cumulative - chances - 1)).sum(axis=(1, 2))
    assert (np.abs(scores) <= 1e-8 * np.maximum(tables.sum(axis=(1, 2)), 1)).all()
    np.testing.assert_array_equal(cumulative[77], regression.null_cumulative(tables[77], ratio))


def test_a_table_with_one_category_has_nothing_to_fit():
    found = regression.null_cumulative(np.array([[0.0, 4, 0], [0, 6, 0]]), 2)
    assert found.tolist() == [[0, 1, 1], [0, 1, 1]]


@pytest.mark.parametrize("dispersion", [0, 1e-4, 0.6, 100])
@pytest.mark.parametrize("mean", [1e-6, 0.3, 7, 900, 10_000])
def test_count_quantiles_are_scipys(mean, dispersion):
    uniform = np.random.default_rng(2).random((20, 10))
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)
    found = regression.count_quantiles(uniform, np.full(uniform.shape, float(mean)), dispersion)
    np.testing.assert_array_equal(found, law.ppf(uniform))


@pytest.mark.parametrize(("mean", "dispersion"), [(0, 0), (3, 0), (3, 1e-300), (5_000, 0), (3, 2)])
def test_the_most_extreme_uniform_numbers_give_counts_in_the_tails(mean, dispersion):
    low, high = regression.count_quantiles(np.array([2.0**-53, 1 - 2.0**-53]), np.full(2, float(mean)), dispersion)
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion > 1e-9 else stats.poisson(mean)
    assert low <= law.ppf(1e-10)
    assert law.isf(1e-10) <= high <= 2 * law.isf(1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda: regression.null_cumulative(np.ones((3, 4)), 1),
        lambda: regression.null_cumulative(np.ones((2, 4)), 0),
        lambda: regression.null_cumulative(-np.ones((2, 4)), 1),
        lambda: regression.count_quantiles(np.full(2, 0.5), np.ones(3), 0),
        lambda: regression.count_quantiles(np.full(2, 0.5), np.array([1, np.inf]), 0),
        lambda: regression.count_quantiles(np.full(2, 0.5), np.array([1, np.nan]), 0),
        lambda: regression.count_quantiles(np.full(2, 0.5), np.ones(2), -1),
    ],
)
def test_arrays_that_the_kernels_cannot_take_are_refused(call):
    with pytest.raises(ValueError, match="must"):
        call()
