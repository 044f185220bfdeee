"""A result as it is shown: with the dimensions that selection dropped put back, and its study read."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sigacy._results.datasets import kind_of, study_of
from sigacy._results.schema import SCHEMA
from sigacy._spec.hypotheses import BOTH, HYPOTHESES, Hypothesis, Tests
from sigacy._spec.study import read_spec

EFFECT_NAMES = {"continuous": "mean difference", "binary": "risk difference", "time-to-event": "hazard ratio"}
Z = 1.959963984540054  # standard errors on each side of a 95% interval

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

    @property
    def options(self) -> dict[str, Any]:
        return self.study[self.kind]

    @property
    def title(self) -> str:
        """The user's own, which may be empty."""
        return one_line(self.data.attrs.get("title", ""))

    @property
    def warnings(self) -> list[str]:
        return [one_line(line) for line in self.data.attrs.get("warnings", "").split("\n") if line]

    @property
    def outcome_type(self) -> str:
        return self.study["outcome"]["type"] if "outcome" in self.study else self.data.attrs["outcome_type"]

    @property
    def effect_name(self) -> str:
        return EFFECT_NAMES[self.outcome_type]

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return read_spec("[hypothesis]", self.study.get("hypothesis"), HYPOTHESES)

    @cached_property
    def tests(self) -> Tests:
        """Its limits are the whole study's. Those that a selection kept are in ``data``."""
        return self.hypothesis._tests(1.0 if self.outcome_type == "time-to-event" else 0.0)

    def under_null(self) -> xr.DataArray:
        """Over effect and boundary, whether a rejection is a type I error."""
        effect, lower, sides = self.data.effect, self.data.boundary, self.tests.sides
        if sides == (BOTH,):
            return effect == lower
        beyond = sides[0] * (effect - lower) <= 0
        return beyond | (effect >= self.data.upper_boundary) if len(sides) > 1 else beyond

    def varying(self, dims: Iterable[str]) -> list[str]:
        return [dim for dim in dims if self.data.sizes[dim] > 1]

    def positions(self, dims: Sequence[str]) -> Iterator[Position]:
        for indices in itertools.product(*(range(self.data.sizes[dim]) for dim in dims)):
            yield dict(zip(dims, indices, strict=True))

    def labels(self, dim: str) -> list[str]:
        values = self.data[dim].values.tolist()
        if dim == "boundary" and "upper_boundary" in self.data.coords:
            uppers = self.data.upper_boundary.values
            return [f"{typed(lower)} to {typed(upper)}" for lower, upper in zip(values, uppers, strict=True)]
        return [one_line(value) if isinstance(value, str) else typed(value) for value in values]

    def name(self, dim: str) -> str:
        if dim == "boundary" and "upper_boundary" in self.data.coords:
            return "limits"
        return self.effect_name if dim == "effect" else dim

    def phrases(self, position: Position) -> list[str]:
        """Such as "n = 400". Labels that are words speak for themselves."""
        return [
            (f"{self.name(dim)} = " if self.data[dim].dtype.kind in "iuf" else "") + self.labels(dim)[index]
            for dim, index in position.items()
        ]


def typed(number: float) -> str:
    """A number that the user gave, with all its digits."""
    return f"{number:,}" if isinstance(number, int) else f"{number + 0.0:,.12g}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def p_value(p: float) -> str:
    """Never rounded to 0."""
    return f"{p:.4f}" if p >= 0.001 else f"{p:.1e}" if p >= 1e-300 else "<1e-300"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def one_line(text: object) -> str:
    """Line breaks and control characters would break a table's rows, or act on a terminal."""
    return "".join(" " if ord(letter) < 32 or 127 <= ord(letter) < 160 else letter for letter in str(text)).strip()


def _with_all_dimensions(result: xr.Dataset, kind: str, argument: str) -> xr.Dataset:
    variables = {}
    for name, expected in SCHEMA[kind].items():
        if name not in result.data_vars:
            if expected.optional:
                continue
            raise ValueError(f"{argument} must hold all the variables that {kind} gave; got one without {name!r}")
        for dim in expected.dims:
            if dim not in result.coords:
                raise ValueError(f"{argument} must keep its labels, as sigacy.select does; got one without {dim!r}")
            if not result[dim].size and dim != "factor":  # a design may have none
                raise ValueError(f"{argument} must hold at least one cell; got one with no {dim}")
        if extra := [dim for dim in result[name].dims if dim not in expected.dims]:
            raise ValueError(f"{argument} must have the dimensions that {kind} gave; got {name!r} over {extra[0]!r}")
        variables[name] = result[name].variable.set_dims(expected.dims)  # type: ignore[no-untyped-call]
    dims = {dim for variable in variables.values() for dim in variable.dims}
    along = {dim: dim for dim in dims} | {"upper_boundary": "boundary", "arm_label": "arm"}
    coordinates = {name: (dim, np.atleast_1d(result[name])) for name, dim in along.items() if name in result.coords}
    return xr.Dataset(variables, coordinates, result.attrs)
