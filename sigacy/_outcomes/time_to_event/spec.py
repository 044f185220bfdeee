"""``TimeToEvent``, its assumptions in words, and its model: Weibull within strata, and censored."""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import sparse, special

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._observed.columns import Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import ArmSummaries, ArmWords
from sigacy._outcomes.base import (
    EVEN,
    ZERO_OR_ONE,
    Allowed,
    ImpliedValue,
    Moments,
    OutcomeModel,
    OutcomeType,
    Setting,
    Textbook,
    describe_shifts,
    span,
)
from sigacy._outcomes.ratios import check_ratios
from sigacy._outcomes.subgroups import Subgroups, check_subgroups, misfits, typed_as_subgroups
from sigacy._outcomes.time_to_event.data import LEFT_OUT, Ending, Histories, TimeToEventData, coarse_ties
from sigacy._outcomes.time_to_event.observed import (
    KaplanMeier,
    describe_survival,
    read_time_to_event,
    summarize_survival,
)
from sigacy._outcomes.time_to_event.population import (
    Accrual,
    Clock,
    Kinds,
    Landmark,
    LargeTrial,
    control_hazards,
    log_rates,
    marginal_median,
    median_link,
    readings_by_level,
)
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis, Nulls
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._trials.batch import Ended, Generated, TrialBatch, first_share
from sigacy._trials.enrolment import Draws
from sigacy._words import counted, listing, one_line, percent, typed

STEEPEST_SHAPE = 10

HAZARD_RATIO = Estimand(
    "hazard ratio",
    is_ratio=True,
    within_strata=True,
    has_null_variance=True,
    has_stratified_test=True,
    response=(
        "the event indicator minus the cumulative hazard at the participant's time: the pooled Nelson-Aalen estimate "
        "at a ratio of 1, and Breslow's with the null value as an offset at any other, except that events at the "
        "same time are taken as grouped: at a ratio b, that time adds p on control and 1 - (1 - p)^b on treatment, "
        "where p makes the expected number of events equal to the number seen"
    ),
    conventional_test=(
        "the log-rank test, which shares tied events between the arms one by one, and is stratified by the joint "
        "levels of the analysis's covariates, if any"
    ),
    regression="Cox's proportional hazards model, with Efron's treatment of ties",
)

_EVENTS_NEED_N = (
    "events fixes the trial's information whatever n is, so no sample size can be sought; give event_fraction, the "
    "share of participants whose event ends the trial, or follow_up"
)


@dataclass(frozen=True, repr=False)
class TimeToEvent(OutcomeType):
    """A time to an event. The effect is the hazard ratio within strata.

    All times are in one unit of your choice. Give one of `control_median` and `control_survival`, and one of
    `follow_up`, `events` and `event_fraction`. The last two make the trial event-driven, as interim looks need.

    Parameters
    ----------
    control_median : float, optional
        Marginal median time to the event on control.
    control_survival : (float, float), optional
        A time, and the share of the control arm that is free of the event then: ``(60, 0.5)`` for 50% at 60 months.
    accrual : float
        Length of the period over which participants enter, whatever their number.
    follow_up : float, optional
        Time from the end of accrual to the analysis.
    events : int, optional
        The final analysis takes place at this many events, over all arms. `sample_size` cannot take it.
    event_fraction : float, optional
        The same, as a share of the sample size, rounded up to a whole event.
    shape : float, default 1
        Of the Weibull times within strata, from 0.1 to 10. At 1 they are exponential; above 1 the hazard rises.
    delay : float, default 0
        For this long after a participant's entry, the hazard ratio is 1. The effect is the ratio from then on.
    ramp_up : float, default 0
        The first part of accrual, during which its rate rises linearly from 0. The rate is constant afterwards.
    unit : str, optional
        The name of the unit of time, such as ``"months"``, for text and figures.
    prognosis : mapping or sequence, optional
        Shift of the log hazard, in the forms that `Continuous` takes.
    subgroups : mapping, optional
        In place of `prognosis`: for some factors, the control median at each level, as `Binary` takes risks.
    dropout : float, default 0
        Probability of loss to follow-up, at a constant hazard, by the time ``accrual + follow_up``. Without
        `follow_up`, it is by `accrual` plus the median on control.

    See Also
    --------
    Looks : Interim analyses.
    plot.events : The expected events against time.

    Notes
    -----
    A stratum is one combination of the levels of all the factors. A marginal value is one over all participants,
    whatever their stratum. Where the factors are prognostic, the marginal hazard ratio is nearer to 1 than that within
    strata. At no effect the randomization test is a test of log-rank scores. The textbook size is Schoenfeld's.

    An event-driven trial is cut at the date of its last planned event, and whoever has not yet enrolled is left out.
    If so many are lost that the events never come, it is analysed at the last that does.

    References
    ----------
    - Schoenfeld (1983). Sample-size formula for the proportional-hazards regression model. Biometrics.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.TimeToEvent(14, accrual=24, follow_up=12)
    TimeToEvent(control_median=14.0, accrual=24.0, follow_up=12.0)
    >>> sg.TimeToEvent(control_survival=(5, 0.6), accrual=3, events=400, unit="years")
    TimeToEvent(control_survival=[5.0, 0.6], accrual=3.0, events=400, unit='years')
    """

    control_median: float | None = None
    _: KW_ONLY
    control_survival: Sequence[float] | None = None
    accrual: float
    follow_up: float | None = None
    events: int | None = None
    event_fraction: float | None = None
    shape: float = 1
    delay: float = 0
    ramp_up: float = 0
    unit: str | None = None
    prognosis: StratumValues = None
    subgroups: Subgroups = None
    dropout: float = 0

    _type = "time-to-event"
    _returned: ClassVar = {"time": Allowed("finite, and at least 0", 0, 1e100), "event": ZERO_OR_ONE}
    _precedence = 4
    _estimands: ClassVar = {"difference": HAZARD_RATIO, "ratio": HAZARD_RATIO}
    _arguments = ("event", "censored", "event_code")
    _gives_stratum_effects = False
    _has_calendar = True
    _typical = ImpliedValue("median", is_time=True)

    def __post_init__(self) -> None:
        if self._one_of("control_median", "control_survival") == "control_median":
            self._number("control_median", above=0)
        else:
            self._set("control_survival", _check_landmark(self.control_survival))
        self._number("accrual", at_least=0)
        self._number("ramp_up", at_least=0)
        if self.ramp_up > self.accrual:
            raise ValueError(f"ramp_up is part of accrual, so must be at most {self.accrual:g}; got {self.ramp_up:g}")
        self._number("shape", at_least=1 / STEEPEST_SHAPE, at_most=STEEPEST_SHAPE)
        self._number("delay", at_least=0)
        self._check_ending()
        if self.unit is not None:
            self._set("unit", _checks.text("unit", self.unit))
        self._check_shared("prognosis")
        self._set("subgroups", check_subgroups(self.subgroups, self.prognosis, "median", above=0))

    def _one_of(self, *names: str) -> str:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != 1:
            raise ValueError(f"TimeToEvent takes exactly one of {listing(names)}; got {listing(given) or 'none'}")
        return given[0]

    def _check_ending(self) -> None:
        self._one_of("follow_up", "events", "event_fraction")
        if self.event_fraction is not None:
            self._number("event_fraction", above=0, at_most=1)
        elif self.events is not None:
            events = _checks.plain(self.events)
            if isinstance(events, float) and 0 < events < 1:
                raise ValueError(f"events must be a whole number; got {events:g} (a share goes in event_fraction)")
            self._set("events", _checks.integer("events", events, 1, _limits.PARTICIPANTS))
        else:
            self._number("follow_up", at_least=0)
            end = self.accrual + (self.follow_up or 0)
            if end == 0:
                raise ValueError("accrual + follow_up must be above 0; got 0")
            if self.delay >= end:
                raise ValueError(
                    f"delay must be below accrual + follow_up = {end:g}, or nobody is followed long enough to have "
                    f"the effect; got {self.delay:g}"
                )

    @property
    def _landmark(self) -> Landmark:
        if self.control_median is not None:
            return Landmark(self.control_median, 0.5)
        assert self.control_survival is not None
        return Landmark(*self.control_survival)

    @classmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        return columns.status is not None

    @classmethod
    def _check_arguments(cls, columns: Columns) -> None:
        super()._check_arguments(columns)
        if columns.status is None:
            raise ValueError(f"outcome_type {cls._type!r} needs event or censored, the column of how each time ended")
        if columns.censored and columns.event_code is not None:
            raise ValueError("event_code goes with event; under censored, the events are 0, N, no and FALSE")

    @classmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading:
        return read_time_to_event(table, columns)

    @classmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        times, events = returned
        is_missing = np.isnan(times)
        data = TimeToEventData.of(
            np.where(is_missing, LEFT_OUT, times + 0.0)[None],  # no negative zero
            ((events == 1) & ~is_missing).view(np.uint8)[None],
            missing=np.ascontiguousarray(is_missing.T) if is_missing.any() else None,
            treated_share=treated_share,
        )
        return Ended(data)

    @classmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> TimeToEventData:
        times = np.nan_to_num(reading.values, nan=LEFT_OUT) + 0.0  # no negative zero
        return TimeToEventData.of(times[None, None], np.asarray(reading.events == 1, np.uint8)[None, None], **shared)

    @classmethod
    def _cautions_of_regression(cls, trial: TrialBatch, nulls: Nulls) -> list[Caution]:
        assert isinstance(trial.outcomes, TimeToEventData)
        return coarse_ties(trial.outcomes, trial.treated, nulls.tail_alpha)

    @classmethod
    def _typical_value(cls, values: Floats, events: Floats | None) -> float:
        median = KaplanMeier.of(values, np.asarray(events == 1)).median()[0]
        return median if np.isfinite(median) else np.nan

    @classmethod
    def _summarize(cls, reading: OutcomeReading, arms: Flags, arm_count: int) -> ArmSummaries:
        return summarize_survival(reading, arms, arm_count)

    @classmethod
    def _describe_arms(cls, result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
        return describe_survival(result, arms, column)

    @property
    def _loses_outcomes(self) -> bool:
        return False  # a loss censors the time

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> "TimeToEventModel":
        return TimeToEventModel(self, strata, effects, setting)

    @property
    def _time_unit(self) -> str | None:
        return self.unit

    def _onset(self) -> str:
        return f" after a delay of {self._duration(self.delay)}" if self.delay else ""

    def _summaries(self) -> dict[str, ImpliedValue]:
        note = f"Unit of time: {one_line(self.unit)}." if self.unit else ""
        return {
            "median": self._typical._replace(note=note),
            "survival": ImpliedValue(f"survival {self._date(self._landmark.time, 'at')}", is_share=True),
        }

    def _describe(self) -> list[str]:
        return describe(self)

    def _cautions(self, strata: Strata, analyses: Analyses, hypothesis: Hypothesis) -> list[Caution]:
        model = self._model(strata, [1])
        found = typed_as_subgroups(self.prognosis, strata, model.control_median, "median", "log hazard")
        stated = "control_survival" if self.control_median is None else f"control_median = {self.control_median:g}"
        return found + misfits(self.subgroups, strata, median_link(model.clock), log_rates(model.control), stated)


def _check_landmark(given: Any) -> tuple[float, float]:
    values = [_checks.plain(value) for value in itertools.islice(given, 3)] if _checks.is_list(given) else []
    if len(values) != 2:
        raise ValueError(
            "control_survival must be a time and the share that is free of the event then, such as [60, 0.5] for 50% "
            f"at 60 months; got {_checks.shown(given)}"
        )
    time = _checks.number("the time in control_survival, which comes first,", values[0], above=0)
    return time, _checks.number("the share in control_survival, which comes second,", values[1], above=0, below=1)


def describe(outcome: TimeToEvent) -> list[str]:
    sentences = [_law(outcome)]
    if outcome.delay:
        sentences.append(
            f"The hazard ratio is 1 for each participant's first {span(outcome.delay, outcome.unit)}, and the effect "
            "holds from then on."
        )
    sentences += [_accrual(outcome), _ending(outcome)]
    sentences += describe_shifts("Prognostic shifts of the log hazard", outcome.prognosis)
    sentences += describe_shifts("Control medians by level", outcome.subgroups)
    if outcome.dropout:
        sentences.append(_loss(outcome))
    return sentences


def _law(outcome: TimeToEvent) -> str:
    law = "exponential" if outcome.shape == 1 else f"Weibull with shape {typed(outcome.shape)}"
    time, share = outcome._landmark
    if outcome.control_survival is None:
        control = f"a marginal median of {span(time, outcome.unit)} on control"
    else:
        control = f"{percent(share)} of the control arm free of the event at {_moment(time, outcome.unit)}"
    return f"A time to event, {law} within strata, with {control}."


def _moment(time: float, unit: str | None) -> str:
    return span(time, unit) if unit else f"time {typed(time)}"


def _accrual(outcome: TimeToEvent) -> str:
    length, ramp = span(outcome.accrual, outcome.unit), span(outcome.ramp_up, outcome.unit)
    if not outcome.accrual:
        return "All enter at once."
    if not outcome.ramp_up:
        return f"Accrual lasts {length}, at a constant rate."
    if outcome.ramp_up == outcome.accrual:
        return f"Accrual lasts {length}, at a rate that rises linearly from 0 throughout."
    return f"Accrual lasts {length}, at a rate that rises linearly from 0 over the first {ramp} and is then constant."


def _ending(outcome: TimeToEvent) -> str:
    if outcome.events is not None:
        return f"The final analysis takes place after {counted(outcome.events, 'event')} in all."
    if outcome.event_fraction is not None:
        return (
            f"The final analysis takes place when {percent(outcome.event_fraction)} of the planned participants have "
            "had the event."
        )
    if not outcome.follow_up:
        return "The analysis takes place as accrual ends."
    return f"Follow-up lasts a further {span(outcome.follow_up, outcome.unit)}."


def _loss(outcome: TimeToEvent) -> str:
    beyond_accrual = outcome.control_median if outcome.follow_up is None else outcome.follow_up
    if beyond_accrual is None:
        horizon = f"{_moment(outcome.accrual, outcome.unit)} plus the median on control"
    else:
        horizon = _moment(outcome.accrual + beyond_accrual, outcome.unit)
    return f"Loss to follow-up has a constant hazard, and probability {percent(outcome.dropout)} by {horizon}."


class TimeToEventModel(OutcomeModel):
    """The theory describes the final analysis. An event-driven one is put at its expected date under each effect."""

    numbers_a_response = 7

    def __init__(self, outcome: TimeToEvent, strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        check_ratios(self.effects, "a hazard ratio")
        self.n, self.landmark_time = setting.n, outcome.control_survival and outcome.control_survival[0]
        self.clock = Clock(outcome.shape, outcome._landmark.time, outcome.delay)
        self.accrual = Accrual(outcome.accrual, outcome.ramp_up)
        end = None if outcome.follow_up is None else outcome.accrual + outcome.follow_up
        self.ending = Ending(end, outcome.events, outcome.event_fraction)
        self.is_event_driven = end is None
        if self.is_event_driven:
            self.numbers_a_response += 4  # the calendar that the looks share
        self.control = control_hazards(outcome._landmark, outcome.prognosis, outcome.subgroups, strata, self.clock)
        self.control_median = outcome.control_median or marginal_median(self.control, self.probability, self.clock)
        self.loss_hazard = -np.log1p(-outcome.dropout) / (end or outcome.accrual + self.control_median)
        self.kinds = Kinds.of(self.control, self.probability)
        # After the delay, as [effect, stratum, arm].
        self.hazards = np.stack(np.broadcast_arrays(self.control, self.control * self.effects[:, None]), axis=-1)
        self._dates: dict[tuple[float, float], float] = {}  # by the effect and the share of participants with an event

    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> Histories:
        if self.clock.delay:
            on_control = draws.exponential(Purpose.OUTCOME) / self.control.take(strata.T)
            ratios = np.column_stack([np.ones_like(self.effects), self.effects]).take(treated.T, axis=1)
            readings = self.clock.on_treatment(on_control, ratios)
        else:
            cells = np.ascontiguousarray((2 * strata + treated).T)
            readings = self.hazards.reshape(len(self.effects), -1).take(cells, axis=1)
            np.divide(draws.exponential(Purpose.OUTCOME), readings, out=readings)
        return Histories(
            event_times=self.clock.time(readings),
            loss_times=draws.exponential(Purpose.DROPOUT) / self.loss_hazard if self.loss_hazard else None,
            arrivals=draws.arrivals(Purpose.ENTRY),
            accrual=self.accrual,
            ending=self.ending,
            treated_share=self.treated_share,
        )

    def planned_events(self, n: int) -> int | None:
        return self.ending.planned_events(n)

    def duration(self) -> float | None:
        return self.ending.date

    def check_plan(self, sizes: Sequence[int] | None, fractions: Sequence[float]) -> None:
        if len(fractions) > 1 and not self.is_event_driven:
            raise ValueError(
                "looks at a time to event fall at fractions of the planned events, so the trial must be event-driven; "
                "give TimeToEvent events or event_fraction in place of follow_up"
            )
        if sizes is None and self.ending.events is not None:
            raise ValueError(_EVENTS_NEED_N)
        for n in sizes or ():
            planned = self.planned_events(n)
            if planned is None:
                return
            if planned > n:
                raise ValueError(f"events must be at most n = {n:,}, as a participant has one at most; got {planned:,}")
            numbers = [first_share(fraction, planned) for fraction in fractions]
            for look in range(1, len(numbers)):
                if numbers[look - 1] == numbers[look]:
                    raise ValueError(
                        f"looks {look} and {look + 1} would both fall at event {numbers[look]:,}, since n = {n:,} "
                        f"plans only {counted(planned, 'event')}; plan more events, or fewer looks"
                    )

    def expected_size(self, n: int, fraction: float) -> int:
        """At no effect, so that one effect's counts do not depend on which others are simulated."""
        if not self.is_event_driven:
            return n
        date = self._date_of(1.0, fraction * self._planned_share(n))
        return min(max(round(n * float(self.accrual.share_by(date))), 2), n)

    def deviations_at(self, null_value: float, n: int, fraction: float) -> Floats:
        """An early look has fewer events a participant, and so a smaller d, than the final analysis."""
        if not self.is_event_driven:
            return self.deviations(null_value)
        found = []
        for effect in self.effects.tolist():
            date = self._date_of(effect, fraction * self._planned_share(n))
            means, _ = self._two_arms(effect).moments(date, null_value)
            found.append(np.diff(means)[self.kinds.of_stratum, 0] / self.accrual.share_by(date))
        return np.array(found)

    def implied(self, levels: Indices) -> dict[str, Floats]:
        ratios = np.column_stack([np.ones_like(self.effects), self.effects])[:, None]  # [effect, 1, arm]
        on_control = readings_by_level(log_rates(self.control), self.probability, levels)
        found = {"median": self.clock.time(self.clock.on_treatment(on_control[:, None], ratios))}
        if self.landmark_time:
            readings = self.clock.on_control(self.clock.reading(self.landmark_time), ratios)
            found["survival"] = self.mean_by_level(np.exp(-self.control[:, None] * readings), levels)
        return found

    def moments(self, null_value: float) -> Moments:
        found = [self._two_arms(effect).moments(self._end(effect), null_value) for effect in self.effects.tolist()]
        return Moments(*(np.array(part)[:, self.kinds.of_stratum] for part in zip(*found, strict=True)))

    def effects_within(self, levels: Indices, null_values: Floats) -> Floats:
        """With a delay, each is an average over the time that the trial sees."""
        return self._average_ratios(self.effects, sparse.csr_array((self.probability, (levels, self.kinds.of_stratum))))

    def event_share(self) -> Floats:
        return np.array([self._event_share(effect) for effect in self.effects.tolist()])

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """Schoenfeld's: the log hazard ratio has a variance of 1 / (rho (1 - rho) events).

        With a delay it takes the average ratio within strata."""
        (ratio,) = self._average_ratios(self.effects[[effect]], sparse.csr_array(sparse.diags(self.kinds.shares)))
        sd = self.contrast_sd(np.full(2, 1 / self._event_share(float(self.effects[effect]))))
        return Textbook(np.log(ratio) - np.log(null_values), sd, sd)

    def large_trial(self, ratios: Sequence[float], arm_shares: Floats) -> LargeTrial:
        """With these hazard ratios, one for each treatment."""
        return LargeTrial(self.kinds, np.array([1, *ratios]), arm_shares, self.clock, self.accrual, self.loss_hazard)

    def _two_arms(self, effect: float) -> LargeTrial:
        return self.large_trial([effect], self.arm_shares)

    def _planned_share(self, n: int | None) -> float:
        """Of participants, whose events end an event-driven trial."""
        if self.ending.event_fraction is not None:
            return self.ending.event_fraction
        if n is None or self.ending.events is None:
            raise ValueError(_EVENTS_NEED_N)
        return self.ending.events / n

    def _date_of(self, effect: float, event_share: float) -> float:
        if (effect, event_share) not in self._dates:
            self._dates[effect, event_share] = self._two_arms(effect).date_of(event_share)
        return self._dates[effect, event_share]

    def _end(self, effect: float) -> float:
        return self.ending.date or self._date_of(effect, self._planned_share(self.n))

    def _event_share(self, effect: float) -> float:
        if self.ending.date is None:
            return min(self._planned_share(self.n), self._two_arms(effect).events_ever())
        if self.clock.shape != 1 or self.clock.delay or self.accrual.ramp_up:
            return float(self._two_arms(effect).events_by(self.ending.date).sum())
        hazards = np.outer(self.control, [1, effect])
        leaving, follow_up = hazards + self.loss_hazard, self.ending.date - self.accrual.length
        followed = np.exp(-leaving * follow_up) * special.exprel(-leaving * self.accrual.length)
        return float((hazards / leaving * (1 - followed)) @ self.arm_shares @ self.probability)

    def _average_ratios(self, effects: Floats, shares: sparse.csr_array) -> Floats:
        """``shares`` is [level, kind]."""
        has_one_hazard_a_level = (np.diff(shares.indptr) <= 1).all()
        if has_one_hazard_a_level and not self.clock.delay:
            return effects
        return np.array([self._two_arms(each).average_ratio(self._end(each), shares) for each in effects.tolist()])
