"""A study's design, outcome and hypothesis in words."""

from collections.abc import Iterable, Mapping
from typing import Any

from sigacy._figures.view import View, capital, one_line, percent, typed
from sigacy._spec.hypotheses import BOTH, UPPER, Equivalence, NonInferiority
from sigacy._spec.outcomes import OUTCOMES, Binary, Continuous, TimeToEvent
from sigacy._spec.rules import Minimization, PermutedBlocks, Rule
from sigacy._spec.study import read_design, read_rule, read_spec

LISTED = 8  # items of a list that are spelt out


def facts(view: View) -> dict[str, str]:
    """Headings, each with a sentence or a few."""
    observed = view.kind == "analyze"
    found = {"Allocation": f"1:1 by {allocation(view)}.", "Factors": _factors(view)}
    if "hypothesis" in view.study:
        found["Outcome"] = _observed_outcome(view) if observed else outcome(view)
        found["Hypothesis"] = f"Test of {hypothesis(view)}."
        found["Analyses"] = f"{analyses(view)}."
    if reading := table_reading(view):
        found["Table"] = " ".join(reading)
    found["Simulation"] = _simulation(view)
    return {heading: one_line(text) for heading, text in found.items()}


def table_reading(view: View) -> list[str]:
    """How an analysis read its table. Release 1.0.0 did not store that."""
    return str(view.data.attrs.get("table_reading", "")).splitlines()


def listing(items: Iterable[str], last: str = "and", most: int = LISTED) -> str:
    items = list(items)
    if len(items) > most + 1:
        return f"{', '.join(items[:most])} {last} {len(items) - most:,} more"
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def factor_names(view: View) -> list[str]:
    return list(view.study.get("design", view.options)["factors"])


def rule_of(view: View) -> Rule:
    return read_rule(view.study.get("design", view.options).get("rule"))


def allocation(view: View) -> str:
    rule = rule_of(view)
    names = listing(factor_names(view))
    if isinstance(rule, PermutedBlocks):
        return f"permuted blocks of {rule.size}" + (f" within each joint stratum of {names}" if names else "")
    if not isinstance(rule, Minimization):
        return "simple randomization, with a fair coin for every participant"
    weights = {name: (rule.weights or {}).get(name, 1.0) for name in factor_names(view)}
    terms = {"overall": rule.overall_weight, "within the joint stratum": rule.stratum_weight}
    where = listing([*(name for name in terms if terms[name]), "at the participant's level of each factor"])
    used = [*weights.items(), *((name, weight) for name, weight in terms.items() if weight)]
    weighting = (
        "equal weights"
        if len({weight for _, weight in used}) == 1
        else "weights " + listing(f"{typed(weight)} ({name})" for name, weight in used)
    )
    text = (
        f"minimization on {names}, which gives the favoured arm with probability {typed(rule.p)} and settles ties by "
        f"a fair coin ({rule.measure} measure of imbalance {where}; {weighting})"
    )
    return text + (
        f", after a burn-in of {counted(rule.burn_in, 'participant')} by a fair coin" if rule.burn_in else ""
    )


def population(view: View) -> str:
    design = read_design(view.study["design"], None)
    if not design.factors:
        return "none"
    shares = listing(f"{name} ({_levels(levels)})" for name, levels in design.factors.items())
    strata = counted(design._strata.count, "joint stratum", "joint strata")
    if "data" in view.study["design"]:
        return f"{shares}, distributed jointly as in a pilot table, in {strata}"
    return f"{shares}, {'drawn independently, ' * (len(design.factors) > 1)}in {strata}"


def _levels(levels: Mapping[Any, float]) -> str:
    shares = {level: f"{100 * share:.4g}%" for level, share in levels.items()}
    if list(levels) == [0, 1]:
        return shares[1]
    if len(levels) <= LISTED:
        return ", ".join(f"{level}: {share}" for level, share in shares.items())
    rarest, commonest = shares[min(levels, key=levels.__getitem__)], shares[max(levels, key=levels.__getitem__)]
    return f"{len(levels):,} levels of {rarest}{f' to {commonest}' * (rarest != commonest)} each"


def _factors(view: View) -> str:
    if view.kind != "analyze":
        return f"{population(view)}."
    order = view.options.get("order")
    sequence = f"the order of the column {order}" if order else "the order of the table's rows"
    recorded = f"{listing(factor_names(view))}, as recorded" if factor_names(view) else "none"
    return f"{recorded}. Participants enrolled in {sequence}."


def outcome(view: View) -> str:
    model = read_spec("[outcome]", view.study["outcome"], OUTCOMES)
    if isinstance(model, TimeToEvent):
        return _time_to_event(model)
    assert isinstance(model, Continuous | Binary)
    if isinstance(model, Continuous):
        parts = [f"Continuous and normal, with a standard deviation of {typed(model.sd)} within strata."]
        parts += _shifts("Prognostic shifts of the mean", model.prognosis)
        parts += _shifts("Shifts of the effect, with its marginal value held", model.heterogeneity)
        if model.effect_sd:
            parts.append(f"Treatment adds normal noise with a standard deviation of {typed(model.effect_sd)}.")
        if model.baseline_correlation:
            correlation = typed(model.baseline_correlation)
            parts.append(f"Within strata, a baseline covariate has correlation {correlation} with the control outcome.")
    else:
        parts = [f"Binary, with a marginal risk of {percent(model.control_risk)} on control."]
        parts += _shifts("Prognostic shifts of the log-odds", model.prognosis)
        if model.prognosis or model.heterogeneity:
            parts.append(f"Treatment acts on the {model.scale} scale.")
        parts += _shifts("Shifts of the effect on that scale, with its marginal value held", model.heterogeneity)
    if model.dropout:
        parts.append(f"Each outcome is missing with probability {percent(model.dropout)}, completely at random.")
    return " ".join(parts)


def _time_to_event(model: TimeToEvent) -> str:
    median = typed(model.control_median)
    entry = f"Accrual is uniform over {typed(model.accrual)} time units" if model.accrual else "All enter at once"
    parts = [
        f"A time to event, exponential within strata, with a marginal median of {median} on control.",
        f"{entry}, and follow-up lasts a further {typed(model.follow_up)}.",
        *_shifts("Prognostic shifts of the log hazard", model.prognosis),
    ]
    if model.dropout:
        whole = typed(model.accrual + model.follow_up)
        parts.append(
            f"Loss to follow-up has a constant hazard, and probability {percent(model.dropout)} by time {whole}."
        )
    return " ".join(parts)


def _shifts(lead: str, values: Any) -> list[str]:
    if values is None:
        return []
    if isinstance(values, Mapping):
        return [f"{lead}: {listing(f'{term} ({_numbers(value)})' for term, value in values.items())}."]
    return [f"{lead}, by joint stratum: {_numbers(values)}."]


def _numbers(values: Any) -> str:
    if isinstance(values, float):
        return f"{values:g}"
    numbers = list(values.values() if isinstance(values, Mapping) else values)
    if len(numbers) > LISTED:
        return f"{len(numbers):,} values from {min(numbers):g} to {max(numbers):g}"
    if isinstance(values, Mapping):
        return ", ".join(f"{level}: {value:g}" for level, value in values.items())
    return ", ".join(f"{value:g}" for value in numbers)


def _observed_outcome(view: View) -> str:
    options = view.options
    text = f"The column {options['outcome']}, {view.outcome_type.replace('-', ' ')}"
    text += f", with events in the column {options['event']}" if "event" in options else ""
    text += f", with censoring in the column {options['censored']}" if "censored" in options else ""
    if "event_code" in options and not table_reading(view):
        text += f", where {options['event_code']} codes the event"
    return f"{text}. The arm is in the column {options['treatment']}, and control is {options['control']}."


def hypothesis(view: View) -> str:
    """Of the boundaries that the result still holds."""
    side, alpha, survival = view.tests.sides[0], percent(view.tests.alpha), view.outcome_type == "time-to-event"
    effect = f"the {view.effect_name} (treatment {'over' if survival else 'minus'} control)"
    boundaries = listing(view.labels("boundary"), "or")
    if isinstance(view.hypothesis, Equivalence):
        return f"equivalence, with limits of {boundaries} for {effect}, by two one-sided tests at {alpha} each"
    if isinstance(view.hypothesis, NonInferiority):
        margins = listing((typed(abs(limit)) for limit in view.data.boundary.values.tolist()), "or")
        better = "higher" if side == UPPER else "lower"
        return (
            f"non-inferiority, with a margin of {margins} for {effect} and {better} being better, at one-sided {alpha}"
        )
    relation = "differs from" if side == BOTH else "is above" if side == UPPER else "is below"
    return f"superiority, that {effect} {relation} {boundaries}, at {'two' if side == BOTH else 'one'}-sided {alpha}"


def analyses(view: View) -> str:
    terms = {name: view.options["analysis"].get(name) for name in view.data.analysis.values.tolist()}
    return "; ".join(
        name if names is None else f"{name} ({f'covariates: {listing(names)}' if names else 'no covariates'})"
        for name, names in terms.items()
    )


def ran(view: View, *methods: str) -> bool:
    return any(method in view.labels("method") for method in methods)


def replicates(view: View) -> str:
    calibration = view.options["calibration"]
    if isinstance(calibration, dict):
        return f"{calibration['replicates']:,} replicates (saved, with seed {calibration['seed']})"
    return f"{calibration:,} replicates"


def _simulation(view: View) -> str:
    options, parts = view.options, []
    if "trials" in options:
        parts.append(counted(options["trials"], "trial"))
    if "replicates" in options:
        parts.append(counted(options["replicates"], "replicate"))
    if "paths" in options and ran(view, "rt", "crt"):
        parts.append(f"{counted(options['paths'], 'path')} in each randomization test")
    if view.kind == "variance_gap" or ("calibration" in options and ran(view, "siga-s", "siga-r", "crt")):
        parts.append(f"a calibration of {replicates(view)}")
    return capital("; ".join([*parts, f"seed {view.data.attrs['seed']}."]))
