"""Small jobs for the tests of execution. Workers and child processes import them from here."""

import os
import subprocess
import sys
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from sigacy._execution import open_run

PATIENCE = 60  # seconds after which a test is taken to hang


@dataclass(frozen=True)
class Toy:
    """Floats of very different sizes, so that a sum in another order has other bits."""

    seed: int = 1
    count: int = 95
    chunk_size: int = 4
    unit: str = "trials"
    pause: float = 0  # the longest that a chunk takes; their lengths vary, so they end out of order
    log: Path | None = None  # a folder that gets a file for each chunk begun, and for each unpickling
    shared: bytes = b""
    fail_at: int | None = None
    hold_from: int | None = None  # these chunks wait until they are cancelled, or the log has a file "go"

    def run(self, start, stop, cancel):
        self._note("chunk", start)
        if start == self.fail_at:
            raise ZeroDivisionError(f"chunk at {start}")
        if self.hold_from is not None and start >= self.hold_from:
            wait_until(lambda: cancel[0] or (self.log / "go").exists())
        if cancel[0]:
            self._note("cancelled", start)
            return {"sum": np.full(50, np.nan), "units": np.array(-1)}
        rng = np.random.default_rng([self.seed, start])
        totals = {"sum": rng.normal(size=50) * 10.0 ** rng.integers(-6, 6, 50), "units": np.array(stop - start)}
        time.sleep(self.pause * rng.random())
        return totals

    def __setstate__(self, state):
        self.__dict__.update(state)
        self._note("unpickled", 0)

    def _note(self, event, start):
        if self.log:
            (self.log / f"{event}-{start}-{os.getpid()}-{uuid.uuid4().hex}").touch()


@dataclass(frozen=True)
class BlasProbe:
    count: int = 6
    chunk_size: int = 1
    unit: str = "probes"

    def run(self, start, stop, cancel):
        return {"unlimited": np.array(sum(threads != 1 for threads in blas_threads()))}


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def starts(log, event="chunk"):
    """The first unit of each chunk that a log saw, once for each time."""
    return sorted(int(path.name.split("-")[1]) for path in log.glob(f"{event}-*"))


def pids(log, event="chunk"):
    return sorted(int(path.name.split("-")[2]) for path in log.glob(f"{event}-*"))


def total(job, **options):
    with open_run("a study", **{"seed": 1, "threads": 2, **options}) as run:
        return run.total(job)


def bits(totals):
    return {name: (array.dtype, array.shape, array.tobytes()) for name, array in totals.items()}


def expected(seed=1, count=95, chunk_size=4):
    """The bits of a toy's total, from a plain loop."""
    job, sums = Toy(seed), {}
    for start in range(0, count, chunk_size):
        for name, array in job.run(start, min(count, start + chunk_size), [0]).items():
            sums[name] = sums.get(name, 0) + array
    return bits(sums)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def python(code, *arguments):
    """A child process that runs the code, with this module's names at hand."""
    return subprocess.Popen(
        [sys.executable, "-c", f"from tests.execution.toy_jobs import *\n{code}", *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
