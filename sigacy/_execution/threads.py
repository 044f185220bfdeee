"""Chunks on threads of this process, which share the job, and can be cancelled and watched in the middle of a chunk."""

import functools
import math
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from sigacy import _limits
from sigacy._execution.job import WHOLE_CHUNK, Job, Pending, Totals, bounds, new_signals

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


@functools.lru_cache(maxsize=1)
def _libraries(modules_imported: int) -> Any:
    """The loaded BLAS libraries. A scan takes milliseconds, and only an import is likely to bring a new one."""
    return ThreadpoolController().select(user_api="blas")


class _ProcessLimit:
    """A limit that the first holder sets and the last one lifts.

    Those two may be different threads, while threadpoolctl lets only the thread that limited OpenBLAS restore it. So
    a thread of its own does both.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._undo = ExitStack()

    @contextmanager
    def held(self) -> Iterator[Any]:
        holder = object()
        try:
            with self._lock:
                self._holders.add(holder)
                if len(self._holders) == 1:
                    self._set()
            yield self._limited
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    self._undo.close()

    def _set(self) -> None:
        self._limited = _libraries(len(sys.modules))
        keeper = self._undo.enter_context(ThreadPoolExecutor(1, thread_name_prefix="sigacy-blas"))
        limit = ExitStack()
        self._undo.callback(lambda: keeper.submit(limit.close).result())
        keeper.submit(lambda: limit.enter_context(self._limited.limit(limits=1))).result()


_process_limit = _ProcessLimit()
if sys.platform != "win32":
    # A process pool forks in the middle of a run, and its workers inherit neither the holders nor their threads.
    os.register_at_fork(after_in_child=_process_limit.reset)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS for the calling thread. Blocks may overlap in any order, on any threads."""
    # Some builds (MKL, OpenBLAS on OpenMP) keep a limit for each thread, so the caller sets its own as well.
    with _process_limit.held() as libraries, libraries.limit(limits=1):
        yield
