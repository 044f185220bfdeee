"""Power between the cells that were simulated.

A straight line between two powers can be wrong by ten points. In normal theory the probit of power is linear in the
root of n, and in the effect (in its log, for a ratio), so it is interpolated there.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from sigacy._figures.view import Position, View
from sigacy._kernels.inputs import Floats

_POINTS = 120  # along a whole curve, about


def power_between(view: View, dim: str, percentages: Floats, position: Position) -> tuple[Floats, Floats]:
    """A fine grid over n or the effect, which must rise, and the percentages on it. Their last axis is ``dim``.

    They are NaN beside a value that is NaN, and between two effects that have power's turning point between them.
    """
    x = view.data[dim].values.astype(float)
    steps = np.linspace(0, 1, 2 + _POINTS // len(x))

    def between(values: Floats) -> Floats:
        """As [..., gap, step]."""
        return np.asarray(values[..., :-1, None] + np.diff(values)[..., None] * steps)

    half_a_trial = 0.5 / view.options["trials"]  # keeps 0% and 100% finite
    fine = 100 * ndtr(between(ndtri(np.clip(percentages / 100, half_a_trial, 1 - half_a_trial))))
    if dim == "n":
        grid = between(np.sqrt(x)) ** 2
    else:
        additive = view.estimand.to_additive(x)
        grid = view.estimand.from_additive(between(additive))
        fine[..., _hides_a_turn(view, additive, position["boundary"]), :] = np.nan
    return grid.ravel(), fine.reshape(*percentages.shape[:-1], -1)


def _hides_a_turn(view: View, effects: Floats, boundary: int) -> np.ndarray:
    """For each gap between effects, on their additive scale. Power is least at the null value of a two-sided test,
    and greatest midway between equivalence limits. Neither shows in the powers on each side."""
    turn = view.estimand.to_additive(view.nulls.limits[boundary]).mean()
    rounding = 1e-3 * np.diff(effects)
    return np.asarray((effects[:-1] + rounding < turn) & (turn < effects[1:] - rounding))
