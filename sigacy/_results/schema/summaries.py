"""The description of the arms in a result of ``analyze``."""

from sigacy._results.schema.variables import Variable

COORDINATES: dict[str, str] = {}

SUMMARIES: dict[str, Variable] = {}
