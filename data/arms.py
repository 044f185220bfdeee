"""The type I error of every method with three arms and at unequal ratios, under each kind of rule.

python data/arms.py    writes arms.csv, in about 5 core-minutes
"""

import json
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import sigacy as sg

CSV = Path(__file__).with_suffix(".csv")
TRIALS, PATHS = 20_000, 999
METHODS = ["rt", "crt", "siga-s", "siga-r", "conventional", "regression"]
UNCALIBRATED = ["rt", "conventional", "regression"]
OF_THE_ERROR = ("type I error", "familywise type I error", "unequal variances")  # kinds of warning

FEW = {"x1": 0.5, "x2": 0.4}
CENTRES = FEW | {"x3": 0.3, "x4": 0.5, "centre": sg.Sites(40)}
PROGNOSIS = {"x1": 1.0, "x2": 0.5}
THREE = ["control", "low", "high"]
MORE_TREATED, FEWER_TREATED = {"control": 1, "drug": 2}, {"control": 2, "drug": 1}
TWICE_THE_SD = math.sqrt(3)  # as extra noise on treatment
MARGIN = 0.1

RULES = {
    "minimization": sg.Minimization(),
    "scaled": sg.Minimization(ratio="scaled", coin="han"),
    "blocks": sg.PermutedBlocks([3, 6]),
    "simple": sg.SimpleRandomization(),
}


class Case(NamedTuple):
    """With three arms the rate is the familywise error."""

    arms: Any
    n: int
    outcome: Any
    effect: Any = 0.0
    hypothesis: Any = sg.Superiority()
    factors: Any = FEW
    multiplicity: str = "dunnett"


def continuous(effect_sd=0.0):
    return sg.Continuous(prognosis=PROGNOSIS, effect_sd=effect_sd)


def at_a_margin(arms, control_risk):
    """The event is a cure, and the treatment's rate is lower by the margin."""
    return Case(arms, 300, sg.Binary(control_risk, prognosis={"x1": 0.5}), -MARGIN, sg.NonInferiority(MARGIN))


CASES = {
    "three arms, all null": Case(THREE, 240, continuous()),
    "three arms, one works": Case(THREE, 240, continuous(), {"low": 0, "high": 3}, multiplicity="none"),
    "three arms, one works, binary": Case(
        THREE, 240, sg.Binary(0.3, prognosis=PROGNOSIS), {"low": 0, "high": 0.5}, multiplicity="none"
    ),
    "2:1, equal sd": Case(MORE_TREATED, 360, continuous(), factors=CENTRES),
    "2:1, larger arm has half the sd": Case(FEWER_TREATED, 360, continuous(TWICE_THE_SD), factors=CENTRES),
    "2:1, larger arm has twice the sd": Case(MORE_TREATED, 360, continuous(TWICE_THE_SD), factors=CENTRES),
    "2:1, margin from 90%": at_a_margin(MORE_TREATED, 0.9),
    "1:2, margin from 90%": at_a_margin(FEWER_TREATED, 0.9),
    "2:1, margin from 20%": at_a_margin(MORE_TREATED, 0.2),
    "1:2, margin from 20%": at_a_margin(FEWER_TREATED, 0.2),
}


def rates(name, rule_name, trials=TRIALS):
    """A row for each analysis and method. It is ``warned`` if the run warns of that method's type I error."""
    case, rule = CASES[name], RULES[rule_name]
    factors = FEW if rule_name == "blocks" else case.factors  # nobody uses blocks in 640 strata
    methods = UNCALIBRATED if rule_name == "scaled" else METHODS
    options = {
        "method": [*methods, "score"] if isinstance(case.outcome, sg.Binary) else methods,
        "analysis": {"unadjusted": [], "adjusted": list(FEW)},
        "multiplicity": case.multiplicity,
    }
    sizes = {"n": case.n, "trials": trials, "paths": PATHS, "calibration": trials, "threads": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=sg.SigacyWarning):
        design = sg.Design(factors, rule, arms=case.arms)
        result = sg.power(design, case.outcome, case.hypothesis, effect=case.effect, seed=1, **sizes, **options)
    rate, error = ("familywise_error", "familywise_error_mcse") if case.arms == THREE else ("power", "mcse")
    found = result[[rate, error]].rename({rate: "rate", error: "error"}).squeeze(drop=True)
    rows = found.to_dataframe(["analysis", "method"])[["rate", "error"]].reset_index()
    rows = rows.assign(case=name, rule=rule_name, alpha=case.hypothesis.alpha, mcse=rows.error.round(5))
    records = [each for each in json.loads(result.warning_records) if each["kind"] in OF_THE_ERROR]
    rows["warned"] = [any(method in each["cells"]["method"] for each in records) for method in rows.method]
    return rows[["case", "rule", "analysis", "method", "alpha", "rate", "mcse", "warned"]]


if __name__ == "__main__":
    # At an equal ratio there is nothing to scale.
    pairs = [(name, rule) for name in CASES for rule in RULES if rule != "scaled" or CASES[name].arms != THREE]
    pd.concat(rates(*pair) for pair in pairs).to_csv(CSV, index=False)
