"""A table's columns of times and of how each ended."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._observed.columns import ADAM_CENSORING, Columns
from sigacy._observed.reading import OutcomeReading, coding
from sigacy._observed.terms import read_measurements
from sigacy._tables import Table
from sigacy._tables.cells import folded
from sigacy._tables.column import Column
from sigacy._tables.events import EventCoding, read_censoring, read_events
from sigacy._tables.numbers import if_missing
from sigacy._words import counted

_SELDOM = 3.1  # a z statistic that chance passes once in a thousand
# Times tie if they differ by this share of themselves, or by the smaller share of the longest. That covers a
# difference of two spreadsheet dates, and is far below what any clock in a trial resolves.
_TIE_TOLERANCE, _TIE_FLOOR = 1e-10, 1e-14


def read_time_to_event(table: Table, columns: Columns) -> OutcomeReading:
    assert columns.status is not None
    name, status = columns.outcome, table.column(columns.status)
    _refuse_negative_times(table, name)
    declaration = f"numeric=[{name!r}]"
    read = read_measurements(table.column(name), is_declared=name in columns.numeric, declaration=declaration)
    if columns.event and columns.event_code is None:
        _refuse_adam_flag(status)
    events = read_censoring(status) if columns.censored else read_events(status, columns.event_code)
    # A row with neither a time nor a flag has no outcome, whatever a blank flag means elsewhere.
    flags = np.where(np.isnan(read.values) & status.was_blank, np.nan, events.values)
    unpaired = np.flatnonzero(np.isnan(read.values) != np.isnan(flags))
    if unpaired.size:
        row = int(unpaired[0])
        place = table.place(name if np.isnan(read.values[row]) else status.name, row)
        raise ValueError(f"{place}: a time and its event must be both given or both missing{status.advice_on_blanks()}")
    times, moved = _tie_rounding_errors(read.values)
    sentences = [
        f"The outcome {shown(name)} is a time to event{read.in_unit}.",
        f"In {shown(status.name)}, {coding(events, 'censored')}.",
    ]
    if moved:
        sentences.append(f"Times that differ only by rounding error were tied, which moved {counted(moved, 'time')}.")
    doubts = events.cautions + (_doubts_of_no_events(status, events) if columns.censored else [])
    if columns.event_code is None and not doubts:
        doubts = _doubts_of_argument(status, columns) or _doubts_of_direction(status, events, times, flags)
    return OutcomeReading(times, flags, sentences, read.cautions + doubts)


def _refuse_negative_times(table: Table, name: str) -> None:
    times = table.numbers(name)
    negative = np.flatnonzero(times < 0)
    if negative.size:
        time = float(times[negative[0]])
        raise ValueError(
            f"{table.place(name, int(negative[0]))}: a time must be at least 0; got {time:g}. If it means a missing "
            f"value, pass {if_missing(table.column(name), time)}"
        )


def _refuse_adam_flag(column: Column) -> None:
    if folded(column.name) == folded(ADAM_CENSORING):
        raise ValueError(
            f"event names column {shown(column.name)}, which in CDISC's standard is a flag for censoring; if 1 or Y "
            f"means censored, pass censored={column.name!r} in place of event, and otherwise name the event's code "
            "with event_code"
        )


def _doubts_of_argument(column: Column, columns: Columns) -> list[Caution]:
    """If the column bears the name of the argument that it was not given to, whole or cut short."""
    given, other = ("censored", "event") if columns.censored else ("event", "censored")
    if not (len(column.name) > 3 and other.startswith(column.name.casefold())):
        return []
    caution = Caution(
        "flag given as its opposite",
        f"column {shown(column.name)} was given as {given}, which its name contradicts; pass {other}={column.name!r}, "
        "or if it is right, confirm the event's code with event= and event_code=",
        f"the name of the column {shown(column.name)} suggests that events and censorings were exchanged",
        {"column": column.name},
    )
    return [caution]


def _doubts_of_no_events(column: Column, events: EventCoding) -> list[Caution]:
    caution = Caution(
        "no events",
        f"every time is censored, since column {shown(column.name)} holds no 0, N, no or FALSE; for another coding, "
        "use event and event_code",
        "every time was read as censored",
        {"column": column.name},
    )
    return [] if events.event_codes else [caution]


def _doubts_of_direction(
    column: Column, events: EventCoding, times: NDArray[np.float64], flags: NDArray[np.float64]
) -> list[Caution]:
    """The end of follow-up censors the longest times, and stops them short. Event times trail off instead. So if the
    events come later than the censorings, and none lasts twice as long as their median, the flag may be reversed."""
    times, is_event = times[~np.isnan(times)], flags[~np.isnan(times)] == 1
    if is_event.all() or not is_event.any() or np.ptp(times) == 0 or times.max() > 2 * np.median(times[is_event]):
        return []
    wilcoxon = np.corrcoef(pd.Series(times).rank(), is_event)[0, 1] * np.sqrt(len(times) - 1)
    if wilcoxon < _SELDOM:
        return []
    lead = (
        f"in column {shown(column.name)}, {coding(events, 'censored')}, but then the events come late and close "
        "together, as the end of follow-up does, and the censored times come early, as if the two were swapped"
    )
    return [
        Caution(
            "flag may be reversed",
            f"{lead}; to confirm or change the coding, pass event={column.name!r} and name the event's code with "
            "event_code",
            lead,
            {"column": column.name, "z": float(wilcoxon)},
        )
    ]


def _tie_rounding_errors(times: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """The times with each run of all but equal ones set to its least, and how many that moved."""
    seen = ~np.isnan(times)
    distinct, position = np.unique(times[seen], return_inverse=True)
    starts_a_run = np.diff(distinct, prepend=-np.inf) > _TIE_TOLERANCE * distinct + _TIE_FLOOR * distinct.max(initial=0)
    tied = times.copy()
    tied[seen] = distinct[starts_a_run][np.cumsum(starts_a_run) - 1][position]
    return tied, int(np.count_nonzero(tied[seen] != times[seen]))
