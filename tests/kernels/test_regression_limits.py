"""The regression kernels on tiny and degenerate trials, against twins that find separation by linear programming.

Each likelihood is a product of factors that never fall along a direction d of the parameters if G d >= 0, for a
matrix G of "margins". A margin that some such d makes positive is infinite at the supremum, and a twin fits the
likelihood without those margins. A linear function c'd has a finite limit if it is 0 for every such d.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit, gammaln

from sigacy._kernels.regression import Covariates, Status
from tests.kernels.regressions import MODELS, Trials, fit, observed_trial, results, simulate

TINY = [(4, [1], 0), (9, [2, 2], 0), (12, [2], 1), (16, [7, 2], 0), (20, [6, 3, 2], 1), (24, [3, 2], 3)]


def can_rise(margins, function):
    """Whether the linear function is positive along some direction in which the likelihood never falls."""
    return linprog(-function, -margins, np.zeros(len(margins)), bounds=(-1, 1)).fun < -1e-7


def infinite(margins):
    """Which margins are infinite at the supremum: maximise the sum of s, with 0 <= s <= 1 and s <= G d."""
    count, size = margins.shape
    bounds = [(None, None)] * size + [(0, 1)] * count
    objective = np.r_[np.zeros(size), -np.ones(count)]
    return linprog(objective, np.c_[-margins, np.eye(count)], np.zeros(count), bounds=bounds).x[size:] > 0.5


def climb(derivatives, parameters):
    """Damped Newton steps. Return the parameters and their covariance."""
    for _ in range(500):
        score, information = derivatives(parameters)
        covariance = np.linalg.pinv(information, 1e-11, hermitian=True)
        step = covariance @ score
        if score @ step < 1e-20:
            return parameters, covariance
        parameters = parameters + step / (1 + np.sqrt(score @ step) + np.abs(step).max() / 2)
    raise AssertionError("the twin did not converge")


class Logistic:
    def __init__(self, design, events, times):
        self.design, self.events = design, events
        self.margins = design * np.where(events[:, None], 1, -1)
        self.start = np.zeros(design.shape[1])

    def derivatives(self, parameters, finite):
        risk = expit(self.design @ parameters)
        return self.design.T @ (finite * (self.events - risk)), self.design.T * finite * risk * (1 - risk) @ self.design


class ProportionalOdds:
    """The probability of a category is expit(a) - expit(b). Its margins are a and -b."""

    def __init__(self, design, categories, times):
        present, ranks = np.unique(categories, return_inverse=True)
        thresholds = np.eye(len(present) + 1)[:, 1:-1]
        self.a, self.b = np.c_[-thresholds[ranks], design], np.c_[-thresholds[ranks + 1], design]
        self.exists = np.r_[ranks > 0, ranks < len(present) - 1]
        self.margins = np.r_[self.a, -self.b] * self.exists[:, None]
        self.start = np.r_[np.arange(len(present) - 1), np.zeros(design.shape[1])]

    def derivatives(self, parameters, finite):
        has_a, has_b = np.split(finite & self.exists, 2)
        upper, lower = np.where(has_a, expit(self.a @ parameters), 1), np.where(has_b, expit(self.b @ parameters), 0)
        slope_a, slope_b = upper * (1 - upper) / (upper - lower), lower * (1 - lower) / (upper - lower)
        scores = slope_a[:, None] * self.a - slope_b[:, None] * self.b
        bend = self.a.T * slope_a * (1 - 2 * upper) @ self.a - self.b.T * slope_b * (1 - 2 * lower) @ self.b
        return scores.sum(axis=0), scores.T @ scores - bend


class NegativeBinomial:
    """At a given dispersion k."""

    def __init__(self, design, counts, exposure, k=0.0):
        self.design, self.counts, self.exposure, self.k = design, counts, exposure, k
        self.margins = np.r_[-design, design[counts > 0]]
        self.start = np.zeros(design.shape[1])

    def means(self, parameters, finite):
        return finite[: len(self.counts)] * self.exposure * np.exp(self.design @ parameters)

    def derivatives(self, parameters, finite):
        mean = self.means(parameters, finite)
        weight = mean * (1 + self.k * self.counts) / (1 + self.k * mean) ** 2
        return self.design.T @ ((self.counts - mean) / (1 + self.k * mean)), self.design.T * weight @ self.design

    def supremum(self, finite):
        mean = self.means(climb(lambda parameters: self.derivatives(parameters, finite), self.start)[0], finite)
        y, k = self.counts, self.k
        common = y[y > 0] @ np.log(mean[y > 0])
        if k == 0:
            return common - mean.sum()
        return common + np.sum(gammaln(y + 1 / k) - gammaln(1 / k) + y * np.log(k) - (y + 1 / k) * np.log1p(k * mean))


class Cox:
    """A margin is an event's predictor less that of someone in its risk set."""

    def __init__(self, design, events, times):
        self.design, self.failed = design, np.flatnonzero(events)
        self.parts = (times >= times[self.failed, None]).astype(float)
        for time in np.unique(times[self.failed]):
            tie = np.flatnonzero(times[self.failed] == time)
            self.parts[np.ix_(tie, self.failed[tie])] = 1 - np.arange(len(tie))[:, None] / len(tie)
        self.margins = (design[self.failed, None] - design)[self.parts > 0]
        self.start = np.zeros(design.shape[1])

    def derivatives(self, parameters, finite):
        log_weights = np.full(self.parts.shape, -np.inf)
        log_weights[self.parts > 0] = np.where(finite, -self.margins @ parameters, -np.inf)
        weights = self.parts * np.exp(log_weights)
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights @ self.design
        information = self.design.T * weights.sum(axis=0) @ self.design - means.T @ means
        return (self.design[self.failed] - means).sum(axis=0), information


TWINS = dict(zip(MODELS, [Logistic, ProportionalOdds, NegativeBinomial, Cox], strict=True))


def expected_status(design, margins):
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return Status.COLLINEAR
    treatment = np.eye(margins.shape[1])[-1]
    return Status.SEPARATED if can_rise(margins, treatment) or can_rise(margins, -treatment) else Status.CONVERGED


def check_against_twin(model, trials):
    """Check each trial's status and numbers, and return the statuses."""
    fits, further = fit(model, trials)
    for trial in np.flatnonzero(trials.covariates.observed.any(axis=1)):
        design, outcomes, times = observed_trial(trials, trial)
        twin = TWINS[model](design, outcomes, times)
        assert fits.status[trial] == expected_status(design, twin.margins), trial
        if fits.status[trial] != Status.CONVERGED:
            assert np.isnan([fits.coefficient[trial], fits.standard_error[trial]]).all()
            continue
        finite = ~infinite(twin.margins)
        if model == "negative_binomial":
            twin.k = further[trial]
            others = [NegativeBinomial(design, outcomes, times, k) for k in [0, *np.geomspace(0.003, 30, 9)]]
            assert twin.supremum(finite) >= max(other.supremum(finite) for other in others) - 1e-8, trial
        parameters, covariance = climb(lambda at, twin=twin, finite=finite: twin.derivatives(at, finite), twin.start)
        assert fits.coefficient[trial] == pytest.approx(parameters[-1], rel=1e-6, abs=1e-7), trial
        if model != "negative_binomial" or twin.k == 0:  # the twin takes k as known
            assert fits.standard_error[trial] == pytest.approx(np.sqrt(covariance[-1, -1]), rel=1e-6), trial
    return fits.status


@pytest.mark.parametrize("model", MODELS)
def test_tiny_trials_get_the_exact_status_and_limit(model):
    statuses = set()
    for seed, (n, level_counts, numeric) in enumerate(TINY):
        trials = simulate(model, seed, 20, n, level_counts, numeric, baseline=-1, categories=3, ties=seed % 2)
        statuses |= set(check_against_twin(model, trials).tolist())
    assert statuses == {Status.CONVERGED, Status.COLLINEAR, Status.SEPARATED}


@st.composite
def any_trial(draw, model):
    """Up to 12 participants with few distinct values, so that ties and exact degeneracies are the rule."""
    outcome = st.integers(0, 1 if model in ("logistic", "cox") else 3)
    participant = st.tuples(st.integers(0, 1), st.integers(0, 1), st.integers(-1, 1), outcome, st.integers(1, 3))
    arms, centres, doses, outcomes, times = np.array(draw(st.lists(participant, min_size=1, max_size=12))).T[:, None]
    level_counts = np.array([draw(st.sampled_from([2, 9]))], np.int32)
    covariates = Covariates(arms.astype(np.uint8), arms >= 0, centres[None].astype(np.int32), level_counts, doses[None])
    return Trials(covariates, outcomes.astype(np.uint8), times.astype(float))


@pytest.mark.parametrize("model", MODELS)
@given(data=st.data())
def test_any_trial_matches_its_twin_and_its_mirror_image(model, data):
    trials = data.draw(any_trial(model))
    check_against_twin(model, trials)
    fits, _ = fit(model, trials)
    mirrored, _ = fit(model, trials.replace(arms=1 - trials.covariates.arms))
    np.testing.assert_allclose(mirrored, fits._replace(coefficient=-fits.coefficient), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("term", [0, 1])
def test_a_level_without_information_is_as_though_left_out(model, term):
    trials = simulate(model, 20, 4, 300, [9, 5], 1)
    levels = trials.covariates.levels[term]
    uninformative = levels == 1
    trials.outcomes[uninformative] = 0
    if model in ("logistic", "proportional_odds"):
        trials.outcomes[levels == 0] = trials.outcomes.max()
        uninformative |= levels == 0
    fits, _ = fit(model, trials)
    assert (fits.status == Status.CONVERGED).all()
    left_out, _ = fit(model, trials.replace(observed=trials.covariates.observed & ~uninformative))
    np.testing.assert_allclose(fits, left_out, rtol=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("centres", [2, 8])
def test_a_numeric_covariate_that_separates_some_participants_gives_the_limit(model, centres):
    """Its coefficient is infinite, and its values span three orders of magnitude, so that predictors overflow exp."""
    trials = simulate(model, 21, 4, 300, [centres, 2], 2, ties=False)
    chosen = np.arange(300) < 12
    sizes = np.geomspace(1, 1e-3, 12)
    trials.covariates.numeric[1] = 0
    trials.covariates.numeric[1][:, chosen] = sizes
    trials.outcomes[:, chosen] = 1 if model == "cox" else 0
    if model == "cox":  # they fail first, in the order of the covariate
        trials.times[:, chosen] = -sizes
    left_out, _ = fit(model, trials.select(participants=~chosen))
    assert (left_out.status == Status.CONVERGED).all()
    np.testing.assert_allclose(fit(model, trials)[0], left_out, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("arm", [0, 1])
@pytest.mark.parametrize(("n", "level_counts", "baseline"), [(60, [20, 2], 0), (5000, [2, 2], 0), (500, [3], 12)])
def test_an_arm_with_no_events_is_separated(model, arm, n, level_counts, baseline):
    trials = simulate(model, 22, 3, n, level_counts, 1, baseline=baseline)
    trials.outcomes[trials.covariates.arms == arm] = 0
    assert (fit(model, trials)[0].status == Status.SEPARATED).all()
    trials.outcomes[:] = 0
    assert (fit(model, trials)[0].status == Status.SEPARATED).all()


@pytest.mark.parametrize("model", MODELS)
def test_treatment_that_the_covariates_determine_is_collinear(model):
    trials = simulate(model, 23, 3, 100, [10, 2], 1)
    by_centre = trials.replace(arms=(trials.covariates.levels[0] % 2).astype(np.uint8))
    by_dose = trials.replace(numeric=0.3 * trials.covariates.arms[None] + trials.covariates.levels[1])
    for collinear in [by_centre, by_dose, trials.replace(arms=np.ones((3, 100), np.uint8))]:
        numbers = results(model, collinear)
        assert (numbers[:, 2] == Status.COLLINEAR).all()
        assert np.isnan(numbers[:, :2]).all()


def test_the_dispersion_is_the_higher_of_two_maxima():
    """A centre whose two large counts are nearly equal makes k = 0 a local maximum."""
    counts = np.array([[400.0, 402, 0, 0, 0, 9, 0, 12, 0, 0, 7, 0, 0, 11]])
    arms = np.array([[0, 0] + [0, 1] * 6], np.uint8)
    centres = (counts < 100).astype(np.int32)[None]
    covariates = Covariates(arms, counts >= 0, centres, np.array([2], np.int32), np.empty((0, 1, 14)))
    trials = Trials(covariates, counts, np.ones((1, 14)))
    twins = [NegativeBinomial(*observed_trial(trials, 0), k) for k in (0, 1e-4)]
    finite = np.ones(len(twins[0].margins), bool)
    assert twins[0].supremum(finite) > twins[1].supremum(finite)
    check_against_twin("negative_binomial", trials)
    assert fit("negative_binomial", trials)[1][0] > 1


def predictions_in_the_limit(trials, trial):
    """[participant, arm], by the order of limits that `logistic` documents; NaN where there is none."""
    design, events, _ = observed_trial(trials, trial)
    levels = trials.covariates.levels[:, trial, trials.covariates.observed[trial]]
    kept, before = np.ones(len(events), bool), None
    while not np.array_equal(kept, before):
        before = kept.copy()
        for term in levels:
            kept &= np.isin(term, term[kept & (events == 0)]) & np.isin(term, term[kept & (events == 1)])
    predictions = np.c_[events, events]
    if not kept.any():
        return predictions
    twin = Logistic(design[kept], events[kept], None)
    finite = ~infinite(twin.margins)
    parameters, _ = climb(lambda at: twin.derivatives(at, finite), twin.start)
    for arm in (0, 1):
        in_arm = design[:, -1] == arm
        outcomes = np.unique(events[in_arm & kept] if (in_arm & kept).any() else events[in_arm])
        for participant in np.flatnonzero(kept):
            row = np.r_[design[participant, :-1], arm]
            if len(outcomes) == 1:
                predictions[participant, arm] = outcomes[0]
                continue
            limits = {(True, True): np.nan, (True, False): 1, (False, True): 0, (False, False): expit(row @ parameters)}
            predictions[participant, arm] = limits[can_rise(twin.margins, row), can_rise(twin.margins, -row)]
    return predictions


def check_risks_against_twin(trials):
    """Check each trial's standardized risks, and return the pairs of the fit's status and theirs."""
    fits, risks = fit("logistic", trials)
    for trial, status in enumerate(fits.status):
        if status == Status.COLLINEAR:
            assert risks.status[trial] == Status.COLLINEAR
            continue
        predictions = predictions_in_the_limit(trials, trial)
        assert risks.status[trial] == (Status.SEPARATED if np.isnan(predictions).any() else Status.CONVERGED), trial
        if risks.status[trial] == Status.CONVERGED:
            design, events, _ = observed_trial(trials, trial)
            in_arm = design[:, -1:] == [0, 1]
            influence = in_arm / in_arm.mean(axis=0) * (events[:, None] - predictions) + predictions
            np.testing.assert_allclose(risks.risk[trial], predictions.mean(axis=0), atol=1e-7)
            np.testing.assert_allclose(risks.covariance[trial], np.cov(influence.T) / len(events), atol=1e-8)
        else:
            assert np.isnan(risks.risk[trial]).all()
    return set(zip(fits.status.tolist(), risks.status.tolist(), strict=True))


def test_standardized_risks_exist_exactly_where_they_have_a_limit():
    pairs = set()
    for seed, (n, level_counts, numeric) in enumerate(TINY):
        pairs |= check_risks_against_twin(simulate("logistic", seed, 7, n, level_counts, numeric))
    assert pairs >= {(Status.SEPARATED, Status.CONVERGED), (Status.SEPARATED, Status.SEPARATED)}


def test_standardized_risks_with_sparse_centres_match_the_twin():
    trials = simulate("logistic", 24, 2, 90, [20, 2], 1, baseline=-1)
    assert check_risks_against_twin(trials) == {(Status.CONVERGED, Status.CONVERGED)}


def test_an_arm_with_no_events_has_the_standardized_risk_0():
    trials = simulate("logistic", 25, 2, 120, [6, 2], 1, baseline=-1)
    trials.outcomes[trials.covariates.arms == 1] = 0
    assert check_risks_against_twin(trials) == {(Status.SEPARATED, Status.CONVERGED)}
    _, risks = fit("logistic", trials)
    assert (risks.risk[:, 1] == 0).all()
    assert (risks.covariance[:, 1] == 0).all()


def test_the_risks_covariance_is_that_of_simulated_trials():
    trials = simulate("logistic", 26, 8000, 300, [3, 2], 1)
    _, risks = fit("logistic", trials)
    for contrast in np.array([[1, 0], [0, 1], [-1, 1], [1, 1]]):
        ratio = np.mean(contrast @ risks.covariance @ contrast) / np.var(risks.risk @ contrast)
        assert ratio == pytest.approx(1, abs=4 * np.sqrt(2 / 8000))
