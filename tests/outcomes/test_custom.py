"""A generator of the user's, against the outcomes that have formulas and against tests done by hand."""

import concurrent.futures
import multiprocessing
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sigacy as sg
from sigacy._cautions import stored_cautions
from sigacy._planning.assumptions import Assumptions

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

FACTORS = {"old": 0.4, "region": {"north": 0.3, "south": 0.7}}
DESIGN = sg.Design(FACTORS)
THREE_ARMS = sg.Design(FACTORS, arms={"placebo": 2, "low": 1, "high": 1})
QUICK = {"trials": 200, "paths": 199, "calibration": 2_000, "seed": 1, "threads": 1}


def normal(table, effect, rng):
    old = table.old.to_numpy()
    return old + (effect + 0.8 * (old - 0.4)) * table.arm.to_numpy() + rng.normal(size=len(table))


def binary(table, effect, rng):
    return np.where(rng.random(len(table)) < 0.1, np.nan, rng.random(len(table)) < 0.4 + effect * table.arm.to_numpy())


def ordinal(table, effect, rng):
    return np.digitize(np.log(effect) * table.arm.to_numpy() + rng.logistic(size=len(table)), [-np.log(3), 0])


def count(table, effect, rng):
    return rng.poisson(2 * effect ** table.arm.to_numpy())


def times(table, effect, rng):
    time = rng.exponential(8 / np.log(2), len(table)) / (effect ** table.arm.to_numpy())
    return np.minimum(time, 12), time < 12


def drifting(table, effect, rng):
    return 3 * table.order / len(table) + effect * table.arm + rng.normal(size=len(table))


TWINS = {
    "continuous": (normal, sg.Continuous(prognosis={"old": 1}, heterogeneity={"old": 0.8}), 0.4),
    "binary": (binary, sg.Binary(0.4, dropout=0.1), 0.2),
    "ordinal": (ordinal, sg.Ordinal([0.25, 0.25, 0.5]), 2),
    "count": (count, sg.Count(2), 1.3),
    "time-to-event": (times, sg.TimeToEvent(8, accrual=0, follow_up=12), 0.6),
}


def power(generate, outcome_type="continuous", design=DESIGN, **options):
    options = QUICK | {"n": 60, "effect": 0.5, "method": "siga-r"} | options
    return sg.power(design, sg.Custom(generate, outcome_type=outcome_type), sg.Superiority(), **options)


def kinds(result):
    return {caution.kind for caution in stored_cautions(result.attrs)}


@pytest.mark.parametrize("outcome_type", TWINS)
def test_a_generator_has_the_power_of_its_twin_with_formulas(outcome_type):
    generate, twin, effect = TWINS[outcome_type]
    options = {"n": 120, "effect": effect, "trials": 1_500, "method": ["siga-s", "siga-r", "rt", "crt", "regression"]}
    own, known = power(generate, outcome_type, **options), sg.power(DESIGN, twin, sg.Superiority(), **QUICK | options)
    assert (abs(own.power - known.power) < 4 * np.hypot(own.mcse, known.mcse)).all()
    assert (own.tested_effect == effect).all()
    assert not kinds(own) & {"drift", "other effect"}


@pytest.mark.parametrize("outcome_type", TWINS)
def test_the_large_trial_agrees_with_the_formulas(outcome_type):
    generate, twin, effect = TWINS[outcome_type]
    design = sg.Design(FACTORS, arms={"placebo": 1, "drug": 2})
    own, known = (
        Assumptions.checked(design, each, sg.Superiority(), effect, "adjusted").model
        for each in (sg.Custom(generate, outcome_type=outcome_type), twin)
    )
    null, sd = own.estimand.no_effect, np.sqrt(known.moments(1).variances.max())
    # The rarest stratum has 8,000 participants on control, and 16,000 on treatment.
    assert own.deviations(null) == pytest.approx(known.deviations(null), abs=4 * sd * np.sqrt(1 / 8_000 + 1 / 16_000))
    assert own.moments(null).variances == pytest.approx(known.moments(null).variances, rel=0.1)
    assert own.observed_share == pytest.approx(known.observed_share, abs=0.005)
    # The textbook formulas for ranks take the variance under the null, which is a little smaller.
    assert own.textbook(0, np.array([null])).sd == pytest.approx(known.textbook(0, np.array([null])).sd, rel=0.1)


def test_counts_depend_on_neither_the_workers_nor_the_other_cells():
    options = {"method": ["siga-r", "rt"], "looks": sg.Looks([0.5, 1]), "paths": 499}
    grid = power(drifting, n=[80, 40], effect=[0, 0.8], **options).rejections
    one = grid.sel(n=[40], effect=[0.8])
    assert one.equals(power(drifting, n=40, effect=0.8, **options | {"threads": 3}).rejections)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert one.equals(power(drifting, n=40, effect=0.8, executor=executor, **options).rejections)


def test_drift_is_told_to_siga_and_spares_the_randomization_test():
    result = power(drifting, n=100, effect=0, method=["siga-s", "rt"], trials=2_000)
    (caution, *_) = [each for each in stored_cautions(result.attrs) if each.kind == "drift"]
    assert caution.cells["method"] == ["siga-s"]
    assert caution.facts["correlation"] == pytest.approx(0.75 / 1.75, abs=0.05)
    assert (abs(sg.select(result.power, method="rt") - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 2_000)).all()


def test_another_effect_than_the_one_typed_is_not_called_a_type_one_error():
    result = power(lambda table, effect, rng: normal(table, effect + 0.5, rng), effect=[0, -0.5])
    assert result.tested_effect.sel(effect=0).values == pytest.approx(0.5, abs=0.02)
    assert (result.tested_effect.sel(effect=-0.5) == 0).all()
    assert "other effect" in kinds(result) and "type I error" not in kinds(result)


def test_a_ratio_within_strata_is_told_from_the_marginal_one():
    def generate(table, effect, rng):
        time = rng.exponential(8, len(table)) / (effect ** table.arm.to_numpy() * np.exp(2 * table.old.to_numpy()))
        return time, np.ones(len(table))

    options = QUICK | {"effect": 0.6, "method": ["siga-s", "regression"]}
    twin = sg.TimeToEvent(8, accrual=0, follow_up=1e4, prognosis={"old": 2})
    own = power(generate, "time-to-event", n=400, **options)
    known = sg.power(DESIGN, twin, sg.Superiority(), n=400, **options)
    assert own.tested_effect.values == pytest.approx(known.tested_effect.values, rel=4 * 2 / np.sqrt(100_000))
    assert "other effect" not in kinds(own)


def test_each_of_three_arms_has_its_own_effect():
    def generate(table, effect, rng):
        return effect[table.arm] + rng.normal(size=len(table))

    result = power(generate, design=THREE_ARMS, n=160, effect={"low": 0, "high": 1})
    assert (result.power.sel(comparison="high") > 0.95).all() and (result.familywise_error < 0.1).all()
    assert "other effect" not in kinds(result)


def test_outcomes_far_from_zero_lose_no_digits():
    options = {"method": ["siga-r", "rt", "regression"]}
    far = power(lambda table, effect, rng: 1e9 + normal(table, effect, rng), **options)
    assert far.rejections.equals(power(normal, **options).rejections)


def test_a_generator_may_change_its_table():
    def generate(table, effect, rng):
        outcome = normal(table, effect, rng)
        table.loc[:, "arm"], table.loc[:, "old"] = 0, 1
        return outcome

    assert power(generate).rejections.equals(power(normal).rejections)


def test_a_sample_size_is_near_that_of_the_t_test():
    outcome = sg.Custom(lambda table, effect, rng: effect * table.arm.to_numpy() + rng.normal(size=len(table)))
    options = QUICK | {"trials": 1_000, "method": "regression", "analysis": "unadjusted"}
    found = sg.sample_size(DESIGN, outcome, sg.Superiority(), effect=0.5, **options)
    n = found.sample_size.item()
    exact = stats.nct.sf(stats.t.isf(0.025, n - 2), n - 2, 0.5 * np.sqrt(n) / 2)
    assert exact == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 1_000))
    assert found.textbook_size.item() == pytest.approx(126, abs=3)


@pytest.mark.parametrize(
    ("generate", "outcome_type", "error", "message"),
    [
        (lambda t, e, rng: rng.normal(size=3), "continuous", ValueError, r"shape \(3,\).*an array of 60 numbers"),
        (lambda t, e, rng: None, "continuous", TypeError, "returned None"),
        (lambda t, e, rng: t.region, "continuous", TypeError, "must return"),
        (lambda t, e, rng: np.full(len(t), np.inf), "continuous", ValueError, "inf as the outcome of row 0"),
        (lambda t, e, rng: t.arm + 1, "binary", ValueError, "0 or 1"),
        (lambda t, e, rng: t.arm + 0.5, "count", ValueError, "whole number"),
        (lambda t, e, rng: t.arm - 1, "ordinal", ValueError, "whole number from 0"),
        (lambda t, e, rng: rng.random(len(t)), "time-to-event", TypeError, "a pair of arrays"),
        (lambda t, e, rng: (-t.order, t.arm), "time-to-event", ValueError, "-1 as the time of row 1"),
        (lambda t, e, rng: t.sort_values("old").arm, "continuous", ValueError, "another order"),
        (lambda t, e, rng: stats.norm.rvs(size=len(t)), "continuous", ValueError, "no seed could repeat"),
        (lambda t, e, rng: np.random.default_rng(1).random(len(t)), "continuous", ValueError, "never drew from rng"),
        (lambda t, e, rng: rng.random(len(t)) * np.nan, "continuous", ValueError, "all were missing"),
        (lambda t, e, rng: t["age"], "continuous", KeyError, r"(?s)age.*sigacy calls lambda\(table, effect, rng\)"),
    ],
)
def test_a_fault_is_found_before_any_long_work(generate, outcome_type, error, message):
    with pytest.raises(error, match=message):
        power(generate, outcome_type, trials=10**9, method="rt")


def test_a_generator_and_a_statistic_find_a_size_together():
    def difference(table, treated):
        return treated @ (table.outcome - table.outcome.mean()).to_numpy()

    plan, options = (
        (DESIGN, sg.Custom(normal), sg.Superiority()),
        QUICK | {"effect": 1, "candidates": [20, 80], "trials": 60},
    )
    own = sg.sample_size(*plan, method="refit", analysis=sg.Statistic(difference, vectorized=True), **options)
    fixed = sg.sample_size(*plan, method="rt", analysis="unadjusted", stop_early=False, **options)
    assert own.sample_size.item() == fixed.sample_size.item() == 80
    assert own.power.item() == fixed.power.item()


def test_looks_at_times_without_a_calendar_are_refused():
    with pytest.raises(ValueError, match="looks cannot go with Custom"):
        power(times, "time-to-event", looks=sg.Looks([0.5, 1]))


def test_a_result_lives_without_its_function(tmp_path):
    sg.save(power(normal), tmp_path / "result.nc")
    loaded = sg.load(tmp_path / "result.nc")
    assert "function normal" in str(sg.summary(loaded)) and "rng" not in loaded.attrs["study"]
    sg.report(loaded, tmp_path / "report.html")
    assert sg.verify(loaded, functions={"normal": normal}, threads=1).exact


def test_a_report_says_what_the_generator_gave():
    summary = sg.summary(power(binary, "binary", n=400, effect=0.2))
    treatment, control = map(
        float, re.search(r"risk of\s([\d.]+)%\son\streatment\sand\s([\d.]+)%", str(summary)).groups()
    )
    assert (treatment, control) == pytest.approx((60, 40), abs=4 * 50 / np.sqrt(90_000))
    assert "10% dropout" in " ".join(str(summary).split())


class Source:
    """A digest cannot see into it."""

    sd = 1


def test_a_checkpoint_is_held_to_what_the_generator_returns(tmp_path, monkeypatch):
    def generate(table, effect, rng):
        return effect * table.arm + rng.normal(0, Source.sd, len(table))

    power(generate, checkpoint=tmp_path)
    monkeypatch.setattr(Source, "sd", 3)
    with pytest.raises(ValueError, match="checkpoint"):
        power(generate, checkpoint=tmp_path)


def test_masked_and_nullable_values_are_missing():
    def masked(table, effect, rng):
        return np.ma.masked_greater(rng.integers(5, size=len(table)), 3)

    def nullable(table, effect, rng):
        return pd.Series(masked(table, effect, rng)).astype("Int64")

    with warnings.catch_warnings(action="error"):
        first, second = (sg.simulate(DESIGN, sg.Custom(each), n=50, effect=0, seed=1) for each in (masked, nullable))
    assert first.equals(second) and first.outcome.isna().any() and first.outcome.max() == 3


def test_a_generator_that_no_worker_can_import_runs_on_a_cluster():
    distributed, spread = pytest.importorskip("distributed"), 2

    def generate(table, effect, rng):
        return effect * table.arm.to_numpy() + rng.normal(0, spread, len(table))

    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert power(generate, executor=client).rejections.equals(power(generate).rejections)
