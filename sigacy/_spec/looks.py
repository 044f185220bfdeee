"""``Looks``: the analyses of a group sequential trial."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sigacy import _checks, _limits
from sigacy._spec.base import Spec
from sigacy._spec.hypotheses import Nulls
from sigacy._spec.spending import SPENDING, Floats, tail_levels
from sigacy._words import chance, counted, listing, typed

SMALLEST_STEP = 0.001  # from one fraction to the next, which bounds the work of the integration
ROUNDING = 1e-9  # that a fraction may carry from the arithmetic that made it
NO_FUTILITY = 1.0  # stands for None in a study file, as TOML has no null

_tail_levels = functools.lru_cache(maxsize=64)(tail_levels)


@dataclass(frozen=True, repr=False)
class Looks(Spec):
    """Interim looks, at which a trial may stop for efficacy or for futility.

    Each look is tested as if it were the end of the trial, against its own nominal level.

    Parameters
    ----------
    fractions : list of float
        When the analyses take place, rising to 1 for the final one. They are fractions of the planned events for a
        time to event, and otherwise of the participants. At most 10.
    spending : {"obrien-fleming", "pocock", "haybittle-peto"}, default "obrien-fleming"
        How alpha is shared among the looks. The first two are Lan and DeMets's spending functions. The last takes
        z = 3 at each interim look, and spends the rest at the end. A two-sided test spends half in each tail.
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
    ``t_j < t_k``. They come from numerical integration, and do not depend on the seed.

    References
    ----------
    - Lan and DeMets (1983). Discrete sequential boundaries for clinical trials. Biometrika.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Looks([0.5, 0.75, 1], futility=[0.5, None])
    Looks(fractions=[0.5, 0.75, 1.0], futility=[0.5, None])
    """

    fractions: Sequence[float]
    _: KW_ONLY
    spending: str = "obrien-fleming"
    futility: Sequence[float | None] | None = None

    def __post_init__(self) -> None:
        self._set("fractions", _check_fractions(self.fractions))
        _checks.choice("spending", self.spending, SPENDING)
        self._set("futility", _check_futility(self.futility, len(self.fractions) - 1))

    def _table(self) -> dict[str, Any]:
        futility = self.futility and [NO_FUTILITY if p is None else p for p in self.futility]
        return {"fractions": self.fractions, "spending": self.spending, "futility": futility}

    def _check(self, nulls: Nulls) -> None:
        """Refuse a hypothesis that these looks cannot test."""
        if len(nulls.sides) > 1:
            raise ValueError("looks cannot be combined with Equivalence; leave them out, or test non-inferiority")
        if self.futility and nulls.tails == 2:
            raise ValueError(
                "futility needs a one-sided hypothesis, so that it is known which way is futile; got a two-sided one. "
                f"Give Superiority alpha={nulls.tail_alpha:g} and alternative='less' or 'greater'"
            )
        for look, (level, p) in enumerate(zip(self._levels(nulls), self.futility or (), strict=False), 1):
            if p is not None and p <= level:
                raise ValueError(
                    f"futility at look {look} must be above that look's nominal level of {level:.4g}, since it is the "
                    f"p-value from which the trial stops; got {p:g}"
                )

    def _levels(self, nulls: Nulls) -> Floats:
        """Each look's nominal alpha, on the scale of the hypothesis's: two-sided if that is."""
        return np.asarray(nulls.tails * _tail_levels(self.fractions, self.spending, nulls.tail_alpha, nulls.tails))

    def _describe(self, nulls: Nulls) -> list[str]:
        if len(self.fractions) == 1:
            return ["There is no interim look."]
        interim = self.fractions[:-1]
        shares = listing((f"{100 * fraction:.4g}%" for fraction in interim), most=_limits.LOOKS)
        levels = listing(map(chance, self._levels(nulls)), most=_limits.LOOKS)
        sentences = [
            f"The final analysis follows {counted(len(interim), 'interim look')}, at {shares} of the information.",
            "The trial stops for efficacy at the first analysis whose p-value is at most its nominal level.",
            f"The {'two' if nulls.tails == 2 else 'one'}-sided levels are {levels}, from "
            f"{SPENDING[self.spending].words}.",
        ]
        if self.futility:
            bounds = [f"{typed(p)} at look {look}" for look, p in enumerate(self.futility, 1) if p is not None]
            sentences += [
                f"The trial stops for futility if the one-sided p-value is at least "
                f"{listing(bounds, 'or', _limits.LOOKS)}.",
                "That rule does not bind: the levels hold whether or not it is obeyed.",
            ]
        return sentences


def _check_fractions(given: Any) -> tuple[float, ...]:
    given = _checks.plain(given)
    refusal = (
        f"fractions must be a list that rises to 1, such as [0.5, 1] for one interim look; got {_checks.shown(given)}"
    )
    if not _checks.is_list(given) and given != 1:
        raise TypeError(refusal + _checks.without_quotes(given))

    def check(fraction: Any) -> float:
        is_one = isinstance(fraction, float) and abs(fraction - 1) <= ROUNDING
        return 1.0 if is_one else _checks.number("each of fractions", fraction, above=0, at_most=1)

    fractions = _checks.one_or_more("fractions", given, check, _limits.LOOKS)
    steps = np.diff([0, *fractions])
    if fractions[-1] != 1 or (steps <= 0).any():
        raise ValueError(refusal)
    if steps.min() < SMALLEST_STEP - ROUNDING:
        raise ValueError(f"fractions must rise by at least {SMALLEST_STEP:g} a look; got {_checks.shown(given)}")
    return fractions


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
