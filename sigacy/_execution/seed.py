"""The seed of a run."""

import numbers
import re
import secrets
from typing import Any

import numpy as np

from sigacy._checks import plain, shown


def check_seed(value: Any) -> int:
    """A whole number, or the decimal string that a result records. R sends whole numbers as floats."""
    message = f"seed must be an integer from 0 to 2**128, or its decimal digits as text; got {shown(value)}"
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral | float | str):
        raise TypeError(message)
    if isinstance(number, str) and not re.fullmatch("[0-9]{1,100}", number):
        raise ValueError(message)
    if isinstance(number, float):
        if not number.is_integer() or number < 0:
            raise ValueError(message)
        if np.spacing(np.asarray(value)) > 1:  # to the next float of its own precision: from 2**53 for a double
            raise ValueError(f"{message}, a float so large that it may have lost digits; put the digits in quotes")
    seed = int(number)
    if not 0 <= seed <= 2**128:
        raise ValueError(message)
    return seed


def draw_seed() -> int:
    """A fresh seed that a TOML file can hold."""
    return secrets.randbits(63)
