"""``TimeToEvent``."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from sigacy._observed.columns import Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._outcomes.base import EVEN, Outcome, Setting, describe_shifts
from sigacy._outcomes.subgroups import Subgroups, check_subgroups, misfits, typed_as_subgroups
from sigacy._outcomes.time_to_event.data import LEFT_OUT, Times
from sigacy._outcomes.time_to_event.model import MEDIANS, TimeToEventModel
from sigacy._outcomes.time_to_event.reader import read_time_to_event
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._words import percent, typed

HAZARD_RATIO = Estimand(
    "hazard ratio",
    is_ratio=True,
    within_strata=True,
    has_null_variance=True,
    has_stratified_test=True,
    response=(
        "the event indicator minus the cumulative hazard at the participant's time: the pooled Nelson-Aalen estimate "
        "at a ratio of 1, and Breslow's with the null value as an offset at any other"
    ),
    conventional_test="the log-rank test, stratified by the joint levels of the analysis's covariates, if any",
    regression="Cox's proportional hazards model, with Efron's treatment of ties",
)


@dataclass(frozen=True, repr=False)
class TimeToEvent(Outcome):
    """A time that is exponential within strata. The effect is the hazard ratio within strata.

    All times are in one unit of your choice.

    Parameters
    ----------
    control_median : float
        Marginal median time to the event on control.
    accrual : float
        Length of the period over which participants enter, uniformly.
    follow_up : float
        Time from the end of accrual to the analysis.
    prognosis : mapping or sequence, optional
        Shift of the log hazard, in the forms that `Continuous` takes.
    subgroups : mapping, optional
        In place of `prognosis`: for some factors, the control median at each level, as `Binary` takes risks.
    dropout : float, default 0
        Probability of loss to follow-up by the time ``accrual + follow_up``, at a constant hazard.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.TimeToEvent(14, accrual=24, follow_up=12)
    TimeToEvent(control_median=14.0, accrual=24.0, follow_up=12.0)
    """

    control_median: float
    _: KW_ONLY
    accrual: float
    follow_up: float
    prognosis: StratumValues = None
    subgroups: Subgroups = None
    dropout: float = 0

    _type = "time-to-event"
    _estimands: ClassVar = {"difference": HAZARD_RATIO, "ratio": HAZARD_RATIO}
    _arguments = ("event", "censored", "event_code")
    _gives_stratum_effects = False

    def __post_init__(self) -> None:
        self._number("control_median", above=0)
        self._number("accrual", at_least=0)
        self._number("follow_up", at_least=0)
        if self.accrual + self.follow_up == 0:
            raise ValueError("accrual + follow_up must be above 0; got 0")
        self._check_shared("prognosis")
        self._set("subgroups", check_subgroups(self.subgroups, self.prognosis, MEDIANS.noun, above=0))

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
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> Times:
        times = np.nan_to_num(reading.values, nan=LEFT_OUT) + 0.0  # no negative zero
        return Times.of(times[None, None], np.asarray(reading.events == 1, np.uint8)[None, None], **shared)

    @property
    def _loses_outcomes(self) -> bool:
        return False  # a loss censors the time

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> TimeToEventModel:
        return TimeToEventModel(self, strata, effects, setting)

    def _describe(self) -> list[str]:
        entry = f"Accrual is uniform over {typed(self.accrual)} time units" if self.accrual else "All enter at once"
        sentences = [
            f"A time to event, exponential within strata, with a marginal median of {typed(self.control_median)} on "
            "control.",
            f"{entry}, and follow-up lasts a further {typed(self.follow_up)}.",
            *describe_shifts("Prognostic shifts of the log hazard", self.prognosis),
            *describe_shifts("Control medians by level", self.subgroups),
        ]
        if self.dropout:
            sentences.append(
                f"Loss to follow-up has a constant hazard, and probability {percent(self.dropout)} by time "
                f"{typed(self.accrual + self.follow_up)}."
            )
        return sentences

    def _cautions(self, strata: Strata, analyses: Analyses, hypothesis: Hypothesis) -> list[str]:
        found = typed_as_subgroups(self.prognosis, strata, self.control_median, MEDIANS.noun, "log hazard")
        if self.subgroups:
            control = np.log(self._model(strata, [1]).hazards[0, :, 0] / np.log(2))
            found += misfits(self.subgroups, strata, MEDIANS, control, f"control_median = {self.control_median:g}")
        return found
