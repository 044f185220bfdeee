"""``summary``."""

import html

import xarray as xr

from sigacy._figures.view import View
from sigacy._report import protocol
from sigacy._report.contents import tables_of
from sigacy._report.tables import _aligned, _filled, as_text


class Shown:
    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self._text)}</pre>"


class Summary(Shown):
    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(as_text(result))
        self._view = View.of(result)

    @property
    def protocol(self) -> Shown:
        return Shown(_filled(" ".join(protocol.paragraphs(self._view))))

    @property
    def table(self) -> Shown:
        return Shown(_aligned(tables_of(self._view)[0]))


def summary(result: xr.Dataset) -> Summary:
    """A result in words and tables, as the command line prints it."""
    return Summary(result)
