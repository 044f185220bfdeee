"""``save`` and ``load``."""

import tempfile
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from sigacy import _atomic
from sigacy._files.layout import check_layout
from sigacy._files.paths import FilePath, check_path, read_bytes
from sigacy._files.seal import HDF5_SIGNATURE, is_broken, seal_of
from sigacy._results.datasets import kind_of

_SIGNATURES = (HDF5_SIGNATURE, b"CDF\x01", b"CDF\x02", b"CDF\x05")
_LARGEST_FILE = 2**32
_COMPRESS_FROM = 4_096  # bytes. A filtered variable needs an index of about 2 kB, so smaller ones would grow.
_COMPRESSED = {"zlib": True, "shuffle": True, "fletcher32": True}


def save(result: xr.Dataset, path: FilePath) -> None:
    """Write a result to a NetCDF-4 file, which xarray, R and ``ncdump`` can open without sigacy.

    A file already there is replaced, but only once the new one is whole. The file ends in a checksum, by which
    `load` notices damage. It is no signature: only `verify` shows that the numbers are the study's.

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
    stored = result.drop_encoding()
    encoding = {name: _encoding(variable) for name, variable in stored.variables.items()}
    # The NetCDF library cannot open every name that Python can, so it never sees the user's.
    with _atomic.replacing(path) as temporary, tempfile.TemporaryDirectory() as folder:
        written = Path(folder, "result.nc")
        try:
            stored.to_netcdf(written, engine="netcdf4", format="NETCDF4", encoding=encoding)
        except RuntimeError as error:  # how the library reports a full disk
            raise OSError(f"cannot write {str(path)!r}: {error}") from error
        content = written.read_bytes()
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
    return result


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
        with netCDF4.Dataset("result.nc", memory=content) as opened:
            store = xr.backends.NetCDF4DataStore(opened)  # type: ignore[no-untyped-call]
            header = xr.Dataset(attrs={key: opened.getncattr(key) for key in opened.ncattrs()})
            # Someone else's file may unpack to any size, so its variables are not read.
            result = xr.open_dataset(store).compute() if "format_version" in header.attrs else header
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError) as error:
        raise damaged from error
    result.set_close(None)
    return result.drop_encoding()
