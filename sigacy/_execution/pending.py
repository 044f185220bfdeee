"""The futures of one job that have not been collected."""

import queue
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

from sigacy._execution.job import POLL_SECONDS

F = TypeVar("F")


class Pending(Generic[F]):
    """Futures, of concurrent.futures or of Dask, each with its chunk. The cost of a wait does not grow with them."""

    def __init__(self) -> None:
        self._chunks: dict[F, int] = {}
        self._done: queue.SimpleQueue[F] = queue.SimpleQueue()

    def __iter__(self) -> Iterator[F]:
        return iter(self._chunks)

    def add(self, future: Any, chunk: int) -> None:
        self._chunks[future] = chunk
        future.add_done_callback(self._done.put)

    def take_done(self) -> dict[F, int]:
        """Remove and return those that are done, in the order they ended, after a short wait for the first."""
        done: dict[F, int] = {}
        with suppress(queue.Empty):
            while True:
                future = self._done.get(block=not done, timeout=POLL_SECONDS)
                done[future] = self._chunks.pop(future)
        return done
