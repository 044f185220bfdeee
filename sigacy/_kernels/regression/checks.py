"""Refuses arrays that the compiled fits cannot read safely, or that their models do not describe."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.regression.arrays import Covariates

Scalar = TypeVar("Scalar", bound=np.generic)


def contiguous(name: str, values: NDArray[Any], dtype: type[Scalar], shape: tuple[int, ...]) -> NDArray[Scalar]:
    """The values in C order, copied only if they must be, and never converted to a narrower type."""
    if values.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {values.shape}")
    if not np.can_cast(values.dtype, dtype):
        raise TypeError(f"{name} must be {np.dtype(dtype)}; got {values.dtype}")
    return np.ascontiguousarray(values, dtype)


def require(valid: NDArray[np.bool_], covariates: Covariates, message: str) -> None:
    """Refuse a value that is not valid, unless its participant is unobserved."""
    if not valid.all() and covariates.observed[~valid].any():
        raise ValueError(f"{message} for every observed participant")


def checked(covariates: Covariates) -> Covariates:
    """The covariates as the compiled fits read them."""
    shape = covariates.arms.shape
    if len(shape) != 2:
        raise ValueError(f"arms must have a row for each trial; got shape {shape}")
    terms = len(covariates.levels)
    if terms == 0:
        raise ValueError("levels must have at least one term")
    numeric = covariates.numeric if len(covariates.numeric) else np.empty((0, *shape))
    covariates = Covariates(
        contiguous("arms", covariates.arms, np.uint8, shape),
        contiguous("observed", covariates.observed, np.uint8, shape),
        contiguous("levels", covariates.levels, np.int32, (terms, *shape)),
        contiguous("level_counts", covariates.level_counts, np.int32, (terms,)),
        contiguous("numeric", numeric, np.float64, (len(numeric), *shape)),
    )
    if covariates.level_counts.min() < 1:
        raise ValueError("level_counts must be at least 1")
    require(covariates.arms <= 1, covariates, "arms must be 0 or 1")
    for levels, count in zip(covariates.levels, covariates.level_counts.tolist(), strict=True):
        # Read as unsigned, a negative level is above any count.
        require(levels.view(np.uint32) < count, covariates, f"levels must be from 0 to {count - 1}")
    for values in covariates.numeric:
        require(np.isfinite(values), covariates, "numeric must be finite")
    return covariates
