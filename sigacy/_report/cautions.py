"""Reasons to distrust a result: those that its run gave, and those that a stored result shows without saying so."""

import re

import xarray as xr

from sigacy._figures.view import View
from sigacy._methods.floor import FEW_EVENTS
from sigacy._report.primary import Primary
from sigacy._trials.rates import clearly_above_alpha
from sigacy._words import capital, percent

_ADVICE = re.compile(r"; |\. ")  # a warning states what is wrong, and after one of these what to do


def of_result(view: View) -> list[str]:
    return [_sentence(view, warning) for warning in [*view.warnings, *_excess_sizes(view), *_without_floor(view)]]


def of_primary(primary: Primary) -> list[str]:
    """All but those that are plainly about other methods. The cell's own type I error is judged afresh, since a run
    reports only each method's worst."""
    view, name = primary.view, primary.method.name
    found = [
        warning
        for warning in view.warnings
        if name in (named := _methods_named(view, warning)) or not named
        if not _is_of_size(warning, name)
    ]
    narrowed = primary.narrowed("analysis", "method", "boundary")
    sizes = _excess_sizes(narrowed, again=True) or [w for w in view.warnings if _is_of_size(w, name)]
    return [f"Caution: {warning.removesuffix('.')}." for warning in [*sizes, *found, *_without_floor(view)]]


def _sentence(view: View, warning: str) -> str:
    """A warning may start with the name of an argument or a method, which must stay as it is typed."""
    starts_with_word = re.match(r"(the|an?|in|on|with|for|column|trials that) ", warning)
    return f"{capital(warning) if starts_with_word else warning}".removesuffix(".") + "."


def _methods_named(view: View, warning: str) -> list[str]:
    fault = _ADVICE.split(warning)[0]
    names = view.options["method"]
    return [name for name in names if re.search(rf"(?<![\w-])(?<!column ')({re.escape(name)})(?![\w-])", fault)]


def _is_of_size(warning: str, method: str) -> bool:
    return warning.startswith(f"the type I error of {method} ")


def _excess_sizes(view: View, *, again: bool = False) -> list[str]:
    """For each method whose simulated type I error is clearly too high; unless ``again``, if no warning says so."""
    data, alpha = view.data, view.nulls.alpha if view.methods else 0
    if "size" in data:
        rate, error, is_null = data["size"], data.size_mcse, data["size"].notnull()
    elif "power" in data:
        rate, error, is_null = data.power, data.mcse, view.under_null()
    else:
        return []
    rate, error, is_null = xr.broadcast(rate, error, is_null)
    too_high = rate.where(clearly_above_alpha(rate.values, error.values, alpha, is_null.values), 0)
    worst = too_high.max([dim for dim in rate.dims if dim != "method"])
    facts = view.estimand, view.arms.treated_share(1), view.options.get("null_variance", True)
    return [
        f"the type I error of {method.name} reaches {100 * value:.1f}%, clearly above the nominal {percent(alpha)}, so "
        f"its power is overstated; {method.advice(*facts)}"
        for method, value in zip(view.methods, worst.values.tolist(), strict=True)
        if value and (again or not any(_is_of_size(warning, method.name) for warning in view.warnings))
    ]


def _without_floor(view: View) -> list[str]:
    if view.kind != "analyze" or "null_variance" in view.options or not view.estimand.has_score_test:
        return []
    events, analysed = int(view.data.events.sum()), int(view.data.analysed.sum())
    if min(events, analysed - events) >= FEW_EVENTS:
        return []
    return [
        "the release that made this result did not allow for so few events or non-events, so its intervals and its "
        "tests at a margin can be far too confident; run the analysis again"
    ]
