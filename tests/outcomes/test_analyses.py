"""``analyze`` on the ratio scales: against statsmodels and R, on awkward data, and on tables that need a question."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sigacy as sg

pytestmark = pytest.mark.filterwarnings("ignore:regression .* fits .* coefficients")  # these tables are small

Z = special.ndtri(0.975)
ALL_METHODS = ["rt", "siga-s", "siga-r", "crt", "conventional", "regression"]
ADJUSTED = {"adjusted": ["centre", "severe", "age"]}
ORDINAL, COUNT = {"outcome_type": "ordinal"}, {"outcome_type": "count"}


def analyze(table, outcome="y", **options):
    usual = {"factors": ["severe"], "rule": sg.SimpleRandomization(), "analysis": "unadjusted", "method": "regression"}
    quick = {"paths": 999, "calibration": 4_000, "seed": 1, "threads": 1}
    return sg.analyze(table, outcome=outcome, treatment="arm", control=0, **(usual | quick | options))


def two_arms(control, treated, **columns):
    arms = [0] * len(control) + [1] * len(treated)
    table = pd.DataFrame({"y": [*control, *treated], "arm": arms, "severe": np.arange(len(arms)) % 2, **columns})
    return table.iloc[np.random.default_rng(1).permutation(len(arms))].reset_index(drop=True)


def log_estimate_and_error(result):
    return np.log(result.estimate.item()), np.log(result.ci_upper / result.ci_lower).item() / (2 * Z)


@pytest.fixture(scope="module")
def trial():
    """Every kind of outcome, with dropout, tied times, and small centres of which some have no event."""
    rng, n = np.random.default_rng(4), 500
    centres = rng.choice(14, n, p=np.r_[np.full(6, 0.15), np.full(8, 0.0125)])
    table = pd.DataFrame({"centre": centres, "severe": rng.integers(0, 2, n), "age": rng.normal(60, 8, n).round(1)})
    table["arm"] = rng.integers(0, 2, n)
    shift = 0.5 * table.arm + table.severe + (table.age - 60) / 20 - 0.8 - 30 * (centres >= 12)
    table["score"] = shift.clip(-3) + rng.normal(size=n)
    table["event"] = (rng.logistic(size=n) < shift).astype(float)
    table["grade"] = np.digitize(shift + rng.logistic(size=n), [-1, 0, 1.5]).astype(float)
    table["years"] = rng.uniform(0.3, 2, n).round(2)
    table["attacks"] = rng.poisson(table.years * np.exp(shift) * rng.gamma(1.2, 1 / 1.2, n)).astype(float)
    months = np.ceil(6 * rng.exponential(np.exp(-shift)))
    table["months"], table["died"] = np.minimum(months, 12), (months <= 12).astype(float)
    table.loc[rng.random(n) < 0.1, ["score", "event", "grade", "attacks", "months", "died"]] = np.nan
    return table


def matrices(trial, outcome, adjusted, highest=None):
    """The rows and the design, with the arm last. statsmodels cannot fit a centre whose coefficient is infinite."""
    rows = trial.dropna()
    if adjusted:
        by_centre = rows.groupby("centre")[outcome]
        rows = rows[(by_centre.transform("max") > 0) & (by_centre.transform("min") != highest)]
    covariates = [pd.get_dummies(rows.centre, drop_first=True), rows.severe, (rows.age - 60) / 10] if adjusted else []
    return rows, np.column_stack([np.ones(len(rows)), *covariates, rows.arm]).astype(float)


@pytest.mark.parametrize("adjusted", [False, True], ids=["unadjusted", "adjusted"])
class TestAgainstStatsmodels:
    @pytest.fixture
    def fit(self, trial, adjusted):
        analysis = ADJUSTED if adjusted else "unadjusted"
        return lambda outcome, **options: analyze(
            trial, outcome, factors=["centre", "severe"], analysis=analysis, **options
        )

    @pytest.mark.parametrize(
        ("model", "column", "highest", "options"),
        [
            ("logistic", "event", 1, {"outcome": "event", "measure": "odds-ratio"}),
            ("proportional_odds", "grade", 3, {"outcome": "grade", "levels": [0, 1, 2, 3, 4]}),
            ("negative_binomial", "attacks", None, {"outcome": "attacks", "exposure": "years"}),
            ("cox", "died", None, {"outcome": "months", "event": "died"}),
        ],
    )
    def test_a_ratio_and_its_standard_error(self, trial, fit, adjusted, model, column, highest, options):
        from tests.kernels.test_regression_statsmodels import reference

        rows, design = matrices(trial, column, adjusted, highest)
        assert (len(rows) < len(trial.dropna())) == adjusted
        times = rows.months if model == "cox" else rows.years
        expected = reference(model, design, rows[column].to_numpy(), times.to_numpy())[:2]
        assert log_estimate_and_error(fit(**options)) == pytest.approx(expected, rel=1e-5)

    def test_least_squares(self, trial, fit, adjusted):
        formula = "score ~ arm" + (" + C(centre) + severe + age" if adjusted else "")
        expected = pytest.importorskip("statsmodels.formula.api").ols(formula, trial).fit()
        found = fit("score")
        assert found.estimate.item() == pytest.approx(expected.params["arm"])
        assert [found.ci_lower.item(), found.ci_upper.item()] == pytest.approx(list(expected.conf_int().loc["arm"]))
        assert found.p_value.item() == pytest.approx(expected.pvalues["arm"])

    def test_standardized_risks(self, trial, fit, adjusted):
        """The predictions are statsmodels'. A centre that it cannot fit predicts its own outcome under both arms."""
        rows, design = matrices(trial, "event", adjusted, 1)
        logistic = pytest.importorskip("statsmodels.api").Logit(rows.event.to_numpy(), design).fit(disp=False)
        everyone, risks, influence = trial.dropna(), [], []
        for arm in (0, 1):
            predicted, in_arm = everyone.event.copy(), everyone.arm == arm
            predicted[rows.index] = logistic.predict(np.column_stack([design[:, :-1], np.full(len(rows), arm)]))
            risks.append(predicted.mean())
            influence.append(in_arm * (everyone.event - predicted) / in_arm.mean() + predicted)
        ratio, difference = fit("event", measure="ratio"), fit("event")
        expected = np.log(risks[1] / risks[0]), (influence[1] / risks[1] - influence[0] / risks[0]).sem()
        assert log_estimate_and_error(ratio) == pytest.approx(expected, rel=1e-6)
        assert difference.estimate.item() == pytest.approx(risks[1] - risks[0])
        assert (difference.ci_upper - difference.estimate).item() == pytest.approx(
            Z * (influence[1] - influence[0]).sem()
        )


@pytest.mark.parametrize("measure", ["ratio", "odds-ratio"])
@pytest.mark.parametrize("events", [(7, 15), (30, 22), (1, 6)])
def test_the_score_test_of_a_ratio_is_statsmodels(measure, events):
    proportion = pytest.importorskip("statsmodels.stats.proportion")
    table = two_arms(np.arange(60) < events[0], np.arange(45) < events[1])
    found = analyze(table, measure=measure, method="score", hypothesis=sg.Superiority(boundary=[0.6, 1, 1.75]))
    limits = [found.ci_lower.values.flat[0], found.ci_upper.values.flat[0]]
    expected = [
        proportion.score_test_proportions_2indep(events[1], 45, events[0], 60, value=b, compare=measure).pvalue
        for b in (0.6, 1, 1.75, *limits)
    ]
    assert [*found.p_value.values.ravel(), 0.05, 0.05] == pytest.approx(expected, rel=1e-6)


def test_the_lung_cancer_trial_of_rs_survival_package():
    """The figures are those of RobinCar2's tests. Its log-rank estimate, 0.5304, has Breslow's ties. With so few ties,
    ours is nearly Cox's with Efron's."""
    if shutil.which("Rscript") is None:
        pytest.skip("needs R")
    script = "write.csv(survival::cancer[c('time', 'status', 'sex')], row.names = FALSE)"
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=False)
    if done.returncode:
        pytest.skip("needs R's package survival")
    table = pd.read_csv(io.StringIO(done.stdout)).assign(arm=lambda rows: 2 - rows.sex)
    found = analyze(table, "time", event="status", event_code=2, factors=[], method=["conventional", "regression"])
    log_rank, cox = (sg.select(found, method=name) for name in ("conventional", "regression"))
    assert -special.ndtri(log_rank.p_value.item() / 2) == pytest.approx(3.2135, abs=5e-5)
    assert np.log(log_rank.estimate.item()) == pytest.approx(np.log(cox.estimate.item()), abs=5e-5)
    assert log_estimate_and_error(cox) == pytest.approx((0.5310, 0.1672), abs=5e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "event", "measure": "ratio"},
        {"outcome": "event", "measure": "odds-ratio"},
        {"outcome": "grade", **ORDINAL},
    ],
)
def test_with_no_covariates_every_method_gives_the_models_estimate(trial, options):
    found = analyze(trial, method=ALL_METHODS, **options)
    np.testing.assert_allclose(found.estimate, sg.select(found.estimate, method="regression").item(), rtol=1e-7)
    np.testing.assert_allclose(found.ci_lower, sg.select(found.ci_lower, method="regression").item(), rtol=0.05)


def test_the_estimate_of_a_rate_ratio_is_that_of_the_crude_rates_in_any_unit(trial):
    totals = trial.dropna().groupby("arm")[["attacks", "years"]].sum()
    rates = totals.attacks / totals.years
    in_years, in_days = (
        analyze(trial.assign(days=365.25 * trial.years), "attacks", exposure=name, method=ALL_METHODS)
        for name in ("years", "days")
    )
    np.testing.assert_allclose(sg.select(in_years.estimate, method=ALL_METHODS[:-1]), rates[1] / rates[0])
    np.testing.assert_allclose(in_days.p_value, in_years.p_value, rtol=1e-6)


def test_reversing_the_levels_inverts_the_odds_ratio_and_an_empty_one_changes_nothing(trial):
    rising, falling, padded = (
        analyze(trial, "grade", levels=levels, method=["rt", "siga-s", "regression"])
        for levels in ([0, 1, 2, 3], [3, 2, 1, 0], [-1, 0, 1, 1.5, 2, 3, 4])
    )
    np.testing.assert_allclose(rising.ci_lower * falling.ci_upper, 1, rtol=1e-4)
    np.testing.assert_allclose(rising.p_value, falling.p_value)
    assert padded[["p_value", "estimate", "ci_lower"]].equals(rising[["p_value", "estimate", "ci_lower"]])
    assert "Nobody is in '-1', '1.5' or '4'" in padded.attrs["table_reading"]


@pytest.mark.parametrize(
    ("control", "treated", "options"),
    [
        ([2, 3] * 15, [0, 1] * 15, ORDINAL),
        ([1, 2] * 15, [0, 1] * 15, ORDINAL),
        ([0, 1, 2] * 10, [0] * 30, COUNT),
        ([0, 1] * 15, [0] * 30, {"measure": "ratio"}),
        ([0, 1] * 15, [0] * 30, {"measure": "odds-ratio"}),
    ],
)
def test_separated_arms_get_a_test_and_one_limit(control, treated, options):
    with pytest.warns(sg.SigacyWarning) as caught:
        found = analyze(two_arms(control, treated), method=["rt", "regression"], **options)
    rt, regression = (sg.select(found, method=name) for name in ("rt", "regression"))
    assert rt.estimate == rt.ci_lower == 0 < rt.ci_upper < 0.5
    assert rt.p_value == 0.001
    assert regression.p_value == 1
    said = " ".join(str(each.message) for each in caught)
    assert "end of its range" in said
    assert "regression has no estimate" in said


@pytest.mark.parametrize("options", [{"levels": [0, 1, 2]}, COUNT, {"measure": "ratio"}, {"measure": "odds-ratio"}])
def test_no_events_at_all_show_nothing_and_say_so(options):
    with pytest.warns(sg.SigacyWarning) as caught:
        found = analyze(two_arms([0] * 30, [0] * 30), hypothesis=sg.NonInferiority(1.5), method=ALL_METHODS, **options)
    assert (found.p_value == 1).all()
    assert (found.ci_lower == 0).all()
    assert np.isinf(found.ci_upper).all()
    assert "the data say nothing of the effect" in str(caught[0].message)


GRADES = [0, 1, 2, 3, 1, 2] * 8
WORDS = [["none", "mild", "moderate", "severe"][grade] for grade in GRADES]


def test_categories_are_named_by_their_text_in_any_case_or_by_their_labels(tmp_path):
    coded = two_arms(GRADES[:27], GRADES[27:])
    labels = dict(enumerate(["none", "mild", "moderate", "severe"]))
    coded.to_stata(tmp_path / "trial.dta", write_index=False, value_labels={"y": labels})
    expected = analyze(coded, **ORDINAL).estimate
    assert analyze(two_arms(WORDS[:27], WORDS[27:]), levels=["None", "Mild", "moderate", "severe"]).estimate == expected
    assert analyze(tmp_path / "trial.dta", levels=list(labels.values())).estimate == expected
    assert analyze(tmp_path / "trial.dta", levels=list(labels)).estimate == expected
    with pytest.raises(ValueError, match=r"'0 = none'.*list them from lowest to highest in levels"):
        analyze(tmp_path / "trial.dta", **ORDINAL)
    with pytest.raises(ValueError, match="names one category of column 'y' twice"):
        analyze(tmp_path / "trial.dta", levels=[0, 1, 2, 3, "severe"])
    with pytest.raises(ValueError, match=r"labelled codes.*numeric=\['y'\]"):
        analyze(tmp_path / "trial.dta", **COUNT)
    assert analyze(tmp_path / "trial.dta", numeric=["y"], **COUNT).estimate == analyze(coded, **COUNT).estimate


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (WORDS, ORDINAL, "whose order cannot be told"),
        (WORDS, {}, "with levels"),
        (WORDS, {"levels": ["none", "mild", "severe"]}, "holds 'moderate', which is not in levels"),
        (GRADES, {"levels": [0]}, "number of categories in levels"),
        (GRADES, {"levels": [0, 1, 2, 3], "measure": "ratio"}, "unknown measure .* 'ratio'"),
        (GRADES, {"levels": [0, 1, 2, 3], "numeric": ["y"]}, "both an ordinal outcome and numeric"),
        (GRADES, {"levels": [0, 1, 2, 3], **COUNT}, "levels goes with an ordinal outcome"),
        ([9, 4, 5, 6, *GRADES[4:]], ORDINAL, "holds '9', which may be a category or a code"),
        ([-99, *GRADES[1:]], ORDINAL, "holds '-99', which may be a category or a code"),
        ([-1, *GRADES[1:]], COUNT, "holds '-1', but a count cannot be negative"),
        ([1.5, *GRADES[1:]], COUNT, "holds '1.5', but a count must be a whole number"),
        ([999, *GRADES[1:]], COUNT, "holds '999', which looks like a code"),
        (WORDS, COUNT, "not a finite number"),
    ],
)
def test_a_doubtful_column_gets_a_question(values, options, message):
    with pytest.raises(ValueError, match=message):
        analyze(two_arms(values[:24], values[24:]), **options)


def test_a_long_tail_of_counts_is_not_doubted():
    assert np.isfinite(analyze(two_arms([7, 7, *GRADES[2:24]], GRADES[24:]), **COUNT).estimate)


@pytest.mark.parametrize(
    ("count", "exposure", "message"),
    [
        (0, 0, "must be above 0; got 0. If the participant was never observed"),
        (2, 0, "an exposure of 0 cannot go with a count of 2"),
        (0, -0.7, "not its log"),
        (0, np.nan, "the exposure is missing, though the count is given"),
    ],
)
def test_a_doubtful_exposure_gets_a_question(count, exposure, message):
    with pytest.raises(ValueError, match=message):
        analyze(two_arms([count, *GRADES[1:24]], GRADES[24:], years=[exposure] + [1.5] * 47), exposure="years")


def test_a_participant_who_was_never_observed_has_no_outcome(tmp_path):
    years = [0] + [1.5] * 47
    unobserved = analyze(
        two_arms(GRADES[:24], GRADES[24:], years=years), exposure="years", table_options={"missing": {"years": [0]}}
    )
    missing = analyze(two_arms([np.nan, *GRADES[1:24]], GRADES[24:], years=years), exposure="years")
    assert unobserved.analysed.values.tolist() == [23, 24]
    assert unobserved.estimate == missing.estimate


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "event", "measure": "odds-ratio"},
        {"outcome": "grade", "levels": [3, 2, 1, 0]},
        {"outcome": "attacks", "exposure": "years"},
    ],
)
def test_an_analysis_is_saved_and_verified(trial, options, tmp_path):
    result = analyze(trial, method=["rt", "regression"], hypothesis=sg.Equivalence(2.5), **options)
    sg.save(result, tmp_path / "result.nc")
    assert sg.load(tmp_path / "result.nc").identical(result)
    assert sg.verify(tmp_path / "result.nc", data=trial, threads=1).exact
