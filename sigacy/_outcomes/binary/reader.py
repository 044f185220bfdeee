"""A table's column of events."""

import numpy as np

from sigacy._checks import shown
from sigacy._observed.columns import Columns
from sigacy._observed.reading import OutcomeReading, coding
from sigacy._tables import Table
from sigacy._tables.events import read_events, refuse_unwritten_non_events
from sigacy._tables.numbers import numbers_among


def looks_binary(table: Table, columns: Columns) -> bool:
    name = columns.outcome
    column, kind = table.column(name), table.kind(name)
    cells = column.present()
    if column.ordered_categories and len(cells) > 2:
        raise ValueError(
            f"column {name!r} holds {len(cells):,} ordered categories: pass outcome_type='ordinal' to use them in "
            "their order, or say which are the event with event_code"
        )
    if kind == "labels" and len(cells) > 2 and len(numbers_among(cells)) == len(cells):
        raise ValueError(
            f"column {name!r} holds {len(cells):,} categories coded by numbers: say which are the event with "
            "event_code, or that the numbers are measurements with outcome_type='continuous', or give their order "
            "with levels"
        )
    if kind in ("indicator", "labels"):
        return True
    values = table.numbers(name)
    if set(values[~np.isnan(values)].tolist()) == {1, 2}:
        raise ValueError(
            f"column {name!r} holds only 1 and 2: say which is the event with event_code, or that they are "
            "measurements with outcome_type='continuous'"
        )
    return False


def read_binary(table: Table, columns: Columns) -> OutcomeReading:
    column = table.column(columns.outcome)
    try:
        events = read_events(column, columns.event_code)
    except ValueError as error:
        if columns.outcome_type is None and columns.event_code is None and len(column.present()) > 2:
            raise ValueError(f"{error}. If these are ordered categories, give their order with levels") from None
        raise
    refuse_unwritten_non_events(column, events)
    sentence = f"The outcome {shown(column.name)} is binary: {coding(events, 'no event')}."
    return OutcomeReading(events.values, events.values, [sentence], events.cautions)
