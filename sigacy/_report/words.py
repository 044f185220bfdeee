"""A study's design, outcome and hypothesis in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from sigacy._covariance.base import MARGINS, RECONSTRUCTED, STANDARD
from sigacy._inference.methods import METHODS
from sigacy._observed import numbers
from sigacy._observed.reading import Topic, stored_reading
from sigacy._report.primary import Primary, terms_of
from sigacy._results.analysed import information_seen
from sigacy._results.view import View
from sigacy._spec.arms import TWO_ARMS
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER, NonInferiority
from sigacy._spec.procedure import Multiplicity, check_multiplicity
from sigacy._spec.rules import Rule
from sigacy._spec.study import read_rule
from sigacy._words import LISTED, capital, counted, listing, one_line, percent, significant

SCOPES = {
    "overall": "overall",
    "marginal": "at the worst level of any factor",
    "stratum": "in the worst joint stratum",
}
_COVARIANCES = {
    STANDARD: "over the joint strata",
    RECONSTRUCTED: "over the joint strata, reconstructed from the margins",
    MARGINS: "over the factors' margins",
}
_DETAILS = (Topic.IDS, Topic.MISSING, Topic.TERMS)  # of a table's reading, which a trial's report can do without


def facts(view: View) -> dict[str, list[str]]:
    """Headings, each with its lines."""
    found = {"Allocation": [f"{capital(allocation(view))}."], "Factors": [_factors(view)]}
    if "hypothesis" in view.study:
        found["Outcome"] = [_observed_outcome(view) if view.kind == "analyze" else _assumed_outcome(view)]
        found["Hypothesis"] = [" ".join([f"Test of {hypothesis(view)}.", *multiplicity(view)])]
        found["Looks"] = [" ".join(looks(view))]
        found["Analyses"] = _analyses(view)
    found["Table"] = table_reading(view)
    found["Simulation"] = [capital("; ".join(filter(None, [simulation(view), f"seed {view.data.attrs['seed']}."])))]
    return {heading: list(map(one_line, lines)) for heading, lines in found.items() if any(lines)}


def table_reading(view: View) -> list[str]:
    """How an analysis read its table."""
    return [sentence for _, sentence in stored_reading(view.data.attrs)]


def short_reading(view: View) -> list[str]:
    """The rows that were kept, and what the codes were taken to mean."""
    return [sentence for topic, sentence in stored_reading(view.data.attrs) if topic not in _DETAILS]


def factor_names(view: View) -> list[str]:
    return list(view.allocation["factors"])


def rule_of(view: View) -> Rule:
    return read_rule(view.allocation.get("rule"))


def rule(view: View) -> str:
    return rule_of(view)._describe(factor_names(view), view.arms)


def allocation(view: View) -> str:
    """The words that follow "allocated"."""
    return f"{'1:1' if view.arms == TWO_ARMS else view.arms.describe()} by {rule(view)}"


def treatments(view: View) -> list[str]:
    """Of a plan: the arm in each comparison that the result still holds."""
    return view.labels("comparison") if view.dims("comparison") else [one_line(view.arms.names[1])]


def by_arm(view: View, counts: Sequence[float]) -> str:
    """Such as "200 in each arm" or "300 on drug and 150 on placebo", for a count of each of a plan's arms."""
    return on_arms([numbers.whole(count) for count in counts], view.arms.names, view)


def on_arms(texts: Sequence[str], arms: Sequence[str], view: View) -> str:
    """For all the study's arms or some. Control is given first, and written last as protocols do."""
    if len(set(texts)) == 1 and len(set(arms)) == view.arms.count:
        return f"{texts[0]} in each arm"
    of_arms = [f"{text} on {arm}" for text, arm in zip(texts, arms, strict=True)]
    return listing([*of_arms[1:], of_arms[0]])


def an(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def effect(primary: Primary) -> str:
    """Such as "a hazard ratio of 0.7 within strata". It speaks of every arm, whatever was selected."""
    view, estimand = primary.view, primary.view.estimand
    effects = view.scenario(primary.position["effect"])
    if set(effects.values()) == {estimand.no_effect}:
        return f"no true difference between the arms{' on average' if view.outcome._effect_varies else ''}"
    values = [estimand.in_words(value) for value in effects.values()]
    scope = " within strata" if estimand.within_strata and varies_by_stratum(view) else ""
    if not view.dims("comparison"):
        return f"{an(estimand.name)} of {values[0]}{scope}"
    if len(values) > 1 and len(set(values)) == 1:
        return f"{an(estimand.name)} of {values[0]}{scope} for each treatment"
    of_arms = listing(f"{value} for {one_line(arm)}" for value, arm in zip(values, effects, strict=True))
    return f"{an(estimand.name)}{scope} of {of_arms}"


def varies_by_stratum(view: View) -> bool:
    return bool(view.outcome._given_by_stratum)


def outcome_overall(view: View) -> list[str]:
    first, *rest = [*view.outcome._describe_overall(), *view.outcome._describe_population(view.design._strata)]
    return [f"The outcome is assumed to be {first[0].lower()}{first[1:]}", *rest]


def _assumed_outcome(view: View) -> str:
    return " ".join([*view.outcome._describe(), *view.outcome._describe_population(view.design._strata)])


def level_names(levels: Sequence[Any]) -> list[str]:
    """A factor that was given by its prevalence has the levels 0 and 1."""
    return ["no", "yes"] if list(levels) == [0, 1] else [one_line(level) for level in levels]


def _population(view: View) -> str:
    design = view.design
    if not design.factors:
        return "None."
    shares = listing(f"{name} ({_levels(levels)})" for name, levels in design.factors.items())
    strata = counted(design._strata.count, "joint stratum", "joint strata")
    if "data" in view.study["design"]:
        return f"{shares}, distributed jointly as in a pilot table, in {strata}."
    return f"{shares}. They are independent, and make {strata}." if len(design.factors) > 1 else f"{shares}."


def _levels(levels: Mapping[Any, float]) -> str:
    shares = {level: f"{significant(100 * share)}%" for level, share in levels.items()}
    if list(levels) == [0, 1]:
        return shares[1]
    if len(levels) <= LISTED:
        return ", ".join(f"{level}: {share}" for level, share in shares.items())
    rarest, commonest = (f"{significant(100 * end(levels.values()), 2)}%" for end in (min, max))
    return f"{len(levels):,} levels of {rarest if rarest == commonest else f'{rarest} to {commonest}'} each"


def _factors(view: View) -> str:
    if view.kind != "analyze":
        return _population(view)
    order = view.options.get("order")
    sequence = f"the order of the column {order}" if order else "the order of the table's rows"
    recorded = f"{listing(factor_names(view))}, as recorded" if factor_names(view) else "None"
    return f"{recorded}. Participants enrolled in {sequence}."


def _observed_outcome(view: View) -> str:
    options = view.options
    text = f"The column {options['outcome']}, {view.data.attrs['outcome_type'].replace('-', ' ')}"
    text += f", with events in the column {options['event']}" if "event" in options else ""
    text += f", with censoring in the column {options['censored']}" if "censored" in options else ""
    if table_reading(view):
        return f"{text}."
    text += f", where {options['event_code']} codes the event" if "event_code" in options else ""
    return f"{text}. The arm is in the column {options['treatment']}, and control is {options['control']}."


def hypothesis(view: View) -> str:
    """Of the boundaries that the result still holds."""
    return view.hypothesis._describe(view.nulls)


def _procedure(view: View) -> Multiplicity:
    return check_multiplicity(view.options.get("multiplicity", "none"), view.arms, view.nulls)


def multiplicity(view: View) -> list[str]:
    if view.arms.count == 2:
        return []
    procedure = _procedure(view)
    return [f"Comparisons with {view.arms.names[0]} are made {procedure.words}.", *procedure.describe_level()]


def looks(view: View) -> list[str]:
    return [] if view.looks is None else view.looks._describe(view.nulls, information_seen(view.data, view.options))


def has_futility(view: View) -> bool:
    return view.looks is not None and bool(view.looks.futility)


def claim(primary: Primary) -> str:
    """What a rejection shows, such as "non-inferiority with a margin of 1.75"."""
    view = primary.narrowed("boundary")
    limits, estimand, name = view.nulls.values.tolist(), view.estimand, view.hypothesis._type
    scale = f" for the {estimand.name}" if estimand.is_ratio else ""
    if len(limits) > 1:
        return f"{name} within {estimand.in_words(*limits)}{scale}"
    if isinstance(view.hypothesis, NonInferiority):
        return f"{name} with a margin of {estimand.in_words(abs(limits[0]))}{scale}"
    if limits[0] != estimand.no_effect:
        relation = {BOTH: "other than", UPPER: "above", LOWER: "below"}[view.nulls.sides[0]]
        return f"{an(estimand.name)} {relation} {estimand.in_words(limits[0])}"
    return "a difference" if view.nulls.tails == 2 else name


def level(view: View) -> str:
    """Such as "the two-sided 5% level"."""
    familywise = " familywise" if _procedure(view).holds_familywise_error else ""
    text = f"the {'two' if view.nulls.tails == 2 else 'one'}-sided {percent(view.nulls.alpha)}{familywise} level"
    return f"{text} for each limit" if len(view.nulls.sides) > 1 else text


def glossary(view: View, names: Sequence[str] = ()) -> str:
    """A sentence for each of these methods; by default, those that the result holds."""
    methods = [METHODS[name] for name in names] or view.methods
    return " ".join(f"{each.name}: {each.gloss.format(title=each.title(view.estimand))}." for each in methods)


def adjustment(primary: Primary) -> str:
    """Such as "adjusted for age and sex"."""
    if primary.statistic is not None:
        return f"on the statistic {one_line(primary.statistic._name)}"
    if primary.method.reference.refits:
        model = primary.method.statistic(primary.view.estimand).title()
        return f"on the statistic of {model}, " + (
            f"adjusted for {listing(primary.terms)}" if primary.terms else "with no covariates"
        )
    if not primary.terms:
        return "with no covariates"
    way = "stratified by" if primary.method.statistic(primary.view.estimand).is_stratified else "adjusted for"
    return f"{way} {listing(primary.terms)}"


def scope_of_ratio(primary: Primary) -> str:
    """The word "marginal" or "conditional" where an adjusted analysis could mean either, and otherwise nothing."""
    estimand = primary.view.estimand
    if not estimand.within_strata or not primary.terms:
        return ""
    return "conditional" if primary.method.statistic(estimand).is_conditional else "marginal"


def meaning_of_ratio(primary: Primary) -> list[str]:
    lead = f"The {primary.view.effect_name} of this analysis is {scope_of_ratio(primary)}: it compares"
    return {
        "": [],
        "conditional": [f"{lead} participants who are alike in the covariates."],
        "marginal": [
            f"{lead} whole arms, and the covariates serve only to make it more precise. A regression with the same "
            "covariates estimates a conditional ratio, which tends to be further from 1."
        ],
    }[scope_of_ratio(primary)]


def primary_test(primary: Primary) -> str:
    """The sentences that a protocol would have."""
    view = primary.narrowed("boundary")
    test = primary.method.title(view.estimand)
    uses = f"The primary analysis uses {test}, {adjustment(primary)}. It is a test of {hypothesis(view)}."
    return " ".join([uses, *meaning_of_ratio(primary)])


def _analyses(view: View) -> list[str]:
    own = [view.analyses.statistics.get(name) for name in view.data.analysis.values.tolist()]
    return [
        f"{label}: "
        + (f"the statistic {one_line(statistic._name)}" if statistic else listing(terms) or "no covariates")
        for label, terms, statistic in zip(view.labels("analysis"), terms_of(view), own, strict=True)
    ]


def rerandomized(view: View) -> bool:
    return any(method.reference.rerandomizes for method in view.methods)


def calibrated(view: View) -> bool:
    return any(method.reference.needs_calibration for method in view.methods)


def replicates(view: View) -> str:
    calibration = view.options["calibration"]
    if isinstance(calibration, dict):
        return f"{calibration['replicates']:,} replicates (saved, with seed {calibration['seed']})"
    return f"{calibration:,} replicates"


def software(view: View) -> str:
    return f"sigacy {view.data.attrs.get('sigacy_version', 'of unknown version')}, seed {view.data.attrs['seed']}"


def simulation(view: View) -> str:
    options, parts = view.options, []
    if "trials" in options:
        parts.append(counted(options["trials"], "trial"))
    if options.get("share", 1) > 1:
        parts[-1] += f", in groups of {options['share']:,} that share their participants"
    if "replicates" in options:
        parts.append(counted(options["replicates"], "replicate"))
    if rerandomized(view):
        parts.append(f"{counted(options['paths'], 're-randomization')} in each randomization test")
    if view.kind == "variance_gap" or calibrated(view):
        parts.append(f"a calibration of {replicates(view)}")
        if "covariance" in view.data.attrs:
            parts[-1] += f", with the covariance taken {_covariances(view)}"
    return "; ".join(parts)


def _covariances(view: View) -> str:
    """The attribute names one, or several with the sizes at which each was used."""
    parts = (part.partition(" ") for part in view.data.attrs["covariance"].split("; "))
    return " and ".join(f"{_COVARIANCES.get(name, name)} {sizes}".strip() for name, _, sizes in parts)
