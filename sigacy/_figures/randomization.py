"""The randomization distribution of an observed trial's statistic."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy._figures.scales import share_range, with_minus
from sigacy._figures.sheet import GREY, STYLES, Sheet
from sigacy._figures.view import View
from sigacy._methods import REFERENCE, Method
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER
from sigacy._words import p_value

_TAILS = {BOTH: "both tails count", UPPER: "the upper tail counts", LOWER: "the lower tail counts"}
_LIMITS = {"at the lower limit": "", "at the upper limit": "_upper"}  # of equivalence, with their variables' suffixes
_TOP = 0.78  # of a marking line, as a share of the panel's height, to leave room for the text


def method_shown(view: View) -> Method | None:
    """The one whose p-value goes with the histogram. Other tests have statistics that are not on the scale of T*."""
    on_scale = [each for each in view.methods if each.rerandomizes or each.is_approximation]
    if "bin_paths" not in view.data:
        return None
    return min(on_scale, key=lambda each: (not each.rerandomizes, each.name != REFERENCE), default=None)


def randomization(view: View) -> Figure:
    methods, method, sides = view.labels("method"), method_shown(view), view.nulls.sides
    if method is None:
        raise ValueError(
            f"result must come from analyze with method 'rt' or 'crt', which re-randomize; got method = {methods}"
        )
    data = view.data.isel(method=methods.index(method.name))
    view = View(view.kind, data.assign_coords(limit=list(_LIMITS)) if len(sides) > 1 else data, view.study)
    dims = ["boundary", "comparison", "analysis", "limit"]
    sheet, panels = Sheet.faceted(view, "Randomization distribution", dims, [])
    tails: list[tuple[Axes, float, float]] = []
    for axes, position in panels:
        cell, limit = view.data.isel(position), position.get("limit", 0)
        suffix = list(_LIMITS.values())[limit]
        centres, shares = cell[f"bin_centre{suffix}"], 100 * cell[f"bin_paths{suffix}"] / view.options["paths"]
        bars = axes.bar(centres, shares, np.diff(centres).mean(), color="#9ecae1")
        sheet.keys["re-runs of the allocation"] = bars[0]
        observed = cell[f"statistic{suffix}"].item()
        sheet.keys["the trial's statistic, T"] = axes.axvline(observed, ymax=_TOP, color=STYLES[1].color, linewidth=2)
        threshold, side = _threshold(cell, suffix, method), sides[limit]
        is_doubled = view.doubles_tail(position.get("comparison", 0))
        if is_doubled:
            side = UPPER if shares[centres >= threshold].sum() <= shares[centres <= threshold].sum() else LOWER
        counted = _mark_counted(sheet, axes, observed, threshold, method, side, is_doubled)
        if not np.isnan(threshold):
            tails += [(axes, *tail) for tail in _tails(threshold, side)]
        which = "larger p of the two limits" if len(sides) > 1 else "p"
        text = (
            f"T = {with_minus(f'{observed:.4g}')}; {counted}\n{method.name}: {which} = {p_value(cell.p_value.item())}"
        )
        axes.text(0.02, 0.99, text, transform=axes.transAxes, va="top", fontsize=8)
        axes.set(xlabel="Score statistic", ylabel="Re-runs (%)", ylim=(0, 1.3 * shares.max().item()))
        axes.grid(False)
    share_range(sheet.axes)
    for axes, *ends in tails:
        edges = axes.get_xlim()
        place = axes.get_xaxis_transform()
        shading = axes.fill_between(np.clip(ends, *edges), _TOP, transform=place, color=GREY, alpha=0.2, linewidth=0)
        sheet.keys["re-runs that count as extreme"] = shading
        axes.set_xlim(edges)
    note = f"{view.options['paths']:,} re-runs, with the scores and the order of enrolment held fixed."
    if any(view.is_studentized(position.get("comparison", 0)) for _, position in panels):
        note += " Where the arms are unequal, each re-run is studentized and then put on the scale of T."
    return sheet.finish(f"{note} p is not adjusted for multiplicity." if view.arms.count > 2 else note)


def _threshold(cell: xr.Dataset, suffix: str, method: Method) -> float:
    """The value of T* from which the method counts a path; NaN if it counts none, or the result does not say."""
    if f"threshold{suffix}" in cell:
        return float(cell[f"threshold{suffix}"].item())
    # Format 1 has no thresholds, and there only the reference test counted from T itself.
    return float(cell[f"statistic{suffix}"].item()) if method.name == REFERENCE else np.nan


def _tails(threshold: float, side: int) -> list[tuple[float, float]]:
    if side == BOTH:
        return [(-np.inf, -abs(threshold)), (abs(threshold), np.inf)]
    return [(threshold, np.inf) if side == UPPER else (-np.inf, threshold)]


def _mark_counted(
    sheet: Sheet, axes: Axes, observed: float, threshold: float, method: Method, side: int, is_doubled: bool
) -> str:
    """Draws where the paths that count begin, and says which they are."""
    if np.isnan(threshold):
        return "p is not the share beyond T"
    colour = STYLES[1].color
    if not np.isclose(threshold, observed, rtol=1e-9, atol=0):
        colour = STYLES[2].color
        line = axes.axvline(threshold, ymax=_TOP, color=colour, linewidth=1.2)
        sheet.keys[f"from where {method.name} counts a re-run"] = line
    if is_doubled:
        return "p is twice the smaller tail"
    if side == BOTH:
        sheet.keys["its mirror image"] = axes.axvline(-threshold, ymax=_TOP, color=colour, lw=1.2, linestyle="--")
    return _TAILS[side]
