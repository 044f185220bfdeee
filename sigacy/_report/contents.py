"""All that is said of a result, in the order of reading: the answer, then the assumptions, then the detail."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sigacy._observed.numbers import TextTable
from sigacy._report import analysis, cautions, designs, plan_tables, words
from sigacy._report.analysis import AnalysisText
from sigacy._report.plan_text import PlanText, PowerText, SampleSizeText
from sigacy._report.primary import CHOICES, Primary, check_choices
from sigacy._results.view import View
from sigacy._words import listing, one_line

FOR_THE_PROTOCOL = "For the protocol"
_BESIDE_THE_ANSWER = ("arms", "comparisons")  # that follow the main table
_ASSUMED_TABLES = ("implied_categories", "implied")


@dataclass(frozen=True, eq=False)
class Contents:
    view: View
    title: str
    tables: dict[str, TextTable]  # the main one first
    headline: str
    basis: str  # what the headline rests on
    protocol: Sequence[str]  # paragraphs
    protocol_heading: str = FOR_THE_PROTOCOL
    advice: str = ""  # for whoever ran it, and not for whoever it is sent to

    @property
    def warnings(self) -> list[str]:
        return cautions.of_result(self.view)

    @property
    def facts(self) -> dict[str, list[str]]:
        return words.facts(self.view)

    @property
    def answer_tables(self) -> list[TextTable]:
        return [table for k, (name, table) in enumerate(self.tables.items()) if not k or name in _BESIDE_THE_ANSWER]

    @property
    def assumed_tables(self) -> list[TextTable]:
        return [table for name, table in self.tables.items() if name in _ASSUMED_TABLES]

    @property
    def detail_tables(self) -> list[TextTable]:
        placed = _BESIDE_THE_ANSWER + _ASSUMED_TABLES
        return [table for name, table in list(self.tables.items())[1:] if name not in placed]

    @property
    def is_selection(self) -> bool:
        return bool(self.view.methods) and not all(map(self.view.holds_all, [*CHOICES, "comparison", "arm"]))


def contents_of(view: View, labels: Mapping[str, Any]) -> Contents:
    """``labels`` are the user's choices of the cell to quote."""
    if view.kind in _OF_DESIGNS:
        check_choices(view, labels, ())
        title, tables, findings = _OF_DESIGNS[view.kind]
        return _of_design(view, title, tables(view), findings(view))
    return _OF_TESTS[view.kind](Primary.of(view, check_choices(view, labels, CHOICES)))


def _power(primary: Primary) -> Contents:
    text = PowerText(primary)
    tables = plan_tables.of_power(primary) | text.implied.tables()
    return _answered("Power by simulation", text, tables, FOR_THE_PROTOCOL)


def _sample_size(primary: Primary) -> Contents:
    text = SampleSizeText(primary)
    tables = plan_tables.of_sample_size(primary) | text.implied.tables()
    return _answered("Sample size by simulation", text, tables, FOR_THE_PROTOCOL)


def _analysis(primary: Primary) -> Contents:
    tables = analysis.of_analysis(primary)
    return _answered("Analysis of a trial", AnalysisText(primary), tables, "For the trial's report")


def _answered(
    title: str, text: PlanText | AnalysisText, tables: dict[str, TextTable], protocol_heading: str
) -> Contents:
    primary, (headline, *rest) = text.primary, text.answer()
    return Contents(
        primary.view,
        primary.view.title or title,
        tables,
        headline=one_line(headline),
        basis=_joined([*rest, *_basis(primary)]),
        advice=_joined([*_how_to_choose(primary), *text.advice()]),
        protocol=_paragraphs(text.protocol()),
        protocol_heading=protocol_heading,
    )


def _of_design(view: View, title: str, tables: dict[str, TextTable], findings: list[str]) -> Contents:
    headline, *rest = findings
    return Contents(
        view,
        view.title or title,
        tables,
        headline=one_line(headline),
        basis=_joined(rest),
        protocol=_paragraphs(designs.protocol(view, findings)),
    )


def _paragraphs(paragraphs: Sequence[Sequence[str]]) -> list[str]:
    return [_joined(sentences) for sentences in paragraphs if sentences]


def _joined(sentences: Sequence[str]) -> str:
    return one_line(" ".join(sentences))


def _basis(primary: Primary) -> list[str]:
    view, method = primary.view, primary.method
    found = [f"Here {method.reference.computed_by} stands in for that test."] if method.reference.computed_by else []
    varying = view.varying(["analysis", "method", "effect", "boundary"])
    if "effect" in varying and _effects_with_power(primary) < 2:
        varying.remove("effect")  # the others only give the type I error
    if varying:
        others = listing(view.name(dim) for dim in varying)
        found.append(f"Quote this result; the tables show how it depends on the {others}.")
    return found


def _effects_with_power(primary: Primary) -> int:
    is_null = primary.along("effect", primary.view.under_null())
    return int((~is_null.all(primary.view.dims("comparison"))).sum())


def _how_to_choose(primary: Primary) -> list[str]:
    """With an example from this result."""
    view = primary.view
    open_choices = [
        dim for dim in view.varying(["method", "analysis", "n", "effect", "boundary"]) if dim not in primary.asked
    ]
    if not open_choices:
        return []
    dim = open_choices[0]
    other = view.data[dim].values[1 if primary.position[dim] == 0 else 0].item()
    return [
        f"sigacy chose which {listing(open_choices)} to lead with. If your protocol names another, say so: for "
        f"example {dim}={other!r} in summary or report, or --quote {shlex.quote(f'{dim}={other}')} in the command."
    ]


_OF_TESTS: dict[str, Callable[[Primary], Contents]] = {
    "power": _power,
    "sample_size": _sample_size,
    "analyze": _analysis,
}
_OF_DESIGNS: dict[str, tuple[str, Callable[[View], dict[str, TextTable]], Callable[[View], list[str]]]] = {
    "variance_gap": ("Variance gap", designs.tables_of_variance_gap, designs.of_variance_gap),
    "gap_spectrum": ("Gap spectrum", designs.tables_of_gap_spectrum, designs.of_gap_spectrum),
    "balance": ("Balance and predictability", designs.tables_of_balance, designs.of_balance),
    "calibrate": ("Calibration", designs.tables_of_calibration, designs.of_calibration),
}
QUOTED = tuple(_OF_TESTS)  # the kinds of result that have a cell to quote
