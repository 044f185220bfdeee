"""The regression kernels against statsmodels, with dropout, ties, numeric covariates and sparse centres."""

import numpy as np
import pytest

from sigacy._kernels.regression import Status
from tests.kernels.regressions import MODELS, fit, observed_trial, simulate

sm = pytest.importorskip("statsmodels.api")
numdiff = pytest.importorskip("statsmodels.tools.numdiff")
ordinal = pytest.importorskip("statsmodels.miscmodels.ordinal_model")

NEWTON = {"method": "newton", "tol": 1e-11, "maxiter": 100, "disp": False}


def informative(model, trials, trial):
    """The trial without the centres whose coefficients are infinite, which statsmodels cannot fit."""
    trials = trials.select([trial])
    observed, centres, outcomes = trials.covariates.observed, trials.covariates.levels[0], trials.outcomes
    observed &= np.isin(centres, centres[observed & (outcomes > 0)])
    if model in ("logistic", "proportional_odds"):
        observed &= np.isin(centres, centres[observed & (outcomes < outcomes[observed].max())])
    return observed_trial(trials, 0)


def reference(model, design, outcomes, times):
    """statsmodels' coefficient and standard error for the arm, and its dispersion or None."""
    arm = design.shape[1] - 1
    if model == "logistic":
        found = sm.Logit(outcomes, design).fit(**NEWTON)
    elif model == "negative_binomial":
        likelihood = sm.NegativeBinomial(outcomes, design, exposure=times)
        found = likelihood.fit(likelihood.fit(maxiter=500, disp=False).params, **NEWTON)
        return found.params[arm], found.bse[arm], found.params[-1]
    elif model == "cox":
        likelihood = sm.PHReg(times, design[:, 1:], outcomes, ties="efron")
        found = likelihood.fit(start_params=likelihood.fit(method="bfgs", disp=False).params, **NEWTON)
        arm -= 1
    else:
        return (*ordered_reference(design[:, 1:], outcomes), None)
    return found.params[arm], found.bse[arm], None


def ordered_reference(design, categories):
    """OrderedModel's own derivatives are coarse finite differences. These are Richardson's, of its likelihood."""
    likelihood = ordinal.OrderedModel(categories, design, distr="logit")

    def extrapolated(differences):
        return (4 * differences(2e-3) - differences(4e-3)) / 3

    parameters = likelihood.fit(method="bfgs", gtol=1e-7, maxiter=1000, disp=False).params
    score = extrapolated(lambda step: numdiff.approx_fprime(parameters, likelihood.loglike, step, centered=True))
    covariance = np.linalg.inv(-extrapolated(lambda step: numdiff.approx_hess3(parameters, likelihood.loglike, step)))
    arm = design.shape[1] - 1
    return (parameters + covariance @ score)[arm], np.sqrt(covariance[arm, arm])


def check(model, trials):
    fits, further = fit(model, trials)
    assert (fits.status == Status.CONVERGED).all()
    for trial in range(len(fits.status)):
        coefficient, standard_error, dispersion = reference(model, *informative(model, trials, trial))
        assert fits.coefficient[trial] == pytest.approx(coefficient, abs=1e-7)
        assert fits.standard_error[trial] == pytest.approx(standard_error, rel=1e-6)
        if dispersion is not None:
            assert further[trial] == pytest.approx(dispersion, rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("level_counts", "numeric"), [([1], 0), ([2, 2, 2, 2, 2], 0), ([6, 3], 2)])
def test_estimates_and_standard_errors(model, level_counts, numeric):
    check(model, simulate(model, 30, 2, 404, level_counts, numeric))


@pytest.mark.parametrize("model", MODELS)
def test_sparse_centres(model):
    trials = simulate(model, 31, 1, 100, [20, 2], 1, baseline=-1, categories=3, k=2)
    assert len(informative(model, trials, 0)[0]) < trials.covariates.observed.sum()
    check(model, trials)


@pytest.mark.parametrize("centres", [2, 12])
def test_cox_without_ties(centres):
    check("cox", simulate("cox", 32, 2, 200, [centres, 2], 1, ties=False))


def test_many_categories_with_some_empty():
    trials = simulate("proportional_odds", 33, 1, 150, [2], categories=25)
    check("proportional_odds", trials._replace(outcomes=4 * trials.outcomes + 3))


@pytest.mark.parametrize(("baseline", "k"), [(4, 0.3), (4, 0.01), (9, 2), (0, 8)])
def test_large_counts_and_dispersions(baseline, k):
    check("negative_binomial", simulate("negative_binomial", 34, 2, 300, [3, 2], 1, baseline=baseline, k=k))


def test_counts_without_overdispersion_get_the_poisson_fit():
    trials = simulate("negative_binomial", 35, 12, 200, [3, 2], 1, k=0)
    fits, dispersion = fit("negative_binomial", trials)
    assert 0 < np.count_nonzero(dispersion) < 12
    for trial in range(12):
        design, counts, exposure = observed_trial(trials, trial)
        poisson = sm.Poisson(counts, design, exposure=exposure).fit(**NEWTON)
        assert (dispersion[trial] > 0) == (np.sum((counts - poisson.predict()) ** 2 - counts) > 0)
        if dispersion[trial] == 0:
            assert fits.coefficient[trial] == pytest.approx(poisson.params[-1], abs=1e-7)
            assert fits.standard_error[trial] == pytest.approx(poisson.bse[-1], rel=1e-6)
