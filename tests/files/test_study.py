"""A study file gives what the Python call gives, and a mistake in it is named."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sigacy as sg
from sigacy._files.study import read_study
from sigacy._results.schema import SCHEMA
from tests.files.studies import ANALYSIS, DESIGN, STUDY
from tests.frozen.files import FROZEN, TRIAL, frozen

EXAMPLES = sorted(Path(sg.__file__).with_name("examples").glob("*.toml"))


@pytest.fixture
def run(tmp_path):
    shutil.copy(TRIAL, tmp_path / "trial.csv")

    def run(text, encoding="utf-8", **options):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return sg.run(tmp_path / "study.toml", **options)

    return run


def by_python(design=DESIGN, calibration=2_000):
    outcome = sg.Binary(0.6, prognosis={"x1": 0.35, "x1:x2": 0.2} if design is DESIGN else None)
    options = {"n": 100, "effect": [-0.1, 0.1], "trials": 300, "calibration": calibration, "seed": 1}
    return sg.power(design, outcome, sg.NonInferiority(0.1), **options)


def test_a_study_is_the_python_call_with_a_title(run):
    result, expected = run(STUDY, threads=1, progress=False, checkpoint=None), by_python()
    xr.testing.assert_identical(
        result, expected.assign_attrs(title="Étude", study=f'title = "Étude"\n\n{expected.study}')
    )
    xr.testing.assert_identical(run(result.study), result)


def assert_holds(new, old):
    """Every key of an old study is in the new one, with the same value."""
    for key, value in old.items():
        if isinstance(value, dict):
            assert_holds(new[key], value)
        elif key != "stream_version":  # of a calibration, which is made again
            assert new[key] == value, key


@pytest.mark.parametrize("kind", SCHEMA)
def test_the_study_of_every_result_runs_again(kind, run):
    stored = frozen(kind)
    again = run(stored.study.replace("[analyze]\n", '[analyze]\ndata = "trial.csv"\n'))
    xr.testing.assert_allclose(again[list(stored.data_vars)], stored)
    assert_holds(tomllib.loads(again.study), tomllib.loads(stored.study))
    repeated = run(again.study.replace("[analyze]\n", '[analyze]\ndata = "trial.csv"\n'))
    xr.testing.assert_allclose(repeated, again)
    assert repeated.study == again.study


def test_the_stored_study_keeps_the_order_of_the_factors(run):
    factors = {"site": {"B": 0.3, "A": 0.7}, "severe": 0.4, 'a "b".c = 0': {2.5: 0.5, "ü\n": 0.5}, "z": [0.2, 0.8]}
    result = sg.balance(sg.Design(factors), 50, trials=200, seed=1)
    xr.testing.assert_identical(run(result.study), result)
    calibration = sg.calibrate(sg.Design(factors), 200, replicates=2_000, seed=1)
    outcome = sg.Continuous(prognosis=np.arange(16) / 20, heterogeneity={"site": {"A": 1}, "severe": 0.3})
    call = {"n": 200, "effect": 0.3, "trials": 200, "calibration": calibration}
    assert sg.verify(sg.power(sg.Design(factors), outcome, sg.Superiority(), **call))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end, run):
    xr.testing.assert_identical(run(STUDY.replace("\n", line_end), encoding), run(STUDY))


def test_a_code_page_is_not_guessed(run):
    with pytest.raises(ValueError, match="save it as UTF-8"):
        run(STUDY, "cp1252")


def test_a_saved_calibration_is_found_beside_the_study_and_recorded(run, tmp_path):
    calibration = sg.calibrate(DESIGN, [100, 150], replicates=2_000, seed=7)
    sg.save(calibration, tmp_path / "saved.nc")
    result = run(STUDY.replace("calibration = 2000", 'calibration = "saved.nc"'))
    xr.testing.assert_equal(result, by_python(calibration=calibration))
    (tmp_path / "saved.nc").unlink()
    xr.testing.assert_allclose(run(result.study), result)
    with pytest.warns(sg.SigacyWarning, match="first made with stream version 99"):
        assert "stream version 99" in run(re.sub(r"stream_version = \d+", "stream_version = 99", result.study)).warnings


def test_a_recorded_calibration_is_made_again_at_the_candidates(run):
    calibration = sg.calibrate(DESIGN, [200, 400, 800], replicates=2_000, seed=7)
    options = {"effect": 0.3, "candidates": [400, 200], "trials": 500, "calibration": calibration, "seed": 1}
    result = sg.sample_size(DESIGN, sg.Continuous(), sg.Superiority(), **options)
    xr.testing.assert_allclose(run(result.study), result)
    with pytest.raises(ValueError, match="needs candidates"):
        run(re.sub(r"candidates = \[[^]]*]", "", result.study))


def test_a_pilot_table_is_found_beside_the_study_and_not_needed_again(run, tmp_path):
    result = run(
        '[design]\ndata = "trial.csv"\nfactors = ["site", "severe"]\n[balance]\nn = 50\ntrials = 200\nseed = 1'
    )
    xr.testing.assert_identical(
        result, sg.balance(sg.Design.from_data(TRIAL, ["site", "severe"]), 50, trials=200, seed=1)
    )
    (tmp_path / "trial.csv").unlink()
    xr.testing.assert_identical(run(result.study), result)


@pytest.mark.parametrize(
    "text",
    [
        ANALYSIS + 'factors = ["severe", "site"]\nrule = { p = 0.75 }',
        ANALYSIS + '[design]\nfactors = ["severe", "site"]\nrule = { p = 0.75 }',
        ANALYSIS + "rule = { p = 0.75 }\n[design]\nfactors = { severe = 0.4, site = { Lyon = 0.5, Paris = 0.5 } }",
    ],
)
def test_an_analysis_takes_its_allocation_from_either_table(text, run):
    columns = {"outcome": "score", "treatment": "arm", "control": "placebo", "factors": ["severe", "site"]}
    xr.testing.assert_identical(run(text), sg.analyze(TRIAL, **columns, rule=sg.Minimization(0.75), paths=199, seed=1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", r"unknown key in \[power\] 'trails' \(did you mean 'trials'"),
        ("[power]", "[Power]", "did you mean 'power'"),
        ("[outcome]", "[outcomes]", "did you mean 'outcome'"),
        ("title", "titel", "did you mean 'title'"),
        ("margin", "margins", "did you mean 'margin'"),
        ("n = 100\n", "", r"\[power\] needs the key 'n'"),
        ('[hypothesis]\ntype = "non-inferiority"\nmargin = 0.1', "", r"needs the table \[hypothesis\]"),
        ("[power]", "[balance]\n[power]", r"exactly one of .* got \[balance\], \[power\]"),
        ("[power]", "[balance]", r"takes no table \[outcome\]"),
        ("[power]", "[[power]]", r"\[power\] must be a table"),
        (STUDY, "", "exactly one of .* got none"),
        ('"Étude"', "5", "title must be text"),
        ("seed = 1", "threads = 2", "threads says how to run"),
        ("= 2000", "= { replicates = 2000, sead = 1 }", "did you mean 'seed'"),
        ("= 2000", '= "trial.csv"', "not a NetCDF file"),
        ("= 2000", f"= '{FROZEN / 'power.nc'}'", "got a result of power"),
        ('"binary"', "\u201cbinary\u201d", "line 8.*straight quotes"),
        ('"binary"', "binary", "line 8.*put text in quotes"),
        ("= 0.6", "= 0,6", "line 9.*decimal point"),
        ("= 0.6", "= .6", "zero before"),
        ("= 0.6", "= 60%", "a fraction"),
        ("= 0.6", "=\u00a00.6", "no-break"),
        ("-0.1", "\u22120.1", "plain hyphen"),
        ("seed = 1", "lattice = True", "lower case"),
        ("= 2000", r'= "C:\Users\saved.nc"', "single quotes"),
        ("= 2000", "= " + "[" * 5_000, "nested too deeply"),
        ("title", "\0\1\2", "not a study file"),
        (STUDY, ANALYSIS, "needs the key 'factors'"),
        (STUDY, ANALYSIS.replace('data = "trial.csv"', 'factors = ["site"]'), "needs the key 'data'"),
        (STUDY, ANALYSIS + 'factors = ["site"]\n[design]\nfactors = ["site"]', "got it in both"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_a_mistake_is_named(old, new, message, run):
    with pytest.raises((ValueError, TypeError), match=message):
        run(STUDY.replace(old, new))


def test_a_run_option_that_does_not_apply_is_refused(run, tmp_path):
    with pytest.raises(ValueError, match=r"checkpoint does not apply to \[balance\], only to \[power\]"):
        run(frozen("balance").study, checkpoint=tmp_path / "chunks")
    with pytest.raises(TypeError, match="unexpected keyword argument 'thread'"):
        run(STUDY, thread=2)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_runs(path):
    tables = tomllib.loads(path.read_text("ascii"))
    (kind,) = tables.keys() & SCHEMA
    tables[kind] |= {"trials": 200, "calibration": 2_000, "paths": 199, "share": 1}
    result = read_study(tables, None).run()
    assert (result.title, result.seed) == (tables["title"], "1")
    assert 0.7 < result.power.max() < 1
