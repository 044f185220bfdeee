"""What is summed over simulated trials besides their decisions, to tell when those can be trusted."""

from collections.abc import Sequence

import numpy as np

from sigacy._execution import Totals
from sigacy._methods import Method
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.variances import variances
from sigacy._planning.decisions import by_cell

# For SIGA, the parts of `Variances` that are summed over trials.
VARIANCE_PARTS = ("ratio", "ratio_to_sampling", "randomization", "paired", "between", "repetition")


def diagnose(evidence: Evidence, methods: Sequence[Method], reached: Decisions | None) -> Totals:
    """Sums whose first axes are [effect, boundary, analysis]. A failed fit counts if the trial ``reached`` it."""
    plan = evidence.plan
    nowhere = np.zeros((evidence.trials.outcomes.effect_count, len(plan.nulls.limits), len(plan.adjustments)), int)

    def trials_with(flags: Decisions | None, among: Decisions | bool = True) -> np.ndarray:
        """At any side."""
        if flags is None or not flags.any():
            return nowhere
        return np.asarray((by_cell(flags, evidence).any(axis=-2) & among).sum(axis=-1))

    sums = {"safeguarded": np.stack([trials_with(method.safeguarded(evidence)) for method in methods], axis=-1)}
    failed = [method.failed(evidence) for method in methods]
    if any(each is not None for each in failed):
        fitted = [True] * len(methods) if reached is None else np.moveaxis(reached, -2, 0)
        sums["failed"] = np.stack([trials_with(*each) for each in zip(failed, fitted, strict=True)], axis=-1)
    few_events = [method.rests_on_few_events(evidence) for method in methods]
    if any(each is not None for each in few_events):
        sums["few events"] = np.stack([trials_with(each) for each in few_events], axis=-1)
    if any(method.is_approximation for method in methods):
        found = variances(evidence)
        sums["safeguards"] = trials_with(found.safeguarded)
        for name in VARIANCE_PARTS:
            total = np.broadcast_to(getattr(found, name), found.ratio.shape).sum(axis=-1, keepdims=True)
            sums[name] = by_cell(total, evidence)[..., 0]
    return sums
