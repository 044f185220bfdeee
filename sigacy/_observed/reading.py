"""What a reader gives, and the wording of ``table_reading``, which is stored and so names no row and no participant."""

import enum
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._spec.strata import Level
from sigacy._tables import Table
from sigacy._tables.events import EventCoding
from sigacy._words import counted, listing

MOST_LEVELS = 50  # that a sentence spells out


class Topic(enum.StrEnum):
    """What a sentence of the reading is about."""

    ROWS = "rows"
    IDS = "ids"
    ARMS = "arms"
    OUTCOME = "outcome"
    EVENTS = "events"  # which codes are the event
    MISSING = "missing"
    TERMS = "terms"  # a factor or a covariate
    CELLS = "cells"


def reading_attributes(said: Sequence[tuple[Topic, str]]) -> dict[str, str]:
    topics = [topic for topic, sentence in said for _ in sentence.splitlines()]
    return {"table_reading": "\n".join(sentence for _, sentence in said), "table_reading_topics": " ".join(topics)}


def stored_reading(attributes: Mapping[Any, Any]) -> list[tuple[str | None, str]]:
    """Each line with its topic, or with None if the result does not record that. Release 1.0.0 stored no line."""
    lines, topics = (
        str(attributes.get("table_reading", "")).splitlines(),
        str(attributes.get("table_reading_topics", "")).split(),
    )
    return list(zip(topics, lines, strict=True)) if len(topics) == len(lines) else [(None, line) for line in lines]


class OutcomeReading(NamedTuple):
    """Arrays have a value for each participant."""

    values: NDArray[np.float64]  # measurements, 0 and 1, or times; NaN where missing
    events: NDArray[np.float64] | None  # 1 for the event and 0 for none, if the type has events
    sentences: list[str]
    cautions: list[Caution]
    exposure: NDArray[np.float64] | None = None  # of a count
    categories: tuple[str, ...] = ()  # of an ordinal outcome, rising; the values are places in this list
    coding: int | None = None  # the place of the sentence that says which codes are the event

    def in_order(self, rows: NDArray[np.intp]) -> "OutcomeReading":
        events, exposure = (None if each is None else each[rows] for each in (self.events, self.exposure))
        return self._replace(values=self.values[rows], events=events, exposure=exposure)


def either(codes: Sequence[str]) -> str:
    rest = [f"any of {len(codes) - MOST_LEVELS:,} more"] if len(codes) > MOST_LEVELS else []
    return " or ".join([*map(shown, codes[:MOST_LEVELS]), *rest])


def coding(events: EventCoding, otherwise: str) -> str:
    event = f"{either(events.event_codes)} is the event" if events.event_codes else "nobody had the event"
    return f"{event}, and {either(events.other_codes)} is {otherwise}" if events.other_codes else event


def listed_codes(levels: Sequence[Level], participants: int) -> list[int]:
    """The codes of the levels that a result may name, sorted by level so as not to give away the order of enrolment.

    There are none if the levels are so many that they could identify participants.
    """
    if len(levels) > 2 and 2 * len(levels) > participants:
        return []
    return sorted(range(len(levels)), key=lambda code: (isinstance(levels[code], str), levels[code]))


def levels_and_counts(codes: NDArray[np.int32], levels: Sequence[Level]) -> str:
    """Such as "2 levels: 'F' (n = 48), 'M' (n = 52)"."""
    counts, listed = np.bincount(codes), listed_codes(levels, len(codes))
    if not listed:
        return f"{len(levels):,} levels, which are not listed since they could identify participants"
    parts = [f"{shown(levels[code])} (n = {counts[code]:,})" for code in listed[:MOST_LEVELS]]
    rest = f", and {len(levels) - MOST_LEVELS:,} more" if len(levels) > MOST_LEVELS else ""
    return f"{counted(len(levels), 'level')}: {', '.join(parts)}{rest}"


def of_rows(table: Table) -> list[str]:
    kept = len(table)
    if not table.reasons:
        return [f"The table has {counted(kept, 'row')}, one for each participant, and none was left out."]
    total = kept + len(table.left_out.rows) + len(table.kept.footer)
    return [f"Of the table's {counted(total, 'row')}, {kept:,} were kept, one for each participant.", *table.reasons]


def of_ids(names: Sequence[str]) -> list[str]:
    what = "value" if len(names) == 1 else "combination"
    return [f"No {what} of {listing(map(shown, names))} occurs twice."] if names else []


def of_cells(table: Table) -> list[str]:
    """Wherever a cell was not taken at face value."""
    sentences, has_accents = list(table.kept.sentences), False
    for name in table.kept.values:
        column = table.column(name)
        filling = column.options.blank_in(name)
        if filling is not None:
            blanks = counted(int(column.was_blank.sum()), "blank")
            sentences.append(f"In {shown(name)}, a blank was read as {shown(filling)} ({blanks}).")
        if codes := sorted(str(cell) for cell in column.cells if cell in column.said_missing and cell != ""):
            sentences.append(f"In {shown(name)}, {either(codes)} was read as missing.")
        has_accents |= not all(column.value_labels.get(cell, str(cell)).isascii() for cell in column.cells)
    if has_accents and table.kept.encoding_is_guessed:
        sentences.append("The table does not state its encoding, and its labels were read as Windows-1252.")
    return sentences
