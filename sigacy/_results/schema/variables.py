"""How a variable of a result is declared."""

from collections.abc import Container
from typing import NamedTuple

CELL = ("n", "effect", "boundary", "analysis", "method")
COMPARISON = "comparison"  # a dimension that only a result with three or more arms has


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    optional: bool = False  # left out of a run to which it does not apply
    since: int = 1  # the format version that brought it

    def dims_among(self, coordinates: Container[object]) -> tuple[str, ...]:
        """Its dimensions in a result that has these coordinates."""
        return tuple(dim for dim in self.dims if dim != COMPARISON or dim in coordinates)


def of_one_test(**variables: Variable) -> dict[str, Variable]:
    """With three or more arms, each has a last dimension for the comparison."""
    return {name: variable._replace(dims=(*variable.dims, COMPARISON)) for name, variable in variables.items()}


def with_errors(**variables: Variable) -> dict[str, Variable]:
    """Each simulated figure, and then its Monte Carlo error."""
    paired: dict[str, Variable] = {}
    for name, variable in variables.items():
        error = variable._replace(long_name=f"Monte Carlo standard error of the {variable.long_name}")
        paired |= {name: variable, f"{name}_mcse": error}
    return paired


def added(dims: tuple[str, ...], long_name: str, since: int = 2) -> Variable:
    """A variable that files of the formats before ``since`` lack."""
    return Variable(dims, long_name, optional=True, since=since)


def uses_margins(dims: tuple[str, ...]) -> Variable:
    return added(dims, "1 where SIGA's covariance was on the margins, 0 where it was on the joint strata")


def at_both_limits(**variables: Variable) -> dict[str, Variable]:
    """For equivalence a variable describes the lower limit, and has a twin for the upper."""
    twins = {
        f"{name}_upper": Variable(v.dims, f"{v.long_name}, at the upper limit", True, v.since)
        for name, v in variables.items()
    }
    return variables | twins
