"""Type I error, coverage and sample size on every scale."""

import importlib.util
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import sigacy as sg

DATA = Path(__file__).parents[1] / "data"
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


@pytest.mark.parametrize("scale", ["risk ratio, rare", "ordinal", "rate ratio", "hazard ratio"])
def test_the_stored_rates_are_those_of_fresh_trials(script, stored, scale):
    trials = 1_600
    fresh = script.simulate((scale, "strong", "1:1", "margin"), trials, seed=1_000)
    both = fresh.merge(stored, on=["scale", "factors", "ratio", "question", "analysis", "method"], suffixes=("", "_old"))
    assert len(both) == len(fresh)
    np.testing.assert_allclose(both.boundary, both.boundary_old, rtol=1e-4)
    error = np.sqrt(both.rate_old * (1 - both.rate_old) / trials + both.mcse_old**2)
    assert (abs(both.rate - both.rate_old) < FAR * error).all()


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
