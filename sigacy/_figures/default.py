"""The figure that a result gets when none is named."""

from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from sigacy._figures import balance, gap, power, randomization, sample_size
from sigacy._figures.view import View

_DRAW: dict[str, Callable[[View], Figure]] = {
    "power": lambda view: power.power(view, power.TARGET, None),
    "sample_size": sample_size.sample_size,
    "variance_gap": gap.gap,
    "gap_spectrum": gap.gap,
    "balance": lambda view: balance.balance(view.data),
    "analyze": randomization.randomization,
}
PLOTTED = tuple(_DRAW)


def figure_for(result: xr.Dataset) -> Figure:
    view = View.of(result, PLOTTED)
    return _DRAW[view.kind](view)
