"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from sigacy import _limits
from sigacy._checks import shown, unknown
from sigacy._tables.cells import Extract, folded
from sigacy._tables.layout import Row, collect, find_header, locate
from sigacy._tables.options import way_out

_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_LONGEST_DURATION = 10_000  # days. A later moment in a format such as h:mm is a date, of which only the time is shown.


class _Uncalculated:
    """Stands for a formula that no spreadsheet program has given a value."""


def read_workbook(content: bytes, columns: Sequence[str], sheet: str | None, source: str) -> Extract:
    with warnings.catch_warnings():
        # These are about styles and extensions that openpyxl would drop on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = _Workbook(content, source)
        sheets = [name for name in book.sheets if sheet is None or folded(name) == folded(sheet)]
        if not sheets:
            raise unknown("sheet", sheet, book.sheets)
        headers = {name: find_header(book.rows(name), columns) for name in sheets}
        complete = [name for name, header in headers.items() if header.names and header.found == len(columns)]
        if len(complete) > 1:
            raise ValueError(
                f"{source} has the wanted columns on several sheets, {shown(complete)}; choose one, as in "
                f"{way_out('sheet', complete[0])}"
            )
        sheet = complete[0] if complete else max(headers, key=lambda name: headers[name].merit)
        header = headers[sheet]
        rows = (row for row in book.rows(sheet) if row[0] > header.number)
        extract = collect(rows, header, columns, f"sheet {shown(sheet)} of {source}")
    for column, position in locate(header.names, columns, source).items():
        values = extract.values[column]
        row = extract.rows[values.index(_Uncalculated)] if _Uncalculated in values else None
        if row := row or book.first_placeholder(sheet, position, header.number):
            raise ValueError(
                f"column {shown(column)}, row {row} is a formula with no stored value; open the workbook in a "
                "spreadsheet program, have it recalculate, and save it again"
            )
    return extract


class _Workbook:
    """openpyxl shows formulas or their stored values; it takes both to tell an empty cell from a lost value."""

    def __init__(self, content: bytes, source: str) -> None:
        import openpyxl

        self._source = source
        with self._parsing(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > _limits.TABLE_BYTES:
            raise ValueError(
                f"{source} unpacks to more than the limit of {_limits.TABLE_BYTES / 2**20:g} MiB; "
                "save only the columns that are needed, or save it as CSV"
            )
        # By sheet and column, then by row: whether each formula that was read has the value 0.
        self._is_zero: defaultdict[tuple[str, int], dict[int, bool]] = defaultdict(dict)
        with self._parsing(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            # openpyxl reports this setting as true wherever it is absent.
            parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
            self._asks_to_recalculate = any(map(_RECALCULATE.search, parts))
            self._formulas, self._values = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored, keep_links=False)
                for stored in (False, True)
            )
            self.sheets = [sheet.title for sheet in self._formulas.worksheets]
        if not self.sheets:
            raise ValueError(f"{source} has no sheet of cells; it needs a header and a row for each participant")

    def rows(self, sheet: str) -> Iterator[Row]:
        with self._parsing():
            # This one advances only to rows with formulas, so that a sheet without any is parsed once.
            stored = _numbered(self._values[sheet])
            for number, cells in _numbered(self._formulas[sheet]):
                values = [self._value(cell) for cell in cells]
                if formulas := [i for i, cell in enumerate(cells) if cell.data_type == "f"]:
                    results = next(row for at, row in stored if at == number)
                    for i in formulas:
                        # A formula that gave "" also has no value, but is marked as text.
                        lost = results[i].value is None and results[i].data_type != "str"
                        values[i] = _Uncalculated if lost else self._value(results[i])
                        self._is_zero[sheet, i][number] = results[i].value == 0
                yield number, ["" if value is None else value for value in values]

    def first_placeholder(self, sheet: str, position: int, below: int) -> int | None:
        """The row of a column's first formula, if a program that cannot calculate has stored 0 for them all."""
        is_zero = {row: zero for row, zero in self._is_zero[sheet, position].items() if row > below}
        return min(is_zero, default=None) if self._asks_to_recalculate and all(is_zero.values()) else None

    def _value(self, cell: Any) -> Any:
        """openpyxl takes a day or more, in a format such as h:mm, for a date in 1900."""
        if isinstance(cell.value, datetime) and not re.search(
            "[dy]", re.sub(r"\[.*?]", "", cell.number_format.lower())
        ):
            from openpyxl.utils.datetime import to_excel

            days = to_excel(cell.value, self._values.epoch)  # type: ignore[no-untyped-call]
            if days < _LONGEST_DURATION:
                return timedelta(milliseconds=round(days * 86_400_000))
        return cell.value

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # Damage surfaces as any of a dozen errors from zipfile, zlib, XML and openpyxl.
            raise ValueError(
                f"{self._source} is damaged or is not an .xlsx workbook; save the table again as .xlsx or CSV"
            ) from error


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    # Some programs state too small a size for a sheet, and openpyxl would stop there.
    sheet.reset_dimensions()
    return enumerate(sheet.iter_rows(), 1)
