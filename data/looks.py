"""The overall type I error of trials with interim looks, under minimization on strongly prognostic factors.

python data/looks.py    # writes looks.csv, in about 4 minutes
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import sigacy as sg

N, TRIALS, PATHS, SEED = 360, 40_000, 1_999, 1
FACTORS = {"stage": 0.4, "frail": 0.3, "old": 0.5, "country": sg.Sites(6, size_ratio=4)}
SHIFTS = {"stage": 1.0, "frail": 0.8, "old": 0.6, "country": sg.Spread(0.3)}
METHODS = ["rt", "crt", "siga-s", "siga-r", "regression", "conventional"]
ONE_SIDED = sg.Superiority(alpha=0.025, alternative="less")
# Pocock's function spends much of alpha early, where the trial is smallest and a fault would show.
POCOCK = sg.Looks([1 / 3, 2 / 3, 1], spending="pocock")
# The first two looks come before accrual ends.
TIMES = sg.TimeToEvent(10, accrual=30, event_fraction=0.7, dropout=0.1, prognosis=SHIFTS)


class Case(NamedTuple):
    outcome: Any
    null: float
    hypothesis: Any = ONE_SIDED
    treatment_lots: int = 1  # to control's one
    looks: Any = POCOCK
    further_methods: tuple[str, ...] = ()


CASES = {
    "continuous": Case(sg.Continuous(prognosis=SHIFTS, dropout=0.1), 0),
    "continuous, 2:1": Case(sg.Continuous(prognosis=SHIFTS), 0, treatment_lots=2),
    "binary": Case(sg.Binary(0.4, prognosis=SHIFTS), 0, further_methods=("score",)),
    "binary, margin 0.1": Case(
        sg.Binary(0.6, prognosis=SHIFTS),
        -0.1,
        sg.NonInferiority(0.1, higher_is_better=True),
        further_methods=("score",),
    ),
    "ordinal": Case(sg.Ordinal([0.2, 0.3, 0.3, 0.2], prognosis=SHIFTS), 1),
    "count": Case(sg.Count(1.5, dispersion=0.5, prognosis=SHIFTS), 1),
    "time to event": Case(TIMES, 1),
    "time to event, 2:1": Case(TIMES, 1, treatment_lots=2),
    "time to event, 2:1, O'Brien-Fleming": Case(TIMES, 1, treatment_lots=2, looks=sg.Looks([0.6, 1])),
    "time to event, margin 1.3": Case(TIMES, 1.3, sg.NonInferiority(1.3)),
}


def simulate(case: Case, effect: float, **options: Any) -> pd.DataFrame:
    design = sg.Design(FACTORS, arms={"control": 1, "treatment": case.treatment_lots})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SigacyWarning)
        result = sg.power(
            design,
            case.outcome,
            case.hypothesis,
            n=N,
            effect=effect,
            looks=case.looks,
            paths=PATHS,
            seed=SEED,
            threads=1,
            **options,
        )
    return sg.to_frame(result)


def type_one_errors(case: Case) -> pd.DataFrame:
    """At a margin for a hazard ratio, each test is simulated where the ratio that it tests lies on the margin."""
    methods = [*METHODS, *case.further_methods]
    if case.null in (0, 1) or not isinstance(case.outcome, sg.TimeToEvent):
        return simulate(case, case.null, method=methods, trials=TRIALS, calibration=TRIALS)

    def excess(effect: float) -> float:
        return simulate(case, effect, method="conventional", trials=1)["marginal_effect"].iloc[0] - case.null

    marginal = simulate(
        case, optimize.brentq(excess, 1, 2, xtol=1e-6), method=methods, trials=TRIALS, calibration=TRIALS
    )
    within = simulate(
        case, case.null, analysis="adjusted", method=["regression", "conventional"], trials=TRIALS, calibration=TRIALS
    )
    both = pd.concat([marginal, within])
    return both[np.isclose(both["tested_effect"], case.null, atol=1e-4)]


def main() -> None:
    columns = ["analysis", "method", "power", "mcse", "stop_efficacy_1"]
    tables = [type_one_errors(case)[columns].assign(case=name) for name, case in CASES.items()]
    table = pd.concat(tables)[["case", *columns]].rename(columns={"power": "size", "stop_efficacy_1": "at_first_look"})
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.5f")


if __name__ == "__main__":
    main()
