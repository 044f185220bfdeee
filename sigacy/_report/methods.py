"""The methods, as they are named to someone who has not met them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sigacy._figures.view import View
from sigacy._methods import Method
from sigacy._spec.estimand import Estimand


class _Words(NamedTuple):
    test: Callable[[Estimand], str]  # the test that a protocol would name
    gloss: str  # with "{}" for that test
    computed_by: str = ""  # what stands in for the test in a simulation


_SIGA = "the stratum-imbalance Gaussian approximation"

# In the order in which one is taken for the primary method: tests that follow the allocation come first.
_WORDS = {
    "rt": _Words(lambda _: "the randomization test", "{}, which re-runs the allocation"),
    "crt": _Words(
        lambda _: "the corrected randomization test", "{}, which keeps its level when the effect varies between strata"
    ),
    "siga-r": _Words(lambda _: "the randomization test", f"{_SIGA} to {{}}", f"{_SIGA} (SIGA-R)"),
    "siga-s": _Words(
        lambda _: "a normal test that allows for the allocation (SIGA-S)",
        f"a normal test of the average effect, with its variance from {_SIGA}",
    ),
    "regression": _Words(lambda estimand: f"the Wald test in {estimand.regression}", "{}"),
    "score": _Words(lambda _: "Miettinen and Nurminen's score test", "{}, which ignores the allocation"),
    "conventional": _Words(
        lambda estimand: "the log-rank test" if estimand.has_stratified_test else "the least-squares t test",
        "{}, which ignores the allocation",
    ),
}
PRECEDENCE = list(_WORDS)


def test_of(method: Method, estimand: Estimand) -> str:
    return _WORDS[method.name].test(estimand)


def computed_by(method: Method) -> str:
    return _WORDS[method.name].computed_by


def spelt_out(method: Method, estimand: Estimand) -> str:
    """The test, with what stands in for it."""
    stand_in = computed_by(method)
    return test_of(method, estimand) + (f", computed by {stand_in}" if stand_in else "")


def glossary(view: View, names: Sequence[str] = ()) -> str:
    """A sentence for each of these methods; by default, those that the result holds."""
    entries = {name: _WORDS[name] for name in names or [method.name for method in view.methods]}
    return " ".join(f"{name}: {each.gloss.format(each.test(view.estimand))}." for name, each in entries.items())
