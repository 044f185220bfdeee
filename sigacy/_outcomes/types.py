"""The types of outcome that a trial can be analysed as."""

from sigacy import _checks
from sigacy._outcomes.base import OutcomeType
from sigacy._outcomes.binary import Binary
from sigacy._outcomes.continuous import Continuous
from sigacy._outcomes.count import Count
from sigacy._outcomes.ordinal import Ordinal
from sigacy._outcomes.time_to_event import TimeToEvent

TYPES: tuple[type[OutcomeType], ...] = (Continuous, Binary, Ordinal, Count, TimeToEvent)


def outcome_of_type(name: object) -> type[OutcomeType]:
    by_type = {kind._type: kind for kind in TYPES}
    return by_type[_checks.choice("outcome_type", name, by_type)]


def by_precedence() -> list[type[OutcomeType]]:
    return sorted(TYPES, key=lambda kind: -kind._precedence)
