"""The times of a batch of trials, and their response at a null hazard ratio b.

It is W = event - b^A H(time), where H is Breslow's estimate of the cumulative hazard on control, weighted as
`ratios` describes. At b = 1 that is the log-rank score.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sigacy import _kernels
from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._outcomes.ratios import NO_SHIFT, FittedResponses, arm_weights, by_arm, share_of_information
from sigacy._trials.batch import Cut, NullModel, Outcomes, StratifiedTest, Wald, walds

LEFT_OUT = -1.0  # the time of a participant with no outcome, who is thus never at risk


@dataclass(frozen=True, eq=False, kw_only=True)
class Times(Outcomes):
    """Arrays are [effect, trial, participant], as sorting prefers."""

    times: Floats
    events: Flags
    order: NDArray[np.int64]  # sorts the times

    @classmethod
    def of(cls, times: Floats, events: Flags, **shared: Any) -> Self:
        order = np.empty(times.shape, np.int64)
        for of_effect, keys in zip(times, order, strict=True):
            _kernels.active.sort_keys(of_effect, keys)
            keys.sort(axis=-1)
            _kernels.active.order_from_keys(of_effect, keys)
        return cls(times=times, events=events, order=order, **shared)

    @property
    def effect_count(self) -> int:
        return len(self.times)

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        if n == self.times.shape[-1] and fraction == 1:
            return Cut(n, self)
        raise NotImplementedError("the follow-up of a smaller trial cannot be told from that of a larger")

    def in_own_arms(self, arms: Flags, treatments: int) -> Self:
        raise NotImplementedError("times are chosen by arm before they are cut")

    def among(self, members: NDArray[np.bool_], treated_share: float) -> Self:
        """Those who are left out move to the front of the order, and the rest keep theirs."""
        kept = np.ascontiguousarray(members.T)
        places = np.take_along_axis(kept[None], self.order, axis=-1).argsort(axis=-1, kind="stable")
        times, order = np.where(kept, self.times, LEFT_OUT), np.take_along_axis(self.order, places, axis=-1)
        return self.with_members(members, treated_share, times=times, events=self.events & kept, order=order)

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        effects, trials, n = self.times.shape
        arms, scores = np.ascontiguousarray(treated.T), np.empty((trials, n))
        values, sums = (
            np.empty((effects, len(null_values), n, trials)),
            np.empty((effects, len(null_values), 3, trials)),
        )
        for effect, k in np.ndindex(values.shape[:2]):
            ratio, out = float(null_values[k]), values[effect, k]
            _kernels.active.logrank_scores(*self._of_effect(effect), arms, ratio, scores, sums[effect, k])
            out[:] = scores.T
            if ratio != 1:
                events, on_treatment, _ = sums[effect, k]
                share = share_of_information(events - on_treatment, on_treatment)[0]
                out *= by_arm(arm_weights(share, ratio, self.treated_share), treated)
        events, _, variance = sums.reshape(-1, 3, trials).transpose(1, 0, 2)
        return FittedResponses(values.reshape(-1, n, trials), NO_SHIFT, model=NullModel(variance, events))

    def stratified_test(self, treated: Flags, strata: Indices, null_values: Floats) -> StratifiedTest:
        """The log-rank test."""
        effects, trials, _ = self.times.shape
        arms, count = np.ascontiguousarray(treated.T), int(strata.max()) + 1
        excess, variance = np.empty((2, effects, len(null_values), trials))
        for effect, k in np.ndindex(excess.shape[:2]):
            _kernels.active.stratified_logrank(
                *self._of_effect(effect),
                arms,
                strata.T,
                count,
                float(null_values[k]),
                excess[effect, k],
                variance[effect, k],
            )
        return StratifiedTest(excess.reshape(-1, trials), variance.reshape(-1, trials))

    def event_counts(self) -> Floats:
        return np.count_nonzero(self.events, axis=-1).astype(float)

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        return walds(regression.cox(covariates, *self._of_effect(k), cancel) for k in range(self.effect_count))

    def _of_effect(self, effect: int) -> tuple[Floats, Flags, NDArray[np.int64]]:
        return self.times[effect], self.events[effect], self.order[effect]
