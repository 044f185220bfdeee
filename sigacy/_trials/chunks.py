"""Cutting a job into chunks, which are shared out, and a chunk into batches, which bound the memory."""

import functools
import math
from collections.abc import Callable

import numpy as np

from sigacy._execution import Totals, report_share
from sigacy._kernels.inputs import TILE, Indices

BATCH_BYTES = 12 * 2**20  # large enough to hide Python's overhead, small enough for the last-level cache
FEWEST_TRIALS = 256  # in a batch, to fill the vector lanes, as long as they fit in MOST_BYTES
MOST_BYTES = 96 * 2**20
CHUNK_SECONDS = 0.05
LONGEST_TILE_SECONDS = 2
MOST_CHUNKS = 4_096


def chunk_size(count: int, nanoseconds_each: float, multiple: int = TILE) -> int:
    """From a rough model of the cost, never from a clock: checkpoints and workers must agree on the chunks.

    It is a ``multiple`` of trials. A tile of very slow trials is split, so that the progress bar keeps moving.
    """
    units = max(CHUNK_SECONDS * 1e9 / nanoseconds_each, count / MOST_CHUNKS)
    if multiple == TILE and TILE * nanoseconds_each > LONGEST_TILE_SECONDS * 1e9:
        multiple = 1
    return max(int(units) // multiple, 1) * multiple


def batch_size(count: int, bytes_each: float, fewest: int = 0) -> int:
    """The size of nearly equal batches that make up a chunk of ``count``."""
    most = max(BATCH_BYTES / bytes_each, min(max(fewest, FEWEST_TRIALS), MOST_BYTES / bytes_each), 1)
    size = -(-count // math.ceil(count / most))
    if size >= TILE:
        size = (-(-size // TILE) | 1) * TILE  # an odd number of tiles, lest all rows fall on the same cache sets
    return size


def sum_batches(
    batch: Callable[[int, int, Indices], Totals], start: int, stop: int, size: int, cancel: Indices
) -> Totals:
    """Add up ``batch(first, count, cancel)`` over batches of this size."""
    _keep_freed_memory()
    totals: Totals = {}
    for first in range(start, stop, size):
        if cancel[0]:
            break
        count = min(size, stop - first)
        for name, part in batch(first, count, cancel).items():
            totals[name] = np.add(totals[name], part, out=totals[name]) if name in totals else part
        report_share(cancel, (first + count - start) / (stop - start))
    return totals


@functools.cache
def _keep_freed_memory() -> None:
    """Once in each process that works on a chunk.

    glibc hands freed memory back to the system, to be faulted in again by the next batch, unless it has already seen
    a larger block freed. So free one. It is never written to, and other allocators take no notice.
    """
    np.empty(31 * 2**20, np.uint8)
