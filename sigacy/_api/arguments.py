"""Checks and types that several public functions share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._methods.options import MethodOptions
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.simulation import Simulation
from sigacy._results.calibrations import source_of
from sigacy._spec.procedure import Procedure

Sizes = int | Sequence[int] | NDArray[np.integer[Any]]
Seed = int | str | None
Folder = str | os.PathLike[str] | None


def check_sizes(name: str, value: Any) -> tuple[int, ...]:
    return _checks.one_or_more(name, value, lambda n: _checks.integer(name, n, 2, _limits.PARTICIPANTS), 1_000)


def check_count(name: str, value: Any) -> int:
    return _checks.integer(name, value, 1, _limits.REPLICATES)


def as_given(sizes: Sequence[int]) -> list[int]:
    """Jobs take sizes in rising order. These positions restore the user's."""
    return [sorted(sizes).index(n) for n in sizes]


def checked_simulation(given: Mapping[str, Any], largest_n: int | None = None) -> Simulation:
    """From the arguments as the user gave them."""

    def named(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    if given["effect"] is None:
        raise TypeError("effect must be a finite number or a list of them; got None")
    options = MethodOptions.checked(**named("method", "paths", "lattice", "null_variance", "studentize", "two_sided"))
    assumptions = Assumptions.checked(
        **named("design", "outcome", "hypothesis", "effect", "analysis"), largest_n=largest_n
    )
    procedure = Procedure.checked(assumptions.design._arms, assumptions.nulls, **named("multiplicity", "looks"))
    source = source_of(**named("design", "calibration", "covariance"))
    return Simulation.checked(
        assumptions, procedure, options, source, **named("trials", "share", "stop_early", "deviations")
    )
