"""Interim looks and event-driven trials through the public functions, against theory and plain simulation."""

import json
import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import sigacy as sg
from sigacy._trials.rates import TOLERATED_SIZE, surely

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

DATA = Path(__file__).parents[2] / "data"
evidence, RECORDED = SimpleNamespace(**runpy.run_path(str(DATA / "looks.py"))), pd.read_csv(DATA / "looks.csv")
TOO_HIGH = RECORDED[RECORDED["size"] > TOLERATED_SIZE * 0.025 + surely(1) * RECORDED.mcse]

QUIET = {"seed": 1, "threads": 1, "progress": False}
DESIGN = sg.Design({"stage": 0.4, "frail": 0.3})
PROGNOSIS = {"stage": 1.0, "frail": 0.7}
HIGHER = sg.Superiority(alpha=0.025, alternative="greater")
LOWER = sg.Superiority(alpha=0.025, alternative="less")
THIRDS = [1 / 3, 2 / 3, 1]
OBRIEN_FLEMING_THIRDS = [3.7103, 2.5114, 1.9930]
EVENT_DRIVEN = sg.TimeToEvent(10, accrual=30, event_fraction=0.7, dropout=0.1, prognosis=PROGNOSIS)


def assert_near(result, name, expected, error=0.0):
    """Within four Monte Carlo errors. ``error`` is that of what is expected, if it too was simulated."""
    found, own = result[name].values.ravel(), result["mcse" if name == "power" else f"{name}_mcse"].values.ravel()
    assert (np.abs(found - expected) <= 4 * np.hypot(own, error)).all(), (name, found, expected, own)


def normal_stops(drift, fractions, upper, lower=None):
    """The chances of stopping for efficacy and for futility at each look, where Z has mean drift sqrt(t)."""
    t, lower = np.array(fractions), [-np.inf] * len(fractions) if lower is None else lower

    def ends(k, low, high):
        correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))[: k + 1, : k + 1]
        law = stats.multivariate_normal(drift * np.sqrt(t[: k + 1]), correlation, seed=1)
        return law.cdf([*upper[:k], high], lower_limit=[*lower[:k], low]) if low < high else 0

    looks = range(len(t))
    return np.array([ends(k, upper[k], np.inf) for k in looks]), np.array([ends(k, -np.inf, lower[k]) for k in looks])


@pytest.mark.parametrize("futility", [None, [0.5, 0.2]])
def test_power_and_expected_size_are_those_of_normal_theory(futility):
    n, effect = 1_500, 0.14
    looks = sg.Looks(THIRDS, futility=futility)
    result = sg.power(
        DESIGN, sg.Continuous(), HIGHER, n=n, effect=effect, looks=looks, analysis="adjusted",
        method=["siga-s", "regression"], trials=10_000, calibration=1_000, **QUIET,
    )  # fmt: skip
    lower = futility and [*stats.norm.isf(futility), -np.inf]
    efficacy, futile = normal_stops(effect * math.sqrt(n) / 2, THIRDS, OBRIEN_FLEMING_THIRDS, lower)
    early = (efficacy + futile)[:-1]
    for method in result.method.values:
        cell = sg.select(result, method=method)
        assert_near(cell, "power", efficacy.sum())
        assert_near(cell, "stop_efficacy", efficacy)
        assert_near(cell, "stop_futility", futile)
        assert_near(cell, "expected_n", n - early @ [1_000, 500])
    assert result.look_n.values.ravel().tolist() == [500, 1_000, 1_500]


def test_a_two_sided_test_stops_in_either_tail():
    result = sg.power(
        DESIGN, sg.Continuous(), sg.Superiority(), n=300, effect=0, looks=sg.Looks(THIRDS, spending="pocock"),
        analysis="adjusted", method="regression", trials=20_000, **QUIET,
    )  # fmt: skip
    assert_near(result, "stop_efficacy", np.diff(0.05 * np.log1p((np.e - 1) * np.array([0, *THIRDS]))))


def test_the_sample_size_is_the_maximum_and_its_type_one_error_ignores_futility():
    looks, effect = sg.Looks(THIRDS, futility=[0.2, 0.1]), 0.25
    lower = [*stats.norm.isf([0.2, 0.1]), -np.inf]
    found = sg.sample_size(
        DESIGN, sg.Continuous(), HIGHER, effect=effect, looks=looks, analysis="adjusted", method="regression",
        candidates=range(500, 721, 20), trials=10_000, **QUIET,
    )  # fmt: skip
    drift = optimize.brentq(
        lambda d: normal_stops(d, THIRDS, OBRIEN_FLEMING_THIRDS, lower)[0].sum() - 0.8, 2, 5, xtol=1e-3
    )
    assert abs(found.sample_size.item() - (2 * drift / effect) ** 2) < 40  # a step, and three Monte Carlo errors
    assert_near(found, "size", 0.025)
    assert normal_stops(0, THIRDS, OBRIEN_FLEMING_THIRDS, lower)[0].sum() < 0.025 - 4 * found.size_mcse.item()


@pytest.mark.parametrize(("hypothesis", "effect", "boundary"), [(LOWER, 0.8, 1), (sg.NonInferiority(1.25), 1, 1.25)])
def test_event_driven_power_is_schoenfelds(hypothesis, effect, boundary):
    outcome = sg.TimeToEvent(14, accrual=24, events=600, shape=1.3, ramp_up=6, dropout=0.05)
    result = sg.power(
        DESIGN, outcome, hypothesis, n=800, effect=effect, looks=sg.Looks(THIRDS), analysis="unadjusted",
        method="conventional", trials=5_000, **QUIET,
    )  # fmt: skip
    efficacy, _ = normal_stops(math.log(boundary / effect) * math.sqrt(600) / 2, THIRDS, OBRIEN_FLEMING_THIRDS)
    assert_near(result, "power", efficacy.sum())
    assert_near(result, "events_at_stop", 600 - efficacy[:-1] @ [400, 200])
    assert result.look_events.values.ravel().tolist() == [200, 400, 600]


def plain_delayed_trial(rng, n, events):
    """Medians of 14 and 28 once four months have passed. The log-rank z, date and enrolment at each event count."""
    entry, treated = rng.uniform(0, 30, n), rng.random(n) < 0.5
    time = rng.exponential(14 / math.log(2), n)
    time = np.where(treated & (time > 4), 4 + rng.exponential(28 / math.log(2), n), time)
    found = []
    for count in events:
        date = np.sort(entry + time)[count - 1]
        seen, had_event = np.minimum(time, date - entry), entry + time <= date
        at_risk = seen >= seen[had_event, None]  # [event, participant]
        share = at_risk[:, treated].sum(axis=1) / at_risk.sum(axis=1)
        z = (share - treated[had_event]).sum() / math.sqrt((share * (1 - share)).sum())
        found.append((z, date, (entry <= date).sum()))
    return found


def test_a_delayed_effect_has_the_power_of_a_plain_simulation():
    rng, trials = np.random.default_rng(1), 4_000
    z, dates, enrolled = np.array([plain_delayed_trial(rng, 200, [70, 140]) for _ in range(trials)]).T
    result = sg.power(
        sg.Design({"stage": 0.4}, sg.SimpleRandomization()), sg.TimeToEvent(14, accrual=30, events=140, delay=4), LOWER,
        n=200, effect=0.5, looks=sg.Looks([0.5, 1]), analysis="unadjusted", method="conventional", trials=10_000,
        **QUIET,
    )  # fmt: skip
    early = z[0] > 2.9626
    for name, values in {
        "stop_efficacy": np.array([early, ~early & (z[1] > 1.9686)]),
        "expected_duration": np.where(early, *dates),
        "expected_n": np.where(early, *enrolled),
    }.items():
        assert_near(result, name, values.mean(axis=-1), values.std(axis=-1) / math.sqrt(trials))


def test_the_sample_size_of_a_delayed_effect_comes_with_its_events_and_its_type_one_error_at_a_margin():
    outcome = sg.TimeToEvent(14, accrual=24, event_fraction=0.6, delay=6)
    found = sg.sample_size(
        DESIGN, outcome, sg.NonInferiority(1.3), effect=0.7, analysis="unadjusted", method="conventional",
        candidates=range(200, 401, 10), trials=4_000, **QUIET,
    )  # fmt: skip
    assert found.required_events.item() == math.ceil(0.6 * found.sample_size.item())
    assert 0.8 < found.tested_effect.item() < 0.9
    assert found.textbook_size.item() == pytest.approx(found.sample_size.item(), rel=0.1)
    assert_near(found, "size", 0.025)


def test_the_levels_hold_under_minimization_with_looks_during_accrual():
    result = sg.power(
        DESIGN, EVENT_DRIVEN, LOWER, n=240, effect=1, looks=sg.Looks(THIRDS, spending="pocock"),
        method=["siga-s", "siga-r", "rt"], paths=1_999, trials=10_000, calibration=5_000, **QUIET,
    )  # fmt: skip
    assert (result.look_n[..., :2] < 235).all()
    assert_near(result, "power", 0.025)


@pytest.mark.stored_data
def test_the_stored_table_has_every_case_and_only_regression_clearly_above_alpha():
    assert set(RECORDED.case) == set(evidence.CASES)
    assert set(zip(TOO_HIGH.analysis, TOO_HIGH.method, strict=True)) == {("adjusted", "regression")}


@pytest.mark.parametrize("name", TOO_HIGH.case)
def test_regression_at_an_early_look_warns_though_no_null_is_simulated(name):
    case = evidence.CASES[name]
    design = sg.Design(evidence.FACTORS, arms={"control": 1, "treatment": case.treatment_lots})
    options = {"n": evidence.N, "effect": case.null - 0.1 + 0.2 * (case.null < 0), "method": "regression", "trials": 60}
    early, late = (
        sg.power(design, case.outcome, case.hypothesis, looks=looks, **options, **QUIET).warnings
        for looks in (case.looks, sg.Looks(THIRDS[::2]))
    )
    assert "at look 1, regression (adjusted) fits 10 coefficients" in early
    assert "regression (unadjusted) fits" not in early and "at look" not in late


@pytest.mark.parametrize(
    ("outcome", "effect"),
    [(sg.Binary(0.3, dropout=0.1), 0.15), (sg.TimeToEvent(9, accrual=6, follow_up=6), 1.5), (EVENT_DRIVEN, 1.5)],
)
@pytest.mark.parametrize("share", [1, 32])
def test_one_look_at_the_end_is_no_look(outcome, effect, share):
    options = {"n": [60, 90], "effect": effect, "method": ["siga-s", "siga-r", "rt", "conventional", "regression"]}
    options |= {"share": share, "trials": 256, "paths": 199, "calibration": 500} | QUIET
    without = sg.power(DESIGN, outcome, HIGHER, **options)
    one = sg.power(DESIGN, outcome, HIGHER, looks=sg.Looks([1]), **options)
    assert without.rejections.min() > 0
    xr.testing.assert_equal(one.rejections, without.rejections)


def test_the_first_look_is_a_smaller_trial_at_its_own_level():
    options = {"effect": 0.4, "method": ["siga-s", "rt", "regression"], "share": 32, "stop_early": False}
    options |= {"trials": 640, "paths": 499, "calibration": 500} | QUIET
    outcome = sg.Continuous(prognosis=PROGNOSIS, dropout=0.1)
    looked = sg.power(DESIGN, outcome, HIGHER, n=201, looks=sg.Looks([0.5, 1], spending="pocock"), **options)
    level = sg.Superiority(alpha=looked.nominal_alpha.values[0], alternative="greater")
    smaller = sg.power(DESIGN, outcome, level, n=101, **options)
    np.testing.assert_array_equal(looked.stop_efficacy.isel(look=0), smaller.power)


@pytest.mark.parametrize("covariance", ["standard", "margins"])
@pytest.mark.parametrize("ending", [{"event_fraction": 0.6}, {"events": 60}])
def test_a_cells_counts_do_not_depend_on_the_other_cells(covariance, ending):
    outcome = sg.TimeToEvent(8, accrual=20, prognosis={"stage": 2}, **ending)
    options = {"looks": sg.Looks([0.6, 1], spending="pocock"), "method": ["siga-s", "siga-r", "rt"], "paths": 199}
    options |= {"covariance": covariance, "trials": 2_000, "calibration": 500} | QUIET
    alone = sg.power(DESIGN, outcome, LOWER, n=80, effect=0.4, **options)
    among = sg.power(DESIGN, outcome, LOWER, n=[80, 400], effect=[1, 0.4], **options).sel(n=[80], effect=[0.4])
    for name in "stop_efficacy", "expected_n":
        xr.testing.assert_allclose(alone[name], among[name], rtol=1e-12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("outcome", "effect"),
    [
        (sg.Binary(0.15), 0.5),
        (sg.Binary(0.15, measure="odds-ratio"), 9),
        (sg.Ordinal([0.9, 0.05, 0.05]), 9),
        (sg.Count(0.15), 6),
        (EVENT_DRIVEN, 4),
    ],
)
def test_regression_skips_the_trials_that_have_stopped_and_no_others(outcome, effect):
    """A trial is fitted as long as it goes on under any method, so beside rt more are fitted than alone."""
    options = {"n": 60, "effect": effect, "looks": sg.Looks([0.4, 1], spending="pocock"), "trials": 1_000} | QUIET
    alone = sg.power(DESIGN, outcome, HIGHER, method="regression", **options)
    among = sg.power(DESIGN, outcome, HIGHER, method=["rt", "regression"], paths=99, **options)
    assert alone.stop_efficacy.isel(look=0).max() > 0.05
    for name in "stop_efficacy", "failed_fits":
        xr.testing.assert_equal(alone[name], sg.select(among, method=["regression"])[name])


def test_a_fit_that_fails_at_an_interim_look_is_counted():
    options = {"effect": 1.5, "method": "regression", "share": 1, "trials": 2_000} | QUIET
    outcome = sg.Binary(0.1, measure="odds-ratio")
    looked = sg.power(DESIGN, outcome, HIGHER, n=300, looks=sg.Looks([0.1, 1]), **options)
    first, last = sg.power(DESIGN, outcome, HIGHER, n=[30, 300], **options).failed_fits.values
    assert (first > 100).all()
    assert ((first <= looked.failed_fits[0]) & (looked.failed_fits[0] <= first + last)).all()


@pytest.mark.parametrize("outcome", [sg.Count(1.5), EVENT_DRIVEN])
def test_a_saved_calibration_that_lacks_the_looks_is_told_which_sizes_they_need(outcome):
    options = {"n": 200, "effect": 0.7, "looks": sg.Looks(THIRDS), "trials": 100} | QUIET
    with pytest.raises(ValueError, match="the number enrolled by then") as refusal:
        sg.power(DESIGN, outcome, LOWER, calibration=sg.calibrate(DESIGN, 200, replicates=200, **QUIET), **options)
    sizes = json.loads(str(refusal.value).partition("calibrate at n = ")[2])
    assert len(sizes) == 3
    sg.power(DESIGN, outcome, LOWER, calibration=sg.calibrate(DESIGN, sizes, replicates=200, **QUIET), **options)


def test_a_run_with_looks_resumes_from_its_checkpoint(tmp_path):
    design = sg.Design({"stage": 0.4, "frail": 0.3}, arms={"placebo": 1, "drug": 2})
    options = {"n": 120, "effect": [1, 0.5], "looks": sg.Looks([0.6, 1], spending="pocock", futility=0.5)}
    options |= {"method": ["rt", "siga-r"], "paths": 199, "trials": 300, "calibration": 300} | QUIET
    whole = sg.power(design, EVENT_DRIVEN, LOWER, **options)
    for _ in range(2):
        xr.testing.assert_equal(sg.power(design, EVENT_DRIVEN, LOWER, checkpoint=tmp_path, **options), whole)
    assert any(tmp_path.iterdir())


def test_trials_whose_events_never_come_are_counted():
    outcome = sg.TimeToEvent(10, accrual=10, events=50, dropout=0.75)  # as many are lost as have the event
    with pytest.warns(sg.SigacyWarning, match="events"):
        result = sg.power(DESIGN, outcome, LOWER, n=100, effect=1, method="conventional", trials=4_000, **QUIET)
    assert stats.binomtest(result.short_of_events.item(), 4_000, stats.binom.cdf(49, 100, 0.5)).pvalue > 0.001


def interim_table(effect):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"stage": rng.integers(2, size=120)})
    table["arm"] = sg.allocate(table, ["stage"], seed=1)
    noise = rng.normal(size=120)
    table["y"] = effect * table["arm"] + noise - pd.Series(noise).groupby(table["arm"]).transform("mean")
    return table


def analyze(table, **options):
    columns = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["stage"], "analysis": "unadjusted"}
    return sg.analyze(table, **columns | {"hypothesis": HIGHER, "method": "regression"} | QUIET | options)


@pytest.mark.parametrize(("effect", "decisions"), [(0.7, [1, 1]), (0.4, [0, 1]), (0.1, [0, 0]), (-0.1, [-1, 0])])
def test_an_analysis_at_a_look_decides_by_that_looks_level(effect, decisions):
    table, methods = interim_table(effect), ["rt", "regression"]
    plain = analyze(table, method=methods, paths=1_999)
    for look, z in enumerate([2.9626, 1.9686], 1):
        result = analyze(table, method=methods, paths=1_999, looks=sg.Looks([0.5, 1], futility=0.5), look=look)
        assert stats.norm.isf(result.nominal_alpha.item()) == pytest.approx(z, abs=1e-4)
        assert (result.decision == decisions[look - 1]).all()
        xr.testing.assert_equal(result.p_value, plain.p_value)
    assert "no account of the looks" in " ".join(str(sg.summary(result)).split())


STUDY = """
[design]
factors = { stage = 0.4 }

[outcome]
type = "time-to-event"
control_survival = [2, 0.4]
accrual = 3
event_fraction = 0.6
shape = 1.2
delay = 0.25
ramp_up = 0.5
unit = "years"

[hypothesis]
type = "superiority"
alpha = 0.025
alternative = "less"

[power]
n = 120
effect = [1, 0.5]
looks = { fractions = [0.4, 0.7, 1], spending = "pocock", futility = [1, 0.4] }
method = ["siga-r", "rt"]
paths = 499
trials = 500
calibration = 500
seed = 1
"""


def test_a_study_file_with_looks_runs_and_is_saved_and_verified(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    result = sg.run(tmp_path / "study.toml", threads=1, progress=False)
    outcome = sg.TimeToEvent(
        control_survival=(2, 0.4), accrual=3, event_fraction=0.6, shape=1.2, delay=0.25, ramp_up=0.5, unit="years"
    )
    direct = sg.power(
        sg.Design({"stage": 0.4}), outcome, LOWER, n=120, effect=[1, 0.5], method=["siga-r", "rt"], paths=499,
        looks=sg.Looks([0.4, 0.7, 1], spending="pocock", futility=[None, 0.4]), trials=500, calibration=500, **QUIET,
    )  # fmt: skip
    xr.testing.assert_equal(result, direct)
    sg.save(direct, tmp_path / "result.nc")
    xr.testing.assert_equal(sg.load(tmp_path / "result.nc"), direct)
    assert sg.verify(tmp_path / "result.nc", threads=1, progress=False).exact


def test_an_analysis_at_a_look_is_saved_and_verified(tmp_path):
    interim_table(0.4).to_csv(tmp_path / "trial.csv", index=False)
    sg.save(analyze(tmp_path / "trial.csv", looks=sg.Looks(THIRDS, futility=[None, 0.3]), look=2), tmp_path / "look.nc")
    assert sg.verify(tmp_path / "look.nc", data=tmp_path / "trial.csv", threads=1, progress=False).exact


HALVES = sg.Looks([0.5, 1])
FIXED_EVENTS = sg.TimeToEvent(9, accrual=6, events=120)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"outcome": sg.Continuous(), "n": [200, 40], "looks": sg.Looks([0.505, 0.52, 1], spending="pocock")},
            "looks 1 and 2 would both fall at participant 21 of n = 40",
        ),
        ({"outcome": FIXED_EVENTS, "n": [200, 100]}, "events must be at most n = 100"),
        ({"outcome": sg.TimeToEvent(9, accrual=6, follow_up=6)}, "must be event-driven"),
        ({"outcome": sg.TimeToEvent(9, accrual=6, events=1)}, "looks 1 and 2 would both fall at event 1"),
        ({"looks": sg.Looks(THIRDS), "method": "rt"}, r"paths.* 9,6\d\d"),
        ({"looks": [0.5, 1]}, "such as Looks"),
        ({"hypothesis": sg.Equivalence(1.25)}, "Equivalence"),
        ({"hypothesis": sg.Superiority(), "looks": sg.Looks([0.5, 1], futility=0.5)}, "one-sided"),
        ({"design": sg.Design({"stage": 0.4, "frail": 0.3}, arms=["a", "b", "c"])}, "arms"),
    ],
)
def test_a_plan_that_cannot_be_is_refused_before_any_work(changes, message):
    arguments = {"design": DESIGN, "outcome": EVENT_DRIVEN, "hypothesis": LOWER, "n": 200, "effect": 0.7}
    with pytest.raises((TypeError, ValueError), match=message):
        sg.power(**arguments | {"looks": HALVES, "trials": 10**9, "calibration": 10**9} | changes)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (FIXED_EVENTS, {}, "give event_fraction"),
        (FIXED_EVENTS, {"candidates": [200, 300]}, "give event_fraction"),
        (sg.TimeToEvent(9, accrual=6, follow_up=6), {"looks": HALVES}, "must be event-driven"),
        (sg.TimeToEvent(9, accrual=6, event_fraction=0.3, delay=24), {}, "null is true"),
    ],
)
def test_a_sample_size_that_cannot_be_sought_is_refused(outcome, options, message):
    with pytest.raises(ValueError, match=message):
        sg.sample_size(DESIGN, outcome, LOWER, effect=0.7, trials=10**9, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"look": 1}, "look needs looks"),
        ({"looks": HALVES}, "say which"),
        ({"looks": HALVES, "look": 3}, "from 1 to 2"),
        ({"looks": HALVES, "look": 1, "method": "rt", "paths": 199}, "paths"),
    ],
)
def test_an_analysis_at_no_look_of_the_plan_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        analyze(interim_table(0), **options)
