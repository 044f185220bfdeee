"""The tables that each kind of result is shown in, with their numbers already rounded to text."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sigacy._figures.view import View
from sigacy._methods import REFERENCE
from sigacy._spec.hypotheses import BOTH
from sigacy._words import capital, p_value, percent

MOST_ROWS = 16  # of modes or strata, which can number a thousand


class Column(NamedTuple):
    heading: str  # may have two lines
    cells: list[str]
    numeric: bool


class Table(NamedTuple):
    caption: str
    columns: list[Column]
    notes: list[str]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


Entry = tuple[Any, ...]  # a function that writes a cell, and the variables that it takes


def heading(view: View) -> str:
    return view.title or _KINDS[view.kind][0]


def tables_of(view: View) -> list[Table]:
    return _KINDS[view.kind][1](view)


def _table(view: View, caption: str, dims: Sequence[str], entries: Mapping[str, Entry], *notes: str) -> Table:
    """A row for each combination of the dimensions. A number that is the same in all goes in the caption."""
    fixed = [dim for dim in dims if dim in ("n", "effect", "boundary") and not view.varying([dim])]
    sizes = {dim: view.data.sizes[dim] for dim in dims}
    columns = []
    for dim, places in zip(dims, np.indices(list(sizes.values())), strict=True):
        if dim not in fixed:
            labels, name = view.labels(dim), "n" if dim == "n" else capital(view.name(dim)).replace(" ", "\n")
            columns.append(Column(name, [labels[k] for k in places.ravel()], view.data[dim].dtype.kind in "iuf"))
    for name, (write, *variables) in entries.items():
        values = [variable.variable.set_dims(sizes).values.ravel().tolist() for variable in variables]
        columns.append(Column(name, [write(*cell) for cell in zip(*values, strict=True)], True))
    at = ", ".join(view.phrases(dict.fromkeys(fixed, 0)))
    return Table(f"{caption}: {at}" if at else caption, columns, [note for note in notes if note])


def _rate(rate: float) -> str:
    return "n/a" if math.isnan(rate) else f"{100 * rate:.2f}"


def _rate_and_error(rate: float, error: float) -> str:
    return _rate(rate) if math.isnan(rate) else f"{_rate(rate)} ({_rate(error)})"


def _measure(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value + 0.0:#.4g}" if abs(value) < 999.95 else f"{value:,.0f}"


def _to_precision(estimate: float, lower: float, upper: float) -> list[str]:
    """With the decimals that give the interval's width three digits."""
    if not 1e-9 < upper - lower < math.inf:
        return [_measure(value) for value in (estimate, lower, upper)]
    decimals = max(0, 2 - math.floor(math.log10(upper - lower)))
    return [f"{value:,.{decimals}f}" for value in (estimate, lower, upper)]


def _power(view: View) -> list[Table]:
    data, null = view.data, view.under_null()
    name = "Type I error" if null.all() else "Power"
    marks = ("  ", " *") if null.any() and not null.all() else ("", "")
    entries: dict[str, Entry] = {
        f"{name}\n(%)": (lambda rate, is_null: _rate(rate) + marks[is_null], data.power, null),
        "MCSE": (_rate, data.mcse),
        "95% interval": (lambda *ends: "-".join(map(_rate, ends)), data.power_lower, data.power_upper),
    }
    notes = ["MCSE: Monte Carlo standard error, in percentage points. The interval is Wilson's."]
    if marks[1]:
        notes.append(
            f"* The null hypothesis is true: read this type I error against alpha = {percent(view.nulls.alpha)}."
        )
    if "difference_from_rt" in data and view.labels("method") != [REFERENCE]:
        entries["Minus rt\n(MCSE)"] = (
            lambda method, difference, error: (
                "" if method == REFERENCE else f"{100 * difference:+.2f} ({_rate(error)})"
            ),
            *(data.method, data.difference_from_rt, data.difference_from_rt_mcse),
        )
        notes.append("Minus rt: the difference from the randomization test, paired on the same trials.")
    tables = [_table(view, name, ["n", "effect", "boundary", "analysis", "method"], entries, *notes)]
    if "variance_ratio" in data:
        both = "variance_ratio_upper" in data
        ratios = {"Ratio at\nlower limit": "", "Ratio at\nupper limit": "_upper"} if both else {"Ratio": ""}
        entries = {name: ("{:.3f}".format, data[f"variance_ratio{suffix}"]) for name, suffix in ratios.items()}
        if "safeguard_count" in data and data.safeguard_count.any():
            entries["Trials at the\nsafeguard"] = ("{:,}".format, data.safeguard_count)
        note = "The mean over trials of the randomization variance over the sampling variance."
        tables.append(_table(view, "Variance ratio", ["n", "effect", "boundary", "analysis"], entries, note))
    if "expected_events" in data:
        entries = {"Events": ("{:,.1f}".format, data.expected_events)}
        tables.append(_table(view, "Expected events", ["n", "effect"], entries))
    return tables


def _sample_size(view: View) -> list[Table]:
    data = view.data

    def interval(lower: float, upper: float) -> str:
        return f"{lower:,.0f} to {upper:,.0f}" if math.isfinite(upper) else f"{lower:,.0f} or more"

    entries: dict[str, Entry] = {
        "Total\nn": ("{:,}".format, data.sample_size),
        "95% interval": (interval, data.sample_size_lower, data.sample_size_upper),
        "Textbook\nn": ("{:,}".format, data.textbook_size),
    }
    if "score_size" in data:
        entries["Farrington-\nManning n"] = ("{:,}".format, data.score_size)
    if "expected_events" in data:
        entries["Expected\nevents"] = ("{:,.1f}".format, data.expected_events)
    rates: dict[str, Entry] = {
        "Total\nn": entries["Total\nn"],
        "Power, %\n(MCSE)": (_rate_and_error, data.power, data.mcse),
        "Type I error, %\n(MCSE)": (_rate_and_error, data["size"], data.size_mcse),
    }
    dims = ["effect", "boundary", "analysis", "method"]
    note = "The interval is the Monte Carlo uncertainty of n. The textbook formula ignores the allocation."
    fresh = "At the sizes found, from fresh trials. MCSE: Monte Carlo standard error, in percentage points."
    worst = "The type I error is the worst over the limits that can be simulated." if len(view.nulls.sides) > 1 else ""
    return [
        _table(view, f"Sample size for {percent(view.options['target'])} power", dims, entries, note),
        _table(view, "Power and type I error", dims, rates, fresh, worst),
    ]


def confidence(view: View) -> str:
    return percent(1 - view.nulls.alpha * (1 if view.nulls.sides == (BOTH,) else 2))


def _analysis(view: View) -> list[Table]:
    data, dims, alpha = view.data, ["boundary", "analysis", "method"], view.nulls.alpha
    counts: dict[str, Entry] = {"Label": (str, data.arm_label.copy(data=view.labels("arm_label")))}
    counts |= {
        capital(name): ("{:,}".format, data[name]) for name in ("randomized", "analysed", "events") if name in data
    }
    both = "statistic_upper" in data
    statistics = {"T at\nlower limit": "", "T at\nupper limit": "_upper"} if both else {"T": ""}
    tests: dict[str, Entry] = {name: (_measure, data[f"statistic{suffix}"]) for name, suffix in statistics.items()}
    tests |= {
        "p-value": (p_value, data.p_value),
        "MCSE": (lambda error: p_value(error) if error >= 1e-300 else "-", data.p_value_mcse),
        f"Rejects\nat {percent(alpha)}": (lambda p: "yes" if p <= alpha else "no", data.p_value),
    }
    note = "T: the score statistic. MCSE: Monte Carlo standard error of the p-value."
    larger = "The p-value is the larger of the two one-sided tests'." if both else ""
    tables = [_table(view, "Participants", ["arm"], counts), _table(view, "Tests", dims, tests, note, larger)]
    if "estimate" in data:
        found = data.estimate, data.ci_lower, data.ci_upper
        estimates: dict[str, Entry] = {
            "Estimate": (lambda *values: _to_precision(*values)[0], *found),
            f"{confidence(view)} confidence\ninterval": (
                lambda *values: " to ".join(_to_precision(*values)[1:]),
                *found,
            ),
        }
        note = f"{capital(view.estimand.contrast)}. The interval comes from inverting the test."
        tables.append(_table(view, f"Estimated {view.effect_name}", dims, estimates, note))
    return tables


def _variance_gap(view: View) -> list[Table]:
    data, tables = view.data, []
    limits = {" (lower limit)": "", " (upper limit)": "_upper"} if "gap_upper" in data else {"": ""}
    for limit, suffix in limits.items():
        entries: dict[str, Entry] = {
            "Sampling\nvariance": (_measure, data[f"sampling_variance{suffix}"]),
            "Randomization\nvariance": (_measure, data[f"randomization_variance{suffix}"]),
            "Gap": (_measure, data[f"gap{suffix}"]),
            "Ratio": ("{:.3f}".format, data[f"variance_ratio{suffix}"]),
            "Size of\nrt (%)": (_rate, data[f"limiting_size{suffix}"]),
        }
        note = "Limits for large n, with the effect at the boundary. Variances are divided by n."
        tables.append(_table(view, f"Variances{limit}", ["n", "boundary", "analysis"], entries, note))
    if "local_power" in data:
        dims = ["n", "effect", "boundary", "analysis", "method"]
        tables.append(_table(view, "Local power", dims, {"Power (%)": (_rate, data.local_power)}))
    return tables


def _gap_spectrum(view: View) -> list[Table]:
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
        "Above 1 a pattern of heterogeneity makes rt conservative. Confirmed: on independent replicates.",
        f"The {half} lowest and {half} highest of {modes:,} modes." if modes > MOST_ROWS else "",
    ]
    cut = f"The {MOST_ROWS} largest entries of {strata:,}." if strata > MOST_ROWS else ""
    direction = {"Deviation": ("{:+.3f}".format, top.direction)}
    return [
        _table(view, f"Spectrum: n = {view.options['n']:,}", ["mode"], ratios, *notes),
        _table(view, f"Direction of mode {top['mode'].item()}", ["stratum"], direction, cut),
    ]


def _balance(view: View) -> list[Table]:
    data, mean = view.data, "{:.2f} ({:.2f})".format
    scopes: dict[str, Entry] = {"Mean (MCSE)": (mean, data.mean_imbalance, data.mean_imbalance_mcse)}
    if np.allclose(data.probability.sum("imbalance"), 1):  # a selection of imbalances has no percentiles
        below = data.probability.sortby("imbalance").cumsum("imbalance") < 0.95 - 1e-9
        scopes["95th\npercentile"] = ("{:,}".format, xr.DataArray(np.sort(data.imbalance))[below.sum("imbalance")])
    note = "The largest absolute difference between the arms' counts. MCSE: Monte Carlo standard error."
    factors = {"Mean (MCSE)": (mean, data.factor_imbalance, data.factor_imbalance_mcse)}
    guesses = {"Correct, % (MCSE)": (_rate_and_error, data.correct_guess, data.correct_guess_mcse)}
    return [
        _table(view, "Imbalance", ["n", "scope"], scopes, note),
        *([_table(view, "Imbalance by factor", ["n", "factor"], factors)] if data.sizes["factor"] else []),
        _table(view, "Guesses", ["n"], guesses, "By someone who knows the rule and the history. Chance gives 50%."),
    ]


def _calibration(view: View) -> list[Table]:
    data = view.data

    def trace(name: str) -> xr.DataArray:
        return data[name].where(data.stratum == data.other_stratum).sum(["stratum", "other_stratum"])

    symbols = {"gamma": "Gamma", "psi": "Psi", "sigma_d": "Sigma_D"}
    entries = {f"Trace of\n{symbol}": (_measure, trace(name)) for name, symbol in symbols.items() if name in data}
    if "kappa" in data:
        entries["Kappa on\nthe margins"] = (_measure, data.kappa)
    return [_table(view, "Covariances", ["n"], entries, "The result and its CSV hold the matrices in full.")]


_KINDS: dict[str, tuple[str, Callable[[View], list[Table]]]] = {
    "power": ("Power by simulation", _power),
    "sample_size": ("Sample size by simulation", _sample_size),
    "analyze": ("Analysis of a trial", _analysis),
    "variance_gap": ("Variance gap", _variance_gap),
    "gap_spectrum": ("Gap spectrum", _gap_spectrum),
    "balance": ("Balance and predictability", _balance),
    "calibrate": ("Calibration", _calibration),
}
