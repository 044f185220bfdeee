"""The fast paths for trials, and for calibration replicates, that share their participants."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sigacy as sg
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import open_run
from sigacy._kernels.inputs import SHEAF, Family, Purpose
from sigacy._trials.enrolment import FEWEST_SEQUENCES, PAIRS, Enrolment

FACTORS = {"a": 0.5, "b": 0.2, "site": [5, 3, 1]}


@pytest.mark.parametrize("rule", [sg.Minimization(), sg.Minimization(measure="variance"), sg.PermutedBlocks(6)])
@pytest.mark.parametrize("arms", [None, {"control": 1, "drug": 2}])
def test_pairs_are_the_two_halves_of_a_sheaf(kernels, rule, arms):
    enrolment = Enrolment.of(sg.Design(FACTORS, rule, arms=arms), 1, Family.CALIBRATION)
    participants, key = enrolment.enrol(0, 1, 77), enrolment.keys[Purpose.PATHS]
    sequence = participants.strata[:, 0].copy(), participants.groups[:, 0].copy(), participants.group_count
    paths, pairs = np.empty((SHEAF, 77), np.uint8), np.full((77, 120), 9, np.uint8)
    kernels.allocate_paths(enrolment.rule, key, 5, 0, *sequence, paths)
    kernels.allocate_pairs(enrolment.rule, key, 5, *sequence, 30, pairs[:, 10:110])
    assert_array_equal(pairs[:, 10:110], (paths[30:130] + 2 * paths[PAIRS + 30 : PAIRS + 130]).T)
    assert (pairs[:, :10] == 9).all() and (pairs[:, 110:] == 9).all()


def test_tallies_are_the_same_where_trials_share_their_cells(kernels):
    rng, n, trials = np.random.default_rng(1), 50, 170
    cells = np.repeat(rng.integers(6, size=(n, 3), dtype=np.int32), [80, 64, 26], axis=1)
    states, values = rng.integers(3, size=(n, trials), dtype=np.uint8), rng.normal(size=(2, n, trials))
    counts, sums, squares = np.zeros((6, 3, trials), np.int32), np.zeros((2, 6, 2, trials)), np.zeros((2, trials))
    kernels.add_counts(cells, states, 0, n, counts)
    kernels.add_sums(cells, states % 2, values, 0, n, sums, squares)
    plain_counts, plain_sums = np.zeros_like(counts), np.zeros_like(sums)
    for i, t in np.ndindex(n, trials):
        plain_counts[cells[i, t], states[i, t], t] += 1
        plain_sums[:, cells[i, t], states[i, t] % 2, t] += values[:, i, t]
    assert_array_equal(counts, plain_counts)
    assert_array_equal(sums, plain_sums)


def test_rows_of_counts_are_added_where_they_are_sent(kernels):
    source, out = np.arange(12, dtype=np.int32).reshape(3, 4), np.ones((2, 4), np.int32)
    kernels.add_count_rows(source, np.array([0, 2, 2], np.int32), np.array([1, 1, 0], np.int32), out)
    assert_array_equal(out, 1 + np.array([source[2], source[0] + source[2]]))


@pytest.mark.parametrize("arms", [None, {"control": 1, "drug": 2}])
def test_a_shared_calibration_agrees_with_an_independent_one(arms):
    replicates, found = FEWEST_SEQUENCES * PAIRS, []
    source = CalibrationSource(sg.Design(FACTORS, arms=arms), replicates, "margins")
    for may_share in (False, True):
        with open_run("", seed=2, threads=1) as run:
            found.append(dataclasses.replace(source, may_share=may_share).at([90], run)[90][0].on_margins)
    alone, shared = found
    assert not np.array_equal(alone.imbalance.paired, shared.imbalance.paired)
    # A level's size varies between sequences by up to a third, and the noise of that outweighs the paths'.
    allowed = 4 * np.hypot(1 / 3 / np.sqrt(FEWEST_SEQUENCES), 2 * np.sqrt(2 / replicates))
    for name in ("imbalance", "agreement"):
        assert_allclose(getattr(shared, name).paired.diagonal(), getattr(alone, name).paired.diagonal(), rtol=allowed)
    assert shared.kappa == pytest.approx(alone.kappa, abs=0.003)
