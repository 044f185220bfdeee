"""Figures of results, fit for a protocol.

Each function takes a result, whole or narrowed by `sigacy.select`, and returns a matplotlib Figure. It refuses a
result that would need more than 24 panels of one kind, or 48 rows. A notebook shows the figure as the value of a
cell, and ``figure.savefig("power.pdf")`` writes it. It follows matplotlib's style, and changes no setting. The
result's ``title`` attribute, if it has one, becomes the figure's title. Letters that matplotlib's font lacks, such as
Japanese ones, come from any installed font that has them; if none has, there is one warning.
"""

from __future__ import annotations as _annotations

import typing as _typing

from sigacy._figures import designs as _balance
from sigacy._figures import designs as _gap
from sigacy._figures import looks as _events
from sigacy._figures import looks as _looks
from sigacy._figures import power as _agreement
from sigacy._figures import power as _power
from sigacy._figures import power as _sample_size
from sigacy._figures import trial as _arms
from sigacy._figures import trial as _estimates
from sigacy._figures import trial as _randomization
from sigacy._results.view import View as _View

if _typing.TYPE_CHECKING:
    from collections.abc import Mapping

    from matplotlib.figure import Figure
    from xarray import Dataset

__all__ = [
    "agreement",
    "balance",
    "categories",
    "estimates",
    "events",
    "gap",
    "looks",
    "power",
    "randomization",
    "sample_size",
    "survival",
]


def power(result: Dataset, *, target: float | None = None, kind: str | None = None) -> Figure:
    """Power against the sample size, the effect, or both.

    Where the null hypothesis is true the rate is a type I error. It is shown apart, against alpha, and is never joined
    to a power. With three or more arms, curves and points also show the familywise error where any null is true, and
    elsewhere the chance that any or all of the comparisons are shown.

    Parameters
    ----------
    result : Dataset
        From `sigacy.power`.
    target : float, optional
        The power to mark. By default it is the ``target`` given to `sigacy.power`, and without one none is marked.
    kind : {"curves", "heatmap", "contours"}, optional
        By default curves, or points if neither n nor the effect varies. With more than 3 sizes and more than 3 effects
        outside the null, a heat map of up to 8 sizes by 12 effects, and contours for a larger grid.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    agreement : The differences between the methods.
    sample_size : The sizes that reach a target.

    Notes
    -----
    Only the markers were simulated. Between them, the probit of power is taken as linear in the root of n and in the
    effect, as it is in normal theory. A ratio is on a log axis. A curve is broken where the null value, or the middle
    of the equivalence limits, lies between two of the effects.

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

    See Also
    --------
    power : The rates themselves.

    Notes
    -----
    All methods test the same simulated trials, so a difference is known more precisely than either rate. An interval
    that covers 0 means that the simulation cannot tell the method from the randomization test.

    Examples
    --------
    >>> import sigacy as sg
    >>> design, outcome, methods = sg.Design({"severe": 0.4}), sg.Continuous(), ["siga-s", "rt"]
    >>> result = sg.power(design, outcome, sg.Superiority(), n=60, effect=[0, 0.7], method=methods, trials=200, seed=1)
    >>> sg.plot.agreement(result).axes[0].get_xlabel()
    'True mean difference'
    """
    return _agreement.agreement(_View.of(result, ["power"]))


def sample_size(result: Dataset) -> Figure:
    """Sample sizes with their 95% Monte Carlo intervals, beside the textbook formula's.

    Parameters
    ----------
    result : Dataset
        From `sigacy.sample_size`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    sigacy.sample_size : How a size is chosen.
    power : The whole curve.

    Notes
    -----
    An interval covers the noise of the simulation, and no doubt about the assumptions. The textbook formula is for
    simple randomization and no adjustment.

    Examples
    --------
    >>> import sigacy as sg
    >>> design, outcome = sg.Design({"severe": 0.5}), sg.Continuous(prognosis={"severe": 1})
    >>> result = sg.sample_size(design, outcome, sg.Superiority(), effect=0.6, trials=1_000, calibration=2_000, seed=1)
    >>> sg.plot.sample_size(result).get_suptitle()
    'Sample size for 80% power'
    """
    return _sample_size.sample_size(_View.of(result, ["sample_size"]))


def looks(result: Dataset) -> Figure:
    """The nominal level of each look, and the chances that the trial ends there for efficacy or for futility.

    A look's nominal level is the p-value at or below which the trial stops there for efficacy. The chances are a bar
    for each cell of the result, with the mean number enrolled beside it.

    Parameters
    ----------
    result : Dataset
        From `sigacy.power` or `sigacy.sample_size`, with ``looks``.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    sigacy.Looks : How the levels are set.
    events : The date of each look.

    Notes
    -----
    The levels come from the spending function, and the chances from the simulated trials.

    References
    ----------
    - Lan and DeMets (1983). Discrete sequential boundaries for clinical trials. Biometrika.

    Examples
    --------
    >>> import sigacy as sg
    >>> plan = sg.Design({"severe": 0.4}), sg.Continuous(), sg.Superiority()
    >>> result = sg.power(*plan, n=200, effect=[0, 0.4], looks=sg.Looks([0.5, 1]), trials=1_000, seed=1)
    >>> [axes.get_title() for axes in sg.plot.looks(result).axes]
    ['Nominal levels', 'Where the trial ends']
    """
    return _looks.looks(_View.of(result, ["power", "sample_size"]))


def events(result: Dataset) -> Figure:
    """The expected numbers enrolled and with an event against time, with the date of each analysis.

    Parameters
    ----------
    result : Dataset
        From `sigacy.power` or `sigacy.sample_size`, with a `sigacy.TimeToEvent` outcome.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    looks : The chances of stopping at each analysis.

    Notes
    -----
    The curves are computed from the outcome's model, for a trial that stops at no look. An analysis is marked where
    the expected events reach its number, which can differ a little from its mean date over simulated trials.

    Examples
    --------
    >>> import sigacy as sg
    >>> outcome = sg.TimeToEvent(14, accrual=24, events=150, unit="months")
    >>> result = sg.power(sg.Design({"severe": 0.4}), outcome, sg.Superiority(), n=240, effect=0.7, trials=200, seed=1)
    >>> sg.plot.events(result).axes[0].get_xlabel()
    'Time from the start of accrual (months)'
    """
    return _events.events(_View.of(result, ["power", "sample_size"]))


def gap(result: Dataset) -> Figure:
    """The gap spectrum and its top direction over strata, or the sampling and randomization variances.

    Parameters
    ----------
    result : Dataset
        From `sigacy.gap_spectrum` or `sigacy.variance_gap`. To see another direction, select its mode.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    sigacy.variance_gap, sigacy.gap_spectrum : The variances, ratios and directions, defined.

    Notes
    -----
    Where the randomization variance is the larger, or a ratio is above 1, the randomization test is conservative.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.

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

    At one sample size it shows the distribution of each imbalance, and at several their means. Beside the guesses
    of someone who sees every earlier arm are those of someone who sees only one level of a factor, such as their own
    centre. Unless there are two arms at 1:1, a further panel gives the first 60 participants' chances of each arm;
    select ``participant`` to see later ones.

    Parameters
    ----------
    result : Dataset or mapping
        From `sigacy.balance`. To compare designs, map up to six names to their results.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    sigacy.balance : The imbalances and the guesses, defined.

    Notes
    -----
    A margin is one level of one factor, and a stratum one combination of the levels of all of them.

    Examples
    --------
    >>> import sigacy as sg
    >>> rules = {"minimization": sg.Minimization(), "blocks of 4": sg.PermutedBlocks(4)}
    >>> designs = {name: sg.Design({"x1": 0.5, "x2": 0.4}, rule) for name, rule in rules.items()}
    >>> results = {name: sg.balance(design, 100, trials=500, seed=1) for name, design in designs.items()}
    >>> figure = sg.plot.balance(results)
    >>> [text.get_text() for text in figure.legends[0].get_texts()][:2]
    ['minimization', 'blocks of 4']
    """
    return _balance.balance(result)


def randomization(result: Dataset) -> Figure:
    """The distribution of T* over re-randomized paths, with the observed T marked.

    T is the trial's score statistic, and T* its value on a path, which is one re-run of the allocation. Equivalence has
    a panel for each limit. Where a method counts the paths beyond some other value than T, as crt does, that is marked
    too.

    Parameters
    ----------
    result : Dataset
        From `sigacy.analyze`, with the method ``"rt"`` or ``"crt"``.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    sigacy.analyze : The score and the test, defined.
    estimates : The effect on its own scale.

    Notes
    -----
    The p-value is about the share of the paths in the shaded tails. A two-sided test either counts both tails or
    doubles the smaller one, and the figure says which. Where the test is studentized, so is each path's statistic, and
    it is then put on the scale of T.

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


def estimates(result: Dataset) -> Figure:
    """The estimated effect and its confidence interval, in a row for each comparison, analysis and method.

    A ratio is on a log axis. An interval with no limit on one side ends in an arrowhead.

    Parameters
    ----------
    result : Dataset
        From `sigacy.analyze`.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    randomization : The test behind an interval.
    survival, categories : The arms' outcomes.

    Notes
    -----
    The level is 1 - alpha for a two-sided hypothesis, and 1 - 2 alpha for any other. The intervals take no account of
    multiplicity or of interim looks.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sigacy as sg
    >>> trial = pd.DataFrame({"sex": list("FMFFM") * 20})
    >>> trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    >>> trial["score"] = np.sin(np.arange(100)) + 0.3 * trial["arm"]
    >>> result = sg.analyze(trial, outcome="score", treatment="arm", control=0, factors=["sex"], paths=999, seed=2)
    >>> sg.plot.estimates(result).get_suptitle()
    'Mean difference with its 95% confidence interval'
    """
    return _estimates.estimates(_View.of(result, ["analyze"]))


def survival(result: Dataset) -> Figure:
    """Each arm's Kaplan-Meier curve, with the numbers at risk under it.

    Parameters
    ----------
    result : Dataset
        From `sigacy.analyze`, with a time to event.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    estimates : The hazard ratio with its interval.

    Notes
    -----
    A result holds no participant's time. So the curves step at up to 160 round times, each event is drawn at the next
    of them, and censored times are not marked. With up to three arms there are pointwise 95% confidence bands, from
    Greenwood's variance on the log-log scale. The curves are not adjusted for any factor.

    References
    ----------
    - Kaplan and Meier (1958). Nonparametric estimation from incomplete observations. Journal of the American
      Statistical Association.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sigacy as sg
    >>> trial = pd.DataFrame({"sex": list("FMFFM") * 20, "months": np.arange(100) % 37 + 1, "died": [1, 1, 0, 1] * 25})
    >>> trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    >>> columns = {"outcome": "months", "event": "died", "treatment": "arm", "factors": ["sex"]}
    >>> result = sg.analyze(trial, control=0, paths=999, seed=2, **columns)
    >>> sg.plot.survival(result).axes[0].get_xlabel()
    'Time (months)'
    """
    return _arms.survival(_View.of(result, ["analyze"]))


def categories(result: Dataset) -> Figure:
    """The share of each arm in each category of an ordinal outcome, as stacked bars.

    Parameters
    ----------
    result : Dataset
        From `sigacy.analyze`, with an ordinal outcome.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    estimates : The odds ratio with its interval.

    Notes
    -----
    The shares are of those with an outcome, and are not adjusted for any factor.

    Examples
    --------
    >>> import pandas as pd, sigacy as sg
    >>> trial = pd.DataFrame({"sex": list("FMFFM") * 18, "pain": ["none", "mild", "severe"] * 30})
    >>> trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    >>> columns = {"outcome": "pain", "levels": ["none", "mild", "severe"], "treatment": "arm", "factors": ["sex"]}
    >>> result = sg.analyze(trial, control=0, paths=999, seed=2, **columns)
    >>> [text.get_text() for text in sg.plot.categories(result).legends[0].get_texts()]
    ['none', 'mild', 'severe']
    """
    return _arms.categories(_View.of(result, ["analyze"]))
