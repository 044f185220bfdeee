"""The test with refitting, and statistics of the user's: against rt, statsmodels and plain loops on the same paths."""

import functools
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sigacy as sg
from tests.cases import paths_of_analysis

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

FACTORS = {"a": 0.4, "b": {"x": 0.5, "y": 0.5}}
PLAN = {"n": 60, "effect": [0, 0.6], "trials": 64, "paths": 199, "seed": 1}


def score_sum(table, treated):
    """The unadjusted statistic of rt, for one path or for many."""
    return treated @ (table.outcome - table.outcome.mean()).fillna(0).to_numpy()


SCORE = sg.Statistic(score_sum, vectorized=True)


def trial(n=60, arms=None):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"a": rng.integers(2, size=n), "b": rng.integers(2, size=n), "age": rng.normal(60, 9, n)})
    table["arm"] = sg.allocate(table, ["a", "b"], arms=arms, seed=1)
    table["y"] = table.a + 0.05 * table.age + 0.4 * table.arm + rng.normal(size=n)
    table["good"], table["time"] = (table.y > 3.6).astype(int), np.exp(table.y / 2)
    table.loc[[3, 17], ["y", "good", "time"]] = np.nan
    return table


def analyze(table, **options):
    given = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a", "b"], "paths": 199, "seed": 5}
    return sg.analyze(table, **given | {"method": "refit"} | options)


@pytest.mark.parametrize(
    ("arms", "hypothesis", "options"),
    [
        (None, sg.Superiority(), {}),
        (None, sg.Superiority(), {"share": 8, "two_sided": "doubled"}),
        (None, sg.Superiority(alpha=0.1, alternative="greater"), {"looks": sg.Looks([0.7, 1], futility=0.5)}),
        ({"c": 1, "t": 2}, sg.NonInferiority(0.3), {"studentize": False}),
        (None, sg.Equivalence(0.8), {}),
        (["c", "x", "y"], sg.Superiority(), {"multiplicity": "holm"}),
    ],
)
def test_refitting_the_score_gives_the_counts_of_rt(arms, hypothesis, options):
    plan = sg.Design(FACTORS, arms=arms), sg.Continuous(prognosis={"a": 1}, dropout=0.1), hypothesis
    by_rt = sg.power(*plan, method="rt", analysis="unadjusted", **PLAN, **options)
    for stop_early in (True, False):
        refitted = sg.power(*plan, method="refit", analysis=SCORE, stop_early=stop_early, **PLAN, **options)
        assert refitted.rejections.values.ravel().tolist() == by_rt.rejections.values.ravel().tolist()
    assert refitted.analysis.item() == "primary" and by_rt.rejections.any()


def test_a_simulated_test_stops_early():
    calls = []

    def counted(table, treated):
        calls.append(1)
        return score_sum(table, treated)

    plan = PLAN | {"effect": 0, "paths": 4_999, "trials": 20}
    sg.power(
        sg.Design(FACTORS), sg.Continuous(), sg.Superiority(), method="refit", analysis=sg.Statistic(counted), **plan
    )
    assert len(calls) < 20 * 4_999 / 5


@pytest.mark.parametrize("model", ["linear", "margin", "logistic", "cox"])
def test_a_refitted_regression_is_statsmodels_on_every_path(model):
    table, margin = trial(), 0.5 * (model == "margin")
    seen = table.y.notna().to_numpy()
    table["died"] = np.where(seen, np.arange(60) % 4 > 0, np.nan)

    def z(arm):
        x, own = table[["a", "age"]].assign(arm=arm)[seen], table[seen]
        if model == "cox":
            return sm.PHReg(own.time, x, own.died).fit().tvalues[-1]
        if model == "logistic":
            return sm.Logit(own.good, sm.add_constant(x)).fit(disp=0).tvalues["arm"]
        return sm.OLS(own.y + margin * own.arm, sm.add_constant(x)).fit().tvalues["arm"]

    options = {
        "margin": {"hypothesis": sg.NonInferiority(0.5)},
        "logistic": {"outcome": "good", "measure": "odds-ratio"},
        "cox": {"outcome": "time", "event": "died"},
    }.get(model, {})
    found = analyze(table, analysis={"plan": ["a", "age"]}, method=["refit", "regression"], paths=99, **options)
    own, again = z(table.arm), np.array([z(path) for path in paths_of_analysis(table, sg.Minimization(), None, 99, 5)])
    refit, usual = (sg.select(found, method=each) for each in ("refit", "regression"))
    assert refit.statistic.item() == pytest.approx(own, rel=1e-5)
    assert refit.p_value.item() == (1 + np.sum(again >= own if margin else abs(again) >= abs(own))) / 100
    assert refit.estimate.item() == usual.estimate.item() and refit.ci_lower.isnull().all()


@pytest.mark.parametrize("as_file", [False, True])
def test_the_function_gets_the_whole_table_in_order_without_the_arm(tmp_path, as_file):
    table, tables = trial(90, ["c", "x", "y"]).assign(number=np.arange(90), note="text"), []

    def spy(table, treated):
        tables.append((table.copy(), treated))
        table.sort_values("age", inplace=True)
        table["y"] = 0
        return 0.0

    data = table.sample(frac=1, random_state=1)
    data.to_csv(tmp_path / "trial.csv", index=False)
    given = {"order": "number", "arms": [0, 1, 2], "paths": 99, "threads": 1}
    analyze(tmp_path / "trial.csv" if as_file else data, analysis=sg.Statistic(spy), **given)
    for (seen, treated), arm in [(tables[0], 1), (tables[50], 1), (tables[-1], 2)]:
        members = table[table.arm.isin([0, arm])].assign(order=lambda t: t.number, outcome=lambda t: t.y)
        expected = members.drop(columns="arm").reset_index(drop=True)
        pd.testing.assert_frame_equal(seen[list(expected)], expected, check_dtype=False)
        assert "arm" not in seen and treated.dtype == bool and treated.shape == (len(seen),)


def test_a_failed_fit_counts_as_extreme_and_is_reported():
    table = trial()
    paths = paths_of_analysis(table, sg.Minimization(), None, 199, 5)
    fails = paths[:, :3].astype(int) @ [1, 2, 4] == 7 - table.arm[:3] @ [1, 2, 4]

    def fragile(table_, treated):
        return np.nan if (treated[:3] != table.arm[:3]).all() else score_sum(table_, treated)

    found, scores = analyze(table, analysis=sg.Statistic(fragile)), table.assign(outcome=table.y)
    beyond = abs(score_sum(scores, paths)) >= abs(score_sum(scores, table.arm.to_numpy()))
    assert found.failed_paths.item() == fails.sum() > 0
    assert found.p_value.item() == (1 + np.sum(fails | beyond)) / 200
    assert "could not be computed on" in str(sg.summary(found).protocol)

    never = sg.Statistic(lambda table, treated: np.nan, name="never")
    assert analyze(table, analysis=never).p_value.item() == 1
    half = sg.Statistic(lambda table, treated: np.nan if treated[0] else score_sum(table, treated))
    planned = sg.power(sg.Design(FACTORS), sg.Continuous(), sg.Superiority(), method="refit", analysis=half, **PLAN)
    assert not planned.rejections.any() and (abs(planned.failed_fits - 32) < 16).all()
    assert (abs(planned.failed_path_share - 0.5) < 0.08).all()
    assert {"failed fits", "failed paths"} <= {record["kind"] for record in json.loads(planned.warning_records)}


@pytest.mark.parametrize(
    ("function", "vectorized", "error", "words"),
    [
        (lambda table, treated: table.weight, False, AttributeError, r"(?s)weight.*columns \['a', 'b', 'order'"),
        (lambda table, treated: "1", False, TypeError, "returned '1'.*must return one number"),
        (lambda table, treated: None, False, TypeError, "returned None"),
        (lambda table, treated: (1.0, 0.3), False, TypeError, r"returned \(1.0, 0.3\)"),
        (lambda table, treated: treated * 1.0, False, ValueError, r"array of shape \(60,\)"),
        (lambda table, treated: 1.0, True, ValueError, "one number for each path"),
    ],
)
def test_a_faulty_function_is_found_before_any_work(tmp_path, function, vectorized, error, words):
    plan = PLAN | {
        "trials": 10**8,
        "checkpoint": tmp_path / "run",
        "analysis": sg.Statistic(function, vectorized=vectorized),
    }
    with pytest.raises(error, match=words):
        sg.power(sg.Design(FACTORS), sg.Continuous(), sg.Superiority(), method="refit", **plan)
    assert not (tmp_path / "run").exists()


def test_what_cannot_be_refitted_is_refused_by_name():
    with pytest.raises(ValueError, match="only method='refit'"):
        analyze(trial(), analysis=SCORE, method="rt")
    with pytest.raises(ValueError, match="only for a continuous outcome"):
        analyze(trial(), outcome="good", hypothesis=sg.NonInferiority(0.1))
    with pytest.raises(TypeError, match=r"Statistic\(function\)"):
        analyze(trial(), analysis=score_sum)
    with pytest.raises(TypeError, match=r"function of \(table, treated\); got one of \(table\)"):
        sg.Statistic(lambda table: 0)
    with pytest.raises(ValueError, match="same name"):
        analyze(trial(), analysis={"x": sg.Statistic(lambda t, a: 0), "y": sg.Statistic(lambda t, a: 1)})


def trimmed(limit):
    def clipped(table, treated):
        return treated @ (lambda y: y - y.mean())(table.outcome.fillna(0).clip(-limit, limit).to_numpy())

    return clipped


def test_a_result_holds_no_code_and_verify_asks_for_the_function(tmp_path):
    table = trial()
    own = {"own": sg.Statistic(trimmed(4), name="<b>clipped</b>"), "model": ["a"]}
    planned = sg.power(
        sg.Design(FACTORS), sg.Continuous(), sg.Superiority(), method="refit", analysis=own, **PLAN | {"trials": 8}
    )
    for result, data in [(planned, None), (analyze(table, analysis=own), table)]:
        sg.save(result, tmp_path / "result.nc")
        result = sg.load(tmp_path / "result.nc")
        assert "fillna" not in str(result.attrs) and "sha256:" in result.study
        sg.report(result, tmp_path / "result.html", analysis="own")
        assert "the statistic &lt;b&gt;clipped" in " ".join(
            (tmp_path / "result.html").read_text(encoding="utf-8").split()
        )
        with pytest.raises(ValueError, match=r"needs functions=\{'<b>clipped</b>'"):
            sg.verify(result, data=data)
        assert sg.verify(result, data=data, functions={"<b>clipped</b>": trimmed(4)})
        assert "digest" in sg.verify(result, data=data, functions={"<b>clipped</b>": trimmed(400)}).differences[0]
    (tmp_path / "study.toml").write_text(planned.study, encoding="utf-8")
    with pytest.raises(ValueError, match="no code"):
        sg.run(tmp_path / "study.toml")


def test_a_checkpoint_is_resumed_only_with_the_same_function(tmp_path):
    settings = {"power": 1}  # which no digest of the code sees

    def powered(table, treated):
        return score_sum(table.assign(outcome=table.outcome ** settings["power"]), treated)

    plan = sg.Design(FACTORS), sg.Continuous(), sg.Superiority()
    run = functools.partial(sg.power, *plan, method="refit", checkpoint=tmp_path, **PLAN | {"trials": 8})
    own = sg.Statistic(powered, vectorized=True)
    assert run(analysis=own).equals(run(analysis=sg.Statistic(powered, vectorized=True)))
    settings["power"] = 3
    for other in (own, sg.Statistic(score_sum, name="powered", vectorized=True)):
        with pytest.raises(ValueError, match="checkpoint"):
            run(analysis=other)


def test_the_counts_are_the_same_on_threads_and_in_processes():
    run = functools.partial(sg.power, sg.Design(FACTORS), sg.Continuous(), sg.Superiority(), method="refit", **PLAN)
    both = {"own": SCORE, "model": ["a"]}
    alone = run(analysis=both, threads=1).rejections
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert run(analysis=both, executor=executor).rejections.equals(alone)
    assert run(analysis=both, threads=3).rejections.equals(alone)


def test_a_sample_size_by_refitting_is_that_by_rt():
    plan = sg.Design(FACTORS), sg.Continuous(), sg.Superiority()
    given = {"effect": 1, "candidates": [20, 50, 80], "trials": 200, "paths": 99, "seed": 1}
    refitted = sg.sample_size(*plan, method="refit", analysis=SCORE, **given)
    by_rt = sg.sample_size(*plan, method="rt", analysis="unadjusted", **given)
    assert (refitted.sample_size.item(), refitted.power.item()) == (by_rt.sample_size.item(), by_rt.power.item())
    assert "on the statistic score_sum" in " ".join(str(sg.summary(refitted)).split())


def test_a_plain_statistic_is_warned_of_when_the_smaller_arm_varies_more():
    table = trial(300, {"c": 2, "t": 1})
    table["y"] = np.random.default_rng(2).normal(size=300) * (1 + table.arm)
    assert "unless its statistic gives each arm" in analyze(table, analysis=SCORE, arms={0: 2, 1: 1}).warnings


@pytest.mark.parametrize("is_centred", [False, True])
def test_a_ratio_that_is_compared_by_its_absolute_value_is_warned_of(is_centred):
    def ratio(table, treated):
        values = np.exp(table.outcome.to_numpy())
        found = np.nanmean(values[treated]) / np.nanmean(values[~treated])
        return np.log(found) if is_centred else found

    given = {"method": "refit", "analysis": sg.Statistic(ratio)}
    planned = sg.power(sg.Design(FACTORS), sg.Continuous(), sg.Superiority(), **given, **PLAN | {"trials": 8})
    for result in (planned, analyze(trial(), **given)):
        assert ("statistic off centre" in result.warning_records) != is_centred


@pytest.mark.parametrize("sign", [1, -1])
def test_a_statistic_that_falls_with_the_effect_is_warned_of_in_a_one_sided_test(sign):
    own = sg.Statistic(lambda table, treated: sign * score_sum(table, treated), vectorized=True)
    less, outcome = sg.Superiority(alpha=0.025, alternative="less"), sg.TimeToEvent(12, accrual=6, follow_up=60)
    plan = PLAN | {"trials": 8, "effect": 0.5}
    planned = sg.power(sg.Design(FACTORS), outcome, less, method="refit", analysis=own, **plan)
    assert ("statistic reversed" in planned.warning_records) == (sign == 1)  # longer times, and so a lower hazard
    assert ("statistic reversed" in analyze(trial(), analysis=own, hypothesis=less).warning_records) == (sign == -1)


def test_a_margin_that_the_statistic_cannot_feel_is_refused():
    own = sg.Statistic(lambda table, treated: treated @ (table.age - 60).to_numpy())
    with pytest.raises(ValueError, match="does not change with that"):
        analyze(trial(), analysis=own, hypothesis=sg.NonInferiority(0.5))
    found = analyze(trial(), analysis=SCORE, hypothesis=sg.NonInferiority(0.5))
    assert "with the null value first taken" in " ".join(str(sg.summary(found)).split())


def test_a_random_statistic_and_a_misleading_column_are_warned_of():
    rng = np.random.default_rng(1)
    found = analyze(trial().assign(outcome=1.0), analysis=sg.Statistic(lambda table, treated: rng.normal()))
    assert "does not repeat" in found.warning_records and "another column named outcome" in found.warning_records
