"""A finished trial's estimates with their confidence intervals, as a forest plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy._figures.scales import label_rows, log_scale, with_minus
from sigacy._figures.series import METHOD_STYLES
from sigacy._figures.sheet import DOTTED, MOST_ROWS, SMALL, Facets, Sheet, Style, row_labels, table_height
from sigacy._figures.view import View
from sigacy._kernels.inputs import Floats
from sigacy._words import capital, percent

_MOST_BOUNDARIES = 4  # more lines than this would hide the intervals


def estimates(view: View) -> Figure:
    if "estimate" not in view.data:
        raise ValueError("result has no estimate, as release 1.0.0 gave none for a time to event; run analyze again")
    rows, nulls, estimand = Facets.of(view, ["comparison", "analysis", "method"]), view.nulls, view.estimand
    positions = rows.positions(MOST_ROWS, "rows")
    intervals = view.data[["estimate", "ci_lower", "ci_upper"]].isel(boundary=0)  # the same at every boundary
    values = np.array([intervals.isel(position).to_array().values for position in positions])
    boundaries = sorted(set(nulls.values.tolist()) - {estimand.no_effect})
    if len(boundaries) > _MOST_BOUNDARIES:
        boundaries = []

    level, labels = percent(1 - 2 * nulls.tail_alpha), row_labels(rows, positions)
    title = view.title or f"{capital(estimand.name)} with its {level} confidence interval"
    sheet = Sheet(title, rows.subtitle, [table_height(labels)], wide=True)
    axes = sheet.panel("")
    if estimand.is_ratio:
        log_scale(axes.xaxis)
    axes.set_xlim(*_range(view, [estimand.no_effect, *boundaries, *values.ravel()]))
    label_rows(axes, labels)
    for row, (position, interval) in enumerate(zip(positions, values, strict=True)):
        _interval(axes, row, interval, METHOD_STYLES[view.labels("method")[position["method"]]])
        words = _in_words(interval, estimand.is_ratio)
        axes.text(1.03, row, words, transform=axes.get_yaxis_transform(), va="center", fontsize=SMALL)
    sheet.reference(axes, estimand.no_effect, "no effect", "-", upright=True)
    for boundary in boundaries:
        sheet.reference(axes, boundary, "boundary of the null hypothesis", DOTTED, upright=True)
    scale = ", log scale" if estimand.is_ratio else ""
    axes.set_xlabel(f"{capital(estimand.name)} ({estimand.contrast}{scale})")
    return sheet.finish(" ".join(_notes(view, level)))


def _range(view: View, values: list[float]) -> Floats:
    """Wide enough for all that is finite on the scale of the axis."""
    with np.errstate(divide="ignore"):
        additive = view.estimand.to_additive(np.array(values))
    finite = additive[np.isfinite(additive)]
    margin = 0.08 * np.ptp(finite) or 1
    return view.estimand.from_additive(np.array([finite.min() - margin, finite.max() + margin]))


def _interval(axes: Axes, row: int, interval: Floats, style: Style) -> None:
    """An end that is unbounded runs to the edge, and has an arrowhead."""
    (estimate, *limits), edges = interval, axes.get_xlim()
    if np.isnan(estimate):
        return
    axes.hlines(row, *np.clip(limits, *edges), color=style.color, linewidth=1.5)
    if edges[0] < estimate < edges[1]:
        axes.plot(estimate, row, color=style.color, marker=style.marker, markersize=6)
    for is_beyond, edge, head in zip([limits[0] < edges[0], limits[1] > edges[1]], edges, "<>", strict=True):
        if is_beyond:
            axes.plot(edge, row, color=style.color, marker=head, markersize=5, clip_on=False)


def _in_words(interval: Floats, is_ratio: bool) -> str:
    """With the decimals that give the interval's width two digits."""
    if np.isnan(interval[0]):
        return "no estimate"
    finite = interval[np.isfinite(interval)]
    size = (np.ptp(finite) or np.abs(finite).max() or 1) if finite.size else 1
    if is_ratio and (finite > 0).any():
        size = min(size, finite[finite > 0].min(), 0.5)  # a ratio is quoted to two decimals at least
    decimals = max(0, 1 - int(np.floor(np.log10(size))))
    estimate, lower, upper = (_number(value, decimals) for value in interval)
    return f"{estimate} ({lower} to {upper})"


def _number(value: float, decimals: int) -> str:
    return "none" if np.isnan(value) else with_minus(f"{value:,.{decimals}f}".replace("inf", "\N{INFINITY}"))


def _notes(view: View, level: str) -> list[str]:
    notes = [f"Bars are {level} confidence intervals."]
    if view.arms.count > 2:
        notes.append("They take no account of the other comparisons.")
    if "looks" in view.options:
        notes.append("They take no account of the interim looks.")
    return notes + view.scopes_of_ratios()
