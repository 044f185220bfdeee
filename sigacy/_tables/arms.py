"""A column as the arms of a trial."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded, single_value
from sigacy._tables.column import Column
from sigacy._tables.levels import (
    Level,
    count_levels,
    find_levels,
    labelled,
    listed,
    rarest_cell,
    read_levels,
    refuse_stray_punctuation,
)
from sigacy._tables.numerals import TRUTH

CodesAndLabels = tuple[NDArray[np.uint8], tuple[str, ...]]


def read_two_arms(column: Column, control: object) -> CodesAndLabels:
    """Control, and the one other arm that the column may hold."""
    levels = read_levels(column, column.complete("an arm"))
    chosen = _named_level(column, levels, "control", control)
    others = [level for level, _ in count_levels(column, levels).most_common() if level != chosen]
    holds = listed(column, levels)
    if not others:
        raise ValueError(f"column {shown(column.name)} holds only one arm, {holds}; there must be two")
    if len(others) > 1:
        refuse_stray_punctuation(column, levels)
        raise ValueError(
            f"{column.first(rarest_cell(column, levels, chosen))}, a third arm; the column holds {holds}. If the "
            "trial had more than two arms, name them all with arms=, control first. "
            + _if_not_an_arm(column, [chosen, others[0]])
        )
    return _coded(column, levels, [chosen, *others])


def read_declared_arms(column: Column, control: object, names: Sequence[str]) -> CodesAndLabels:
    """The arms that the user named, which must be all that the column holds. A ``control`` of None is the first."""
    levels = read_levels(column, column.complete("an arm"))
    arms = [_named_level(column, levels, "the arm", name) for name in names]
    for place, arm in enumerate(arms):
        if arm in arms[:place]:
            raise ValueError(
                f"in arms, {shown(names[arms.index(arm)])} and {shown(names[place])} name the same arm of column "
                f"{shown(column.name)}, which holds {listed(column, levels)}"
            )
    if control is not None and _named_level(column, levels, "control", control) != arms[0]:
        raise ValueError(
            f"control is {shown(control)}, but arms must start with control and starts with {shown(names[0])}"
        )
    if undeclared := [cell for cell, level in levels.items() if level not in arms]:
        refuse_stray_punctuation(column, levels)
        raise ValueError(
            f"{column.first(undeclared[0])}, which is not in arms; the column holds {listed(column, levels)}. Name "
            f"every arm that the rule allocated to. {_if_not_an_arm(column, arms)}"
        )
    return _coded(column, levels, arms)


def _named_level(column: Column, levels: dict[Cell, Level], argument: str, name: object) -> Level:
    found = find_levels(column, levels, argument, single_value(argument, name))
    if len(found) != 1:
        fault = "names several codes" if found else "does not occur"
        raise ValueError(
            f"{argument} {shown(name)} {fault} in column {shown(column.name)}, which holds {listed(column, levels)}"
        )
    return found.pop()


def _if_not_an_arm(column: Column, arms: list[Level]) -> str:
    return (
        "Correct a slip; if such rows are screen failures, totals or notes, keep only the randomized, as in "
        f"where={shown({column.name: arms})}"
    )


def _coded(column: Column, levels: dict[Cell, Level], arms: list[Level]) -> CodesAndLabels:
    labels: dict[Level, str] = {}
    for cell, label in labelled(column, levels).items():
        labels.setdefault(levels[cell], str(cell if folded(cell) in TRUTH else label))
    codes = column.spread({cell: arms.index(level) for cell, level in levels.items()})
    return codes.astype(np.uint8), tuple(labels[arm] for arm in arms)
