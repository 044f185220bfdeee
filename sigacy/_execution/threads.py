"""Chunks on threads of this process, which share the job, and can be cancelled and watched in the middle of a chunk."""

import math
import os
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigacy import _limits
from sigacy._execution.blas import one_blas_thread
from sigacy._execution.job import WHOLE_CHUNK, Job, Totals, bounds, new_signals
from sigacy._execution.pending import Pending

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """The cores this process may use: those it is pinned to, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no such file, or the quota is "max"
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return min(cores, _limits.THREADS)


class ThreadPool:
    """Even a single thread is not the caller's, which must stay free to notice Ctrl-C."""

    def __init__(self, executor: ThreadPoolExecutor, threads: int, job: Job) -> None:
        self._executor = executor
        self._threads = threads
        self._job = job
        self._signals: dict[int, NDArray[np.int32]] = {}  # of each chunk that has not been collected
        self._pending: Pending[Future[Totals]] = Pending()

    def workers(self) -> int:
        return self._threads

    def submit(self, chunk: int) -> None:
        signals = self._signals[chunk] = new_signals()
        self._pending.add(self._executor.submit(self._compute, chunk, signals), chunk)

    def collect(self) -> list[tuple[int, Totals]]:
        done = self._pending.take_done()
        for chunk in done.values():
            del self._signals[chunk]
        return [(chunk, future.result()) for future, chunk in done.items()]

    def units_under_way(self) -> float:
        units = 0.0
        for chunk, signals in self._signals.items():
            if signals[1] > 0:
                start, stop = bounds(self._job, chunk)
                units += (stop - start) * min(int(signals[1]) / WHOLE_CHUNK, 1)
        return units

    def close(self) -> None:
        begun = [future for future in self._pending if not future.cancel()]
        # The flags are raised only here, after the last collection, so no chunk that they cut short is ever seen.
        for signals in self._signals.values():
            signals[0] = 1
        wait(begun)

    def _compute(self, chunk: int, signals: NDArray[np.int32]) -> Totals:
        with one_blas_thread():
            return self._job.run(*bounds(self._job, chunk), signals)
