"""A trial's arms, and the ratio in which it allocates to them."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats
from sigacy._words import listing

CONTROL = 0  # its place among the arms
_LARGEST_DENOMINATOR = 1_000  # of a ratio's parts, as fractions of the largest


@dataclass(frozen=True)
class Arms:
    """The first arm is control. Each other arm is a *treatment*, and makes one *comparison* with control.

    The ratio is in lowest terms. Each of its units is a *lot*, so 2:1 has three lots.
    """

    names: tuple[str, ...]
    ratio: tuple[int, ...]

    @property
    def count(self) -> int:
        return len(self.names)

    @property
    def treatments(self) -> range:
        return range(1, self.count)

    @property
    def lots(self) -> int:
        return sum(self.ratio)

    @property
    def shares(self) -> Floats:
        return np.array(self.ratio) / self.lots

    @property
    def is_equal(self) -> bool:
        return self.lots == self.count

    @property
    def is_plain(self) -> bool:
        """Whether there are two arms at 1:1."""
        return self.lots == 2

    def treated_share(self, treatment: int) -> float:
        """rho: the treatment's share of its comparison."""
        return self.ratio[treatment] / (self.ratio[CONTROL] + self.ratio[treatment])

    def member_share(self, treatment: int) -> float:
        """The share of all participants who are in the treatment's comparison."""
        return (self.ratio[CONTROL] + self.ratio[treatment]) / self.lots

    def sizes(self, n: Any) -> Any:
        """Each arm's size, on a new last axis, when n is rounded up to whole lots."""
        return np.multiply.outer(-(-np.asarray(n) // self.lots), self.ratio)

    def describe(self) -> str:
        """Such as "2:1 to drug and placebo". Control comes last, as protocols write it."""
        order = [*self.treatments, CONTROL]
        return f"{':'.join(str(self.ratio[k]) for k in order)} to {listing(self.names[k] for k in order)}"

    def naming(self, treatment: int, cautions: Iterable[Caution]) -> list[Caution]:
        """Cautions of one comparison, which name it if there are others."""
        if self.count == 2:
            return list(cautions)
        name = self.names[treatment]
        return [each.after(f"for {name!r} against control, ").at(comparison=name) for each in cautions]

    @property
    def by_name(self) -> dict[str, int]:
        return dict(zip(self.names, self.ratio, strict=True))

    @property
    def record(self) -> dict[str, int] | None:
        """What a study keeps, and what `check_arms` takes back."""
        return None if self == TWO_ARMS else self.by_name


TWO_ARMS = Arms(("control", "treatment"), (1, 1))


def check_arms(arms: Any, *, of_a_table: bool = False) -> Arms:
    """From the argument ``arms``: None, names, or a mapping of name to ratio. A table may name its arms by numbers."""
    if arms is None:
        return TWO_ARMS
    if not (hasattr(arms, "items") or _checks.is_list(arms)) or isinstance(arms, set | frozenset):
        raise TypeError(
            "arms must list the arms' names with control first, or map each name to its ratio, as "
            f"{{'placebo': 1, 'drug': 2}}; got {_checks.shown(arms)}"
        )
    pairs = list(arms.items()) if hasattr(arms, "items") else [(name, 1) for name in arms]
    if not 2 <= len(pairs) <= _limits.ARMS:
        raise ValueError(f"arms must hold from 2 to {_limits.ARMS} arms, with control first; got {len(pairs)}")
    if not (of_a_table or hasattr(arms, "items")) and any(isinstance(name, numbers.Real) for name, _ in pairs):
        raise TypeError(
            f"a list in arms holds names; to give a ratio, map each name to its part, as {{'placebo': 1, 'drug': 2}}; "
            f"got {_checks.shown(arms)}"
        )
    names = _checks.one_or_more("arms", [name for name, _ in pairs], _check_name)
    parts = {
        name: _checks.number(f"the ratio arms[{name!r}]", _checks.plain(part), above=0)
        for name, (_, part) in zip(names, pairs, strict=True)
    }
    return Arms(names, _lowest_terms(parts))


def _check_name(name: Any) -> str:
    return f"{name:.15g}" if isinstance(name, int | float) else _checks.text("an arm's name", name)


def _lowest_terms(parts: Mapping[str, float]) -> tuple[int, ...]:
    shares = [part / max(parts.values()) for part in parts.values()]
    fractions = [Fraction(share).limit_denominator(_LARGEST_DENOMINATOR) for share in shares]
    whole = tuple(int(fraction * math.lcm(*(each.denominator for each in fractions))) for fraction in fractions)
    is_exact = all(math.isclose(each, share, rel_tol=1e-9) for each, share in zip(fractions, shares, strict=True))
    if not is_exact or sum(whole) > _limits.LOTS:
        raise ValueError(
            f"the ratio of arms must reduce to whole numbers that add up to at most {_limits.LOTS}, as 60:40 reduces "
            f"to 3:2; got {':'.join(f'{part:g}' for part in parts.values())}"
        )
    return whole
