"""Natural input that would give a wrong plan gets a warning, and what the warning says to type gives a quiet one."""

import ast
import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from tests.cases import TOO_SMALL_FOR_SIGA, TWO_FACTORS, Z

DESIGN, TWO_SIDED = sg.Design(TWO_FACTORS), sg.Superiority()
QUICK = {"method": "siga-s", "analysis": "adjusted", "trials": 4_000, "calibration": 2_000, "seed": 1}


def size(outcome, hypothesis=TWO_SIDED, **options):
    return sg.sample_size(DESIGN, outcome, hypothesis, **QUICK | options)


def assert_size(found, expected):
    """The interval spans four standard errors."""
    assert abs(found.sample_size - expected) <= found.sample_size_upper - found.sample_size_lower


def test_a_baseline_that_no_analysis_uses():
    outcome = sg.Continuous(baseline_correlation=0.5)
    with pytest.warns(sg.SigacyWarning, match="gains nothing, because no analysis adjusts for the baseline"):
        unused = size(outcome, effect=0.236)
    assert_size(unused, 564)
    advised = ast.literal_eval(unused.warnings.partition("write analysis=")[2])
    assert_size(size(outcome, effect=0.236, analysis=advised), 564 * (1 - 0.5**2))


def test_siga_under_a_strong_coin_in_a_small_trial():
    call = QUICK | {"n": 100, "effect": 0.56, "method": ["siga-s", "siga-r"], "calibration": 20_000}
    plan = sg.Design(TWO_FACTORS, sg.Minimization(0.95)), sg.Continuous(), TWO_SIDED
    with pytest.warns(sg.SigacyWarning, match="leaves little to chance.*use method='rt'"):
        sg.power(*plan, **call)
    sg.power(*plan, **call | {"method": "rt", "trials": 200, "paths": 199})


@pytest.mark.parametrize(("n", "effect"), [(320, 0.32), (640, 0.22)])
def test_siga_on_the_joint_strata_of_five_strong_factors(n, effect):
    call = QUICK | {"n": n, "effect": effect, "method": "siga-r", "analysis": "unadjusted", "trials": 10_000}
    call |= {"calibration": 20_000}
    plan = sg.Design(dict.fromkeys("abcde", 0.5)), sg.Continuous(prognosis=dict.fromkeys("abcde", 1)), TWO_SIDED
    with pytest.warns(sg.SigacyWarning, match="so prognostic.*use covariance='margins'"):
        sg.power(*plan, **call)
    sg.power(*plan, **call, covariance="margins")


def test_subgroup_risks_typed_as_prognosis():
    risks = {"x1": {0: 0.15, 1: 0.45}}
    with pytest.warns(sg.SigacyWarning, match="look like risks.*subgroups="):
        size(sg.Binary(0.3, prognosis=risks), effect=-0.08)
    as_log_odds = {"x1": np.log(0.45 / 0.55) - np.log(0.15 / 0.85)}
    meant, same = (
        size(sg.Binary(0.3, **each), effect=-0.08) for each in ({"subgroups": risks}, {"prognosis": as_log_odds})
    )
    assert meant.sample_size == same.sample_size


@pytest.mark.parametrize(
    ("outcome", "effect"),
    [
        (sg.Binary(0.3, prognosis={"x1": [15, 45]}), 0.1),
        (sg.Binary(0.3, prognosis=[0.1, 0.2, 0.4, 0.5]), 0.1),
        (sg.TimeToEvent(12, accrual=6, follow_up=6, prognosis={"x1": {0: 16, 1: 9}}), 0.7),
        (sg.Count(2, prognosis={"x1": {0: 1.2, 1: 2.8}}), 0.7),
    ],
    ids=["percentages", "by stratum", "medians", "rates"],
)
def test_other_subgroup_values_typed_as_prognosis(outcome, effect):
    with pytest.warns(sg.SigacyWarning, match="subgroups="):
        sg.power(DESIGN, outcome, TWO_SIDED, n=200, effect=effect, **QUICK | {"trials": 50})


def test_a_rare_event_whose_direction_was_left_to_the_default():
    with pytest.warns(sg.SigacyWarning, match=r"rare \(4%\), yet it is taken as the good.*higher_is_better=False"):
        as_good = size(sg.Binary(0.04), sg.NonInferiority(0.03), effect=0.005)
    good, harm = (
        size(sg.Binary(0.04), sg.NonInferiority(0.03, higher_is_better=it), effect=0.005) for it in (True, False)
    )
    assert good.sample_size == as_good.sample_size
    assert_size(harm, harm.score_size)
    assert harm.sample_size.item() > 1.7 * good.sample_size.item()


def test_a_rare_event_in_a_finished_trial_whose_direction_was_left_to_the_default():
    table = pd.DataFrame({"a": np.arange(200) % 2, "died": np.arange(200) % 25 == 0})
    table["arm"] = sg.allocate(table, ["a"], seed=1)
    call = {"outcome": "died", "treatment": "arm", "control": 0, "factors": ["a"], "method": "score"}
    with pytest.warns(sg.SigacyWarning, match="taken as the good outcome"):
        sg.analyze(table, hypothesis=sg.NonInferiority(0.1), **call)


@pytest.mark.parametrize(
    ("outcome", "effect", "method", "name"),
    [
        (sg.TimeToEvent(12, accrual=12, follow_up=12), 0.78, "conventional", "the log-rank test"),
        (sg.Binary(0.3), 0.1, "score", "Miettinen and Nurminen's score test"),
    ],
    ids=["log-rank", "score"],
)
def test_a_test_in_192_strata_is_named_as_that(outcome, effect, method, name):
    design = sg.Design(TWO_FACTORS | {"x3": 0.3, "site": [1 / 24] * 24})
    call = {"n": 700, "effect": effect, "method": method, "trials": 50, "seed": 1}
    with pytest.warns(sg.SigacyWarning, match=f"{name} stratified in 192 strata"):
        result = sg.power(design, outcome, TWO_SIDED, analysis="adjusted", **call)
    assert "192 strata" in " ".join(str(sg.summary(result).protocol).split())
    sg.power(design, outcome, TWO_SIDED, analysis={"few": ["x1", "x2"]}, **call)


@pytest.mark.parametrize("method", ["siga-s", "siga-r"])
def test_losing_outcomes_never_adds_power(method):
    """The trials are the same but for the outcomes lost, so the difference has less error than either rate."""
    call = {"n": [160, 170], "effect": 0.2, "method": method, "analysis": "unadjusted", "trials": 20_000}
    whole, *lost = (
        sg.power(DESIGN, sg.Binary(0.2, dropout=share), TWO_SIDED, **QUICK | call) for share in (0, 1e-4, 0.01, 0.05)
    )
    assert all((result.power < whole.power + Z * whole.mcse).all() for result in lost)


def test_siga_imitates_rt_when_a_binary_outcome_is_missing():
    call = {"n": 165, "effect": 0.2, "method": ["siga-r", "rt"], "analysis": "unadjusted", "trials": 10_000}
    with_tail, without = (
        sg.power(DESIGN, sg.Binary(0.2, dropout=0.01), TWO_SIDED, lattice=lattice, **QUICK | call).isel(method=0)
        for lattice in (True, False)
    )
    assert with_tail.difference_from_rt < Z * with_tail.difference_from_rt_mcse < without.difference_from_rt


@TOO_SMALL_FOR_SIGA
def test_a_power_curve_that_falls_before_it_rises():
    plan = DESIGN, sg.Binary(0.995), sg.NonInferiority(0.02)
    with pytest.warns(sg.SigacyWarning):
        falling = sg.power(*plan, n=[40, 200, 800], effect=0, null_variance=False, **QUICK)
    assert re.search(r"falls from about 8\d% at n = 40 to \d+% at n = 200", falling.warnings)
    assert (np.diff(sg.power(*plan, n=[40, 200, 800], effect=0, **QUICK).power.values.ravel()) > 0).all()


@pytest.mark.parametrize(
    "plan",
    [
        lambda *trial, **call: sg.power(*trial, n=120, effect=[0, -0.05], **call),
        lambda *trial, **call: sg.sample_size(*trial, effect=0, **call),
    ],
    ids=["power", "sample_size"],
)
def test_a_high_type_one_error_reaches_the_protocol_and_the_report(plan, tmp_path):
    with pytest.warns(sg.SigacyWarning):
        result = plan(DESIGN, sg.Binary(0.99), sg.NonInferiority(0.05), null_variance=False, **QUICK)
    assert re.search(r"type I error of siga-s \(adjusted\) is (9|1\d)\.\d%", result.warnings)
    assert re.search("above (alpha|the nominal|its nominal)", " ".join(str(sg.summary(result).protocol).split()))
    sg.report(result, tmp_path / "report.html")
    assert "clearly above alpha" in html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))


def test_the_check_of_the_rule_sees_a_wrong_order_but_seldom_a_factor_too_many():
    def is_doubted(seed, **options):
        table = pd.DataFrame(np.random.RandomState(seed).randint(2, size=(200, 4)), columns=[*"abc", "y"])
        table["arm"], table["shuffled"] = sg.allocate(table, ["a", "b"], seed=seed), np.arange(200) * 77 % 200
        call = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a", "b"], "analysis": "unadjusted"}
        with warnings.catch_warnings(action="ignore", category=sg.SigacyWarning):
            return "implausible" in sg.analyze(table, method="score", **call | options).warnings

    assert sum(is_doubted(seed, order="shuffled") for seed in range(20)) >= 18
    assert sum(is_doubted(seed, factors=["a", "b", "c"]) for seed in range(20)) <= 10
