"""Hypotheses, and the tests that they come down to."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks
from sigacy._spec.base import Spec

UPPER, LOWER, BOTH = 1, -1, 0  # the tail in which a test rejects

OneOrMore = float | Sequence[float] | NDArray[np.floating[Any]]


@dataclass(frozen=True, eq=False)
class Tests:
    """At each boundary, one test for each side. The hypothesis is rejected when all of them reject."""

    alpha: float
    sides: tuple[int, ...]
    limits: NDArray[np.float64]  # [boundary, side]: the null values of the effect
    no_effect: float = 0.0

    @property
    def shifts(self) -> NDArray[np.float64]:
        """The b of W = Y - bA for every test, boundary by boundary."""
        return self.limits.ravel() - self.no_effect

    @property
    def tail_alpha(self) -> float:
        return self.alpha / 2 if self.sides == (BOTH,) else self.alpha

    def only(self, boundary: int) -> "Tests":
        return Tests(self.alpha, self.sides, self.limits[boundary : boundary + 1], self.no_effect)


class Hypothesis(Spec):
    alpha: float

    def _grid(self, name: str, **bounds: float) -> None:
        values = _checks.grid(name, getattr(self, name), **bounds)
        self._set(name, values[0] if len(values) == 1 else values)

    def _sides_and_limits(self, no_effect: float) -> tuple[tuple[int, ...], list[Any]]:
        raise NotImplementedError

    def _tests(self, no_effect: float = 0.0) -> Tests:
        sides, limits = self._sides_and_limits(no_effect)
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(limit, float)) for limit in limits))
        return Tests(self.alpha, sides, np.stack(columns, axis=1), no_effect)


@dataclass(frozen=True, repr=False, kw_only=True)
class Superiority(Hypothesis):
    """The effect differs from a boundary.

    Parameters
    ----------
    alpha : float, default 0.05
        Significance level.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        Where the effect lies, against the boundary, if the null is false.
    boundary : float or list of float, optional
        The effect under the null. By default no effect: a difference of 0, or a hazard ratio of 1.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Superiority(alpha=0.025, alternative="less")
    Superiority(alpha=0.025, alternative='less')
    """

    alpha: float = 0.05
    alternative: str = "two-sided"
    boundary: OneOrMore | None = None

    _type = "superiority"

    def __post_init__(self) -> None:
        self._number("alpha", above=0, at_most=0.5)
        _checks.choice("alternative", self.alternative, ["two-sided", "greater", "less"])
        if self.boundary is not None:
            self._grid("boundary")

    def _sides_and_limits(self, no_effect: float) -> tuple[tuple[int, ...], list[Any]]:
        side = {"two-sided": BOTH, "greater": UPPER, "less": LOWER}[self.alternative]
        return (side,), [no_effect if self.boundary is None else self.boundary]


@dataclass(frozen=True, repr=False)
class NonInferiority(Hypothesis):
    """Treatment is not worse than control by as much as a margin.

    Parameters
    ----------
    margin : float or list of float
        Above 0. The boundary is ``-margin`` when higher is better, and ``margin`` otherwise.
    alpha : float, default 0.025
        One-sided significance level.
    higher_is_better : bool, default True
        Whether a higher mean or risk is the better result.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.NonInferiority([0.1, 0.12], higher_is_better=False)
    NonInferiority(margin=[0.1, 0.12], higher_is_better=False)
    """

    margin: OneOrMore
    _: KW_ONLY
    alpha: float = 0.025
    higher_is_better: bool = True

    _type = "non-inferiority"

    def __post_init__(self) -> None:
        self._grid("margin", above=0)
        self._number("alpha", above=0, at_most=0.5)
        self._set("higher_is_better", _checks.flag("higher_is_better", self.higher_is_better))

    def _sides_and_limits(self, no_effect: float) -> tuple[tuple[int, ...], list[Any]]:
        side = UPPER if self.higher_is_better else LOWER
        return (side,), [-side * np.asarray(self.margin)]


@dataclass(frozen=True, repr=False)
class Equivalence(Hypothesis):
    """The effect lies between two limits, by two one-sided tests.

    Parameters
    ----------
    margin : float or list of float, optional
        Above 0, for the limits ``-margin`` and ``margin``.
    lower, upper : float or list of float, optional
        The limits, in place of `margin`. Lists are paired in order, and one value goes with each of the others.
    alpha : float, default 0.05
        Significance level of each one-sided test.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Equivalence(lower=-0.1, upper=0.15)
    Equivalence(lower=-0.1, upper=0.15)
    """

    margin: OneOrMore | None = None
    _: KW_ONLY
    lower: OneOrMore | None = None
    upper: OneOrMore | None = None
    alpha: float = 0.05

    _type = "equivalence"

    def __post_init__(self) -> None:
        self._number("alpha", above=0, at_most=0.5)
        given = [name for name in ("margin", "lower", "upper") if getattr(self, name) is not None]
        if given == ["margin"]:
            self._grid("margin", above=0)
            return
        if given != ["lower", "upper"]:
            raise ValueError(f"Equivalence takes margin, or both lower and upper; got {' and '.join(given) or 'none'}")
        self._grid("lower")
        self._grid("upper")
        lower, upper = np.atleast_1d(np.asarray(self.lower), np.asarray(self.upper))
        if len({len(lower), len(upper)} - {1}) > 1:
            raise ValueError(f"lower and upper must be equally long; got {len(lower)} and {len(upper)} values")
        if (lower >= upper).any():
            raise ValueError(f"lower must be below upper; got lower={self.lower} and upper={self.upper}")

    def _sides_and_limits(self, no_effect: float) -> tuple[tuple[int, ...], list[Any]]:
        limits = [self.lower, self.upper] if self.margin is None else [-np.asarray(self.margin), self.margin]
        return (UPPER, LOWER), limits


HYPOTHESES: tuple[type[Hypothesis], ...] = (Superiority, NonInferiority, Equivalence)
DEFAULT_HYPOTHESIS = Superiority()


def check_hypothesis(hypothesis: object) -> Hypothesis:
    return _checks.instance("hypothesis", hypothesis, Hypothesis, "a Superiority, NonInferiority or Equivalence")


def difference_tests(hypothesis: Hypothesis, *, of_risks: bool) -> Tests:
    tests = hypothesis._tests()
    if of_risks and (abs(tests.limits) >= 1).any():
        raise ValueError(
            "a margin or boundary for a binary outcome is a risk difference between -1 and 1 (0.1 for 10 points); "
            f"got {hypothesis!r}"
        )
    return tests


def hazard_ratio_tests(hypothesis: Hypothesis) -> Tests:
    tests = hypothesis._tests(no_effect=1.0)
    if not isinstance(hypothesis, Superiority) or tests.shifts.any():
        raise ValueError(
            "the log-rank score can only test a hazard ratio of 1, so for time to event hypothesis must be "
            f"Superiority with no boundary; got {hypothesis!r}"
        )
    return tests
