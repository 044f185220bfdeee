"""The files of SAS, Stata and SPSS, with their value labels and missing codes."""

import codecs
import copy
import io
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sigacy._checks import shown
from sigacy._tables.cells import Cell, Extract, folded, tidy, to_cell
from sigacy._tables.frames import read_frame
from sigacy._tables.layout import check_count, locate, most_rows
from sigacy._tables.options import way_out
from sigacy._tables.spellings import as_clock


class TimeFormat(NamedTuple):
    """Display formats that make a number a date or a time. pyreadstat's own conversion drops the days of a duration,
    and fails for the whole file at one number that is no date."""

    names: str  # a regular expression
    unit: timedelta
    origin: datetime | None  # none for a duration or a time of day
    is_day: bool = False


_DAY, _SECOND, _MILLISECOND = timedelta(days=1), timedelta(seconds=1), timedelta(milliseconds=1)
_SAS_ORIGIN, _SPSS_ORIGIN = datetime(1960, 1, 1), datetime(1582, 10, 14)
_SAS_TIMES = (
    TimeFormat(r"DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA", _DAY, _SAS_ORIGIN, is_day=True),
    TimeFormat(r"DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601DT|B8601DN", _SECOND, _SAS_ORIGIN),
    TimeFormat(r"TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM", _SECOND, None),
)
_SPSS_TIMES = (
    TimeFormat(r"[AEJS]?DATE", _SECOND, _SPSS_ORIGIN, is_day=True),
    TimeFormat(r"DATETIME|YMDHMS", _SECOND, _SPSS_ORIGIN),
    TimeFormat(r"D?TIME", _SECOND, None),
)
_STATA_TIMES = (
    TimeFormat(r"%t?d|%tdD_m_Y|%tdCCYY-NN-DD", _DAY, _SAS_ORIGIN, is_day=True),
    TimeFormat(r"%t[cC]", _MILLISECOND, _SAS_ORIGIN),
    TimeFormat(r"%tcHH:MM(:SS)?", _MILLISECOND, None),
)


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    beginnings: tuple[bytes, ...]
    reader: str  # in pyreadstat
    keeps_missing_codes: bool  # whether the reader can hand them over, or only blanks in their place
    times: tuple[TimeFormat, ...]


_TRANSPORT = Format("SAS transport", (".xpt", ".xport"), (b"HEADER RECORD*******LIB",), "read_xport", False, _SAS_TIMES)
_SAS = Format("SAS", (".sas7bdat",), (bytes(12) + b"\xc2\xea\x81\x60",), "read_sas7bdat", True, _SAS_TIMES)
_STATA = Format("Stata", (".dta",), (b"<stata_dta>",), "read_dta", True, _STATA_TIMES)
_SPSS = Format("SPSS", (".sav", ".zsav"), (b"$FL2", b"$FL3"), "read_sav", True, _SPSS_TIMES)
_PORTABLE = Format("SPSS portable", (".por",), (), "read_por", False, _SPSS_TIMES)
_FORMATS = (_TRANSPORT, _SAS, _STATA, _SPSS, _PORTABLE)

_TRANSPORT_RECORD = 80  # bytes
_TRANSPORT_MEMBER = b"HEADER RECORD*******MEMB"
_TRANSPORT_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V[89]|  ) {3}HEADER RECORD!{7}(?P<count>.{15}).{17}", re.DOTALL)
_UNCOUNTED = (
    "The transport file does not count its rows, as none of version 5 does, so the loss of whole rows from its end "
    "could not be noticed."
)
_STATA_RELEASE = re.compile(rb"<stata_dta><header><release>([0-9]{3})")
_UNICODE_STATA, _NEWEST_STATA = 118, 119  # releases of the format
_WINDOWS = "cp1252"
_BYTES = "iso-8859-1"  # has a letter for every byte, so that Python can decode the text afterwards
_ABOUT_A_VARIABLE = (
    "missing_ranges",
    "missing_user_values",
    "original_variable_types",
    "readstat_variable_types",
    "variable_to_label",
    "variable_value_labels",
)


class _UnknownCharacterSet(UnicodeError):
    """The file names one that the library lacks."""


def find_format(content: bytes, suffix: str) -> Format | None:
    by_content = [each for each in _FORMATS if content.startswith(each.beginnings)]
    by_suffix = [each for each in _FORMATS if suffix in each.suffixes]
    return next(iter(by_content + by_suffix), None)


def read_statistical(
    content: bytes, path: Path, file_format: Format, columns: Sequence[str], encoding: str | None, source: str
) -> Extract:
    _refuse_unreadable_transport(content, file_format, source)
    values, meta, is_guessed = _parse_with_text(content, file_format, columns, encoding, source)
    count = max(map(len, values.values()), default=0)
    check_count(count, source)
    sentences = _check_transport_rows(content, count, meta, source) if file_format is _TRANSPORT else []
    variables = list(values)
    names = {column: variables[i] for column, i in locate(list(map(tidy, variables)), columns, source).items()}
    labels = meta.variable_value_labels
    if catalog := _find_catalog(path) if file_format is _SAS else None:
        labels = _labels_in(catalog, meta, encoding)
        sentences.append(f"Value labels were taken from the catalog {shown(catalog.name)}.")
    value_labels, missing = {}, {}
    for name in set(names.values()):
        typed = _as_typed(values[name], meta.readstat_variable_types[name])
        value_labels[name], missing[name] = _value_labels(labels.get(name, {})), _missing_codes(typed, name, meta)
        display = _format_name(meta.original_variable_types.get(name) or "")
        time_format = next((each for each in file_format.times if re.fullmatch(each.names, display)), None)
        values[name] = typed if time_format is None else _as_times(typed, time_format, missing[name])
    frame = pd.DataFrame(values, index=range(1, count + 1), dtype=object)
    return replace(
        read_frame(frame, columns, encoding, source),
        from_file=True,
        encoding_is_guessed=is_guessed,
        value_labels={column: value_labels[name] for column, name in names.items()},
        missing={column: missing[name] for column, name in names.items()},
        sentences=tuple(sentences),
    )


def _refuse_unreadable_transport(content: bytes, file_format: Format, source: str) -> None:
    if file_format is not _TRANSPORT:
        return
    if content.startswith(b"**COMPRESSED**"):
        raise ValueError(f"{source} was made by PROC CPORT, which only SAS can read; export it with the XPORT engine")
    if len(content) % _TRANSPORT_RECORD:
        raise _damaged(file_format, source)
    if content.count(_TRANSPORT_MEMBER) > 1:
        raise ValueError(f"{source} holds several data sets; export the trial's table alone")


def _check_transport_rows(content: bytes, count: int, meta: Any, source: str) -> list[str]:
    """The library reads a part of a transport file as a whole. The sentence says if that could not be ruled out."""
    header = _TRANSPORT_ROWS.search(content)
    if header is None:
        return [_UNCOUNTED]
    stated = int(header["count"]) if header["count"].strip().isdigit() else 0
    if count < stated:
        raise ValueError(
            f"{source} is cut off: its header counts {stated:,} rows, and it holds {count:,}; copy or export it again"
        )
    if content[header.end() + count * sum(meta.variable_storage_width.values()) :].strip(b" \0\x1a"):
        raise ValueError(f"{source} is cut off in the middle of row {count + 1:,}; copy or export it again")
    return [] if stated else [_UNCOUNTED]


def _parse_with_text(
    content: bytes, file_format: Format, columns: Sequence[str], encoding: str | None, source: str
) -> tuple[dict[str, Any], Any, bool]:
    """The values, the metadata, and whether the encoding is a guess. Only the wanted columns' text must be sound."""
    tried = [encoding] if encoding else ["utf-8", _WINDOWS]
    fault = f"the text in {source} is not {encoding or 'UTF-8 or Windows-1252'}"
    if not encoding or file_format is _PORTABLE:
        # Stata before version 14 records no encoding, and the library takes Windows-1252.
        is_old_stata = file_format is _STATA and _stata_release(content) < _UNICODE_STATA
        try:
            return *_parse(content, file_format, None, source), is_old_stata
        except _UnknownCharacterSet:
            tried, fault = ["ascii"], f"{source} names a character set that its reader, ReadStat, does not know"
        except UnicodeError:
            pass
    with suppress(UnicodeError):
        values, meta = _parse(content, file_format, _BYTES, source)
        for each in tried:
            with suppress(UnicodeError):
                recoded = _recoded(values, meta, columns, each, is_stated=bool(encoding))
                return *recoded, not encoding and each == _WINDOWS
    raise ValueError(f"{fault}; name its encoding, as in {way_out('encoding', 'cp1250')}")


def _parse(content: bytes, file_format: Format, encoding: str | None, source: str) -> tuple[dict[str, Any], Any]:
    import pyreadstat

    options: dict[str, Any] = {"output_format": "dict", "row_limit": most_rows() + 1}
    if encoding and file_format is not _PORTABLE:
        options["encoding"] = encoding
    if file_format.keeps_missing_codes:
        options["user_missing"] = True
    try:
        return getattr(pyreadstat, file_format.reader)(io.BytesIO(content), disable_datetime_conversion=True, **options)
    except (MemoryError, UnicodeError):
        raise
    except Exception as error:  # The library tells its errors apart only by their words.
        if "character set" in str(error):
            raise _UnknownCharacterSet from error
        if "encoding" in str(error) or "byte sequence" in str(error):
            raise UnicodeError from error
        if _stata_release(content) > _NEWEST_STATA:
            raise ValueError(
                f"{source} is in Stata's format {_stata_release(content)}, which its reader, ReadStat, does not know; "
                "save it in an older format with saveold, or as CSV"
            ) from error
        raise _damaged(file_format, source) from error


def _stata_release(content: bytes) -> int:
    """0 for the oldest ones, and for any other file."""
    found = _STATA_RELEASE.match(content)
    return int(found[1]) if found else 0


def _decoder(encoding: str, *, may_be_cut: bool = False, errors: str = "strict") -> Callable[[Any], Any]:
    """Decodes the text in a value, list or mapping that was parsed as bytes."""

    def decoded(value: Any) -> Any:
        if isinstance(value, str):
            return codecs.getincrementaldecoder(encoding)(errors).decode(value.encode(_BYTES), final=not may_be_cut)
        if isinstance(value, Mapping):
            return {decoded(key): decoded(each) for key, each in value.items()}
        return list(map(decoded, value)) if isinstance(value, list) else value

    return decoded


def _recoded(
    values: dict[str, Any], meta: Any, columns: Sequence[str], encoding: str, *, is_stated: bool
) -> tuple[dict[str, Any], Any]:
    """Of a file that was parsed as bytes. The last letter of a value may be cut, if the user stated the encoding."""
    strict, lenient = _decoder(encoding, may_be_cut=is_stated), _decoder(encoding, errors="replace")
    names = {name: lenient(name) for name in values}
    wanted = set(map(folded, columns))
    used = [name for name in values if folded(names[name]) in wanted]
    if len(used) < len(wanted):
        strict(list(values))  # the encoding may be why a column is not found
    recoded = copy.copy(meta)
    for part in _ABOUT_A_VARIABLE:
        by_variable = getattr(meta, part)
        setattr(recoded, part, {names[name]: strict(by_variable[name]) for name in used if name in by_variable})
    return {names[name]: strict(cells) if name in used else cells for name, cells in values.items()}, recoded


def _damaged(file_format: Format, source: str) -> ValueError:
    return ValueError(f"{source} is damaged, cut off or not a {file_format.name} file; save it again, or as CSV")


def _as_typed(values: list[Any], storage: str) -> list[Any]:
    """Stata's float holds 0.1 as 0.100000001, and the library gives a missing code such as .a without its point."""
    if storage == "string":
        return values
    if storage == "float":
        values = [float(str(np.float32(value))) if isinstance(value, float) else value for value in values]
    return [f".{value}" if isinstance(value, str) else value for value in values]


def _as_times(values: list[Any], time_format: TimeFormat, missing: Collection[Cell]) -> list[Any]:
    """A missing code, or a number that can be no date, stays a number."""
    times: dict[float, object] = {}
    for value in set(values):
        if isinstance(value, int | float) and to_cell(value) not in {"", *missing}:
            with suppress(OverflowError):
                elapsed = value * time_format.unit
                if time_format.origin is None:
                    times[value] = as_clock(elapsed)
                else:
                    moment = time_format.origin + elapsed
                    times[value] = moment.date() if time_format.is_day else moment
    return [times.get(value, value) for value in values]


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
        formats = pyreadstat.read_sas7bcat(catalog, encoding=encoding and _BYTES)[1].value_labels
        if encoding:
            formats = _decoder(encoding, may_be_cut=True)(formats)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise ValueError(
            f"the catalog of value labels {shown(str(catalog))} cannot be read; move it away to read the codes alone"
        ) from error
    by_name = {_format_name(name): labels for name, labels in formats.items()}
    return {variable: by_name.get(_format_name(used), {}) for variable, used in meta.variable_to_label.items()}


def _format_name(text: str) -> str:
    """Without the width and the point that may follow it. The name itself cannot end in a digit, and only
    Stata's, which start with a percent sign, depend on their case."""
    return text if text.startswith("%") else text.rstrip("0123456789.").upper()
