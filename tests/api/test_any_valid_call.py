"""Any valid call gives a result that can be put into words, saved, loaded and verified.

To add a feature, add it to the strategy of the argument that takes it: `designs`, an entry of `OUTCOMES`,
`hypotheses`, `plans_of_looks`, `ways_to_test` for what all three functions take, or one function's own strategy. A
strategy draws only what is valid, so any error is a fault. To search further, set ``SIGACY_EXAMPLES=500``.
"""

import os
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sigacy as sg

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

EXAMPLES = int(os.environ.get("SIGACY_EXAMPLES", "12"))  # of each function
QUIET = {"threads": 1, "progress": False}
GRADES = ["none", "mild", "moderate", "severe"]


def one_of(*values):
    return st.sampled_from(values)


def some_of(**arguments):
    """Keyword arguments, each of which may be left to its default."""
    return st.fixed_dictionaries({}, optional=arguments)


# Designs

FACTORS = one_of(
    {"old": 0.4},
    {"old": 0.4, "region": {"north": 0.2, "south": 0.3, "<west>": 0.5}},
    {"old": 0.4, "site": sg.Sites(8, size_ratio=3)},
)
ARMS = one_of(
    None,
    {"placebo": 1, "drug": 1},
    {"placebo": 1, "drug": 2},
    {"placebo": 3, "drug": 1},
    {"placebo": 1, "low": 1, "high": 1},
    {"placebo": 2, "low": 1, "high": 2},
)


class Allocation(NamedTuple):
    factors: dict
    rule: object
    arms: dict | None

    @property
    def names(self):
        return list(self.arms or ["control", "treatment"])

    @property
    def ratio(self):
        return list(self.arms.values()) if self.arms else [1, 1]

    @property
    def can_be_calibrated(self):
        return getattr(self.rule, "ratio", None) != "scaled"


@st.composite
def designs(draw):
    arms = draw(ARMS)
    lots = sum(arms.values()) if arms else 2
    minimization = some_of(
        p=one_of(0.75, 0.9),
        measure=one_of("range", "variance"),
        weights=one_of({"old": 2}),
        overall_weight=one_of(0, 2),
        stratum_weight=one_of(1),
        burn_in=one_of(5),
        ratio=one_of("lots", "scaled"),
        coin=one_of("pocock-simon", "shared"),
    ).map(lambda options: sg.Minimization(**options))
    others = one_of(sg.PermutedBlocks(2 * lots), sg.PermutedBlocks([lots, 2 * lots]), sg.SimpleRandomization())
    return Allocation(draw(FACTORS), draw(minimization | others), arms)


# Outcomes


class Kind(NamedTuple):
    """An outcome on one measure."""

    model: Callable  # from the keyword arguments to the outcome, for planning
    options: dict  # strategies for those arguments
    columns: st.SearchStrategy  # the arguments by which analyze reads it from `table_of`
    no_effect: float
    large: tuple[float, float]  # effects below and above that, which a small trial can show
    further_methods: tuple[str, ...] = ()


def binary(measure, no_effect, large, further_methods=()):
    return Kind(
        lambda **options: sg.Binary(0.45, measure=measure, **options),
        {},
        one_of({"outcome": "cured", "measure": measure}),
        no_effect,
        large,
        further_methods,
    )


def time_to_event(ending, **options):
    return sg.TimeToEvent(8, accrual=10, **ending, **options)


COURSES = {"shape": one_of(1.5), "ramp_up": one_of(3), "unit": one_of("months")}
TIMES = one_of({"outcome": "days", "event": "died"}, {"outcome": "visit", "censored": "cnsr"})
OUTCOMES = {
    "continuous": Kind(
        sg.Continuous,
        {"heterogeneity": one_of({"old": 0.5}), "effect_sd": one_of(0.5), "baseline_correlation": one_of(0.5)},
        one_of({"outcome": "score"}, {"outcome": "score", "outcome_type": "continuous"}),
        0,
        (-0.8, 0.8),
    ),
    "risk difference": binary("difference", 0, (-0.3, 0.3), ("score",)),
    "risk ratio": binary("ratio", 1, (0.4, 1.7), ("score",)),
    "odds ratio": binary("odds-ratio", 1, (0.25, 4)),
    "ordinal": Kind(
        lambda **options: sg.Ordinal([0.2, 0.3, 0.4, 0.1], **options),
        {},
        one_of({"outcome": "grade", "levels": GRADES}),
        1,
        (0.25, 4),
    ),
    "count": Kind(
        lambda **options: sg.Count(2, **options),
        {"dispersion": one_of(0.5), "exposure": one_of(2)},
        one_of({"outcome": "attacks", "outcome_type": "count"}, {"outcome": "attacks", "exposure": "years"}),
        1,
        (0.5, 2),
    ),
    "time, to a date": Kind(
        lambda **options: time_to_event({"follow_up": 8}, **options), COURSES, TIMES, 1, (0.4, 2.5)
    ),
    "time, to a number of events": Kind(
        lambda **options: time_to_event({"event_fraction": 0.6}, **options), COURSES, TIMES, 1, (0.4, 2.5)
    ),
}
OF_ANY_OUTCOME = {"prognosis": one_of({"old": 0.6}), "dropout": one_of(0.1)}
TAKE_NO_LOOKS = {"time, to a date"}  # when they are planned


def own_effects(table, effect, no_effect):
    return (np.array([no_effect, effect]) if np.isscalar(effect) else effect)[table.arm.to_numpy()]


def scores(table, effect, rng):
    values = own_effects(table, effect, 0) + np.linspace(0, 1, len(table)) + rng.normal(size=len(table))
    return np.where(rng.random(len(table)) > 0.1, values, np.nan)


def cures(table, effect, rng):
    return rng.random(len(table)) < 0.45 + own_effects(table, effect, 0)


def grades(table, effect, rng):
    shifts = np.log(own_effects(table, effect, 1)) + table.old.to_numpy()
    return np.digitize(shifts + rng.logistic(size=len(table)), [-1, 0, 1])


def attacks(table, effect, rng):
    return rng.poisson(2 * own_effects(table, effect, 1))


def days(table, effect, rng):
    times = rng.exponential(8, len(table)) / own_effects(table, effect, 1) / (1 + table.old.to_numpy())
    return np.minimum(times, 12), times < 12


def difference(table, treated):
    """On all paths at once."""
    values = table.outcome.fillna(table.outcome.mean()).to_numpy()
    return treated @ (values - values.mean())


GENERATORS = {
    "continuous": sg.Custom(scores),
    "risk difference": sg.Custom(cures, outcome_type="binary"),
    "ordinal": sg.Custom(grades, outcome_type="ordinal"),
    "count": sg.Custom(attacks, outcome_type="count"),
    "time, to a date": sg.Custom(days, outcome_type="time-to-event"),
}
FUNCTIONS = {function.__name__: function for function in (scores, cures, grades, attacks, days, difference)}


def table_of(allocation, n, seed):
    """A finished trial with a column for every outcome."""
    rng, table = np.random.default_rng(seed), pd.DataFrame()
    for name, levels in allocation.factors.items():
        table[name] = rng.choice(list(levels) if isinstance(levels, dict) else range(getattr(levels, "count", 2)), n)
    arms = sg.allocate(table, list(allocation.factors), allocation.rule, arms=allocation.arms, seed=seed)
    shift = 0.4 * (arms > 0) + 0.5 * table.old
    table["arm"], table["age"] = np.array(allocation.names)[arms], rng.normal(60, 10, n)
    table["score"] = np.where(rng.random(n) < 0.1, np.nan, shift + rng.normal(size=n))
    table["cured"] = (rng.logistic(size=n) < shift - 0.5).astype(int)
    table["grade"] = np.array(GRADES)[np.digitize(shift + rng.logistic(size=n), [-0.5, 0.5, 1.5])]
    table["years"] = rng.uniform(0.5, 2, n)
    table["attacks"] = rng.poisson(rng.gamma(2, 1, n) * table.years * np.exp(-shift))
    table["days"] = rng.exponential(300, n) * np.exp(shift)
    table["visit"] = np.ceil(table.days / 90)
    table["died"] = (rng.random(n) < 0.8).astype(int)
    return table.assign(cnsr=1 - table.died)


# What is tested, and how


class Question(NamedTuple):
    hypothesis: object
    effect: float  # at which it is clearly true
    null: float  # at which it is just false
    is_one_sided: bool = True

    @property
    def takes_looks(self):
        return not isinstance(self.hypothesis, sg.Equivalence)


def hypotheses(kind):
    none, (low, high) = kind.no_effect, kind.large
    lower_margin = -low if none == 0 else low
    return one_of(
        Question(sg.Superiority(), high, none, is_one_sided=False),
        Question(sg.Superiority(alpha=0.025, alternative="greater"), high, none),
        Question(sg.Superiority(alpha=0.025, alternative="less"), low, none),
        Question(sg.Superiority(alternative="greater", boundary=[low, (low + none) / 2]), high, low),
        Question(sg.NonInferiority(lower_margin, higher_is_better=True), none, low),
        Question(sg.NonInferiority(high, higher_is_better=False), none, high),
        Question(sg.Equivalence(lower=low, upper=high), none, high),
    )


@st.composite
def plans_of_looks(draw, question):
    fractions = draw(one_of([1], [0.7, 1], [0.6, 0.8, 1]))
    levels = one_of(
        {},
        {"spending": "pocock"},
        {"spending": "haybittle-peto"},
        {"spending": "hwang-shih-decani", "gamma": -2},
        {"levels": [0.01] * (len(fractions) - 1) + [0.02]},
    )
    futility = draw(one_of(None, 0.5)) if question.is_one_sided and len(fractions) > 1 else None
    return sg.Looks(fractions, futility=futility, **draw(levels))


@st.composite
def ways_to_test(draw, allocation, kind, question, *, may_look=True, may_be_slow=True, covariates=()):
    """The arguments that power, sample_size and analyze all take."""
    factors, methods = list(allocation.factors), ["rt", "conventional", "regression", *kind.further_methods]
    methods += ["crt", "siga-s", "siga-r"] if allocation.can_be_calibrated else []
    at_no_effect = question.null == kind.no_effect and isinstance(question.hypothesis, sg.Superiority)
    may_refit = may_be_slow and (at_no_effect or kind is OUTCOMES["continuous"])
    methods += ["refit"] if may_refit else []
    chosen = draw(st.lists(st.sampled_from(methods), min_size=1, max_size=3, unique=True))
    analyses = ["adjusted", "unadjusted", {"model 1": factors[:1], "model 2": [":".join(factors)]}]
    if covariates and not {"conventional", "score"} & set(chosen):  # a stratified test takes no number
        analyses.append({"primary": [*factors, *covariates]})
    options = some_of(
        analysis=st.sampled_from(analyses),
        lattice=st.booleans(),
        null_variance=st.booleans(),
        studentize=st.booleans(),
        two_sided=one_of("absolute", "doubled") if allocation.can_be_calibrated else one_of("doubled"),
        covariance=one_of("auto", "margins"),
        multiplicity=one_of("dunnett", "bonferroni", "holm", "sequence", "none"),
    )
    call = {"method": chosen, "paths": 999, "calibration": 400, "seed": draw(one_of(1, 2**64))} | draw(options)
    if may_refit and draw(st.integers(0, 3)) == 3:
        call |= {"method": ["refit"], "analysis": sg.Statistic(difference, vectorized=True)}
    if "refit" in call["method"]:
        call["paths"], may_look = 199, False  # looks need more paths than are quick to refit
    if may_look and question.takes_looks and len(allocation.names) == 2 and draw(st.booleans()):
        call["looks"] = draw(plans_of_looks(question))
    return call


# The three functions


@st.composite
def planned_trials(draw, *, may_be_slow=True):
    """The arguments that power and sample_size share, and the question that they ask."""
    allocation, name = draw(designs()), draw(st.sampled_from(list(OUTCOMES)))
    kind = OUTCOMES[name]
    outcome, question = kind.model(**draw(some_of(**kind.options, **OF_ANY_OUTCOME))), draw(hypotheses(kind))
    if name in GENERATORS and draw(st.booleans()):
        outcome = GENERATORS[name]
    covariates = ["baseline"] if getattr(outcome, "baseline_correlation", 0) else []
    call = draw(
        ways_to_test(
            allocation,
            kind,
            question,
            may_look=name not in TAKE_NO_LOOKS,
            may_be_slow=may_be_slow,
            covariates=covariates,
        )
    )
    shares = one_of(1, 4) if len(allocation.names) == 2 else one_of(1)
    call |= draw(some_of(share=shares, stop_early=st.booleans(), deviations=one_of("model", "data")))
    design = sg.Design(allocation.factors, allocation.rule, arms=allocation.arms)
    return call | {"design": design, "outcome": outcome, "hypothesis": question.hypothesis}, allocation, question


@st.composite
def calls_of_power(draw):
    call, allocation, question = draw(planned_trials())
    effects = [question.effect, [question.null, question.effect]]
    if len(treatments := allocation.names[1:]) > 1:
        effects.append(dict(zip(treatments, [question.null, question.effect], strict=True)))
    call |= {
        "n": draw(one_of(90, [121, 40])),
        "effect": draw(st.sampled_from(effects)),
        "trials": 8 if "refit" in call["method"] else 64,
    }
    return call | draw(some_of(target=one_of(0.8)))


@st.composite
def calls_of_sample_size(draw):
    call, _, question = draw(planned_trials(may_be_slow=False))
    call |= {"effect": question.effect, "method": call["method"][:1], "trials": 128}
    options = some_of(target=one_of(0.6), goal=one_of("each", "any", "all"), candidates=one_of([60, 120, 240, 1_500]))
    if isinstance(call["outcome"], sg.Custom):  # each size that is tried costs a large trial
        call["candidates"] = [60, 1_500]
    return call | draw(options)


@st.composite
def calls_of_analyze(draw):
    allocation, kind = draw(designs()), OUTCOMES[draw(st.sampled_from(list(OUTCOMES)))]
    question, n = draw(hypotheses(kind)), draw(one_of(60, 150))
    call = draw(ways_to_test(allocation, kind, question, covariates=["age"])) | draw(kind.columns)
    call |= {"treatment": "arm", "control": allocation.names[0], "hypothesis": question.hypothesis}
    call |= allocation._asdict() | {"factors": list(allocation.factors)}
    if looks := call.get("looks"):
        call["look"] = look = draw(st.integers(1, len(looks.fractions)))
        if draw(st.booleans()):
            planned = n * draw(one_of(0.7, 1.2))  # the table overruns it, or falls short of it
            earlier = [round(0.2 * n * k) for k in range(1, look)]
            call |= {"planned_information": round(planned), "earlier_information": earlier}
    return call, (allocation, n, draw(st.integers(1, 20)))


def check_whole_life(result, folder, data=None):
    text = str(sg.summary(result))
    assert text and not re.search(r"\b(nan|None|inf)\b", text), text
    sg.save(result, folder / "result.nc")
    loaded = sg.load(folder / "result.nc")
    assert loaded.identical(result)
    assert str(sg.summary(loaded)) == text
    assert len(sg.to_frame(loaded))
    sg.report(loaded, folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "</html>" in page and "<west>" not in page
    functions = {name: each for name, each in FUNCTIONS.items() if f'name = "{name}"' in result.attrs["study"]}
    verification = sg.verify(folder / "result.nc", data=data, functions=functions or None, **QUIET)
    assert verification and verification.exact and not verification.not_compared, verification
    assert "warning" not in str(verification)


@settings(max_examples=EXAMPLES)
@given(call=calls_of_power())
def test_any_call_of_power(call, tmp_path):
    result = sg.power(**call, **QUIET)
    assert ((result.power >= 0) & (result.power <= 1)).all()
    check_whole_life(result, tmp_path)


@settings(max_examples=EXAMPLES)
@given(call=calls_of_sample_size())
def test_any_call_of_sample_size(call, tmp_path):
    result = sg.sample_size(**call, **QUIET)
    assert (result.sample_size > 0).all()
    check_whole_life(result, tmp_path)


@settings(max_examples=EXAMPLES)
@given(drawn=calls_of_analyze())
def test_any_call_of_analyze(drawn, tmp_path):
    call, trial = drawn
    table = table_of(*trial)
    result = sg.analyze(table, **call, **QUIET)
    assert ((result.p_value > 0) & (result.p_value <= 1)).all()
    check_whole_life(result, tmp_path, table)


@settings(max_examples=EXAMPLES)
@given(drawn=planned_trials(), trials=one_of(1, 70))
def test_any_call_of_simulate(drawn, trials):
    call, allocation, question = drawn
    plan = {"n": 50, "effect": question.effect, "trials": trials, "seed": call["seed"], "share": call.get("share")}
    table = sg.simulate(call["design"], call["outcome"], **plan)
    assert list(table)[: 4 + len(allocation.factors)] == ["trial", "order", *allocation.factors, "arm", "outcome"]
    assert table.trial.nunique() == trials and set(table.arm) == set(allocation.names)
    assert (table.order == table.groupby("trial").cumcount()).all()
    assert table.equals(sg.simulate(call["design"], call["outcome"], **plan))
