"""Rows that add up other rows. As a level they would make a stratum of half the trial."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sigacy._checks import shown
from sigacy._tables.cells import folded
from sigacy._tables.table import Table

# A level may be called so too, as a total gastrectomy or the leukaemia ALL is. Then the numbers must bear it out.
_MAYBE_TOTAL = re.compile(r"(?:totals?|totale|totaal|totalt|all|overall|both|any|combined)\b.*|.* total")
_SURELY_TOTAL = re.compile(r"(?:sum|summe|somme|suma|gesamt|insgesamt|razem|合計|(?:grand |sub.?)totals?):?")
_LAST_ROW_TOTAL = re.compile(r"(?:totals?|overall):?")
_ROUNDING = 0.025  # of a sum of rounded shares or percentages, relative to it


def refuse_totals(
    table: Table, factors: Sequence[str], weights: NDArray[np.float64] | None, named: Collection[str]
) -> None:
    """``weights`` are the frequencies, if any. In a column that ``where`` has ``named``, the user chose the levels."""
    labels = {name: table.labels(name) for name in factors}
    codes = {name: labels[name][0] for name in factors}
    marked = {name: np.array([_may_be_total(level) for level in labels[name][1]])[codes[name]] for name in factors}
    for name in factors:
        if folded(name) in map(folded, named):
            continue
        levels = labels[name][1]
        for code in np.unique(codes[name][marked[name]]).tolist():
            label, rows = folded(levels[code]), np.flatnonzero(codes[name] == code).tolist()
            if weights is None:
                is_total = rows == [len(table) - 1] and bool(_LAST_ROW_TOTAL.fullmatch(label))
            else:
                is_total = _adds_up(rows, name, codes, marked, weights)
            if is_total or _SURELY_TOTAL.fullmatch(label):
                others = [level for level in levels if not _may_be_total(level)]
                raise ValueError(
                    f"{table.place(name, rows[0])} holds {shown(levels[code])}, which looks like a total of other "
                    f"rows; remove it, or list the true levels, as in where={shown({name: others})}"
                )


def _may_be_total(level: object) -> bool:
    return bool(_MAYBE_TOTAL.fullmatch(folded(level)) or _SURELY_TOTAL.fullmatch(folded(level)))


def _adds_up(
    rows: list[int],
    factor: str,
    codes: Mapping[str, NDArray[np.int32]],
    marked: Mapping[str, NDArray[np.bool_]],
    weights: NDArray[np.float64],
) -> bool:
    """Whether a level's rows add up to the other levels', or each is the sum of the rows that it would stand for."""
    if len(np.unique(codes[factor][~marked[factor]])) < 2:
        return False
    tolerance = 0 if (weights % 1 == 0).all() and weights[rows].max() != 100 else _ROUNDING

    def is_sum(total: float, parts: NDArray[np.bool_]) -> bool:
        return total > 0 and math.isclose(total, weights[parts].sum(), rel_tol=tolerance)

    def parts_of(row: int) -> NDArray[np.bool_]:
        return np.all([~marked[name] if marked[name][row] else codes[name] == codes[name][row] for name in codes], 0)

    return is_sum(weights[rows].sum(), ~marked[factor]) or all(is_sum(weights[row], parts_of(row)) for row in rows)
