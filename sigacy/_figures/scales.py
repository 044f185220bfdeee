"""Axes and their ticks. Numbers are written out, on a log axis too."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator

_MOST_TICKS = 7
_ROUND_STEPS = [1, 2, 5, 10]
_NEARLY_LINEAR = 3  # a log axis whose ends differ by less than this factor takes evenly spaced numbers


def with_minus(text: str) -> str:
    """A number as it is typeset."""
    return text.replace("-", "\N{MINUS SIGN}")


def _tick_label(value: float, _: Any) -> str:
    return with_minus(f"{value + 0.0:,.10g}")


class _RatioLocator(Locator):
    """Round numbers on a log axis, however narrow or wide it is."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < _NEARLY_LINEAR * low:
            return list(MaxNLocator(_MOST_TICKS, steps=_ROUND_STEPS).tick_values(low, high))
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for digits in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1]):
            ticks = [digit * 10.0**power for power in powers for digit in digits if low <= digit * 10.0**power <= high]
            if len(ticks) <= _MOST_TICKS:
                return ticks
        stride = -(-len(ticks) // _MOST_TICKS)
        return [10.0**power for power in powers if power % stride == 0]


def plain_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=_ROUND_STEPS))
    axis.set_major_formatter(FuncFormatter(_tick_label))


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=_ROUND_STEPS, integer=True, min_n_ticks=1))


def log_scale(axis: Axis) -> None:
    """For ratios, so that a halving and a doubling lie equally far from 1."""
    axes = axis.axes
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    axis.set_major_locator(_RatioLocator())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick_label))


def label_places(axis: Axis, labels: Sequence[str], room: int) -> None:
    """Label the places 0, 1, ..., leaving some out when there is room for fewer."""
    step = -(-len(labels) // max(room, 1))
    axis.set_ticks(range(0, len(labels), step), labels[::step])


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Label the places 0, 1, ... from the top down, as the rows of a table."""
    axes.set_yticks(np.arange(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    axes.grid(False)


def share_range(panels: Sequence[Axes], lowest: float = -math.inf, highest: float = math.inf) -> None:
    """One vertical scale for panels that are to be compared."""
    limits = [limit for axes in panels for limit in axes.get_ylim()]
    for axes in panels:
        axes.set_ylim(max(min(limits), lowest), min(max(limits), highest))
