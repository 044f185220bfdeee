"""The trial as its table records it, and what a report says of its arms."""

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._observed import reading
from sigacy._observed.columns import USUAL_MEASURE, Columns
from sigacy._observed.participants import doubts_of_rows, enrolment_order, refuse_repeated_ids
from sigacy._observed.reading import OutcomeReading, Topic, listed_codes
from sigacy._observed.summaries import ArmSummaries
from sigacy._observed.terms import Covariate, Factor, doubts_of_factor, doubts_of_trend, read_covariate, read_factor
from sigacy._outcomes.base import OutcomeType
from sigacy._outcomes.types import by_precedence, outcome_of_type
from sigacy._spec.strata import Strata
from sigacy._tables import Table, read_table
from sigacy._tables.cells import folded
from sigacy._trials.batch import EVENT, ORDER, OUTCOME
from sigacy._words import counted, listing

# The coordinates that label the dimension ``factor_level`` without being it.
LEVEL_LABELS = ("factor_name", "level_name")


@dataclass(frozen=True, eq=False)
class Recorded:
    """Every array runs over the participants, in order of enrolment."""

    strata: Strata  # those that occur; a level there is its code
    stratum: NDArray[np.int32]
    factors: dict[str, Factor]
    arms: NDArray[np.uint8]  # 0 for control
    arm_labels: tuple[str, ...]
    outcome_class: type[OutcomeType]
    outcome: OutcomeReading
    covariates: dict[str, Covariate]
    cautions: list[Caution]
    said: list[tuple[Topic, str]]  # how the table was read
    table: pd.DataFrame | None  # all its columns but the arm, if a statistic of the user's needs them
    outcome_columns: list[str]  # those of them that hold the outcome

    @property
    def sentences(self) -> list[str]:
        return [sentence for _, sentence in self.said]

    @property
    def missing(self) -> NDArray[np.bool_]:
        return np.isnan(self.outcome.values)

    @property
    def digest(self) -> str:
        """Of the values that were used. Saving the table in another format does not change it."""
        arrays: list[Any] = [self.arms, *(factor.codes for factor in self.factors.values()), self.outcome.values]
        arrays += [each for each in (self.outcome.events, self.outcome.exposure) if each is not None]
        arrays += [covariate.values for covariate in self.covariates.values()]
        digest = hashlib.sha256()
        for array in arrays:
            values = np.asarray(array, "<f8") + 0.0
            digest.update(np.isnan(values).tobytes() + np.nan_to_num(values).astype("<f8").tobytes())
        return f"sha256:{digest.hexdigest()}"


def _stated_outcome(columns: Columns) -> type[OutcomeType] | None:
    """The outcome that the arguments name or imply."""
    if columns.outcome_type is not None:
        return outcome_of_type(columns.outcome_type)
    return next((kind for kind in by_precedence() if kind._is_implied_by(columns)), None)


def doubts_of_measure(outcome_class: type[OutcomeType], measure: str | None) -> list[Caution]:
    """``measure`` is as the user typed it. Earlier studies state a difference whatever the outcome, and must run."""
    estimand = outcome_class._estimand_for(USUAL_MEASURE)
    if measure != USUAL_MEASURE or not estimand.is_ratio:
        return []
    return [
        Caution(
            "measure not used",
            f"measure={measure!r} has no effect on {outcome_class._type} outcomes, whose estimate and boundaries are "
            f"always the {estimand.name}; leave measure out",
            f"a difference was asked for, but the estimate and any boundaries are the {estimand.name}",
            {"measure": measure, "estimand": estimand.name},
        )
    ]


def _treatments(labels: list[str]) -> str:
    return f"{listing(map(shown, labels))} {'is treatment' if len(labels) == 1 else 'are the treatments'}"


def whole_table(data: Any, table: Table, columns: Columns) -> pd.DataFrame:
    """Every column that can be read, in the rows that ``table`` has."""

    def read(names: Sequence[str]) -> dict[str, Any]:
        wider = read_table(data, [*columns.wanted, *names], columns.table_options, columns.where)
        return {name: wider.plain_values(name) for name in names} if len(wider) == len(table) else {}

    spelt = {folded(name): name for name in [*table.kept.header, *columns.wanted] if name}
    names = [name for name in spelt.values() if name != columns.treatment]
    try:
        found = read(names)
    except ValueError:  # of a column that the function may well not need
        found = {}
        for name in names:
            with contextlib.suppress(ValueError):
                found |= read([name])
    return pd.DataFrame(found, index=range(len(table)))


def _for_functions(
    whole: pd.DataFrame, rows: Any, columns: Columns, factors: dict[str, Factor], outcome: OutcomeReading
) -> tuple[pd.DataFrame, list[str]]:
    """The table in order of enrolment, with the columns that a simulated one has, and those that hold the outcome."""
    table, outcome_columns = whole.iloc[rows].reset_index(drop=True), []
    for name, factor in factors.items():
        if table[name].nunique() != len(factor.levels):  # one level has several spellings
            table[name] = pd.Index(factor.levels)[factor.codes]
    if pd.api.types.is_numeric_dtype(table[columns.outcome]):
        outcome_columns.append(columns.outcome)
    standard = [(ORDER, columns.order, np.arange(len(rows))), (OUTCOME, columns.outcome, outcome.values)]
    if outcome.events is not None and columns.status is not None:
        standard.append((EVENT, columns.event, outcome.events))
    for name, source, values in standard:
        if name not in table or name == source:
            table[name] = values
            outcome_columns += [name] if name == OUTCOME else []
    return table, list(dict.fromkeys(outcome_columns))


def read_trial(data: Any, columns: Columns) -> Recorded:
    if outcome_class := _stated_outcome(columns):
        outcome_class._check_arguments(columns)
    table = read_table(data, columns.wanted, columns.table_options, columns.where)
    # The arms come first, because a row that was never randomized is best recognized there.
    if columns.arms is None:
        arms, *arm_labels = table.arms(columns.treatment, columns.control)
    else:
        arms, labels = table.declared_arms(columns.treatment, columns.control, list(columns.arms))
        arm_labels = list(labels)
    if columns.id is not None:
        refuse_repeated_ids(table, columns.id_columns)
    rows, cautions = enrolment_order(table, columns.order)
    factors = {name: read_factor(table, name, rows) for name in columns.factors}
    strata, stratum = Strata.of_rows(
        {name: (factor.codes, range(len(factor.levels))) for name, factor in factors.items()}, np.ones(len(rows))
    )
    cautions += doubts_of_rows(table, columns, arms.astype(np.int64), stratum[np.argsort(rows)].astype(np.int64))
    cautions += [each for name in factors for each in doubts_of_factor(table, columns, name)]

    if outcome_class is None:
        outcome_class = next(kind for kind in by_precedence() if kind._suits_column(table, columns))
        outcome_class._check_arguments(columns)
    outcome = outcome_class._read(table, columns).in_order(rows)
    arms, missing = np.ascontiguousarray(arms[rows]), np.isnan(outcome.values)
    for arm, label in enumerate(arm_labels):
        if missing[arms == arm].all():
            raise ValueError(f"column {columns.outcome!r} has no outcome for any participant in arm {label!r}")
    for name in factors:
        cautions += doubts_of_trend(factors[name], columns, name, outcome.values, arms)
    covariates = {name: read_covariate(table, columns, name, rows, missing) for name in columns.covariates}

    whole, outcome_columns = None, list[str]()
    if columns.analysis.statistics:
        whole, outcome_columns = _for_functions(whole_table(data, table, columns), rows, columns, factors, outcome)
        if OUTCOME not in outcome_columns:
            found = f"the table's own column {OUTCOME!r} is not the outcome, which is {shown(columns.outcome)}"
            for_user = f"{found}, and a statistic that reads it gets that column; rename it"
            cautions.append(Caution("another column named outcome", for_user, found))

    control = f"In {shown(columns.treatment)}, {shown(arm_labels[0])} is control and {_treatments(arm_labels[1:])}."
    levels = {name: reading.levels_and_counts(factor.codes, factor.levels) for name, factor in factors.items()}
    said = [
        *((Topic.ROWS, each) for each in reading.of_rows(table)),
        *((Topic.IDS, each) for each in reading.of_ids(columns.id_columns)),
        (Topic.ARMS, control),
        *((Topic.EVENTS if k == outcome.coding else Topic.OUTCOME, each) for k, each in enumerate(outcome.sentences)),
        (Topic.MISSING, f"The outcome is missing for {counted(int(missing.sum()), 'participant')}."),
        *((Topic.TERMS, f"The factor {shown(name)} has {own}.") for name, own in levels.items()),
        *((Topic.TERMS, covariate.sentence) for covariate in covariates.values()),
        *((Topic.CELLS, each) for each in reading.of_cells(table)),
    ]
    return Recorded(
        strata=strata,
        stratum=stratum,
        factors=factors,
        arms=arms,
        arm_labels=tuple(arm_labels),
        outcome_class=outcome_class,
        outcome=outcome,
        covariates=covariates,
        cautions=[
            *table.kept.cautions,
            *cautions,
            *outcome.cautions,
            *(caution for each in covariates.values() for caution in each.cautions),
        ],
        said=said,
        table=whole,
        outcome_columns=outcome_columns,
    )


def summarize_arms(recorded: Recorded, ratio: Sequence[int]) -> ArmSummaries:
    """``ratio`` is the planned one, in lowest terms, with a part for each arm."""
    outcomes = recorded.outcome_class._summarize(recorded.outcome, recorded.arms, len(ratio))
    balance = summarize_balance(recorded.factors, recorded.arms, ratio)
    return ArmSummaries(outcomes.variables | balance.variables, outcomes.coordinates | balance.coordinates)


def summarize_balance(factors: dict[str, Factor], arms: NDArray[np.uint8], ratio: Sequence[int]) -> ArmSummaries:
    """Over everyone randomized. Of a factor whose levels could identify people, only the worst imbalance is given."""
    if not factors:
        return ArmSummaries({}, {})
    counts = {name: _counts(factor, arms, len(ratio)) for name, factor in factors.items()}
    variables: dict[str, Any] = {
        "factor_levels": [len(factor.levels) for factor in factors.values()],
        "largest_imbalance": [np.ptp(each / ratio, axis=1).max() for each in counts.values()],
    }
    coordinates: dict[str, Any] = {"factor": list(factors)}
    listed = [(name, code) for name, factor in factors.items() for code in listed_codes(factor.levels, len(arms))]
    if listed:
        variables["level_count"] = [counts[name][code] for name, code in listed]
        labels = [(name, str(factors[name].levels[code])) for name, code in listed]
        coordinates["factor_level"] = [f"{name}={level}" for name, level in labels]
        coordinates |= dict(zip(LEVEL_LABELS, zip(*labels, strict=True), strict=True))
    return ArmSummaries(variables, coordinates)


def _counts(factor: Factor, arms: NDArray[np.uint8], arm_count: int) -> NDArray[np.intp]:
    """As [level, arm]."""
    counts = np.zeros((len(factor.levels), arm_count), np.intp)
    np.add.at(counts, (factor.codes, arms), 1)
    return counts
