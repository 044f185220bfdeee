"""Tests and intervals of a risk difference with few events, against statsmodels and exact enumeration."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import score_test_proportions_2indep

import sigacy as sg
from sigacy._inference import floor, statistics
from tests.cases import TOO_SMALL_FOR_SIGA, TWO_FACTORS, Z, assert_rate

evidence = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "data" / "few_events.py")))
Case = evidence.Case
FLOORED = evidence.FLOORED
ALL = [*FLOORED, "score"]
DESIGN = sg.Design(TWO_FACTORS)


def harm(margin):
    return sg.NonInferiority(margin, higher_is_better=False)


def trial(control, treated):
    """A minimized trial with these (events, size) in each arm."""
    rng = np.random.RandomState(1)
    table = pd.DataFrame(rng.randint(2, size=(control[1] + treated[1], 2)), columns=["a", "b"]).assign(y=0)
    paths = sg.allocate(table, ["a", "b"], paths=100, seed=1)
    table["arm"] = paths[paths.sum(axis=1) == treated[1]][0]
    for arm, (events, _) in enumerate([control, treated]):
        table.loc[rng.choice(np.flatnonzero(table.arm == arm), events, replace=False), "y"] = 1
    return table


def analyze(table, hypothesis, **options):
    call = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a", "b"], "method": ALL, "seed": 1}
    return sg.analyze(table, hypothesis=hypothesis, **call | {"paths": 1_999, "calibration": 2_000} | options)


def miettinen_nurminen(control, treated, difference):
    """The score test's z, with the likeliest risks found by a numerical search."""
    events, sizes = np.transpose([control, treated])
    p0 = optimize.minimize_scalar(
        lambda p: -stats.binom.logpmf(events, sizes, [p, p + difference]).sum(),
        bounds=(max(0, -difference), min(1, 1 - difference)),
        options={"xatol": 1e-10},
    ).x
    risks = np.array([p0, p0 + difference])
    variance = (risks * (1 - risks) / sizes).sum() * sizes.sum() / (sizes.sum() - 1)
    return (np.diff(events / sizes).item() - difference) / np.sqrt(variance)


def score_p_value(control, treated, measure, value):
    """Two-sided. Away from a difference of 0, statsmodels 0.15 does not find the likeliest risks: its cubic has the
    control arm's events where its size belongs."""
    if measure == "difference" and value != 0:
        return 2 * stats.norm.sf(abs(miettinen_nurminen(control, treated, value)))
    return score_test_proportions_2indep(*treated, *control, value, measure.replace("difference", "diff")).pvalue


@pytest.mark.parametrize(("events", "higher_is_better"), [(0, False), (40, True)])
def test_arms_that_never_differ_prove_no_small_margin(events, higher_is_better):
    result = analyze(trial((events, 40), (events, 40)), sg.NonInferiority(0.01, higher_is_better=higher_is_better))
    assert (result.p_value > 0.25).all()
    np.testing.assert_allclose(result.ci_lower, -result.ci_upper, atol=0.001)
    limit = 1 / (1 + 40 * (79 / 80) / stats.norm.isf(0.025) ** 2)  # Miettinen and Nurminen's: 0.089
    assert sg.select(result.ci_upper, analysis="unadjusted", method="score").item() == pytest.approx(limit)
    np.testing.assert_allclose(sg.select(result.ci_upper, method=["siga-s", "conventional"]), limit, atol=0.005)
    # With no event the score is the allocation itself, and paths that resemble it widen rt's interval.
    assert ((result.ci_upper > limit - 0.005) & (result.ci_upper < 1.5 * limit)).all()


def test_no_events_prove_no_equivalence_and_no_ratio():
    table = trial((0, 40), (0, 40))
    assert (analyze(table, sg.Equivalence(0.01)).p_value > 0.25).all()
    for measure in ("ratio", "odds-ratio"):
        with pytest.warns(sg.SigacyWarning, match="the data say nothing of the effect"):
            result = analyze(table, sg.NonInferiority(1.5), measure=measure)
        assert (result.p_value == 1).all() and (result.ci_upper == np.inf).all()


@pytest.mark.parametrize("measure", ["ratio", "odds-ratio"])
def test_three_events_on_control_bound_a_ratio(measure):
    methods = ["siga-s", "siga-r", "score"]  # one path in eight puts all three on control, so rt rules out no ratio
    with pytest.warns(sg.SigacyWarning, match="an arm has no events"):
        result = analyze(
            trial((3, 40), (0, 40)), sg.Superiority(), measure=measure, method=methods, analysis="unadjusted"
        )
    assert ((result.ci_upper > 1) & (result.ci_upper < 10)).all()


@pytest.mark.parametrize("case", evidence.CASES[:6], ids=str)
def test_regression_is_warned_of_wherever_it_rejects_too_often(case):
    """Its Wald test takes no floor. Among the trials that get no warning, it keeps its level."""
    size = case.n // 2
    control, treated = np.ogrid[: size + 1, : size + 1]
    rejects = evidence.lower_tail("regression", control, treated, size, case.difference) <= 0.025
    assert evidence.chances(case)[rejects & (control + treated >= statistics.FEWEST_EVENTS)].sum() < 0.03


def test_regression_warns_of_few_events():
    with pytest.warns(sg.SigacyWarning, match="regression"):
        analyze(trial((10, 100), (statistics.FEWEST_EVENTS - 11, 100)), harm(0.1), method="regression")


def test_one_event_in_each_arm_has_the_score_tests_p_value():
    result = analyze(trial((1, 101), (1, 99)), harm(0.03))
    expected = stats.norm.cdf(miettinen_nurminen((1, 101), (1, 99), 0.03))
    assert expected == pytest.approx(0.070, abs=0.0005)
    np.testing.assert_allclose(sg.select(result.p_value, analysis="unadjusted"), expected, atol=0.005)
    assert (result.p_value > 0.06).all()


def test_without_the_floor_the_test_is_the_papers():
    result = analyze(trial((1, 101), (1, 99)), harm(0.03), method="conventional", null_variance=False)
    wald = stats.ttest_ind((np.arange(99) < 1) - 0.03, 1.0 * (np.arange(101) < 1), alternative="less")
    assert result.p_value.values.flat[0] == pytest.approx(wald.pvalue)


def test_the_interval_is_the_same_whatever_the_hypothesis():
    table = trial((3, 100), (0, 100))
    two_sided = analyze(table, sg.Superiority(), analysis="unadjusted")
    assert ((two_sided.p_value > 0.05) & (two_sided.ci_lower < -0.03) & (two_sided.ci_upper > 0)).all()
    for hypothesis in (harm([0.02, 0.03]), sg.Equivalence(0.1, alpha=0.025), sg.Superiority(boundary=0.2)):
        other = analyze(table, hypothesis, analysis="unadjusted")
        for end in ("ci_lower", "ci_upper"):
            np.testing.assert_allclose(other[end][-1], two_sided[end][0], rtol=1e-9)


@pytest.mark.parametrize(("control", "treated"), [((1, 60), (3, 60)), ((30, 59), (22, 61)), ((57, 60), (59, 60))])
@pytest.mark.parametrize("measure", ["difference", "ratio", "odds-ratio"])
def test_the_score_test_and_its_interval_are_statsmodels(control, treated, measure):
    values = [-0.1, 0, 0.05] if measure == "difference" else [0.7, 1, 1.3]
    call = {"method": "score", "analysis": "unadjusted", "measure": measure}
    result = analyze(trial(control, treated), sg.Superiority(boundary=values), **call)
    ends = [result.ci_lower.values.flat[0], result.ci_upper.values.flat[0]]
    expected = [score_p_value(control, treated, measure, value) for value in [*values, *ends]]
    np.testing.assert_allclose([*result.p_value.values.ravel(), 0.05, 0.05], expected, rtol=1e-5)


def test_the_stratified_score_test_of_no_effect_is_cochran_mantel_haenszels():
    table = trial((20, 60), (31, 60))
    result = analyze(table, sg.Superiority(), method="score", analysis="adjusted")
    tables = [pd.crosstab(stratum.arm, stratum.y).to_numpy() for _, stratum in table.groupby(["a", "b"])]
    assert result.p_value.item() == pytest.approx(StratifiedTable(tables).test_null_odds().pvalue)


@pytest.mark.parametrize(("control", "treated"), [(0, 0), (0, 3), (4, 1), (30, 45)])
def test_the_enumeration_finds_the_likeliest_risks(control, treated):
    expected = stats.norm.cdf(miettinen_nurminen((control, 50), (treated, 50), 0.05))
    assert evidence.lower_tail("score", control, treated, 50, 0.05) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("null_variance", [True, False])
@pytest.mark.parametrize(
    "case",
    [Case("type I error", 0.01, 0.05, 120), Case("type I error", 0.4, 0.1, 200), Case("coverage", 0.02, 0.02, 200)],
)
def test_simulated_rates_at_equal_arms_are_the_enumerated_ones(case, null_variance):
    methods, pairs = evidence.ENUMERATED, sg.Design({}, sg.PermutedBlocks(2))
    result = evidence.simulated(case, methods, null_variance=null_variance, design=pairs, prognosis=None, trials=20_000)
    exact = [evidence.enumerated(case, method, null_variance=null_variance) for method in methods]
    assert_rate(sg.select(result.power, analysis="unadjusted").values.ravel(), np.array(exact), 20_000)


def test_rt_covers_at_risks_of_a_half_and_one_percent_thanks_to_its_guard(monkeypatch):
    def coverage():
        return 1 - evidence.simulated(Case("coverage", 0.005, 0.005, 200), ["rt", "crt"], trials=2_000).power

    assert (coverage() > 0.94).all()
    monkeypatch.setattr(floor, "FEW_EVENTS", 0)
    assert (coverage() < 0.9).all()


@pytest.mark.stored_data
def test_the_stored_table_keeps_every_level():
    table = pd.read_csv(evidence.CSV).query("null_variance and method != 'regression'")
    sizes, coverages = (table[table.quantity == quantity] for quantity in ("type I error", "coverage"))
    assert set(table[list(Case._fields)].itertuples(index=False)) == set(evidence.CASES)
    assert set(table.method) == set(ALL)
    assert sizes.rate.max() < 0.03 and coverages.rate.min() > 0.94


def test_the_stored_evidence_is_what_the_code_gives():
    case = evidence.CASES[0]
    table = pd.read_csv(evidence.CSV)
    stored = table[(table[list(Case._fields)] == list(case)).all(axis=1)]
    pd.testing.assert_frame_equal(pd.DataFrame(evidence.rows_of(case)), stored, atol=1e-5)


@pytest.mark.parametrize(
    ("cure", "margin", "candidates", "expected"), [(0.99, 0.05, None, 248), (0.995, 0.02, range(40, 1_001, 20), 722)]
)
@TOO_SMALL_FOR_SIGA
def test_a_trial_with_few_failures_is_sized_at_its_true_level(cure, margin, candidates, expected):
    plan = DESIGN, sg.Binary(cure), sg.NonInferiority(margin)
    call = {
        "effect": 0,
        "candidates": candidates,
        "method": "siga-r",
        "trials": 10_000,
        "calibration": 5_000,
        "seed": 1,
    }
    found = sg.sample_size(*plan, **call)
    assert (abs(found.sample_size / expected - 1) < 0.05).all()  # a candidate's step, and four standard errors
    assert (found["size"] < 0.025 + Z * found.size_mcse).all()
    with pytest.warns(sg.SigacyWarning):
        without_floor = sg.sample_size(*plan, null_variance=False, **call)
    assert (without_floor.sample_size < expected / 1.9).all()
    assert "clearly above alpha = 2.5%, so its power there is overstated" in without_floor.warnings
    assert "leave null_variance=True" in without_floor.warnings
