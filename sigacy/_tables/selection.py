"""``where``: the rows to keep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._checks import shown
from sigacy._tables.cells import single_value
from sigacy._tables.column import Column
from sigacy._tables.extract import Extract
from sigacy._tables.levels import find_levels, listed, read_levels, refuse_stray_punctuation
from sigacy._tables.options import Options

Where = dict[str, tuple[str | float | bool, ...]]


def check_where(where: Any) -> Where | None:
    if where is None:
        return None
    if not isinstance(where, Mapping):
        example = '{"visit": "Week 12"}'
        raise TypeError(f"where must map columns to the values of the rows to keep, as {example}; got {shown(where)}")

    def check_value(value: Any) -> Any:
        single_value("each value in where", value)
        return value

    return {
        _checks.text("a column in where", column): _checks.one_or_more(f"where[{column!r}]", values, check_value)
        for column, values in where.items()
    } or None


def select_rows(extract: Extract, options: Options, where: Where) -> tuple[Extract, Extract, list[str]]:
    """The rows that are kept, those left out, and a sentence on each reason."""
    if extract.footer and not where:
        raise ValueError(
            f"{extract.source}, row {shown(extract.footer[0])} looks like a note under the table, and not a "
            "participant; remove it, or keep only the other rows with where={column: values}"
        )
    sentences = [f"Left out as notes under the table: {_rows(len(extract.footer))}."] if extract.footer else []
    kept = np.ones(len(extract.rows), bool)
    for name, values in where.items():
        matches = _matches(Column(name, extract, options), values)
        count = int(np.count_nonzero(kept & ~matches))
        sentences.append(f"Left out because {shown(name)} is not {' or '.join(map(shown, values))}: {_rows(count)}.")
        kept &= matches
    if not kept.any():
        raise ValueError(f"where keeps no row, since none meets all of {shown(where)}")
    if np.count_nonzero(kept) > _limits.PARTICIPANTS:
        fault = "where keeps" if where else f"{extract.source} has"
        raise ValueError(
            f"{fault} more than {_limits.PARTICIPANTS:,} rows, the limit on participants; if each has several rows, "
            "pick one with where="
        )
    return extract.only(np.flatnonzero(kept).tolist()), extract.only(np.flatnonzero(~kept).tolist()), sentences


def _matches(column: Column, values: tuple[str | float | bool, ...]) -> NDArray[np.bool_]:
    levels = read_levels(column, column.cells)
    chosen = set()
    for value in values:
        found = find_levels(column, levels, "the value in where", single_value("where", value))
        if not found:
            raise ValueError(
                f"where asks for {shown(value)}, which does not occur in column {shown(column.name)}; it holds "
                f"{listed(column, levels)}"
            )
        chosen |= found
    # A slip such as "Y." would otherwise lose a participant.
    refuse_stray_punctuation(column, levels)
    return column.spread({cell: level in chosen for cell, level in levels.items()}) == 1


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
