"""The expected course of a trial in time: enrolment and events against the date."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigacy._figures.looks import looks_of
from sigacy._figures.scales import share_range, whole_ticks
from sigacy._figures.series import in_order
from sigacy._figures.sheet import DOTTED, GREY, STYLES, Facets, Sheet, ink, write
from sigacy._figures.view import View
from sigacy._outcomes import TimeToEvent
from sigacy._outcomes.time_to_event.timeline import Timeline, timeline
from sigacy._spec.study import read_design
from sigacy._words import one_line, significant

_FEW_PANELS = 4
_MOST_LABELLED = 4  # analyses in a panel


def is_brief(view: View) -> bool:
    """Whether the figure can be drawn, and in few enough panels to be worth showing unasked."""
    return "expected_events" in view.data and _has_all_arms(view) and Facets.of(view, _dims(view)).size <= _FEW_PANELS


def events(view: View) -> Figure:
    outcome = view.outcome
    if "expected_events" not in view.data:
        raise ValueError(f"result must come from a plan with a time to event; got a {outcome._type} outcome")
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
