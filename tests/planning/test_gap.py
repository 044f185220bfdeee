"""The limiting variances against simulated statistics, and the corrections that rest on them."""

from unittest import mock

import numpy as np
import pytest

import sigacy as sg
from sigacy._execution import open_run
from sigacy._inference.evidence import Evidence
from sigacy._inference.methods import check_methods
from sigacy._inference.variances import pooled_variance
from sigacy._planning.simulation import Simulation
from sigacy._scores.fit import Scorer
from sigacy._trials.batch import TrialBatch
from sigacy._trials.enrolment import Draws
from tests.cases import TWO_FACTORS, Z, assert_rate

STRONG = sg.Design(TWO_FACTORS, sg.Minimization(0.95))
PATTERN = {"x1": -1.6, "x2": -1.6, "x1:x2": 3.3}
SIZE = sg.NonInferiority(0.2)
TWO_TO_ONE = sg.Design(TWO_FACTORS, sg.Minimization(0.9), arms={"control": 1, "treatment": 2})
MANY_STRATA = sg.Design(TWO_FACTORS | {"centre": sg.Sites(300, size_ratio=5)}, sg.Minimization(0.9, measure="variance"))
BATCH = 2_000


def simulate(*plan, n, **options):
    """For batches of the trials that `power` would simulate: the evidence, and the arms on one more path."""
    stopped = mock.patch.object(Simulation, "simulate", autospec=True, side_effect=InterruptedError)
    with stopped as simulate, pytest.raises(InterruptedError):
        sg.power(*plan, n=n, **options)
    simulation = simulate.call_args.args[0]
    with open_run("", seed=2) as run:
        job = simulation.job([n], simulation.calibrate([n], run), run.seed)
    (_, plans, calibrated), enrolment = job.comparisons[0], job.enrolment
    analysis_plan = plans[n, 1.0]
    for first in range(0, simulation.trials, BATCH):
        participants = enrolment.enrol(first, BATCH, n)
        again, arms = np.divmod(enrolment.allocate_twice(participants), 2)
        outcomes = job.generator.generate(Draws(enrolment.keys, first, arms.shape), participants.strata, arms)
        trials = TrialBatch.of(participants, arms, outcomes.cut(n), job.arms, 1)
        scorer = Scorer(analysis_plan.matrices, trials)
        yield Evidence(analysis_plan, trials, scorer, calibrated.get(n), np.zeros(1, np.int32)), again


@pytest.mark.parametrize(
    ("design", "outcome", "hypothesis"),
    [
        (STRONG, sg.Continuous(0.3, prognosis={"x1": 1, "x1:x2": 0.3}, heterogeneity=PATTERN, effect_sd=0.2), SIZE),
        (
            STRONG,
            sg.Continuous(0.5, prognosis={"x2": 1}, heterogeneity=PATTERN, baseline_correlation=0.7, dropout=0.3),
            SIZE,
        ),
        (STRONG, sg.Binary(0.6, prognosis={"x1": 1}, heterogeneity={k: 2 * v for k, v in PATTERN.items()}), SIZE),
        (
            STRONG,
            sg.TimeToEvent(5, accrual=6, follow_up=3, prognosis={"x1": 1, "x1:x2": 1}, dropout=0.2),
            sg.Superiority(),
        ),
        (TWO_TO_ONE, sg.Continuous(0.5, prognosis={"x2": 1}, heterogeneity={"x1": 1}, effect_sd=1), SIZE),
        (MANY_STRATA, sg.Continuous(0.3, prognosis={"centre": sg.Spread(1)}, heterogeneity={"x1": 2}), SIZE),
    ],
    ids=["continuous", "dropout and baseline", "binary", "time to event", "2:1", "1,200 strata"],
)
def test_limiting_variances_are_those_of_t_over_trials_and_paths(design, outcome, hypothesis):
    n, trials, replicates = 1_500, 8_000, 20_000
    baseline = ["baseline"] if getattr(outcome, "baseline_correlation", 0) else []
    call = {"n": n, "analysis": {"plain": [], "full": ["x1", "x2", *baseline]}}
    limits = sg.variance_gap(design, outcome, hypothesis, calibration=replicates, seed=1, **call)
    assert limits.uses_margins.item() == (design is not STRONG)
    observed, rerun = [], []
    call |= {"effect": limits.boundary.item(), "method": "rt", "trials": trials}
    for evidence, again in simulate(design, outcome, hypothesis, **call):
        observed.append(evidence.scores.statistic[:, 0])
        rerun.append(np.einsum("ati,it->at", evidence.scores.values()[:, 0], again))
    for name, values in {"sampling_variance": observed, "randomization_variance": rerun}.items():
        ratio = np.mean(np.hstack(values) ** 2, axis=1) / n / limits[name].values.ravel()
        assert (np.abs(ratio - 1) < Z * np.sqrt(2 / trials + 2 / replicates)).all(), name
    np.testing.assert_allclose(limits.gap, limits.randomization_variance - limits.sampling_variance, atol=1e-15)


def test_unequal_variances_open_a_gap_at_an_unequal_ratio():
    """With variances of 1 on control and 4 on treatment, T* weights them 1:2 and T weights them 2:1."""
    outcome, trials = sg.Continuous(effect_sd=3**0.5), 10_000
    call = {"n": 300, "analysis": "adjusted", "calibration": 10_000, "seed": 1}
    limits = sg.variance_gap(TWO_TO_ONE, outcome, SIZE, **call)
    assert limits.variance_ratio.item() == pytest.approx((1 + 2 * 4) / (2 + 4))
    result = sg.power(
        TWO_TO_ONE, outcome, SIZE, effect=-0.2, method=["rt", "crt", "siga-s"], trials=trials, studentize=False, **call
    )
    assert_rate(result.power.values.ravel(), np.array([limits.limiting_size.item(), 0.025, 0.025]), trials)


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


@pytest.fixture(scope="module")
def large_trial():
    return {"n": 2_000, "calibration": sg.calibrate(STRONG, 2_000, covariance="standard", seed=1), "seed": 1}


@pytest.mark.parametrize(
    ("hypothesis", "effect"),
    [(sg.Superiority(), -0.04), (sg.NonInferiority(0.02, higher_is_better=False), -0.03), (sg.Equivalence(0.06), 0.01)],
    ids=repr,
)
def test_local_power_and_limiting_size_are_the_simulated_ones(large_trial, hypothesis, effect):
    outcome, trials = sg.Continuous(0.3, heterogeneity=PATTERN), 20_000
    limits = sg.variance_gap(STRONG, outcome, hypothesis, effect=effect, analysis="adjusted", **large_trial)
    effects = [effect, limits.boundary.item()]
    result = sg.power(STRONG, outcome, hypothesis, effect=effects, analysis="adjusted", trials=trials, **large_trial)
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


@pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")
@pytest.mark.parametrize(("binary", "centres", "n"), [(5, 1, 100), (2, 10, 200), (3, 20, 300)])
def test_only_the_standard_covariance_overstates_the_variance_of_sparse_strata(binary, centres, n):
    """Mean V_S over T's true variance. The standard one's excess grows with the prognosis."""
    factors = {f"x{k}": 0.5 for k in range(binary)} | ({"centre": [1 / centres] * centres} if centres > 1 else {})
    prognosis = {f"x{k}": 1.5 for k in range(binary)} | ({"centre": np.linspace(-1, 1, centres)} if centres > 1 else {})
    plan, trials, replicates = (
        (sg.Design(factors), sg.Continuous(prognosis=prognosis), sg.Superiority()),
        60_000,
        50_000,
    )
    call = {"n": n, "effect": 0, "analysis": "unadjusted"}
    truth = np.mean([each.scores.statistic**2 for each, _ in simulate(*plan, method="rt", trials=trials, **call)])
    call |= {"trials": BATCH, "calibration": sg.calibrate(plan[0], n, replicates=replicates, seed=1)}
    standard, reconstructed, on_margins = (
        pooled_variance(next(simulate(*plan, covariance=name, **call))[0]).total.mean() / truth
        for name in ["standard", "reconstructed", "margins"]
    )
    error = np.sqrt(2 / trials + 1 / replicates + 2 / (n * BATCH))
    assert standard - 1 > Z * error
    assert abs(reconstructed - 1) < Z * error + 0.01  # it leaves an excess of up to 1%
    assert abs(on_margins - 1) < Z * error


@pytest.mark.parametrize(
    "hypothesis", [sg.Superiority(), sg.Superiority(alternative="less", boundary=[0, 0.1])], ids=repr
)
@pytest.mark.parametrize("outcome", [sg.Binary(0.4), sg.Binary(0.05), sg.Binary(0.4, dropout=0.01)], ids=repr)
@pytest.mark.parametrize("covariance", ["standard", "margins"])
def test_the_shortcuts_to_a_decision_agree_with_the_p_values(covariance, outcome, hypothesis):
    call = {"n": 120, "effect": [-0.04, 0.15], "covariance": covariance, "calibration": 5_000}
    evidence, _ = next(simulate(STRONG, outcome, hypothesis, **call))
    for method in check_methods(["siga-s", "siga-r", "conventional"]):
        by_p_value = method.p_values(evidence) <= 0.05
        assert (by_p_value == method.rejects(evidence, 0.05)).all()
        assert 0.05 < by_p_value.mean() < 0.95


@pytest.mark.filterwarnings("ignore:.*leaves little to chance")
def test_a_small_calibration_is_warned_of_with_the_spread_that_it_causes():
    trial, runs = (STRONG, sg.Continuous(0.05, heterogeneity=PATTERN), SIZE), 60
    call = {"n": 200, "effect": -0.07, "analysis": "adjusted", "method": "siga-r", "trials": 8_000, "seed": 1}
    calibrations = [sg.calibrate(STRONG, 200, replicates=2_000, seed=seed) for seed in range(runs)]
    with pytest.warns(sg.SigacyWarning, match="2,000 replicates can move siga-r's power .adjusted. by about") as caught:
        powers = [sg.power(*trial, calibration=calibration, **call).power.item() for calibration in calibrations]
    messages = [str(warning.message) for warning in caught if "replicates" in str(warning.message)]
    stated = np.mean([float(message.split("about ")[1].split()[0]) for message in messages])
    assert abs(100 * np.std(powers, ddof=1) / stated - 1) < Z / np.sqrt(2 * runs)
    assert "replicates" not in sg.power(*trial, **call).attrs["warnings"]
