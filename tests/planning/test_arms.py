"""Three arms and unequal ratios through the public functions: type I errors, their warnings, and every outcome."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sigacy as sg
from sigacy._trials.rates import TOLERATED_SIZE
from tests.cases import Z, assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

evidence = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "data" / "arms.py")))
RECORDED = pd.read_csv(evidence.CSV)
TOO_HIGH = RECORDED[RECORDED.rate > TOLERATED_SIZE * RECORDED.alpha + Z * RECORDED.mcse]
QUIET = {"seed": 1, "threads": 1, "progress": False}


@pytest.mark.stored_data
def test_the_stored_table_has_an_excess_only_for_tests_that_pool_unequal_variances():
    assert set(RECORDED.case) == set(evidence.CASES)
    assert not TOO_HIGH.method.isin(["crt", "siga-s", "score"]).any()
    assert set(TOO_HIGH[TOO_HIGH.method != "regression"].case) == {"2:1, larger arm has half the sd"}
    assert (TOO_HIGH[TOO_HIGH.method.isin(["rt", "siga-r"])].rule == "scaled").all()
    assert TOO_HIGH.warned.all()


@pytest.mark.stored_data
def test_the_stored_table_has_no_conservative_test_of_three_arms():
    rows = RECORDED[RECORDED.case.isin(["three arms, all null", "three arms, one works"]) & (RECORDED.method == "rt")]
    assert len(rows) == 12
    assert_rate(rows.rate, 0.05, evidence.TRIALS)


@pytest.mark.parametrize(
    ("case", "rule"),
    [
        ("three arms, all null", "minimization"),
        ("three arms, one works", "minimization"),
        ("2:1, larger arm has half the sd", "minimization"),
        ("2:1, larger arm has twice the sd", "blocks"),
        ("2:1, margin from 90%", "minimization"),
        ("1:2, margin from 90%", "scaled"),
    ],
)
def test_a_short_run_agrees_with_the_record(case, rule):
    recorded, trials = RECORDED[(RECORDED.case == case) & (RECORDED.rule == rule)], 3_000
    found = evidence.rates(case, rule, trials)
    assert found.method.tolist() == recorded.method.tolist()
    assert_rate(found.rate, recorded.rate.to_numpy(), trials, evidence.TRIALS)


@pytest.mark.parametrize(("name", "method"), sorted(set(zip(TOO_HIGH.case, TOO_HIGH.method, strict=True))))
def test_a_method_that_rejects_too_often_warns_though_no_null_is_simulated(name, method):
    case = evidence.CASES[name]
    options = {"n": case.n, "method": method, "trials": 100, "paths": 99, "calibration": 200, "analysis": "unadjusted"}
    design = sg.Design(case.factors, arms=case.arms)
    with pytest.warns(sg.SigacyWarning, match=f"type I error of {method} can reach|{method} .* may reject too often"):
        sg.power(design, case.outcome, case.hypothesis, effect=case.effect + 0.1, **options, **QUIET)


@pytest.mark.parametrize(("ratio", "n", "is_warned"), [(2, 300, True), (2, 3_000, False), (1, 300, False)])
def test_the_wald_test_of_a_risk_difference_warns_only_where_it_is_skewed(ratio, n, is_warned):
    arms, table = {"placebo": 1, "high": ratio}, pd.DataFrame({"x": np.arange(n) % 2, "score": np.arange(n) % 5 == 0})
    table["arm"] = np.array(list(arms))[sg.allocate(table, ["x"], arms=arms, seed=1)]
    result = analyze(table, arms=arms, method="regression", hypothesis=sg.NonInferiority(0.1))
    assert ("too few events" in result.warnings) == is_warned


ARMS = {"2:1": {"placebo": 1, "high": 2}, "three": {"placebo": 2, "low": 1, "high": 1}}
METHODS = {"method": ["rt", "crt", "siga-s", "siga-r", "conventional", "regression"], "paths": 199, "calibration": 300}
SHIFTS = {"prognosis": {"x": 0.6}, "dropout": 0.1}
PLANS = {
    "continuous": (sg.Continuous(**SHIFTS), [0, 1.2]),
    "risk ratio": (sg.Binary(0.3, measure="ratio", **SHIFTS), [1, 2.6]),
    "ordinal": (sg.Ordinal([0.3, 0.4, 0.3], **SHIFTS), [1, 9]),
    "count": (sg.Count(1.5, dispersion=0.4, **SHIFTS), [1, 3]),
    "time to event": (sg.TimeToEvent(10, accrual=12, event_fraction=0.7, **SHIFTS), [1, 4]),
}


@pytest.mark.parametrize("arms", ARMS)
@pytest.mark.parametrize("name", PLANS)
def test_every_outcome_is_planned_and_stored(name, arms, tmp_path):
    (outcome, effects), design = PLANS[name], sg.Design({"x": 0.4}, arms=ARMS[arms])
    options = {"n": 160, "effect": effects, "analysis": "adjusted", "trials": 200}
    result = sg.power(design, outcome, sg.Superiority(), **options, **METHODS, **QUIET)
    assert (result.power.isel(effect=0) < 0.05 + Z * np.sqrt(0.05 * 0.95 / 200)).all()
    assert (result.power.isel(effect=1) > 0.9).all()
    sg.save(result, tmp_path / "result.nc")
    xr.testing.assert_equal(sg.load(tmp_path / "result.nc"), result)
    assert sg.verify(tmp_path / "result.nc", threads=1, progress=False).exact


def simulated_trial(arms):
    """Only the high dose works: it adds 1 to a mean, to the log odds, to the log rate and to the log hazard."""
    rng, n = np.random.default_rng(1), 400
    table = pd.DataFrame({"x": rng.integers(2, size=n)})
    table["arm"] = np.array(list(arms))[sg.allocate(table, ["x"], arms=arms, seed=1)]
    shift = 1.0 * (table.arm == "high")
    return table.assign(
        score=rng.normal(shift),
        cured=1 * (rng.logistic(shift) > 0),
        grade=np.digitize(rng.logistic(shift), [0, 1]),
        attacks=rng.poisson(np.exp(shift)),
        time=rng.exponential(np.exp(-shift)),
        died=1,
    )


def analyze(table, **options):
    columns = {"outcome": "score", "treatment": "arm", "control": "placebo", "factors": ["x"], "analysis": "adjusted"}
    return sg.analyze(table, **columns | METHODS | QUIET | options)


@pytest.mark.parametrize(
    "columns",
    [
        {"outcome": "cured", "measure": "odds-ratio"},
        {"outcome": "grade", "outcome_type": "ordinal", "levels": [0, 1, 2]},
        {"outcome": "attacks", "outcome_type": "count"},
        {"outcome": "time", "event": "died"},
    ],
)
def test_every_outcome_of_three_arms_is_analysed(columns):
    result = analyze(simulated_trial(ARMS["three"]), arms=ARMS["three"], **columns)
    errors = np.log(result.ci_upper / result.ci_lower) / (2 * 1.96)
    truth = xr.DataArray([0, 1], coords={"comparison": ["low", "high"]})
    assert (abs(np.log(result.estimate) - truth) < Z * errors).all()
    assert (errors < 0.4).all() and (result.adjusted_p_value >= result.p_value).all()


@pytest.mark.parametrize(
    ("arms", "message"),
    [
        (None, "a third arm.* name them all with arms="),
        (["placebo", "low"], "'high', which is not in arms"),
        (["placebo", "low", "high", "higher"], "'higher' does not occur"),
        (["low", "placebo", "high"], "arms must start with control"),
    ],
)
def test_a_table_whose_arms_are_not_those_declared_is_refused(arms, message):
    with pytest.raises(ValueError, match=message):
        analyze(simulated_trial(ARMS["three"]), arms=arms)


@pytest.mark.parametrize("declared", [None, {"placebo": 2, "high": 1}])
def test_a_ratio_that_is_left_out_or_reversed_is_doubted(declared):
    with pytest.warns(sg.SigacyWarning, match="implausible.*ratio"):
        analyze(simulated_trial(ARMS["2:1"]), arms=declared, method="rt")
