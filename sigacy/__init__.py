"""Plan and analyse clinical trials that allocate by biased-coin minimization."""

import importlib as _importlib
import typing as _typing

from sigacy._checks import SigacyWarning
from sigacy._versions import VERSION as __version__

# Names are imported on first use, so that the command line starts without NumPy, SciPy or xarray.
_MODULES = {
    "_spec.design": ["Design"],
    "_spec.rules": ["Minimization", "PermutedBlocks", "SimpleRandomization"],
    "_outcomes": ["Continuous", "Binary", "Ordinal", "Count", "TimeToEvent", "Custom"],
    "_spec.analyses": ["Statistic"],
    "_spec.sites": ["Sites", "Spread"],
    "_spec.looks": ["Looks"],
    "_spec.hypotheses": ["Superiority", "NonInferiority", "Equivalence"],
    "_api.power": ["power"],
    "_api.simulate": ["simulate"],
    "_api.calibrate": ["calibrate"],
    "_api.sample_size": ["sample_size"],
    "_api.gap": ["variance_gap", "gap_spectrum"],
    "_api.balance": ["balance"],
    "_api.allocate": ["allocate"],
    "_api.analyze": ["analyze"],
    "_results.selection": ["select", "to_frame"],
    "_files.netcdf": ["save", "load"],
    "_files.study": ["run"],
    "_files.verification": ["verify"],
    "_report.page": ["report"],
    "_report.summary": ["summary"],
}

__all__ = [
    "Binary",
    "Continuous",
    "Count",
    "Custom",
    "Design",
    "Equivalence",
    "Looks",
    "Minimization",
    "NonInferiority",
    "Ordinal",
    "PermutedBlocks",
    "SigacyWarning",
    "SimpleRandomization",
    "Sites",
    "Spread",
    "Statistic",
    "Superiority",
    "TimeToEvent",
    "__version__",
    "allocate",
    "analyze",
    "balance",
    "calibrate",
    "gap_spectrum",
    "load",
    "plot",
    "power",
    "report",
    "run",
    "sample_size",
    "save",
    "select",
    "simulate",
    "summary",
    "to_frame",
    "variance_gap",
    "verify",
]

if _typing.TYPE_CHECKING:
    from sigacy import plot
    from sigacy._api.allocate import allocate
    from sigacy._api.analyze import analyze
    from sigacy._api.balance import balance
    from sigacy._api.calibrate import calibrate
    from sigacy._api.gap import gap_spectrum, variance_gap
    from sigacy._api.power import power
    from sigacy._api.sample_size import sample_size
    from sigacy._api.simulate import simulate
    from sigacy._files.netcdf import load, save
    from sigacy._files.study import run
    from sigacy._files.verification import verify
    from sigacy._outcomes import Binary, Continuous, Count, Custom, Ordinal, TimeToEvent
    from sigacy._report.page import report
    from sigacy._report.summary import summary
    from sigacy._results.selection import select, to_frame
    from sigacy._spec.analyses import Statistic
    from sigacy._spec.design import Design
    from sigacy._spec.hypotheses import Equivalence, NonInferiority, Superiority
    from sigacy._spec.looks import Looks
    from sigacy._spec.rules import Minimization, PermutedBlocks, SimpleRandomization
    from sigacy._spec.sites import Sites, Spread
else:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _importlib.import_module("sigacy.plot")
        for module, names in _MODULES.items():
            if name in names:
                return getattr(_importlib.import_module(f"sigacy.{module}"), name)
        raise AttributeError(f"module 'sigacy' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
