"""Allocation rules for two arms at 1:1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

from sigacy import _checks, _limits
from sigacy._spec.base import Frozen, Spec


class Rule(Spec):
    def _identity(self, factors: Sequence[str]) -> tuple[object, ...]:
        """Equal for rules that allocate alike on these factors. Refuses factors that the rule does not fit."""
        return tuple(self._table().values())

    def _balances_margins(self, factors: Sequence[str]) -> bool:
        return False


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


@dataclass(frozen=True, repr=False)
class PermutedBlocks(Rule):
    """Permuted blocks within each joint stratum.

    Parameters
    ----------
    size : int, default 4
        Participants in a block, an even number.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.PermutedBlocks(6)
    PermutedBlocks(size=6)
    """

    size: int = 4

    _type = "permuted-blocks"

    def __post_init__(self) -> None:
        self._set("size", _checks.integer("size", self.size, 2, _limits.BLOCK_SIZE))
        if self.size % 2:
            raise ValueError(f"size must be even, as a block holds both arms equally often; got {self.size}")


@dataclass(frozen=True, repr=False)
class SimpleRandomization(Rule):
    """A fair coin for every participant.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Design({"sex": 0.5}, sg.SimpleRandomization()).rule
    SimpleRandomization()
    """

    _type = "simple-randomization"


RULES: tuple[type[Rule], ...] = (Minimization, PermutedBlocks, SimpleRandomization)
DEFAULT_RULE = Minimization()


def check_rule(rule: object, factors: Sequence[str]) -> Rule:
    checked = _checks.instance("rule", rule, Rule, "a Minimization, PermutedBlocks or SimpleRandomization")
    checked._identity(factors)
    return checked
