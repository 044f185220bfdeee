"""Columns of measurements, factors and covariates, in order of enrolment."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._observed.columns import Columns
from sigacy._observed.reading import levels_and_counts
from sigacy._spec.strata import Level
from sigacy._tables import Table
from sigacy._tables.column import Column
from sigacy._tables.events import plain_meanings
from sigacy._tables.factors import FEW_LEVELS, doubts_of_levels, doubts_of_measured_factor, measurements_as_a_factor
from sigacy._tables.numbers import (
    code_or_value,
    doubt_of_code,
    doubts_of_labelled_numbers,
    find_suspect,
    if_missing,
    read_numbers,
)
from sigacy._tables.spellings import is_number, resembles_quantity, shared_unit

RARE_TREND = 1e-4  # how seldom the numbers of sites are taken for measurements

_FEW_LEVELS = 8  # up to which text such as "10 mg" is a factor's level, as a dose is


class Measurements(NamedTuple):
    values: NDArray[np.float64]  # NaN where missing
    in_unit: str  # such as ", in kg", or empty
    cautions: list[Caution]


def read_measurements(column: Column, *, is_declared: bool, declaration: str) -> Measurements:
    """``is_declared`` is whether the user has called them measurements, and ``declaration`` how to do that."""
    cells = column.present()
    numbers, unit = read_numbers(column, cells), shared_unit(cells)
    suspect, cautions = find_suspect(column, numbers), doubts_of_labelled_numbers(column, numbers)
    if suspect and suspect.reason == "third code":
        if not is_declared:
            raise ValueError(
                f"{column.first(suspect.cell)}, in a column that otherwise looks like yes or no; if it means a missing "
                f"value, pass {if_missing(column, suspect.cell)}, and if these are measurements, {declaration}"
            )
    elif suspect:
        if suspect.reason == "far" and not is_declared:
            raise ValueError(f"{column.first(suspect.cell)}, {code_or_value(column, suspect.cell, 'a measurement')}")
        cautions = [doubt_of_code(column, suspect.cell, "a measurement", "the numbers used from")]
    return Measurements(column.spread(numbers), f", in {unit}" if unit else "", cautions)


@dataclass(frozen=True, eq=False)
class Factor:
    """Levels are numbered as they were met, so that no result depends on their names or on the order of rows."""

    codes: NDArray[np.int32]
    levels: tuple[Level, ...]


@dataclass(frozen=True, eq=False)
class Covariate:
    values: NDArray[np.float64]  # numbers, or the codes of levels; 0 where missing, as the outcome then is
    is_factor: bool
    sentence: str
    cautions: list[Caution]


def read_factor(table: Table, name: str, rows: NDArray[np.intp]) -> Factor:
    codes, levels = table.labels(name)
    _, first, position = np.unique(codes[rows], return_index=True, return_inverse=True)
    as_met = np.argsort(first)
    return Factor(np.argsort(as_met).astype(np.int32)[position], tuple(levels[code] for code in as_met.tolist()))


def doubts_of_factor(table: Table, columns: Columns, name: str) -> list[Caution]:
    column = table.column(name)
    if name in columns.categorical:
        return doubts_of_levels(column)
    declaration = f"pass categorical=[{name!r}]"
    return doubts_of_levels(column) + doubts_of_measured_factor(column, declaration, should_repeat=True)


def doubts_of_trend(
    factor: Factor, columns: Columns, name: str, outcome: NDArray[np.float64], arms: NDArray[np.uint8]
) -> list[Caution]:
    """The numbers of sites say nothing of their outcomes, but a baseline score's do. So many levels whose outcomes rise
    or fall with their numbers are likely to be measurements. Each level counts once, as sites may differ.

    Sites that are numbered by country can have a trend too, so a factor whose levels are clearly balanced is trusted.
    """
    seen = ~np.isnan(outcome)
    counts = np.bincount(factor.codes[seen], minlength=len(factor.levels))
    numbers = pd.to_numeric(pd.Series(factor.levels), errors="coerce")
    if name in columns.categorical or np.count_nonzero(counts) <= FEW_LEVELS or numbers.isna().any():
        return []
    centred = (arms == 0) - np.mean(arms == 0)
    imbalance = np.sum(np.bincount(factor.codes, centred) ** 2) / (centred @ centred)  # about 1 by chance
    if imbalance < 1 - np.sqrt(2 / len(factor.levels)):  # by a standard deviation
        return []
    means = np.bincount(factor.codes[seen], outcome[seen], len(counts))[counts > 0] / counts[counts > 0]
    if np.ptp(means) == 0 or numbers[counts > 0].nunique() == 1:
        return []
    r = np.corrcoef(numbers[counts > 0].rank(), pd.Series(means).rank())[0, 1]
    if special.betainc((len(means) - 2) / 2, 0.5, max(1 - r**2, 0)) > RARE_TREND:  # the p-value of Spearman's r
        return []
    return [measurements_as_a_factor(name, len(factor.levels), f"pass categorical=[{name!r}]")]


def read_covariate(
    table: Table, columns: Columns, name: str, rows: NDArray[np.intp], missing: NDArray[np.bool_]
) -> Covariate:
    """``missing`` marks, in enrolment order, the participants with no outcome."""
    column, lead = table.column(name), f"The covariate {shown(name)} entered as"
    kind = "labels" if name in columns.categorical else "numbers" if name in columns.numeric else _kind(table, name)
    if kind == "labels":
        is_said_missing = column.spread({cell: cell in column.said_missing or cell == "" for cell in column.cells}) == 1
        needed = ~(is_said_missing[rows] & missing)
        factor = read_factor(table.only(rows[needed].tolist()), name, np.arange(needed.sum()))
        values = np.zeros(len(rows))
        values[needed] = factor.codes
        sentence = f"{lead} a factor with {levels_and_counts(factor.codes, factor.levels)}."
        return Covariate(values, True, sentence, doubts_of_levels(column))
    cautions: list[Caution] = []
    if kind == "indicator":
        values = column.spread(plain_meanings(column.present()) or {})
        yes, no = (np.count_nonzero(values == code) for code in (1, 0))
        sentence = f"{lead} a factor of yes (n = {yes:,}) or no (n = {no:,})."
    else:
        declaration = f"numeric=[{name!r}]"
        values, in_unit, cautions = read_measurements(
            column, is_declared=name in columns.numeric, declaration=declaration
        )
        sentence = f"{lead} a number{in_unit}, with a linear term."
    lacking = rows[np.isnan(values[rows]) & ~missing]
    if lacking.size:
        raise ValueError(
            f"{table.place(name, int(lacking[0]))}: a covariate is missing for a participant with an outcome; "
            f"impute it as the analysis plan says, or leave it out of the analysis{column.advice_on_blanks()}"
        )
    return Covariate(np.nan_to_num(values[rows]), kind == "indicator", sentence, cautions)


def _kind(table: Table, name: str) -> str:
    """As the table's, but text that takes many values may be measurements, and would use up the degrees of freedom."""
    column, kind = table.column(name), table.kind(name)
    if kind not in ("labels", "quantities"):
        return kind
    cells = column.present()
    is_mostly_single = len(cells) > 2 and 2 * len(cells) > len(table)
    if kind == "quantities":
        return "numbers" if len(cells) > _FEW_LEVELS or is_mostly_single else "labels"
    texts = [cell for cell in cells if cell not in column.value_labels]
    if column.is_categorical:
        texts = [cell for cell in texts if not is_number(cell)]
    measured = [cell for cell in texts if isinstance(cell, datetime) or resembles_quantity(cell)]
    if len(texts) > _FEW_LEVELS and (is_mostly_single or 2 * len(measured) > len(cells)):
        raise ValueError(
            f"{column.first(next((cell for cell in measured if not is_number(cell)), texts[0]))}, and the column takes "
            f"{len(cells):,} values, so it may not be a factor; if they are measurements, write them as plain numbers "
            f"and pass numeric=[{name!r}], and if they are levels, pass categorical=[{name!r}]"
        )
    return kind
