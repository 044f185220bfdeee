"""What an analysis adjusts for, and the score that is left."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sigacy import _kernels, _limits
from sigacy._kernels.inputs import Floats, Indices, Scores, Tally, Terms
from sigacy._spec.strata import Strata


class Adjustment(NamedTuple):
    terms: Terms  # the term with the most levels first; for no factor, one term with one level
    covariates: Indices

    @classmethod
    def of(
        cls, name: str, terms: Sequence[str], strata: Strata, covariates: Mapping[str, Sequence[int]]
    ) -> "Adjustment":
        """A term is a key of ``covariates``, which lists its columns, or a factor, or factors joined by colons."""
        where = f"analysis[{name!r}]"
        chosen = [column for term in terms for column in covariates.get(term, ())]
        factors = [strata.split(term, where, list(covariates)) for term in terms if term not in covariates]
        levels = [strata.codes(parts[0]) if len(parts) == 1 else strata.joint_codes(parts) for parts in factors]
        levels = sorted(levels, key=lambda codes: -int(codes.max())) or [strata.joint_codes([])]
        check_columns(where, len(chosen) + sum(int(codes.max()) for codes in levels[1:]))
        return cls(Terms.of(strata.count, levels), np.array(chosen, np.int32))

    @property
    def is_intercept(self) -> bool:
        return not len(self.covariates) and self.terms.fields[0, 3] == 1

    def levels(self) -> list[Indices]:
        """Each term's level, by stratum."""
        return [self.terms.levels(term) for term in range(len(self.terms.fields))]


def check_columns(where: str, columns: int) -> None:
    if columns > _limits.ADJUSTMENT_COLUMNS:
        raise ValueError(
            f"{where} may adjust for at most {_limits.ADJUSTMENT_COLUMNS:,} columns besides the levels of its "
            f"largest allocation factor; got {columns:,}"
        )


def fit(
    tally: Tally,
    adjustments: Sequence[Adjustment],
    shifts: Floats,
    cancel: Indices,
    *,
    weight: float = 1.0,
    gamma: Floats | None = None,
    project: bool = False,
    values: bool = False,
) -> Scores:
    """The residuals of weight * Y - shift * A. With ``gamma``, their forms too, and u itself if ``project``."""
    groups, _, trials = tally.counts.shape
    analyses, columns = len(adjustments), len(tally.responses) * len(shifts)
    statistic, squares, between, norms = np.empty((4, analyses, columns, trials))
    scores = Scores(
        statistic,
        squares,
        np.empty((analyses, trials), np.int32),
        None if gamma is None else between,
        None if gamma is None else norms,
        np.empty((analyses, columns, groups, trials)) if project and gamma is not None else None,
        np.empty((analyses, columns, trials, tally.n)) if values else None,
    )
    for k, adjustment in enumerate(adjustments):
        out = Scores._make(None if array is None else array[k] for array in scores)
        _kernels.active.fit_scores(tally, *adjustment, shifts, weight, gamma, out, cancel)
    if cancel[0]:
        raise InterruptedError  # the arrays are unfinished, and a cancelled run does not read its chunks
    return scores
