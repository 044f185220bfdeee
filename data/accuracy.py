"""Measure how far SIGA is from the randomization test, on the same simulated trials, and write accuracy.csv.

Run it as ``python data/accuracy.py``. It takes about 6 minutes of one core.
"""

import itertools
import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import sigacy as sg
from sigacy._planning import misses

TABLE = Path(__file__).with_suffix(".csv")
TRIALS, SHARE = 20_480, 64
UNSHARED_TRIALS, UNSHARED_PATHS = 8_192, 1_999  # with three arms, where each trial needs paths of its own
REPLICATES = 51_200  # the fewest that share their sequences, as the default does, and so the noisiest such calibration
DRIFT = 2.8  # standard errors between the effect and the null value, which gives a power near 80%
PREVALENCES = (0.5, 0.4, 0.3)  # of the binary factors, in turn
SIZE_RATIO = 10  # of unequal centres: the largest over the smallest
CATEGORIES = np.array([0.15, 0.2, 0.3, 0.2, 0.15])  # of an ordinal outcome
EVENT_SHARE = 0.6  # roughly, of the times to an event
# The causes that a warning of SIGA's distance from rt can name, by the name under which the table records each.
CAUSES = {
    "coin": misses.COIN,
    "small": misses.SMALL,
    "levels": misses.LEVELS,
    "tails": misses.TAILS,
    "events": misses.EVENTS,
    "prognosis": misses.PROGNOSIS,
}


class Case(NamedTuple):
    outcome: str  # continuous, risk difference, risk ratio, odds ratio, ordinal, count or time to event
    n: int
    centres: int  # 1 for a design that does not balance them
    control: float = 0.0  # the risk of a binary outcome, or the rate of a count
    unequal: bool = False  # the centres' sizes
    measure: str = "range"
    p: float = 0.8
    ratio: int = 1  # treatment to control
    arms: int = 2  # with more, the figures are those of the first comparison
    factors: int = 3  # binary ones
    strength: float = 0.6  # the prognostic effect of each
    centre_sd: float = 0.4  # of the centres' prognostic effects
    heterogeneity: float = 0.0  # of a continuous outcome: how much larger the effect is where x1 is 1
    dispersion: float = 0.5  # of a count
    dropout: float = 0.0
    at_margin: bool = False  # non-inferiority at half of alpha, and not two-sided superiority
    alpha: float = 0.05
    covariance: str = "margins"


OUTCOMES = [
    {"outcome": "continuous"},
    {"outcome": "risk difference", "control": 0.3},
    {"outcome": "risk difference", "control": 0.05},
    {"outcome": "ordinal"},
    {"outcome": "count", "control": 0.5},
    {"outcome": "time to event"},
]
MEASURES = ["range", "variance"]


def ordinary_cases():
    """At least 300 participants, at least 5 to a centre, and p = 0.8. Every outcome meets both measures, equal and
    unequal centres, and dropout; which of them go together takes turns."""
    for (k, outcome), (j, centres), (turn, measure) in itertools.product(
        enumerate(OUTCOMES), enumerate([2, 20, 60]), enumerate(MEASURES)
    ):
        unequal, dropout = (k + j + turn) % 2 == 1, 0.15 if (k + j + turn) % 3 == 0 else 0.0
        yield Case(**outcome, n=300, centres=centres, unequal=unequal, measure=measure, dropout=dropout)
    for k, outcome in enumerate(OUTCOMES):
        centres = 500 if k < 2 else 100
        yield Case(**outcome, n=5 * centres, centres=centres, unequal=k % 3 == 0, measure=MEASURES[k % 2])
        yield Case(**outcome, n=400, centres=40, unequal=True, at_margin=True)
    for outcome in OUTCOMES[:2]:
        yield Case(**outcome, n=360, centres=40, ratio=2)
    for control, at_margin in itertools.product([0.3, 0.05], [False, True]):
        yield Case("odds ratio", 300, 20, control, at_margin=at_margin)
    for at_margin in [False, True]:
        yield Case("risk ratio", 400, 20, 0.2, at_margin=at_margin)
    yield Case("continuous", 300, 60, p=0.7)
    yield Case("continuous", 450, 20, arms=3)
    yield Case("count", 300, 20, control=0.1)
    yield Case("continuous", 300, 20, heterogeneity=2.0)
    yield Case("continuous", 400, 48, factors=5, strength=1.0)
    yield Case("continuous", 320, 1, factors=5, strength=1.0)
    yield Case("continuous", 300, 1, factors=10)
    for centre_sd in [1.0, 2.0]:
        yield Case("continuous", 300, 60, measure="variance", centre_sd=centre_sd)


def hard_cases():
    """Small trials, strong coins, sparse centres, few events, long tails, and strong factors on the joint strata."""
    for n, p in itertools.product([50, 100, 200, 400], [0.7, 0.8, 0.9, 0.95, 1.0]):
        yield Case("continuous", n, 1, p=p, factors=2, covariance="standard")
    for n, p in [(50, 0.7), (50, 0.8), (100, 0.8), (100, 0.9), (200, 0.9), (200, 0.95), (400, 1.0)]:
        yield Case("continuous", n, 10, p=p, measure="variance")
    for outcome, (n, p) in itertools.product(OUTCOMES[1:2] + OUTCOMES[3:], [(60, 0.8), (120, 0.8), (120, 0.95)]):
        yield Case(**outcome, n=n, centres=6, p=p)
    yield Case("continuous", 150, 2, p=0.95, factors=9)
    for n, p in [(100, 0.8), (200, 0.9), (600, 0.95)]:
        yield Case("continuous", n, 6, p=p, factors=2, heterogeneity=4.0)
    yield Case("continuous", 90, 6, ratio=2)
    yield Case("continuous", 180, 6, ratio=2, p=0.95)
    for n, centres, p in [(75, 5, 0.8), (150, 5, 0.95), (150, 50, 0.8)]:
        yield Case("continuous", n, centres, p=p, arms=3)
    for n in [100, 200]:
        yield Case("continuous", n, 10, alpha=0.01)
    for n, centres in [(60, 20), (100, 50), (200, 100), (300, 300)]:
        yield Case("continuous", n, centres, measure="variance")
        yield Case("continuous", n, centres, factors=1, unequal=True, p=0.9)
    yield Case("continuous", 200, 100, measure="variance", factors=1, centre_sd=2.0)
    for outcome in OUTCOMES[1:]:
        yield Case(**outcome, n=200, centres=100, measure="variance")
    for (risk, n), at_margin in itertools.product([(0.05, 100), (0.05, 200), (0.02, 300), (0.02, 600)], [False, True]):
        yield Case("risk difference", n, 10, risk, at_margin=at_margin)
    for n, risk in [(1_000, 0.02), (1_000, 0.01)]:
        yield Case("risk difference", n, 10, risk, at_margin=True)
    for n, strength in itertools.product([320, 640], [0.5, 1.0]):
        yield Case("continuous", n, 1, factors=5, strength=strength, covariance="standard")
    for n, rate, dispersion, strength in [(120, 1, 2, 0.6), (300, 1, 2, 0.6), (600, 1, 2, 0.6), (300, 2, 1, 0.3)]:
        yield Case("count", n, 12, rate, dispersion=dispersion, strength=strength)
    for n, rate, dispersion, strength in [(120, 3, 0, 0.3), (200, 0.2, 4, 0.3), (400, 2, 0.5, 1.2)]:
        yield Case("count", n, 12, rate, dispersion=dispersion, strength=strength)
    for n, centres in [(300, 20), (300, 60), (450, 150)]:
        yield Case("continuous", n, centres, arms=3)


def design_of(case):
    factors = {f"x{k + 1}": PREVALENCES[k % len(PREVALENCES)] for k in range(case.factors)}
    if case.centres > 1:
        factors["centre"] = sg.Sites(case.centres, size_ratio=SIZE_RATIO if case.unequal else 1)
    arms = {"control": 1} | {f"treatment {k}": case.ratio for k in range(1, case.arms)}
    return sg.Design(factors, sg.Minimization(case.p, measure=case.measure), arms=arms)


def outcome_of(case):
    """The outcome, the value of no effect, and an effect that gives a power near 80%."""
    prognosis = {f"x{k + 1}": case.strength for k in range(case.factors)}
    if case.centres > 1:
        prognosis["centre"] = [-case.centre_sd, case.centre_sd] if case.centres == 2 else sg.Spread(case.centre_sd)
    shared = {"prognosis": prognosis, "dropout": case.dropout}
    # The effect if one outcome's variance were 1.
    compared = case.n * (1 + case.ratio) / (1 + (case.arms - 1) * case.ratio)
    step = DRIFT * (1 + case.ratio) / np.sqrt(case.ratio * compared * (1 - case.dropout))

    def raised(variance, widest=0.9):
        """The mean on treatment. Against a margin the true means are equal, and otherwise their average counts."""
        share = 0 if case.at_margin else 1 / 2
        return case.control + optimize.brentq(lambda d: d**2 - step**2 * variance(case.control + share * d), 0, widest)

    if case.outcome == "continuous":
        outcome = sg.Continuous(heterogeneity={"x1": case.heterogeneity}, **shared)
        return outcome, 0.0, step * np.sqrt(1 + case.centre_sd**2 / 4 + case.heterogeneity**2 / 16)
    if case.outcome == "risk difference":
        return sg.Binary(case.control, **shared), 0.0, raised(lambda risk: risk * (1 - risk)) - case.control
    if case.outcome == "risk ratio":
        risk = raised(lambda risk: risk * (1 - risk))
        return sg.Binary(case.control, measure="ratio", **shared), 1.0, risk / case.control
    if case.outcome == "odds ratio":
        log_ratio = step / np.sqrt(case.control * (1 - case.control))
        return sg.Binary(case.control, measure="odds-ratio", **shared), 1.0, np.exp(log_ratio)
    if case.outcome == "ordinal":
        return sg.Ordinal(CATEGORIES, **shared), 1.0, np.exp(step * np.sqrt(3 / (1 - (CATEGORIES**3).sum())))
    if case.outcome == "count":
        rate = raised(lambda rate: rate + case.dispersion * rate**2, 10)
        return sg.Count(case.control, dispersion=case.dispersion, **shared), 1.0, rate / case.control
    return sg.TimeToEvent(12, accrual=18, follow_up=9, **shared), 1.0, np.exp(step / np.sqrt(EVENT_SHARE))


def plan_of(case):
    """The arguments of `power`, and the effects at which the null is true and false."""
    design, (outcome, no_effect, effect) = design_of(case), outcome_of(case)
    effect = round(effect, 4)
    if not case.at_margin:
        return (design, outcome, sg.Superiority(alpha=case.alpha)), [no_effect, effect]
    # The tests are of the marginal ratio, which lies nearer to 1 than the effect within strata.
    probe = sg.power(design, outcome, sg.Superiority(), n=case.n, effect=effect, method="rt", trials=1, seed=0)
    margin = probe.get("marginal_effect", probe.effect).item()
    return (design, outcome, sg.NonInferiority(margin, alpha=case.alpha / 2, higher_is_better=False)), [
        effect,
        no_effect,
    ]


def measure(case, seed):
    """A row for each analysis. Each has a run of its own, so that it gets only its own warnings."""
    common = {"covariance": case.covariance, "seed": seed, "threads": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=sg.SigacyWarning):
        plan, effects = plan_of(case)
        options = {"n": case.n, "effect": effects, "trials": TRIALS, "share": SHARE, "calibration": REPLICATES}
        if case.arms > 2:
            options |= {"trials": UNSHARED_TRIALS, "paths": UNSHARED_PATHS, "share": 1}
        results = {
            analysis: sg.power(*plan, analysis=analysis, method=["siga-s", "siga-r", "rt"], **options, **common)
            for analysis in ["unadjusted", "adjusted"]
        }
    return [case._asdict() | {"analysis": name} | figures(case, result, effects) for name, result in results.items()]


def figures(case, result, effects):
    """Rates are in percent. An error is SIGA-R's rate minus rt's."""
    result = result.isel(comparison=0, missing_dims="ignore")
    row = {"events": np.nan}  # expected, in the trial with no effect
    if case.control:
        row["events"] = round(case.n * (1 - case.dropout) * case.control)
    elif "expected_events" in result:
        row["events"] = round(result.expected_events.min().item())
    for name, effect in zip(["size", "power"], effects, strict=True):
        rt, siga_r, siga_s = (sg.select(result, effect=effect, method=each) for each in ["rt", "siga-r", "siga-s"])
        rates = {
            f"rt_{name}": rt.power,
            f"{name}_error": siga_r.difference_from_rt,
            f"{name}_error_mcse": siga_r.difference_from_rt_mcse,
            f"siga_s_{name}": siga_s.power,
        }
        row |= {column: round(100 * rate.item(), 2) for column, rate in rates.items()}
    row["variance_ratio"] = round(sg.select(result.variance_ratio, effect=effects[1]).item(), 3)
    records = json.loads(result.warning_records)
    misses_found = [record for record in records if record["kind"] == "distance from rt"]
    named = max(misses_found, key=lambda record: record["severity"])["facts"]["causes"] if misses_found else []
    too_high = ["size"] if any(record["kind"] == "type I error" for record in records) else []
    row["warnings"] = " ".join([name for name, cause in CAUSES.items() if cause in named] + too_high)
    return row


CASES = [*ordinary_cases(), *hard_cases()]

if __name__ == "__main__":
    pd.DataFrame([row for seed, case in enumerate(CASES) for row in measure(case, seed)]).to_csv(TABLE, index=False)
