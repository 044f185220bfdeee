"""The files of SAS, Stata, SPSS, R and REDCap.

pyreadstat cannot write SAS's own formats, so those in ``data/sas.zip`` were written by the ReadStat C library.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

import sigacy as sg
from sigacy._tables import read_table
from tests.tables.trial_tables import analyze, assert_same, trial, with_cell

TRIAL = trial()
SAS = Path(__file__).parents[1] / "data" / "sas.zip"
WRITERS = {
    "trial.xpt": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
    "eight.xpt": pyreadstat.write_xport,
    "trial.dta": pyreadstat.write_dta,
    "old.dta": lambda table, path: table.astype({"score": "float32"}).to_stata(path, write_index=False),
    "trial.sav": pyreadstat.write_sav,
    "trial.zsav": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "trial.por": pyreadstat.write_por,
}
CODED = TRIAL.assign(arm=TRIAL.arm.map({"Placebo": 1, "Drug": 2}), sex=TRIAL.sex.map({"F": 1, "M": 2}))
LABELS = {"arm": {1: "Placebo", 2: "Drug"}, "sex": {1: "Female", 2: "Male"}}
LABELLED = TRIAL.assign(sex=CODED.sex.map(LABELS["sex"]))


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_frames_result(tmp_path, name):
    table = TRIAL.assign(score=TRIAL.score.mask(TRIAL.index == 7))
    WRITERS[name](table, tmp_path / name)
    assert_same(analyze(tmp_path / name), analyze(table))
    np.testing.assert_allclose(read_table(tmp_path / name, ["score"]).numbers("score"), table.score, rtol=1e-14)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_off_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](TRIAL, path)
    path.write_bytes(path.read_bytes()[:-333])
    with pytest.raises(ValueError, match="damaged, cut off"):
        analyze(path)


@pytest.mark.parametrize(("name", "write"), [("trial.sav", pyreadstat.write_sav), ("trial.dta", pyreadstat.write_dta)])
def test_an_argument_names_the_code_or_its_label(tmp_path, name, write):
    path, clean = tmp_path / name, analyze(LABELLED)
    labels = LABELS | {"died": {1: "Alive", 2: "Dead"}, "itt": {1: "Yes"}}
    write(CODED.assign(died=CODED.died + 1, itt=1), path, variable_value_labels=labels)
    for control, event_code, kept in [("placebo", "Dead", "Yes"), (1, 2, 1)]:
        result = analyze(path, control=control, event_code=event_code, where={"itt": kept})
        assert_same(result, clean)
        assert "'2 = Dead' is the event, and '1 = Alive' is no event" in result.table_reading
    assert list(sg.Design.from_data(path, ["sex"]).factors["sex"]) == ["Female", "Male"]
    with pytest.raises(ValueError, match="does not say what the event is"):
        analyze(path)


def test_labels_that_contradict_the_codes_are_a_question(tmp_path):
    path = tmp_path / "trial.sav"
    labels = LABELS | {"died": {0: "Yes", 1: "No"}, "status": {0: "Death", 1: "Censored"}}
    pyreadstat.write_sav(CODED.assign(status=1 - CODED.died), path, variable_value_labels=labels)
    with pytest.raises(ValueError, match="does not say what the event is"):
        analyze(path)
    with pytest.warns(sg.SigacyWarning, match="'1 = Censored' was taken as the event"):
        analyze(path, outcome="days", event="status")
    confirmed = analyze(path, outcome="days", event="status", event_code="Death")
    assert_same(confirmed, analyze(LABELLED, outcome="days", event="died"))


def test_missing_codes_are_missing_even_where_a_blank_means_no(tmp_path):
    flags = TRIAL.assign(died=TRIAL.died.map({1: 1}))
    spss = with_cell(flags, "died", 9).astype({"died": float})
    pyreadstat.write_sav(spss, tmp_path / "trial.sav", missing_ranges={"died": [{"lo": 7, "hi": 9}]})
    pyreadstat.write_dta(with_cell(flags, "died", "a"), tmp_path / "trial.dta", missing_user_values={"died": ["a"]})
    for name in ("trial.sav", "trial.dta"):
        result = analyze(tmp_path / name, table_options={"blank": {"died": 0}})
        assert_same(result, analyze(with_cell(TRIAL, "died", None)))


def test_a_number_labelled_unknown_is_a_question(tmp_path):
    pyreadstat.write_sav(TRIAL, tmp_path / "trial.sav", variable_value_labels={"days": {int(TRIAL.days[0]): "Unknown"}})
    with pytest.warns(sg.SigacyWarning, match="= Unknown.*code for a missing value"):
        analyze(tmp_path / "trial.sav", outcome="days")


def test_sas_with_and_without_its_catalog(tmp_path):
    shutil.unpack_archive(SAS, tmp_path / "both")
    beside = tmp_path / "both" / "trial.sas7bdat"
    alone = shutil.copy(beside, tmp_path)
    for path, arms in [(beside, ["Placebo", "Drug"]), (alone, ["1", "2"])]:
        table = read_table(path, ["arm", "site", "score"])
        treated, *names = table.arms("arm", arms[0])
        assert (treated.tolist(), names, table.labels("site")[1]) == ([0, 1, 1, 0], arms, ("Zürich", "Lyon"))
        assert_array_equal(table.numbers("score"), [1.5, np.nan, 0, -2])


def test_a_transport_file_in_a_code_page(tmp_path):
    path = tmp_path / "sites.xpt"
    pyreadstat.write_xport(pd.DataFrame({"site": ["XXXX", "Bern"], "n": [1, 2]}), path)
    content = path.read_bytes()
    path.write_bytes(content.replace(b"XXXX", "Köln".encode("cp1252")))
    assert read_table(path, ["site"]).labels("site")[1] == ("Köln", "Bern")
    path.write_bytes(content.replace(b"XXXX", "Łódź".encode("cp1250")))
    with pytest.raises(ValueError, match="encoding"):
        read_table(path, ["site"])
    assert read_table(path, ["site"], {"encoding": "cp1250"}).labels("site")[1] == ("Łódź", "Bern")


def test_a_frame_from_read_sas(tmp_path):
    pyreadstat.write_xport(TRIAL, tmp_path / "trial.xpt", file_format_version=5)
    result, clean = analyze(pd.read_sas(tmp_path / "trial.xpt", encoding=None)), analyze(TRIAL)
    assert_same(result, clean)
    assert result.table_reading == clean.table_reading


@pytest.mark.parametrize("name", ["trial.rds", "trial.RData"])
def test_the_formats_of_r_are_told_how_to_export(tmp_path, name):
    (tmp_path / name).write_bytes(b"\x1f\x8b\x08\0")
    with pytest.raises(ValueError, match=r"write\.csv"):
        analyze(tmp_path / name)


@pytest.mark.parametrize("between", [" ", "\t", ","])
def test_write_table_whose_header_is_one_cell_short(tmp_path, between):
    table = TRIAL.set_axis((TRIAL.index + 1).astype(str))
    table.to_csv(tmp_path / "trial.txt", sep=between, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    assert_same(analyze(tmp_path / "trial.txt"), analyze(TRIAL))


def test_a_header_that_lost_its_last_name_is_a_question(tmp_path):
    (tmp_path / "trial.tsv").write_text("id\tage\n7\t60\t5\n9\t70\t6\n")
    with pytest.raises(ValueError, match="row 2 has 3 cells but the header has 2"):
        read_table(tmp_path / "trial.tsv", ["age"])
    (tmp_path / "trial.tsv").write_text("nr\tage\n1\t60\t5\n2\t70\t6\n")
    with pytest.warns(sg.SigacyWarning, match="if the header has lost its last name"):
        sg.Design.from_data(tmp_path / "trial.tsv", ["age"])


def test_a_repeated_header_that_is_not_used(tmp_path):
    table = TRIAL.rename(columns={"weight": "Complete?", "days": "Complete?"})
    table.to_csv(tmp_path / "trial.csv", index=False)
    for data in (table, tmp_path / "trial.csv"):
        assert_same(analyze(data), analyze(TRIAL))


def test_a_footer_is_no_level(tmp_path):
    path = tmp_path / "pilot.csv"
    path.write_text("sex,age\nF,60\nM,70\n\nExported on 3 March\n")
    with pytest.raises(ValueError, match=r"row 5 looks like a note under the table.*where="):
        sg.Design.from_data(path, ["sex"])
    assert sg.Design.from_data(path, ["sex"], where={"sex": ["F", "M"]}).factors["sex"] == {"F": 0.5, "M": 0.5}


def test_a_carriage_return_in_a_workbook(tmp_path):
    with_cell(TRIAL, "sex", f"{TRIAL.sex[7]}_x000D_").to_excel(tmp_path / "trial.xlsx", index=False)
    for data in (tmp_path / "trial.xlsx", pd.read_excel(tmp_path / "trial.xlsx")):
        assert_same(analyze(data), analyze(TRIAL))


@pytest.mark.parametrize(
    ("site", "encoding"),
    [
        *((site, "cp1250") for site in ["Łódź", "Wrocław", "Gdańsk", "Plzeň", "Győr", "Přerov", "České Budějovice"]),
        ("Москва", "cp1251"),
        ("Genève", "cp850"),
    ],
)
def test_another_code_page_is_a_question(tmp_path, site, encoding):
    (tmp_path / "pilot.csv").write_text(f"site\n{site}\n", encoding=encoding)
    with pytest.raises(ValueError, match='"encoding"'):
        read_table(tmp_path / "pilot.csv", ["site"])
    assert read_table(tmp_path / "pilot.csv", ["site"], {"encoding": encoding}).labels("site")[1] == (site,)


def test_western_labels_raise_no_question(tmp_path):
    sites = (
        "Genève",
        "A Coruña",
        "Tromsø",
        "Århus",
        "Forlì",
        "São Paulo",
        "Næstved",
        "Jyväskylä",
        "Nº 2",
        "Sacré-Cœur",
    )
    (tmp_path / "pilot.csv").write_text("\n".join(["site", *sites]), encoding="cp1252")
    assert read_table(tmp_path / "pilot.csv", ["site"]).labels("site")[1] == sites


@pytest.mark.parametrize(
    ("write", "name", "display", "start", "step"),
    [
        (pyreadstat.write_sav, "trial.sav", "DTIME12", 0, 36_000),
        (pyreadstat.write_sav, "trial.sav", "DATE11", 1.39e10, 86_400),
        (pyreadstat.write_xport, "trial.xpt", "TIME8.", 0, 36_000),
        (pyreadstat.write_xport, "trial.xpt", "DTDATE9.", 2e9, 3_600),
        (pyreadstat.write_xport, "trial.xpt", "DATE9.", 23_000, 1),
        (pyreadstat.write_dta, "trial.dta", "%tcHH:MM", 0, 36e6),
        (pyreadstat.write_dta, "trial.dta", "%tc", 2e12, 1e3),
    ],
)
def test_dates_and_durations_give_the_true_order(tmp_path, write, name, display, start, step):
    table = TRIAL.assign(when=start + step * np.arange(60.0)).sample(frac=1, random_state=1)
    write(table, tmp_path / name, variable_format={"when": display})
    assert_same(analyze(tmp_path / name, order="when"), analyze(TRIAL))


def test_a_number_that_is_no_date_matters_only_where_it_is_used(tmp_path):
    table = TRIAL.assign(when=np.where(TRIAL.index == 7, 99_999_999, 23_376.0 + TRIAL.index))
    pyreadstat.write_dta(table, tmp_path / "trial.dta", variable_format={"when": "%td"})
    assert_same(analyze(tmp_path / "trial.dta"), analyze(TRIAL))
    assert read_table(tmp_path / "trial.dta", ["when"]).labels("when")[1][0] == "2024-01-01"
    with pytest.raises(ValueError, match="row 8 holds '99999999', which is not a date"):
        analyze(tmp_path / "trial.dta", order="when")


def write_workbook(path, table, display="General", stores_values=None):
    """With the last column in this format, or as formulas."""
    with xlsxwriter.Workbook(path) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": display})
        sheet.write_row(0, 0, list(table))
        for row, (*cells, last) in enumerate(table.to_numpy().tolist(), 1):
            sheet.write_row(row, 0, cells)
            if stores_values is None:
                sheet.write(row, len(cells), last, style)
            else:
                sheet.write_formula(row, len(cells), f"={last}", style, last if stores_values else 0)
    return path


def test_times_to_event_on_a_clock(tmp_path):
    call, in_days = {"outcome": "days", "event": "died"}, TRIAL.assign(days=TRIAL.days / 8)
    pyreadstat.write_xport(
        TRIAL.assign(days=10_800 * TRIAL.days), tmp_path / "t.xpt", variable_format={"days": "TIME8."}
    )
    assert_same(analyze(tmp_path / "t.xpt", **call), analyze(in_days, **call))
    for display in ("h:mm", "[h]:mm:ss"):
        assert_same(analyze(write_workbook(tmp_path / "t.xlsx", in_days, display), **call), analyze(in_days, **call))
    with pytest.raises(ValueError, match="give the time that passed"):
        analyze(TRIAL.assign(days="1:30"), **call)


def test_formulas_that_xlsxwriter_did_not_calculate(tmp_path):
    table, path = TRIAL[["sex", "arm", "died"]], tmp_path / "trial.xlsx"
    with pytest.raises(ValueError, match="column 'died', row 2 is a formula with no stored value"):
        analyze(write_workbook(path, table, stores_values=False))
    assert_same(analyze(write_workbook(path, table, stores_values=True)), analyze(TRIAL))


def test_a_transport_file_that_lost_whole_records(tmp_path):
    path, table = tmp_path / "trial.xpt", pd.DataFrame({name: np.arange(80.0) for name in "abcde"})
    pyreadstat.write_xport(table, path, file_format_version=8)
    assert read_table(path, ["a"]).kept.sentences == ()
    path.write_bytes(path.read_bytes()[: -28 * 40])
    with pytest.raises(ValueError, match="its header counts 80 rows, and it holds 52"):
        read_table(path, ["a"])
    pyreadstat.write_xport(table[["a", "b", "c"]], path, file_format_version=5)
    assert "does not count its rows" in read_table(path, ["a"]).kept.sentences[0]
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.raises(ValueError, match="cut off in the middle of row 77"):
        read_table(path, ["a"])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("sites.xpt", pyreadstat.write_xport),
        ("sites.dta", pyreadstat.write_dta),
        ("sites.sav", pyreadstat.write_sav),
        ("sites.csv", pd.DataFrame.to_csv),
    ],
)
def test_a_letter_that_is_cut_in_an_unused_column(tmp_path, name, write):
    path = tmp_path / name
    write(pd.DataFrame({"site": ["Köln", "Łódź"], "remark": ["XXXX", "none"]}), path)
    path.write_bytes(path.read_bytes().replace(b"XXXX", "gráá".encode()[:-1][-4:]))
    for options in ({}, {"encoding": "utf-8-sig"}):
        assert read_table(path, ["site"], options).labels("site")[1] == ("Köln", "Łódź")


def test_what_the_library_lacks_is_named(tmp_path):
    path = tmp_path / "sites.sav"
    pyreadstat.write_sav(pd.DataFrame({"site": ["XXXX", "Bern"]}), path)
    content = path.read_bytes().replace((65001).to_bytes(4, "little"), (12345).to_bytes(4, "little"))
    path.write_bytes(content.replace(b"UTF-8", b"OTHER").replace(b"XXXX", "Łódź".encode("mac-latin2")))
    with pytest.raises(ValueError, match=r"names a character set.*name its encoding"):
        read_table(path, ["site"])
    assert read_table(path, ["site"], {"encoding": "mac-latin2"}).labels("site")[1] == ("Łódź", "Bern")
    TRIAL.to_stata(tmp_path / "trial.dta", version=118)
    (tmp_path / "trial.dta").write_bytes((tmp_path / "trial.dta").read_bytes().replace(b">118<", b">120<"))
    with pytest.raises(ValueError, match=r"Stata's format 120.*saveold"):
        analyze(tmp_path / "trial.dta")
