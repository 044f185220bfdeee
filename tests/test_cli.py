"""The command line: what goes to which stream, and the exit status."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest

import sigacy as sg
from sigacy._cli import main
from sigacy._report.tables import as_csv, as_text
from tests.test_stored_format import FROZEN, TRIAL, frozen
from tests.test_study_files import ANALYSIS, STUDY

COMMAND = [sys.executable, "-m", "sigacy"]


@pytest.fixture
def sigacy(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds a study, a result, a calibration and a table."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    (tmp_path / "analysis.toml").write_text(ANALYSIS + 'factors = ["site"]')
    (tmp_path / "formula.toml").write_text(ANALYSIS + 'factors = ["site"]\nmethod = "conventional"')
    (tmp_path / "calibrate.toml").write_text(frozen("calibrate").study, "utf-8")
    (tmp_path / "reuse.toml").write_text(STUDY.replace("= 2000", '= "calibrate.nc"'), "utf-8")
    for name in ("power.nc", "calibrate.nc", "analyze.nc"):
        shutil.copy(FROZEN / name, tmp_path)
    shutil.copy(TRIAL, tmp_path / "trial.csv")

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def test_run_saves_plots_and_prints(sigacy, tmp_path):
    status, out, err = sigacy("run study.toml -o out.nc --plot out.PNG --threads 1")
    assert (status, out.strip(), err) == (0, as_text(sg.load("out.nc")).strip(), "")
    assert (tmp_path / "out.PNG").read_bytes().startswith(b"\x89PNG")
    assert sigacy("show out.nc") == (0, out, "")
    assert sigacy("show out.nc --csv") == (0, as_csv(sg.load("out.nc")), "")


def test_examples_are_listed_printed_and_run(sigacy, monkeypatch):
    status, out, _ = sigacy("example")
    names = [line.split()[0] for line in out.splitlines()]
    assert (status, names) == (0, ["multicentre", "sample-size", "swift-direct", "time-to-event"])
    study = tomllib.loads(sigacy("example swift-direct")[1])
    assert study["power"] == {
        "n": 404,
        "effect": 0,
        "method": ["siga-s", "siga-r", "rt"],
        "trials": 100_000,
        "paths": 4_999,
        "seed": 1,
    }
    titles = []
    monkeypatch.setattr("sigacy._files.study.Call.run", lambda call, **_: titles.append(call.title) or frozen("power"))
    assert sigacy("run --example swift-direct")[0] == 0
    assert titles == [study["title"]]


def test_verify_tells_by_its_status(sigacy):
    status, out, err = sigacy("verify analyze.nc --data trial.csv")
    assert (status, out.split(":")[0], err) == (0, "Verified", "")
    changed = frozen("power")
    changed.rejections.values.flat[0] += 1
    sg.save(changed, "changed.nc")
    status, out, err = sigacy("verify changed.nc")
    assert (status, err) == (1, "")
    assert "Differs: variable rejections" in out


def test_report_writes_a_page(sigacy, tmp_path):
    assert sigacy("report power.nc -o page.html") == (0, "", "")
    assert "<html" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("rnu", "invalid choice"),
        ("run", "STUDY.toml --example is required"),
        ("run study.toml --example swift-direct", "not allowed with"),
        ("run --example swift", "did you mean 'swift-direct'"),
        ("example ../study", "unknown example"),
        ("run absent.toml", "cannot read 'absent.toml'"),
        ("run power.nc", "not a study file"),
        ("run study.toml --threads many", "invalid int value"),
        ("run study.toml --threads 0", "threads must be"),
        ("run study.toml -o absent/out.nc", "does not exist"),
        ("run study.toml -o .", "it is a folder"),
        ("run study.toml -o ./study.toml", "is an input"),
        ("run analysis.toml -o trial.csv", "is an input"),
        ("run reuse.toml -o calibrate.nc", "is an input"),
        ("run study.toml -o out.png --plot out.png", "two outputs"),
        ("run study.toml --plot absent/out.png", "does not exist"),
        ("run study.toml --plot out.pgn", "unknown plot format '.pgn'"),
        ("run study.toml --plot out", "unknown plot format"),
        ("run calibrate.toml --plot out.png", "has no figure"),
        ("run formula.toml --plot out.png", "must hold 'rt' or 'crt'"),
        ("run analysis.toml --checkpoint chunks", "does not apply to [analyze]"),
        ("show study.toml", "not a NetCDF file"),
        ("verify analyze.nc", "--data"),
        ("report power.nc", "-o/--output"),
        ("report power.nc -o power.nc", "is an input"),
    ],
)
def test_a_mistake_is_one_line_before_any_simulation(line, message, sigacy, tmp_path, monkeypatch):
    monkeypatch.delattr("sigacy._execution.run.Run.each")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = sigacy(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ") and message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("failing", "saved"), [("_files.netcdf.save", False), ("_figures.default.figure_for", True)])
def test_the_table_is_printed_though_a_file_cannot_be_written(failing, saved, sigacy, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("no space left")

    table = sigacy("run study.toml")[1]
    monkeypatch.setattr(f"sigacy.{failing}", fail)
    assert sigacy("run study.toml -o out.nc --plot out.png") == (2, table, "error: no space left\n")
    assert (tmp_path / "out.nc").exists() == saved
    assert not (tmp_path / "out.png").exists()


def test_a_warning_is_one_line_said_once(sigacy, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("= 2000", "= { replicates = 100, seed = 1 }"), "utf-8")
    status, _, err = sigacy("run study.toml")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("warning: a calibration of 100 replicates")


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [(["--help"], "usage: sigacy"), (["--version"], f"sigacy {sg.__version__}"), (["example"], "swift-direct")],
)
def test_quick_commands_import_nothing_slow(arguments, printed):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and printed in done.stdout
    assert "argparse" in imported and not imported & {"numpy", "scipy", "xarray", "matplotlib"}


@pytest.mark.parametrize("argument", ["example", "--help", "--version"])
def test_a_closed_pipe_is_quiet(argument):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run([*COMMAND, argument], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(("options", "label"), [([], rb"Z\xfcrich"), (["--csv"], "Zürich".encode())])
def test_an_ascii_locale(options, label):
    environment = os.environ | {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONIOENCODING": "ascii",
    }
    done = subprocess.run(
        [*COMMAND, "show", FROZEN / "gap_spectrum.nc", *options], capture_output=True, env=environment
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert label in done.stdout
