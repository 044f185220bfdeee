"""Each outcome on a ratio scale: what is generated, against the stated law and against the model's own theory."""

import numpy as np
import pytest
from scipy import special, stats

import sigacy as sg
from sigacy._kernels.inputs import Family, stream_keys
from sigacy._outcomes.base import Setting
from sigacy._trials.enrolment import Draws

DESIGN = sg.Design({"severe": 0.3, "region": [0.5, 0.3, 0.2]})
STRATA = DESIGN._strata
PROGNOSIS = {"severe": 1.4, "region": [0, -0.5, 0.4]}
SHARES = [0.1, 0.25, 0, 0.4, 0.25]
OUTCOMES = {
    "risk ratio": sg.Binary(0.3, measure="ratio", prognosis=PROGNOSIS, dropout=0.1),
    "odds ratio": sg.Binary(0.3, measure="odds-ratio", prognosis=PROGNOSIS, dropout=0.1),
    "ordinal": sg.Ordinal(SHARES, prognosis=PROGNOSIS, dropout=0.1),
    "count": sg.Count(0.8, dispersion=0.5, exposure=2, prognosis=PROGNOSIS, dropout=0.1),
}
QUICK = {"seed": 1, "threads": 1, "trials": 256, "paths": 199, "calibration": 4_000}
LEAST_P = 1e-4  # of a test of fit

each_outcome = pytest.mark.parametrize("outcome", OUTCOMES.values(), ids=OUTCOMES)


def generate(outcome, effects, shape=(4_000, 32), treated_share=0.5):
    rng = np.random.default_rng(3)
    strata = rng.choice(STRATA.count, shape, p=STRATA.probability).astype(np.int32)
    treated = (rng.random(shape) < treated_share).astype(np.uint8)
    model = outcome._model(STRATA, effects, Setting(treated_share))
    return model, strata, treated, model.generate(Draws(stream_keys(1, Family.TRIALS), 0, shape), strata, treated)


def test_control_categories_have_the_stated_marginal_probabilities():
    _, _, treated, data = generate(OUTCOMES["ordinal"], [2])
    counts = np.bincount(data.values[0][~data.missing & (treated == 0)].astype(int))
    assert counts[2] == 0
    assert stats.chisquare(np.delete(counts, 2), counts.sum() * np.delete(SHARES, 2)).pvalue > LEAST_P
    assert stats.binomtest(int(data.missing.sum()), data.missing.size, 0.1).pvalue > LEAST_P


def test_the_odds_are_proportional_within_strata():
    model = OUTCOMES["ordinal"]._model(STRATA, [2])
    chances = np.tensordot(model.nodes.weights.toarray(), model.chances(0), 1)
    log_odds = special.logit(1 - chances.cumsum(axis=-1)[..., :-1])
    np.testing.assert_allclose(log_odds[:, 1] - log_odds[:, 0], np.log(2))
    np.testing.assert_allclose(log_odds[3:] - log_odds[:3], PROGNOSIS["severe"])


def test_counts_are_negative_binomial_about_the_stated_marginal_rate():
    _, strata, treated, data = generate(OUTCOMES["count"], [0.6])
    relative = np.exp(np.add.outer([0, 1.4], PROGNOSIS["region"])).ravel()
    means = np.outer(0.8 * 2 * relative / (STRATA.probability @ relative), [1, 0.6])
    for stratum, arm in np.ndindex(means.shape):
        counts = data.values[0][~data.missing & (strata == stratum) & (treated == arm)]
        chances = np.diff(stats.nbinom.cdf(range(4), 2, 2 / (2 + means[stratum, arm])), prepend=0, append=1)
        assert stats.chisquare(np.bincount(np.minimum(counts, 4).astype(int)), len(counts) * chances).pvalue > LEAST_P


@each_outcome
def test_effects_are_paired(outcome):
    _, _, treated, data = generate(outcome, [0.5, 1, 2], (200, 32))
    changes = np.diff(data.values, axis=0)
    assert not changes[:, treated == 0].any()
    assert changes.min() == 0 < changes.max()
    np.testing.assert_array_equal(generate(outcome, [2], (200, 32))[3].values[0], data.values[2])


@each_outcome
@pytest.mark.parametrize(("null_value", "treated_share"), [(1, 0.5), (1.6, 0.5), (0.5, 2 / 3)])
def test_the_moments_of_the_response_are_those_of_a_large_trial(outcome, null_value, treated_share):
    """Each trial gives a mean and a mean square in every stratum and arm."""
    model, strata, treated, data = generate(outcome, [1.3], (2_000, 128), treated_share)
    responses = data.responses(treated, np.array([null_value], float)).values[0]
    assert not responses[data.missing].any()
    means, variances = (each[0] for each in model.moments(null_value))
    for stratum, arm in np.ndindex(means.shape):
        inside = ~data.missing & (strata == stratum) & (treated == arm)
        for power, expected in ((1, means), (2, variances + means**2)):
            by_trial = (responses**power * inside).sum(axis=0) / inside.sum(axis=0)
            assert stats.ttest_1samp(by_trial, expected[stratum, arm]).pvalue > LEAST_P


@each_outcome
@pytest.mark.parametrize("treated_share", [0.5, 0.75])
def test_the_null_variance_is_that_of_the_statistic_under_simple_randomization(outcome, treated_share):
    trials = 2_048
    model, _, treated, data = generate(outcome, [2], (300, trials), treated_share)
    marginal = (
        model.effects_within(np.zeros(STRATA.count, np.int32), []) if model.estimand.within_strata else model.effects
    )
    responses = data.responses(treated, marginal)
    scores = (responses.values[0] - responses.values[0].sum(axis=0) / (~data.missing).sum(axis=0)) * ~data.missing
    z = (scores * treated).sum(axis=0) / np.sqrt(responses.model.variance[0])
    assert abs(z.mean()) < 4 / np.sqrt(trials)
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / trials)


@pytest.mark.parametrize("name", ["odds ratio", "ordinal"])
def test_an_odds_ratio_shrinks_as_factors_are_left_out(name):
    model = OUTCOMES[name]._model(STRATA, [1, 3])
    overall, by_severity, whole = (
        model.effects_within(levels.astype(np.int32), [])
        for levels in (np.zeros(STRATA.count), STRATA.codes("severe"), np.arange(STRATA.count))
    )
    assert 1 < overall[1] < by_severity[1] < whole[1] == pytest.approx(3)
    assert [overall[0], by_severity[0], whole[0]] == pytest.approx([1, 1, 1])


def test_at_no_effect_the_ordinal_response_is_the_mid_rank():
    _, _, treated, data = generate(OUTCOMES["ordinal"], [2], (50, 32))
    seen = ~data.missing[:, 0]
    ranks = stats.rankdata(data.values[0, seen, 0])
    np.testing.assert_allclose(
        data.responses(treated, np.ones(1)).values[0, seen, 0], 2 * (ranks - ranks.mean()) / seen.sum(), atol=1e-14
    )


@pytest.mark.filterwarnings("ignore:regression .* fits .* coefficients")
def test_two_categories_are_a_binary_outcome():
    options = {"n": 120, "effect": [1, 2.5], "method": ["rt", "siga-s", "siga-r", "regression"], **QUICK}
    ordinal = sg.power(DESIGN, sg.Ordinal([0.7, 0.3], prognosis=PROGNOSIS, dropout=0.1), sg.Superiority(), **options)
    binary = sg.power(DESIGN, OUTCOMES["odds ratio"], sg.Superiority(), **options)
    np.testing.assert_array_equal(ordinal.rejections, binary.rejections)
    np.testing.assert_allclose(ordinal.marginal_effect, binary.marginal_effect)


@each_outcome
@pytest.mark.parametrize("hypothesis", [sg.NonInferiority(1.5), sg.Equivalence(2)], ids=["non-inferior", "equivalent"])
def test_a_result_is_saved_loaded_and_verified(outcome, hypothesis, tmp_path):
    result = sg.power(DESIGN, outcome, hypothesis, n=[200, 300], effect=1, method=["rt", "regression"], **QUICK)
    alone = sg.power(DESIGN, outcome, hypothesis, n=200, effect=1, method=["rt", "regression"], **QUICK)
    np.testing.assert_array_equal(result.rejections.sel(n=[200]), alone.rejections)
    sg.save(result, tmp_path / "result.nc")
    assert sg.load(tmp_path / "result.nc").identical(result)
    assert sg.verify(tmp_path / "result.nc", threads=1).exact
    (tmp_path / "study.toml").write_text(result.attrs["study"], encoding="utf-8")
    assert sg.run(tmp_path / "study.toml").rejections.equals(result.rejections)


@each_outcome
def test_the_variance_gap_gives_the_simulated_power(outcome):
    """Its theory is for an effect near the boundary."""
    options = {"n": 4_000, "effect": 1.4, "calibration": 4_000, "seed": 1, "threads": 1}
    theory = sg.variance_gap(DESIGN, outcome, sg.NonInferiority(1.5), **options).local_power
    simulated = sg.power(DESIGN, outcome, sg.NonInferiority(1.5), method="siga-r", trials=1_000, **options)
    assert (abs(sg.select(theory, method="siga-r") - simulated.power) < 4 * simulated.mcse).all()


@each_outcome
@pytest.mark.parametrize(
    ("arms", "options"),
    [
        (None, {"share": 16}),
        (None, {"looks": sg.Looks([0.5, 1], spending="pocock")}),
        (["control", "low", "high"], {}),
        ({"control": 1, "drug": 2}, {}),
    ],
    ids=["share", "looks", "three arms", "2:1"],
)
def test_other_designs_keep_the_level_and_find_an_effect(outcome, arms, options):
    design = sg.Design({"severe": 0.3, "region": [0.5, 0.3, 0.2]}, arms=arms)
    options = QUICK | options | {"analysis": "adjusted", "method": ["rt", "siga-s", "regression"], "trials": 512}
    power = sg.power(design, outcome, sg.Superiority(), n=450, effect=[1, 3], **options).power
    assert power.sel(effect=1).max() < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 512)
    assert power.sel(effect=3).min() > 0.9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sg.Ordinal([0.3, 0.3, 0.3]), "must sum to 1; got a sum of 0.9"),
        (lambda: sg.Ordinal([0.5, 0.52]), "must sum to 1"),
        (lambda: sg.Ordinal([0.2, 0.6, 1]), "not cumulative"),
        (lambda: sg.Ordinal([20, 50, 30]), r"for 20%, write 0.2"),
        (lambda: sg.Ordinal([-0.1, 0.6, 0.5]), "each of control_probabilities"),
        (lambda: sg.Ordinal([np.nan, 1]), "each of control_probabilities"),
        (lambda: sg.Ordinal([1]), "number of categories"),
        (lambda: sg.Ordinal([0, 1, 0]), "at least two categories"),
        (lambda: sg.Ordinal({"good": 0.5, "bad": 0.5}), "from lowest to highest"),
        (lambda: sg.Ordinal(0.5), "from lowest to highest"),
        (lambda: sg.Ordinal([0.5, 0.5], dropout=1), "dropout"),
        (lambda: sg.Count(0), "control_rate"),
        (lambda: sg.Count(1, dispersion=-0.1), "dispersion"),
        (lambda: sg.Count(1, exposure=0), "exposure"),
        (lambda: sg.Count(1e3, exposure=365), "the mean count"),
        (lambda: sg.Count(1, prognosis={"severe": 1}, subgroups={"severe": [1, 2]}), "give one of them"),
        (lambda: sg.Count(1, subgroups={"severe": [0, 2]}), "a rate in subgroups"),
        (lambda: sg.Binary(0.2, measure="risk-ratio"), "unknown measure"),
        (lambda: sg.Binary(0.2, measure="odds-ratio", scale="risk"), "cannot go with"),
    ],
)
def test_a_bad_outcome_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@each_outcome
@pytest.mark.parametrize(
    ("hypothesis", "effect", "message"),
    [
        (sg.Superiority(), 0, "effect"),
        (sg.Superiority(), -0.5, "effect"),
        (sg.Superiority(boundary=0), 1, "boundary"),
        (sg.NonInferiority(1), 1, "margin"),
        (sg.Equivalence(1), 1, "margin"),
        (sg.NonInferiority(1.3, higher_is_better=True), 1, "higher_is_better"),
    ],
)
def test_an_impossible_ratio_is_refused(outcome, hypothesis, effect, message):
    with pytest.raises(ValueError, match=message):
        sg.power(DESIGN, outcome, hypothesis, n=200, effect=effect, **QUICK)


@pytest.mark.parametrize(
    ("outcome", "effect", "message"),
    [
        (sg.Binary(0.6, measure="ratio"), 2, "at most 1.66667"),
        (sg.Count(100), 1_000, "mean count of at most 10,000"),
        (sg.Count(1, prognosis={"severe": 500}), 1, "range of prognosis"),
        (sg.Ordinal(SHARES, prognosis={"severe": 500}), 1, "range of prognosis"),
    ],
)
def test_an_effect_or_prognosis_that_the_outcome_cannot_have_is_refused(outcome, effect, message):
    with pytest.raises(ValueError, match=message):
        sg.power(DESIGN, outcome, sg.Superiority(), n=200, effect=effect, **QUICK)


def test_rounded_probabilities_are_scaled_and_categories_at_the_ends_may_be_empty():
    shares = sg.Ordinal([0, 0.33, 0.33, 0.33, 0], prognosis=PROGNOSIS)._model(STRATA, [1]).category_shares(0)
    np.testing.assert_allclose(shares[0], [0, 1 / 3, 1 / 3, 1 / 3, 0])


def test_an_ordinal_model_of_many_strata_is_computed_at_fewer_shifts_and_loses_nothing():
    strata = sg.Design({f"x{k}": {"a": 0.3, "b": 0.3, "c": 0.4} for k in range(9)})._strata
    prognosis = {f"x{k}": [0, 0.1 * np.sqrt(k + 2), 0.2 * np.log(k + 2.3)] for k in range(9)}
    model = sg.Ordinal([0.1] * 10, prognosis=prognosis)._model(strata, [1.5])
    assert len(model.chances(0)) < strata.count / 4
    chances = np.diff(special.expit(model.thresholds - model.shifts[0, ..., None]), prepend=0, append=1)
    shares = np.tensordot(strata.probability, chances, 1)
    np.testing.assert_allclose(shares[0], 0.1, rtol=1e-11)
    np.testing.assert_allclose(model.category_shares(0), shares, rtol=1e-11)
    pooled = shares.mean(axis=0)
    np.testing.assert_allclose(model.moments(1).means[0], chances @ (2 * pooled.cumsum() - pooled - 1), atol=1e-12)
