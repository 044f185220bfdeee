"""The calibration: how the allocation behaves, with no outcome involved.

Exchanging the arms' labels leaves every rule as it was, so U, D and G have mean 0 exactly, and their covariances
are plain second moments. Both paths of a replicate count towards those that need only one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sigacy import _kernels
from sigacy._execution import Totals
from sigacy._inference.evidence import Calibration
from sigacy._kernels.inputs import Floats, Indices
from sigacy._simulation.batches import chunk_size, sum_batches
from sigacy._simulation.enrolment import Enrolment
from sigacy._spec.strata import Strata


@dataclass(frozen=True, eq=False)
class PairedPaths:
    """A job over replicates, each a sequence of participants on which the rule is run twice."""

    enrolment: Enrolment
    sizes: Sequence[int]  # rising
    count: int
    chunks: int | None = field(default=None, kw_only=True)  # where the caller wants that many equal parts

    unit = "replicates"

    @property
    def chunk_size(self) -> int:
        if self.chunks:
            return -(-self.count // self.chunks)
        strata = self.enrolment.stratum_count
        cost = 2.5 * self.sizes[-1] + len(self.sizes) * strata * (10 + strata / 8)
        # A chunk's result holds matrices over the strata, so it should stand for many replicates.
        return max(chunk_size(self.count, cost), 256 * (strata // 32))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        # Each batch makes matrices over the strata, so it should hold more replicates than there are strata.
        strata = self.enrolment.stratum_count
        return sum_batches(self.batch, start, stop, cancel, 5 * self.sizes[-1] + 56 * strata, fewest=2 * strata)

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        raise NotImplementedError

    def imbalances(self, first: int, count: int) -> Iterator[tuple[int, Floats, Floats, Floats, NDArray[np.int64]]]:
        """For each size: n, then D, U and sqrt(n) G with a column for each path or pair, then the treated counts."""
        participants, arms = self.enrolment.trials(first, count, self.sizes[-1], twice=True)
        strata = self.enrolment.stratum_count
        counts = np.zeros((strata, 4, count), np.int32)
        d, u, g = np.empty((strata, 2, count)), np.empty((strata, 2, count)), np.empty((strata, count))
        for done, n in zip([0, *self.sizes], self.sizes, strict=False):
            _kernels.active.add_counts(participants.groups, arms, done, n, counts)
            _kernels.active.pair_imbalances(counts, d, u, g)
            treated = np.bincount((d.sum(axis=0).ravel().astype(int) + n) // 2, minlength=n + 1)
            yield n, d.reshape(strata, -1), u.reshape(strata, -1), g, treated


@dataclass(frozen=True, eq=False)
class CalibrationJob(PairedPaths):
    margins: Floats
    with_sigma_d: bool  # only the limit theory needs it, and with many strata it is two fifths of the work

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        totals: Totals = {}
        for n, d, u, g, treated in self.imbalances(first, count):
            vectors = {"u": u, "g": g, "m": self.margins @ d} | ({"d": d} if self.with_sigma_d else {})
            totals |= {f"{name}{n}": x @ x.T for name, x in vectors.items()} | {f"treated{n}": treated}
            if cancel[0]:
                break
        return totals


@dataclass(frozen=True, eq=False)
class DirectionsJob(PairedPaths):
    """The second and fourth moments of d'G for each direction d, at one size."""

    directions: Floats  # [direction, stratum]

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        n, _, _, g, _ = next(self.imbalances(first, count))
        squares = (self.directions @ g) ** 2 / n
        return {"second": squares.sum(axis=1), "fourth": (squares**2).sum(axis=1)}


def margins(strata: Strata) -> tuple[list[str], Floats]:
    """L, with its rows' labels: the intercept, and an indicator for each level that occurs but a factor's first."""
    labels, rows = ["overall"], [np.ones(strata.count)]
    for factor, levels in strata.levels.items():
        codes = strata.codes(factor)
        for code in np.unique(codes[strata.probability > 0])[1:]:
            labels.append(f"{factor}={levels[code]}")
            rows.append((codes == code).astype(float))
    return labels, np.array(rows)


def from_totals(totals: Totals, sizes: Sequence[int], rows: Floats) -> dict[int, Calibration]:
    calibrations = {}
    for n in sizes:
        paths = int(totals[f"treated{n}"].sum())
        calibrations[n] = Calibration(
            gamma=totals[f"u{n}"] / paths,
            psi=totals[f"g{n}"] / (n * paths / 2),
            sigma_d=totals[f"d{n}"] / (n * paths) if f"d{n}" in totals else None,
            xi=totals[f"m{n}"] / paths,
            treated_count=totals[f"treated{n}"] / paths,
            margins=rows,
        )
    return calibrations
