"""The search for a sample size, and the simulated power curves that it reads.

The rule: n is the smallest size on a grid from which simulated power stays at or above the target at every larger
size examined, and at least HOLD larger ones are. That steps over the last tooth of a saw-toothed curve. The Monte
Carlo interval applies the same rule to the two ends of the power's 95% Wilson interval.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy import _limits
from sigacy._covariance.base import STANDARD
from sigacy._covariance.source import AUTO
from sigacy._execution import Run
from sigacy._inference.methods import METHODS, Method
from sigacy._kernels.inputs import Family, Floats
from sigacy._planning.counts import Simulated
from sigacy._planning.simulation import Calibrations, Simulation
from sigacy._trials.rates import rate_error, wilson

HOLD = 3
SURELY = 5  # standard errors by which a pilot must miss the target before a size is written off
SMALLEST, LARGEST = 2, _limits.PARTICIPANTS

PILOTS = (2_000, 16_000)  # trials in the runs that narrow a search before the full number is paid for
FEWEST_PILOT_GROUPS = 100
SIZES_AT_ONCE = 16  # which bounds the calibrations' memory


class Curve(NamedTuple):
    """Simulated power as a function of sizes. All sizes share their trials."""

    power: Callable[[Sequence[int]], Floats]
    trials: int
    # At sizes already simulated, the number of independent trials that would give the same error.
    effective_trials: Callable[[Sequence[int]], Floats] | None = None

    def worth(self, sizes: Sequence[int]) -> Floats:
        return np.full(len(sizes), self.trials) if self.effective_trials is None else self.effective_trials(sizes)

    def interval(self, sizes: Sequence[int]) -> tuple[Floats, Floats]:
        return wilson(self.power(sizes), self.worth(sizes))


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
        low, high = SMALLEST - 1, LARGEST + 1
        n = min(max(n, SMALLEST), LARGEST)
        while True:
            power = float(curve.power([n])[0])
            error = float(rate_error(self.target, curve.worth([n])[0]))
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
            lower, upper = curve.interval(sizes)
            low_enough = sizes[0] == SMALLEST or upper[0] < self.target
            high_enough = sizes[-1] == LARGEST or (lower[-HOLD - 1 :] >= self.target).all()
            if low_enough and high_enough:
                break
            if not low_enough:
                first -= reach
            if not high_enough:
                last += reach
            reach = min(2 * reach, 32)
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
            tried = _until(sizes, partial(self._surely_reaches, pilot))
            too_small = pilot.power(tried) < self.target - self._allowance(pilot, tried)
            if too_small.all():
                raise OutOfReach(sizes[-1], float(pilot.power(tried)[-1]))
            sizes = [n for k, n in enumerate(sizes) if k >= len(tried) or not too_small[k]]
        tried = _until(sizes, lambda some: curve.interval(some)[0] >= self.target)
        power, (lower, upper) = curve.power(tried), curve.interval(tried)
        if power.max() < self.target:
            raise OutOfReach(sizes[-1], float(power[-1]))
        size, smallest, largest = (
            [*tried, math.inf][np.append(values >= self.target, True).argmax()] for values in (power, upper, lower)
        )
        return Found(int(size), smallest, largest)

    def _allowance(self, pilot: Curve, sizes: Sequence[int]) -> Floats:
        return SURELY * rate_error(self.target, pilot.worth(sizes))

    def _surely_reaches(self, pilot: Curve, sizes: Sequence[int]) -> NDArray[np.bool_]:
        return pilot.power(sizes) >= self.target + self._allowance(pilot, sizes)

    def surely_falls_short(self, pilot: Curve, sizes: Sequence[int]) -> NDArray[np.bool_]:
        return pilot.power(sizes) < self.target - self._allowance(pilot, sizes)


def _until(sizes: Sequence[int], enough: Callable[[Sequence[int]], NDArray[np.bool_]]) -> list[int]:
    """The first sizes, taken in groups that grow, until one of them is enough."""
    count = 1
    while count < len(sizes) and not enough(sizes[:count]).any():
        count += 1 + count // 2
    return list(sizes[:count])


class Curves:
    """The curves of one effect and boundary. A run at some n serves every analysis and every method of its cost."""

    def __init__(self, simulation: Simulation, effect: Floats, boundary: int, goal: str, run: Run) -> None:
        """``effect`` has a value for each comparison."""
        self.simulation = dataclasses.replace(simulation, assumptions=simulation.assumptions.at([effect], boundary))
        self._goal, self._run = goal, run
        self._calibrations: dict[tuple[int, str], Calibrations] = {}
        # By size, method and number of trials: the power and the effective trials, as [2, analysis].
        self._rates: dict[tuple[int, str, int], Floats] = {}
        self._confirmed: dict[tuple[object, ...], Simulated] = {}

    def curve(self, analysis: int, method: Method, pilot: int | None = None) -> Curve:
        simulation = self._with(method)
        if pilot and simulation.trials > pilot:
            source, share = simulation.source, min(simulation.share, pilot // FEWEST_PILOT_GROUPS)
            if source.saved is None:
                source = dataclasses.replace(source, replicates=min(source.replicates, 2 * pilot))
            simulation = dataclasses.replace(simulation, trials=pilot, share=share, source=source)

        def rates(sizes: Sequence[int]) -> Floats:
            new = [n for n in sizes if (n, method.name, simulation.trials) not in self._rates]
            for start in range(0, len(new), SIZES_AT_ONCE):
                some = sorted(new[start : start + SIZES_AT_ONCE])
                rejections = self._simulate(simulation, some, Family.TRIALS).of_goal(self._goal)
                found = np.stack([rejections.rate, rejections.effective_trials], axis=1)[:, :, 0, 0]
                for n, at_size in zip(some, found, strict=True):
                    for k, name in enumerate(simulation.options.names):
                        self._rates[n, name, simulation.trials] = at_size[..., k]
            return np.array([self._rates[n, method.name, simulation.trials][:, analysis] for n in sizes])

        return Curve(lambda sizes: rates(sizes)[:, 0], simulation.trials, lambda sizes: rates(sizes)[:, 1])

    def guide(self, analysis: int, method: Method, pilot: int | None = None) -> Curve:
        """The curve of the cheap method that has nearly this one's power."""
        assert method.guide is not None
        return self.curve(analysis, METHODS[method.guide], pilot)

    def confirm(self, n: int, method: Method, null_effects: Sequence[Sequence[float]]) -> tuple[Simulation, Simulated]:
        """Fresh trials at the effect and then at each null effect, with the simulation that labels their counts.

        A bound for futility does not bind, so the type I error takes no account of it.
        """
        simulation = self._with(method)
        key = n, *simulation.options.names, *map(tuple, null_effects)
        assumed = simulation.assumptions.at([*simulation.assumptions.effects.values, *null_effects]).of_size(n)
        simulation = dataclasses.replace(simulation, assumptions=assumed, effects_with_futility=1)
        if key not in self._confirmed:
            self._confirmed[key] = self._simulate(simulation, [n], Family.CONFIRMATION)
        return simulation, self._confirmed[key]

    def _with(self, method: Method) -> Simulation:
        options, source = self.simulation.options, self.simulation.source
        cheap = tuple(each for each in options.methods if not each.reference.rerandomizes)
        if (
            method not in options.methods
            and not options.needs_calibration
            and source.covariance == AUTO
            and source.allows_strata
        ):
            # A guide is used only where the strata are few, and must not change its covariance along the way.
            source = dataclasses.replace(source, covariance=STANDARD) if source.saved is None else source
        options = dataclasses.replace(options, methods=cheap if method in cheap else (method,))
        return dataclasses.replace(self.simulation, options=options, source=source)

    def _simulate(self, simulation: Simulation, sizes: Sequence[int], family: Family) -> Simulated:
        key = simulation.source.replicates, simulation.source.covariance
        self._calibrations[key] = simulation.calibrate(sizes, self._run, self._calibrations.get(key))
        return simulation.simulate(sizes, self._calibrations[key], self._run, family)
