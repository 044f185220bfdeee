"""Files of every format stay readable. They are frozen: a failure here calls for a migration, never for new files."""

import os
import shutil
import subprocess
import sys
import tomllib
import warnings

import pytest

import sigacy as sg
from sigacy._files.study import read_study
from sigacy._results.schema import SCHEMA
from tests.frozen.files import CORRECTED, FROZEN, TRIAL, data_for, frozen

# Each file's number of variables, and the first value of its first variable.
CONTENTS = {
    "power": (10, "power", 0.634),
    "calibrate": (5, "gamma", 0.22095611425622624),
    "sample_size": (8, "sample_size", 100),
    "variance_gap": (6, "sampling_variance", 0.263187265625),
    "gap_spectrum": (4, "ratio", 1.0324627351170428),
    "balance": (7, "probability", 0.666),
    "analyze": (10, "p_value", 0.008),
}
AT_A_MARGIN = {"p_value", "p_value_mcse", "statistic", "threshold", "bin_centre", "bin_paths"}


@pytest.mark.parametrize("kind", SCHEMA)
def test_a_frozen_file_loads_whole(kind):
    result, (count, name, first) = frozen(kind), CONTENTS[kind]
    assert (result.kind, result.format_version, len(result.data_vars)) == (kind, 1, count)
    assert result[name].values.flat[0] == first
    assert all(variable.attrs["long_name"] for variable in result.variables.values())
    assert {"study", "seed", "warnings", "stream_version", "sigacy_version", "numpy_version"} <= result.attrs.keys()


@pytest.mark.parametrize("kind", SCHEMA)
def test_a_frozen_file_verifies(kind):
    verification = sg.verify(FROZEN / f"{kind}.nc", data=data_for(kind))
    assert verification and verification.exact, verification


@pytest.mark.parametrize("name", ["few-events", "few-failures", "lattice-with-dropout", "sparse-strata"])
def test_a_plan_that_has_been_corrected_verifies_as_it_was_made(name):
    stored = sg.load(CORRECTED / f"{name}.nc")
    verification = sg.verify(stored)
    assert verification and verification.exact, verification


def test_an_old_calibration_keeps_its_covariance_in_sparse_strata():
    verification, stored = sg.verify(CORRECTED / "sparse-calibration.nc"), sg.load(CORRECTED / "sparse-strata.nc")
    assert verification and verification.exact, verification
    call = read_study(tomllib.loads(stored.study), None)
    call.arguments.update(covariance="auto", calibration=sg.load(CORRECTED / "sparse-calibration.nc"))
    with pytest.warns(sg.SigacyWarning) as caught:
        assert not call.run().uses_margins.any()
    assert "3.0 participants in each of 20 joint strata" in str(caught[0].message)


def test_an_analysis_differs_only_in_its_corrected_interval_and_is_told_why():
    verification = sg.verify(CORRECTED / "three-deaths.nc", data=CORRECTED / "three-deaths.csv")
    (difference,) = verification.differences
    assert verification.exact and difference.startswith("variable ci_upper") and difference.endswith("now 0")
    assert any("interval" in note and "corrected" in note for note in verification.notes)


@pytest.mark.parametrize(
    ("name", "variables"),
    [("three-arms", 20), ("looks", 29), ("sample-size", 10), ("calibration", 6), ("balance", 12)],
)
def test_a_file_of_format_2_loads_whole_and_verifies(name, variables):
    folder = FROZEN.with_name("format-2")
    result = sg.load(folder / f"{name}.nc")
    assert (result.format_version, len(result.data_vars)) == (2, variables)
    verification = sg.verify(result)
    assert verification and verification.exact, verification


def test_unequal_arms_of_release_2_verify_without_being_studentized():
    verification = sg.verify(FROZEN.with_name("format-2") / "corrected" / "two-to-one.nc", threads=1)
    assert verification and verification.exact, verification
    assert "run again with studentize=False" in str(verification)


@pytest.mark.parametrize(
    ("name", "table", "tests"),
    [
        ("analysis.nc", TRIAL.name, set()),  # at a hazard ratio of 1, where the score is as it was
        ("corrected/tied-times.nc", "corrected/tied-times.csv", AT_A_MARGIN),
    ],
)
def test_tied_event_times_differ_only_where_they_were_corrected_and_are_told_why(name, table, tests):
    folder = FROZEN.with_name("format-2")
    verification = sg.verify(folder / name, data=folder / table)
    differing = {line.split()[1].removesuffix(":") for line in verification.differences}
    assert {"estimate"} <= differing <= {"estimate", "ci_lower", "ci_upper", *tests}
    assert "the score for tied times has been corrected" in verification.notes[0]


def test_a_calibration_of_release_2_gives_what_a_new_one_gives():
    old = sg.load(FROZEN.with_name("format-2") / "calibration.nc")
    call = read_study(tomllib.loads(old.study), None)
    design, options = call.arguments["design"], {"n": old.n.values, "effect": 0.5, "trials": 500, "seed": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SigacyWarning)
        by_old, by_new = (
            sg.power(design, sg.Continuous(), sg.Superiority(), calibration=each, **options)
            for each in (old, call.run())
        )
    assert by_old.rejections.equals(by_new.rejections)
    verification = sg.verify(by_old)
    assert verification and verification.exact, verification


def test_plain_xarray_opens_them_without_sigacy():
    code = """
import sys, xarray
for path in sys.argv[1:]:
    result = xarray.load_dataset(path)
    print(result.kind, len(result.data_vars), next(iter(result.data_vars.values())).values.flat[0])
assert "sigacy" not in sys.modules
"""
    paths = [FROZEN / f"{kind}.nc" for kind in CONTENTS]
    printed = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [f"{kind} {count} {first}" for kind, (count, _, first) in CONTENTS.items()]


@pytest.mark.skipif(not shutil.which("ncdump") and not os.environ.get("CI"), reason="ncdump is not installed")
@pytest.mark.parametrize("kind", SCHEMA)
def test_ncdump_opens_them(kind):
    printed = subprocess.run(
        ["ncdump", FROZEN / f"{kind}.nc"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    header, values = printed.split("\ndata:\n")
    assert f':kind = "{kind}"' in header
    assert "int64" not in header  # which R cannot read
    assert all(f" {name} =" in values for name in frozen(kind).data_vars)


@pytest.mark.parametrize(("name", "table"), [("power.nc", None), ("analysis.nc", "simulated-trial.csv")])
def test_a_file_of_format_3_loads_with_its_records_and_verifies(name, table):
    folder = FROZEN.with_name("format-3")
    result = sg.load(folder / name)
    assert result.format_version == 3 and '"studentized": true' in result.conduct
    assert str(sg.summary(result)).count("Warning:") == len(result.warnings.splitlines())
    verification = sg.verify(result, data=table and folder / table)
    assert verification and verification.exact, verification
