"""The methods text for a protocol. Every sentence depends on what the run did, as its study records it."""

import xarray as xr

from sigacy._figures.view import View
from sigacy._report import procedures, words
from sigacy._report.contents import confidence
from sigacy._trials.rates import clearly_above_alpha
from sigacy._words import LISTED, counted, listing, one_line, percent

CITATION = (
    "Kojima, M. (2026), Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration."
)


def paragraphs(view: View) -> list[str]:
    """The trial, its tests, and the computation."""
    last = {"power": _power, "sample_size": _sample_size, "analyze": _estimation}[view.kind]
    version, seed = view.data.attrs.get("sigacy_version", "of unknown version"), view.data.attrs["seed"]
    parts = [
        _trial(view),
        procedures.sentences(view),
        [*last(view), f"Computations used sigacy {version} with seed {seed}."],
    ]
    return [one_line(" ".join(sentences)) for sentences in parts]


def _trial(view: View) -> list[str]:
    tested = [f"The test is of {words.hypothesis(view)}.", f"Analyses: {words.analyses(view)}."]
    if view.kind == "analyze":
        counts = [f"The analysis takes participants to have been allocated 1:1 by {words.allocation(view)}."]
        for arm, randomized, analysed in zip(
            view.labels("arm"), view.data.randomized.values, view.data.analysed.values, strict=True
        ):
            counts.append(f"Of {randomized:,} randomized to {arm}, {analysed:,} had an outcome.")
        return counts + words.table_reading(view) + tested
    outcome = words.outcome(view)
    return [
        f"Participants are allocated 1:1 by {words.allocation(view)}.",
        f"The factors are assumed to be {words.population(view)}."
        if words.factor_names(view)
        else "There are no factors.",
        f"The outcome is assumed to be {outcome[0].lower()}{outcome[1:]}",
        *tested,
    ]


def _effects(view: View) -> str:
    scope = "within strata" if view.estimand.within_strata else "averaged over strata"
    return f"a true {view.effect_name} of {_values(view, 'effect')} ({scope})"


def _values(view: View, dim: str) -> str:
    labels, values = view.labels(dim), view.data[dim].values
    if len(labels) <= LISTED:
        return listing([labels[k] for k in values.argsort()], "or")
    return f"{labels[values.argmin()]} to {labels[values.argmax()]} ({len(labels):,} values)"


def _by_cell(view: View, dims: list[str], text: str) -> list[str]:
    """``text`` filled with each cell's variables, when the cells are few enough for a sentence."""
    positions = list(view.positions(dims))
    if len(positions) > 6:
        return []
    phrases = []
    for position in positions:
        cell = view.data.isel(position)
        values = {str(name): variable.item() for name, variable in cell.data_vars.items() if variable.size == 1}
        labels = view.phrases({dim: position[dim] for dim in view.varying(dims)})
        phrases.append(text.format(**values) + (f" ({', '.join(labels)})" if labels else ""))
    return phrases


def _power(view: View) -> list[str]:
    null = view.under_null()
    rate = "type I error" if null.all() else "rejection rate" if null.any() else "power"
    sentences = [
        f"The {rate} was estimated from {counted(view.options['trials'], 'simulated trial')} with a total sample size "
        f"of {_values(view, 'n')} and {_effects(view)}."
    ]
    if found := _by_cell(view, ["n", "effect", "boundary", "analysis", "method"], "{power:.2%}"):
        sentences.append(f"It was {listing(found)}.")
    error = 100 * view.data.mcse.max().item()
    apart = ", apart from the calibration's own error" if words.calibrated(view) else ""
    sentences += [*_sharing(view), f"The largest Monte Carlo standard error is {error:.2f} percentage points{apart}."]
    return sentences + _excess_size(view, view.data.power, view.data.mcse, null)


def _sharing(view: View) -> list[str]:
    if (share := view.options.get("share", 1)) == 1:
        return []
    return [
        f"Groups of {share:,} simulated trials shared their sequence of participants, each with its own allocation and "
        "outcomes, and Monte Carlo errors come from the spread between the groups."
    ]


def _excess_size(view: View, rate: xr.DataArray, error: xr.DataArray, is_null: xr.DataArray) -> list[str]:
    """A sentence for each method whose simulated type I error is clearly too high."""
    is_null, alpha = is_null.broadcast_like(rate).transpose(*rate.dims), view.nulls.alpha
    too_high = rate.where(clearly_above_alpha(rate.values, error.values, alpha, is_null.values))
    worst = too_high.fillna(0).max([dim for dim in rate.dims if dim != "method"])
    return [
        f"The simulated type I error of {name} reached {100 * value:.1f}%, clearly above the nominal {percent(alpha)}, "
        "so that method is not valid there and its power is overstated."
        for name, value in zip(view.labels("method"), worst.values.tolist(), strict=True)
        if value
    ]


def _sample_size(view: View) -> list[str]:
    options, target = view.options, percent(view.options["target"])
    trials = counted(options["trials"], "simulated trial")
    if candidates := options.get("candidates"):
        rule = (
            f"the smallest of {counted(len(candidates), 'candidate')}, from {min(candidates):,} to "
            f"{max(candidates):,}, at which the power in {trials} reached {target}, after dropping any that fell "
            "clearly short in a pilot run"
        )
    else:
        rule = (
            f"the smallest on a search grid from which the power in {trials} stayed at or above {target} at every "
            "larger size on the grid"
        )
    sentences = [f"For {_effects(view)}, the total sample size is {rule}."]
    if found := _by_cell(view, ["effect", "boundary", "analysis", "method"], "{sample_size:,}"):
        sentences.append(f"It is {listing(found)}.")
    if procedures.has_missing(view):
        sentences.append("This counts everyone randomized, so it already allows for missing outcomes.")
    checked = "The power" if view.data["size"].isnull().any() else "The power and the type I error"
    sentences += [f"{checked} at each size found came from as many fresh trials.", *_sharing(view)]
    return sentences + _excess_size(view, view.data["size"], view.data.size_mcse, view.data["size"].notnull())


def _estimation(view: View) -> list[str]:
    if "estimate" not in view.data:
        return []
    tails = ", with normal tails for the SIGA methods away from no effect" if procedures.may_use_lattice(view) else ""
    return [
        f"The {view.effect_name} is estimated by the null value at which the test's statistic is 0, and its "
        f"{confidence(view)} confidence interval by inverting the two-sided test{tails}."
    ]
