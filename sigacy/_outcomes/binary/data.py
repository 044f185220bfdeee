"""The events of a batch of trials, and their response W at a null value b.

risk difference   W = Y - b A
risk ratio        W = Y on treatment, and b Y on control
odds ratio        W = Y - the arm's risk that is likeliest under the null, weighted as `ratios` describes

For a ratio, V_null allows for the skewness of T, which the symmetric T* cannot show.
"""

from dataclasses import dataclass

import numpy as np

from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._outcomes.binary.measures import DIFFERENCE, MEASURES, ODDS_RATIO, RATIO, LinearMeasure, TwoByTwo
from sigacy._outcomes.ratios import NO_SHIFT, FittedResponses, arm_weights, by_arm, quotient
from sigacy._trials.batch import (
    ArmTotals,
    HasRegression,
    HasStratifiedTest,
    NullModel,
    Responses,
    SingleValues,
    StratifiedTest,
    Wald,
    walds,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class BinaryData(SingleValues, HasStratifiedTest, HasRegression):
    """The values are 1 for the event, and 0 for none."""

    measure: str

    @property
    def is_additive(self) -> bool:
        return MEASURES[self.measure] is DIFFERENCE

    def responses(self, treated: Flags, null_values: Floats) -> Responses:
        if self.is_additive:
            return _DifferenceResponses(self.values, null_values, self.treated_share)
        table = _table_of(self._arm_totals(treated))
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        if MEASURES[self.measure] is RATIO:
            for k, ratio in enumerate(null_values.tolist()):
                np.multiply(self.values, np.where(treated, 1, ratio), out=values[:, k])
            variance = _null_variance(RATIO, table, null_values, self.treated_share)
        else:
            variance = self._write_logistic_residuals(treated, table, null_values, values)
        variance *= MEASURES[self.measure].skewness_factor(table, null_values[:, None])
        return FittedResponses(
            values.reshape(-1, *treated.shape),
            NO_SHIFT,
            model=_null_model(variance, table),
            success_counts=np.repeat(table.events[:, 0], len(null_values), axis=0),
        )

    def event_counts(self) -> Floats:
        events = self.values.sum(axis=1)
        return np.minimum(events, self.observed(self.values.shape[1:]).sum(axis=0) - events)

    def _arm_totals(self, treated: Flags) -> ArmTotals:
        observed = self.observed(treated.shape)
        sizes = np.stack([(observed & (treated == arm)).sum(axis=0) for arm in (0, 1)]).astype(float)
        on_treatment = np.einsum("eit,it->et", self.values, treated.astype(float))
        return ArmTotals(sizes, np.stack([self.values.sum(axis=1) - on_treatment, on_treatment], axis=1))

    def _write_logistic_residuals(self, treated: Flags, table: TwoByTwo, ratios: Floats, out: Floats) -> Floats:
        """Returns V_null, as [effect, null value, trial]."""
        p0, p1 = ODDS_RATIO.null_risks(table, ratios[:, None])
        share, variance = ODDS_RATIO.information(table, p0, p1)
        risks = np.stack([p0, p1], axis=2)  # [effect, null value, arm, trial]
        for effect, k in np.ndindex(share.shape[:2]):
            weights = by_arm(arm_weights(share[effect, k], float(ratios[k]), self.treated_share), treated)
            np.multiply(self.values[effect] - by_arm(risks[effect, k], treated), weights, out=out[effect, k])
        if self.missing is not None:
            out *= ~self.missing
        return variance

    def stratified_test(self, treated: Flags, strata: Indices, null_values: Floats) -> StratifiedTest:
        """Miettinen and Nurminen's test, with Mantel-Haenszel weights over the strata."""
        trials, count, measure = treated.shape[1], int(strata.max()) + 1, MEASURES[self.measure]
        cells = ((strata + count * treated.astype(np.intp)) * trials + np.arange(trials)).ravel()

        def by_arm_and_stratum(values: np.ndarray) -> Floats:
            return np.bincount(cells, values.ravel(), 2 * count * trials).astype(float).reshape(2, count, trials)

        sizes = by_arm_and_stratum(self.observed(treated.shape))
        small_sample = quotient(sizes.sum(axis=0), sizes.sum(axis=0) - 1)
        found = np.empty((2, len(self.values), len(null_values), trials))
        for effect, values in enumerate(self.values):
            events = by_arm_and_stratum(values)
            table = TwoByTwo(sizes[0], events[0], sizes[1], events[1])
            for k, b in enumerate(null_values.tolist()):
                statistic, variance = measure.score(table, b) if count == 1 else measure.stratified_score(table, b)
                found[:, effect, k] = statistic.sum(axis=0), (small_sample * variance).sum(axis=0)
        return StratifiedTest(*found.reshape(2, -1, trials))

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        measure = MEASURES[self.measure]
        return walds(measure.from_logistic(*regression.logistic(covariates, each.T, cancel)) for each in self.values)


@dataclass(frozen=True, eq=False)
class _DifferenceResponses(Responses):
    treated_share: float

    def null_model(self, totals: ArmTotals) -> NullModel:
        table = _table_of(totals)
        return _null_model(_null_variance(DIFFERENCE, table, self.shifts, self.treated_share), table)

    def successes(self, totals: ArmTotals) -> Floats:
        return np.repeat(totals.sums.sum(axis=1), len(self.shifts), axis=0)


def _table_of(totals: ArmTotals) -> TwoByTwo:
    """Sizes as [trial], and events as [effect, 1, trial], which leaves an axis for the null values."""
    return TwoByTwo(totals.sizes[0], totals.sums[:, :1], totals.sizes[1], totals.sums[:, 1:])


def _null_variance(measure: LinearMeasure, table: TwoByTwo, null_values: Floats, rho: float) -> Floats:
    """V_null = m v ((1 - s) var1 + s var0), where s is the treated share of the m outcomes and v = rho (1 - rho)."""
    on_control, on_treatment = measure.null_variances(table, null_values[:, None])
    return rho * (1 - rho) * (table.control_size * on_treatment + table.treated_size * on_control)


def _null_model(variance: Floats, table: TwoByTwo) -> NullModel:
    rarer = np.broadcast_to(np.minimum(table.events, table.size - table.events), variance.shape)
    return NullModel(variance.reshape(-1, variance.shape[-1]), rarer.reshape(-1, variance.shape[-1]))
