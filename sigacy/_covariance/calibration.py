"""The calibration: how the allocation behaves, with no outcome involved.

A replicate is a sequence of participants on which the rule is run twice. Every participant has the planned chance
of each arm, so the imbalances and agreements have mean 0 exactly, and their covariances are plain second moments.
Both paths of a replicate count towards those that need only one.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._covariance.base import MARGINS, RECONSTRUCTED, Covariance
from sigacy._covariance.joint_strata import StratumCovariance, margin_indicators
from sigacy._covariance.levels import Margins
from sigacy._covariance.margins import LevelMatrix, MarginCovariance
from sigacy._covariance.treated_law import TreatedLaw
from sigacy._execution import Totals
from sigacy._kernels.inputs import Floats, Indices
from sigacy._scores.cells import Cells
from sigacy._scores.equations import ModelMatrices
from sigacy._scores.tallies import RunningCounts
from sigacy._spec.adjustment import Profiles, Term
from sigacy._spec.strata import Strata
from sigacy._trials.chunks import batch_size, chunk_size, sum_batches
from sigacy._trials.enrolment import Enrolment


class Calibration(NamedTuple):
    """At one sample size. It holds either covariance, or both."""

    treated_law: TreatedLaw
    on_strata: StratumCovariance | None
    on_margins: MarginCovariance | None

    def covariance(self, name: str) -> Covariance:
        if name == MARGINS:
            assert self.on_margins is not None
            return self.on_margins
        assert self.on_strata is not None
        return dataclasses.replace(self.on_strata, reconstructed=name == RECONSTRUCTED)


class PathPairs(NamedTuple):
    """Sums by level, with c = arm - rho on each of two paths."""

    imbalances: Floats  # [level, path and replicate]: of c
    scaled: Floats  # the same over the root of the level's size, and 0 at an empty level
    agreements: Floats  # [level, replicate]: of c on the first path times c on the second
    sizes: Floats  # [level, replicate]

    @classmethod
    def of(cls, counts: RunningCounts, terms: Sequence[Term]) -> "PathPairs":
        by_cell = counts.counts.transpose(1, 0, 2).astype(float, order="C")
        cells = counts.cells
        by_level = cells.by_level(terms[0], by_cell) if len(terms) == 1 else cells.to_levels(terms).add_up(by_cell)
        _, levels, replicates = by_level.shape
        (imbalances, scaled), (agreements, sizes) = (
            np.empty((2, levels, 2, replicates)),
            np.empty((2, levels, replicates)),
        )
        _kernels.active.pair_imbalances(by_level, 0.5, imbalances, scaled, agreements, sizes)
        return cls(imbalances.reshape(levels, -1), scaled.reshape(levels, -1), agreements, sizes)


@dataclass(frozen=True, eq=False)
class ReplicatesJob:
    """A job over replicates."""

    enrolment: Enrolment
    matrices: ModelMatrices
    sizes: Sequence[int]  # rising
    count: int
    width: int  # the rows of the largest matrix that it makes
    chunks: int | None = field(default=None, kw_only=True)  # where the caller wants that many equal parts

    unit = "replicates"

    @property
    def chunk_size(self) -> int:
        if self.chunks:
            return -(-self.count // self.chunks)
        cost = 2.5 * self.sizes[-1] + len(self.sizes) * self.width * (10 + self.width / 8)
        # A chunk's result holds whole matrices, so it should stand for many replicates.
        return max(chunk_size(self.count, cost), 256 * (self.width // 32))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        cells = self.matrices.cells
        bytes_each = (1 + 4 * len(cells.bundles)) * self.sizes[-1] + 128 * cells.count + 28 * cells.count_rows
        bytes_each += 8 * self._numbers_in_equations
        # Each batch makes whole matrices, so it should hold more replicates than they have rows.
        return sum_batches(self.batch, start, stop, batch_size(stop - start, bytes_each, 2 * self.width), cancel)

    @property
    def _numbers_in_equations(self) -> int:
        return 0

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        raise NotImplementedError

    def replicates(self, first: int, count: int) -> Iterator[tuple[int, RunningCounts]]:
        """Each size, with the participants up to it counted by their arms on the two paths."""
        participants = self.enrolment.enrol(first, count, self.sizes[-1])
        counts = RunningCounts(self.matrices.cells, participants.profiles, self.enrolment.allocate_twice(participants))
        for n in self.sizes:
            counts.advance(n)
            yield n, counts


@dataclass(frozen=True, eq=False)
class CalibrationJob(ReplicatesJob):
    """Its totals are sums of products, under names that end in the sample size."""

    strata: Strata
    stratum_sizes: Sequence[int]  # those that need the covariance on the joint strata
    indicators: Floats | None
    with_sigma_d: bool  # only the limit theory needs it, and with many strata it is two fifths of the work
    margin_sizes: Sequence[int]  # those that need the covariance on the margins
    margins: Margins | None

    @classmethod
    def of(
        cls,
        enrolment: Enrolment,
        strata: Strata,
        count: int,
        stratum_sizes: Sequence[int],
        margin_sizes: Sequence[int],
        *,
        with_sigma_d: bool = False,
    ) -> "CalibrationJob":
        profiles, margins = Profiles(strata), Margins(strata) if margin_sizes else None
        models: list[Sequence[Term]] = [[profiles.joint_term]] if stratum_sizes else []
        width = strata.count if stratum_sizes else 0
        if margins is not None:
            models, width = [*models, margins.model], max(width, margins.paired)
        indicators = margin_indicators(strata)[1] if stratum_sizes else None
        matrices, sizes = ModelMatrices(Cells(profiles, models)), sorted({*stratum_sizes, *margin_sizes})
        own = strata, stratum_sizes, indicators, with_sigma_d, margin_sizes, margins
        return cls(enrolment, matrices, sizes, count, width, *own)

    @property
    def _numbers_in_equations(self) -> int:
        return 0 if self.margins is None else self.matrices.numbers_a_trial(self.margins.model)

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        totals: Totals = {}
        for n, counts in self.replicates(first, count):
            found = self._on_strata(counts) if n in self.stratum_sizes else {}
            if n in self.margin_sizes:
                found |= self._on_margins(counts, n)
            by_state = counts.counts[self.matrices.cells.bundles[0].cells].sum(axis=0)
            found["treated"] = np.bincount((by_state[1:3] + by_state[3]).ravel(), minlength=n + 1)
            totals |= {f"{name} {n}": total for name, total in found.items()}
            if cancel[0]:
                break
        return totals

    def _on_strata(self, counts: RunningCounts) -> Totals:
        assert self.indicators is not None
        pairs = PathPairs.of(counts, [counts.cells.profiles.joint_term])
        vectors = {"gamma": pairs.scaled, "psi": pairs.agreements, "xi": self.indicators @ pairs.imbalances}
        if self.with_sigma_d:
            vectors["sigma_d"] = pairs.imbalances
        return {name: x @ x.T for name, x in vectors.items()}

    def _on_margins(self, counts: RunningCounts, n: int) -> Totals:
        assert self.margins is not None
        margins, matrix = self.margins, self.matrices.of(self.margins.model)
        pairs = PathPairs.of(counts, margins.terms)
        totals: Totals = {"occupied": np.count_nonzero(pairs.sizes, axis=1)}
        for name, x in {"imbalance": pairs.scaled, "agreement": pairs.agreements}.items():
            head, tail = x[: margins.paired], x[margins.paired :]
            totals |= {f"paired {name}": head @ head.T, f"lone {name}": np.einsum("lt,lt->l", tail, tail)}

        # For kappa: the least-squares fit of c on the main effects.
        sizes = counts.counts.sum(axis=1, dtype=np.int32).astype(float)
        equations = matrix.equations(counts.rows(sizes, with_those_apart=True))
        imbalances = pairs.imbalances.reshape(margins.count, 2, -1).transpose(1, 0, 2)
        explained = equations.solve(matrix.to_levels(margins.terms).backwards(matrix.size).add_up(imbalances))[1]
        rho = 0.5
        squares = n * rho * (1 - rho) + (1 - 2 * rho) * imbalances[:, 0]  # the sum of c^2
        totals["unexplained"] = np.array([(squares - explained).sum(), 2 * (n - equations.rank).sum()])
        return totals

    def calibrations(self, totals: Totals) -> dict[int, Calibration]:
        return {
            n: self._calibration(n, {k.rpartition(" ")[0]: v for k, v in totals.items() if k.endswith(f" {n}")})
            for n in self.sizes
        }

    def _calibration(self, n: int, totals: Totals) -> Calibration:
        paths = int(totals["treated"].sum())
        replicates, on_strata, on_margins = paths // 2, None, None
        if n in self.stratum_sizes:
            assert self.indicators is not None
            # Z = 2 c, so a product of two imbalances gains a factor of 4, and one of two agreements 16.
            on_strata = StratumCovariance(
                self.strata.probability,
                gamma=4 * totals["gamma"] / paths,
                psi=16 * totals["psi"] / (n * replicates),
                sigma_d=4 * totals["sigma_d"] / (n * paths) if self.with_sigma_d else None,
                xi=4 * totals["xi"] / paths,
                indicators=self.indicators,
            )
        if n in self.margin_sizes:
            assert self.margins is not None
            head, tail = np.split(1 / np.sqrt(2 * np.maximum(totals["occupied"], 1)), [self.margins.paired])
            (squares, freedom), rho = totals["unexplained"], 0.5
            on_margins = MarginCovariance(
                self.margins,
                n,
                imbalance=LevelMatrix(
                    totals["paired imbalance"] * np.outer(head, head), totals["lone imbalance"] * tail**2
                ),
                agreement=LevelMatrix(*(totals[f"{part} agreement"] / (n * replicates) for part in ("paired", "lone"))),
                kappa=float(max(squares, 0) / (rho * (1 - rho) * freedom)) if freedom else 0.0,
            )
        return Calibration(TreatedLaw(totals["treated"] / paths), on_strata, on_margins)


@dataclass(frozen=True, eq=False)
class DirectionsJob(ReplicatesJob):
    """At one size, the second and fourth moments of sum(d Z1 Z2) / sqrt(n), for each of some directions d."""

    directions: Floats  # [direction, stratum]

    @classmethod
    def of(cls, enrolment: Enrolment, strata: Strata, n: int, count: int, directions: Floats) -> "DirectionsJob":
        profiles = Profiles(strata)
        return cls(
            enrolment, ModelMatrices(Cells(profiles, [[profiles.joint_term]])), [n], count, strata.count, directions
        )

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        n, counts = next(self.replicates(first, count))
        agreements = PathPairs.of(counts, [counts.cells.profiles.joint_term]).agreements
        squares = (4 * self.directions @ agreements) ** 2 / n
        return {"second": squares.sum(axis=1), "fourth": (squares**2).sum(axis=1)}
