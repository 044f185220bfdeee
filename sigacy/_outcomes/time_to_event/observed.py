"""The times of a finished trial: how they are read, and each arm's survival in numbers and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._kernels.inputs import Floats
from sigacy._observed import numbers
from sigacy._observed.columns import ADAM_CENSORING, Columns
from sigacy._observed.numbers import TextColumn, TextTable
from sigacy._observed.reading import OutcomeReading, coding
from sigacy._observed.summaries import ArmSummaries, ArmWords, analysed, each_arm, event_words
from sigacy._observed.terms import read_measurements
from sigacy._tables import Table
from sigacy._tables.cells import folded
from sigacy._tables.column import Column
from sigacy._tables.events import EventCoding, read_censoring, read_events
from sigacy._tables.numbers import if_missing
from sigacy._trials.rates import Z95
from sigacy._words import counted, distinct, one_line

_SELDOM = 3.1  # a z statistic that chance passes once in a thousand
# Times tie if they differ by this share of themselves, or by the smaller share of the longest. That covers a
# difference of two spreadsheet dates, and is far below what any clock in a trial resolves.
_TIE_TOLERANCE, _TIE_FLOOR = 1e-10, 1e-14

NOT_REACHED = "not reached"
_ROUNDING = 1e-10  # relative. A time or a share this close to a round number is that number.

MOST_RISK_INTERVALS = 8  # between the times at which the numbers at risk are given
CURVE_STEPS = 20  # of a survival curve's grid, in each of those intervals


def read_time_to_event(table: Table, columns: Columns) -> OutcomeReading:
    assert columns.status is not None
    name, status = columns.outcome, table.column(columns.status)
    _refuse_negative_times(table, name)
    declaration = f"numeric=[{name!r}]"
    read = read_measurements(table.column(name), is_declared=name in columns.numeric, declaration=declaration)
    if columns.event and columns.event_code is None:
        _refuse_adam_flag(status)
    events = read_censoring(status) if columns.censored else read_events(status, columns.event_code)
    # A row with neither a time nor a flag has no outcome, whatever a blank flag means elsewhere.
    flags = np.where(np.isnan(read.values) & status.was_blank, np.nan, events.values)
    unpaired = np.flatnonzero(np.isnan(read.values) != np.isnan(flags))
    if unpaired.size:
        row = int(unpaired[0])
        place = table.place(name if np.isnan(read.values[row]) else status.name, row)
        raise ValueError(f"{place}: a time and its event must be both given or both missing{status.advice_on_blanks()}")
    times, moved = _tie_rounding_errors(read.values)
    sentences = [
        f"The outcome {shown(name)} is a time to event{read.in_unit}.",
        f"In {shown(status.name)}, {coding(events, 'censored')}.",
    ]
    if moved:
        sentences.append(f"Times that differ only by rounding error were tied, which moved {counted(moved, 'time')}.")
    doubts = events.cautions + (_doubts_of_no_events(status, events) if columns.censored else [])
    if columns.event_code is None and not doubts:
        doubts = _doubts_of_argument(status, columns) or _doubts_of_direction(status, events, times, flags)
    return OutcomeReading(times, flags, sentences, read.cautions + doubts, coding=1)


def _refuse_negative_times(table: Table, name: str) -> None:
    times = table.numbers(name)
    negative = np.flatnonzero(times < 0)
    if negative.size:
        time = float(times[negative[0]])
        raise ValueError(
            f"{table.place(name, int(negative[0]))}: a time must be at least 0; got {time:g}. If it means a missing "
            f"value, pass {if_missing(table.column(name), time)}"
        )


def _refuse_adam_flag(column: Column) -> None:
    if folded(column.name) == folded(ADAM_CENSORING):
        raise ValueError(
            f"event names column {shown(column.name)}, which in CDISC's standard is a flag for censoring; if 1 or Y "
            f"means censored, pass censored={column.name!r} in place of event, and otherwise name the event's code "
            "with event_code"
        )


def _doubts_of_argument(column: Column, columns: Columns) -> list[Caution]:
    """If the column bears the name of the argument that it was not given to, whole or cut short."""
    given, other = ("censored", "event") if columns.censored else ("event", "censored")
    if not (len(column.name) > 3 and other.startswith(column.name.casefold())):
        return []
    caution = Caution(
        "flag given as its opposite",
        f"column {shown(column.name)} was given as {given}, which its name contradicts; pass {other}={column.name!r}, "
        "or if it is right, confirm the event's code with event= and event_code=",
        f"the name of the column {shown(column.name)} suggests that events and censorings were exchanged",
        {"column": column.name},
    )
    return [caution]


def _doubts_of_no_events(column: Column, events: EventCoding) -> list[Caution]:
    caution = Caution(
        "no events",
        f"every time is censored, since column {shown(column.name)} holds no 0, N, no or FALSE; for another coding, "
        "use event and event_code",
        "every time was read as censored",
        {"column": column.name},
    )
    return [] if events.event_codes else [caution]


def _doubts_of_direction(
    column: Column, events: EventCoding, times: NDArray[np.float64], flags: NDArray[np.float64]
) -> list[Caution]:
    """The end of follow-up censors the longest times, and stops them short. Event times trail off instead. So if the
    events come later than the censorings, and none lasts twice as long as their median, the flag may be reversed."""
    times, is_event = times[~np.isnan(times)], flags[~np.isnan(times)] == 1
    if is_event.all() or not is_event.any() or np.ptp(times) == 0 or times.max() > 2 * np.median(times[is_event]):
        return []
    wilcoxon = np.corrcoef(pd.Series(times).rank(), is_event)[0, 1] * np.sqrt(len(times) - 1)
    if wilcoxon < _SELDOM:
        return []
    lead = (
        f"in column {shown(column.name)}, {coding(events, 'censored')}, but then the events come late and close "
        "together, as the end of follow-up does, and the censored times come early, as if the two were swapped"
    )
    return [
        Caution(
            "flag may be reversed",
            f"{lead}; to confirm or change the coding, pass event={column.name!r} and name the event's code with "
            "event_code",
            lead,
            {"column": column.name, "z": float(wilcoxon)},
        )
    ]


def _tie_rounding_errors(times: NDArray[np.float64]) -> tuple[NDArray[np.float64], int]:
    """The times with each run of all but equal ones set to its least, and how many that moved."""
    seen = ~np.isnan(times)
    distinct, position = np.unique(times[seen], return_inverse=True)
    starts_a_run = np.diff(distinct, prepend=-np.inf) > _TIE_TOLERANCE * distinct + _TIE_FLOOR * distinct.max(initial=0)
    tied = times.copy()
    tied[seen] = distinct[starts_a_run][np.cumsum(starts_a_run) - 1][position]
    return tied, int(np.count_nonzero(tied[seen] != times[seen]))


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """The limits are pointwise 95% ones, from Greenwood's variance on the scale of log(-log S), where S is survival.

    Before the first event they are both 1. Once S is 0 the variance is undefined, and the upper limit is NaN.
    """

    times: Floats  # of all participants, rising
    event_times: Floats  # distinct and rising
    steps: Floats  # [3, event time]: S, its lower limit and its upper limit, from that time on

    @classmethod
    def of(cls, times: Floats, has_event: NDArray[np.bool_]) -> "KaplanMeier":
        """Someone censored at the time of an event was at risk of it."""
        event_times, events = np.unique(times[has_event], return_counts=True)
        times = np.sort(times)
        at_risk = (len(times) - np.searchsorted(times, event_times)).astype(float)
        survival = np.cumprod(1 - events / at_risk)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_variance = np.cumsum(events / (at_risk * (at_risk - events)))  # Greenwood's, of log S
            exponent = np.exp(Z95 * np.sqrt(log_variance) / -np.log(survival))
        lower = np.where(survival > 0, survival**exponent, 0)
        return cls(times, event_times, np.array([survival, lower, survival ** (1 / exponent)]))

    def on_grid(self, grid: Floats) -> Floats:
        """S and its limits as [3, time], at times that rise from 0.

        The curve ends at the first of these times by which everyone has left it. Beyond that it is NaN.
        """
        reach = grid * (1 + _ROUNDING)
        values = np.c_[np.ones(3), self.steps][:, np.searchsorted(self.event_times, reach, side="right")]
        values[:, np.searchsorted(reach, self.times[-1]) + 1 :] = np.nan
        return np.asarray(values)

    def at_risk(self, grid: Floats) -> NDArray[np.intp]:
        """How many participants are followed to each time or beyond."""
        return len(self.times) - np.searchsorted(self.times, grid * (1 - _ROUNDING))

    def median(self) -> list[float]:
        """With Brookmeyer and Crowley's limits, the times at which the limits of S fall to a half."""
        return [self._time_of_half(curve) for curve in self.steps]

    def _time_of_half(self, curve: Floats) -> float:
        """Infinite if the curve never falls so far. If it rests at a half between two events, their midpoint."""
        reached = self.event_times[curve <= 0.5 + _ROUNDING]
        passed = self.event_times[curve < 0.5 - _ROUNDING]
        if not reached.size:
            return math.inf
        return float((reached[0] + passed[0]) / 2 if passed.size else reached[0])


def summarize_survival(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> ArmSummaries:
    """The curves are read off at round times, since the times of the events are the participants' own."""
    assert reading.events is not None
    curves = [
        KaplanMeier.of(reading.values[rows], reading.events[rows] == 1) for rows in analysed(reading, arms, arm_count)
    ]
    times = _round_times(float(np.nanmax(reading.values)))
    risk_times = times[::CURVE_STEPS]
    on_grid = np.stack([curve.on_grid(times) for curve in curves], axis=1)
    medians = np.transpose([curve.median() for curve in curves])
    variables: dict[str, Any] = {"at_risk": [curve.at_risk(risk_times) for curve in curves]}
    for suffix, survival, median in zip(["", "_lower", "_upper"], on_grid, medians, strict=True):
        variables |= {f"survival{suffix}": survival, f"median_survival{suffix}": median}
    return ArmSummaries(variables, {"time": times, "risk_time": risk_times})


def _round_times(longest: float) -> Floats:
    """From 0 to the longest time or just past it. Each `CURVE_STEPS` of them span 1, 2 or 5 times a power of ten."""
    least = (longest or 1) / MOST_RISK_INTERVALS
    power_of_ten = 10.0 ** math.floor(math.log10(least))
    interval = next(digit * power_of_ten for digit in (1, 2, 5, 10) if digit * power_of_ten >= least)
    step = interval / CURVE_STEPS
    steps = max(math.ceil(round(longest / step, 9)), 1)
    return np.array([float(f"{k * step:.12g}") for k in range(steps + 1)])


def describe_survival(result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
    events = event_words(result)
    tables = {"at_risk": _at_risk(result, arms)} if "at_risk" in result else {}
    if "median_survival" not in result:
        return events._replace(tables=tables)
    medians = each_arm(_time_words, result.median_survival)
    intervals = each_arm(_interval_words, result.median_survival_lower, result.median_survival_upper)
    return ArmWords(
        [*events.findings, (f"The median time to the event ({column}) was", medians)],
        [*events.columns, TextColumn("Median\ntime", medians), TextColumn("95% confidence\ninterval", intervals)],
        [f"Kaplan-Meier medians, in the unit of the column {one_line(column)}."],
        tables,
    )


def _time_words(time: float) -> str:
    return numbers.measure(time, 3) if math.isfinite(time) else NOT_REACHED


def _interval_words(*limits: float) -> str:
    return " to ".join(dict.fromkeys(map(_time_words, limits)))


def _at_risk(result: xr.Dataset, arms: Sequence[str]) -> TextTable:
    curves = result[["survival", "survival_lower", "survival_upper"]].reindex(time=result.risk_time.values)
    columns = [TextColumn("Time", distinct(result.risk_time.values.tolist()))]
    for k, arm in enumerate(arms):
        found = zip(*(curves[name].values[k].tolist() for name in curves.data_vars), strict=True)
        at_risk = [numbers.whole(count) for count in result.at_risk.values[k].tolist()]
        columns.append(TextColumn(f"{arm},\nat risk", at_risk))
        columns.append(TextColumn(f"{arm}, event-free,\n% (95% interval)", [_survival(*each) for each in found]))
    return TextTable("Numbers at risk, and Kaplan-Meier estimates", columns)


def _survival(share: float, lower: float, upper: float) -> str:
    if not lower < upper:
        return numbers.points(share, 1)
    return f"{numbers.points(share, 1)} ({numbers.points(lower, 1)} to {numbers.points(upper, 1)})"
