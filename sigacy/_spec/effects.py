"""The ``effect`` argument: the true effect of each treatment, in each of some scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sigacy import _checks
from sigacy._kernels.inputs import Floats
from sigacy._spec.arms import CONTROL, Arms
from sigacy._spec.hypotheses import OneOrMore

EffectArgument = OneOrMore | Mapping[str, OneOrMore]

_MOST_SCENARIOS = 10_000


class Effects(NamedTuple):
    values: Floats  # [scenario, comparison]
    is_by_arm: bool = False  # the user named the arms, so that a scenario has no one value

    @classmethod
    def of(cls, values: Sequence[Any] | Floats, arms: Arms) -> "Effects":
        """Each scenario is one number for all treatments alike, or a number for each."""
        return cls(np.array([np.broadcast_to(each, arms.count - 1) for each in values], float))

    @property
    def labels(self) -> Any:
        """The coordinate ``effect``."""
        return range(len(self.values)) if self.is_by_arm else self.values[:, 0]

    def record(self, arms: Arms) -> Any:
        """What a study keeps."""
        if self.is_by_arm:
            return dict(zip(arms.names[1:], self.values.T.tolist(), strict=True))
        return self.values[:, 0].tolist()


def check_effects(effect: Any, arms: Arms) -> Effects:
    if not isinstance(effect, Mapping):
        return Effects.of(_checks.grid("effect", effect), arms)
    treatments = arms.names[1:]
    for name in effect:
        if name == arms.names[CONTROL]:
            raise ValueError(f"effect is against control, so it cannot name the control arm {name!r}")
        _checks.choice("arm in effect", name, treatments)
    for name in treatments:
        if name not in effect:
            raise ValueError(f"effect must give a value for every treatment; got none for {name!r}")
    if len(treatments) == 1:
        return check_effects(effect[treatments[0]], arms)
    columns = [_paired_values(f"effect[{name!r}]", effect[name]) for name in treatments]
    if len({len(column) for column in columns} - {1}) > 1:
        lengths = ", ".join(f"{len(column)} for {name!r}" for name, column in zip(treatments, columns, strict=True))
        raise ValueError(f"the lists in effect are paired in order, so they must be equally long; got {lengths}")
    return Effects(np.stack(np.broadcast_arrays(*columns), axis=1), is_by_arm=True)


def _paired_values(name: str, value: Any) -> list[float]:
    """As `_checks.grid` gives them, but a value may come again."""
    items = list(value) if _checks.is_list(value) else [value]
    if len(items) > _MOST_SCENARIOS:
        raise ValueError(f"{name} may hold at most {_MOST_SCENARIOS:,} values; got {len(items):,}")
    numbers = [_checks.number(name, _checks.plain(item)) for item in items]
    distinct = list(dict.fromkeys(numbers))
    tidy = dict(zip(distinct, _checks.grid(name, distinct), strict=True))
    return [tidy[number] for number in numbers]
