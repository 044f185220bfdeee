"""Imbalance and predictability, of one design or of several side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sigacy import _checks
from sigacy._figures.scales import label_places, whole_ticks
from sigacy._figures.series import in_order
from sigacy._figures.sheet import DOTTED, GREY, STYLES, Sheet, Style, add_legend, row_heights, wrapped, write
from sigacy._figures.view import View, Z
from sigacy._words import one_line, typed

MOST_DESIGNS = 6
SCOPES = {"overall": "Overall", "marginal": "Worst level of any factor", "stratum": "Worst joint stratum"}
_QUEUE = 60  # participants whose chances are drawn. With more, a cycle in them cannot be made out.
_QUEUE_HEIGHT = 2.1  # inches
_MOST_MARKERS = 12  # on a distribution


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
