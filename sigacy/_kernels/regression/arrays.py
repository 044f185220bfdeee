"""The arrays that the fits read and return."""

import enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Flags, Floats, Indices

Statuses = NDArray[np.int8]


class Status(enum.IntEnum):
    """How a trial's fit ended. Its numbers are finite if it converged, and NaN otherwise."""

    CONVERGED = 0
    # Among the observed participants the covariates determine the arm, or an arm is empty. Outcomes play no part.
    COLLINEAR = 1
    # The outcomes leave the estimate infinite or undetermined, as when an arm has no events or neither has any.
    # A standard error above 1,000 counts as infinite.
    SEPARATED = 2
    NOT_CONVERGED = 3
    CANCELLED = 4


class Covariates(NamedTuple):
    """A batch of trials, without their outcomes."""

    arms: Flags  # [trial, participant]: 1 for treatment, 0 for control
    observed: Flags | NDArray[np.bool_]  # [trial, participant]: only these participants enter the fit
    levels: Indices  # [term, trial, participant]: at least one term, and for speed the one with most levels first
    level_counts: Indices  # [term]: a term with one level is the intercept
    numeric: Floats  # [covariate, trial, participant]: may be empty


class Fits(NamedTuple):
    """The treatment's coefficient in each trial."""

    coefficient: Floats  # [trial]
    standard_error: Floats  # [trial]: from the observed information of all the parameters
    status: Statuses  # [trial]


class Risks(NamedTuple):
    """The mean over a trial's observed participants of their predicted risk under each arm."""

    risk: Floats  # [trial, arm]: control, then treatment
    covariance: Floats  # [trial, arm, arm]
    status: Statuses  # [trial]
