"""A recorded trial as the arrays that inference works on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sigacy._inference.adjustment import Adjustment, check_columns
from sigacy._inference.trials import Outcomes, Participants, Responses, Sample, samples
from sigacy._kernels.inputs import Floats
from sigacy._observed import Recorded
from sigacy._observed.columns import BINARY, TIME_TO_EVENT
from sigacy._observed.terms import Covariate
from sigacy._spec.analyses import Analyses


@dataclass(frozen=True, eq=False)
class Observed:
    """Its responses are the outcomes, shifted and then divided by ``scale``."""

    sample: Sample
    adjustments: list[Adjustment]
    scale: float
    is_risk: bool

    @classmethod
    def of(cls, trial: Recorded, analyses: Analyses) -> "Observed":
        missing, is_risk, n = trial.missing, trial.outcome_type == BINARY, len(trial.arms)
        if trial.outcome_type == TIME_TO_EVENT:
            times, flags = np.where(missing, -1, trial.values), np.asarray(trial.events == 1, np.uint8)
            responses, scale = Responses.of_times(times[None, None], flags[None, None]), 1.0
        else:
            responses, scale = _scaled(trial.values, missing, is_risk=is_risk)
        ends = np.cumsum([0, *map(_width, trial.covariates.values())]).tolist()
        check_columns("the analyses together", ends[-1])
        places = {name: range(ends[k], ends[k + 1]) for k, name in enumerate(trial.covariates)}
        covariates = np.concatenate([np.empty((0, n)), *(_columns(c, missing) for c in trial.covariates.values())])
        outcomes = Outcomes(responses, missing[:, None], covariates[..., None])
        participants = Participants.of(trial.stratum[:, None], trial.strata.count)
        adjustments = [Adjustment.of(name, terms, trial.strata, places) for name, terms in analyses.items()]
        return cls(next(samples(participants, trial.arms[:, None], outcomes, [n])), adjustments, scale, is_risk)


def _scaled(values: Floats, missing: NDArray[np.bool_], *, is_risk: bool) -> tuple[Responses, float]:
    """Responses of about unit size, so that sums of squares lose no digits. Any two values become 0 and 1."""
    distinct = np.unique(values[~missing])
    binary = len(distinct) <= 2
    origin = distinct[0] if binary else np.median(values[~missing])
    scale = 1.0 if is_risk or len(distinct) == 1 else float(np.abs(distinct - origin).max())
    return Responses(np.where(missing, 0, (values - origin) / scale)[None, :, None], binary), scale


def _width(covariate: Covariate) -> int:
    return int(covariate.values.max()) if covariate.is_factor else 1


def _columns(covariate: Covariate, missing: NDArray[np.bool_]) -> Floats:
    values = covariate.values
    if covariate.is_factor:
        return np.asarray((values == np.arange(1, _width(covariate) + 1)[:, None]) & ~missing, float)
    centred = np.where(missing, 0, values - np.median(values[~missing]))
    return np.asarray(centred / (np.abs(centred).max() or 1))[None]
