"""Cautions about a test that both a plan and a finished trial can draw."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from sigacy._cautions import Caution
from sigacy._inference.methods import Method
from sigacy._kernels.inputs import Floats
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Nulls
from sigacy._trials.rates import TOLERATED_SIZE
from sigacy._words import listing, percent, significant

NOTABLE_MISS = 0.008  # of rt's power by SIGA. It is only estimated, so this lies below the one point that matters.
LARGE_MISS = 0.05  # beyond which that estimate is too rough to quote
UNFELT_SHARE = 0.85  # of the mean effect's gap, that rt's critical value does not feel
COIN = "the rule leaves little to chance in a trial so small"


def excess_type_one_error(
    method: Method, analysis: str, nulls: Nulls, n: int, rate: float, advice: str, *, familywise: bool = False
) -> Caution:
    error = "familywise type I error" if familywise else "type I error"
    found = f"is {rate:.1%} at n = {n:,}, clearly above"
    return Caution(
        error,
        f"the {error} of {method.name} ({analysis}) {found} alpha = {percent(nulls.alpha)}, so its power there is "
        f"overstated; {advice}",
        f"the simulated {error} of {method.in_words(nulls.estimand)} {found} the nominal {percent(nulls.alpha)}, so "
        "its power is overstated",
        {"n": n, "rate": rate, "alpha": nulls.alpha},
        severity=rate,
    ).at(method=method.name, analysis=analysis)


def replaced_variance(method: Method, analysis: str, estimand: Estimand, share: float | None = None) -> Caution:
    """``share`` is of the simulated trials, and None for a finished one."""
    lead = "" if share is None else f"in up to {significant(100 * share, 2)}% of the trials, "
    found = "computes for the re-randomized statistic came out near 0 or below and was replaced, so it is not reliable"
    return Caution(
        "replaced variance",
        f"{lead}the variance that {method.name} ({analysis}) {found} there. Check with method 'rt'",
        f"{lead}the variance that {method.in_words(estimand)} {found} there",
        {"share": share},
        severity=share,
    ).at(method=method.name, analysis=analysis)


def failed_paths(method: Method, analysis: str, share: float) -> Caution:
    found = f"{significant(100 * share, 2)}% of the re-runs. Those count as extreme, so the test is conservative"
    return Caution(
        "failed paths",
        f"the fit of {method.name} ({analysis}) failed on {found}; use a statistic that has a value on every "
        "allocation",
        f"the statistic could not be computed on {found}",
        {"share": share},
        severity=share,
    ).at(method=method.name, analysis=analysis)


def too_few_events(method: Method, analysis: str, estimand: Estimand, n: int, advice: str) -> Caution:
    found = (
        "has too few events for its normal approximation, so it may reject too often and give too narrow an interval"
    )
    return Caution(
        "few events",
        f"at n = {n:,}, {method.name} ({analysis}) {found}; {advice}",
        f"with {n:,} participants, {method.in_words(estimand)} {found}",
        {"n": n},
        severity=-n,
    ).at(method=method.name, analysis=analysis)


def density(rate: Floats) -> Floats:
    """How far a rate moves when the critical value shifts by one standard deviation, to first order."""
    return np.asarray(np.exp(-(special.ndtri(rate) ** 2) / 2) / np.sqrt(2 * np.pi))


def strong_coin_shift(z: float, gap_share: Floats | float) -> Floats:
    """How far SIGA's critical value is from rt's, when the mean effect opens a gap that is this share of the variance.

    The paths that nearly repeat the trial's own have a T* near its T. So that gap lies in the tails of T*, and is
    widest in the trials that reject anyway. A gap from heterogeneity does no such harm.
    """
    return np.asarray(UNFELT_SHARE * z * np.abs(gap_share) / 2)


def distance_from_rt(
    method: Method, analysis: str, estimand: Estimand, n: int, miss: float, causes: Sequence[str], remedy: str
) -> Caution:
    amount = f"about {100 * miss:.1f}" if miss < LARGE_MISS else f"{100 * LARGE_MISS:.0f} or more"
    found = f"can miss the randomization test's power by {amount} percentage points"
    return Caution(
        "distance from rt",
        f"{method.name} {found} in the {analysis} analysis at n = {n:,}, because {listing(causes)}; use {remedy} for "
        "this design",
        f"with {n:,} participants, {method.in_words(estimand)} {found}, because {listing(causes)}",
        {"n": n, "miss": miss, "causes": list(causes)},
        severity=miss,
    ).at(method=method.name, analysis=analysis)


def size_if_pooled(nulls: Nulls, variance_factor: float) -> float:
    """The type I error of a test whose statistic has this many times the variance that it takes."""
    return float(nulls.tails * special.ndtr(special.ndtri(nulls.tail_alpha) / math.sqrt(variance_factor)))


def variance_factor(variances: Floats, rho: float) -> float:
    """Pooling weights each arm's variance by its own share, where T has it by the other's. This is the ratio."""
    shares = np.array([1 - rho, rho])
    return float((variances @ shares[::-1]) / (variances @ shares))


def size_if_studentized(nulls: Nulls, variances: Floats, rho: float, outcomes: float, free_share: float) -> float:
    """The type I error that unequal variances leave in a studentized test, to the order of 1 / outcomes.

    There are three parts. Residuals mix the arms, so that Q shows only the free share of their difference. The smaller
    arm's variance has few degrees of freedom, as in Welch's test. And an extreme mean in the more variable arm makes
    the residuals look skewed, so that the paths' tail on that side is too short.
    """
    z, shares = -float(special.ndtri(nulls.tail_alpha)), np.array([1 - rho, rho])
    relative, factor = variances / (variances @ shares), variance_factor(variances, rho)

    def welch(parts: Floats) -> float:
        """The factor on the critical value, when the arms have these parts of the variance of T."""
        return float(1 + (parts / 2 + (z**2 + 1) / 4 * parts**2) @ (1 / (shares * outcomes)))

    mixing = math.sqrt(factor / (1 + (factor - 1) * free_share))
    skewness = 3 * z * (1 - 2 * rho) * np.diff(relative * (relative - 1)).item() / (outcomes * math.sqrt(factor))
    critical = z * welch(shares[::-1]) / welch(shares[::-1] * relative / factor) / mixing
    return float(nulls.tails * special.ndtr(skewness * (2 * z**2 + 1) / 6 - critical))


def unequal_variances(method: Method, nulls: Nulls, size: float, advice: str, n: int | None = None) -> list[Caution]:
    """If that ``size`` is too large. ``n`` is given for a studentized test, which no other method does better than;
    the ``advice`` is for the rest, which no sample size would help."""
    if size <= TOLERATED_SIZE * nulls.alpha:
        return []
    lead = "the smaller arm has the larger variance or the fuller follow-up, so the type I error of"
    reach = f"can reach {size:.1%}" if size < 0.5 else "can pass 50%"
    where = ", however large the trial" if n is None else f" at n = {n:,}"
    if n is not None:
        advice = "a larger trial or equal arms would cure that, so read a p-value near alpha with care"
    if method.reference.refits:
        where += ", unless its statistic gives each arm its own variance"
    caution = Caution(
        "unequal variances",
        f"{lead} {method.name} {reach} for alpha = {percent(nulls.alpha)}{where}; {advice}",
        f"{lead} {method.in_words(nulls.estimand)} {reach} for a nominal {percent(nulls.alpha)}{where}",
        {"n": n, "size": size, "alpha": nulls.alpha},
        severity=size,
    )
    return [caution.at(method=method.name)]
