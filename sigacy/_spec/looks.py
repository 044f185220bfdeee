"""``Looks``: the analyses of a group sequential trial."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._spec.base import Spec
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.spending import SMALLEST_LEVEL, SPENDING, Boundary, Floats, boundary_of_levels, boundary_of_spending
from sigacy._words import chance, counted, listing, plain, typed

SMALLEST_STEP = 0.001  # from one fraction to the next, which bounds the work of the integration
ROUNDING = 1e-9  # that a fraction may carry from the arithmetic that made it
NO_FUTILITY = 1.0  # stands for None in a study file, as TOML has no null
TYPED_ERROR = 0.005  # the largest relative error of a level that a plan gives to three digits
DEFAULT_SPENDING = "obrien-fleming"
LARGEST_GAMMA = 40  # beyond which a look's share of alpha is lost in rounding

_OFF_THE_PLAN = (
    "For a trial that ends early or late, keep the planned fractions, and give analyze planned_information and "
    "earlier_information"
)

_of_spending = functools.lru_cache(maxsize=64)(boundary_of_spending)
_of_levels = functools.lru_cache(maxsize=64)(boundary_of_levels)


class Information(NamedTuple):
    """What a trial's looks have had so far."""

    planned: float  # at the end
    seen: tuple[int, ...]  # at each look, up to the present one
    unit: str  # "event" or "outcome"

    @property
    def fractions(self) -> tuple[float, ...]:
        return tuple(each / self.planned for each in self.seen)


@dataclass(frozen=True, repr=False)
class Looks(Spec):
    """Interim looks, at which a trial may stop for efficacy or for futility.

    Each look is tested as if it were the end of the trial, against its own nominal level.

    Parameters
    ----------
    fractions : list of float
        When the analyses take place, rising to 1 for the final one. They are fractions of the planned events for a
        time to event, and otherwise of the participants. At most 10.
    spending : {"obrien-fleming", "pocock", "hwang-shih-decani", "haybittle-peto"}, optional
        How alpha is shared among the looks; by default the first. The first two are Lan and DeMets's spending
        functions, and the third takes `gamma`. The last takes z = 3 at each interim look, and spends the rest at the
        end. A two-sided test spends half in each tail.
    gamma : float, optional
        The shape of Hwang, Shih and DeCani's function, from -40 to 40. -4 is much like O'Brien-Fleming, 1 is much like
        Pocock, and 0 spends in proportion to the information.
    levels : list of float, optional
        In place of `spending`, each look's nominal level as a plan states it: two-sided if the hypothesis is. They
        are used as they are. The summary says how much alpha they spend, and a warning says if that is too much.
    futility : float or list of float, optional
        For each interim look, the one-sided p-value from which the trial stops for futility. None or 1 means no such
        stop at that look, and one number holds for all. It needs a one-sided hypothesis. It does not bind, so it
        changes no level.

    See Also
    --------
    power, sample_size, analyze : The functions that take ``looks``.
    plot.looks : The levels and the chances of stopping.

    Notes
    -----
    A look's nominal level is the p-value at or below which the trial stops there for efficacy.

    The levels take the looks' statistics as normal, with correlation ``sqrt(t_j / t_k)`` between the fractions
    ``t_j < t_k``. They come from numerical integration, and do not depend on the seed. A look
    seldom comes exactly as planned: keep the planned fractions here, and give `analyze` the information that was seen.

    References
    ----------
    - Lan and DeMets (1983). Discrete sequential boundaries for clinical trials. Biometrika.
    - Hwang, Shih and DeCani (1990). Group sequential designs using a family of type I error probability spending
      functions. Statistics in Medicine.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Looks([0.5, 0.75, 1], futility=[0.5, None])
    Looks(fractions=[0.5, 0.75, 1.0], futility=[0.5, None])
    """

    fractions: Sequence[float]
    _: KW_ONLY
    spending: str | None = None
    gamma: float | None = None
    levels: Sequence[float] | None = None
    futility: Sequence[float | None] | None = None

    def __post_init__(self) -> None:
        self._set("fractions", _check_fractions(self.fractions))
        if self.levels is None:
            self._check_spending()
        elif self.spending is None and self.gamma is None:
            self._set("levels", _check_levels(self.levels, len(self.fractions)))
        else:
            raise ValueError("levels stands in place of spending and gamma, so give one or the other; got both")
        self._set("futility", _check_futility(self.futility, len(self.fractions) - 1))

    def _check_spending(self) -> None:
        name = _checks.choice("spending", DEFAULT_SPENDING if self.spending is None else self.spending, SPENDING)
        self._set("spending", name)
        if not SPENDING[name].takes_gamma:
            if self.gamma is not None:
                raise ValueError(f"gamma goes with spending='hwang-shih-decani'; got it with spending={name!r}")
        elif self.gamma is None:
            raise ValueError(f"spending={name!r} needs gamma, such as -4 to spend little early or 1 to spend much")
        else:
            self._number("gamma", at_least=-LARGEST_GAMMA, at_most=LARGEST_GAMMA)

    def __repr__(self) -> str:
        return super().__repr__().replace(f", spending={DEFAULT_SPENDING!r}", "")

    def _table(self) -> dict[str, Any]:
        futility = self.futility and [NO_FUTILITY if p is None else p for p in self.futility]
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | {"futility": futility}

    def _check(self, nulls: Nulls) -> None:
        """Refuse a hypothesis that these looks cannot test."""
        if len(nulls.sides) > 1:
            raise ValueError("looks cannot be combined with Equivalence; leave them out, or test non-inferiority")
        if self.futility and nulls.tails == 2:
            raise ValueError(
                "futility needs a one-sided hypothesis, so that it is known which way is futile; got a two-sided one. "
                f"Give Superiority alpha={nulls.tail_alpha:g} and alternative='less' or 'greater'"
            )
        if self.levels and max(self.levels) > nulls.alpha:
            raise ValueError(
                f"each of levels must be at most the hypothesis's {_sided(nulls)} alpha of {nulls.alpha:g}, and "
                f"{_sided(nulls)} as that is; got {max(self.levels):g}"
            )
        for look, (level, p) in enumerate(zip(self._levels(nulls), self.futility or (), strict=False), 1):
            if p is not None and p <= level:
                raise ValueError(
                    f"futility at look {look} must be above that look's nominal level of {level:.4g}, since it is the "
                    f"p-value from which the trial stops; got {p:g}"
                )

    def _ends_at(self, seen: Information) -> bool:
        """Whether the present look is the last: the plan's, or one at which a spending function has spent all."""
        return len(seen.seen) == len(self.fractions) or (self.levels is None and seen.seen[-1] >= seen.planned)

    def _boundary(self, nulls: Nulls, seen: Information | None = None) -> Boundary:
        """Of the planned looks or of those ``seen``, on the scale of the hypothesis's alpha: two-sided if that is."""
        fractions, ends = (tuple(self.fractions), True) if seen is None else (seen.fractions, self._ends_at(seen))
        if self.levels is None:
            of_a_tail = _of_spending(fractions, self.spending, self.gamma, nulls.tail_alpha, nulls.tails, ends=ends)
        else:
            of_a_tail = _of_levels(fractions, tuple(level / nulls.tails for level in self.levels), nulls.tails)
        return Boundary(*(tuple(nulls.tails * each for each in values) for values in of_a_tail))

    def _levels(self, nulls: Nulls) -> Floats:
        """Each planned look's nominal alpha."""
        return np.array(self._boundary(nulls).levels)

    def _cautions(self, nulls: Nulls, seen: Information | None = None) -> list[Caution]:
        """Of typed levels."""
        if self.levels is None:
            return []
        if seen is not None and not self._ends_at(seen):
            seen = None  # what they spend in all is not yet known, so the plan is judged
        spent, most = self._boundary(nulls, seen).spent[-1], nulls.alpha * (1 + TYPED_ERROR)
        facts = {"spent": spent, "alpha": nulls.alpha}
        finding = (
            f"the nominal levels of the looks spend a {_sided(nulls)} alpha of {chance(spent)}"
            f"{'' if seen is None else ' at the information that was seen'}"
        )
        if spent > most:
            finding += f", which is more than the stated {nulls.alpha:g}"
            advice = "lower them, or give Looks spending in place of levels"
            return [Caution("levels spend too much", f"{finding}; {advice}", finding, facts)]
        if nulls.tails == 2 and _of_levels(self.fractions, self.levels, 1).spent[-1] <= most / 2:
            finding += f" in place of the stated {nulls.alpha:g}, as if they were meant to be one-sided"
            advice = "levels must be two-sided as the hypothesis is, so double them if they are one-sided"
            return [Caution("levels spend too little", f"{finding}; {advice}", finding, facts)]
        return []

    def _describe(self, nulls: Nulls, seen: Information | None = None) -> list[str]:
        """The plan, and then how the information that was ``seen`` set the present look's level."""
        if seen is None:
            return self._describe_plan(nulls, "levels")
        return self._describe_plan(nulls, "levels for looks that come as planned") + self._describe_look(nulls, seen)

    def _describe_look(self, nulls: Nulls, seen: Information) -> list[str]:
        (*earlier, now), boundary = seen.seen, self._boundary(nulls, seen)
        sentences = [
            f"This analysis had {counted(now, seen.unit)}, which is {100 * seen.fractions[-1]:.4g}% of the planned "
            f"{plain(seen.planned)}."
        ]
        if earlier:
            counts = listing((f"{each:,}" for each in earlier), most=_limits.LOOKS)
            levels = listing(map(chance, boundary.levels[:-1]), most=_limits.LOOKS)
            sentences.append(
                f"The earlier {'look' if len(earlier) == 1 else 'looks'} had {counts}, and at the nominal "
                f"{'level' if len(earlier) == 1 else 'levels'} of {levels} spent an alpha of "
                f"{chance(boundary.spent[-2])}."
            )
        level, spent = chance(boundary.levels[-1]), chance(boundary.spent[-1])
        if self.levels is not None:
            return [*sentences, f"Its nominal level is {level}, as planned, which brings the alpha spent to {spent}."]
        spends = "spends all the alpha that is left" if self._ends_at(seen) else f"brings the alpha spent to {spent}"
        return [*sentences, f"For the information that was seen, its nominal level is {level}, which {spends}."]

    def _describe_levels(self, nulls: Nulls, subject: str) -> str:
        boundary = self._boundary(nulls)
        levels = listing(map(chance if self.spending else plain, boundary.levels), most=_limits.LOOKS)
        if self.spending is None:
            source = f"which are fixed in advance and together spend an alpha of {chance(boundary.spent[-1])}"
        else:
            shape = "" if self.gamma is None else f" with gamma = {typed(self.gamma)}"
            source = f"from {SPENDING[self.spending].words}{shape}"
        return f"The {_sided(nulls)} {subject} are {levels}, {source}."

    def _describe_plan(self, nulls: Nulls, levels_words: str) -> list[str]:
        if len(self.fractions) == 1:
            level = [f"The {_sided(nulls)} nominal level is {plain(self.levels[0])}."] if self.levels else []
            return ["There is no interim look.", *level]
        interim = self.fractions[:-1]
        shares = listing((f"{100 * fraction:.4g}%" for fraction in interim), most=_limits.LOOKS)
        sentences = [
            f"The final analysis follows {counted(len(interim), 'interim look')}, at {shares} of the information.",
            "The trial stops for efficacy at the first analysis whose p-value is at most its nominal level.",
            self._describe_levels(nulls, levels_words),
        ]
        if self.futility:
            bounds = [f"{typed(p)} at look {look}" for look, p in enumerate(self.futility, 1) if p is not None]
            sentences += [
                f"The trial stops for futility if the one-sided p-value is at least "
                f"{listing(bounds, 'or', _limits.LOOKS)}.",
                "That rule does not bind: the levels hold whether or not it is obeyed.",
            ]
        return sentences


def _sided(nulls: Nulls) -> str:
    return "two-sided" if nulls.tails == 2 else "one-sided"


def _check_fractions(given: Any) -> tuple[float, ...]:
    given = _checks.plain(given)
    refusal = (
        f"fractions must be a list that rises to 1, such as [0.5, 1] for one interim look; got {_checks.shown(given)}"
    )
    if not _checks.is_list(given) and given != 1:
        raise TypeError(refusal + _checks.without_quotes(given))

    def check(fraction: Any) -> float:
        is_one = isinstance(fraction, float) and abs(fraction - 1) <= ROUNDING
        # Percentages would end at 100, and no trial doubles its planned size by overrunning.
        if not is_one and isinstance(fraction, float) and 1 < fraction < 2:
            raise ValueError(f"fractions are the plan's, and end at 1; got {fraction:g}. {_OFF_THE_PLAN}")
        return 1.0 if is_one else _checks.number("each of fractions", fraction, above=0, at_most=1)

    fractions = _checks.one_or_more("fractions", given, check, _limits.LOOKS)
    steps = np.diff([0, *fractions])
    if fractions[-1] != 1 or (steps <= 0).any():
        raise ValueError(f"{refusal}. {_OFF_THE_PLAN}" if (steps > 0).all() else refusal)
    if steps.min() < SMALLEST_STEP - ROUNDING:
        raise ValueError(f"fractions must rise by at least {SMALLEST_STEP:g} a look; got {_checks.shown(given)}")
    return fractions


def _check_levels(given: Any, looks: int) -> tuple[float, ...]:
    given = _checks.plain(given)
    values = list(itertools.islice(given, _limits.LOOKS + 1)) if _checks.is_list(given) else [given]
    if len(values) != looks or isinstance(given, set | frozenset):
        raise ValueError(
            f"levels must list a nominal level for each look, the last included, which makes {looks} here; "
            f"got {_checks.shown(given)}{_checks.without_quotes(given)}"
        )
    return tuple(
        _checks.number("each of levels, a p-value,", _checks.plain(level), above=SMALLEST_LEVEL, below=1)
        for level in values
    )


def _check_futility(given: Any, interim_looks: int) -> tuple[float | None, ...] | None:
    given = _checks.plain(given)
    if given is None:
        return None
    values = list(itertools.islice(given, _limits.LOOKS)) if _checks.is_list(given) else [given] * max(interim_looks, 1)
    if len(values) != interim_looks:
        raise ValueError(
            f"futility must hold a value for each look but the last, which makes {interim_looks} here; "
            f"got {_checks.shown(given)}"
        )
    checked = [
        NO_FUTILITY if p is None else _checks.number("futility, a p-value,", _checks.plain(p), above=0, at_most=1)
        for p in values
    ]
    bounds = tuple(None if p == NO_FUTILITY else p for p in checked)
    return bounds if any(bounds) else None


def check_looks(looks: object) -> Looks | None:
    """The argument ``looks``, which may also be a study file's table."""
    if looks is None:
        return None
    if not isinstance(looks, Mapping):
        return _checks.instance("looks", looks, Looks, "None or a Looks, such as Looks([0.5, 1])")
    for key in looks:
        _checks.choice("key of looks", key, [field.name for field in dataclasses.fields(Looks)])
    if "fractions" not in looks:
        raise ValueError("looks needs fractions, such as [0.5, 1] for one interim look")
    return Looks(**looks)
