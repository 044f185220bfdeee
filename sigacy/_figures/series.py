"""Values with their intervals in one panel: as curves, or as points side by side."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from sigacy._figures.interpolation import power_between
from sigacy._figures.scales import log_scale, whole_ticks
from sigacy._figures.sheet import STYLES, Sheet, Style, wrapped, write
from sigacy._figures.view import Position, View
from sigacy._methods import METHODS
from sigacy._words import capital

# A method looks the same in every figure.
METHOD_STYLES = dict(zip(METHODS, itertools.cycle(STYLES)))

_MOST_MARKERS = 15  # on one curve
_LETTERS_AN_INCH = 14  # in the label of a tick
_LEAST_LETTERS = 10  # to a line. With less room, labels are turned on end and not wrapped.
_NUMBER_INCHES = 0.42  # that a number beside a point needs


@dataclass(frozen=True)
class Series:
    """Values along the dimension ``x``, with a line or a marker for each label of ``by``. NaN is not drawn."""

    view: View
    x: str
    by: str
    value: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray

    def power_curves(self, sheet: Sheet, axes: Axes, position: Position) -> None:
        """Of percentages. Only what was simulated gets a marker and an interval."""
        x, count = self.view.data[self.x].values, self.view.data.sizes[self.by]
        for k, label, style, (value, lower, upper) in self._each(position):
            shown = ~np.isnan(value)
            # Methods often agree, and hollow markers of falling size stay visible on top of each other.
            markers: dict[str, Any] = {"fillstyle": "none", "markersize": 7.5 - 3.5 * (k + 1) / count}
            axes.vlines(x[shown], lower[shown], upper[shown], color=style.color, linewidth=1)
            (points,) = axes.plot(x[shown], value[shown], **style._replace(linestyle="none").look, label=label)
            points.set(**markers, markevery=int(-(-shown.sum() // _MOST_MARKERS)), clip_on=False)
            curve = power_between(self.view, self.x, value, position | {self.by: k})
            axes.plot(*curve, color=style.color, linestyle=style.linestyle, linewidth=1.3)
            sheet.keys[label] = Line2D([], [], **style.look, **markers, linewidth=1.3)
        scale_axis(self.view, axes.xaxis, self.x)

    def points(self, sheet: Sheet, axes: Axes, position: Position, written: str = "") -> None:
        """``written`` is the format of the number beside each point, where there is room for it."""
        used = np.flatnonzero(self.value.isel(position).notnull().any(self.by))
        labels, drawn = [self.view.labels(self.x)[k] for k in used], list(self._each(position))
        inches = (sheet.width / sheet.columns - 0.8) / len(labels)  # for each label
        has_room = bool(written) and 0.8 * inches / len(drawn) > _NUMBER_INCHES
        step = 0.8 / len(drawn) if has_room else min(0.6 / len(drawn), 0.2)
        for place, (_, label, style, values) in enumerate(drawn):
            value, lower, upper = (each[used] for each in values)
            x = np.arange(len(labels)) + step * (place - (len(drawn) - 1) / 2)
            unbounded = np.isinf(upper)
            axes.vlines(x, lower, np.where(unbounded, value, upper), color=style.color, linewidth=1.4)
            (line,) = axes.plot(x, value, **style._replace(linestyle="none").look, markersize=5.5, label=label)
            sheet.keys.setdefault(label, line)
            for point in zip(x[unbounded], value[unbounded], strict=True):
                write(axes, "", point, (0, 22), arrowprops={"arrowstyle": "<-", "color": style.color, "shrinkB": 0})
            if has_room:
                for point in zip(x[~np.isnan(value)], value[~np.isnan(value)], strict=True):
                    write(axes, format(point[1], written), point)
        letters = _LETTERS_AN_INCH * inches
        if is_numeric(self.view, self.x) or letters < _LEAST_LETTERS:
            sheet.label_across(axes, labels)
        else:
            axes.set_xticks(range(len(labels)), [wrapped(name, letters) for name in labels])
        axes.set(xlim=(-0.5, len(labels) - 0.5), ymargin=0.18, xlabel=axis_label(self.view, self.x))

    def _each(self, position: Position) -> Iterator[tuple[int, str, Style, list[np.ndarray]]]:
        """The series that have something to show here."""
        for k in range(self.view.data.sizes[self.by]):
            (label,) = self.view.phrases({self.by: k})
            values = [each.isel(position | {self.by: k}).values for each in (self.value, self.lower, self.upper)]
            if not np.isnan(values[0]).all():
                yield k, label, METHOD_STYLES[label] if self.by == "method" else STYLES[k], values


def is_numeric(view: View, dim: str) -> bool:
    """Whether a dimension's labels lie on a scale. Scenarios are only numbered."""
    return dim == "n" or (dim == "effect" and not view.has_scenarios)


def axis_label(view: View, dim: str) -> str:
    return "Total sample size" if dim == "n" else f"True {view.effect_name}" if dim == "effect" else capital(dim)


def scale_axis(view: View, axis: Axis, dim: str) -> None:
    """Set up an axis along which n or the effect is drawn to scale."""
    label = axis_label(view, dim)
    if dim == "n":
        whole_ticks(axis)
    elif view.estimand.is_ratio:
        log_scale(axis)
        label += " (log scale)"
    axis.set_label_text(label)


def in_order(view: View) -> View:
    """With n and effect rising, so that a curve does not double back."""
    return View(view.kind, view.data.sortby(view.dims("n", "effect")), view.study)
