"""Reasons to distrust a finished trial's tests, which its own data show."""

import itertools
from collections.abc import Iterator

import numpy as np

from sigacy._cautions import Caution
from sigacy._inference import cautions
from sigacy._inference.evidence import Evidence
from sigacy._inference.methods import Method
from sigacy._inference.options import MethodOptions
from sigacy._inference.studentized import residual_fits, residuals_of
from sigacy._kernels.inputs import Floats
from sigacy._spec.design import Design
from sigacy._trials.rates import Z95, surely
from sigacy._words import listing

# SIGA's distance from rt is judged at 80% power, where the effect is so many standard errors large. It is about a
# point when that effect opens a gap of this share of the variance.
USUAL_POWER, USUAL_DRIFT, NOTABLE_GAP = 0.8, 2.8, 0.04
# The scores' mean correlation with so many later ones, from which SIGA's standard error is about 2% too large.
NEIGHBOURS, NOTABLE_CORRELATION = 10, 0.04


def doubts_of_tests(evidence: Evidence, options: MethodOptions, design: Design) -> list[Caution]:
    approximations = [method for method in options.methods if method.reference.is_approximation]
    found = [*_few_events(evidence, options), *_unequal_variances(evidence, options, design)]
    if approximations:
        found += _strong_coin(evidence, approximations)
        if design.rule._balances_strata() or design.rule._balances_margins(design._strata.factors, design._arms):
            found += _drift(evidence, approximations)
    return found


def _drift(evidence: Evidence, methods: list[Method]) -> Iterator[Caution]:
    """A rule that balances does so in every stretch of the enrolment. rt gains from that, and SIGA does not see it."""
    if evidence.trials.n <= 2 * NEIGHBOURS:
        return
    names, lead = [method.name for method in methods], "participants who are near each other in the order of enrolment"
    harm = "cannot allow for, so the p-values can be too large and the intervals too wide"
    for adjustment, scores in zip(evidence.plan.adjustments, evidence.score_values[:, 0, 0], strict=True):
        products = np.concatenate([scores[lag:] * scores[:-lag] for lag in range(1, NEIGHBOURS + 1)])
        chance = surely(len(evidence.plan.adjustments)) * np.sqrt(products @ products)
        if products.sum() > max(chance, NOTABLE_CORRELATION * NEIGHBOURS * scores @ scores):
            yield Caution(
                "drift",
                f"{lead} have similar outcomes, which {listing(names)} {harm}; check the order of the rows, and use "
                "method 'rt'",
                f"{lead} have similar outcomes, which a normal approximation {harm}",
                {"correlation": products.sum() / (NEIGHBOURS * scores @ scores)},
            ).at(method=names, analysis=adjustment.name)


def _strong_coin(evidence: Evidence, methods: list[Method]) -> Iterator[Caution]:
    assert evidence.calibrated is not None
    nulls = evidence.plan.nulls
    gap_share = USUAL_DRIFT**2 * evidence.calibrated.covariance.repetition / evidence.scores.members.item()
    miss = float(cautions.density(np.array(USUAL_POWER)) * cautions.strong_coin_shift(Z95, gap_share))
    if gap_share > NOTABLE_GAP:
        for method, each in itertools.product(methods, evidence.plan.adjustments):
            found = method, each.name, nulls.estimand, evidence.trials.n, miss
            yield cautions.distance_from_rt(*found, [cautions.COIN], "method='rt'")


def _few_events(evidence: Evidence, options: MethodOptions) -> Iterator[Caution]:
    plan, n = evidence.plan, evidence.trials.n
    for method in options.methods:
        if (few := method.rests_on_few_events(evidence)) is not None:
            for adjustment in itertools.compress(plan.adjustments, map(np.any, few)):
                yield cautions.too_few_events(method, adjustment.name, plan.nulls.estimand, n, "use method 'rt'")


def _unequal_variances(evidence: Evidence, options: MethodOptions, design: Design) -> Iterator[Caution]:
    nulls, rho = evidence.plan.nulls, evidence.trials.treated_share
    if rho == 0.5:
        return
    for method, (k, adjustment) in itertools.product(options.methods, enumerate(evidence.plan.adjustments)):
        advice, found = options.advice(method, design, nulls.estimand, rho), []
        if method.reference.holds_scores_fixed and evidence.is_studentized:
            size = _size_if_studentized(evidence, k, method)
            found = cautions.unequal_variances(method, nulls, size, advice, evidence.trials.n)
        elif method.pools_variances:
            size = cautions.size_if_pooled(nulls, _variance_factor(evidence, k, method))
            found = cautions.unequal_variances(method, nulls, size, advice)
        yield from (each.at(analysis=adjustment.name) for each in found)


def _variances_by_arm(evidence: Evidence, scores: Floats) -> Floats:
    """Among those with an outcome. They are taken as equal unless the smaller arm's is clearly the larger."""
    trials = evidence.trials
    observed = trials.outcomes.observed(trials.treated.shape)[:, 0]
    in_arms = [scores[observed & (trials.treated[:, 0] == arm)] for arm in (0, 1)]
    squares = [(each - each.mean()) ** 2 for each in in_arms]
    variances, noise = np.array([each.mean() for each in squares]), sum(each.var() / len(each) for each in squares)
    excess = (variances[1] - variances[0]) * np.sign(0.5 - trials.treated_share)
    return variances if excess > Z95 * np.sqrt(noise) else np.ones(2)


def _size_if_studentized(evidence: Evidence, analysis: int, method: Method) -> float:
    nulls, scores = evidence.plan.nulls, evidence.scores
    if nulls.estimand.has_null_variance:  # its arms' variances differ with the effect, and not under the null
        return nulls.alpha
    variances = _variances_by_arm(evidence, scores.values([residual_fits(evidence)[analysis]])[0, 0, 0])
    free_share = residuals_of(evidence).free_share[analysis].item() if method.pools_variances else 1
    outcomes = scores.totals.sizes.sum()
    return cautions.size_if_studentized(nulls, variances, evidence.trials.treated_share, outcomes, free_share)


def _variance_factor(evidence: Evidence, analysis: int, method: Method) -> float:
    """The variance of T over the one that the method takes, if it pools the arms."""
    estimand, scores, v = evidence.plan.nulls.estimand, evidence.scores, evidence.trials.arm_variance
    share = float(scores.totals.sizes[1, 0] / scores.totals.sizes.sum())  # of the outcomes, on treatment
    # A re-run gives treatment its planned share of the outcomes, whatever share of them it really has.
    pools_paths = method.reference.holds_scores_fixed or evidence.plan.adjustments[analysis].statistic is not None
    from_dropout = share * (1 - share) / v if pools_paths else 1
    if not estimand.has_null_variance:
        variances = _variances_by_arm(evidence, evidence.score_values[analysis, 0, 0])
        return from_dropout * cautions.variance_factor(variances, share)
    if not pools_paths or (evidence.null_values != estimand.no_effect).all():
        return 1  # the floor allows for the rest
    if not estimand.has_stratified_test:
        return from_dropout
    # The log-rank variance follows the numbers at risk, and so the censoring in each arm.
    column, model = int((evidence.null_values == estimand.no_effect).argmax()), scores.tallies.responses
    null_model, seen = model.null_model(scores.totals), v * scores.unadjusted_squares()[column].item()
    return null_model.variance[column].item() / seen if null_model is not None and seen > 0 else 1
