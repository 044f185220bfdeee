"""A table's column of ordered categories. Only plain numbers are taken to show their own order."""

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._observed.columns import Columns
from sigacy._observed.reading import MOST_LEVELS, OutcomeReading
from sigacy._outcomes.ordinal.data import MOST_CATEGORIES
from sigacy._tables import Table
from sigacy._tables.cells import Cell, folded, single_value
from sigacy._tables.column import Column
from sigacy._tables.levels import Level, find_levels, level_names, listed, read_levels
from sigacy._tables.numbers import find_suspect, if_as_written, if_missing
from sigacy._tables.options import way_out
from sigacy._words import counted, listing

_MISSING_CODE = re.compile(r"9+|88+|-[0-9]+")


def read_ordinal(table: Table, columns: Columns) -> OutcomeReading:
    column = table.column(columns.outcome)
    stated: Sequence[object] = columns.levels or _own_categories(column)
    # A category that the user names is one, even if it is spelt as a missing value is.
    named = {folded(code) for code in columns.levels or ()}
    present = set(column.present()) | {cell for cell in column.cells if folded(cell) in named} - column.said_missing
    levels = read_levels(column, [cell for cell in column.cells if cell in present])
    places: dict[Level, int]
    if stated:
        places = _stated_places(column, levels, stated)
    else:
        places = {level: place for place, level in enumerate(_in_own_order(column, levels))}
    names = {places[level]: name for level, name in level_names(column, levels).items()}
    categories = tuple(names.get(place, str(code)) for place, code in enumerate(stated or list(places)))
    sentences = [
        f"The outcome {shown(column.name)} is ordinal, with the categories {_spelt_out(categories)}, from lowest to "
        "highest. An odds ratio above 1 means higher categories on treatment."
    ]
    if empty := [name for place, name in enumerate(categories) if place not in names]:
        sentences.append(f"Nobody is in {_spelt_out(empty, 'or')}; an empty category changes no result.")
    values = column.spread({cell: places[level] for cell, level in levels.items()})
    return OutcomeReading(values, None, sentences, _doubts_of_blanks(column, empty), categories=categories)


def _own_categories(column: Column) -> list[str]:
    """Those of an ordered categorical, less any that stand for a missing value."""
    missing = set(column.cells) - set(column.present())
    categories = [str(category) for category in column.ordered_categories if category not in missing]
    if len(categories) > MOST_CATEGORIES:
        raise ValueError(
            f"an ordinal outcome may have at most {MOST_CATEGORIES:,} categories; column {shown(column.name)} has "
            f"{len(categories):,}, so group them"
        )
    return categories


def _doubts_of_blanks(column: Column, empty: Sequence[str]) -> list[Caution]:
    """pandas reads some words, such as None, as missing. That leaves a category ``empty``, and its members blank."""
    if "" not in column.counts or column.has_own_missing_codes:
        return []
    return [
        Caution(
            "category read as missing",
            f"nobody in column {shown(column.name)} is in the category {shown(name)}, and the outcome is missing in "
            f"{counted(column.counts[''], 'row')}, as if pandas had read that word as missing; read the original file "
            f"with keep_default_na=False, or if every blank is that category, pass "
            f"{way_out('blank', {column.name: name})}, and if none is, {if_as_written(column)}",
            f"nobody is in the category {shown(name)}, whose members may have been counted as missing",
            {"column": column.name, "category": name, "rows": column.counts[""]},
        )
        for name in empty
        if _pandas_reads_as_missing(name)
    ]


def _pandas_reads_as_missing(text: str) -> bool:
    saved = io.StringIO(pd.DataFrame({"text": [text]}).to_csv())
    return bool(pd.read_csv(saved)["text"].isna().all())


def _spelt_out(categories: Sequence[str], last: str = "and") -> str:
    return listing(map(shown, categories), last, MOST_LEVELS)


def _stated_places(column: Column, levels: dict[Cell, Level], stated: Sequence[object]) -> dict[Level, int]:
    """The place in the argument ``levels`` of each level that occurs. It may be named by its code or its label."""
    places: dict[Level, int] = {}
    for place, code in enumerate(stated):
        for level in find_levels(column, levels, "levels", single_value("levels", code)):
            if level in places:
                raise ValueError(
                    f"levels names one category of column {shown(column.name)} twice, as "
                    f"{shown(stated[places[level]])} and as {shown(code)}"
                )
            places[level] = place
    for cell, level in levels.items():
        if level not in places:
            raise ValueError(
                f"{column.first(cell)}, which is not in levels = {shown(list(stated))}; add it in its place, or if it "
                f"means a missing value, pass {if_missing(column, cell)}"
            )
    return places


def _in_own_order(column: Column, levels: dict[Cell, Level]) -> list[float]:
    numbers = {cell: level for cell, level in levels.items() if not isinstance(level, str)}
    has_labels = column.is_categorical or any(cell in column.value_labels for cell in levels)
    if has_labels or len(numbers) < len(levels):
        raise ValueError(
            f"column {shown(column.name)} holds the categories {listed(column, levels)}, whose order cannot be told "
            "from the table; list them from lowest to highest in levels"
        )
    rising = sorted(set(numbers.values()))
    if len(rising) > MOST_CATEGORIES:
        raise ValueError(
            f"an ordinal outcome may have at most {MOST_CATEGORIES:,} categories; column {shown(column.name)} holds "
            f"{len(rising):,} values, so group them, or pass outcome_type='continuous'"
        )
    if (cell := _doubtful_code(column, numbers, rising)) is not None:
        raise ValueError(
            f"{column.first(cell)}, which may be a category or a code for a missing value; if it is missing, pass "
            f"{if_missing(column, cell)}, and otherwise list all the categories in levels"
        )
    return rising


def _doubtful_code(column: Column, numbers: dict[Cell, float], rising: list[float]) -> Cell | None:
    """A code that would be doubted among measurements, or one that stands apart from a scale in steps of 1."""
    if suspect := find_suspect(column, numbers):
        return suspect.cell
    if column.is_as_written or len(rising) < 3:
        return None
    steps = np.diff(rising)
    for value, own_step, others in ((rising[0], steps[0], steps[1:]), (rising[-1], steps[-1], steps[:-1])):
        if _MISSING_CODE.fullmatch(str(value)) and own_step > 1 and (others == 1).all():
            return next(cell for cell, number in numbers.items() if number == value)
    return None
