"""Each arm's outcomes in a few numbers. They are stored with the result, so they describe arms and not participants.

There is a function for each kind of summary, and an outcome names its own. Each takes the reading, every participant's
arm and the number of arms, and leaves out whoever has no outcome.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sigacy._kernels.inputs import Floats
from sigacy._observed.kaplan_meier import KaplanMeier
from sigacy._observed.reading import OutcomeReading

MOST_RISK_INTERVALS = 8  # between the times at which the numbers at risk are given
CURVE_STEPS = 20  # of a survival curve's grid, in each of those intervals


class Summary(NamedTuple):
    """By their names in the schema."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]


class Summarizer(Protocol):
    def __call__(self, reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int, /) -> Summary: ...


def summarize_measurements(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> Summary:
    values = [reading.values[rows] for rows in _analysed(reading, arms, arm_count)]
    sds = [each.std(ddof=1) if len(each) > 1 else math.nan for each in values]
    return Summary({"arm_mean": [each.mean() for each in values], "arm_sd": sds}, {})


def summarize_risks(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> Summary:
    return Summary({"arm_risk": [reading.values[rows].mean() for rows in _analysed(reading, arms, arm_count)]}, {})


def summarize_categories(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> Summary:
    places = [reading.values[rows].astype(np.intp) for rows in _analysed(reading, arms, arm_count)]
    counts = np.array([np.bincount(each, minlength=len(reading.categories)) for each in places])
    variables = {"category_count": counts, "category_share": counts / counts.sum(axis=1, keepdims=True)}
    return Summary(variables, {"category": list(reading.categories)})


def summarize_rates(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> Summary:
    exposure = np.ones(len(arms)) if reading.exposure is None else reading.exposure
    by_arm = _analysed(reading, arms, arm_count)
    events, exposed = (np.array([each[rows].sum() for rows in by_arm]) for each in (reading.values, exposure))
    return Summary({"total_events": events, "total_exposure": exposed, "arm_rate": events / exposed}, {})


def summarize_survival(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> Summary:
    """The curves are read off at round times, since the times of the events are the participants' own."""
    assert reading.events is not None
    curves = [
        KaplanMeier.of(reading.values[rows], reading.events[rows] == 1) for rows in _analysed(reading, arms, arm_count)
    ]
    times = _round_times(float(np.nanmax(reading.values)))
    risk_times = times[::CURVE_STEPS]
    on_grid = np.stack([curve.on_grid(times) for curve in curves], axis=1)
    medians = np.transpose([curve.median() for curve in curves])
    variables: dict[str, Any] = {"at_risk": [curve.at_risk(risk_times) for curve in curves]}
    for suffix, survival, median in zip(["", "_lower", "_upper"], on_grid, medians, strict=True):
        variables |= {f"survival{suffix}": survival, f"median_survival{suffix}": median}
    return Summary(variables, {"time": times, "risk_time": risk_times})


def _analysed(reading: OutcomeReading, arms: NDArray[np.uint8], arm_count: int) -> list[NDArray[np.bool_]]:
    """For each arm, which participants are in it and have an outcome."""
    return [(arms == arm) & ~np.isnan(reading.values) for arm in range(arm_count)]


def _round_times(longest: float) -> Floats:
    """From 0 to the longest time or just past it. Each `CURVE_STEPS` of them span 1, 2 or 5 times a power of ten."""
    least = (longest or 1) / MOST_RISK_INTERVALS
    power_of_ten = 10.0 ** math.floor(math.log10(least))
    interval = next(digit * power_of_ten for digit in (1, 2, 5, 10) if digit * power_of_ten >= least)
    step = interval / CURVE_STEPS
    steps = max(math.ceil(round(longest / step, 9)), 1)
    return np.array([float(f"{k * step:.12g}") for k in range(steps + 1)])
