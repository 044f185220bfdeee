"""``prognosis`` and ``heterogeneity``: a number for each stratum, given by terms or stratum by stratum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks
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
    codes = {factor: strata.codes(factor) for factor in factors}
    total = np.zeros(strata.count)
    for key, amount in value.items():
        parts = [str(key)] if len(factors) == 1 else str(key).split(":")
        if len(parts) not in (len(factors), len(named)):
            raise ValueError(f"{name} must name a level of each factor, joined by colons; got {key!r}")
        wanted = dict(zip(factors if len(parts) == len(factors) else named, parts, strict=True))
        inside = np.ones(strata.count, bool)
        for factor in factors:
            level = wanted.get(factor, "1")
            if level == "sd" and level not in levels[factor]:
                raise ValueError(
                    f"{name} names a level 'sd', which {factor!r} does not have; for a spread between its levels, "
                    f'write Spread({amount:g}), or in a study file {{ type = "spread", sd = {amount:g} }}'
                )
            if level not in levels[factor]:
                raise _checks.unknown(f"level of {factor!r} in {name}", level, levels[factor])
            inside &= codes[factor] == levels[factor].index(level)
        total[inside] += amount
    return total
