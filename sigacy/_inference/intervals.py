"""Confidence intervals by inverting a test of an observed trial."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sigacy._inference import randomization
from sigacy._inference.evidence import Evidence
from sigacy._inference.methods import Method
from sigacy._kernels.inputs import Floats
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER, Tests


def interval(
    evidence: Evidence, analysis: int, method: Method, estimate: float, lines: tuple[Floats, Floats] | None
) -> tuple[float, float]:
    """The range of b, around the estimate, that the method does not reject.

    T* is linear in b, so ``lines`` serves every b: on each path, T* of the residuals of Y and of A.
    """
    plan, alpha = evidence.plan, evidence.plan.tests.alpha
    plan = dataclasses.replace(plan, adjustments=[plan.adjustments[analysis]], lattice=False, rerandomized=False)

    def accepts(b: float, side: int) -> bool:
        at_b = dataclasses.replace(
            evidence, plan=dataclasses.replace(plan, tests=Tests(alpha, (side,), np.array([[b]])))
        )
        if method.stretch is None or lines is None:
            return bool(method.p_values(at_b).item() > alpha)
        if at_b.scores.squares.item() == 0:
            return True
        observed, statistics = at_b.oriented(at_b.scores.statistic).item(), at_b.oriented(lines[0] - b * lines[1])
        # A path that repeats the trial's own, or mirrors it, ties at every b. Rounding must not break that tie.
        ties = np.abs(statistics - observed) <= 1e-12 * math.sqrt(at_b.scores.squares.item() * evidence.sample.tally.n)
        extreme = np.count_nonzero((statistics >= method.stretch(at_b).item() * observed) | ties)
        return bool(randomization.p_value(int(extreme), statistics.size) > alpha)

    below, above = (BOTH, BOTH) if evidence.tails == 2 else (UPPER, LOWER)
    return _edge(lambda b: accepts(b, below), estimate, -1), _edge(lambda b: accepts(b, above), estimate, 1)


def _edge(accepts: Callable[[float], bool], start: float, direction: int) -> float:
    """Step out until b is rejected, then bisect. Responses are scaled to about 1, so 1e5 stands for never."""
    inside, outside = 0.0, 1 / 64
    while accepts(start + direction * outside):
        inside, outside = outside, 2 * outside
        if outside > 1e5:
            return direction * math.inf
    while outside - inside > 1e-10 * max(outside, 1e-2):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if accepts(start + direction * middle) else (inside, middle)
    return start + direction * inside
