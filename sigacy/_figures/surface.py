"""Power over both n and effect: a heat map, or contours."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sigacy._figures.scales import label_places
from sigacy._figures.series import axis_label, power_between, scale_axis
from sigacy._figures.sheet import GREY, SMALL, Sheet, ink, wrapped, write
from sigacy._kernels.inputs import Floats
from sigacy._results.view import Position, View
from sigacy._spec.procedure import MULTIPLICITIES
from sigacy._words import percent

_COLOURS = "Blues"  # one hue that only darkens, so it reads the same in grey
_TARGET = "#E69F00"
_BANDS = np.arange(0, 101, 10)  # of power, in percent


def heading(view: View) -> str:
    null = view.under_null()
    return "Type I error" if null.all() else "Power and type I error" if null.any() else "Power"


def remarks(view: View) -> list[str]:
    """Sentences for the note under any figure of rejection rates."""
    said = []
    if view.arms.count > 2:
        said.append(f"The comparisons are made {MULTIPLICITIES[view.options['multiplicity']].words}.")
    as_stated = xr.DataArray(view.nulls.are_true_at(view.effects.values), dims=(*view.effects.dims, "boundary"))
    if (as_stated != view.under_null()).any():
        said.append(
            f"The true {view.effect_name} is within strata. A rate is a type I error where the null holds for the "
            "ratio that its method tests, which can be nearer 1."
        )
    return said


def has_room_for_numbers(view: View) -> bool:
    return view.data.sizes["n"] <= 8 and view.data.sizes["effect"] <= 12


def heatmap(view: View, target: float | None) -> Figure:
    sheet, panels = _panels(view)
    for axes, position in panels:
        rates, null = _rates(view, position)
        edges = [np.arange(size + 1) - 0.5 for size in rates.shape[::-1]]
        mesh = axes.pcolormesh(*edges, np.ma.masked_where(null, rates), cmap=_COLOURS, vmin=0, vmax=100)
        for row in np.flatnonzero(null[:, 0]):
            band = axes.axhspan(row - 0.5, row + 0.5, facecolor="white", edgecolor="#d9d9d9", hatch="///", linewidth=0)
            sheet.keys[f"type I error: read against alpha {percent(view.nulls.alpha)}"] = band
        if target is not None and not null.all():
            reached = (rates >= 100 * target) & ~null
            sheet.keys[f"edge of the cells that reach {percent(target)}"] = _outline(axes, reached)
        if has_room_for_numbers(view):
            size = min(SMALL, 23 * (sheet.width / sheet.columns - 1.1) / rates.shape[1])
            for (row, column), rate in np.ndenumerate(rates):
                colour = "white" if rate > 60 and not null[row, column] else "black"
                axes.text(column, row, f"{rate:.1f}", ha="center", va="center", fontsize=size, color=colour)
        sheet.label_across(axes, view.labels("n"))
        label_places(axes.yaxis, [wrapped(label, 20) for label in view.labels("effect")], 12)
    return _finish(view, sheet, mesh)


def contours(view: View, target: float | None) -> Figure:
    """Nothing is drawn between a power and a type I error."""
    if view.has_scenarios:
        raise ValueError("kind='contours' needs one scale of effects; got an effect for each arm, so use 'heatmap'")
    sheet, panels = _panels(view)
    sizes, effects = np.meshgrid(view.data.n.values, view.data.effect.values)
    for axes, position in panels:
        rates, null = _rates(view, position)
        scale_axis(view, axes.xaxis, "n")
        scale_axis(view, axes.yaxis, "effect")
        fine_n, along_n = power_between(view, "n", np.where(null, np.nan, rates), position)
        fine_effect, fine = power_between(view, "effect", along_n.T, position)
        if not np.isnan(fine).all():
            axes.contourf(fine_n, fine_effect, fine.T, levels=_BANDS, cmap=_COLOURS)
            sheet.keys["interpolated between simulated cells"] = Patch(facecolor="#6baed6")
        if not null.all():
            dots: dict[str, Any] = {"s": 14, "edgecolors": GREY, "linewidths": 0.5, "clip_on": False, "zorder": 2.5}
            axes.scatter(sizes[~null], effects[~null], c=rates[~null], cmap=_COLOURS, vmin=0, vmax=100, **dots)
            sheet.keys["simulated"] = Line2D([], [], color=GREY, marker="o", ms=4, fillstyle="none", linestyle="none")
        if target is not None and not np.isnan(fine).all():
            _target_contour(sheet, axes, (fine_n, fine_effect, fine.T), target)
        for effect, errors in zip(effects[null[:, 0], 0], rates[null[:, 0]], strict=True):
            line = axes.axhline(effect, color=ink(), linewidth=1.2, linestyle=":", clip_on=False)
            sheet.keys[f"null is true: read against alpha {percent(view.nulls.alpha)}"] = line
            if errors.max() == rates[null].max():
                text = f"type I error {errors.min():.1f} to {errors.max():.1f}%"
                write(axes, text, (sizes.min(), effect), (4, -10 if effect == effects.max() else 3))
        axes.set(xlim=(sizes.min(), sizes.max()), ylim=(effects.min(), effects.max()))
    return _finish(view, sheet, ScalarMappable(BoundaryNorm(_BANDS, colormaps[_COLOURS].N), _COLOURS))


def _target_contour(sheet: Sheet, axes: Axes, surface: tuple[Floats, Floats, Floats], target: float) -> None:
    lowest, highest = np.nanmin(surface[2]), np.nanmax(surface[2])
    if lowest < 100 * target < highest:
        axes.contour(*surface, levels=[100 * target], colors="black", linewidths=3.4)
        axes.contour(*surface, levels=[100 * target], colors=_TARGET, linewidths=2)
        sheet.keys[f"target {percent(target)}"] = _target_line([], [])
    else:
        text = f"all {'above' if lowest >= 100 * target else 'below'} the target of {percent(target)}"
        box = {"facecolor": "white", "edgecolor": GREY}
        axes.text(0.5, 0.9, text, transform=axes.transAxes, ha="center", fontsize=SMALL, color="black", bbox=box)


def _panels(view: View) -> tuple[Sheet, list[tuple[Axes, Position]]]:
    sheet, panels = Sheet.faceted(view, heading(view), ["boundary", "comparison", "method", "analysis"], [], height=3.5)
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
    note = f"{trials:,} trials; the largest Monte Carlo standard error is {error:.2f} points."
    return sheet.finish(" ".join([note, *remarks(view)]))
