"""The methods by name, what each needs, and the checked arguments that choose among them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sigacy import _checks, _limits
from sigacy._inference import conventional, randomization
from sigacy._inference.adjustment import Adjustment
from sigacy._inference.evidence import Evidence, Plan
from sigacy._inference.siga import siga_r, siga_s
from sigacy._inference.stopping import most_extreme
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Floats, Key
from sigacy._spec.hypotheses import Tests
from sigacy._spec.rules import Rule
from sigacy._spec.strata import Strata


@dataclass(frozen=True)
class Method:
    """A method has a formula for its p-values or, if it re-randomizes, a factor by which it stretches T."""

    formula: Callable[[Evidence], Floats] | None = None
    stretch: Callable[[Evidence], Floats] | None = None
    statistic: Callable[[Evidence], Floats] = lambda evidence: evidence.scores.statistic
    calibrated: bool = False
    floor: str | None = None  # where V_R's floor can act on it: the source of its d, "plan" or "data"
    guide: str | None = None  # a cheap method with nearly the same power

    def p_values(self, evidence: Evidence) -> Floats:
        if self.stretch is not None:
            return randomization.p_values(evidence, self.stretch(evidence))
        assert self.formula is not None
        return self.formula(evidence)


METHODS = {
    "siga-s": Method(siga_s, calibrated=True),
    "siga-r": Method(siga_r, calibrated=True, floor="plan"),
    "rt": Method(stretch=randomization.no_stretch, guide="siga-r"),
    "crt": Method(stretch=randomization.corrected_stretch, calibrated=True, floor="data", guide="siga-s"),
    "conventional": Method(conventional.p_values, statistic=conventional.statistic),
}

SPARSE = 10  # participants a stratum, on average, below which SIGA's variances drift


def _check_methods(method: Any) -> tuple[str, ...]:
    return _checks.one_or_more("method", method, lambda name: _checks.choice("method", name, METHODS))


def rerandomizes(method: Any) -> list[str]:
    """Those in a ``method`` argument that run the rule again."""
    return [name for name in _check_methods(method) if METHODS[name].stretch is not None]


def check_siga_strata(strata: Strata, user: str) -> None:
    if strata.count > _limits.SIGA_STRATA:
        raise ValueError(
            f"{user} can take at most {_limits.SIGA_STRATA:,} joint strata; got {strata.count:,}. "
            "The randomization test, method='rt', has no such limit"
        )


@dataclass(frozen=True)
class Choices:
    """The arguments that say how a trial is tested, whether it is simulated or observed."""

    method: tuple[str, ...]
    paths: int
    lattice: bool
    covariance: str

    @classmethod
    def checked(
        cls, strata: Strata, rule: Rule, *, method: Any, paths: Any, lattice: Any, covariance: Any
    ) -> "Choices":
        choices = cls(
            _check_methods(method),
            _checks.integer("paths", paths, 1, _limits.PATHS),
            _checks.flag("lattice", lattice),
            _checks.choice("covariance", covariance, ["standard", "reconstructed"]),
        )
        for name in choices.calibrated:
            check_siga_strata(strata, f"method {name!r}")
        if covariance == "reconstructed" and not rule._balances_margins(strata.factors):
            raise ValueError(
                "covariance='reconstructed' applies only to a rule that balances every factor's margins, which is "
                f"Minimization with p above 0.5 and no factor weight of 0; got {rule!r}"
            )
        return choices

    @property
    def calibrated(self) -> list[str]:
        return [name for name in self.method if METHODS[name].calibrated]

    @property
    def rerandomized(self) -> list[str]:
        return rerandomizes(self.method)

    def plan(self, rule: inputs.Rule, adjustments: list[Adjustment], tests: Tests, key: Key) -> Plan:
        return Plan(rule, adjustments, tests, key, self.paths, self.lattice, self.covariance, bool(self.rerandomized))

    def can_reject(self, alpha: float) -> bool:
        return not self.rerandomized or most_extreme(alpha, self.paths) >= 0

    def cautions(self, strata: Strata, n: int, alpha: float) -> list[str]:
        """Reasons for care that are known before any simulation."""
        found = []
        if self.calibrated and n < SPARSE * strata.count:
            advice = ", or under minimization try covariance='reconstructed'" if self.covariance == "standard" else ""
            found.append(
                f"n = {n:,} puts {n / strata.count:.1f} participants in each of {strata.count:,} joint strata on "
                f"average; with fewer than {SPARSE}, {' and '.join(self.calibrated)} can be far off if the factors are "
                f"strongly prognostic. Check with method 'rt'{advice}"
            )
        if not self.can_reject(alpha):
            found.append(
                f"paths = {self.paths:,} is too few ever to reject: the smallest p-value is "
                f"{1 / (self.paths + 1):.3g}, above alpha = {alpha:g}"
            )
        return found
