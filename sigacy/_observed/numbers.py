"""Results rounded for a reader, and the tables that hold them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sigacy._spec.estimand import Estimand

ABSENT = "n/a"
SMALLEST_P = 0.0001  # that is written out, unless a significance level is smaller still
MOST_DECIMALS = 12


class TextColumn(NamedTuple):
    heading: str  # may have several lines
    cells: list[str]
    numeric: bool = True


class TextTable(NamedTuple):
    caption: str
    columns: list[TextColumn]
    notes: Sequence[str] = ()
    marked: Sequence[int] = ()  # the rows to quote

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def points(rate: float, decimals: int = 2) -> str:
    """A share in percent, without the sign."""
    return ABSENT if math.isnan(rate) else f"{100 * rate:.{decimals}f}"


def share(rate: float, decimals: int = 1) -> str:
    return ABSENT if math.isnan(rate) else f"{points(rate, decimals)}%"


def power_and_error(rate: float, error: float) -> str:
    return ABSENT if math.isnan(rate) else f"{points(rate, 1)} ({points(error)})"


def rate_and_error(rate: float, error: float) -> str:
    return ABSENT if math.isnan(rate) else f"{points(rate)} ({points(error)})"


def whole(count: float) -> str:
    return ABSENT if math.isnan(count) else f"{count:,.0f}"


def measure(value: float, digits: int = 4) -> str:
    """With its trailing zeros, so that a column lines up."""
    if math.isnan(value):
        return ABSENT
    return f"{value + 0.0:#.{digits}g}" if abs(value) < 10 ** (digits - 1) - 0.5 else f"{value:,.0f}"


def p_against(p: float, level: float) -> str:
    """With two significant digits or four decimals, or as many more as show on which side of the level it lies."""
    if math.isnan(p):
        return ABSENT
    if p < SMALLEST_P <= level:
        return f"<{SMALLEST_P}"
    if p < SMALLEST_P:
        return f"{p:.2g}"
    first = min(1 - math.floor(math.log10(p)), 4)
    texts = [f"{p:.{decimals}f}" for decimals in range(max(first, 2), MOST_DECIMALS)]
    return next((text for text in texts if _side(float(text), level) == _side(p, level)), texts[-1])


def estimate_and_limits(estimand: Estimand, found: Sequence[float], null_values: Sequence[float]) -> list[str]:
    """All with the decimals that give the interval's width two digits, or as many more as show on which side of each
    null value its limits lie. A difference of probabilities is given in percentage points."""
    scale = 100 if estimand.is_in_points else 1
    estimate, lower, upper = (scale * value for value in found)
    width = min(upper - lower, upper) if estimand.is_ratio else upper - lower
    if not 10**-MOST_DECIMALS < width < math.inf:
        return [_unbounded(value) or measure(value, 3) for value in (estimate, lower, upper)]
    fewest = 2 if estimand.is_ratio else 1 if scale > 1 else 0

    def keeps_sides(decimals: int) -> bool:
        return all(
            _side(round(limit, decimals), scale * null) == _side(limit, scale * null)
            for limit in (lower, upper)
            for null in [*null_values, *([0.0] if estimand.is_ratio else [])]
        )

    first = max(fewest, 1 - math.floor(math.log10(width)))
    decimals = next(filter(keeps_sides, range(first, first + 3)), first + 3)
    return [_unbounded(value) or f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in (estimate, lower, upper)]


def _unbounded(value: float) -> str:
    """The word for a value that is not finite, and otherwise nothing."""
    if math.isfinite(value):
        return ""
    return ABSENT if math.isnan(value) else "infinity" if value > 0 else "-infinity"


def _side(value: float, mark: float) -> int:
    return 0 if math.isclose(value, mark, rel_tol=1e-12) else 1 if value > mark else -1


def count_and_share(count: int, total: int) -> str:
    return f"{count:,} ({points(count / total, 1)})" if total else f"{count:,}"
