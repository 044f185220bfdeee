"""Simulated allocations with no outcome: how balanced they end, and how well they could be guessed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _kernels
from sigacy._execution import Totals
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.arms import Arms
from sigacy._trials.chunks import batch_size, chunk_size, sum_batches
from sigacy._trials.enrolment import MOST_COUNTERS, Enrolment, numbered_as_met

QUEUE = 1_000  # first participants whose chances are kept


@dataclass(frozen=True, eq=False)
class BalanceJob:
    """Totals by n: ``histogram`` of the largest absolute imbalance overall, over margins and over strata, and the
    sums and sums of squares of each factor's largest imbalance (``factors``) and of the shares guessed
    (``guessed``, and by factor ``guessed locally``). ``queue`` counts the trials by [participant, arm].
    """

    enrolment: Enrolment
    arms: Arms
    factor_codes: Sequence[Indices]
    sizes: Sequence[int]  # rising
    count: int

    unit = "trials"

    @property
    def chunk_size(self) -> int:
        return chunk_size(self.count, 5 * sum(self.sizes) * (3 + len(self.factor_codes)))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        levels = max((int(codes.max()) for codes in self.factor_codes), default=0)
        size = batch_size(stop - start, 40 * self.sizes[-1] + 8 * self.arms.count * max(levels, MOST_COUNTERS))
        return sum_batches(self.batch, start, stop, size, cancel)

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        participants = self.enrolment.enrol(first, count, self.sizes[-1])
        arms, right = self.enrolment.allocate_and_guess(participants)
        strata = participants.strata
        strata = numbered_as_met(strata) if strata.max() >= MOST_COUNTERS else strata
        levels = [codes[participants.strata] for codes in self.factor_codes]
        histogram = np.zeros((len(self.sizes), 3, self.sizes[-1] + 1), np.int64)
        factors = []
        for k, n in enumerate(self.sizes):
            by_factor = np.array([self._largest_imbalance(column[:n], arms[:n]) for column in levels], int)
            by_factor = by_factor.reshape(-1, count)
            overall = self._largest_imbalance(np.zeros((1, count), np.int32), arms[:n])
            by_stratum = self._largest_imbalance(strata[:n], arms[:n])
            for scope, sizes in enumerate([overall, by_factor.max(axis=0, initial=0), by_stratum]):
                histogram[k, scope, : n + 1] = np.bincount(sizes, minlength=n + 1)
            factors.append(_two_sums(by_factor))
        locally = np.empty((len(self.sizes), len(levels), 2))
        for factor, column in enumerate(levels):
            locally[:, factor] = self._shares_guessed(self._guess_locally(column, arms))
        return {
            "histogram": histogram,
            "factors": np.array(factors),
            "guessed": self._shares_guessed(right),
            "guessed locally": locally,
            "queue": np.stack([(arms[:QUEUE] == arm).sum(axis=1) for arm in range(self.arms.count)], axis=1),
        }

    def _largest_imbalance(self, levels: Indices, arms: Flags) -> NDArray[np.int64]:
        """In each trial, over its levels: the range of the arms' counts, scaled to the smallest arm and rounded up."""
        trials, width, ratio = levels.shape[1], int(levels.max()) + 1, np.array(self.arms.ratio)
        cells = arms * np.int64(width * trials) + (levels * np.int64(trials) + np.arange(trials))
        counts = np.bincount(cells.ravel(), minlength=len(ratio) * width * trials).reshape(-1, width, trials)
        units = np.lcm.reduce(ratio) // ratio  # whole numbers, so that nothing is rounded up in error
        return np.asarray(-(-np.ptp(counts * units[:, None, None], axis=0).max(axis=0) // units.max()))

    def _guess_locally(self, levels: Indices, arms: Flags) -> Floats:
        right, ratio = np.empty(arms.shape), np.array(self.arms.ratio, np.int32)
        _kernels.active.guess_within_levels(levels, int(levels.max()) + 1, arms, ratio, right)
        return right

    def _shares_guessed(self, right: Floats) -> Floats:
        return np.array([_two_sums(right[:n].mean(axis=0)) for n in self.sizes])


def _two_sums(values: NDArray[Any]) -> Floats:
    return np.stack([values.sum(axis=-1), (values**2).sum(axis=-1)], axis=-1).astype(float)
