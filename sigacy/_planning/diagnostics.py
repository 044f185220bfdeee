"""What is summed over simulated trials besides their decisions, to tell when those can be trusted."""

from collections.abc import Sequence

import numpy as np

from sigacy._execution import Totals
from sigacy._methods import Method
from sigacy._methods.conduct import Conduct
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._methods.variances import variances
from sigacy._planning.decisions import Look, by_cell

# For SIGA, the parts of `Variances` that are summed over trials.
VARIANCE_PARTS = ("ratio", "ratio_to_sampling", "randomization", "paired", "between", "repetition")


def failed_fits(look: Look, methods: Sequence[Method]) -> Decisions | None:
    """Whether a trial reached this look and its fit failed, as [effect, boundary, analysis, method, comparison, trial].

    It is None if no method fits a model.
    """
    by_comparison = []
    for evidence in look.evidence:
        found = [method.failed(evidence) for method in methods]
        fitted = {k: by_cell(flags, evidence).any(axis=-2) for k, flags in enumerate(found) if flags is not None}
        if not fitted:
            return None
        never = np.zeros_like(next(iter(fitted.values())))
        failed = np.stack([fitted.get(k, never) for k in range(len(methods))], axis=-2)
        by_comparison.append(failed if look.reached is None else failed & look.reached)
    return np.stack(by_comparison, axis=-2)


def diagnose(evidence: Evidence, methods: Sequence[Method]) -> Totals:
    """Sums whose first axes are [effect, boundary, analysis]."""
    plan = evidence.plan
    nowhere = np.zeros((evidence.trials.outcomes.effect_count, len(plan.nulls.limits), len(plan.adjustments)), int)

    def trials_with(flags: Decisions | None) -> np.ndarray:
        """At any side."""
        if flags is None or not flags.any():
            return nowhere
        return np.asarray(by_cell(flags, evidence).any(axis=-2).sum(axis=-1))

    sums = {"safeguarded": np.stack([trials_with(method.safeguarded(evidence)) for method in methods], axis=-1)}
    sums["conduct"] = nowhere[..., None] + np.array(Conduct.of(evidence, methods))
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
