"""A result of ``analyze`` in words and tables: its answer, and its paragraph for the trial's report."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sigacy._observed import numbers
from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._observed.reading import Topic, stored_reading
from sigacy._observed.summaries import ArmWords, each_arm
from sigacy._report import cautions, words
from sigacy._report.primary import Primary
from sigacy._report.table import Entry, table_over
from sigacy._results.analysed import information_seen
from sigacy._results.view import View
from sigacy._spec.hypotheses import Superiority
from sigacy._words import capital, chance, counted, listing, one_line, percent, plain

MOST_LEVELS = 12  # of a factor whose counts are listed
IGNORES_MULTIPLICITY = "The confidence intervals are not adjusted for multiplicity."
DECISIONS = {1: "stop for efficacy", -1: "stop for futility", 0: "continue"}
_CELL = ("boundary", "analysis", "method", "comparison")


@dataclass(frozen=True, eq=False)
class AnalysisText:
    primary: Primary

    def answer(self) -> list[str]:
        """The first item is the headline."""
        return [" ".join(self._findings()), *self._outcomes(), self._test(), *self._qualifications()]

    def _test(self) -> str:
        view = self.primary.view
        test = f"{self.primary.method.title(view.estimand)}, {words.adjustment(self.primary)}"
        size = f", of {int(view.data.analysed.sum()):,} participants," if view.holds_all("arm") else ""
        return " ".join([f"The analysis{size} used {test}.", *words.meaning_of_ratio(self.primary)])

    def advice(self) -> list[str]:
        return []

    def protocol(self) -> list[list[str]]:
        """The design, the result and the reading of the table, each as a paragraph's sentences."""
        view = self.primary.view
        design = [
            *self._participants(),
            words.primary_test(self.primary),
            *words.multiplicity(view),
            *words.looks(view),
        ]
        result = [*self._outcomes(), *self._findings(), *self._qualifications(), *self._source()]
        return [design, result, cautions.of_primary(self.primary), words.short_reading(view)]

    def _qualifications(self) -> list[str]:
        view = self.primary.view
        if self.primary.method.reference.refits:  # which gives no interval
            return []
        return [IGNORES_MULTIPLICITY] if view.dims("comparison") else interval_note(view)

    def _source(self) -> list[str]:
        view, method, cell = self.primary.view, self.primary.method, self.primary.cell
        found = (
            [f"The test was approximated by {method.reference.computed_by}."] if method.reference.computed_by else []
        )
        if method.reference.rerandomizes:
            paths = view.options["paths"]
            runs = f"The test re-ran the allocation {counted(paths, 'time')}"
            p_values = np.atleast_1d(cell.p_value)
            tails = [p / 2 if view.doubles_tail(method, k) else p for k, p in enumerate(p_values)]
            if max(tails) * (paths + 1) < 1.5:
                found.append(f"{runs}, and no re-run was as extreme as the trial, so the exact p-value may be smaller.")
            elif error := cell.p_value_mcse.max().item():
                which, most = ("each unadjusted", "at most ") if view.dims("comparison") else ("the", "")
                found.append(
                    f"{runs}, which leaves {which} p-value a Monte Carlo standard error of {most}{chance(error, 1)}."
                )
            else:
                found.append(f"{runs}.")
        return [*found, f"The analysis used {words.software(view)}."]

    def _on_arms(self, texts: list[str]) -> str:
        return words.on_arms(texts, arm_names(self.primary.view), self.primary.view)

    def _participants(self) -> list[str]:
        view, data = self.primary.view, self.primary.view.data
        randomized, analysed = ([f"{count:,}" for count in data[name].values] for name in ("randomized", "analysed"))
        total = f"{data.randomized.sum().item():,} participants" if view.holds_all("arm") else "participants"
        found = [
            f"The trial allocated {total} {words.allocation(view)}.",
            f"There were {self._on_arms(randomized)}" + (", all with an outcome." if randomized == analysed else "."),
        ]
        return found if randomized == analysed else [*found, f"An outcome was recorded for {self._on_arms(analysed)}."]

    def _outcomes(self) -> list[str]:
        return [f"{lead} {self._on_arms(texts)}." for lead, texts in arm_words(self.primary.view).findings]

    def _findings(self) -> list[str]:
        view, cell = self.primary.view, self.primary.cell
        name = f"{words.scope_of_ratio(self.primary)} {view.effect_name}".lstrip()
        if not view.dims("comparison"):
            return [self._estimate(cell, f"The {name}, {contrast(view)},"), self._verdict(cell)]
        found = []
        for k, arm in enumerate(view.labels("comparison")):
            one, subject = cell.isel(comparison=k), contrast(view).replace("each treatment", arm, 1)
            found += [self._estimate(one, f"The {name}, {subject},"), self._verdict(one)]
        return found

    def _estimate(self, cell: xr.Dataset, subject: str) -> str:
        view = self.primary.view
        p = numbers.p_against(deciding_p(cell).item(), level_of(view))
        kind = f"{'two' if view.nulls.tails == 2 else 'one'}-sided{', adjusted' if 'adjusted_p_value' in cell else ''}"
        test = f"{kind} p < {p[1:]}" if p.startswith("<") else f"{kind} p = {p}"
        if self.primary.statistic is not None:
            where = f"For {one_line(cell.comparison.item())} against control, the" if view.dims("comparison") else "The"
            name, value = one_line(self.primary.statistic._name), numbers.measure(cell.statistic.item())
            if cell.boundary.item() != view.estimand.no_effect:
                name += ", with the null value first taken from the treated outcomes,"
            return (
                f"{where} statistic {name} was {value} ({test})."
                if "statistic_upper" not in cell
                else f"{where} test gave a {test}."
            )
        if "estimate" not in cell:
            return f"The test gave a {test}."
        found = [cell[name].item() for name in ("estimate", "ci_lower", "ci_upper")]
        estimate, lower, upper = estimate_words(view, *found)
        unit = " percentage points" if view.estimand.is_in_points else ""
        value = "could not be estimated" if math.isnan(found[0]) else f"was {estimate}{unit}"
        if math.isnan(found[1]) and math.isnan(found[2]):
            return f"{subject} {value} ({test})."
        return f"{subject} {value} ({confidence(view)} confidence interval {lower} to {upper}; {test})."

    def _verdict(self, cell: xr.Dataset) -> str:
        view, level = self.primary.narrowed("boundary"), level_of(self.primary.view)
        is_shown = deciding_p(cell).item() <= level
        at_level = f"the {percent(level)} level"
        if view.looks is not None:
            look = f"look {view.options['look']} of {len(view.looks.fractions)}"
            at_level = f"the nominal level of {chance(level)} for {look}"
        if is_interim(view):
            return f"Against {at_level}, the decision is to {DECISIONS[int(cell.decision)]}."
        if isinstance(view.hypothesis, Superiority):
            limit = view.nulls.values[0]
            against = "" if limit == view.estimand.no_effect else f" against {view.estimand.in_words(limit)}"
            return f"This is {'' if is_shown else 'not '}statistically significant{against} at {at_level}."
        return f"{capital(words.claim(self.primary))} is {'' if is_shown else 'not '}shown at {at_level}."


def of_analysis(primary: Primary) -> dict[str, TextTable]:
    view, own = primary.view, arm_words(primary.view)
    tables = {"results": _results(primary), "arms": _arms(view, own), **own.tables}
    if "largest_imbalance" in view.data:
        tables["balance"] = _balance(view)
    return tables | {"statistics": _statistics(view)}


def confidence(view: View) -> str:
    return percent(1 - 2 * view.nulls.tail_alpha)


def level_of(view: View) -> float:
    """What a p-value is compared with."""
    return float(view.data.nominal_alpha.item()) if "nominal_alpha" in view.data else view.nulls.alpha


def deciding_p(data: xr.Dataset) -> xr.DataArray:
    return data.adjusted_p_value if "adjusted_p_value" in data else data.p_value


def is_interim(view: View) -> bool:
    if view.looks is None:
        return False
    seen = information_seen(view.data, view.options)
    return view.options["look"] < len(view.looks.fractions) if seen is None else not view.looks._ends_at(seen)


def interval_note(view: View) -> list[str]:
    """At a look, that the interval takes no account of the looks."""
    return str(view.data.attrs.get("interval_note", "")).splitlines()


def contrast(view: View) -> str:
    """Such as "drug minus placebo"."""
    labels = dict(zip(view.data.arm.values.tolist(), arm_names(view), strict=True))
    control, treatment = (labels.get(name, name) for name in view.arms.names[:2])
    way = "over" if view.estimand.is_ratio else "minus"
    return f"{'each treatment' if view.dims('comparison') else treatment} {way} {control}"


def arm_names(view: View) -> list[str]:
    """Those of the table, unless they are only codes."""
    labels = view.labels("arm_label")
    if any(letter.isalpha() for label in labels for letter in label) or labels == view.labels("arm"):
        return [label if any(map(str.isalpha, label)) else f"arm {label}" for label in labels]
    return view.labels("arm")


def estimate_words(view: View, *found: float) -> list[str]:
    return numbers.estimate_and_limits(view.estimand, found, [view.estimand.no_effect, *view.nulls.values.tolist()])


def _results(primary: Primary) -> TextTable:
    view, data, level = primary.view, primary.view.data, level_of(primary.view)
    has_intervals = not all(method.reference.refits for method in view.methods)
    entries: dict[str, Entry] = {}
    notes = [f"P-values are {'two' if view.nulls.tails == 2 else 'one'}-sided."]
    if any(name in view.analyses.statistics for name in data.analysis.values.tolist()):
        entries["Statistic"] = (numbers.measure, data.statistic)
    if "estimate" in data and not set(data.analysis.values.tolist()) <= set(view.analyses.statistics):
        found = data.estimate, data.ci_lower, data.ci_upper
        entries[capital(view.effect_name).replace(" ", "\n")] = (lambda *x: estimate_words(view, *x)[0], *found)
        entries[f"{confidence(view)} confidence\ninterval"] = (
            lambda *x: " to ".join(dict.fromkeys(estimate_words(view, *x)[1:])),
            *found,
        )
        unit = ", in percentage points" if view.estimand.is_in_points else ""
        notes.insert(0, f"The {view.effect_name} is {contrast(view)}{unit}.")
        notes += view.scopes_of_ratios()
    entries["P-value"] = (lambda p: numbers.p_against(p, level), data.p_value)
    if "adjusted_p_value" in data:
        entries["Adjusted\np-value"] = (lambda p: numbers.p_against(p, level), data.adjusted_p_value)
        notes += ["The adjusted p-value allows for multiplicity, and decides.", *[IGNORES_MULTIPLICITY] * has_intervals]
    if is_interim(view):
        entries[f"Decision at\n{chance(level)}"] = (DECISIONS.get, data.decision)
    else:
        verdict = "Significant" if isinstance(view.hypothesis, Superiority) else "Shown"
        entries[f"{verdict}\nat {percent(level)}"] = (lambda p: "yes" if p <= level else "no", deciding_p(data))
    if len(view.nulls.sides) > 1:
        notes.append("Each is the larger of the two one-sided tests'.")
    notes += interval_note(view) if has_intervals else []
    coding = [sentence for topic, sentence in stored_reading(view.data.attrs) if topic == Topic.EVENTS]
    notes = [one_line(" ".join(notes + coding)), words.glossary(view)]
    return table_over(view, "Results", _CELL, entries, notes, marked=primary.position)


def arm_words(view: View) -> ArmWords:
    return view.outcome_type._describe_arms(view.data, arm_names(view), view.options["outcome"])


def _arms(view: View, own: ArmWords) -> TextTable:
    columns = [
        TextColumn("Arm", arm_names(view), numeric=False),
        TextColumn("Randomized", each_arm(numbers.whole, view.data.randomized)),
        TextColumn("With an\noutcome", each_arm(numbers.whole, view.data.analysed)),
    ]
    return TextTable("The arms", [*columns, *own.columns], own.notes)


def _balance(view: View) -> TextTable:
    data, arms = view.data, arm_names(view)
    names = data.factor_name.values if "level_count" in data else np.array([], str)
    rows, unlisted = [], []
    for k, factor in enumerate(data.factor.values.tolist()):
        levels, places = int(data.factor_levels[k]), np.flatnonzero(names == factor).tolist()
        if levels > MOST_LEVELS or not places:
            imbalance = plain(data.largest_imbalance[k].item())
            unlisted.append(f"{imbalance} at any of the {levels:,} levels of {one_line(factor)}")
            rows.append((one_line(factor), f"{levels:,} levels", *[""] * len(arms)))
            continue
        for place in places:
            counts = map(
                numbers.count_and_share, data.level_count.values[place].tolist(), data.randomized.values.tolist()
            )
            rows.append((one_line(factor) if place == places[0] else "", view.labels("level_name")[place], *counts))
    headings = ["Factor", "Level", *(f"{arm},\nn (%)" for arm in arms)]
    columns = [TextColumn(heading, [row[k] for row in rows], k > 1) for k, heading in enumerate(headings)]
    counts_are = (
        "The arms' counts" if view.arms.is_equal else "The arms' counts, each divided by its part of the ratio,"
    )
    notes = [f"{counts_are} differ by at most {listing(unlisted)}."] if unlisted else []
    return TextTable("Balance reached on the factors", columns, notes)


def _statistics(view: View) -> TextTable:
    data = view.data
    both = "statistic_upper" in data
    limits = {"Statistic at\nlower limit": "", "Statistic at\nupper limit": "_upper"} if both else {"Statistic": ""}
    entries: dict[str, Entry] = {name: (numbers.measure, data[f"statistic{end}"]) for name, end in limits.items()}
    entries["P-value"] = (lambda p: chance(p, 2), data.p_value)
    entries["Its Monte Carlo\nstandard error"] = (
        lambda error: chance(error, 2) if error > 0 else "none",
        data.p_value_mcse,
    )
    if "failed_paths" in data:
        entries["Re-runs whose\nfit failed"] = (numbers.whole, data.failed_paths)
    return table_over(view, "The tests in full", _CELL, entries, ["Each method's statistic is on its own scale."])
