"""Finding the sample size at which a simulated power curve reaches a target.

The rule: n is the smallest size on a grid from which simulated power stays at or above the target at every larger
size examined, and at least HOLD larger ones are. That steps over the last tooth of a saw-toothed curve. The Monte
Carlo interval applies the same rule to the two ends of the power's 95% Wilson interval.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sigacy import _limits
from sigacy._kernels.inputs import Floats
from sigacy._simulation.rates import rate_error, wilson

HOLD = 3
SURELY = 5  # standard errors by which a pilot must miss the target before a size is written off
SMALLEST, LARGEST = 2, _limits.PARTICIPANTS


class Curve(NamedTuple):
    """Simulated power as a function of sizes. All sizes share their trials."""

    power: Callable[[Sequence[int]], Floats]
    trials: int


class Found(NamedTuple):
    size: int
    lower: float
    upper: float  # infinite when no size allowed is surely large enough


class OutOfReach(Exception):
    def __init__(self, size: int, power: float) -> None:
        self.size, self.power = size, power


@dataclass(frozen=True)
class Search:
    target: float
    tail_alpha: float

    def _growth(self, power: float) -> float:
        """The factor on n that would reach the target if z_alpha + z_power grew as the root of n."""
        z = -special.ndtri(self.tail_alpha)
        reached = max(z + special.ndtri(min(max(power, 1e-9), 1 - 1e-9)), 1e-9)
        return float(np.clip(((z + special.ndtri(self.target)) / reached) ** 2, 1 / 3, 3))

    def approach(self, curve: Curve, n: int, *, decisive: bool) -> int:
        """Move n until the curve is within noise of the target. A decisive curve can rule the target out."""
        error, low, high = float(rate_error(self.target, curve.trials)), SMALLEST - 1, LARGEST + 1
        n = min(max(n, SMALLEST), LARGEST)
        while True:
            power = float(curve.power([n])[0])
            if decisive and n == LARGEST and power < self.target - SURELY * error:
                raise OutOfReach(n, power)
            low, high = (n, high) if power < self.target else (low, n)
            proposal = min(max(round(n * self._growth(power)), SMALLEST), LARGEST)
            if abs(power - self.target) <= 3 * error or high - low <= 2 or proposal == n:
                return proposal
            n = proposal if low < proposal < high else (low + high) // 2

    def settle(self, curve: Curve, n: int) -> Found:
        """Examine a grid around n, widening it until both ends are clearly on their sides of the target."""
        error = float(rate_error(self.target, curve.trials))
        step = max(1, int(n * abs(1 - self._growth(self.target - error))))  # about the standard error of n
        centre = round(n / step)
        first, last, reach = centre - 3, centre + 3 + HOLD, 2
        while True:
            sizes = sorted({min(max(k * step, SMALLEST), LARGEST) for k in range(first, last + 1)})
            power = curve.power(sizes)
            lower, upper = wilson(power, curve.trials)
            low_enough = sizes[0] == SMALLEST or upper[0] < self.target
            high_enough = sizes[-1] == LARGEST or (lower[-HOLD - 1 :] >= self.target).all()
            if low_enough and high_enough:
                break
            first, last, reach = first - reach * (not low_enough), last + reach * (not high_enough), min(2 * reach, 32)
        if power[-1] < self.target:
            raise OutOfReach(sizes[-1], float(power[-1]))
        size, smallest, largest = (self._stays_from(sizes, values) for values in (power, upper, lower))
        return Found(int(size), smallest, largest)

    def _stays_from(self, sizes: list[int], power: Floats) -> float:
        below = np.flatnonzero(power < self.target)
        return [*sizes, math.inf][below[-1] + 1 if len(below) else 0]

    def among(self, pilots: Sequence[Curve], curve: Curve, candidates: Sequence[int]) -> Found:
        """The smallest candidate that reaches the target. Those that a pilot rules out are not paid for."""
        sizes = sorted(candidates)
        for pilot in pilots:
            margin = SURELY * float(rate_error(self.target, pilot.trials))
            power = _rising(pilot, sizes, lambda power, margin=margin: power >= self.target + margin)
            if power.max() < self.target - margin:
                raise OutOfReach(sizes[-1], float(power[-1]))
            sizes = [n for k, n in enumerate(sizes) if k >= len(power) or power[k] >= self.target - margin]
        power = _rising(curve, sizes, lambda power: wilson(power, curve.trials)[0] >= self.target)
        if power.max() < self.target:
            raise OutOfReach(sizes[-1], float(power[-1]))
        lower, upper = wilson(power, curve.trials)
        size, smallest, largest = (
            [*sizes[: len(power)], math.inf][np.append(values >= self.target, True).argmax()]
            for values in (power, upper, lower)
        )
        return Found(int(size), smallest, largest)


def _rising(curve: Curve, sizes: Sequence[int], enough: Callable[..., Any]) -> Floats:
    """Power at the first sizes, in groups that grow, until it is enough at one of them."""
    power = np.empty(0)
    while len(power) < len(sizes) and not enough(power).any():
        power = np.append(power, curve.power(sizes[len(power) : len(power) + 1 + len(power) // 2]))
    return power
