"""The calibration: how the allocation behaves, with no outcome involved.

A replicate is a sequence of participants on which the rule is run twice. Every participant has the planned chance
of each arm, so the imbalances and agreements have mean 0 exactly, and their covariances are plain second moments.
Both paths of a replicate count towards those that need only one.

With three or more arms a calibration is of one comparison. Its second path holds the other arms' participants where
they are, as the randomization test does, and counts only towards the agreements.

Where the simulated trials share their sequences, so do the replicates of a large calibration.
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
from sigacy._covariance.margins import LevelMatrix, MarginCovariance, SizeCorrection
from sigacy._covariance.treated_law import PairLaw, TreatedLaw
from sigacy._execution import Totals
from sigacy._kernels.inputs import TILE, Floats, Indices
from sigacy._scores.cells import Cells
from sigacy._scores.equations import ModelMatrices
from sigacy._scores.tallies import RunningCounts
from sigacy._spec.analyses import Profiles, Term
from sigacy._spec.arms import CONTROL, TWO_ARMS, Arms
from sigacy._spec.strata import Strata
from sigacy._trials.chunks import batch_size, chunk_size, sum_batches
from sigacy._trials.enrolment import Enrolment, allocate_pairs

PAIRED_STATES = 4  # a member's arm on the first path, plus 2 times their arm on the second. Anyone else comes next.
# kappa is a mean over all of a replicate's participants, so this many replicates give it to four figures. Its fit is
# the costliest part of one.
KAPPA_REPLICATES = 8_192


class Calibrated(NamedTuple):
    """What SIGA needs to test one comparison at one sample size."""

    covariance: Covariance
    treated_law: TreatedLaw


class Calibration(NamedTuple):
    """Of one comparison at one sample size. It holds either covariance, or both."""

    treated_law: TreatedLaw
    on_strata: StratumCovariance | None
    on_margins: MarginCovariance | None

    def covariance(self, name: str) -> Covariance:
        if name == MARGINS:
            assert self.on_margins is not None
            return self.on_margins
        assert self.on_strata is not None
        return dataclasses.replace(self.on_strata, reconstructed=name == RECONSTRUCTED)

    def taking(self, name: str) -> Calibrated:
        """With the covariance of this name."""
        law, pair = self.treated_law, self.on_margins
        if pair is not None and pair.members < law.n:
            overall = pair.imbalance.paired[0, 0] * pair.members
            law = PairLaw(law.probabilities, pair.treated_share, pair.members, overall)
        return Calibrated(self.covariance(name), law)


class PathPairs(NamedTuple):
    """Sums by level, with c = arm - rho on each of two paths."""

    imbalances: Floats  # [level, path and replicate]: of c
    scaled: Floats  # the same over the root of the level's size, and 0 at an empty level
    agreements: Floats  # [level, replicate]: of c on the first path times c on the second
    sizes: Floats  # [level, replicate]

    @classmethod
    def of(cls, counts: RunningCounts, terms: Sequence[Term], rho: float = 0.5, paths: int = 2) -> "PathPairs":
        """The imbalances are those of the first so many paths."""
        by_level = counts.cells.counts_by_level(terms, counts.counts)
        levels, _, replicates = by_level.shape
        (imbalances, scaled), (agreements, sizes) = (
            np.empty((2, levels, 2, replicates)),
            np.empty((2, levels, replicates)),
        )
        _kernels.active.pair_imbalances(by_level, rho, imbalances, scaled, agreements, sizes)
        return cls(imbalances[:, :paths].reshape(levels, -1), scaled[:, :paths].reshape(levels, -1), agreements, sizes)


@dataclass(frozen=True, eq=False)
class ReplicatesJob:
    """A job over replicates."""

    enrolment: Enrolment
    matrices: ModelMatrices
    sizes: Sequence[int]  # rising
    count: int
    width: int  # the rows of the largest matrix that it makes
    chunks: int | None = field(default=None, kw_only=True)  # where the caller wants that many equal parts
    arms: Arms = field(default=TWO_ARMS, kw_only=True)
    treatment: int = field(default=1, kw_only=True)

    unit = "replicates"

    @property
    def chunk_size(self) -> int:
        if self.chunks:
            return -(-self.count // self.chunks)
        cost = 2.5 * self.sizes[-1] + len(self.sizes) * self.width * (10 + self.width / 8)
        # A chunk's result holds whole matrices, so it should stand for many replicates.
        return max(chunk_size(self.count, cost, max(self.enrolment.share, TILE)), 256 * (self.width // 32))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        cells = self.matrices.cells
        bytes_each = (1 + 4 * len(cells.bundles)) * self.sizes[-1] + 128 * cells.count + 28 * cells.count_rows
        bytes_each += 8 * self._numbers_in_equations
        # Each batch makes whole matrices, so it should hold more replicates than they have rows.
        size, share = batch_size(stop - start, bytes_each, 2 * self.width), self.enrolment.share
        return sum_batches(self.batch, start, stop, size // share * share or size, cancel)

    @property
    def _numbers_in_equations(self) -> int:
        return 0

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        raise NotImplementedError

    def replicates(self, first: int, count: int) -> Iterator[tuple[int, RunningCounts]]:
        """Each size, with the participants up to it counted by their arms on the two paths."""
        participants = self.enrolment.enrol(first, count, self.sizes[-1])
        cells, profiles = self.matrices.cells, participants.profiles
        if self.arms.count == 2:
            is_shared = self.enrolment.share > 1
            states = (allocate_pairs if is_shared else Enrolment.allocate_twice)(self.enrolment, participants)
            counts = RunningCounts(cells, profiles, states, PAIRED_STATES, crossed=first < KAPPA_REPLICATES)
        else:
            arms = self.enrolment.allocate(participants)
            again = self.enrolment.reallocate(participants, arms, self.treatment)
            first_treated, second_treated = ((each == self.treatment).view(np.uint8) for each in (arms, again))
            outside = (arms != CONTROL).view(np.uint8) - first_treated
            states = first_treated + 2 * second_treated + PAIRED_STATES * outside
            counts = RunningCounts(
                cells, profiles, states, PAIRED_STATES + 1, outside, crossed=first < KAPPA_REPLICATES
            )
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
        arms: Arms = TWO_ARMS,
        treatment: int = 1,
    ) -> "CalibrationJob":
        profiles, margins = Profiles(strata), Margins(strata) if margin_sizes else None
        models: list[Sequence[Term]] = [[profiles.joint_term]] if stratum_sizes else []
        width = strata.count if stratum_sizes else 0
        if margins is not None:
            models, width = [*models, margins.model], max(width, margins.paired)
        indicators = margin_indicators(strata)[1] if stratum_sizes else None
        matrices, sizes = ModelMatrices(Cells(profiles, models)), sorted({*stratum_sizes, *margin_sizes})
        own = strata, stratum_sizes, indicators, with_sigma_d, margin_sizes, margins
        return cls(enrolment, matrices, sizes, count, width, *own, arms=arms, treatment=treatment)

    @property
    def _true_paths(self) -> int:
        """Of a replicate's two, those that follow the rule's own law."""
        return 2 if self.arms.count == 2 else 1

    @property
    def _numbers_in_equations(self) -> int:
        return 0 if self.margins is None else self.matrices.numbers_a_trial(self.margins.model)

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        totals: Totals = {}
        for n, counts in self.replicates(first, count):
            found = self._on_strata(counts) if n in self.stratum_sizes else {}
            if n in self.margin_sizes:
                found |= self._on_margins(counts, KAPPA_REPLICATES - first)
            by_state = counts.counts[self.matrices.cells.bundles[0].cells].sum(axis=0, dtype=np.int32)
            found["treated"] = np.bincount((by_state[1 : 1 + self._true_paths] + by_state[3]).ravel(), minlength=n + 1)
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

    def _on_margins(self, counts: RunningCounts, for_kappa: int) -> Totals:
        """So many first replicates of the batch count towards kappa."""
        assert self.margins is not None
        margins = self.margins
        rho, paths = self.arms.treated_share(self.treatment), self._true_paths
        pairs = PathPairs.of(counts, margins.terms, rho, paths)
        members = pairs.sizes[0]
        totals: Totals = {"occupied": np.count_nonzero(pairs.sizes, axis=1), "members": np.array(members.sum())}
        totals["level moments"] = np.array(
            [
                np.einsum("lt,lt->l", pairs.imbalances, pairs.imbalances) / paths,
                pairs.sizes.sum(axis=1),
                (np.minimum(pairs.sizes, 1) / np.maximum(pairs.sizes, 1)).sum(axis=1),
            ]
        )
        for name, x in {"imbalance": pairs.scaled, "agreement": pairs.agreements}.items():
            head, tail = x[: margins.paired], x[margins.paired :]
            totals |= {f"paired {name}": head @ head.T, f"lone {name}": np.einsum("lt,lt->l", tail, tail)}
        totals["unexplained"] = (
            self._unexplained(counts, pairs)[..., :for_kappa].sum(axis=-1) if for_kappa > 0 else np.zeros(2)
        )
        return totals

    def _unexplained(self, counts: RunningCounts, pairs: PathPairs) -> Floats:
        """The residual squares and the degrees of freedom of c's fit on the main effects, as [2, replicate]."""
        assert self.margins is not None
        margins, matrix, members = self.margins, self.matrices.of(self.margins.model), pairs.sizes[0]
        rho, paths = self.arms.treated_share(self.treatment), self._true_paths
        sizes = counts.counts[:, :PAIRED_STATES].sum(axis=1, dtype=np.int32).astype(float)
        equations = matrix.equations(counts.rows(sizes))
        imbalances = pairs.imbalances.reshape(margins.count, paths, -1).transpose(1, 0, 2)
        explained = equations.solve(matrix.to_levels(margins.terms).backwards(matrix.size).add_up(imbalances))[1]
        squares = members * rho * (1 - rho) + (1 - 2 * rho) * imbalances[:, 0]  # the sum of c^2
        return np.array([(squares - explained).sum(axis=0), paths * (members - equations.rank)])

    def calibrations(self, totals: Totals) -> dict[int, Calibration]:
        return {
            n: self._calibration(n, {k.rpartition(" ")[0]: v for k, v in totals.items() if k.endswith(f" {n}")})
            for n in self.sizes
        }

    def _calibration(self, n: int, totals: Totals) -> Calibration:
        paths = int(totals["treated"].sum())
        replicates, on_strata, on_margins = paths // self._true_paths, None, None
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
            head, tail = np.split(
                1 / np.sqrt(self._true_paths * np.maximum(totals["occupied"], 1)), [self.margins.paired]
            )
            (squares, freedom), rho = totals["unexplained"], self.arms.treated_share(self.treatment)
            members = max(float(totals["members"]), 1)
            imbalance = LevelMatrix(
                totals["paired imbalance"] * np.outer(head, head), totals["lone imbalance"] * tail**2
            )
            moments = totals["level moments"] / np.maximum(totals["occupied"], 1)
            on_margins = MarginCovariance(
                self.margins,
                n * self.arms.member_share(self.treatment),
                rho,
                imbalance=imbalance,
                agreement=LevelMatrix(*(totals[f"{part} agreement"] / members for part in ("paired", "lone"))),
                kappa=float(max(squares, 0) / (rho * (1 - rho) * freedom)) if freedom else 0.0,
                correction=SizeCorrection.of(imbalance, *moments),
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
