"""The risks, means, rates or medians that a plan's model gives each arm, overall and at each level of a factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigacy._kernels.inputs import Floats, Indices
from sigacy._observed import numbers
from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._outcomes.base import ImpliedValue, OutcomeModel, Setting
from sigacy._report import words
from sigacy._report.primary import Primary
from sigacy._spec.strata import Strata
from sigacy._words import LISTED, capital, listing, one_line, significant

MOST_STRATA = 100_000  # beyond which the levels take too long to work out for a page
_ALIKE = 1e-6  # relative


@dataclass(frozen=True, eq=False)
class Implied:
    """Its arrays are [level, arm], with control first."""

    primary: Primary
    n: int
    effects: Sequence[float]  # in each comparison

    @cached_property
    def _strata(self) -> Strata:
        return self.primary.view.design._strata

    @cached_property
    def model(self) -> OutcomeModel | None:
        """None for an outcome without formulas, whose generator a result does not hold."""
        view = self.primary.view
        return view.outcome._model(self._strata, self.effects, Setting(view.arms.treated_share(1), self.n))

    @property
    def observed_share(self) -> float:
        if self.model is not None:
            return self.model.observed_share
        shares = self.primary.cell.get("observed_share")
        return 1.0 if shares is None else round(float(shares.mean()), 2)

    def _at(self, levels: Indices) -> dict[str, Floats]:
        found = {} if self.model is None else self.model.implied(levels)
        return {name: np.column_stack([values[0, :, 0], *values[:, :, 1]]) for name, values in found.items()}

    @cached_property
    def overall(self) -> dict[str, Floats]:
        """A result holds those of a generator, at the effects that were simulated."""
        cell = self.primary.cell
        if "implied_control" not in cell or list(self.effects) != self.primary.effects:
            return self._at(np.zeros(self._strata.count, np.int32))
        values = np.append(np.ravel(cell.implied_control)[0], cell.implied_treatment)
        return {} if np.isnan(values).any() else {self.primary.view.outcome._kind._typical.label: values[None]}

    @cached_property
    def by_factor(self) -> dict[str, dict[str, Floats]]:
        """For the factors whose levels differ."""
        if self._strata.count > MOST_STRATA or not words.varies_by_stratum(self.primary.view):
            return {}
        found = {factor: self._at(self._strata.codes(factor)) for factor in self._strata.factors}
        return {factor: summaries for factor, summaries in found.items() if any(map(_varies, summaries.values()))}

    @property
    def _arms(self) -> list[str]:
        return [one_line(self.primary.view.arms.names[0]), *words.treatments(self.primary.view)]

    @cached_property
    def _summaries(self) -> dict[str, ImpliedValue]:
        known = self.primary.view.outcome._summaries()
        return {name: known[name] for name in self.overall}

    def _written(self, summary: ImpliedValue, value: float) -> str:
        if np.isnan(value):
            return numbers.ABSENT
        if summary.is_time:
            return self.primary.view.outcome._duration(value)
        return f"{significant(100 * value)}%" if summary.is_share else significant(value)

    def _in_table(self, name: str, value: float) -> str:
        """With trailing zeros, so that a column lines up."""
        summary = self._summaries[name]
        if np.isnan(value):
            return numbers.ABSENT
        if summary.is_share:
            return numbers.share(value, 1 if value >= 0.01 else 2)
        if summary.sd is None:
            return numbers.measure(value, 3)
        decimals = max(0, 2 - math.floor(math.log10(summary.sd)))
        origin = 0 if summary.has_origin else self.overall[name][0, 0]
        return f"{round(value - origin, decimals) + 0.0:,.{decimals}f}"

    def phrase(self) -> str:
        """Such as "a risk of 50% on drug and 40% on placebo", or nothing. Of several summaries it takes the last,
        which is in the user's own terms."""
        if self._categories is not None:
            return self._lower_categories(self._categories)
        for name, summary in reversed(self._summaries.items()):
            if summary.has_origin:
                texts = [self._written(summary, value) for value in self.overall[name][0].tolist()]
                return f"{words.an(summary.label)} of {words.on_arms(texts, self._arms, self.primary.view)}"
        return ""

    def _lower_categories(self, shares: Floats) -> str:
        """At the cut that comes nearest to halving the control arm."""
        at_most = shares.cumsum(axis=1)[:, :-1]
        cut = int(np.abs(at_most[0] - 0.5).argmin())
        texts = [f"{significant(100 * share)}%" for share in at_most[:, cut].tolist()]
        lowest = f"{cut + 1} categories" if cut else "category"
        return f"{words.on_arms(texts, self._arms, self.primary.view)} in the lowest {lowest}"

    @cached_property
    def _categories(self) -> Floats | None:
        """As [arm, category]."""
        found = [self.model.category_shares(k) for k in range(len(self.effects)) if self.model is not None]
        shares = [each for each in found if each is not None]
        return np.array([shares[0][0], *(each[1] for each in shares)]) if shares else None

    def distributions(self) -> list[str]:
        """For ordered categories, a sentence on each treatment."""
        if self._categories is None:
            return []
        return [
            f"On {arm} the categories would hold {listing(map(numbers.share, shares))}."
            for arm, shares in zip(self._arms[1:], self._categories[1:].tolist(), strict=True)
        ]

    def events(self) -> float | None:
        """Expected in all arms, if the outcome has a risk or a rate and no comparison was selected away."""
        view = self.primary.view
        if words.treatments(view) != [one_line(name) for name in view.arms.names[1:]]:
            return None
        for name, summary in self._summaries.items():
            if summary.events_each is not None:
                each = summary.events_each * self.overall[name][0]
                return float(self.n * self.observed_share * view.arms.shares @ each)
        return None

    def tables(self) -> dict[str, TextTable]:
        if not self.overall:
            return {}
        if self._categories is None:
            return {"implied": self._by_level()}
        places = range(self._categories.shape[1])
        labels = [{places[0]: f"{k} (lowest)", places[-1]: f"{k} (highest)"}.get(k, str(k)) for k in places]
        columns = [
            TextColumn(arm, [numbers.share(each) for each in shares])
            for arm, shares in zip(self._arms, self._categories.tolist(), strict=True)
        ]
        caption = f"The categories that the model implies, with {words.effect(self.primary)}"
        categories = TextTable(caption, [TextColumn("Category", labels, numeric=False), *columns])
        return {"implied_categories": categories, "implied": self._by_level()}

    def _by_level(self) -> TextTable:
        rows = [("All", "", "100%", *self._cells(self.overall, [0]))]
        for factor, summaries in self.by_factor.items():
            levels = self._strata.levels[factor]
            shares = np.bincount(self._strata.codes(factor), self._strata.probability, len(levels))
            if len(levels) > LISTED:
                cells = self._cells(summaries, np.flatnonzero(shares).tolist())
                rows.append((one_line(factor), f"{len(levels):,} levels", "", *cells))
                continue
            for k, level in enumerate(words.level_names(levels)):
                cells = self._cells(summaries, [k])
                rows.append(("" if k else one_line(factor), level, f"{significant(100 * shares[k])}%", *cells))
        headings = [
            "Factor",
            "Level",
            "Share",
            *(f"{capital(each.label)},\n{arm}" for each in self._summaries.values() for arm in self._arms),
        ]
        columns = [TextColumn(heading, [row[k] for row in rows], k > 1) for k, heading in enumerate(headings)]
        notes = [summary.note for summary in self._summaries.values() if summary.note]
        if len(self.by_factor) > 1:
            notes.append("Each row averages over the other factors.")
        if self.by_factor and len(self.by_factor) < len(self._strata.factors):
            alike = [one_line(name) for name in self._strata.factors if name not in self.by_factor]
            notes.append(f"These figures do not vary with {listing(alike, 'or')}.")
        return TextTable(
            f"What the model implies, with {words.effect(self.primary)}", columns, [" ".join(notes)] if notes else []
        )

    def _cells(self, summaries: dict[str, Floats], levels: list[int]) -> list[str]:
        """Over several levels, the range."""
        return [
            " to ".join(dict.fromkeys(self._in_table(name, end) for end in (of_arm.min(), of_arm.max())))
            for name, values in summaries.items()
            for of_arm in values[levels].T
        ]


def _varies(values: Floats) -> bool:
    values = values[~np.isnan(values).any(axis=1)]
    return bool((np.ptp(values, axis=0) > _ALIKE * np.abs(values).max(initial=0)).any()) if len(values) else False
