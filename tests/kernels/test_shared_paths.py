"""Tests that share their paths, against a float64 twin and against the kernel that takes one trial at a time."""

import numpy as np
import pytest

import sigacy as sg
from sigacy._inference.paths import stopping_rule
from sigacy._kernels.inputs import Family, Purpose
from sigacy._trials.enrolment import Enrolment
from tests.cases import RULES

SEQUENCE = 11
FACTORS = {"a": 0.5, "b": [0.2, 0.3, 0.5]}


class Trials:
    """One sequence of participants, its paths, and an allocation for each of so many tests."""

    def __init__(self, kernels, n, tests, path_count, rule="range", arms=None):
        design = sg.Design(FACTORS, RULES[rule], arms=arms)
        enrolment, self.rho = Enrolment.of(design, 1, Family.TRIALS), design._arms.treated_share(1)
        self.kernels, self.rule, self.key = kernels, enrolment.rule, enrolment.keys[Purpose.PATHS]
        self.rng = np.random.default_rng([n, tests])
        self.strata = self.rng.integers(6, size=n, dtype=np.int32)
        self.paths, self.arms = self.allocate(SEQUENCE, path_count), self.allocate(SEQUENCE + 1, tests)
        self.sides = self.rng.choice(np.int32([-1, 0, 1]), tests)
        self.stretch = self.rng.choice([0.75, 1, 1, 1.25], tests)

    def allocate(self, trial, count):
        arms = np.empty((count, len(self.strata)), np.uint8)
        self.kernels.allocate_paths(self.rule, self.key, trial, 0, self.strata, self.strata, 6, arms)
        return arms

    def scores(self, kind):
        normal = self.rng.normal(size=self.arms.shape)
        events = (normal > 1).astype(float)
        return {
            "continuous": normal,
            "effects": normal + self.rng.normal(0, 0.5, (len(normal), 1)) * (self.arms - 0.5),
            "binary": events - events.mean(axis=1, keepdims=True),
            "tenths": 0.1 * np.round(normal),
            "nearly tied": np.round(normal) + 1e-4 * self.rng.integers(-1, 2, normal.shape),
            "outlier": normal + 1e8 * (np.arange(normal.shape[1]) == 0),
            "off centre": normal + 1000,
            "some all zero": normal * (np.arange(len(normal)) % 3 == 0)[:, None],
        }[kind]

    def observed(self, scores):
        return (self.arms * scores).sum(axis=1) - scores.sum(axis=1) / 2

    def shared(self, scores, stopping=None, cancel=0, squares=None):
        extreme = np.full(len(scores), -1, np.int32)
        paths = (self.rule, self.key, SEQUENCE, len(self.paths), self.strata, self.strata, 6)
        tests = (scores, self.observed(scores), self.sides, self.stretch)
        studentized = () if squares is None else (squares, (self.arms * squares).sum(axis=1), self.rho)
        self.kernels.rerandomize_shared(*paths, *tests, stopping, np.int32([cancel]), extreme, *studentized)
        return extreme.tolist()

    def one_at_a_time(self, scores, stopping=None, squares=None):
        extreme, strata = np.empty((len(scores), 1, 1), np.int32), self.strata[:, None]
        paths = (self.rule, self.key, SEQUENCE, 0, len(self.paths), strata, strata, 6)
        for k, arms in enumerate(self.arms):
            test = (arms[:, None], scores[k, None, None], self.sides[k, None], self.stretch[k, None, None])
            studentized = () if squares is None else (squares[k, None, None], self.rho)
            self.kernels.rerandomize(*paths, *test, stopping, np.int32([0]), extreme[k], None, *studentized)
        return extreme.ravel().tolist()

    def naive(self, scores, stopping=None, squares=None):
        def oriented(statistic):
            return np.where(self.sides == 0, np.abs(statistic), self.sides * statistic)

        rerun = oriented(np.array([scores @ path for path in self.paths]) - scores.sum(axis=1) / 2)
        if squares is not None:
            own, on_paths = (
                ((self.arms - self.rho) ** 2 * squares).sum(axis=1),
                (self.paths - self.rho) ** 2 @ squares.T,
            )
            rerun *= np.sqrt(np.divide(own, on_paths, out=np.ones_like(on_paths), where=on_paths > 0))
        observed, tolerance = oriented(self.observed(scores)), 1e-12 * np.abs(scores).sum(axis=1)
        extreme = (rerun >= self.stretch * observed - tolerance) | (np.abs(rerun - observed) <= tolerance)
        return [stopped_count(column, stopping) for column in extreme.T]


def stopped_count(extreme, stopping):
    if stopping is not None:
        for sheaves, (rejects, accepts) in enumerate(stopping, start=1):
            so_far = extreme[: 512 * sheaves].sum()
            if so_far <= rejects:
                return 0
            if so_far >= accepts:
                return len(extreme)
    return int(extreme.sum())


@pytest.mark.parametrize("rule", ["range", "Hu and Hu", "deterministic", "blocks of 6", "simple"])
@pytest.mark.parametrize(
    "kind", ["continuous", "binary", "tenths", "nearly tied", "outlier", "off centre", "some all zero"]
)
def test_counts_match_the_twin_and_the_unshared_kernel(kernels, rule, kind):
    trials = Trials(kernels, 77, 53, 1101, rule)
    scores = trials.scores(kind)
    assert trials.shared(scores) == trials.naive(scores) == trials.one_at_a_time(scores)


@pytest.mark.parametrize("ratio", [(1, 2), (3, 1), (1, 11)])
@pytest.mark.parametrize("kind", ["effects", "binary", "tenths", "nearly tied", "outlier", "some all zero"])
@pytest.mark.parametrize("n", [5, 77, 3_001])
def test_studentized_counts_match_the_twin_and_the_unshared_kernel(kernels, n, kind, ratio):
    paths = 601 if n < 100 else 40
    trials = Trials(kernels, n, 37 if n < 100 else 5, paths, arms=dict(zip("ct", ratio, strict=True)))
    scores = trials.scores(kind)
    scores -= scores.mean(axis=1, keepdims=True)
    squares = scores**2 * trials.rng.choice([0, 0.5, 1, 1], (len(scores), 1))  # the factors may explain all
    for stopping in (None, stopping_rule(0.05, paths)):
        expected = trials.naive(scores, stopping, squares)
        assert trials.shared(scores, stopping, squares=squares) == expected
        assert trials.one_at_a_time(scores, stopping, squares) == expected


def test_the_powers_of_residuals_are_summed_by_trial(kernels):
    rng, sums = np.random.default_rng(1), np.zeros((3, 2, 37))
    values, treated = rng.normal(size=(2, 50, 37)), rng.integers(2, size=(50, 37), dtype=np.uint8)
    kernels.sum_powers(values, treated, sums)
    np.testing.assert_allclose(sums, np.sum([values**2, values**2 * treated, values**3], axis=2))


@pytest.mark.parametrize("tests", [1, 2, 8, 9, 16, 17, 24, 25, 32, 33, 131])
@pytest.mark.parametrize(("n", "path_count"), [(1, 1), (3, 17), (16, 511), (32, 512), (33, 513), (205, 600)])
def test_any_number_of_participants_tests_and_paths(kernels, n, tests, path_count):
    trials = Trials(kernels, n, tests, path_count)
    for kind in ("continuous", "tenths"):
        scores = trials.scores(kind)
        assert trials.shared(scores) == trials.naive(scores)


@pytest.mark.parametrize("kind", ["effects", "binary", "some all zero"])
def test_each_test_stops_where_it_would_alone(kernels, kind):
    trials, stopping = Trials(kernels, 101, 301, 4999), stopping_rule(0.05, 4999)
    scores = trials.scores(kind)
    counts = trials.shared(scores, stopping)
    assert counts == trials.naive(scores, stopping) == trials.one_at_a_time(scores, stopping)
    assert {0, 4999} <= set(counts)


@pytest.mark.parametrize("power_of_two", [-1060, -1000, -960, -300, 300, 980, 1010])
def test_counts_do_not_depend_on_the_scale(kernels, power_of_two):
    trials = Trials(kernels, 61, 19, 700)
    scores = np.round(3 * trials.scores("continuous"))
    assert trials.shared(np.ldexp(scores, power_of_two)) == trials.naive(scores)


@pytest.mark.parametrize("stretch", [0, 1e-300, 1 + 1e-9, 1e300, np.inf, np.nan])
def test_any_stretch_is_judged_as_the_unshared_kernel_judges_it(kernels, stretch):
    trials = Trials(kernels, 40, 20, 600)
    trials.stretch[:] = stretch
    scores = np.round(trials.scores("continuous"))  # T is then exact, with no rounding error to be stretched
    assert trials.shared(scores) == trials.one_at_a_time(scores)


def test_the_worst_rounding_error_is_allowed_for(kernels):
    """Each score is rounded by nearly 1/2: down if the path that ties with the trial treats it, and up if not."""
    trials = Trials(kernels, 400, 30, 30)
    trials.arms, trials.stretch[:] = trials.paths, 1
    scores = trials.rng.integers(500, 1000, trials.arms.shape) + np.where(trials.arms, 0.499, -0.499)
    scores[:, 0] += 2**15 - 32 - scores[:, :32].sum(axis=1)  # the largest segment's sum makes the kernel's scale 1
    for signed in (scores, -scores):
        assert trials.shared(signed) == trials.naive(signed)


def test_the_largest_sums_do_not_spill_into_another_test(kernels):
    """The scores are all 0 but for those of one segment whom a path treats, so that path reaches the largest sum."""
    trials = Trials(kernels, 32, 64, 64)
    scores = trials.paths * trials.rng.choice([-1.0, 1.0], (64, 1))
    assert trials.shared(scores) == trials.naive(scores)


@pytest.mark.parametrize("n", [3000, 3001])  # the longest trial whose tests share lanes, and the next
@pytest.mark.parametrize("kind", ["effects", "binary", "nearly tied", "outlier", "off centre"])
def test_long_trials_match_the_twin(kernels, n, kind):
    trials, stopping = Trials(kernels, n, 41, 1100), stopping_rule(0.05, 1100)
    scores = trials.scores(kind)
    assert trials.shared(scores) == trials.naive(scores)
    assert trials.shared(scores, stopping) == trials.naive(scores, stopping)


def test_many_tests_of_a_long_trial_are_taken_in_slabs(kernels):
    trials = Trials(kernels, 33_001, 135, 37)
    scores = trials.scores("continuous")
    scores[130] = 0  # in a lane that the first slab has used
    assert trials.shared(scores) == trials.naive(scores)


def test_a_cancelled_call_counts_nothing(kernels):
    trials = Trials(kernels, 20, 3, 600)
    assert trials.shared(trials.scores("continuous"), cancel=1) == [-1, -1, -1]
