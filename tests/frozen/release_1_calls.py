"""Every public function of release 1.0.0, called as it could be then. ``python -m tests.frozen.release_1_calls`` prints
what the calls give, and ``tests/data/release-1.json`` is what that release printed.

None of the calls meets a result that has since been corrected. Those are in ``tests/data/format-1/corrected``.
"""

import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import sigacy as sg

TRIAL = Path(__file__).parents[1] / "data" / "format-1" / "simulated-trial.csv"
METHODS = ["siga-s", "siga-r", "rt", "crt", "conventional"]
SMALL = {"trials": 400, "paths": 599, "calibration": 2_000, "seed": 7}
FACTORS = {"a": 0.4, "b": {"x": 0.2, "y": 0.3, "z": 0.5}}
CENTRES = {"a": 0.5, "centre": [1 / 600] * 600}
PROGNOSIS = {"a": 0.8, "b": {"y": -0.3, "z": 0.4}}
RUN = {"threads": 1, "progress": False}


def design(rule=None):
    return sg.Design(FACTORS, rule or sg.Minimization(0.8))


def continuous():
    return sg.Continuous(
        2, prognosis=PROGNOSIS, heterogeneity={"a": 1}, effect_sd=0.3, baseline_correlation=0.5, dropout=0.1
    )


def binary(scale="log-odds"):
    return sg.Binary(0.45, prognosis=PROGNOSIS, heterogeneity={"a": 0.1}, scale=scale, dropout=0)


def survival():
    return sg.TimeToEvent(8, accrual=10, follow_up=5, prognosis=PROGNOSIS, dropout=0.1)


def table():
    rng = np.random.RandomState(5)  # the legacy generator, whose streams never change
    frame = pd.DataFrame({"sex": rng.choice(["F", "M"], 120), "site": rng.choice([1, 2, 3], 120)})
    frame["arm"] = np.array(["placebo", "drug"])[sg.allocate(frame, ["sex", "site"], seed=3)]
    treated = frame.arm == "drug"
    frame["age"] = rng.normal(60, 10, 120).round(1)
    frame["score"] = (0.1 * frame.age + treated + rng.normal(size=120)).round(3).mask(rng.random(120) < 0.1)
    frame["cured"] = np.where(rng.random(120) < 0.35 + 0.2 * treated, "yes", "no")
    frame["months"] = (rng.exponential(10, 120) * (1 + treated)).round(0)
    frame["status"] = rng.choice([1, 2], 120, p=[0.3, 0.7])
    frame["number"] = np.arange(120) + 1001
    return frame


def analyze(outcome, **options):
    call = {"treatment": "arm", "control": "placebo", "factors": ["sex", "site"], "method": METHODS}
    return sg.analyze(table(), outcome=outcome, paths=999, calibration=2_000, seed=7, **call | options)


def power(*trial, **options):
    return sg.power(*trial, **{"n": [90, 61], "method": METHODS} | SMALL | options)


def pilot_design():
    counts = table().value_counts(["sex", "site"]).sort_index().rename("count").reset_index()
    return sg.Design.from_data(counts, ["sex", "site"], sg.Minimization(0.9), frequency="count", table_options={})


ANCOVA = {"plain": [], "full": ["a:b", "baseline"]}
WEIGHTED = sg.Minimization(0.85, measure="variance", weights={"a": 2}, overall_weight=0, stratum_weight=1, burn_in=4)

CALLS = {
    "power, continuous": lambda: power(
        design(), continuous(), sg.Equivalence(lower=-1.2, upper=[1.3, 1.5], alpha=0.05), effect=[0, 0.4],
        analysis=ANCOVA, stop_early=False, deviations="data", checkpoint=None, executor=None, **RUN,
    ),
    "power, binary": lambda: power(design(), binary(), sg.Superiority(alpha=0.1), effect=[0, 0.25]),
    "power, binary, no lattice": lambda: power(
        design(), binary("risk"), sg.Superiority(alternative="greater"), effect=0.2, lattice=False,
        covariance="reconstructed",
    ),
    "power, lower is better": lambda: power(
        design(), sg.Continuous(), sg.NonInferiority([0.4, 0.6], alpha=0.05, higher_is_better=False), effect=0
    ),
    "power, time to event": lambda: power(design(), survival(), sg.Superiority(), effect=[1, 0.55]),
    "power, sparse blocks": lambda: power(
        design(sg.PermutedBlocks(4)), continuous(), sg.Superiority(boundary=[0, 0.2]), n=30, effect=1.5
    ),
    "power, sparse, stratum weight": lambda: power(design(WEIGHTED), binary(), sg.Superiority(), n=40, effect=0.3),
    "power, sparse and standard": lambda: power(
        design(), continuous(), sg.Superiority(), n=30, effect=1.5, covariance="standard"
    ),
    "power, simple": lambda: power(design(sg.SimpleRandomization()), continuous(), sg.Equivalence(1.5), effect=0),
    "power, 600 centres": lambda: power(
        sg.Design(CENTRES), sg.Binary(0.4, dropout=0.1), sg.Superiority(), n=700, effect=0.1,
        method=["rt", "conventional"], trials=100,
    ),
    "power, pilot table": lambda: power(pilot_design(), sg.Continuous(), sg.Superiority(), effect=0.5),
    "power, saved calibration": lambda: power(
        design(), binary(), sg.Superiority(), effect=0.25,
        calibration=sg.calibrate(design(), [61, 90], replicates=2_000, seed=8),
    ),
    "sample_size, search": lambda: sg.sample_size(
        design(), continuous(), sg.Superiority(), effect=[1, 1.2], target=0.85, method=["siga-s", "rt"], **SMALL
    ),
    "sample_size, candidates": lambda: sg.sample_size(
        design(), survival(), sg.Superiority(), effect=0.5, candidates=range(60, 260, 20), analysis="unadjusted",
        method=["siga-r", "conventional"], **SMALL,
    ),
    "calibrate": lambda: sg.calibrate(design(), [61, 20], replicates=2_000, seed=7, **RUN),
    "variance_gap": lambda: sg.variance_gap(
        design(), continuous(), sg.Equivalence(1), n=[90, 61], effect=[0, 0.3], analysis=ANCOVA, calibration=2_000,
        seed=7,
    ),
    "variance_gap, time to event": lambda: sg.variance_gap(
        design(), survival(), sg.Superiority(), n=90, effect=0.6, calibration=2_000, seed=7
    ),
    "gap_spectrum": lambda: sg.gap_spectrum(design(), 60, replicates=2_000, seed=7, **RUN),
    "balance": lambda: sg.balance(design(WEIGHTED), [40, 21], trials=300, seed=7, **RUN),
    "analyze, continuous": lambda: analyze(
        "score", order="number", analysis={"plain": [], "full": ["sex", "site", "age"]}, numeric=["age"], **RUN
    ),
    "analyze, binary": lambda: analyze("cured", event_code="yes", lattice=True, covariance="reconstructed"),
    "analyze, time to event": lambda: analyze(
        "months", event="status", event_code=2, rule=sg.Minimization(0.8), categorical=["site"], table_options={}
    ),
    "analyze, a file": lambda: sg.analyze(
        TRIAL, outcome="score", treatment="arm", control="placebo", factors=["severe", "site"], paths=999, seed=7
    ),
    "allocate": lambda: xr.Dataset(
        {"arms": (("path", "row"), sg.allocate(table()[:30], ["sex", "site"], paths=3, seed=7, **RUN))}
    ),
}  # fmt: skip

# A confidence interval for a risk difference takes the null-variance floor, which that release lacked.
CORRECTED = {"analyze, binary": ["ci_lower", "ci_upper"]}


def result_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SigacyWarning)
        return CALLS[name]()


def variables_of(result):
    return {
        name: {"dims": list(variable.dims), "values": variable.values.ravel().tolist()}
        for name, variable in result.variables.items()
    }


def signatures():
    """The parameters of every public function and class, as name, kind and whether it is required."""
    owners = {name: getattr(sg, name) for name in sg.__all__} | {"Design.from_data": sg.Design.from_data}
    owners |= {f"plot.{name}": getattr(sg.plot, name) for name in sg.plot.__all__}
    return {
        name: [[p.name, p.kind.name, p.default is p.empty] for p in inspect.signature(owner).parameters.values()]
        for name, owner in owners.items()
        if callable(owner) and owner is not sg.SigacyWarning
    }


if __name__ == "__main__":
    entries = {"signatures": signatures()} | {name: variables_of(result_of(name)) for name in CALLS}
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()) + "\n}")
