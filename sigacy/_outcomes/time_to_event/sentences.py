"""The assumptions of a `TimeToEvent` in words."""

from typing import TYPE_CHECKING

from sigacy._outcomes.base import describe_shifts, span
from sigacy._words import counted, percent, typed

if TYPE_CHECKING:
    from sigacy._outcomes.time_to_event.spec import TimeToEvent


def describe(outcome: "TimeToEvent") -> list[str]:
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


def _law(outcome: "TimeToEvent") -> str:
    law = "exponential" if outcome.shape == 1 else f"Weibull with shape {typed(outcome.shape)}"
    time, share = outcome._landmark
    if outcome.control_survival is None:
        control = f"a marginal median of {span(time, outcome.unit)} on control"
    else:
        control = f"{percent(share)} of the control arm free of the event at {_moment(time, outcome.unit)}"
    return f"A time to event, {law} within strata, with {control}."


def _moment(time: float, unit: str | None) -> str:
    return span(time, unit) if unit else f"time {typed(time)}"


def _accrual(outcome: "TimeToEvent") -> str:
    length, ramp = span(outcome.accrual, outcome.unit), span(outcome.ramp_up, outcome.unit)
    if not outcome.accrual:
        return "All enter at once."
    if not outcome.ramp_up:
        return f"Accrual lasts {length}, at a constant rate."
    if outcome.ramp_up == outcome.accrual:
        return f"Accrual lasts {length}, at a rate that rises linearly from 0 throughout."
    return f"Accrual lasts {length}, at a rate that rises linearly from 0 over the first {ramp} and is then constant."


def _ending(outcome: "TimeToEvent") -> str:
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


def _loss(outcome: "TimeToEvent") -> str:
    beyond_accrual = outcome.control_median if outcome.follow_up is None else outcome.follow_up
    if beyond_accrual is None:
        horizon = f"{_moment(outcome.accrual, outcome.unit)} plus the median on control"
    else:
        horizon = _moment(outcome.accrual + beyond_accrual, outcome.unit)
    return f"Loss to follow-up has a constant hazard, and probability {percent(outcome.dropout)} by {horizon}."
