"""Biased-coin minimization.

In each, ``best`` is [case, lot], ``shares`` is each lot's planned share, and the result is [case, lot].
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.arms import TWO_ARMS, Arms
from sigacy._spec.base import Frozen
from sigacy._spec.rules.base import Rule, counts_before
from sigacy._spec.strata import Strata
from sigacy._words import counted, listing, plain, typed

BY_LOTS, SCALED = "lots", "scaled"

Best = NDArray[np.bool_]

POCOCK_SIMON, HAN = "pocock-simon", "han"
TIES = {
    POCOCK_SIMON: "one of the best is favoured at random, and all others are equally likely",
    "shared": "the best share that probability, and the others share the rest",
    HAN: "by Han's coin: that is the probability for the smallest arm, and the arms not favoured follow the ratio",
}


@dataclass(frozen=True, repr=False)
class Minimization(Rule):
    """Biased-coin minimization.

    The arriving participant is tried in each arm. The arm that leaves the least weighted sum of imbalances, overall
    and at their level of each factor, is favoured, and is given with probability `p`. If all arms tie, the draw
    follows the allocation ratio.

    Parameters
    ----------
    p : float, default 0.8
        Probability of the favoured arm or lot, up to 1. The least allowed is no bias at all: 0.5 for two arms at 1:1,
        and 1/3 for three arms or three lots.
    measure : {"range", "variance"}, default "range"
        How the imbalance of the arms' counts is measured.
    weights : mapping, optional
        Factor name to weight. A factor that is not named has weight 1. Only the ratios of the weights matter, and
        they must be ratios of small whole numbers, so that ties are exact.
    overall_weight : float, default 1
        Weight of the overall imbalance. 0 gives the rule of Pocock and Simon.
    stratum_weight : float, default 0
        Weight of the imbalance in the participant's joint stratum, as in the design of Hu and Hu.
    burn_in : int, default 0
        Number of first participants allocated at random, by the ratio. Their imbalances still count.
    ratio : {"lots", "scaled"}, default "lots"
        How an unequal ratio is met. ``"lots"`` splits the arms into equal lots, three for 2:1, and minimizes over
        those, so that every participant has the planned chances. ``"scaled"`` divides each arm's count by its part of
        the ratio, as most live systems do. A participant's chances then depend on their place in the queue.
    coin : {"pocock-simon", "shared", "han"}, default "pocock-simon"
        The chances among three or more arms or lots. ``"pocock-simon"`` favours one of the best at random, and splits
        1 - p equally among all others. ``"shared"`` splits p among the best, and 1 - p among the rest. ``"han"``,
        for ``ratio="scaled"``, gives the smallest arm p when it is favoured, and splits what is left by the ratio.

    See Also
    --------
    PermutedBlocks, SimpleRandomization : The other rules.
    balance : The imbalance and the predictability of a rule.

    Notes
    -----
    An imbalance is how far apart the arms' counts are. A joint stratum is one combination of the levels of all the
    factors. The defaults are Kojima's rule. Most live systems have no overall term, so to copy one set
    ``overall_weight=0``.

    A system that allocates at random with chance e, among K equal arms, has ``p = 1 - e + e / K``. So "a 20% random
    element" can mean 0.9 as well as 0.8.

    References
    ----------
    - Pocock and Simon (1975). Sequential treatment assignment with balancing for prognostic factors in the controlled
      clinical trial. Biometrics.
    - Hu and Hu (2012). Asymptotic properties of covariate-adaptive randomization. Annals of Statistics.
    - Han, Enas and McEntegart (2009). Randomization by minimization for unbalanced treatment allocation. Statistics in
      Medicine.
    - Kuznetsova and Tymofyeyev (2012). Preserving the allocation ratio at every allocation with biased coin
      randomization and minimization in studies with unequal allocation. Statistics in Medicine.
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.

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
    ratio: str = "lots"
    coin: str = "pocock-simon"

    _type = "minimization"

    def __post_init__(self) -> None:
        self._number("p", above=0, at_most=1)  # its least value depends on the arms
        _checks.choice("ratio", self.ratio, [BY_LOTS, SCALED])
        _checks.choice("coin", self.coin, COINS)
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
        return (self._type, self.p, self.measure, self._whole_weights(factors), self.burn_in, self.ratio, self.coin)

    def _is_scaled(self, arms: Arms) -> bool:
        """At an equal ratio there is nothing to scale."""
        return self.ratio == SCALED and not arms.is_equal

    def _least_p(self, arms: Arms) -> Fraction:
        """Below this the coin would work against the favoured arm or lot."""
        if not self._is_scaled(arms):
            return Fraction(1, arms.lots)
        return Fraction(min(arms.ratio), arms.lots) if self.coin == HAN else Fraction(1, arms.count)

    def _check_arms(self, arms: Arms) -> None:
        if self.coin == HAN and self.ratio != SCALED and not arms.is_equal:
            raise ValueError(f"coin='han' needs ratio='scaled' when the allocation is {arms.describe()}; got 'lots'")
        least = self._least_p(arms)
        if self.p >= float(least):
            return
        if arms.is_plain:
            raise ValueError(f"p must be a number at least 0.5 and at most 1; got {self.p}")
        raise ValueError(
            f"p must be at least {least} when the allocation is {arms.describe()}, as below that the coin works "
            f"against balance; got {self.p}"
        )

    def _keeps_chances(self, arms: Arms) -> bool:
        return not self._is_scaled(arms)

    def _stand_in(self, arms: Arms) -> Rule | None:
        """A record shows each participant's arm, but not which of its lots they drew."""
        return None if arms.is_equal or self.ratio == SCALED else replace(self, p=1, ratio=SCALED, coin=HAN)

    def _balances_margins(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> bool:
        return self.p > float(self._balancing_p(arms)) and all(self._whole_weights(factors)[1:-1])

    def _balanced_factors(self, factors: Sequence[str]) -> list[str]:
        """A factor of weight 0 plays no part, unless the joint stratum does."""
        return [name for name in factors if self.stratum_weight or (self.weights or {}).get(name, 1.0)]

    def _balancing_p(self, arms: Arms) -> Fraction:
        """Above this, an arm that is ahead gets less than its share. A coin that ignores the ratio gives it
        (1 - p) / (arms - 1), however small that share is."""
        if self._is_scaled(arms) and self.coin != HAN:
            return 1 - Fraction((arms.count - 1) * min(arms.ratio), arms.lots)
        return self._least_p(arms)

    def _cautions(self, arms: Arms) -> list[Caution]:
        if not self._is_scaled(arms) or self.coin == HAN or self.p > float(self._balancing_p(arms)):
            return []
        needed = self._balancing_p(arms)
        drift = (
            "the smallest arm gets at least its share even while it is ahead, so the trial will drift from "
            f"{arms.describe()}"
        )
        return [
            Caution(
                "drifting ratio",
                f"with ratio='scaled' and p = {plain(self.p)}, {drift}. Use p above {needed}, coin='han' or "
                "ratio='lots'",
                f"with a probability of {plain(self.p)} for the favoured arm, {drift}",
                {"p": self.p, "needed_p": float(needed)},
            )
        ]

    def _balances_strata(self) -> bool:
        return self.stratum_weight > 0

    def _is_the_papers(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> bool:
        papers = Minimization(self.p, ratio=self.ratio, coin=self.coin)  # at 1:1 these two change nothing
        return arms.is_plain and 0.5 < self.p < 1 and self._identity(factors) == papers._identity(factors)

    def _lots(self, arms: Arms) -> inputs.Lots:
        if self._is_scaled(arms):  # counts divided by the ratio, and made whole again, so that ties are exact
            units = [math.lcm(*arms.ratio) // part for part in arms.ratio]
            return inputs.Lots.of(range(arms.count), units, chance_table(self.coin, self.p, arms.shares))
        arm_of_lot = [arm for arm, part in enumerate(arms.ratio) for _ in range(part)]
        shares = np.full(arms.lots, 1 / arms.lots)
        return inputs.Lots.of(arm_of_lot, [1] * arms.lots, chance_table(self.coin, self.p, shares))

    def _compile(self, strata: Strata, arms: Arms = TWO_ARMS) -> inputs.CompiledRule:
        weights = self._whole_weights(strata.factors)
        terms: list[Indices | None] = [strata.joint_codes([])] if weights[0] else []
        terms += [strata.codes(factor) for factor, weight in zip(strata.factors, weights[1:-1], strict=True) if weight]
        if weights[-1]:
            terms.append(None)  # the participant's own stratum
        return inputs.CompiledRule(
            inputs.Terms.of(strata.count, terms),
            np.array([weight for weight in weights if weight], np.int32),
            threshold=int(self.p * 2**53),
            burn_in=self.burn_in,
            variance=self.measure == "variance",
            lots=None if arms.is_plain else self._lots(arms),
            keeps_chances=self._keeps_chances(arms),
        )

    def _replay(self, strata: Strata, stratum: Indices, recorded: Flags, arms: Arms = TWO_ARMS) -> Floats:
        if self._stand_in(arms) is not None:
            return np.tile(arms.shares, (len(recorded), 1))
        compiled = self._compile(strata, arms)
        lots, sums = compiled.lots or self._lots(arms), np.zeros((len(recorded), arms.count), np.int64)
        for term, weight in enumerate(compiled.weights.tolist()):
            counts = counts_before(compiled.terms.levels(term)[stratum], recorded, arms) * lots.unit
            sums += weight * _spreads(counts, np.array(lots.unit), compiled.variance)
        sums[: self.burn_in] = 0
        is_best = sums == sums.min(axis=1, keepdims=True)
        return np.asarray(lots.arm_chances[is_best @ 2 ** np.arange(arms.count)])

    def _describe(self, factors: Sequence[str], arms: Arms = TWO_ARMS) -> str:
        weights = {name: weight for name in factors if (weight := (self.weights or {}).get(name, 1.0))}
        balanced = self._balanced_factors(factors)
        others = {"overall": self.overall_weight, "within the joint stratum": self.stratum_weight}
        where = [name for name in others if others[name]]
        if weights:
            which = "each factor" if list(weights) == balanced else listing(weights)
            where.append(f"at the participant's level of {which}")
        used = [*weights.items(), *((name, weight) for name, weight in others.items() if weight)]
        measure = f"{self.measure} measure of imbalance {listing(where)}"
        if len({weight for _, weight in used}) > 1:
            measure += "; weights " + listing(f"{typed(weight)} ({name})" for name, weight in used)
        elif len(used) > 1:
            measure += "; equal weights"
        text = f"minimization on {listing(balanced) or 'no factor'} ({measure}). The rule {self._describe_coin(arms)}"
        if self.burn_in:
            draw = "a fair coin" if arms.is_plain else "simple randomization"
            text += f", after a burn-in of {counted(self.burn_in, 'participant')} by {draw}"
        return text

    def _describe_coin(self, arms: Arms) -> str:
        chance = f"with probability {plain(self.p)}"
        if arms.is_plain:
            return f"gives the favoured arm {chance} and settles ties by a fair coin"
        if self._is_scaled(arms):
            return (
                f"divides each arm's count by its part of the ratio, gives the favoured arm {chance} "
                f"({TIES[self.coin]}) and draws by the ratio when all arms tie"
            )
        ties = TIES[POCOCK_SIMON if self.coin == HAN else self.coin]  # among equals, Han's coin is Pocock and Simon's
        if arms.is_equal:
            return f"gives the favoured arm {chance} ({ties})"
        return f"splits the arms into {arms.lots} equal lots and gives the favoured lot {chance} ({ties})"


def _spreads(counts: NDArray[np.int64], units: NDArray[np.int64], variance: bool) -> NDArray[np.int64]:
    """[participant, arm]: the spread of the counts with the participant in that arm, on a scale that keeps it whole.

    For the variance it is the change, since a sum of squares itself could overflow.
    """
    arms = counts.shape[1]
    if variance:
        return np.asarray(units * (2 * (arms * counts - counts.sum(axis=1, keepdims=True)) + (arms - 1) * units))
    return np.asarray(np.ptp(counts[:, None, :] + np.diag(units), axis=2))


def _pocock_simon(p: float, best: Best, shares: Floats) -> Floats:
    """One of the best lots, taken at random, gets p. All the others split the rest equally."""
    other, ties = (1 - p) / (len(shares) - 1), best.sum(axis=1, keepdims=True)
    return np.where(best, (p + (ties - 1) * other) / ties, other)


def _shared(p: float, best: Best, shares: Floats) -> Floats:
    """The best lots split p, and the others split the rest."""
    ties = best.sum(axis=1, keepdims=True)
    return np.where(best, p / ties, (1 - p) / (len(shares) - ties))


def _han(p: float, best: Best, shares: Floats) -> Floats:
    """Han, Enas and McEntegart (2009). The favoured arm is drawn among the best by the ratio, and any other arm k
    gets (1 - p) share_k / (1 - least share). So p is the chance of the smallest arm when it is favoured."""
    by_ratio = (1 - p) / (1 - shares.min())
    among_best = best * shares / (best * shares).sum(axis=1, keepdims=True)
    return np.asarray(by_ratio * shares + (1 - by_ratio) * among_best)


COINS: dict[str, Callable[[float, Best, Floats], Floats]] = {POCOCK_SIMON: _pocock_simon, "shared": _shared, HAN: _han}


def chance_table(coin: str, p: float, shares: Floats) -> Floats:
    """[set of best lots, lot], where a set has bit k for lot k. When all tie, the lot is drawn by the shares."""
    count = len(shares)
    table = np.tile(shares, (2**count, 1))
    some_but_not_all = np.arange(1, 2**count - 1)
    table[some_but_not_all] = COINS[coin](p, (some_but_not_all[:, None] >> np.arange(count)) % 2 == 1, shares)
    return table
