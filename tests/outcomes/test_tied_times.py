"""Events that are found at visits, and so share their times."""

import itertools

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._outcomes.time_to_event.data import LEFT_OUT, Histories, TimeToEventData, coarse_ties
from sigacy._trials.batch import Cut

SCORE_METHODS = ["rt", "crt", "siga-s", "siga-r", "conventional"]


def at_visits(size, control_risk, ratio, visits):
    """A table in which each arm has as many events at each visit as it should, to the nearest whole number."""
    rows = []
    for arm, risk in enumerate([control_risk, 1 - (1 - control_risk) ** ratio]):
        left = size
        for visit in range(1, visits + 1):
            events = round(left * risk)
            rows += [(arm, visit, 1)] * events
            left -= events
        rows += [(arm, visits, 0)] * left
    return pd.DataFrame(rows, columns=["arm", "time", "event"]).sample(frac=1, random_state=1)


def analyze(table, hypothesis, method):
    columns = {"outcome": "time", "event": "event", "treatment": "arm", "control": 0, "factors": []}
    settings = {"analysis": "unadjusted", "paths": 3_999, "calibration": 2_000, "seed": 1, "threads": 1}
    return sg.analyze(table, **columns, rule=sg.SimpleRandomization(), hypothesis=hypothesis, method=method, **settings)


def cautions(table):
    """Of Cox's model, at a one-sided 2.5%."""
    times = table.time.to_numpy(float)[None, None]
    outcomes = TimeToEventData.of(times, table.event.to_numpy(np.uint8)[None, None], missing=times[0].T == LEFT_OUT)
    return coarse_ties(outcomes, table.arm.to_numpy(np.uint8)[:, None], 0.025)


def test_visits_do_not_draw_the_ratio_towards_one():
    """Breslow's score gives 1.149 here, and shows non-inferiority with a p-value of 0.023."""
    found = analyze(at_visits(600, 0.4, 1.2, 4), sg.NonInferiority(1.3), SCORE_METHODS)
    np.testing.assert_allclose(found.estimate, 1.204, atol=5e-4)
    np.testing.assert_allclose(found.ci_upper, 1.36, atol=0.012)  # 4 standard errors of a limit from 3,999 paths
    np.testing.assert_allclose(found.p_value, 0.11, atol=0.02)


def test_one_visit_gives_the_ratio_of_the_arms_log_survival():
    table = at_visits(200, 0.3, 2.2, 1)
    control, treated = np.log1p(-table.groupby("arm").event.mean())
    assert analyze(table, sg.NonInferiority(3), "rt").estimate.item() == pytest.approx(treated / control)


@pytest.mark.parametrize(("arm", "end", "limit"), [(1, np.inf, "ci_upper"), (0, 0, "ci_lower")])
def test_an_arm_that_all_has_the_event_at_the_first_visit_gives_no_finite_estimate(arm, end, limit):
    rows = 30 * [(arm, 1, 1)] + 15 * [(1 - arm, 1, 1)] + 10 * [(1 - arm, 2, 1)] + 5 * [(1 - arm, 2, 0)]
    table = pd.DataFrame(rows, columns=["arm", "time", "event"]).sample(frac=1, random_state=1)
    with pytest.warns(sg.SigacyWarning, match="at an end of its range"):
        found = analyze(table, sg.Superiority(), SCORE_METHODS)
    assert (found.estimate == end).all()
    assert (found[limit] == end).all()
    assert cautions(table)[0].facts["grouped_ratio"] is None


def see_events_at_visits(monkeypatch, gap):
    """In simulated trials, an event is then found at the next visit, and follow-up ends at the last."""

    def cut(self, n, date):
        last_visits = gap * np.floor((date - self._entries(n)) / gap)
        found = gap * np.ceil(self.event_times[..., :n] / gap)
        events = (found <= last_visits).view(np.uint8)
        return Cut(n, TimeToEventData.of(np.minimum(found, last_visits), events, treated_share=self.treated_share))

    monkeypatch.setattr(Histories, "_cut_at_date", cut)


# With the shorter median, most trials come to a visit at which an arm is empty, or all who are at risk have the event.
@pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")
@pytest.mark.parametrize(
    ("median", "margin", "treated"), [(6, 1.5, 1), (6, 1 / 1.5, 2), (2, 1.5, 2), (2, 1 / 1.5, 1)], ids=str
)
def test_each_tail_holds_its_level_at_a_margin(monkeypatch, median, margin, treated):
    see_events_at_visits(monkeypatch, 4)
    design = sg.Design({"a": 0.4, "b": 0.5}, arms={"control": 1, "drug": treated})
    outcome, trials = sg.TimeToEvent(median, accrual=12, follow_up=16), 3_000
    settings = {"analysis": "adjusted", "paths": 199, "calibration": 4_000, "seed": 1, "threads": 1}
    for alternative in ("less", "greater"):
        hypothesis = sg.Superiority(alpha=0.025, alternative=alternative, boundary=margin)
        found = sg.power(
            design, outcome, hypothesis, n=400, effect=margin, method=SCORE_METHODS, trials=trials, **settings
        )
        np.testing.assert_allclose(found.power, 0.025, atol=4 * np.sqrt(0.025 * 0.975 / trials))


@pytest.mark.parametrize("ratio", [1 / 1.5, 1.5])
def test_the_log_rank_statistic_of_a_small_stratum_has_mean_zero_and_the_stated_variance(ratio):
    """Over every outcome of one visit, with four in each arm. A bias adds up over strata, and with n1 p1 for the
    expected events it is 0.03 standard deviations."""
    events = np.array(list(itertools.product([0, 1], repeat=8)), np.uint8)
    treated = np.tile(np.arange(8, dtype=np.uint8)[:, None] % 2, len(events))
    risks = 1 - 0.65 ** (ratio**treated.T)
    chances = np.where(events, risks, 1 - risks).prod(axis=1)
    outcomes = TimeToEventData.of(np.ones((1, *events.shape)), events[None])
    (statistic,), (variance,) = outcomes.stratified_test(treated, np.zeros(treated.shape, np.int32), np.array([ratio]))
    assert abs(chances @ statistic) < 0.001 * np.sqrt(chances @ variance)
    assert chances @ statistic**2 == pytest.approx(chances @ variance, rel=0.01)


def test_coarse_ties_are_a_caution_for_regression_alone():
    table = at_visits(600, 0.6, 1.5, 3)
    (caution,) = cautions(table)
    assert caution.cells == {"method": ["regression"]}
    assert caution.facts["grouped_ratio"] == pytest.approx(1.5, abs=0.01)
    assert caution.facts["cox_ratio"] < 1.45
    assert caution.facts["error_rate"] > 0.05
    left_out = pd.DataFrame({"arm": [0, 1], "time": LEFT_OUT, "event": 0})
    assert cautions(pd.concat([table, left_out]))[0].facts == pytest.approx(caution.facts)


def test_ties_that_bias_nothing_are_no_caution():
    assert cautions(at_visits(600, 0.4, 1, 4)) == []
    rng = np.random.default_rng(1)
    for n in (30, 300, 3_000):
        arms = np.arange(n) % 2
        days = np.ceil(rng.exponential(400 / 0.7**arms))
        assert cautions(pd.DataFrame({"arm": arms, "time": np.minimum(days, 700), "event": days <= 700})) == []
