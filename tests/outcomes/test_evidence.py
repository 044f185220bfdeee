"""Type I error, coverage and sample size on every scale."""

import importlib.util
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import sigacy as sg

DATA = Path(__file__).parents[2] / "data"
Z_ALPHA, Z_POWER = special.ndtri(0.975), special.ndtri(0.8)
FAR = 4  # standard errors, which chance seldom exceeds in a thousand comparisons


@pytest.fixture(scope="module")
def script():
    spec = importlib.util.spec_from_file_location("outcomes", DATA / "outcomes.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module")
def stored():
    return pd.read_csv(DATA / "outcomes.csv")


def test_every_case_is_stored(script, stored):
    simulated = stored[stored.question != "analyze misses"]
    assert set(simulated[["scale", "factors", "ratio", "question"]].itertuples(index=False)) == set(script.CASES)


@pytest.mark.parametrize(
    ("scale", "ratio"),
    [("risk ratio, rare", "1:1"), ("ordinal", "1:1"), ("rate ratio", "2:1"), ("hazard ratio", "1:1")],
)
def test_the_stored_rates_are_those_of_fresh_trials(script, stored, scale, ratio):
    trials = 3_200
    fresh = script.simulate((scale, "strong", ratio, "margin"), trials, seed=1_000)
    both = fresh.merge(
        stored, on=["scale", "factors", "ratio", "question", "analysis", "method"], suffixes=("", "_old")
    )
    assert len(both) == len(fresh)
    np.testing.assert_allclose(both.boundary, both.boundary_old, rtol=1e-4)
    error = np.sqrt(both.rate_old * (1 - both.rate_old) / trials + both.mcse_old**2)
    assert (abs(both.rate - both.rate_old) < FAR * error).all()


def test_the_methods_that_allow_for_the_allocation_keep_their_level(stored):
    rows = stored[stored.method.isin(["rt", "crt", "siga-s", "siga-r"]) & (stored.question != "analyze misses")]
    assert (rows.rate < rows.nominal + FAR * rows.mcse).all()


def test_a_method_that_rejects_too_often_is_warned_of_without_its_null_being_simulated(script, stored):
    simulated = stored[stored.question != "analyze misses"]
    liberal = simulated[simulated.rate - 2 * simulated.mcse > 1.1 * simulated.nominal]
    assert {"regression", "score"} == set(liberal.method)
    for row in liberal.itertuples():
        scale, (factors, prognosis) = script.SCALES[row.scale], script.POPULATIONS[row.factors]
        alternative, alpha = script.QUESTIONS[row.question]
        with pytest.warns(sg.SigacyWarning) as caught:
            sg.power(
                sg.Design(factors, arms=script.ARMS[row.ratio]),
                scale.outcome(prognosis=prognosis),
                sg.Superiority(alpha=alpha, alternative=alternative, boundary=row.boundary),
                n=script.N,
                effect=scale.margin if row.question == "no effect" else scale.no_effect,
                analysis=row.analysis,
                method=row.method,
                trials=64,
                share=1,
                seed=1,
                threads=1,
            )
        assert any("reject too often" in str(each.message) for each in caught), row


def said_by_analyze(table, **options):
    usual = {"treatment": "arm", "control": 0, "factors": [], "rule": sg.SimpleRandomization(), "paths": 199}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sg.analyze(table, **usual | {"analysis": "unadjusted", "seed": 1, "threads": 1} | options)
    return result, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("scale", ["risk ratio", "odds ratio", "ordinal", "rate ratio", "hazard ratio"])
def test_analyze_warns_of_a_regression_with_a_term_for_each_of_many_centres(script, scale):
    table = script.finished_trial(np.random.default_rng(2), 1.5).assign(centre=np.arange(script.N) % 15)
    options = {"method": "regression", "categorical": ["centre"], **script.COLUMNS[scale]}
    assert "16 coefficients to 400 outcomes" in said_by_analyze(table, analysis={"a": ["centre"]}, **options)[1]
    assert not said_by_analyze(table.assign(centre=table.centre % 5), analysis={"a": ["centre"]}, **options)[1]


def test_only_the_outcomes_of_a_comparison_count_against_its_coefficients():
    design, outcome = sg.Design({"old": 0.5}, arms=["control", "low", "high"]), sg.Ordinal([0.3, 0.3, 0.4], dropout=0.5)
    options = {"analysis": "adjusted", "method": "regression", "trials": 20, "seed": 1, "threads": 1}
    with pytest.warns(sg.SigacyWarning, match="3 coefficients to 80 outcomes"):
        sg.power(design, outcome, sg.Superiority(), n=240, effect=2, **options)


@pytest.mark.parametrize(
    ("method", "columns"),
    [
        ("score", {"outcome": "died", "measure": "ratio"}),
        ("regression", {"outcome": "died", "measure": "odds-ratio"}),
        ("conventional", {"outcome": "time", "event": "died"}),
    ],
)
def test_analyze_warns_of_a_normal_test_of_a_ratio_whose_few_events_split_unevenly(method, columns):
    def said(events, hypothesis):
        table = pd.DataFrame({"arm": np.arange(600) % 2, "died": np.arange(600) < events, "time": np.arange(1, 601)})
        return said_by_analyze(table, method=method, hypothesis=hypothesis, **columns)[1]

    assert "too few events" in said(24, sg.NonInferiority(1.75))
    assert not said(100, sg.NonInferiority(1.75))
    assert not said(24, sg.Superiority())


def test_a_margin_within_strata_is_not_that_of_a_marginal_test():
    outcome = sg.Binary(0.4, measure="odds-ratio", prognosis={"severe": 2.5})
    options = {"n": 600, "effect": 1.75, "analysis": "adjusted", "trials": 500, "paths": 199, "seed": 1, "threads": 1}
    plan = sg.Design({"severe": 0.4}), outcome, sg.NonInferiority(1.75)
    sg.power(*plan, method="regression", **options)
    with pytest.warns(sg.SigacyWarning, match=r"rt \(adjusted\) tests a ratio that is then 1.48"):
        sg.power(*plan, method=["rt", "regression"], **options)


@pytest.mark.parametrize("hypothesis", [sg.NonInferiority(0.1), sg.Equivalence(0.1)])
def test_a_difference_typed_as_the_margin_of_a_ratio_is_warned_of(script, hypothesis):
    advice, table = "write 1.1 or 0.9", script.finished_trial(np.random.default_rng(2), 1)
    with pytest.warns(sg.SigacyWarning, match=advice):
        sg.power(sg.Design({"old": 0.5}), sg.Count(1), hypothesis, n=100, effect=1, method="conventional", trials=20)
    assert advice in said_by_analyze(table, hypothesis=hypothesis, **script.COLUMNS["risk ratio"])[1]
    assert advice not in said_by_analyze(table, hypothesis=hypothesis, outcome="time")[1]


@pytest.mark.parametrize("measure", ["difference", "ratio", "odds-ratio"])
def test_events_that_the_terms_explain_give_no_interval(measure):
    table = pd.DataFrame({"arm": np.arange(80) % 2, "severe": np.arange(80) < 30, "died": np.arange(80) < 30})
    options = {"analysis": {"a": ["severe"]}, "method": ["rt", "conventional"]}
    result, said = said_by_analyze(table, outcome="died", measure=measure, **options)
    assert "gives no interval" in said
    assert (result.ci_upper - result.ci_lower >= 2).all()


def test_the_intervals_of_analyze_cover_the_true_ratio(script, stored):
    direct = stored[stored.question == "analyze misses"]
    assert set(direct.scale) == set(script.COLUMNS)
    assert (direct.rate < 0.05 + FAR * np.sqrt(0.05 * 0.95 / script.ANALYSED)).all()


@pytest.mark.parametrize("scale", ["risk ratio", "odds ratio", "ordinal", "rate ratio", "hazard ratio"])
def test_an_interval_ends_where_its_test_begins_to_reject(script, scale):
    """This is what lets the rate of rejection stand for the rate at which an interval misses."""
    table = script.finished_trial(np.random.default_rng(2), 1.5)
    options = {"treatment": "arm", "control": 0, "factors": ["severe", "region"], "analysis": "adjusted"}
    options |= {"paths": 499, "calibration": 6_000, "seed": 1, "threads": 1, **script.COLUMNS[scale]}
    for method in ("rt", "siga-s", "regression"):
        found = sg.analyze(table, method=method, **options)
        beside = np.outer([found.ci_lower.item(), found.ci_upper.item()], [0.998, 1.002]).ravel()
        tested = sg.analyze(table, method=method, hypothesis=sg.Superiority(boundary=beside), **options)
        assert (tested.p_value.values.ravel() <= 0.05).tolist() == [True, False, False, True]


def farrington_manning(risk, margin):
    """With equal true risks. The null risks come from a search of the likelihood."""
    null = optimize.minimize_scalar(
        lambda p: -sum(risk * np.log(each) + (1 - risk) * np.log(1 - each) for each in (p, margin * p)),
        bounds=(1e-6, 1 / margin - 1e-6),
        options={"xatol": 1e-12},
    ).x
    null_sd = np.sqrt(margin * null * (1 - margin * null) + margin**2 * null * (1 - null))
    sd = np.sqrt((1 + margin**2) * risk * (1 - risk))
    return 2 * ((Z_ALPHA * null_sd + Z_POWER * sd) / (risk * (margin - 1))) ** 2


def whitehead(control, ratio):
    treated = np.diff(special.expit(special.logit(np.cumsum(control)[:-1]) - np.log(ratio)), prepend=0, append=1)
    return 12 * ((Z_ALPHA + Z_POWER) / np.log(ratio)) ** 2 / (1 - (((control + treated) / 2) ** 3).sum())


def by_log_ratio(control_variance, treated_variance, ratio):
    return 2 * (control_variance + treated_variance) * ((Z_ALPHA + Z_POWER) / np.log(ratio)) ** 2


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "effect", "formula"),
    [
        (sg.Binary(0.3, measure="ratio"), sg.NonInferiority(1.6), 1, farrington_manning(0.3, 1.6)),
        (sg.Binary(1 / 3, measure="odds-ratio"), sg.Superiority(), 2, by_log_ratio(4.5, 4, 2)),
        (sg.Ordinal([0.2, 0.5, 0.2, 0.1]), sg.Superiority(), 0.55, whitehead(np.array([0.2, 0.5, 0.2, 0.1]), 0.55)),
        (
            sg.Count(0.8, dispersion=0.7, exposure=2, dropout=0.2),
            sg.Superiority(),
            0.65,
            by_log_ratio(1 / 1.6 + 0.7, 1 / (1.6 * 0.65) + 0.7, 0.65) / 0.8,
        ),
    ],
    ids=["risk ratio", "odds ratio", "ordinal", "count"],
)
def test_with_no_prognosis_the_size_is_the_textbooks(outcome, hypothesis, effect, formula):
    options = {"analysis": "unadjusted", "method": "siga-s", "trials": 3_000, "calibration": 4_000}
    found = sg.sample_size(sg.Design({"old": 0.5}), outcome, hypothesis, effect=effect, seed=1, threads=1, **options)
    assert found.textbook_size.item() == math.ceil(formula)
    error = (found.sample_size_upper - found.sample_size_lower).item() / (2 * Z_ALPHA)
    assert abs(found.sample_size.item() - formula) < FAR * error
