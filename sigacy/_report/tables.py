"""A result as text and as CSV, by the names that some tests still use."""

import xarray as xr

from sigacy._report.spreadsheet import as_csv
from sigacy._report.summary import summary

__all__ = ["as_csv", "as_text"]


def as_text(result: xr.Dataset) -> str:
    return str(summary(result))
