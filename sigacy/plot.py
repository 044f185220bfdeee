"""Figures of results, fit for a protocol.

Each function takes a result, whole or narrowed by `sigacy.select`, and returns a matplotlib Figure with at most 24
panels. A notebook shows it as the value of a cell, and ``figure.savefig("power.pdf")`` writes it. pyplot and its
settings are left alone. The result's ``title`` attribute, if it has one, becomes the figure's title.
"""

from __future__ import annotations as _annotations

import typing as _typing

from sigacy._figures import balance as _balance
from sigacy._figures import gap as _gap
from sigacy._figures import power as _power
from sigacy._figures import randomization as _randomization
from sigacy._figures import sample_size as _sample_size
from sigacy._figures.view import View as _View

if _typing.TYPE_CHECKING:
    from collections.abc import Mapping

    from matplotlib.figure import Figure
    from xarray import Dataset

__all__ = ["agreement", "balance", "gap", "power", "randomization", "sample_size"]


def power(result: Dataset, *, target: float = _power.TARGET, kind: str | None = None) -> Figure:
    """Power against the sample size, the effect, or both.

    Where the null hypothesis is true the rate is a type I error, and is shown against alpha.

    Parameters
    ----------
    result : Dataset
        From `sigacy.power`.
    target : float, default 0.8
        The power to mark.
    kind : {"curves", "heatmap", "contours"}, optional
        By default curves with 95% Monte Carlo bands, or points if neither n nor the effect varies. When both vary,
        a heat map of up to 8 sizes by 12 effects, and contours for a larger grid.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import sigacy as sg
    >>> design, outcome = sg.Design({"severe": 0.4}), sg.Binary(0.6)
    >>> result = sg.power(design, outcome, sg.Superiority(), n=[200, 300, 400], effect=0.15, trials=1_000, seed=1)
    >>> figure = sg.plot.power(result, target=0.9)
    >>> [axes.get_title() for axes in figure.axes]
    ['unadjusted', 'adjusted']
    """
    return _power.power(_View.of(result, ["power"]), target, kind)


def agreement(result: Dataset) -> Figure:
    """Each method's rejection rate minus the randomization test's, with paired 95% Monte Carlo intervals.

    Parameters
    ----------
    result : Dataset
        From `sigacy.power`, with ``"rt"`` and at least one other method.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import sigacy as sg
    >>> design, outcome, methods = sg.Design({"severe": 0.4}), sg.Continuous(), ["siga-s", "rt"]
    >>> result = sg.power(design, outcome, sg.Superiority(), n=60, effect=[0, 0.7], method=methods, trials=200, seed=1)
    >>> sg.plot.agreement(result).axes[0].get_xlabel()
    'True mean difference'
    """
    return _power.agreement(_View.of(result, ["power"]))


def sample_size(result: Dataset) -> Figure:
    """Sample sizes with their 95% Monte Carlo intervals, beside the textbook formula's.

    Parameters
    ----------
    result : Dataset
        From `sigacy.sample_size`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import sigacy as sg
    >>> design, outcome = sg.Design({"severe": 0.5}), sg.Continuous(prognosis={"severe": 1})
    >>> result = sg.sample_size(design, outcome, sg.Superiority(), effect=0.6, trials=1_000, calibration=2_000, seed=1)
    >>> sg.plot.sample_size(result).get_suptitle()
    'Sample size for 80% power'
    """
    return _sample_size.sample_size(_View.of(result, ["sample_size"]))


def gap(result: Dataset) -> Figure:
    """The gap spectrum and its top direction over strata, or the sampling and randomization variances.

    Parameters
    ----------
    result : Dataset
        From `sigacy.gap_spectrum` or `sigacy.variance_gap`. To see another direction, select its mode.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import sigacy as sg
    >>> spectrum = sg.gap_spectrum(sg.Design({"x1": 0.5, "x2": 0.4}), 100, replicates=5_000, seed=1)
    >>> sg.plot.gap(spectrum).axes[1].get_title()
    'Direction of mode 2'
    """
    return _gap.gap(_View.of(result, ["gap_spectrum", "variance_gap"]))


def balance(result: Dataset | Mapping[str, Dataset]) -> Figure:
    """Imbalance overall, over margins and over strata, and how often the next arm is guessed.

    At one sample size it shows the distribution of each imbalance, and at several their means.

    Parameters
    ----------
    result : Dataset or mapping
        From `sigacy.balance`. To compare designs, map up to six names to their results.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import sigacy as sg
    >>> rules = {"minimization": sg.Minimization(), "blocks of 4": sg.PermutedBlocks(4)}
    >>> designs = {name: sg.Design({"x1": 0.5, "x2": 0.4}, rule) for name, rule in rules.items()}
    >>> results = {name: sg.balance(design, 100, trials=500, seed=1) for name, design in designs.items()}
    >>> figure = sg.plot.balance(results)
    >>> [text.get_text() for text in figure.legends[0].get_texts()]
    ['minimization', 'blocks of 4', 'pure chance']
    """
    return _balance.balance(result)


def randomization(result: Dataset) -> Figure:
    """The distribution of T* over re-randomized paths, with the observed T marked.

    Equivalence has a panel for each limit.

    Parameters
    ----------
    result : Dataset
        From `sigacy.analyze`, with the method ``"rt"`` or ``"crt"``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, pandas as pd, sigacy as sg
    >>> trial = pd.DataFrame({"sex": list("FMFFM") * 20})
    >>> trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    >>> trial["score"] = np.sin(np.arange(100)) + 0.3 * trial["arm"]
    >>> result = sg.analyze(trial, outcome="score", treatment="arm", control=0, factors=["sex"], paths=999, seed=2)
    >>> sg.plot.randomization(result).get_suptitle()
    'Randomization distribution'
    """
    return _randomization.randomization(_View.of(result, ["analyze"]))
