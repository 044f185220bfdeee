"""Measure every speed and memory target. It needs Linux, a C compiler and two idle cores, and takes a few minutes."""

import argparse
import csv
import importlib
import multiprocessing
import re
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import sigacy as sg
from sigacy import _kernels
from tests.benchmark import work
from tests.benchmark.timing import baseline_times, ratio, seconds, speed
from tests.benchmark.work import FACTORS, PATHS, N, power

FULL_RT = {"method": "rt", "stop_early": False}
processes = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))


def timer(**options):
    return lambda: seconds(partial(power, **options))


def rt_speed(n=N, trials=1_500, rounds=3, **options):
    return speed(partial(power, n=n, trials=trials, **FULL_RT | options), trials * PATHS * n, rounds)


def siga_speed(n=N, rounds=9, **options):
    return speed(partial(power, n=n, **options), 300_000 * n, rounds)


def headline():
    for build in _kernels.available():
        with mock.patch.object(_kernels, "active", importlib.import_module(f"sigacy._kernels.{build}")):
            floor = {"avx512": 40, "avx2": 40, "vector128": 20}.get(build)
            yield f"rt, every path, {build}", rt_speed(rounds=7), "x baseline", floor, None
    yield (
        "rt, stopping early, as if every path ran",
        rt_speed(trials=6_000, rounds=7, stop_early=True),
        "x baseline",
        150,
        None,
    )
    yield "SIGA-S and SIGA-R, against 300,000 paths", siga_speed(), "x baseline", 2.5, None
    grid = timer(n=range(204, 405, 20), effect=np.linspace(-0.05, 0.05, 11))
    yield "SIGA, 11 sizes by 11 effects", 1 / ratio(timer(), grid, 3), "x one cell", None, 20
    yield "sample_size by SIGA", 1 / ratio(timer(), lambda: seconds(work.sample_size), 3), "x one cell", None, 30
    yield "analyze: 99,999 paths, n = 20,000, 466 centres", seconds(work.large_trial()), "s", None, 10


def scaling():
    with processes(2) as pool:
        for name, options in {"rt": FULL_RT | {"trials": 2_000}, "SIGA": {"trials": 200_000}}.items():
            both = {"trials": 2 * options["trials"], "calibration": 200_000, "threads": 2}

            def apart(options=options):
                return seconds(lambda: list(pool.map(work.run, [options] * 2)))

            apart()  # starts the processes
            yield f"two threads, {name}", 100 * ratio(apart, timer(**options | both)), "% of two processes", 85, None
    for name, options in {"rt": FULL_RT | {"trials": 600}, "SIGA": {}}.items():
        yield f"ten times the n, {name}", 1 / ratio(timer(**options), timer(n=10 * N, **options), 3), "x time", None, 12
    for name, (trials, options) in {"rt": (10_000, {"method": "rt"}), "SIGA": (100_000, {})}.items():
        with processes(1, max_tasks_per_child=1) as pool:
            fewer, more = pool.map(work.run, [options | {"trials": count} for count in (trials, 10 * trials)])
        yield f"ten times the trials, {name}", more / fewer, "x peak memory", None, 1.25
        yield f"peak memory at {10 * trials:,} trials, {name}", more, "MB", None, 500
    command = [sys.executable, "-X", "importtime", "-m", "sigacy", "--help"]
    imported = set(re.findall(r"\| +(\w+)", subprocess.run(command, capture_output=True, text=True, check=True).stderr))
    yield (
        "sigacy --help: SciPy, xarray, matplotlib",
        len(imported & {"scipy", "xarray", "matplotlib"}),
        "imported",
        None,
        0,
    )


def generality():
    for name, options in {
        "continuous outcome": {"outcome": sg.Continuous(0.5, prognosis=work.LOG_ODDS)},
        "2 factors": {"factors": {"x0": 0.5, "x1": 0.4}},
        "10 factors": {"factors": FACTORS | {f"z{k}": 0.5 for k in range(5)}},
        "2 factors and one of 20 levels": {"factors": {"x0": 0.5, "x1": 0.4, "site": [0.05] * 20}},
        "n = 2,000": {"n": 2_000},
        "p = 0.67": {"rule": sg.Minimization(0.67)},
        "p = 0.95": {"rule": sg.Minimization(0.95)},
    }.items():
        yield f"rt, {name}", rt_speed(trials=1_000, **options), "x baseline", None, None
        yield f"SIGA, {name}", siga_speed(rounds=1 if name == "10 factors" else 3, **options), "x baseline", None, None
    for centres in (10, 100, 1_000):
        label = f"rt, 5 factors and {centres:,} centres"
        yield label, rt_speed(trials=1_000, factors=work.with_centres(centres)), "x baseline", None, None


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
        yield f"rt, {name}", rt_speed(trials=600, rule=rule), "x baseline", 8, None


def main():
    sections = {section.__name__: section for section in (headline, scaling, generality, rules)}
    parser = argparse.ArgumentParser(prog="python -m tests.benchmark", description=__doc__)
    parser.add_argument("--only", choices=sections, action="append", help="a section to run; by default all")
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    arguments = parser.parse_args()
    power(method=["siga-s", "rt"], trials=100)  # imports are not timed
    rows = []

    def record(section, name, value, target="", verdict=""):
        rows.append({"section": section, "work": name, "measured": value, "target": target, "met": verdict})
        print(f"{name:50} {value:26} {target:14} {verdict}", flush=True)

    for section in arguments.only or sections:
        for name, value, unit, floor, ceiling in sections[section]():
            target = f"at least {floor}" if floor else "" if ceiling is None else f"at most {ceiling}"
            met = value >= (floor or 0) and (ceiling is None or value <= ceiling)
            record(section, name, f"{value:.3g} {unit}", target, target and ("yes" if met else "NO"))
    record(
        "machine", "processor", re.search(r"model name\s*: (.*)|$", Path("/proc/cpuinfo").read_text())[1] or "unknown"
    )
    record("machine", "kernels", _kernels.active.__name__.rpartition(".")[2])
    if baseline_times:
        record("machine", "baseline, median", f"{1e9 * statistics.median(baseline_times):.1f} ns a step")
    if arguments.csv:
        with arguments.csv.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    return any(row["met"] == "NO" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
