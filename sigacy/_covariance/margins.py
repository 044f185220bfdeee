"""SIGA on the margins, which needs no more than a few participants at each level of each factor.

Minimization balances the factors' margins, so the score is split over those: r = the sum of one centred effect beta
for each factor + a residual e. With c = A - rho, N a level's size and I its sum of c, T = beta'I + c'e, and

    V_0 = u' G u + kappa v e'e        u = beta sqrt(N),  v = rho (1 - rho)

G is the covariance of I / sqrt(N) among levels that are not empty. kappa is the variance of c that main effects do
not explain, for each degree of freedom, over v. Small levels add a `SizeCorrection`. See book/siga.md.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigacy._covariance.base import NO_VARIANCE, Covariance, Deviations, Gap, PooledVariance
from sigacy._covariance.levels import Margins
from sigacy._kernels.inputs import Floats
from sigacy._scores.fit import Scores
from sigacy._spec.analyses import spans

# From a trial's own data, the effect may differ only between the levels of factors with at least this many
# participants a level. Estimates from fewer are mostly noise.
LEVEL_SIZE_FOR_EFFECTS = 40
# A level whose size varies less than this, as a squared coefficient of variation, takes no `SizeCorrection`.
STEADY_SIZE = 0.02


class LevelMatrix(NamedTuple):
    """A symmetric matrix over the levels: in full between the paired ones, and its diagonal for any others."""

    paired: Floats
    lone: Floats

    def form(self, x: Floats) -> Floats:
        """x'Mx for x as [variable, level, trial]."""
        head, tail = x[:, : len(self.paired)], x[:, len(self.paired) :]
        forms = np.einsum("vlt,vlt->vt", head, self.paired @ head)
        return forms + self.lone @ tail**2 if len(self.lone) else forms


class SizeCorrection(NamedTuple):
    """A level that is not empty adds beta^2 (offset + slope N) to u'Gu.

    G takes the mean of I^2 to grow in proportion to N. The rule keeps it from doing so, and where sizes vary from
    trial to trial, as those of small centres do, u'Gu is then too large. With the correction the mean of I^2 is the
    straight line in N that gives both I^2 and I^2 / N their calibrated means.
    """

    offset: Floats
    slope: Floats

    @classmethod
    def of(cls, imbalance: LevelMatrix, squares: Floats, sizes: Floats, inverse_sizes: Floats) -> "SizeCorrection":
        """From G, and the means of I^2, N and 1 / N where a level is not empty."""
        diagonal, spread = np.append(np.diagonal(imbalance.paired), imbalance.lone), sizes * inverse_sizes - 1
        offset = np.divide(diagonal * sizes - squares, spread, out=np.zeros_like(spread), where=spread > STEADY_SIZE)
        offset = np.clip(offset, 0, squares)
        return cls(offset, -offset * inverse_sizes)

    def total(self, beta: Floats, occupied: Floats, sizes: Floats) -> Floats:
        """For beta as [variable, level, trial], and the others as [level, trial]."""
        return np.einsum("vlt,vlt,lt->vt", beta, beta, self.offset[:, None] * occupied + self.slope[:, None] * sizes)


@dataclass(frozen=True, eq=False)
class MarginCovariance(Covariance):
    margins: Margins
    members: float  # of the comparison, on average
    treated_share: float  # rho
    imbalance: LevelMatrix  # G
    agreement: LevelMatrix  # the covariance of a level's sum of c1 c2 over two paths, over the members
    kappa: float
    correction: SizeCorrection

    allows_for_binning = True

    @property
    def arm_variance(self) -> float:
        """v."""
        return self.treated_share * (1 - self.treated_share)

    @property
    def numbers_a_trial(self) -> int:
        largest = self.margins.places[-1]
        return self.margins.count * (4 + largest.start)

    @property
    def repetition(self) -> float:
        return float(self.agreement.paired[0, 0]) / self.arm_variance**2 - 1  # the first level is the overall one

    def pooled_variance(self, scores: Scores) -> PooledVariance:
        margins, cells = self.margins, scores.tallies.cells
        between, within = np.zeros_like(scores.squares), scores.squares.copy()
        for k, adjustment in enumerate(scores.adjustments):
            if spans(adjustment.terms, margins.terms):
                continue  # the score has been adjusted for every factor, so beta is 0
            matrix = scores.matrices.of(margins.model)
            level_sums = matrix.cells_to_columns.add_up(scores.cell_sums(k))
            coefficients, explained = scores.equations(margins.model, of_all=True).solve(level_sums)
            sizes = cells.to_levels(margins.terms).add_up(scores.tallies.members[None])[0]
            beta = margins.centred(matrix.to_levels(margins.terms).add_up(coefficients), sizes)
            between[k] = self._between(beta, np.minimum(sizes, 1), sizes)
            within[k] = np.maximum(within[k] - explained, 0)
        variance = between + self.kappa * self.arm_variance * within
        variance[variance < NO_VARIANCE * scores.squares] = 0
        return PooledVariance(variance, between)

    def _between(self, beta: Floats, occupied: Floats, sizes: Floats) -> Floats:
        """The variance of beta'I."""
        return np.maximum(self.imbalance.form(beta * np.sqrt(sizes)) + self.correction.total(beta, occupied, sizes), 0)

    @cached_property
    def _independent_agreement(self) -> LevelMatrix:
        """What `agreement` would be under simple randomization."""
        margins, scale = self.margins, self.arm_variance**2
        return LevelMatrix(scale * margins.pair_shares(), scale * margins.shares[margins.paired :])

    def gap(self, scores: Scores, deviations: Deviations) -> Gap:
        """Only the main effects of d count. What they leave is taken to add nothing to the gap."""
        if deviations.by_level is not None:
            effects = deviations.by_level[None, :, :, None]
        else:
            effects = np.array([self._deviations_from_data(scores, k) for k in range(len(scores.fits))])
        paired = scores.members * np.array([self.agreement.form(each) for each in effects])
        plain = scores.members * np.array([self._independent_agreement.form(each) for each in effects])
        return Gap(paired - plain, paired)

    def _deviations_from_data(self, scores: Scores, analysis: int) -> Floats:
        """The main effects of c r / v, whose mean for a participant is their d, as [column, level, trial]."""
        margins, rho = self.margins, self.treated_share
        common = [
            term
            for term, place in zip(margins.terms[1:], margins.places[1:], strict=True)
            if place.stop <= margins.paired and (place.stop - place.start) * LEVEL_SIZE_FOR_EFFECTS <= self.members
        ]
        model = scores.tallies.cells.profiles.largest_first(common)
        matrix, by_arm = scores.matrices.of(model), scores.cell_sums_by_arm(analysis)
        by_cell = ((1 - rho) * by_arm[:, :, 1] - rho * by_arm[:, :, 0]) / self.arm_variance
        coefficients = scores.equations(model, of_all=True).solve(matrix.cells_to_columns.add_up(by_cell))[0]
        return matrix.to_levels(margins.terms).add_up(coefficients)

    def limiting_between(self, means: Floats) -> float:
        beta, residuals = self.margins.main_effects(means)
        shares = np.minimum(self.margins.shares, 1)[:, None]
        occupied, sizes = 1 - (1 - shares) ** self.members, self.members * shares
        between = self._between(beta[None, :, None], occupied, sizes).item() / self.members
        return float(between + self.kappa * self.arm_variance * self.margins.strata.probability @ residuals**2)

    def limiting_gap(self, deviations: Floats) -> float:
        effects = self.margins.main_effects(deviations)[0][None, :, None]
        return float((self.agreement.form(effects) - self._independent_agreement.form(effects)).item())
