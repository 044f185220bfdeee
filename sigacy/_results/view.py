"""A result as it is shown: with the dimensions that selection dropped put back, and its study read."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sigacy._inference.conduct import Conduct
from sigacy._inference.methods import METHODS, Method
from sigacy._outcomes import OUTCOMES, Outcome
from sigacy._outcomes.base import OutcomeType
from sigacy._outcomes.types import outcome_of_type
from sigacy._results.datasets import kind_of, recorded_conduct, study_of
from sigacy._results.fingerprints import check_own_numbers
from sigacy._results.schema import SCHEMA
from sigacy._spec.analyses import Analyses, check_analyses
from sigacy._spec.arms import Arms, check_arms
from sigacy._spec.base import read_spec
from sigacy._spec.design import Design
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import HYPOTHESES, Hypothesis, NonInferiority, Nulls
from sigacy._spec.looks import Looks, check_looks
from sigacy._spec.study import read_design, read_rule
from sigacy._words import distinct, listing, one_line, plain

Z = 1.959963984540054  # standard errors on each side of a 95% interval

_ONLY_IN_SOME_DESIGNS = ("comparison",)
_WITHOUT_COMPARISONS = ("balance", "gap_spectrum")
# A selection of one label leaves these without their dimension.
_LABELS_ALONG = {
    "upper_boundary": "boundary",
    "arm_label": "arm",
    "planned_share": "arm",
    "fraction": "look",
    "factor_name": "factor_level",
    "level_name": "factor_level",
}

Position = dict[str, int]


@dataclass(frozen=True, eq=False)
class View:
    kind: str
    data: xr.Dataset
    study: dict[str, Any]

    @classmethod
    def of(cls, result: Any, kinds: Iterable[str] = SCHEMA, argument: str = "result") -> "View":
        kind = kind_of(result, kinds, argument)
        return cls(kind, _with_all_dimensions(result, kind, argument), study_of(result))

    @classmethod
    def for_words(cls, result: Any) -> "View":
        """Words state the study beside the numbers, so the numbers must be the study's own. A figure needs less."""
        view = cls.of(result)
        if view.arms.count > 2 and "comparison" not in result.coords and view.kind not in _WITHOUT_COMPARISONS:
            raise ValueError("result must keep its labels, as sigacy.select does; got one without 'comparison'")
        check_own_numbers(result, view.options)
        return view._with_rising_categories()

    def _with_rising_categories(self) -> "View":
        """xarray sorts labels as text, and a median needs their true order."""
        if "category" not in self.data.dims:
            return self
        labels, stated = self.data.category.values.tolist(), list(map(str, self.options.get("levels", ())))
        try:
            ranks = [stated.index(label) if stated else float(label) for label in labels]
        except ValueError:  # they are named by a file's value labels, whose codes the result does not hold
            return self
        return dataclasses.replace(self, data=self.data.isel(category=np.argsort(ranks)))

    @property
    def options(self) -> dict[str, Any]:
        return self.study[self.kind]

    @property
    def title(self) -> str:
        """The user's own, which may be empty."""
        return one_line(self.data.attrs.get("title", ""))

    @property
    def allocation(self) -> dict[str, Any]:
        """The table of the study that holds ``factors``, ``rule`` and ``arms``."""
        return dict(self.study.get("design", self.options))

    @cached_property
    def arms(self) -> Arms:
        """All those of the study, whatever was selected."""
        return check_arms(self.allocation.get("arms"))

    @cached_property
    def design(self) -> Design:
        """Of a plan."""
        return read_design(self.study["design"], None)

    @cached_property
    def looks(self) -> Looks | None:
        """All those of the study, whatever was selected."""
        return check_looks(self.options.get("looks"))

    @property
    def target(self) -> float | None:
        """The power that the user aims at, if they said."""
        return self.options.get("target")

    def dims(self, *names: str) -> list[str]:
        """Those of these dimensions that the result has. Only some designs have ``comparison`` or ``look``."""
        return [name for name in names if name in self.data.dims]

    @property
    def has_scenarios(self) -> bool:
        """Whether each arm has an effect of its own, so that the coordinate ``effect`` only counts the scenarios."""
        return isinstance(self.options.get("effect"), dict) and "arm_effect" in self.data

    @property
    def effects(self) -> xr.DataArray:
        """The true effect as the user stated it: over effect, and with three or more arms over comparison."""
        return self.data.arm_effect if "arm_effect" in self.data else self.data.effect

    def scenario(self, place: int) -> dict[str, float]:
        """Of a plan: each treatment's effect, at one place along ``effect``.

        It has those that were selected away too, since the other arms' results depend on them.
        """
        label, stated = self.data["effect"].values[place].item(), self.options["effect"]
        if not self.has_scenarios:
            return dict.fromkeys(self.arms.names[1:], label)
        held = self.data.arm_effect.variable.transpose("effect", "comparison").values[place]
        of_study = {arm: effects[label] for arm, effects in stated.items() if label in range(len(effects))}
        return of_study | dict(zip(self.data.comparison.values.tolist(), held.tolist(), strict=True))

    def holds_all(self, dim: str) -> bool:
        """Whether selection left every label of the study along a dimension."""
        if dim not in self.data.dims:
            return True
        if dim in ("arm", "comparison"):
            asked: Any = self.arms.names if dim == "arm" else self.arms.treatments
        elif dim == "boundary":
            asked = self.study_nulls.limits
        elif dim == "effect" and self.has_scenarios:
            asked = next(iter(self.options["effect"].values()))
        else:
            asked = self.options.get(dim, ())
        labels = self.nulls.limits if dim == "boundary" else self.data[dim].values
        return len(np.unique(labels, axis=0) if labels.ndim > 1 else set(labels.tolist())) >= len(asked)

    def doubles_tail(self, method: Method, comparison: int = 0) -> bool:
        """Whether a two-sided randomization p-value is twice the smaller tail, at one place along ``comparison``."""
        if self.nulls.tails != 2:
            return False
        if (record := self._conduct(comparison)) is None:
            return not read_rule(self.allocation.get("rule"))._keeps_chances(self.arms)
        return record.refit_doubled if method.reference.refits else record.doubled

    def is_studentized(self, comparison: int = 0) -> bool:
        record = self._conduct(comparison)
        return record is not None and record.studentized

    def _conduct(self, comparison: int) -> Conduct | None:
        """What the run recorded of its tests. Formats 1 and 2 have no such record."""
        arm = self.data.comparison.values[comparison] if self.dims("comparison") else self.arms.names[1]
        recorded = recorded_conduct(self.data)
        return None if recorded is None else recorded[self.arms.names.index(arm) - 1]

    @cached_property
    def outcome(self) -> Outcome:
        """Of a plan. An analysis has only `outcome_type`."""
        return read_spec("[outcome]", self.study["outcome"], OUTCOMES)

    @property
    def outcome_type(self) -> type[OutcomeType]:
        """Of an analysis."""
        return outcome_of_type(self.data.attrs["outcome_type"])

    @cached_property
    def estimand(self) -> Estimand:
        if "outcome" in self.study:
            return self.outcome._estimand
        return self.outcome_type._estimand_for(self.options.get("measure", "difference"))

    @property
    def effect_name(self) -> str:
        return self.estimand.name

    @property
    def methods(self) -> list[Method]:
        """Those that the result still holds."""
        return [METHODS[name] for name in self.data.method.values.tolist()] if "method" in self.options else []

    @cached_property
    def analyses(self) -> Analyses:
        """All those of the study. A statistic of the user's has its name, but no code."""
        return check_analyses(self.options["analysis"], ())

    def scopes_of_ratios(self) -> list[str]:
        """Sentences on which adjusted ratio each method estimates. Two can differ without either being wrong."""
        terms = self.analyses
        if not self.estimand.within_strata or not any(terms.get(name) for name in self.data.analysis.values.tolist()):
            return []
        conditional = [method.name for method in self.methods if method.statistic(self.estimand).is_conditional]
        marginal = [method.name for method in self.methods if method.name not in conditional]
        meanings = [
            (marginal, "marginal: it compares whole arms"),
            (
                conditional,
                "conditional: it compares participants who are alike in them, and is often further from 1",
            ),
        ]
        return [f"With covariates, the ratio of {listing(names)} is {meaning}." for names, meaning in meanings if names]

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return read_spec("[hypothesis]", self.study.get("hypothesis"), HYPOTHESES)

    @cached_property
    def study_nulls(self) -> Nulls:
        """With all the boundaries of the study."""
        return self.hypothesis._nulls(self.estimand)

    @cached_property
    def nulls(self) -> Nulls:
        """With the boundaries that the result still holds."""
        limits = [self.data[name].values for name in ("boundary", "upper_boundary") if name in self.data.coords]
        return dataclasses.replace(self.study_nulls, limits=np.stack(limits, axis=1))

    def under_null(self) -> xr.DataArray:
        """Whether a rejection is a type I error: over effect, boundary, and if they matter analysis, method and
        comparison."""
        effect = self.data.tested_effect if "tested_effect" in self.data else self.effects
        return xr.DataArray(self.nulls.are_true_at(effect.values), dims=(*effect.dims, "boundary"))

    def to_enrol(self, n: xr.DataArray) -> xr.DataArray:
        """Totals rounded up to whole lots. One that is infinite stays so."""
        return n.copy(data=(np.ceil(n.values / self.arms.lots) * self.arms.lots).astype(n.dtype))

    def varying(self, dims: Iterable[str]) -> list[str]:
        return [dim for dim in dims if self.data.sizes.get(dim, 1) > 1]

    def positions(self, dims: Sequence[str]) -> Iterator[Position]:
        for indices in itertools.product(*(range(self.data.sizes[dim]) for dim in dims)):
            yield dict(zip(dims, indices, strict=True))

    def labels(self, dim: str) -> list[str]:
        values = self.data[dim].values.tolist()
        if dim == "effect" and self.has_scenarios:
            return [
                ", ".join(f"{one_line(arm)} {plain(effect)}" for arm, effect in self.scenario(place).items())
                for place in range(len(values))
            ]
        if dim == "boundary" and "upper_boundary" in self.data.coords:
            uppers = self.data.upper_boundary.values
            return [f"{plain(lower)} to {plain(upper)}" for lower, upper in zip(values, uppers, strict=True)]
        if dim == "boundary" and isinstance(self.hypothesis, NonInferiority):
            return distinct([abs(value) for value in values])
        if self.data[dim].dtype.kind in "iuf":
            return distinct(values)
        return [one_line(value) for value in values]

    def name(self, dim: str) -> str:
        if dim == "boundary" and "upper_boundary" in self.data.coords:
            return "limits"
        if dim == "boundary":
            return "margin" if isinstance(self.hypothesis, NonInferiority) else "null value"
        return self.effect_name if dim == "effect" else dim

    def phrases(self, position: Position) -> list[str]:
        """Such as "n = 400". Labels that are words speak for themselves."""
        return [
            (f"{self.name(dim)} = " if self.data[dim].dtype.kind in "iuf" else "") + self.labels(dim)[index]
            for dim, index in position.items()
        ]


def _with_all_dimensions(result: xr.Dataset, kind: str, argument: str) -> xr.Dataset:
    variables = {}
    for name, expected in SCHEMA[kind].items():
        if name not in result.data_vars:
            if expected.optional:
                continue
            raise ValueError(f"{argument} must hold all the variables that {kind} gave; got one without {name!r}")
        dims = [dim for dim in expected.dims if dim in result.coords or dim not in _ONLY_IN_SOME_DESIGNS]
        dims += [dim for dim in _ONLY_IN_SOME_DESIGNS if dim in result[name].dims and dim not in dims]
        for dim in dims:
            if dim not in result.coords:
                raise ValueError(f"{argument} must keep its labels, as sigacy.select does; got one without {dim!r}")
            if not result[dim].size and dim != "factor":  # a design may have none
                raise ValueError(f"{argument} must hold at least one cell; got one with no {dim}")
        if extra := [dim for dim in result[name].dims if dim not in dims]:
            raise ValueError(f"{argument} must have the dimensions that {kind} gave; got {name!r} over {extra[0]!r}")
        variables[name] = result[name].variable.set_dims(dims)  # type: ignore[no-untyped-call]
    used = {dim for variable in variables.values() for dim in variable.dims}
    along = {name: coordinate.dims[0] for name, coordinate in result.coords.items() if coordinate.ndim == 1}
    along = {name: dim for name, dim in (along | _LABELS_ALONG).items() if dim in used} | {dim: dim for dim in used}
    coordinates = {name: (dim, np.atleast_1d(result[name])) for name, dim in along.items() if name in result.coords}
    return xr.Dataset(variables, coordinates, result.attrs)
