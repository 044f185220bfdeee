"""The frames of polars and Arrow, and the column types of pandas, give the plain table's result."""

import sys
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import sigacy as sg
from sigacy import _limits
from tests.tables.trial_tables import analyze, assert_same, trial, with_cell

TRIAL = trial()
COLUMNS = TRIAL.to_dict("list")
GRADES = ["slight", "marked", "grave"]
GRADED = np.resize(GRADES[::-1], 60).tolist()


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_every_function_reads_the_frames_of_other_libraries(make):
    days = pd.date_range("2024-01-01", periods=60).date.tolist()
    extra = {"day": days, "died": [None, *COLUMNS["died"][1:]], "unused": [[1, 2]] * 60, "last": [None, *days[1:]]}
    backwards = make({name: values[::-1] for name, values in (COLUMNS | extra).items()})
    assert_same(analyze(backwards, order="day"), analyze(with_cell(TRIAL, "died", None, row=0)))
    assert_array_equal(sg.allocate(make(COLUMNS), ["sex"], seed=1), TRIAL.arm == "Drug")
    assert sg.Design.from_data(make(COLUMNS), ["sex"]) == sg.Design.from_data(TRIAL, ["sex"])
    with pytest.raises(ValueError, match="did you mean 'sex'"):
        sg.allocate(make(COLUMNS), ["sexe"])
    with pytest.raises(ValueError, match="row 1 of the DataFrame is empty"):
        sg.allocate(make({"sex": ["F", None]}), ["sex"])


def test_a_dictionary_of_site_numbers_is_a_factor():
    sites, call = np.resize([3, 10, 42], 60), {"outcome": "score", "analysis": {"adjusted": ["site"]}}
    arrow = pa.table(COLUMNS | {"site": pa.array(sites).dictionary_encode()})
    for data in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same(analyze(data, **call), analyze(TRIAL.assign(site=sites), categorical=["site"], **call))


def test_an_ordered_categorical_gives_its_own_order():
    ordered = TRIAL.assign(died=pd.Categorical(GRADED, GRADES, ordered=True))
    polars = pl.DataFrame(COLUMNS | {"died": pl.Series(GRADED, dtype=pl.Enum(GRADES))})
    arrow = pa.Table.from_pandas(ordered)
    for data in (ordered, polars, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same(analyze(data, outcome_type="ordinal"), analyze(TRIAL.assign(died=GRADED), levels=GRADES))
    with pytest.raises(ValueError, match="pass outcome_type='ordinal'"):
        analyze(ordered)
    unordered = pl.DataFrame(COLUMNS | {"died": pl.Series(GRADED, dtype=pl.Categorical)})
    for data in (unordered, TRIAL.assign(died=pd.Categorical(GRADED))):
        with pytest.raises(ValueError, match="order cannot be told"):
            analyze(data, outcome_type="ordinal")


def test_arguments_name_the_values_of_float32():
    table = TRIAL.assign(dose=np.float32(0.1), arm=np.where(TRIAL.arm == "Drug", 0.3, 0.1).astype("float32"))
    result = analyze(table, where={"dose": 0.1}, control=0.1)
    assert result.data_digest == analyze(TRIAL).data_digest
    coded = with_cell(TRIAL, "score", 999.9).astype({"score": "float32"})
    with pytest.raises(ValueError, match="code for a missing value"):
        analyze(coded, outcome="score")
    assert analyze(coded, outcome="score", table_options={"missing": [999.9]}).analysed.sum() == 59


def test_the_limit_on_participants_counts_the_rows_that_are_kept(tmp_path, monkeypatch):
    table = pd.concat([TRIAL.assign(visit=visit) for visit in range(20)])
    table.to_csv(tmp_path / "trial.csv", index=False)
    table.to_stata(tmp_path / "trial.dta", write_index=False)
    monkeypatch.setattr(_limits, "PARTICIPANTS", 60)
    for data in (table, tmp_path / "trial.csv", tmp_path / "trial.dta"):
        assert_same(analyze(data, where={"visit": 19}), analyze(TRIAL))
        with pytest.raises(ValueError, match="where keeps more than 60 rows"):
            analyze(data, where={"visit": [18, 19]})
    with pytest.raises(ValueError, match="more than 1,200 rows"):
        analyze(pd.concat([table, table]), where={"visit": 19})


def test_rows_from_r_count_from_one(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpycall", types.ModuleType("rpycall"))
    with pytest.raises(ValueError, match="column 'sex', row 8 is empty"):
        analyze(with_cell(TRIAL, "sex", None, row=7))
