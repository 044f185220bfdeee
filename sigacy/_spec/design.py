"""A trial's design: who enrols, and the rule that allocates them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sigacy import _checks
from sigacy._spec.base import Frozen, brief
from sigacy._spec.rules import DEFAULT_RULE, Rule, check_rule
from sigacy._spec.strata import Level, Strata, factor_names

if TYPE_CHECKING:
    import pandas as pd


class Design:
    """The factors that allocation balances, their distribution, and the rule.

    Parameters
    ----------
    factors : mapping
        Factor name to a prevalence (levels 0 and 1), a list of probabilities (levels 0, 1, ...) or a mapping of
        level to probability. The factors are independent; see `from_data` for correlated ones.
    rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
        How participants are allocated.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Design({"severe": 0.4, "region": {"EU": 0.7, "US": 0.3}}).strata
       severe region  probability
    0       0     EU         0.42
    1       0     US         0.18
    2       1     EU         0.28
    3       1     US         0.12
    """

    __slots__ = ("_given", "_rule", "_strata")

    def __init__(self, factors: Mapping[str, Any], rule: Rule = DEFAULT_RULE) -> None:
        if not isinstance(factors, Mapping):
            raise TypeError(f"factors must map names to probabilities, as {{'sex': 0.5}}; got {_checks.shown(factors)}")
        if not factors:
            raise ValueError("factors must name at least one factor, as {'sex': 0.5}; got none")
        given = {name: _check_factor(name, factors[name]) for name in factor_names(list(factors))}
        laws = {name: _law(value) for name, value in given.items()}
        levels = {name: tuple(law) for name, law in laws.items()}
        self._strata = Strata(levels, margins=tuple(tuple(law.values()) for law in laws.values()))
        self._given: Frozen | None = Frozen(given)
        self._rule = check_rule(rule, list(given))

    @classmethod
    def from_data(
        cls,
        data: Any,
        factors: Sequence[str],
        rule: Rule = DEFAULT_RULE,
        *,
        frequency: str | None = None,
        table_options: Mapping[str, Any] | None = None,
    ) -> "Design":
        """A design whose factors have the joint distribution seen in a table.

        Its strata are the combinations of levels that occur, with each factor's levels sorted.

        Parameters
        ----------
        data : DataFrame or path
            A pilot table with a row for each participant, or a table of frequencies.
        factors : list of str
            The columns to balance.
        rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
            How participants are allocated.
        frequency : str, optional
            A column of counts or other weights.
        table_options : mapping, optional
            How to read an ambiguous file, as in `analyze`.

        Examples
        --------
        >>> import pandas as pd, sigacy as sg
        >>> pilot = pd.DataFrame({"stage": ["I", "II", "II"], "old": [0, 0, 1], "count": [50, 20, 30]})
        >>> sg.Design.from_data(pilot, ["stage", "old"], frequency="count").strata
          stage  old  probability
        0     I    0          0.5
        1    II    0          0.2
        2    II    1          0.3
        """
        from sigacy._tables import read_table

        names = factor_names(factors)
        extra = [] if frequency is None else [_checks.text("frequency", frequency)]
        table = read_table(data, [*names, *extra], table_options)
        weights = np.ones(len(table)) if frequency is None else table.numbers(frequency)
        for row in np.flatnonzero(~(weights >= 0))[:1]:
            place = table.where(extra[0], int(row))
            raise ValueError(f"{place}: a frequency must be a number, at least 0; got {weights[row]:g}")
        columns = {}
        for name in names:
            codes, levels = table.labels(name)
            columns[name] = [levels[code] for code in codes.tolist()]
        return cls._from_rows(columns, weights.tolist(), rule)

    @classmethod
    def _from_rows(cls, columns: Mapping[str, Sequence[Level]], weights: Sequence[float], rule: object) -> "Design":
        kept = [row for row, weight in enumerate(weights) if weight > 0]
        if not kept:
            raise ValueError("frequency must be above 0 in at least one row; got none")
        coded = {}
        for name, column in columns.items():
            levels = sorted({column[row] for row in kept}, key=lambda level: (isinstance(level, str), level))
            code = {level: k for k, level in enumerate(levels)}
            coded[name] = np.array([code[column[row]] for row in kept], np.int32), levels
        return cls._of(Strata.of_rows(coded, np.array(weights, float)[kept])[0], rule)

    @classmethod
    def _of(cls, strata: Strata, rule: object) -> "Design":
        design = cls.__new__(cls)
        design._strata, design._given, design._rule = strata, None, check_rule(rule, strata.factors)
        return design

    @property
    def rule(self) -> Rule:
        """The allocation rule."""
        return self._rule

    @property
    def factors(self) -> Mapping[str, Mapping[Level, float]]:
        """Each factor's levels with their probabilities."""
        if self._given is not None:
            return Frozen({name: Frozen(_law(value)) for name, value in self._given.items()})
        strata = self._strata
        shares = {name: np.bincount(strata.codes(name), strata.probability).tolist() for name in strata.levels}
        return Frozen({name: Frozen(dict(zip(strata.levels[name], shares[name], strict=True))) for name in shares})

    @property
    def strata(self) -> "pd.DataFrame":
        """The joint strata, with a column for each factor (the last varies fastest) and ``probability``."""
        import pandas as pd

        strata = self._strata
        columns = {name: pd.Series(levels).to_numpy()[strata.codes(name)] for name, levels in strata.levels.items()}
        return pd.DataFrame({**columns, "probability": strata.probability.copy()})

    def _table(self) -> dict[str, Any]:
        strata = self._strata
        if strata.weights is None:
            return {"factors": self._given, "rule": self._rule}
        frequency = "frequency"
        while frequency in strata.levels:
            frequency += "_"
        data = {name: strata.column(name) for name in strata.levels} | {frequency: strata.weights.tolist()}
        return {"factors": strata.factors, "frequency": frequency, "rule": self._rule, "data": data}

    def _identity(self) -> tuple[object, ...]:
        """Equal for designs that give the same trials. Levels count as text, which is how a file holds them."""
        strata = self._strata
        levels = tuple((name, tuple(map(str, levels))) for name, levels in strata.levels.items())
        margins = tuple(tuple(round(share, 12) for share in margin) for margin in strata.margins)
        joint = None if strata.listed is None else (strata.listed.tobytes(), strata.probability.round(12).tobytes())
        return levels, margins, joint, self._rule._identity(strata.factors)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if self._given is None:
            strata = self._strata
            return f"Design.from_data(<{strata.count:,} strata>, {strata.factors!r}, {self._rule!r})"
        return f"Design({brief(self._given)}, {self._rule!r})"


def check_design(design: object) -> Design:
    return _checks.instance("design", design, Design, "a Design")


def check_level(where: str, level: Any) -> Level:
    level = _checks.plain(level)
    if isinstance(level, numbers.Real):
        value = _checks.number(f"a level in {where}", int(level) if isinstance(level, bool) else level)
        return int(value) if value.is_integer() else value
    return _checks.text(f"a level in {where}", level)


def _check_factor(name: str, value: Any) -> float | tuple[float, ...] | Frozen:
    where = f"factors[{name!r}]"
    if hasattr(value, "items"):  # a mapping, or a Series such as value_counts gives
        levels = [check_level(where, level) for level, _ in value.items()]
        _checks.one_or_more(f"the levels of {where}", levels, str, len(levels) + 1)
        shares = _check_shares(where, [share for _, share in value.items()])
        return Frozen(dict(zip(levels, shares, strict=True)))
    if _checks.is_list(value):
        return _check_shares(where, list(value))
    return _checks.number(f"the prevalence {where}", value, above=0, below=1)


def _check_shares(where: str, values: list[Any]) -> tuple[float, ...]:
    shares = tuple(_checks.number(f"a probability in {where}", share, at_least=0, at_most=1) for share in values)
    if not math.isclose(sum(shares), 1, abs_tol=1e-6):
        raise ValueError(f"{where} must hold probabilities that sum to 1; got a sum of {sum(shares):.7g}")
    return shares


def _law(value: float | tuple[float, ...] | Frozen) -> dict[Level, float]:
    if isinstance(value, float):
        return {0: 1 - value, 1: value}
    return dict(value) if isinstance(value, Frozen) else dict(enumerate(value))
