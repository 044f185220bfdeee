"""The course of a trial: each look's level and stops, and enrolment and events against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy._figures.scales import log_scale, share_range, whole_ticks
from sigacy._figures.series import in_order, shades, stack
from sigacy._figures.sheet import (
    DOTTED,
    GREY,
    MOST_ROWS,
    PALE,
    SMALL,
    STYLES,
    Facets,
    Sheet,
    ink,
    table_height,
    wrapped,
    write,
)
from sigacy._outcomes import TimeToEvent
from sigacy._outcomes.time_to_event.timeline import Timeline, timeline
from sigacy._results.view import Position, View
from sigacy._spec.looks import Looks, check_looks
from sigacy._spec.study import read_design
from sigacy._words import chance, one_line, percent, significant

_LEAST_LEVEL = 1e-12  # on the axis. A very early look spends less, or nothing.
_LEVELS_HEIGHT = 2.4  # inches

_FEW_PANELS = 4
_MOST_LABELLED = 4  # analyses in a panel


def looks_of(view: View) -> Looks | None:
    return check_looks(view.options.get("looks"))


def has_all_looks(view: View) -> bool:
    plan = looks_of(view)
    return plan is not None and view.data.sizes.get("look") == len(plan.fractions)


def looks(view: View) -> Figure:
    plan = looks_of(view)
    if plan is None or not has_all_looks(view):
        got = "one without looks" if plan is None else "a selection of them"
        raise ValueError(f"result must come from power or sample_size with looks, and keep them all; got {got}")
    view = in_order(View(view.kind, view.data.sortby("look"), view.study))
    rows = Facets.of(view, ["effect", "n", "boundary", "analysis", "method"])
    positions = rows.positions(MOST_ROWS, "rows")
    labels = [_row_label(rows, position) for position in positions]
    heights = [_LEVELS_HEIGHT, table_height(labels) + 0.2]
    sheet = Sheet(view.title or "Interim looks", rows.subtitle, heights, wide=True)
    _levels(sheet, sheet.panel("Nominal levels"), view, plan)
    _endings(sheet, sheet.panel("Where the trial ends"), view, positions, labels)
    error = 100 * max(view.data[f"{name}_mcse"].max().item() for name in _reasons(view))
    trials = view.options["trials"]
    return sheet.finish(f"{trials:,} trials; the largest Monte Carlo standard error is {error:.2f} points.")


def _row_label(rows: Facets, position: Position) -> str:
    is_null = rows.view.under_null().isel(position, missing_dims="ignore").item()
    return wrapped(f"{rows.title(position)} (null)" if is_null else rows.title(position), 36)


def _levels(sheet: Sheet, axes: Axes, view: View, plan: Looks) -> None:
    """Markers and no line, since nothing is tested between the looks."""
    shares, levels, alpha = 100 * np.array(plan.fractions), view.data.nominal_alpha.values, view.nulls.alpha
    log_scale(axes.yaxis)
    heights = np.maximum(levels, _LEAST_LEVEL)
    (sheet.keys["efficacy if p is at most this"],) = axes.plot(shares, heights, "v", color=STYLES[0].color)
    for share, height, level in zip(shares, heights, levels, strict=True):
        write(axes, chance(level), (share, height), (0, -14), ha="center")
    futility = [(share, p) for share, p in zip(shares, plan.futility or (), strict=False) if p is not None]
    if futility:
        (sheet.keys["futility if p is at least this"],) = axes.plot(*np.transpose(futility), "^", color=STYLES[1].color)
    for share, p in futility:
        write(axes, f"{p:g}", (share, p), (6, -3))
    sheet.reference(axes, alpha, f"overall alpha {percent(alpha)}", DOTTED)
    highest = max([alpha, *(p for _, p in futility)])
    margin = max(highest / heights.min(), 4) ** 0.25
    axes.set_xticks(shares, [f"{share:.3g}" for share in shares])
    axes.set(xlim=(0, 108), ylim=(heights.min() / margin, min(highest * margin, 1.2)))
    axes.set_xlabel(f"Share of the planned {'events' if 'look_events' in view.data else 'participants'} (%)")
    axes.set_ylabel(f"{'Two' if view.nulls.tails == 2 else 'One'}-sided p (log scale)")


def _reasons(view: View) -> dict[str, tuple[str, str]]:
    """For stopping, by their variables: the word for each, and its colours."""
    reasons = {"stop_efficacy": ("efficacy", "Blues"), "stop_futility": ("futility", "Oranges")}
    return {name: look for name, look in reasons.items() if name in view.data}


def _endings(sheet: Sheet, axes: Axes, view: View, positions: list[Position], labels: list[str]) -> None:
    data, parts = view.data, []
    for name, (word, colours) in _reasons(view).items():
        shares = np.array([data[name].isel(position).values for position in positions])
        for look, colour, share in zip(data.look.values, shades(colours, data.look.size), shares.T, strict=True):
            if share.any():
                parts.append((f"{word} at {'the end' if look == data.look.size else f'look {look}'}", colour, share))
    rest = np.ones(len(positions)) - sum(share for _, _, share in parts)
    stack(sheet, axes, labels, [*parts, ("no efficacy at the end", PALE, rest)])
    axes.set_xlabel("Simulated trials (%)")
    place: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "fontsize": SMALL}
    axes.text(1.03, -0.5, "Mean n", va="bottom", **place)
    for row, position in enumerate(positions):
        axes.text(1.03, row, f"{data.expected_n.isel(position).item():,.0f}", va="center", **place)


def is_brief(view: View) -> bool:
    """Whether the figure can be drawn, and in few enough panels to be worth showing unasked."""
    return (
        view.outcome._has_calendar
        and "expected_events" in view.data
        and _has_all_arms(view)
        and Facets.of(view, _dims(view)).size <= _FEW_PANELS
    )


def events(view: View) -> Figure:
    outcome = view.outcome
    if not outcome._has_calendar or "expected_events" not in view.data:
        raise ValueError(
            f"result must come from a plan with a time to event and its accrual; got a {outcome._type} outcome"
        )
    assert isinstance(outcome, TimeToEvent)
    if not _has_all_arms(view):
        raise ValueError("result must keep every comparison, as all arms add to the events; got a selection of them")
    view, design, plan = in_order(view), read_design(view.study["design"], None), looks_of(view)
    sheet, panels = Sheet.faceted(view, "Expected enrolment and events", _dims(view), [])
    for axes, position in panels:
        cell = view.data.isel(position)
        n = cell["sample_size" if "sample_size" in cell else "n"].item()
        ratios = np.atleast_1d(view.effects.isel(effect=position["effect"])).tolist()
        _course(sheet, axes, view, timeline(outcome, design, n, ratios, plan.fractions if plan else (1.0,)))
        unit = f" ({one_line(outcome.unit)})" if outcome.unit else ""
        axes.set(xlabel=f"Time from the start of accrual{unit}", ylabel="Participants")
    share_range(sheet.axes, 0)
    return sheet.finish("From the model, with no simulation, for a trial that runs to its end.")


def _dims(view: View) -> list[str]:
    """Those along which the number of participants or the effect changes."""
    return [str(dim) for dim in view.data.expected_events.dims]


def _has_all_arms(view: View) -> bool:
    return view.data.sizes.get("comparison", 1) == len(view.arms.treatments)


def _course(sheet: Sheet, axes: Axes, view: View, course: Timeline) -> None:
    dates, keys = course.dates, sheet.keys
    (keys["enrolled"],) = axes.plot(dates, course.enrolled, color=GREY, linewidth=1.3, label="enrolled")
    (keys["all events"],) = axes.plot(dates, course.events.sum(axis=1), color=ink(), linewidth=1.8, label="all events")
    for arm, of_arm, style in zip(view.arms.names, course.events.T, STYLES, strict=False):
        label = f"events on {one_line(arm)}"
        (keys[label],) = axes.plot(dates, of_arm, color=style.color, linestyle=style.linestyle, lw=1.1, label=label)
    axes.vlines(course.analysis_dates, 0, course.analysis_events, color=GREY, linewidth=0.8, linestyle=DOTTED)
    (keys["analysis: events, at what time"],) = axes.plot(
        course.analysis_dates, course.analysis_events, "o", color=ink(), label="analysis"
    )
    if len(course.analysis_dates) <= _MOST_LABELLED:
        for date, count in zip(course.analysis_dates, course.analysis_events, strict=True):
            write(axes, f"{count:,.0f} at {significant(date, 2)}", (date, count), (-4, 5), ha="right")
    axes.set_xlim(0, 1.04 * dates[-1])
    whole_ticks(axes.yaxis)
