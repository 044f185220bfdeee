"""A warning says when another seed could change the decision of a finished trial."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sigacy as sg
from sigacy._analysis.decision import monte_carlo_limits

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

HIGHER = sg.Superiority(alpha=0.025, alternative="greater")
THREE = ["control", "low", "high"]


def table_with(*z, arms=None):
    """Each treatment differs from control by so many standard errors."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"stage": rng.integers(2, size=600)})
    table["arm"] = sg.allocate(table, ["stage"], arms=arms, seed=1)
    noise = pd.Series(rng.normal(size=600)).groupby(table["arm"]).transform(stats.zscore)
    table["y"] = noise + np.array([0, *z])[table["arm"]] * np.sqrt(2 * (len(z) + 1) / 600)
    return table.assign(arm=np.array(arms or THREE)[table["arm"]])


def analyze(table, **options):
    call = {"outcome": "y", "treatment": "arm", "control": "control", "factors": ["stage"], "analysis": "unadjusted"}
    return sg.analyze(table, **call | {"hypothesis": HIGHER, "seed": 1, "threads": 1} | options)


def doubts(result):
    return [each for each in json.loads(result.warning_records) if each["kind"].startswith("Monte Carlo error")]


@pytest.mark.parametrize("extreme", [0, 1, 3, 40, 2_500, 60_000])
def test_the_limits_are_clopper_and_pearsons(extreme):
    p = np.array([(1 + extreme) / 100_000])
    error, exact = np.sqrt(p * (1 - p) / 99_999), stats.binomtest(extreme, 99_999).proportion_ci(0.99)
    np.testing.assert_allclose(np.ravel(monte_carlo_limits(p, error)), exact, atol=0.02 * error[0])


def test_a_p_value_that_has_underflowed_has_limits_within_its_error():
    lower, upper = monte_carlo_limits(np.array([2.3e-308, 2.3e-308]), np.array([0, 1e-100]))
    assert lower.tolist() == [2.3e-308, 0] and upper[0] == 2.3e-308 and 1e-100 < upper[1] < 1e-99


def test_a_p_value_near_a_tiny_level_is_warned_of_and_the_paths_named_are_many_more():
    looks = sg.Looks([0.5, 1], levels=[3e-5, 0.025])
    (doubt,) = doubts(analyze(table_with(4.2), looks=looks, look=1))
    assert "nominal level of 0.0000300" in doubt["for_user"]
    assert int(doubt["for_user"].partition("paths=")[2].split()[0]) > 99_999
    assert "paths" not in doubt["for_protocol"] and doubt["cells"]["method"] == ["rt"]
    assert not doubts(analyze(table_with(3.3), looks=looks, look=1))


def test_the_warning_comes_where_seeds_disagree_and_the_paths_named_end_it():
    near, far = table_with(2.03), table_with(2.8)
    results = [analyze(near, paths=999, seed=seed) for seed in range(20)]
    shown = [result.p_value.item() <= 0.025 for result in results]
    assert 0 < sum(shown) < 20
    # Both decisions were made, and a wrong one goes unwarned in at most one run of 200.
    truth = analyze(near, paths=499_999)
    assert not doubts(truth)
    assert all(doubts(each) for each, says in zip(results, shown, strict=True) if says != (truth.p_value <= 0.025))
    assert not any(doubts(analyze(far, paths=999, seed=seed)) for seed in range(5))
    result = next(each for each in results if doubts(each) and doubts(each)[0]["facts"]["needed"])
    p, needed = result.p_value.item(), doubts(result)[0]["facts"]["needed"]
    low, high = stats.binomtest(round(p * needed), needed).proportion_ci(0.99)
    assert not low < 0.025 < high


def test_a_p_value_near_the_bound_for_futility_is_warned_of():
    (doubt,) = doubts(analyze(table_with(0), looks=sg.Looks([0.5, 1], futility=0.5), look=1, paths=999))
    assert "futility bound of 0.5" in doubt["for_user"]


def test_several_arms_are_judged_by_their_adjusted_p_values():
    table = table_with(2.24, 1.96, arms=THREE)  # p-values of about 0.0125 and 0.025
    for multiplicity, comparison in [("bonferroni", "low"), ("none", "high")]:
        (doubt,) = doubts(analyze(table, arms=THREE, multiplicity=multiplicity, paths=2_999))
        assert doubt["cells"]["comparison"] == [comparison]


def test_a_calibrations_error_counts_and_a_method_without_simulation_has_none():
    table = table_with(1.96)
    table["y"] += 3 * table.stage  # which makes the variance depend on the calibration
    options = {"method": ["siga-r", "regression"], "calibration": 400}
    alphas = analyze(table, **options).p_value.values.ravel()
    at_siga, at_regression = (
        doubts(analyze(table, hypothesis=sg.Superiority(alpha=alpha, alternative="greater"), **options))
        for alpha in alphas
    )
    assert [each["cells"]["method"] for each in at_siga] == [["siga-r"]] and "calibration=" in at_siga[0]["for_user"]
    assert not at_regression
