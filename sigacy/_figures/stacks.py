"""Shares that make a whole, as a bar in each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from sigacy._figures.scales import label_rows
from sigacy._figures.sheet import Sheet
from sigacy._kernels.inputs import Floats

_LEAST_WRITTEN = 5.5  # percent. A narrower part has no room for its number.
_LUMINANCE = (0.299, 0.587, 0.114)  # the weights of red, green and blue


def shades(colours: str, count: int) -> list[Any]:
    """Of one hue, from light to dark, so that their order survives grey print."""
    return list(colormaps[colours](np.linspace(0.2, 0.9, count) if count > 1 else [0.55]))


def stack(sheet: Sheet, axes: Axes, rows: Sequence[str], parts: Sequence[tuple[str, Any, Floats]]) -> None:
    """Each part has a name, a colour and its share in each row."""
    left = np.zeros(len(rows))
    for name, colour, shares in parts:
        widths = 100 * shares
        bars = axes.barh(
            range(len(rows)), widths, 0.7, left, color=colour, edgecolor="white", linewidth=0.6, label=name
        )
        sheet.keys[name] = bars[0]
        ink = "black" if np.dot(to_rgb(colour), _LUMINANCE) > 0.5 else "white"
        for row in np.flatnonzero(widths >= _LEAST_WRITTEN).tolist():
            centre = left[row] + widths[row] / 2
            axes.text(centre, row, f"{widths[row]:.1f}", ha="center", va="center", fontsize=7.5, color=ink)
        left = left + widths
    label_rows(axes, rows)
    axes.set_xlim(0, 100)
