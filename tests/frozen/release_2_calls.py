"""The features of release 2.0.0, called as they could be then. ``python -m tests.frozen.release_2_calls`` prints what
the calls give, and ``tests/data/release-2.json`` is what that release printed.

The calls of release 1.0.0, in ``release_1_calls.py``, hold for this one too, and are not repeated.
"""

import argparse
import inspect
import json
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import sigacy as sg
from sigacy import _cli
from tests.frozen.release_1_calls import FACTORS, PROGNOSIS, WEIGHTED, signatures, variables_of

METHODS = ["siga-s", "siga-r", "rt", "crt", "conventional", "regression"]
RUN = {"paths": 599, "calibration": 2_000, "seed": 11, "threads": 1}
TWO_TO_ONE, ONE_TO_THREE = {"placebo": 1, "drug": 2}, {"placebo": 3, "drug": 1}
THREE, THREE_UNEQUAL = ["placebo", "low", "high"], {"placebo": 2, "low": 1, "high": 2}
SITES = {"a": 0.4, "site": sg.Sites(30, size_ratio=5)}
GREATER, LESS = (sg.Superiority(alpha=0.025, alternative=side) for side in ("greater", "less"))
GRADES = ["none", "mild", "moderate", "severe"]


def as_released(function, arms):
    """Unequal arms are now studentized unless the call says otherwise. The release had no such argument."""
    is_unequal = isinstance(arms, dict) and len(set(arms.values())) > 1
    return {"studentize": False} if is_unequal and "studentize" in inspect.signature(function).parameters else {}


def design(arms=None, rule=None, factors=FACTORS):
    return sg.Design(factors, rule or sg.Minimization(0.8), arms=arms)


def continuous(**options):
    return sg.Continuous(2, prognosis=PROGNOSIS, **options)


def binary(risk=0.4, **options):
    return sg.Binary(risk, prognosis=PROGNOSIS, **options)


def ordinal(**options):
    return sg.Ordinal([0.2, 0.3, 0.4, 0.1], prognosis=PROGNOSIS, **options)


def count(**options):
    return sg.Count(1.5, dispersion=0.5, prognosis=PROGNOSIS, **options)


def survival(**options):
    return sg.TimeToEvent(8, accrual=10, prognosis=PROGNOSIS, **options)


def power(outcome, hypothesis, effect, arms=None, rule=None, factors=FACTORS, **options):
    call = {"n": 120, "method": METHODS, "trials": 256} | RUN | as_released(sg.power, arms) | options
    return sg.power(design(arms, rule, factors), outcome, hypothesis, effect=effect, **call)


def sample_size(outcome, hypothesis, effect, arms=None, **options):
    call = {"method": "siga-r", "analysis": "adjusted", "trials": 320} | RUN | as_released(sg.sample_size, arms)
    return sg.sample_size(design(arms), outcome, hypothesis, effect=effect, **call | options)


def gap(outcome, hypothesis, effect, arms=None, factors=FACTORS):
    trial = design(arms, factors=factors), outcome, hypothesis
    return sg.variance_gap(*trial, n=120, effect=effect, calibration=2_000, seed=11, threads=1)


def participants(n=150):
    rng = np.random.RandomState(6)  # the legacy generator, whose streams never change
    return pd.DataFrame({"sex": rng.choice(["F", "M"], n), "site": rng.choice(["north", "south", "west"], n)})


def table(arms, rule):
    frame, rng = participants(), np.random.RandomState(7)
    allocated, n = sg.allocate(frame, ["sex", "site"], rule, arms=arms, seed=3), len(frame)
    shift = (allocated > 0) * 0.5 + (frame.sex == "F") * 0.6
    frame["arm"] = np.array(list(arms or TWO_TO_ONE))[allocated]
    frame["age"] = rng.normal(60, 10, n).round(1)
    frame["score"] = (0.05 * frame.age + shift + rng.normal(size=n)).round(3).mask(rng.random(n) < 0.1)
    frame["cured"] = (rng.random(n) < 0.25 + 0.25 * shift).astype(int)
    frame["bled"] = (rng.random(n) < 0.05).astype(int)
    frame["grade"] = np.array(GRADES)[np.digitize(shift + rng.logistic(size=n), [-0.5, 0.5, 1.5])]
    frame["years"] = rng.uniform(0.5, 2, n).round(2)
    frame["attacks"] = rng.poisson(rng.gamma(2, 1, n) * frame.years * np.exp(-shift))
    frame["days"] = rng.exponential(300, n) * np.exp(shift)
    frame["months"] = np.ceil(frame.days / 30)
    frame["died"] = (rng.random(n) < 0.7).astype(int)
    frame["cnsr"] = 1 - frame.died
    return frame


def analyze(outcome, arms=None, rule=None, **options):
    rule = rule or sg.Minimization(0.8)
    call = {"treatment": "arm", "control": "placebo", "factors": ["sex", "site"], "method": METHODS} | RUN
    call |= as_released(sg.analyze, arms) | options
    return sg.analyze(table(arms, rule), outcome=outcome, arms=arms, rule=rule, **call)


def allocate(arms, rule):
    paths = sg.allocate(participants(40), ["sex", "site"], rule, arms=arms, paths=3, seed=11)
    return xr.Dataset({"arms": (("path", "row"), paths)})


SCALED, BLOCKS = sg.Minimization(0.8, ratio="scaled"), sg.PermutedBlocks(6)
THIRDS = sg.Looks([1 / 3, 2 / 3, 1], spending="pocock", futility=[0.6, None])
WITH_AGE = {"plain": [], "full": ["sex", "site", "age"]}

CALLS = {
    # Each outcome at equal arms
    "power, continuous": lambda: power(
        continuous(baseline_correlation=0.5, dropout=0.1), GREATER, [0, 0.8], analysis={"ancova": ["a", "baseline"]}
    ),
    "power, subgroups": lambda: power(sg.Binary(0.3, subgroups={"a": [0.25, 0.375]}), GREATER, 0.2, target=0.8),
    "power, few events at a margin": lambda: power(
        binary(0.04, dropout=0.1), sg.NonInferiority(0.08, higher_is_better=False), [0, 0.08],
        method=[*METHODS, "score"],
    ),
    "power, no floor": lambda: power(
        binary(0.04), sg.NonInferiority(0.08, higher_is_better=False), 0, null_variance=False
    ),
    "power, risk ratio": lambda: power(binary(measure="ratio"), sg.NonInferiority(1.4), [0.9, 1.4]),
    "power, odds ratio": lambda: power(binary(measure="odds-ratio"), sg.Equivalence(lower=0.3, upper=3), 1),
    "power, ordinal": lambda: power(ordinal(dropout=0.1), sg.Superiority(), [1, 2.2]),
    "power, count": lambda: power(count(exposure=2, dropout=0.1), sg.NonInferiority(1.3), [0.85, 1.3]),
    "power, time to event": lambda: power(
        survival(follow_up=6, shape=1.3, delay=1, ramp_up=3, dropout=0.1), sg.NonInferiority(1.3), [0.7, 1.3]
    ),
    "power, time to event, subgroups": lambda: power(
        sg.TimeToEvent(8, accrual=10, follow_up=6, subgroups={"a": [10, 6]}), LESS, 0.6
    ),
    "power, events": lambda: power(survival(events=70, dropout=0.1), sg.Superiority(), [1, 0.55]),
    # Unequal arms
    "power, 2:1, continuous": lambda: power(
        continuous(heterogeneity={"a": 1}, dropout=0.1), sg.Superiority(), [0, 1], TWO_TO_ONE
    ),
    "power, 2:1, varying effect": lambda: power(
        continuous(effect_sd=1), sg.Equivalence(1), 0, TWO_TO_ONE, deviations="data", share=1
    ),
    "power, 1:3, binary": lambda: power(binary(0.15), LESS, [0, -0.12], ONE_TO_THREE),
    "power, 2:1, binary at a margin": lambda: power(
        binary(0.08, measure="ratio"), sg.NonInferiority(3), [1, 3], TWO_TO_ONE, method=[*METHODS, "score"]
    ),
    "power, 2:1, ordinal": lambda: power(ordinal(), GREATER, 2.2, TWO_TO_ONE, stop_early=False),
    "power, 1:3, count": lambda: power(count(), sg.Superiority(), 0.6, ONE_TO_THREE),
    "power, 2:1, time to event": lambda: power(survival(event_fraction=0.6), LESS, [1, 0.5], TWO_TO_ONE),
    "power, 2:1, scaled": lambda: power(
        continuous(), sg.Superiority(), [0, 1], TWO_TO_ONE, SCALED, method=["rt", "conventional"]
    ),
    "power, 2:1, weighted": lambda: power(continuous(), GREATER, 1, TWO_TO_ONE, WEIGHTED),
    "power, 2:1, blocks": lambda: power(binary(), sg.Superiority(), 0.2, TWO_TO_ONE, BLOCKS),
    "power, 1:3, simple": lambda: power(continuous(), GREATER, 1, ONE_TO_THREE, sg.SimpleRandomization()),
    # Three arms
    "power, Dunnett": lambda: power(continuous(), sg.Superiority(), {"low": [0, 0], "high": [0, 1.2]}, THREE),
    "power, Holm": lambda: power(binary(), GREATER, {"low": 0.2, "high": 0.3}, THREE, multiplicity="holm"),
    "power, Bonferroni, 2:1:2": lambda: power(count(), LESS, 0.55, THREE_UNEQUAL, multiplicity="bonferroni"),
    "power, three arms, blocks": lambda: power(survival(follow_up=6), LESS, 0.5, THREE, BLOCKS, multiplicity="none"),
    "power, in sequence": lambda: power(
        ordinal(), GREATER, {"low": 2.5, "high": 2}, THREE, sg.Minimization(0.8, coin="shared"), multiplicity="sequence"
    ),
    # Looks
    "power, Pocock": lambda: power(continuous(), GREATER, [0, 0.9], looks=THIRDS),
    "power, O'Brien-Fleming": lambda: power(binary(), sg.Superiority(), 0.25, looks=sg.Looks([0.7, 1]), share=1),
    "power, Haybittle-Peto, events, 2:1": lambda: power(
        survival(events=80), LESS, [1, 0.5], TWO_TO_ONE, looks=sg.Looks([0.5, 1], spending="haybittle-peto"), paths=999
    ),
    # Sites and sharing
    "power, sites": lambda: power(
        sg.Continuous(prognosis={"site": sg.Spread(0.5)}, heterogeneity={"site": sg.Spread(0.2)}), sg.Superiority(),
        [0, 0.4], factors=SITES, n=200,
    ),
    "power, sites, 2:1": lambda: power(
        sg.Binary(0.3, prognosis={"site": sg.Spread(0.4)}), GREATER, 0.2, TWO_TO_ONE, factors=SITES, n=200
    ),
    "power, margins": lambda: power(continuous(), sg.Superiority(), 0.8, n=[40, 120], covariance="margins"),
    "power, shared": lambda: power(continuous(dropout=0.1), sg.Superiority(), [0, 0.8], share=8, n=[61, 120]),
    "power, shared, binary": lambda: power(binary(), GREATER, 0.2, share=64, trials=300),
    # Sample sizes
    "sample_size, 2:1": lambda: sample_size(binary(), GREATER, 0.25, TWO_TO_ONE, method=["siga-s", "rt"]),
    "sample_size, three arms": lambda: sample_size(continuous(), GREATER, {"low": 1, "high": 1.5}, THREE, goal="any"),
    "sample_size, looks": lambda: sample_size(ordinal(), GREATER, 2.5, looks=THIRDS),
    "sample_size, events": lambda: sample_size(survival(event_fraction=0.7), LESS, 0.5, method="conventional"),
    "sample_size, count": lambda: sample_size(count(), LESS, 0.55, method="regression", candidates=range(60, 260, 40)),
    # Finished trials
    "analyze, continuous": lambda: analyze("score", analysis=WITH_AGE, hypothesis=sg.Equivalence(1)),
    "analyze, difference": lambda: analyze("cured", method=[*METHODS, "score"]),
    "analyze, few events": lambda: analyze("bled", hypothesis=sg.NonInferiority(0.1, higher_is_better=False)),
    "analyze, risk ratio": lambda: analyze("cured", measure="ratio", hypothesis=GREATER),
    "analyze, odds ratio": lambda: analyze("cured", measure="odds-ratio"),
    "analyze, ordinal": lambda: analyze("grade", levels=GRADES),
    "analyze, count": lambda: analyze("attacks", exposure="years", hypothesis=sg.NonInferiority(1.2)),
    "analyze, time to event": lambda: analyze("days", censored="cnsr", hypothesis=sg.NonInferiority(1.3)),
    "analyze, tied times": lambda: analyze("months", event="died"),
    "analyze, 2:1, continuous": lambda: analyze("score", TWO_TO_ONE, analysis=WITH_AGE),
    "analyze, 1:3, binary": lambda: analyze("cured", ONE_TO_THREE, hypothesis=GREATER),
    "analyze, 2:1, time to event": lambda: analyze("days", TWO_TO_ONE, BLOCKS, event="died"),
    "analyze, 2:1, scaled": lambda: analyze("score", TWO_TO_ONE, SCALED, method="rt"),
    "analyze, three arms": lambda: analyze("score", THREE, analysis="adjusted"),
    "analyze, 2:1:2": lambda: analyze("cured", THREE_UNEQUAL, analysis="adjusted", multiplicity="holm"),
    "analyze, a look": lambda: analyze("score", hypothesis=GREATER, looks=THIRDS, look=1, where={"sex": ["F", "M"]}),
    # The other functions
    "calibrate, 2:1": lambda: sg.calibrate(design(TWO_TO_ONE), 30, replicates=2_000, seed=11),
    "calibrate, three arms": lambda: sg.calibrate(design(THREE), 30, replicates=2_000, seed=11),
    "variance_gap, 2:1": lambda: gap(continuous(heterogeneity={"a": 2}), GREATER, 0.5, TWO_TO_ONE),
    "variance_gap, three arms": lambda: gap(binary(), sg.NonInferiority(0.1, higher_is_better=True), 0.1, THREE),
    "variance_gap, ordinal": lambda: gap(ordinal(), GREATER, 2),
    "variance_gap, sites": lambda: gap(sg.Count(1, prognosis={"site": sg.Spread(0.3)}), LESS, 0.6, factors=SITES),
    "balance, 2:1, scaled": lambda: sg.balance(design(TWO_TO_ONE, SCALED), 30, trials=300, seed=11),
    "balance, three arms, sites": lambda: sg.balance(design(THREE, factors=SITES), 30, trials=300, seed=11),
    "allocate, 2:1": lambda: allocate(TWO_TO_ONE, sg.Minimization(0.9)),
    "allocate, 2:1, scaled": lambda: allocate(TWO_TO_ONE, SCALED),
    "allocate, three arms": lambda: allocate(THREE, sg.Minimization(0.8, measure="variance", burn_in=3)),
    "allocate, Han's coin": lambda: allocate(TWO_TO_ONE, sg.Minimization(0.8, ratio="scaled", coin="han")),
    "allocate, 2:1:2, blocks": lambda: allocate(THREE_UNEQUAL, sg.PermutedBlocks([5, 10])),
}  # fmt: skip

# Estimates and intervals from tied times took Breslow's score, which draws a hazard ratio towards 1.
CORRECTED = {"analyze, tied times": ["estimate", "ci_lower", "ci_upper"], "analyze, 2:1, scaled": ["p_value_mcse"]}


def result_of(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SigacyWarning)
        return CALLS[name]()


def flags():
    """Each command's options and operands, with whether it is required."""

    def of(parser):
        return {name: each.required for each in parser._actions for name in each.option_strings or [each.dest]}

    parser = _cli._parser()
    (commands,) = (each for each in parser._actions if isinstance(each, argparse._SubParsersAction))
    return {"sigacy": of(parser)} | {name: of(command) for name, command in commands.choices.items()}


if __name__ == "__main__":
    entries = {"signatures": signatures(), "flags": flags()} | {name: variables_of(result_of(name)) for name in CALLS}
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()) + "\n}")
