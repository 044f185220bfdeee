"""What a study of the design alone found, in sentences and tables. Its first sentence is the headline."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from sigacy._observed import numbers
from sigacy._observed.numbers import TextTable
from sigacy._report import words
from sigacy._report.table import MCSE, Entry, table_over
from sigacy._results.view import View
from sigacy._words import counted, listing, percent, significant

MOST_ROWS = 16  # of modes or strata, which can number a thousand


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


def tables_of_variance_gap(view: View) -> dict[str, TextTable]:
    data, tables = view.data, {}
    limits = {" at the lower limit": "", " at the upper limit": "_upper"} if "gap_upper" in data else {"": ""}
    for limit, suffix in limits.items():
        entries: dict[str, Entry] = {
            "Sampling\nvariance": (numbers.measure, data[f"sampling_variance{suffix}"]),
            "Randomization\nvariance": (numbers.measure, data[f"randomization_variance{suffix}"]),
            "Gap": (numbers.measure, data[f"gap{suffix}"]),
            "Ratio": ("{:.3f}".format, data[f"variance_ratio{suffix}"]),
            "Type I\nerror, %": (numbers.points, data[f"limiting_size{suffix}"]),
        }
        note = (
            "Limits for large n, where the null hypothesis is only just true. Variances are divided by n. The type I "
            "error is the randomization test's."
        )
        dims = ["n", "boundary", "analysis", "comparison"]
        tables[f"variances{suffix}"] = table_over(view, f"Variances{limit}", dims, entries, [note])
    if "local_power" in data:
        dims = ["n", "effect", "boundary", "analysis", "method", "comparison"]
        entries = {"Power, %": (lambda rate: numbers.points(rate, 1), data.local_power)}
        notes = [words.glossary(view, data.method.values.tolist())]
        tables["local_power"] = table_over(view, "Power by large-sample theory", dims, entries, notes)
    return tables


def tables_of_gap_spectrum(view: View) -> dict[str, TextTable]:
    data, half = view.data.sortby("mode"), MOST_ROWS // 2
    modes, strata = data.sizes["mode"], data.sizes["stratum"]
    if modes > MOST_ROWS:
        data = data.isel(mode=[*range(half), *range(-half, 0)])
    data = data.isel(stratum=np.sort(np.argsort(-np.abs(data.direction.values[-1]), kind="stable")[:MOST_ROWS]))
    view, top = View(view.kind, data, view.study), data.isel(mode=-1)
    ratios: dict[str, Entry] = {
        "Ratio": ("{:.3f}".format, data.ratio),
        "Confirmed\n(MCSE)": ("{:.3f} ({:.3f})".format, data.confirmed_ratio, data.confirmed_ratio_mcse),
    }
    notes = [
        "Above 1 a pattern of heterogeneity makes the randomization test conservative. Confirmed: on independent "
        "replicates. MCSE: Monte Carlo standard error.",
        f"The {half} lowest and {half} highest of {modes:,} modes." if modes > MOST_ROWS else "",
    ]
    cut = f"The {MOST_ROWS} largest entries of {strata:,}." if strata > MOST_ROWS else ""
    direction = {"Deviation": ("{:+.3f}".format, top.direction)}
    return {
        "spectrum": table_over(view, f"Spectrum (n = {view.options['n']:,})", ["mode"], ratios, notes),
        "direction": table_over(view, f"Direction of mode {top['mode'].item()}", ["stratum"], direction, [cut]),
    }


def tables_of_balance(view: View) -> dict[str, TextTable]:
    data, mean = view.data, "{:.2f} ({:.2f})".format
    scopes: dict[str, Entry] = {"Mean (MCSE)": (mean, data.mean_imbalance, data.mean_imbalance_mcse)}
    if np.allclose(data.probability.sum("imbalance"), 1):  # a selection of imbalances has no percentiles
        below = data.probability.sortby("imbalance").cumsum("imbalance") < 0.95 - 1e-9
        scopes["95th\npercentile"] = ("{:,}".format, xr.DataArray(np.sort(data.imbalance))[below.sum("imbalance")])
    scaled = "" if view.arms.is_equal else ", each scaled to the smallest arm"
    note = f"The largest difference between the arms' counts{scaled}. MCSE: Monte Carlo standard error."
    note += f" Marginal: {words.SCOPES['marginal']}. Stratum: {words.SCOPES['stratum']}."
    tables = {"balance": table_over(view, "Imbalance", ["n", "scope"], scopes, [note])}
    if data.sizes["factor"]:
        factors: dict[str, Entry] = {
            "Mean imbalance\n(MCSE)": (mean, data.factor_imbalance, data.factor_imbalance_mcse)
        }
        notes = ["The imbalance is that at the factor's worst level."]
        if "local_guess" in data:
            factors["Local guesses\nright, % (MCSE)"] = (
                numbers.power_and_error,
                data.local_guess,
                data.local_guess_mcse,
            )
            notes[0] += (
                " A local guess is by someone who sees only the earlier arms at their own level, such as a centre."
            )
        tables["factors"] = table_over(view, "By factor", ["n", "factor"], factors, notes)
    guesses = {"Right, % (MCSE)": (numbers.power_and_error, data.correct_guess, data.correct_guess_mcse)}
    blind = significant(100 * view.arms.shares.max())
    note = f"By someone who knows the rule and all earlier participants. A blind guess gets {blind}%. {MCSE}"
    tables["guesses"] = table_over(view, "Guesses of the next arm", ["n"], guesses, [note])
    return tables | ({"chances": _chances(view)} if "arm_chance" in data else {})


def _chances(view: View) -> TextTable:
    chance = view.data.arm_chance
    entries: dict[str, Entry] = {
        heading: (lambda share: numbers.points(share, 1), shares)
        for heading, shares in {
            "Planned, %": view.data.planned_share,
            "Lowest, %": chance.min("participant"),
            "Highest, %": chance.max("participant"),
        }.items()
    }
    note = (
        f"Over {counted(chance.sizes['participant'], 'place')} in the order of enrolment. Each has a Monte Carlo "
        f"standard error of at most {numbers.points(view.data.arm_chance_mcse.max().item())} percentage points."
    )
    if words.rule_of(view)._keeps_chances(view.arms):
        note += " This rule gives everyone the planned chances, so any spread is noise."
    return table_over(view, "A participant's chance of each arm", ["arm"], entries, [note])


def tables_of_calibration(view: View) -> dict[str, TextTable]:
    data = view.data

    def trace(name: str) -> xr.DataArray:
        return data[name].where(data.stratum == data.other_stratum).sum(["stratum", "other_stratum"])

    symbols = {"gamma": "Gamma", "psi": "Psi", "sigma_d": "Sigma_D"}
    entries: dict[str, Entry] = {
        f"Trace of\n{symbol}": (numbers.measure, trace(name)) for name, symbol in symbols.items() if name in data
    }
    if "kappa" in data:
        entries["Kappa on\nthe margins"] = (numbers.measure, data.kappa)
    note = "The result and its CSV hold the matrices in full."
    if any(data.sizes[dim] < view.design._strata.count for dim in view.dims("stratum", "other_stratum")):
        note = "The traces are over the selected strata only."
    return {"covariances": table_over(view, "Covariances", ["n", "comparison"], entries, [note])}
