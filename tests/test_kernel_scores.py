"""Tallies, scores, variances and tails, against least squares and the formulas written out."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sigacy._inference.adjustment import Adjustment
from sigacy._inference.evidence import Calibration, Evidence, Plan
from sigacy._inference.trials import Outcomes, Responses, samples
from sigacy._inference.variances import variances
from sigacy._simulation.calibration import margins

import sigacy as sg
from sigacy._kernels.inputs import Family, Purpose
from sigacy._trials.enrolment import Enrolment
from tests import naive

FACTORS = {"a": 0.5, "rare": [0.9, 0.07, 0.03], "one": [1.0]}
CENTRES = {"a": 0.5, "rare": [1 / 30] * 30, "one": [1 / 20] * 20}
ANALYSES = [[], ["a", "rare", "one"], ["z"], ["rare", "a:rare", "z", "twin", "other"]]
TRIALS = 11


def make(factors, sizes, dropout):
    """Evidence at each size, with the arrays that it was made from."""
    design, rng, n = sg.Design(factors), np.random.default_rng(sizes[-1]), sizes[-1]
    enrolment, strata = Enrolment.of(design, 1, Family.TRIALS), design._strata
    enrolled, arms = enrolment.trials(0, TRIALS, n)
    seen = rng.random((n, TRIALS)) >= dropout
    y, z = rng.normal(size=(2, 2, n, TRIALS)) * seen
    covariates = np.stack([z[0], (3 * z[0] + 1) * seen, z[1]])
    places = {"z": [0], "twin": [1], "other": [2]}
    adjustments = [Adjustment.of("name", terms, strata, places) for terms in ANALYSES]
    tests = sg.Equivalence(lower=[-0.3, 0], upper=0.4)._tests()
    plan = Plan(enrolment.rule, adjustments, tests, enrolment.keys[Purpose.PATHS], 1, False, "standard", True)
    calibration = None
    if strata.count < 100:
        gamma, psi = (np.cov(rng.normal(size=(strata.count, 40))) for _ in range(2))
        rows = margins(strata)[1]
        calibration = Calibration(gamma, psi, gamma, np.cov(rng.normal(size=(len(rows), 40))), np.ones(1), rows)
    for sample in samples(enrolled, arms, Outcomes(Responses(y), ~seen, covariates), sizes):
        m = sample.tally.n
        table = design.strata.assign(**{"a:rare": lambda rows: 100 * rows.a + rows.rare})

        def score(a, column, t, m=m, table=table):
            terms, rows = ANALYSES[a], table.iloc[enrolled.strata[:m, t]]
            columns = [covariates[places[term][0], :m, t] for term in terms if term in places]
            columns += [column for term in terms if term not in places for column in naive.indicators(rows[term])]
            w = y[column // 4, :m, t] - tests.shifts[column % 4] * arms[:m, t]
            rank = np.linalg.matrix_rank(np.column_stack([np.ones(m), *columns]) * seen[:m, t, None])
            return naive.residual(w, columns, seen[:m, t]), rank

        yield Evidence(plan, sample, calibration, np.zeros(1, np.int32)), score


@pytest.mark.parametrize("dropout", [0, 0.3])
@pytest.mark.parametrize("factors", [FACTORS, CENTRES], ids=["few strata", "centres"])
def test_scores_are_least_squares_residuals(kernels, factors, dropout):
    for evidence, score in make(factors, [2, 9, 70], dropout):
        scores = evidence.scores
        for a, column, t in np.ndindex(len(ANALYSES), 8, TRIALS):
            if (column + t) % 3 == 0:
                r, rank = score(a, column, t)
                np.testing.assert_allclose(scores.values[a, column, t], r, atol=1e-8)
                expected = [(evidence.sample.arms[: len(r), t] - 0.5) @ r, r @ r, rank]
                found = [scores.statistic[a, column, t], scores.squares[a, column, t], scores.rank[a, t]]
                np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("covariance", ["standard", "reconstructed"])
@pytest.mark.parametrize("source", ["model", "data"])
def test_variances_follow_their_formulas(kernels, covariance, source):
    model = np.random.default_rng(1).normal(size=(8, 6))
    for plain, score in make(FACTORS, [3, 60], 0.2):
        plan = dataclasses.replace(plain.plan, covariance=covariance, deviations=model if source == "model" else None)
        evidence = dataclasses.replace(plain, plan=plan)
        found, tally, calibration = variances(evidence), evidence.sample.tally, evidence.calibration
        for a, column, t in [(a, (a + 3 * t) % 8, t) for a in range(len(ANALYSES)) for t in range(TRIALS)]:
            strata, cells, n = tally.groups[: tally.n, t], tally.cells[: tally.n, t], tally.n
            sizes, gamma, d = np.bincount(strata, minlength=6), calibration.gamma, model[column].copy()
            if covariance == "reconstructed":
                gamma = naive.reconstructed(gamma, calibration.xi, calibration.margins, sizes)
            for s in range(6) if source == "data" else []:
                control, treated = (tally.responses[column // 4, :n, t][(strata == s) & (cells == k)] for k in (0, 1))
                share = (len(control) + len(treated)) / max(sizes[s], 1)
                both = len(control) and len(treated)
                d[s] = share * (treated.mean() - control.mean() - evidence.shifts[column]) if both else 0
            sampling = naive.sampling_variance(score(a, column, t)[0], strata, gamma)
            raw = sampling + n / 16 * d @ (calibration.psi - np.diag(sizes) / n) @ d
            assert found.sampling[a, column, t] == pytest.approx(sampling, abs=1e-8)
            if sampling > 1e-8:
                assert found.randomization[a, column, t] == pytest.approx(max(raw, sampling / n))
                assert found.floored[a, column, t] == (raw < sampling / n)


def test_pair_imbalances_match_the_paths(kernels):
    rng = np.random.default_rng(1)
    strata, arms = rng.integers(7, size=(12, 41), dtype=np.int32), rng.integers(4, size=(12, 41), dtype=np.uint8)
    counts, d, u, g = np.zeros((7, 4, 41), np.int32), *np.empty((2, 7, 2, 41)), np.empty((7, 41))
    kernels.add_counts(strata, arms, 0, 12, counts)
    kernels.pair_imbalances(counts, d, u, g)
    signs, inside = np.array([2.0 * (arms & 1) - 1, 2.0 * (arms >> 1) - 1]), strata == np.arange(7)[:, None, None]
    assert (d == np.einsum("sit,pit->spt", inside, signs)).all()
    assert (g == np.einsum("sit,it->st", inside, signs[0] * signs[1])).all()
    np.testing.assert_allclose(u, d / np.sqrt(np.maximum(inside.sum(axis=1), 1))[:, None])


@given(st.data(), st.integers(2, 40), st.sampled_from([-1, 0, 1]), st.floats(0.2, 4))
def test_lattice_tail_is_the_sum_over_the_lattice(kernels, data, n, side, sd):
    events, treated = data.draw(st.integers(1, n - 1)), data.draw(st.integers(0, n))
    treated_events = data.draw(st.integers(max(0, treated + events - n), min(treated, events)))
    statistic, out = treated_events - treated * events / n, np.empty(1)
    treated_count = np.random.default_rng(n).dirichlet(np.ones(n + 1))
    kernels.lattice_tails(np.array([statistic]), np.array([sd]), np.array([float(events)]), side, treated_count, out)
    assert out[0] == pytest.approx(naive.lattice_tail(statistic, sd, events, side, treated_count), abs=1e-12)


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans(), st.booleans(), st.integers(0, 2)), min_size=1, max_size=30))
def test_logrank_scores_and_sums_handle_ties(kernels, rows):
    times, events, arms, blocks = (np.array(column) for column in zip(*rows, strict=True))
    responses = Responses.of_times(times[None, None].astype(float), events[None, None].astype(np.uint8))
    np.testing.assert_allclose(responses.values.ravel(), naive.logrank_scores(times, events.astype(int)), atol=1e-12)
    expected, found = np.zeros(2), np.empty((2, 1))
    for block, time in set(zip(blocks[events], times[events], strict=True)):
        at_risk = (blocks == block) & (times >= time)
        died, size, share = at_risk & events & (times == time), at_risk.sum(), arms[at_risk].mean()
        spread = share * (1 - share) * (size - died.sum()) / max(size - 1, 1)
        expected += arms[died].sum() - died.sum() * share, died.sum() * spread
    survival = (array[0] for array in responses.survival)
    kernels.logrank_sums(*survival, arms[None].astype(np.uint8), blocks[None].astype(np.int32), 3, *found)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-12)
