"""The answer of ``analyze`` in a sentence or two, and its paragraph for a trial's report."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sigacy._report import analysis_tables as tables
from sigacy._report import cautions, numbers, words
from sigacy._report.primary import Primary
from sigacy._spec.hypotheses import Superiority
from sigacy._words import capital, chance, counted, percent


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
        return [tables.IGNORES_MULTIPLICITY] if view.dims("comparison") else tables.interval_note(view)

    def _source(self) -> list[str]:
        view, method, cell = self.primary.view, self.primary.method, self.primary.cell
        found = [f"The test was approximated by {method.computed_by}."] if method.computed_by else []
        if method.rerandomizes:
            paths = view.options["paths"]
            runs = f"The test re-ran the allocation {counted(paths, 'time')}"
            p_values = np.atleast_1d(cell.p_value)
            tails = [p / 2 if view.doubles_tail(k) else p for k, p in enumerate(p_values)]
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
        return words.on_arms(texts, tables.arm_names(self.primary.view), self.primary.view)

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
        data = self.primary.view.data
        arms, found = [data.isel(arm=k) for k in range(data.sizes["arm"])], []
        if "events" in data:
            counts = [f"{int(arm.events):,} ({numbers.share(float(arm.events / arm.analysed))})" for arm in arms]
            found.append(f"The event occurred in {self._on_arms(counts)}.")
        if "arm_mean" in data:
            means = ["{} (SD {})".format(*tables.mean_words(float(arm.arm_mean), float(arm.arm_sd))) for arm in arms]
            found.append(f"The mean was {self._on_arms(means)}.")
        if "arm_rate" in data:
            rates = [
                f"{numbers.measure(float(arm.arm_rate), 3)} ({counted(int(arm.total_events), 'event')})" for arm in arms
            ]
            found.append(f"The rate for each unit of exposure was {self._on_arms(rates)}.")
        if "median_survival" in data:
            medians = [tables.median_words(*[float(arm.median_survival)] * 3)[0] for arm in arms]
            column = self.primary.view.options["outcome"]
            found.append(f"The median time to the event ({column}) was {self._on_arms(medians)}.")
        if "category_count" in data and (data.category_count.sum("category") == data.analysed).all():
            middle = (2 * data.category_count.cumsum("category") >= data.analysed).values.argmax(axis=1)
            labels = self.primary.view.labels("category")
            found.append(f"The median category was {self._on_arms([labels[k] for k in middle])}.")
        return found

    def _findings(self) -> list[str]:
        view, cell = self.primary.view, self.primary.cell
        name = f"{words.scope_of_ratio(self.primary)} {view.effect_name}".lstrip()
        if not view.dims("comparison"):
            return [self._estimate(cell, f"The {name}, {tables.contrast(view)},"), self._verdict(cell)]
        found = []
        for k, arm in enumerate(view.labels("comparison")):
            one, subject = cell.isel(comparison=k), tables.contrast(view).replace("each treatment", arm, 1)
            found += [self._estimate(one, f"The {name}, {subject},"), self._verdict(one)]
        return found

    def _estimate(self, cell: xr.Dataset, subject: str) -> str:
        view = self.primary.view
        p = numbers.p_against(tables.deciding_p(cell).item(), tables.level_of(view))
        kind = f"{'two' if view.nulls.tails == 2 else 'one'}-sided{', adjusted' if 'adjusted_p_value' in cell else ''}"
        test = f"{kind} p < {p[1:]}" if p.startswith("<") else f"{kind} p = {p}"
        if "estimate" not in cell:
            return f"The test gave a {test}."
        found = [cell[name].item() for name in ("estimate", "ci_lower", "ci_upper")]
        estimate, lower, upper = tables.estimate_words(view, *found)
        unit = " percentage points" if view.estimand.is_in_points else ""
        value = "could not be estimated" if math.isnan(found[0]) else f"was {estimate}{unit}"
        if math.isnan(found[1]) and math.isnan(found[2]):
            return f"{subject} {value} ({test})."
        return f"{subject} {value} ({tables.confidence(view)} confidence interval {lower} to {upper}; {test})."

    def _verdict(self, cell: xr.Dataset) -> str:
        view, level = self.primary.narrowed("boundary"), tables.level_of(self.primary.view)
        is_shown = tables.deciding_p(cell).item() <= level
        at_level = f"the {percent(level)} level"
        if view.looks is not None:
            look = f"look {view.options['look']} of {len(view.looks.fractions)}"
            at_level = f"the nominal level of {chance(level)} for {look}"
        if tables.is_interim(view):
            return f"Against {at_level}, the decision is to {tables.DECISIONS[int(cell.decision)]}."
        if isinstance(view.hypothesis, Superiority):
            limit = view.nulls.values[0]
            against = "" if limit == view.estimand.no_effect else f" against {view.estimand.in_words(limit)}"
            return f"This is {'' if is_shown else 'not '}statistically significant{against} at {at_level}."
        return f"{capital(words.claim(self.primary))} is {'' if is_shown else 'not '}shown at {at_level}."
