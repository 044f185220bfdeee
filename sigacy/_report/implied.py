"""The risks, means, rates or medians that a plan's model gives each arm, overall and at each level of a factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigacy._kernels.inputs import Floats, Indices
from sigacy._outcomes.base import OutcomeModel, Setting, model_of
from sigacy._report import numbers, words
from sigacy._report.primary import Primary
from sigacy._report.table import Column, Table
from sigacy._spec.strata import Strata
from sigacy._words import LISTED, capital, listing, one_line, significant

MOST_STRATA = 100_000  # beyond which the levels take too long to work out for a page
_SHARES = ("risk", "survival", "share")  # a summary whose name starts so is a probability
_ALIKE = 1e-6  # relative


@dataclass(frozen=True, eq=False)
class Implied:
    """At the primary effect. Its arrays are [level, arm], with control first."""

    primary: Primary
    n: int

    @cached_property
    def _strata(self) -> Strata:
        return self.primary.view.design._strata

    @cached_property
    def _model(self) -> OutcomeModel:
        view = self.primary.view
        return model_of(view.outcome, self._strata, self.primary.effects, Setting(view.arms.treated_share(1), self.n))

    def _at(self, levels: Indices) -> dict[str, Floats]:
        return {
            name: np.column_stack([values[0, :, 0], *values[:, :, 1]])
            for name, values in self._model.implied(levels).items()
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
        if self._has_no_origin(name):
            scale = np.abs(self.overall[name]).max() + abs(value)
            shifted = value - self.overall[name][0, 0]
            return significant(0.0 if abs(shifted) <= 1e-9 * scale else shifted)
        return significant(value)

    def phrase(self) -> str:
        """Such as "a risk of 50% on drug and 40% on placebo", or nothing."""
        phrases, unit = [], self.primary.view.study["outcome"].get("unit")
        for name, values in self.overall.items():
            if self._has_no_origin(name):
                continue
            after = f" {one_line(unit)}" if unit and not name.startswith(_SHARES) else ""
            of_arms = [f"{self._written(name, v)}{after} on {arm}" for arm, v in zip(self._arms, values[0], strict=True)]
            phrases.append(f"a {name} of {listing([*of_arms[1:], of_arms[0]])}")
        return "; ".join(phrases)

    def events(self) -> float | None:
        """Expected in all arms, if the outcome is a risk and no arm was selected away."""
        arms = self.primary.view.arms
        if "risk" not in self.overall or len(self._arms) < arms.count or self._arms[1:] != list(arms.names[1:]):
            return None
        return float(self.n * self._model.observed_share * arms.shares @ self.overall["risk"][0])

    @property
    def observed_share(self) -> float:
        return float(self._model.observed_share)

    def table(self) -> Table:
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
        headings = ["Factor", "Level", "Share", *(f"{capital(name)},\n{arm}" for name in self.overall for arm in self._arms)]
        columns = [Column(heading, [row[k] for row in rows], k > 1) for k, heading in enumerate(headings)]
        unit, notes = self.primary.view.study["outcome"].get("unit"), []
        if any(map(self._has_no_origin, self.overall)):
            notes.append("Means are measured from the control arm's overall mean.")
        if unit:
            notes.append(f"Times are in {one_line(unit)}.")
        if self.by_factor:
            notes.append("Each row averages over the other factors.")
        if self.by_factor and len(self.by_factor) < len(self._strata.factors):
            alike = [one_line(name) for name in self._strata.factors if name not in self.by_factor]
            notes.append(f"The outcome does not vary with {listing(alike, 'or')}.")
        return Table(f"What the model implies, with {words.effect(self.primary)}", columns, [" ".join(notes)] if notes else [])

    def _cells(self, summaries: dict[str, Floats], levels: list[int]) -> list[str]:
        """Over several levels, the range."""
        return [
            " to ".join(dict.fromkeys(self._written(name, end) for end in (of_arm.min(), of_arm.max())))
            for name, values in summaries.items()
            for of_arm in values[levels].T
        ]


def _varies(values: Floats) -> bool:
    values = values[~np.isnan(values).any(axis=1)]
    return bool((np.ptp(values, axis=0) > _ALIKE * np.abs(values).max(initial=0)).any()) if len(values) else False
