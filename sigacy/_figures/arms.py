"""A finished trial's outcomes by arm: Kaplan-Meier curves, and the categories of an ordinal outcome."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy._figures.scales import label_rows
from sigacy._figures.sheet import SMALL, STYLES, Sheet, table_height, wrapped
from sigacy._figures.stacks import shades, stack
from sigacy._figures.view import View
from sigacy._words import one_line

_MOST_BANDS = 3  # more confidence bands than this hide one another
_MOST_CATEGORIES = 40  # that a legend can name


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
