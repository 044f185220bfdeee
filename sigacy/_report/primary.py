"""Which cell of a result is the one to quote. The analysis and the method never depend on the numbers found."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sigacy import _checks
from sigacy._inference.methods import Method
from sigacy._results.selection import select
from sigacy._results.view import Position, View
from sigacy._spec.analyses import PRIMARY, Statistic

CHOICES = ("analysis", "method", "boundary", "effect", "n")  # each may depend on those before it
USUAL_TARGET = 0.8


@dataclass(frozen=True, eq=False)
class Primary:
    view: View
    position: Position
    asked: frozenset[str]  # the dimensions in which the user chose

    @classmethod
    def of(cls, view: View, labels: Mapping[str, Any]) -> "Primary":
        position: Position = {}
        for dim in view.dims(*CHOICES):
            position[dim] = _place_of(view, dim, labels[dim]) if dim in labels else _DEFAULTS[dim](view, position)
        return cls(view, position, frozenset(labels))

    @cached_property
    def cell(self) -> xr.Dataset:
        """It keeps the arms, comparisons and looks."""
        return self.view.data.isel(self.position)

    def along(self, dim: str, variable: xr.DataArray) -> xr.DataArray:
        """A variable in this cell and in its neighbours along one dimension."""
        return variable.isel({other: k for other, k in self.position.items() if other != dim}, missing_dims="ignore")

    def at(self, variable: xr.DataArray) -> xr.DataArray:
        return variable.isel(self.position, missing_dims="ignore")

    def moved(self, **position: int) -> "Primary":
        return dataclasses.replace(self, position=self.position | position)

    def narrowed(self, *dims: str) -> View:
        """The result with only this cell's label in some dimensions."""
        data = self.view.data.isel({dim: [self.position[dim]] for dim in dims})
        return dataclasses.replace(self.view, data=data)

    @property
    def method(self) -> Method:
        return self.view.methods[self.position["method"]]

    @property
    def analysis(self) -> str:
        return self.view.labels("analysis")[self.position["analysis"]]

    @property
    def terms(self) -> list[str]:
        return terms_of(self.view)[self.position["analysis"]]

    @property
    def statistic(self) -> Statistic | None:
        """The user's own, if the analysis has one."""
        return self.view.analyses.statistics.get(self.view.data.analysis.values[self.position["analysis"]])

    @property
    def effects(self) -> list[float]:
        """The true effect in each comparison."""
        return [float(effect) for effect in np.atleast_1d(self.at(self.view.effects))]


def check_choices(view: View, labels: Mapping[str, Any], allowed: tuple[str, ...]) -> dict[str, Any]:
    """Without those that are None."""
    given = {dim: label for dim, label in labels.items() if label is not None}
    for dim, label in given.items():
        if dim not in view.dims(*allowed):
            raise ValueError(f"{dim} picks the cell to quote, and a result of {view.kind} has no such choice")
        if _checks.is_list(label) or isinstance(label, slice):
            raise TypeError(f"{dim} must be the one label to quote; got {_checks.shown(label)}. Narrow with select")
    return given


def check_against_study(kind: str | None, arguments: Mapping[str, Any], labels: Mapping[str, Any]) -> None:
    """Refuse, before a long run, a label that its result will not have. ``kind`` is None if it has no cell to quote."""
    for dim, label in labels.items():
        if kind is None or (dim not in arguments and dim != "boundary"):
            raise ValueError(f"{dim} picks the cell to quote, and this study's result has no such choice")
        given = arguments.get(dim)
        if dim == "boundary" or (dim == "effect" and isinstance(given, Mapping)):
            continue  # the run works these labels out
        listed = list(given) if isinstance(given, Mapping | list | tuple) else [given]
        select(xr.Dataset(coords={dim: listed}), **{dim: label})


def terms_of(view: View) -> list[list[str]]:
    """For each analysis that the result holds, what it adjusts for."""
    terms, names = view.analyses, view.data.analysis.values.tolist()
    if unknown := [name for name in names if name not in terms]:
        raise ValueError(f"result must keep the names that its study gave the analyses; got {unknown[0]!r}")
    return [list(terms[name]) for name in names]


def target_of(view: View) -> float:
    return USUAL_TARGET if view.target is None else view.target


def _place_of(view: View, dim: str, label: Any) -> int:
    places = xr.DataArray(np.arange(view.data.sizes[dim]), {dim: view.data[dim].values})
    return int(select(places, **{dim: label}).values.flat[0])


def _analysis(view: View, _: Position) -> int:
    names = [name.lower() for name in view.labels("analysis")]
    return names.index(PRIMARY) if PRIMARY in names else int(np.argmax([len(terms) for terms in terms_of(view)]))


def _method(view: View, _: Position) -> int:
    """Tests that re-run the allocation come first, and then what stands in for them."""
    ranks = [
        (
            not each.reference.rerandomizes,
            not each.reference.imitates_rt,
            not each.reference.is_approximation,
            each.reference.needs_calibration,
        )
        for each in view.methods
    ]
    return ranks.index(min(ranks))


def _effect(view: View, position: Position) -> int:
    """The first with the fewest true nulls. For non-inferiority or equivalence that is no effect, if it is there."""
    is_null = view.under_null().isel(position, missing_dims="ignore")
    true_nulls = is_null.transpose("effect", ...).values.reshape(view.data.sizes["effect"], -1).sum(axis=1)
    effects = view.effects.transpose("effect", ...).values.reshape(len(true_nulls), -1)
    has_effect = (effects != view.estimand.no_effect).any(axis=1)
    return int(np.lexsort([has_effect, true_nulls])[0])


def _n(view: View, position: Position) -> int:
    """The smallest at which every comparison with an effect reaches the target, or else the largest."""
    sizes = view.data.n.values
    reached = reaches_target(view, position)
    return int(np.flatnonzero(reached)[sizes[reached].argmin()] if reached.any() else sizes.argmax())


def reaches_target(view: View, position: Position) -> np.ndarray:
    """For each n, whether power is at the target there and at every larger n."""
    position = {dim: place for dim, place in position.items() if dim != "n"}
    is_null = view.under_null().isel(position, missing_dims="ignore")
    enough = (view.data.power.isel(position) >= target_of(view)) | is_null
    sizes = view.data.n.values
    falls_short = ~enough.transpose("n", ...).values.reshape(len(sizes), -1).all(axis=1) | bool(is_null.all())
    return np.asarray(sizes > sizes[falls_short].max(initial=0))


_DEFAULTS = {"analysis": _analysis, "method": _method, "boundary": lambda *_: 0, "effect": _effect, "n": _n}
