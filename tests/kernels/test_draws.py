"""Random numbers, participants and outcomes, against their naive twins and their laws."""

import itertools

import numpy as np
import pytest
from scipy import stats

from sigacy._kernels.inputs import Family, Population, Purpose, stream_keys
from tests.cases import RARE, assert_law
from tests.twins import allocation as naive

KEY = stream_keys(1, Family.TRIALS)[Purpose.OUTCOME]


def test_uniforms_are_numpys_sfc64(kernels):
    out = np.empty((9, 70))
    kernels.draw_uniform(KEY, 27, out)
    for column, trial in enumerate(range(27, 97)):
        words = naive.trial_numbers(KEY, trial, 9, np.uint64)
        assert out[:, column].tolist() == [naive.uniform(word) for word in words]


@pytest.mark.parametrize("cumulative", [False, True])
def test_exponentials_are_minus_the_logs_of_the_uniforms(kernels, cumulative):
    uniform, out = np.empty((1_003, 70)), np.empty((70, 1_003))
    kernels.draw_uniform(KEY, 27, uniform)
    kernels.draw_exponential(KEY, 27, cumulative, out)
    expected = np.cumsum(-np.log(uniform.T), axis=1) if cumulative else -np.log(uniform.T)
    np.testing.assert_allclose(out, expected, rtol=8 * np.finfo(float).eps)


def test_columns_are_repeated_as_numpy_does(kernels):
    source, counts = np.arange(12, dtype=np.int32).reshape(3, 4), np.array([5, 64, 0, 1], np.int32)
    out = np.empty((3, 70), np.int32)
    kernels.repeat_columns(source, counts, out)
    assert (out == np.repeat(source, counts, axis=1)).all()


def test_each_participant_takes_the_outcome_of_their_own_arm(kernels):
    rng = np.random.default_rng(1)
    values, arms, out = rng.normal(size=(3, 2, 50)), rng.integers(4, size=50, dtype=np.uint8), np.empty((2, 50))
    kernels.take_own_arm(values, arms, out)
    by_arm = [values[0], *values]  # a control's outcome is the same under every treatment
    np.testing.assert_array_equal(out.T, [by_arm[arm][:, i] for i, arm in enumerate(arms)])


def test_every_purpose_and_family_has_its_own_key():
    keys = [tuple(key) for seed in (0, 1) for family in Family for key in stream_keys(seed, family).values()]
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize(
    "weights", [[1], [0, 1, 0, 3, 0], np.arange(1, 40), np.ones(300_000), 0.9999 ** np.arange(200_000)], ids=len
)
def test_strata_invert_the_distribution_function(kernels, weights):
    population, out = Population.of(np.divide(weights, np.sum(weights))), np.empty((300, 5), np.int32)
    kernels.draw_strata(KEY, 30, population, out)
    for column, trial in enumerate(range(30, 35)):
        heads = naive.trial_numbers(KEY, trial, 300, np.uint16)
        numbers = [head << 47 | naive.spare_word(KEY, trial, i) >> 17 for i, head in enumerate(heads)]
        assert (out[:, column] == np.searchsorted(population.upper, np.array(numbers, np.uint64), side="right")).all()


def test_strata_follow_their_probabilities(kernels):
    probabilities, out = [0.3, 0, 1e-5, 0.69999, 0], np.empty((2000, 1500), np.int32)
    kernels.draw_strata(KEY, 0, Population.of(np.array(probabilities)), out)
    assert_law(out.ravel(), probabilities)


def test_normals_are_the_ziggurats(kernels):
    out, widths, ways = np.empty((20_000, 3)), naive.ziggurat(), set()
    kernels.draw_normal(KEY, 31, 2.0, out)
    for column, trial in enumerate(range(31, 34)):
        expected = []
        for i, word in enumerate(naive.trial_numbers(KEY, trial, len(out), np.uint64)):
            x, way = naive.normal(widths, word, (naive.spare_word(KEY, trial, i, k) for k in itertools.count()))
            expected.append(2 * x)
            ways.add(way)
        np.testing.assert_allclose(out[:, column], expected, rtol=1e-10)
    assert ways == {"core", "edge", "again", "tail"}


def test_normals_follow_the_normal_law_far_into_the_tails(kernels):
    out = np.empty((4000, 1000))
    kernels.draw_normal(KEY, 0, 2.0, out)
    edges = np.linspace(-4.4, 4.4, 353)
    assert_law(np.searchsorted(edges, out.ravel() / 2), np.diff(stats.norm.cdf([-np.inf, *edges, np.inf])))
    for first, second in [(out[1:], out[:-1]), (out[:, 1:], out[:, :-1]), (out[:, 32:], out[:, :-32])]:
        assert 2 * stats.norm.sf(abs((first * second).mean() / 4) * np.sqrt(first.size)) > RARE


def test_a_trials_normals_do_not_depend_on_its_batch(kernels):
    whole, part = np.empty((500, 100)), np.empty((200, 7))
    kernels.draw_normal(KEY, 0, 1.0, whole)
    kernels.draw_normal(KEY, 61, 1.0, part)
    assert (part == whole[:200, 61:68]).all()


@pytest.mark.parametrize("binary", [False, True])
def test_outcomes_come_from_their_cells_mean(kernels, binary):
    rng = np.random.default_rng(1)
    strata, arms = rng.integers(5, size=(11, 101), dtype=np.int32), rng.integers(2, size=(11, 101), dtype=np.uint8)
    strata[:, 30:70] = strata[:, :1]  # trials that share their participants
    means, out = rng.random((3, 5, 2)), rng.random((3, 11, 101))
    expected = out[-1] < means[:, strata, arms] if binary else out[-1] + means[:, strata, arms]
    kernels.respond(strata, arms, means, binary, out)
    assert (out == expected).all()


def test_groups_are_numbered_as_they_are_met(kernels):
    strata = np.random.default_rng(1).choice([2**22 - 1, *range(0, 4_000_000, 65_536)], (80, 6)).astype(np.int32)
    groups, group_strata = np.empty_like(strata), np.empty_like(strata)
    kernels.number_groups(strata, groups, group_strata)
    for t in range(6):
        met = list(dict.fromkeys(strata[:, t]))
        assert groups[:, t].tolist() == [met.index(stratum) for stratum in strata[:, t]]
        assert group_strata[: len(met), t].tolist() == met
