"""A time to an event, on the scale of a hazard ratio."""

from sigacy._outcomes.time_to_event.spec import TimeToEvent

__all__ = ["TimeToEvent"]
