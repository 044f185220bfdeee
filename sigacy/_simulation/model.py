"""The seam for outcomes: what simulation and the planning formulas need to know of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._inference.trials import Outcomes
from sigacy._kernels.inputs import Flags, Floats, Indices, Key, Purpose
from sigacy._spec.hypotheses import Hypothesis, Tests


class Draws(NamedTuple):
    """The random numbers of a batch of trials, as [participant, trial]. They are the same for every effect."""

    keys: Mapping[Purpose, Key]
    first: int
    shape: tuple[int, ...]

    def uniform(self, purpose: Purpose, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape) if out is None else out
        _kernels.active.draw_uniform(self.keys[purpose], self.first, out)
        return out

    def normal(self, purpose: Purpose, sd: float = 1.0, out: Floats | None = None) -> Floats:
        out = np.empty(self.shape) if out is None else out
        _kernels.active.draw_normal(self.keys[purpose], self.first, sd, out)
        return out


class Model(ABC):
    """An outcome in a population, at each of several effects. Making one refuses an effect that cannot be."""

    no_effect = 0.0
    covariates: Sequence[str] = ()
    observed_share = 1.0  # of participants whose response is not missing
    baseline_variance = 0.0  # the part of the response's variance that the covariates explain

    effects: Floats
    probability: Floats

    @abstractmethod
    def tests(self, hypothesis: Hypothesis) -> Tests:
        """Refuses a hypothesis that does not suit the outcome."""

    @abstractmethod
    def draw(self, draws: Draws, strata: Indices, arms: Flags) -> Outcomes: ...

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of an observed response, as [effect, stratum, arm]."""

    def deviations(self, shifts: Floats) -> Floats | None:
        """d as [column, stratum], or None where it must come from each trial's data."""
        means = self.moments()[0]
        d = (means[..., 1] - means[..., 0])[:, None] - shifts[:, None]
        return self.observed_share * d.reshape(-1, d.shape[-1])

    def textbook_variance(self, explained: bool) -> Floats:
        """For each effect, n times the variance of the plain estimate under simple randomization; or, if
        ``explained``, of the estimate that is adjusted for strata and covariates."""
        means, variances = self.moments()
        between = (means - np.einsum("s,esa->ea", self.probability, means)[:, None]) ** 2
        spread = variances - self.baseline_variance if explained else variances + between
        return 2 * np.asarray(np.einsum("s,esa->e", self.probability, spread)) / self.observed_share

    def textbook_scale(self, effect: Floats) -> Floats:
        """The scale on which that estimate is taken as normal."""
        return effect

    def event_share(self) -> Floats | None:
        """For each effect, the expected share of participants whose event is seen; None without event times."""
        return None


def solve(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function crosses 0 between two bounds, which may themselves be the answer."""
    from scipy.optimize import brentq

    if rising(low) >= 0 or rising(high) <= 0:
        return low if rising(low) >= 0 else high
    return float(brentq(rising, low, high, xtol=1e-14))
