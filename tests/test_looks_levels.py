"""The nominal levels of interim looks, and what `Looks` accepts."""

import tomllib

import numpy as np
import pytest
import tomli_w
from scipy import stats

import sigacy as sg
from sigacy._spec.base import as_toml
from sigacy._spec.looks import Looks, check_looks

ESTIMAND = sg.Continuous()._estimand
ONE_SIDED = sg.Superiority(alpha=0.025, alternative="greater")._nulls(ESTIMAND)
TWO_SIDED = sg.Superiority(alpha=0.05)._nulls(ESTIMAND)
THIRDS = [1 / 3, 2 / 3, 1]


@pytest.mark.parametrize("nulls", [ONE_SIDED, TWO_SIDED])
@pytest.mark.parametrize(
    ("fractions", "spending", "published", "decimals"),
    [
        ([0.5, 1], "obrien-fleming", [2.9626, 1.9686], 4),
        (THIRDS, "obrien-fleming", [3.7103, 2.5114, 1.9930], 4),
        (THIRDS, "pocock", [2.279, 2.295, 2.296], 3),
    ],
)
def test_critical_values_are_the_published_ones(fractions, spending, published, decimals, nulls):
    levels = Looks(fractions, spending=spending)._levels(nulls)
    assert stats.norm.isf(levels / nulls.tails).round(decimals).tolist() == published


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock", "haybittle-peto"])
@pytest.mark.parametrize(
    ("fractions", "hypothesis"),
    [
        ([0.2, 0.45, 0.9, 1], sg.NonInferiority(1)),
        ([0.6, 0.995, 1], sg.Superiority()),
        ([0.3, 0.4, 1], sg.Superiority(alpha=0.5)),  # where a trial can cross one boundary and then the other
    ],
)
def test_unequal_looks_spend_what_scipys_multivariate_normal_says(fractions, hypothesis, spending):
    nulls, t = hypothesis._nulls(ESTIMAND), np.array(fractions)
    z = stats.norm.isf(Looks(fractions, spending=spending)._levels(nulls) / nulls.tails)
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    lower = -z if nulls.tails == 2 else np.full(len(t), -np.inf)
    due = {
        "obrien-fleming": 2 * stats.norm.sf(stats.norm.isf(nulls.tail_alpha / 2) / np.sqrt(t)),
        "pocock": nulls.tail_alpha * np.log(1 + (np.e - 1) * t),
    }
    for k in range(2, len(t) + 1):
        law = stats.multivariate_normal(cov=correlation[:k, :k], seed=1)  # whose stated error is 1e-5
        spent = 1 - law.cdf(z[:k], lower_limit=lower[:k])
        if k == len(t):
            assert spent == pytest.approx(nulls.alpha, abs=2e-5)
        elif spending in due:
            assert spent == pytest.approx(nulls.tails * due[spending][k - 1], abs=2e-5)
        else:
            assert z[:k] == pytest.approx(3)


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock", "haybittle-peto"])
@pytest.mark.parametrize("nulls", [ONE_SIDED, TWO_SIDED])
def test_one_look_has_exactly_alpha(nulls, spending):
    assert Looks([1], spending=spending)._levels(nulls).tolist() == [nulls.alpha]


def test_very_early_looks_cost_nothing():
    levels = Looks([0.01, 0.02, 0.05, 1])._levels(ONE_SIDED)
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / np.sqrt([0.01, 0.02, 0.05, 1]))
    np.testing.assert_allclose(levels, spent, rtol=1e-8)


def test_futility_changes_no_level():
    assert (Looks(THIRDS, futility=0.3)._levels(ONE_SIDED) == Looks(THIRDS)._levels(ONE_SIDED)).all()


@pytest.mark.parametrize(
    ("given", "stored"),
    [(None, None), (0.4, (0.4, 0.4)), ([None, 0.3], (None, 0.3)), (np.array([0.5, 1]), (0.5, None)), ([1, None], None)],
)
def test_futility_survives_a_study_file(given, stored):
    looks = Looks(THIRDS, spending="pocock", futility=given)
    assert looks.futility == stored
    assert check_looks(tomllib.loads(tomli_w.dumps(as_toml(looks)))) == looks


def test_a_last_fraction_within_rounding_of_one_is_one():
    assert Looks(np.cumsum([0.1] * 10)).fractions[-1] == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"fractions": [0.5]}, "rises to 1"),
        ({"fractions": [0.7, 0.5, 1]}, "rises to 1"),
        ({"fractions": 3}, "must be a list"),
        ({"fractions": []}, "at least one"),
        ({"fractions": [0.5, 0.5, 1]}, "twice"),
        ({"fractions": [0, 1]}, "above 0"),
        ({"fractions": [50, 100]}, "write 0.5"),
        ({"fractions": [np.nan, 1]}, "must be a number"),
        ({"fractions": [0.9999, 1]}, "at least 0.001"),
        ({"fractions": np.arange(1, 12) / 11}, "at most 10"),
        ({"fractions": [0.5, 1], "spending": "OBrien-Fleming"}, "did you mean 'obrien-fleming'"),
        ({"fractions": [0.5, 1], "futility": [0.5, 0.5]}, "each look but the last"),
        ({"fractions": [1], "futility": 0.5}, "each look but the last"),
        ({"fractions": [0.5, 1], "futility": [-0.5]}, "a p-value"),
        ({"fractions": [0.5, 1], "futility": True}, "a p-value"),
        ({"fraction": [0.5, 1]}, "did you mean 'fractions'"),
        ({}, "needs fractions"),
        ([0.5, 1], "such as Looks"),
    ],
)
def test_bad_looks_are_refused(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        check_looks(table)


@pytest.mark.parametrize(
    ("looks", "hypothesis", "message"),
    [
        (Looks([0.5, 1]), sg.Equivalence(1), "Equivalence"),
        (Looks([0.5, 1], futility=0.5), sg.Superiority(), "one-sided"),
        (Looks([0.5, 1], futility=0.001), sg.NonInferiority(1), "above that look's nominal level of 0.001525"),
        (Looks([0.5, 1], spending="haybittle-peto"), sg.Superiority(alpha=0.001), "leaves none of alpha"),
        (Looks([0.001, 1]), sg.Superiority(), "leaves none of alpha"),
    ],
)
def test_looks_that_do_not_suit_the_hypothesis_are_refused(looks, hypothesis, message):
    with pytest.raises(ValueError, match=message):
        looks._check(hypothesis._nulls(ESTIMAND))


def test_the_description_gives_the_levels_and_the_futility_rule():
    text = " ".join(Looks(THIRDS, futility=[None, 0.3])._describe(ONE_SIDED))
    assert "2 interim looks, at 33.33% and 66.67%" in text
    assert "one-sided levels are 0.000104, 0.00601 and 0.0231" in text
    assert "at least 0.3 at look 2." in text
