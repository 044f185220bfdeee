"""``subgroups``: the model gives back the table that was typed, or says that it cannot."""

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._outcomes.binary import RISKS
from sigacy._outcomes.subgroups import predictors
from sigacy._outcomes.time_to_event.population import readings_by_level

DESIGN = sg.Design({"stage": {"early": 0.6, "late": 0.4}, "region": {"EU": 0.5, "US": 0.3, "Asia": 0.2}, "old": 0.02})
CORRELATED = sg.Design.from_data(
    pd.DataFrame({"stage": ["early", "early", "late", "late"], "old": [0, 1, 0, 1], "count": [95, 5, 5, 95]}),
    ["stage", "old"],
    frequency="count",
)
OUTCOMES = {
    "mean": lambda **given: sg.Continuous(10, **given),
    "risk": lambda **given: sg.Binary(0.3, **given),
    "rate": lambda **given: sg.Count(0.3, exposure=2, **given),
}
QUICK = {"n": 200, "method": "conventional", "trials": 64, "seed": 1, "threads": 1}


def implied(design, outcome, factor):
    """On control, by level."""
    model = outcome._model(design._strata, [outcome._estimand.no_effect])
    (values,) = model.implied(design._strata.codes(factor)).values()
    return values[0, :, 0]


def power(outcome, design=DESIGN):
    return sg.power(design, outcome, sg.Superiority(), effect=outcome._estimand.no_effect, **QUICK)


@pytest.mark.parametrize("make", OUTCOMES.values(), ids=OUTCOMES)
@pytest.mark.parametrize("design", [DESIGN, CORRELATED], ids=["independent", "correlated"])
def test_the_table_of_a_model_gives_that_model_back(make, design):
    stated = make(prognosis={"stage": {"late": 1.5}, "old": -0.8})
    typed = make(subgroups={factor: implied(design, stated, factor) for factor in ("stage", "old")})
    for factor in design._strata.factors:
        np.testing.assert_allclose(implied(design, typed, factor), implied(design, stated, factor), rtol=1e-7)
    assert power(typed, design).rejections.equals(power(stated, design).rejections)


@pytest.mark.parametrize("name", ["risk", "rate"])
@pytest.mark.parametrize(
    ("subgroups", "factor", "expected"),
    [
        ({"region": {"EU": 0.4}}, "region", [0.4, 0.2, 0.2]),
        ({"old": {0: 0.29}}, "old", [0.29, 0.79]),
        ({"old": {1: 0.79}, "stage": {"late": 0.45}}, "stage", [0.2, 0.45]),
    ],
)
def test_levels_that_are_left_out_make_up_the_overall_value(name, subgroups, factor, expected):
    outcome = OUTCOMES[name](subgroups=subgroups)
    np.testing.assert_allclose(implied(DESIGN, outcome, factor), expected, rtol=1e-7)
    power(outcome)


@pytest.mark.parametrize("name", ["risk", "rate"])
def test_a_rounded_table_is_taken_quietly_and_the_overall_value_holds(name):
    outcome = OUTCOMES[name](subgroups={"stage": [0.21, 0.45], "region": [0.25, 0.33, 0.37]})
    assert implied(DESIGN, outcome, "stage") @ [0.6, 0.4] == pytest.approx(0.3)
    np.testing.assert_allclose(implied(DESIGN, outcome, "region"), [0.25, 0.33, 0.37], atol=0.005)
    power(outcome)


@pytest.mark.parametrize("name", ["risk", "rate"])
def test_a_table_that_contradicts_the_overall_value_warns(name):
    with pytest.warns(sg.SigacyWarning, match=r"subgroups\['stage'\] does not fit control_"):
        power(OUTCOMES[name](subgroups={"stage": [0.4, 0.6]}))


@pytest.mark.parametrize("name", ["risk", "rate"])
def test_a_level_that_leaves_nothing_for_the_others_is_refused(name):
    with pytest.raises(ValueError, match=r"subgroups\['stage'\] leaves no .* for 'early'"):
        power(OUTCOMES[name](subgroups={"stage": {"late": 0.8}}))


def test_a_level_left_out_of_a_table_of_medians_makes_up_the_overall_median():
    outcome = sg.TimeToEvent(12, accrual=10, follow_up=10, subgroups={"stage": {"late": 8}, "old": {0: 12.2}})
    assert implied(DESIGN, outcome, "stage")[1] == pytest.approx(8)
    assert implied(DESIGN, outcome, "old")[0] == pytest.approx(12.2)
    power(outcome)


def test_means_that_contradict_each_other_warn():
    with pytest.warns(sg.SigacyWarning, match="does not fit the other factors"):
        power(sg.Continuous(10, subgroups={"stage": [52, 44], "region": [60, 62, 65]}))


@pytest.mark.parametrize("name", ["risk", "rate"])
def test_subgroups_typed_as_prognosis_warn(name):
    with pytest.warns(sg.SigacyWarning, match="give them as subgroups="):
        power(OUTCOMES[name](prognosis={"stage": {"early": 0.2, "late": 0.45}}))


@pytest.mark.parametrize(
    ("name", "subgroups", "message"),
    [
        ("risk", {"stage": {"late": 45}}, r"for 45%, write 0.45"),
        ("risk", {"stage": 0.4}, "must map each factor"),
        ("risk", {"stage": sg.Spread(0.4)}, "must map each factor"),
        ("risk", [0.2, 0.4], "must be a mapping"),
        ("risk", {"stag": [0.2, 0.45]}, "did you mean 'stage'"),
        ("rate", {"stage": {"Late": 0.45}}, "did you mean 'late'"),
        ("rate", {"region": [0.2, 0.4]}, "each of its 3 levels"),
        ("mean", {"stage": {"late": 44}}, "got none for 'early'"),
    ],
)
def test_a_bad_table_is_refused(name, subgroups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        power(OUTCOMES[name](subgroups=subgroups))


@pytest.mark.parametrize("make", OUTCOMES.values(), ids=OUTCOMES)
def test_subgroups_survive_a_study_file(make, tmp_path):
    result = power(make(subgroups={"stage": {"early": 0.2, "late": 0.45}, "old": {0: 0.29, 1: 0.79}}))
    sg.save(result, tmp_path / "result.nc")
    assert sg.verify(tmp_path / "result.nc", threads=1).exact


def test_factors_that_subgroups_does_not_name_add_nothing_to_the_fitting():
    strata, sizes = sg.Design({"site": sg.Sites(500), "a": 0.4, "b": 0.3, "c": 0.5})._strata, set()

    def by_level(log_odds, *rest):
        sizes.add(len(log_odds))
        return RISKS.by_level(log_odds, *rest)

    found = predictors(None, {"c": {1: 0.4}, "a": {1: 0.2}}, strata, RISKS._replace(by_level=by_level), 0.3)
    assert sizes == {4}
    assert RISKS.by_level(found, strata.probability, strata.codes("a"))[1] == pytest.approx(0.2)
    assert RISKS.by_level(found, strata.probability, strata.codes("c")) == pytest.approx([0.2, 0.4])


@pytest.mark.parametrize("spread", [0, 1, 40])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
def test_each_levels_survival_passes_through_the_reading_that_is_found(spread, share):
    rng = np.random.default_rng(1)
    log_rates, probability, levels = rng.uniform(-spread, spread, 60), rng.dirichlet(np.ones(60)), np.arange(60) % 6
    probability[levels == 2] = 0
    readings = readings_by_level(log_rates, probability, levels, share)
    assert np.isnan(readings[2])
    for level in (0, 1, 3, 4, 5):
        surviving = 0.5 ** (readings[level] * np.exp(log_rates[levels == level]))
        assert np.average(surviving, weights=probability[levels == level]) == pytest.approx(share, rel=1e-9)
