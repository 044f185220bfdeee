"""The figures that a result gets when none is named."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from sigacy._figures import designs, looks, power, trial
from sigacy._figures.sheet import TooManyPanels
from sigacy._results.view import View


class Captioned(NamedTuple):
    figure: Figure
    caption: str
    leads: bool  # it shows more of the answer than the main table does


class _Drawing(NamedTuple):
    draw: Callable[[View], Figure]
    caption: str
    applies: Callable[[View], bool] = lambda view: True
    leads: Callable[[View], bool] = lambda view: False


def _has_cells(view: View) -> bool:
    """A figure of the main table is no use if that has one row."""
    return bool(view.varying(["n", "effect", "boundary", "analysis", "method", "comparison"]))


def _has_curve(view: View) -> bool:
    return bool(view.varying(["n", "effect"]))


def _has_estimates(view: View) -> bool:
    is_all_own = set(view.data.analysis.values.tolist()) <= set(view.analyses.statistics)  # which estimate nothing
    return "estimate" in view.data and not is_all_own and _has_cells(view)


def _has_categories(view: View) -> bool:
    return "category_share" in view.data


_RANDOMIZATION = _Drawing(
    trial.randomization,
    "The trial's statistic against the values that it takes when the allocation is run again.",
    lambda view: trial.method_shown(view) is not None,
)
_COURSE = [
    _Drawing(looks.looks, "The level of each look, and the chances of stopping there.", looks.has_all_looks),
    _Drawing(looks.events, "The expected enrolment and events, with the date of each analysis.", looks.is_brief),
]

# By the kind of result, with the most important first.
_DRAWINGS = {
    "power": [
        _Drawing(
            power.power, "The share of simulated trials that rejected the null hypothesis.", _has_cells, _has_curve
        ),
        _Drawing(power.agreement, "Each method's difference from the randomization test.", power.can_compare),
        *_COURSE,
    ],
    "sample_size": [
        _Drawing(power.sample_size, "The sample sizes found, beside the textbook formula's.", _has_cells),
        *_COURSE,
    ],
    "variance_gap": [
        _Drawing(designs.gap, "The statistic's variance over trials, beside that over re-randomizations.")
    ],
    "gap_spectrum": [_Drawing(designs.gap, "The variance ratio of each pattern of effects over the strata.")],
    "balance": [_Drawing(lambda view: designs.balance(view.data), "The imbalance, and how often an arm is guessed.")],
    "analyze": [
        _Drawing(trial.estimates, "The estimated effect, with its confidence interval.", _has_estimates),
        _Drawing(
            trial.survival, "Kaplan-Meier curves by arm, with the numbers at risk.", trial.has_curves, trial.has_curves
        ),
        _Drawing(trial.categories, "The share of each arm in each category.", _has_categories, _has_categories),
        _RANDOMIZATION,
    ],
}
PLOTTED = tuple(_DRAWINGS)


def figure_for(result: xr.Dataset) -> Figure:
    """A single figure. For an analysis that re-randomized, it is the randomization distribution."""
    view = View.of(result, PLOTTED)
    return (_RANDOMIZATION if _RANDOMIZATION.applies(view) else _DRAWINGS[view.kind][0]).draw(view)


def figures_for(result: xr.Dataset) -> list[Captioned]:
    """All that add to the tables, but for any that would be too crowded to read."""
    view, figures = View.of(result), []
    for drawing in _DRAWINGS.get(view.kind, []):
        if drawing.applies(view):
            with suppress(TooManyPanels):
                figures.append(Captioned(drawing.draw(view), drawing.caption, drawing.leads(view)))
    return figures
