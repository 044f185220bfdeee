"""What normal theory says of a plan: the textbook's sample size, and the score in a large trial."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sigacy._covariance.base import Covariance
from sigacy._covariance.levels import fit_population
from sigacy._kernels.inputs import Floats
from sigacy._outcomes.base import Textbook, Theory, solve
from sigacy._spec.analyses import Adjustment, Profiles
from sigacy._spec.hypotheses import Nulls

LARGEST_STORED = 2**31 - 1

ROUNDING = 1e-12  # of the largest mean


def normal_power(nulls: Nulls, mean: Floats, sd: Floats | float, null_sd: Floats | float) -> Floats:
    """The chance of showing the hypothesis, where the last axis runs over the sides: the statistic is normal with
    this mean and sd, and the test takes its sd to be null_sd."""
    critical = -special.ndtri(nulls.tail_alpha) * null_sd
    if nulls.tails == 2:
        return np.asarray(special.ndtr((mean - critical) / sd) + special.ndtr((-mean - critical) / sd))[..., 0]
    misses = special.ndtr((critical - mean * nulls.sides) / sd)
    return np.asarray(np.maximum(1 - misses.sum(axis=-1), 0))


def textbook_size(formula: Textbook, nulls: Nulls, target: float, member_share: float = 1.0) -> int:
    """The total n at which a formula reaches the target power, for one boundary and one comparison."""

    def root_for(power: float) -> float:
        """sqrt(n) for that power at every side."""
        reach = special.ndtri(power) * formula.sd - special.ndtri(nulls.tail_alpha) * formula.null_sd
        return float(np.max(reach / np.maximum(np.abs(formula.distance), 1e-300)))

    root = root_for(target)
    if len(nulls.sides) == 2 and root**2 < LARGEST_STORED:

        def shortfall(root: float) -> float:
            return float(normal_power(nulls, formula.distance * root, formula.sd, formula.null_sd)) - target

        root = solve(shortfall, root, root_for((1 + target) / 2))
    return min(max(math.ceil(min(max(root, 0), 1e9) ** 2 / member_share - 1e-9), 2), LARGEST_STORED)


class LimitingScore(NamedTuple):
    """One analysis's score at one effect and null value, in a large trial. A missing outcome scores 0."""

    means: Floats  # m: its mean in each stratum
    deviations: Floats  # d: the difference between the arms' means of it in each stratum
    within: float  # the pooled variance of sum(c r), for each member, that does not come from m
    # The same two for the variance over trials, in which each arm is weighted by the other's share.
    sampled_means: Floats
    sampled_within: float

    @classmethod
    def of(
        cls, model: Theory, effect: int, null_value: float, adjustment: Adjustment, profiles: Profiles
    ) -> "LimitingScore":
        pi, kept, v = model.probability, model.observed_share, model.arm_shares.prod()
        means, variances = (moment[effect] for moment in model.moments(null_value))
        m = fit_population(means @ model.arm_shares, pi, [profiles.levels(term) for term in adjustment.terms])[1]
        d = means[:, 1] - means[:, 0]
        d[np.abs(d) < ROUNDING * np.abs(means).max()] = 0  # where the effect is the same in every stratum
        sampled = m + (1 - 2 * model.treated_share) * d

        def within(centre: Floats, arm_weights: Floats) -> float:
            noise = pi @ variances @ arm_weights - (model.baseline_variance if adjustment.covariates else 0)
            # A missing outcome shrinks m and d, and what they lose becomes noise within strata.
            noise = kept * noise + kept * (1 - kept) * (pi @ (centre**2 + v * d**2))
            return float(v * (noise + v * kept**2 * pi @ d**2))

        shares = model.arm_shares
        return cls(kept * m, kept * d, within(m, shares), kept * sampled, within(sampled, shares[::-1]))

    def variances(self, covariance: Covariance) -> tuple[float, float]:
        """The sampling variance of T and the gap, both for each member."""
        pooled = covariance.limiting_between(self.means) + self.within
        sampling = covariance.limiting_between(self.sampled_means) + self.sampled_within
        return sampling, covariance.limiting_gap(self.deviations) + (pooled - sampling)


def drift(model: Theory, null_values: Floats) -> Floats:
    """The mean of T / n, as [effect, null value]."""
    means = [model.deviations(value) @ model.probability for value in null_values.tolist()]
    return np.asarray(model.arm_shares.prod() * np.stack(means, axis=1))


def spectrum(psi: Floats, pi: Floats) -> tuple[Floats, Floats]:
    """The rising eigenvalues of Psi against diag(pi) where pi'd = 0, and their directions as [mode, stratum]."""
    occurs = pi > 0
    root = np.sqrt(pi[occurs])
    basis = linalg.null_space(root[None]) / root[:, None]
    ratios, vectors = np.linalg.eigh(basis.T @ psi[np.ix_(occurs, occurs)] @ basis)
    directions = np.zeros((len(ratios), len(pi)))
    directions[:, occurs] = (basis @ vectors).T
    # With two equally likely strata both entries are largest. Rounding must not choose between them.
    largest = np.abs(directions / np.abs(directions).max(axis=1, keepdims=True)).round(9).argmax(axis=1)
    return ratios, np.clip(-directions / directions[np.arange(len(ratios)), largest, None], -1, 1)
