"""The counts of a batch of trials, and their response at a null rate ratio b.

It is W = Y - mu, weighted as `ratios` describes. mu = exposure * rate * b^A is the count that is expected under the
null, with the one rate that makes the mu sum to the counts. V_null allows for the skewness that a few
large counts give T when the arms are unequal.
"""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._outcomes.ratios import (
    NO_SHIFT,
    FittedResponses,
    arm_weights,
    by_arm,
    quotient,
    share_of_information,
    skewness_factor,
)
from sigacy._trials.batch import Cut, HasRegression, NullModel, SingleValues, Wald, copies_of, walds

Powers = tuple[Floats, Floats, Floats]  # the totals of mu, mu^2 and mu^3, each as [arm, trial]


@dataclass(frozen=True, eq=False, kw_only=True)
class CountData(SingleValues, HasRegression):
    exposure: Floats | None = None  # [participant, trial], in any unit; None if all have the same

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        cut = super().cut(n, fraction)
        if self.exposure is None:
            return cut
        assert isinstance(cut.outcomes, CountData)
        return cut._replace(outcomes=dataclasses.replace(cut.outcomes, exposure=self.exposure[: cut.size]))

    def copies(self, effect: int, trial: int, count: int) -> Self:
        return dataclasses.replace(
            super().copies(effect, trial, count), exposure=copies_of(self.exposure, trial, count)
        )

    def _exposure(self) -> Floats:
        """As [participant, trial], and 0 where there is no outcome."""
        observed = self.observed(self.values.shape[1:])
        return observed.astype(float) if self.exposure is None else self.exposure * observed

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        exposure, trials = self._exposure(), treated.shape[1]
        in_arms = np.stack([exposure * (1 - treated), exposure * treated])
        totals, squares = in_arms.sum(axis=1), np.einsum("ait,ait->at", in_arms, in_arms)  # [arm, trial]
        cubes = totals if self.exposure is None else (in_arms**3).sum(axis=1)
        events = self.values.sum(axis=1)
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        variance = np.empty((len(self.values), len(null_values), trials))
        for effect, k in np.ndindex(values.shape[:2]):
            ratio, residuals = float(null_values[k]), values[effect, k]
            rates = np.array([[1], [ratio]]) * quotient(events[effect], totals[0] + ratio * totals[1])
            np.subtract(self.values[effect], exposure * by_arm(rates, treated), out=residuals)
            share = share_of_information(totals[0], ratio * totals[1])[0]
            statistic = np.einsum("it,it->t", residuals, treated)  # the residuals sum to 0
            weights = arm_weights(share, ratio, self.treated_share)
            if ratio != 1:
                residuals *= by_arm(weights, treated)
            powers = rates * totals, rates**2 * squares, rates**3 * cubes
            dispersion = _dispersion(powers, weights, np.einsum("it,it->t", residuals, residuals))
            variance[effect, k] = _null_variance(powers, dispersion, share, statistic)
        affected = np.repeat(self.event_counts(), len(null_values), axis=0)
        return FittedResponses(
            values.reshape(-1, *treated.shape),
            NO_SHIFT,
            model=NullModel(variance.reshape(-1, trials), affected),
            success_counts=np.repeat(events, len(null_values), axis=0) if self.exposure is None else None,
            can_recur=True,
        )

    def event_counts(self) -> Floats:
        """Events that cluster in a few participants count as a few, so this is how many had any."""
        return np.asarray(np.count_nonzero(self.values, axis=1), float)

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        exposure = np.ascontiguousarray(self._exposure().T)
        return walds(regression.negative_binomial(covariates, each.T, exposure, cancel)[0] for each in self.values)


def _dispersion(powers: Powers, weights: Floats, seen: Floats) -> Floats:
    """The k at which variances of mu + k mu^2 add up to the sum of W^2 that was ``seen``.

    It weights the arms as W does, so that a few large counts in one arm raise V_null as much as V_seen. It may be
    negative: counts that vary less than Poisson's would otherwise be given a larger variance just beside b = 1 than
    at it.
    """
    means, squares = ((weights**2 * each).sum(axis=0) for each in powers[:2])
    return quotient(seen - means, squares)


def _null_variance(powers: Powers, dispersion: Floats, share: Floats, statistic: Floats) -> Floats:
    """The variance of T, the sum of (A - h) (Y - mu), where ``share`` is h.

    It is taken larger if T lies in the longer tail of its law. Of the negative binomial's third cumulant,
    mu + 3 k mu^2 + 2 k^2 mu^3, the first term is left out: with few events the floor is conservative without it.
    """
    (means, squares, cubes), weights = powers, np.stack([-share, 1 - share])
    variance = (weights**2 * np.maximum(means + dispersion * squares, 0)).sum(axis=0)
    spread = np.maximum(dispersion, 0)
    third_cumulant = (weights**3 * (3 * spread * squares + 2 * spread**2 * cubes)).sum(axis=0)
    return np.asarray(variance * skewness_factor(statistic, variance, third_cumulant))
