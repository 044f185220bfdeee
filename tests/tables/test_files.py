"""Tables as people save them give the values of the clean file, or a message that names the cause."""

import csv
import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sigacy import _limits
from sigacy._tables import read_table

COLUMNS = ["arm", "centre", "score"]
CLEAN = "arm,centre,score\nA,Zürich,1.5\nB,Malmö,\nB,Zürich,-2\n"
ROWS = [COLUMNS, ["A", "Zürich", 1.5], ["B", "Malmö", None], ["B", "Zürich", -2]]


def assert_clean(table):
    assert len(table) == 3
    treated, *names = table.arms("arm", "A")
    assert (treated.tolist(), names) == ([0, 1, 1], ["A", "B"])
    codes, levels = table.labels("centre")
    assert (codes.tolist(), levels) == ([0, 1, 0], ("Zürich", "Malmö"))
    assert_array_equal(table.numbers("score"), [1.5, np.nan, -2])


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def edited(content, old, new):
    """A workbook with a change to its first sheet's XML, for what openpyxl cannot write."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            part = source.read(name)
            if name.endswith("sheet1.xml"):
                part = part.replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
                assert old in part
                part = part.replace(old, new)
            target.writestr(name, part)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="trial.csv", columns=COLUMNS, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_clean(read(CLEAN.encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(CLEAN.replace(",", "\t"), id="tabs"),
        pytest.param(CLEAN.replace(",", "|"), id="bars"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ","), id="decimal comma"),
        pytest.param(CLEAN.replace("1.5", '"1,5"'), id="quoted decimal comma"),
        pytest.param("sep=;\n" + CLEAN.replace(",", ";"), id="sep line"),
        pytest.param(CLEAN.replace("\n", "\r\n") + "\x1a", id="Windows"),
        pytest.param(CLEAN.replace("\n", "\r"), id="old Mac"),
        pytest.param(CLEAN.rstrip(), id="no last newline"),
        pytest.param('"Export" of arm, centre; and more\n\n' + CLEAN, id="title"),
        pytest.param(CLEAN.replace("\n", "\n,,\n \n"), id="empty rows"),
        pytest.param(CLEAN.replace(",", ",,").replace("\n", ",\n"), id="empty columns"),
        pytest.param(CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1), id="delimiter ends the rows"),
        pytest.param(CLEAN.replace("\n", ",\n", 1), id="delimiter ends the header"),
        pytest.param(CLEAN.replace(",", " ,\u00a0").replace("A", ' "A"'), id="spaces"),
        pytest.param(CLEAN.replace("arm,centre", "ARM,Centre").replace("B,Zürich", "b,ZÜRICH"), id="case"),
        pytest.param(CLEAN.replace("ü", "u\u0308", 1), id="combining accent"),
        pytest.param(CLEAN.replace("A", "\uff21").replace("1.5", "\uff11\uff0e\uff15"), id="full width"),
        pytest.param(CLEAN.replace("Zürich", "Zürich\0\0", 1), id="padding"),
        pytest.param(CLEAN.replace(",\n", ",NA\n"), id="NA"),
        pytest.param(CLEAN.replace(",\n", ",.\n"), id="dot"),
    ],
)
def test_text_layouts(read, text):
    assert_clean(read(text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("arm,centre,score\n\n", "no rows"),
        (CLEAN.replace("centre", "center"), "unknown column 'centre' .did you mean 'center'"),
        ("Trial\n" + CLEAN.replace("centre", "center").replace(",", ";"), "did you mean 'center'"),
        ("arm,centre,score,arm\nA,x,1,B\n", r"duplicate.*'arm' \(column 1\) and 'arm' \(column 4\)"),
        ("arm,centre,score, Score\nA,x,1,2\n", "duplicate.*'score'.*'Score'"),
        (CLEAN + "A,Malmö", "row 5 has 2 cells but the header has 3"),
        (CLEAN.replace("1.5", "1,5"), "row 2 has 4 cells but the header has 3"),
        ("arm,centre,score,note\nA,x,1,\nB,x,1,5,\n", "row 3 has 5 cells but row 2 has 4"),
        ("arm,centre,score,note\nB,x,1,5,\nA,x,1,\n", "row 2 has 5 cells but row 3 has 4"),
        ('arm,centre,score,note\nA,x,1,"open\nB,x,2,\n', "row 2 has a quotation mark"),
        (CLEAN + CLEAN, "row 5 repeats the header"),
        (CLEAN.replace(",", " "), 'table_options={"delimiter": " "}'),
        (CLEAN.encode() + "A,Zürich,3\n".encode("cp1252"), '"encoding"'),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 text"),
        (CLEAN.encode() + bytes(8), "binary or damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81\x90" + bytes(range(256)), "binary or damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_refused_files(read, content, message):
    with pytest.raises(ValueError, match=message) as error:
        read(content)
    assert "\n" not in str(error.value)


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    table = read('Title\n\narm,centre,score\nA,"two\nlines",1\n\nB,x,2\n')
    assert [table.place("score", i) for i in range(2)] == ["column 'score', row 4", "column 'score', row 6"]


def test_names_that_differ_by_case_are_told_apart_when_both_are_wanted(read):
    table = read("T,t,id,ID\n1,2,3,4\n", columns=["t", "T"])
    assert (table.numbers("T")[0], table.numbers("t")[0]) == (1, 2)


def test_one_column_keeps_its_decimal_commas(read):
    assert read("score\n1,5\n2\n", columns=["score"]).numbers("score").tolist() == [1.5, 2]


@pytest.mark.parametrize("text", ["severe\nsevere\nmild\n", "id,severe\n1,severe\n2,mild\n"])
def test_level_may_have_the_name_of_its_column(read, text):
    assert read(text, columns=["severe"]).labels("severe")[1] == ("severe", "mild")


def test_no_wanted_columns_still_counts_participants(read):
    assert len(read(CLEAN, columns=[])) == 3


def test_options_settle_encoding_and_delimiter(read):
    table = read("arm centre score\nA Łódź 1\n".encode("cp1250"), encoding="cp1250", delimiter=" ")
    assert table.labels("centre")[1] == ("Łódź",)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"decimals": ","}, ValueError, "did you mean 'decimal'"),
        ({"decimal": ";"}, ValueError, "decimal"),
        ({"dates": "dayfirst"}, ValueError, "did you mean 'day-first'"),
        ({"encoding": "hex"}, ValueError, "text encoding"),
        ({"delimiter": "tab"}, ValueError, "one character"),
        ({"sheet": 0}, TypeError, "name of a sheet"),
        ({"missing": [["NA"]]}, TypeError, "missing"),
        ("decimal", TypeError, "mapping"),
    ],
)
def test_refused_options(options, kind, message):
    with pytest.raises(kind, match=message):
        read_table(pd.DataFrame({"x": [1]}), ["x"], options)


def test_what_is_no_table(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read_table(str(tmp_path / "absent.csv"), COLUMNS)
    with pytest.raises(ValueError, match="is a folder"):
        read_table(tmp_path, COLUMNS)
    with pytest.raises(TypeError, match="DataFrame or the path"):
        read_table(ROWS, COLUMNS)


def test_size_limits(read, monkeypatch):
    packed = workbook(Data=ROWS)
    monkeypatch.setattr(_limits, "TABLE_BYTES", len(packed))
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read(packed, "trial.xlsx")
    assert_clean(read(CLEAN.encode().ljust(len(packed))))
    with pytest.raises(ValueError, match="past the limit"):
        read(CLEAN.encode().ljust(len(packed) + 1))


def test_row_limit(read, monkeypatch):
    monkeypatch.setattr(_limits, "PARTICIPANTS", 3)
    assert_clean(read(CLEAN + ",,\n"))
    with pytest.raises(ValueError, match="more than 3 rows"):
        read(CLEAN + "A,x,1\n")
    with pytest.raises(ValueError, match="more than 3 rows"):
        read_table(pd.DataFrame({"x": range(4)}), ["x"])


def test_workbook_is_searched_for_its_sheet_and_header(read):
    rows = [["Trial"], [], *([None, *row] for row in ROWS[:2]), [], *([None, *row] for row in ROWS[2:])]
    table = read(workbook(Notes=[["arm", "the arm"]], Blank=[], Data=rows), "trial.xlsx")
    assert_clean(table)
    assert table.place("arm", 1) == "column 'arm', row 6"


def test_workbook_with_two_likely_sheets(read):
    content = workbook(Old=ROWS[:2], New=ROWS)
    with pytest.raises(ValueError, match=r'several sheets.*table_options={"sheet": "Old"}'):
        read(content, "trial.xlsx")
    with pytest.raises(ValueError, match="did you mean 'New'"):
        read(content, "trial.xlsx", sheet="Neu")
    assert_clean(read(content, "trial.xlsx", sheet="new"))


def test_workbook_that_understates_its_size(read):
    assert_clean(read(edited(workbook(Data=ROWS), b'ref="A1:C4"', b'ref="A1:B2"'), "trial.xlsx"))


def test_workbook_formulas(read):
    content = workbook(Data=[COLUMNS, ["A", "Zürich", "=3/2"], ["B", "Malmö", "=T(1)"], ROWS[3]])
    with pytest.raises(ValueError, match="column 'score', row 2 is a formula with no stored value"):
        read(content, "trial.xlsx")
    assert len(read(content, "trial.xlsx", columns=["arm"])) == 3
    content = edited(content, b"3/2</f><v/>", b"3/2</f><v>1.5</v>")
    assert_clean(read(edited(content, b'<c r="C3">', b'<c r="C3" t="str">'), "trial.xlsx"))


def test_workbook_dates_and_booleans(read):
    rows = [["day", "died"], [datetime(1970, 1, 3), True], [datetime(1970, 1, 2, 12), False]]
    table = read(workbook(Data=rows), "trial.xlsx", columns=rows[0])
    assert table.order("day").tolist() == [2 * 86_400, 1.5 * 86_400]
    assert table.indicator("died").tolist() == [1, 0]


def test_damaged_workbooks(read):
    content = workbook(Data=ROWS)
    for damaged in (content[:-200], edited(content, b"</sheetData>", b""), CLEAN):
        with pytest.raises(ValueError, match="damaged"):
            read(damaged, "trial.xlsx")


def test_frame_keeps_its_index_and_is_left_alone():
    frame = pd.DataFrame([ROWS[1], [None, " ", None], *ROWS[2:]], list("pqrs"), [" Arm", "centre", "SCORE"])
    before = frame.copy(deep=True)
    table = read_table(frame, COLUMNS)
    assert_clean(table)
    assert table.place("arm", 1) == "column 'arm', row 'r'"
    pd.testing.assert_frame_equal(frame, before)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    note=st.text('ab ,;\t"\né', max_size=8),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, note, delimiter, decimal, encoding):
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    with path.open("w", encoding=encoding, newline="") as file:
        rows = [[note, repr(value).replace(".", decimal)] for value in [*values, 0.5]]
        csv.writer(file, delimiter=delimiter).writerows([["note", "x"], *rows])
    assert read_table(path, ["x"]).numbers("x").tolist() == [*values, 0.5]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(at=st.integers(0, len(CLEAN)), junk=st.binary(max_size=4), lost=st.integers(0, 4))
def test_damaged_text_is_read_or_refused_in_one_line(tmp_path_factory, at, junk, lost):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(CLEAN.encode()[:at] + junk + CLEAN.encode()[at + lost :])
    try:
        table = read_table(path, COLUMNS)
        assert len(table.numbers("score")) == len(table.labels("centre")[0]) == len(table)
    except ValueError as error:
        assert type(error) is ValueError
        assert len(str(error).splitlines()) == 1
