"""The search on known curves, and the chosen sizes on fresh trials."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import sigacy as sg
from sigacy._planning import sizing
from sigacy._planning.search import Curve, OutOfReach, Search
from sigacy._planning.theory import textbook_size
from tests.cases import TOO_SMALL_FOR_SIGA, TWO_FACTORS, Z, assert_rate

DESIGN = sg.Design(TWO_FACTORS)
SEARCH = Search(0.8, 0.025)


def smooth(answer):
    return lambda n: stats.norm.cdf(np.sqrt(np.divide(n, answer - 0.5)) * (1.959964 + 0.841621) - 1.959964)


@pytest.mark.parametrize("answer", [3, 40, 431, 20_000, 99_000])
@pytest.mark.parametrize("start", [2, 400, 10**7])
def test_the_search_finds_the_crossing_from_any_start(answer, start):
    curve = Curve(smooth(answer), 100_000)
    found = SEARCH.settle(curve, SEARCH.approach(curve, start, decisive=True))
    assert found.lower <= found.size <= found.upper
    assert answer <= found.size <= 1.004 * answer
    assert found.lower <= answer


def test_the_search_steps_over_the_last_tooth():
    def power(n):
        return smooth(200)(n) + 0.01 * (-1.0) ** np.array(n)

    found = SEARCH.settle(Curve(power, 100_000), 200)
    assert power([found.size - 1]) < 0.8 <= power(range(found.size, 400)).min()


def test_the_search_gives_up_at_the_limit():
    with pytest.raises(OutOfReach):
        SEARCH.approach(Curve(smooth(150_000), 2_000), 500, decisive=True)
    with pytest.raises(OutOfReach):
        SEARCH.settle(Curve(smooth(100_500), 100_000), 100_000)


def test_candidates_give_the_smallest_that_reaches_and_pilots_spare_the_rest():
    paid = []

    def power(n):
        paid.extend(n)
        return smooth(300)(n)

    pilots = [Curve(smooth(300), trials) for trials in (2_000, 16_000)]
    assert SEARCH.among(pilots, Curve(power, 100_000), range(1000, 99, -1)) == (300, 298, 302)
    assert len(set(paid)) < 30  # a real curve simulates each size once
    assert SEARCH.among(pilots, Curve(power, 100_000), [100, 300]) == (300, 300, math.inf)


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "effect", "method"),
    [
        (sg.Continuous(prognosis={"x1": 2}), sg.Superiority(), -0.5, "rt"),
        (sg.Binary(0.3), sg.NonInferiority(0.2, higher_is_better=False), 0, "crt"),
        (sg.Binary(0.3, dropout=0.1), sg.Equivalence(lower=-0.2, upper=0.25), 0.02, "siga-r"),
        (sg.TimeToEvent(5, accrual=6, follow_up=6), sg.Superiority(), 0.55, "conventional"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_chosen_size_has_the_target_power_on_fresh_trials(outcome, hypothesis, effect, method):
    call = {"effect": effect, "method": method, "analysis": "unadjusted", "trials": 6_000, "paths": 199}
    found = sg.sample_size(DESIGN, outcome, hypothesis, target=0.85, calibration=10_000, seed=1, **call).squeeze()
    n = found.sample_size.item()
    assert found.sample_size_lower <= n <= found.sample_size_upper
    fresh = sg.power(DESIGN, outcome, hypothesis, n=[n - 1, n], calibration=10_000, seed=2, **call).power.values.ravel()
    error = Z * np.sqrt(2 * 0.85 * 0.15 / 6_000)
    assert fresh[0] - error < 0.85 < fresh[1] + error
    assert_rate(found.power, fresh[1], 6_000, 6_000)
    chooser = sg.power(DESIGN, outcome, hypothesis, n=n, calibration=10_000, seed=1, **call).power.item()
    assert found.power != chooser >= 0.85
    assert_rate(found["size"], hypothesis.alpha, 6_000)


def test_swift_direct_has_its_target_power_on_400_000_fresh_trials():
    names = list("abcde")
    design = sg.Design(dict(zip(names, [0.466, 0.592, 0.287, 0.154, 0.3], strict=True)))
    outcome = sg.Binary(0.622, prognosis=dict(zip(names, [-0.55, -0.25, -0.4, -0.25, -0.6], strict=True)))
    trial = (design, outcome, sg.NonInferiority(0.12, alpha=0.05))
    found = sg.sample_size(*trial, effect=0, seed=1)
    assert (found.textbook_size == 404).all()  # the size that the trial's protocol planned
    fresh = sg.power(*trial, n=np.unique(found.sample_size), effect=0, trials=400_000, seed=2)
    assert (abs(fresh.power.sel(n=found.sample_size) - 0.8) < 0.006).all()


def test_the_t_tests_size_lies_in_the_interval():
    design = sg.Design({"one": [1.0]}, sg.PermutedBlocks(2))
    found = sg.sample_size(design, sg.Continuous(), sg.Superiority(), effect=0.4, method="conventional", seed=1)
    exact = math.ceil(2 * TTestIndPower().solve_power(0.4, alpha=0.05, power=0.8))
    width = found.sample_size_upper - found.sample_size_lower
    assert (abs(found.sample_size - exact) <= width).all()  # the interval spans four standard errors
    assert (width <= 4).all()


@pytest.mark.parametrize(
    ("outcome", "hypothesis", "effect", "expected"),
    [
        (sg.Continuous(1, prognosis={"x1": 2}, dropout=0.2), sg.Superiority(), 1, 4 * 2 * (1.96 + 0.8416) ** 2 / 0.8),
        (sg.Binary(0.2), sg.Superiority(alternative="greater"), 0.3, 2 * 0.41 * (1.6449 + 0.8416) ** 2 / 0.09),
        (sg.Continuous(), sg.Equivalence(0.7), 0, 4 * (1.6449 + 1.2816) ** 2 / 0.49),
        (
            sg.TimeToEvent(1, accrual=0, follow_up=1),
            sg.Superiority(),
            2,
            4 * (1.96 + 0.8416) ** 2 / np.log(2) ** 2 / 0.625,
        ),
    ],
)
def test_textbook_sizes_are_the_usual_formulas(outcome, hypothesis, effect, expected):
    call = {"effect": effect, "candidates": 300, "trials": 200, "method": "conventional", "seed": 1}
    assert (sg.sample_size(DESIGN, outcome, hypothesis, **call).textbook_size == math.ceil(expected)).all()


@TOO_SMALL_FOR_SIGA
def test_every_cell_gets_its_own_candidate():
    trial, candidates = (DESIGN, sg.Continuous(), sg.NonInferiority([0.3, 0.5])), np.arange(60, 500, 20)
    call = {
        "effect": [0, 0.1],
        "trials": 20_000,
        "seed": 1,
        "calibration": sg.calibrate(DESIGN, candidates, replicates=5_000, seed=1),
    }
    found, curve = sg.sample_size(*trial, candidates=candidates, **call), sg.power(*trial, n=candidates, **call)
    for name, variable in {"": "power", "_lower": "power_upper", "_upper": "power_lower"}.items():
        assert (found[f"sample_size{name}"] == curve.n.where(curve[variable] >= 0.8).min("n")).all()


def test_a_target_beyond_the_candidates_is_refused():
    with pytest.raises(ValueError, match=r"within the candidates: at n = 100 .* power of about 0\.[23]"):
        sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), effect=0.3, candidates=[50, 100], method="rt", seed=1)


@pytest.mark.parametrize(
    ("least", "message"), [(0.001, r"out of reach at effect = 0\.001"), (0.05, "at most .* cells")]
)
def test_one_effect_among_thousands_that_cannot_be_sized_is_refused_first(monkeypatch, least, message):
    sized = []
    monkeypatch.setattr(sizing, "textbook_size", lambda *formula: sized.append(formula) or textbook_size(*formula))
    with pytest.raises(ValueError, match=message):
        sg.sample_size(DESIGN, sg.Binary(0.6), sg.Superiority(), effect=np.linspace(0.2, least, 10_000))
    assert len(sized) < 10


def test_rt_finds_a_size_where_siga_cannot_guide_it():
    design = sg.Design({"a": 0.5, "centre": [1 / 600] * 600})
    call = {"effect": 0.8, "method": "rt", "analysis": "unadjusted", "trials": 2_000, "paths": 199, "seed": 1}
    found = sg.sample_size(design, sg.Continuous(), sg.Superiority(), **call)
    assert_rate(found.power, 0.8, 2_000, 2_000)


def test_an_impossible_null_has_no_size():
    hypothesis = sg.NonInferiority(0.1, higher_is_better=True)
    with pytest.warns(sg.SigacyWarning, match="type I error .* leaves out the boundary -0.1"):
        found = sg.sample_size(DESIGN, sg.Binary(0.05), hypothesis, effect=0, candidates=400, trials=500, seed=1)
    assert found["size"].isnull().all()
