"""Warnings as records. The program reads a warning's kind, cells and facts, and never its sentences."""

import dataclasses
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sigacy import _checks
from sigacy._words import one_line

# The dimensions that say which test a caution is about. Along the others, it is one finding seen again and again.
_OF_A_TEST = ("method", "analysis", "comparison")


@dataclass(frozen=True)
class Caution:
    """One reason to distrust a result. Both wordings start in lower case, and end without a full stop."""

    kind: str  # such as "type I error". One function makes all the cautions of a kind.
    for_user: str  # what is wrong, and what to type
    for_protocol: str  # what is wrong, for a reader who has never seen the program: no code, and no advice
    facts: Mapping[str, Any] = field(default_factory=dict)  # the numbers and names in the wordings
    cells: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # labels by dimension; all, if one is left out
    severity: float | None = None  # if a test has this caution at several cells, the user is told of the largest

    def at(self, **labels: Any) -> "Caution":
        """The same caution, for only these cells. Each dimension takes a label or a list of them."""
        cells = {dim: np.atleast_1d(own).tolist() for dim, own in labels.items()}
        return dataclasses.replace(self, cells={**self.cells, **cells})

    def after(self, lead: str) -> "Caution":
        """The same caution, with some words before both of its wordings."""
        return dataclasses.replace(self, for_user=lead + self.for_user, for_protocol=lead + self.for_protocol)

    def concerns(self, labels: Mapping[str, Sequence[Any]]) -> bool:
        """Whether it is about any of the cells that have these labels."""
        return all(not set(own).isdisjoint(labels[dim]) for dim, own in self.cells.items() if dim in labels)

    @property
    def topic(self) -> Hashable:
        """The user is told of a topic once."""
        if self.severity is None:
            return self.for_user
        return self.kind, *(tuple(self.cells.get(dim, ())) for dim in _OF_A_TEST)


def worst_of_each_topic(cautions: Iterable[Caution]) -> list[Caution]:
    worst: dict[Hashable, Caution] = {}
    for caution in cautions:
        if caution.topic not in worst or (caution.severity or 0) > (worst[caution.topic].severity or 0):
            worst[caution.topic] = caution
    return list(worst.values())


class Cautions:
    """The cautions of a run. The user is warned as they arise, and the result keeps them all."""

    def __init__(self) -> None:
        self.records: list[Caution] = []
        self._told: dict[Hashable, str] = {}

    def add(self, cautions: Iterable[Caution]) -> None:
        new = list(cautions)
        self.records += new
        for caution in worst_of_each_topic(new):
            if caution.topic not in self._told:
                self._told[caution.topic] = caution.for_user
                _checks.warn(caution.for_user)

    def attributes(self, later: Mapping[Any, Any] | None = None) -> dict[str, str]:
        """As a result holds them. They come before any that the attributes ``later`` hold."""
        told = [*self._told.values(), *([later["warnings"]] if later and later["warnings"] else [])]
        records = [*self.records, *(stored_cautions(later) if later else [])]
        lines = dict.fromkeys(json.dumps(vars(each), default=lambda value: value.tolist()) for each in records)
        return {"warnings": "\n".join(dict.fromkeys(told)), "warning_records": "[" + ",\n".join(lines) + "]"}


def stored_cautions(attributes: Mapping[Any, Any]) -> list[Caution]:
    """Those of a result. A warning with no record, as all of formats 1 and 2 are, concerns every cell."""
    try:
        records = [Caution(**record) for record in json.loads(attributes.get("warning_records", "[]"))]
    except (TypeError, ValueError):
        raise ValueError("the result's 'warning_records' attribute is damaged") from None
    recorded = {line for record in records for line in record.for_user.split("\n")}
    others = [one_line(line) for line in attributes.get("warnings", "").split("\n") if line and line not in recorded]
    return records + [Caution("unrecorded", line, line.removesuffix(".")) for line in others]
