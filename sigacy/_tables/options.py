"""``table_options``: the user's answers to what a file leaves open."""

import codecs
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from sigacy import _checks
from sigacy._tables.cells import Cell, folded, single_value

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    """None leaves the matter to the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    missing: tuple[Cell, ...] | dict[str, tuple[Cell, ...]] | None = None  # for all columns, or for each
    blank: dict[str, Cell] | None = None  # what an empty cell stands for

    def missing_in(self, column: str) -> tuple[Cell, ...] | None:
        return _entry(self.missing, column) if isinstance(self.missing, dict) else self.missing

    def blank_in(self, column: str) -> Cell | None:
        return _entry(self.blank or {}, column)

    def check_columns(self, columns: Sequence[str]) -> None:
        """An answer about a column that is not read would be lost in silence."""
        for key, by_column in {"missing": self.missing, "blank": self.blank}.items():
            for name in by_column if isinstance(by_column, dict) else ():
                if folded(name) not in map(folded, columns):
                    raise _checks.unknown(f'column in table_options["{key}"]', name, columns)


def _entry(by_column: Mapping[str, T], column: str) -> T | None:
    if column in by_column:
        return by_column[column]
    return next((entry for name, entry in by_column.items() if folded(name) == folded(column)), None)


def way_out(key: str, value: object) -> str:
    """An option as a message tells the user to write it."""
    return f"table_options={json.dumps({key: value}, ensure_ascii=False)}"


def check_options(options: Mapping[str, Any] | None) -> Options:
    if options is None:
        return Options()
    if not isinstance(options, Mapping):
        raise TypeError(f'table_options must be a mapping, such as {{"decimal": ","}}; got {_checks.shown(options)}')
    keys = [field.name for field in fields(Options)]
    checked = {}
    for key, value in options.items():
        _checks.choice("table_options key", key, keys)
        if value is not None:
            checked[key] = _check(key, value)
    return Options(**checked)


def _check(key: str, value: Any) -> Any:
    name = f'table_options["{key}"]'
    match key:
        case "encoding":
            try:
                "a".encode(_checks.text(name, value))
            except (LookupError, UnicodeError):
                raise ValueError(
                    f"{name} must name a text encoding, such as 'utf-8' or 'cp1250'; got {_checks.shown(value)}"
                ) from None
            return codecs.lookup(value).name if codecs.lookup(value).name.startswith("utf-8") else value
        case "delimiter":
            if len(_checks.instance(name, value, str, "text")) != 1 or value in '"\r\n\0':
                raise ValueError(f"{name} must be one character, such as ';' or '\\t'; got {_checks.shown(value)}")
            return value
        case "decimal":
            return _checks.choice(name, value, [".", ","])
        case "dates":
            return _checks.choice(name, value, ["day-first", "month-first"])
        case "sheet":
            return _checks.instance(name, value, str, "the name of a sheet")
        case "blank":
            if not isinstance(value, Mapping):
                example = '{"died": "N"}'
                raise TypeError(f"{name} must map columns to values, as {example}; got {_checks.shown(value)}")
            return {_checks.text(f"a column in {name}", column): single_value(name, value[column]) for column in value}
        case _:
            if isinstance(value, Mapping):
                return {_checks.text(f"a column in {name}", column): _cells(name, value[column]) for column in value}
            return _cells(name, value)


def _cells(name: str, value: Any) -> tuple[Cell, ...]:
    return tuple(single_value(f"each of {name}", item) for item in (value if _checks.is_list(value) else [value]))
