"""``table_options``: the user's answers to what a file leaves open."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from sigacy import _checks
from sigacy._tables.cells import Cell, single_value


@dataclass(frozen=True)
class Options:
    """None leaves the matter to the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    missing: tuple[Cell, ...] | None = None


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
            return value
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
        case _:
            return tuple(
                single_value(f"each of {name}", item) for item in (value if _checks.is_list(value) else [value])
            )
