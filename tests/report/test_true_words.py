"""What a summary says is true of the study, whatever was selected, and no other run's numbers get its words."""

import json
import re
from pathlib import Path

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from scipy import stats

import sigacy as sg
from sigacy._cli import main
from sigacy._results.fingerprints import remember_numbers

DESIGN = sg.Design({"severe": 0.4})
THREE_ARMS = sg.Design({"severe": 0.4}, arms=["placebo", "low", "high"])
QUICK = {"analysis": "adjusted", "method": "conventional", "trials": 400, "seed": 3, "threads": 1}
STORED = sorted((Path(__file__).parents[1] / "data").glob("format-[12]/*.nc"))
FOREIGN = "numbers that its study did not make"


def power(outcome=None, design=DESIGN, **options):
    return sg.power(design, outcome or sg.Continuous(), sg.Superiority(), **{"n": 90, "effect": 0.5, **QUICK} | options)


def said(result, **labels):
    return " ".join(str(sg.summary(result, **labels)).split())


def protocol(result, **labels):
    return str(sg.summary(result, **labels).protocol)


def analysis(arms=None, **options):
    rng = np.random.default_rng(1)
    trial = pd.DataFrame({"x": rng.integers(2, size=120), "y": rng.exponential(size=120), "died": 1})
    trial["arm"] = sg.allocate(trial, ["x"], seed=1, **({"arms": arms} if arms else {}))
    trial["arm"] = np.array(list(arms or ["control", "drug"]))[trial.arm]
    trial["y"] += 0.5 * (trial.arm != "control")
    columns = {"outcome": "y", "treatment": "arm", "control": "control", "factors": ["x"], "analysis": "adjusted"}
    given = columns | ({"arms": arms} if arms else {}) | {"method": "rt", "paths": 199, "seed": 1, "threads": 1}
    return sg.analyze(trial, **given | options)


@pytest.fixture(scope="module")
def by_sd():
    options = {"effect": [5, 6], "candidates": list(range(100, 500, 20)), **QUICK}
    return [sg.sample_size(DESIGN, sg.Continuous(sd), sg.Superiority(), **options) for sd in (12, 16)]


@pytest.fixture(scope="module")
def three_arms():
    return power(design=THREE_ARMS, n=[90, 240, 300], effect={"low": [0, 0, 0.1], "high": [0, 0.6, 0.6]})


@pytest.mark.parametrize("drop", [False, True])
def test_only_the_first_of_joined_results_has_its_study(by_sd, tmp_path, drop):
    joined = xr.concat(by_sd, pd.Index([12, 16], name="sd"), data_vars="all")
    assert said(joined.sel(sd=12, drop=drop)) == said(by_sd[0])
    second = joined.sel(sd=16, drop=drop)
    sg.save(second, tmp_path / "second.nc")
    for result in (second, sg.select(second, effect=6), sg.load(tmp_path / "second.nc")):
        with pytest.raises(ValueError, match=FOREIGN):
            sg.summary(result)
        with pytest.raises(ValueError, match=FOREIGN):
            sg.report(result, tmp_path / "page.html")
    assert main(["show", str(tmp_path / "second.nc")]) == 2
    assert not (tmp_path / "page.html").exists()


def test_results_joined_along_their_own_dimension_have_a_figure_and_no_words(by_sd):
    joined = xr.concat([by_sd[0].isel(effect=[0]), by_sd[1].isel(effect=[1])], "effect", data_vars="minimal")
    with pytest.raises(ValueError, match=f"{FOREIGN}, such as sample_size = .* at effect=6"):
        sg.summary(joined)
    assert said(sg.select(joined, effect=5)) == said(sg.select(by_sd[0], effect=5))
    totals = [text.get_text() for text in sg.plot.sample_size(joined).axes[0].texts]
    assert totals == [str(n) for n in joined.sample_size.values.ravel()]


@pytest.mark.parametrize(
    "change",
    [
        lambda result: result.assign(power=1 - result.power),
        lambda result: result.assign_coords(n=[240, 90, 300]),
        lambda result: result.assign_coords(comparison=["high", "low"]),
    ],
)
def test_changed_numbers_and_labels_are_refused(three_arms, change):
    with pytest.raises(ValueError, match=FOREIGN):
        sg.summary(change(three_arms))


def test_a_comparison_must_keep_its_label(three_arms):
    with pytest.raises(ValueError, match="must keep its labels"):
        sg.summary(three_arms.sel(comparison="high", drop=True))


def test_the_order_of_cells_and_a_users_own_additions_change_nothing(three_arms, tmp_path):
    rejoined = xr.concat([three_arms.isel(n=[2, 0]), three_arms.isel(n=[1])], "n", data_vars="minimal")
    sg.save(rejoined.sortby("n"), tmp_path / "plan.nc")
    added = three_arms.assign_coords(version=2).assign(cost=100 * three_arms.n)
    for result in (sg.load(tmp_path / "plan.nc"), three_arms.transpose(), added):
        assert said(result) == said(three_arms)


@pytest.mark.parametrize("file", STORED, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_stored_result_and_its_selections_have_words(file):
    result = sg.load(file)
    remember_numbers(result)
    whole = said(result)
    for dim in {"n", "effect", "analysis", "method", "comparison", "mode", "arm"} & set(result.dims):
        assert said(result.isel({dim: -1})) == said(result.isel({dim: [-1]}))
        assert said(result.isel({dim: slice(None, None, -1)}).sel({dim: result[dim].values})) == whole


def test_joined_results_of_an_earlier_release_are_not_passed_in_silence(by_sd):
    old = [each.copy() for each in by_sd]
    for each in old:
        del each.attrs["fingerprints"]
    sd = pd.Index([12, 16], name="sd")
    with pytest.warns(sg.SigacyWarning, match="label 'sd'"):
        sg.summary(xr.concat(old, sd, data_vars="all").sel(sd=16))
    with pytest.raises(ValueError, match=f"{FOREIGN}, at effect=7"):
        sg.summary(old[0].assign_coords(effect=[5, 7]))
    remember_numbers(old[0])
    joined = xr.concat(old, sd, data_vars="all")
    assert said(joined.sel(sd=12)) == said(by_sd[0])
    with pytest.raises(ValueError, match=FOREIGN):
        sg.summary(joined.sel(sd=16, drop=True))


def test_the_target_is_claimed_only_for_the_arms_that_reach_it(three_arms):
    one = said(sg.select(three_arms, comparison="high", effect=2))
    assert "Of the sizes tried, this is the smallest from which the power reaches 80% for high." in one
    assert "0.1 for low and 0.6 for high" in one
    assert "reaches 80% for high." in said(three_arms, effect=1)
    assert "still falls short of 80% for low." in said(three_arms, effect=2)
    assert "Of the sizes selected" in said(sg.select(three_arms, n=[240, 300]), effect=1)


def test_one_arm_does_not_speak_for_those_selected_away(three_arms):
    low = protocol(sg.select(three_arms, comparison="low", effect=1))
    assert "no true difference" not in low
    high = sg.select(three_arms, comparison="high", effect=1, n=300)
    assert f"the familywise type I error is {high.familywise_error.item():.2%}" in protocol(high)
    binary = power(sg.Binary(0.4), THREE_ARMS, effect={"low": 0, "high": 0.2})
    assert "a risk of 40% on low and 40% on placebo" in protocol(sg.select(binary, comparison="low"))
    assert "The analysis used the randomization test" in said(sg.select(analysis(), arm="treatment"))


def test_the_median_category_survives_sorting():
    levels = ["none", "mild", "severe"]
    trial = pd.DataFrame({"pain": np.repeat(levels, [12, 10, 8]).tolist() * 2, "arm": [0] * 30 + [1] * 30})
    columns = {"outcome": "pain", "levels": levels, "treatment": "arm", "control": 0, "factors": []}
    result = sg.analyze(
        trial.sample(frac=1, random_state=1), **columns, rule=sg.SimpleRandomization(), paths=199, seed=1
    )
    assert "The median category was mild in each arm" in protocol(result.sortby("category"))


def test_a_cell_has_one_familywise_error(three_arms):
    tables = sg.summary(three_arms).tables
    assert [name for name in tables if "Familywise" in str(tables[name])] == ["comparisons"]
    assert "n/a where every null hypothesis is false" in " ".join(str(tables["comparisons"]).split())


def test_each_comparisons_level_is_stated(three_arms):
    level = float(re.search(r"two-sided p-value is at most (0\.\d+)", protocol(three_arms))[1])
    assert stats.norm.isf(level / 2) == pytest.approx(2.212, abs=0.002)  # Dunnett's table, for two treatments
    assert "is at most 0.0250" in protocol(power(design=THREE_ARMS, multiplicity="bonferroni"))
    assert "the levels are 0.0250 and 0.0500" in protocol(power(design=THREE_ARMS, multiplicity="holm"))
    assert "familywise level" not in protocol(power(design=THREE_ARMS, multiplicity="none"))


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"weights": {"severe": 0}}, "on old (range measure of imbalance overall and at the participant's level of"),
        ({"weights": {"severe": 0, "old": 0}}, "on no factor (range measure of imbalance overall)"),
        (
            {"weights": {"severe": 0}, "stratum_weight": 1},
            "on severe and old (range measure of imbalance overall, within the joint stratum and at the participant's "
            "level of old; equal weights)",
        ),
    ],
)
def test_a_factor_of_weight_zero_is_not_said_to_be_balanced(rule, words):
    design = sg.Design({"severe": 0.4, "old": 0.5}, sg.Minimization(**rule))
    assert f"by minimization {words}" in protocol(power(design=design))


def test_no_list_is_cut_short():
    factors = {f"x{k}": 0.5 for k in range(13)}
    design = sg.Design(factors, sg.Minimization(weights={"x0": 2}))
    text = said(power(sg.Continuous(prognosis=dict.fromkeys(factors, 0.1)), design, n=600, trials=20))
    assert not re.search(r"\d more", text)
    for last in ("x11 and x12 (range", "1 (x12)", "and x12 (0.1)", "vary with x0, x1"):
        assert last in text


def test_a_power_is_given_with_the_size_at_which_it_was_simulated():
    design = sg.Design({"severe": 0.4}, arms={"placebo": 1, "drug": 2})
    result = sg.sample_size(design, sg.Continuous(), sg.Superiority(), effect=0.8, candidates=[20, 82], **QUICK)
    assert "We will randomize 84 participants" in protocol(result)
    stated = (
        f"With 82 participants, the power to show a difference, at the two-sided 5% level, is {result.power.item():.1%}"
    )
    assert stated in protocol(result)
    assert f" 82 {100 * result.power.item():.1f} (" in " ".join(str(sg.summary(result).table).split())


def test_an_adjusted_ratio_is_called_marginal_or_conditional():
    result = analysis(event="died", method=["rt", "regression"], analysis=["unadjusted", "adjusted"])
    assert "The marginal hazard ratio, drug over control, was" in protocol(result)
    assert "The conditional hazard ratio" in protocol(result, method="regression")
    assert "marginal" not in protocol(result, analysis="unadjusted")
    alone = sg.select(result, method="rt")
    assert "the ratio of rt is marginal" in " ".join(str(sg.summary(alone).table).split())
    assert "marginal" in sg.plot.estimates(alone).legends[0].get_title().get_text()
    plan = power(sg.Binary(0.4, measure="odds-ratio"), effect=2, method="siga-r", calibration=2_000)
    assert "The odds ratio of this analysis is marginal" in protocol(plan)


def test_the_overall_correlation_with_the_baseline_is_that_of_such_participants():
    outcome = sg.Continuous(10, prognosis={"severe": 12}, baseline_correlation=0.62)
    text = said(power(outcome, analysis={"ancova": ["severe", "baseline"]}))
    assert "correlation with baseline 0.62 within strata" in text
    stated = re.search(r"deviation of ([\d.]+)\. Its overall .*? is ([\d.]+) if .*? and ([\d.]+) if", text).groups()
    rng, count = np.random.default_rng(1), 400_000
    baseline, noise = rng.multivariate_normal([0, 0], [[100, 62], [62, 100]], count).T
    shift = 12 * (rng.random(count) < 0.4)
    sd, shifted, unshifted = map(float, stated)
    # Half of the last digit, and four standard errors.
    assert sd == pytest.approx((noise + shift).std(), abs=0.05 + 4 * sd / np.sqrt(2 * count))
    found = [np.corrcoef(each, noise + shift)[0, 1] for each in (baseline + shift, baseline)]
    assert [shifted, unshifted] == pytest.approx(found, abs=0.005 + 4 / np.sqrt(count))


def test_an_effect_that_varies_is_not_called_no_difference():
    text = protocol(power(sg.Continuous(3, effect_sd=4), effect=0))
    assert "between the arms on average, and a standard deviation of 3 on control, which treatment raises to 5" in text


def shaded(axes):
    ends = [each.get_paths()[0].vertices[:, 0] for each in axes.collections]
    return [(each.min(), each.max()) for each in ends]


def test_the_tails_that_are_shaded_are_those_that_each_comparison_counted():
    result = analysis(["control", "a", "b"])
    record = [{"studentized": False, "doubled": False}, {"studentized": True, "doubled": True}]
    result = result.assign_attrs(conduct=json.dumps(record))
    (both,), (one,) = (sg.plot.randomization(sg.select(result, comparison=arm)).axes for arm in "ab")
    first, second = result.statistic.values.ravel()
    assert shaded(both) == [(both.get_xlim()[0], pytest.approx(-first)), (pytest.approx(first), both.get_xlim()[1])]
    assert shaded(one) == [(pytest.approx(second), one.get_xlim()[1])]
    assert "twice the smaller tail" in one.texts[0].get_text()
    for axes, is_studentized in ((both, False), (one, True)):
        assert ("studentized" in axes.figure.figure.legends[0].get_title().get_text()) == is_studentized


@pytest.mark.parametrize("style", ["default", "dark_background"])
def test_words_and_lines_show_on_the_background(three_arms, style):
    with matplotlib.style.context(style):
        figure = sg.plot.power(three_arms)
    colours = [text.get_color() for text in figure.findobj(Text) if text.get_text()]
    colours += [line.get_color() for axes in figure.axes for line in axes.lines]
    background = np.array(to_rgb(figure.get_facecolor()))
    assert min(np.abs(to_rgb(colour) - background).max() for colour in colours) > 0.4


def test_the_command_refuses_a_pages_name_before_it_runs(tmp_path, capsys):
    assert main(["run", "--example", "three-arm", "--report", str(tmp_path / "plan.pdf")]) == 2
    printed = capsys.readouterr()
    assert "an HTML page" in printed.err and not printed.out
