"""Small calls whose counts are frozen for each stream version. ``python -m tests.frozen.reference`` prints them."""

import json
import warnings

import numpy as np
import pandas as pd

import sigacy as sg
from tests.cases import RULES

FACTORS = {"a": 0.4, "b": [0.2, 0.3, 0.5]}
PROGNOSIS = {"a": 0.8, "b": [0, -0.3, 0.4]}
METHODS = ["siga-s", "siga-r", "rt", "crt", "conventional"]


def counts(**options):
    def power(outcome, hypothesis, effect, rule="range", factors=FACTORS, **more):
        call = {"n": [61, 90], "effect": effect, "method": METHODS, "trials": 300, "paths": 599, "calibration": 2_000}
        result = sg.power(sg.Design(factors, RULES[rule]), outcome, hypothesis, seed=2026, **call | more | options)
        return result.rejections.values.ravel().tolist()

    continuous = sg.Continuous(prognosis=PROGNOSIS, heterogeneity={"a": 1}, effect_sd=0.3)
    with_baseline = sg.Continuous(baseline_correlation=0.6, dropout=0.2)
    survival = sg.TimeToEvent(8, accrual=10, follow_up=5, prognosis=PROGNOSIS, dropout=0.1)
    centres = {"a": 0.5, "b": [1 / 600] * 600}
    table = pd.DataFrame({"a": np.arange(40) % 2, "b": np.arange(40) // 3 % 3})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SigacyWarning)
        return {
            "continuous": power(continuous, sg.Equivalence(0.7), [0, 0.3]),
            "baseline": power(with_baseline, sg.NonInferiority(0.4), 0, analysis={"ancova": ["baseline", "b"]}),
            "binary": power(sg.Binary(0.4, prognosis=PROGNOSIS), sg.Superiority(), 0.25, covariance="reconstructed"),
            "time to event": power(survival, sg.Superiority(), 0.55),
            "centres": power(sg.Continuous(), sg.Superiority(), 0.5, "Hu and Hu", centres, method="rt"),
            **{rule: power(continuous, sg.Superiority(), 0.5, rule, n=60, analysis="unadjusted") for rule in RULES},
            "allocate": sg.allocate(table, ["a", "b"], paths=700, seed=2026).sum(axis=0).tolist(),
        }


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(found)}" for name, found in counts().items()) + "\n}")
