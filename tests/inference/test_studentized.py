"""The studentized test at unequal arms: against its formula, against enumeration, and one tail at a time."""

import itertools
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sigacy as sg
from sigacy._inference.studentized import normal_deviate
from tests.cases import paths_of_analysis

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

FACTORS, METHODS = {"a": 0.4, "b": 0.5}, ["rt", "crt", "siga-s", "siga-r"]
ANALYSES = {"none": [], "a": ["a"], "both": ["a", "b"], "x": ["x"], "all": ["a:b", "x"]}
QUICK = {"trials": 20_000, "paths": 999, "calibration": 10_000, "seed": 1}


def design(treated, control, factors=FACTORS, rule=None):
    return sg.Design(factors, rule or sg.Minimization(), arms={"c": control, "t": treated})


def kinds(result):
    return {record["kind"] for record in json.loads(result.warning_records)}


def trial_of(n, arms, rule, seed=1):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.binomial(1, p, n) for name, p in FACTORS.items()})
    table["arm"], table["x"] = sg.allocate(table, list(FACTORS), rule, arms=arms, seed=seed), rng.normal(size=n)
    table["y"] = 2 * table.a + table.b + table.x + rng.exponential(size=n) * (2 - table.arm)
    table.loc[rng.random(n) < 0.1 + 0.2 * table.arm, "y"] = np.nan
    return table


def analyze(table, arms, **options):
    named = {"outcome": "y", "treatment": "arm", "control": 0, "factors": list(FACTORS), "seed": 5}
    return sg.analyze(table, arms=dict(enumerate(arms.values())), **named | options)


def residual(values, table, terms):
    columns = [np.ones(len(table))]
    for term in terms:
        columns += [table.a, table.b, table.a * table.b] if term == "a:b" else [table[term]]
    seen, matrix, out = table.y.notna().to_numpy(), np.column_stack(columns), np.zeros(len(table))
    out[seen] = values[seen] - matrix[seen] @ np.linalg.lstsq(matrix[seen], values[seen], rcond=None)[0]
    return out


def plain_tails(table, paths, terms, balanced, rho, b):
    """For each path, whether it is in the upper tail, in the lower, and as large in absolute value."""
    r = residual((table.y - b * table.arm).to_numpy(), table, terms)
    e, c = residual(r, table, balanced), np.vstack([table.arm, paths]) - rho
    own, *t = c @ r / np.sqrt(c**2 @ e**2)
    return np.array([t >= own - 1e-9, t <= own + 1e-9, np.abs(t) >= abs(own) - 1e-9])


@pytest.mark.parametrize(
    ("rule", "balanced"),
    [
        (sg.Minimization(), ["a", "b"]),
        (sg.Minimization(weights={"a": 0}), ["b"]),
        (sg.PermutedBlocks(6), ["a", "b"]),
        (sg.SimpleRandomization(), []),
    ],
)
def test_p_values_and_intervals_are_those_of_the_formula_on_the_same_paths(rule, balanced):
    arms = {"c": 1, "t": 2}
    table = trial_of(90, arms, rule)
    paths, given = paths_of_analysis(table, rule, arms, 999, 5), {"rule": rule, "analysis": ANALYSES, "paths": 999}
    doubled, absolute = (analyze(table, arms, two_sided=each, **given) for each in (None, "absolute"))
    at_margin = analyze(table, arms, hypothesis=sg.NonInferiority(1.5), **given)

    def p_values(terms, b):
        return (1 + plain_tails(table, paths, terms, balanced, 2 / 3, b).sum(axis=1)) / 1000

    for name, terms in ANALYSES.items():
        upper, lower, both = p_values(terms, 0)
        cell = sg.select(doubled, analysis=name)
        assert cell.p_value.item() == pytest.approx(min(2 * upper, 2 * lower, 1))
        assert sg.select(absolute.p_value, analysis=name).item() == pytest.approx(both)
        assert sg.select(at_margin.p_value, analysis=name).item() == pytest.approx(p_values(terms, -1.5)[0])
        for tail, (limit, outward) in enumerate([(cell.ci_lower.item(), -1e-5), (cell.ci_upper.item(), 1e-5)]):
            assert p_values(terms, limit + outward)[tail] <= 0.025 < p_values(terms, limit - outward)[tail]


def test_the_p_value_is_that_of_every_allocation_of_a_tiny_trial():
    arms, rule = {"c": 1, "t": 3}, sg.SimpleRandomization()
    table = trial_of(12, arms, rule, seed=3)
    paths = np.array(list(itertools.product([0, 1], repeat=12)))
    chances = np.where(paths, 0.75, 0.25).prod(axis=1)
    exact = 2 * (plain_tails(table, paths, [], [], 0.75, 0)[:2] @ chances).min()
    found = analyze(table, arms, rule=rule, analysis="unadjusted", paths=199_999)
    assert found.p_value_mcse.item() == pytest.approx(2 * np.sqrt(exact / 2 * (1 - exact / 2) / 199_999), rel=0.05)
    assert abs(found.p_value.item() - exact) < 4 * found.p_value_mcse.item()


def test_the_deviate_rises_and_has_the_classical_term():
    t = np.linspace(-40, 40, 801)
    for skewness in (-3, -0.2, 0, 0.2, 3):
        assert (np.diff(normal_deviate(t, np.array(skewness))) > 0).all()
    near = np.linspace(-3, 3, 13)
    np.testing.assert_allclose((normal_deviate(near, np.array(1e-6)) - near) / 1e-6, (2 * near**2 + 1) / 6, rtol=1e-4)


def test_equal_arms_and_the_scaled_rule_keep_every_count():
    scaled = design(2, 1, rule=sg.Minimization(ratio="scaled", coin="han"))
    mixed = sg.Design(FACTORS, arms={"c": 2, "even": 2, "half": 1})
    given = {"n": 100, "effect": 0.5, "trials": 500, "paths": 199, "calibration": 2_000, "seed": 1}
    for planned, methods in [(design(1, 1), METHODS), (scaled, "rt"), (mixed, METHODS)]:
        new, old = (
            sg.power(planned, sg.Continuous(), sg.Superiority(), method=methods, studentize=each, **given).rejections
            for each in (True, False)
        )
        assert new.isel(comparison=0, missing_dims="ignore").equals(old.isel(comparison=0, missing_dims="ignore"))
    assert not new.equals(old)


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize(
    ("planned", "outcome", "n"),
    [
        (design(1, 2), sg.Continuous(prognosis={"a": 1}, effect_sd=3**0.5), 720),
        (design(2, 1), sg.Binary(0.1, prognosis={"a": 0.8}), 150),
        (design(2, 1, rule=sg.Minimization(0.95)), sg.Binary(0.3), 90),
        (design(3, 1), sg.TimeToEvent(60, accrual=12, follow_up=6), 240),
    ],
    ids=["twice the sd", "few events", "strong coin", "times"],
)
def test_each_tail_keeps_its_level(planned, outcome, n, alternative):
    hypothesis = sg.Superiority(alpha=0.025, alternative=alternative)
    found = sg.power(planned, outcome, hypothesis, n=n, effect=outcome._estimand.no_effect, method=METHODS, **QUICK)
    assert (abs(found.power - 0.025) < 4 * found.mcse).all()


def test_siga_follows_rt_with_few_events():
    outcome, hypothesis = sg.Binary(0.15, prognosis={"a": 0.8}), sg.Superiority(alpha=0.025, alternative="less")
    found = sg.power(design(3, 1), outcome, hypothesis, n=480, effect=-0.09, method=METHODS, **QUICK)
    assert (abs(found.difference_from_rt) < 0.01).all()


def test_with_no_factor_rt_is_fishers_test_and_siga_sums_its_lattice():
    table = pd.DataFrame({"arm": [1, 1, 0] * 40, "y": np.arange(120) % 7 == 0})
    table.loc[[2, 5, 8, 11, 17, 20], "y"] = True
    given = {"factors": [], "rule": sg.PermutedBlocks(120), "analysis": "unadjusted", "calibration": 5_000}
    less = sg.Superiority(alpha=0.025, alternative="less")
    found = analyze(table, {"c": 1, "t": 2}, hypothesis=less, method=["rt", "siga-r"], **given)
    exact = stats.fisher_exact(pd.crosstab(table.arm, table.y), alternative="less").pvalue
    (rt, siga), error = found.p_value.values.ravel(), found.p_value_mcse.values.flat[0]
    assert abs(rt - exact) < 4 * error
    assert siga == pytest.approx(exact, rel=0.1)  # without the lattice it is about 0.6 of that


def test_a_plain_test_that_fails_is_told_how_to_studentize():
    planned = sg.Design(FACTORS, arms={"c": 4, "x": 1, "y": 1})
    given = {"n": 240, "effect": 0, "method": "rt", "trials": 1_000, "paths": 199, "seed": 1, "studentize": False}
    found = sg.power(planned, sg.Continuous(effect_sd=2), sg.Superiority(), **given)
    assert {"familywise type I error", "type I error", "unequal variances"} <= kinds(found)
    assert all("studentize=True" in line for line in found.warnings.splitlines())


@pytest.mark.parametrize(("n", "sd", "warned"), [(120, 2, True), (120, 4, True), (120, 1, False), (720, 2, False)])
def test_what_unequal_variances_leave_is_warned_of_when_only_power_is_asked(n, sd, warned):
    trial = design(1, 3), sg.Continuous(effect_sd=(sd**2 - 1) ** 0.5), sg.Superiority(alpha=0.025, alternative="less")
    found = sg.power(*trial, n=n, effect=-1, method="rt", analysis="adjusted", trials=1_000, paths=199, seed=1)
    assert ("unequal variances" in kinds(found)) == warned
    if warned:
        (record,) = (each for each in json.loads(found.warning_records) if each["kind"] == "unequal variances")
        null = sg.power(*trial, n=n, effect=0, method="rt", analysis="adjusted", **QUICK)
        assert abs(record["facts"]["size"] - null.power.item()) < 4 * null.mcse.item()


@pytest.mark.parametrize("fault", ["dropout", "censoring"])
def test_a_plain_analysis_is_warned_of_unequal_follow_up(fault):
    arms, rng = {"c": 1, "t": 3}, np.random.default_rng(2)
    table, given = trial_of(600, arms, sg.Minimization()), {"paths": 199}
    if fault == "dropout":
        table["y"] = np.where(rng.random(600) < np.where(table.arm, 0.3, 0.05), np.nan, rng.random(600) < 0.4)
    else:
        event, lost = rng.exponential(size=600), rng.exponential(np.where(table.arm, 1 / 0.8, 1 / 0.1))
        table["y"], table["died"], given["event"] = np.minimum(event, lost), event < lost, "died"
    assert "unequal variances" in kinds(analyze(table, arms, studentize=False, **given))
    assert "unequal variances" not in kinds(analyze(table, arms, **given))


def test_a_look_that_doubling_puts_out_of_reach_is_warned_of():
    given = {"n": 300, "effect": 0.3, "method": "rt", "trials": 60, "looks": sg.Looks([1 / 3, 2 / 3, 1]), "seed": 1}
    trial = design(2, 1), sg.Continuous(), sg.Superiority()
    assert "too few paths" in kinds(sg.power(*trial, **given))
    assert "too few paths" not in kinds(sg.power(*trial, two_sided="absolute", **given))


def test_the_longer_tail_of_a_risk_difference_keeps_its_level_at_a_margin():
    hypothesis = sg.NonInferiority(0.05, alpha=0.025, higher_is_better=False)
    given = QUICK | {"trials": 60_000, "analysis": "adjusted", "method": ["rt", "siga-s"]}
    found = sg.power(design(3, 1), sg.Binary(0.03, prognosis={"a": 0.8}), hypothesis, n=400, effect=0.05, **given)
    assert (found.power < 0.025 + 4 * found.mcse).all()


@pytest.fixture(scope="module")
def evidence():
    return runpy.run_path(str(Path(__file__).parents[2] / "data" / "tails.py"))


@pytest.mark.stored_data
def test_the_stored_table_has_no_unwarned_tail_above_three_percent(evidence):
    rows = pd.read_csv(evidence["CSV"])
    assert len(rows) == len(evidence["CASES"]) * 4 * 2 * 2 * len(METHODS)
    assert rows[~rows.warned].rate.max() < 0.03


@pytest.mark.parametrize("case", ["binary, unequal dropout", "times, unequal censoring"])
def test_unequal_follow_up_leaves_the_level_alone(evidence, case):
    rows = evidence["rates"](case, "3:1", "less", trials=6_000)
    assert (abs(rows.rate - 0.025) < 4 * rows.mcse).all()
