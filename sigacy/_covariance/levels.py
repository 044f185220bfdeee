"""The margins of a design: every level of every factor, in one list."""

import itertools
from collections.abc import Sequence

import numpy as np

from sigacy import _limits
from sigacy._kernels.inputs import Floats, Indices
from sigacy._scores.cells import RowMap
from sigacy._spec.analyses import OVERALL, Profiles, Term
from sigacy._spec.strata import Strata

# A calibration holds the covariance between every two of at most this many levels. The levels of a factor that would
# pass it keep their variances alone. What that leaves out is of the order of one level's share of the variance.
MOST_PAIRED_LEVELS = 640

PRECISION = 1e-14
MOST_ITERATIONS = 5_000


class Margins:
    """The list starts with the overall level, and then takes the factors by rising number of levels.

    A factor is left out if fitting it would pass the limit on an analysis's columns. Its effects then count as
    noise, which errs on the safe side.
    """

    def __init__(self, strata: Strata) -> None:
        self.strata, self._profiles = strata, Profiles(strata)
        sizes = {factor: self._profiles.level_count(frozenset([factor])) for factor in strata.factors}
        rising = [factor for factor in sorted(sizes, key=sizes.__getitem__) if sizes[factor] > 1]
        columns = np.cumsum([sizes[factor] - 1 for factor in rising[:-1]])  # the largest factor is absorbed
        fitted = int((columns <= _limits.ADJUSTMENT_COLUMNS).sum())
        self.factors, self.left_out = rising[:fitted] + rising[-1:], rising[fitted:-1]
        self.terms: list[Term] = [OVERALL, *(frozenset([factor]) for factor in self.factors)]
        self.model = self._profiles.largest_first(self.terms[1:])  # the main effects, as least squares takes them
        ends = np.cumsum([1, *(sizes[factor] for factor in self.factors)]).tolist()
        self.places = [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]  # of each term
        self.count: int = ends[-1]
        self.paired: int = max(end for end in ends if end <= MOST_PAIRED_LEVELS)
        term_of_level = np.repeat(np.arange(len(ends)), np.diff([0, *ends]))
        self._to_terms = RowMap.of([(np.arange(self.count), term_of_level)], len(ends))
        self._nestings = self._find_nestings()
        self.shares = np.concatenate([np.bincount(each, strata.probability) for each in self._levels()], dtype=float)

    def _levels(self) -> list[np.ndarray]:
        return [self._profiles.levels(term) for term in self.terms]

    def _find_nestings(self) -> list[RowMap]:
        """For each factor that lies within another, as centres do within countries: its levels to the other's."""
        if self.strata.listed is None:
            return []
        nestings, levels = [], self._levels()
        for fine, coarse in itertools.combinations(range(len(levels) - 1, 0, -1), 2):
            parent = np.zeros(levels[fine].max() + 1, np.int32)
            parent[levels[fine]] = levels[coarse]
            if (parent[levels[fine]] == levels[coarse]).all():
                own = np.arange(self.places[fine].start, self.places[fine].stop)
                nestings.append(RowMap.of([(own, self.places[coarse].start + parent)], self.count))
        return nestings

    def labels(self) -> list[str]:
        named = [
            f"{factor}={level}"
            for factor, place in zip(self.factors, self.places[1:], strict=True)
            for level in self.strata.levels[factor][: place.stop - place.start]
        ]
        return ["overall", *named]

    def pair_shares(self) -> Floats:
        """For every two paired levels, the probability that a participant is at both."""
        shares = np.zeros((self.paired, self.paired))
        terms = [
            (place, levels)
            for place, levels in zip(self.places, self._levels(), strict=True)
            if place.stop <= self.paired
        ]
        for (rows, one), (columns, other) in itertools.combinations_with_replacement(terms, 2):
            height, width = shares[rows, columns].shape
            table = np.bincount(one * width + other, self.strata.probability, height * width).reshape(height, width)
            shares[rows, columns], shares[columns, rows] = table, table.T
        return shares

    def centred(self, effects: Floats, sizes: Floats) -> Floats:
        """Main effects with the same sum for every participant, but with each factor's mean 0.

        The mean is weighted by the levels' sizes, and moves to the overall level. A factor that lies within another
        has mean 0 within each level of that. This matters because the rule balances the coarser levels more tightly
        than the covariance of the finer ones can show. ``effects`` is [variable, level, trial] and ``sizes`` is
        [level, trial].
        """
        for nesting in self._nestings:
            means = nesting.add_up(effects * sizes) / np.where(sizes > 0, sizes, 1)
            effects = effects + means - nesting.backwards(self.count).add_up(means)
        means = self._to_terms.add_up(effects * sizes) / np.where(sizes[0] > 0, sizes[0], 1)
        effects = effects - self._to_terms.backwards(self.count).add_up(means)
        effects[:, 0] = means.sum(axis=1)
        return effects

    def main_effects(self, by_stratum: Floats) -> tuple[Floats, Floats]:
        """Of a value for each stratum, in the population: the centred effect of each level, and what is left."""
        effects, residuals = fit_population(by_stratum, self.strata.probability, self._levels())
        return self.centred(effects[None, :, None], self.shares[:, None])[0, :, 0], residuals


def fit_population(values: Floats, probability: Floats, terms: Sequence[Indices]) -> tuple[Floats, Floats]:
    """Fit a value for each stratum by the sum of one coefficient for each term, weighting by probability.

    A term is each stratum's level. Returns coefficients for the levels of one term after another, which are one
    solution among many, and the residual of each stratum.
    """
    shares = [np.bincount(levels, probability) for levels in terms]
    ends = np.cumsum([len(share) for share in shares])
    inverse_roots = 1 / np.sqrt(np.where(np.concatenate(shares) > 0, np.concatenate(shares), np.inf))

    def fitted(coefficients: Floats) -> Floats:
        parts = np.split(coefficients, ends[:-1])
        return np.asarray(sum(part[levels] for part, levels in zip(parts, terms, strict=True)))

    def level_sums(by_stratum: Floats) -> Floats:
        return np.concatenate([np.bincount(levels, by_stratum) for levels in terms])

    if len(terms) == 1 or np.ptp(values) == 0:  # the first term's means are the fit
        coefficients = level_sums(probability * values) * inverse_roots**2
        coefficients[ends[0] :] = 0
    else:
        from scipy.sparse.linalg import LinearOperator, lsqr

        roots = np.sqrt(probability)
        # With columns of unit length, independent factors take two iterations.
        matrix = LinearOperator(
            (len(values), int(ends[-1])),
            matvec=lambda x: roots * fitted(x * inverse_roots),
            rmatvec=lambda y: level_sums(roots * y) * inverse_roots,
            dtype=float,
        )
        solution = lsqr(matrix, roots * values, atol=PRECISION, btol=PRECISION, iter_lim=MOST_ITERATIONS)[0]
        coefficients = solution * inverse_roots
    return coefficients, values - fitted(coefficients)
