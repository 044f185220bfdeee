"""The randomization distribution of an observed trial's statistic."""

import numpy as np
from matplotlib.figure import Figure

from sigacy._figures.sheet import STYLES, Sheet, share_range
from sigacy._figures.view import View
from sigacy._methods import REFERENCE
from sigacy._spec.hypotheses import BOTH, UPPER
from sigacy._words import p_value

_TAILS = {BOTH: "both tails count", UPPER: "the upper tail counts", -UPPER: "the lower tail counts"}


def randomization(view: View) -> Figure:
    methods, sides = view.labels("method"), view.nulls.sides
    # A stratified test has another statistic, which is not on the scale of T*.
    on_scale = [each for each in view.methods if each.rerandomizes or each.is_approximation]
    method = min(on_scale, key=lambda each: (not each.rerandomizes, each.name != REFERENCE)).name if on_scale else None
    if "bin_paths" not in view.data or method is None:
        raise ValueError(
            f"result must come from analyze with method 'rt' or 'crt', which re-randomize; got method = {methods}"
        )
    data, dims = view.data.isel(method=methods.index(method)), ["boundary", "analysis"]
    if len(sides) > 1:
        data, dims = data.assign_coords(limit=["at the lower limit", "at the upper limit"]), [*dims, "limit"]
    view = View(view.kind, data, view.study)
    sheet, panels = Sheet.faceted(view, "Randomization distribution", dims, [])
    for axes, position in panels:
        limit = position.get("limit", 0)
        cell = data.isel(position)
        suffix = "_upper" * limit
        centres, paths = cell[f"bin_centre{suffix}"].values, cell[f"bin_paths{suffix}"].values
        observed = cell[f"statistic{suffix}"].item()
        share = 100 * paths / view.options["paths"]
        sheet.keys["T* on re-randomized paths"] = axes.bar(centres, share, np.diff(centres).mean(), color="#9ecae1")[0]
        sheet.keys["observed T"] = axes.axvline(observed, ymax=0.8, color=STYLES[1].color, linewidth=2)
        threshold = cell[f"threshold{suffix}"].item() if f"threshold{suffix}" in cell else np.nan
        counted_from = observed if np.isnan(threshold) else threshold
        if counted_from != observed:
            line = axes.axvline(counted_from, ymax=0.8, color=STYLES[2].color, linewidth=1.2)
            sheet.keys[f"from where {method} counts a path"] = line
        if sides == (BOTH,):
            mirror = axes.axvline(-counted_from, ymax=0.8, color=STYLES[1].color, linewidth=1.2, linestyle="--")
            sheet.keys["its mirror image"] = mirror
        which = "larger p of the two limits" if len(sides) > 1 else "p"
        text = f"T = {observed:.4g}; {_TAILS[sides[limit]]}\n{method}: {which} = {p_value(cell.p_value.item())}"
        axes.text(0.02, 0.99, text, transform=axes.transAxes, va="top", fontsize=8)
        axes.set(xlabel="Score statistic", ylabel="Paths (%)", ylim=(0, 1.3 * share.max()))
        axes.grid(False)
    share_range(sheet.axes)
    return sheet.finish(f"{view.options['paths']:,} paths, with the scores and the order of enrolment held fixed.")
