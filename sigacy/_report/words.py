"""A study's design, outcome and hypothesis in words."""

from collections.abc import Mapping
from typing import Any

from sigacy._figures.view import View
from sigacy._spec.rules import Rule
from sigacy._spec.study import read_design, read_rule
from sigacy._words import LISTED, capital, counted, listing, one_line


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


def factor_names(view: View) -> list[str]:
    return list(view.study.get("design", view.options)["factors"])


def rule_of(view: View) -> Rule:
    return read_rule(view.study.get("design", view.options).get("rule"))


def allocation(view: View) -> str:
    return rule_of(view)._describe(factor_names(view))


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
    return " ".join(view.outcome._describe())


def _observed_outcome(view: View) -> str:
    options = view.options
    text = f"The column {options['outcome']}, {view.data.attrs['outcome_type'].replace('-', ' ')}"
    text += f", with events in the column {options['event']}" if "event" in options else ""
    text += f", with censoring in the column {options['censored']}" if "censored" in options else ""
    if "event_code" in options and not table_reading(view):
        text += f", where {options['event_code']} codes the event"
    return f"{text}. The arm is in the column {options['treatment']}, and control is {options['control']}."


def hypothesis(view: View) -> str:
    """Of the boundaries that the result still holds."""
    return view.hypothesis._describe(view.nulls)


def analyses(view: View) -> str:
    terms = {name: view.options["analysis"].get(name) for name in view.data.analysis.values.tolist()}
    return "; ".join(
        name if names is None else f"{name} ({f'covariates: {listing(names)}' if names else 'no covariates'})"
        for name, names in terms.items()
    )


def rerandomized(view: View) -> bool:
    return any(method.rerandomizes for method in view.methods)


def calibrated(view: View) -> bool:
    return any(method.needs_calibration for method in view.methods)


def replicates(view: View) -> str:
    calibration = view.options["calibration"]
    if isinstance(calibration, dict):
        return f"{calibration['replicates']:,} replicates (saved, with seed {calibration['seed']})"
    return f"{calibration:,} replicates"


def _simulation(view: View) -> str:
    options, parts = view.options, []
    if "trials" in options:
        parts.append(counted(options["trials"], "trial"))
    if options.get("share", 1) > 1:
        parts[-1] += f", in groups of {options['share']:,} that share their participants"
    if "replicates" in options:
        parts.append(counted(options["replicates"], "replicate"))
    if rerandomized(view):
        parts.append(f"{counted(options['paths'], 'path')} in each randomization test")
    if view.kind == "variance_gap" or calibrated(view):
        parts.append(f"a calibration of {replicates(view)}")
    if "covariance" in view.data.attrs and (view.kind == "variance_gap" or calibrated(view)):
        parts.append(f"covariance: {view.data.attrs['covariance']}")
    return capital("; ".join([*parts, f"seed {view.data.attrs['seed']}."]))
