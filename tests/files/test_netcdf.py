"""Saving and loading: round trips, and files that must be refused."""

import errno
import os
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sigacy as sg
from sigacy._files import netcdf
from sigacy._files.paths import read_bytes
from sigacy._files.study import read_tables
from sigacy._results.schema import SCHEMA
from tests.execution.toy_jobs import PATIENCE, python
from tests.frozen.files import FROZEN, frozen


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
        (lambda result: result.assign_attrs(format_version=99, kind="new"), "format version 99, from a newer sigacy"),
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


@pytest.fixture
def as_on_windows(tmp_path, monkeypatch):
    """Three folders, where the library can open no path with a letter outside ASCII."""
    write = xr.Dataset.to_netcdf

    def to_netcdf(result, file, **options):
        if not str(file).isascii():
            raise PermissionError(13, "Permission denied")
        return write(result, file, **options)

    def make(*names):
        temporary, target, shared = folders = [tmp_path / name for name in names]
        for folder in folders:
            folder.mkdir()
        monkeypatch.setattr(xr.Dataset, "to_netcdf", to_netcdf)
        monkeypatch.setattr(tempfile, "tempdir", str(temporary))
        monkeypatch.setattr(netcdf, "_shared_folders", lambda: [tmp_path / "absent", shared])
        return target / "résultat.nc"

    return make


@pytest.mark.parametrize(
    "folders", [("temp", "Étude", "共有"), ("Müller", "study", "共有"), ("Müller", "Étude", "all")]
)
def test_folders_with_any_names_give_an_ordinary_file(folders, as_on_windows, tmp_path):
    path, result = as_on_windows(*folders), frozen("power")
    assert_round_trip(result, path)
    assert list(tmp_path.glob("*/*")) == [path]
    with netCDF4.Dataset(path.rename(tmp_path / "moved.nc"), "a") as opened:
        opened.history = "reviewed"
        assert list(opened.variables) == list(result.variables)


@pytest.mark.parametrize("kind", SCHEMA)
def test_a_result_is_saved_and_sealed_with_no_folder_that_the_library_can_use(kind, as_on_windows):
    path = as_on_windows("Müller", "Étude", "共有")
    assert_round_trip(frozen(kind), path)
    path.write_bytes(path.read_bytes().replace(b"numpy_version", b"numpy_versiom"))
    with pytest.raises(ValueError, match="damaged"):
        sg.load(path)


def test_a_full_disk_is_named_with_the_file(path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", no_room)
    with pytest.raises(OSError, match=r"cannot write .*result.nc': no space left on device") as caught:
        sg.save(frozen("power"), path)
    assert caught.value.errno == errno.ENOSPC
    assert not list(path.parent.iterdir())


def test_threads_may_save_and_load_at_once(tmp_path):
    # In another process, since the failure is a crash.
    code = """
import sigacy as sg
from concurrent.futures import ThreadPoolExecutor
result = sg.load(sys.argv[1])
def round_trip(number):
    sg.save(result, Path(sys.argv[2], f"{number % 3}.nc" if os.name == "posix" else f"{number}.nc"))
    return sg.load(sys.argv[1]).identical(result)
with ThreadPoolExecutor(4) as threads:
    print(sum(threads.map(round_trip, range(60))))
"""
    with python(code, FROZEN / "power.nc", tmp_path) as child:
        assert child.communicate(timeout=PATIENCE) == ("60\n", "")
    assert all(sg.load(file).identical(frozen("power")) for file in tmp_path.iterdir())


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


def test_an_empty_or_foreign_file_takes_little_memory(path, little_memory):
    path.touch()
    assert read_tables(path) == {}
    with pytest.raises(ValueError, match="it is empty"):
        sg.load(path)
    os.truncate(path, 2**26)
    with pytest.raises(ValueError, match="not a NetCDF file"):
        sg.load(path)
    with pytest.raises(ValueError, match="larger than 32 MiB"):
        read_bytes(path, 2**25)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_is_read_whole_in_little_memory_and_within_the_limit(path, little_memory):
    os.mkfifo(path)
    content = bytes(range(256)) * 10_000
    with ThreadPoolExecutor(1) as writer:
        writer.submit(path.write_bytes, content)
        assert read_bytes(path, 2**32) == content
        writer.submit(path.write_bytes, content)
        with pytest.raises(ValueError, match="larger than 1 MiB"):
            read_bytes(path, 2**20)
