"""The model of a time to event: its cuts against a naive twin, and its theory against large simulated trials."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import sigacy as sg
from sigacy._kernels.inputs import Family
from sigacy._outcomes.base import Setting
from sigacy._outcomes.time_to_event.timeline import timeline
from sigacy._trials.enrolment import Draws, Enrolment

DESIGN = sg.Design({"stage": 0.4, "frail": 0.3}, sg.SimpleRandomization())
STRATA = DESIGN._strata
EVERYONE = np.zeros(STRATA.count, np.int32)
PROGNOSIS = {"stage": 1.0, "frail": 0.6}
OUTCOMES = {
    "plain": sg.TimeToEvent(14, accrual=24, event_fraction=0.7),
    "delayed, fixed end": sg.TimeToEvent(14, accrual=24, follow_up=6, delay=4, ramp_up=24, prognosis=PROGNOSIS),
    "rising hazard, cut during accrual": sg.TimeToEvent(
        14, accrual=40, event_fraction=0.35, shape=2.5, ramp_up=10, delay=5, dropout=0.2, prognosis=PROGNOSIS
    ),
    "falling hazard, all at once": sg.TimeToEvent(
        control_survival=(10, 0.7), accrual=0, event_fraction=0.6, shape=0.5, dropout=0.1, prognosis=PROGNOSIS
    ),
}


def simulated(outcome, effects, n, trials, treated_share=0.5):
    """The model, the strata and arms as [participant, trial], and the histories."""
    model = outcome._model(STRATA, effects, Setting(treated_share, n))
    enrolment = Enrolment.of(DESIGN, 1, Family.TRIALS, 1)
    strata = enrolment.enrol(0, trials, n).strata
    treated = (np.random.default_rng(1).random(strata.shape) < treated_share).astype(np.uint8)
    return model, strata, treated, model.generate(Draws(enrolment.keys, 0, strata.shape), strata, treated)


def assert_mean_is(values, expected, bias=0.0):
    """The last axis is the trial. ``bias`` allows for a trial that is not infinitely large."""
    error = values.std(axis=-1, ddof=1) / math.sqrt(values.shape[-1])
    assert (np.abs(values.mean(axis=-1) - expected) <= 4 * error + bias).all(), (values.mean(axis=-1), expected, error)


def naive_cut(entries, event_times, loss_times, number):
    """The date, and each participant's time and event; None for one who has not enrolled."""
    dates = sorted(e + t for e, t, loss in zip(entries, event_times, loss_times, strict=True) if t < loss)
    date = dates[:number][-1] if dates else 24
    rows = []
    for entry, time, loss in zip(entries, event_times, loss_times, strict=True):
        if entry > date:
            rows.append(None)
        elif time < loss and entry + time <= date:
            rows.append((time, 1))
        else:
            rows.append((min(loss, date - entry), 0))
    return date, rows


@pytest.mark.parametrize(("n", "dropout"), [(30, 0.1), (21, 0.8), (12, 0.999999)])
def test_a_cut_at_an_event_is_that_of_a_naive_twin(n, dropout):
    outcome = sg.TimeToEvent(9, accrual=24, events=12, dropout=dropout)
    *_, histories = simulated(outcome, [0.7], 30, 50)
    histories.cut(25)  # another size leaves no trace
    for fraction, number in [(0.25, 3), (0.6, 8), (1, 12)]:
        cut = histories.cut(n, fraction)
        for trial in range(50):
            entries = 24 * histories.arrivals[trial, :n] / histories.arrivals[trial, n]
            date, rows = naive_cut(
                entries, histories.event_times[0, trial, :n], histories.loss_times[trial, :n], number
            )
            times, events = np.array([row or (-1, 0) for row in rows]).T
            enrolled = np.ones(n, bool) if cut.enrolled is None else cut.enrolled[:, trial]
            assert enrolled.tolist() == [row is not None for row in rows]
            assert (cut.outcomes.observed((n, 50))[:, trial] == enrolled).all()
            np.testing.assert_allclose(cut.outcomes.times[0, trial], times, atol=1e-12)
            assert (cut.outcomes.events[0, trial] == events).all()
            assert (np.diff(cut.outcomes.times[0, trial, cut.outcomes.order[0, trial]]) >= 0).all()
            assert cut.progress.date[0, trial] == pytest.approx(date)
            assert cut.progress.events[0, trial] == events.sum()
            assert cut.progress.fell_short[0, trial] == (events.sum() < number)


@pytest.mark.parametrize(("shape", "delay"), [(1, 4), (0.6, 0), (2, 9)])
def test_event_times_are_weibull_with_the_ratio_after_the_delay(shape, delay):
    _, _, treated, histories = simulated(
        sg.TimeToEvent(14, accrual=5, events=9, shape=shape, delay=delay), [0.5], 40_000, 1
    )
    weibull = stats.weibull_min(shape, scale=14 / math.log(2) ** (1 / shape))

    def on_treatment(t):
        return 1 - np.where(t < delay, weibull.sf(t), np.sqrt(weibull.sf(delay) * weibull.sf(t)))

    for arm, law in enumerate([weibull.cdf, on_treatment]):
        assert stats.kstest(histories.event_times[0, 0, treated[:, 0] == arm], law).pvalue > 0.001


def test_accrual_rises_linearly_and_is_then_level():
    *_, histories = simulated(sg.TimeToEvent(14, accrual=24, ramp_up=6, events=9), [1], 40_000, 1)
    entries = histories._entries(40_000)[0]
    assert (np.diff(entries) >= 0).all()
    assert stats.kstest(entries, stats.trapezoid(6 / 24, 1, scale=24).cdf).pvalue > 0.001


@pytest.mark.parametrize("outcome", OUTCOMES.values(), ids=OUTCOMES)
@pytest.mark.parametrize(("null_value", "treated_share"), [(1, 0.5), (1.3, 2 / 3)])
def test_the_theory_is_that_of_a_large_trial(outcome, null_value, treated_share):
    n, trials = 6_000, 32
    model, strata, treated, histories = simulated(outcome, [0.6], n, trials, treated_share)
    times = histories.cut(n).outcomes
    assert_mean_is(times.events[0].mean(axis=1), model.event_share()[0], bias=1 / n)

    (response,) = times.responses(treated, np.array([float(null_value)])).values
    means, variances = (part[0].ravel() for part in model.moments(null_value))
    cells = (2 * strata + treated)[None] == np.arange(2 * STRATA.count)[:, None, None]
    assert_mean_is((cells * response).sum(axis=1) / cells.sum(axis=1), means)
    assert_mean_is((cells * response**2).sum(axis=1) / cells.sum(axis=1), variances + means**2)

    for levels in EVERYONE, STRATA.codes("frail"), np.arange(STRATA.count, dtype=np.int32):
        test = times.stratified_test(treated, levels[strata], model.effects_within(levels, []))
        assert_mean_is(test.statistic / np.sqrt(test.variance), 0)


@pytest.mark.parametrize("name", [name for name in OUTCOMES if OUTCOMES[name].follow_up is None])
def test_dates_and_enrolment_at_the_looks_are_as_expected(name):
    n, outcome, fractions = 4_000, OUTCOMES[name], [0.3, 1]
    model, _, treated, histories = simulated(outcome, [1], n, 32)
    expected = timeline(outcome, DESIGN, n, [1], fractions)
    for look, fraction in enumerate(fractions):
        cut = histories.cut(n, fraction)
        assert_mean_is(cut.progress.date, expected.analysis_dates[look])
        assert_mean_is(cut.outcomes.observed(treated.shape).sum(axis=0), model.expected_size(n, fraction), bias=1)
        assert expected.analysis_events[look] == pytest.approx(cut.progress.events[0, 0])


def test_the_strata_effects_at_a_look_are_those_of_the_enrolled():
    model, strata, treated, histories = simulated(OUTCOMES["rising hazard, cut during accrual"], [0.4], 6_000, 32)
    cut = histories.cut(5_000, 0.4)
    (response,) = cut.outcomes.responses(treated[:5_000], np.ones(1)).values
    cells = cut.enrolled & ((2 * strata + treated)[:5_000] == np.arange(2 * STRATA.count)[:, None, None])
    means = (cells * response).sum(axis=1) / cells.sum(axis=1)
    assert_mean_is(means[1::2] - means[::2], model.deviations_at(1, 5_000, 0.4)[0])


def test_the_timeline_of_three_arms_is_the_exponential_formula():
    design = sg.Design({"stage": 0.4}, arms={"control": 2, "low": 1, "high": 1})
    found = timeline(sg.TimeToEvent(14, accrual=24, follow_up=12), design, 400, [0.8, 0.5])
    hazards, dates = np.log(2) / 14 * np.array([1, 0.8, 0.5]), found.dates[:, None]
    open_for = np.minimum(dates, 24)
    events = open_for - (np.exp(-hazards * (dates - open_for)) - np.exp(-hazards * dates)) / hazards
    np.testing.assert_allclose(found.events, [200, 100, 100] * events / 24, atol=1e-9)
    np.testing.assert_allclose(found.enrolled, 400 * open_for[:, 0] / 24)
    assert found.analysis_dates.tolist() == [36] == found.dates[-1:].tolist()


@pytest.mark.parametrize("shape", [0.1, 1, 10])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_theory_does_not_depend_on_the_unit(shape, scale):
    def theory(unit):
        times = {"accrual": 24 * unit, "ramp_up": 3 * unit, "delay": 4 * unit}
        outcome = sg.TimeToEvent(14 * unit, **times, event_fraction=0.6, shape=shape, dropout=0.1, prognosis=PROGNOSIS)
        model = outcome._model(STRATA, [0.5])
        return [model._end(0.5) / unit, *model.effects_within(EVERYONE, []), *model.moments(1.2).variances.ravel()]

    np.testing.assert_allclose(theory(scale), theory(1), rtol=1e-6)


def test_events_that_cannot_all_come_are_those_that_precede_loss():
    model = sg.TimeToEvent(10, accrual=10, event_fraction=0.9, dropout=0.75)._model(STRATA, [1])
    assert model.event_share() == pytest.approx(0.5)  # 75% by two medians is the hazard of the event itself
    assert model.expected_size(100, 1) == 100
    assert np.isfinite(model.moments(1).variances).all()


def test_the_implied_medians_and_survival_are_those_of_the_simulated_times():
    outcome = sg.TimeToEvent(control_survival=(20, 0.3), accrual=5, events=9, shape=1.5, delay=6, prognosis=PROGNOSIS)
    model, strata, treated, histories = simulated(outcome, [0.6], 4_000, 32)
    assert model.implied(EVERYONE)["survival"][0, 0, 0] == pytest.approx(0.3)
    implied, times = model.implied(STRATA.codes("stage")), histories.event_times[0].T
    for level, arm in np.ndindex(2, 2):
        among = (STRATA.codes("stage")[strata] == level) & (treated == arm)
        for time, share in (20, implied["survival"][0, level, arm]), (implied["median"][0, level, arm], 0.5):
            assert_mean_is((among & (times > time)).sum(axis=0) / among.sum(axis=0), share)


@pytest.mark.parametrize("factors", [{"prognosis": PROGNOSIS}, {"subgroups": {"stage": {1: 9}, "frail": {1: 11}}}])
def test_a_landmark_on_the_same_curve_gives_the_same_model(factors):
    by_median = sg.TimeToEvent(14, accrual=24, events=9, shape=1.4, dropout=0.1, **factors)
    first = by_median._model(STRATA, [0.7])
    share = STRATA.probability @ np.exp(-first.control * first.clock.reading(30))
    second = dataclasses.replace(by_median, control_median=None, control_survival=(30, share))._model(STRATA, [0.7])
    levels = STRATA.codes("stage")
    np.testing.assert_allclose(second.implied(levels)["median"], first.implied(levels)["median"])
    assert second.loss_hazard == pytest.approx(first.loss_hazard) == -math.log(0.9) / (24 + 14)
    if "subgroups" in factors:
        assert second.implied(levels)["median"][0, 1, 0] == pytest.approx(9)


def test_the_description_is_in_the_unit():
    outcome = sg.TimeToEvent(14, accrual=24, ramp_up=6, events=1200, delay=1, shape=1.5, dropout=0.05, unit="month")
    assert outcome._describe() == [
        "A time to event, Weibull with shape 1.5 within strata, with a marginal median of 14 months on control.",
        "The hazard ratio is 1 for each participant's first 1 month, and the effect holds from then on.",
        "Accrual lasts 24 months, at a rate that rises linearly from 0 over the first 6 months and is then constant.",
        "The final analysis takes place after 1,200 events in all.",
        "Loss to follow-up has a constant hazard, and probability 5% by 38 months.",
    ]
    landmark = sg.TimeToEvent(control_survival=(5, 0.5), accrual=3, event_fraction=0.4, unit="years")
    assert "50% of the control arm free of the event at 5 years" in landmark._describe()[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"follow_up": 3}, "exactly one of follow_up, events and event_fraction; got follow_up and events"),
        ({"event_fraction": 0.5}, "got events and event_fraction"),
        ({"events": None}, "got none"),
        ({"control_survival": (5, 0.5)}, "exactly one of control_median and control_survival"),
        ({"control_median": None}, "exactly one of control_median and control_survival; got none"),
        ({"control_median": None, "control_survival": 0.5}, "a time and the share"),
        ({"control_median": None, "control_survival": (0.5, 5)}, "comes second"),
        ({"control_median": None, "control_survival": (5, 50)}, "write 0.5"),
        ({"control_median": None, "control_survival": (0, 0.5)}, "comes first"),
        ({"events": 0.7}, "event_fraction"),
        ({"events": 0}, "whole number"),
        ({"events": None, "event_fraction": 70}, "write 0.7"),
        ({"events": None, "follow_up": 6, "delay": 30}, "delay must be below"),
        ({"ramp_up": 25}, "at most 24"),
        ({"shape": 0}, "shape"),
        ({"delay": -1}, "delay"),
        ({"unit": 12}, "unit must be text"),
    ],
)
def test_bad_assumptions_are_refused(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sg.TimeToEvent(**{"control_median": 14, "accrual": 24, "events": 100} | changes)
