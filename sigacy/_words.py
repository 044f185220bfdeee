"""Numbers and lists as they are written for people."""

import math
from collections.abc import Iterable, Sequence

LISTED = 8  # values beyond which a range says more than a list
DIGITS = 3  # significant, in a number that was computed
TYPED_DIGITS = 6  # the most that anyone types


def listing(items: Iterable[str], last: str = "and", most: int | None = None) -> str:
    """Whole, as a protocol needs it, unless a message asks for only the first few."""
    items = list(items)
    if most is not None and len(items) > most + 1:
        return f"{', '.join(items[:most])} {last} {len(items) - most:,} more"
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def typed(number: float) -> str:
    """A number that the user gave, with all its digits."""
    return f"{number:,}" if isinstance(number, int) else f"{number + 0.0:,.12g}"


def significant(number: float, digits: int = DIGITS) -> str:
    """A computed number, rounded to so many significant digits but never to more than a whole number."""
    if abs(number) >= 10 ** (digits - 1):
        return f"{number:,.0f}"
    return f"{number + 0.0:,.{digits}g}"


def plain(number: float, digits: int = DIGITS) -> str:
    """A number that the user gave: whole if it was typed, and rounded if it was computed, as 14 / 19 is."""
    was_typed = float(f"{number:.{TYPED_DIGITS}g}") == float(f"{number:.12g}")
    return typed(number) if was_typed or isinstance(number, int) else significant(number, digits)


def distinct(numbers: Sequence[float]) -> list[str]:
    """As `plain`, with as many more digits as keep the numbers apart."""
    for digits in range(DIGITS, 12):
        labels = [plain(number, digits) for number in numbers]
        if len(set(labels)) == len(set(numbers)):
            return labels
    return [typed(number) for number in numbers]


def percent(fraction: float) -> str:
    """A share that the user gave."""
    return f"{plain(100 * fraction)}%"


def p_value(p: float) -> str:
    """Never rounded to 0."""
    return f"{p:.4f}" if p >= 0.001 else f"{p:.1e}" if p >= 1e-300 else "<1e-300"


def chance(p: float, digits: int = DIGITS) -> str:
    """With so many significant digits, and an exponent only where the zeros would be too many to count."""
    if not p >= 1e-6:
        return f"{p:.{digits - 1}e}" if not p < 1e-300 else "<1e-300"
    return f"{p:.{max(0, digits - 1 - math.floor(math.log10(p)))}f}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def one_line(text: object) -> str:
    """Line breaks and control characters would break a table's rows, or act on a terminal."""
    return "".join(" " if ord(letter) < 32 or 127 <= ord(letter) < 160 else letter for letter in str(text)).strip()
