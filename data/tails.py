"""The type I error in each tail at unequal ratios, for every outcome, where the tests are weakest.

python data/tails.py    writes tails.csv, in about 25 core-minutes
"""

import itertools
import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sigacy as sg

CSV = Path(__file__).with_suffix(".csv")
TRIALS, PATHS, CALIBRATION, ALPHA = 40_000, 999, 20_000, 0.025
METHODS = ["rt", "crt", "siga-s", "siga-r"]
RATIOS = {
    "2:1": (1, 2),
    "3:1": (1, 3),
    "1:2": (2, 1),
    "1:3": (3, 1),
}  # of treatment to control, with control's part first
FACTORS = {"a": 0.4, "b": 0.5}
PROGNOSIS = {"a": 0.8}


class Case(NamedTuple):
    outcome: Any
    n: int
    boundary: float  # which is also the true effect
    factors: Any = FACTORS


def with_dropout(table, effect, rng, *, kind):
    """No effect, with 30% missing on treatment and 5% on control."""
    n, shift = len(table), 0.8 * table["a"].to_numpy()
    latent = shift + rng.logistic(size=n)
    values = {
        "continuous": latent,
        "binary": latent > 1.5,
        "ordinal": np.digitize(latent, [-1, 0.5, 2, 3]),
        "count": rng.poisson(np.exp(shift) * rng.gamma(2, 0.5, n)),
    }[kind]
    return np.where(rng.random(n) < 0.05 + 0.25 * table["arm"].to_numpy(), np.nan, values)


def with_censoring(table, effect, rng):
    """Censoring hazards of 0.8 on treatment and 0.1 on control, beside an event hazard of 1."""
    event = rng.exponential(np.exp(-0.8 * table["a"].to_numpy()))
    lost = rng.exponential(1 / (0.1 + 0.7 * table["arm"].to_numpy()))
    return np.minimum(event, lost), event < lost


TWICE_THE_SD = sg.Continuous(prognosis=PROGNOSIS, effect_sd=3**0.5)
# A ratio within strata is the marginal one only if the factors are not prognostic, so those margins have no prognosis.
CASES = {
    "continuous, 1.25 times the sd": Case(sg.Continuous(prognosis=PROGNOSIS, effect_sd=0.75), 360, 0),
    "continuous, twice the sd": Case(TWICE_THE_SD, 360, 0),
    "continuous, twice the sd, 40 centres": Case(TWICE_THE_SD, 360, 0, FACTORS | {"centre": sg.Sites(40)}),
    "continuous, twice the sd, n = 120": Case(TWICE_THE_SD, 120, 0),
    **{
        f"{kind}, unequal dropout": Case(sg.Custom(partial(with_dropout, kind=kind), outcome_type=kind), 360, no_effect)
        for kind, no_effect in {"continuous": 0, "binary": 0, "ordinal": 1, "count": 1}.items()
    },
    "times, unequal censoring": Case(sg.Custom(with_censoring, outcome_type="time-to-event"), 360, 1),
    "binary, 15 events": Case(sg.Binary(0.1, prognosis=PROGNOSIS), 150, 0),
    "binary, 6 events": Case(sg.Binary(0.05, prognosis=PROGNOSIS), 120, 0),
    "ordinal, 90% in one category": Case(sg.Ordinal([0.9, 0.06, 0.04], prognosis=PROGNOSIS), 150, 1),
    "count, few and clustered": Case(sg.Count(0.2, dispersion=2, prognosis=PROGNOSIS), 150, 1),
    "times, 20 events": Case(sg.TimeToEvent(60, accrual=12, follow_up=6, prognosis=PROGNOSIS), 150, 1),
    "continuous, twice the sd, margin": Case(TWICE_THE_SD, 360, -0.4),
    "risk difference, margin from 10%": Case(sg.Binary(0.1, prognosis=PROGNOSIS), 300, 0.1),
    "risk difference, margin from 2%": Case(sg.Binary(0.02, prognosis=PROGNOSIS), 240, 0.05),
    "risk ratio, margin": Case(sg.Binary(0.1, prognosis=PROGNOSIS, measure="ratio"), 300, 2),
    "odds ratio, margin": Case(sg.Binary(0.1, measure="odds-ratio"), 300, 2),
    "ordinal, margin": Case(sg.Ordinal([0.6, 0.2, 0.15, 0.05]), 240, 1.8),
    "count, margin": Case(sg.Count(0.8, dispersion=1, prognosis=PROGNOSIS), 240, 1.5),
    "times, margin": Case(sg.TimeToEvent(24, accrual=12, follow_up=6), 240, 1.5),
}


def rates(name, ratio, alternative, trials=TRIALS):
    """A row for each analysis and method. It is ``warned`` if the run warns of that cell's type I error."""
    case = CASES[name]
    design = sg.Design(case.factors, arms=dict(zip(["control", "treatment"], RATIOS[ratio], strict=True)))
    hypothesis = sg.Superiority(alpha=ALPHA, alternative=alternative, boundary=case.boundary)
    effort = {"trials": trials, "paths": PATHS, "calibration": CALIBRATION, "threads": 1, "progress": False}
    seed = list(CASES).index(name)
    with warnings.catch_warnings(action="ignore", category=sg.SigacyWarning):
        result = sg.power(
            design, case.outcome, hypothesis, n=case.n, effect=case.boundary, method=METHODS, seed=seed, **effort
        )
    rows = sg.to_frame(result)[["analysis", "method", "power", "mcse"]].rename(columns={"power": "rate"})
    records = json.loads(result.warning_records)
    cells = [each["cells"] for each in records if each["kind"] in ("type I error", "unequal variances")]
    rows["warned"] = [
        any(method in own["method"] and analysis in own.get("analysis", [analysis]) for own in cells)
        for analysis, method in zip(rows.analysis, rows.method, strict=True)
    ]
    return rows.assign(case=name, ratio=ratio, tail=alternative)[["case", "ratio", "tail", *rows]].round(5)


if __name__ == "__main__":
    pd.concat(rates(*each) for each in itertools.product(CASES, RATIOS, ["greater", "less"])).to_csv(CSV, index=False)
