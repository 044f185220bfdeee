"""The figures of a design alone: its imbalance and predictability, and its variance gap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sigacy import _checks
from sigacy._figures.scales import label_places, whole_ticks
from sigacy._figures.series import Series, in_order
from sigacy._figures.sheet import DOTTED, GREY, STYLES, Sheet, Style, add_legend, ink, row_heights, wrapped, write
from sigacy._results.view import View, Z
from sigacy._words import one_line, typed

MOST_DESIGNS = 6
SCOPES = {"overall": "Overall", "marginal": "Worst level of any factor", "stratum": "Worst joint stratum"}
_QUEUE = 60  # participants whose chances are drawn. With more, a cycle in them cannot be made out.
_QUEUE_HEIGHT = 2.1  # inches
_MOST_MARKERS = 12  # on a distribution

NAMED_STRATA = 16  # more labels than this cannot be read


def balance(results: xr.Dataset | Mapping[str, xr.Dataset]) -> Figure:
    views = _views(results)
    sizes = sorted({n for view in views.values() for n in view.data.n.values.tolist()})
    scopes = [scope for scope in SCOPES if any(scope in view.labels("scope") for view in views.values())]
    # With two arms at 1:1, everyone's chance is a half.
    queues = {name: view for name, view in views.items() if "arm_chance" in view.data and not view.arms.is_plain}
    title = next(iter(views.values())).title if len(views) == 1 else ""
    subtitle = f"n = {typed(sizes[0])}" if len(sizes) == 1 else ""
    heights = row_heights(len(scopes) + 1, 2) + [_QUEUE_HEIGHT] * len(queues)
    sheet = Sheet(title or "Balance and predictability", subtitle, heights, 2)
    for scope in scopes:
        _imbalance(sheet.panel(SCOPES[scope]), views, scope, is_one_size=len(sizes) == 1)
    _guesses(sheet, sheet.panel("Predictability"), views, is_one_size=len(sizes) == 1)
    sheet.end_row()
    for name, view in queues.items():
        _chances(sheet, name, view)
    note = "The guesser knows the rule and the history. Bars are 95% Monte Carlo intervals."
    if not all(view.arms.is_plain for view in views.values()):
        note += " An imbalance is the range of the arms' counts, each over its part of the ratio, rounded up."
    if queues:
        error = 100 * max(view.data.arm_chance_mcse.max().item() for view in queues.values())
        note += f" A chance has a Monte Carlo standard error of at most {error:.2f} points."
    return sheet.finish(note)


def _views(results: xr.Dataset | Mapping[str, xr.Dataset]) -> dict[str, View]:
    if isinstance(results, xr.Dataset) or not isinstance(results, Mapping):
        view = in_order(View.of(results, ["balance"]))
        return {view.study["design"]["rule"]["type"].replace("-", " "): view}
    if not 1 <= len(results) <= MOST_DESIGNS:
        raise ValueError(f"result must map from 1 to {MOST_DESIGNS} names to results of balance; got {len(results)}")
    return {
        one_line(name): in_order(View.of(result, ["balance"], f"result[{_checks.shown(name)}]"))
        for name, result in results.items()
    }


def _imbalance(axes: Axes, views: dict[str, View], scope: str, *, is_one_size: bool) -> None:
    for view, style in zip(views.values(), STYLES, strict=False):
        if scope not in view.labels("scope"):
            continue
        cell = view.data.sel(scope=scope)
        if is_one_size:
            _distribution(axes, style, cell.probability.isel(n=0))
        else:
            _means(axes, style, cell.n.values, cell.mean_imbalance, cell.mean_imbalance_mcse)
    if is_one_size:
        axes.set(xlabel="Imbalance between the arms", ylabel="Trials with at most this (%)", ylim=(0, 104))
    else:
        axes.set(xlabel="Total sample size", ylabel="Mean imbalance", ylim=(0, 1.08 * axes.get_ylim()[1]))
    whole_ticks(axes.xaxis)


def _guesses(sheet: Sheet, axes: Axes, views: dict[str, View], *, is_one_size: bool) -> None:
    places = [np.array([k]) if is_one_size else view.data.n.values for k, view in enumerate(views.values())]
    for (name, view), x, style in zip(views.items(), places, STYLES, strict=False):
        guessed = 100 * view.data.correct_guess
        sheet.keys[name] = _means(axes, style, x, guessed, 100 * view.data.correct_guess_mcse)
        if is_one_size:
            write(axes, f"{guessed.item():.1f}", (x.item(), guessed.item()))
    for view, x, style in zip(views.values(), places, STYLES, strict=False):
        if "local_guess" in view.data and view.data.sizes["factor"]:
            hollow: dict[str, Any] = {"marker": style.marker, "fillstyle": "none", "linestyle": "none"}
            axes.plot(x, 100 * view.data.local_guess.max("factor"), color=style.color, markersize=7, **hollow)
            key = Line2D([], [], color=GREY, marker="o", fillstyle="none", linestyle="none")
            sheet.keys["seeing one level only, of the most telling factor"] = key
    for share in {view.arms.shares.max() for view in views.values()}:
        sheet.reference(axes, 100 * share, "pure chance")
    axes.set(ylabel="Arms guessed correctly (%)", ymargin=0.15)
    if is_one_size:
        label_places(axes.xaxis, list(views), len(views))
        for label in axes.get_xticklabels():
            label.set(rotation=30, rotation_mode="anchor", horizontalalignment="right")
        axes.set(xlabel="Design", xlim=(-0.5, len(views) - 0.3))
    else:
        axes.set_xlabel("Total sample size")
        whole_ticks(axes.xaxis)


def _chances(sheet: Sheet, name: str, view: View) -> None:
    """The arms have a key of their own, since they can differ between designs."""
    data = view.data.sortby("participant").isel(participant=slice(_QUEUE))
    axes = sheet.panel(f"Each participant's chance of each arm: {name}", span=2)
    for k, (arm, style) in enumerate(zip(view.labels("arm"), STYLES, strict=False)):
        axes.plot(data.participant, 100 * data.arm_chance.isel(arm=k), **style.look, lw=0.8, ms=3.5, label=arm)
    for share in set(view.arms.shares.tolist()):
        sheet.reference(axes, 100 * share, "planned share", DOTTED)
    keys = {wrapped(arm, 20): line for arm, line in zip(view.labels("arm"), axes.lines, strict=False)}
    add_legend(axes, keys, loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set(xlabel="Place in the order of enrolment", ylabel="Chance (%)", ylim=(0, 100))
    whole_ticks(axes.xaxis)


def _distribution(axes: Axes, style: Style, probability: xr.DataArray) -> None:
    """Cumulative, because an overall imbalance has the parity of n, so that every other probability is 0."""
    if probability.imbalance.values.tolist() != list(range(probability.size)):
        raise ValueError("result must keep every imbalance from 0 up, in order; got a selection of them")
    share = 100 * np.trim_zeros(probability.values, "b").cumsum()
    every = -(-len(share) // _MOST_MARKERS)
    axes.plot(share, **style.look, drawstyle="steps-post", linewidth=1.3, markersize=4, markevery=every)


def _means(axes: Axes, style: Style, x: np.ndarray, mean: xr.DataArray, error: xr.DataArray) -> Line2D:
    axes.vlines(x, mean - Z * error, mean + Z * error, color=style.color, linewidth=1.3)
    return axes.plot(x, mean.values, **style.look, linewidth=1.3, markersize=5)[0]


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
