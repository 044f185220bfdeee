"""The nominal levels of interim looks, and what `Looks` accepts."""

import tomllib

import numpy as np
import pytest
import tomli_w
from scipy import stats

import sigacy as sg
from sigacy._spec.base import as_toml
from sigacy._spec.looks import Information, Looks, check_looks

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


def spent_by_scipy(levels, information, tails):
    z, t = stats.norm.isf(np.array(levels) / tails), np.array(information)
    law = stats.multivariate_normal(cov=np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t)), seed=1)
    return 1 - law.cdf(z, lower_limit=-z if tails == 2 else np.full(len(t), -np.inf))


@pytest.mark.parametrize(
    ("gamma", "by_rpact"),  # 4.4.0: getDesignGroupSequential(typeOfDesign = "asHSD")
    [
        (-4, [3.06669955, 2.74389920, 2.35775434, 2.02310609]),
        (1, [2.31705058, 2.34652599, 2.34679752, 2.38180726]),
        (0, [2.43237906, 2.38297722, 2.30231356, 2.26583325]),
    ],
)
def test_hwang_shih_and_decanis_critical_values_are_rpacts(gamma, by_rpact):
    levels = Looks([0.3, 0.55, 0.8, 1], spending="hwang-shih-decani", gamma=gamma)._levels(ONE_SIDED)
    np.testing.assert_allclose(stats.norm.isf(levels), by_rpact, atol=1e-6)


@pytest.mark.parametrize(
    ("fractions", "seen", "by_rpact"),  # 4.4.0, with the alpha spent as userAlphaSpending
    [
        ([0.75, 1], (300, 440), [0.00964932495, 0.02124061402]),
        (THIRDS, (110, 215, 350), [1.91835729e-05, 2.22689427e-03, 2.44884094e-02]),
    ],
)
def test_the_levels_of_a_trial_that_overruns_or_underruns_are_rpacts(fractions, seen, by_rpact):
    boundary = Looks(fractions)._boundary(ONE_SIDED, Information(400, seen, "event"))
    np.testing.assert_allclose(boundary.levels, by_rpact, rtol=1e-5)


@pytest.mark.parametrize("nulls", [ONE_SIDED, TWO_SIDED])
@pytest.mark.parametrize("seen", [(90, 310, 520), (150, 170, 260)])
@pytest.mark.parametrize(
    "spending",
    [{}, {"spending": "pocock"}, {"spending": "haybittle-peto"}, {"spending": "hwang-shih-decani", "gamma": -2}],
)
def test_a_later_look_changes_no_earlier_level_and_the_last_spends_the_rest(spending, seen, nulls):
    looks = Looks(THIRDS, **spending)
    as_they_came = [looks._boundary(nulls, Information(400, seen[:k], "event")).levels[-1] for k in (1, 2, 3)]
    np.testing.assert_allclose(looks._boundary(nulls, Information(400, seen, "event")).levels, as_they_came, rtol=1e-8)
    assert spent_by_scipy(as_they_came, seen, nulls.tails) == pytest.approx(nulls.alpha, abs=2e-5)


@pytest.mark.parametrize(
    ("levels", "nulls", "kinds"),
    [
        ([0.0221] * 3, TWO_SIDED, []),  # Pocock's own
        ([0.0005, 0.014, 0.045], TWO_SIDED, []),  # O'Brien and Fleming's own
        ([0.001, 0.001, 0.05], TWO_SIDED, ["levels spend too much"]),
        ([0.02] * 3, ONE_SIDED, ["levels spend too much"]),
        ([0.011] * 3, TWO_SIDED, ["levels spend too little"]),
        ([0.001, 0.001, 0.01], ONE_SIDED, []),
    ],
)
def test_typed_levels_are_kept_and_what_they_spend_is_said(levels, nulls, kinds):
    looks, spent = Looks(THIRDS, levels=levels), spent_by_scipy(levels, THIRDS, nulls.tails)
    assert looks._levels(nulls).tolist() == levels
    assert looks._boundary(nulls).spent[-1] == pytest.approx(spent, abs=2e-5)
    said = " ".join(looks._describe(nulls)).partition("spend an alpha of ")[2].removesuffix(".")
    assert float(said) == pytest.approx(spent, abs=7e-5)
    assert [caution.kind for caution in looks._cautions(nulls)] == kinds


@pytest.mark.parametrize("options", [{"levels": [0.01, 0.01, 0.02]}, {"spending": "hwang-shih-decani", "gamma": 0}, {}])
def test_looks_survive_a_study_file_and_print_as_their_call(options):
    looks = Looks(THIRDS, **options)
    assert check_looks(tomllib.loads(tomli_w.dumps(as_toml(looks)))) == looks == eval(repr(looks))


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
        ({"fractions": [0.75, 1.1]}, "give analyze planned_information"),
        ({"fractions": [0.75, 0.9]}, "give analyze planned_information"),
        ({"fractions": [0.5, 1], "spending": "hwang-shih-decani"}, "needs gamma"),
        ({"fractions": [0.5, 1], "spending": "hwang-shih-decani", "gamma": 100}, "at most 40"),
        ({"fractions": [0.5, 1], "gamma": -4}, "gamma goes with"),
        ({"fractions": [0.5, 1], "levels": [0.01]}, "for each look, the last included"),
        ({"fractions": [0.5, 1], "levels": [0, 0.025]}, "a p-value"),
        ({"fractions": [0.5, 1], "levels": [2.96, 1.97]}, "a p-value"),
        ({"fractions": [0.5, 1], "levels": [0.01, 0.02], "spending": "obrien-fleming"}, "got both"),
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
        (Looks([0.5, 1], levels=[0.005, 0.048]), sg.NonInferiority(1), "at most the hypothesis's one-sided alpha"),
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
