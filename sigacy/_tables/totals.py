"""Rows that add up other rows. As a level they would make a stratum of half the trial."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._tables.cells import folded, to_cell
from sigacy._tables.numerals import plain_number
from sigacy._tables.table import Table

_ROUNDING = 0.025  # of a sum of rounded shares or percentages, relative to it
_LARGEST_RATIO = 5  # up to which whole numbers add up by chance, as in 1:1:2 or 2:3:5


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
