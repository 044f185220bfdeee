"""A job: its seed, its chunks, what a run asks of those who work on them, and those not yet collected."""

import numbers
import queue
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import plain, shown

Totals = dict[str, NDArray[Any]]

# No wait is longer: Windows delivers Ctrl-C only between waits, and the progress bar has a clock to keep.
POLL_SECONDS = 0.1

WHOLE_CHUNK = 10**9  # what ``cancel[1]`` holds when all of a chunk is done

F = TypeVar("F")


class Job(Protocol):
    """Work whose result is a sum over units. Immutable and picklable."""

    @property
    def unit(self) -> str:
        """What is counted, in the plural, for the progress bar."""

    @property
    def count(self) -> int:
        """The units in all."""

    @property
    def chunk_size(self) -> int:
        """The units in each chunk but the last. It must not depend on the machine or on the number of workers."""

    def run(self, start: int, stop: int, cancel: NDArray[np.int32]) -> Totals:
        """The sums over these units, the same on every call.

        Once ``cancel[0]`` is not zero it may return early, and what it returns then means nothing. A long chunk may
        pass ``cancel`` to `report_share` as it goes, to move the progress bar.
        """


class Pool(Protocol):
    """Workers that compute the chunks of one job."""

    def workers(self) -> int:
        """How many chunks can run at once, at least one."""

    def submit(self, chunk: int) -> None:
        """Ask for a chunk, without waiting for it."""

    def collect(self) -> Iterable[tuple[int, Totals]]:
        """Chunks that have finished, in any order, waiting about `POLL_SECONDS` at most. Raises what a chunk raised."""

    def units_under_way(self) -> float:
        """The units done in chunks that have not been collected, as far as the job reports them."""

    def close(self) -> None:
        """Give up the chunks that have not been collected."""


def new_signals() -> NDArray[np.int32]:
    """The ``cancel`` array of one chunk: the run writes its first element, and the job its second."""
    return np.zeros(2, np.int32)


def report_share(cancel: NDArray[np.int32], share: float) -> None:
    """Tell the progress bar what share of the chunk in hand is done, from 0 to 1."""
    cancel[1:] = int(share * WHOLE_CHUNK)  # a slice, as a caller outside a run may pass the flag alone


def chunk_count(job: Job) -> int:
    return -(-job.count // job.chunk_size)


def bounds(job: Job, chunk: int) -> tuple[int, int]:
    """The first unit of a chunk, and the one after its last."""
    return chunk * job.chunk_size, min(job.count, (chunk + 1) * job.chunk_size)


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


def check_seed(value: Any) -> int:
    """A whole number, or the decimal string that a result records. R sends whole numbers as floats."""
    message = f"seed must be an integer from 0 to 2**128, or its decimal digits as text; got {shown(value)}"
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral | float | str):
        raise TypeError(message)
    if isinstance(number, str) and not re.fullmatch("[0-9]{1,100}", number):
        raise ValueError(message)
    if isinstance(number, float):
        if not number.is_integer() or number < 0:
            raise ValueError(message)
        if np.spacing(np.asarray(value)) > 1:  # to the next float of its own precision: from 2**53 for a double
            raise ValueError(f"{message}, a float so large that it may have lost digits; put the digits in quotes")
    seed = int(number)
    if not 0 <= seed <= 2**128:
        raise ValueError(message)
    return seed


def draw_seed() -> int:
    """A fresh seed that a TOML file can hold."""
    return secrets.randbits(63)
