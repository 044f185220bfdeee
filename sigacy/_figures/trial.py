"""The figures of a finished trial: its estimates, its randomization distribution, and its outcomes by arm."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy._figures.scales import label_rows, log_scale, share_range, with_minus
from sigacy._figures.series import METHOD_STYLES, shades, stack
from sigacy._figures.sheet import (
    DOTTED,
    GREY,
    MOST_ROWS,
    SMALL,
    STYLES,
    Facets,
    Sheet,
    Style,
    row_labels,
    table_height,
    wrapped,
)
from sigacy._inference.methods import RT, Method
from sigacy._kernels.inputs import Floats
from sigacy._results.view import View
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER
from sigacy._words import capital, one_line, p_value, percent

_MOST_BOUNDARIES = 4  # more lines than this would hide the intervals

_TAILS = {BOTH: "both tails count", UPPER: "the upper tail counts", LOWER: "the lower tail counts"}
_LIMITS = {"at the lower limit": "", "at the upper limit": "_upper"}  # of equivalence, with their variables' suffixes
_TOP = 0.78  # of a marking line, as a share of the panel's height, to leave room for the text

_MOST_BANDS = 3  # more confidence bands than this hide one another
_MOST_CATEGORIES = 40  # that a legend can name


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


def method_shown(view: View) -> Method | None:
    """The one whose p-value goes with the histogram. Other tests have statistics that are not on the scale of T*."""
    on_scale = [each for each in view.methods if each.reference.holds_scores_fixed and "bin_paths" in view.data]
    refitted = next((each for each in view.methods if each.reference.refits), None)
    best = min(on_scale, key=lambda each: (not each.reference.rerandomizes, each.name != RT), default=None)
    return best if best is not None and (best.reference.rerandomizes or refitted is None) else refitted


def randomization(view: View) -> Figure:
    methods, method, sides = view.labels("method"), method_shown(view), view.nulls.sides
    if method is None:
        raise ValueError(
            "result must come from analyze with method 'rt', 'crt' or 'refit', which re-randomize; got method = "
            f"{methods}"
        )
    data = view.data.isel(method=methods.index(method.name))
    view = View(view.kind, data.assign_coords(limit=list(_LIMITS)) if len(sides) > 1 else data, view.study)
    dims = ["boundary", "comparison", "analysis", "limit"]
    sheet, panels = Sheet.faceted(view, "Randomization distribution", dims, [])
    prefix, symbol = ("refit_", "statistic") if method.reference.refits else ("", "T")
    tails: list[tuple[Axes, float, float]] = []
    for axes, position in panels:
        cell, limit = view.data.isel(position), position.get("limit", 0)
        suffix = list(_LIMITS.values())[limit]
        centres, shares = (
            cell[f"{prefix}bin_centre{suffix}"],
            100 * cell[f"{prefix}bin_paths{suffix}"] / view.options["paths"],
        )
        bars = axes.bar(centres, shares, np.diff(centres).mean(), color="#9ecae1")
        sheet.keys["re-runs of the allocation"] = bars[0]
        observed = cell[f"statistic{suffix}"].item()
        sheet.keys["the trial's statistic" if prefix else "the trial's statistic, T"] = axes.axvline(
            observed, ymax=_TOP, color=STYLES[1].color, linewidth=2
        )
        threshold, side = _threshold(cell, suffix, method), sides[limit]
        is_doubled = view.doubles_tail(method, position.get("comparison", 0))
        if is_doubled:
            side = UPPER if shares[centres >= threshold].sum() <= shares[centres <= threshold].sum() else LOWER
        counted = _mark_counted(sheet, axes, observed, threshold, method, side, is_doubled)
        if not np.isnan(threshold):
            tails += [(axes, *tail) for tail in _tails(threshold, side)]
        which = "larger p of the two limits" if len(sides) > 1 else "p"
        text = (
            f"{symbol} = {with_minus(f'{observed:.4g}')}; {counted}\n{method.name}: {which} = "
            f"{p_value(cell.p_value.item())}"
        )
        axes.text(0.02, 0.99, text, transform=axes.transAxes, va="top", fontsize=8)
        axes.set(
            xlabel="Refitted statistic" if prefix else "Score statistic",
            ylabel="Re-runs (%)",
            ylim=(0, 1.3 * shares.max().item() or 1),
        )
        axes.grid(False)
    share_range(sheet.axes)
    for axes, *ends in tails:
        edges = axes.get_xlim()
        place = axes.get_xaxis_transform()
        shading = axes.fill_between(np.clip(ends, *edges), _TOP, transform=place, color=GREY, alpha=0.2, linewidth=0)
        sheet.keys["re-runs that count as extreme"] = shading
        axes.set_xlim(edges)
    note = (
        f"{view.options['paths']:,} re-runs, with the {'outcomes' if prefix else 'scores'} and the order of enrolment "
        "held fixed."
    )
    if not prefix and any(view.is_studentized(position.get("comparison", 0)) for _, position in panels):
        note += " Where the arms are unequal, each re-run is studentized and then put on the scale of T."
    return sheet.finish(f"{note} p is not adjusted for multiplicity." if view.arms.count > 2 else note)


def _threshold(cell: xr.Dataset, suffix: str, method: Method) -> float:
    """The value of T* from which the method counts a path; NaN if it counts none, or the result does not say."""
    if f"threshold{suffix}" in cell:
        return float(cell[f"threshold{suffix}"].item())
    # Format 1 has no thresholds, and there only the reference test counted from T itself.
    return float(cell[f"statistic{suffix}"].item()) if method.name == RT else np.nan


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


def has_curves(view: View) -> bool:
    return bool(view.varying(["time"]))


def survival(view: View) -> Figure:
    _require(view, "survival", "a time to event")
    data, arms = view.data.sortby(["time", "risk_time"]), view.labels("arm_label")
    if not has_curves(view):
        raise ValueError("result must keep more than one time, to draw a curve; got a selection of one")
    names = [wrapped(arm, 20) for arm in arms]
    sheet = Sheet(view.title or "Kaplan-Meier curves", "", [3.3, table_height(names) - 0.4])
    axes, has_bands = sheet.panel(""), len(arms) <= _MOST_BANDS
    for k, (arm, style) in enumerate(zip(arms, STYLES, strict=False)):
        curve, look = data.isel(arm=k), {"color": style.color, "linestyle": style.linestyle, "linewidth": 1.5}
        (sheet.keys[arm],) = axes.step(data.time, 100 * curve.survival, where="post", label=arm, **look)
        if has_bands:
            limits = 100 * curve.survival_lower, 100 * curve.survival_upper
            axes.fill_between(data.time, *limits, step="post", color=style.color, alpha=0.14, linewidth=0)
    axes.set_xticks(data.risk_time.values)
    axes.set(xlabel=f"Time ({one_line(view.options['outcome'])})", ylabel="Free of the event (%)", ylim=(0, 102))
    axes.set_xlim(data.time[-1].item() * np.array([-0.04, 1.02]))

    table = sheet.panel("")
    _numbers_at_risk(table, names, data.risk_time.values, data.at_risk.values)
    table.set_xlim(axes.get_xlim())
    step = f"Times are rounded up to a multiple of {np.diff(data.time).min():,.6g}."
    return sheet.finish(f"Bands are pointwise 95% confidence intervals. {step}" if has_bands else step)


def _numbers_at_risk(axes: Axes, arms: list[str], times: np.ndarray, at_risk: np.ndarray) -> None:
    for (arm, k), count in np.ndenumerate(at_risk):
        axes.text(times[k], arm, f"{count:,}", ha="center", va="center", fontsize=SMALL)
    label_rows(axes, arms)
    axes.set_title("Number at risk", loc="left", fontsize=9)
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)


def categories(view: View) -> Figure:
    _require(view, "category_share", "an ordinal outcome")
    names, data = view.labels("category"), view.data
    arms = [
        f"{wrapped(arm, 20)}\n(n = {count:,})"
        for arm, count in zip(view.labels("arm_label"), data.analysed.values, strict=True)
    ]
    title = view.title or f"{one_line(view.options['outcome'])} by arm"
    sheet = Sheet(title, "", [table_height(arms) + 0.15 * len(arms)], wide=True)
    axes = sheet.panel("")
    stack(sheet, axes, arms, list(zip(names, shades("Blues", len(names)), data.category_share.values.T, strict=True)))
    axes.set_xlabel("Participants with an outcome (%)")
    if len(names) > _MOST_CATEGORIES:
        sheet.keys = {name: sheet.keys[name] for name in (names[0], names[-1])}
    return sheet.finish("Categories, from lowest to highest")


def _require(view: View, variable: str, outcome: str) -> None:
    if variable not in view.data:
        got = f"a {view.data.attrs['outcome_type']} outcome"
        if view.data.attrs["format_version"] == 1:
            got = "a result of release 1.0.0, which does not describe the arms; run analyze again"
        raise ValueError(f"result must come from analyze with {outcome}; got {got}")
