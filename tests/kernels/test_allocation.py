"""Both allocators and the re-randomization loop, bit for bit against their naive twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sigacy as sg
from sigacy._kernels.inputs import Family, Purpose
from sigacy._trials.enrolment import Enrolment
from tests.cases import RULES, participants
from tests.twins import allocation as naive

POPULATIONS = {
    "binary": {"a": 0.5, "b": 0.3},
    "mixed": {"a": [0.2, 0.3, 0.5], "b": [1 / 20] * 20, "one": [1.0]},
    "many factors": {"a": 0.5, "b": 0.5} | {f"x{k}": 0.3 for k in range(8)},
    "centres": {"a": [1 / 700] * 700, "b": [1 / 70] * 70},
}


def enrolment_of(factors, rule, share=1):
    design = sg.Design(factors, rule)
    return design, Enrolment.of(design, 1, Family.TRIALS, share)


def check_trials(factors, rule, n, first=29, count=133, checked=(0, 3, 127, 132), share=1):
    design, enrolment = enrolment_of(factors, rule, share)
    enrolled = enrolment.enrol(first, count, n)
    pairs, (once, right) = enrolment.allocate_twice(enrolled), enrolment.allocate_and_guess(enrolled)
    assert (enrolment.allocate(enrolled) == pairs % 2).all()
    assert (once == pairs % 2).all()
    for t in checked:
        people = participants(design, enrolled.strata[:, t])
        for run, arms in enumerate([pairs[:, t] % 2, pairs[:, t] // 2]):
            coins = naive.trial_numbers(enrolment.keys[Purpose.ALLOCATION], first + t, n, np.uint32, run)
            assert arms.tolist() == naive.allocate_trial(rule, people, coins)
        if getattr(rule, "p", 1) > 0.5:
            chance = naive.probabilities(rule, people, pairs[:, t] % 2)
            chance_of_own_arm = np.where(pairs[:, t] % 2, chance, 1 - chance)
            assert (2 * right[:, t] == 1 + np.sign(chance_of_own_arm - 0.5)).all()


def check_paths(kernels, factors, rule, n):
    design, enrolment = enrolment_of(factors, rule)
    enrolled, key, out = enrolment.enrol(0, 1, n), enrolment.keys[Purpose.PATHS], np.empty((600, n), np.uint8)
    strata, groups = enrolled.strata[:, 0], enrolled.groups[:, 0]
    kernels.allocate_paths(enrolment.rule, key, 5, 2, strata, groups, enrolled.group_count, out)
    expected = [naive.sheaf_of_paths(rule, participants(design, strata), key, 5, sheaf) for sheaf in (2, 3)]
    assert (out == np.concatenate(expected)[:600]).all()


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_matches_its_twin(kernels, rule, population):
    check_trials(POPULATIONS[population], RULES[rule], 45)
    check_paths(kernels, POPULATIONS[population], RULES[rule], 45)


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("rule", RULES)
def test_trials_that_share_their_participants_match_the_twin(kernels, rule, population):
    """Of 128 trials at a time, the second lot leaves lanes idle. Shifted by one, no strip has a single sequence."""
    for first in (64, 65):
        check_trials(POPULATIONS[population], RULES[rule], 30, first, count=192, checked=(31, 32, 127, 191), share=32)


@given(
    levels=st.lists(st.sampled_from([1, 2, 3, 7, 13]), min_size=1, max_size=4),
    weights=st.lists(st.sampled_from([0.1, 1, 1, 2.5, 7, 30]), min_size=6, max_size=6),
    p=st.floats(0.5, 1),
    measure=st.sampled_from(["range", "variance"]),
    burn_in=st.integers(0, 50),
    n=st.integers(1, 70),
)
def test_any_minimization_matches_its_twin(kernels, levels, weights, p, measure, burn_in, n):
    factors = {f"x{k}": [1 / count] * count for k, count in enumerate(levels)}
    named = dict(zip(factors, weights, strict=False))
    extra = {"overall_weight": weights[4], "stratum_weight": weights[5]}
    rule = sg.Minimization(p, measure=measure, weights=named, burn_in=burn_in, **extra)
    check_trials(factors, rule, n, count=2, checked=[1])
    check_paths(kernels, factors, rule, n)


@pytest.mark.parametrize("measure", ["range", "variance"])
def test_counters_widen_when_a_long_burn_in_lets_them_wander(kernels, measure):
    rule = sg.Minimization(0.9, measure=measure, burn_in=2500, weights={"a": 7})
    check_paths(kernels, {"a": 0.1}, rule, 2700)
    check_trials({"a": 0.1}, rule, 2700, count=1, checked=[0])


def test_no_counter_overflows_at_the_largest_size(kernels):
    """After 98,000 fair coins the imbalance is in the hundreds. Only a counter that is right can undo it exactly."""
    n, burn_in = 100_000, 98_000
    rule = sg.Minimization(1, measure="variance", burn_in=burn_in, overall_weight=19_999)
    _, enrolment = enrolment_of({"one": [1.0]}, rule)
    enrolled, paths = enrolment.enrol(0, 40, n), np.empty((512, n), np.uint8)
    strata = np.ascontiguousarray(enrolled.strata[:, 0])
    kernels.allocate_paths(enrolment.rule, enrolment.keys[Purpose.PATHS], 0, 0, strata, strata, 1, paths)
    for allocated in (enrolment.allocate(enrolled).T, paths):
        before = 2 * allocated[:, :burn_in].sum(axis=1, dtype=int) - burn_in
        assert np.abs(before).max() > 512
        after = before[:, None] + np.cumsum(2 * allocated[:, burn_in:].astype(int) - 1, axis=1)
        assert (np.abs(after) <= np.maximum(np.abs(before)[:, None] - np.arange(1, n - burn_in + 1), 1)).all()


@pytest.mark.parametrize(("n", "columns", "path_count"), [(3, 1, 1), (32, 2, 512), (45, 5, 1100)])
def test_rerandomization_scores_and_counts_its_paths(kernels, n, columns, path_count):
    _, enrolment = enrolment_of(POPULATIONS["mixed"], RULES["range"])
    enrolled, key, rng = enrolment.enrol(0, 3, n), enrolment.keys[Purpose.PATHS], np.random.default_rng(1)
    arms = enrolment.allocate(enrolled)
    whole = rng.integers(-2, 3, (columns, 3, n))  # whole numbers tie often, and exactly
    sides, stretch = np.resize(np.int32([0, 1, -1]), columns), rng.choice([0.75, 1, 1.25], (columns, 3))
    extreme, statistics = np.empty((columns, 3), np.int32), np.empty((columns, 3, path_count))
    who = (enrolled.strata, enrolled.groups, enrolled.group_count, arms)
    tests = (0.1 * whole, sides, stretch, None, np.zeros(1, np.int32))
    kernels.rerandomize(enrolment.rule, key, 7, 0, path_count, *who, *tests, extreme, statistics)
    for t in range(3):
        paths, strata = np.empty((path_count, n), np.uint8), np.ascontiguousarray(enrolled.strata[:, t])
        kernels.allocate_paths(enrolment.rule, key, 7 + t, 0, strata, strata, enrolled.group_count, paths)
        for k, side in enumerate(sides):
            rerun, observed = (paths - 0.5) @ whole[k, t], (arms[:, t] - 0.5) @ whole[k, t]
            np.testing.assert_allclose(statistics[k, t], 0.1 * rerun, atol=1e-13)
            rerun, observed = (side * rerun, side * observed) if side else (abs(rerun), abs(observed))
            assert extreme[k, t] == ((rerun >= stretch[k, t] * observed) | (rerun == observed)).sum()
