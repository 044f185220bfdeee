"""The gap spectrum with its top direction, and the two variances."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sigacy._figures.scales import whole_ticks
from sigacy._figures.series import Series, in_order
from sigacy._figures.sheet import GREY, STYLES, Sheet, ink, wrapped
from sigacy._figures.view import View, Z
from sigacy._words import typed

NAMED_STRATA = 16  # more labels than this cannot be read


def gap(view: View) -> Figure:
    return _spectrum(view) if view.kind == "gap_spectrum" else _variances(in_order(view))


def _spectrum(view: View) -> Figure:
    data, options = view.data.sortby("mode"), view.options
    modes, confirmed, reach = data["mode"].values, data.confirmed_ratio.values, Z * data.confirmed_ratio_mcse.values
    subtitle = f"n = {typed(options['n'])}, {options['replicates']:,} replicates"
    sheet = Sheet(view.title or "Gap spectrum", subtitle, [3.6], 2)

    axes, size = sheet.panel("Spectrum"), 5 if len(modes) <= 40 else 2
    axes.vlines(modes, confirmed - reach, confirmed + reach, color=STYLES[0].color, linewidth=size / 4)
    (sheet.keys["as found"],) = axes.plot(modes, data.ratio, "s", color=STYLES[1].color, fillstyle="none", ms=size)
    (sheet.keys["on independent replicates"],) = axes.plot(modes, confirmed, "o", color=STYLES[0].color, ms=size)
    sheet.reference(axes, 1, "no gap")
    axes.set(xlabel="Mode (pattern of heterogeneity)", ylabel="Variance ratio of the pattern")
    whole_ticks(axes.xaxis)

    axes, direction = sheet.panel(f"Direction of mode {modes[-1]}"), data.direction.values[-1]
    labels, places = view.labels("stratum"), np.arange(len(direction))
    axes.barh(places, direction, height=0.7 if len(places) <= 64 else 1, color=GREY)
    axes.axvline(0, color=ink(), linewidth=0.8)
    axes.grid(False)
    axes.set(
        xlabel="Stratum's effect minus marginal\neffect (scaled)", xlim=(-1.05, 1.05), ylim=(len(places) - 0.5, -0.5)
    )
    if len(labels) <= NAMED_STRATA and len(labels) * -(-max(map(len, labels)) // 32) <= 1.5 * NAMED_STRATA:
        axes.set_yticks(places, [wrapped(label, 32) for label in labels], fontsize=7.5)
    else:
        axes.set_ylabel("Joint stratum, in the result's order")
        whole_ticks(axes.yaxis)
    return sheet.finish("Above 1 a pattern makes rt conservative. Its bar is a 95% Monte Carlo interval.")


def _variances(view: View) -> Figure:
    limits = {"at the lower limit": "", "at the upper limit": "_upper"} if "gap_upper" in view.data else {"": ""}
    names = {"sampling (T over trials)": "sampling_variance", "randomization (T* over paths)": "randomization_variance"}
    values = np.array([[view.data[name + suffix] for name in names.values()] for suffix in limits.values()])
    data = xr.Dataset(
        {"value": (("limit", "variance", *view.data.sampling_variance.dims), values)},
        {**view.data.sampling_variance.coords, "limit": list(limits), "variance": list(names)},
        view.data.attrs,
    )
    view = View(view.kind, data if len(limits) > 1 else data.isel(limit=0), view.study)
    x, value = "n" if view.varying(["n"]) else "analysis", view.data.value
    dims = ["n", "boundary", "comparison", "analysis", "limit"]
    sheet, panels = Sheet.faceted(view, "Sampling and randomization variance", dims, [x])
    for axes, position in panels:
        Series(view, x, "variance", value, value, value).points(sheet, axes, position, ".4g")
        axes.set(ylabel="Limiting variance / n", ylim=(0, 1.15 * values.max() or 1))
    return sheet.finish("With the effect at the boundary. rt keeps its size where the two agree.")
