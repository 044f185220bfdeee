"""Power over both n and effect: a heat map, or contours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sigacy._figures.estimates import axis_label
from sigacy._figures.sheet import GREY, SMALL, Sheet, label_places, whole_ticks
from sigacy._figures.view import Position, View
from sigacy._words import percent

_COLOURS = "Blues"  # one hue that only darkens, so it reads the same in grey
_TARGET = "#E69F00"


def heading(view: View) -> str:
    null = view.under_null()
    return "Type I error" if null.all() else "Power and type I error" if null.any() else "Power"


def has_room_for_numbers(view: View) -> bool:
    return view.data.sizes["n"] <= 8 and view.data.sizes["effect"] <= 12


def heatmap(view: View, target: float) -> Figure:
    sheet, panels = _panels(view)
    for axes, position in panels:
        rates, null = _rates(view, position)
        edges = [np.arange(size + 1) - 0.5 for size in rates.shape[::-1]]
        mesh = axes.pcolormesh(*edges, np.ma.masked_where(null, rates), cmap=_COLOURS, vmin=0, vmax=100)
        for row in np.flatnonzero(null[:, 0]):
            band = axes.axhspan(row - 0.5, row + 0.5, facecolor="white", edgecolor="#d9d9d9", hatch="///", linewidth=0)
            sheet.keys[f"type I error: read against alpha {percent(view.nulls.alpha)}"] = band
        reached = (rates >= 100 * target) & ~null
        if not null.all():
            sheet.keys[f"edge of the cells that reach {percent(target)}"] = _outline(axes, reached)
        if has_room_for_numbers(view):
            size = min(SMALL, 23 * (sheet.width / sheet.columns - 1.1) / rates.shape[1])
            for (row, column), rate in np.ndenumerate(rates):
                colour = "white" if rate > 60 and not null[row, column] else "black"
                axes.text(column, row, f"{rate:.1f}", ha="center", va="center", fontsize=size, color=colour)
        sheet.label_across(axes, view.labels("n"))
        label_places(axes.yaxis, view.labels("effect"), 12)
    return _finish(view, sheet, mesh)


def contours(view: View, target: float) -> Figure:
    sheet, panels = _panels(view)
    n, effect = view.data.n.values, view.data.effect.values
    for axes, position in panels:
        rates, null = _rates(view, position)
        filled = axes.contourf(n, effect, rates, levels=np.arange(0, 101, 10), cmap=_COLOURS)
        if not null.all() and rates.min() < 100 * target < rates.max():
            axes.contour(n, effect, rates, levels=[100 * target], colors="black", linewidths=3.4)
            axes.contour(n, effect, rates, levels=[100 * target], colors=_TARGET, linewidths=2)
            sheet.keys[f"target {percent(target)}"] = _target_line([], [])
        elif not null.all():
            side = "above" if rates.min() >= 100 * target else "below"
            box = {"facecolor": "white", "edgecolor": GREY}
            text = f"all {side} the target of {percent(target)}"
            axes.text(0.5, 0.9, text, transform=axes.transAxes, ha="center", fontsize=SMALL, bbox=box)
        for level, row in zip(effect[null[:, 0]], rates[null[:, 0]], strict=True):
            line = axes.axhline(level, color="black", linewidth=1.2, linestyle=":", clip_on=False)
            sheet.keys[f"null is true: read against alpha {percent(view.nulls.alpha)}"] = line
            if level in view.nulls.limits:
                text = f"type I error {row.min():.1f} to {row.max():.1f}%"
                lift = -10 if level == effect[-1] else 3
                axes.annotate(text, (n[0], level), (4, lift), textcoords="offset points", fontsize=8)
        sheet.keys["interpolated between simulated cells"] = Patch(facecolor="#6baed6")
        whole_ticks(axes.xaxis)
    return _finish(view, sheet, filled)


def _panels(view: View) -> tuple[Sheet, list[tuple[Axes, Position]]]:
    sheet, panels = Sheet.faceted(view, heading(view), ["boundary", "method", "analysis"], [], height=3.5)
    for axes in sheet.axes:
        axes.grid(False)
        axes.set(xlabel=axis_label(view, "n"), ylabel=axis_label(view, "effect"))
    return sheet, panels


def _rates(view: View, position: Position) -> tuple[np.ndarray, np.ndarray]:
    """Percentages as [effect, n], and which of them are type I errors."""
    rates = 100 * view.data.power.isel(position).values.T
    return rates, np.broadcast_to(view.under_null().isel(position, missing_dims="ignore").values[:, None], rates.shape)


def _target_line(x: list[float], y: list[float]) -> Line2D:
    return Line2D(x, y, color=_TARGET, linewidth=2, path_effects=[withStroke(linewidth=3.4, foreground="black")])


def _outline(axes: Axes, inside: np.ndarray) -> Line2D:
    x: list[float] = []
    y: list[float] = []
    for row, column in np.argwhere(np.diff(np.pad(inside, ((1, 1), (0, 0))), axis=0)) - 0.5:
        x, y = [*x, column, column + 1, np.nan], [*y, row, row, np.nan]
    for row, column in np.argwhere(np.diff(np.pad(inside, ((0, 0), (1, 1))), axis=1)) - 0.5:
        x, y = [*x, column, column, np.nan], [*y, row, row + 1, np.nan]
    line = _target_line(x, y)
    line.set(clip_on=False, zorder=3, in_layout=False)
    return axes.add_line(line)


def _finish(view: View, sheet: Sheet, colours: ScalarMappable) -> Figure:
    if not view.under_null().all():
        bar = sheet.figure.colorbar(colours, ax=sheet.axes, aspect=30, pad=0.02)
        bar.set_label("Power (%)", fontsize=9)
        bar.set_ticks(range(0, 101, 20), labels=[str(tick) for tick in range(0, 101, 20)], fontsize=SMALL)
    error = 100 * view.data.mcse.max().item()
    trials = view.options["trials"]
    return sheet.finish(f"{trials:,} trials; the largest Monte Carlo standard error is {error:.2f} points.")
