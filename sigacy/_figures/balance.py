"""Imbalance and predictability, of one design or of several side by side."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sigacy import _checks
from sigacy._figures.scales import label_places, whole_ticks
from sigacy._figures.series import in_order
from sigacy._figures.sheet import STYLES, Sheet, Style, row_heights
from sigacy._figures.view import View, Z
from sigacy._words import one_line, typed

MOST_DESIGNS = 6
SCOPES = {"overall": "Overall", "marginal": "Worst level of any factor", "stratum": "Worst joint stratum"}


def balance(results: xr.Dataset | Mapping[str, xr.Dataset]) -> Figure:
    views = _views(results)
    sizes = sorted({n for view in views.values() for n in view.data.n.values.tolist()})
    scopes = [scope for scope in SCOPES if any(scope in view.labels("scope") for view in views.values())]
    title = next(iter(views.values())).title if len(views) == 1 else ""
    subtitle = f"n = {typed(sizes[0])}" if len(sizes) == 1 else ""
    sheet = Sheet(title or "Balance and predictability", subtitle, row_heights(len(scopes) + 1, 2), 2)
    panels, guesses = {scope: sheet.panel(SCOPES[scope]) for scope in scopes}, sheet.panel("Predictability")
    for k, ((name, view), style) in enumerate(zip(views.items(), STYLES, strict=False)):
        for scope in view.labels("scope"):
            cell = view.data.sel(scope=scope)
            if len(sizes) == 1:
                _distribution(panels[scope], style, cell.probability.isel(n=0))
            else:
                _means(panels[scope], style, cell.n.values, cell.mean_imbalance, cell.mean_imbalance_mcse)
        x = view.data.n.values if len(sizes) > 1 else np.array([k])
        line = _means(guesses, style, x, 100 * view.data.correct_guess, 100 * view.data.correct_guess_mcse)
        if len(sizes) == 1:
            share = 100 * view.data.correct_guess.item()
            guesses.annotate(f"{share:.1f}", (k, share), (5, 2), textcoords="offset points", fontsize=8)
        sheet.keys[name] = line
    for axes in panels.values():
        if len(sizes) == 1:
            axes.set(xlabel="Imbalance between the arms", ylabel="Trials with at most this (%)", ylim=(0, 104))
        else:
            axes.set(xlabel="Total sample size", ylabel="Mean imbalance", ylim=(0, 1.08 * axes.get_ylim()[1]))
        whole_ticks(axes.xaxis)
    sheet.reference(guesses, 50, "pure chance")
    guesses.set(ylabel="Arms guessed correctly (%)", ymargin=0.15)
    if len(sizes) == 1:
        label_places(guesses.xaxis, list(views), len(views))
        for label in guesses.get_xticklabels():
            label.set(rotation=30, rotation_mode="anchor", horizontalalignment="right")
        guesses.set(xlabel="Design", xlim=(-0.5, len(views) - 0.3))
    else:
        guesses.set_xlabel("Total sample size")
        whole_ticks(guesses.xaxis)
    return sheet.finish("The guesser knows the rule and the history. Bars are 95% Monte Carlo intervals.")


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


def _distribution(axes: Axes, style: Style, probability: xr.DataArray) -> None:
    """Cumulative, because an overall imbalance has the parity of n, so that every other probability is 0."""
    if probability.imbalance.values.tolist() != list(range(probability.size)):
        raise ValueError("result must keep every imbalance from 0 up, in order; got a selection of them")
    share = 100 * np.trim_zeros(probability.values, "b").cumsum()
    every = -(-len(share) // 12)
    axes.plot(share, **style._asdict(), drawstyle="steps-post", linewidth=1.3, markersize=4, markevery=every)


def _means(axes: Axes, style: Style, x: np.ndarray, mean: xr.DataArray, error: xr.DataArray) -> Line2D:
    axes.vlines(x, mean - Z * error, mean + Z * error, color=style.color, linewidth=1.3)
    return axes.plot(x, mean.values, **style._asdict(), linewidth=1.3, markersize=5)[0]
