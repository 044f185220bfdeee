"""The ``analysis`` argument: names for analyses, and the terms that each adjusts for."""

from collections.abc import Mapping, Sequence
from typing import Any

from sigacy import _checks

AnalysisArgument = str | Sequence[str] | Mapping[str, Sequence[str]]
Analyses = dict[str, tuple[str, ...]]

DEFAULT_ANALYSES = ("unadjusted", "adjusted")


def check_analyses(analysis: Any, factors: Sequence[str]) -> Analyses:
    if not isinstance(analysis, Mapping):
        standard = {"unadjusted": (), "adjusted": tuple(factors)}
        names = _checks.one_or_more("analysis", analysis, lambda name: _checks.choice("analysis", name, standard))
        return {name: standard[name] for name in names}
    names = _checks.one_or_more("analysis", list(analysis), lambda name: _checks.text("an analysis's name", name))
    return {name: check_names(f"analysis[{name!r}]", analysis[name]) for name in names}


def check_names(argument: str, value: Any) -> tuple[str, ...]:
    """One name or a list of them, which may be empty."""
    names = list(value) if _checks.is_list(value) else [value]
    if not names:
        return ()
    return _checks.one_or_more(argument, names, lambda name: _checks.text(f"each name in {argument}", name))
