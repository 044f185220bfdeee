"""The command line: what goes to which stream, and the exit status."""

import errno
import os
import re
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import sigacy as sg
from sigacy._cli import main
from sigacy._execution.run import _add
from sigacy._files.verification import Verification
from sigacy._report.table import as_csv
from tests.files.studies import ANALYSIS, STUDY
from tests.frozen.files import FROZEN, TRIAL, frozen

COMMAND = [sys.executable, "-m", "sigacy"]


@pytest.fixture
def sigacy(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds a study, a result, a calibration and a table."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY, "utf-8")
    (tmp_path / "analysis.toml").write_text(ANALYSIS + 'factors = ["site"]')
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
    assert (status, out.strip(), err) == (0, str(sg.summary(sg.load("out.nc"))), "")
    assert (tmp_path / "out.PNG").read_bytes().startswith(b"\x89PNG")
    assert sigacy("show out.nc") == (0, out, "")
    assert sigacy("show out.nc --csv") == (0, as_csv(sg.load("out.nc")), "")


def test_examples_are_listed_printed_and_run(sigacy, monkeypatch):
    status, out, _ = sigacy("example")
    names = [line.split()[0] for line in out.splitlines()]
    assert (status, names) == (0, sorted(names))
    assert {"cancer", "pragmatic", "stroke-shift", "surgical", "swift-direct", "three-arm"} < set(names)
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


def test_quote_picks_the_result_to_lead_with(sigacy):
    chosen = sg.summary(frozen("power"), method="crt", n=100)
    assert sigacy("show power.nc --quote method=crt --quote n=100") == (0, f"{chosen}\n", "")
    assert str(chosen) != str(sg.summary(frozen("power")))


def test_run_writes_a_page_and_gives_what_python_gives(sigacy, tmp_path):
    assert sigacy("run calibrate.toml -o out.nc --report page.html")[0] == 0
    assert "sigacy verify out.nc" in (tmp_path / "page.html").read_text("utf-8")
    assert sg.run("calibrate.toml").identical(sg.load("out.nc"))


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
        ("run study.toml --report absent/out.html", "does not exist"),
        ("run study.toml --quote method", "must be KEY=LABEL"),
        ("run study.toml --quote n=many", "n must be a number"),
        ("run study.toml --quote method=score", "'score'"),
        ("run calibrate.toml --quote n=100", "has no such choice"),
        ("run analysis.toml --checkpoint chunks", "does not apply to [analyze]"),
        ("show study.toml", "not a NetCDF file"),
        ("verify analyze.nc", "--data"),
        (f"verify {os.devnull}", "it is empty"),
        ("run study.toml --t 0", "threads must be"),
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
    assert sigacy("run study.toml -o out.nc --plot out.png") == (3, table, "error: no space left\n")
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


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("failure", "name"),
    [
        (lambda *_: np.ones(2) + np.ones(3), "ValueError"),
        (lambda *_: np.linalg.inv(np.zeros((2, 2))), "LinAlgError"),
        (lambda *_: _add({"x": np.ones(1, int)}, {"x": np.ones(1)}), "UFuncTypeError"),
        (lambda *_: _add({"x": np.ones(1)}, {"y": np.ones(1)}), "RuntimeError"),
        (raising(KeyError("rejections")), "KeyError"),
    ],
)
@pytest.mark.parametrize("line", ["run study.toml", "verify power.nc"])
def test_a_fault_is_neither_a_mistake_nor_a_difference(line, failure, name, sigacy, monkeypatch):
    monkeypatch.setattr("sigacy._execution.run.Run.each", failure)
    status, out, err = sigacy(line)
    assert (status, out) == (4, "")
    assert err.startswith("Traceback") and err.splitlines()[-1].startswith(f"internal error: {name}")


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "out of memory"),
        (OSError(errno.ENOSPC, "No space left on device"), "No space left on device"),
        (ConnectionError("the scheduler was lost"), "the scheduler was lost"),
    ],
)
def test_a_failure_of_the_machine_has_its_own_status(error, message, sigacy, monkeypatch):
    monkeypatch.setattr("sigacy._execution.run.Run.each", raising(error))
    assert sigacy("verify power.nc") == (3, "", f"error: {message}\n")


@pytest.mark.parametrize("step", ["pathlib.Path.touch", "pathlib.Path.write_bytes"])
def test_a_full_disk_is_no_mistake_before_or_after_the_run(step, sigacy, monkeypatch):
    monkeypatch.setattr(step, raising(OSError(errno.ENOSPC, "No space left on device")))
    status, _, err = sigacy("run study.toml -o out.nc")
    assert (status, err) == (3, "error: cannot write 'out.nc': no space left on device\n")


@pytest.mark.parametrize("line", ["--traceback show absent.nc", "show absent.nc --traceback"])
def test_the_traceback_can_be_had(line, sigacy):
    status, _, err = sigacy(line)
    assert status == 2
    assert err.startswith("Traceback") and err.splitlines()[-1].startswith("error: cannot read 'absent.nc'")


def test_nothing_to_compare_is_no_difference(sigacy, monkeypatch):
    monkeypatch.setattr("sigacy._files.verification.verify", lambda *_, **__: Verification(exact=False))
    assert sigacy("verify power.nc") == (2, "NOT verified.\n", "error: 'power.nc' holds nothing that can be compared\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 0.6", '= "0.6"', "got '0.6' (the quotes make it text; write 0.6 without them)"),
        ("= 0.6", '= "0,6"', "write a plain number without them"),
        ("n = 100", 'n = "100"', "write 100 without them"),
        ("[-0.1, 0.1]", '"[-0.1, 0.1]"', "write [-0.1, 0.1] without them"),
        ("= 2000", '= "2000"', "write 2000 without them"),
        ("seed = 1", 'stop_early = "FALSE"', "write false without them"),
        ('"Étude"', "2024", "put it in quotes"),
        ("title", "```toml\ntitle", "delete the lines that fence the code"),
        ("n = 100", "n \uff1d 100", "full-width"),
        ('"binary"', '"\uff42inary"', "(did you mean 'binary'?), which looks the same"),
    ],
)
def test_a_slip_in_a_study_file_comes_with_what_to_write(old, new, message, sigacy, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    status, _, err = sigacy("run study.toml")
    assert status == 2 and message in err


def test_a_study_file_in_a_code_page_is_refused_with_the_line(sigacy, tmp_path):
    (tmp_path / "study.toml").write_text("# A plan\n" + STUDY, "cp1252")
    status, _, err = sigacy("run study.toml")
    assert status == 2 and "line 2" in err and "save it as UTF-8" in err


def test_whole_numbers_may_be_floats_as_r_writes_them(sigacy, tmp_path):
    expected = sigacy("run study.toml -o whole.nc")
    (tmp_path / "study.toml").write_text(re.sub(r"= (\d+)\n", r"= \1.0\n", STUDY), "utf-8")
    assert sigacy("run study.toml -o floats.nc") == expected
    assert sg.load("floats.nc").identical(sg.load("whole.nc"))
