"""A column of measurements: an outcome, a time or a covariate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._tables.column import Column
from sigacy._tables.missing_codes import (
    code_or_value,
    doubt_of_code,
    doubts_of_labelled_numbers,
    find_suspect,
    if_missing,
)
from sigacy._tables.numbers import read_numbers
from sigacy._tables.units import shared_unit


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
