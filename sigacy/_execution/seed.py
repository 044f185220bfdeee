"""The seed of a run."""

import numbers
import re
import secrets
from typing import Any

from sigacy._checks import plain, shown


def check_seed(value: Any) -> int:
    """A whole number, or the decimal string that a result records. Never a float, which may have lost digits."""
    value = plain(value)
    message = f"seed must be an integer from 0 to 2**128, or its decimal digits as text; got {shown(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral | str):
        raise TypeError(message)
    if isinstance(value, str) and not re.fullmatch("[0-9]{1,100}", value):
        raise ValueError(message)
    seed = int(value)
    if not 0 <= seed <= 2**128:
        raise ValueError(message)
    return seed


def draw_seed() -> int:
    """A fresh seed that a TOML file can hold."""
    return secrets.randbits(63)
