"""Chunks on threads of this process, which share the job and its cancel flag."""

import math
import os
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import numpy as np

from sigacy import _limits
from sigacy._execution.blas import one_blas_thread
from sigacy._execution.job import Job, Totals, bounds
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
        self._cancel = np.zeros(1, np.int32)
        self._pending: Pending[Future[Totals]] = Pending()

    def workers(self) -> int:
        return self._threads

    def submit(self, chunk: int) -> None:
        self._pending.add(self._executor.submit(self._compute, chunk), chunk)

    def collect(self) -> list[tuple[int, Totals]]:
        return [(chunk, future.result()) for future, chunk in self._pending.take_done().items()]

    def close(self) -> None:
        # The flag is raised only here, after the last collection, so no chunk that it cut short is ever seen.
        self._cancel[0] = 1
        wait([future for future in self._pending if not future.cancel()])

    def _compute(self, chunk: int) -> Totals:
        with one_blas_thread():
            return self._job.run(*bounds(self._job, chunk), self._cancel)
