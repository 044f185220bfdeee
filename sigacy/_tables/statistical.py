"""The files of SAS, Stata and SPSS, with their value labels and missing codes."""

import codecs
import io
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigacy import _limits
from sigacy._checks import shown
from sigacy._tables.cells import Cell, tidy, to_cell
from sigacy._tables.extract import Extract
from sigacy._tables.frames import read_frame
from sigacy._tables.layout import check_count, locate
from sigacy._tables.options import way_out


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    beginnings: tuple[bytes, ...]
    reader: str  # in pyreadstat
    keeps_missing_codes: bool  # whether the reader can hand them over, or only blanks in their place


_TRANSPORT = Format("SAS transport", (".xpt", ".xport"), (b"HEADER RECORD*******LIB",), "read_xport", False)
_SAS = Format("SAS", (".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",), "read_sas7bdat", True)
_STATA = Format("Stata", (".dta",), (b"<stata_dta>",), "read_dta", True)
_SPSS = Format("SPSS", (".sav", ".zsav"), (b"$FL2", b"$FL3"), "read_sav", True)
_PORTABLE = Format("SPSS portable", (".por",), (), "read_por", False)
_FORMATS = (_TRANSPORT, _SAS, _STATA, _SPSS, _PORTABLE)

_TRANSPORT_RECORD = 80  # bytes
_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMB"
_UNICODE_STATA = tuple(b"<stata_dta><header><release>%d" % release for release in range(118, 122))
_WINDOWS = "cp1252"


def find_format(content: bytes, suffix: str) -> Format | None:
    by_content = [each for each in _FORMATS if content.startswith(each.beginnings)]
    by_suffix = [each for each in _FORMATS if suffix in each.suffixes]
    return next(iter(by_content + by_suffix), None)


def read_statistical(
    content: bytes, path: Path, file_format: Format, columns: Sequence[str], encoding: str | None, source: str
) -> Extract:
    _refuse_unfinished(content, file_format, source)
    try:
        values, meta = _parse(content, file_format, encoding, source)
        # Stata before version 14 records no encoding, and the library takes Windows-1252.
        is_guessed = not encoding and file_format is _STATA and not content.startswith(_UNICODE_STATA)
    except UnicodeError:
        values, meta, is_guessed = *_parse_as_windows(content, file_format, encoding, source), True
    count = max(map(len, values.values()), default=0)
    check_count(count, source)
    variables = list(values)
    names = {column: variables[i] for column, i in locate(list(map(tidy, variables)), columns, source).items()}
    for variable in set(names.values()):
        values[variable] = _as_typed(values[variable], meta.readstat_variable_types[variable])
    frame = pd.DataFrame(values, index=range(1, count + 1), dtype=object)
    catalog = _find_catalog(path) if file_format is _SAS else None
    labels = meta.variable_value_labels if catalog is None else _labels_in(catalog, meta, encoding)
    return replace(
        read_frame(frame, columns, encoding, source),
        from_file=True,
        encoding_is_guessed=is_guessed,
        value_labels={column: _value_labels(labels.get(name, {})) for column, name in names.items()},
        descriptions={column: meta.column_names_to_labels.get(name) or "" for column, name in names.items()},
        missing={column: _missing_codes(values[name], name, meta) for column, name in names.items()},
        sentences=() if catalog is None else (f"Value labels were taken from the catalog {shown(catalog.name)}.",),
    )


def _refuse_unfinished(content: bytes, file_format: Format, source: str) -> None:
    """A transport file does not count its rows, so the library reads a part of one, or two in a row, as a whole."""
    if file_format is not _TRANSPORT:
        return
    if content.startswith(b"**COMPRESSED**"):
        raise ValueError(f"{source} was made by PROC CPORT, which only SAS can read; export it with the XPORT engine")
    if len(content) % _TRANSPORT_RECORD:
        raise _damaged(file_format, source)
    if content.count(_TRANSPORT_MEMBER) > 1:
        raise ValueError(f"{source} holds several data sets; export the trial's table alone")


def _parse(content: bytes, file_format: Format, encoding: str | None, source: str) -> tuple[dict[str, Any], Any]:
    import pyreadstat

    options: dict[str, Any] = {"output_format": "dict", "row_limit": _limits.PARTICIPANTS + 1}
    if encoding and file_format is not _PORTABLE:
        options["encoding"] = _iconv_name(encoding)
    if file_format.keeps_missing_codes:
        options["user_missing"] = True
    try:
        return getattr(pyreadstat, file_format.reader)(io.BytesIO(content), **options)
    except (MemoryError, UnicodeError):
        raise
    except Exception as error:  # Damage surfaces as the library's own errors, and as those of impossible dates.
        if "encoding" in str(error) or "byte sequence" in str(error):
            raise UnicodeError from error
        raise _damaged(file_format, source) from error


def _parse_as_windows(
    content: bytes, file_format: Format, encoding: str | None, source: str
) -> tuple[dict[str, Any], Any]:
    if not encoding:
        with suppress(UnicodeError):
            return _parse(content, file_format, _WINDOWS, source)
    raise ValueError(
        f"the text in {source} is not {encoding or 'UTF-8 or Windows-1252'}; name its encoding, as in "
        f"{way_out('encoding', 'cp1250')}"
    )


def _iconv_name(encoding: str) -> str:
    return codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("_", "-")


def _damaged(file_format: Format, source: str) -> ValueError:
    return ValueError(f"{source} is damaged, cut off or not a {file_format.name} file; save it again, or as CSV")


def _as_typed(values: list[Any], storage: str) -> list[Any]:
    """Stata's float holds 0.1 as 0.100000001, and the library gives a missing code such as .a without its point."""
    if storage == "string":
        return values
    if storage == "float":
        values = [float(str(np.float32(value))) if isinstance(value, float) else value for value in values]
    return [f".{value}" if isinstance(value, str) else value for value in values]


def _value_labels(labels: Mapping[Any, str]) -> dict[Cell, str]:
    return {to_cell(code): tidy(label) for code, label in labels.items() if tidy(label)}


def _missing_codes(values: list[Any], variable: str, meta: Any) -> set[Cell]:
    """The letters of SAS and Stata, and the values and ranges of SPSS."""
    letters = {f".{letter}" for letter in meta.missing_user_values.get(variable, ())}
    ranges = meta.missing_ranges.get(variable, ())
    return {
        to_cell(value)
        for value in set(values)
        if value in letters
        or any(isinstance(value, type(ends["lo"])) and ends["lo"] <= value <= ends["hi"] for ends in ranges)
    }


def _find_catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    candidates = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((each for each in candidates if each.is_file()), None)


def _labels_in(catalog: Path, meta: Any, encoding: str | None) -> dict[str, Mapping[Any, str]]:
    import pyreadstat

    try:
        formats = pyreadstat.read_sas7bcat(catalog, encoding=encoding and _iconv_name(encoding))[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise ValueError(
            f"the catalog of value labels {shown(str(catalog))} cannot be read; move it away to read the codes alone"
        ) from error
    by_name = {_format_name(name): labels for name, labels in formats.items()}
    return {variable: by_name.get(_format_name(used), {}) for variable, used in meta.variable_to_label.items()}


def _format_name(text: str) -> str:
    """Without the width and the point that may follow it. The name itself cannot end in a digit."""
    return text.rstrip("0123456789.").upper()
