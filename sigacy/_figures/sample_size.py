"""Sample sizes beside the textbook's."""

import numpy as np
from matplotlib.figure import Figure

from sigacy._figures.scales import share_range, whole_ticks
from sigacy._figures.series import Series, in_order
from sigacy._figures.sheet import GREY, Sheet
from sigacy._figures.view import View
from sigacy._words import percent


def sample_size(view: View) -> Figure:
    view = in_order(view)
    data, x = view.data, "effect" if view.varying(["effect"]) else "analysis"
    sizes = Series(view, x, "method", data.sample_size, data.sample_size_lower, data.sample_size_upper)
    target = percent(view.options["target"])
    sheet, panels = Sheet.faceted(view, f"Sample size for {target} power", ["effect", "boundary", "analysis"], [x])
    for axes, position in panels:
        sizes.points(sheet, axes, position, ",d")
        places, textbook = np.arange(data.sizes[x]), data.textbook_size.isel(position | {"method": 0}).values
        sheet.keys["textbook formula"] = axes.hlines(
            textbook, places - 0.45, places + 0.45, color=GREY, linewidth=1.2, linestyle="--", label="textbook formula"
        )
        axes.set_ylabel("Total sample size")
        whole_ticks(axes.yaxis)
    share_range(sheet.axes, 0)
    unbounded = "" if np.isfinite(data.sample_size_upper).all() else " Arrow: no upper limit."
    note = f"For {target} power. Bars are 95% Monte Carlo intervals from {view.options['trials']:,} trials."
    return sheet.finish(note + unbounded)
