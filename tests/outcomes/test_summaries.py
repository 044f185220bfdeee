"""The description of a finished trial's arms, against pandas, SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import sigacy as sg
from sigacy._analysis.recorded import summarize_balance
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.terms import Factor
from sigacy._outcomes.time_to_event.observed import KaplanMeier

N = 300
ARMS = np.random.default_rng(0).integers(3, size=N).astype(np.uint8)


def reading(values, events=None, **more):
    """Every seventh outcome is missing."""
    values = np.where(np.arange(N) % 7 == 0, np.nan, values)
    return OutcomeReading(
        values, None if events is None else np.where(np.isnan(values), np.nan, events), [], [], **more
    )


def survival_of(times, events):
    """Of one arm."""
    read = OutcomeReading(np.array(times, float), np.array(events, float), [], [])
    variables, coordinates = sg.TimeToEvent._summarize(read, np.zeros(len(times), np.uint8), 1)
    return {name: np.asarray(values)[0] for name, values in variables.items()} | coordinates


def test_means_risks_categories_and_rates_are_those_of_pandas():
    rng = np.random.default_rng(1)
    measured, binary = reading(rng.normal(1e6, 2, N)), reading(rng.random(N) < 0.3)
    found, by_arm = (
        sg.Continuous._summarize(measured, ARMS, 3).variables,
        pd.Series(measured.values).groupby(ARMS),
    )
    np.testing.assert_allclose([found["arm_mean"], found["arm_sd"]], [by_arm.mean(), by_arm.std()])
    risks = sg.Binary._summarize(binary, ARMS, 3).variables["arm_risk"]
    np.testing.assert_allclose(risks, pd.Series(binary.values).groupby(ARMS).mean())

    ordinal = reading(rng.choice([0, 2], N), categories=("none", "mild", "severe", "dead"))
    found, coordinates = sg.Ordinal._summarize(ordinal, ARMS, 3)
    shares = pd.crosstab(ARMS, ordinal.values, normalize="index").reindex(columns=range(4), fill_value=0)
    np.testing.assert_allclose(found["category_share"], shares)
    assert found["category_count"].sum() == np.count_nonzero(~np.isnan(ordinal.values))
    assert coordinates == {"category": ["none", "mild", "severe", "dead"]}

    counts = reading(rng.poisson(2, N), exposure=rng.uniform(0.5, 2, N))
    totals = pd.DataFrame({"events": counts.values, "time": counts.exposure, "arm": ARMS}).dropna().groupby("arm").sum()
    found = sg.Count._summarize(counts, ARMS, 3).variables
    np.testing.assert_allclose([found["total_events"], found["total_exposure"]], totals.T)
    np.testing.assert_allclose(found["arm_rate"], totals.events / totals.time)
    rates = sg.Count._summarize(counts._replace(exposure=None), ARMS, 3).variables["arm_rate"]
    np.testing.assert_allclose(rates, pd.Series(counts.values).groupby(ARMS).mean())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of their limits, where survival is 0 or 1
@pytest.mark.parametrize("digits", [0, 6])
def test_curves_are_scipys_and_medians_those_of_statsmodels(digits):
    rng = np.random.default_rng(2)
    times, ends = rng.exponential(10 + 3.0 * ARMS).round(digits), rng.uniform(5, 40, N).round(digits)
    read = reading(np.minimum(times, ends), times <= ends)
    found, grids = sg.TimeToEvent._summarize(read, ARMS, 3)
    for arm in range(3):
        rows = (arm == ARMS) & ~np.isnan(read.values)
        times, events = read.values[rows], read.events[rows] == 1
        theirs = stats.ecdf(stats.CensoredData.right_censored(times, ~events)).sf
        inside = (theirs.evaluate(grids["time"]) % 1 > 0) & (grids["time"] <= times.max())
        limits = theirs.confidence_interval(method="log-log")
        assert inside.sum() > 50
        for name, curve in {"survival": theirs, "survival_lower": limits.low, "survival_upper": limits.high}.items():
            np.testing.assert_allclose(found[name][arm][inside], curve.evaluate(grids["time"][inside]))
        assert found["at_risk"][arm].tolist() == [(times >= time).sum() for time in grids["risk_time"]]
        fit = SurvfuncRight(times, events)
        medians = [found[f"median_survival{suffix}"][arm] for suffix in ("", "_lower", "_upper")]
        assert medians == [fit.quantile(0.5), *fit.quantile_ci(0.5, method="cloglog")]


@pytest.mark.parametrize("count", [1, 2, 5, 6, 48])
def test_without_censoring_the_median_is_the_usual_one(count):
    times = np.random.default_rng(count).exponential(size=count)
    assert KaplanMeier.of(times, np.ones(count, bool)).median()[0] == pytest.approx(np.median(times))


def test_an_arm_with_no_events_has_a_flat_curve_and_no_median():
    found = survival_of([3, 5, 8], [0, 0, 0])
    assert {*found["survival"], *found["survival_lower"], *found["survival_upper"]} == {1}
    assert [found[f"median_survival{suffix}"] for suffix in ("", "_lower", "_upper")] == [np.inf] * 3


def test_a_curve_shows_its_last_event_and_ends_with_its_arms_follow_up():
    read = OutcomeReading(np.array([1, 3.14, 2, 7.77]), np.array([0.0, 1, 1, 0]), [], [])
    found, grids = sg.TimeToEvent._summarize(read, np.array([0, 0, 1, 1], np.uint8), 2)
    short, long = (pd.Series(curve, grids["time"]).dropna() for curve in found["survival"])
    assert (short.index[-1], short.iloc[-2], short.iloc[-1]) == (3.15, 1, 0)
    assert (long.index[-1], long[1.95], long[2], long.iloc[-1]) == (7.8, 1, 0.5, 0.5)


@pytest.mark.parametrize(("longest", "interval"), [(0, 0.2), (0.037, 0.005), (28, 5), (80, 10), (1826.25, 500)])
def test_the_times_are_round_whatever_their_unit(longest, interval):
    found = survival_of([0, longest], [1, 0])
    assert found["time"][1] == pytest.approx(interval / 20)
    assert found["time"][-2] <= longest <= found["time"][-1]
    np.testing.assert_allclose(found["risk_time"], interval * np.arange(len(found["risk_time"])))
    assert (found["at_risk"][0], found["survival"][0]) == (2, 0.5)


def test_a_rounding_error_does_not_move_a_time_past_a_round_one():
    found = survival_of([0.1 + 0.2, 0.7 - 0.3, 0.8], [1, 0, 0])
    assert found["survival"][found["time"] == 0.3] == pytest.approx(2 / 3)
    assert found["at_risk"][found["risk_time"] == 0.4] == 2


def test_balance_is_a_cross_table_that_names_no_participant():
    sites = np.random.default_rng(3).integers(3, size=N).astype(np.int32)
    factors = {"site": Factor(sites, (10, "other", 2)), "born": Factor(np.arange(N, dtype=np.int32), tuple(range(N)))}
    found, coordinates = summarize_balance(factors, ARMS, (1, 2, 2))
    table = pd.crosstab(sites, ARMS).to_numpy()
    assert coordinates["factor_level"] == ["site=2", "site=10", "site=other"]
    np.testing.assert_array_equal(found["level_count"], table[[2, 0, 1]])
    worst = max(max(a, b / 2, c / 2) - min(a, b / 2, c / 2) for a, b, c in table)
    assert (found["factor_levels"], found["largest_imbalance"]) == ([3, N], [worst, 1])
    assert "level_count" not in summarize_balance({"born": factors["born"]}, ARMS, (1, 1, 1)).variables
    assert summarize_balance({}, ARMS, (1, 1, 1)) == ({}, {})
