"""The counts of a batch of trials, and their response at a null rate ratio b.

It is W = Y - mu, weighted as `ratios` describes. mu = exposure * rate * b^A is the count that is expected under the
null, with the one rate that makes the mu sum to the counts.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._outcomes.ratios import NO_SHIFT, FittedResponses, arm_weights, by_arm, quotient, share_of_information
from sigacy._trials.batch import Cut, NullModel, SingleValues, Wald, walds


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(SingleValues):
    exposure: Floats | None = None  # [participant, trial], in any unit; None if all have the same

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        cut = super().cut(n, fraction)
        if self.exposure is None:
            return cut
        assert isinstance(cut.outcomes, Counts)
        return cut._replace(outcomes=dataclasses.replace(cut.outcomes, exposure=self.exposure[: cut.size]))

    def _exposure(self) -> Floats:
        """As [participant, trial], and 0 where there is no outcome."""
        observed = self.observed(self.values.shape[1:])
        return observed.astype(float) if self.exposure is None else self.exposure * observed

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        exposure, trials = self._exposure(), treated.shape[1]
        in_arms = np.stack([exposure * (1 - treated), exposure * treated])
        totals, squares = in_arms.sum(axis=1), np.einsum("ait,ait->at", in_arms, in_arms)  # [arm, trial]
        events = self.values.sum(axis=1)
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        variance = np.empty((len(self.values), len(null_values), trials))
        for effect, k in np.ndindex(values.shape[:2]):
            ratio, residuals = float(null_values[k]), values[effect, k]
            rates = np.array([[1], [ratio]]) * quotient(events[effect], totals[0] + ratio * totals[1])
            np.subtract(self.values[effect], exposure * by_arm(rates, treated), out=residuals)
            share = share_of_information(totals[0], ratio * totals[1])[0]
            excess = np.einsum("it,it->t", residuals, residuals) - events[effect]
            variance[effect, k] = _null_variance(rates * totals, rates**2 * squares, excess, share)
            if ratio != 1:
                residuals *= by_arm(arm_weights(share, ratio, self.treated_share), treated)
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


def _null_variance(means: Floats, squared_means: Floats, excess: Floats, share: Floats) -> Floats:
    """The variance of the sum of (A - h) (Y - mu), if a count's own is mu + k mu^2.

    ``means`` and ``squared_means`` are the totals of mu and mu^2 as [arm, trial], and ``share`` is h. k is estimated
    from the ``excess`` of the squared residuals over the mu. It may be negative: counts that vary less than
    Poisson's would otherwise be given a larger variance just beside b = 1 than at it.
    """
    dispersion = quotient(excess, squared_means.sum(axis=0))
    on_control, on_treatment = np.maximum(means + dispersion * squared_means, 0)
    return np.asarray(share**2 * on_control + (1 - share) ** 2 * on_treatment)
