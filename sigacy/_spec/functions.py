"""A function of the user's: how it is checked, and how a result tells it from others without holding its code."""

import contextlib
import dis
import functools
import hashlib
import inspect
import io
import textwrap
import tokenize
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from sigacy import _checks

_RECORD = {"name", "digest"}  # the keys under which a study holds a function
_BLOCKS = {tokenize.INDENT: "{", tokenize.DEDENT: "}", tokenize.COMMENT: ""}  # what stands for these in a digest


@dataclass(frozen=True, repr=False)
class UserFunction:
    """One that was read from a stored study has only its name and digest, and cannot be called."""

    name: str
    digest: str
    function: Callable[..., Any] | None = field(default=None, compare=False)

    @classmethod
    def checked(cls, argument: str, given: Any, name: Any, parameters: tuple[str, ...]) -> "UserFunction":
        """``parameters`` names what it will be called with."""
        if isinstance(given, UserFunction):
            return given
        if is_record(given):
            return cls(_checks.text("name", given["name"]), _checks.text("digest", given["digest"]))
        wanted = f"{argument} must be a function of ({', '.join(parameters)})"
        if not callable(given):
            raise TypeError(f"{wanted}; got {_checks.shown(given)}")
        try:
            signature = inspect.signature(given)
            signature.bind(*parameters)
        except TypeError:
            raise TypeError(f"{wanted}; got one of ({', '.join(signature.parameters)})") from None
        except ValueError:
            pass  # a compiled function need not tell its parameters
        return cls(_own_name(given) if name is None else _checks.text("name", name), digest_of(given), given)

    def __call__(self, *arguments: Any) -> Any:
        """Its own error passes as it is, with its traceback."""
        if self.function is None:
            raise ValueError(
                f"a study holds only the name of the function {self.name!r}, and no code; make the call in Python, or "
                f"give the function to verify, as functions={{{self.name!r}: ...}}"
            )
        return self.function(*arguments)

    def _table(self) -> dict[str, str]:
        return {"name": self.name, "digest": self.digest}

    def __repr__(self) -> str:
        return self.name


def is_record(value: Any) -> bool:
    return isinstance(value, Mapping) and value.keys() == _RECORD and all(isinstance(x, str) for x in value.values())


def _own_name(function: Any) -> str:
    function = function.func if isinstance(function, functools.partial) else function
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def digest_of(function: Any) -> str:
    """Of its code without comments, and of the numbers, texts, arrays, tables and own functions that it names.

    It cannot see into other objects or modules. So a checkpoint also compares what the function returns.
    """
    digest = hashlib.sha256()
    for part in _parts(function, set()):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace") + b"\0")
    return f"sha256:{digest.hexdigest()}"


def _parts(value: Any, seen: set[int]) -> Iterator[str | bytes]:
    import pandas as pd

    if isinstance(value, str | bytes | int | float | np.generic | None):
        yield repr(_checks.plain(value))
    elif isinstance(value, pd.DataFrame | pd.Series):
        yield value.to_csv()
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist()) if value.dtype.hasobject else repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, tuple):
        yield from (part for item in value for part in _parts(item, seen))
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, tuple(sorted(value.keywords.items()))), seen)
    elif isinstance(value, MethodType):
        yield from _parts(value.__func__, seen)
    elif isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        yield _text_of(value)
        yield from _parts((value.__defaults__, tuple((value.__kwdefaults__ or {}).values())), seen)
        for named in _named_by(value):
            if not isinstance(named, FunctionType) or named.__globals__ is value.__globals__:
                yield from _parts(named, seen)
    elif callable(value) and not seen:  # an object with __call__, or a compiled function
        yield _own_name(value)
        yield from _parts(inspect.getattr_static(type(value), "__call__"), {id(value)})


def _named_by(function: FunctionType) -> list[Any]:
    """The values that it reads from outside itself. One that it also assigns is a counter or a cache."""
    steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__[name] for name in read if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a name that has no value yet
            values[name] = cell.cell_contents
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    return [values[name] for name in sorted(values.keys() - assigned)]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _text_of(function: FunctionType) -> str:
    """Its source, which is the same in every version of Python. A lambda has no lines of its own, and a function typed
    at a prompt no source, so for those it is the names and constants of the compiled code, and its steps."""
    if function.__name__ != "<lambda>":
        with contextlib.suppress(OSError, SyntaxError, tokenize.TokenError):
            source = textwrap.dedent(inspect.getsource(function.__code__))
            tokens = tokenize.generate_tokens(io.StringIO(source).readline)
            return "".join("".join(_BLOCKS.get(token.type, token.string).split()) for token in tokens)
    return repr(
        [
            (
                code.co_code,
                code.co_names,
                [each for each in code.co_consts if isinstance(each, str | int | float | tuple)],
            )
            for code in _nested(function.__code__)
        ]
    )


def with_functions(tables: Any, functions: Mapping[str, Any]) -> Any:
    """A stored study's tables, with each function in the place of its record."""
    if is_record(tables):
        return UserFunction(tables["name"], tables["digest"], functions[tables["name"]])
    if isinstance(tables, dict):
        return {key: with_functions(value, functions) for key, value in tables.items()}
    return tables


def recorded_functions(tables: Any) -> Iterator[UserFunction]:
    if is_record(tables):
        yield UserFunction(**tables)
    elif isinstance(tables, dict):
        yield from (each for value in tables.values() for each in recorded_functions(value))
