"""The general allocator, bit for bit against its naive twin, and the tests that are scored on its paths."""

import numpy as np
import pytest

import sigacy as sg
from sigacy._kernels.inputs import Family, Purpose
from sigacy._trials.enrolment import RUNS, Enrolment
from tests.cases import participants
from tests.twins import arms as naive_arms
from tests.twins.arms import DESIGNS, LARGE_DESIGNS, allowed_arms, arms_of

ALL = DESIGNS | LARGE_DESIGNS
MIXED = {"a": [0.2, 0.3, 0.5], "b": [1 / 30] * 30, "c": 0.5, "one": [1.0]}
CENTRES = {"a": [1 / 700] * 700, "b": [1 / 70] * 70}


class Trials:
    def __init__(self, kernels, factors, rule, ratio, n, first=29, count=133):
        self.kernels, self.design = kernels, sg.Design(factors, rule, arms=arms_of(ratio))
        self.enrolment = Enrolment.of(self.design, 1, Family.TRIALS)
        self.enrolled = self.enrolment.enrol(first, count, n)
        self.arms, self.twin = self.enrolment.allocate(self.enrolled), (rule, ratio)

    def people(self, t):
        return participants(self.design, self.enrolled.strata[:, t])

    def naive_trial(self, t, substream, allowed=None):
        key, number = self.enrolment.keys[Purpose.ALLOCATION], self.enrolled.first_trial + t
        return naive_arms.trial(*self.twin, self.people(t), key, number, substream, allowed)

    def paths(self, t, count, treatment=1, first_sheaf=0):
        """Those of the re-run of one comparison."""
        rule, enrolled = self.enrolment.rule.holding_all_but(treatment), self.enrolled
        strata, groups, arms = (array[:, t].copy() for array in (enrolled.strata, enrolled.groups, self.arms))
        out, stream = np.empty((count, len(strata)), np.uint8), (self.key, enrolled.first_trial + t, first_sheaf)
        self.kernels.allocate_paths(rule, *stream, strata, groups, enrolled.group_count, out, arms)
        return out

    def naive_path(self, t, number, treatment=1):
        allowed = allowed_arms(self.arms[:, t], treatment)
        return naive_arms.path(*self.twin, self.people(t), self.key, self.enrolled.first_trial + t, number, allowed)

    @property
    def key(self):
        return self.enrolment.keys[Purpose.PATHS]


@pytest.mark.parametrize("name", ALL)
def test_trials_and_paths_match_the_twin(kernels, name):
    trials, treatment = Trials(kernels, MIXED, *ALL[name], 34), len(ALL[name][1]) - 1
    assert trials.arms[:, 131].tolist() == trials.naive_trial(131, 0)
    again = trials.enrolment.reallocate(trials.enrolled, trials.arms, treatment)
    substream = 1 if treatment == 1 else RUNS + treatment
    assert again[:, 70].tolist() == trials.naive_trial(70, substream, allowed_arms(trials.arms[:, 70], treatment))
    assert trials.paths(3, 600, treatment, 2)[599].tolist() == trials.naive_path(3, 1024 + 599, treatment)


@pytest.mark.parametrize("name", ["three arms, weak", "random blocks of three arms"])
def test_many_strata_match_the_twin(kernels, name):
    trials = Trials(kernels, CENTRES, *ALL[name], 60)
    assert trials.arms[:, 130].tolist() == trials.naive_trial(130, 0)
    assert trials.paths(5, 512)[77].tolist() == trials.naive_path(5, 77)


def test_a_coin_that_ties_with_a_threshold_is_settled_by_further_bits(kernels):
    """One draw in 128 does, so these 3,000 hold about 23."""
    trials = Trials(kernels, {"a": 0.5}, sg.SimpleRandomization(), (1, 2, 4), 1500)
    assert trials.arms[:, 40].tolist() == trials.naive_trial(40, 0)
    assert trials.paths(0, 512)[500].tolist() == trials.naive_path(0, 500)


@pytest.mark.parametrize(
    ("rule", "ratio"),
    [
        (sg.Minimization(0.9, measure="variance", burn_in=100, weights={"a": 7}), (1, 1, 1)),
        (sg.Minimization(0.5, ratio="scaled"), (1, 11)),  # the larger arm falls ever further behind
        (sg.Minimization(0.5, ratio="scaled", measure="variance", weights={"a": 2}), (1, 7)),
    ],
    ids=["to 16 bits", "to 16 bits, range", "to 64 bits"],
)
def test_lanes_widen_when_the_counts_wander(kernels, rule, ratio):
    trials = Trials(kernels, {"a": 0.1}, rule, ratio, 200)
    assert trials.arms[:, 0].tolist() == trials.naive_trial(0, 0)
    assert trials.paths(0, 512)[9].tolist() == trials.naive_path(0, 9)


@pytest.mark.parametrize("name", ["2:1", "Han, variance", "random blocks of three arms", "simple"])
def test_a_trial_depends_on_neither_its_batch_nor_its_length(kernels, name):
    whole, part = Trials(kernels, MIXED, *ALL[name], 300, 0, 300), Trials(kernels, MIXED, *ALL[name], 41, 61, 7)
    assert (part.arms == whole.arms[:41, 61:68]).all()
    assert (part.paths(2, 20) == whole.paths(63, 700)[:20, :41]).all()


@pytest.mark.parametrize("name", ["2:1", "scaled", "four arms", "blocks of three arms"])
def test_rerandomization_sums_the_scores_over_the_treatment(kernels, name):
    trials, treatment = Trials(kernels, MIXED, *ALL[name], 45, 7, 3), len(ALL[name][1]) - 1
    enrolled, members = trials.enrolled, np.isin(trials.arms.T, [0, treatment])
    scores = np.random.default_rng(1).normal(size=(3, 3, 45)) * members
    scores -= members * scores.sum(axis=2, keepdims=True) / members.sum(axis=1, keepdims=True)
    sides, extreme, statistics = np.int32([0, 1, -1]), np.empty((3, 3), np.int32), np.empty((3, 3, 700))
    rule, who = (
        trials.enrolment.rule.holding_all_but(treatment),
        (enrolled.strata, enrolled.groups, enrolled.group_count),
    )
    tests = scores, sides, np.ones((3, 3)), None, np.zeros(1, np.int32)
    kernels.rerandomize(rule, trials.key, 7, 0, 700, *who, trials.arms, *tests, extreme, statistics)
    for t in range(3):
        rerun = scores[:, t] @ (trials.paths(t, 700, treatment) == treatment).T
        observed = scores[:, t] @ (trials.arms[:, t] == treatment)
        np.testing.assert_allclose(statistics[:, t], rerun, atol=1e-12)
        margins = np.array([abs(rerun[0]) - abs(observed[0]), rerun[1] - observed[1], observed[2] - rerun[2]])
        assert extreme[:, t].tolist() == (margins >= -1e-10).sum(axis=1).tolist()
