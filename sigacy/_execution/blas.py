"""Hold BLAS to one thread: the chunks already fill the cores, and its own threads could reorder a sum."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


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
