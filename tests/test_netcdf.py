"""Saving and loading: round trips, and files that must be refused."""

import os
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sigacy as sg
from sigacy._results.schema import SCHEMA
from tests.test_stored_format import FROZEN, frozen


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def assert_round_trip(result, path):
    sg.save(result, path)
    loaded = sg.load(path)
    xr.testing.assert_identical(loaded, result)
    assert all(loaded[name].dtype == result[name].dtype for name in result.data_vars)
    return loaded


@pytest.mark.parametrize("kind", SCHEMA)
def test_every_kind_comes_back_whole_or_narrowed(kind, path):
    result = frozen(kind)
    assert_round_trip(result, path)
    assert path.stat().st_size < 40_000
    labels = {dim: result[dim].values[-1] for dim in result.dims if dim in result.coords}
    assert_round_trip(sg.select(result, **labels), path)
    assert_round_trip(sg.select(result, **{dim: [label] for dim, label in labels.items()}), path)


def test_labels_and_paths_in_any_script(tmp_path):
    design = sg.Design({"Größe": {"東京": 0.5, "Zürich 🙂": 0.5}})
    result = sg.calibrate(design, 600, replicates=2_000, seed=2**100).assign_attrs(title="Étude № 1")
    assert_round_trip(result, tmp_path / "résultat 結果.nc")


def test_a_path_that_an_ascii_locale_cannot_spell(tmp_path):
    code = "import sys, sigacy as sg; sg.save(sg.load(sys.argv[1]), sys.argv[2]); sg.load(sys.argv[2])"
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run([sys.executable, "-c", code, FROZEN / "power.nc", tmp_path / "é.nc"], env=environment, check=True)
    assert sg.load(tmp_path / "é.nc").identical(frozen("power"))


def test_values_that_are_not_finite(path):
    result = frozen("analyze")
    result.ci_lower.values.flat[:4] = np.nan, -np.inf, np.inf, netCDF4.default_fillvals["f8"]
    assert_round_trip(result, path)


def test_a_loaded_label_does_not_cut_a_longer_one_short(path):
    longer = frozen("power").assign_coords(analysis=["unadjusted", "adjusted for every factor"])
    assert_round_trip(xr.concat([frozen("power"), longer.isel(analysis=[1])], "analysis"), path)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="open files cannot be listed")
def test_no_file_stays_open(path):
    sg.save(frozen("power"), path)
    loaded = sg.load(path)
    assert path.resolve() not in [descriptor.resolve() for descriptor in Path("/proc/self/fd").iterdir()]
    path.unlink()
    assert loaded.identical(frozen("power"))


def test_a_failed_write_leaves_the_old_file(path):
    sg.save(frozen("power"), path)
    with pytest.raises(TypeError, match="note"):
        sg.save(frozen("balance").assign_attrs(note={"not": "storable"}), path)
    assert sg.load(path).kind == "power"
    assert list(path.parent.iterdir()) == [path]


def test_save_refuses_what_load_would(path):
    result = frozen("power")
    with pytest.raises(TypeError, match="DataArray"):
        sg.save(result.power, path)
    with pytest.raises(ValueError, match="lacks the variable 'mcse'"):
        sg.save(result[["power"]], path)
    with pytest.raises(ValueError, match="does not exist"):
        sg.save(result, path / "inside.nc")
    with pytest.raises(TypeError, match="path must be"):
        sg.save(result, None)
    assert not path.exists()


def test_no_changed_or_lost_byte_is_misread(path):
    content, original = (FROZEN / "power.nc").read_bytes(), frozen("power")
    for place in [*range(64), *range(64, len(content), 97)]:
        head, tail = content[:place], content[place + 1 :]
        flipped, zeroed = head + bytes([content[place] ^ 1]) + tail, head + bytes(len(tail) + 1)
        for damaged in (flipped, zeroed, head + tail, head):
            path.write_bytes(damaged)
            try:
                assert sg.load(path).identical(original)  # cut exactly at the checksum
            except ValueError as error:
                assert "damaged" in str(error) or "not a sigacy result" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result: result.drop_vars("mcse"), "lacks the variable 'mcse'"),
        (lambda result: result.drop_vars("method"), "lacks the coordinate 'method'"),
        (lambda result: result.assign(power=result.power.mean("n")), "'power' must hold numbers over"),
        (lambda result: result.assign_attrs(format_version=2, kind="new"), "format version 2, from a newer sigacy"),
        (lambda result: result.assign_attrs(format_version="one"), "not a sigacy result"),
        (lambda result: result.assign_attrs(kind="size"), "unknown kind 'size'"),
        (lambda result: result.assign_attrs(seed=1), "attribute 'seed'"),
        (lambda result: result.assign_attrs(study="[power"), "'study' is not a study file"),
        (lambda result: result.assign_attrs(study=""), r"no table \[power\]"),
        (lambda result: xr.Dataset({"rain": ("day", [1.0, 2.0])}), "not a sigacy result"),
    ],
)
def test_a_foreign_incomplete_or_newer_file_is_refused(change, message, path):
    change(frozen("power")).to_netcdf(path)
    with pytest.raises(ValueError, match=f"result.nc.*{message}"):
        sg.load(path)


def test_a_file_that_another_program_wrote_again_still_loads(path):
    frozen("power").to_netcdf(path)
    assert sg.load(path).identical(frozen("power"))
    sg.save(frozen("power"), path)
    with netCDF4.Dataset(path, "a") as opened:
        opened.history = "reviewed"
    assert sg.load(path).history == "reviewed"


def test_what_is_no_netcdf_file_is_refused(path):
    with pytest.raises(FileNotFoundError, match=r"cannot read .*result.nc"):
        sg.load(path)
    with pytest.raises(ValueError, match="it is a folder"):
        sg.load(path.parent)
    for content, message in {b"": "it is empty", b"[power]\nn = 100\n": "not a NetCDF file"}.items():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            sg.load(path)
