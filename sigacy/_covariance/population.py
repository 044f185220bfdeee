"""Least squares in the population of strata, as opposed to a trial's sample of it."""

from collections.abc import Sequence

import numpy as np

from sigacy._kernels.inputs import Floats, Indices

PRECISION = 1e-14
MOST_ITERATIONS = 5_000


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
