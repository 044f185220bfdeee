"""Choose where chunks run from the user's ``executor``."""

import concurrent.futures
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from sigacy import _checks
from sigacy._execution.executors import ExecutorPool
from sigacy._execution.job import Job, Pool
from sigacy._execution.threads import ThreadPool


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
