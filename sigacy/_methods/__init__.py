"""The methods of testing. Each is one module, and one entry in `METHODS`. No other module branches on its name."""

from typing import Any

from sigacy import _checks
from sigacy._methods.base import Method
from sigacy._methods.conventional import Conventional
from sigacy._methods.crt import CorrectedTest
from sigacy._methods.regression import Regression
from sigacy._methods.rt import RandomizationTest
from sigacy._methods.score import ScoreTest
from sigacy._methods.siga import SigaR, SigaS

METHODS: dict[str, Method] = {
    method.name: method
    for method in (SigaS(), SigaR(), RandomizationTest(), CorrectedTest(), Conventional(), ScoreTest(), Regression())
}
REFERENCE = RandomizationTest.name  # the method that the others are compared with

__all__ = ["METHODS", "REFERENCE", "Method", "check_methods"]


def check_methods(method: Any) -> list[Method]:
    names = _checks.one_or_more("method", method, lambda name: _checks.choice("method", name, METHODS))
    return [METHODS[name] for name in names]
