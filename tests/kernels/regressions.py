"""Simulated trials for the regression kernels, and their fits."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sigacy._kernels import regression
from sigacy._kernels.regression import Covariates

MODELS = ["logistic", "proportional_odds", "negative_binomial", "cox"]
NO_CANCEL = np.zeros(1, np.int32)


class Trials(NamedTuple):
    covariates: Covariates
    outcomes: np.ndarray  # events, categories or counts
    times: np.ndarray  # exposure, or the time of an event or of censoring

    def select(self, trials=slice(None), participants=slice(None)):
        def part(values):
            return values[..., trials, :][..., participants].copy()

        arms, observed, levels, level_counts, numeric = self.covariates
        covariates = Covariates(part(arms), part(observed), part(levels), level_counts, part(numeric))
        return Trials(covariates, part(self.outcomes), part(self.times))

    def replace(self, **covariates):
        return self._replace(covariates=self.covariates._replace(**covariates))


def simulate(model, seed, trials, n, level_counts, numeric=0, *, baseline=0.0, categories=5, k=0.5, ties=True):
    """Trials with prognostic covariates, levels of unequal size, and one participant in ten unobserved."""
    rng = np.random.default_rng(seed)
    shape = (trials, n)
    levels = np.stack([(count * rng.random(shape) ** 1.3).astype(np.int32) for count in level_counts])
    values = rng.normal(size=(numeric, *shape))
    arms = rng.integers(2, size=shape, dtype=np.uint8)
    predictor = baseline + 0.5 * arms + 0.4 * values.sum(axis=0)
    for term, count in zip(levels, level_counts, strict=True):
        predictor += rng.normal(0, 0.4, count)[term]
    times = rng.uniform(0.5, 2, shape)
    if model == "logistic":
        outcomes = (rng.random(shape) < expit(predictor)).astype(float)
    elif model == "proportional_odds":
        outcomes = (categories * expit(predictor + rng.logistic(size=shape))).astype(np.int32)
    elif model == "negative_binomial":
        frailty = rng.gamma(1 / k, k, shape) if k else 1
        outcomes = rng.poisson(times * np.exp(predictor) * frailty).astype(float)
    else:
        failures = rng.exponential(np.exp(-predictor))
        outcomes, times = (failures <= times).astype(np.uint8), np.minimum(failures, times)
        times = np.ceil(times * 8) if ties else times
    covariates = Covariates(arms, rng.random(shape) < 0.9, levels, np.array(level_counts, np.int32), values)
    return Trials(covariates, outcomes, times)


def fit(model, trials, cancel=NO_CANCEL):
    """The fits, and the model's further result: the risks, the dispersion or None."""
    covariates, outcomes, times = trials
    if model == "logistic":
        return regression.logistic(covariates, outcomes, cancel)
    if model == "proportional_odds":
        return regression.proportional_odds(covariates, outcomes, 100, cancel), None
    if model == "negative_binomial":
        return regression.negative_binomial(covariates, outcomes, times, cancel)
    return regression.cox(covariates, times, outcomes, np.argsort(times, axis=1), cancel), None


def results(model, trials):
    """Everything that the model returns, as one row for each trial."""
    fits, further = fit(model, trials)
    if model == "logistic":
        return np.column_stack([*fits, further.risk, further.covariance.reshape(-1, 4), further.status])
    return np.column_stack(fits if further is None else [*fits, further])


def observed_trial(trials, trial):
    """One trial's observed participants: a design of full rank but for the arm, which is last; outcomes; times."""
    arms, observed, levels, _, numeric = trials.covariates
    kept = observed[trial].astype(bool)
    columns = [np.ones(kept.sum())]
    candidates = [term == level for term in levels[:, trial, kept] for level in np.unique(term)]
    for column in [*candidates, *numeric[:, trial, kept]]:
        if np.linalg.matrix_rank(np.column_stack([*columns, column])) > len(columns):
            columns.append(column)
    return np.column_stack([*columns, arms[trial, kept]]), trials.outcomes[trial, kept], trials.times[trial, kept]
