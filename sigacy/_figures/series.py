"""Values in one panel: as curves, as points side by side, or as bars of shares that make a whole.

A straight line between two powers can be wrong by ten points. In normal theory the probit of power is linear in the
root of n, and in the effect (in its log, for a ratio), so it is interpolated there.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from scipy.special import ndtr, ndtri

from sigacy._figures.scales import label_rows, log_scale, whole_ticks
from sigacy._figures.sheet import STYLES, Sheet, Style, wrapped, write
from sigacy._inference.methods import METHODS
from sigacy._kernels.inputs import Floats
from sigacy._results.view import Position, View
from sigacy._words import capital

# A method looks the same in every figure.
METHOD_STYLES = dict(zip(METHODS, itertools.cycle(STYLES)))

_MOST_MARKERS = 15  # on one curve
_LETTERS_AN_INCH = 14  # in the label of a tick
_LEAST_LETTERS = 10  # to a line. With less room, labels are turned on end and not wrapped.
_NUMBER_INCHES = 0.42  # that a number beside a point needs

_POINTS = 120  # along a whole curve, about

_LEAST_WRITTEN = 5.5  # percent. A narrower part has no room for its number.
_LUMINANCE = (0.299, 0.587, 0.114)  # the weights of red, green and blue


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


def power_between(view: View, dim: str, percentages: Floats, position: Position) -> tuple[Floats, Floats]:
    """A fine grid over n or the effect, which must rise, and the percentages on it. Their last axis is ``dim``.

    They are NaN beside a value that is NaN, and between two effects that have power's turning point between them.
    """
    x = view.data[dim].values.astype(float)
    steps = np.linspace(0, 1, 2 + _POINTS // len(x))

    def between(values: Floats) -> Floats:
        """As [..., gap, step]."""
        return np.asarray(values[..., :-1, None] + np.diff(values)[..., None] * steps)

    half_a_trial = 0.5 / view.options["trials"]  # keeps 0% and 100% finite
    fine = 100 * ndtr(between(ndtri(np.clip(percentages / 100, half_a_trial, 1 - half_a_trial))))
    if dim == "n":
        grid = between(np.sqrt(x)) ** 2
    else:
        additive = view.estimand.to_additive(x)
        grid = view.estimand.from_additive(between(additive))
        fine[..., _hides_a_turn(view, additive, position["boundary"]), :] = np.nan
    return grid.ravel(), fine.reshape(*percentages.shape[:-1], -1)


def _hides_a_turn(view: View, effects: Floats, boundary: int) -> np.ndarray:
    """For each gap between effects, on their additive scale. Power is least at the null value of a two-sided test,
    and greatest midway between equivalence limits. Neither shows in the powers on each side."""
    turn = view.estimand.to_additive(view.nulls.limits[boundary]).mean()
    rounding = 1e-3 * np.diff(effects)
    return np.asarray((effects[:-1] + rounding < turn) & (turn < effects[1:] - rounding))


def shades(colours: str, count: int) -> list[Any]:
    """Of one hue, from light to dark, so that their order survives grey print."""
    return list(colormaps[colours](np.linspace(0.2, 0.9, count) if count > 1 else [0.55]))


def stack(sheet: Sheet, axes: Axes, rows: Sequence[str], parts: Sequence[tuple[str, Any, Floats]]) -> None:
    """Each part has a name, a colour and its share in each row."""
    left = np.zeros(len(rows))
    for name, colour, shares in parts:
        widths = 100 * shares
        bars = axes.barh(
            range(len(rows)), widths, 0.7, left, color=colour, edgecolor="white", linewidth=0.6, label=name
        )
        sheet.keys[name] = bars[0]
        ink = "black" if np.dot(to_rgb(colour), _LUMINANCE) > 0.5 else "white"
        for row in np.flatnonzero(widths >= _LEAST_WRITTEN).tolist():
            centre = left[row] + widths[row] / 2
            axes.text(centre, row, f"{widths[row]:.1f}", ha="center", va="center", fontsize=7.5, color=ink)
        left = left + widths
    label_rows(axes, rows)
    axes.set_xlim(0, 100)
