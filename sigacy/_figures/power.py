"""The figures of a plan: power and type I error, each method's difference from rt, and sample sizes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy import _checks
from sigacy._figures import surface
from sigacy._figures.scales import share_range, whole_ticks
from sigacy._figures.series import Series, in_order, is_numeric
from sigacy._figures.sheet import DOTTED, GREY, HEIGHT, MOST_PANELS, STYLES, Facets, Sheet, row_heights
from sigacy._inference.methods import RT
from sigacy._results.view import Position, View, Z
from sigacy._words import percent

_KINDS = ("curves", "heatmap", "contours")
_FEW = 3  # sizes, or effects that give a power. With more of both, curves take too many panels.
_ERROR_HEIGHT = 2.1  # of a row of type I errors under the powers, in inches

# The comparisons, and then the rates over all of them.
_TESTS = "comparison with control"
_FAMILY_RATES = {"power_any": "any of them", "power_all": "all of them", "familywise_error": "familywise error"}
_DIMS = ("n", "effect", "boundary", _TESTS, "method", "analysis")

_AGREEMENT_DIMS = ("n", "effect", "boundary", "comparison", "analysis")

_FORMULAS = {"textbook_size": ("textbook formula", "--"), "score_size": ("Farrington and Manning's formula", DOTTED)}
_GOALS = {"each": "in each comparison", "any": "to show any comparison", "all": "to show all comparisons"}


def power(view: View, target: float | None = None, kind: str | None = None) -> Figure:
    view = in_order(view)
    target = view.target if target is None else _checks.number("target", target, above=0, below=1)
    kind = _default_kind(view) if kind is None else _checks.choice("kind", kind, _KINDS)
    if kind == "curves":
        return _curves(view, target)
    if len(view.varying(["n", "effect"])) < 2:
        sizes = view.data.sizes
        raise ValueError(
            f"kind={kind!r} needs at least 2 values of n and of effect; got {sizes['n']} and {sizes['effect']}"
        )
    return surface.heatmap(view, target) if kind == "heatmap" else surface.contours(view, target)


def _default_kind(view: View) -> str:
    if len(view.varying(["n", "effect"])) < 2:
        return "curves"
    rates = _rates(view)
    x, by = _arrangement(rates)
    if (
        min(view.data.sizes["n"], _effects_drawn(rates)) <= _FEW
        and Facets.of(rates, _DIMS, [x, by]).size <= MOST_PANELS
    ):
        return "curves"
    return "heatmap" if surface.has_room_for_numbers(view) or view.has_scenarios else "contours"


def _rates(view: View) -> View:
    """Every rate of rejection, as ``value``, ``lower`` and ``upper`` in percent, and whether it ``is_error``."""
    data = view.data
    rates = 100 * xr.Dataset({"value": data.power, "lower": data.power_lower, "upper": data.power_upper})
    rates["is_error"] = view.under_null().broadcast_like(data.power)
    if "comparison" in data.dims:
        rates = rates.rename(comparison=_TESTS)
        if data.sizes["comparison"] == len(view.arms.treatments):
            rates = xr.concat([rates, *(_family_rate(view, name) for name in _FAMILY_RATES if name in data)], _TESTS)
        rates["arm_effect"] = data.arm_effect
    return View(view.kind, rates, view.study)


def _family_rate(view: View, name: str) -> xr.Dataset:
    """Where any null is true there is a familywise error, and the chance of any or of all is no power."""
    is_error = name == "familywise_error"
    applies = view.under_null().any("comparison") == is_error
    value, reach = 100 * view.data[name].where(applies), 100 * Z * view.data[f"{name}_mcse"]
    rate = xr.Dataset({"value": value, "lower": value - reach, "upper": value + reach}).clip(0, 100)
    return rate.assign(is_error=xr.full_like(value, is_error, bool)).expand_dims({_TESTS: [_FAMILY_RATES[name]]})


def _effects_drawn(rates: View) -> int:
    """How many effects give a power; or if none does, how many there are."""
    is_error = rates.data.is_error
    gives_power = (~is_error & rates.data.value.notnull()).any([dim for dim in is_error.dims if dim != "effect"])
    return int(gives_power.sum()) or rates.data.sizes["effect"]


def _arrangement(rates: View) -> tuple[str, str]:
    """The dimension along the x axis, and the one whose labels are told apart by their style."""
    sizes, effects = rates.data.sizes["n"], _effects_drawn(rates) if is_numeric(rates, "effect") else 1
    if max(sizes, effects) > 1:
        x = "n" if sizes >= effects else "effect"
    else:
        x = _TESTS if rates.varying([_TESTS]) else "analysis"
    others = [dim for dim in rates.varying([_TESTS, "method", "effect", "n", "analysis"]) if dim != x]
    return x, next((dim for dim in others if rates.data.sizes[dim] <= len(STYLES)), "method")


def _curves(view: View, target: float | None) -> Figure:
    rates = _rates(view)
    x, by = _arrangement(rates)
    facets, is_error = Facets.of(rates, _DIMS, [x, by]), rates.data.is_error
    powers, errors = (
        Series(rates, x, by, *(rates.data[name].where(chosen) for name in ("value", "lower", "upper")))
        for chosen in (~is_error, is_error)
    )
    of_power, of_error = (
        [position for position in facets.positions() if series.value.isel(position).notnull().any()]
        for series in (powers, errors)
    )
    columns = min(facets.columns, max(len(of_power), len(of_error)))
    heights = row_heights(len(of_power), columns)
    heights += row_heights(len(of_error), columns, _ERROR_HEIGHT if of_power else HEIGHT)
    sheet = Sheet(view.title or surface.heading(view), facets.subtitle, heights, columns)

    power_panels = [_power_panel(sheet, facets.title(position), powers, position) for position in of_power]
    sheet.end_row()
    error_panels = [_error_panel(sheet, facets.title(position), errors, position) for position in of_error]
    if target is not None:
        for axes in power_panels:
            sheet.reference(axes, 100 * target, f"target {percent(target)}")
    for axes in error_panels:
        sheet.reference(axes, 100 * view.nulls.alpha, f"alpha {percent(view.nulls.alpha)}", DOTTED)
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    share_range(power_panels, 0, 101)
    share_range(error_panels, 0, 101)
    note = f"Bars are 95% Monte Carlo intervals from {view.options['trials']:,} trials."
    if of_power and is_numeric(rates, x):
        note += " Lines are interpolated."
    return sheet.finish(" ".join([note, *surface.remarks(view)]))


def _power_panel(sheet: Sheet, title: str, powers: Series, position: Position) -> Axes:
    axes = sheet.panel(title)
    if is_numeric(powers.view, powers.x):
        powers.power_curves(sheet, axes, position)
    else:
        powers.points(sheet, axes, position, ".1f")
    axes.set_ylabel("Power (%)")
    return axes


def _error_panel(sheet: Sheet, title: str, errors: Series, position: Position) -> Axes:
    """Points, side by side, because each is read against alpha and not against its neighbours."""
    axes = sheet.panel(title)
    errors.points(sheet, axes, position, ".1f")
    axes.set_ylabel("Type I error (%)")
    return axes


def can_compare(view: View) -> bool:
    return "difference_from_rt" in view.data and view.labels("method") != [RT]


def agreement(view: View) -> Figure:
    if not can_compare(view):
        raise ValueError(
            "result must come from power with method 'rt' and at least one other, to compare with it; "
            f"got method = {view.labels('method')}"
        )
    others = [k for k, method in enumerate(view.labels("method")) if method != RT]
    view = in_order(View(view.kind, view.data.isel(method=others), view.study))
    x = max(view.varying(["n", "effect"]), key=lambda dim: view.data.sizes[dim], default="analysis")
    difference, reach = 100 * view.data.difference_from_rt, 100 * Z * view.data.difference_from_rt_mcse
    differences = Series(view, x, "method", difference, difference - reach, difference + reach)
    sheet, panels = Sheet.faceted(view, "Agreement with the randomization test", _AGREEMENT_DIMS, [x])
    for axes, position in panels:
        differences.points(sheet, axes, position)
        sheet.reference(axes, 0, "same as rt")
        axes.set_ylabel("Difference from rt's rate\n(percentage points)")
    share_range(sheet.axes)
    return sheet.finish(f"Bars are 95% Monte Carlo intervals, paired on the same {view.options['trials']:,} trials.")


def sample_size(view: View) -> Figure:
    view = in_order(view)
    data, x = view.data, "effect" if view.varying(["effect"]) else "analysis"
    totals = (view.to_enrol(data[f"sample_size{end}"]) for end in ("", "_lower", "_upper"))
    sizes = Series(view, x, "method", *totals)
    aim = f"{percent(view.options['target'])} power"
    if view.arms.count > 2:
        aim += f" {_GOALS[view.options['goal']]}"
    sheet, panels = Sheet.faceted(view, f"Sample size for {aim}", ["effect", "boundary", "analysis"], [x])
    places = np.arange(data.sizes[x])
    for axes, position in panels:
        sizes.points(sheet, axes, position, ",d")
        for name, (label, linestyle) in _FORMULAS.items():
            if name in data:
                by_formula = data[name].isel(position | {"method": 0}).values
                look: dict[str, Any] = {"color": GREY, "linewidth": 1.2, "linestyle": [linestyle], "label": label}
                sheet.keys[label] = axes.hlines(by_formula, places - 0.45, places + 0.45, **look)
        axes.set_ylabel("Total to enrol")
        whole_ticks(axes.yaxis)
    share_range(sheet.axes, 0)
    unbounded = "" if np.isfinite(data.sample_size_upper).all() else " Arrow: no upper limit."
    note = f"For {aim}. Bars are 95% Monte Carlo intervals from {view.options['trials']:,} trials."
    return sheet.finish(note + unbounded)
