"""A run: a seed, and jobs whose chunks are summed in order."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import Any, TypeVar

import numpy as np

from sigacy import _checks, _limits
from sigacy._execution.checkpoint import Checkpoint, check_folder
from sigacy._execution.job import Job, Pool, Totals, bounds, check_seed, chunk_count, draw_seed
from sigacy._execution.pools import open_pools
from sigacy._execution.progress import Progress
from sigacy._execution.threads import one_blas_thread, usable_cores

T = TypeVar("T")

# Chunks begun but not yet summed. Fewer would idle the workers behind one slow chunk; more would only cost memory.
_CHUNKS_PER_WORKER = 4


class Run:
    """Made by `open_run`, and good until its block ends."""

    def __init__(
        self, seed: int, make_pool: Callable[[Job], Pool], checkpoint: Checkpoint | None, progress: Progress
    ) -> None:
        self.seed = seed
        self._make_pool = make_pool
        self._checkpoint = checkpoint
        self._progress = progress

    def total(self, job: Job) -> Totals:
        """The sum of the job's chunks, added in their order so that rounding does not depend on who computed them."""
        total: Totals = {}

        def add(totals: Totals) -> None:
            if total:
                _add(total, totals)
            else:
                total.update(_first(totals))

        self.each(job, add)
        return total

    def each(self, job: Job, receive: Callable[[Totals], object]) -> None:
        """Hand over the job's chunks one by one, in their order."""
        store = self._checkpoint.next_job(job) if self._checkpoint else None
        chunks = chunk_count(job)
        waiting: dict[int, Totals] = {}
        begun = summed = units_done = 0
        with self._progress.track(job.count, job.unit) as report, closing(self._make_pool(job)) as pool:
            while summed < chunks:
                finished: dict[int, Totals] = {}
                while begun < min(chunks, summed + _CHUNKS_PER_WORKER * pool.workers()):
                    if store and (stored := store.read(begun)) is not None:
                        finished[begun] = stored
                    else:
                        pool.submit(begun)
                    begun += 1
                if not finished:
                    for chunk, totals in pool.collect():
                        if store:
                            store.write(chunk, totals)
                        finished[chunk] = totals
                units_done += sum(len(range(*bounds(job, chunk))) for chunk in finished)
                report(units_done + pool.units_under_way())
                waiting |= finished
                while summed in waiting:
                    receive(waiting.pop(summed))
                    summed += 1

    def track(self, items: Collection[T], unit: str) -> Iterator[T]:
        """The items, with the run's progress bar over a plain loop. ``unit`` says what they are, in the plural."""
        with self._progress.track(len(items), unit) as report:
            for done, item in enumerate(items, start=1):
                yield item
                report(done)

    def searches(self, count: int, label: str) -> AbstractContextManager[Callable[[], None]]:
        """One progress bar for a block of ``count`` searches, each of any number of jobs. The block calls the function
        that it is given as each search ends."""
        return self._progress.searches(count, label)


def _first(totals: Totals) -> Totals:
    """A copy to add to, since the arrays may be the job's own. Narrow integers are widened, lest a sum overflow."""
    return {
        name: np.array(array, dtype=np.int64 if np.can_cast(array.dtype, np.int64) else None)
        for name, array in totals.items()
    }


def _add(total: Totals, totals: Totals) -> None:
    # Broadcasting would turn a job's mistake into wrong numbers.
    if total.keys() != totals.keys() or any(total[name].shape != array.shape for name, array in totals.items()):
        raise RuntimeError("the chunks of a job must all return arrays of the same names and shapes")
    for name, array in totals.items():
        total[name] += array


@contextmanager
def open_run(
    study: str,
    *,
    seed: int | np.integer[Any] | str | None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
) -> Iterator[Run]:
    """Check the user's arguments, and yield a run.

    Parameters
    ----------
    study
        The whole specification as text, without the seed. A checkpoint serves only the study that made it.
    seed
        None takes the checkpoint's seed if there is one, and otherwise draws one.
    threads
        By default, the cores the process may use. With an executor that does not tell how many workers it has, that
        number.
    progress
        By default, a bar on a terminal or in a notebook once the run outlasts two seconds.
    checkpoint
        A folder for finished chunks: new, empty, or left by a run of this study with this release. If its
        disk fills, the run warns and goes on without it.
    executor
        A ``concurrent.futures.Executor`` or a Dask client, which is left running, or a Dask scheduler's address.
    """
    given = None if seed is None else check_seed(seed)
    threads = usable_cores() if threads is None else _checks.integer("threads", threads, 1, _limits.THREADS)
    bar = Progress(None if progress is None else _checks.flag("progress", progress))
    folder = None if checkpoint is None else check_folder(checkpoint)
    with one_blas_thread(), open_pools(executor, threads) as make_pool:
        # Last, so that a mistake in another argument leaves no folder behind.
        if folder is None:
            yield Run(draw_seed() if given is None else given, make_pool, None, bar)
        else:
            opened = Checkpoint(folder, study, given)
            yield Run(opened.seed, make_pool, opened, bar)
