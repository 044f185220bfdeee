"""The arguments that ``power`` and ``sample_size`` share."""

from collections.abc import Mapping
from typing import Any

from sigacy._methods.options import MethodOptions
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.scenario import Scenario
from sigacy._results.calibrations import source_of
from sigacy._spec.procedure import Procedure


def checked_scenario(given: Mapping[str, Any], largest_n: int | None = None) -> Scenario:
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
    return Scenario.checked(
        assumptions, procedure, options, source, **named("trials", "share", "stop_early", "deviations")
    )
