"""A binary outcome, on the scale of a risk difference, a risk ratio or an odds ratio."""

from sigacy._outcomes.binary.spec import Binary

__all__ = ["Binary"]
