"""The procedures for several comparisons, against published values, SciPy and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sigacy as sg
from sigacy._outcomes.continuous import MEAN_DIFFERENCE
from sigacy._spec.arms import check_arms
from sigacy._spec.procedure import MULTIPLICITIES, check_multiplicity

TWO_SIDED, ONE_SIDED = sg.Superiority(), sg.NonInferiority(1, alpha=0.05)
P_VALUES = np.random.default_rng(1).random((3, 400)) ** 4


def procedure(name, ratio, hypothesis=TWO_SIDED):
    arms = check_arms(dict(zip("abcdefgh", ratio, strict=False)))
    return check_multiplicity(name, arms, hypothesis._nulls(MEAN_DIFFERENCE))


@pytest.mark.parametrize(
    ("arms", "hypothesis", "critical"),
    [(3, TWO_SIDED, 2.212), (4, TWO_SIDED, 2.349), (3, ONE_SIDED, 1.916), (4, ONE_SIDED, 2.062)],
)
def test_dunnetts_critical_values_are_the_tabled_ones(arms, hypothesis, critical):
    dunnett = procedure("dunnett", [1] * arms, hypothesis)
    assert stats.norm.isf(dunnett.first_level / dunnett.nulls.tails) == pytest.approx(critical, abs=5e-4)


@pytest.mark.parametrize("ratio", [(2, 1, 1), (1, 3, 2), (1, 10, 1)])
def test_dunnett_at_unequal_ratios_agrees_with_scipy(ratio):
    correlation = np.sqrt(np.prod([part / (part + ratio[0]) for part in ratio[1:]]))
    z = stats.norm.isf(procedure("dunnett", ratio, ONE_SIDED).first_level)
    assert stats.multivariate_normal.cdf([z, z], cov=[[1, correlation], [correlation, 1]]) == pytest.approx(0.95, 1e-5)


def test_dunnett_for_equivalence_holds_with_the_treatments_at_opposite_limits():
    z = stats.norm.isf(procedure("dunnett", (1, 1, 1), sg.Equivalence(1)).first_level)
    assert stats.multivariate_normal.cdf([z, z], cov=[[1, -0.5], [-0.5, 1]]) == pytest.approx(0.95, 1e-5)


@pytest.mark.parametrize("name", ["bonferroni", "holm"])
def test_adjusted_p_values_agree_with_statsmodels(name):
    theirs = np.transpose([multipletests(each, method=name)[1] for each in P_VALUES.T[:20]])
    assert_allclose(procedure(name, [1] * 4).adjusted(P_VALUES[:, :20]), theirs)


def test_a_sequence_stops_at_the_first_failure():
    assert procedure("sequence", [1] * 4).adjusted(np.array([0.01, 0.2, 0.001])).tolist() == [0.01, 0.2, 0.2]


@pytest.mark.parametrize("name", MULTIPLICITIES)
def test_simulated_decisions_are_those_of_the_adjusted_p_values(name):
    chosen = procedure(name, (2, 1, 1, 3))
    shown = chosen.decide(lambda level: level >= P_VALUES)
    assert 0 < shown.mean() < 1
    assert_array_equal(shown, chosen.adjusted(P_VALUES) <= 0.05)


def test_a_tiny_p_value_keeps_its_digits():
    assert procedure("dunnett", (1, 1, 1)).adjusted(np.array([1e-200, 1.0])).tolist() == pytest.approx(
        [2e-200, 1], abs=0, rel=0.5
    )
