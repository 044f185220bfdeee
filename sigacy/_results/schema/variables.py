"""How a variable of a result is declared."""

from typing import NamedTuple

CELL = ("n", "effect", "boundary", "analysis", "method")


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    optional: bool = False  # left out of a run to which it does not apply
    since: int = 1  # the format version that brought it


def added(dims: tuple[str, ...], long_name: str) -> Variable:
    """A variable of format 2. A file of format 1 lacks it."""
    return Variable(dims, long_name, optional=True, since=2)


def uses_margins(dims: tuple[str, ...]) -> Variable:
    return added(dims, "1 where SIGA's covariance was on the margins, 0 where it was on the joint strata")


def at_both_limits(**variables: Variable) -> dict[str, Variable]:
    """For equivalence a variable describes the lower limit, and has a twin for the upper."""
    twins = {
        f"{name}_upper": Variable(v.dims, f"{v.long_name}, at the upper limit", True, v.since)
        for name, v in variables.items()
    }
    return variables | twins
