"""Monte Carlo errors of simulated rates and means."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Z95 = 1.959963984540054


def rate_error(rate: Any, trials: int) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(rate * (1 - rate) / trials))


def mean_error(mean: Any, mean_square: Any, count: int) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(np.maximum(mean_square - mean**2, 0) / count))


def wilson(rate: Any, trials: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The 95% score interval."""
    pull = Z95**2 / trials
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - half, 0, rate), np.clip(centre + half, rate, 1)
