"""Estimates with their intervals in one panel: as curves with bands, or as points side by side."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sigacy._figures.sheet import STYLES, Sheet, Style, whole_ticks, wrapped
from sigacy._figures.view import Position, View
from sigacy._methods import METHODS
from sigacy._words import capital

# A method looks the same in every figure.
_METHOD_STYLES = dict(zip(METHODS, itertools.cycle(STYLES)))


@dataclass(frozen=True)
class Estimates:
    """Values along the dimension ``x``, with a line or a marker for each label of ``series``."""

    view: View
    x: str
    series: str
    value: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray

    def curves(self, sheet: Sheet, axes: Axes, position: Position) -> None:
        x = self.view.data[self.x].values
        count = self.view.data.sizes[self.series]
        for k, (label, style, (value, lower, upper)) in enumerate(self._each(position)):
            axes.fill_between(x, lower, upper, color=style.color, alpha=0.3 / (1 + count), linewidth=0)
            (line,) = axes.plot(x, value, **style._asdict(), label=label, linewidth=1.3, markevery=-(-len(x) // 15))
            # Methods often agree, and hollow markers of falling size stay visible on top of each other.
            line.set(fillstyle="none", markersize=7.5 - 3.5 * (k + 1) / count)
            sheet.keys[label] = line
        if self.x == "n":
            whole_ticks(axes.xaxis)
        axes.set_xlabel(axis_label(self.view, self.x))

    def points(self, sheet: Sheet, axes: Axes, position: Position, written: str = "") -> None:
        """``written`` is the format of the number beside each point, where there is room for it."""
        labels, count = self.view.labels(self.x), self.view.data.sizes[self.series]
        inches = sheet.width / sheet.columns - 0.8
        step = 0.8 / count if written else min(0.6 / count, 0.2)
        for k, (label, style, (value, lower, upper)) in enumerate(self._each(position)):
            x = np.arange(len(labels)) + step * (k - (count - 1) / 2)
            bounded = np.isfinite(upper)
            axes.vlines(x, lower, np.where(bounded, upper, value), color=style.color, linewidth=1.4)
            (sheet.keys[label],) = axes.plot(
                x, value, color=style.color, marker=style.marker, linestyle="none", markersize=5.5, label=label
            )
            for point in zip(x[~bounded], value[~bounded], strict=True):
                arrow = {"arrowstyle": "<-", "color": style.color, "shrinkB": 0}
                axes.annotate("", point, (0, 22), textcoords="offset points", arrowprops=arrow)
            if written and inches * step / len(labels) > 0.42:
                for point in zip(x, value, strict=True):
                    text = format(point[1], written)
                    axes.annotate(text, point, (5, 2), textcoords="offset points", fontsize=8)
        if self.x in ("n", "effect") or len(labels) > 8:
            sheet.label_across(axes, labels)
        else:
            axes.set_xticks(range(len(labels)), [wrapped(name, max(6, 12 * inches / len(labels))) for name in labels])
        axes.set_xlim(-0.5, len(labels) - 0.5)
        axes.set_ymargin(0.18)
        axes.set_xlabel(axis_label(self.view, self.x))

    def _each(self, position: Position) -> Iterator[tuple[str, Style, list[np.ndarray]]]:
        for k in range(self.view.data.sizes[self.series]):
            (label,) = self.view.phrases({self.series: k})
            style = _METHOD_STYLES[label] if self.series == "method" else STYLES[k]
            cell = position | {self.series: k}
            yield label, style, [values.isel(cell).values for values in (self.value, self.lower, self.upper)]


def axis_label(view: View, dim: str) -> str:
    return "Total sample size" if dim == "n" else f"True {view.effect_name}" if dim == "effect" else capital(dim)


def in_order(view: View) -> View:
    """With n and effect rising, so that a curve does not double back."""
    return View(view.kind, view.data.sortby([dim for dim in ("n", "effect") if dim in view.data.dims]), view.study)


def longest_axis(view: View) -> str:
    """Of n and effect, the one with more values; the analysis when neither varies."""
    return max(view.varying(["n", "effect"]), key=lambda dim: view.data.sizes[dim], default="analysis")
