"""The ``analysis`` argument, and what each analysis adjusts for, in terms of the levels that participants have."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sigacy import _checks, _limits
from sigacy._kernels.inputs import Indices
from sigacy._spec.base import Spec, read_spec
from sigacy._spec.functions import UserFunction
from sigacy._spec.strata import Strata

DEFAULT_ANALYSES = ("unadjusted", "adjusted")
PRIMARY = "primary"  # the name of an analysis that is given alone, which a report takes at its word

Term = frozenset[str]  # the factors whose joint levels it has
OVERALL: Term = frozenset()  # the intercept, with one level


@dataclass(frozen=True, repr=False)
class Statistic(Spec):
    """A test statistic of your own, which ``method="refit"`` computes again on every re-run of the allocation.

    Give it as ``analysis``, or as a value of that mapping.

    Parameters
    ----------
    function : callable
        ``function(table, treated)`` returns a number that is about 0 with no effect, and rises with the effect on the
        outcome's own scale. For a time to event it thus rises with the hazard on treatment. ``table`` is
        a DataFrame of the comparison's participants in order of enrolment, without their arm. ``treated`` is a boolean
        array that says who is on treatment. NaN means that the fit failed.
    name : str, optional
        What results and reports call it. By default it is the function's own name.
    vectorized : bool, default False
        Whether ``treated`` has the shape (path, participant), and the function returns a number for each path. That
        can be much faster.

    See Also
    --------
    analyze, power : The functions that take it.
    simulate : Tables to try the function on.

    Notes
    -----
    The table has the factors, ``order`` (from 0) and ``outcome``, which is NaN where it is missing. A time to event
    adds ``event`` (1 or 0). In `power` there is ``baseline`` if the outcome has one. In `analyze` there are also all
    the other columns of your own table, and one of yours is never replaced by one that means something else.

    At a margin, which only a continuous outcome can take, the null value is first subtracted from the outcomes of the
    treated. A two-sided test compares absolute values, unless ``two_sided="doubled"``. A path whose fit fails counts
    as extreme, and a trial whose own fit fails has a p-value of 1.

    The function may be called from several threads at once, and must give the same number for the same input. A result
    holds its name and a digest, and never its code.

    Examples
    --------
    >>> import sigacy as sg
    >>> def median_difference(table, treated):
    ...     return table.outcome[treated].median() - table.outcome[~treated].median()
    >>> sg.Statistic(median_difference)
    Statistic(function=median_difference)
    """

    function: Callable[..., Any]
    _: KW_ONLY
    name: str | None = None
    vectorized: bool = False

    _type = "statistic"

    def __post_init__(self) -> None:
        self._set("function", UserFunction.checked("function", self.function, self.name, ("table", "treated")))
        self._set("vectorized", _checks.flag("vectorized", self.vectorized))

    @property
    def _name(self) -> str:
        return repr(self.function)


AnalysisArgument = str | Sequence[str] | Statistic | Mapping[str, Sequence[str] | Statistic]


class Analyses(dict[str, tuple[str, ...]]):
    """Each analysis's terms, by its name. One that has a statistic of the user's has no terms."""

    def __init__(self, terms: Mapping[str, tuple[str, ...]], statistics: Mapping[str, Statistic]) -> None:
        super().__init__(terms)
        self.statistics = dict(statistics)

    def _table(self) -> dict[str, Any]:
        return {name: self.statistics.get(name, terms) for name, terms in self.items()}


def check_analyses(analysis: Any, factors: Sequence[str]) -> Analyses:
    """The argument, which may also be a study's table."""
    analysis = {PRIMARY: analysis} if isinstance(analysis, Statistic) else analysis
    given = list(analysis.values()) if isinstance(analysis, Mapping) else [analysis]
    if function := next(filter(callable, given), None):
        raise TypeError(f"a function in analysis must be given as Statistic(function); got {_checks.shown(function)}")
    if not isinstance(analysis, Mapping):
        standard = {"unadjusted": (), "adjusted": tuple(factors)}
        names = _checks.one_or_more("analysis", analysis, lambda name: _checks.choice("analysis", name, standard))
        return Analyses({name: standard[name] for name in names}, {})
    names = _checks.one_or_more("analysis", list(analysis), lambda name: _checks.text("an analysis's name", name))
    statistics = {
        name: own if isinstance(own, Statistic) else read_spec(f"analysis[{name!r}]", own, [Statistic])
        for name, own in zip(names, given, strict=True)
        if isinstance(own, Statistic) or (isinstance(own, dict) and "type" in own)
    }
    functions = {own.function for own in statistics.values()}
    if len(functions) > len({own._name for own in statistics.values()}):
        raise ValueError("two different statistics in analysis have the same name; give each its own, as name=")
    terms = {name: () if name in statistics else check_names(f"analysis[{name!r}]", analysis[name]) for name in names}
    return Analyses(terms, statistics)


def check_names(argument: str, value: Any) -> tuple[str, ...]:
    """One name or a list of them, which may be empty."""
    names = list(value) if _checks.is_list(value) else [value]
    if not names:
        return ()
    return _checks.one_or_more(argument, names, lambda name: _checks.text(f"each name in {argument}", name))


@dataclass(frozen=True, eq=False)
class Profiles:
    """The kinds of participant that an analysis can tell apart.

    In a simulation a profile is a joint stratum. In a finished trial each participant is their own, since an
    analysis may adjust for categorical columns that the allocation did not balance.
    """

    strata: Strata
    stratum: Indices | None = None  # of each profile; None when the profiles are the strata
    categorical: Mapping[str, Indices] = field(default_factory=dict)  # the level of each profile in other columns
    _level_counts: dict[Term, int] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return self.strata.count if self.stratum is None else len(self.stratum)

    @property
    def joint_term(self) -> Term:
        """The term whose levels are the joint strata, in their order."""
        return frozenset(self.strata.factors)

    def levels(self, term: Term) -> Indices:
        """Each profile's level of a term, numbered from 0."""
        factors = [factor for factor in self.strata.factors if factor in term]
        if len(factors) == len(self.strata.factors):
            levels = np.arange(self.strata.count, dtype=np.int32)
        elif len(factors) == 1:
            levels = self.strata.codes(factors[0])
        else:
            levels = self.strata.joint_codes(factors)
        if self.stratum is not None:
            levels = levels[self.stratum]
        for name in sorted(term - set(factors)):
            levels = joint_levels(levels, self.categorical[name])
        return levels

    def level_count(self, term: Term) -> int:
        if term not in self._level_counts:
            self._level_counts[term] = int(self.levels(term).max()) + 1
        return self._level_counts[term]

    def largest_first(self, terms: Sequence[Term]) -> tuple[Term, ...]:
        """The distinct terms, by falling number of levels. No term at all leaves the intercept."""
        return tuple(sorted(set(terms), key=lambda term: (-self.level_count(term), sorted(term)))) or (OVERALL,)


def spans(terms: Sequence[Term], others: Sequence[Term]) -> bool:
    """Whether a model with these terms can fit all that the others can."""
    return all(any(other <= term for term in terms) for other in others)


def joint_levels(first: Indices, second: Indices) -> Indices:
    """Numbers from 0 for the pairs of levels that occur, in their order."""
    width = int(second.max()) + 1
    pairs = first.astype(np.int64) * width + second
    if (int(first.max()) + 1) * width > 4 * len(pairs):
        return np.unique(pairs, return_inverse=True)[1].astype(np.int32)
    occurs = np.bincount(pairs) > 0  # much faster than sorting
    return (np.cumsum(occurs, dtype=np.int32) - 1)[pairs]


class Adjustment(NamedTuple):
    """One analysis's model for the response."""

    name: str
    terms: tuple[Term, ...]  # the one with the most levels first
    covariates: tuple[int, ...]  # places among the trials' numeric covariates
    statistic: Statistic | None = None  # the user's own, in place of any model

    @classmethod
    def of(cls, name: str, terms: Sequence[str], profiles: Profiles, numeric: Sequence[str]) -> "Adjustment":
        """A term is a numeric covariate, a categorical one, a factor, or factors joined by colons."""
        where, others = f"analysis[{name!r}]", [*numeric, *profiles.categorical]
        categorical = [
            frozenset([term] if term in profiles.categorical else profiles.strata.split(term, where, others))
            for term in terms
            if term not in numeric
        ]
        covariates = tuple(numeric.index(term) for term in terms if term in numeric)
        adjustment = cls(name, profiles.largest_first(categorical), covariates)
        columns = len(covariates) + sum(profiles.level_count(term) - 1 for term in adjustment.terms[1:])
        if columns > _limits.ADJUSTMENT_COLUMNS:
            raise ValueError(
                f"{where} may adjust for at most {_limits.ADJUSTMENT_COLUMNS:,} columns besides the levels of its "
                f"largest factor; got {columns:,}"
            )
        return adjustment

    @property
    def joint_term(self) -> Term:
        """The term whose levels are the strata of a stratified test."""
        return OVERALL.union(*self.terms)

    def is_unadjusted(self, profiles: Profiles) -> bool:
        return not self.covariates and profiles.level_count(self.terms[0]) == 1


def adjustments_of(analyses: Analyses, profiles: Profiles, numeric: Sequence[str]) -> list[Adjustment]:
    distinct = len({term for terms in analyses.values() for term in terms})
    if distinct * profiles.count > _limits.TERM_ENTRIES:
        raise ValueError(
            f"the analyses together may have at most {_limits.TERM_ENTRIES // profiles.count:,} distinct terms with "
            f"{profiles.strata.count:,} joint strata; got {distinct:,}"
        )
    return [
        Adjustment.of(name, terms, profiles, numeric)._replace(statistic=analyses.statistics.get(name))
        for name, terms in analyses.items()
    ]
