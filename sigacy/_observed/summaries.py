"""Each arm's outcomes in a few numbers. They are stored with the result, so they describe arms and not participants.

Each type of outcome makes its own, and puts them into words.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._observed import numbers
from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._observed.reading import OutcomeReading


class ArmSummaries(NamedTuple):
    """By their names in the schema."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]


class ArmWords(NamedTuple):
    """What a report says of the arms' outcomes. A list has a text for each arm."""

    findings: Sequence[tuple[str, list[str]]] = ()  # each after the words that start its sentence
    columns: Sequence[TextColumn] = ()  # of the table of the arms
    notes: Sequence[str] = ()  # under that table
    tables: Mapping[str, TextTable] = {}  # further ones, by name


def each_arm(write: Callable[..., str], *variables: Any) -> list[str]:
    return [write(*values) for values in zip(*(variable.values.tolist() for variable in variables), strict=True)]


def event_words(result: Any) -> ArmWords:
    """For an outcome that counts the participants with an event."""
    if "events" not in result:
        return ArmWords()
    counts = result.events, result.analysed
    in_text = each_arm(lambda count, total: f"{count:,} ({numbers.share(count / total)})", *counts)
    column = TextColumn("With the\nevent (%)", each_arm(numbers.count_and_share, *counts))
    return ArmWords([("The event occurred in", in_text)], [column])


def analysed(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> list[NDArray[np.bool_]]:
    """For each arm, which participants are in it and have an outcome."""
    return [(arms == arm) & ~np.isnan(reading.values) for arm in range(arm_count)]
