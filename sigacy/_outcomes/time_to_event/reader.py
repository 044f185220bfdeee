"""A table's columns of times and of how each ended."""

import re

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._observed.columns import Columns
from sigacy._observed.measurements import read_measurements
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.sentences import coding
from sigacy._tables import Table
from sigacy._tables.cells import folded
from sigacy._tables.column import Column
from sigacy._tables.events import Events, read_censoring, read_events
from sigacy._tables.missing_codes import find_suspect, if_missing, numbers_among
from sigacy._words import counted

_CENSORING_NAME = re.compile(
    r"cnsr|censor|censur|zensi|cens(?![a-z])|(?<![a-z])(?:cen|csr)(?![a-z])|^(?:is.?)?(?:alive|survived|event.?free)$"
)
_UNCENSORED_NAME = re.compile(r"(?:un|not.?|non.?)cens|0 ?[=:] ?cens")
_CENSORING_LABEL = re.compile(r"cens.*|alive|no event|event.?free")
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
        _refuse_censoring_flag(status)
    events = read_censoring(status) if columns.censored else read_events(status, columns.event_code, of_times=True)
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
    doubts = _doubts_of_censoring(status, events) if columns.censored else []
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


def _refuse_censoring_flag(column: Column) -> None:
    """Some tables call a column "cens" and put 1 for the event, so the name alone settles nothing either way."""
    titles = [folded(column.name), folded(column.description)]
    says_censored = any(_CENSORING_NAME.search(title) and not _UNCENSORED_NAME.search(title) for title in titles)
    if "1" in column.value_labels and folded(column.value_labels["1"]) not in ("y", "yes", "true"):
        says_censored = bool(_CENSORING_LABEL.fullmatch(folded(column.value_labels["1"])))
    if says_censored:
        raise ValueError(
            f"event names column {shown(column.name)}, which looks like a flag for censoring, as CDISC's CNSR is; if "
            f"1 or Y means censored, pass censored={column.name!r} in place of event, and otherwise name the event's "
            "code with event_code"
        )


def _doubts_of_censoring(column: Column, events: Events) -> list[str]:
    doubts = []
    if not events.event_codes:
        doubts.append(
            f"every time is censored, since column {shown(column.name)} holds no 0, N, no or FALSE; for another "
            "coding, use event and event_code"
        )
    if suspect := find_suspect(column, numbers_among([c for c in column.present() if c not in column.value_labels])):
        doubts.append(
            f"{suspect.cell} in column {shown(column.name)} was taken as censored; if it means a missing value, pass "
            f"{if_missing(column, suspect.cell)}"
        )
    return doubts


def _tie_rounding_errors(times: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """The times with each run of all but equal ones set to its least, and how many that moved."""
    seen = ~np.isnan(times)
    distinct, position = np.unique(times[seen], return_inverse=True)
    starts_a_run = np.diff(distinct, prepend=-np.inf) > _TIE_TOLERANCE * distinct + _TIE_FLOOR * distinct.max(initial=0)
    tied = times.copy()
    tied[seen] = distinct[starts_a_run][np.cumsum(starts_a_run) - 1][position]
    return tied, int(np.count_nonzero(tied[seen] != times[seen]))
