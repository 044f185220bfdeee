"""An outcome in ordered categories, on the scale of the odds ratio of a higher one."""

from sigacy._outcomes.ordinal.spec import Ordinal

__all__ = ["Ordinal"]
