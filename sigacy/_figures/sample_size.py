"""Sample sizes beside the textbook's."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sigacy._figures.scales import share_range, whole_ticks
from sigacy._figures.series import Series, in_order
from sigacy._figures.sheet import DOTTED, GREY, Sheet
from sigacy._figures.view import View
from sigacy._words import percent

_FORMULAS = {"textbook_size": ("textbook formula", "--"), "score_size": ("Farrington and Manning's formula", DOTTED)}
_GOALS = {"each": "in each comparison", "any": "to show any comparison", "all": "to show all comparisons"}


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
