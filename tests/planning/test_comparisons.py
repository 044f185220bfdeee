"""Several comparisons and unequal ratios through the planning functions, files and ``analyze``."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sigacy as sg

FACTORS = {"a": 0.5, "b": 0.3}
DOSES = sg.Design(FACTORS, arms={"placebo": 2, "low": 1, "high": 2})
EQUAL = sg.Design(FACTORS, arms=["placebo", "low", "high"])
QUICK = {"seed": 1, "calibration": 4_000, "analysis": "adjusted"}
TIMES = {"accrual": 10, "prognosis": {"a": 0.5}}


def within_error(rate, error, expected):
    return bool((abs(rate - expected) <= 4 * error).all())


def test_the_chances_of_each_any_and_all_follow_normal_theory():
    one_sided, n, effects = sg.Superiority(alpha=0.025, alternative="greater"), 1_500, np.array([0.15, 0.2])
    effect = {"low": effects[0], "high": effects[1]}
    options = QUICK | {"method": "siga-s", "multiplicity": "bonferroni", "trials": 8_000}
    found = sg.power(DOSES, sg.Continuous(), one_sided, n=n, effect=effect, **options).squeeze()
    margins = effects / np.sqrt(1 / 600 + 1 / np.array([300, 600])) - stats.norm.isf(0.0125)
    law = stats.multivariate_normal(cov=[[1, np.sqrt(1 / 6)], [np.sqrt(1 / 6), 1]])
    assert within_error(found.power, found.mcse, stats.norm.cdf(margins))
    assert within_error(found.power_all, found.power_all_mcse, law.cdf(margins))
    assert within_error(found.power_any, found.power_any_mcse, 1 - law.cdf(-margins))
    assert found.familywise_error == 0
    assert_array_equal(found.arm_effect, effects)


def test_the_familywise_error_counts_only_the_arms_that_are_null():
    effect = {"low": 0, "high": [0, 1]}
    found = sg.power(
        EQUAL, sg.Continuous(), sg.Superiority(), n=90, effect=effect, method="conventional", trials=500, **QUICK
    )
    assert found.effect.values.tolist() == [0, 1]
    assert_array_equal(found.familywise_error[:, 0], found.power_any[:, 0])
    assert_array_equal(found.familywise_error[:, 1], sg.select(found.power, comparison="low")[:, 1])


@pytest.mark.parametrize(
    ("outcome", "effects"),
    [
        (sg.Continuous(baseline_correlation=0, dropout=0.1), (0.5, 0.2, 0.9)),
        (sg.Binary(0.4, measure="ratio"), (1.5, 1.1, 1.9)),
        (sg.Ordinal([0.3, 0.3, 0.4]), (2, 1.2, 3)),
        (sg.Count(1, dispersion=0.3), (1.5, 1.1, 2)),
        (sg.TimeToEvent(8, follow_up=10, **TIMES), (0.6, 0.9, 0.3)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_comparison_does_not_depend_on_the_other_treatment(outcome, effects):
    options = QUICK | {"method": ["siga-r", "rt", "regression"], "multiplicity": "none", "trials": 100, "paths": 199}
    effect = {"low": effects[0], "high": effects[1:]}
    found = sg.power(EQUAL, outcome, sg.Superiority(), n=240, effect=effect, **options).rejections.squeeze()
    low, high = (sg.select(found, comparison=arm) for arm in ("low", "high"))
    assert_array_equal(low[0], low[1])
    assert (low > 20).all() and (high[1] > high[0] + 30).all()


def test_the_expected_events_of_three_arms_are_the_sum_over_the_arms():
    outcome = sg.TimeToEvent(8, accrual=0, follow_up=8)
    found = sg.power(DOSES, outcome, sg.Superiority(), n=100, effect={"low": 0.5, "high": 2}, trials=32, **QUICK)
    assert found.expected_events.item() == pytest.approx(40 * 0.5 + 20 * (1 - 0.5**0.5) + 40 * 0.75)


def test_each_goal_has_its_own_size():
    sizes = {}
    for goal in ("any", "each", "all"):
        options = QUICK | {"method": "conventional", "goal": goal, "trials": 2_000}
        found = sg.sample_size(EQUAL, sg.Continuous(), sg.Superiority(), effect=0.7, **options).squeeze()
        reached = found.power.min() if goal == "each" else found[f"power_{goal}"]
        assert within_error(reached, np.sqrt(2 * 0.16 / 2_000), 0.81)  # a size is whole, so power is a little over
        assert within_error(found.familywise_error, found.familywise_error_mcse, 0.05)
        assert found.arm_size.values.tolist() == [-(-found.sample_size.item() // 3)] * 3
        assert found.textbook_size == np.ceil(6 * (2.2121 + 0.8416) ** 2 / 0.49)
        sizes[goal] = found.sample_size.item()
    assert sizes["any"] < sizes["each"] < sizes["all"]


def test_a_saved_calibration_of_three_arms_gives_the_same_counts(tmp_path):
    sg.save(sg.calibrate(DOSES, 150, replicates=4_000, seed=1), tmp_path / "calibration.nc")
    saved, trial = sg.load(tmp_path / "calibration.nc"), (DOSES, sg.Binary(0.3), sg.Superiority())
    options = {"n": 150, "effect": 0.2, "trials": 500, "seed": 1}
    again = sg.power(*trial, calibration=saved, **options)
    assert_array_equal(again.rejections, sg.power(*trial, calibration=4_000, **options).rejections)
    assert sg.verify(again).exact and sg.verify(again)
    with pytest.raises(ValueError, match="all its comparisons"):
        sg.power(*trial, calibration=sg.select(saved, comparison="low"), **options)


def test_the_variance_gap_has_the_term_for_unequal_variances():
    design, outcome = sg.Design(FACTORS, arms={"control": 2, "drug": 1}), sg.Continuous(1, effect_sd=np.sqrt(3))
    gap = sg.variance_gap(design, outcome, sg.Superiority(), n=300, **QUICK).squeeze()
    assert gap.sampling_variance == pytest.approx(2 / 9 * (2 / 3 * 4 + 1 / 3))
    assert gap.randomization_variance == pytest.approx(2 / 9 * (4 / 3 + 2 / 3))
    with pytest.warns(sg.SigacyWarning, match=f"smaller arm has the larger variance.* {gap.limiting_size:.1%}"):
        found = sg.power(design, outcome, sg.Superiority(), n=600, effect=0.01, trials=2_000, studentize=False, **QUICK)
    assert found.variance_ratio.item() == pytest.approx(2 / 3, abs=0.01)
    studentized = sg.power(design, outcome, sg.Superiority(), n=600, effect=0.01, trials=2_000, **QUICK)
    assert studentized.variance_ratio.item() == pytest.approx(1, abs=0.01)


def test_the_variance_gap_of_a_comparison_is_for_its_members():
    gap = sg.variance_gap(DOSES, sg.Continuous(), sg.Superiority(), n=300, effect=0.3, **QUICK).squeeze()
    assert_allclose(gap.sampling_variance, [3 / 5 * 2 / 9, 4 / 5 / 4])
    assert gap.local_power.dims == ("method", "comparison")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({name: (rng.random(300) < share).astype(int) for name, share in FACTORS.items()})
    arm = sg.allocate(rows, list(FACTORS), arms=DOSES.arms, seed=1)
    rows["arm"], rows["y"] = np.array(list(DOSES.arms))[arm], rng.normal(size=300) + rows.a + 0.25 * arm
    return rows.assign(y=rows.y.mask(rng.random(300) < 0.1))


def analyzed(table, **options):
    given = {"outcome": "y", "treatment": "arm", "control": "placebo", "factors": list(FACTORS), "arms": DOSES.arms}
    return sg.analyze(table, **given | QUICK | options)


def test_each_comparison_is_fitted_on_its_members_alone(table):
    result = analyzed(table, method=["regression", "rt", "siga-r"], paths=9_999, multiplicity="holm")
    for arm in ("low", "high"):
        members = table[table.arm.isin(["placebo", arm])].assign(treated=lambda rows, arm=arm: 1 * (rows.arm == arm))
        fit, own = smf.ols("y ~ treated + a + b", members).fit(), sg.select(result, comparison=arm).squeeze()
        assert_allclose(own.estimate, fit.params["treated"])
        assert own.p_value[0] == pytest.approx(fit.pvalues["treated"])
        assert_allclose([own.ci_lower[0], own.ci_upper[0]], fit.conf_int().loc["treated"])
        assert_allclose(own.ci_upper - own.ci_lower, (own.ci_upper - own.ci_lower)[0].item(), rtol=0.08)
    smallest = result.p_value.min("comparison")
    assert_allclose(result.adjusted_p_value.min("comparison"), 2 * smallest)
    assert result.arm.values.tolist() == list(DOSES.arms)
    assert sg.verify(result, data=table)


def test_analyze_warns_when_the_smaller_arm_varies_more(table):
    spread = table.assign(y=table.y * np.where(table.arm == "low", 3, 1))
    with pytest.warns(sg.SigacyWarning, match="for 'low' against control, the smaller arm has the larger variance"):
        analyzed(spread, paths=999, studentize=False)
    assert not analyzed(spread, method="siga-s", studentize=False).warnings


def test_a_study_file_takes_arms_and_effects_by_arm(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[design]\nfactors = { a = 0.5, b = 0.3 }\narms = { placebo = 40, low = 20, high = 40 }\n[outcome]\ntype = "'
        'continuous"\n[hypothesis]\ntype = "superiority"\n[power]\nn = 100\neffect = { low = 0.3, high = [0.3, 0.6] }\n'
        'multiplicity = "sequence"\ntrials = 300\ncalibration = 4000\nanalysis = "adjusted"\nseed = 1\n'
    )
    options = QUICK | {"effect": {"low": 0.3, "high": [0.3, 0.6]}, "multiplicity": "sequence", "trials": 300}
    direct = sg.power(DOSES, sg.Continuous(), sg.Superiority(), n=100, **options)
    sg.save(sg.run(tmp_path / "study.toml"), tmp_path / "result.nc")
    assert sg.load(tmp_path / "result.nc").identical(direct)
    assert sg.verify(sg.select(direct, comparison="high"))


@pytest.mark.parametrize(
    ("arms", "message"),
    [
        (["placebo"], "from 2 to 8 arms"),
        (["a", "b", "a"], "each value once"),
        ({"a": 1, "b": 0}, r"ratio arms\['b'\] must be a number above 0"),
        ({"a": 7, "b": 6}, "at most 12"),
        ([1, 2], "to give a ratio, map each name"),
        ("placebo", "must list the arms' names"),
    ],
)
def test_bad_arms_are_refused(arms, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sg.Design(FACTORS, arms=arms)


@pytest.mark.parametrize("ratio", [(1, 1.5), (40, 60), (0.4, 0.6)])
def test_a_ratio_is_reduced(ratio):
    assert dict(sg.Design(FACTORS, arms=dict(zip("ab", ratio, strict=True))).arms) == {"a": 2, "b": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": {"low": 1, "hihg": 1}}, "unknown arm in effect 'hihg'"),
        ({"effect": {"low": 1}}, "got none for 'high'"),
        ({"effect": {"placebo": 0, "low": 1, "high": 1}}, "cannot name the control arm"),
        ({"effect": {"low": [1, 2], "high": [1, 2, 3]}}, "equally long"),
        ({"effect": {"low": 0, "high": 1}}, "with goal='any'"),
        ({"share": 8}, "share cannot go with three or more arms"),
        ({"looks": sg.Looks([0.5, 1])}, "looks cannot go with three or more arms"),
        ({"covariance": "standard"}, "only for two arms at 1:1"),
        ({"multiplicity": "hochberg"}, "unknown multiplicity"),
        ({"goal": "most"}, "unknown goal"),
        ({"method": "rt", "paths": 29}, "can never reach the level 0.0"),
    ],
)
def test_bad_plans_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sg.sample_size(DOSES, sg.Continuous(), sg.Superiority(), **{"effect": 1} | options)
