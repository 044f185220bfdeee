"""Reasons to distrust a finished trial's tests, which its own data show."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from sigacy._methods import Method
from sigacy._methods.evidence import Evidence
from sigacy._spec.design import Design
from sigacy._trials.rates import TOLERATED_SIZE, Z95, surely
from sigacy._words import listing, percent

# The variance ratio, at an effect so many standard errors large, from which SIGA misses rt's power by about a point.
USUAL_DRIFT, NOTABLE_RATIO = 2.8, 1.04
# The scores' mean correlation with so many later ones, from which SIGA's standard error is about 2% too large.
NEIGHBOURS, NOTABLE_CORRELATION = 10, 0.04


def doubts_of_tests(evidence: Evidence, methods: Sequence[Method], design: Design) -> list[str]:
    found = [*_few_events(evidence, methods), *_unequal_variances(evidence, methods), *_strong_coin(evidence, methods)]
    balances = design.rule._balances_strata() or design.rule._balances_margins(design._strata.factors, design._arms)
    return [*found, *_drift(evidence, methods)] if balances else found


def _drift(evidence: Evidence, methods: Sequence[Method]) -> Iterator[str]:
    """A rule that balances does so in every stretch of the enrolment. rt gains from that, and SIGA does not see it."""
    names, n = [method.name for method in methods if method.is_approximation], evidence.trials.n
    if not names or n <= 2 * NEIGHBOURS:
        return
    for scores in evidence.scores.values()[:, 0, 0]:  # of each analysis
        products = np.concatenate([scores[lag:] * scores[:-lag] for lag in range(1, NEIGHBOURS + 1)])
        chance = surely(len(evidence.plan.adjustments)) * np.sqrt(products @ products)
        if products.sum() > max(chance, NOTABLE_CORRELATION * NEIGHBOURS * scores @ scores):
            yield (
                f"participants who are near each other in the order of enrolment have similar outcomes, which "
                f"{listing(names)} cannot allow for, so the p-values can be too large and the intervals too wide; "
                "check the order of the rows, and use method 'rt'"
            )
            return


def _strong_coin(evidence: Evidence, methods: Sequence[Method]) -> Iterator[str]:
    """Paths that nearly repeat the trial's own make T* far from normal wherever there is an effect to find."""
    names = [method.name for method in methods if method.is_approximation]
    if not names or evidence.calibrated is None:
        return
    if 1 + USUAL_DRIFT**2 * evidence.calibrated.covariance.repetition / evidence.scores.members.item() > NOTABLE_RATIO:
        yield (
            f"the rule leaves little to chance in a trial so small, so the p-values and intervals of {listing(names)} "
            "can differ notably from the randomization test's; use method 'rt'"
        )


def _few_events(evidence: Evidence, methods: Sequence[Method]) -> Iterator[str]:
    for method in methods:
        few = method.rests_on_few_events(evidence)
        if few is not None and few.any():
            names = [each.name for each, flags in zip(evidence.plan.adjustments, few, strict=True) if flags.any()]
            yield (
                f"{method.name} ({listing(names)}) has too few events for its normal approximation, so its p-value "
                "may be too small and its interval too narrow; use method 'rt'"
            )


def _unequal_variances(evidence: Evidence, methods: Sequence[Method]) -> Iterator[str]:
    """A test that pools the arms' variances weights each by its own share, where T has it by the other's."""
    trials, nulls, rho = evidence.trials, evidence.plan.nulls, evidence.trials.treated_share
    pooling = [method.name for method in methods if method.pools_variances]
    if rho == 0.5 or nulls.estimand.has_null_variance or not pooling:
        return
    observed, shares = trials.outcomes.observed(trials.treated.shape)[:, 0], np.array([1 - rho, rho])
    for scores in evidence.scores.values()[:, 0, 0]:  # of each analysis
        in_arms = [scores[observed & (trials.treated[:, 0] == arm)] for arm in (0, 1)]
        squares = [(each - each.mean()) ** 2 for each in in_arms]
        variances, noise = np.array([each.mean() for each in squares]), sum(each.var() / len(each) for each in squares)
        if (variances[1] - variances[0]) * np.sign(0.5 - rho) <= Z95 * np.sqrt(noise):
            continue
        ratio = (variances @ shares) / (variances @ shares[::-1])
        size = nulls.tails * special.ndtr(special.ndtri(nulls.tail_alpha) * np.sqrt(ratio))
        if size > TOLERATED_SIZE * nulls.alpha:
            yield (
                f"the smaller arm has the larger variance, so as tests of the mean effect {listing(pooling)} can have "
                f"a type I error near {size:.1%} for alpha = {percent(nulls.alpha)}; use method 'crt' or 'siga-s'"
            )
            return
