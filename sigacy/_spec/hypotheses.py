"""Hypotheses, and the tests that they come down to."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._spec.base import Spec
from sigacy._spec.estimand import Estimand
from sigacy._words import listing, percent

UPPER, LOWER, BOTH = 1, -1, 0  # the tail in which a test rejects

OneOrMore = float | Sequence[float] | NDArray[np.floating[Any]]


# A null value of a ratio lies within this factor of 1, which keeps every weight that it enters in range.
LARGEST_RATIO = 1e6
SMALLEST_USUAL_MARGIN = 0.4  # of a ratio; one below it was probably meant as a difference from 1


@dataclass(frozen=True, eq=False)
class Nulls:
    """A hypothesis as the null values that are tested. At each boundary there is one test for each side, and the
    hypothesis is shown when all of them reject."""

    estimand: Estimand
    alpha: float
    sides: tuple[int, ...]
    limits: NDArray[np.float64]  # [boundary, side]: the effect under the null

    @property
    def values(self) -> NDArray[np.float64]:
        """The null value b of every test, boundary by boundary."""
        return self.limits.ravel()

    @property
    def tails(self) -> int:
        return 2 if self.sides == (BOTH,) else 1

    @property
    def tail_alpha(self) -> float:
        return self.alpha / self.tails

    def part(self, boundaries: slice) -> "Nulls":
        return dataclasses.replace(self, limits=self.limits[boundaries])

    def only(self, boundary: int) -> "Nulls":
        return self.part(slice(boundary, boundary + 1))

    def are_true_at(self, effect: Any) -> NDArray[np.bool_]:
        """Whether a rejection is a type I error, as [*effect's axes, boundary]."""
        beyond = np.asarray(effect)[..., None, None] - self.limits
        beyond[np.abs(beyond) <= 1e-9 * np.abs(self.limits)] = 0  # an effect that was solved to lie on a boundary
        if self.sides == (BOTH,):
            return np.asarray(beyond[..., 0] == 0)
        return np.asarray((beyond * self.sides <= 0).any(axis=-1))


class Hypothesis(Spec, ABC):
    alpha: float

    @abstractmethod
    def _sides_and_limits(self, estimand: Estimand) -> tuple[tuple[int, ...], list[Any]]:
        """The side of each test, and its null value at each boundary."""

    @abstractmethod
    def _describe(self, nulls: Nulls) -> str:
        """The words that follow "a test of", for these of its boundaries."""

    def _leaves_direction_open(self, estimand: Estimand) -> bool:
        """Whether it takes higher values for better only because the user did not say."""
        return False

    def _cautions(self, estimand: Estimand) -> list[Caution]:
        """Input that is valid on this scale, but is likely to mean something other than the user meant."""
        return []

    def _grid(self, name: str, **bounds: float) -> None:
        values = _checks.grid(name, getattr(self, name), **bounds)
        self._set(name, values[0] if len(values) == 1 else values)

    def _nulls(self, estimand: Estimand) -> Nulls:
        """Refuses a boundary that the estimand cannot take."""
        sides, limits = self._sides_and_limits(estimand)
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(limit, float)) for limit in limits))
        nulls = Nulls(estimand, self.alpha, sides, np.stack(columns, axis=1) + 0.0)  # no negative zero
        if estimand.is_ratio and not ((nulls.values >= 1 / LARGEST_RATIO) & (nulls.values <= LARGEST_RATIO)).all():
            raise ValueError(
                f"a margin or boundary for {_an(estimand)} is itself a ratio above 0, such as 1.25, within a factor "
                f"of {LARGEST_RATIO:,.0f} of 1; got {self!r}"
            )
        if not estimand.is_ratio and (abs(nulls.values) >= estimand.largest).any():
            raise ValueError(
                f"a margin or boundary for this outcome is {_an(estimand)} between -{estimand.largest:g} and "
                f"{estimand.largest:g} (0.1 for 10 points), unless its measure is a ratio; got {self!r}"
            )
        return nulls


def _an(estimand: Estimand) -> str:
    return f"{'an' if estimand.name[0] in 'aeiou' else 'a'} {estimand.name}"


def _effect_words(nulls: Nulls) -> str:
    return f"the {nulls.estimand.name} ({nulls.estimand.contrast})"


def _doubt_small_margin(margin: Any, estimand: Estimand) -> list[Caution]:
    if margin is None or not estimand.is_ratio or (least := float(np.min(margin))) >= SMALLEST_USUAL_MARGIN:
        return []
    tolerates = f"tolerates a ratio as low as {least:g}"
    for_user = (
        f"margin for {_an(estimand)} is the boundary itself, so {least:g} {tolerates}; for {100 * least:g}% more or "
        "less "
        f"than control, write {1 + least:g} or {1 - least:g}"
    )
    return [Caution("wide margin", for_user, f"the margin is unusually wide: it {tolerates}", {"margin": least})]


def _refuse_margin_of_one(margins: NDArray[np.float64], estimand: Estimand) -> None:
    if (margins == 1).any():
        raise ValueError(
            f"margin for {_an(estimand)} is the boundary itself, such as 1.25 or 0.8, and a margin of 1 leaves no "
            "room; to test a ratio of 1, use Superiority"
        )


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
        The effect under the null. By default no effect: a difference of 0, or a ratio of 1.

    See Also
    --------
    NonInferiority, Equivalence : The hypotheses with a margin.

    Notes
    -----
    The power of a two-sided test counts rejections in both directions. A stop for futility needs a one-sided test.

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

    def _sides_and_limits(self, estimand: Estimand) -> tuple[tuple[int, ...], list[Any]]:
        side = {"two-sided": BOTH, "greater": UPPER, "less": LOWER}[self.alternative]
        return (side,), [estimand.no_effect if self.boundary is None else self.boundary]

    def _describe(self, nulls: Nulls) -> str:
        relation = {BOTH: "differs from", UPPER: "is above", LOWER: "is below"}[nulls.sides[0]]
        boundaries = listing(map(nulls.estimand.in_words, nulls.values.tolist()), "or")
        level = f"{'two' if nulls.tails == 2 else 'one'}-sided {percent(self.alpha)}"
        if nulls.tails == 2 and (nulls.values == nulls.estimand.no_effect).all():
            return f"superiority, with {_effect_words(nulls)} as the effect, at the {level} level"
        return f"superiority, that {_effect_words(nulls)} {relation} {boundaries}, at the {level} level"


@dataclass(frozen=True, repr=False)
class NonInferiority(Hypothesis):
    """Treatment is not worse than control by as much as a margin.

    Parameters
    ----------
    margin : float or list of float
        Above 0. For a difference, the boundary is ``-margin`` when higher is better, and ``margin`` otherwise. For
        a ratio the margin is the boundary itself: 1.25 if lower is better, or 0.8 if higher is.
    alpha : float, default 0.025
        One-sided significance level.
    higher_is_better : bool, optional
        Whether a higher value of the outcome's mean, risk or rate is the better result. By default it is, for a
        difference. For a ratio the margin's side of 1 says so.

    See Also
    --------
    Superiority, Equivalence : The other hypotheses.

    Notes
    -----
    The boundary is the effect under the null hypothesis. Give it to `power` as an effect to see the type I error. Do
    so for any outcome but a continuous one: at a margin the randomization test is then a large-sample test, and not an
    exact one.

    References
    ----------
    - Farrington and Manning (1990). Test statistics and sample size formulae for comparative binomial trials with null
      hypothesis of non-zero risk difference or non-unity relative risk. Statistics in Medicine.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.NonInferiority([0.1, 0.12], higher_is_better=False)
    NonInferiority(margin=[0.1, 0.12], higher_is_better=False)
    """

    margin: OneOrMore
    _: KW_ONLY
    alpha: float = 0.025
    higher_is_better: bool | None = None

    _type = "non-inferiority"

    def __post_init__(self) -> None:
        self._grid("margin", above=0)
        self._number("alpha", above=0, at_most=0.5)
        if self.higher_is_better is not None:
            self._set("higher_is_better", _checks.flag("higher_is_better", self.higher_is_better))

    def _leaves_direction_open(self, estimand: Estimand) -> bool:
        return self.higher_is_better is None and not estimand.is_ratio

    def _cautions(self, estimand: Estimand) -> list[Caution]:
        return _doubt_small_margin(self.margin, estimand)

    def _sides_and_limits(self, estimand: Estimand) -> tuple[tuple[int, ...], list[Any]]:
        margins = np.atleast_1d(np.asarray(self.margin, float))
        if not estimand.is_ratio:
            side = LOWER if self.higher_is_better is False else UPPER
            return (side,), [-side * margins]
        _refuse_margin_of_one(margins, estimand)
        higher_is_better = bool(margins[0] < 1)
        if ((margins < 1) != higher_is_better).any():
            raise ValueError(f"margin for {_an(estimand)} must keep to one side of 1; got {_checks.shown(margins)}")
        if self.higher_is_better not in (None, higher_is_better):
            raise ValueError(
                f"margin = {margins[0]:g} for {_an(estimand)} is the boundary itself, and says that "
                f"{'higher' if higher_is_better else 'lower'} is better, but higher_is_better is "
                f"{self.higher_is_better}; leave that out, or write margin = {1 / margins[0]:.4g}"
            )
        return (UPPER if higher_is_better else LOWER,), [margins]

    def _describe(self, nulls: Nulls) -> str:
        margins = listing((nulls.estimand.in_words(abs(limit)) for limit in nulls.values.tolist()), "or")
        better = "higher" if nulls.sides == (UPPER,) else "lower"
        return (
            f"non-inferiority, with a margin of {margins} for {_effect_words(nulls)}, where {better} is better, at "
            f"the one-sided {percent(self.alpha)} level"
        )


@dataclass(frozen=True, repr=False)
class Equivalence(Hypothesis):
    """The effect lies between two limits, by two one-sided tests.

    Parameters
    ----------
    margin : float or list of float, optional
        Above 0, for the limits ``-margin`` and ``margin``. For a ratio the limits are ``1 / margin`` and ``margin``,
        so 1.25 means 0.8 to 1.25.
    lower, upper : float or list of float, optional
        The limits, in place of `margin`. Lists are paired in order, and one value goes with each of the others.
    alpha : float, default 0.05
        Significance level of each one-sided test.

    See Also
    --------
    NonInferiority : One of the two tests alone.

    Notes
    -----
    Each test looks inwards from its limit, and the p-value is the larger of the two. In a result, the coordinate
    ``boundary`` holds the lower limit and ``upper_boundary`` the upper one.

    References
    ----------
    - Schuirmann (1987). A comparison of the two one-sided tests procedure and the power approach for assessing the
      equivalence of average bioavailability. Journal of Pharmacokinetics and Biopharmaceutics.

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

    def _cautions(self, estimand: Estimand) -> list[Caution]:
        return _doubt_small_margin(self.margin, estimand)

    def _sides_and_limits(self, estimand: Estimand) -> tuple[tuple[int, ...], list[Any]]:
        if self.margin is None:
            return (UPPER, LOWER), [self.lower, self.upper]
        margins = np.atleast_1d(np.asarray(self.margin, float))
        if not estimand.is_ratio:
            return (UPPER, LOWER), [-margins, margins]
        _refuse_margin_of_one(margins, estimand)
        inverses = np.array([float(f"{1 / margin:.12g}") for margin in margins])  # rounded as an effect is
        return (UPPER, LOWER), [np.minimum(margins, inverses), np.maximum(margins, inverses)]

    def _describe(self, nulls: Nulls) -> str:
        limits = listing((nulls.estimand.in_words(lower, upper) for lower, upper in nulls.limits.tolist()), "or")
        return (
            f"equivalence, with limits of {limits} for {_effect_words(nulls)}, by two one-sided tests at "
            f"{percent(self.alpha)} each"
        )


HYPOTHESES: tuple[type[Hypothesis], ...] = (Superiority, NonInferiority, Equivalence)
DEFAULT_HYPOTHESIS = Superiority()


def check_hypothesis(hypothesis: object) -> Hypothesis:
    return _checks.instance("hypothesis", hypothesis, Hypothesis, "a Superiority, NonInferiority or Equivalence")
