"""A column as events: which of its codes say that the event happened."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded, single_value
from sigacy._tables.column import USUAL_MISSING, Column
from sigacy._tables.levels import (
    Level,
    count_levels,
    find_levels,
    level_names,
    listed,
    rarest_cell,
    read_levels,
    refuse_stray_punctuation,
)
from sigacy._tables.numbers import find_suspect, if_as_written, if_missing, numbers_among
from sigacy._tables.options import way_out
from sigacy._tables.spellings import is_boolean, plain_number
from sigacy._words import listing

_WORD_CODINGS = ({"n": 0, "y": 1}, {"no": 0, "yes": 1})
_ANSWERS = {"n": 0, "no": 0, "false": 0, "y": 1, "yes": 1, "true": 1}
_SLIP_LIKENESS = 0.75  # of a misspelt code to the right one, as difflib measures it
_SLIP_ROWS = 2  # at most, of a misspelt code


class EventCoding(NamedTuple):
    values: NDArray[np.float64]  # 1 for the event, 0 for none, and NaN where the value is missing
    event_codes: list[str]  # those that occur, as the user knows them
    other_codes: list[str]
    cautions: list[Caution]


def read_events(column: Column, event_code: object) -> EventCoding:
    """``event_code`` is one code or a list, or None for a coding that explains itself."""
    levels = read_levels(column, column.present())
    if event_code is None:
        chosen = _plain_event_levels(column, levels)
        return _events(column, levels, chosen, _doubts_of_labels(column, levels, chosen, censors=False))
    codes = event_code if isinstance(event_code, list | tuple) else [event_code]
    chosen = {level for code in codes for level in _event_levels(column, levels, code, is_alone=len(codes) == 1)}
    if len(set(levels.values())) > 2:
        _refuse_doubtful_others(column, levels, chosen)
    return _events(column, levels, chosen, _doubts_of_third_code(column, levels, chosen, "no event"))


def read_censoring(column: Column) -> EventCoding:
    """CDISC's convention: 0 is the event, and every other code is a reason for censoring."""
    levels = read_levels(column, column.present())
    chosen = {level for cell, level in levels.items() if _answer(cell) == 0}
    cautions = _doubts_of_labels(column, levels, chosen, censors=True)
    # The reasons for censoring are numbered, so a third number is in doubt only if it is like a missing code.
    coded = numbers_among(list(levels))
    if not cautions and (len(coded) < len(levels) or find_suspect(column, coded)):
        cautions = _doubts_of_third_code(column, levels, chosen, "censored")
    return _events(column, levels, chosen, cautions)


def plain_meanings(cells: Sequence[Cell]) -> dict[Cell, float] | None:
    """0 or 1 for each cell, if all are of one coding that explains itself."""
    if is_boolean(list(cells)):
        return {cell: folded(cell) == "true" or plain_number(cell) == 1 for cell in cells}
    for coding in _WORD_CODINGS:
        if all(folded(cell) in coding for cell in cells):
            return {cell: coding[folded(cell)] for cell in cells}
    return None


def refuse_unwritten_non_events(column: Column, events: EventCoding) -> None:
    """Where only events are written, to drop the other rows as missing would leave a risk of 1 in both arms."""
    accounted_for = column.said_missing.union(column.present())
    unsaid = [cell for cell in column.cells if cell not in accounted_for]
    if events.other_codes or not events.event_codes or not unsaid:
        return
    if_no = column.advice_on_blanks() or (
        f"; if a blank means no, pass {way_out('blank', {column.name: 'N'})}"
        if unsaid == [""]
        else "; if it means no, write that in the table"
    )
    raise ValueError(
        f"{column.first(unsaid[0])}, and every value in the column is an event, so it may mean no or missing{if_no}; "
        f"if it means missing, pass {if_missing(column, unsaid[0])}"
    )


def _events(column: Column, levels: dict[Cell, Level], chosen: set[Level], cautions: list[Caution]) -> EventCoding:
    names = level_names(column, levels)
    return EventCoding(
        column.spread({cell: level in chosen for cell, level in levels.items()}),
        sorted(name for level, name in names.items() if level in chosen),
        sorted(name for level, name in names.items() if level not in chosen),
        cautions,
    )


def _doubts_of_labels(column: Column, levels: dict[Cell, Level], chosen: set[Level], *, censors: bool) -> list[Caution]:
    """The codes gave the event, but the labels may say otherwise, unless they only spell out the same yes and no."""
    labels = {cell: column.value_labels[cell] for cell in levels if cell in column.value_labels}
    meanings = plain_meanings(list(labels.values()))
    yes_is_event = not censors
    if meanings is not None and all(
        (meanings[label] == yes_is_event) == (levels[cell] in chosen) for cell, label in labels.items()
    ):
        return []
    advice = "pass the column as event, and name the event's code" if censors else "name the event's code"
    names = level_names(column, levels)
    events = sorted(names[level] for level in chosen)
    lead = (
        f"column {shown(column.name)} has the labels {listed(column, levels)}, and by the codes alone "
        f"{listing(map(shown, events), 'or') or 'none'} was taken as the event"
    )
    return [
        Caution(
            "labelled flag",
            f"{lead}; to confirm or change that, {advice} with event_code",
            lead,
            {"column": column.name, "events": events},
        )
    ]


def _doubts_of_third_code(column: Column, levels: dict[Cell, Level], chosen: set[Level], taken: str) -> list[Caution]:
    """A flag needs one code beside the event. Any further one may mean that nobody knows."""
    counts = count_levels(column, levels)
    others = {level: name for level, name in level_names(column, levels).items() if level not in chosen}
    if len(others) < 2 or column.has_own_missing_codes:
        return []
    names = sorted(others.values())
    last = max(others, key=others.__getitem__)
    example = next(cell for cell, level in levels.items() if level == last)
    # Codes that hardly repeat may be free text, which the result must not store.
    are_codes = 2 * len(others) <= counts.total() or len(others) == 2
    codes = listing(map(shown, names)) if are_codes else f"{len(others):,} different values"
    lead = f"in column {shown(column.name)}, {codes} were all taken as {taken}"
    return [
        Caution(
            "third code",
            f"{lead}; name any that means a missing value, as in {if_missing(column, example if are_codes else '9')}, "
            f"or if none does, pass {if_as_written(column)}",
            f"{lead}, though one may stand for a missing value",
            {"column": column.name, "codes": names if are_codes else []},
        )
    ]


def _answer(cell: Cell) -> float | None:
    return _ANSWERS.get(folded(cell), plain_number(cell))


def _plain_event_levels(column: Column, levels: dict[Cell, Level]) -> set[Level]:
    if len(set(levels.values())) > 2:
        stray = rarest_cell(column, levels)
        raise ValueError(
            f"{column.first(stray)}, a third code; the column holds {listed(column, levels)}, so name the event's "
            f"codes with event_code, or if this one means a missing value, pass {if_missing(column, stray)}"
        )
    by_code = plain_meanings(list(levels))
    labels = {cell: column.value_labels.get(cell, "") for cell in levels}
    meanings = plain_meanings(list(labels.values()))
    by_label = {cell: meanings[label] for cell, label in labels.items()} if meanings else None
    found = by_label if by_code is None else by_code
    if found is None or by_label not in (None, found):
        raise ValueError(
            f"column {shown(column.name)} is coded {listed(column, levels)}, which does not say what the event is; "
            "name its code with event_code, or use 0/1, Y/N, yes/no or TRUE/FALSE"
        )
    return {levels[cell] for cell, meaning in found.items() if meaning == 1}


def _event_levels(column: Column, levels: dict[Cell, Level], event_code: object, *, is_alone: bool) -> set[Level]:
    code = single_value("event_code", event_code)
    if code == "" or folded(code) in USUAL_MISSING:
        raise ValueError(f"event_code must not be a spelling of a missing value; got {shown(event_code)}")
    found = find_levels(column, levels, "event_code", code)
    if found or not levels or _is_known_code(column, levels, code):
        return found
    if not is_alone:
        advice = "correct it, or leave it out of the list"
    elif len(set(levels.values())) == 1:
        advice = "correct it, or if nobody had the event, pass event_code=[]"
    else:
        advice = "name one of these"
    raise ValueError(
        f"event_code {shown(event_code)} does not occur in column {shown(column.name)}, which holds "
        f"{listed(column, levels)}; {advice}"
    )


def _is_known_code(column: Column, levels: dict[Cell, Level], code: Cell) -> bool:
    """Whether a code that no row holds is surely no slip: the file lists it, or it is the Y of a column of N."""
    if folded(code) in map(folded, [*column.value_labels, *column.value_labels.values()]):
        return code not in column.said_missing
    meanings = plain_meanings([code, *levels])
    return meanings is not None and all(meanings[cell] != meanings[code] for cell in levels)


def _refuse_doubtful_others(column: Column, levels: dict[Cell, Level], chosen: set[Level]) -> None:
    """Every code that is not named counts as no event, which a missing code or a misspelt event must not."""
    refuse_stray_punctuation(column, levels)
    if column.is_as_written:
        return
    counts = count_levels(column, levels)
    named = [cell for cell, level in levels.items() if level in chosen]
    coded = numbers_among(list(levels))
    suspect = None if set(coded) <= set(column.value_labels) else find_suspect(column, coded)
    for cell in (cell for cell, level in levels.items() if level not in chosen):
        if suspect and suspect.cell == cell:
            doubt = f"may mean a missing value; if it does, pass {if_missing(column, cell)}"
        elif any(_is_misspelling(cell, event, counts[levels[cell]]) for event in named):
            doubt = "may be another spelling of the event; if it is, add it to event_code"
        else:
            continue
        raise ValueError(f"{column.first(cell)}, which {doubt}, and if it means no event, {if_as_written(column)}")


def _is_misspelling(cell: Cell, event: Cell, rows: int) -> bool:
    if _answer(cell) is not None:
        return _answer(cell) == _answer(event)
    likeness = difflib.SequenceMatcher(None, folded(cell), folded(event)).ratio()
    return rows <= _SLIP_ROWS and likeness >= _SLIP_LIKENESS and not any(map(str.isdigit, str(cell)))
