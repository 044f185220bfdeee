"""The normal equations of least squares on some terms and covariates, built from tallies."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._kernels.inputs import Floats, Indices
from sigacy._scores.cells import NO_COLUMN, Cells, RowMap
from sigacy._spec.analyses import Term


class NormalEquations(NamedTuple):
    """X'X of each trial, factorized. The kernel `factorize` describes the parts."""

    diagonal: Floats
    border: Floats
    gram: Floats
    rank: Indices

    def solve(self, sums: Floats) -> tuple[Floats, Floats]:
        """From X'W, as [variable, column of X, trial], the coefficients in its place, and the explained squares."""
        explained = np.empty((len(sums), sums.shape[-1]))
        _kernels.active.solve(self.diagonal, self.border, self.gram, sums, explained)
        return sums, explained


class ModelMatrix:
    """The matrix X of a model, as the maps from tallies to X'X and X'W. X itself is never formed.

    Its columns are every level of the first term, which is "absorbed", then every level but the first of each other
    term, and last the numeric covariates.
    """

    def __init__(self, cells: Cells, terms: Sequence[Term], covariate_count: int = 0) -> None:
        self.cells, self.terms = cells, tuple(terms)
        self._level_maps: dict[tuple[Term, ...], RowMap] = {}
        self.absorbed = cells.profiles.level_count(terms[0])
        self.columns_of = {terms[0]: np.arange(self.absorbed)}  # the column of each level of each term
        self.indicators = self.absorbed
        for term in terms[1:]:
            others = cells.profiles.level_count(term) - 1
            self.columns_of[term] = np.append(NO_COLUMN, self.indicators + np.arange(others))
            self.indicators += others
        self.size = self.indicators + covariate_count
        self.further = self.size - self.absorbed

        pairs = []
        for term in terms:
            own_cells, levels = cells.levels(term)
            columns = self.columns_of[term][levels]
            pairs.append((own_cells[columns != NO_COLUMN], columns[columns != NO_COLUMN]))
        self.cells_to_columns = RowMap.of(pairs, self.size)
        self.columns_to_cells = self.cells_to_columns.backwards(cells.count)
        self._counts_to_entries = RowMap.of(
            [self._entries(*pair) for pair in itertools.combinations_with_replacement(terms, 2)],
            self.absorbed + self.size * self.further,
        )

    def _entries(self, one: Term, other: Term) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the counts that hold two terms' joint levels, and the entry of X'X to which each adds."""
        one, other = sorted([one, other], key=self.cells.bundle_of.__getitem__)
        earlier, later = self.cells.bundle_of[one], self.cells.bundle_of[other]
        rows, levels = self.cells.levels(one)
        if earlier == later:
            first, second = self.columns_of[one][levels], self.columns_of[other][self.cells.levels(other)[1]]
        else:
            crossing = self.cells.crossings[earlier, later]
            rows = crossing.first_row + crossing.width * np.arange(len(rows))[:, None] + crossing.columns[other]
            first, second = np.broadcast_arrays(self.columns_of[one][levels][:, None], self.columns_of[other])
        low, high = np.minimum(first, second), np.maximum(first, second)
        # The diagonal comes first, then the border, then the lower triangle of the gram.
        in_border = self.absorbed + low * self.further + (high - self.absorbed)
        in_gram = self.absorbed + high * self.further + (low - self.absorbed)
        entries = np.select([high < self.absorbed, low < self.absorbed], [low, in_border], in_gram)
        return rows[low != NO_COLUMN], entries[low != NO_COLUMN]

    def equations(
        self, counts: Floats, covariate_sums: Floats | None = None, products: Floats | None = None
    ) -> NormalEquations:
        """X'X from the counts as [row, trial], the covariates' sums as [covariate, cell, trial], and their products
        as [covariate, covariate, trial]."""
        trials, entries = counts.shape[-1], self._counts_to_entries.add_up(counts[None])[0]
        diagonal, rest = entries[: self.absorbed], entries[self.absorbed :].reshape(self.size, self.further, trials)
        border, gram = rest[: self.absorbed], rest[self.absorbed :]
        if covariate_sums is not None:
            first = self.indicators - self.absorbed  # the first covariate's place among the further columns
            by_column = self.cells_to_columns.add_up(covariate_sums)
            by_column[:, self.indicators :] = products
            border[:, first:] = by_column[:, : self.absorbed].transpose(1, 0, 2)
            gram[first:] = by_column[:, self.absorbed :]
        rank = np.empty(trials, np.int32)
        _kernels.active.factorize(diagonal, border, gram, rank)
        return NormalEquations(diagonal, border, gram, rank)

    def to_levels(self, terms: Sequence[Term]) -> RowMap:
        """Lays out coefficients by level, for one term after another. A level with no column gets 0."""
        if tuple(terms) not in self._level_maps:
            self._level_maps[tuple(terms)] = self._map_to_levels(terms)
        return self._level_maps[tuple(terms)]

    def _map_to_levels(self, terms: Sequence[Term]) -> RowMap:
        pairs, first = [], 0
        for term in terms:
            if term in self.columns_of:
                columns = self.columns_of[term]
                pairs.append((columns[columns != NO_COLUMN], first + np.flatnonzero(columns != NO_COLUMN)))
            first += self.cells.profiles.level_count(term)
        return RowMap.of(pairs, first)


class ModelMatrices:
    """The cells that some models need, and the matrix of each model, which is built once."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._built: dict[tuple[tuple[Term, ...], int], ModelMatrix] = {}

    def of(self, terms: Sequence[Term], covariate_count: int = 0) -> ModelMatrix:
        key = tuple(terms), covariate_count
        if key not in self._built:
            self._built[key] = ModelMatrix(self.cells, terms, covariate_count)
        return self._built[key]

    def numbers_a_trial(self, terms: Sequence[Term]) -> int:
        """In a model's normal equations."""
        matrix = self.of(terms)
        return matrix.size * (1 + matrix.further)
