"""Whether each row is another participant, and the order in which they enrolled."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._observed.columns import Columns
from sigacy._tables import Table
from sigacy._tables.cells import folded, to_cell
from sigacy._tables.levels import count_levels, read_levels
from sigacy._words import counted


def refuse_repeated_ids(table: Table, name: str) -> None:
    column = table.column(name)
    column.require(set(column.present()), "an id")
    levels = read_levels(column, column.cells)
    counts = count_levels(column, levels)
    for cell, level in levels.items():
        if counts[level] > 1:
            raise ValueError(
                f"{column.first(cell)}, an id that stands in {counts[level]:,} rows; each participant needs one row, "
                "so pick it with where=, as in where={'visit': 'Week 12'}"
            )


def doubts_of_rows(table: Table, columns: Columns, baseline: Sequence[NDArray[np.int32]]) -> list[str]:
    """``baseline`` holds what one participant's rows would share: the codes of the arm and of each factor."""
    name = columns.id or table.kept.likely_id
    if name is None:
        return []
    kept, left_out = (
        _texts(part.values[name] if columns.id else part.likely_ids) for part in (table.kept, table.left_out)
    )
    doubts = []
    # An id that comes back with another arm or level numbers something else, such as the participants of each site.
    rows = [row for row in zip(kept, *(codes.tolist() for codes in baseline), strict=True) if row[0]]
    people = len({row[0] for row in rows})
    if people == len(set(rows)) < len(rows):
        doubts.append(
            f"column {shown(name)} has {counted(people, 'value')} in {len(rows):,} rows, yet each row was counted as a "
            f"participant; pass id={name!r} to check this, and pick one row for each with where="
        )
    arms = set(_texts(table.kept.values[columns.treatment]))
    left_out_arms = _texts(table.left_out.values[columns.treatment])
    lost = {each for each, arm in zip(left_out, left_out_arms, strict=True) if each and arm in arms} - set(kept)
    if lost:
        doubts.append(
            f"where leaves out {counted(len(lost), 'participant')} with an arm, but the test re-runs the allocation "
            "and needs everyone who was randomized; keep a row for each, with the outcome blank"
        )
    return doubts


def _texts(values: Sequence[object]) -> list[str]:
    return [folded(to_cell(value)) for value in values]


def enrolment_order(table: Table, order: str | None) -> tuple[NDArray[np.intp], list[str]]:
    """The rows in order, and any caution."""
    if order is None:
        return np.arange(len(table)), []
    keys = table.order(order)
    counts = np.unique(keys, return_counts=True)[1]
    tied = int(counts[counts > 1].sum())
    caution = f"{tied:,} participants share their value of {order!r} with another; they keep the table's order"
    return np.argsort(keys, kind="stable"), [caution] if tied else []
