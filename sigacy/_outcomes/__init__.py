"""Outcomes. Each brings its specification, generator, test data, reader and words. `types` lists those that a trial can
be analysed as, and `OUTCOMES` those that it can be planned with."""

from sigacy import _checks
from sigacy._outcomes.base import Outcome
from sigacy._outcomes.binary import Binary
from sigacy._outcomes.continuous import Continuous
from sigacy._outcomes.count import Count
from sigacy._outcomes.custom import Custom
from sigacy._outcomes.ordinal import Ordinal
from sigacy._outcomes.time_to_event import TimeToEvent
from sigacy._outcomes.types import TYPES
from sigacy._words import listing

OUTCOMES: tuple[type[Outcome], ...] = (*TYPES, Custom)

__all__ = [
    "OUTCOMES",
    "Binary",
    "Continuous",
    "Count",
    "Custom",
    "Ordinal",
    "Outcome",
    "TimeToEvent",
    "check_outcome",
]


def check_outcome(outcome: object) -> Outcome:
    return _checks.instance("outcome", outcome, Outcome, f"a {listing((kind.__name__ for kind in OUTCOMES), 'or')}")
