"""The limiting variances against simulated statistics, and the corrections that rest on them."""

import dataclasses

import numpy as np
import pytest
from sigacy._api.scenario import Scenario
from sigacy._inference.evidence import Evidence
from sigacy._inference.methods import METHODS
from sigacy._inference.randomization import count_extreme
from sigacy._inference.trials import samples
from sigacy._inference.variances import variances
from sigacy._simulation.model import Draws

import sigacy as sg
from sigacy._execution import open_run
from tests.cases import TWO_FACTORS, Z, assert_rate

STRONG = sg.Design(TWO_FACTORS, sg.Minimization(0.95))
PATTERN = {"x1": -1.6, "x2": -1.6, "x1:x2": 3.3}
SIZE = sg.NonInferiority(0.2)


def simulate(design, outcome, hypothesis, n, effect, trials, batch=2_000, **options):
    """Evidence for batches of simulated trials, with nothing decided yet."""
    defaults = {"analysis": ("unadjusted", "adjusted"), "method": "siga-s", "paths": 64, "calibration": 100_000}
    defaults |= {"lattice": True, "stop_early": False, "covariance": "standard", "deviations": "model"}
    scenario = Scenario.checked(design, outcome, hypothesis, effect=effect, trials=trials, **defaults | options)
    with open_run("", seed=2) as run:
        job = scenario.job([n], scenario.source.at([n], run) if scenario.choices.calibrated else {}, run.seed)
    for first in range(0, trials, batch):
        enrolled, arms = job.enrolment.trials(first, batch, n)
        outcomes = job.model.draw(Draws(job.enrolment.keys, first, arms.shape), enrolled.strata, arms)
        sample = next(samples(enrolled, arms, outcomes, [n]))
        yield Evidence(job.plan, sample, job.calibrations.get(n), np.zeros(1, np.int32), first)


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "effect"),
    [
        (sg.Continuous(0.3, prognosis={"x1": 1, "x1:x2": 0.3}, heterogeneity=PATTERN, effect_sd=0.2), SIZE, -0.2),
        (
            sg.Continuous(0.5, prognosis={"x2": 1}, heterogeneity=PATTERN, baseline_correlation=0.7, dropout=0.3),
            SIZE,
            -0.2,
        ),
        (sg.Binary(0.6, prognosis={"x1": 1}, heterogeneity={k: 2 * v for k, v in PATTERN.items()}), SIZE, -0.2),
        (sg.TimeToEvent(5, accrual=6, follow_up=3, prognosis={"x1": 1, "x1:x2": 1}, dropout=0.2), sg.Superiority(), 1),
    ],
    ids=["continuous", "dropout and baseline", "binary", "time to event"],
)
def test_limiting_variances_are_those_of_t_over_trials_and_paths(outcome, hypothesis, effect):
    n, trials = 1_500, 12_000
    analysis = {
        "plain": [],
        "full": ["x1", "x2", *(["baseline"] if getattr(outcome, "baseline_correlation", 0) else [])],
    }
    limits = sg.variance_gap(STRONG, outcome, hypothesis, n=n, analysis=analysis, calibration=50_000, seed=1)
    observed, rerun = [], []
    for evidence in simulate(STRONG, outcome, hypothesis, n, effect, trials, method="rt", analysis=analysis):
        scores, statistics = evidence.scores.values[:, 0], np.empty((2, 2_000, 1))
        count_extreme(evidence, scores, np.zeros(2, np.int32), np.ones((2, 2_000)), range(1), statistics)
        observed.append(evidence.scores.statistic[:, 0])
        rerun.append(statistics[..., 0])
    for name, values in {"sampling_variance": observed, "randomization_variance": rerun}.items():
        ratio = np.mean(np.hstack(values) ** 2, axis=1) / n / limits[name].values.ravel()
        assert (np.abs(ratio - 1) < Z * np.sqrt(2 / trials + 2 / 50_000)).all(), name
    np.testing.assert_allclose(limits.gap, limits.randomization_variance - limits.sampling_variance, atol=1e-15)


def test_expected_events_are_the_simulated_ones():
    outcome = sg.TimeToEvent(5, accrual=6, follow_up=3, prognosis={"x1": 1}, dropout=0.3)
    events = next(
        simulate(STRONG, outcome, sg.Superiority(), 200, 0.6, 2_000, method="rt")
    ).sample.responses.survival.events
    result = sg.power(STRONG, outcome, sg.Superiority(), n=200, effect=0.6, method="conventional", trials=1, seed=1)
    assert_rate(events.mean(), result.expected_events.item() / 200, events.size)


def test_there_is_no_gap_when_the_effect_is_the_same_everywhere():
    outcome = sg.Continuous(prognosis={"x1": 1.3, "x1:x2": 0.7}, effect_sd=1)
    result = sg.variance_gap(STRONG, outcome, sg.Equivalence([0.1, 0.3]), n=[100, 50], calibration=5_000, seed=1)
    assert not result.gap.any()
    assert not result.gap_upper.any()
    np.testing.assert_allclose(result.limiting_size, 0.05)


def test_there_is_no_gap_under_a_fair_coin():
    design, outcome = sg.Design(TWO_FACTORS, sg.Minimization(0.5)), sg.Continuous(0.01, heterogeneity=PATTERN)
    result = sg.variance_gap(design, outcome, SIZE, n=100, analysis="adjusted", seed=1)
    assert abs(result.variance_ratio.item() - 1) < Z * np.sqrt(2 / 100_000)
    spectrum = sg.gap_spectrum(design, 100, replicates=50_000, seed=1)
    assert (abs(spectrum.confirmed_ratio - 1) < Z * spectrum.confirmed_ratio_mcse).all()
    np.testing.assert_allclose(spectrum.confirmed_ratio_mcse, np.sqrt(2 / 50_000), rtol=0.1)


@pytest.mark.parametrize(
    ("hypothesis", "effect"),
    [(sg.Superiority(), -0.04), (sg.NonInferiority(0.02, higher_is_better=False), -0.03), (sg.Equivalence(0.06), 0.01)],
    ids=repr,
)
def test_local_power_and_limiting_size_are_the_simulated_ones(hypothesis, effect):
    outcome, trials = sg.Continuous(0.3, heterogeneity=PATTERN), 20_000
    limits = sg.variance_gap(STRONG, outcome, hypothesis, n=2_000, effect=effect, analysis="adjusted", seed=1)
    effects = [effect, limits.boundary.item()]
    result = sg.power(STRONG, outcome, hypothesis, n=2_000, effect=effects, analysis="adjusted", trials=trials, seed=1)
    assert_rate(result.power.values[0, 0], limits.local_power.values[0, 0, ..., :2], trials)
    assert_rate(result.power.values[0, 1].ravel(), np.array([hypothesis.alpha, limits.limiting_size.item()]), trials)


@pytest.fixture(scope="module")
def spectrum():
    return sg.gap_spectrum(STRONG, 200, seed=1)


def test_directions_solve_the_eigenproblem(spectrum):
    pi, d = STRONG.strata.probability.to_numpy(), spectrum.direction.values
    psi = sg.calibrate(STRONG, 200, replicates=200_000, seed=1).psi.values[0]
    np.testing.assert_allclose(d @ pi, 0, atol=1e-12)
    np.testing.assert_allclose(d @ psi @ d.T, spectrum.ratio.values * (d * pi @ d.T), atol=1e-12)
    assert (d.min(axis=1) == -1).all()
    assert (np.diff(spectrum.ratio) > 0).all()
    assert (spectrum.confirmed_ratio != spectrum.ratio).all()


def test_the_top_direction_is_the_published_worst_case_and_crt_corrects_it(spectrum):
    d, trials = spectrum.direction.isel(mode=-1), 30_000
    outcome, methods = sg.Continuous(0.05, prognosis=-d / 2, heterogeneity=d), ["rt", "siga-r", "siga-s", "crt"]
    result = sg.power(STRONG, outcome, SIZE, n=200, effect=-0.2, method=methods, trials=trials, seed=3)
    assert (abs(result.variance_ratio - 1.193) < Z * 1.193 * np.sqrt(2 * 2 / 100_000)).all()
    assert_rate(result.power[..., :3], np.array([0.0163, 0.016, 0.0243]), trials, 100_000)
    assert_rate(result.power[..., 3], 0.025, trials)
    from_data = sg.power(STRONG, outcome, SIZE, n=200, effect=-0.2, method="siga-r", deviations="data", seed=3)
    assert_rate(from_data.power, 0.016, 100_000, 100_000)


@pytest.mark.parametrize(
    ("binary", "centres", "n", "reconstructed"),
    [(5, 1, 100, 1.00), (2, 10, 200, 1.01), (3, 20, 300, 1.01)],
)
def test_the_reconstruction_removes_the_excess_variance_of_sparse_strata(binary, centres, n, reconstructed):
    """Mean V_S over T's true variance. The standard ratio's excess grows with the prognosis; the other should not."""
    factors = {f"x{k}": 0.5 for k in range(binary)} | ({"centre": [1 / centres] * centres} if centres > 1 else {})
    prognosis = {f"x{k}": 1.5 for k in range(binary)} | ({"centre": np.linspace(-1, 1, centres)} if centres > 1 else {})
    design, outcome, trials = sg.Design(factors), sg.Continuous(prognosis=prognosis), 60_000
    batches = list(simulate(design, outcome, sg.Superiority(), n, 0, trials, analysis="unadjusted", calibration=50_000))
    truth = np.mean([evidence.scores.statistic**2 for evidence in batches])
    rebuilt = dataclasses.replace(batches[0], plan=dataclasses.replace(batches[0].plan, covariance="reconstructed"))
    ratios = [variances(evidence).sampling.mean() / truth for evidence in (batches[0], rebuilt)]
    error = np.sqrt(2 / trials + 1 / 50_000)
    assert abs(ratios[1] - reconstructed) < Z * error + 0.005  # the reference has two decimals
    assert ratios[0] - 1 > Z * error


@pytest.mark.parametrize(
    "hypothesis", [sg.Superiority(), sg.Superiority(alternative="less", boundary=[0, 0.1])], ids=repr
)
@pytest.mark.parametrize("outcome", [sg.Binary(0.4), sg.Binary(0.05), sg.Binary(0.4, dropout=0.01)], ids=repr)
@pytest.mark.parametrize("method", ["siga-s", "siga-r", "conventional"])
def test_the_shortcuts_to_a_decision_agree_with_the_p_values(method, outcome, hypothesis):
    evidence = next(simulate(STRONG, outcome, hypothesis, 120, [-0.04, 0.15], 2_000, calibration=5_000))
    exact, quick = (METHODS[method].p_values(dataclasses.replace(evidence, decide=decide)) for decide in (False, True))
    assert ((exact <= 0.05) == (quick <= 0.05)).all()
    assert 0.05 < np.mean(exact <= 0.05) < 0.95


def test_a_small_calibration_is_warned_of_with_the_spread_that_it_causes():
    trial, runs = (STRONG, sg.Continuous(0.05, heterogeneity=PATTERN), SIZE), 60
    call = {"n": 200, "effect": -0.07, "analysis": "adjusted", "method": "siga-r", "trials": 20_000, "seed": 1}
    calibrations = [sg.calibrate(STRONG, 200, replicates=2_000, seed=seed) for seed in range(runs)]
    with pytest.warns(sg.SigacyWarning, match="2,000 replicates can move siga-r's power by about") as caught:
        powers = [sg.power(*trial, calibration=calibration, **call).power.item() for calibration in calibrations]
    stated = np.mean([float(str(warning.message).split("about ")[1].split()[0]) for warning in caught])
    assert abs(100 * np.std(powers, ddof=1) / stated - 1) < Z / np.sqrt(2 * runs)
    assert sg.power(*trial, **call).attrs["warnings"] == ""
