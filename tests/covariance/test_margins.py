"""SIGA on the margins through the public functions, where it is weakest, against the randomization test."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sigacy as sg
from sigacy._planning.assumptions import Assumptions
from tests.cases import Z, assert_rate

TRIALS = 12_800
FAST = {"trials": TRIALS, "share": 64, "calibration": 6_000, "seed": 1}
BINARY = {"x1": 0.5, "x2": 0.4, "x3": 0.3}
CENTRES = sg.Design(BINARY | {"centre": sg.Sites(40, size_ratio=10)})


def assert_near_rt(result, method, bound=0.005):
    """Within the bound that the book states, give or take the Monte Carlo error of the paired difference."""
    own = sg.select(result, method=method)
    assert (abs(own.difference_from_rt) < bound + Z * own.difference_from_rt_mcse).all(), own.difference_from_rt.values


def test_time_to_event_keeps_its_size_in_176_strata_of_one_participant():
    design = sg.Design(BINARY | {"x4": 0.5, "centre": sg.Sites(11)})
    outcome = sg.TimeToEvent(12, accrual=18, follow_up=9, prognosis={"x1": 0.7, "centre": sg.Spread(0.3)})
    methods = ["siga-s", "siga-r", "crt", "rt"]
    result = sg.power(design, outcome, sg.Superiority(), n=180, effect=[1, 0.55], method=methods, **FAST)
    assert result.attrs["covariance"] == "margins"
    assert_rate(result.power.sel(effect=1), 0.05, TRIALS)
    assert_near_rt(result, "siga-r")
    assert_near_rt(result.sel(effect=1), "crt", 0.002)


@pytest.mark.filterwarnings("ignore:trials that share their participants are alike")
@pytest.mark.parametrize("varies_with", [{}, {"x1": 2}, {"centre": sg.Spread(1)}], ids=["nothing", "x1", "centre"])
def test_effects_from_the_data_serve_as_well_as_the_models(varies_with):
    outcome = sg.Continuous(prognosis={"x1": 1, "centre": sg.Spread(0.4)}, heterogeneity=varies_with or None)
    call = {"n": 320, "effect": [-0.2, 0.2], "deviations": "data", **FAST, "share": 16}
    result = sg.power(CENTRES, outcome, sg.NonInferiority(0.2), method=["siga-r", "crt", "rt"], **call)
    assert_near_rt(result, "siga-r")
    size = sg.select(result, effect=-0.2, method="crt")
    assert (abs(size.power - 0.025) < Z * size.mcse).all()


def test_crt_on_the_margins_closes_a_gap_that_a_factor_opens():
    design = sg.Design({"x1": 0.5, "centre": sg.Sites(8)}, sg.Minimization(0.95, measure="variance"))
    outcome, trials = sg.Continuous(0.1, prognosis={"x1": -1}, heterogeneity={"x1": 2}), 20_000
    call = {"n": 150, "effect": -0.2, "analysis": "adjusted", "paths": 999, "trials": trials, "seed": 1}
    result = sg.power(design, outcome, sg.NonInferiority(0.2), method=["rt", "crt"], calibration=20_000, **call)
    plain, corrected = result.power.values.ravel()
    assert result.attrs["covariance"] == "margins"
    assert plain < 0.025 - Z * np.sqrt(0.025 / trials)
    assert_rate(corrected, 0.025, trials)


def test_small_centres_with_large_effects_do_not_inflate_the_variance():
    design = sg.Design(BINARY | {"centre": sg.Sites(60)}, sg.Minimization(measure="variance"))
    outcome = sg.Continuous(prognosis={"centre": sg.Spread(2)})
    call = {"n": 300, "effect": [0, 0.5], "analysis": "unadjusted", "method": ["siga-r", "rt"]}
    assert_near_rt(sg.power(design, outcome, sg.Superiority(), **call, **FAST), "siga-r")


def test_an_unadjusted_count_takes_the_lattice_tail():
    call = {"n": 300, "effect": 2.3, "analysis": "unadjusted", "method": ["siga-r", "rt"], **FAST}
    assert_near_rt(sg.power(CENTRES, sg.Count(0.1), sg.Superiority(), **call), "siga-r", 0.002)
    smooth = sg.power(CENTRES, sg.Count(0.1), sg.Superiority(), lattice=False, **call)
    assert sg.select(smooth.difference_from_rt, method="siga-r") > 0.01


def nested_trial(n, seed):
    """48 hospitals of unequal size in 6 countries."""
    rng = np.random.default_rng(seed)
    hospital = (48 * rng.random(n) ** 1.5).astype(int)
    return pd.DataFrame({"old": rng.integers(2, size=n), "country": hospital // 8, "hospital": hospital})


def test_hospitals_within_strongly_prognostic_countries():
    design = sg.Design.from_data(nested_trial(5_000, 1), ["old", "country", "hospital"])
    outcome = sg.Continuous(prognosis={"country": sg.Spread(2), "hospital": sg.Spread(0.4)})
    call = {
        "n": 300,
        "effect": [0, 0.36],
        "analysis": {"none": [], "country": ["country"], "all": list(design.factors)},
    }
    result = sg.power(design, outcome, sg.Superiority(), method=["siga-r", "rt"], **call, **FAST)
    assert result.attrs["covariance"] == "margins"
    assert_near_rt(result, "siga-r")


def test_a_finished_trial_with_nested_hospitals_gets_nearly_the_p_values_and_intervals_of_rt():
    trial, rng = nested_trial(600, 2), np.random.default_rng(3)
    factors = list(trial)
    trial["arm"] = sg.allocate(trial, factors, seed=1)
    trial["y"] = trial.country + 0.15 * trial.arm + rng.normal(size=len(trial))
    call = {"outcome": "y", "treatment": "arm", "control": 0, "factors": factors, "calibration": 6_000, "seed": 1}
    result = sg.analyze(trial, method=["siga-r", "rt"], **call)
    siga, rt = (sg.select(result, method=method) for method in ["siga-r", "rt"])
    assert result.attrs["covariance"] == "margins"
    # One trial's own variance of T* differs from the calibrated one by a few percent.
    assert (abs((siga.ci_upper - siga.ci_lower) / (rt.ci_upper - rt.ci_lower) - 1) < 0.05).all()
    assert (abs(np.log(siga.p_value / rt.p_value)) < 0.3).all()


@pytest.mark.parametrize(("p", "is_warned"), [(0.95, True), (0.8, False)])
def test_a_finished_trial_under_a_strong_coin_is_warned_of_siga(p, is_warned, recwarn):
    rng, rule = np.random.default_rng(4), sg.Minimization(p)
    trial = pd.DataFrame({"a": rng.integers(2, size=100), "b": rng.integers(2, size=100), "y": rng.normal(size=100)})
    trial["arm"] = sg.allocate(trial, ["a", "b"], rule=rule, seed=1)
    call = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a", "b"], "rule": rule, "seed": 1}
    result = sg.analyze(trial, method="siga-r", calibration=10_000, **call)
    assert ("leaves little to chance" in result.attrs["warnings"]) == is_warned == bool(recwarn)


@pytest.mark.parametrize(
    ("rule", "drift", "is_warned"),
    [(sg.Minimization(), 2, True), (sg.Minimization(), 0, False), (sg.SimpleRandomization(), 2, False)],
)
def test_a_drift_in_the_outcomes_is_warned_of_where_it_parts_siga_from_rt(rule, drift, is_warned, recwarn):
    rng, n = np.random.default_rng(5), 400
    trial = pd.DataFrame({"a": rng.integers(2, size=n), "y": rng.normal(size=n) + np.linspace(0, drift, n)})
    trial["arm"] = sg.allocate(trial, ["a"], rule=rule, seed=1)
    call = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a"], "rule": rule, "seed": 1}
    result = sg.analyze(trial, analysis="adjusted", method=["siga-r", "rt"], calibration=10_000, **call)
    siga, rt = (result.ci_upper - result.ci_lower).values.ravel()
    assert (siga > 1.06 * rt) == ("similar outcomes" in result.attrs["warnings"]) == is_warned == bool(recwarn)


@pytest.mark.parametrize(
    "design",
    [CENTRES, sg.Design({"x1": 0.5, "centre": sg.Sites(700)})],
    ids=["both covariances", "more levels than are paired"],
)
@pytest.mark.filterwarnings("ignore:.*a calibration of 1,000 replicates")
def test_a_saved_calibration_gives_the_counts_of_the_calls_own(design, tmp_path):
    sg.save(sg.calibrate(design, [200, 300], replicates=1_000, seed=1), tmp_path / "calibration.nc")
    plan = design, sg.Continuous(prognosis={"centre": sg.Spread(1)}), sg.Superiority()
    call = {"n": [200, 300], "effect": 0.4, "trials": 500, "seed": 1}
    own, saved = (sg.power(*plan, calibration=each, **call) for each in (1_000, sg.load(tmp_path / "calibration.nc")))
    assert saved.attrs["covariance"] == "margins"
    xr.testing.assert_equal(saved.rejections, own.rejections)
    xr.testing.assert_allclose(saved.variance_ratio, own.variance_ratio)


def test_memory_does_not_grow_with_the_trials():
    def peak(trials):
        call = {"n": 200, "effect": 0.4, "method": ["siga-r", "rt"], "paths": 199, "threads": 1}
        tracemalloc.start()
        try:
            sg.power(CENTRES, sg.Continuous(), sg.Superiority(), **call, **FAST | {"trials": trials})
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(24_000) < 1.2 * peak(3_000) < 500 * 2**20


def test_a_counts_kurtosis_is_that_of_its_strata_and_arms_together():
    design = sg.Design({"x1": 0.25})
    outcome, values = sg.Count(1.75, dispersion=2, prognosis={"x1": np.log(4)}), np.arange(5_000)
    model = Assumptions.checked(design, outcome, sg.Superiority(), [3], "unadjusted", 100).model
    means, shares = np.array([1, 3, 4, 12]), np.array([3, 3, 1, 1]) / 8
    chances = stats.nbinom.pmf(values[:, None], 1 / 2, 1 / (1 + 2 * means)) @ shares
    deviations = values - values @ chances
    assert model.excess_kurtosis() == pytest.approx([deviations**4 @ chances / (deviations**2 @ chances) ** 2 - 3])


def test_sparse_centres_are_warned_of_sooner_with_three_arms():
    """With 300 participants in a comparison and 150 centres, SIGA-R misses by 1.5 points if there is a third arm."""
    factors, call = BINARY | {"centre": sg.Sites(150)}, {"analysis": "adjusted", "calibration": 6_000, "seed": 1}
    call |= {"effect": 0.33, "method": "siga-r", "trials": 6_000}
    sg.power(sg.Design(factors), sg.Continuous(), sg.Superiority(), n=300, **call)
    with pytest.warns(sg.SigacyWarning, match="so few participants at each level"):
        sg.power(sg.Design(factors, arms=["control", "low", "high"]), sg.Continuous(), sg.Superiority(), n=450, **call)


def test_a_liberal_test_at_an_unequal_ratio_is_sent_to_the_studentized_one():
    design, outcome = sg.Design(BINARY, arms={"control": 2, "drug": 1}), sg.Continuous(effect_sd=2)
    call = {"n": 150, "effect": 0, "method": ["conventional", "regression"], "trials": 2_000, "seed": 1}
    with pytest.warns(sg.SigacyWarning) as caught:
        result = sg.power(design, outcome, sg.Superiority(), **call)
    assert "clearly above the nominal 5%" in " ".join(str(sg.summary(result).protocol).split())
    assert sum("clearly above alpha" in str(each.message) for each in caught) == 4  # two methods, two analyses
    assert all("use method 'rt', which is studentized" in str(each.message) for each in caught)
