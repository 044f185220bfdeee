"""The limiting variances of every cell of a plan, and the size and power that follow from them."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy._cautions import Caution
from sigacy._covariance.base import MARGINS, STANDARD, Covariance
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import Run
from sigacy._kernels.inputs import Floats
from sigacy._planning.assumptions import Assumptions, effects_at_null
from sigacy._planning.simulation import try_generator
from sigacy._planning.theory import LimitingScore, drift, normal_power
from sigacy._spec.analyses import OVERALL


class Limits(NamedTuple):
    """Variances over n with the effect at the boundary, as [n, boundary, analysis, side]."""

    sampling: Floats
    gap: Floats

    @property
    def randomization(self) -> Floats:
        return self.sampling + self.gap

    @property
    def ratio(self) -> Floats:
        return 1 + np.divide(self.gap, self.sampling, out=np.zeros_like(self.gap), where=self.sampling > 0)


@dataclass(frozen=True, eq=False)
class GapStudy:
    assumptions: Assumptions
    source: CalibrationSource
    sizes: Sequence[int]
    null_effects: Floats  # [null value, comparison]: the effect at which it is true

    @classmethod
    def checked(cls, assumed: Assumptions, source: CalibrationSource, sizes: Sequence[int]) -> "GapStudy":
        """The covariance of the strata's imbalances is exact however sparse they are, so it is used where it can be."""
        has_strata = source.allows_strata if source.saved is None else source.saved.has_strata
        source = dataclasses.replace(source, covariance=STANDARD if has_strata else MARGINS)
        source.check(sizes)
        if assumed.generator.calls_a_function:
            try_generator(assumed.at(assumed.effects.values[:1]).generator, assumed.design, max(sizes))
        try:
            effects = np.array([effects_at_null(assumed, OVERALL, value) for value in assumed.nulls.values.tolist()])
            assumed.at([effects.min(axis=0), effects.max(axis=0)])
        except ValueError as error:
            raise ValueError(f"variance_gap puts the effect at the boundary, where it cannot be: {error}") from None
        return cls(assumed, source, sizes, effects)

    def cautions(self) -> list[Caution]:
        """Of a generator at the boundaries. They concern every cell."""
        at_nulls, arms = self.assumptions.at(self.null_effects), self.assumptions.design._arms
        return [
            dataclasses.replace(caution, cells={})
            for each in at_nulls.comparisons()
            for caution in arms.naming(each.treatment, each.generator_cautions([max(self.sizes)], ["siga-r"]))
        ]

    def run(self, run: Run) -> list[Limits]:
        """Of each comparison."""
        calibrations = self.source.at(self.sizes, run, with_sigma_d=True)
        return [
            self._limits(assumed, [calibrations[n][k].covariance(self.source.covariance) for n in self.sizes], run)
            for k, assumed in enumerate(self.assumptions.comparisons())
        ]

    def _limits(self, assumed: Assumptions, covariances: Sequence[Covariance], run: Run) -> Limits:
        values, analyses = assumed.nulls.values.tolist(), range(len(assumed.adjustments))
        found = np.empty((2, len(self.sizes), len(values), len(analyses)))
        for k, analysis in run.track(list(itertools.product(range(len(values)), analyses)), "cells"):
            model = assumed.at([self.null_effects[k]]).model
            score = LimitingScore.of(model, 0, values[k], assumed.adjustments[analysis], assumed.profiles)
            found[:, :, k, analysis] = np.transpose([score.variances(covariance) for covariance in covariances])
        by_side = assumed.member_share * found.reshape(2, len(self.sizes), *assumed.nulls.limits.shape, len(analyses))
        return Limits(*np.swapaxes(by_side, -1, -2))

    def limiting_size(self, limits: Limits) -> Floats:
        """Of the randomization test."""
        nulls = self.assumptions.nulls
        return np.asarray(nulls.tails * special.ndtr(special.ndtri(nulls.tail_alpha) * np.sqrt(limits.ratio)))

    def local_power(self, assumed: Assumptions, limits: Limits) -> dict[str, Floats]:
        """Of one comparison, by method, as [n, effect, boundary, analysis]."""
        model, nulls = assumed.model, assumed.nulls
        drifts = drift(model, nulls.values).reshape(len(model.effects), len(nulls.limits), 1, len(nulls.sides))
        mean, sd = (
            np.multiply.outer(np.sqrt(self.sizes), assumed.member_share * drifts),
            np.sqrt(limits.sampling)[:, None],
        )
        by_paths = normal_power(nulls, mean, sd, np.sqrt(limits.randomization)[:, None])
        return {"siga-s": normal_power(nulls, mean, sd, sd), "siga-r": by_paths, "rt": by_paths}
