"""``simulate`` gives the very trials that ``power`` tests."""

import numpy as np
import pandas as pd
import pytest

import sigacy as sg

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

FACTORS = {"old": 0.4, "region": {"north": 0.3, "south": 0.7}}
EQUAL, UNEQUAL, THREE = {"placebo": 1, "drug": 1}, {"placebo": 1, "drug": 2}, {"placebo": 1, "low": 1, "high": 1}


def skewed(table, effect, rng):
    values = rng.exponential(size=len(table)) + effect * table.arm + table.order / len(table)
    return values.where(rng.random(len(table)) > 0.1 * table.arm)


CASES = {
    "continuous": (sg.Continuous(baseline_correlation=0.5, dropout=0.1), 0.5, EQUAL, {}),
    "binary": (sg.Binary(0.3), {"low": 0.2, "high": 0.3}, THREE, {}),
    "ordinal": (sg.Ordinal([0.3, 0.3, 0.4]), 2.5, UNEQUAL, {"outcome_type": "ordinal"}),
    "count": (sg.Count(2, dispersion=0.3), 0.6, EQUAL, {"outcome_type": "count"}),
    "to a date": (sg.TimeToEvent(8, accrual=10, follow_up=8), 0.5, EQUAL, {"event": "event"}),
    "to an event": (sg.TimeToEvent(4, accrual=20, events=50), 0.5, EQUAL, {"event": "event"}),
    "custom": (sg.Custom(skewed), 0.5, UNEQUAL, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_analysing_the_trials_one_by_one_gives_the_counts_of_power(name):
    outcome, effect, arms, reading = CASES[name]
    design, plan = sg.Design(FACTORS, arms=arms), {"n": 90, "effect": effect, "trials": 60, "seed": 5}
    test = {"method": "regression", "multiplicity": "none", "threads": 1}
    rejections = 0
    for _, trial in sg.simulate(design, outcome, **plan).groupby("trial"):
        columns = {"outcome": "outcome", "treatment": "arm", "control": "placebo", "factors": list(FACTORS), **reading}
        rejections += sg.analyze(trial, rule=design.rule, arms=arms, **columns, **test).p_value.values.ravel() <= 0.05
    counted = sg.power(design, outcome, sg.Superiority(), **plan, **test).rejections.values.ravel()
    assert rejections.tolist() == counted.tolist()
    assert 0 < counted.min() < 60


@pytest.mark.parametrize("name", ["continuous", "to an event", "custom"])
def test_a_statistic_sees_the_same_table(name):
    outcome, effect, arms, _ = CASES[name]
    design, plan, seen = sg.Design(FACTORS, arms=arms), {"n": 60, "effect": effect, "seed": 5, "share": 2}, []

    def note(table, treated):
        seen.append(table)
        return 0.0

    options = {"analysis": sg.Statistic(note), "method": "refit", "paths": 1, "threads": 1}
    sg.power(design, outcome, sg.Superiority(), trials=4, **plan, **options)
    for _, trial in sg.simulate(design, outcome, trials=2, **plan).groupby("trial"):
        own = trial.drop(columns=["trial", "arm"]).reset_index(drop=True)
        assert any(own.equals(table[list(own)]) and table.shape == own.shape for table in seen)


def test_an_event_driven_trial_ends_at_its_last_event():
    table = sg.simulate(sg.Design(FACTORS), CASES["to an event"][0], n=90, effect=0.5, seed=1)
    ends = table.entry + table.outcome
    assert table.event.sum() == 50 and len(table) < 90 and table.entry.is_monotonic_increasing
    assert ends[table.event == 0].to_numpy() == pytest.approx(ends[table.event == 1].max())


def test_a_drawn_seed_is_recorded_and_batches_change_nothing(monkeypatch):
    call = sg.Design(FACTORS), sg.Custom(skewed)
    first = sg.simulate(*call, n=20, effect=0, trials=7)
    monkeypatch.setattr("sigacy._api.simulate.ROWS_AT_ONCE", 40)
    pd.testing.assert_frame_equal(first, sg.simulate(*call, n=20, effect=0, trials=7, seed=first.attrs["seed"]))
    assert np.unique(first.outcome.dropna()).size == first.outcome.count()


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (FACTORS, {"effect": [0, 1]}, "one value for each treatment"),
        (FACTORS, {"trials": 10**6}, "at most 100,000 at n = 100"),
        ({"arm": 0.5}, {}, "no factor may have that name"),
    ],
)
def test_bad_input(factors, options, message):
    with pytest.raises(ValueError, match=message):
        sg.simulate(sg.Design(factors), sg.Continuous(), **{"n": 100, "effect": 0} | options)
