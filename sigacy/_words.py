"""Numbers and lists as they are written for people."""

from collections.abc import Iterable

LISTED = 8  # items of a list that are spelt out


def listing(items: Iterable[str], last: str = "and", most: int = LISTED) -> str:
    items = list(items)
    if len(items) > most + 1:
        return f"{', '.join(items[:most])} {last} {len(items) - most:,} more"
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def typed(number: float) -> str:
    """A number that the user gave, with all its digits."""
    return f"{number:,}" if isinstance(number, int) else f"{number + 0.0:,.12g}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.10g}%"


def p_value(p: float) -> str:
    """Never rounded to 0."""
    return f"{p:.4f}" if p >= 0.001 else f"{p:.1e}" if p >= 1e-300 else "<1e-300"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def one_line(text: object) -> str:
    """Line breaks and control characters would break a table's rows, or act on a terminal."""
    return "".join(" " if ord(letter) < 32 or 127 <= ord(letter) < 160 else letter for letter in str(text)).strip()
