"""A column as labels: which cells name the same level, and which level is which arm."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded, single_value
from sigacy._tables.column import Column
from sigacy._tables.spellings import TRUTH, in_single_precision, is_boolean, plain_number, read_number

Level = int | float | str

# HTML, terminal colours and Markdown's bold, which come along when text is pasted.
_MARKUP = re.compile(r"</?[a-z]+ ?/?>|&nbsp;|\x1b\[[0-9;]*m|\*\*")
_LISTED = 6  # levels in a message

# Not 01, +1 or 1e3, which are codes; and no more digits than a float tells apart.
_NUMERAL = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:(?P<mark>[.,])[0-9]{1,17})?")

CodesAndLabels = tuple[NDArray[np.uint8], tuple[str, ...]]


def read_levels(column: Column, cells: list[Cell]) -> dict[Cell, Level]:
    """The level of each cell. Text is spelt as at its first appearance."""
    column.refuse_errors(cells)
    truths = TRUTH if is_boolean(cells) else {}
    numbers = {cell: truths.get(folded(cell), _as_number(column, cell)) for cell in cells}
    spellings = defaultdict(set)
    for cell, number in numbers.items():
        if isinstance(number, float):
            spellings[number].add(str(cell).replace(",", "."))
    texts: dict[str, str] = {}
    return {
        # Where 1.1 and 1.10 both occur they are the first and the tenth of something.
        cell: texts.setdefault(folded(cell), str(cell)) if number is None or len(spellings[number]) > 1 else number
        for cell, number in numbers.items()
    }


def _as_number(column: Column, cell: Cell) -> int | float | None:
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    match = _NUMERAL.fullmatch(cell)
    if not match:
        return None
    mark = column.options.decimal or ("." if column.point_is_decimal and match["mark"] == "." else None)
    value = read_number(cell, mark) if mark else plain_number(cell)
    return int(value) if value is not None and value.is_integer() else value


def level_names(column: Column, levels: dict[Cell, Level]) -> dict[Level, str]:
    """Each level as the user knows it, with its value label. TRUE is level 1, but is not called so."""
    names: dict[Level, str] = {}
    for cell, level in levels.items():
        code = str(cell if folded(cell) in TRUTH else level)
        names.setdefault(level, f"{code} = {column.value_labels[cell]}" if cell in column.value_labels else code)
    return names


def labelled(column: Column, levels: dict[Cell, Level]) -> dict[Cell, Level]:
    """The levels with value labels in place of codes. Codes that share a label stay apart."""
    if not column.value_labels:
        return levels
    named = {cell: column.value_labels.get(cell, level) for cell, level in levels.items()}
    if len(set(map(folded, named.values()))) == len(set(levels.values())):
        return named
    names = level_names(column, levels)
    return {cell: names[level] if cell in column.value_labels else level for cell, level in levels.items()}


def listed(column: Column, levels: dict[Cell, Level]) -> str:
    names = list(level_names(column, levels).values())
    return ", ".join(map(shown, names[:_LISTED])) + (f", ... ({len(names):,} in all)" if len(names) > _LISTED else "")


def count_levels(column: Column, levels: dict[Cell, Level]) -> Counter[Level]:
    counts: Counter[Level] = Counter()
    for cell, level in levels.items():
        counts[level] += column.counts[cell]
    return counts


def refuse_stray_punctuation(column: Column, levels: dict[Cell, Level]) -> None:
    """A slip of the finger would otherwise make a new level, and change the allocation's replay unseen."""
    spellings = {folded(cell): cell for cell in levels}
    for spelling, cell in spellings.items():
        other = spellings.get(_MARKUP.sub("", spelling).rstrip(".,;: ").lstrip(), cell)
        if levels[other] != levels[cell]:
            raise ValueError(
                f"{column.first(cell)}, which differs from the level {shown(other)} only by punctuation or markup; "
                "correct it, or rename one if they really are two levels"
            )


def rarest_cell(column: Column, levels: dict[Cell, Level], named: Level | None = None) -> Cell:
    """Of the levels that the user did not name, the rarest is the likeliest slip."""
    counts = count_levels(column, levels)
    stray = min((level for level in reversed(counts) if level != named), key=counts.__getitem__)
    return next(cell for cell, level in levels.items() if level == stray)


def find_levels(column: Column, levels: dict[Cell, Level], argument: str, name: Cell) -> set[Level]:
    """The levels that an argument names by their code or their value label. Only a shared label names several."""
    by_label = {level for cell, level in levels.items() if folded(column.value_labels.get(cell, "")) == folded(name)}
    by_code = _find_code(levels, name)
    if by_code is None:
        return by_label if name != "" else set()
    if name != "" and by_label - {by_code}:
        raise ValueError(
            f"{argument} {shown(name)} is the code of one level and the label of another in column "
            f"{shown(column.name)}, which holds {listed(column, levels)}; relabel them"
        )
    return {by_code}


def _find_code(levels: dict[Cell, Level], label: Cell) -> Level | None:
    """By its spelling, or else as the one level with its value."""
    for cell, level in levels.items():
        if folded(cell) == folded(label):
            return level
    value = _value(label)
    matches = {level for cell, level in levels.items() if value is not None and value in (level, _value(cell))}
    if value is not None and not float(value).is_integer() and not matches:
        matches = {level for level in levels.values() if level == in_single_precision(value)}
    return matches.pop() if len(matches) == 1 else None


def _value(cell: Cell) -> float | None:
    return TRUTH.get(folded(cell), plain_number(cell))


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
