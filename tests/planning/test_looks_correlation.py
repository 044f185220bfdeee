"""Balanced factors that an analysis leaves in loosen the looks' correlation, and so raise the type I error."""

import numpy as np
import pytest
from scipy import stats

import sigacy as sg
from sigacy._planning import trial_cautions
from sigacy._planning.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

FACTORS = {"a": 0.5, "b": 0.4, "c": 0.5}
STRONG = dict.fromkeys(FACTORS, 1.5)
HIGHER = sg.Superiority(alpha=0.025, alternative="greater")
FIVE = sg.Looks([0.2, 0.4, 0.6, 0.8, 1], spending="pocock")


@pytest.fixture
def power(monkeypatch):
    """`sg.power`, with the scenario that it simulated and what it found."""
    seen, simulate = [], Simulation.simulate

    def keeping(simulation, *arguments, **options):
        seen.append((simulation, simulate(simulation, *arguments, **options)))
        return seen[-1][1]

    def run(design, outcome, hypothesis=HIGHER, **options):
        call = {"n": 200, "effect": 0.5, "looks": FIVE, "method": "rt", "paths": 1_999, "trials": 64, "seed": 1}
        return sg.power(design, outcome, hypothesis, **call | options), *seen[-1]

    monkeypatch.setattr(Simulation, "simulate", keeping)
    return run


@pytest.mark.parametrize("tails", [1, 2])
def test_the_chance_of_any_is_scipys_multivariate_normal(tails):
    correlation, levels = np.array([[1, 0.5, 0.3], [0.5, 1, 0.7], [0.3, 0.7, 1]]), np.array([0.002, 0.01, 0.02])
    z = stats.norm.isf(levels / tails)
    expected = 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf(z, lower_limit=-z if tails == 2 else z - 20)
    # 1 / S lies between 1/3 and 1, so its standard deviation is at most 1/3.
    error = levels.sum() / 3 / np.sqrt(trial_cautions.DRAWS)
    assert trial_cautions.chance_of_any(correlation, levels, tails) == pytest.approx(expected, abs=4 * error)


def test_only_the_small_unadjusted_trial_is_warned_of_though_only_power_is_asked(power):
    options = {"n": [2_000, 200], "method": ["rt", "regression"]}
    (caution,) = trial_cautions.look_cautions(
        *power(sg.Design(FACTORS), sg.Continuous(prognosis=STRONG), **options)[1:]
    )
    assert caution.cells == {"n": [200], "analysis": ["unadjusted"], "method": ["rt"]}


def test_power_and_sample_size_give_the_warning_and_that_of_typed_levels():
    trial = sg.Design(FACTORS), sg.Continuous(prognosis=STRONG), HIGHER
    call = {"effect": 0.6, "method": "rt", "paths": 999, "trials": 256, "seed": 1}
    for result in (sg.power(*trial, n=150, looks=FIVE, **call), sg.sample_size(*trial, looks=FIVE, **call)):
        assert "looks of the unadjusted analysis are less correlated" in result.warnings
        assert "looks of the adjusted" not in result.warnings
    typed = sg.power(*trial, n=150, looks=sg.Looks([0.5, 1], levels=[0.025, 0.025]), **call)
    assert "which is more than the stated 0.025" in typed.warnings


@pytest.mark.parametrize(("rule", "prognosis"), [(sg.SimpleRandomization(), STRONG), (sg.Minimization(), None)])
def test_with_no_balance_or_no_prognosis_the_levels_spend_alpha(power, rule, prognosis):
    _, simulation, simulated = power(sg.Design(FACTORS, rule), sg.Continuous(prognosis=prognosis))
    errors = trial_cautions.type_one_errors(simulation, [200])
    np.testing.assert_allclose(errors, 0.025, rtol=4 * trial_cautions.PILOT_ERROR)
    assert trial_cautions.look_cautions(simulation, simulated) == []


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (sg.Design(FACTORS), {}),
        (sg.Design(FACTORS, sg.PermutedBlocks(6)), {}),
        (
            sg.Design(FACTORS, arms={"control": 1, "treatment": 2}),
            {
                "hypothesis": sg.Superiority(),
                "looks": sg.Looks([1 / 3, 2 / 3, 1], spending="hwang-shih-decani", gamma=1),
            },
        ),
    ],
)
def test_the_pilot_gives_the_type_one_error_of_the_randomization_test(power, design, options):
    outcome = sg.Continuous(prognosis=dict.fromkeys(FACTORS, 2))
    result, simulation, _ = power(design, outcome, n=150, effect=0, trials=64_000, **options)
    rates, predicted = result.power.values.ravel(), trial_cautions.type_one_errors(simulation, [150])[0]
    error = np.hypot(result.mcse.values.ravel(), trial_cautions.PILOT_ERROR * predicted)
    assert (abs(rates - predicted) < 4 * error).all()
    assert rates[0] - 4 * error[0] > simulation.assumptions.nulls.alpha


def test_a_boundary_at_which_no_trial_can_be_simulated_is_no_obstacle(power):
    hypothesis = sg.NonInferiority(0.3, higher_is_better=True)
    _, simulation, _ = power(sg.Design(FACTORS), sg.Binary(0.25), hypothesis, effect=0)
    assert (trial_cautions.type_one_errors(simulation, [200]) > 0.02).all()
