"""Outcomes. Each is one module with its specification, generator, response, reader and words, and one entry in
`OUTCOMES`. No other module branches on an outcome's name."""

from sigacy import _checks
from sigacy._outcomes.base import Outcome
from sigacy._outcomes.binary import Binary
from sigacy._outcomes.continuous import Continuous
from sigacy._outcomes.count import Count
from sigacy._outcomes.ordinal import Ordinal
from sigacy._outcomes.time_to_event import TimeToEvent
from sigacy._words import listing

OUTCOMES: tuple[type[Outcome], ...] = (Continuous, Binary, Ordinal, Count, TimeToEvent)

__all__ = [
    "OUTCOMES",
    "Binary",
    "Continuous",
    "Count",
    "Ordinal",
    "Outcome",
    "TimeToEvent",
    "check_outcome",
    "outcome_of_type",
]


def check_outcome(outcome: object) -> Outcome:
    return _checks.instance("outcome", outcome, Outcome, f"a {listing((kind.__name__ for kind in OUTCOMES), 'or')}")


def outcome_of_type(name: object) -> type[Outcome]:
    by_type = {kind._type: kind for kind in OUTCOMES}
    return by_type[_checks.choice("outcome_type", name, by_type)]
