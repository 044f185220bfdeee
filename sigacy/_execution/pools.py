"""Where chunks run, by the user's ``executor``: on threads, in other processes, or on a cluster."""

import concurrent.futures
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from sigacy import _checks
from sigacy._execution import remote
from sigacy._execution.job import Job, Pending, Pool, Totals
from sigacy._execution.threads import ThreadPool


class ExecutorPool:
    """An executor cannot address a worker, so the job rides with the first task for each, and again on request.

    A worker without the job turns down every task in the queue within moments. Only its first refusal is answered
    with a copy; the other chunks are held back until that copy has been used. Every copy computes a chunk, so the
    job ends even if no worker keeps anything.
    """

    def __init__(self, executor: Executor, workers: int, job: Job) -> None:
        self._executor = executor
        self._workers = workers
        self._digest, self._pickled = remote.pack(job)
        self._pending: Pending[Future[Totals | str]] = Pending()
        self._first_copies = workers
        self._copy_for: dict[int, str] = {}  # chunk that carries a requested copy -> the worker that asked
        self._held_back: dict[str, list[int]] = {}  # that worker -> the other chunks it turned down

    def workers(self) -> int:
        return self._workers

    def submit(self, chunk: int) -> None:
        if self._first_copies:
            self._first_copies -= 1
            self._send(chunk, self._pickled)
        else:
            self._send(chunk)

    def collect(self) -> Iterator[tuple[int, Totals]]:
        for future, chunk in self._pending.take_done().items():
            answer = future.result()
            if isinstance(answer, str):
                self._turned_down(chunk, answer)
                continue
            if chunk in self._copy_for:
                for other in self._held_back.pop(self._copy_for.pop(chunk)):
                    self._send(other)
            yield chunk, answer

    def units_under_way(self) -> float:
        return 0  # another process cannot tell

    def close(self) -> None:
        for future in self._pending:
            future.cancel()

    def _turned_down(self, chunk: int, worker: str) -> None:
        if worker in self._held_back:
            self._held_back[worker].append(chunk)
        else:
            self._held_back[worker] = []
            self._copy_for[chunk] = worker
            self._send(chunk, self._pickled)

    def _send(self, chunk: int, *pieces: bytes) -> None:
        future = self._executor.submit(remote.compute, remote.identity(), self._digest, chunk, *pieces)
        self._pending.add(future, chunk)


@contextmanager
def open_pools(executor: Any, threads: int) -> Iterator[Callable[[Job], Pool]]:
    """Yield what makes a pool for each job. Only what is started here is shut down afterwards."""
    if executor is None:
        with ThreadPoolExecutor(threads, thread_name_prefix="sigacy") as own:
            yield partial(ThreadPool, own, threads)
    elif isinstance(executor, getattr(concurrent.futures, "InterpreterPoolExecutor", ())):
        # Python 3.14's. It is a ThreadPoolExecutor by its class, but its workers share no objects.
        raise TypeError(
            "executor cannot be an InterpreterPoolExecutor, because NumPy does not load in its interpreters; leave "
            "executor out to use threads, or give a ProcessPoolExecutor"
        )
    elif isinstance(executor, ThreadPoolExecutor):
        yield partial(ThreadPool, executor, _size(executor, threads))
    elif isinstance(executor, Executor):
        yield partial(ExecutorPool, executor, _size(executor, threads))
    elif isinstance(executor, str):
        address = _checks.text("executor", executor).strip()
        if find_spec("distributed") is None:
            raise ValueError(
                f"executor {_checks.shown(address)} needs Dask, which is not installed: pip install 'sigacy[dask]'"
            )
        from sigacy._execution import cluster

        with closing(cluster.connect(address)) as client:
            yield partial(cluster.ClusterPool, client)
    elif _is_dask_client(executor):
        from sigacy._execution import cluster

        cluster.check_client(executor)
        yield partial(cluster.ClusterPool, executor)
    else:
        raise TypeError(
            "executor must be a concurrent.futures.Executor, a dask.distributed.Client or the address of a Dask "
            f"scheduler; got {_checks.shown(executor)}"
        )


def _size(executor: Executor, default: int) -> int:
    # The interface does not tell; the standard library's executors, and those modelled on them, keep it here.
    size = getattr(executor, "_max_workers", None)
    return size if isinstance(size, int) else default


def _is_dask_client(value: Any) -> bool:
    # Whoever has a client has imported Dask, so there is no need to import it to find out.
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(value, distributed.Client)
