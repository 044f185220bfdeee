"""A time to an event in a population: Weibull within strata, and censored by loss and by the analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._outcomes.base import Moments, OutcomeModel, Setting, Textbook
from sigacy._outcomes.ratios import check_ratios
from sigacy._outcomes.time_to_event.accrual import Accrual
from sigacy._outcomes.time_to_event.histories import Ending, Histories
from sigacy._outcomes.time_to_event.large_trial import Kinds, LargeTrial
from sigacy._outcomes.time_to_event.survival import (
    Clock,
    control_hazards,
    log_rates,
    marginal_median,
    readings_by_level,
)
from sigacy._spec.strata import Strata
from sigacy._trials.batch import first_share
from sigacy._trials.enrolment import Draws
from sigacy._words import counted

if TYPE_CHECKING:
    from sigacy._outcomes.time_to_event.spec import TimeToEvent

_EVENTS_NEED_N = (
    "events fixes the trial's information whatever n is, so no sample size can be sought; give event_fraction, the "
    "share of participants whose event ends the trial, or follow_up"
)


class TimeToEventModel(OutcomeModel):
    """The theory describes the final analysis. An event-driven one is put at its expected date under each effect."""

    numbers_a_response = 7

    def __init__(self, outcome: "TimeToEvent", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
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
