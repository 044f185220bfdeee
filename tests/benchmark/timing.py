"""Ratios of timings. Shared machines drift, so the two sides of a ratio alternate, and the median is taken."""

import ctypes
import functools
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmark.work import PREVALENCES, N

ROUNDS = 5
BASELINE_PATHS = 25_000
baseline_times = []


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def ratio(numerator, denominator, rounds=ROUNDS):
    """Each returns a measurement. The numerator is measured before and after each measurement of the denominator."""
    before, ratios = numerator(), []
    for _ in range(rounds):
        below, after = denominator(), numerator()
        ratios.append((before + after) / 2 / below)
        before = after
    return statistics.median(ratios)


@functools.cache
def _baseline_loop():
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/baseline.so", Path(__file__).with_name("baseline.c")
        subprocess.run([os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        loop = ctypes.CDLL(library).run_paths
    arrays = [np.ctypeslib.ndpointer(dtype, flags="C") for dtype in (np.int32, float)]
    loop.argtypes, loop.restype = [ctypes.c_int] * 3 + [*arrays, ctypes.c_double], ctypes.c_double
    rng = np.random.default_rng(1)
    rows = np.column_stack([np.zeros(N), 1 + 2 * np.arange(5) + (rng.random((N, 5)) < PREVALENCES)]).astype(np.int32)
    return functools.partial(loop, BASELINE_PATHS, N, 6, rows, rng.normal(size=N), 0.8)


def baseline_step():
    """Seconds that the plain loop takes for one participant on one path."""
    baseline_times.append(seconds(_baseline_loop()) / (BASELINE_PATHS * N))
    return baseline_times[-1]


def speed(work, steps, rounds=ROUNDS):
    """How many times faster than the plain loop the work does its steps, and the median of its seconds."""
    times = []

    def a_step():
        times.append(seconds(work))
        return times[-1] / steps

    return ratio(baseline_step, a_step, rounds), statistics.median(times)
