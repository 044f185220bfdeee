"""Many sites in a few words: their sizes, and how much the outcome varies between them."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._spec.base import Spec
from sigacy._spec.strata import Level

FEWEST_SPREAD_LEVELS = 4  # one more than the conditions that a spread's shifts must meet
_WIDEST_SIZE_RATIO = 1_000
_SAME_SHARE = 12  # decimals to which the shares of two levels of one size agree

# The fractional parts of start + i * step, with an irrational step, cover (0, 1) evenly in every stretch of i. So
# large and small sites alike get high, middling and low shifts. A stored study depends on these numbers.
_PROGNOSIS_ORDER = 0.4, (math.sqrt(5) - 1) / 2
_HETEROGENEITY_ORDER = 0.1, math.sqrt(2) - 1


@dataclass(frozen=True, repr=False)
class Sites(Spec):
    """A factor with many levels, such as a trial's sites, for the `factors` of a `Design`.

    The levels are numbered from 1, the largest first. Each participant's site is drawn with these shares, so the
    numbers enrolled vary from trial to trial.

    Parameters
    ----------
    count : int
        The number of sites.
    size_ratio : float, default 1
        The largest site's share of the participants over the smallest's. The shares between them fall by a constant
        factor. At 1 the sites are equal.

    See Also
    --------
    Spread : How much the outcome varies between the sites.

    Notes
    -----
    All sites are open from the first participant to the last.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Design({"site": sg.Sites(3, size_ratio=4)}).strata.round(3)
       site  probability
    0     1        0.571
    1     2        0.286
    2     3        0.143
    """

    count: int
    _: KW_ONLY
    size_ratio: float = 1.0
    _type = "sites"

    def __post_init__(self) -> None:
        self._set("count", _checks.integer("the count of sites", _checks.plain(self.count), 2, _limits.LEVELS))
        self._number("size_ratio", at_least=1, at_most=_WIDEST_SIZE_RATIO)

    def _shares(self) -> dict[Level, float]:
        sizes = [self.size_ratio ** (-place / (self.count - 1)) for place in range(self.count)]
        total = math.fsum(sizes)
        return {site: size / total for site, size in enumerate(sizes, start=1)}


@dataclass(frozen=True, repr=False)
class Spread(Spec):
    """Shifts for all the levels of a factor, from their standard deviation: for `prognosis` or `heterogeneity`.

    Parameters
    ----------
    sd : float
        The standard deviation, over participants, of the shift at a participant's level. It is on the scale of the
        other shifts: the outcome's own units if it is continuous, and for instance log-odds if it is binary.

    See Also
    --------
    Sites : Equal or unequal sites, from their number.

    Notes
    -----
    The shifts are fixed: they are the same in every simulated trial, and with every seed. They are normal scores,
    dealt out evenly over large and small levels. Then they are adjusted so that their mean is 0, their standard
    deviation is `sd`, and their correlation with the levels' sizes is 0. A spread of `heterogeneity` is also
    uncorrelated with a spread of `prognosis`. The factor needs at least four levels.

    For a continuous outcome with a standard deviation of s within strata, an intraclass correlation of r is
    ``sd = s * sqrt(r / (1 - r))``.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Continuous(10, prognosis={"site": sg.Spread(2)})
    Continuous(sd=10.0, prognosis={'site': Spread(sd=2.0)})
    """

    sd: float
    _type = "spread"

    def __post_init__(self) -> None:
        self._set("sd", _checks.number("the sd of a spread", _checks.plain(self.sd), at_least=0))

    def _shifts(self, where: str, shares: NDArray[np.float64], *, of_effect: bool) -> NDArray[np.float64]:
        """The shift at each level, given the levels' shares of the participants. It is 0 where the share is."""
        by_size = np.argsort(-shares.round(_SAME_SHARE), kind="stable")
        by_size = by_size[shares[by_size] > 0]
        if len(by_size) < FEWEST_SPREAD_LEVELS:
            raise ValueError(
                f"{where} is a spread, which needs a factor with at least {FEWEST_SPREAD_LEVELS} levels; got "
                f"{len(by_size)}, so give each level its own shift"
            )
        weights = shares[by_size]
        # A mean of 0 over levels, and no correlation with size. Together they give a mean of 0 over participants.
        conditions = [np.ones(len(weights))]
        if np.ptp(weights) > 10.0**-_SAME_SHARE:
            conditions.append((weights - weights.mean()) / np.ptp(weights))
        pattern = _pattern(_PROGNOSIS_ORDER, weights, conditions)
        if of_effect:
            pattern = _pattern(_HETEROGENEITY_ORDER, weights, [*conditions, weights * pattern])
        shifts = np.zeros(len(shares))
        shifts[by_size] = self.sd * pattern
        return shifts


def _pattern(
    order: tuple[float, float], weights: NDArray[np.float64], conditions: list[NDArray[np.float64]]
) -> NDArray[np.float64]:
    """Normal scores, changed as little as makes them orthogonal to each condition, with a weighted variance of 1."""
    (start, step), count = order, len(weights)
    ranks = ((start + step * np.arange(count)) % 1).argsort().argsort()
    scores = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in ranks.tolist()])
    columns = np.column_stack(conditions)
    scores -= columns @ np.linalg.lstsq(columns, scores, rcond=None)[0]
    return scores / np.sqrt(weights @ scores**2)


S = TypeVar("S", Sites, Spread)


def read_as(cls: type[S], where: str, value: Any) -> S | None:
    """The value as this class, if it is one or is a study file's table for one.

    Such a table has text under ``type``, so it is never a mapping of levels, whose values are numbers.
    """
    if isinstance(value, cls):
        return value
    if not isinstance(value, Mapping) or not isinstance(value.get("type"), str):
        return None
    _checks.choice(f"type in {where}", value["type"], [cls._type])
    names = [field.name for field in dataclasses.fields(cls)]
    arguments = {_checks.choice(f"key in {where}", key, names): value[key] for key in value if key != "type"}
    if names[0] not in arguments:
        raise ValueError(f"{where} needs the key {names[0]!r}")
    return cls(**arguments)
