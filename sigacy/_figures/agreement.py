"""Each method's paired difference from the randomization test."""

from matplotlib.figure import Figure

from sigacy._figures.scales import share_range
from sigacy._figures.series import Series, in_order
from sigacy._figures.sheet import Sheet
from sigacy._figures.view import View, Z
from sigacy._methods import REFERENCE

_DIMS = ("n", "effect", "boundary", "comparison", "analysis")


def can_compare(view: View) -> bool:
    return "difference_from_rt" in view.data and view.labels("method") != [REFERENCE]


def agreement(view: View) -> Figure:
    if not can_compare(view):
        raise ValueError(
            "result must come from power with method 'rt' and at least one other, to compare with it; "
            f"got method = {view.labels('method')}"
        )
    others = [k for k, method in enumerate(view.labels("method")) if method != REFERENCE]
    view = in_order(View(view.kind, view.data.isel(method=others), view.study))
    x = max(view.varying(["n", "effect"]), key=lambda dim: view.data.sizes[dim], default="analysis")
    difference, reach = 100 * view.data.difference_from_rt, 100 * Z * view.data.difference_from_rt_mcse
    differences = Series(view, x, "method", difference, difference - reach, difference + reach)
    sheet, panels = Sheet.faceted(view, "Agreement with the randomization test", _DIMS, [x])
    for axes, position in panels:
        differences.points(sheet, axes, position)
        sheet.reference(axes, 0, "same as rt")
        axes.set_ylabel("Difference from rt's rate\n(percentage points)")
    share_range(sheet.axes)
    return sheet.finish(f"Bars are 95% Monte Carlo intervals, paired on the same {view.options['trials']:,} trials.")
