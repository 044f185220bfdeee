"""Power as curves or points, and its paired differences from the randomization test's."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy import _checks
from sigacy._figures import surface
from sigacy._figures.estimates import Estimates, in_order, longest_axis
from sigacy._figures.sheet import STYLES, Sheet, share_range
from sigacy._figures.view import Position, View, Z
from sigacy._methods import REFERENCE
from sigacy._spec.hypotheses import BOTH, UPPER
from sigacy._words import percent

TARGET = 0.8
_SHADE = "#e4e4e4"
DIMS = ("n", "effect", "boundary", "method", "analysis")


def power(view: View, target: float, kind: str | None) -> Figure:
    view, target = in_order(view), _checks.number("target", target, above=0, below=1)
    both_vary = len(view.varying(["n", "effect"])) == 2
    if kind is None:
        kind = "curves" if not both_vary else "heatmap" if surface.has_room_for_numbers(view) else "contours"
    if _checks.choice("kind", kind, ["curves", "heatmap", "contours"]) == "curves":
        return _curves(view, target)
    if not both_vary:
        sizes = view.data.sizes
        raise ValueError(
            f"kind={kind!r} needs at least 2 values of n and of effect; got {sizes['n']} and {sizes['effect']}"
        )
    return surface.heatmap(view, target) if kind == "heatmap" else surface.contours(view, target)


def _curves(view: View, target: float) -> Figure:
    data, x, null, alpha = view.data, longest_axis(view), view.under_null(), view.nulls.alpha
    others = [dim for dim in view.varying(["method", "effect", "n", "analysis"]) if dim != x]
    series = next((dim for dim in others if data.sizes[dim] <= len(STYLES)), "method")
    rates = Estimates(view, x, series, 100 * data.power, 100 * data.power_lower, 100 * data.power_upper)
    sheet, panels = Sheet.faceted(view, surface.heading(view), DIMS, [x, series])
    of_errors = []
    for axes, position in panels:
        if x == "analysis":
            rates.points(sheet, axes, position, ".1f")
        else:
            rates.curves(sheet, axes, position)
        here = null.isel(position, missing_dims="ignore")
        if not here.all():
            sheet.reference(axes, 100 * target, f"target {percent(target)}")
        if here.any():
            sheet.reference(axes, 100 * alpha, f"alpha {percent(alpha)}", (0, (1, 1.5)))
        if x == "effect" and here.any() and not here.all():
            sheet.keys["null is true: read against alpha"] = _shade_null(view, axes, position)
        name = "Type I error" if here.all() else "Rejection rate" if here.any() else "Power"
        axes.set_ylabel(f"{name} (%)")
        if here.all():
            of_errors.append(axes)
    for alike in (of_errors, [axes for axes in sheet.axes if axes not in of_errors]):
        share_range(alike, 0, 101)
    shape = "Bars" if x == "analysis" else "Bands"
    return sheet.finish(f"{shape} are 95% Monte Carlo intervals from {view.options['trials']:,} trials.")


def _shade_null(view: View, axes: Axes, position: Position) -> Artist:
    cell, (left, right) = view.data.isel(position), axes.get_xlim()
    limits = [cell[name].item() for name in ("boundary", "upper_boundary") if name in cell.coords]
    axes.set_xlim(left, right)
    if view.nulls.sides == (BOTH,):
        return axes.axvline(limits[0], color=_SHADE, linewidth=9, zorder=0)
    spans = [
        axes.axvspan(limit, min(left, limit) if side == UPPER else max(right, limit), color=_SHADE, zorder=0)
        for side, limit in zip(view.nulls.sides, limits, strict=True)
    ]
    return spans[0]


def agreement(view: View) -> Figure:
    others = [k for k, method in enumerate(view.labels("method")) if method != REFERENCE]
    if "difference_from_rt" not in view.data or not others:
        raise ValueError(
            "result must come from power with method 'rt' and at least one other, to compare with it; "
            f"got method = {view.labels('method')}"
        )
    view = in_order(View(view.kind, view.data.isel(method=others), view.study))
    x, difference, error = (
        longest_axis(view),
        100 * view.data.difference_from_rt,
        100 * view.data.difference_from_rt_mcse,
    )
    differences = Estimates(view, x, "method", difference, difference - Z * error, difference + Z * error)
    sheet, panels = Sheet.faceted(view, "Agreement with the randomization test", DIMS, [x, "method"])
    for axes, position in panels:
        differences.points(sheet, axes, position)
        sheet.reference(axes, 0, "same as rt")
        axes.set_ylabel("Rejection rate minus rt's\n(percentage points)")
    share_range(sheet.axes)
    return sheet.finish(f"Bars are 95% Monte Carlo intervals, paired on the same {view.options['trials']:,} trials.")
