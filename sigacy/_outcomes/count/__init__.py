"""A count of events over a time of exposure, on the scale of a rate ratio."""

from sigacy._outcomes.count.spec import Count

__all__ = ["Count"]
