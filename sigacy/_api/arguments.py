"""Checks and types that several public functions share."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits

Sizes = int | Sequence[int] | NDArray[np.integer[Any]]
Seed = int | str | None
Folder = str | os.PathLike[str] | None


def check_sizes(name: str, value: Any) -> tuple[int, ...]:
    return _checks.one_or_more(name, value, lambda n: _checks.integer(name, n, 2, _limits.PARTICIPANTS), 1_000)


def check_count(name: str, value: Any) -> int:
    return _checks.integer(name, value, 1, _limits.REPLICATES)


def as_given(sizes: Sequence[int]) -> list[int]:
    """Jobs take sizes in rising order. These positions restore the user's."""
    return [sorted(sizes).index(n) for n in sizes]


def check_effect_given(effect: Any) -> Any:
    if effect is None:
        raise TypeError("effect must be a finite number or a list of them; got None")
    return effect
