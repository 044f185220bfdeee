"""The nominal levels of a group sequential test.

The looks' statistics Z_1, Z_2, ... are taken as normal, with correlation sqrt(t_j / t_k) between the looks at the
fractions t_j < t_k. Then S = Z sqrt(t) has independent increments, and its density among the trials that go on is
carried from look to look by numerical integration (Armitage, McPherson and Rowe, 1969). Nothing here is random.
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


class Spending(NamedTuple):
    words: str  # that follow "from"
    # How much of one tail's alpha is spent by a fraction. None for a fixed critical value at each interim look.
    spent_by: Callable[[float, float], float] | None


SPENDING = {
    "obrien-fleming": Spending("Lan and DeMets's alpha spending function of O'Brien-Fleming type", _obrien_fleming),
    "pocock": Spending("Lan and DeMets's alpha spending function of Pocock type", _pocock),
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


def tail_levels(fractions: Sequence[float], spending: str, tail_alpha: float, tails: int) -> Floats:
    """Each look's nominal level in one tail. With two tails, the boundaries are symmetric."""
    spent_by = SPENDING[spending].spent_by
    step_sds = np.sqrt(np.diff([0, *fractions]))
    continuing, spent = _Continuing(0.0, np.zeros(1), np.ones(1)), 0.0
    levels = []
    for look, fraction in enumerate(fractions):
        is_last = look == len(fractions) - 1
        if is_last:
            to_spend = tail_alpha - spent
        elif spent_by is None:
            to_spend = continuing.crossing(fraction, HAYBITTLE_PETO_Z)
        else:
            to_spend = spent_by(tail_alpha, fraction) - spent
        if to_spend < SMALLEST_LEVEL:
            raise ValueError(
                f"spending = {spending!r} leaves none of alpha = {tails * tail_alpha:g} for look {look + 1}, at the "
                f"fraction {fraction:g}; take other looks or another spending function"
            )
        if spent_by is None and not is_last:
            levels.append(float(_upper_tail(HAYBITTLE_PETO_Z)))
        else:
            levels.append(continuing.level_that_spends(fraction, to_spend, tails))
        if not is_last:
            z = _critical_value(levels[-1])
            continuing = continuing.between(
                fraction, -z if tails == 2 else LOWEST_Z, z, step_sds[look : look + 2].min()
            )
            spent += to_spend
    return np.array(levels)
