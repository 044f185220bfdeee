"""From the tests of simulated trials to what each trial decides, over its comparisons and its looks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigacy._methods import Method
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._spec.procedure import Procedure
from sigacy._trials.batch import Cut


class Look(NamedTuple):
    """One look at a batch of trials."""

    cut: Cut
    evidence: Sequence[Evidence]  # of each comparison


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
    is_null: Decisions | None  # with several comparisons: [comparison, effect, boundary, analysis, method]

    def verdicts(self, number: int, look: Look) -> Verdicts:
        """Of the look with this number, counted from 0."""
        procedure, first = self.procedure, look.evidence[0]

        def shown_at(alpha: float, evidence: Iterable[Evidence] = look.evidence) -> Decisions:
            return np.array(
                [np.stack([_shows(method, each, alpha) for method in self.methods], -2) for each in evidence]
            )

        if len(look.evidence) > 1:
            return Verdicts(np.moveaxis(procedure.multiplicity.decide(shown_at), 0, -2), None)
        shown, bound = shown_at(procedure.levels[number])[0], procedure.futility[number]
        if bound is None or not self.obeys_futility.any():
            return Verdicts(shown[..., None, :], None)
        is_below = shown_at(float(np.nextafter(bound, 0)), [first])[0]
        return Verdicts(shown[..., None, :], ~is_below & self.obeys_futility[:, None, None, None, None])

    def decide(self, verdicts: Sequence[Verdicts], facts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """From each look's verdicts, and its facts as [effect, trial], what is counted for each trial, by name.

        Arrays begin with the axes [effect, boundary, analysis, method], and end with the trial.
        """
        if self.is_null is not None:
            shown, is_null = verdicts[0].shown, np.moveaxis(self.is_null, 0, -1)[..., None]
            decided = {"shown": shown, "any": shown.any(axis=-2), "all": shown.all(axis=-2)}
            decided["familywise"] = (shown & is_null).any(axis=-2)
        elif self.procedure.looks is None:
            decided = {"shown": verdicts[0].shown}
        else:
            decided = _stops(verdicts)
        # The look at which each trial ends.
        last = np.zeros(decided["shown"][..., 0, :].shape, np.intp) if facts[0] else None
        if last is not None and len(verdicts) > 1:
            last += (np.cumsum(decided["efficacy"] | decided["futility"], axis=-2)[..., :-1, :] == 0).sum(axis=-2)
        for name in facts[0]:
            decided[f"final {name}"] = np.choose(last, [each[name][:, None, None, None] for each in facts])  # type: ignore[arg-type]
        return decided


def _stops(verdicts: Sequence[Verdicts]) -> dict[str, np.ndarray]:
    """A trial stops at the first look that shows its hypothesis, or finds it futile."""
    goes_on, for_efficacy, for_futility = np.ones(verdicts[0].shown[..., 0, :].shape, bool), [], []
    for shown, is_futile in verdicts:
        for_efficacy.append(goes_on & shown[..., 0, :])
        goes_on = goes_on & ~for_efficacy[-1]
        for_futility.append(goes_on & (False if is_futile is None else is_futile))
        goes_on = goes_on & ~for_futility[-1]
    efficacy, futility = np.stack(for_efficacy, axis=-2), np.stack(for_futility, axis=-2)
    return {"shown": efficacy.any(axis=-2, keepdims=True), "efficacy": efficacy, "futility": futility}
