"""From the tests of simulated trials to what each trial decides, over its comparisons and its looks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.methods import Method
from sigacy._spec.procedure import Procedure
from sigacy._trials.batch import Cut


class Look(NamedTuple):
    """One look at a batch of trials."""

    cut: Cut
    evidence: Sequence[Evidence]  # of each comparison
    reached: Decisions | None  # see `still_running`


class Verdicts(NamedTuple):
    """What one look shows, as [effect, boundary, analysis, method, ..., trial]."""

    shown: Decisions  # with an axis for the comparison
    is_futile: Decisions | None  # None if the look has no bound for futility


def by_cell(values: np.ndarray, evidence: Evidence) -> np.ndarray:
    """From [analysis, column, trial] to [effect, boundary, analysis, side, trial]."""
    shape = len(values), evidence.trials.outcomes.effect_count, *evidence.plan.nulls.limits.shape, -1
    return values.reshape(shape).transpose(1, 2, 0, 3, 4)


def _shows(method: Method, evidence: Evidence, alpha: float) -> Decisions:
    """The hypothesis is shown when the test at every side rejects."""
    return np.asarray(by_cell(method.rejects(evidence, alpha), evidence).all(axis=-2))


@dataclass(frozen=True, eq=False)
class Decider:
    procedure: Procedure
    methods: Sequence[Method]
    obeys_futility: Decisions  # [effect]
    is_null: Decisions | None  # with several comparisons: [effect, boundary, analysis, method, comparison]

    def verdicts(self, number: int, look: Look) -> Verdicts:
        """Of the look with this number, counted from 0."""
        procedure = self.procedure

        def shown_at(alpha: float) -> Decisions:
            return np.array(
                [np.stack([_shows(method, each, alpha) for method in self.methods], -2) for each in look.evidence]
            )

        if len(look.evidence) > 1:
            return Verdicts(np.moveaxis(procedure.multiplicity.decide(shown_at), 0, -2), None)
        shown, bound = shown_at(procedure.levels[number])[0], procedure.futility[number]
        if bound is None or not self.obeys_futility.any():
            return Verdicts(shown[..., None, :], None)
        is_below = shown_at(float(np.nextafter(bound, 0)))[0]
        return Verdicts(shown[..., None, :], ~is_below & self.obeys_futility[:, None, None, None, None])

    def decide(self, verdicts: Sequence[Verdicts], facts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """From each look's verdicts, and its facts as [effect, trial], what is counted for each trial, by name.

        Arrays begin with the axes [effect, boundary, analysis, method], and end with the trial.
        """
        decided: dict[str, Any] = {"shown": verdicts[0].shown}
        if self.is_null is not None:
            shown, is_null = verdicts[0].shown, self.is_null[..., None]
            decided |= {"any": shown.any(axis=-2), "all": shown.all(axis=-2)}
            decided["familywise"] = (shown & is_null).any(axis=-2)
        last_look = np.zeros(verdicts[0].shown[..., 0, :].shape, np.intp)
        if self.procedure.looks is not None:
            efficacy, futility = _stops(verdicts)
            decided = {"shown": efficacy.any(axis=-2, keepdims=True), "efficacy": efficacy, "futility": futility}
            has_stopped = np.logical_or.accumulate(efficacy | futility, axis=-2)
            last_look = np.count_nonzero(~has_stopped[..., :-1, :], axis=-2)
        for name in facts[0]:
            decided[f"final {name}"] = np.choose(last_look, [each[name][:, None, None, None] for each in facts])
        return decided


def still_running(verdicts: Sequence[Verdicts]) -> Decisions | None:
    """Whether a trial goes on after these looks, as [effect, boundary, analysis, method, trial]; None before any."""
    if not verdicts:
        return None
    efficacy, futility = _stops(verdicts)
    return np.asarray(~(efficacy | futility).any(axis=-2))


def _stops(verdicts: Sequence[Verdicts]) -> tuple[Decisions, Decisions]:
    """Whether a trial stops at each look for efficacy, and for futility, as [..., look, trial]."""
    goes_on, for_efficacy, for_futility = np.ones(verdicts[0].shown[..., 0, :].shape, bool), [], []
    for shown, is_futile in verdicts:
        for_efficacy.append(goes_on & shown[..., 0, :])
        goes_on = goes_on & ~for_efficacy[-1]
        for_futility.append(goes_on & (False if is_futile is None else is_futile))
        goes_on = goes_on & ~for_futility[-1]
    return np.stack(for_efficacy, axis=-2), np.stack(for_futility, axis=-2)
