"""The progress bar: one line on standard error for the job in hand, wiped when the job ends."""

import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 2.0
_FORMAT = "{desc}: {percentage:5.1f}%|{bar}| {n:,.0f}/{total:,} [{elapsed}<{remaining}]"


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


class Progress:
    """The quiet spell is the run's, not each job's, so a search made of many short jobs shows a bar too."""

    def __init__(self, wanted: bool | None) -> None:
        if wanted is None and _is_watched():
            self._show_from = time.monotonic() + _QUIET_SECONDS
        elif wanted and sys.stderr is not None:
            self._show_from = -math.inf
        else:
            self._show_from = math.inf

    @contextmanager
    def track(self, count: int, unit: str) -> Iterator[Callable[[float], None]]:
        """Yield a function to be told, often, how many of the units are done."""
        bar = None

        def report(done: float) -> None:
            nonlocal bar
            if bar is not None and done > bar.n:
                bar.update(min(done, count) - bar.n)
            elif bar is not None:
                bar.refresh()  # the clock moves on; an update of nothing would spoil the estimate of the time left
            elif time.monotonic() >= self._show_from:
                bar = _bar_type()(
                    desc=unit,
                    total=count,
                    initial=done,
                    bar_format=_FORMAT,
                    file=sys.stderr,
                    leave=False,
                    miniters=0,
                    dynamic_ncols=True,
                )

        try:
            report(0)
            yield report
        finally:
            if bar is not None:
                bar.close()
