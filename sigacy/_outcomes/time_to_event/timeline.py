"""Expected enrolment and events against the date, for a figure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigacy._kernels.inputs import Floats
from sigacy._outcomes.time_to_event.spec import TimeToEvent
from sigacy._spec.design import Design
from sigacy._trials.batch import first_share

POINTS = 61


class Timeline(NamedTuple):
    dates: Floats  # from the start of accrual to the final analysis
    enrolled: Floats  # [date]
    events: Floats  # [date, arm]
    analysis_dates: Floats  # [look]
    analysis_events: Floats  # [look], over all arms


def timeline(
    outcome: TimeToEvent, design: Design, n: int, ratios: Sequence[float], fractions: Sequence[float] = (1.0,)
) -> Timeline:
    """For a trial that stops at no look. ``ratios`` holds the hazard ratio of each treatment arm."""
    model = outcome._model(design._strata, [1.0])
    trial = model.large_trial(ratios, design._arms.shares)
    planned = model.planned_events(n)
    if planned is None:
        analyses = np.array([model.duration()])
    else:
        analyses = np.array([trial.date_of(first_share(fraction, planned) / n) for fraction in fractions])
    end = analyses[-1]
    dates = np.unique([*np.linspace(0, end, POINTS), *analyses, min(outcome.accrual, end)])
    events = n * np.array([trial.events_by(date) for date in dates.tolist()])
    at_analyses = events[np.searchsorted(dates, analyses)].sum(axis=1)
    return Timeline(dates, n * model.accrual.share_by(dates), events, analyses, at_analyses)
