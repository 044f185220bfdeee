"""The benchmark's rows."""

import importlib
import multiprocessing
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import sigacy as sg
from sigacy import _kernels
from tests.benchmark import peers, work
from tests.benchmark.timing import baseline_step, ratio, seconds, speed
from tests.benchmark.work import FACTORS, PATHS, TRIALS, N, power

FULL_RT = {"method": "rt", "stop_early": False}
processes = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))


class Row(NamedTuple):
    name: str
    value: float
    unit: str
    floor: float | None = None
    ceiling: float | None = None
    seconds: float | None = None  # for 100,000 trials


def timer(**options):
    return lambda: seconds(partial(power, **options))


def rt_row(name, floor=None, *, n=N, trials=1_000, rounds=3, comparisons=1, **options):
    steps = trials * comparisons * PATHS * n
    times, took = speed(partial(power, n=n, trials=trials, **FULL_RT | options), steps, rounds)
    return Row(f"rt, {name}", times, "x baseline", floor, seconds=took * TRIALS / trials)


def siga_row(name, floor=None, *, n=N, rounds=3, **options):
    times, took = speed(partial(power, n=n, **options), 3 * TRIALS * n, rounds)
    return Row(f"SIGA, {name}", times, "x baseline", floor, seconds=took)


def headline():
    yield rt_row("stopping early", 150, trials=6_000, rounds=5, stop_early=True)
    yield rt_row("stopping early, share=64", 1_000, trials=32_000, rounds=5, stop_early=True, share=64)
    yield rt_row("every path, share=64", 300, trials=12_800, rounds=5, share=64)
    yield siga_row("independent trials", 2.5, rounds=9)
    yield siga_row("share=64", 4, rounds=9, share=64)
    grid = timer(n=range(204, 405, 20), effect=np.linspace(-0.05, 0.05, 11))
    yield Row("SIGA, 11 sizes by 11 effects", 1 / ratio(timer(), grid, 3), "x one cell", ceiling=20)
    searches = 1 / ratio(timer(), lambda: seconds(work.sample_size), 3)
    yield Row("sample_size by SIGA", searches, "x one cell", ceiling=30)
    yield Row("analyze: 99,999 paths, n = 20,000, 466 centres", seconds(work.large_trial()), "s", ceiling=10)


def builds():
    for build in _kernels.available():
        with mock.patch.object(_kernels, "active", importlib.import_module(f"sigacy._kernels.{build}")):
            floor = {"avx512": 40, "avx2": 40, "vector128": 20}.get(build)
            yield rt_row(f"every path, {build}", floor, trials=1_500, rounds=5)
            yield siga_row(build)


def scaling():
    with processes(2) as pool:
        for name, options in {"rt": FULL_RT | {"trials": 2_000}, "SIGA": {"trials": 200_000}}.items():
            both = {"trials": 2 * options["trials"], "calibration": 200_000, "threads": 2}

            def apart(options=options):
                return seconds(lambda: list(pool.map(work.run, [options] * 2)))

            apart()  # starts the processes
            yield Row(f"two threads, {name}", 100 * ratio(apart, timer(**options | both)), "% of two processes", 85)
    for name, options in {"rt": FULL_RT | {"trials": 600}, "SIGA": {}}.items():
        growth = 1 / ratio(timer(**options), timer(n=10 * N, **options), 3)
        yield Row(f"ten times the n, {name}", growth, "x time", ceiling=12)
    for name, (trials, options) in {
        "rt": (10_000, {"method": "rt"}),
        "SIGA": (100_000, {}),
        "rt and SIGA, 48 centres, share=64": (
            20_000,
            {"method": ["rt", "siga-r"], "share": 64, "factors": work.with_centres(48)},
        ),
    }.items():
        with processes(1, max_tasks_per_child=1) as pool:
            fewer, more = pool.map(work.run, [options | {"trials": count} for count in (trials, 10 * trials)])
        yield Row(f"ten times the trials, {name}", more / fewer, "x peak memory", ceiling=1.25)
        yield Row(f"peak memory at {10 * trials:,} trials, {name}", more, "MB", ceiling=500)
    command = [sys.executable, "-X", "importtime", "-m", "sigacy", "--help"]
    imported = set(re.findall(r"\| +(\w+)", subprocess.run(command, capture_output=True, text=True, check=True).stderr))
    slow = imported & {"scipy", "xarray", "matplotlib"}
    yield Row("sigacy --help: SciPy, xarray, matplotlib", len(slow), "imported", ceiling=0)


def generality():
    for name, (floor, options) in {
        "continuous outcome": (None, {"outcome": sg.Continuous(0.5, prognosis=work.PROGNOSIS)}),
        "time to event": (0.7, work.OUTCOMES["Cox"]),
        "2 factors": (None, {"factors": {"x0": 0.5, "x1": 0.4}}),
        "10 factors": (1, {"factors": FACTORS | {f"z{k}": 0.5 for k in range(5)}}),
        "2 factors and one of 20 levels": (None, {"factors": {"x0": 0.5, "x1": 0.4, "site": [0.05] * 20}}),
        "5 factors and 48 centres": (1, {"factors": work.with_centres(48)}),
        "n = 2,000": (None, {"n": 2_000}),
        "p = 0.67": (None, {"rule": sg.Minimization(0.67)}),
        "p = 0.95": (None, {"rule": sg.Minimization(0.95)}),
    }.items():
        yield rt_row(name, **options)
        yield siga_row(name, floor, **options)
    for centres in (10, 100, 1_000):
        yield rt_row(f"5 factors and {centres:,} centres", factors=work.with_centres(centres))


def rules():
    weights = dict(zip(FACTORS, [0.1, 0.2, 0.3, 1 / 3, 0.7], strict=True))
    for name, rule in {
        "variance rule": sg.Minimization(measure="variance"),
        "decimal weights": sg.Minimization(weights=weights),
        "variance rule, decimal weights": sg.Minimization(measure="variance", weights=weights),
        "no overall term": sg.Minimization(overall_weight=0),
        "stratum weight, variance rule": sg.Minimization(measure="variance", stratum_weight=2),
        "burn-in of 100": sg.Minimization(burn_in=100),
        "permuted blocks": sg.PermutedBlocks(),
        "simple randomization": sg.SimpleRandomization(),
    }.items():
        yield rt_row(name, 8, trials=600, rule=rule)


def arms():
    two_to_one, three = {"arms": {"control": 1, "drug": 2}}, {"arms": ["control", "low", "high"]}
    early, both_tails = {"trials": 16_000, "stop_early": True}, {"hypothesis": sg.Superiority(), "effect": 0.14}
    yield rt_row("2:1, stopping early", 300, **early, **two_to_one)
    yield rt_row("2:1, stopping early, two-sided", 300, **early, **two_to_one, **both_tails)
    yield rt_row("2:1, stopping early, not studentized", 500, studentize=False, **early, **two_to_one)
    yield rt_row("three arms, stopping early, each comparison", 15, comparisons=2, stop_early=True, **three)
    yield siga_row("2:1", 1, **two_to_one)
    yield siga_row("three arms", 1, **three)


def regression():
    for model, outcome in work.OUTCOMES.items():
        for centres, factors in {"": FACTORS, ", 48 centres": work.with_centres(48)}.items():
            ceiling, trials = (8 if model == "logistic" else 25) * (5 if centres else 1), 1_000 if centres else 4_000
            fits = partial(power, factors=factors, method="regression", analysis="adjusted", trials=trials, **outcome)
            times, took = speed(fits, trials * N, 3)
            yield Row(f"{model}{centres}", 1 / times, "baseline paths", None, ceiling, took * TRIALS / trials)
        fit = peers.statsmodels_fit(model)
        fit()  # imports are not timed
        paths = 1 / ratio(baseline_step, lambda fit=fit: seconds(fit) / N, 3)
        yield Row(f"{model}, the fit alone in statsmodels", paths, "baseline paths", seconds=seconds(fit) * TRIALS)


def looks():
    thirds = sg.Looks([1 / 3, 2 / 3, 1])
    event_driven = sg.TimeToEvent(14, accrual=24, event_fraction=0.7, prognosis=work.PROGNOSIS)
    binary = {"hypothesis": sg.NonInferiority(0.12, alpha=0.025)}
    for outcome, trial in {"binary": binary, "time to event": work.OUTCOMES["Cox"] | {"outcome": event_driven}}.items():
        for method, (ceiling, options) in {
            "SIGA": (2.5, {"trials": 50_000, "calibration": 60_000}),
            "regression": (2.5, {"method": "regression", "trials": 3_200}),
            "rt": (4, {"method": "rt", "paths": 19_999, "trials": 3_200}),
        }.items():
            same = trial | options | {"share": 32}
            growth = 1 / ratio(timer(**same), timer(looks=thirds, **same), 3)
            yield Row(f"three looks, {method}, {outcome}", growth, "x no looks", ceiling=ceiling)


def functions():
    @work.lasting_1_ms
    def statistic(table, treated):
        return treated @ table.outcome.to_numpy()

    @work.lasting_1_ms
    def generate(table, effect, rng):
        return effect * table.arm.to_numpy() + rng.normal(size=len(table))

    own = {"method": "refit", "analysis": sg.Statistic(statistic), "hypothesis": sg.Superiority(), "trials": 24}
    generated = {"outcome": sg.Custom(generate), "method": "siga-r", "trials": 4_000, "calibration": 5_000}
    for name, options in {"a statistic": own | {"paths": 999}, "a generator": generated}.items():
        yield Row(f"{name} that takes 1 ms", work.time_over_that_spent(**options), "x the time in it", ceiling=1.2)


SECTIONS = {
    section.__name__: section
    for section in (headline, builds, scaling, generality, rules, arms, regression, looks, functions)
}
