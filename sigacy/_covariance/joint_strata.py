"""SIGA on the joint strata, for two arms at 1:1 (Kojima 2026).

Z is 1 on treatment and -1 on control. In stratum s, N is the number of participants and D the sum of Z. The score
splits into its stratum means and a residual e, and u is a stratum's sum of r over sqrt(N). Then

    V_S = (u' Gamma u + kappa e'e) / 4        V_R = V_S + d' (n Psi - diag N) d / 16

where kappa makes the variances of all the Z add up to n. book/siga.md derives both, and defines each symbol.
"""

from dataclasses import dataclass

import numpy as np

from sigacy._covariance.base import NO_VARIANCE, Covariance, Deviations, Gap, PooledVariance
from sigacy._kernels.inputs import Floats
from sigacy._scores.fit import Scores
from sigacy._spec.strata import Strata

FULL_RANK = 1e-11  # the least ratio of the smallest eigenvalue to the largest


@dataclass(frozen=True, eq=False)
class StratumCovariance(Covariance):
    probability: Floats  # of each stratum
    gamma: Floats  # the covariance of D / sqrt(N)
    psi: Floats  # of a stratum's sum of Z1 Z2 over two paths, divided by n
    sigma_d: Floats | None  # of D, divided by n
    xi: Floats  # of L D: the overall and the marginal imbalances
    indicators: Floats  # L, as [margin, stratum]
    reconstructed: bool = False

    @property
    def numbers_a_trial(self) -> int:
        return 3 * self.indicators.size if self.reconstructed else 0

    @property
    def repetition(self) -> float:
        return float(self.psi.sum()) - 1

    def pooled_variance(self, scores: Scores) -> PooledVariance:
        sizes = _by_stratum(scores, scores.tallies.members[None])[0]
        occupied, n = np.minimum(sizes, 1), scores.members
        inverse_roots = 1 / np.sqrt(np.maximum(sizes, 1))
        projections = [_by_stratum(scores, scores.cell_sums(k)) for k in range(len(scores.fits))]
        for u in projections:
            u *= inverse_roots
        between = np.array([_dot(u, self.gamma @ u) for u in projections])
        within = np.maximum(scores.squares - np.array([_dot(u, u) for u in projections]), 0)
        trace = np.diagonal(self.gamma) @ occupied
        if self.reconstructed:
            between, trace = self._reconstruct(sizes, np.array(projections), between, trace)
        freedom = n - occupied.sum(axis=0)
        kappa = np.divide(np.maximum(n - trace, 0), freedom, out=np.zeros_like(freedom), where=freedom > 0)
        variance = (between + kappa * within) / 4
        variance[variance < NO_VARIANCE * scores.squares] = 0
        return PooledVariance(variance, between / 4)

    def _reconstruct(self, sizes: Floats, u: Floats, between: Floats, trace: Floats) -> tuple[Floats, Floats]:
        """u' Gamma u and the trace again, with the marginal imbalances' own covariance put into Gamma.

        R = sqrt(N) L' turns the vector of D / sqrt(N) into the marginal imbalances, in this trial's strata. With
        Q = R (R'R)^-1, and P = Q R' the projection on R, Gamma becomes (I - P) Gamma (I - P) + Q Xi Q'. A trial
        whose R lacks full rank keeps Gamma.
        """
        r = np.sqrt(sizes.T)[:, :, None] * self.indicators.T  # [trial, stratum, margin]
        gram = r.transpose(0, 2, 1) @ r
        spectrum = np.linalg.eigvalsh(gram)
        full = spectrum[:, 0] > FULL_RANK * spectrum[:, -1]
        r, inverse = r[full], np.linalg.inv(gram[full])
        own = np.ascontiguousarray(u.reshape(-1, *sizes.shape).T[full])  # [trial, stratum, score]
        along = inverse @ (r.transpose(0, 2, 1) @ own)  # Q'u
        across = own - r @ along  # (I - P) u
        between, trace = between.copy(), trace.copy()
        forms = _dot(across, self.gamma @ across) + _dot(along, self.xi @ along)
        between[..., full] = forms.T.reshape(*between.shape[:2], -1)
        trace[full] += (inverse * (self.xi - r.transpose(0, 2, 1) @ (self.gamma @ r))).sum(axis=(1, 2))
        return between, trace

    def gap(self, scores: Scores, deviations: Deviations) -> Gap:
        sizes = _by_stratum(scores, scores.tallies.members[None])[0]
        if (d := deviations.by_stratum) is not None:
            form, plain = (d @ self.psi * d).sum(axis=1, keepdims=True), d**2 @ sizes
        else:
            d = _deviations_from_data(scores, sizes)
            form, plain = _dot(d, self.psi @ d), _dot(d, sizes * d)
        paired = scores.members / 16 * form
        return Gap(paired - plain / 16, paired)

    def limiting_between(self, means: Floats) -> float:
        assert self.sigma_d is not None
        return float(means @ self.sigma_d @ means) / 4

    def limiting_gap(self, deviations: Floats) -> float:
        return float(deviations @ self.psi @ deviations - self.probability @ deviations**2) / 16


def margin_indicators(strata: Strata) -> tuple[list[str], Floats]:
    """L, with its rows' labels: the intercept, and an indicator for each level that occurs but a factor's first."""
    labels, rows = ["overall"], [np.ones(strata.count)]
    for factor, levels in strata.levels.items():
        codes = strata.codes(factor)
        for code in np.unique(codes[strata.probability > 0])[1:]:
            labels.append(f"{factor}={levels[code]}")
            rows.append((codes == code).astype(float))
    return labels, np.array(rows)


def _by_stratum(scores: Scores, by_cell: Floats) -> Floats:
    cells = scores.tallies.cells
    return cells.by_level(cells.profiles.joint_term, by_cell)


def _dot(left: Floats, right: Floats) -> Floats:
    """Over the next-to-last axis, the strata."""
    return np.einsum("...st,...st->...t", left, right)


def _deviations_from_data(scores: Scores, sizes: Floats) -> Floats:
    """The difference between the arms' means of W, times the share with an outcome, as [column, stratum, trial]. It
    is 0 in a stratum that lacks an arm."""
    tallies = scores.tallies
    treated, observed = (_by_stratum(scores, counts[None])[0] for counts in (tallies.treated, tallies.observed))
    control = observed - treated
    control_sums, treated_sums = (_by_stratum(scores, tallies.sums[:, :, arm]) for arm in (0, 1))
    difference = treated_sums / np.maximum(treated, 1) - control_sums / np.maximum(control, 1)
    share = (np.minimum(control, treated) > 0) * observed / np.maximum(sizes, 1)
    return ((difference[:, None] - tallies.responses.shifts[:, None, None]) * share).reshape(-1, *sizes.shape)
