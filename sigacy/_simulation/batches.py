"""Cutting a job into chunks, which are shared out, and a chunk into batches, which bound the memory."""

import math
from collections.abc import Callable

import numpy as np

from sigacy._execution import Totals
from sigacy._kernels.inputs import TILE, Indices

BATCH_BYTES = 6 * 2**20  # large enough to hide Python's overhead, small enough for the last-level cache
FEWEST_TRIALS = 256  # in a batch, to fill the vector lanes, as long as they fit in MOST_BYTES
MOST_BYTES = 96 * 2**20
CHUNK_SECONDS = 0.05
MOST_CHUNKS = 4_096

# glibc hands freed memory back to the system, to be faulted in again by the next batch, unless it has already seen
# a larger block freed. So free one. It is never written to, and other allocators take no notice.
np.empty(31 * 2**20, np.uint8)


def chunk_size(count: int, nanoseconds_each: float) -> int:
    """From a rough model of the cost, never from a clock: checkpoints and workers must agree on the chunks."""
    units = max(CHUNK_SECONDS * 1e9 / nanoseconds_each, count / MOST_CHUNKS, TILE)
    return int(units) // TILE * TILE


def sum_batches(
    batch: Callable[[int, int, Indices], Totals],
    start: int,
    stop: int,
    cancel: Indices,
    bytes_each: float,
    fewest: int = 0,
) -> Totals:
    """Add up ``batch(first, count, cancel)`` over nearly equal batches."""
    most = max(BATCH_BYTES / bytes_each, min(max(fewest, FEWEST_TRIALS), MOST_BYTES / bytes_each), 1)
    size = -(-(stop - start) // math.ceil((stop - start) / most))
    if size >= TILE:
        size = (-(-size // TILE) | 1) * TILE  # an odd number of tiles, lest all rows fall on the same cache sets
    totals: Totals = {}
    for first in range(start, stop, size):
        if cancel[0]:
            break
        for name, part in batch(first, min(size, stop - first), cancel).items():
            totals[name] = np.add(totals[name], part, out=totals[name]) if name in totals else part
    return totals
