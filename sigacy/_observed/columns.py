"""The arguments of ``analyze`` that say how to read the table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sigacy import _checks
from sigacy._spec.analyses import Analyses, check_analyses, check_names
from sigacy._spec.arms import check_arms
from sigacy._spec.design import check_level
from sigacy._spec.strata import Level, factor_names
from sigacy._tables import check_where
from sigacy._tables.cells import folded
from sigacy._tables.table import Where
from sigacy._words import listing

# The arguments that only some outcomes take, with what to say when another is given one.
OUTCOME_ARGUMENTS = {
    "event": "event and censored go with a time to event",
    "censored": "event and censored go with a time to event",
    "event_code": "event_code goes with a binary outcome or a time to event",
    "levels": "levels goes with an ordinal outcome",
    "exposure": "exposure goes with a count",
}

USUAL_MEASURE = "difference"  # a study records it for the default, whatever the outcome's own scale
ADAM_CENSORING = "CNSR"  # the name that CDISC's ADaM standard reserves for a flag whose 0 is the event

Code = Level | bool


@dataclass(frozen=True)
class Columns:
    """Each field is an argument, and a key of the stored study."""

    outcome: str
    outcome_type: str | None
    measure: str
    treatment: str
    control: Code
    arms: Mapping[str, int] | None
    factors: tuple[str, ...]
    event: str | None
    censored: str | None
    event_code: Code | tuple[Code, ...] | None
    levels: tuple[Code, ...] | None
    exposure: str | None
    order: str | None
    id: str | tuple[str, ...] | None
    where: Where | None
    analysis: Analyses
    categorical: tuple[str, ...]
    numeric: tuple[str, ...]
    table_options: Mapping[str, Any] | None

    @classmethod
    def checked(
        cls,
        *,
        outcome: Any,
        outcome_type: Any,
        measure: Any,
        treatment: Any,
        control: Any,
        arms: Any,
        factors: Any,
        event: Any,
        censored: Any,
        event_code: Any,
        levels: Any,
        exposure: Any,
        order: Any,
        id: Any,
        where: Any,
        analysis: Any,
        categorical: Any,
        numeric: Any,
        table_options: Any,
    ) -> "Columns":
        """From the arguments as the user gave them."""

        def optional(name: str, value: Any) -> str | None:
            return None if value is None else _checks.text(name, value)

        factors = factor_names(factors)
        return cls(
            outcome=_checks.text("outcome", outcome),
            outcome_type=optional("outcome_type", outcome_type),
            measure=optional("measure", measure) or USUAL_MEASURE,
            treatment=_checks.text("treatment", treatment),
            control=_check_code("control", control),
            arms=None if arms is None else check_arms(arms, of_a_table=True).by_name,
            factors=factors,
            event=optional("event", event),
            censored=optional("censored", censored),
            event_code=_check_event_code(event_code),
            levels=_check_levels(levels),
            exposure=optional("exposure", exposure),
            order=optional("order", order),
            id=_check_id(id),
            where=check_where(where),
            analysis=_as_factors(check_analyses(analysis, factors), factors),
            categorical=check_names("categorical", categorical),
            numeric=check_names("numeric", numeric),
            table_options=table_options,
        )

    def __post_init__(self) -> None:
        self._check_roles()
        self._check_terms()
        picked = set(map(folded, self.where or ()))
        for key in (self.id_columns, [self.order] if self.order else []):
            if key and picked >= set(map(folded, key)):
                raise ValueError(
                    f"where cannot pick rows by {listing(map(repr, key))}, since the result stores where and must "
                    "hold no participant's id; mark the rows in a column of their own"
                )

    @property
    def id_columns(self) -> tuple[str, ...]:
        """Those that tell the participants apart, taken together."""
        return (self.id,) if isinstance(self.id, str) else self.id or ()

    @property
    def status(self) -> str | None:
        """The column that says how each time ended."""
        return self.event or self.censored

    @property
    def covariates(self) -> list[str]:
        """The terms that are not taken as the allocation's factors or their interactions."""
        terms = dict.fromkeys(term for terms in self.analysis.values() for term in terms)
        of_factors = [term for term in terms if term in self.factors or set(term.split(":")) <= set(self.factors)]
        return [term for term in terms if term in self.numeric or term not in of_factors]

    @property
    def wanted(self) -> list[str]:
        """The columns to read, besides those of ``where``."""
        optional = [name for name in (self.status, self.exposure, self.order, *self.id_columns) if name is not None]
        return [self.outcome, self.treatment, *self.factors, *optional, *self.covariates]

    def _check_roles(self) -> None:
        if self.event and self.censored:
            raise ValueError("give event or censored, which say the same thing in opposite ways; got both")
        roles = dict.fromkeys((*self.factors, *self.covariates), "a factor or a term of an analysis")
        named = {"outcome": self.outcome, "treatment": self.treatment, "event": self.event}
        named |= {"censoring flag": self.censored, "exposure": self.exposure}
        # A part of an id may have another role, as a centre that is also a factor has.
        named["id"] = self.id if isinstance(self.id, str) else self.outcome if self.outcome in self.id_columns else None
        for role, name in named.items():
            if name in roles:
                raise ValueError(f"column {name!r} cannot be both the {role} and {roles[name]}")
            if name is not None:
                roles[name] = f"the {role}"

    def _check_terms(self) -> None:
        terms = sorted({term for terms in self.analysis.values() for term in terms})
        as_levels = sorted({*terms, *self.factors})
        for argument, allowed in {"categorical": as_levels, "numeric": [*terms, self.outcome]}.items():
            for name in getattr(self, argument):
                _checks.choice(f"column in {argument}", name, allowed)
        if both := [name for name in self.categorical if name in self.numeric]:
            raise ValueError(f"column {both[0]!r} cannot be both categorical and numeric")


def _as_factors(analyses: Analyses, factors: Sequence[str]) -> Analyses:
    """Headers match in any case, so a factor spelt another way is still the factor, and not a numeric covariate."""
    spelling = {name.strip().casefold(): name for name in factors}
    spelt = {
        name: tuple(term if term in factors else spelling.get(term.strip().casefold(), term) for term in terms)
        for name, terms in analyses.items()
    }
    return Analyses(spelt, analyses.statistics)


def _check_id(given: Any) -> str | tuple[str, ...] | None:
    if given is None:
        return None
    names = _checks.one_or_more("id", given, lambda name: _checks.text("id", name))
    if len(names) == 1:
        return names[0]
    return tuple(sorted(names)) if isinstance(given, set | frozenset) else names


def _check_code(name: str, code: Any) -> Code:
    code = _checks.plain(code)
    return code if isinstance(code, bool) else check_level(name, code)


def _check_levels(levels: Any) -> tuple[Code, ...] | None:
    if levels is None:
        return None
    if not _checks.is_list(levels) or isinstance(levels, set | frozenset):
        raise TypeError(
            f"levels must list the outcome's categories from lowest to highest; got {_checks.shown(levels)}"
        )
    return _checks.one_or_more("levels", levels, lambda level: _check_code("levels", level))


def _check_event_code(codes: Any) -> Code | tuple[Code, ...] | None:
    if _checks.is_list(codes):
        checked = [_check_code("event_code", code) for code in codes]
        # A set has no order of its own, and the stored study must not vary from run to run.
        return tuple(sorted(checked, key=str) if isinstance(codes, set | frozenset) else checked)
    return None if codes is None else _check_code("event_code", codes)
