"""Simulated allocations with no outcome: how balanced they end, and how well they could be guessed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigacy._execution import Totals
from sigacy._kernels.inputs import Floats, Indices
from sigacy._trials.chunks import batch_size, chunk_size, sum_batches
from sigacy._trials.enrolment import Enrolment
from sigacy._trials.participants import MOST_COUNTERS, numbered_as_met


@dataclass(frozen=True, eq=False)
class BalanceJob:
    """Totals by n: ``histogram`` of the largest absolute imbalance overall, over margins and over strata, and the
    sums and sums of squares of each factor's largest imbalance (``factors``) and of the share guessed (``guessed``).
    """

    enrolment: Enrolment
    factor_codes: Sequence[Indices]
    sizes: Sequence[int]  # rising
    count: int

    unit = "trials"

    @property
    def chunk_size(self) -> int:
        return chunk_size(self.count, 5 * sum(self.sizes) * (3 + len(self.factor_codes)))

    def run(self, start: int, stop: int, cancel: Indices) -> Totals:
        levels = max((int(codes.max()) for codes in self.factor_codes), default=0)
        size = batch_size(stop - start, 40 * self.sizes[-1] + 16 * max(levels, MOST_COUNTERS))
        return sum_batches(self.batch, start, stop, size, cancel)

    def batch(self, first: int, count: int, cancel: Indices) -> Totals:
        participants = self.enrolment.enrol(first, count, self.sizes[-1])
        arms, right = self.enrolment.allocate_and_guess(participants)
        signs = 2.0 * arms - 1
        strata = participants.strata
        strata = numbered_as_met(strata) if strata.max() >= MOST_COUNTERS else strata
        levels = [codes[participants.strata] for codes in self.factor_codes]
        histogram = np.zeros((len(self.sizes), 3, self.sizes[-1] + 1), np.int64)
        factors, guessed = [], []
        for k, n in enumerate(self.sizes):
            by_factor = np.array([_largest_imbalance(column[:n], signs[:n]) for column in levels]).reshape(-1, count)
            by_margin = by_factor.max(axis=0, initial=0)
            by_stratum = _largest_imbalance(strata[:n], signs[:n])
            for scope, sizes in enumerate([np.abs(signs[:n].sum(axis=0)), by_margin, by_stratum]):
                histogram[k, scope, : n + 1] = np.bincount(sizes.astype(int), minlength=n + 1)
            factors.append(_two_sums(by_factor))
            guessed.append(_two_sums(right[:n].mean(axis=0)))
        return {"histogram": histogram, "factors": np.array(factors), "guessed": np.array(guessed)}


def _largest_imbalance(levels: Indices, signs: Floats) -> Floats:
    trials, width = levels.shape[1], int(levels.max()) + 1
    cells = levels + width * np.arange(trials)
    return np.asarray(np.abs(np.bincount(cells.ravel(), signs.ravel(), trials * width)).reshape(trials, -1).max(axis=1))


def _two_sums(values: Floats) -> Floats:
    return np.stack([values.sum(axis=-1), (values**2).sum(axis=-1)], axis=-1)
