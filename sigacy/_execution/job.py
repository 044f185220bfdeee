"""What a job is, how it is cut into chunks, and what a run asks of those who compute them."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Totals = dict[str, NDArray[Any]]

# No wait is longer: Windows delivers Ctrl-C only between waits, and the progress bar has a clock to keep.
POLL_SECONDS = 0.1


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

        Once ``cancel[0]`` is not zero it may return early, and what it returns then means nothing.
        """


class Pool(Protocol):
    """Workers that compute the chunks of one job."""

    def workers(self) -> int:
        """How many chunks can run at once, at least one."""

    def submit(self, chunk: int) -> None:
        """Ask for a chunk, without waiting for it."""

    def collect(self) -> Iterable[tuple[int, Totals]]:
        """Chunks that have finished, in any order, waiting about `POLL_SECONDS` at most. Raises what a chunk raised."""

    def close(self) -> None:
        """Give up the chunks that have not been collected."""


def chunk_count(job: Job) -> int:
    return -(-job.count // job.chunk_size)


def bounds(job: Job, chunk: int) -> tuple[int, int]:
    """The first unit of a chunk, and the one after its last."""
    return chunk * job.chunk_size, min(job.count, (chunk + 1) * job.chunk_size)
