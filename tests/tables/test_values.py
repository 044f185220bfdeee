"""What a column's cells are taken to mean."""

import csv
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sigacy._tables import read_table

NAN = np.nan


def frame(values, **options):
    return read_table(pd.DataFrame({"x": values, "id": range(len(values))}), ["x"], options)


@pytest.fixture
def file(tmp_path):
    def file(values, between=";", **options):
        path = tmp_path / "column.csv"
        with path.open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, delimiter=between).writerows([("id", "x"), *enumerate(values)])
        return read_table(path, ["x"], options)

    return file


@pytest.mark.parametrize(
    ("values", "codes", "levels"),
    [
        (["US", " eu", "us ", "EU"], [0, 1, 0, 1], ("US", "eu")),
        ([1, 1.0, "1", "1.0", "1,0", 2], [0, 0, 0, 0, 0, 1], (1, 2)),
        ([True, False, "true", 0], [0, 1, 0, 1], (1, 0)),
        (["TRUE", 1, 2], [0, 1, 2], ("TRUE", 1, 2)),
        (["01", "1", "1e0"], [0, 1, 2], ("01", 1, "1e0")),
        (["1.1", "1.10", "1.2"], [0, 1, 2], ("1.1", "1.10", 1.2)),
        ([0.5, "0,5", "0.5"], [0, 0, 0], (0.5,)),
        (["1,000", "1", "1000"], [0, 1, 2], ("1,000", 1, 1000)),
        ([2**60, 2**60 + 1], [0, 1], (str(2**60), str(2**60 + 1))),
        (["None", "Mild"], [0, 1], ("None", "Mild")),
    ],
)
def test_labels(file, values, codes, levels):
    for table in (frame(values), file(values)):
        got_codes, got_levels = table.labels("x")
        assert got_codes.dtype == np.int32
        assert (got_codes.tolist(), repr(got_levels)) == (codes, repr(levels))


@pytest.mark.parametrize("absent", [None, NAN, pd.NA, pd.NaT, " "])
def test_missing_label(absent):
    with pytest.raises(ValueError, match="column 'x', row 1 is empty"):
        frame(["a", absent]).labels("x")


@pytest.mark.parametrize("spelling", ["NA", ".", "n/a"])
def test_label_that_may_be_missing(file, spelling):
    values = ["EU", spelling]
    with pytest.raises(ValueError, match=r'row 3.*table_options={"missing": \[\]}'):
        file(values).labels("x")
    with pytest.raises(ValueError, match=r"row 3.*the value is missing"):
        file(values, missing=[spelling]).labels("x")
    assert file(values, missing=[]).labels("x")[1] == frame(values, missing=[]).labels("x")[1] == ("EU", spelling)
    assert_array_equal(file([1, spelling], missing=[]).numbers("x"), [1, NAN])


def test_spreadsheet_error_is_no_label(file):
    with pytest.raises(ValueError, match="row 3 holds '#REF!'"):
        file(["EU", "#REF!"]).labels("x")


@pytest.mark.parametrize(
    ("values", "control", "names"),
    [
        ([2, 1], "1", ("1", "2")),
        (["2.0", "1.0"], 1, ("1", "2")),
        (["02", "01"], 1.0, ("01", "02")),
        (["01", "1"], 1, ("1", "01")),
        ([False, True], "true", ("TRUE", "FALSE")),
        (["TRUE", "FALSE"], 0, ("FALSE", "TRUE")),
        ([1, 0], np.False_, ("0", "1")),
        (["Active", "Placebo"], " placebo", ("Placebo", "Active")),
    ],
)
def test_arms(values, control, names):
    treated, *got = frame(values).arms("x", control)
    assert treated.dtype == np.uint8
    assert (treated.tolist(), tuple(got)) == ([1, 0], names)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["A", "", "B"], "row 3 is empty.*needs an arm"),
        (["C", "A", "B", "B"], "row 2 holds 'C', a third arm"),
        (["B", "C"], "control 'A' does not occur in column 'x', which holds 'B', 'C'"),
        (["A", "B", "B."], "row 4 holds 'B.', which differs from the level 'B' only by punctuation"),
        (["A", "a"], "only one arm"),
    ],
)
def test_refused_arms(file, values, message):
    with pytest.raises(ValueError, match=message):
        file(values).arms("x", "A")


def test_a_third_arm_points_to_arms(file):
    with pytest.raises(ValueError, match="name them all with arms=, control first"):
        file(["A", "B", "C"]).arms("x", "A")


@pytest.mark.parametrize(
    ("values", "control", "names", "codes", "labels"),
    [
        (
            ["High", "placebo", "Low", "LOW"],
            "Placebo",
            ["Placebo", "low", "High"],
            [2, 0, 1, 1],
            ("placebo", "Low", "High"),
        ),
        ([10, 0, 2.5, 10], 0, ["0", "2.5", "10"], [2, 0, 1, 2], ("0", "2.5", "10")),
        (["A", "B", "B"], None, ["B", "A"], [1, 0, 0], ("B", "A")),
    ],
)
def test_declared_arms_are_numbered_in_the_order_declared(values, control, names, codes, labels):
    found, found_labels = frame(values).declared_arms("x", control, names)
    assert (found.dtype, found.tolist(), found_labels) == (np.uint8, codes, labels)


def test_declared_arms_go_by_code_or_by_value_label(tmp_path):
    labels = {"x": {1: "Placebo", 2: "Low", 3: "High"}}
    pd.DataFrame({"x": [3, 1, 2, 3]}).to_stata(tmp_path / "trial.dta", value_labels=labels)
    table = read_table(tmp_path / "trial.dta", ["x"])
    codes, names = table.declared_arms("x", 1, ["Placebo", "3", "Low"])
    assert (codes.tolist(), names) == ([1, 0, 2, 1], ("Placebo", "High", "Low"))
    with pytest.raises(ValueError, match="'Low' and '2' name the same arm"):
        table.declared_arms("x", 1, ["Placebo", "Low", "2"])


@pytest.mark.parametrize(
    ("control", "names", "message"),
    [
        ("A", ["A", "B"], "row 4 holds 'C', which is not in arms.*where={'x': \\['A', 'B'\\]}"),
        ("A", ["A", "B", "C", "D"], "the arm 'D' does not occur in column 'x', which holds 'A', 'B', 'C'"),
        ("B", ["A", "B", "C"], "control is 'B', but arms must start with control and starts with 'A'"),
    ],
)
def test_a_table_whose_arms_are_not_those_declared_is_refused(file, control, names, message):
    with pytest.raises(ValueError, match=message):
        file(["A", "B", "C"]).declared_arms("x", control, names)


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        (["1", "", "NA", ".", "-.5", "1E-3", "\u22122"], {}, [1, NAN, NAN, NAN, -0.5, 0.001, -2]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1.234", "12.5"], {}, [1.234, 12.5]),
        (["1.234", "5"], {"between": ","}, [1.234, 5]),
        (["1,234", "2,345.5"], {}, [1234, 2345.5]),
        (["1.234", "2.345,5"], {"between": ","}, [1234, 2345.5]),
        (["1\u202f234,5", "1'000"], {}, [1234.5, 1000]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["-99.0", "Lost", "3"], {"missing": [-99, "lost"]}, [NAN, NAN, 3]),
        (["TRUE", "FALSE"], {}, [1, 0]),
    ],
)
def test_numbers(file, values, options, expected):
    assert_array_equal(file(values, **options).numbers("x"), expected)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        *((["2", text], {}, "row 3.*not a finite number") for text in ["<5", "inf", "1e999", "1_0", "1,2,3", "TRUE"]),
        (["5", "1,234"], {}, 'row 3.*1234 with a decimal point and 1.234 with a decimal comma.*"decimal"'),
        (["5", "1.234"], {}, 'row 3.*"decimal"'),
        (["5", "1,234"], {"between": ","}, 'row 3.*"decimal"'),
        (["12.5", "1,234"], {}, 'row 3.*"decimal"'),
        (["1.5", "2,5"], {}, "row 3.*one decimal mark"),
        (["1.5"], {"decimal": ","}, "row 2.*one decimal mark"),
    ],
)
def test_refused_numbers(file, values, options, message):
    with pytest.raises(ValueError, match=message):
        file(values, **options).numbers("x")


def test_typed_numbers_are_never_in_doubt():
    assert_array_equal(frame(pd.array([1.234, None, 1e300], "Float64"), decimal=",").numbers("x"), [1.234, NAN, 1e300])
    with pytest.raises(ValueError, match="row 1 holds 'inf'"):
        frame([1.0, np.inf]).numbers("x")


@pytest.mark.parametrize(
    ("values", "event_code", "expected"),
    [
        *(([yes, no, "NA"], None, [1, 0, NAN]) for yes, no in [(1, 0), "yN", ("Yes", "NO"), (True, "false")]),
        (["1,0", "0.0"], None, [1, 0]),
        (["N", "n"], None, [0, 0]),
        ([1, 2, ""], 2, [0, 1, NAN]),
        ([1, 0], 0, [0, 1]),
        (["Dead", "alive"], "dead", [1, 0]),
        (["alive", "alive"], [], [0, 0]),
        ([0, 0], 1, [0, 0]),
        ([1, 2, 2, 3], 1, [1, 0, 0, 0]),
        ([1, 2, 2, 3], [1, 3], [1, 0, 0, 1]),
    ],
)
def test_indicator(file, values, event_code, expected):
    assert_array_equal(file(values).indicator("x", event_code), expected)


@pytest.mark.parametrize(
    ("values", "event_code", "message"),
    [
        ([1, 2], None, "coded '1', '2'.*event_code"),
        (["dead"], None, "coded 'dead'.*event_code"),
        ([0, 9, 1, 0, 1], None, "row 3 holds '9', a third code"),
        (["alive", "alive"], "dead", r"event_code 'dead' does not occur.*event_code=\[\]"),
        ([0, 1, 2], [1, 3], "event_code 3 does not occur"),
        ([0, 1, 99], 1, "row 4 holds '99', which may mean a missing value"),
        (["dead", "alive", "daed"], "dead", "row 4 holds 'daed', which may be another spelling"),
        (["Y", "N", "yes"], "Y", "row 4 holds 'yes', which may be another spelling"),
        (["dead", "alive"], "died", "event_code 'died' does not occur"),
        (["Y", "Y"], "yes", "event_code 'yes' does not occur"),
        (["a", "NA"], "NA", "missing value"),
    ],
)
def test_refused_indicator(file, values, event_code, message):
    with pytest.raises(ValueError, match=message):
        file(values).indicator("x", event_code)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([0, 1, None], "indicator"),
        (["yes", "No"], "indicator"),
        ([1, 2], "numbers"),
        (["1,5", "NA"], "numbers"),
        ([3, 3, "<1"], "mixed"),
        (["a", "b", 1], "labels"),
        (pd.Categorical([0, 1]), "labels"),
    ],
)
def test_kind(values, kind):
    assert frame(values).kind("x") == kind


@pytest.mark.parametrize(
    "ascending",
    [
        ["2", "9,5", "10"],
        ["2023-12-31", "2024-1-2", "2024/02/01"],
        ["31.12.2023", "02.01.2024", "01.02.2024"],
        ["12/31/99", "1/2/00", "2/1/00"],
        ["01/01/2024", "02/01/2024", "03/01/2024"],
        ["31DEC2023:23:59:00", "2-Jan-24", "Thursday, February 1st, 2024"],
        ["Dec 2023", "2024-01", "Sept. 2024"],
        ["1/13/2024 12:30 AM", "1/13/2024 9:00 am", "1/13/2024 12:30 PM"],
        ["2024-01-02T01:00+05:30", "2024-01-01T20:00:00.5Z", "2024-01-01 16:00 -0500"],
        ["9:05", "09:05:30", "13:00"],
        [date(2023, 12, 31), datetime(2024, 1, 2, 8), "2024-01-02 09:00"],
        list(pd.date_range("2024-10-27 00:30", periods=3, freq="h", tz="UTC").tz_convert("Europe/Paris")),
    ],
)
def test_order(ascending):
    first, second, third = ascending
    keys = frame([third, first, second, first]).order("x")
    assert keys[1] == keys[3] < keys[2] < keys[0]


def test_dates_option_settles_the_order():
    values = ["01/02/2024", "02/01/2024"]
    assert frame(values, dates="day-first").order("x").argsort().tolist() == [1, 0]
    assert frame(values, dates="month-first").order("x").argsort().tolist() == [0, 1]
    with pytest.raises(ValueError, match="row 0 holds '13/01/2024', which is not a date under"):
        frame(["13/01/2024"], dates="month-first").order("x")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2024", "02/01/2024"], 'row 0.*table_options={"dates": "day-first"}'),
        (["13/01/2024", "01/13/2024"], "row 0.*day-first.*row 1.*month-first"),
        (["23/12/30", "24/01/05", "24/02/01"], "may begin with the year"),
        (["2024-01-01", None], "row 1 is empty"),
        (["1", "NA"], "row 1 holds 'NA': the value is missing"),
        *((["2024-01-01", text], "row 1.*not a date") for text in ["2024-02-30", "soon", "Jan-24", "45000", "1-2-3-4"]),
        ([1, 2, "2024-01-01"], "row 2.*other rows hold numbers"),
        (["2024-01-01 10:00Z", "2024-01-01 10:00"], "row 1.*no time zone"),
        (["2024-01-01", "10:00"], "row 1.*no date"),
        ([datetime(2024, 5, 1), "13/01/2024"], "row 1.*swapped"),
    ],
)
def test_refused_order(values, message):
    with pytest.raises(ValueError, match=message):
        frame(values).order("x")


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    days=st.lists(st.dates(date(1990, 1, 1), date(2040, 1, 1)), min_size=1, max_size=6),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%d %B %Y", "%b %d, %Y"]),
)
def test_dates_are_put_in_their_true_order_or_refused_with_a_way_out(days, spelling):
    values = [day.strftime(spelling) for day in days]
    try:
        keys = frame(values).order("x")
    except ValueError as error:
        assert '"dates"' in str(error)
        keys = frame(values, dates="month-first" if spelling.startswith("%m") else "day-first").order("x")
    assert_array_equal(keys.argsort(kind="stable"), np.argsort(days, kind="stable"))


@pytest.mark.parametrize("slip", ["Lyon.", "lyon ,", "Lyon;", "<b>Lyon</b>&nbsp;", "**Lyon**", "\x1b[32mLyon\x1b[0m"])
def test_stray_punctuation_does_not_make_a_new_level(file, slip):
    with pytest.raises(ValueError, match=r"row 4 holds .* differs from the level 'Lyon' only by punctuation"):
        file(["Lyon", "Bern", slip]).labels("x")
    assert file(["A+", "A-", "A", "U.S.", "u.s."]).labels("x")[1] == ("A+", "A-", "A", "U.S.")
