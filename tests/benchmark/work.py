"""What is timed: public calls on the SWIFT DIRECT design, with both analyses, on one thread unless said otherwise."""

import time
import warnings

import numpy as np
import pandas as pd

import sigacy as sg

N, PATHS, TRIALS = 404, 4_999, 100_000
PREVALENCES = [0.466, 0.592, 0.287, 0.154, 0.3]
FACTORS = {f"x{k}": prevalence for k, prevalence in enumerate(PREVALENCES)}
PROGNOSIS = dict(zip(FACTORS, [-0.55, -0.25, -0.4, -0.25, -0.6], strict=True))
HYPOTHESIS = sg.NonInferiority(0.12, alpha=0.05)
QUIET = {"seed": 1, "threads": 1, "progress": False}

warnings.simplefilter("ignore", sg.SigacyWarning)


def _on_a_ratio_scale(outcome, effect):
    return {"outcome": outcome, "hypothesis": sg.Superiority(), "effect": effect}


OUTCOMES = {  # by the regression that each takes
    "logistic": {},
    "proportional odds": _on_a_ratio_scale(sg.Ordinal([0.1, 0.15, 0.15, 0.2, 0.2, 0.1, 0.1], prognosis=PROGNOSIS), 1.6),
    "negative binomial": _on_a_ratio_scale(sg.Count(1.2, dispersion=0.5, prognosis=PROGNOSIS), 0.72),
    "Cox": _on_a_ratio_scale(sg.TimeToEvent(14, accrual=24, follow_up=12, prognosis=PROGNOSIS), 0.7),
}


def trial(factors=FACTORS, rule=None, outcome=None, hypothesis=HYPOTHESIS, arms=None):
    prognosis = {name: value for name, value in PROGNOSIS.items() if name in factors}
    design = sg.Design(factors, rule or sg.Minimization(), arms=arms)
    return design, outcome or sg.Binary(0.622, prognosis=prognosis), hypothesis


def power(*, factors=FACTORS, rule=None, outcome=None, hypothesis=HYPOTHESIS, arms=None, **options):
    return sg.power(*trial(factors, rule, outcome, hypothesis, arms), **{"n": N, "effect": 0} | QUIET | options)


SPENT = []


def lasting_1_ms(function):
    """The function, made to take that long in all. The time that is spent in it is noted."""

    def timed(*arguments):
        start = time.perf_counter()
        returned = function(*arguments)
        while (spent := time.perf_counter() - start) < 0.001:
            pass
        SPENT.append(spent)
        return returned

    return timed


def time_over_that_spent(**options):
    power(**options | {"trials": 2})  # imports are not timed
    SPENT.clear()
    start = time.perf_counter()
    power(**options)
    return (time.perf_counter() - start) / sum(SPENT)


def sample_size():
    return sg.sample_size(*trial(), effect=0, **QUIET)


def with_centres(count):
    sizes = 1 + np.arange(count) % 10
    return FACTORS | {"centre": sizes / sizes.sum()}


def large_trial():
    """20,000 simulated participants in 466 centres of unequal size."""
    rng, n = np.random.default_rng(1), 20_000
    table = pd.DataFrame({name: (rng.random(n) < prevalence).astype(int) for name, prevalence in FACTORS.items()})
    table["centre"] = rng.choice(466, n, p=with_centres(466)["centre"])
    factors = list(table)
    table["arm"], table["died"] = sg.allocate(table, factors, seed=1), rng.random(n) < 0.1
    return lambda: sg.analyze(table, outcome="died", treatment="arm", control=0, factors=factors, **QUIET)


def run(options):
    """For another process: the work, and then the peak of the process's memory in megabytes."""
    power(**options)
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) / 1000 for line in status if line.startswith("VmHWM"))
