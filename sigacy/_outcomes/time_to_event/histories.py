"""Simulated trials that are followed for ever, and their cut at the date of an analysis."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from sigacy._kernels.inputs import Flags, Floats
from sigacy._outcomes.time_to_event.accrual import Accrual
from sigacy._outcomes.time_to_event.data import LEFT_OUT, TimeToEventData
from sigacy._trials.batch import Cut, CutPoint, UnderEachEffect, first_share, of_own_arms


class Ending(NamedTuple):
    """When the final analysis takes place. Just one of these is given."""

    date: float | None
    events: int | None
    event_fraction: float | None

    def planned_events(self, n: int) -> int | None:
        return self.events if self.event_fraction is None else first_share(self.event_fraction, n)


class _Calendar(NamedTuple):
    """What all the looks at a trial of one size share. Arrays are [trial, participant]."""

    entries: Floats  # as dates
    times: Floats  # from entry to the event or to loss
    event_dates: Floats  # infinite for those who are lost first
    sorted_dates: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories(UnderEachEffect):
    """What would befall each participant if they were followed for ever. Times count from their own entry."""

    event_times: Floats  # [effect, trial, participant]
    loss_times: Floats | None  # [trial, participant]
    arrivals: Floats  # [trial, participant]: sums of exponential gaps, with one more than there are participants
    accrual: Accrual
    ending: Ending
    treated_share: float
    _calendars: dict[int, _Calendar] = field(default_factory=dict, init=False)  # of the size that was cut last

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        planned = self.ending.planned_events(n)
        if planned is not None:
            return self._cut_at_event(n, first_share(fraction, planned))
        assert fraction == 1
        assert self.ending.date is not None
        return self._cut_at_date(n, self.ending.date)

    def in_own_arms(self, arms: Flags, treatments: int) -> Self:
        return dataclasses.replace(self, event_times=of_own_arms(self.event_times, arms.T, treatments))

    def _entries(self, n: int) -> Floats:
        """A smaller trial takes as long to enrol. The first n arrivals over the next are n sorted uniform numbers."""
        return self.accrual.dates(self.arrivals[:, :n], self.arrivals[:, n, None])

    def _cut_at_date(self, n: int, date: float) -> Cut:
        """The date is after the end of accrual."""
        entries = self._entries(n)
        censored = date - entries
        if self.loss_times is not None:
            np.minimum(censored, self.loss_times[:, :n], out=censored)
        times = np.minimum(self.event_times[..., :n], censored)
        return Cut(
            n,
            TimeToEventData.of(
                times, (times < censored).view(np.uint8), entries=entries, treated_share=self.treated_share
            ),
        )

    def _cut_at_event(self, n: int, number: int) -> Cut:
        entries, times, event_dates, sorted_dates = self._calendar(n)
        dates = sorted_dates[:, number - 1].copy()
        fell_short = np.isinf(dates)
        if fell_short.any():
            # At the last event; or with none at all, at the end of accrual.
            seen = sorted_dates[fell_short]
            last = seen.max(axis=1, where=np.isfinite(seen), initial=-np.inf)
            dates[fell_short] = np.where(np.isfinite(last), last, self.accrual.length)
        events = event_dates <= dates[:, None]
        followed = dates[:, None] - entries
        missing = None
        if (followed[:, -1] < 0).any():
            is_to_come = followed < 0
            np.copyto(followed, LEFT_OUT, where=is_to_come)
            missing = np.ascontiguousarray(is_to_come.T)
        np.minimum(followed, times, out=followed)
        outcomes = TimeToEventData.of(
            followed[None],
            events.view(np.uint8)[None],
            entries=entries,
            missing=missing,
            treated_share=self.treated_share,
        )
        counts = np.full(len(dates), float(number))
        counts[fell_short] = events[fell_short].sum(axis=1)
        progress = CutPoint(counts[None], dates[None], fell_short[None])
        return Cut(n, outcomes, None if missing is None else ~missing, progress)

    def _calendar(self, n: int) -> _Calendar:
        if n not in self._calendars:
            (event_times,) = self.event_times[..., :n]  # who has enrolled at a cut depends on the effect
            entries, times = self._entries(n), event_times
            event_dates = entries + event_times
            if self.loss_times is not None:
                times = np.minimum(event_times, self.loss_times[:, :n])
                np.copyto(event_dates, np.inf, where=times < event_times)
            self._calendars.clear()
            self._calendars[n] = _Calendar(entries, times, event_dates, np.sort(event_dates, axis=1))
        return self._calendars[n]
