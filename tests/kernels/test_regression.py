"""The regression kernels as a batch: their arguments, cancelling, and what a trial's result must not depend on.

The trials and the one way of calling all four models that are defined here serve the other regression tests too.
"""

import threading

import numpy as np
import pytest

from sigacy._kernels import regression
from sigacy._kernels.regression import Status
from tests.kernels.regressions import MODELS, NO_CANCEL, fit, results, simulate


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("n", "level_counts", "numeric"), [(14, [3, 2], 0), (25, [8, 2], 1), (200, [30, 4, 2], 0)])
def test_a_trial_does_not_depend_on_its_batch(model, n, level_counts, numeric):
    trials = simulate(model, 1, 40, n, level_counts, numeric)
    alone = np.concatenate([results(model, trials.select([trial])) for trial in range(40)])
    np.testing.assert_array_equal(results(model, trials), alone)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("numeric", [0, 1])
def test_what_the_unobserved_hold_does_not_matter(model, numeric):
    trials = simulate(model, 2, 5, 100, [8, 2], numeric)
    expected = results(model, trials)
    missing = ~trials.covariates.observed
    trials.covariates.arms[missing] = 255
    trials.covariates.levels[:, missing] = -(2**31)
    trials.covariates.numeric[:, missing] = np.nan
    trials.outcomes[missing] = np.nan if trials.outcomes.dtype == float else 255
    trials.times[missing] = np.nan
    np.testing.assert_allclose(results(model, trials), expected, rtol=1e-10)  # tied times may be sorted differently


@pytest.mark.parametrize("model", MODELS)
def test_absent_levels_and_collinear_columns_change_nothing(model):
    trials = simulate(model, 3, 5, 300, [12, 3], 1)
    (centres, factor), (age,) = trials.covariates.levels, trials.covariates.numeric
    redundant = trials.replace(
        levels=np.stack([factor, 3 * centres + 1, centres // 4, 0 * factor]),
        level_counts=np.array([3, 40, 3, 1], np.int32),
        numeric=np.stack([np.full_like(age, 0.1), 1e9 * age + 1e12, 0.3 * age + factor, np.sqrt(centres)]),
    )
    np.testing.assert_allclose(results(model, redundant), results(model, trials), rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_pooling_changes_nothing(model):
    trials = simulate(model, 4, 5, 300, [7, 3, 2])
    too_many_to_pool = trials.replace(level_counts=np.array([5000, 4000, 3000], np.int32))
    np.testing.assert_allclose(results(model, too_many_to_pool), results(model, trials), rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_a_trial_with_hundreds_of_centres_is_fitted(model):
    fits, _ = fit(model, simulate(model, 5, 1, 20_000, [466, 3, 2], 1))
    assert fits.status[0] == Status.CONVERGED
    assert abs(fits.coefficient[0] - 0.5) < 4 * fits.standard_error[0] < 0.15


@pytest.mark.parametrize("model", MODELS)
def test_no_trials_and_no_participants(model):
    trials = simulate(model, 6, 3, 10, [7, 2], 1)
    assert len(results(model, trials.select(trials=slice(0)))) == 0
    for empty in [trials.select(participants=slice(0)), trials.replace(observed=np.zeros((3, 10), bool))]:
        assert (fit(model, empty)[0].status == Status.COLLINEAR).all()


@pytest.mark.parametrize("model", MODELS)
def test_a_cancelled_batch_says_so(model):
    fits, _ = fit(model, simulate(model, 7, 3, 50, [2]), np.ones(1, np.int32))
    assert (fits.status == Status.CANCELLED).all()
    assert np.isnan(fits.coefficient).all()


def test_another_thread_runs_and_can_cancel_a_batch_under_way():
    trials = simulate("cox", 8, 100, 4000, [400])
    covariates, events, times = trials
    model = regression.models.Cox(regression.checked(covariates), times, events, np.argsort(times, axis=1))
    fits = regression.Fits(np.zeros(100), np.zeros(100), np.full(100, Status.CANCELLED, np.int8))
    cancel = np.zeros(1, np.int32)
    worker = threading.Thread(target=model.fit_batch, args=(fits, cancel))
    worker.start()
    while worker.is_alive() and fits.status[0] == Status.CANCELLED:
        worker.join(0.001)
    cancel[0] = 1
    worker.join()
    assert (fits.status[0], fits.status[-1]) == (Status.CONVERGED, Status.CANCELLED)


@pytest.mark.parametrize(
    ("model", "array", "value", "message"),
    [
        ("logistic", "arms", 2, "arms must be 0 or 1"),
        ("logistic", "levels", 3, "levels must be from 0 to 2"),
        ("logistic", "levels", -1, "levels must be from 0 to 2"),
        ("logistic", "numeric", np.inf, "numeric must be finite"),
        ("logistic", "level_counts", 0, "level_counts must be at least 1"),
        ("logistic", "outcomes", 0.5, "events must be 0 or 1"),
        ("logistic", "outcomes", np.nan, "events must be 0 or 1"),
        ("proportional_odds", "outcomes", 100, "categories must be from 0 to 99"),
        ("proportional_odds", "outcomes", -1, "categories must be from 0 to 99"),
        ("negative_binomial", "outcomes", -1, "counts must be whole"),
        ("negative_binomial", "outcomes", 1.5, "counts must be whole"),
        ("negative_binomial", "outcomes", np.inf, "counts must be whole"),
        ("negative_binomial", "times", -1, "exposure must be finite and 0 or more"),
        ("negative_binomial", "times", 0, "counts must be 0 where exposure is 0"),
        ("cox", "outcomes", 2, "events must be 0 or 1"),
        ("cox", "times", np.nan, "times must be numbers"),
    ],
)
def test_a_bad_value_is_refused_by_name(model, array, value, message):
    trials = simulate(model, 9, 2, 20, [3], 1)
    (trials._asdict() | trials.covariates._asdict())[array][...] = value
    with pytest.raises(ValueError, match=message):
        fit(model, trials)


def test_a_bad_shape_or_type_is_refused_by_name():
    trials = simulate("logistic", 10, 2, 20, [3])
    with pytest.raises(ValueError, match="events must have shape"):
        fit("logistic", trials._replace(outcomes=trials.outcomes[:, 1:]))
    with pytest.raises(ValueError, match="at least one term"):
        fit("logistic", trials.replace(levels=trials.covariates.levels[:0]))
    with pytest.raises(TypeError, match="levels must be int32"):
        fit("logistic", trials.replace(levels=trials.covariates.levels + 0.5))
    with pytest.raises(ValueError, match="cancel must have an element"):
        fit("logistic", trials, NO_CANCEL[:0])


def test_an_order_that_does_not_sort_is_refused():
    covariates, events, times = simulate("cox", 11, 2, 20, [3])
    order = np.argsort(times, axis=1)
    for bad in [order[:, ::-1], order + 1, order - 1, 0 * order]:
        with pytest.raises(ValueError, match="order must"):
            regression.cox(covariates, times, events, bad, NO_CANCEL)


def test_no_exposure_is_as_good_as_unobserved():
    trials = simulate("negative_binomial", 12, 3, 80, [4], 1)
    expected = results("negative_binomial", trials)
    missing = ~trials.covariates.observed
    trials.outcomes[missing] = trials.times[missing] = 0
    trials.covariates.observed[missing] = True
    np.testing.assert_array_equal(results("negative_binomial", trials), expected)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("n", "sites"), [(500, 250), (1500, 300)])
def test_cox_with_many_sites_gives_what_their_indicators_do(n, sites, ties):
    """As the first term, so many sites are eliminated by conjugate gradients. As a later one they are factorised.

    The smaller trial has sites whose coefficients are infinite. The third term is collinear with the sites.
    """
    trials = simulate("cox", 40, 2, n, [sites, 2, 2], 1, ties=ties)
    levels, counts = trials.covariates.levels, trials.covariates.level_counts
    levels[2] = levels[0] % 2
    found = results("cox", trials)
    assert (found[:, 2] == Status.CONVERGED).all()
    np.testing.assert_allclose(
        found, results("cox", trials.replace(levels=levels[::-1], level_counts=counts[::-1])), rtol=1e-7
    )


def test_cox_with_many_sites_tells_why_it_has_no_estimate():
    trials = simulate("cox", 41, 2, 1500, [300, 2])
    trials.covariates.arms[0] = trials.covariates.levels[0, 0] % 2
    trials.outcomes[1] &= trials.covariates.arms[1]
    assert fit("cox", trials)[0].status.tolist() == [Status.COLLINEAR, Status.SEPARATED]
