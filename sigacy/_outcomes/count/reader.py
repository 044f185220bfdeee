"""A table's columns of counts and of exposure."""

import numpy as np

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._kernels.inputs import Floats
from sigacy._observed.columns import Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.terms import read_measurements
from sigacy._tables import Table
from sigacy._tables.cells import Cell
from sigacy._tables.column import Column
from sigacy._tables.levels import listed, read_levels
from sigacy._tables.numbers import (
    code_or_value,
    doubt_of_code,
    doubts_of_labelled_numbers,
    find_suspect,
    if_as_written,
    if_missing,
    read_numbers,
)
from sigacy._words import counted

LARGEST_COUNT = 10**9
WIDEST_EXPOSURE = 1e12  # the longest over the shortest
_LEAST_CODE = 9  # counts have a long tail, so a 7 or an 8 that stands apart is not doubted


def read_count(table: Table, columns: Columns) -> OutcomeReading:
    column = table.column(columns.outcome)
    numbers = read_numbers(column, column.present())
    _refuse_impossible_counts(column, numbers)
    counts, cautions = column.spread(numbers), []
    if columns.outcome not in columns.numeric:
        _refuse_labelled_codes(column)
        cautions += _doubts_of_codes(column, numbers)
    if columns.exposure is None:
        sentence = f"The outcome {shown(column.name)} is a count, and every participant has an exposure of 1."
        return OutcomeReading(counts, None, [sentence], cautions, exposure=np.where(np.isnan(counts), np.nan, 1.0))

    exposed = table.column(columns.exposure)
    _refuse_impossible_exposure(exposed, counts)
    exposure = read_measurements(exposed, is_declared=False, declaration=if_as_written(exposed))
    sentences = [
        f"The outcome {shown(column.name)} is a count, over the exposure in {shown(exposed.name)}{exposure.in_unit}."
    ]
    unexposed = _never_observed(exposed, counts, exposure.values)
    if unexposed.any():
        sentences.append(
            f"A count of 0 with no exposure was taken as missing ({counted(int(unexposed.sum()), 'participant')})."
        )
    counts[unexposed] = np.nan
    used = np.where(np.isnan(counts), np.nan, exposure.values)
    return OutcomeReading(counts, None, sentences, cautions + exposure.cautions, exposure=used)


def _refuse_impossible_counts(column: Column, numbers: dict[Cell, float]) -> None:
    for cell, value in numbers.items():
        if not 0 <= value <= LARGEST_COUNT:
            raise ValueError(
                f"{column.first(cell)}, but a count cannot be negative or above {LARGEST_COUNT:,}; if it means a "
                f"missing value, pass {if_missing(column, cell)}"
            )
        if not float(value).is_integer():
            raise ValueError(
                f"{column.first(cell)}, but a count must be a whole number; for a rate, give the number of events as "
                "the outcome and the time as exposure"
            )


def _refuse_labelled_codes(column: Column) -> None:
    cells = column.present()
    if cells and set(cells) <= set(column.value_labels):
        raise ValueError(
            f"column {shown(column.name)} holds the labelled codes {listed(column, read_levels(column, cells))}, which "
            f"may be categories; if each code is the count itself, pass numeric=[{column.name!r}]"
        )


def _doubts_of_codes(column: Column, numbers: dict[Cell, float]) -> list[Caution]:
    """A likely code for a missing value is a question, and a possible one is a caution."""
    suspect = find_suspect(column, numbers)
    if suspect is None or (suspect.reason != "far" and numbers[suspect.cell] < _LEAST_CODE):
        return doubts_of_labelled_numbers(column, numbers)
    if suspect.reason != "apart":
        raise ValueError(f"{column.first(suspect.cell)}, {code_or_value(column, suspect.cell, 'a count')}")
    return [doubt_of_code(column, suspect.cell, "a count", "the counts in")]


def _refuse_impossible_exposure(column: Column, counts: Floats) -> None:
    """The exposure of a participant with no count does not matter."""
    numbers = read_numbers(column, column.present())
    exposure = np.where(np.isnan(counts), np.nan, column.spread(numbers))
    if (exposure < 0).any():
        row = int(np.argmax(exposure < 0))
        raise ValueError(
            f"{column.place(row)}: an exposure cannot be negative; got {exposure[row]:g}. Give the time itself, not "
            f"its log, or if this means a missing value, pass {if_missing(column, float(exposure[row]))}"
        )
    if (impossible := (exposure == 0) & (counts > 0)).any():
        row = int(impossible.argmax())
        raise ValueError(f"{column.place(row)}: an exposure of 0 cannot go with a count of {counts[row]:g}")
    if (exposure == 0).any():
        raise ValueError(
            f"{column.place(int(np.argmax(exposure == 0)))}: an exposure must be above 0; got 0. If the participant "
            f"was never observed, and so has no outcome, pass {if_missing(column, 0.0)}"
        )
    seen = exposure[exposure > 0]
    if len(seen) and seen.max() / WIDEST_EXPOSURE > seen.min():
        raise ValueError(
            f"the exposures in column {shown(column.name)} may differ by a factor of at most {WIDEST_EXPOSURE:g}; got "
            f"{seen.min():g} and {seen.max():g}"
        )


def _never_observed(column: Column, counts: Floats, exposure: Floats) -> np.ndarray:
    """Who has a count of 0 and an exposure that the user has called missing. Any other count needs its exposure."""
    said_missing = column.spread(dict.fromkeys(column.said_missing, 1.0)) == 1
    unexposed = said_missing & (counts == 0)
    if (unpaired := np.isnan(exposure) & ~np.isnan(counts) & ~unexposed).any():
        raise ValueError(
            f"{column.place(int(unpaired.argmax()))}: the exposure is missing, though the count is given; fill it in, "
            "or leave the count empty too"
        )
    return np.asarray(unexposed)
