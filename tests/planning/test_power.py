"""Simulated power against what must hold: exact sizes, closed forms and the method's stated properties."""

import numpy as np
import pytest
from scipy import stats

import sigacy as sg
from sigacy._inference.paths import ERROR, most_extreme, stopping_rule
from tests.cases import RULES, TOO_SMALL_FOR_SIGA, TWO_FACTORS, Z, assert_rate

ALL = ["siga-s", "siga-r", "rt", "crt", "conventional"]
PROGNOSIS = {"a": 1.0, "b": np.linspace(-1, 1, 6)}
OUTCOMES = {
    "continuous": (sg.Continuous(prognosis=PROGNOSIS, dropout=0.2, baseline_correlation=0.5), 0),
    "binary": (sg.Binary(0.3, prognosis=PROGNOSIS, dropout=0.2), 0),
    "time to event": (sg.TimeToEvent(10, accrual=10, follow_up=5, prognosis=PROGNOSIS, dropout=0.2), 1),
}
CENTRES = {f"x{k}": 0.4 for k in range(5)} | {"centre": np.arange(1, 101) / 5050}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("rule", RULES)
def test_rt_keeps_its_size_under_a_sharp_null(rule, outcome):
    design, (model, null) = sg.Design({"a": 0.4, "b": [1 / 6] * 6}, RULES[rule]), OUTCOMES[outcome]
    analysis = {"unadjusted": [], "adjusted": ["a", "b", "baseline"] if outcome == "continuous" else ["a", "b"]}
    call = {"n": 61, "effect": null, "analysis": analysis, "method": "rt", "trials": 10_000, "paths": 99, "seed": 1}
    unadjusted, adjusted = sg.power(design, model, sg.Superiority(), **call).power.values.ravel()
    assert_rate(adjusted, 0.05, 10_000)
    # The size is exactly alpha but for ties, which only the unadjusted binary score has often. They can move the
    # critical value by one event at most, and T has a standard deviation of about 1.4 events or more.
    lowest = 2 * stats.norm.sf(1.96 + 1 / 1.4) if outcome == "binary" else 0.05
    assert_rate(unadjusted, np.clip(unadjusted, lowest, 0.05), 10_000)


def test_rt_keeps_its_size_with_a_hundred_centres_and_a_shifted_null():
    outcome = sg.Continuous(prognosis={"centre": np.sin(np.arange(100)), "x0": 1}, dropout=0.1)
    hypothesis = sg.NonInferiority(0.3, alpha=0.05)
    result = sg.power(
        sg.Design(CENTRES), outcome, hypothesis, n=400, effect=-0.3, method="rt", trials=8_000, paths=199, seed=1
    )
    assert_rate(result.power, 0.05, 8_000)


@pytest.mark.parametrize("hypothesis", [sg.Superiority(), sg.Equivalence([0.4, 0.6])], ids=repr)
def test_early_stopping_leaves_every_decision_as_it_was(hypothesis):
    call = {"n": 100, "effect": [0, 0.2, 0.4], "method": ["rt", "crt", "siga-s"], "trials": 1_500, "seed": 1}
    stopped, full = (
        sg.power(sg.Design(TWO_FACTORS), sg.Continuous(), hypothesis, stop_early=s, **call) for s in (True, False)
    )
    assert stopped.rejections.equals(full.rejections)
    assert stopped.difference_from_rt_mcse.equals(full.difference_from_rt_mcse)
    assert ((stopped.power > 0.3) & (stopped.power < 0.7)).any()


@pytest.mark.parametrize(("alpha", "paths"), [(0.05, 4_999), (0.025, 999), (0.29, 99_999), (0.001, 600), (0.05, 19)])
def test_the_stopping_rule_spends_no_more_than_its_error(alpha, paths):
    most, rule = most_extreme(alpha, paths), stopping_rule(alpha, paths)
    assert (1 + most) / (paths + 1) <= alpha < (2 + most) / (paths + 1)
    seen = np.minimum(512 * np.arange(1, len(rule) + 1), paths)
    assert stats.hypergeom.cdf(rule[:, 0], paths, most + 1, seen).sum() <= ERROR
    if most >= 0:
        assert stats.hypergeom.sf(rule[:, 1] - 1, paths, most, seen).sum() <= ERROR
    if paths == 4_999:  # and no less than it may
        assert (stats.hypergeom.cdf(rule[:-1, 0] + 1, paths, most + 1, seen[:-1]) > ERROR / 9).all()


def test_least_squares_power_is_the_noncentral_t():
    n, effect, sd = 30, 1.2, 1.5
    design = sg.Design({"a": 0.5}, sg.SimpleRandomization())
    result = sg.power(
        design,
        sg.Continuous(sd),
        sg.Superiority(),
        n=n,
        effect=[0, effect],
        method="conventional",
        analysis="unadjusted",
        seed=1,
    )
    k, critical = np.arange(1, n), stats.t.isf(0.025, n - 2)
    shift = effect / sd * np.sqrt(k * (n - k) / n)
    exact = stats.binom.pmf(k, n, 0.5) @ stats.ncf.sf(critical**2, 1, n - 2, shift**2)
    assert_rate(result.power.values.ravel(), np.array([0.05, exact]), 100_000)


def test_a_baseline_covariate_removes_its_share_of_the_variance():
    design, outcome = sg.Design({"a": [1.0]}, sg.PermutedBlocks(2)), sg.Continuous(2, baseline_correlation=0.8)
    analysis, n = {"plain": [], "ancova": ["baseline"]}, 400
    result = sg.power(
        design,
        outcome,
        sg.Superiority(),
        n=n,
        effect=0.3,
        method="conventional",
        analysis=analysis,
        trials=40_000,
        seed=1,
    )
    # Chance imbalance in the covariate inflates ANCOVA's variance by (n - 3) / (n - 4) on average.
    variances, freedom = 4 / n * np.array([4, 4 * 0.36 * (n - 3) / (n - 4)]), np.array([n - 2, n - 3])
    assert_rate(
        result.power.values.ravel(), stats.ncf.sf(stats.f.isf(0.05, 1, freedom), 1, freedom, 0.09 / variances), 40_000
    )


def test_logrank_power_is_schoenfelds():
    design, outcome = (
        sg.Design({"a": 0.5}, sg.SimpleRandomization()),
        sg.TimeToEvent(12, accrual=18, follow_up=6, dropout=0.2),
    )
    result = sg.power(
        design,
        outcome,
        sg.Superiority(),
        n=1500,
        effect=0.84,
        method="conventional",
        analysis="unadjusted",
        trials=10_000,
        seed=1,
    )
    drift = abs(np.log(0.84)) * np.sqrt(result.expected_events.item() / 4)
    assert_rate(result.power.item(), stats.norm.cdf(drift - stats.norm.isf(0.025)), 10_000)


def test_effects_and_control_values_are_marginal():
    design = sg.Design({"x": 0.3, "region": {"EU": 0.5, "US": 0.3, "Asia": 0.2}})
    strata, pi = design.strata, design.strata.probability.to_numpy()
    terms = {"x": 0.5, "region": {"US": -0.4}, "x:region": {"Asia": 0.3}}
    values = (0.5 * strata.x - 0.4 * (strata.region == "US") + 0.3 * strata.x * (strata.region == "Asia")).to_numpy()

    def model(outcome):
        return outcome._model(design._strata, [0.1])

    control, treated = model(sg.Continuous(prognosis=terms, heterogeneity=2 * values)).means[0].T
    np.testing.assert_allclose([control, treated - control], [values - pi @ values, 0.1 + 2 * (values - pi @ values)])
    for scale, link in {"log-odds": lambda risk: np.log(risk / (1 - risk)), "risk": lambda risk: risk}.items():
        control, treated = model(sg.Binary(0.4, prognosis=terms, heterogeneity=values / 4, scale=scale)).risks[0].T
        np.testing.assert_allclose([pi @ control, pi @ treated], [0.4, 0.5])
        assert np.ptp(np.log(control / (1 - control)) - values) < 1e-12
        assert np.ptp(link(treated) - link(control) - values / 4) < 1e-12
    hazards = sg.TimeToEvent(7, accrual=1, follow_up=1, prognosis=terms)._model(design._strata, [0.5]).hazards[0]
    assert pi @ np.exp(-7 * hazards[:, 0]) == pytest.approx(0.5)
    assert np.ptp(np.log(hazards) - values[:, None] - np.log([1, 0.5])) < 1e-12


def test_the_lattice_tail_gives_the_published_size_and_the_normal_tail_does_not():
    outcome = sg.Binary(0.6, prognosis={"x1": 0.35, "x2": -0.25, "x1:x2": 0.2})
    call = {"n": 200, "effect": 0, "method": "siga-r", "analysis": "unadjusted", "seed": 1}
    lattice, normal = (
        sg.power(sg.Design(TWO_FACTORS), outcome, sg.Superiority(), lattice=each, **call) for each in (True, False)
    )
    published = 0.0408  # data/published_rates.csv
    assert_rate(lattice.power, published, 100_000, 100_000)
    assert normal.power - published > Z * np.sqrt(2) * normal.mcse


def test_rates_and_their_errors_follow_from_the_counts():
    result = sg.power(
        sg.Design(TWO_FACTORS),
        sg.Continuous(),
        sg.Superiority(),
        n=60,
        effect=0.5,
        method=ALL,
        trials=700,
        paths=99,
        seed=1,
    )
    for cell in np.ndindex(result.power.shape):
        interval = stats.binomtest(result.rejections.values[cell], 700).proportion_ci(method="wilson")
        assert (result.power_lower.values[cell], result.power_upper.values[cell]) == pytest.approx(tuple(interval))
    np.testing.assert_allclose(result.mcse**2, result.power * (1 - result.power) / 700)
    np.testing.assert_allclose(
        result.difference_from_rt, result.power - sg.select(result.power, method="rt"), atol=1e-15
    )
    assert all(variable.attrs["long_name"] for variable in result.variables.values())


def test_the_paired_error_is_the_spread_of_the_difference_between_runs():
    design, runs = sg.Design(TWO_FACTORS), 150
    call = {
        "n": 40,
        "effect": 0.6,
        "method": ["conventional", "rt"],
        "analysis": "adjusted",
        "trials": 400,
        "paths": 39,
    }
    results = [
        sg.power(design, sg.Continuous(), sg.Superiority(), seed=seed, **call).isel(method=0) for seed in range(runs)
    ]
    spread = np.var([result.difference_from_rt.item() for result in results], ddof=1)
    stated = np.mean([result.difference_from_rt_mcse.item() ** 2 for result in results])
    assert abs(spread / stated - 1) < Z * np.sqrt(2 / runs)


@pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")
@pytest.mark.parametrize("rule", ["range", "deterministic", "fair coin", "blocks of 4"])
@pytest.mark.parametrize(
    ("outcome", "effect"),
    [
        (sg.Binary(1e-9), 0),
        (sg.Binary(0.5, dropout=0.9), [-0.5, 0.5]),
        (sg.Continuous(dropout=0.5), 1),
        (sg.TimeToEvent(1e6, accrual=0, follow_up=1), 1),
    ],
    ids=["no events", "certain events", "few outcomes", "no deaths"],
)
def test_degenerate_trials_give_no_nan(rule, outcome, effect):
    design = sg.Design({"one": [1.0], "rare": [0.999, 0.001, 0]}, RULES[rule])
    result = sg.power(
        design,
        outcome,
        sg.Superiority(),
        n=[2, 3, 11],
        effect=effect,
        method=ALL,
        trials=500,
        paths=39,
        calibration=500,
        seed=1,
    )
    assert all(np.isfinite(variable).all() for variable in result.data_vars.values())
    if outcome == sg.Binary(1e-9):
        assert not result.rejections.any()
        assert (result.variance_ratio == 1).all()


def test_the_safeguard_acts_in_a_tiny_trial_whose_effect_varies_widely():
    design, outcome = sg.Design(TWO_FACTORS, sg.SimpleRandomization()), sg.Continuous(heterogeneity={"x1": 20})
    call = {"n": [4, 40], "effect": 0, "covariance": "standard", "trials": 300, "calibration": 2_000, "seed": 1}
    with pytest.warns(sg.SigacyWarning):
        result = sg.power(design, outcome, sg.Superiority(), analysis="adjusted", **call)
    assert (result.safeguard_count.values.ravel() > 0).tolist() == [True, False]
    assert "came out near 0 or below and was replaced" in result.warnings


@TOO_SMALL_FOR_SIGA
def test_the_safeguard_is_counted_and_warned_of():
    design = sg.Design(TWO_FACTORS)
    calibration = sg.calibrate(design, 100, replicates=5_000, seed=1)
    calibration["psi"] = -100 * calibration.psi
    with pytest.warns(sg.SigacyWarning, match="in up to 100% of the trials, the variance that siga-r") as caught:
        result = sg.power(
            design, sg.Continuous(), sg.Superiority(), n=100, effect=[0, 1], trials=300, calibration=calibration, seed=1
        )
    assert caught[0].filename == __file__
    assert result.safeguard_count.values.ravel().tolist() == [0, 0, 300, 300]
    assert [str(each.message) for each in caught] == result.attrs["warnings"].splitlines()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 39, "covariance": "standard"}, "fewer than 10"),
        ({"method": "rt", "paths": 18}, "too few ever to reject"),
        ({"calibration": 500}, "500 replicates is small for 4 joint strata"),
    ],
)
def test_warnings_name_their_cause(options, message):
    with pytest.warns(sg.SigacyWarning, match=message):
        sg.power(
            sg.Design(TWO_FACTORS), sg.Continuous(), sg.Superiority(), **{"n": 40, "effect": 0, "trials": 50, **options}
        )
