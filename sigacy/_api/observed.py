"""A finished trial's table as the arrays that inference works on."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigacy import _checks
from sigacy._inference.adjustment import Adjustment, check_columns
from sigacy._inference.trials import Outcomes, Participants, Responses, Sample, samples
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._spec.analyses import Analyses
from sigacy._spec.strata import Level, Strata
from sigacy._tables import Table, read_table


@dataclass(frozen=True)
class Columns:
    """The arguments of ``analyze`` that say how to read the table."""

    outcome: str
    treatment: str
    control: Level | bool
    factors: tuple[str, ...]
    event: str | None
    event_code: Level | bool | None
    order: str | None
    analysis: Analyses
    categorical: tuple[str, ...]
    numeric: tuple[str, ...]
    table_options: Mapping[str, Any] | None

    def __post_init__(self) -> None:
        roles = dict.fromkeys((*self.factors, *self.covariates), "a factor or a term of an analysis")
        for role in ("outcome", "treatment", "event"):
            if (name := getattr(self, role)) in roles:
                raise ValueError(f"column {name!r} cannot be both the {role} and {roles[name]}")
            roles[name] = f"the {role}"
        terms = sorted({term for terms in self.analysis.values() for term in terms})
        for argument, allowed in {"categorical": terms, "numeric": [*terms, self.outcome]}.items():
            for name in getattr(self, argument):
                _checks.choice(f"column in {argument}", name, allowed)
        for name in set(self.categorical) & set(self.numeric):
            raise ValueError(f"column {name!r} cannot be both categorical and numeric")

    @property
    def covariates(self) -> list[str]:
        """The terms that are not taken as the allocation's factors or their interactions."""
        terms = dict.fromkeys(term for terms in self.analysis.values() for term in terms)
        of_factors = [term for term in terms if term in self.factors or set(term.split(":")) <= set(self.factors)]
        return [term for term in terms if term in self.numeric or term not in of_factors]


@dataclass(frozen=True, eq=False)
class Observed:
    """The trial in enrolment order. Its responses are the outcomes, shifted and then divided by ``scale``."""

    strata: Strata
    sample: Sample
    adjustments: list[Adjustment]
    scale: float
    is_risk: bool
    arm_labels: tuple[str, str]
    events: Floats | None
    has_numeric_covariates: bool
    digest: str
    cautions: list[str]

    @classmethod
    def read(cls, data: Any, columns: Columns) -> "Observed":
        optional = [name for name in (columns.event, columns.order) if name is not None]
        wanted = [columns.outcome, columns.treatment, *columns.factors, *optional, *columns.covariates]
        table = read_table(data, list(dict.fromkeys(wanted)), columns.table_options)
        rows, cautions = _enrolment_order(table, columns.order)
        arms, *arm_labels = table.arms(columns.treatment, columns.control)
        arms = np.ascontiguousarray(arms[rows])
        factors = {name: _as_met(table.labels(name)[0][rows]) for name in columns.factors}
        strata, stratum = Strata.of_rows(
            {name: (codes, range(codes.max() + 1)) for name, codes in factors.items()}, None
        )

        values, events = (None if column is None else column[rows] for column in _outcome(table, columns))
        assert values is not None
        missing = np.isnan(values)
        for arm, label in enumerate(arm_labels):
            if missing[arms == arm].all():
                raise ValueError(f"column {columns.outcome!r} has no outcome for any participant in arm {label!r}")
        if columns.event is None:
            responses, scale = _scaled(values, missing, is_risk=events is not None)
        else:
            assert events is not None
            flags: Flags = (events == 1).astype(np.uint8)
            responses, scale = Responses.of_times(np.where(missing, -1, values)[None, None], flags[None, None]), 1.0

        read = {name: _covariate(table, columns, name, rows, missing) for name in columns.covariates}
        check_columns("the analyses together", sum(block.width for block in read.values()))
        ends = np.cumsum([0, *(block.width for block in read.values())]).tolist()
        places = {name: range(ends[k], ends[k + 1]) for k, name in enumerate(read)}
        covariates = np.concatenate([np.empty((0, len(arms))), *(block.columns(missing) for block in read.values())])
        outcomes = Outcomes(responses, missing[:, None], covariates[..., None])
        sample = next(samples(Participants.of(stratum[:, None], strata.count), arms[:, None], outcomes, [len(arms)]))
        used = [
            arms,
            *factors.values(),
            values,
            *([] if events is None else [events]),
            *(b.values for b in read.values()),
        ]
        return cls(
            strata,
            sample,
            [Adjustment.of(name, terms, strata, places) for name, terms in columns.analysis.items()],
            scale,
            events is not None and columns.event is None,
            (arm_labels[0], arm_labels[1]),
            events,
            any(not block.is_factor for block in read.values()),
            _digest(used),
            cautions,
        )


def _enrolment_order(table: Table, order: str | None) -> tuple[np.ndarray, list[str]]:
    if order is None:
        return np.arange(len(table)), []
    keys = table.order(order)
    tied = int((counts := np.unique(keys, return_counts=True)[1])[counts > 1].sum())
    caution = f"{tied:,} participants share their value of {order!r} with another; they keep the table's order"
    return np.argsort(keys, kind="stable"), [caution] if tied else []


def _as_met(codes: Indices) -> Indices:
    """Number the levels in order of enrolment, so that no result depends on their names or on the order of rows."""
    _, first, position = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[position]


def _outcome(table: Table, columns: Columns) -> tuple[Floats, Floats | None]:
    """The values or times, NaN where missing, and the event indicators if there are any."""
    name = columns.outcome
    if columns.event is not None:
        times, events = table.numbers(name), table.indicator(columns.event, columns.event_code)
        for row in np.flatnonzero(times < 0)[:1].tolist():
            raise ValueError(f"{table.where(name, row)}: a time must be at least 0; got {times[row]:g}")
        for row in np.flatnonzero(np.isnan(times) != np.isnan(events))[:1].tolist():
            place = table.where(name if np.isnan(times[row]) else columns.event, row)
            raise ValueError(f"{place}: a time and its event must be both given or both missing")
        return times, events
    kind = "numbers" if name in columns.numeric else table.kind(name)
    if columns.event_code is not None or kind in ("indicator", "labels"):
        events = table.indicator(name, columns.event_code)
        return events, events
    values = table.numbers(name)
    if name not in columns.numeric and set(values[~np.isnan(values)].tolist()) == {1, 2}:
        raise ValueError(
            f"column {name!r} holds only 1 and 2: say which is the event with event_code, or that they are "
            f"measurements with numeric=[{name!r}]"
        )
    return values, None


def _scaled(values: Floats, missing: np.ndarray, *, is_risk: bool) -> tuple[Responses, float]:
    """Responses of about unit size, so that sums of squares lose no digits. Any two values become 0 and 1."""
    distinct = np.unique(values[~missing])
    binary = len(distinct) <= 2
    origin = distinct[0] if binary else np.median(values[~missing])
    scale = 1.0 if is_risk or len(distinct) == 1 else float(np.abs(distinct - origin).max())
    return Responses(np.where(missing, 0, (values - origin) / scale)[None, :, None], binary), scale


@dataclass(frozen=True, eq=False)
class _Covariate:
    values: Floats  # numbers, or the codes of levels
    is_factor: bool

    @property
    def width(self) -> int:
        return int(self.values.max()) if self.is_factor else 1

    def columns(self, missing: np.ndarray) -> Floats:
        if self.is_factor:
            return np.asarray((self.values == np.arange(1, self.width + 1)[:, None]) & ~missing, float)
        centred = np.where(missing, 0, self.values - np.median(self.values[~missing]))
        return np.asarray(centred / (np.abs(centred).max() or 1))[None]


def _covariate(table: Table, columns: Columns, name: str, rows: np.ndarray, missing: np.ndarray) -> _Covariate:
    kind = "labels" if name in columns.categorical else "numbers" if name in columns.numeric else table.kind(name)
    if kind == "labels":
        return _Covariate(_as_met(table.labels(name)[0][rows]).astype(float), True)
    values = (table.indicator(name) if kind == "indicator" else table.numbers(name))[rows]
    for row in rows[np.isnan(values) & ~missing][:1].tolist():
        raise ValueError(
            f"{table.where(name, row)}: a covariate is missing for a participant with an outcome; "
            "impute it as the analysis plan says, or leave it out of the analysis"
        )
    return _Covariate(np.nan_to_num(values), kind == "indicator")


def _digest(arrays: list[Any]) -> str:
    """Of the values that were used, in enrolment order. Saving the table in another format does not change it."""
    digest = hashlib.sha256()
    for array in arrays:
        values = np.asarray(array, "<f8") + 0.0
        digest.update(np.isnan(values).tobytes() + np.nan_to_num(values).astype("<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"
