"""Monte Carlo errors of simulated rates and means."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Z95 = 1.959963984540054
FALSE_ALARM = 0.001
TOLERATED_SIZE = 1.1  # times alpha: a large-sample test is seldom nearer than this


def rate_error(rate: Any, trials: Any) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(rate * (1 - rate) / trials))


def mean_error(mean: Any, mean_square: Any, count: int) -> NDArray[np.float64]:
    return np.asarray(np.sqrt(np.maximum(mean_square - mean**2, 0) / count))


def wilson(rate: Any, trials: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The 95% score interval."""
    pull = Z95**2 / trials
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - half, 0, rate), np.clip(centre + half, rate, 1)


class GroupedCounts(NamedTuple):
    """A count over trials that come in groups, which are independent though the trials within one are not.

    With x the count in a group and s its size, the fields are the sums over groups of x, of x^2 and of x s. Every
    group has ``share`` trials but the last, which may have fewer.
    """

    total: NDArray[Any]
    squares: NDArray[Any]
    by_size: NDArray[Any]
    trials: int
    share: int

    def at(self, place: Any) -> "GroupedCounts":
        """The counts at one place along the last axis. It is a number, or an array over the other axes."""
        places = np.broadcast_to(place, self.total.shape[:-1])[..., None]
        total, squares, by_size = (np.take_along_axis(each, places, axis=-1)[..., 0] for each in self[:3])
        return GroupedCounts(total, squares, by_size, self.trials, self.share)

    @property
    def groups(self) -> int:
        return -(-self.trials // self.share)

    @property
    def rate(self) -> NDArray[np.float64]:
        return np.asarray(self.total / self.trials)

    @property
    def error(self) -> NDArray[np.float64]:
        """The standard error of the rate, from the spread of the groups' counts about what the rate gives them."""
        if self.share == 1:
            return mean_error(self.rate, self.squares / self.trials, self.trials)
        whole_groups, rest = divmod(self.trials, self.share)
        spread = self.squares - 2 * self.rate * self.by_size + self.rate**2 * (whole_groups * self.share**2 + rest**2)
        return np.asarray(np.sqrt(np.maximum(spread, 0) * self.groups / (self.groups - 1)) / self.trials)

    @property
    def design_effect(self) -> NDArray[np.float64]:
        """For a count of trials: the variance of the rate over that from independent trials, or 1 if it has none."""
        if self.share == 1:
            return np.ones(self.total.shape)
        error, independent = self.error, rate_error(self.rate, self.trials)
        return np.divide(error, independent, out=np.ones_like(error), where=error * independent > 1e-15) ** 2

    @property
    def effective_trials(self) -> NDArray[np.float64]:
        """The number of independent trials that would give the same error."""
        return self.trials / self.design_effect


def surely(comparisons: int) -> float:
    """The number of standard errors that chance passes, in any of so many comparisons, once in a thousand runs."""
    return float(-special.ndtri(FALSE_ALARM / max(comparisons, 1)))


def clearly_above_alpha(rate: Any, error: Any, alpha: float, is_null: Any) -> NDArray[np.bool_]:
    """Which of the rates under a true null are too high, by more than chance and by enough to matter."""
    rate, error, is_null = np.broadcast_arrays(rate, error, is_null)
    return np.asarray(is_null & (rate - surely(int(is_null.sum())) * error > alpha) & (rate > TOLERATED_SIZE * alpha))
