"""All that is said of a result, in the order of reading: the answer, then the assumptions, then the detail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sigacy._figures.view import View
from sigacy._report import analysis_tables, cautions, design_tables, plan_tables, words
from sigacy._report.analysis_text import AnalysisText
from sigacy._report.plan_text import PlanText, PowerText, SampleSizeText
from sigacy._report.primary import CHOICES, Primary, check_choices
from sigacy._report.table import Table, name_of
from sigacy._words import listing, one_line

IMPLIED = "implied"  # starts the names of the tables that belong with the assumptions


@dataclass(frozen=True, eq=False)
class Contents:
    view: View
    title: str
    tables: dict[str, Table]  # the main one first
    answer: str = ""  # empty, like the next two, for a result that has no cell to quote
    basis: str = ""  # which cell that is
    protocol: str = ""
    protocol_heading: str = field(default="For the protocol", kw_only=True)

    @property
    def warnings(self) -> list[str]:
        return cautions.of_result(self.view)

    @property
    def facts(self) -> dict[str, str]:
        return words.facts(self.view)

    @property
    def main_table(self) -> Table:
        return next(iter(self.tables.values()))

    @property
    def assumed_tables(self) -> list[Table]:
        return [table for name, table in self.tables.items() if name.startswith(IMPLIED)]

    @property
    def detail_tables(self) -> list[Table]:
        return [table for name, table in list(self.tables.items())[1:] if not name.startswith(IMPLIED)]

    @property
    def is_selection(self) -> bool:
        view = self.view
        if not view.methods:
            return False
        asked = {dim: view.options[dim] for dim in ("n", "effect", "analysis", "method") if dim in view.options}
        if isinstance(asked.get("effect"), dict):
            asked["effect"] = next(iter(asked["effect"].values()))
        asked |= {"boundary": view.study_nulls.limits, "comparison": view.arms.treatments}
        return any(view.data.sizes[dim] < len(asked[dim]) for dim in view.dims(*asked))


def contents_of(view: View, labels: Mapping[str, Any]) -> Contents:
    """``labels`` are the user's choices of the cell to quote."""
    if view.kind in _WITHOUT_ANSWER:
        check_choices(view, labels, ())
        title, tables = _WITHOUT_ANSWER[view.kind]
        return Contents(view, view.title or title, tables(view))
    return _WITH_ANSWER[view.kind](Primary.of(view, check_choices(view, labels, CHOICES)))


def _plan(title: str, text: PlanText, tables: dict[str, Table], advice: list[str]) -> Contents:
    view = text.primary.view
    sentences = [text.answer()], [*_basis(text.primary), *advice], text.protocol()
    answer, basis, protocol = (one_line(" ".join(each)) for each in sentences)
    return Contents(view, view.title or title, tables | text.implied.tables(), answer, basis, protocol)


def _power(primary: Primary) -> Contents:
    text = PowerText(primary)
    return _plan("Power by simulation", text, plan_tables.of_power(primary), text.advice())


def _sample_size(primary: Primary) -> Contents:
    return _plan("Sample size by simulation", SampleSizeText(primary), plan_tables.of_sample_size(primary), [])


def _analysis(primary: Primary) -> Contents:
    view, text = primary.view, AnalysisText(primary)
    answer, basis, protocol = (one_line(" ".join(each)) for each in ([text.answer()], _basis(primary), text.protocol()))
    tables = analysis_tables.of_analysis(primary)
    title = view.title or "Analysis of a trial"
    return Contents(view, title, tables, answer, basis, protocol, protocol_heading="For the trial's report")


def _basis(primary: Primary) -> list[str]:
    view = primary.view
    found = [f"This is by {words.spelt_out(primary)}, {words.adjustment(primary)}."]
    if varying := view.varying(["analysis", "method", "effect", "boundary"]):
        others = listing(name_of(view, dim) if dim == "boundary" else dim for dim in varying)
        found.append(f"It is the result to quote, and the table's other rows show how it depends on the {others}.")
    return found


_WITH_ANSWER: dict[str, Callable[[Primary], Contents]] = {
    "power": _power,
    "sample_size": _sample_size,
    "analyze": _analysis,
}
_WITHOUT_ANSWER: dict[str, tuple[str, Callable[[View], dict[str, Table]]]] = {
    "variance_gap": ("Variance gap", design_tables.of_variance_gap),
    "gap_spectrum": ("Gap spectrum", design_tables.of_gap_spectrum),
    "balance": ("Balance and predictability", design_tables.of_balance),
    "calibrate": ("Calibration", design_tables.of_calibration),
}
REPORTED = tuple(_WITH_ANSWER)
