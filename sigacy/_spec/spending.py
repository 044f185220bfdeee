"""The nominal levels of a group sequential test.

The looks' statistics Z_1, Z_2, ... are taken as normal, with correlation sqrt(t_j / t_k) between the looks at the
fractions t_j < t_k. Then S = Z sqrt(t) has independent increments, and its density among the trials that go on is
carried from look to look by numerical integration (Armitage, McPherson and Rowe, 1969). Nothing here is random.
A look's level depends only on the looks up to it, so a later look never changes it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HAYBITTLE_PETO_Z = 3.0
LOWEST_Z = -8.5  # a one-sided test has no lower boundary; less than 1e-17 of the density lies below this
NODES = 6  # of Gaussian quadrature, in each panel of one standard deviation of an increment
SMALLEST_LEVEL = 1e-300


def _upper_tail(z: Floats | float) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(-z))


def _critical_value(level: float) -> float:
    from scipy.special import ndtri

    return -float(ndtri(level))


def _obrien_fleming(alpha: float, fraction: float) -> float:
    return 2 * float(_upper_tail(_critical_value(alpha / 2) / math.sqrt(fraction)))


def _pocock(alpha: float, fraction: float) -> float:
    return alpha * math.log1p((math.e - 1) * fraction)


def _hwang_shih_decani(alpha: float, fraction: float, gamma: float) -> float:
    if abs(gamma) < 1e-12:
        return alpha * fraction
    return alpha * math.expm1(-gamma * fraction) / math.expm1(-gamma)


class Spending(NamedTuple):
    words: str  # that follow "from"
    # How much of one tail's alpha is spent by a fraction. None for a fixed critical value at each interim look.
    spent_by: Callable[..., float] | None
    takes_gamma: bool = False


SPENDING = {
    "obrien-fleming": Spending("Lan and DeMets's alpha spending function of O'Brien-Fleming type", _obrien_fleming),
    "pocock": Spending("Lan and DeMets's alpha spending function of Pocock type", _pocock),
    "hwang-shih-decani": Spending("Hwang, Shih and DeCani's alpha spending function", _hwang_shih_decani, True),
    "haybittle-peto": Spending(
        f"the Haybittle-Peto rule: z = {HAYBITTLE_PETO_Z:g} at each interim look, and the rest of alpha at the last",
        None,
    ),
}


class _Continuing(NamedTuple):
    """The trials that have crossed no boundary by a fraction: values of S, and the probability that each stands for."""

    fraction: float
    values: Floats
    masses: Floats

    def crossing(self, fraction: float, z: float) -> float:
        """The chance of getting this far, and then passing z at the look at this later fraction."""
        step = (z * math.sqrt(fraction) - self.values) / math.sqrt(fraction - self.fraction)
        return float((self.masses * _upper_tail(step)).sum())

    def between(self, fraction: float, low: float, high: float, panel_width: float) -> "_Continuing":
        """Those that also have Z between low and high at this later fraction."""
        start, stop = low * math.sqrt(fraction), high * math.sqrt(fraction)
        edges, width = np.linspace(start, stop, math.ceil((stop - start) / panel_width) + 1, retstep=True)
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        values = (edges[:-1, None] + width * (nodes + 1) / 2).ravel()
        variance = fraction - self.fraction
        kernel = np.exp(-((values[:, None] - self.values) ** 2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        density = (kernel * self.masses).sum(axis=1)
        return _Continuing(fraction, values, density * np.tile(weights * width / 2, len(edges) - 1))

    def level_that_spends(self, fraction: float, alpha: float, tails: int) -> float:
        """The nominal level of one tail at which the look at this fraction spends this much more alpha there."""
        from scipy.optimize import brentq

        if self.fraction == 0:
            return alpha
        # The level is at least what the look spends, since some trials beyond it have stopped already.
        highest = _critical_value(alpha)
        if self.crossing(fraction, highest) >= alpha:  # so few have stopped that rounding hides them
            return alpha
        lowest = 0 if tails == 2 else LOWEST_Z
        return float(_upper_tail(brentq(lambda z: self.crossing(fraction, z) - alpha, lowest, highest, xtol=1e-12)))


class Boundary(NamedTuple):
    """In one tail. With two tails, the boundaries are symmetric."""

    levels: tuple[float, ...]  # nominal, at each look
    spent: tuple[float, ...]  # by each look, with those before it


def boundary_of_spending(
    fractions: Sequence[float], spending: str, gamma: float | None, tail_alpha: float, tails: int, *, ends: bool
) -> Boundary:
    """``fractions`` are of the planned information. If the trial ``ends`` at the last of them, that look spends all
    that is left, whether it comes before the planned end or after it."""
    spent_by, shape = SPENDING[spending].spent_by, [] if gamma is None else [gamma]

    def level_at(look: int, continuing: _Continuing, spent: float) -> float:
        if ends and look == len(fractions) - 1:
            to_spend = tail_alpha - spent
        elif spent_by is None:
            return float(_upper_tail(HAYBITTLE_PETO_Z))
        else:
            to_spend = spent_by(tail_alpha, fractions[look], *shape) - spent
        if to_spend < SMALLEST_LEVEL:
            raise ValueError(
                f"spending = {spending!r} leaves none of alpha = {tails * tail_alpha:g} for look {look + 1}, at the "
                f"fraction {fractions[look]:g}; take other looks or another spending function"
            )
        return continuing.level_that_spends(fractions[look], to_spend, tails)

    return _look_by_look(fractions, tails, level_at)


def boundary_of_levels(fractions: Sequence[float], tail_levels: Sequence[float], tails: int) -> Boundary:
    return _look_by_look(fractions, tails, lambda look, continuing, spent: tail_levels[look])


def _look_by_look(
    fractions: Sequence[float], tails: int, level_at: Callable[[int, _Continuing, float], float]
) -> Boundary:
    step_sds = np.sqrt(np.diff([0, *fractions]))
    continuing, levels, spent = _Continuing(0.0, np.zeros(1), np.ones(1)), [], [0.0]
    for look, fraction in enumerate(fractions):
        levels.append(level_at(look, continuing, spent[-1]))
        z = _critical_value(levels[-1])
        spent.append(spent[-1] + continuing.crossing(fraction, z))
        if look < len(fractions) - 1:
            low = -z if tails == 2 else LOWEST_Z
            continuing = continuing.between(fraction, low, z, step_sds[look : look + 2].min())
    return Boundary(tuple(levels), tuple(spent[1:]))
