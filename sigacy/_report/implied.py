"""The risks, means, rates or medians that a plan's model gives each arm, overall and at each level of a factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigacy._kernels.inputs import Floats, Indices
from sigacy._outcomes.base import OutcomeModel, Setting
from sigacy._report import numbers, words
from sigacy._report.primary import Primary
from sigacy._report.table import TextColumn, TextTable
from sigacy._spec.strata import Strata
from sigacy._words import LISTED, capital, listing, one_line, significant

MOST_STRATA = 100_000  # beyond which the levels take too long to work out for a page
_SHARES = ("risk", "survival", "share")  # a summary whose name starts so is a probability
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
    def model(self) -> OutcomeModel:
        view = self.primary.view
        return view.outcome._model(self._strata, self.effects, Setting(view.arms.treated_share(1), self.n))

    def _at(self, levels: Indices) -> dict[str, Floats]:
        return {
            name: np.column_stack([values[0, :, 0], *values[:, :, 1]])
            for name, values in self.model.implied(levels).items()
        }

    @cached_property
    def overall(self) -> dict[str, Floats]:
        return self._at(np.zeros(self._strata.count, np.int32))

    @cached_property
    def by_factor(self) -> dict[str, dict[str, Floats]]:
        """For the factors whose levels differ."""
        stated = self.primary.view.study["outcome"]
        if self._strata.count > MOST_STRATA or not any(key in stated for key in words.BY_STRATUM):
            return {}
        found = {factor: self._at(self._strata.codes(factor)) for factor in self._strata.factors}
        return {factor: summaries for factor, summaries in found.items() if any(map(_varies, summaries.values()))}

    @property
    def _arms(self) -> list[str]:
        return [one_line(self.primary.view.arms.names[0]), *words.treatments(self.primary.view)]

    def _has_no_origin(self, name: str) -> bool:
        """A continuous outcome has no control mean unless its subgroups give one."""
        return name == "mean" and "subgroups" not in self.primary.view.study["outcome"]

    def _written(self, name: str, value: float) -> str:
        if np.isnan(value):
            return numbers.ABSENT
        if name.startswith(_SHARES):
            return f"{significant(100 * value)}%"
        return significant(value)

    def _in_table(self, name: str, value: float) -> str:
        """With trailing zeros, so that a column lines up."""
        if np.isnan(value):
            return numbers.ABSENT
        if name.startswith(_SHARES):
            return numbers.share(value, 1 if value >= 0.01 else 2)
        if (sd := self.primary.view.study["outcome"].get("sd")) is None:
            return numbers.measure(value, 3)
        decimals = max(0, 2 - math.floor(math.log10(sd)))
        origin = self.overall[name][0, 0] if self._has_no_origin(name) else 0
        return f"{round(value - origin, decimals) + 0.0:,.{decimals}f}"

    def _name(self, name: str) -> str:
        landmark = self.primary.view.study["outcome"].get("control_survival")
        if name == "survival" and landmark:
            return f"survival {words.date(self.primary.view, landmark[0]).replace('after', 'at')}"
        return name

    def phrase(self) -> str:
        """Such as "a risk of 50% on drug and 40% on placebo", or nothing. Of several summaries it takes the last,
        which is in the user's own terms."""
        name, values = list(self.overall.items())[-1]
        if self._categories is not None:
            return self._lower_categories(self._categories)
        if self._has_no_origin(name):
            return ""
        texts = [
            words.duration(self.primary.view, value) if name == "median" else self._written(name, value)
            for value in values[0].tolist()
        ]
        return f"{words.an(self._name(name))} of {words.on_arms(texts, self._arms, self.primary.view)}"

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
        found = [self.model.category_shares(k) for k in range(len(self.effects))]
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
        each = self.overall.get("risk")
        if "rate" in self.overall:
            each = self.overall["rate"] * view.study["outcome"]["exposure"]
        return None if each is None else float(self.n * self.model.observed_share * view.arms.shares @ each[0])

    def tables(self) -> dict[str, TextTable]:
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
            *(f"{capital(self._name(name))},\n{arm}" for name in self.overall for arm in self._arms),
        ]
        columns = [TextColumn(heading, [row[k] for row in rows], k > 1) for k, heading in enumerate(headings)]
        unit, notes = self.primary.view.study["outcome"].get("unit"), []
        if any(map(self._has_no_origin, self.overall)):
            notes.append("Means are measured from the control arm's overall mean.")
        if "mean category" in self.overall:
            notes.append("Categories are numbered from 0 for the lowest.")
        if unit:
            notes.append(f"Unit of time: {one_line(unit)}.")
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
