"""A table that could be misread raises a question, whatever its names and labels are. A clean one raises none."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sigacy as sg
from sigacy._analysis.recorded import doubts_of_measure
from tests.tables.trial_tables import analyze, assert_same, trial, with_cell

TRIAL = trial()
TIME = {"outcome": "days", "event": "died"}
ANY_ARMS = pytest.mark.filterwarnings("ignore:the recorded arms are implausible")


@pytest.fixture
def labelled(tmp_path):
    def labelled(table, **labels):
        pyreadstat.write_sav(table, tmp_path / "trial.sav", variable_value_labels=labels)
        return tmp_path / "trial.sav"

    return labelled


def asked(kind, match, data, **options):
    """The result of an analysis that gives this warning, and keeps it as a record in words fit for a protocol."""
    with pytest.warns(sg.SigacyWarning, match=match):
        result = analyze(data, **options)
    (record,) = [each for each in json.loads(result.warning_records) if each["kind"] == kind]
    assert not any(code in record["for_protocol"] for code in ("={", "=[", "='", "event_code", "pass "))
    return result


@ANY_ARMS
@pytest.mark.parametrize("label", ["N/A", "ei tiedossa"])
def test_a_third_code_that_nobody_accounted_for(labelled, label):
    died = np.repeat([1, 0, 1, 0, 9], [50, 50, 30, 30, 40])
    table = pd.DataFrame({"arm": np.repeat(["Placebo", "Drug"], 100), "died": died})
    path = labelled(table, died={0: "No", 1: "Yes", 9: label})
    call = {"event_code": 1, "factors": [], "rule": sg.SimpleRandomization(), "analysis": "unadjusted"}
    asked("third code", rf"'9 = {label}' were all taken as no event.*\[9\]", path, **call)
    for codes, difference in [([9], 0), ([], -0.2)]:
        result = analyze(path, table_options={"missing": {"died": codes}}, **call)
        assert result.estimate.item() == pytest.approx(difference, abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"event_code": "Y"},
        {"outcome": "days", "event": "died", "event_code": "Y"},
        {"outcome": "days", "censored": "died"},
    ],
)
def test_a_third_word(options):
    table = with_cell(TRIAL.assign(died=TRIAL.died.map({0: "N", 1: "Y"})), "died", "okänd")
    asked("third code", "'okänd' were all taken as", table, **options)


@pytest.mark.parametrize(
    ("labels", "options", "taken"),
    [
        ({0: "Censored", 1: "Taken effect"}, {"outcome": "days", "censored": "died"}, "0 = Censored"),
        ({0: "Yes", 1: "No"}, {"outcome": "days", "censored": "died"}, "0 = Yes"),
        ({0: "Died", 1: "Survived"}, TIME, "1 = Survived"),
        ({0: "Died", 1: "Survived"}, {}, "1 = Survived"),
        ({1: "Elossa"}, TIME, "1 = Elossa"),
    ],
)
def test_a_labelled_flag_whose_event_nobody_named(labelled, labels, options, taken):
    path = labelled(TRIAL, died=labels)
    asked("labelled flag", f"'{taken}' was taken as the event.*event_code", path, **options)
    assert analyze(path, event_code=labels[1], **TIME).events.sum() == TRIAL.died.sum()


def test_labels_of_yes_and_no_raise_no_question(labelled):
    path = labelled(TRIAL, died={0: "No", 1: "Yes"})
    for options in ({}, TIME, {"outcome": "days", "censored": "died"}):
        assert_same(analyze(path, **options), analyze(TRIAL, **options))


def test_labels_among_measurements(labelled):
    pain, anchors = np.arange(60) % 11, {0: "None", 5: "Moderate", 10: "Worst"}
    assert analyze(labelled(TRIAL.assign(died=pain), died=anchors)).warnings == ""
    path = labelled(TRIAL.assign(died=np.arange(60) % 12), died=anchors | {11: "Ei vastausta"})
    asked("labelled numbers", "labels '11 = Ei vastausta';", path)
    assert analyze(path, table_options={"missing": {"died": [11]}}).analysed.sum() == 55


@pytest.mark.parametrize("visits", [[3, 6, 9], [2, 4, 8], [1, 3, 6, 9], [1, 3, 7]])
def test_times_of_visits_are_no_missing_codes(visits):
    assert analyze(TRIAL.assign(days=np.resize(visits, 60)), **TIME).warnings == ""


def larger_trial(n=300):
    rng = np.random.RandomState(3)
    table = pd.DataFrame({"centre": rng.randint(1, 7, n), "sex": rng.choice(["F", "M"], n)})
    table["number"] = table.groupby("centre").cumcount() + 1
    table["arm"] = np.array(["Placebo", "Drug"])[sg.allocate(table, ["sex"], seed=1)]
    time, followed = rng.exponential(24, n), rng.uniform(12, 36, n)
    return table.assign(days=np.minimum(time, followed), died=1 * (time <= followed))


def at_visits(table):
    return pd.concat([table.assign(visit=visit) for visit in range(4)], ignore_index=True)


def test_a_flag_whose_events_are_the_longest_times():
    table = larger_trial()
    assert analyze(table, **TIME).warnings == ""
    asked("flag may be reversed", "as if the two were swapped", table, outcome="days", censored="died")
    asked("flag may be reversed", "as if the two were swapped", table.assign(died=1 - table.died), **TIME)
    assert analyze(table.assign(died=1 - table.died), event_code=1, **TIME).warnings == ""


@ANY_ARMS
@pytest.mark.parametrize("factors", [["sex"], ["sex", "centre"]])
def test_visits_under_ids_that_start_again_in_each_centre(factors):
    people = larger_trial(111).drop(columns="days")
    table, call = at_visits(people), {"factors": factors}
    asked("repeated participants", "'centre' and 'number' together have 111 values in 444 rows", table, **call)
    with pytest.raises(ValueError, match="with '1' in 'number', an id that stands in 4 rows"):
        analyze(table, id=["centre", "number"], **call)
    with pytest.raises(ValueError, match="list the centre's column in id too"):
        analyze(table, id="number", where={"visit": 3}, **call)
    assert_same(analyze(table, where={"visit": 3}, **call), analyze(people, **call))
    result = analyze(table, id=["centre", "number"], where={"visit": 3}, **call)
    assert_same(result, analyze(people, **call))
    assert "No combination of 'centre' and 'number' occurs twice." in result.table_reading
    assert sg.verify(result, data=table)


@ANY_ARMS
@pytest.mark.parametrize("name", ["study_id", "tunnus"])
def test_repeats_under_an_id_of_any_name(name):
    people = TRIAL.rename(columns={"subject": name})
    asked("repeated participants", f"'{name}' has 60 values in 240 rows", at_visits(people))
    asked(
        "repeated participants", f"'{name}' has 60 values in 61 rows", pd.concat([people, people[7:8].assign(days=99)])
    )


@ANY_ARMS
@pytest.mark.parametrize("named", [None, ["centre", "number"]])
def test_participants_who_lack_the_visit_are_counted(named):
    table = at_visits(larger_trial(111))[:-5]
    asked("randomized but left out", "leaves out 5 participants", table, where={"visit": 3}, id=named)


@pytest.mark.parametrize("factors", [["sex"], []])
def test_columns_that_follow_from_the_arm_are_no_ids(factors):
    table, rng = larger_trial(), np.random.RandomState(4)
    treated = table.arm == "Drug"
    table = table.assign(code=1 * treated, dose=treated * rng.randint(1, 9, 300), age=rng.randint(40, 80, 300))
    table["received"] = table.arm.mask(table.index < 3, "Placebo")
    rule = sg.Minimization() if factors else sg.SimpleRandomization()
    assert analyze(table, factors=factors, rule=rule).warnings == ""


def test_ids_in_where_are_warned_of():
    asked("ids in where", "the result stores those values", TRIAL, where={"subject": list(TRIAL.subject)})


@ANY_ARMS
@pytest.mark.parametrize(("mean", "sd", "decimals"), [(25, 5, 1), (60, 8, 0)])
def test_measurements_among_the_factors(mean, sd, decimals):
    table = larger_trial().assign(base=np.random.RandomState(5).normal(mean, sd, 300).round(decimals))
    call = {"factors": ["sex", "base"], "analysis": "unadjusted"}
    asked("measurements as a factor", f"'base' was taken to have {table.base.nunique()} levels", table, **call)
    assert "measurements" not in analyze(table, categorical=["base"], **call).warnings
    for function in (sg.allocate, sg.Design.from_data):
        with pytest.warns(sg.SigacyWarning, match="look like measurements"):
            function(table, ["base"])


def test_many_sites_are_no_measurements():
    table = larger_trial().assign(site=np.random.RandomState(5).geometric(0.03, 300))
    table["arm"] = sg.allocate(table, ["site"], seed=1)
    assert analyze(table, control=0, factors=["site"], analysis="unadjusted").warnings == ""


def test_na_in_a_frame_is_a_question_unless_the_other_codes_are_like_it():
    asked("NA as a level", "'NA' in column 'sex' was taken as a level", with_cell(TRIAL, "sex", "NA"))
    assert analyze(with_cell(TRIAL, "sex", "NA"), table_options={"missing": []}).warnings == ""


def test_a_category_that_pandas_made_missing(tmp_path):
    levels = ["None", "Mild", "Severe", "Fatal"]
    table = TRIAL.assign(died=np.resize(levels[:3], 60))
    table.to_csv(tmp_path / "trial.csv", index=False)
    reread = pd.read_csv(tmp_path / "trial.csv")
    asked("category read as missing", "category 'None', and the outcome is missing in 20 rows", reread, levels=levels)
    clean = analyze(table, levels=levels)
    assert_same(analyze(reread, levels=levels, table_options={"blank": {"died": "None"}}), clean)
    assert_same(
        analyze(table.replace("None", "NULL"), levels=["NULL", *levels[1:]]).drop_vars("category"),
        clean.drop_vars("category"),
    )
    assert analyze(with_cell(table, "died", None), levels=levels).warnings == ""


@pytest.mark.parametrize("row", [2, 5])
def test_a_missing_level_that_empties_its_row(tmp_path, row):
    table = with_cell(pd.DataFrame({"sex": list("FMFFMM")}), "sex", None, row)
    with pytest.raises(ValueError, match=f"row {row} of the DataFrame is empty"):
        sg.allocate(table, ["sex"])
    table.to_csv(tmp_path / "pilot.csv", index=False)
    for function, data in [(sg.Design.from_data, table), (sg.allocate, tmp_path / "pilot.csv")]:
        with pytest.warns(sg.SigacyWarning, match="is empty, and was left out"):
            function(data, ["sex"])


@pytest.mark.parametrize(
    ("outcome", "estimands"),
    [
        (sg.Count, ["rate ratio"]),
        (sg.TimeToEvent, ["hazard ratio"]),
        (sg.Ordinal, ["odds ratio"]),
        (sg.Continuous, []),
        (sg.Binary, []),
    ],
)
def test_a_difference_is_asked_of_an_outcome_that_has_only_a_ratio(outcome, estimands):
    assert [caution.facts["estimand"] for caution in doubts_of_measure(outcome, "difference")] == estimands
    assert doubts_of_measure(outcome, None) == []


@pytest.mark.parametrize("slip", ["Be rn", "Be\nrn", "Bern\nmoved in May", "Bern\tmoved"])
def test_a_space_or_a_line_break_that_makes_a_level(slip):
    table = with_cell(TRIAL.assign(site=np.resize(["Lyon", "Bern"], 60)), "site", slip)
    asked("levels that are nearly one", "'Bern' and 'Be", table, analysis={"adjusted": ["site"]})


def test_a_few_further_rows_of_the_same_participants_may_be_left_out():
    people = TRIAL.assign(subject=np.random.RandomState(6).randint(10**9, size=60), visit=1)
    assert analyze(pd.concat([people, people[:8].assign(visit=2)]), where={"visit": 1}).warnings == ""
