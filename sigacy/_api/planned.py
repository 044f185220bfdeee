"""The arguments that ``power`` and ``sample_size`` share."""

from collections.abc import Mapping
from typing import Any

from sigacy._methods.options import MethodOptions
from sigacy._planning.scenario import Assumptions, Scenario
from sigacy._results.calibrations import source_of


def checked_scenario(given: Mapping[str, Any]) -> Scenario:
    """From the arguments as the user gave them."""

    def named(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names}

    if given["effect"] is None:
        raise TypeError("effect must be a finite number or a list of them; got None")
    options = MethodOptions.checked(**named("method", "paths", "lattice", "null_variance"))
    assumptions = Assumptions.checked(**named("design", "outcome", "hypothesis", "effect", "analysis"))
    source = source_of(**named("design", "calibration", "covariance"))
    return Scenario.checked(assumptions, options, source, **named("trials", "share", "stop_early", "deviations"))
