"""Simulates each method's type I error and coverage on every scale, and writes outcomes.csv.

    python data/outcomes.py    # about 6 core-minutes

An interval holds the values that its two-sided test does not reject. So the chance that it misses the true effect is
the rate at which that test rejects it. A smaller run checks that on the intervals of `analyze` itself.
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
# The design's factors, and their prognosis.
POPULATIONS = {
    "none": (FACTORS, None),
    "strong": (FACTORS, STRONG),
    "centres": ({"severe": 0.4, "centre": sg.Sites(35, size_ratio=10)}, {"severe": 1.5, "centre": sg.Spread(0.3)}),
}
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
    *((scale, "centres", "1:1", question) for scale in SCALES for question in ("no effect", "margin")),
]
ANALYSED = 200  # finished trials, on each of these scales
COLUMNS = {
    "risk ratio": {"outcome": "by_risk", "measure": "ratio"},
    "odds ratio": {"outcome": "by_odds", "measure": "odds-ratio"},
    "ordinal": {"outcome": "grade", "outcome_type": "ordinal"},
    "rate ratio": {"outcome": "attacks", "exposure": "years", "numeric": ["attacks"]},
    "hazard ratio": {"outcome": "time", "event": "died"},
}


def simulate(case: tuple[str, str, str, str], trials: int = TRIALS, seed: int = 1) -> pd.DataFrame:
    """A row for each analysis and method, at the boundary where that method's own null is true."""
    name, factors, ratio, question = case
    scale, (alternative, alpha) = SCALES[name], QUESTIONS[question]
    levels, prognosis = POPULATIONS[factors]
    run = partial(
        sg.power,
        sg.Design(levels, arms=ARMS[ratio]),
        scale.outcome(prognosis=prognosis),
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


def finished_trial(rng: np.random.Generator, ratio: float) -> pd.DataFrame:
    """Allocated by minimization, with an outcome on each ratio scale. The factors have no effect on them."""
    table = pd.DataFrame({"severe": rng.random(N) < 0.4, "region": rng.integers(0, 3, N)})
    table["arm"] = sg.allocate(table, ["severe", "region"], seed=int(rng.integers(2**31)))
    effect, years = ratio ** table.arm.to_numpy(), rng.uniform(0.5, 1.5, N)
    latent, times = np.log(effect) + rng.logistic(size=N), rng.exponential(1 / effect)
    return table.assign(
        by_risk=rng.random(N) < 0.2 * effect,
        by_odds=latent > 1,
        grade=np.digitize(latent, [-1, 0, 1, 2]),
        attacks=rng.poisson(years * effect * rng.gamma(2, 0.5, N)),
        years=years,
        time=np.minimum(times, years),
        died=times < years,
    )


def analyse(ratio: float = 1.5) -> pd.DataFrame:
    """How often the intervals that `analyze` itself gives miss the true ratio."""
    rng, rows = np.random.default_rng(1), []
    for seed in range(ANALYSED):
        table = finished_trial(rng, ratio)
        for scale, columns in COLUMNS.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sg.SigacyWarning)
                found = sg.analyze(
                    table,
                    **columns,
                    treatment="arm",
                    control=0,
                    factors=["severe", "region"],
                    analysis="adjusted",
                    method=["rt", "regression"],
                    paths=PATHS,
                    seed=seed,
                    threads=1,
                    progress=False,
                )
            missed = ((found.ci_lower > ratio) | (found.ci_upper < ratio)).values.ravel()
            rows += [(scale, *each) for each in zip(found.method.values, missed, strict=True)]
    misses = pd.DataFrame(rows, columns=["scale", "method", "missed"]).groupby(["scale", "method"], sort=False).missed
    frame = misses.agg(rate="mean", mcse="sem").reset_index()
    return frame.assign(
        factors="none", ratio="1:1", question="analyze misses", nominal=0.05, analysis="adjusted", boundary=ratio
    )


if __name__ == "__main__":
    pd.concat([*map(simulate, CASES), analyse()]).round(5).to_csv(PATH, index=False)
