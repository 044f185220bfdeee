"""The type I error and the coverage of each method for a risk difference, from rare events to common ones.

python data/few_events.py    writes few_events.csv, in about 4 core-minutes

Rates under minimization are simulated. The tests that ignore the allocation depend only on the two arms' numbers of
events, so at equal arms their rates are also summed exactly, over every table, by formulas written out here.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import sigacy as sg

CSV = Path(__file__).with_suffix(".csv")
DESIGN, PROGNOSIS = sg.Design({"x1": 0.5, "x2": 0.4}), {"x1": 0.5}
TRIALS, PATHS = 50_000, 1_999
FLOORED = ["rt", "crt", "siga-s", "siga-r", "conventional"]
METHODS = [*FLOORED, "score", "regression"]
ENUMERATED = ["conventional", "score", "regression"]
TAIL = 0.025


class Case(NamedTuple):
    """The treatment's risk is higher by ``difference``, and that very value is tested."""

    quantity: str  # "type I error" of a one-sided test at 2.5%, or "coverage" of the 95% interval
    control_risk: float
    difference: float
    n: int


RISKS = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]
TRIAL_SIZED = [(0.01, 0.05, 120), (0.01, 0.03, 346), (0.02, 0.05, 250), (0.05, 0.1, 150), (0.04, 0.03, 1340)]
CASES = [
    *(Case("type I error", *case) for case in [*TRIAL_SIZED, (0.4, 0.1, 200)]),
    *(Case("type I error", risk, 0.05, 200) for risk in RISKS),
    *(Case("coverage", risk, min(risk, 0.1), 200) for risk in RISKS),
]


def simulated(case, methods, *, null_variance=True, design=DESIGN, prognosis=PROGNOSIS, trials=TRIALS):
    """A result of `power`, whose rates are of rejecting the true difference."""
    if case.quantity == "coverage":
        hypothesis = sg.Superiority(alpha=2 * TAIL, boundary=case.difference)
    else:
        hypothesis = sg.NonInferiority(case.difference, alpha=TAIL, higher_is_better=False)
    options = {"method": methods, "null_variance": null_variance, "trials": trials, "paths": PATHS, "seed": 1}
    with warnings.catch_warnings(action="ignore", category=sg.SigacyWarning):
        outcome = sg.Binary(case.control_risk, prognosis=prognosis)
        return sg.power(design, outcome, hypothesis, n=case.n, effect=case.difference, calibration=trials, **options)


def likeliest_control_risk(control, treated, size, difference):
    """Given each arm's events among ``size``, and a positive difference. The likelihood's slope falls, so bisect."""
    low, high = np.zeros(np.broadcast(control, treated).shape), 1 - difference
    for _ in range(40):
        p0 = (low + high) / 2
        p1 = p0 + difference
        rises = (control - size * p0) / (p0 * (1 - p0)) + (treated - size * p1) / (p1 * (1 - p1)) > 0
        low, high = np.where(rises, p0, low), np.where(rises, high, p0)
    return p0


def lower_tail(method, control, treated, size, difference, *, null_variance=True):
    """The unadjusted one-sided p-value against a smaller difference, or NaN where there is no test."""
    seen0, seen1 = control / size, treated / size
    excess = seen1 - seen0 - difference
    p0 = likeliest_control_risk(control, treated, size, difference)
    p1 = p0 + difference
    # Each is a variance of the difference of the two observed risks.
    under_null = (p0 * (1 - p0) + p1 * (1 - p1)) / size
    within_arms = (seen0 * (1 - seen0) + seen1 * (1 - seen1)) / size
    pooled = within_arms + excess**2 / (2 * size)
    with np.errstate(divide="ignore", invalid="ignore"):
        if method == "score":
            return stats.norm.cdf(excess / np.sqrt(under_null * 2 * size / (2 * size - 1)))
        if method == "regression":
            can_be_fitted = (seen0 * (1 - seen0) > 0) & (seen1 * (1 - seen1) > 0)
            return np.where(can_be_fitted, stats.norm.cdf(excess / np.sqrt(within_arms)), np.nan)
        variance = within_arms * size / (size - 1)
        if null_variance:
            variance = np.where(under_null > pooled, np.maximum(variance, under_null), variance)
        return stats.t.cdf(excess / np.sqrt(variance), 2 * size - 2)


def chances(case):
    """Of each table, as [events on control, events on treatment], with half of the participants in each arm."""
    size = case.n // 2
    risks = case.control_risk, case.control_risk + case.difference
    return np.outer(*(stats.binom.pmf(range(size + 1), size, risk) for risk in risks))


def enumerated(case, method, *, null_variance=True):
    """The chance of rejecting the true difference."""
    size = case.n // 2
    control, treated = np.ogrid[: size + 1, : size + 1]
    p = lower_tail(method, control, treated, size, case.difference, null_variance=null_variance)
    rejects = (p <= TAIL) | ((case.quantity == "coverage") & (p >= 1 - TAIL))
    return float(chances(case)[rejects].sum())


def rows_of(case):
    for null_variance in (True, False):
        methods = METHODS if null_variance else FLOORED
        result = simulated(case, methods, null_variance=null_variance)
        cells = result[["power", "mcse"]].squeeze(drop=True).to_dataframe(["analysis", "method"])
        found = [("simulated", *labels, *cell) for labels, cell in zip(cells.index, cells.values, strict=True)]
        found += [
            ("enumerated", "unadjusted", method, enumerated(case, method, null_variance=null_variance), 0)
            for method in ENUMERATED
            if method in methods
        ]
        for source, analysis, method, rate, mcse in found:
            labels = {"source": source, "analysis": analysis, "method": method, "null_variance": null_variance}
            yield case._asdict() | labels | {"rate": 1 - rate if case.quantity == "coverage" else rate, "mcse": mcse}


if __name__ == "__main__":
    pd.DataFrame(row for case in CASES for row in rows_of(case)).round(5).to_csv(CSV, index=False)
