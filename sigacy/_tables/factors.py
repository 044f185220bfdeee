"""Doubts about the columns that a rule is to balance, and about rows that only add up others."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._tables.cells import Cell, folded, to_cell
from sigacy._tables.column import Column
from sigacy._tables.numbers import numbers_among
from sigacy._tables.options import way_out
from sigacy._tables.spellings import plain_number
from sigacy._tables.table import Table

_ROUNDING = 0.025  # of a sum of rounded shares or percentages, relative to it
_LARGEST_RATIO = 5  # up to which whole numbers add up by chance, as in 1:1:2 or 2:3:5

FEW_LEVELS = 12  # up to which any numbers may be a factor's levels, as doses or grades are
_LEAST_BULGE = 4.5  # a t statistic


def is_total(total: float, parts: Sequence[float]) -> bool:
    """Whether a weight is the sum of the others, and not simply a half, as in 50%, 30% and 20%."""
    are_whole = all(float(each).is_integer() for each in (total, *parts))
    if len(parts) < 2 or (are_whole and total <= _LARGEST_RATIO):
        return False
    if total in (1, 100):
        return math.isclose(total, sum(parts), rel_tol=_ROUNDING)
    return total not in (0, 0.5, 50) and math.isclose(total, sum(parts))


def doubts_of_totals(
    table: Table, factors: Sequence[str], weights: NDArray[np.float64] | None, named: Collection[str]
) -> list[Caution]:
    """``weights`` are the frequencies, if any. In a column that ``where`` has ``named``, the user chose the levels."""
    labels = {name: table.labels(name) for name in factors}
    for name, (codes, levels) in labels.items():
        if folded(name) in map(folded, named):
            continue
        if weights is None:
            totals = [codes[-1]] if codes[-1] not in codes[:-1] and _last_row_adds_up(table) else []
        else:
            others = np.array([np.zeros(len(table)), *(labels[other][0] for other in factors if other != name)])
            group = np.unique(others, axis=1, return_inverse=True)[1].ravel()
            # A total is the heaviest level. A subtotal of only some rows need not be, but it follows them.
            likely = (int(np.bincount(codes, weights).argmax()), len(levels) - 1)
            totals = [code for code in likely if _adds_up(code, codes, group, weights)]
        if totals:
            level = levels[totals[0]]
            kept = shown({name: [each for each in levels if each != level]})
            return [
                Caution(
                    "total as a level",
                    f"{table.place(name, int(np.argmax(codes == totals[0])))} holds {shown(level)}, which looks like "
                    f"a total of other rows but was taken as a level; list the true levels, as in where={kept}",
                    f"the level {shown(level)} of {shown(name)} may be a total of the others",
                    {"column": name, "level": level},
                )
            ]
    return []


def _adds_up(code: int, codes: NDArray[np.int32], group: NDArray[np.intp], weights: NDArray[np.float64]) -> bool:
    """Whether a level is the sum of the others: overall, or in each ``group`` of the other factors that has it."""
    is_own = codes == code
    if is_total(weights[is_own].sum(), np.delete(np.bincount(codes, weights), code).tolist()):
        return True
    own, rest = np.bincount(group, weights * is_own), np.bincount(group, weights * ~is_own)
    compared = np.flatnonzero((own > 0) & (np.bincount(group, ~is_own) > 1))
    return (
        bool(compared.size)
        and np.allclose(own[compared], rest[compared], rtol=_ROUNDING)
        and all(is_total(own[each], weights[(group == each) & ~is_own].tolist()) for each in compared)
    )


def _last_row_adds_up(table: Table) -> bool:
    """Whether it holds, in any column, the sum of the numbers above it."""
    for _, cells in table.kept.survey.items():
        total = plain_number(to_cell(cells.iloc[-1]))
        if total and is_total(total, [part for cell in cells.iloc[:-1] if (part := plain_number(to_cell(cell)))]):
            return True
    return False


def doubts_of_factors(
    table: Table, factors: Sequence[str], weights: NDArray[np.float64] | None, named: Collection[str]
) -> list[Caution]:
    """Of a table that is read for its factors alone. The arguments are those of `doubts_of_totals`."""
    cautions = [*table.kept.cautions, *doubts_of_totals(table, factors, weights, named)]
    for column in map(table.column, factors):
        cautions += doubts_of_levels(column) + doubts_of_measured_factor(column, "make the column text or categorical")
    if table.kept.empty_rows and len(table.kept.header) <= len(factors) and not named:
        cautions.append(
            Caution(
                "empty row",
                f"row {shown(table.kept.empty_rows[0])} of {table.kept.source} is empty, and was left out; if it is a "
                "participant, fill in the levels, and otherwise remove it",
                "empty rows of the table were left out, though they may be participants whose levels are missing",
                {"rows": len(table.kept.empty_rows)},
            )
        )
    return cautions


def doubts_of_levels(column: Column) -> list[Caution]:
    return _doubts_of_na(column) + _doubts_of_spacing(column)


def _doubts_of_spacing(column: Column) -> list[Caution]:
    """A lost space would make a level of its own, and so would a remark on a second line of the cell."""
    spellings: dict[str, Cell] = {}
    for cell in sorted(column.cells, key=lambda cell: cell in column.first_lines):
        other = spellings.setdefault(folded(cell).replace(" ", ""), cell)
        if cell in column.first_lines and other == cell:
            other = spellings.get(folded(column.first_lines[cell]).replace(" ", ""), cell)
        if folded(other) != folded(cell):
            names = [str(other), str(cell)]
            lead = (
                f"{shown(names[0])} and {shown(names[1])} in column {shown(column.name)} were taken as two levels, "
                "though they differ only by spaces, or after a line break or tab"
            )
            for_user = f"{lead}; correct one, or rename it if they really are two"
            return [Caution("levels that are nearly one", for_user, lead, {"column": column.name, "levels": names})]
    return []


def _doubts_of_na(column: Column) -> list[Caution]:
    """NA is taken for a label only in a DataFrame, and without doubt only among codes of its own form, such as EU."""
    are_alike = all(re.fullmatch("[A-Z]{2}", str(cell)) for cell in column.cells)
    if "NA" not in column.counts or column.declared_missing is not None or are_alike:
        return []
    lead = f"'NA' in column {shown(column.name)} was taken as a level"
    return [
        Caution(
            "NA as a level",
            f"{lead}; if it is a missing value, fill it in, and if it is a label, pass {way_out('missing', [])}",
            f"{lead}, though it may be a missing value",
            {"column": column.name},
        )
    ]


def doubts_of_measured_factor(column: Column, declaration: str, *, should_repeat: bool = False) -> list[Caution]:
    """``declaration`` is how to say that the column's values are levels. They ``should_repeat`` in a whole trial."""
    if column.is_categorical or len(column.cells) <= FEW_LEVELS:
        return []
    are_mostly_single = 2 * list(column.counts.values()).count(1) > column.counts.total()
    if not (should_repeat and are_mostly_single) and not _looks_measured(column):
        return []
    return [measurements_as_a_factor(column.name, len(column.cells), declaration)]


def measurements_as_a_factor(name: str, levels: int, declaration: str) -> Caution:
    lead = f"the factor {shown(name)} was taken to have {levels:,} levels, which look like measurements"
    return Caution(
        "measurements as a factor",
        f"{lead}; give the groups that the rule balances as the factor, and the measurements as a term of an "
        f"analysis, or if each value is a level, {declaration}",
        lead,
        {"column": name, "levels": levels},
    )


def _looks_measured(column: Column) -> bool:
    """The numbers of sites are whole, and say nothing of their sizes. Measurements crowd in the middle, or are not
    whole."""
    numbers = numbers_among([cell for cell in column.cells if cell not in column.value_labels])
    if len(numbers) < len(column.cells):
        return False
    if not all(value.is_integer() for value in numbers.values()):
        return True
    counts = np.array([column.counts[cell] for cell in sorted(numbers, key=numbers.__getitem__)])
    if counts.min() == counts.max():
        return False
    (curve, slope, _), covariance = np.polyfit(np.linspace(-1, 1, len(counts)), np.sqrt(counts), 2, cov=True)
    peaks_inside = abs(slope) < -1.5 * curve  # in the middle three quarters of the values
    return bool(peaks_inside and curve**2 > _LEAST_BULGE**2 * covariance[0, 0])
