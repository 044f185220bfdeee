"""A trial's table, as trials really write it, gives the clean table's result or a question that names the cause."""

import sys
import types

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import survdiff

import sigacy as sg
from tests.tables.trial_tables import analyze, assert_same, trial, with_cell

TRIAL = trial()
TIME = {"outcome": "days", "event": "died"}
WEIGHT = {"outcome": "score", "analysis": {"adjusted": ["weight"]}}


@pytest.fixture(params=["frame", "csv"])
def saved(request, tmp_path):
    def saved(table):
        table.to_csv(tmp_path / "trial.csv", index=False)
        return table if request.param == "frame" else tmp_path / "trial.csv"

    return saved


@pytest.mark.parametrize("name", ["CNSR", "cnsr"])
def test_the_censoring_flag_of_cdisc_is_not_taken_for_the_event(name):
    table = TRIAL.assign(**{name: 1 - TRIAL.died})
    with pytest.raises(ValueError, match=f"censored='{name}'"):
        analyze(table, outcome="days", event=name)
    for options in ({"censored": name}, {"event": name, "event_code": 0}):
        result = analyze(table, outcome="days", **options)
        assert_same(result, analyze(TRIAL, **TIME))
        assert f"In '{name}', '0' is the event, and '1' is censored." in result.table_reading


def test_several_codes_for_censoring_and_for_the_event(saved):
    odd, clean = TRIAL.index % 2, analyze(TRIAL, **TIME)
    table = saved(TRIAL.assign(CNSR=(1 - TRIAL.died) * (1 + odd), cause=TRIAL.died * (1 + odd)))
    assert_same(analyze(table, outcome="days", censored="CNSR"), clean)
    assert_same(
        analyze(table, outcome="days", event="CNSR", event_code=0, table_options={"missing": {"CNSR": []}}), clean
    )
    assert_same(analyze(table, outcome="days", event="cause", event_code=[1, 2]), clean)
    assert_same(analyze(table, outcome="cause", event_code=[1, 2]), analyze(TRIAL))


def test_a_censoring_flag_with_no_event_is_warned_of():
    with pytest.warns(sg.SigacyWarning) as caught:
        analyze(TRIAL.assign(flag=TRIAL.died + 1), outcome="days", censored="flag")
    assert "every time is censored" in str(caught[0].message)


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), (1, 0), ("yes", "no")])
def test_a_flag_that_is_yes_or_blank(saved, yes, no):
    table = saved(TRIAL.assign(died=TRIAL.died.map({1: yes})))
    for options in ({}, TIME, {"outcome": "score", "analysis": {"x": ["died"]}}):
        with pytest.raises(ValueError, match="if a blank means no"):
            analyze(table, **options)
        result = analyze(table, table_options={"blank": {"died": no}}, **options)
        assert_same(result, analyze(TRIAL, **options))
        assert "In 'died', a blank was read as" in result.table_reading
    assert analyze(table, table_options={"missing": {"died": [""]}}).analysed.sum() == TRIAL.died.sum()


@pytest.mark.parametrize("code", [-99, -9, -1, 8, 9, 88, 99, 999])
def test_a_missing_code_in_a_binary_outcome(saved, code):
    table = saved(with_cell(TRIAL, "died", code))
    with pytest.raises(ValueError, match=f"holds '{code}'.*missing.*outcome_type='continuous'"):
        analyze(table, table_options={"missing": []})  # which only keeps NA as a label
    result = analyze(table, table_options={"missing": {"died": [code]}})
    assert_same(result, analyze(with_cell(TRIAL, "died", None)))
    assert f"In 'died', '{code}' was read as missing." in result.table_reading
    assert analyze(table, outcome_type="continuous").outcome_type == "continuous"


@pytest.mark.parametrize(
    ("column", "code", "options"),
    [
        ("score", -99, WEIGHT),
        ("score", 999.9, WEIGHT),
        ("weight", 999, WEIGHT),
        ("weight", -1, WEIGHT),
        ("days", 9999, TIME),
    ],
)
def test_a_missing_code_among_measurements(column, code, options):
    table = with_cell(TRIAL, column, code)
    with pytest.raises(ValueError, match=f"column '{column}', row 7 holds '{code}'.*code for a missing value"):
        analyze(table, **options)
    assert analyze(table, table_options={"missing": {column: []}}, **options).analysed.sum() == 60


def test_sound_numbers_that_resemble_codes_raise_no_question():
    for values in (np.arange(60) % 10, np.arange(60) + 40, np.arange(60) % 3, np.arange(60) % 7 - 1, TRIAL.died * 100):
        assert analyze(TRIAL.assign(died=values)).warnings == ""


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TRIAL.assign(died=np.resize([0, 1, 2, 3, 4, 5, 6, 9], 60)), {}, "include 9, which looks like a code"),
        (with_cell(TRIAL, "died", 11), {}, "all but 1 of its values are 0 or 1"),
        (TRIAL.assign(CNSR=0), {"outcome": "days"}, "pass censored='CNSR'"),
    ],
)
def test_a_lesser_doubt_is_a_warning(table, options, message):
    with pytest.warns(sg.SigacyWarning, match=message):
        analyze(table, **options)


@pytest.mark.parametrize("value", ["N/A", ".", "nan", -99, -2147483648, b"", "b''"])
def test_a_missing_value_is_no_level_of_a_factor(saved, value):
    with pytest.raises(ValueError, match=r"column 'sex', row [79] .*missing"):
        analyze(saved(with_cell(TRIAL, "sex", value)))


def test_the_missing_integer_of_r(saved):
    for column, options in {"died": {}, "score": WEIGHT}.items():
        clean = analyze(with_cell(TRIAL, column, None), **options)
        assert_same(analyze(saved(with_cell(TRIAL, column, -2147483648)), **options), clean)


@pytest.mark.parametrize(
    ("column", "spelling", "options", "unit"),
    [
        ("weight", "{} kg", WEIGHT, "kg"),
        ("weight", "{}%", WEIGHT, "%"),
        ("score", "{} mmol/L", WEIGHT, "mmol/l"),
        ("days", "{} days", TIME, "days"),
        ("days", "{} days 00:00:00", TIME, "days"),
    ],
)
def test_a_unit_that_every_value_has(saved, column, spelling, options, unit):
    result = analyze(saved(TRIAL.assign(**{column: TRIAL[column].map(spelling.format)})), **options)
    assert_same(result, analyze(TRIAL, **options))
    assert f", in {unit}" in result.table_reading


@pytest.mark.parametrize(
    "weights",
    [
        with_cell(TRIAL.weight.map("{} kg".format).to_frame(), "weight", "180 lb").weight,
        TRIAL.weight.map("{} kilos".format),
    ],
)
def test_mixed_or_unknown_units_are_a_question(weights):
    with pytest.raises(ValueError, match=r"may not be a factor.*categorical"):
        analyze(TRIAL.assign(weight=weights), **WEIGHT)
    with pytest.raises(ValueError, match=r"in one unit|not a finite number"):
        analyze(TRIAL.assign(weight=weights), numeric=["weight"], **WEIGHT)


def test_a_few_doses_stay_a_factor():
    result = analyze(TRIAL.assign(weight=["10 mg", "20 mg", "80 mg"] * 20), **WEIGHT)
    assert "'weight' entered as a factor with 3 levels: '10 mg' (n = 20)" in result.table_reading


def test_a_covariate_of_labels_may_be_missing_where_the_outcome_is():
    table = with_cell(TRIAL.assign(weight=["low", "mid", "high"] * 20), "score", None)
    np.testing.assert_allclose(
        analyze(with_cell(table, "weight", None), **WEIGHT).estimate, analyze(table, **WEIGHT).estimate
    )


def test_durations_are_times_in_days(saved):
    table = saved(TRIAL.assign(days=pd.to_timedelta(27 * TRIAL.days, unit="h")))
    assert_same(analyze(table, **TIME), analyze(TRIAL.assign(days=1.125 * TRIAL.days), **TIME))


def test_what_r_makes_of_missing_values_in_a_frame(monkeypatch):
    logical, regions = TRIAL.astype({"died": bool}), TRIAL.assign(sex=TRIAL.sex.map({"F": "EU", "M": "NA"}))
    assert analyze(logical).warnings == analyze(regions).warnings == ""
    monkeypatch.setitem(sys.modules, "rpycall", types.ModuleType("rpycall"))
    with pytest.warns(sg.SigacyWarning, match="R turns NA in a logical column into TRUE.* 'died'"):
        analyze(logical)
    with pytest.raises(ValueError, match="may be a label or a missing value"):
        analyze(regions)


def test_times_that_tie_but_for_rounding():
    entry = np.random.RandomState(2).uniform(0, 100, 60)
    noisy = (entry + TRIAL.days / 10) - entry
    assert noisy.nunique() > TRIAL.days.nunique()
    result = analyze(TRIAL.assign(days=noisy), method="conventional", analysis="unadjusted", **TIME)
    assert result.p_value.item() == pytest.approx(survdiff(TRIAL.days, TRIAL.died, TRIAL.arm)[1])
    assert "rounding" in result.table_reading
    assert "rounding" not in analyze(TRIAL.assign(days=TRIAL.days + 1e-7 * TRIAL.index), **TIME).table_reading


@pytest.mark.parametrize("spelling", ["R{}", "RND-{:03}", "ABC12/{}"])
def test_randomization_numbers_give_the_order(spelling):
    table = TRIAL.assign(number=(TRIAL.index + 1).map(spelling.format)).sample(frac=1, random_state=1)
    assert_same(analyze(table, order="number"), analyze(TRIAL))
    with pytest.raises(ValueError, match="one series for the whole trial"):
        analyze(with_cell(table, "number", "B-7"), order="number")


def two_visits():
    return pd.concat([TRIAL.assign(visit="Week 4", died=0), TRIAL.assign(visit="Week 12")], ignore_index=True)


@pytest.mark.filterwarnings("ignore:the recorded arms are implausible")
def test_two_rows_for_each_participant(saved):
    table = saved(two_visits())
    with pytest.warns(sg.SigacyWarning, match="'subject' has 60 values in 120 rows"):
        analyze(table)
    with pytest.raises(ValueError, match=r"stands in 2 rows.*where="):
        analyze(table, id="subject")
    assert_same(analyze(table, id="subject", where={"visit": "week 12"}), analyze(TRIAL))


@pytest.mark.filterwarnings("ignore:the recorded arms are implausible")
def test_leaving_out_the_randomized_is_warned_of():
    with pytest.warns(sg.SigacyWarning, match="where leaves out 1 participant with an arm"):
        analyze(with_cell(TRIAL.assign(per_protocol="Y"), "per_protocol", "N"), where={"per_protocol": "Y"})


@pytest.mark.parametrize(
    "row", [{"subject": "P-1", "sex": "F"}, {"subject": "P-1", "arm": "Screen Failure"}, {"subject": "Source: the CRF"}]
)
def test_screen_failures_and_a_footer(saved, row):
    table = saved(pd.concat([TRIAL, pd.DataFrame([row])], ignore_index=True))
    with pytest.raises(ValueError, match=r"(screen failure|a note).*where="):
        analyze(table)
    result = analyze(table, where={"arm": ["Placebo", "Drug"]})
    assert_same(result, analyze(TRIAL))
    assert "Of the table's 61 rows, 60 were kept" in result.table_reading


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome_type": "survival"}, "unknown outcome_type"),
        ({"outcome_type": "time-to-event"}, "needs event or censored"),
        ({"outcome_type": "binary", **TIME}, "go with a time to event"),
        ({"outcome_type": "binary", "outcome": "days"}, "a third code"),
        ({"outcome_type": "continuous", "event_code": 1}, "event_code goes with"),
        ({"censored": "weight", **TIME}, "got both"),
        ({"outcome": "days", "censored": "died", "event_code": 1}, "event_code goes with event"),
        ({"where": "sex == 'F'"}, "where must map columns"),
        ({"where": {"sex": "Female"}}, "'Female', which does not occur"),
        ({"where": {"sex": []}}, "at least one value"),
        ({"where": {"subject": "P-7001"}, "id": "subject"}, "must hold no participant's id"),
        ({"table_options": {"blank": {"dead": "N"}}}, "did you mean 'died'"),
        ({"id": ["sex", "died"]}, "cannot be both the id and the outcome"),
        ({"id": ["subject", "subject"]}, "each value once"),
        ({"table_options": {"blank": "N"}}, "must map columns"),
    ],
)
def test_refused_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analyze(TRIAL, **options)


def test_a_study_file_is_stored_reported_and_verified(tmp_path):
    table = two_visits().assign(CNSR=lambda table: table.died.map({0: "Y"}))
    table.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        [analyze]
        data = "trial.csv"
        outcome = "days"
        outcome_type = "time-to-event"
        censored = "CNSR"
        treatment = "arm"
        control = "Placebo"
        factors = ["sex"]
        analysis.adjusted = ["sex", "weight"]
        id = "subject"
        where.visit = "Week 12"
        table_options.blank.CNSR = "N"
        paths = 199
    """)
    sg.save(sg.run(tmp_path / "study.toml"), tmp_path / "result.nc")
    result, women = sg.load(tmp_path / "result.nc"), (TRIAL.sex == "F").sum()
    assert result.table_reading.splitlines() == [
        "Of the table's 120 rows, 60 were kept, one for each participant.",
        "Left out because 'visit' is not 'Week 12': 60 rows.",
        "No value of 'subject' occurs twice.",
        "In 'arm', 'Placebo' is control and 'Drug' is treatment.",
        "The outcome 'days' is a time to event.",
        "In 'CNSR', 'N' is the event, and 'Y' is censored.",
        "The outcome is missing for 0 participants.",
        f"The factor 'sex' has 2 levels: 'F' (n = {women}), 'M' (n = {60 - women}).",
        "The covariate 'weight' entered as a number, with a linear term.",
        f"In 'CNSR', a blank was read as 'N' ({TRIAL.died.sum()} blanks).",
    ]
    assert sg.verify(result, data=table)
    assert not sg.verify(result, data=with_cell(table, "days", 3.5, row=70))
    sg.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("is the event, and") >= 2
    assert "'N' is the event" in " ".join(str(sg.summary(result)).split())
    assert "P-70" not in page + str(result.attrs)
    del result.attrs["table_reading"]
    assert "Table:" not in str(sg.summary(result))
