"""Argument checks. Each error names the argument, the value given and what is allowed, on one line."""

import difflib
import inspect
import math
import numbers
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 80

_NUMERAL = r"[+-]?(0|[1-9][0-9]*(_[0-9]+)*)(\.[0-9]+)?([eE][+-]?[0-9]+)?"  # as both TOML and Python take it
_NUMERALS = re.compile(rf"{_NUMERAL}|\[\s*{_NUMERAL}(\s*,\s*{_NUMERAL})*\s*\]")
_LONGEST_ADVICE = 80  # characters of a value that a message repeats


class SigacyWarning(UserWarning):
    """A result was computed, but there is a reason to read it with care.

    See Also
    --------
    summary : A result with its warnings.

    Notes
    -----
    The message names the cause and what to type. A result also keeps it in its attribute ``warnings``, so it is still
    there when the file is read.
    """


def warn(message: str) -> None:
    """Issue a SigacyWarning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("sigacy.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SigacyWarning, stacklevel=level)


def shown(value: Any) -> str:
    """A value as an error message quotes it: short, on one line, and without NumPy's wrapping."""
    return " ".join(_brief.repr(value.tolist() if hasattr(value, "tolist") else value).split())


def without_quotes(value: Any) -> str:
    """What to add to a message if a number, or a list of them, was put in quotes. Otherwise nothing."""
    if not isinstance(value, str) or len(value) > _LONGEST_ADVICE:
        return ""
    if _NUMERALS.fullmatch(value.strip()):
        return f" (the quotes make it text; write {' '.join(value.split())} without them)"
    if re.fullmatch(r"[-+\d.,%\s]*\d[\d.,%\s]*", value):
        return " (the quotes make it text; write a plain number without them, such as 0.25 or 1000)"
    return ""


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """A finite real number within the bounds."""
    bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    allowed = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)
    message = f"{name} must be a {f'number {allowed}' if allowed else 'finite number'}; got {shown(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message + without_quotes(value))
    try:
        x = float(value)
    except OverflowError:
        raise ValueError(message) from None

    def fits(x: float) -> bool:
        return (
            math.isfinite(x)
            and (above is None or x > above)
            and (at_least is None or x >= at_least)
            and (below is None or x < below)
            and (at_most is None or x <= at_most)
        )

    if not fits(x):
        is_fraction = any(top is not None and top <= 1 for top in (below, at_most))
        percent = is_fraction and x > 1 and fits(x / 100)
        raise ValueError(message + (f" (for {x:g}%, write {x / 100:g})" if percent else ""))
    return x


def integer(name: str, value: Any, at_least: int, at_most: int) -> int:
    """A whole number within the bounds; 1e5 will do."""
    message = f"{name} must be a whole number from {at_least:,} to {at_most:,}; got {shown(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message + without_quotes(value))
    whole: Any = value
    if not at_least <= whole <= at_most or whole != int(whole):
        raise ValueError(message)
    return int(whole)


def flag(name: str, value: Any) -> bool:
    if type(value).__name__ not in ("bool", "bool_"):
        message = f"{name} must be true or false; got {shown(value)}"
        if isinstance(value, str) and (word := value.strip().lower()) in ("true", "false"):
            message += f" (the quotes make it text; write {word} without them, or {word.title()} in Python)"
        raise TypeError(message)
    return bool(value)


def text(name: str, value: Any) -> str:
    """Text that is not blank and can be stored."""
    if not isinstance(value, str):
        advice = " (put it in quotes)" if isinstance(value, numbers.Real) and not isinstance(value, bool) else ""
        raise TypeError(f"{name} must be text; got {shown(value)}{advice}")
    if not value.strip() or "\0" in value:
        raise ValueError(f"{name} must be text that is not blank and has no null character; got {shown(value)}")
    return str(value)


def unknown(kind: str, value: Any, allowed: Iterable[Any]) -> ValueError:
    """The error for a name that is not among those allowed, with the nearest as a suggestion."""
    names = [str(name) for name in allowed]
    folded = {_look(name).casefold(): name for name in names}
    nearest = difflib.get_close_matches(_look(str(value)).casefold(), folded, n=1, cutoff=0.5)
    hint = f" (did you mean {folded[nearest[0]]!r}?)" if nearest else ""
    if nearest and folded[nearest[0]] != str(value) and _look(folded[nearest[0]]) == _look(str(value)):
        hint += ", which looks the same but is typed with other accents, spaces or full-width letters"
    listing = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    return ValueError(f"unknown {kind} {shown(value)}{hint}; allowed: {listing or 'none'}")


def _look(name: str) -> str:
    """The same for names that differ only in how Unicode spells them."""
    return unicodedata.normalize("NFKC", name)


def choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        raise unknown(name, value, allowed)
    return str(value)


def instance(name: str, value: Any, kind: type[T], allowed: str) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {allowed}; got {shown(value)}")
    return value


def is_list(value: Any) -> bool:
    """Whether a value is a list in the user's eyes: a list, tuple, range, array or Series."""
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def plain(value: Any) -> Any:
    """A zero-dimensional array, such as a cell of a result, as the Python value that it holds."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def one_or_more(name: str, value: Any, check: Callable[[Any], T], at_most: int = 10_000) -> tuple[T, ...]:
    """One value or a list of distinct ones, each passed through ``check``."""
    items: list[T] = []
    for item in value if is_list(value) else [value]:
        if len(items) == at_most:
            raise ValueError(f"{name} may hold at most {at_most:,} values; got more")
        items.append(check(plain(item)))
    if not items:
        raise ValueError(f"{name} must hold at least one value; got an empty list")
    if len(set(items)) < len(items):
        repeated = next(item for i, item in enumerate(items) if item in items[:i])
        raise ValueError(f"{name} must hold each value once; got {shown(repeated)} twice")
    return tuple(items)


def grid(name: str, value: Any, **bounds: float) -> tuple[float, ...]:
    """One number or several, cleared of the rounding error that ``np.arange`` leaves, at zero too."""
    raw = one_or_more(name, value, lambda item: number(name, item, **bounds))
    noise = 1e-13 * max(map(abs, raw))
    tidy = [0.0 if abs(x) <= noise else float(f"{x:.12g}") for x in raw]
    return one_or_more(name, tidy, lambda item: number(name, item, **bounds))
