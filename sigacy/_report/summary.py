"""``summary``: a result in words and tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from sigacy import _checks
from sigacy._figures.view import View
from sigacy._report import markup, text
from sigacy._report.contents import Contents, contents_of
from sigacy._report.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class Shown:
    """Plain text when it is printed, and HTML in a notebook."""

    _text: str
    _part: str  # the template's macro
    _value: Any

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return markup.fragment(self._part, self._value)


class Tables(Mapping[str, Shown]):
    def __init__(self, tables: Mapping[str, Table]) -> None:
        self._tables = tables

    def __getitem__(self, name: str) -> Shown:
        if name not in self._tables:
            raise KeyError(str(_checks.unknown("table", name, self._tables)))
        return Shown(text.of_table(self._tables[name]), "table", self._tables[name])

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
        return text.of_contents(self._contents)

    def _repr_html_(self) -> str:
        return markup.fragment("summary", self._contents)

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
