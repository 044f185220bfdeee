"""The distribution of the number on treatment, which the lattice tail averages over."""

import numpy as np
from scipy import special

from sigacy._kernels.inputs import Floats, Indices

REACH = 9  # standard deviations, beyond which a probability is lost in rounding
NEGLIGIBLE = 1e-17


class TreatedLaw:
    """Among all n participants, as a calibration counts it, or among those with an outcome."""

    def __init__(self, probabilities: Floats) -> None:
        self.probabilities = probabilities  # of 0 to n
        self.n = len(probabilities) - 1
        self.possible = np.flatnonzero(probabilities)
        self._by_missing: dict[int, tuple[int, Floats]] = {}

    def smallest_arm(self, missing: Indices) -> Floats:
        """The fewest outcomes that either arm can have."""
        return np.maximum(min(self.possible[0], self.n - self.possible[-1]) - missing, 0.0)

    def among_observed(self, missing: int) -> Floats:
        """The probabilities of 0 to n - missing. The arms of those who lack an outcome are taken to be a simple
        random sample of all, which makes the number treated among them hypergeometric."""
        if missing == 0:
            return self.probabilities
        if missing not in self._by_missing:
            self._by_missing[missing] = self._thinned(missing)
        first, probabilities = self._by_missing[missing]
        law = np.zeros(self.n - missing + 1)
        law[first : first + len(probabilities)] = probabilities
        return law

    def _thinned(self, missing: int) -> tuple[int, Floats]:
        """The least count that is possible, and the probabilities from there."""
        n, treated, reach = self.n, self.possible[:, None], int(REACH * np.sqrt(missing) / 2) + 1
        lost = treated * missing // n + np.arange(-reach, reach + 1)  # the treated among the missing
        counts = np.stack([lost, treated - lost, missing - lost, n - treated - missing + lost])
        possible = (counts >= 0).all(axis=0)
        log_weights = np.where(possible, -special.gammaln(np.maximum(counts, 0) + 1).sum(axis=0), -np.inf)
        weights = special.softmax(log_weights, axis=1) * self.probabilities[treated]
        kept = weights > NEGLIGIBLE
        first = int(counts[1][kept].min())
        return first, np.bincount(counts[1][kept] - first, weights[kept]).astype(float)


class PairLaw(TreatedLaw):
    """For one comparison among three or more arms, where ``missing`` counts the other arms' participants too.

    The size of the comparison varies, so the law is taken to be normal on the whole numbers. Its variance is that of
    the calibrated imbalance, thinned by the missing outcomes.
    """

    def __init__(self, probabilities: Floats, treated_share: float, members: float, imbalance_variance: float) -> None:
        super().__init__(probabilities)
        self._share, self._members, self._imbalance_variance = treated_share, members, imbalance_variance

    def _sd(self, observed: Indices | int) -> Floats:
        kept = np.minimum(observed / self._members, 1)
        return np.sqrt(self._imbalance_variance * kept**2 + self._share * (1 - self._share) * observed * (1 - kept))

    def smallest_arm(self, missing: Indices) -> Floats:
        observed = self.n - missing
        return np.maximum(min(self._share, 1 - self._share) * observed - REACH * self._sd(observed) - 1, 0.0)

    def among_observed(self, missing: int) -> Floats:
        observed = self.n - missing
        distance = np.abs(np.arange(observed + 1) - self._share * observed)
        sd = np.maximum(self._sd(observed), NEGLIGIBLE)
        log_weights = np.where(distance <= REACH * sd + 0.5, -((distance / sd) ** 2) / 2, -np.inf)
        return np.asarray(special.softmax(log_weights))
