"""A result's contents as plain text, narrow enough for an email."""

import textwrap
import unicodedata

from sigacy._report.contents import Contents
from sigacy._report.table import Column, Table

WIDTH = 100
FACT_INDENT = 12
MARK = "<"


def of_contents(contents: Contents) -> str:
    """With no line break at the end."""
    blocks = [
        _heading(contents.title, "="),
        filled(contents.headline),
        filled(contents.basis),
        "\n".join(filled(warning, "Warning: ") for warning in contents.warnings),
        *map(of_table, contents.answer_tables),
        filled(contents.advice),
        _heading(contents.protocol_heading),
        *map(filled, contents.protocol),
        _heading("Assumptions"),
        "\n".join(_fact(name, lines) for name, lines in contents.facts.items()),
        *map(of_table, contents.assumed_tables),
        *([_heading("Detail"), *map(of_table, contents.detail_tables)] if contents.detail_tables else []),
    ]
    return "\n\n".join(filter(None, blocks))


def of_table(table: Table) -> str:
    depth = max(column.heading.count("\n") for column in table.columns) + 1

    def lines(column: Column) -> list[str]:
        head = ([""] * depth + column.heading.split("\n"))[-depth:]
        width = max(map(_width, head + column.cells))
        padded = [(text, " " * (width - _width(text))) for text in [*head, "-" * width, *column.cells]]
        return [space + text if column.numeric else text + space for text, space in padded]

    rows = ["  ".join(cells) for cells in zip(*map(lines, table.columns), strict=True)]
    for row in table.marked:
        rows[depth + 1 + row] += f" {MARK}"
    notes = [f"{MARK} The result to quote.", *table.notes] if table.marked else table.notes
    return "\n".join([filled(table.caption), "", *(row.rstrip() for row in rows), *map(filled, notes)])


def filled(text: str, lead: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def _fact(name: str, lines: list[str]) -> str:
    leads = [f"{name}:", *[""] * (len(lines) - 1)]
    return "\n".join(filled(line, lead.ljust(FACT_INDENT)) for lead, line in zip(leads, lines, strict=True))


def _heading(text: str, rule: str = "-") -> str:
    lines = filled(text)
    return f"{lines}\n{rule * max(map(_width, lines.splitlines()))}"


def _width(text: str) -> int:
    """In a fixed-width font, where East Asian letters take two places and accents none."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
