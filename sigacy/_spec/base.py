"""What every specification shares: it cannot change, it prints as its own call, and it has a study-file form."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from sigacy import _checks


class Frozen(Mapping[Any, Any]):
    """A dictionary that cannot change."""

    def __init__(self, items: Mapping[Any, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Any) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return brief(self)


def brief(value: Any) -> str:
    """A repr that cuts long collections short."""
    if isinstance(value, Mapping):
        items, ends = [f"{key!r}: {brief(value[key])}" for key, _ in zip(value, range(12), strict=False)], "{}"
    elif isinstance(value, tuple):
        items, ends = [brief(item) for item in value[:12]], "[]"
    else:
        return repr(value)
    return ends[0] + ", ".join(items) + (f", ... ({len(value):,} in all)" if len(value) > 12 else "") + ends[1]


def as_toml(value: Any) -> Any:
    """A value in the types that TOML has. A key whose value is None is left out."""
    if hasattr(value, "_table"):
        return as_toml(value._table())
    if isinstance(value, Mapping):
        return {str(key): as_toml(item) for key, item in value.items() if item is not None}
    return [as_toml(item) for item in value] if _checks.is_list(value) else _checks.plain(value)


class Spec:
    """The base of a frozen dataclass whose ``__post_init__`` checks the fields and stores them with ``_set``."""

    _type: ClassVar[str]  # its name in a study file
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _number(self, name: str, **bounds: float) -> None:
        self._set(name, _checks.number(name, _checks.plain(getattr(self, name)), **bounds))

    def _table(self) -> dict[str, Any]:
        return {"type": self._type} | {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)
        given = [
            f"{field.name}={brief(value)}"
            for field in fields
            if (value := getattr(self, field.name)) != field.default or (field is fields[0] and value is not None)
        ]
        return f"{type(self).__name__}({', '.join(given)})"


S = TypeVar("S", bound=Spec)


def check_keys(where: str, table: Any, allowed: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    _checks.instance(where, table, dict, "a table of keys and values")
    for key in table:
        if key not in allowed:
            raise _checks.unknown(f"key in {where}", key, allowed)
    for key in required:
        if key not in table:
            raise ValueError(f"{where} needs the key {key!r}")
    return dict(table)


def read_spec(where: str, table: Any, classes: Sequence[type[S]], default: str | None = None) -> S:
    """A rule, outcome or hypothesis from its table, whose key ``type`` picks the class."""
    by_type = {cls._type: cls for cls in classes}
    name = _checks.instance(where, table, dict, "a table of keys and values").get("type", default)
    if name is None:
        raise ValueError(f"{where} needs the key 'type'; allowed: {', '.join(map(repr, by_type))}")
    cls = by_type[_checks.choice(f"type in {where}", name, by_type)]
    fields = dataclasses.fields(cls)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    arguments = check_keys(where, table, ["type", *(field.name for field in fields)], required)
    arguments.pop("type", None)
    return cls(**arguments)
