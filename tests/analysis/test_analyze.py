"""The analysis of a finished trial, against statsmodels, SciPy and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

import sigacy as sg
from tests.cases import RULES, TOO_SMALL_FOR_SIGA, Z, assert_rate
from tests.twins import scores as naive_scores

ALL = ["rt", "crt", "siga-s", "siga-r", "conventional"]
TERMS = {"plain": [], "full": ["a", "b", "age", "smoker"]}
FORMULAS = {"plain": "y ~ arm", "full": "y ~ arm + a + C(b) + age + C(smoker)"}


def trial(n=120, seed=1, rule="range"):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"a": rng.integers(2, size=n), "b": rng.integers(3, size=n), "age": rng.normal(60, 9, n)})
    table["smoker"] = rng.choice(["never", "past", "now"], n)
    table["arm"] = sg.allocate(table, ["a", "b"], RULES[rule], seed=seed)
    table["y"] = 0.4 * table.arm + table.a + (table.b == 1) + 0.05 * table.age + rng.normal(size=n)
    table["good"] = (table.y > 4).astype(int)
    table["time"], table["died"] = np.ceil(rng.exponential(5 + 3 * table.arm)), rng.random(n) < 0.8
    return table


def analyze(table, **options):
    call = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a", "b"], "paths": 1_999, "seed": 1}
    return sg.analyze(table, **call | {"calibration": 2_000} | options)


@pytest.mark.parametrize("missing", [0, 20])
def test_estimates_and_the_conventional_test_are_least_squares(missing):
    table = trial()
    table.loc[table.index < missing, "y"] = np.nan
    result = analyze(table, analysis=TERMS, method=ALL, hypothesis=sg.Superiority(boundary=[0, 0.25]))
    for name, formula in FORMULAS.items():
        fit, ours = smf.ols(formula, table).fit(), sg.select(result, analysis=name)
        np.testing.assert_allclose(ours.estimate, fit.params["arm"])
        ours = sg.select(ours, method="conventional")
        np.testing.assert_allclose(ours.p_value, [fit.pvalues["arm"], fit.t_test("arm = 0.25").pvalue])
        np.testing.assert_allclose([ours.ci_lower[0], ours.ci_upper[0]], fit.conf_int().loc["arm"], atol=1e-8)
    assert result.randomized.values.tolist() == np.bincount(table.arm).tolist()
    assert result.analysed.values.tolist() == np.bincount(table.dropna().arm).tolist()


def test_the_user_can_say_how_a_column_is_taken():
    table = trial().assign(decade=lambda table: table.age // 10)
    result = analyze(table, analysis={"one": ["b", "decade"]}, numeric=["b"], categorical=["decade"])
    assert result.estimate.item() == pytest.approx(smf.ols("y ~ arm + b + C(decade)", table).fit().params["arm"])
    assert analyze(table, analysis={"one": ["B"]}).equals(analyze(table, analysis={"one": ["b"]}))
    result = analyze(table, analysis={"one": ["a:b", "decade"]})
    assert result.estimate.item() == pytest.approx(smf.ols("y ~ arm + C(a) * C(b) + decade", table).fit().params["arm"])


def test_the_logrank_test_is_scipys_and_statsmodels():
    table = trial()
    table.loc[:4, ["time", "died"]] = np.nan, False
    table["died"] = table.died.astype(float).where(table.time.notna())
    analysis = {"plain": [], "by": ["a", "b", "smoker"]}
    with pytest.warns(sg.SigacyWarning, match="log-rank test stratified in 18 strata"):
        result = analyze(table, outcome="time", event="died", method=ALL, analysis=analysis)
    seen = table.dropna()
    arms = [stats.CensoredData.right_censored(arm.time, arm.died == 0) for _, arm in seen.groupby("arm")]
    plain, conventional = (
        sg.select(result, analysis="plain"),
        sg.select(result.p_value, method="conventional").values.ravel(),
    )
    assert conventional[0] == pytest.approx(stats.logrank(*arms).pvalue)
    assert conventional[1] == pytest.approx(
        survdiff(seen.time, seen.died, seen.arm, strata=seen.groupby(["a", "b", "smoker"]).ngroup())[1]
    )
    expected = sum(seen.arm[seen.time >= time].mean() for time in seen.time[seen.died == 1])
    np.testing.assert_allclose(plain.statistic, seen.died[seen.arm == 1].sum() - expected)
    # The adjusted rt rejects a ratio of 1, but with the floor not the ratios just beside it.
    assert ((result.ci_upper < 1) == (result.p_value <= 0.05)).all()
    assert result.events.values.tolist() == seen.groupby("arm").died.sum().tolist()


def test_without_ties_the_unadjusted_hazard_ratio_is_coxs():
    table = trial()
    table["time"] += np.linspace(0, 0.5, len(table))
    result = analyze(table, outcome="time", event="died", analysis="unadjusted", paths=99)
    cox = PHReg(table.time, table[["arm"]], table.died).fit()
    np.testing.assert_allclose(result.estimate.item(), np.exp(cox.params[0]), rtol=1e-6)


def test_siga_refers_t_to_the_calibrated_variance():
    table = trial().sort_values(
        ["a", "b"], key=lambda column: column.where(~trial().duplicated(["a", "b"]), 9), kind="stable"
    )
    table["arm"] = sg.allocate(table, ["a", "b"], seed=1)  # the levels are now met in their sorted order
    result = analyze(table, method="siga-s", analysis="unadjusted")
    gamma = sg.calibrate(sg.Design.from_data(table, ["a", "b"]), 120, replicates=2_000, seed=1).gamma.values[0]
    r = (table.y - table.y.mean()).to_numpy()
    z = r @ table.arm / np.sqrt(naive_scores.variance_on_strata(r, (3 * table.a + table.b).to_numpy(), gamma))
    assert result.p_value.item() == pytest.approx(2 * stats.norm.sf(abs(z)))


@pytest.mark.parametrize("method", ["rt", "siga-s"])
@TOO_SMALL_FOR_SIGA
def test_the_monte_carlo_error_is_the_spread_between_seeds(method):
    table, runs = trial(60), 60
    results = [analyze(table, method=method, analysis="unadjusted", paths=499, seed=seed) for seed in range(runs)]
    spread = np.var([result.p_value.item() for result in results], ddof=1)
    assert abs(spread / np.mean([result.p_value_mcse.item() ** 2 for result in results]) - 1) < Z * np.sqrt(2 / runs)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(("alternative", "level"), [("two-sided", 0.05), ("greater", 0.1), ("less", 0.1)])
def test_the_interval_ends_where_the_two_sided_test_turns(method, alternative, level):
    table, call = trial(), {"method": method, "analysis": {"full": TERMS["full"]}}
    found = analyze(table, hypothesis=sg.Superiority(alternative=alternative, boundary=0.1), **call)
    for end, outwards in [(found.ci_lower.item(), -1e-6), (found.ci_upper.item(), 1e-6)]:
        hypothesis = sg.Superiority(alpha=level, boundary=[end + outwards, end - outwards])
        outside, inside = analyze(table, hypothesis=hypothesis, **call).p_value.values.ravel()
        assert outside <= level < inside


def test_a_one_sided_test_that_disagrees_with_its_interval_says_so():
    table, call = trial(), {"analysis": {"full": TERMS["full"]}}
    end = analyze(table, hypothesis=sg.Superiority(alpha=0.1), **call).ci_lower.item()
    with pytest.warns(sg.SigacyWarning, match="fall on different sides of the boundary .* The p-value decides"):
        analyze(table, hypothesis=sg.Superiority(alternative="greater", boundary=[end - 1e-6, end + 1e-6]), **call)


@pytest.mark.filterwarnings("ignore:the recorded arms are implausible")
def test_the_interval_covers():
    call = {"hypothesis": sg.Superiority(alpha=0.2), "analysis": "unadjusted", "paths": 199}
    results = [analyze(trial(40, seed), seed=seed, **call) for seed in range(300)]
    assert_rate(np.mean([found.ci_lower.item() <= 0.4 <= found.ci_upper.item() for found in results]), 0.8, 300)


@pytest.mark.parametrize("seed", range(10))
def test_a_binary_interval_holds_the_boundaries_that_another_call_does_not_reject(seed):
    table, call = trial(80, seed), {"outcome": "good", "analysis": "unadjusted", "paths": 199, "seed": seed}
    found, boundaries = analyze(table, **call), np.arange(-0.5, 0.9, 0.1) + np.pi / 100  # at a round one, paths tie
    p_values = analyze(table, hypothesis=sg.Superiority(boundary=boundaries), **call).p_value.values.ravel()
    inside = (found.ci_lower.item() <= boundaries) & (boundaries <= found.ci_upper.item())
    assert inside.any() and not inside.all()
    assert inside.tolist() == (p_values > 0.05).tolist()


@pytest.mark.parametrize("outcome", ["y", "good"])
@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0), (3.7e12, 0), (0.1, 1e5)])
def test_rescaling_the_outcome_and_renaming_levels_change_no_p_value(outcome, scale, origin):
    table, call = trial(), {"outcome": outcome, "method": ALL, "analysis": TERMS}
    changed = table.assign(b=table.b.map({0: "z", 1: "None", 2: "k"}), a=1 - table.a, age=1e6 + 12 * table.age)
    changed[outcome] = origin + scale * table[outcome]
    before, after = analyze(table, **call), analyze(changed, **call)
    np.testing.assert_allclose(after.p_value, before.p_value, rtol=1e-7)
    np.testing.assert_allclose(after.ci_upper, scale * before.ci_upper, rtol=1e-6)


def test_codings_formats_and_row_order_give_one_result(tmp_path):
    table = trial().assign(enrolled=pd.date_range("2020-01-01", periods=120))
    clean = analyze(table, outcome="good")
    messy = table.assign(arm=table.arm.map({0: "Placebo", 1: "Drug"}), good=2 - table.good).sample(
        frac=1, random_state=1
    )
    messy.to_excel(tmp_path / "trial.xlsx", index=False)
    messy.to_csv(tmp_path / "trial.csv", sep=";", decimal=",", encoding="utf-16", date_format="%d.%m.%Y", index=False)
    for data in (messy, tmp_path / "trial.xlsx", tmp_path / "trial.csv"):
        result = analyze(data, outcome="good", control="placebo", event_code=1, order="enrolled")
        xr.testing.assert_equal(result.drop_vars("arm_label"), clean.drop_vars("arm_label"))
        assert result.attrs["data_digest"] == clean.attrs["data_digest"]
    table.loc[7, "good"] = 1 - table.good[7]
    assert analyze(table, outcome="good").attrs["data_digest"] != clean.attrs["data_digest"]
    assert max(clean.sizes.values()) < len(table)


def test_ties_in_the_order_keep_the_tables_order_with_a_warning():
    table = trial().assign(day=np.arange(120) // 2)
    with pytest.warns(sg.SigacyWarning, match="120 participants share their value of 'day'"):
        assert analyze(table, order="day").equals(analyze(table))


@pytest.mark.parametrize("rule", RULES)
def test_arms_from_the_stated_rule_raise_no_doubt(rule):
    assert analyze(trial(400, rule=rule), rule=RULES[rule], method="conventional").warnings == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": sg.Minimization(0.95)}, "where 95% are expected"),
        ({"rule": sg.Minimization(0.6)}, "where 60% are expected"),
        ({"order": "age"}, "where 80% are expected"),
        ({"factors": ["smoker"], "rule": sg.Minimization(overall_weight=0)}, "where 80% are expected"),
        ({"rule": sg.Minimization(1)}, "could not have given"),
        ({"rule": sg.PermutedBlocks()}, "could not have given"),
        ({"rule": sg.SimpleRandomization(), "treatment": "died", "control": False}, "on a fair coin"),
    ],
)
def test_a_wrong_rule_order_or_factor_is_warned_of(options, message):
    with pytest.warns(sg.SigacyWarning, match=f"implausible .*{message}"):
        analyze(trial(400), paths=19, **options)


def test_awkward_but_ordinary_data_get_an_answer():
    table = trial().assign(flat=0.1, none="N", copy=lambda t: 2 * t.age + 1, arm_again=lambda t: t.arm)
    table.loc[table.arm.idxmax(), "smoker"] = "pipe"
    once, twice = (
        analyze(table, method=ALL, analysis={"x": terms})
        for terms in (["age", "smoker"], ["age", "copy", "smoker", "flat"])
    )
    xr.testing.assert_allclose(once, twice, rtol=1e-7)
    with pytest.warns(sg.SigacyWarning, match="the outcome does not vary"):
        flat = analyze(table, outcome="flat", method=ALL)
    no_events = analyze(table, outcome="none", method=ALL)
    for constant in (flat, no_events):
        assert (constant.p_value == 1).all()
        assert not constant.estimate.any()
        assert (constant.ci_upper > 0.03).all()
    perfect = analyze(table, outcome="arm_again", method=ALL)
    assert ((perfect.p_value > 0) & (perfect.p_value <= 1 / 2_000)).all()
    with pytest.warns(sg.SigacyWarning, match="the data say nothing of the effect"):
        confounded = analyze(table, method=ALL, analysis={"x": ["arm_again"]})
    assert confounded.estimate.isnull().all()
    assert (confounded.p_value > 0.99).all()


def test_a_trial_too_small_to_reject_has_an_unbounded_interval():
    result = analyze(pd.DataFrame({"a": 0, "b": 0, "arm": [0, 1, 1, 0], "y": [1.5, 3, 2, 0]}), analysis="unadjusted")
    assert (result.ci_lower.item(), result.ci_upper.item()) == (-np.inf, np.inf)


def test_the_histogram_holds_every_path_on_the_statistics_scale():
    result = analyze(trial(), method=["rt", "siga-r"], hypothesis=sg.Equivalence(0.8), analysis="adjusted").squeeze()
    assert result.bin_paths.sum() == result.bin_paths_upper.sum() == 1_999
    width, rt = np.diff(result.bin_centre_upper)[0], sg.select(result, method="rt")
    surely, possibly = (
        result.bin_paths_upper[result.bin_centre_upper < rt.statistic_upper + k * width].sum() for k in (-0.5, 0.5)
    )
    assert surely <= round(2_000 * rt.p_value.item()) - 1 <= possibly


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        (("a", None), {}, "column 'a', .*17"),
        (("arm", None), {}, "column 'arm', .*17"),
        (("arm", 2), {}, "column 'arm', .*17"),
        (("y", "high"), {}, "column 'y', .*17"),
        (("age", None), {"analysis": TERMS}, "column 'age', .*17: a covariate is missing"),
        (("age", "6O"), {"analysis": TERMS}, "column 'age', .*17"),
        (("time", -1), {"outcome": "time", "event": "died"}, "column 'time', .*17: a time must be at least 0"),
        (("died", None), {"outcome": "time", "event": "died"}, "column 'died', .*17: a time and its event"),
        (None, {"control": "placebo"}, "placebo"),
        (None, {"outcome": "coded"}, "holds only 1 and 2"),
        (None, {"outcome": "arm"}, "cannot be both the treatment and the outcome"),
        (None, {"analysis": {"x": ["y"]}}, "cannot be both the outcome and a factor or a term"),
        (None, {"analysis": TERMS, "numeric": ["ag"]}, "did you mean 'age'"),
        (None, {"outcome": "good", "hypothesis": sg.NonInferiority(10)}, "risk difference"),
        (None, {"outcome": "time", "event": "died", "hypothesis": sg.Superiority(boundary=-1)}, "hazard ratio"),
        (None, {"outcome": "time", "event": "died", "analysis": TERMS, "method": "conventional"}, "numeric covariate"),
    ],
)
def test_bad_tables_are_refused_with_the_column_and_the_row(cell, options, message):
    table = trial().assign(coded=lambda table: table.good + 1).astype(object)
    if cell:
        table.loc[17, cell[0]] = cell[1]
    with pytest.raises(ValueError, match=message):
        analyze(table, **options)
