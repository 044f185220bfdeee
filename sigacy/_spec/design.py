"""A trial's design: who enrols, and the rule that allocates them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sigacy import _checks, _limits
from sigacy._spec.arms import TWO_ARMS, Arms, check_arms
from sigacy._spec.base import Frozen, brief
from sigacy._spec.rules import DEFAULT_RULE, Minimization, Rule, check_rule
from sigacy._spec.sites import Sites, read_as
from sigacy._spec.strata import Level, Strata, factor_names

if TYPE_CHECKING:
    import pandas as pd

ArmsArgument = Sequence[str] | Mapping[str, float] | None

_EXACT_SUM = 1e-6  # shares that sum to 1 within this are kept as they were given
_MOST_ROUNDING = 0.05  # of a sum of unequal shares. Past it, a lost level is likelier than rounding.


class Design:
    """The factors that allocation balances, their distribution, and the rule.

    Parameters
    ----------
    factors : mapping
        Factor name to a prevalence (levels 0 and 1), a list of probabilities (levels 0, 1, ...), a mapping of
        level to probability, or `Sites`. Counts or percentages will do for probabilities, as will shares that sum to 1
        within their rounding. The factors are independent; see `from_data` for correlated ones. Simple randomization
        and blocks may have none.
    rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
        How participants are allocated.
    arms : list of str or mapping, optional
        The arms' names, or each name with its part of the allocation ratio, as ``{"placebo": 1, "drug": 2}``. The
        first is control, and each other arm is compared with it. By default there are two arms at 1:1.

    See Also
    --------
    Minimization, PermutedBlocks, SimpleRandomization : The rules.
    balance : What a design does to the arms' counts.

    Notes
    -----
    A factor is a characteristic, known at enrolment, with a fixed set of levels. A stratum is one combination of the
    levels of all the factors. Simulated participants are drawn independently from the strata's probabilities, which do
    not change during enrolment.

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

    __slots__ = ("_arms", "_given", "_rule", "_strata")

    def __init__(self, factors: Mapping[str, Any], rule: Rule = DEFAULT_RULE, *, arms: ArmsArgument = None) -> None:
        if not isinstance(factors, Mapping):
            raise TypeError(f"factors must map names to probabilities, as {{'sex': 0.5}}; got {_checks.shown(factors)}")
        given = {name: _check_factor(name, factors[name]) for name in factor_names(list(factors))}
        laws = {name: _law(value) for name, value in given.items()}
        levels = {name: tuple(law) for name, law in laws.items()}
        self._strata = Strata(levels, margins=tuple(tuple(law.values()) for law in laws.values()))
        self._given: Frozen | None = Frozen(given)
        self._arms = check_arms(arms)
        self._rule = check_allocation(rule, list(given), self._arms)

    @classmethod
    def from_data(
        cls,
        data: Any,
        factors: Sequence[str],
        rule: Rule = DEFAULT_RULE,
        *,
        arms: ArmsArgument = None,
        frequency: str | None = None,
        where: Mapping[str, Any] | None = None,
        table_options: Mapping[str, Any] | None = None,
    ) -> "Design":
        """A design whose factors have the joint distribution seen in a table.

        Its strata are the combinations of levels that occur, with each factor's levels sorted.

        Parameters
        ----------
        data : DataFrame or path
            A pilot table with a row for each participant, or a table of frequencies, from any source that `analyze`
            reads.
        factors : list of str
            The columns to balance.
        rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
            How participants are allocated.
        arms : list of str or mapping, optional
            As in `Design`.
        frequency : str, optional
            A column of counts or other weights.
        where : mapping, optional
            The rows to keep, as in `analyze`.
        table_options : mapping, optional
            How to read an ambiguous file, as in `analyze`.

        See Also
        --------
        analyze : The same reader of tables, on a finished trial.

        Notes
        -----
        A combination that the table lacks is never simulated, so a small table understates the number of strata.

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
        from sigacy._tables.factors import doubts_of_factors

        names, checked_arms = factor_names(factors), check_arms(arms)
        extra = [] if frequency is None else [_checks.text("frequency", frequency)]
        table = read_table(data, [*names, *extra], table_options, where)
        weights = np.ones(len(table)) if frequency is None else table.numbers(frequency)
        if not (weights >= 0).all():
            row = int(np.argmin(weights >= 0))
            place = table.place(extra[0], row)
            raise ValueError(f"{place}: a frequency must be a number, at least 0; got {weights[row]:g}")
        for doubt in doubts_of_factors(table, names, None if frequency is None else weights, where or ()):
            _checks.warn(doubt.for_user)
        columns = {}
        for name in names:
            codes, levels = table.labels(name)
            columns[name] = [levels[code] for code in codes.tolist()]
        return cls._from_rows(columns, weights.tolist(), rule, checked_arms)

    @classmethod
    def _from_rows(
        cls, columns: Mapping[str, Sequence[Level]], weights: Sequence[float], rule: object, arms: Arms
    ) -> "Design":
        kept = [row for row, weight in enumerate(weights) if weight > 0]
        if not kept:
            raise ValueError("frequency must be above 0 in at least one row; got none")
        if not columns:
            return cls({}, check_allocation(rule, [], arms), arms=arms.record)
        coded = {}
        for name, column in columns.items():
            levels = sorted({column[row] for row in kept}, key=lambda level: (isinstance(level, str), level))
            code = {level: k for k, level in enumerate(levels)}
            coded[name] = np.array([code[column[row]] for row in kept], np.int32), levels
        return cls._of(Strata.of_rows(coded, np.array(weights, float)[kept])[0], rule, arms)

    @classmethod
    def _of(cls, strata: Strata, rule: object, arms: Arms) -> "Design":
        design = cls.__new__(cls)
        design._strata, design._given, design._arms = strata, None, arms
        design._rule = check_allocation(rule, strata.factors, arms)
        return design

    @property
    def rule(self) -> Rule:
        """The allocation rule."""
        return self._rule

    @property
    def arms(self) -> Mapping[str, int]:
        """Each arm's name with its part of the ratio, in lowest terms. The first is control."""
        return Frozen(dict(zip(self._arms.names, self._arms.ratio, strict=True)))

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
            return {"factors": self._given, "arms": self._arms.record, "rule": self._rule}
        frequency = "frequency"
        while frequency in strata.levels:
            frequency += "_"
        data = {name: strata.column(name) for name in strata.levels} | {frequency: strata.weights.tolist()}
        return {
            "factors": strata.factors,
            "frequency": frequency,
            "arms": self._arms.record,
            "rule": self._rule,
            "data": data,
        }

    def _identity(self) -> tuple[object, ...]:
        """Equal for designs that give the same trials. Levels count as text, which is how a file holds them."""
        strata = self._strata
        levels = tuple((name, tuple(map(str, levels))) for name, levels in strata.levels.items())
        margins = tuple(tuple(round(share, 12) for share in margin) for margin in strata.margins)
        joint = None if strata.listed is None else (strata.listed.tobytes(), strata.probability.round(12).tobytes())
        return levels, margins, joint, self._arms, self._rule._identity(strata.factors)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        arms = "" if self._arms == TWO_ARMS else f", arms={self.arms!r}"
        if self._given is None:
            strata = self._strata
            return f"Design.from_data(<{strata.count:,} strata>, {strata.factors!r}, {self._rule!r}{arms})"
        return f"Design({brief(self._given)}, {self._rule!r}{arms})"


def check_design(design: object) -> Design:
    return _checks.instance("design", design, Design, "a Design")


def check_allocation(rule: object, factors: Sequence[str], arms: Arms = TWO_ARMS) -> Rule:
    if isinstance(rule, Minimization) and not factors:
        raise ValueError(
            "minimization needs at least one factor; got none. For a trial without factors, pass the rule "
            "SimpleRandomization() or PermutedBlocks()"
        )
    checked = check_rule(rule, factors)
    checked._check_arms(arms)
    return checked


def check_level(where: str, level: Any) -> Level:
    level = _checks.plain(level)
    if isinstance(level, numbers.Real):
        value = _checks.number(f"a level in {where}", int(level) if isinstance(level, bool) else level)
        return int(value) if value.is_integer() else value
    return _checks.text(f"a level in {where}", level)


def _check_factor(name: str, value: Any) -> float | tuple[float, ...] | Frozen | Sites:
    where = f"factors[{name!r}]"
    if (sites := read_as(Sites, where, value)) is not None:
        return sites
    _refuse_bare_count(where, value)
    if hasattr(value, "items"):  # a mapping, or a Series such as value_counts gives
        levels = [check_level(where, level) for level, _ in value.items()]
        _checks.one_or_more(f"the levels of {where}", levels, str, len(levels) + 1)
        given = [share for _, share in value.items()]
        shares = _check_shares(where, given)
        if list(shares) != given:
            _warn_of_total(where, levels, given)
        return Frozen(dict(zip(levels, shares, strict=True)))
    if _checks.is_list(value):
        return _check_shares(where, list(value))
    return _checks.number(f"the prevalence {where}", value, above=0, below=1)


def _refuse_bare_count(where: str, value: Any) -> None:
    """A bare 20 may be 20% or 20 sites, and the keys of `Sites` without its type would pass for two levels."""
    advice = 'for {0} sites, write Sites({0}), or in a study file {{ type = "sites", count = {0} }}'
    if isinstance(value, Mapping) and "count" in value and value.keys() <= {"count", "size_ratio"}:
        example = advice.format(_checks.shown(value["count"]))
        raise ValueError(f"{where} has the keys of sites but not their type; {example}")
    if isinstance(value, int | float) and 2 <= value <= _limits.LEVELS and value == int(value):
        as_percent = f"for {value:g}%, write {value / 100:g}; " if value < 100 else ""
        raise ValueError(
            f"the prevalence {where} must be a number above 0 and below 1; got {value} "
            f"({as_percent}{advice.format(int(value))})"
        )


def _check_shares(where: str, values: list[Any]) -> tuple[float, ...]:
    """Probabilities, from probabilities, counts, percentages or rounded shares."""
    given = tuple(_checks.number(f"a probability or count in {where}", value, at_least=0) for value in values)
    total = sum(given)
    if math.isclose(total, 1, abs_tol=_EXACT_SUM) and max(given) <= 1:
        return given
    are_counts = len(given) > 1 and 0 < total < math.inf and all(value.is_integer() for value in given)
    if not (are_counts or _are_rounded(given, whole=1) or _are_rounded(given, whole=100)):
        raise ValueError(
            f"{where} must hold counts, or probabilities that sum to 1; got a sum of {total:.7g}, which is more than "
            "rounding explains"
        )
    return tuple(value / total for value in given)


def _are_rounded(parts: tuple[float, ...], whole: int) -> bool:
    """Whether parts of the whole, rounded to the decimals that these have, could have given them."""
    if not any(parts):
        return False
    decimals = next((places for places in range(12) if all(round(part, places) == part for part in parts)), 12)
    if len(set(parts)) == 1:
        return abs(whole / len(parts) - parts[0]) <= 0.5 * 10**-decimals * (1 + _EXACT_SUM)
    # Python drops the last zero of 0.50, so a share is taken to have been rounded to a percentage point or finer.
    step = min(10**-decimals, whole / 100)
    return abs(sum(parts) - whole) <= min(len(parts) * step / 2, _MOST_ROUNDING * whole) + _EXACT_SUM


def _warn_of_total(where: str, levels: list[Level], counts: list[float]) -> None:
    """Counts copied from a table may bring its first or last row along."""
    from sigacy._tables.factors import is_total

    for level, total, parts in ((levels[-1], counts[-1], counts[:-1]), (levels[0], counts[0], counts[1:])):
        if is_total(total, parts):
            _checks.warn(
                f"{where} has a level {level!r} that is the sum of the others; if it is their total, leave it out, and "
                "if it is a true level, give probabilities"
            )


def _law(value: float | tuple[float, ...] | Frozen | Sites) -> dict[Level, float]:
    if isinstance(value, Sites):
        return value._shares()
    if isinstance(value, float):
        return {0: 1 - value, 1: value}
    return dict(value) if isinstance(value, Frozen) else dict(enumerate(value))
