"""``prognosis`` and ``heterogeneity``: a number for each stratum, given by terms or stratum by stratum."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks
from sigacy._spec.analyses import joint_levels
from sigacy._spec.base import Frozen
from sigacy._spec.design import check_level
from sigacy._spec.sites import Spread, read_as
from sigacy._spec.strata import Strata

StratumValues = Mapping[str, Any] | Sequence[float] | NDArray[np.floating[Any]] | None


def check_values(name: str, value: Any) -> Frozen | tuple[float, ...] | None:
    """The checks that need no design."""
    if value is None:
        return None
    if isinstance(value, Spread):
        raise TypeError(f"{name} must say which factor has the spread, as {{'site': {value}}}; got {value} alone")
    if isinstance(value, Mapping):
        terms = {_checks.text(f"a term in {name}", term): item for term, item in value.items()}
        return Frozen({term: _check_term(f"{name}[{term!r}]", item) for term, item in terms.items()}) or None
    if not _checks.is_list(value):
        raise TypeError(f"{name} must be a mapping of terms or one number for each stratum; got {_checks.shown(value)}")
    return _check_list(name, value)


def _check_list(name: str, value: Any) -> tuple[float, ...]:
    items = np.asarray(value).tolist() if hasattr(value, "ndim") else value
    return tuple(_checks.number(f"each value of {name}", _checks.plain(item)) for item in items)


def _check_term(name: str, value: Any) -> Any:
    if (spread := read_as(Spread, name, value)) is not None:
        return spread
    if hasattr(value, "items"):
        return Frozen({check_level(name, k): _checks.number(f"{name}[{k!r}]", item) for k, item in value.items()})
    return _check_list(name, value) if _checks.is_list(value) else _checks.number(name, _checks.plain(value))


def by_stratum(name: str, value: StratumValues, strata: Strata) -> NDArray[np.float64]:
    total = np.zeros(strata.count)
    if isinstance(value, Mapping):
        for term, item in value.items():
            where, factors = f"{name}[{term!r}]", strata.split(term, name)
            if isinstance(item, Spread):
                total += _spread_values(where, factors, item, strata, of_effect=name == "heterogeneity")
            else:
                total += _term_values(where, factors, item, strata)
    elif value is not None:
        if len(value) != strata.count:
            raise ValueError(
                f"{name} must hold one value for each of the {strata.count:,} rows of design.strata; got {len(value):,}"
            )
        total += value
    return total


def level_places(strata: Strata, factor: str) -> dict[str, int]:
    """The position of each of a factor's levels, by its text."""
    places: dict[str, int] = {}
    for place, level in enumerate(strata.levels[factor]):
        places.setdefault(str(level), place)
    return places


def merged_strata(strata: Strata, factors: Sequence[str]) -> tuple[Strata, NDArray[np.int32]]:
    """The strata that these factors alone make, and the place of each of the given strata among them."""
    place = np.zeros(strata.count, np.int32)
    for factor in factors:
        place = joint_levels(place, strata.codes(factor))
    weights = np.bincount(place, strata.probability).astype(float)
    listed = np.empty((len(weights), len(factors)), np.int32, order="F")
    for column, factor in enumerate(factors):
        listed[place, column] = strata.codes(factor)
    return Strata({factor: strata.levels[factor] for factor in factors}, listed=listed, weights=weights), place


def _spread_values(
    name: str, factors: list[str], spread: Spread, strata: Strata, *, of_effect: bool
) -> NDArray[np.float64]:
    if len(factors) > 1:
        raise ValueError(f"{name} is a spread, which needs one factor; got an interaction of {len(factors)}")
    codes = strata.codes(factors[0])
    shares = np.bincount(codes, strata.probability).astype(float)
    return spread._shifts(name, shares, of_effect=of_effect)[codes]


def _term_values(name: str, factors: list[str], value: Any, strata: Strata) -> NDArray[np.float64]:
    """A 0/1 factor in a term stands for its level 1. Other factors' levels are named, joined by colons."""
    levels = {factor: [str(level) for level in strata.levels[factor]] for factor in factors}
    named = [factor for factor in factors if not set(levels[factor]) <= {"0", "1"} or "1" not in levels[factor]]
    if isinstance(value, tuple):
        if len(factors) > 1 or len(value) != len(levels[factors[0]]):
            raise ValueError(f"{name} must hold one value for each level of one factor; got {len(value):,} values")
        return np.array(value)[strata.codes(factors[0])]
    if not isinstance(value, Mapping):
        if named:
            example = {":".join(levels[factor][-1] for factor in named): value}
            raise ValueError(
                f"{name} must map levels to numbers, as {example}, since {named[0]!r} is not 0/1; got {value}"
            )
        value = {":".join("1" * len(factors)): value}
    places = {factor: level_places(strata, factor) for factor in factors}
    amounts: dict[tuple[int, ...], float] = defaultdict(float)  # by the place of each factor's level
    for key, amount in value.items():
        parts = [str(key)] if len(factors) == 1 else str(key).split(":")
        if len(parts) not in (len(factors), len(named)):
            raise ValueError(f"{name} must name a level of each factor, joined by colons; got {key!r}")
        wanted = dict(zip(factors if len(parts) == len(factors) else named, parts, strict=True))
        for factor in factors:
            level = wanted.get(factor, "1")
            if level == "sd" and level not in places[factor]:
                raise ValueError(
                    f"{name} names a level 'sd', which {factor!r} does not have; for a spread between its levels, "
                    f'write Spread({amount:g}), or in a study file {{ type = "spread", sd = {amount:g} }}'
                )
            if level not in places[factor]:
                raise _checks.unknown(f"level of {factor!r} in {name}", level, levels[factor])
        amounts[tuple(places[factor][wanted.get(factor, "1")] for factor in places)] += amount
    merged, place = merged_strata(strata, list(places))
    cells = zip(*(merged.codes(factor).tolist() for factor in places), strict=True)
    return np.array([amounts.get(cell, 0.0) for cell in cells])[place]
