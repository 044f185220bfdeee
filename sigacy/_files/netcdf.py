"""``save`` and ``load``, with the checks that a dataset is a result and that a file is whole.

NetCDF's own checksums cannot cover labels or single values, and one wrong byte among the labels can crash the HDF5
library. So damage must be found before the library sees the file. Other programs stop reading where the header says
that the file ends, and drop the line if they write the file again.
"""

import hashlib
import numbers
import os
import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from sigacy import _atomic, _checks, _versions
from sigacy._cautions import stored_cautions
from sigacy._files.paths import FilePath, check_path, read_bytes
from sigacy._results.datasets import kind_of, study_of
from sigacy._results.fingerprints import remember_numbers
from sigacy._results.schema import SCHEMA

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = (HDF5_SIGNATURE, b"CDF\x01", b"CDF\x02", b"CDF\x05")
_LARGEST_FILE = 2**32
_COMPRESS_FROM = 4_096  # bytes. A filtered variable needs an index of about 2 kB, so smaller ones would grow.
_COMPRESSED = {"zlib": True, "shuffle": True, "fletcher32": True}

# The NetCDF library is not thread-safe, and xarray's own lock covers only some of the calls to it.
_library_lock = threading.Lock()
if sys.platform != "win32":
    # A process forked in the middle of a call would inherit a lock that nobody releases.
    os.register_at_fork(
        before=_library_lock.acquire, after_in_parent=_library_lock.release, after_in_child=_library_lock.release
    )

_MARK = b"\nsigacy sha256 "


def save(result: xr.Dataset, path: FilePath) -> None:
    """Write a result to a NetCDF-4 file, which xarray, R and ``ncdump`` can open without sigacy.

    A file already there is replaced, but only once the new one is whole. The file ends in a checksum, by which
    `load` notices damage. It is no signature: only `verify` shows that the numbers are the study's.

    The path may have any letters. If no folder with an ASCII path can be written, not even the system's shared
    ones, the file is built in memory: other programs then list its variables alphabetically, and cannot append to it.

    Parameters
    ----------
    result : Dataset
        A result with all its variables. It may have been narrowed by `select`.
    path : path
        The file to write, by custom ending in ``.nc``.

    See Also
    --------
    load : Read the file.
    verify : Compute its numbers again.
    to_frame : A table, for a CSV file.

    Notes
    -----
    The file holds the whole call, with its seed and the versions used. It holds no participant's row.

    Examples
    --------
    >>> import pathlib, tempfile, sigacy as sg
    >>> result = sg.balance(sg.Design({"sex": 0.5}), 50, trials=200, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.save(result, pathlib.Path(folder, "balance.nc"))
    ...     [file.name for file in pathlib.Path(folder).iterdir()]
    ['balance.nc']
    """
    kind_of(result)
    check_layout(result, "result")
    check_path("path", path)
    with _atomic.replacing(path) as temporary:
        content = _as_bytes(result.drop_encoding().compute(), temporary.parent)
        temporary.write_bytes(content + seal_of(content))


def load(path: FilePath) -> xr.Dataset:
    """Read a result that `save` wrote. It is read whole, and the file is closed.

    Parameters
    ----------
    path : path
        A file on this machine.

    Returns
    -------
    Dataset

    Raises
    ------
    ValueError
        If the file is not a sigacy result, is damaged or incomplete, or has a newer format.

    See Also
    --------
    save : Write such a file.
    verify : Compute its numbers again.

    Notes
    -----
    A file from an earlier release loads as it is. Nothing in a file is executed.

    Examples
    --------
    >>> import pathlib, tempfile, sigacy as sg
    >>> result = sg.balance(sg.Design({"sex": 0.5}), 50, trials=200, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.save(result, pathlib.Path(folder, "balance.nc"))
    ...     sg.load(pathlib.Path(folder, "balance.nc")).identical(result)
    True
    """
    file = check_path("path", path)
    name = repr(str(file))
    result = _parse(read_bytes(file, _LARGEST_FILE, _SIGNATURES), name)
    check_layout(result, name)
    remember_numbers(result)
    return result


def _as_bytes(result: xr.Dataset, target_folder: Path) -> bytes:
    """The content of a result's file.

    The NetCDF library cannot open every path that Python can: on Windows, none with a letter outside ASCII. It can
    write in memory, but such a file loses the order of its variables and cannot be appended to. So it writes in the
    first folder that it can use, and in memory only if there is none.
    """
    encoding = {name: _encoding(variable) for name, variable in result.variables.items()}
    for parent in _scratch_folders(target_folder):
        if str(parent).isascii():
            with suppress(OSError, RuntimeError):  # the second is how the library reports a full disk
                return _written_in(parent, result, encoding)
    return _written_in_memory(result, encoding)


def _scratch_folders(target_folder: Path) -> Iterator[Path]:
    with suppress(FileNotFoundError):  # Python found none that it can write in
        yield Path(tempfile.gettempdir())
    yield target_folder
    yield from _shared_folders()


def _shared_folders() -> list[Path]:
    """Folders in which any user may write, and whose paths hold no user's name."""
    if sys.platform == "win32":
        places = {"SystemRoot": "Temp", "ProgramData": "", "Public": ""}
        return [Path(os.environ[name], inside) for name, inside in places.items() if name in os.environ]
    return [Path("/tmp"), Path("/var/tmp")]


def _written_in(parent: Path, result: xr.Dataset, encoding: dict[Any, Any]) -> bytes:
    # Not tempfile, which on Windows keeps trying new names in a folder that it may not write in.
    folder = parent / f".sigacy-{secrets.token_hex(8)}"
    folder.mkdir(mode=0o700)
    file = folder / "result.nc"
    try:
        with _library_lock:
            result.to_netcdf(file, engine="netcdf4", format="NETCDF4", encoding=encoding)
        return file.read_bytes()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _written_in_memory(result: xr.Dataset, encoding: dict[Any, Any]) -> bytes:
    with _library_lock:
        opened = netCDF4.Dataset("result.nc", "w", format="NETCDF4", memory=0)
        try:
            store = xr.backends.NetCDF4DataStore(opened)  # type: ignore[no-untyped-call]
            result.dump_to_store(store, encoding=encoding)
        finally:
            padded = bytes(opened.close())
    return padded[: declared_length(padded)]


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind not in "iuf":
        return {}
    return {"_FillValue": None} | (_COMPRESSED if variable.nbytes >= _COMPRESS_FROM else {})


def _parse(content: bytes, name: str) -> xr.Dataset:
    if not content.startswith(_SIGNATURES):
        raise ValueError(f"{name} is not a sigacy result: it is {'not a NetCDF file' if content else 'empty'}")
    damaged = ValueError(f"{name} is damaged or cut short, and cannot be read; restore it from a copy")
    if content.startswith(HDF5_SIGNATURE) and is_broken(content):
        raise damaged
    try:
        # From memory, since the library would take some names for addresses on the network.
        with _library_lock, netCDF4.Dataset("result.nc", memory=content) as opened:
            store = xr.backends.NetCDF4DataStore(opened)  # type: ignore[no-untyped-call]
            header = xr.Dataset(attrs={key: opened.getncattr(key) for key in opened.ncattrs()})
            # Someone else's file may unpack to any size, so its variables are not read.
            result = xr.open_dataset(store).compute() if "format_version" in header.attrs else header
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise damaged from error
    result.set_close(None)
    return result.drop_encoding()


def check_attributes(result: xr.Dataset, name: str) -> None:
    version = result.attrs.get("format_version")
    if not isinstance(version, numbers.Integral) or int(version) < 1 or "study" not in result.attrs:
        raise ValueError(f"{name} is not a sigacy result: it lacks the attributes 'format_version' and 'study'")
    if int(version) > _versions.FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, from a newer sigacy; this one ({_versions.VERSION}) reads up to "
            f"version {_versions.FORMAT_VERSION}, so upgrade it"
        )
    if fault := _attribute_fault(result):
        raise ValueError(f"{name} is incomplete or damaged: {fault}")


def check_layout(result: xr.Dataset, name: str) -> None:
    """A result narrowed by `select` passes: a dimension that it dropped stays as a coordinate of one value."""
    check_attributes(result, name)
    if fault := _variable_fault(result):
        raise ValueError(f"{name} is incomplete or damaged: {fault}")


def _attribute_fault(result: xr.Dataset) -> str | None:
    for name, kind in {"kind": str, "study": str, "seed": str, "stream_version": numbers.Integral}.items():
        if not isinstance(result.attrs.get(name), kind):
            return f"its attribute {name!r} is missing or of the wrong type"
    if result.attrs["kind"] not in SCHEMA:
        return f"it is of the unknown kind {_checks.shown(result.attrs['kind'])}"
    try:
        stored_cautions(result.attrs)
    except (ValueError, AttributeError):
        return "its attribute 'warning_records' or 'warnings' does not hold warnings"
    try:
        table = study_of(result).get(result.attrs["kind"])
    except ValueError:
        return "its attribute 'study' is not a study file"
    return None if isinstance(table, dict) else f"its study has no table [{result.attrs['kind']}]"


def _variable_fault(result: xr.Dataset) -> str | None:
    for name, variable in SCHEMA[result.attrs["kind"]].items():
        if name not in result.data_vars:
            if variable.optional:
                continue
            return f"it lacks the variable {name!r}"
        dims = variable.dims_among(result.coords)
        for dim in dims:
            if dim not in result.coords:
                return f"it lacks the coordinate {dim!r}"
        if set(result[name].dims) != set(dims) & set(result.dims) or result[name].dtype.kind not in "iuf":
            return f"its variable {name!r} must hold numbers over ({', '.join(dims)})"
    return None


def seal_of(content: bytes | memoryview) -> bytes:
    return _MARK + hashlib.sha256(content).hexdigest().encode() + b"\n"


def declared_length(content: bytes) -> int:
    """Where an HDF5 file's header says that it ends."""
    place = 40 if content[8:9] == b"\0" else 28  # of the end-of-file address, by the version of the superblock
    return int.from_bytes(content[place : place + 8], "little")


def is_broken(content: bytes) -> bool:
    """Whether an HDF5 file is cut short or fails its seal. One that was never sealed is not broken."""
    end, length = declared_length(content), len(seal_of(b""))
    if end == len(content) or (end < len(content) - length and _MARK not in content[end:]):
        return False
    return content[end:] != seal_of(memoryview(content)[:end])
