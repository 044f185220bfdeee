"""What a study of the design alone found, in a few sentences. The first of them is the headline."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from sigacy._figures.view import View
from sigacy._report import numbers, words
from sigacy._words import counted, listing, percent, significant


def protocol(view: View, findings: list[str]) -> list[list[str]]:
    source = f"These figures come from {words.simulation(view)} ({words.software(view)})."
    return [[f"Participants will be allocated {words.allocation(view)}."], [*findings, source]]


def of_balance(view: View) -> list[str]:
    """At the largest size."""
    cell = view.data.sortby("n").isel(n=-1)
    means = zip(cell.mean_imbalance.values.tolist(), cell.scope.values.tolist(), strict=True)
    imbalances = listing(f"{mean:.1f} {words.SCOPES[scope]}" for mean, scope in means)
    counts = "the arms' counts" if view.arms.is_equal else "the arms' counts, scaled to the smallest arm,"
    return [
        f"With {counted(int(cell.n), 'participant')}, {counts} differ on average by {imbalances}.",
        "Someone who knows the rule and all earlier participants guesses the next arm "
        f"{numbers.share(cell.correct_guess.item())} of the time, against "
        f"{significant(100 * view.arms.shares.max())}% for a blind guess.",
    ]


def of_calibration(view: View) -> list[str]:
    sizes = listing(view.labels("n"))
    return [
        f"The allocation is calibrated for {sizes} participants.",
        "The result holds the covariances of the imbalances between the arms, from which the stratum-imbalance "
        "Gaussian approximation (SIGA) takes its variances.",
    ]


def of_variance_gap(view: View) -> list[str]:
    def at_all_limits(name: str) -> xr.DataArray:
        return view.data[[each for each in (name, f"{name}_upper") if each in view.data]].to_array()

    errors = _range(at_all_limits("limiting_size"), lambda rate: numbers.share(rate, 2))
    ratios = _range(at_all_limits("variance_ratio"), "{:.3f}".format)
    test = "the randomization test's" if view.arms.is_equal else "and without studentizing, the randomization test's"
    return [
        f"In a large trial {test} type I error is {errors}, against a nominal {percent(view.nulls.alpha)}.",
        f"The statistic's variance over re-randomizations is {ratios} times its variance over trials. Above 1, the "
        "test is conservative.",
    ]


def of_gap_spectrum(view: View) -> list[str]:
    is_whole = len(set(view.labels("mode"))) >= np.count_nonzero(view.design._strata.probability) - 1
    patterns = "the patterns" if is_whole else "a selection of the patterns"
    return [
        f"Over {patterns} in which an effect can vary between strata, the ratio is "
        f"{_range(view.data.ratio, '{:.3f}'.format)}.",
        "It sets the pattern's variance over re-randomizations against its variance over trials. Above 1, the pattern "
        "makes the randomization test conservative.",
    ]


def _range(values: xr.DataArray, write: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys([write(values.min().item()), write(values.max().item())]))
