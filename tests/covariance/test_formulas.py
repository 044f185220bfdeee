"""Scores and both of SIGA's covariances, against least squares and the formulas written out for one trial."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import sigacy as sg
from sigacy._covariance import levels
from sigacy._covariance.base import MARGINS, RECONSTRUCTED, STANDARD, Deviations
from sigacy._covariance.levels import Margins
from sigacy._covariance.margins import LEVEL_SIZE_FOR_EFFECTS
from sigacy._covariance.treated_law import TreatedLaw
from sigacy._kernels.inputs import Family
from sigacy._outcomes.continuous import ContinuousData
from sigacy._results.calibrations import source_of
from sigacy._scores.cells import Cells
from sigacy._scores.equations import ModelMatrices
from sigacy._scores.fit import Scorer
from sigacy._spec.analyses import Profiles, adjustments_of, check_analyses
from sigacy._trials.batch import TrialBatch
from sigacy._trials.enrolment import Enrolment
from tests.twins import scores as naive

# Each has levels that a small trial leaves empty. The second has too many strata to be tallied in one bundle.
FEW_STRATA = sg.Design({"a": 0.5, "b": [0.9, 0.07, 0.03], "c": [1.0]})
CENTRES = sg.Design({"a": 0.5, "b": [1 / 12] * 12, "c": np.arange(1, 41) / 820})
DESIGNS = pytest.mark.parametrize("design", [FEW_STRATA, CENTRES], ids=["few strata", "centres"])
COVARIATES = ["z", "twin", "other"]  # the second holds nothing that the first and the intercept do not
ANALYSES = {"none": [], "all": ["a", "b", "c"], "some": ["b"], "z": ["z"], "mixed": ["c", "a:b", *COVARIATES]}
NULL_VALUES = np.array([-0.3, 0.4])
EFFECTS, TRIALS = 2, 5
COLUMNS = EFFECTS * len(NULL_VALUES)


@dataclasses.dataclass
class Trial:
    """One trial's test in one analysis and column, from plain arrays."""

    place: tuple  # in arrays that are [analysis, column, trial]
    rows: pd.DataFrame  # of design.strata, by participant
    treated: np.ndarray
    seen: np.ndarray
    w: np.ndarray
    r: np.ndarray
    rank: int


def scored(design, sizes, dropout):
    """At each size, the scores of a batch and a sample of its tests."""
    rng, shape = np.random.default_rng(1), (sizes[-1], TRIALS)
    enrolment, profiles = Enrolment.of(design, 1, Family.TRIALS), Profiles(design._strata)
    participants = enrolment.enrol(0, TRIALS, sizes[-1])
    treated, seen = enrolment.allocate(participants), rng.random(shape) >= dropout
    y, z = rng.normal(size=(2, EFFECTS, *shape)) * seen
    covariates = np.stack([z[0], (3 * z[0] + 1) * seen, z[1]])
    outcomes = ContinuousData(values=y, missing=~seen if dropout else None, covariates=covariates)
    adjustments = adjustments_of(check_analyses(ANALYSES, ()), profiles, COVARIATES)
    models = [*(each.terms for each in adjustments), Margins(design._strata).model]
    if design is FEW_STRATA:
        models.append([profiles.joint_term])
    scorer = Scorer(ModelMatrices(Cells(profiles, models)), TrialBatch(participants, treated, outcomes))
    table = design.strata.assign(**{"a:b": lambda rows: 100 * rows.a + rows.b})

    def trial(n, analysis, column, t):
        terms, rows = list(ANALYSES.values())[analysis], table.iloc[participants.strata[:n, t]]
        columns = [
            covariates[COVARIATES.index(term), :n, t] if term in COVARIATES else naive.indicators(rows[term])
            for term in terms
        ]
        effect, null = divmod(column, len(NULL_VALUES))
        w = y[effect, :n, t] - NULL_VALUES[null] * treated[:n, t]
        rank = np.linalg.matrix_rank(np.column_stack([np.ones(n), *columns]) * seen[:n, t, None])
        r = naive.residual(w, columns, seen[:n, t])
        return Trial((analysis, column, t), rows, treated[:n, t], seen[:n, t], w, r, rank)

    for n in sizes:
        first = TrialBatch(participants.first(n), treated[:n], outcomes.cut(n).outcomes)
        sample = [trial(n, a, (a + t) % COLUMNS, t) for a, t in np.ndindex(len(ANALYSES), TRIALS)]
        yield scorer.scores(first, NULL_VALUES, adjustments), sample


def calibrated(design, n, covariance):
    with pytest.warns(sg.SigacyWarning, match="calibration of 60 replicates is small"):
        saved = sg.calibrate(design, n, replicates=60, covariance=covariance, seed=3)
    return saved.squeeze("n"), source_of(design, saved).saved.by_size[n][0].covariance(covariance)


def by_factor(design, rows):
    """Each factor's indicators. The designs here list their factors by rising number of levels."""
    counts = {factor: design.strata[factor].nunique() for factor in design.strata.columns.drop("probability")}
    return [naive.indicators(rows[factor], count) for factor, count in counts.items() if count > 1]


@pytest.mark.parametrize("dropout", [0, 0.3])
@DESIGNS
def test_scores_are_least_squares_residuals(kernels, design, dropout):
    for scores, sample in scored(design, [2, 9, 120], dropout):
        values, bundles = scores.values(), scores.tallies.cells.bundles
        assert (len(bundles) > 1) == (design is CENTRES)
        for trial in sample:
            (analysis, column, t), r = trial.place, trial.r
            assert_allclose(values[trial.place], r, atol=1e-8)
            found = [scores.statistic[trial.place], scores.squares[trial.place], scores.rank[analysis, t]]
            assert_allclose(found, [(trial.treated - 0.5) @ r, r @ r, trial.rank], atol=1e-8)
            cells = zip(scores.tallies.cell_of[..., t], bundles, strict=True)
            by_cell = np.concatenate([np.bincount(cell, r, bundle.size) for cell, bundle in cells])
            assert_allclose(scores.cell_sums(analysis)[column, :, t], by_cell, atol=1e-8)


def stratum_effects(trial, strata):
    """The difference between the arms' means of W, times the share with an outcome; 0 without both arms."""
    d = np.zeros(strata)
    for stratum in range(strata):
        inside = trial.rows.index == stratum
        control, treated = (trial.w[inside & trial.seen & (trial.treated == arm)] for arm in (0, 1))
        if len(control) and len(treated):
            d[stratum] = trial.seen[inside].mean() * (treated.mean() - control.mean())
    return d


@pytest.mark.parametrize("name", [STANDARD, RECONSTRUCTED])
def test_variances_on_the_strata_follow_their_formulas(kernels, name):
    model = np.random.default_rng(2).normal(size=(COLUMNS, 6))
    for scores, sample in scored(FEW_STRATA, [3, 60], 0.2):
        n, shape = len(sample[0].r), scores.statistic.shape
        covariance = calibrated(FEW_STRATA, n, name)[1]
        sampling = covariance.pooled_variance(scores).total
        gaps = [np.broadcast_to(covariance.gap(scores, d).total, shape) for d in (Deviations(model), Deviations())]
        for trial in sample:
            strata = trial.rows.index.to_numpy()
            sizes, gamma = np.bincount(strata, minlength=6), covariance.gamma
            if name == RECONSTRUCTED:
                gamma = naive.reconstructed(gamma, covariance.xi, covariance.indicators, sizes)
            assert sampling[trial.place] == pytest.approx(naive.variance_on_strata(trial.r, strata, gamma), abs=1e-8)
            for gap, d in zip(gaps, [model[trial.place[1]], stratum_effects(trial, 6)], strict=True):
                assert gap[trial.place] == pytest.approx(d @ (n * covariance.psi - np.diag(sizes)) @ d / 16, abs=1e-8)


@pytest.mark.parametrize("n", [20, 90])
@DESIGNS
def test_the_calibration_on_the_margins_follows_its_formulas(kernels, design, n):
    enrolment = Enrolment.of(design, 3, Family.CALIBRATION)
    participants = enrolment.enrol(0, 60, n)
    replicates = [
        (by_factor(design, design.strata.iloc[strata]), np.array([both % 2, both // 2]))
        for strata, both in zip(participants.strata.T, enrolment.allocate_twice(participants).T, strict=True)
    ]
    saved, expected = calibrated(design, n, MARGINS)[0], naive.calibration_on_margins(replicates)
    assert_allclose(saved.level_imbalance, expected.imbalance, atol=1e-12)
    assert_allclose(saved.level_agreement, expected.agreement, atol=1e-12)
    assert saved.kappa.item() == pytest.approx(expected.kappa)

    levels_of = [(naive.with_overall(columns), c) for columns, arms in replicates for c in arms - 0.5]
    imbalances, sizes = np.array([[c @ x, x.sum(axis=0)] for x, c in levels_of]).transpose(1, 2, 0)
    offset, slope = saved.size_offset.values, saved.size_slope.values + np.diag(expected.imbalance)
    corrected = np.flatnonzero((offset > 0) & (slope > 1e-9) & (offset < (imbalances**2).mean(axis=1)))
    assert len(corrected)
    for level in corrected:
        line = naive.line_of_squares(imbalances[level], sizes[level])
        assert_allclose([offset[level], slope[level]], line, atol=1e-10)


@pytest.mark.parametrize("paired", [levels.MOST_PAIRED_LEVELS, 20], ids=["all levels paired", "lone levels"])
@pytest.mark.parametrize("dropout", [0, 0.3])
@DESIGNS
def test_the_variance_on_the_margins_follows_its_formula(kernels, monkeypatch, design, dropout, paired):
    monkeypatch.setattr(levels, "MOST_PAIRED_LEVELS", paired)
    ((scores, sample),) = scored(design, [150], dropout)
    saved, covariance = calibrated(design, 150, MARGINS)
    assert ("lone_imbalance" in saved) == (design is CENTRES and paired == 20)
    g = linalg.block_diag(saved.level_imbalance, np.diag(saved.get("lone_imbalance", [])))
    found = covariance.pooled_variance(scores).total
    for trial in sample:
        others = saved.kappa.item(), saved.size_offset.values, saved.size_slope.values
        expected = naive.variance_on_margins(trial.r, by_factor(design, trial.rows), g, *others)
        assert found[trial.place] == pytest.approx(expected)


@DESIGNS
def test_the_gap_on_the_margins_follows_its_formula(kernels, design):
    """mean((sum of d c1 c2)^2) - v^2 mean(sum of d^2), for a d with main effects only."""
    n, v, pi = 150, 1 / 4, design.strata.probability.to_numpy()
    ((scores, sample),) = scored(design, [n], 0.2)
    saved, covariance = calibrated(design, n, MARGINS)
    x = naive.with_overall(by_factor(design, design.strata))

    def gap(effects):
        return n * (effects @ saved.level_agreement.values @ effects - v**2 * pi @ (x @ effects) ** 2)

    model = np.random.default_rng(2).normal(size=(COLUMNS, x.shape[1]))
    by_model = np.broadcast_to(covariance.gap(scores, Deviations(by_level=model)).total, scores.statistic.shape)
    by_data = covariance.gap(scores, Deviations()).total
    for trial in sample:
        assert by_model[trial.place] == pytest.approx(gap(model[trial.place[1]]))
        # From data, d is the fit of c r / v on the factors whose levels are large enough.
        columns = [each * (n >= LEVEL_SIZE_FOR_EFFECTS * each.shape[1]) for each in by_factor(design, trial.rows)]
        effects = naive.coefficients(naive.with_overall(columns), (trial.treated - 0.5) * trial.r / v)
        if all(each.any(axis=0).all() or not each.any() for each in columns):  # an empty level has no effect to find
            assert by_data[trial.place] == pytest.approx(gap(effects))


def test_main_effects_in_the_population_are_weighted_least_squares():
    """Centres lie within countries, and age goes with country."""
    rng = np.random.default_rng(4)
    centre = rng.integers(9, size=400)
    table = pd.DataFrame({"old": (rng.random(400) < 0.2 + centre / 15) + 0, "country": centre // 3, "centre": centre})
    design = sg.Design.from_data(table, list(table))
    pi, values = design.strata.probability.to_numpy(), rng.normal(size=len(design.strata))
    effects, residuals = Margins(design._strata).main_effects(values)
    x = naive.with_overall([naive.indicators(design.strata[factor]) for factor in table])
    fitted = x @ naive.coefficients(np.sqrt(pi)[:, None] * x, np.sqrt(pi) * values)
    assert_allclose([x @ effects, values - residuals], [fitted, fitted], atol=1e-10)
    _, age, countries, centres = np.split(effects * (pi @ x), [1, 3, 6])
    assert_allclose([age.sum(), countries.sum(), *centres.reshape(3, 3).sum(axis=1)], 0, atol=1e-12)


@pytest.mark.parametrize("missing", [0, 1, 17, 58])
def test_the_treated_among_those_with_an_outcome_are_hypergeometric(missing):
    law = np.zeros(61)
    law[27:34] = np.random.default_rng(5).dirichlet(np.ones(7))
    expected = stats.hypergeom.pmf(np.arange(61 - missing)[:, None], 60, np.arange(61), 60 - missing) @ law
    assert_allclose(TreatedLaw(law).among_observed(missing), expected, atol=1e-13)
