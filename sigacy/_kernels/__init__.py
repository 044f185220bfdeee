"""Compiled kernels: arrays in, arrays out. ``active`` is the fastest build that this machine can run.

The environment variable ``SIGACY_KERNELS`` names another build. All builds give the same counts.
"""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from sigacy import _checks
from sigacy._kernels.cpu import supported


def available() -> list[str]:
    """The builds that were compiled and that this machine can run, fastest first."""
    return [name for name in supported() if importlib.util.find_spec(f"{__name__}.{name}")]


if TYPE_CHECKING:
    from sigacy._kernels import bundle as active
else:
    _name = _checks.choice("SIGACY_KERNELS", os.environ.get("SIGACY_KERNELS") or available()[0], available())
    active = importlib.import_module(f"{__name__}.{_name}")

__all__ = ["active", "available"]
