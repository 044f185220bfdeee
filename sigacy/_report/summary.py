"""``summary``: a result in words and tables, as plain text or as HTML, in which all text is escaped."""

import textwrap
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import xarray as xr

from sigacy import _checks
from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._report.contents import Contents, contents_of
from sigacy._results.view import View

WIDTH = 100
FACT_INDENT = 12
MARK = "<"


@dataclass(frozen=True, repr=False, eq=False)
class Shown:
    """Plain text when it is printed, and HTML in a notebook."""

    _text: str
    _part: str  # the template's macro
    _value: Any

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return fragment(self._part, self._value)


class Tables(Mapping[str, Shown]):
    def __init__(self, tables: Mapping[str, TextTable]) -> None:
        self._tables = tables

    def __getitem__(self, name: str) -> Shown:
        if name not in self._tables:
            raise KeyError(str(_checks.unknown("table", name, self._tables)))
        return Shown(of_table(self._tables[name]), "table", self._tables[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"The tables {', '.join(map(repr, self))}"


class Summary:
    """What `summary` returns."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    def __repr__(self) -> str:
        return of_contents(self._contents)

    def _repr_html_(self) -> str:
        return fragment("summary", self._contents)

    @property
    def protocol(self) -> Shown:
        """The text for a protocol or a trial's report. Each paragraph is one line, for a word processor to wrap."""
        paragraphs = self._contents.protocol
        return Shown("\n\n".join(paragraphs), "quotation", paragraphs)

    @property
    def table(self) -> Shown:
        """The main table."""
        return next(iter(self.tables.values()))

    @property
    def tables(self) -> Mapping[str, Shown]:
        """All the tables, by name."""
        return Tables(self._contents.tables)


def summary(
    result: xr.Dataset,
    *,
    analysis: str | None = None,
    method: str | None = None,
    effect: float | None = None,
    boundary: float | None = None,
    n: int | None = None,
) -> Summary:
    """A result in words and tables: the answer, then the assumptions, then the detail.

    It prints as the command line's text, and a notebook shows it as HTML.

    Parameters
    ----------
    result : Dataset
        Any result, which may have been narrowed by `select`. It is refused if it holds numbers that its study did not
        make, as a part of several joined results can.
    analysis, method, effect, boundary, n : optional
        The labels of the cell to quote, where the rule in the notes does not pick the one that you want. The tables
        keep every cell.

    Returns
    -------
    Summary
        ``str`` gives its text. Three parts print and show in the same way: ``protocol`` is the paragraph for a
        protocol or a trial's report, ``table`` is the main table, and ``tables`` holds every table by name.

    See Also
    --------
    report : The same with figures and methods, as one HTML page.
    to_frame : The numbers at full precision.

    Notes
    -----
    The answer and the paragraph are about one cell. Its analysis is the one named "primary", or else the first with
    the most covariates. Its method is the first of rt, crt, siga-r and siga-s that the result holds, or else the
    first listed. Its boundary is the first. So is its effect, among those at which the null hypothesis is false; but
    if no effect at all is one of those, it is taken. Its n is the smallest from which power reaches the target, which
    is 80% unless the study says otherwise, or else the largest.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"severe": 0.4})
    >>> result = sg.power(design, sg.Binary(0.4), sg.Superiority(), n=200, effect=[0, 0.2], trials=2_000, seed=1)
    >>> "200 participants, 100 in each arm" in str(sg.summary(result).protocol)
    True
    >>> sg.summary(result, method="siga-s").tables
    The tables 'power', 'variance_ratio', 'implied'
    """
    labels = {"analysis": analysis, "method": method, "effect": effect, "boundary": boundary, "n": n}
    return Summary(contents_of(View.for_words(result), labels))


def of_contents(contents: Contents) -> str:
    """With no line break at the end."""
    blocks = [
        _heading(contents.title, "="),
        filled(contents.headline),
        filled(contents.basis),
        "\n".join(filled(warning, "Warning: ") for warning in contents.warnings),
        *map(of_table, contents.answer_tables),
        filled(contents.advice),
        _heading(contents.protocol_heading),
        *map(filled, contents.protocol),
        _heading("Assumptions"),
        "\n".join(_fact(name, lines) for name, lines in contents.facts.items()),
        *map(of_table, contents.assumed_tables),
        *([_heading("Detail"), *map(of_table, contents.detail_tables)] if contents.detail_tables else []),
    ]
    return "\n\n".join(filter(None, blocks))


def of_table(table: TextTable) -> str:
    depth = max(column.heading.count("\n") for column in table.columns) + 1

    def lines(column: TextColumn) -> list[str]:
        head = ([""] * depth + column.heading.split("\n"))[-depth:]
        width = max(map(_width, head + column.cells))
        padded = [(text, " " * (width - _width(text))) for text in [*head, "-" * width, *column.cells]]
        return [space + text if column.numeric else text + space for text, space in padded]

    rows = ["  ".join(cells) for cells in zip(*map(lines, table.columns), strict=True)]
    for row in table.marked:
        rows[depth + 1 + row] += f" {MARK}"
    notes = [f"{MARK} The result to quote.", *table.notes] if table.marked else table.notes
    return "\n".join([filled(table.caption), "", *(row.rstrip() for row in rows), *map(filled, notes)])


def filled(text: str, lead: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def _fact(name: str, lines: list[str]) -> str:
    leads = [f"{name}:", *[""] * (len(lines) - 1)]
    return "\n".join(filled(line, lead.ljust(FACT_INDENT)) for lead, line in zip(leads, lines, strict=True))


def _heading(text: str, rule: str = "-") -> str:
    lines = filled(text)
    return f"{lines}\n{rule * max(map(_width, lines.splitlines()))}"


def _width(text: str) -> int:
    """In a fixed-width font, where East Asian letters take two places and accents none."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


if TYPE_CHECKING:
    import jinja2


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # the command line's text does without it

    return jinja2.Environment(
        loader=jinja2.PackageLoader("sigacy._report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def page(**values: Any) -> str:
    return _environment().get_template("page.html.jinja").render(values)


def fragment(part: str, value: Any) -> str:
    """One of the macros in parts.html.jinja, for a notebook."""
    return _environment().get_template("fragment.html.jinja").render(part=part, value=value)
