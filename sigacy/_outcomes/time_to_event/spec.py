"""``TimeToEvent``."""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats
from sigacy._observed.columns import Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import summarize_survival
from sigacy._outcomes.base import EVEN, ZERO_OR_ONE, Allowed, OutcomeType, Quantity, Setting
from sigacy._outcomes.subgroups import Subgroups, check_subgroups, misfits, typed_as_subgroups
from sigacy._outcomes.time_to_event.data import LEFT_OUT, TimeToEventData, coarse_ties
from sigacy._outcomes.time_to_event.model import TimeToEventModel
from sigacy._outcomes.time_to_event.reader import read_time_to_event
from sigacy._outcomes.time_to_event.sentences import describe
from sigacy._outcomes.time_to_event.survival import Landmark, log_rates, median_link
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis, Nulls
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._trials.batch import Ended, Generated, TrialBatch
from sigacy._words import listing, one_line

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
    _summarize = staticmethod(summarize_survival)
    _estimands: ClassVar = {"difference": HAZARD_RATIO, "ratio": HAZARD_RATIO}
    _arguments = ("event", "censored", "event_code")
    _gives_stratum_effects = False
    _has_calendar = True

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

    @property
    def _loses_outcomes(self) -> bool:
        return False  # a loss censors the time

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> TimeToEventModel:
        return TimeToEventModel(self, strata, effects, setting)

    @property
    def _time_unit(self) -> str | None:
        return self.unit

    def _onset(self) -> str:
        return f" after a delay of {self._duration(self.delay)}" if self.delay else ""

    def _quantities(self) -> dict[str, Quantity]:
        note = f"Unit of time: {one_line(self.unit)}." if self.unit else ""
        return {
            "median": Quantity("median", is_time=True, note=note),
            "survival": Quantity(f"survival {self._date(self._landmark.time, 'at')}", is_share=True),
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
