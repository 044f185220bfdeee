"""Biased-coin minimization."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

import numpy as np

from sigacy import _checks, _limits
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.base import Frozen
from sigacy._spec.rules.base import Rule, sums_before
from sigacy._spec.strata import Strata
from sigacy._words import counted, listing, typed


@dataclass(frozen=True, repr=False)
class Minimization(Rule):
    """Biased-coin minimization.

    The imbalances that the arriving participant would add to, overall and at their level of each factor, cast a
    weighted vote. The arm that the vote favours is given with probability `p`. A tie is settled by a fair coin.

    Parameters
    ----------
    p : float, default 0.8
        Probability of the favoured arm, from 0.5 to 1.
    measure : {"range", "variance"}, default "range"
        An imbalance votes with its sign (range) or its signed size (variance).
    weights : mapping, optional
        Factor name to weight. A factor that is not named has weight 1. Only the ratios of the weights matter, and
        they must be ratios of small whole numbers, so that ties are exact.
    overall_weight : float, default 1
        Weight of the overall imbalance. 0 gives the rule of Pocock and Simon.
    stratum_weight : float, default 0
        Weight of the imbalance in the participant's joint stratum, as in the design of Hu and Hu.
    burn_in : int, default 0
        Number of first participants allocated by a fair coin. Their imbalances still count.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Minimization(0.9, weights={"centre": 2}, overall_weight=0)
    Minimization(p=0.9, weights={'centre': 2.0}, overall_weight=0.0)
    """

    p: float = 0.8
    _: KW_ONLY
    measure: str = "range"
    weights: Mapping[str, float] | None = None
    overall_weight: float = 1
    stratum_weight: float = 0
    burn_in: int = 0

    _type = "minimization"

    def __post_init__(self) -> None:
        self._number("p", at_least=0.5, at_most=1)
        _checks.choice("measure", self.measure, ["range", "variance"])
        self._number("overall_weight", at_least=0)
        self._number("stratum_weight", at_least=0)
        self._set("burn_in", _checks.integer("burn_in", self.burn_in, 0, _limits.PARTICIPANTS))
        if self.weights is not None:
            if not isinstance(self.weights, Mapping):
                raise TypeError(f"weights must map factor names to numbers; got {_checks.shown(self.weights)}")
            checked = {
                _checks.text("a name in weights", name): _checks.number(f"weights[{name!r}]", weight, at_least=0)
                for name, weight in self.weights.items()
            }
            self._set("weights", Frozen(checked) or None)

    def _whole_weights(self, factors: Sequence[str]) -> tuple[int, ...]:
        """The smallest whole numbers in the ratios of the weights: overall, each factor, the joint stratum."""
        named = self.weights or {}
        for name in named:
            if name not in factors:
                raise _checks.unknown("factor in weights", name, factors)
        weights = [self.overall_weight, *(named.get(name, 1.0) for name in factors), self.stratum_weight]
        if not any(weights):
            raise ValueError("weights, overall_weight and stratum_weight are all 0; at least one must be above 0")
        shares = [weight / max(weights) for weight in weights]
        ratios = [Fraction(share).limit_denominator(_limits.TOTAL_WEIGHT) for share in shares]
        whole = tuple(int(ratio * math.lcm(*(r.denominator for r in ratios))) for ratio in ratios)
        exact = all(math.isclose(ratio, share, rel_tol=1e-12) for ratio, share in zip(ratios, shares, strict=True))
        if not exact or sum(whole) > _limits.TOTAL_WEIGHT:
            raise ValueError(
                f"weights must be in the ratios of whole numbers that add up to at most {_limits.TOTAL_WEIGHT:,}, "
                f"so that ties are exact; got {_checks.shown(weights)} (overall, each factor, stratum)"
            )
        return whole

    def _identity(self, factors: Sequence[str]) -> tuple[object, ...]:
        return (self._type, self.p, self.measure, self._whole_weights(factors), self.burn_in)

    def _balances_margins(self, factors: Sequence[str]) -> bool:
        return self.p > 0.5 and all(self._whole_weights(factors)[1:-1])

    def _balances_strata(self) -> bool:
        return self.stratum_weight > 0

    def _is_the_papers(self, factors: Sequence[str]) -> bool:
        return 0.5 < self.p < 1 and self._identity(factors) == Minimization(self.p)._identity(factors)

    def _compile(self, strata: Strata) -> inputs.Rule:
        weights = self._whole_weights(strata.factors)
        terms: list[Indices | None] = [strata.joint_codes([])] if weights[0] else []
        terms += [strata.codes(factor) for factor, weight in zip(strata.factors, weights[1:-1], strict=True) if weight]
        if weights[-1]:
            terms.append(None)  # the participant's own stratum
        return inputs.Rule(
            inputs.Terms.of(strata.count, terms),
            np.array([weight for weight in weights if weight], np.int32),
            threshold=int(self.p * 2**53),
            burn_in=self.burn_in,
            variance=self.measure == "variance",
        )

    def _replay(self, strata: Strata, stratum: Indices, arms: Flags) -> Floats:
        compiled, signs = self._compile(strata), 2 * arms.astype(np.int64) - 1
        vote = np.zeros_like(signs)
        for term, weight in enumerate(compiled.weights.tolist()):
            imbalance = sums_before(compiled.terms.levels(term)[stratum], signs)
            vote += weight * (imbalance if compiled.variance else np.sign(imbalance))
        vote[: self.burn_in] = 0
        return np.array([self.p, 0.5, 1 - self.p])[np.sign(vote) + 1]

    def _describe(self, factors: Sequence[str]) -> str:
        weights = {name: (self.weights or {}).get(name, 1.0) for name in factors}
        others = {"overall": self.overall_weight, "within the joint stratum": self.stratum_weight}
        where = listing([*(name for name in others if others[name]), "at the participant's level of each factor"])
        used = [*weights.items(), *((name, weight) for name, weight in others.items() if weight)]
        if len({weight for _, weight in used}) == 1:
            weighting = "equal weights"
        else:
            weighting = "weights " + listing(f"{typed(weight)} ({name})" for name, weight in used)
        text = (
            f"minimization on {listing(factors)}, which gives the favoured arm with probability {typed(self.p)} and "
            f"settles ties by a fair coin ({self.measure} measure of imbalance {where}; {weighting})"
        )
        if self.burn_in:
            text += f", after a burn-in of {counted(self.burn_in, 'participant')} by a fair coin"
        return text
