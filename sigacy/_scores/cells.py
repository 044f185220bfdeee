"""How participants are grouped for tallying.

A fit needs the counts and sums at each level of its terms. With few joint strata, one tally by stratum gives them
all. With many, most strata are empty, and it is cheaper to gather the terms into a few *bundles*, and tally each by
its own joint levels. Those are its *cells*. The cells of all bundles are numbered on from one another. Terms in
different bundles also need a cross-tabulation.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._kernels.inputs import Floats, Indices
from sigacy._spec.analyses import OVERALL, Profiles, Term, joint_levels

ONE_BUNDLE_CELLS = 256  # up to this many, one tally serves all terms
BUNDLE_CELLS = 32  # otherwise a bundle grows to this many, or to the levels of its largest term
NO_COLUMN = -1  # of a level that needs none
INDICATORS_AT_ONCE = 8  # as the kernel add_cross_counts takes them


class RowMap(NamedTuple):
    """Row ``sources[k]`` of one array is added to row ``targets[k]`` of another, which has ``size`` rows."""

    sources: Indices
    targets: Indices
    size: int

    @classmethod
    def of(cls, pairs: Sequence[tuple[np.ndarray, np.ndarray]], size: int) -> "RowMap":
        sources, targets = (np.concatenate(side).astype(np.int32) for side in zip(*pairs, strict=True))
        return cls(sources, targets, size)

    def add_up(self, values: Floats) -> Floats:
        """From [variable, source row, trial] to [variable, target row, trial]."""
        out = np.zeros((len(values), self.size, values.shape[-1]))
        _kernels.active.add_rows(values, self.sources, self.targets, out)
        return out

    def add_up_counts(self, counts: Indices) -> Indices:
        """From [source row, state, trial] to [target row, state, trial]."""
        out = np.zeros((self.size, *counts.shape[1:]), np.int32)
        rows, sums = counts.reshape(len(counts), -1), out.reshape(self.size, -1)
        _kernels.active.add_count_rows(rows, self.sources, self.targets, sums)
        return out

    def backwards(self, size: int) -> "RowMap":
        return RowMap(self.targets, self.sources, size)


@dataclass(frozen=True, eq=False)
class Bundle:
    cell_of_profile: Indices | None  # numbered from 0 within the bundle; None where it is the profile itself
    cells: slice  # their numbers among those of all bundles
    levels: dict[Term, Indices]  # each term's level, by cell

    @property
    def size(self) -> int:
        return int(self.cells.stop - self.cells.start)


class Crossing(NamedTuple):
    """The cross-tabulation of an earlier bundle's cells against the levels of a later bundle's terms."""

    indicators: Indices  # [later cell, column], padded with columns of zeros
    columns: dict[Term, Indices]  # of each level of each term; NO_COLUMN for a level that no model needs
    width: int  # without the padding
    first_row: int  # of its counts, when they follow the cells' own

    @classmethod
    def of(cls, earlier: Bundle, later: Bundle, largest_first: Sequence[Term], first_row: int) -> "Crossing":
        """A model needs a term's first level only if that is its largest term."""
        smallest_earlier, columns, width = max(map(largest_first.index, earlier.levels)), {}, 0
        for term, levels in later.levels.items():
            skipped = 1 if largest_first.index(term) > smallest_earlier else 0
            needed = int(levels.max()) + 1 - skipped
            columns[term] = np.array([NO_COLUMN] * skipped + list(range(width, width + needed)), np.int32)
            width += needed
        indicators = np.zeros((later.size, -(-width // INDICATORS_AT_ONCE) * INDICATORS_AT_ONCE), np.int32)
        for term, levels in later.levels.items():
            cells = np.flatnonzero(columns[term][levels] != NO_COLUMN)
            indicators[cells, columns[term][levels[cells]]] = 1
        return cls(indicators, columns, width, first_row)


class Cells:
    """The bundles that serve some models, each of which is a list of terms."""

    def __init__(self, profiles: Profiles, models: Sequence[Sequence[Term]]) -> None:
        self.profiles = profiles
        self._level_maps: dict[tuple[Term, ...], RowMap] = {}
        largest_first = profiles.largest_first([term for terms in models for term in terms])
        self.bundles = _bundled(profiles, [term for term in largest_first if term != OVERALL] or [OVERALL])
        self.count = int(self.bundles[-1].cells.stop)
        self.bundle_of = {term: k for k, bundle in enumerate(self.bundles) for term in bundle.levels} | {OVERALL: 0}
        first_levels = self.bundles[0].levels
        self._are_the_cells = {term for term in first_levels if np.array_equal(first_levels[term], range(self.count))}
        self.crossings: dict[tuple[int, int], Crossing] = {}
        self.count_rows = self.count  # the cells, and then the rows of every crossing
        for terms in models:
            for earlier, later in itertools.combinations(sorted({self.bundle_of[term] for term in terms}), 2):
                if (earlier, later) not in self.crossings:
                    crossing = Crossing.of(self.bundles[earlier], self.bundles[later], largest_first, self.count_rows)
                    self.crossings[earlier, later] = crossing
                    self.count_rows += self.bundles[earlier].size * crossing.width

    def levels(self, term: Term) -> tuple[Indices, Indices]:
        """The cells of the term's bundle, and the term's level in each."""
        bundle = self.bundles[self.bundle_of[term]]
        cells = np.arange(bundle.cells.start, bundle.cells.stop, dtype=np.int32)
        return cells, np.zeros_like(cells) if term == OVERALL else bundle.levels[term]

    def to_levels(self, terms: Sequence[Term]) -> RowMap:
        """Adds up cells into the levels of one term after another."""
        if tuple(terms) not in self._level_maps:
            pairs, first = [], 0
            for term in terms:
                cells, levels = self.levels(term)
                pairs.append((cells, first + levels))
                first += self.profiles.level_count(term)
            self._level_maps[tuple(terms)] = RowMap.of(pairs, first)
        return self._level_maps[tuple(terms)]

    def by_level(self, term: Term, values: Floats) -> Floats:
        """From [variable, cell, trial] to [variable, level, trial]. It may be ``values`` itself."""
        return values if term in self._are_the_cells else self.to_levels([term]).add_up(values)

    def counts_by_level(self, terms: Sequence[Term], counts: Indices) -> Indices:
        """From [cell, state, trial] to the levels of one term after another. It may be ``counts`` itself."""
        if len(terms) == 1 and terms[0] in self._are_the_cells:
            return counts
        return self.to_levels(terms).add_up_counts(counts)

    def total(self, values: Floats) -> Floats:
        """The sum over participants, from values whose last axes are [cell, trial]."""
        return np.asarray(values[..., self.bundles[0].cells, :].sum(axis=-2))

    def of_participants(self, profiles: Indices) -> Indices:
        """Each participant's cell within each bundle, as [bundle, participant, trial]."""
        if len(self.bundles) == 1 and self.bundles[0].cell_of_profile is None:
            return profiles[None]
        cells = np.empty((len(self.bundles), *profiles.shape), np.int32)
        for bundle, out in zip(self.bundles, cells, strict=True):
            if bundle.cell_of_profile is None:
                out[:] = profiles
            else:
                _kernels.active.look_up_cells(bundle.cell_of_profile, profiles, out)
        return cells


def _bundled(profiles: Profiles, terms: Sequence[Term]) -> list[Bundle]:
    """Each term, largest first, joins the first bundle that has room for it."""
    if profiles.count <= ONE_BUNDLE_CELLS:
        groups = [(np.arange(profiles.count, dtype=np.int32), list(terms))]
    else:
        groups = _grouped(profiles, terms, ONE_BUNDLE_CELLS)
    if len(groups) > 1:
        groups = _grouped(profiles, terms, BUNDLE_CELLS)
    bundles, first = [], 0
    for cells, members in groups:
        size = int(cells.max()) + 1
        example = np.zeros(size, np.intp)  # a profile in each cell
        example[cells] = np.arange(len(cells))
        levels = {term: profiles.levels(term)[example] for term in members}
        is_the_profile = size == len(cells) and (example == np.arange(size)).all()
        bundles.append(Bundle(None if is_the_profile else cells, slice(first, first + size), levels))
        first += size
    return bundles


def _grouped(profiles: Profiles, terms: Sequence[Term], most_cells: int) -> list[tuple[Indices, list[Term]]]:
    groups: list[tuple[Indices, list[Term]]] = []
    for term in terms:
        levels = np.ascontiguousarray(profiles.levels(term))
        for k, (cells, members) in enumerate(groups):
            joint = joint_levels(cells, levels)
            if joint.max() < max(most_cells, int(cells.max()) + 1):
                groups[k] = joint, [*members, term]
                break
        else:
            groups.append((levels, [term]))
    return groups
