"""The joint strata of a population: which level of each factor a stratum has, and how likely it is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits

Level = int | float | str


@dataclass(frozen=True, eq=False)
class Strata:
    """Either every combination of independent factors, or the listed combinations with their weights."""

    levels: dict[str, tuple[Level, ...]]
    margins: tuple[tuple[float, ...], ...] = ()
    listed: NDArray[np.int32] | None = None  # [stratum, factor]
    weights: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        for name, levels in self.levels.items():
            if len(levels) > _limits.LEVELS:
                raise ValueError(f"factor {name!r} may have at most {_limits.LEVELS:,} levels; got {len(levels):,}")
        if self.count > _limits.STRATA:
            raise ValueError(
                f"factors may make at most {_limits.STRATA:,} joint strata; "
                f"got {len(self.levels)} factors that make {self.count:,}"
            )

    @classmethod
    def of_rows(
        cls, columns: Mapping[str, tuple[NDArray[np.int32], Sequence[Level]]], weights: NDArray[np.float64]
    ) -> tuple["Strata", NDArray[np.int32]]:
        """The strata that occur in rows of level codes, and the stratum of each row."""
        if not columns:
            return cls({}), np.zeros(len(weights), np.int32)
        rows = np.stack([codes for codes, _ in columns.values()], axis=1)
        listed, stratum = np.unique(rows, axis=0, return_inverse=True)
        totals = np.bincount(stratum.ravel(), weights).astype(float)
        levels = {name: tuple(levels) for name, (_, levels) in columns.items()}
        return cls(levels, listed=listed.astype(np.int32), weights=totals), stratum.ravel().astype(np.int32)

    @property
    def factors(self) -> list[str]:
        return list(self.levels)

    @property
    def count(self) -> int:
        return math.prod(map(len, self.levels.values())) if self.listed is None else len(self.listed)

    @cached_property
    def probability(self) -> NDArray[np.float64]:
        margins = self.margins or ((1.0,),)  # with no factor, all are in one stratum
        weights = reduce(np.kron, map(np.array, margins)) if self.weights is None else self.weights
        return np.asarray(weights / weights.sum(), dtype=float)

    def codes(self, factor: str) -> NDArray[np.int32]:
        """The position, among the factor's levels, of each stratum's level."""
        position = self.factors.index(factor)
        if self.listed is not None:
            return self.listed[:, position]
        sizes = [len(levels) for levels in self.levels.values()]
        return np.arange(self.count, dtype=np.int32) // math.prod(sizes[position + 1 :]) % sizes[position]

    def joint_codes(self, factors: Sequence[str]) -> NDArray[np.int32]:
        """Codes for the combinations of some factors' levels; all 0 for no factor."""
        codes = np.zeros(self.count, np.int32)
        for factor in factors:
            pairs = codes.astype(np.int64) * len(self.levels[factor]) + self.codes(factor)
            codes = np.unique(pairs, return_inverse=True)[1].astype(np.int32)
        return codes

    def column(self, factor: str) -> list[Level]:
        return [self.levels[factor][code] for code in self.codes(factor).tolist()]

    def labels(self) -> list[str]:
        columns = [[f"{factor}={level}" for level in self.column(factor)] for factor in self.levels]
        return [", ".join(parts) for parts in zip(*columns, strict=True)] or ["all"]

    def split(self, term: str, where: str, others: Sequence[str] = ()) -> list[str]:
        """The factors of a term such as ``"x1"`` or ``"x1:x2"``."""
        parts = [term] if term in self.levels else [part.strip() for part in term.split(":")]
        for part in parts:
            if part not in self.levels:
                raise _checks.unknown(f"factor in {where}", part, [*self.levels, *others])
        return parts


def factor_names(factors: Any) -> tuple[str, ...]:
    if _checks.is_list(factors):
        factors = list(factors)
        if not factors:
            return ()
    names = _checks.one_or_more("factors", factors, lambda name: _checks.text("a factor's name", name), _limits.FACTORS)
    if "probability" in names:
        raise ValueError("a factor cannot be named 'probability', which is a column of design.strata")
    return names
