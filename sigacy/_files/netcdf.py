"""``save`` and ``load``."""

import hashlib
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from sigacy import _atomic
from sigacy._files.layout import check_layout
from sigacy._files.paths import FilePath, check_path, read_bytes
from sigacy._results.datasets import kind_of

_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_LARGEST_FILE = 2**32
_COMPRESS_FROM = 4_096  # bytes. A filtered variable needs an index of about 2 kB, so smaller ones would grow.
_COMPRESSED = {"zlib": True, "shuffle": True, "fletcher32": True}
_GUARDED_ATTRIBUTES = ("kind", "title", "study", "seed", "warnings", "data_digest", "stream_version")


def save(result: xr.Dataset, path: FilePath) -> None:
    """Write a result to a NetCDF-4 file, which xarray, R and ``ncdump`` can open without sigacy.

    A file already there is replaced, but only once the new one is whole. The file gets the attribute ``checksum``,
    by which `load` notices damage.

    Parameters
    ----------
    result : Dataset
        A result with all its variables. It may have been narrowed by `select`.
    path : path
        The file to write, by custom ending in ``.nc``.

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
    stored = result.drop_encoding().assign_attrs(checksum=_checksum(result))
    encoding = {name: _encoding(variable) for name, variable in stored.variables.items()}
    # The NetCDF library cannot open every name that Python can, so it never sees the user's.
    with _atomic.replacing(path) as temporary, tempfile.TemporaryDirectory() as folder:
        written = Path(folder, "result.nc")
        try:
            stored.to_netcdf(written, engine="netcdf4", format="NETCDF4", encoding=encoding)
        except RuntimeError as error:  # how the library reports a full disk
            raise OSError(f"cannot write {str(path)!r}: {error}") from error
        shutil.copyfile(written, temporary)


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
        If the file is not a sigacy result, is damaged, was changed by another program, or has a newer format.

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
    result = _parse(read_bytes(file, _LARGEST_FILE), name)
    check_layout(result, name)
    # A result written by xarray itself has no checksum.
    if "checksum" in result.attrs and str(result.attrs.pop("checksum")) != _checksum(result):
        raise ValueError(
            f"{name} is damaged, or was changed after sigacy saved it: its checksum does not match. Restore it from a "
            "copy; xarray.open_dataset shows what it holds now"
        )
    return result


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind not in "iuf":
        return {}
    return {"_FillValue": None} | (_COMPRESSED if variable.nbytes >= _COMPRESS_FROM else {})


def _parse(content: bytes, name: str) -> xr.Dataset:
    if not content.startswith(_SIGNATURES):
        raise ValueError(f"{name} is not a sigacy result: it is {'not a NetCDF file' if content else 'empty'}")
    try:
        # From memory, since the library would take some names for addresses on the network.
        with netCDF4.Dataset("result.nc", memory=content) as opened:
            store = xr.backends.NetCDF4DataStore(opened)
            header = xr.Dataset(attrs=store.get_attrs())
            # Someone else's file may unpack to any size, so its variables are not read.
            result = xr.open_dataset(store).compute() if "format_version" in header.attrs else header
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise ValueError(f"{name} is damaged or cut short, and cannot be read; restore it from a copy") from error
    result.set_close(None)
    return result.drop_encoding()


def _checksum(result: xr.Dataset) -> str:
    """Of the values, not of their storage. NetCDF's own checksums cannot cover labels or single values."""
    digest = hashlib.sha256(json.dumps([str(result.attrs.get(name)) for name in _GUARDED_ATTRIBUTES]).encode())
    for name in sorted(result.variables, key=str):
        variable = result.variables[name]
        digest.update(json.dumps([name, variable.dims, variable.shape]).encode())
        if variable.dtype.kind in "iuf":
            values = variable.values.astype(float)
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())  # NaN has many codes
        elif variable.dtype.kind in "OUT":
            digest.update(json.dumps([str(label) for label in variable.values.ravel().tolist()]).encode())
    return f"sha256:{digest.hexdigest()}"
