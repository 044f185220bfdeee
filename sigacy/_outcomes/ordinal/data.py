"""The categories of a batch of trials, and their response at a null odds ratio b.

It is W = F(y) + F(y - 1) - 1, weighted as `ratios` describes. F is the cumulative distribution in the participant's
arm, by the proportional-odds model with that ratio and no covariates. At b = 1, W is the centred mid-rank over half
the number of outcomes, as in Wilcoxon's test.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._outcomes.ratios import NO_SHIFT, FittedResponses, arm_weights, share_of_information
from sigacy._trials.batch import HasRegression, NullModel, SingleValues, Wald, walds

MOST_CATEGORIES = 400  # which leaves room for the days of a year


def rank_variance(chances: Floats) -> Floats:
    """Of F(y) + F(y - 1) - 1, where the last axis holds the chance of each category."""
    return np.asarray(np.maximum(1 - (chances**3).sum(axis=-1), 0) / 3)


class NullFit(NamedTuple):
    """Of any number of tables."""

    residuals: Floats  # [..., arm, category]: F(y) + F(y - 1) - 1
    information: Floats  # [..., arm]

    @classmethod
    def of(cls, tables: Floats, ratio: float) -> "NullFit":
        """``tables`` holds counts, as [..., arm, category]."""
        cumulative = regression.null_cumulative(tables, ratio)
        chances = np.diff(cumulative, prepend=0)
        return cls(2 * cumulative - chances - 1, tables.sum(axis=-1) * rank_variance(chances))

    def weighted(self, ratio: float, rho: float) -> tuple[Floats, Floats]:
        """W as [..., arm, category], and the null variance of T."""
        share, variance = share_of_information(self.information[..., 0], self.information[..., 1])
        return self.residuals * np.moveaxis(arm_weights(share, ratio, rho), 0, -1)[..., None], variance


@dataclass(frozen=True, eq=False, kw_only=True)
class Categories(SingleValues, HasRegression):
    """The values are places in the rising list of categories."""

    category_count: int

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        trials, observed = treated.shape[1], self.observed(treated.shape)
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        variance, events, successes = np.empty((3, len(self.values), len(null_values), trials))
        for effect, categories in enumerate(self.values):
            cells, tables = self._tally(categories, treated)
            events[effect], successes[effect] = _outside_commonest(tables), tables[..., -1].sum(axis=1)
            for k, ratio in enumerate(null_values.tolist()):
                by_cell, variance[effect, k] = NullFit.of(tables, ratio).weighted(ratio, self.treated_share)
                np.multiply(by_cell.take(cells), observed, out=values[effect, k])
        return FittedResponses(
            values.reshape(-1, *treated.shape),
            NO_SHIFT,
            model=NullModel(variance.reshape(-1, trials), events.reshape(-1, trials)),
            success_counts=successes.reshape(-1, trials) if self.category_count == 2 else None,
        )

    def event_counts(self) -> Floats:
        """The participants outside the commonest category."""
        treated = np.zeros(self.values.shape[1:], np.uint8)
        return np.array([_outside_commonest(self._tally(categories, treated)[1]) for categories in self.values])

    def _tally(self, categories: Floats, treated: Flags) -> tuple[NDArray[np.intp], Floats]:
        """Each participant's place in the tables, and the tables as [trial, arm, category]."""
        trials = treated.shape[1]
        cells = (2 * np.arange(trials) + treated) * self.category_count + categories.astype(np.intp)
        counted = cells.ravel() if self.missing is None else cells[~self.missing]
        tables = np.bincount(counted, minlength=trials * 2 * self.category_count).astype(float)
        return cells, tables.reshape(trials, 2, self.category_count)

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        return walds(
            regression.proportional_odds(covariates, each.T.astype(np.int32, order="C"), self.category_count, cancel)
            for each in self.values
        )


def _outside_commonest(tables: Floats) -> Floats:
    pooled = tables.sum(axis=1)
    return np.asarray(pooled.sum(axis=1) - pooled.max(axis=1))
