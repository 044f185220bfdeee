"""Maximum-likelihood regression for a batch of trials, each fitted on its own and without the GIL.

Every model has the linear predictor eta = (an effect for each term's level) + (a slope times each numeric
covariate) + beta * arm, and beta is the coefficient reported. Absent levels and collinear columns are dropped.
Where the likelihood is greatest with some covariate's coefficient at infinity, as for a centre with no events,
beta is its limit. What an unobserved participant's entries hold does not matter.

Once ``cancel[0]`` is set, which another thread may do, the trial in hand and the rest get the status CANCELLED.
"""

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._kernels.regression import models
from sigacy._kernels.regression.arrays import Covariates, Fits, Risks, Status
from sigacy._kernels.regression.checks import checked, contiguous, require

__all__ = [
    "Covariates",
    "Fits",
    "Risks",
    "Status",
    "count_quantiles",
    "cox",
    "logistic",
    "negative_binomial",
    "null_cumulative",
    "proportional_odds",
]


def logistic(covariates: Covariates, events: Floats, cancel: Indices) -> tuple[Fits, Risks]:
    """The log odds ratio in logit P(event) = eta, and the standardized risks. ``events`` is [trial, participant].

    With m_a a participant's predicted risk under arm a, the standardized risk r_a is the mean of m_a over the n
    observed participants, of whom n_a are in arm a. The risks' covariance is 1 / n times the sample covariance
    (divisor n - 1) of the influence function (Ye, Bannick, Yi and Shao, 2023):

        [arm = a] (event - m_a) n / n_a + m_a - r_a.

    The risks can exist where the odds ratio does not. Limits are taken in this order: a level with no events, or
    only events, predicts 0 or 1 under both arms; for everyone else, so does such an arm; any other prediction
    must be the same however the likelihood approaches its supremum, or else the risks' status is SEPARATED.
    """
    covariates = checked(covariates)
    events = contiguous("events", events, np.float64, covariates.arms.shape)
    require((events == 0) | (events == 1), covariates, "events must be 0 or 1")
    trials = len(events)
    risks = Risks(np.full((trials, 2), np.nan), np.full((trials, 2, 2), np.nan), _cancelled(trials))
    return _fit(models.StandardizedLogistic(covariates, events, risks), trials, cancel), risks


def proportional_odds(covariates: Covariates, categories: Indices, category_count: int, cancel: Indices) -> Fits:
    """The log odds ratio of a higher category, in logit P(category >= j) = eta - threshold_j.

    ``categories`` is [trial, participant], from 0 to ``category_count`` - 1. Some may be empty.
    """
    covariates = checked(covariates)
    categories = contiguous("categories", categories, np.int32, covariates.arms.shape)
    if category_count < 1:
        raise ValueError(f"category_count must be at least 1; got {category_count}")
    valid = (categories >= 0) & (categories < category_count)
    require(valid, covariates, f"categories must be from 0 to {category_count - 1}")
    return _fit(models.ProportionalOdds(covariates, categories, category_count), len(categories), cancel)


def null_cumulative(tables: Floats, ratio: float) -> Floats:
    """P(category <= j) in each arm, by the proportional-odds model with this odds ratio and no covariates.

    ``tables`` holds counts, which need not be whole. Its last axes, and those of the result, are [arm, category].
    """
    if tables.ndim < 2 or tables.shape[-2] != 2 or tables.shape[-1] == 0:
        raise ValueError(f"tables must have two arms and at least one category; got shape {tables.shape}")
    if not (0 < ratio < np.inf and np.isfinite(tables).all() and (tables >= 0).all()):
        raise ValueError("the ratio must be above 0, the counts 0 or more, and all of them finite")
    listed = np.ascontiguousarray(tables, np.float64).reshape(-1, *tables.shape[-2:])
    cumulative = np.empty_like(listed)
    models.NullOdds(tables.shape[-1], ratio).fit_batch(listed, cumulative)
    return cumulative.reshape(tables.shape)


def count_quantiles(uniform: Floats, means: Floats, dispersion: float) -> Floats:
    """The negative binomial's quantile at each uniform number, for the mean mu in the same place of ``means`` and
    the variance mu + dispersion mu^2. The time that it takes grows with the means."""
    means = contiguous("means", means, np.float64, uniform.shape)
    if not (0 <= dispersion < np.inf and means.min(initial=0) >= 0 and np.isfinite(means.max(initial=0))):
        raise ValueError("the means and the dispersion must be finite, and 0 or more")
    counts = np.empty(uniform.shape)
    models.count_quantiles(uniform.ravel(), means.ravel(), dispersion, counts.ravel())
    return counts


def negative_binomial(covariates: Covariates, counts: Floats, exposure: Floats, cancel: Indices) -> tuple[Fits, Floats]:
    """The log rate ratio and the dispersion k[trial], for counts of mean mu = exposure exp(eta), variance mu + k mu^2.

    ``counts`` and ``exposure`` are [trial, participant]. Where the likelihood is greatest at k = 0, the estimate
    and its standard error are Poisson regression's. A participant with no exposure counts as unobserved.
    """
    covariates = checked(covariates)
    counts = contiguous("counts", counts, np.float64, covariates.arms.shape)
    exposure = contiguous("exposure", exposure, np.float64, covariates.arms.shape)
    whole = np.isfinite(counts) & (counts == np.rint(counts))
    require(whole & (counts >= 0), covariates, "counts must be whole numbers, 0 or more,")
    require(np.isfinite(exposure) & (exposure >= 0), covariates, "exposure must be finite and 0 or more")
    exposed = exposure > 0
    require(exposed | (counts == 0), covariates, "counts must be 0 where exposure is 0,")
    covariates = covariates._replace(observed=np.logical_and(covariates.observed, exposed).view(np.uint8))
    dispersion = np.full(len(counts), np.nan)
    return _fit(models.NegativeBinomial(covariates, counts, exposure, dispersion), len(counts), cancel), dispersion


def cox(covariates: Covariates, times: Floats, events: Flags, order: NDArray[np.int64], cancel: Indices) -> Fits:
    """The log hazard ratio in hazard(t) = baseline(t) exp(eta), with Efron's treatment of tied events.

    ``times``, ``events`` (0 where censored) and ``order`` are [trial, participant]. A trial's ``order`` lists all
    its participants, the observed ones by rising time. One who is censored at an event's time is at risk for it.
    """
    covariates = checked(covariates)
    times = contiguous("times", times, np.float64, covariates.arms.shape)
    events = contiguous("events", events, np.uint8, covariates.arms.shape)
    order = contiguous("order", order, np.int64, covariates.arms.shape)
    require(~np.isnan(times), covariates, "times must be numbers")
    require(events <= 1, covariates, "events must be 0 or 1")
    return _fit(models.Cox(covariates, times, events, order), len(times), cancel)


def _cancelled(trials: int) -> NDArray[np.int8]:
    return np.full(trials, Status.CANCELLED, np.int8)


def _fit(model: models.Model, trials: int, cancel: Indices) -> Fits:
    if len(cancel) == 0:
        raise ValueError("cancel must have an element")
    fits = Fits(np.full(trials, np.nan), np.full(trials, np.nan), _cancelled(trials))
    model.fit_batch(fits, cancel)
    return fits
