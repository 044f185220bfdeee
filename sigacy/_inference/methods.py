"""The methods that users name. No other module branches on a method's name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.references import Reference, UsualLaw
from sigacy._inference.refit import Refit
from sigacy._inference.rt import CorrectedTest, RandomizationTest
from sigacy._inference.siga import SIGA, SigaR, SigaS
from sigacy._inference.statistics import FixedScore, TestStatistic, TwoRisks, conventional, usual_regression
from sigacy._kernels.inputs import Floats
from sigacy._spec.analyses import Adjustment, Profiles
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Nulls


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    statistic: Callable[[Estimand], TestStatistic]
    reference: Reference
    gloss: str = "{title}, which ignores the allocation"  # under a table that gives only the name
    pools_variances: bool = True  # unless it is studentized, it takes the arms to vary alike
    guide: str | None = None  # a cheap method with nearly the same power
    if_too_liberal: str = "use a larger n, or method 'rt'"  # advice, should its type I error be too high

    @property
    def fits_a_model(self) -> bool:
        return self.statistic is usual_regression

    def p_values(self, evidence: Evidence) -> Floats:
        return self.reference.p_values(self.statistic(evidence.estimand), evidence)

    def rejects(self, evidence: Evidence, alpha: float) -> Decisions:
        return self.reference.rejects(self.statistic(evidence.estimand), evidence, alpha)

    def failed(self, evidence: Evidence) -> Decisions | None:
        return self.reference.failed(self.statistic(evidence.estimand), evidence)

    def rests_on_few_events(self, evidence: Evidence) -> Decisions | None:
        """Re-randomizing needs no large sample."""
        return None if self.reference.rerandomizes else self.statistic(evidence.estimand).rests_on_few_events(evidence)

    def cautions(
        self, estimand: Estimand, adjustment: Adjustment, profiles: Profiles, n: int, outcomes: int
    ) -> list[Caution]:
        """If its usual test has too many terms for a comparison with so many outcomes, in a trial of n."""
        return (
            []
            if self.reference.rerandomizes
            else self.statistic(estimand).cautions(self.name, adjustment, profiles, n, outcomes)
        )

    def title(self, estimand: Estimand) -> str:
        return self.reference.title(self.statistic(estimand))

    def in_words(self, estimand: Estimand) -> str:
        """A short name that tells it from the other methods, for a reader who does not know the program's."""
        return f"the {self.name.upper()} approximation" if self.reference.is_approximation else self.title(estimand)

    def check(self, nulls: Nulls, adjustments: Sequence[Adjustment]) -> None:
        """Refuse what it cannot test."""
        estimand = nulls.estimand
        for adjustment in adjustments:
            if adjustment.statistic is not None and not self.reference.refits:
                raise ValueError(
                    f"analysis {adjustment.name!r} is a Statistic of your own, which only method='refit' can test; got "
                    f"method {self.name!r}"
                )
            self.statistic(estimand).check(self.name, adjustment)
        if (
            self.reference.refits
            and not estimand.has_least_squares_model
            and (nulls.values != estimand.no_effect).any()
        ):
            raise ValueError(
                f"method {self.name!r} takes a margin or boundary only for a continuous outcome, from which it can be "
                f"subtracted; got one for the {estimand.name}. Use method 'rt'"
            )


RT = "rt"  # the method that the others are compared with
_METHODS = (
    Method(
        "siga-s",
        FixedScore,
        SigaS(),
        f"a normal test of the average effect, with its variance from {SIGA}",
        pools_variances=False,
    ),
    Method(
        "siga-r",
        FixedScore,
        SigaR(),
        f"{SIGA} to the randomization test",
        if_too_liberal="use method 'siga-s' or 'crt', which keep their size when the effect varies, or a larger n",
    ),
    Method(
        RT,
        FixedScore,
        RandomizationTest(),
        "{title}, which re-runs the allocation",
        guide="siga-r",
        if_too_liberal="use method 'crt', which keeps its size when the effect varies, or a larger n",
    ),
    Method(
        "crt",
        FixedScore,
        CorrectedTest(),
        "{title}, which keeps its level when the effect varies between strata",
        pools_variances=False,
        guide="siga-s",
        if_too_liberal="use a larger n",
    ),
    Method("conventional", conventional, UsualLaw()),
    Method("score", TwoRisks, UsualLaw(), pools_variances=False),
    Method(
        "regression",
        usual_regression,
        UsualLaw(),
        "{title}",
        if_too_liberal="give analysis fewer terms, or use method 'rt'",
    ),
    Method(
        "refit",
        usual_regression,
        Refit(),
        "{title}, which re-runs the allocation and computes the whole statistic again",
        if_too_liberal="use a statistic with a standard error that lets the arms differ, or terms with method 'rt'",
    ),
)
METHODS = {method.name: method for method in _METHODS}


def check_methods(method: Any) -> list[Method]:
    names = _checks.one_or_more("method", method, lambda name: _checks.choice("method", name, METHODS))
    return [METHODS[name] for name in names]
