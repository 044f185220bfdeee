"""The progress bar: one line on standard error for the job in hand or for a whole search, wiped at the end."""

import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

_QUIET_SECONDS = 2.0
_FORMAT = "{desc}: {percentage:5.1f}%|{bar}| {n:,.0f}/{total:,} [{elapsed}<{remaining}]"
# A search cannot tell how many jobs it will take, so its bar gives no time left.
_SEARCH_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}{postfix}]"
_SHARE_OF_JOB = 0.1  # of what is left of the search in hand

Report = Callable[[float], None]


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    stream = sys.stderr
    in_notebook = any(kind.__module__.startswith("ipykernel.") for kind in type(stream).__mro__)
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())


@functools.cache
def _bar_type() -> Any:
    # The text bar in notebooks too: the widget needs ipywidgets, and warns without it.
    from tqdm import tqdm

    # By default tqdm starts a thread that outlives the bar, and makes a semaphore that a killed process leaks.
    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar


class _Bar:
    """A line that first appears when it is moved at or after the time ``show_from``."""

    def __init__(self, show_from: float, label: str, total: int, layout: str) -> None:
        self._show_from, self._label, self._total, self._layout = show_from, label, total, layout
        self._line: Any = None

    def move(self, done: float, note: str = "") -> None:
        line = self._line
        if line is not None:
            line.set_postfix_str(note, refresh=False)
            if done > line.n:
                line.update(min(done, self._total) - line.n)
            else:
                line.refresh()  # the clock moves on; an update of nothing would spoil the estimate of the time left
        elif time.monotonic() >= self._show_from:
            self._line = _bar_type()(
                desc=self._label,
                total=self._total,
                initial=done,
                postfix=note,
                bar_format=self._layout,
                file=sys.stderr,
                leave=False,
                miniters=0,
                dynamic_ncols=True,
            )

    def close(self) -> None:
        if self._line is not None:
            self._line.close()


class _Searches:
    """Equal parts of one bar. Each job fills a share of what is left of its search's part, so the bar never goes back
    and never runs ahead of the searches that are done."""

    def __init__(self, bar: _Bar, count: int) -> None:
        self._bar, self._count = bar, count
        self._finished = 0
        self._left = 1.0  # of the search in hand, once its latest job has ended

    def begin_job(self, count: int, unit: str) -> Report:
        before = self._left
        self._left *= 1 - _SHARE_OF_JOB

        def report(done: float) -> None:
            done = min(done, count)
            left = before * (1 - _SHARE_OF_JOB * done / max(count, 1))
            note = f"{self._finished + 1:,} of {self._count:,}: {done:,.0f}/{count:,} {unit}"
            self._bar.move(self._finished + 1 - left, note)

        return report

    def finish_one(self) -> None:
        self._finished, self._left = self._finished + 1, 1.0
        self._bar.move(self._finished)


class Progress:
    """The quiet spell is the run's, not each job's, so a search made of many short jobs shows a bar too."""

    def __init__(self, wanted: bool | None) -> None:
        if wanted is None and _is_watched():
            self._show_from = time.monotonic() + _QUIET_SECONDS
        elif wanted and sys.stderr is not None:
            self._show_from = -math.inf
        else:
            self._show_from = math.inf
        self._searches: _Searches | None = None

    @contextmanager
    def track(self, count: int, unit: str) -> Iterator[Report]:
        """Yield a function to be told, often, how many of the units are done."""
        if self._searches is not None:
            yield self._searches.begin_job(count, unit)
            return
        with closing(_Bar(self._show_from, unit, count, _FORMAT)) as bar:
            bar.move(0)
            yield bar.move

    @contextmanager
    def searches(self, count: int, label: str) -> Iterator[Callable[[], None]]:
        """Yield a function to be called as each search ends. All that is tracked meanwhile moves this one bar."""
        with closing(_Bar(self._show_from, label, count, _SEARCH_FORMAT)) as bar:
            self._searches = _Searches(bar, count)
            try:
                bar.move(0)
                yield self._searches.finish_one
            finally:
                self._searches = None
