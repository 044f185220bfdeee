"""Simulates each method's type I error and coverage on every scale, and writes outcomes.csv.

    python data/outcomes.py    # about 5 core-minutes

An interval holds the values that its two-sided test does not reject. So the chance that it misses the true effect is
the rate at which that test rejects it.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sigacy as sg

PATH = Path(__file__).with_suffix(".csv")
FACTORS = {"severe": 0.4, "old": 0.5, "region": [0.5, 0.3, 0.2]}
STRONG = {"severe": 1.5, "old": 1.0, "region": [0, 0.5, -0.5]}  # on each model's own scale
ARMS = {"1:1": None, "2:1": {"control": 1, "treatment": 2}}
N, TRIALS, PATHS, SHARE, CALIBRATION = 400, 20_000, 999, 32, 20_000
METHODS = ["rt", "crt", "siga-s", "siga-r", "conventional", "regression"]


class Scale(NamedTuple):
    outcome: Callable[..., Any]  # from its prognosis
    no_effect: float
    margin: float  # the effect, within strata, at which the other rows are simulated; lower is better
    has_score_test: bool = False


SCALES = {
    "mean difference": Scale(partial(sg.Continuous, 1), 0, 0.3),
    "risk difference": Scale(partial(sg.Binary, 0.25), 0, 0.1, True),
    "risk ratio": Scale(partial(sg.Binary, 0.25, measure="ratio"), 1, 1.5, True),
    "risk ratio, rare": Scale(partial(sg.Binary, 0.04, measure="ratio"), 1, 1.75, True),
    "odds ratio": Scale(partial(sg.Binary, 0.25, measure="odds-ratio"), 1, 1.75, True),
    "ordinal": Scale(partial(sg.Ordinal, [0.1, 0.15, 0.15, 0.2, 0.2, 0.05, 0.15]), 1, 1.5),
    "rate ratio": Scale(partial(sg.Count, 1.2, dispersion=0.8), 1, 1.4),
    "hazard ratio": Scale(partial(sg.TimeToEvent, 18, accrual=24, follow_up=12), 1, 1.4),
}
# Each question's alternative and level. The last two are asked at the margin.
QUESTIONS = {"no effect": ("two-sided", 0.05), "margin": ("less", 0.025), "interval misses": ("two-sided", 0.05)}
CASES = [
    *(
        (scale, factors, "1:1", question)
        for scale in SCALES
        for factors in ("none", "strong")
        for question in QUESTIONS
    ),
    *((scale, "strong", "2:1", "margin") for scale in SCALES),
]


def simulate(case: tuple[str, str, str, str], trials: int = TRIALS, seed: int = 1) -> pd.DataFrame:
    """A row for each analysis and method, at the boundary where that method's own null is true."""
    name, factors, ratio, question = case
    scale, (alternative, alpha) = SCALES[name], QUESTIONS[question]
    run = partial(
        sg.power,
        sg.Design(FACTORS, arms=ARMS[ratio]),
        scale.outcome(prognosis=STRONG if factors == "strong" else None),
        n=N,
        effect=scale.no_effect if question == "no effect" else scale.margin,
        method=METHODS + (["score"] if scale.has_score_test else []),
        paths=PATHS,
        share=SHARE,
        calibration=CALIBRATION,
        seed=seed + CASES.index(case),
        threads=1,
        progress=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SigacyWarning)
        pilot = run(sg.Superiority(), trials=2 * SHARE)
        tested = pilot.get("tested_effect", pilot.effect).round(9)
        hypothesis = sg.Superiority(alpha=alpha, alternative=alternative, boundary=np.unique(tested).tolist())
        result = run(hypothesis, trials=trials)
    cells = result[["power", "mcse"]].sel(boundary=tested.isel(effect=0, drop=True)).squeeze(["n", "effect"], drop=True)
    frame = cells.to_dataframe(["analysis", "method"]).reset_index().rename(columns={"power": "rate"})
    labels = {"scale": name, "factors": factors, "ratio": ratio, "question": question, "nominal": alpha}
    return frame.assign(**labels)[[*labels, "analysis", "method", "boundary", "rate", "mcse"]]


if __name__ == "__main__":
    pd.concat(map(simulate, CASES)).round(5).to_csv(PATH, index=False)
