"""The lattice tail: SIGA's p-value for an unadjusted test of no effect on a count or an outcome with two values.

There T can take only values a whole number apart, and a normal tail would overstate the randomization test's power.
The kernel `lattice_tails` has the formula.

Studentizing parts the paths that tie in T, unless the outcome has two values and the rule balances no factor.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._covariance.treated_law import TreatedLaw
from sigacy._kernels.inputs import Floats, Indices
from sigacy._methods.evidence import Decisions, Evidence
from sigacy._spec.analyses import OVERALL
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER

SLACK = 0.01  # of alpha: how far from it a normal tail must be to decide in the lattice tail's place
BINNING_VARIANCE = 1 / 12  # what a normal law gains when each unit interval's mass is moved to its middle (Sheppard)


class Lattice(NamedTuple):
    """The tests of a batch that lie on a lattice."""

    evidence: Evidence
    law: TreatedLaw
    applies: Decisions  # [analysis, column, trial]
    sd: Floats  # [analysis, column, trial]: of T
    successes: Floats  # [column, trial]
    missing: Indices  # [trial]
    can_recur: bool  # a participant can have several successes

    @staticmethod
    def may_apply(evidence: Evidence) -> bool:
        plan = evidence.plan
        if not (plan.lattice and _unadjusted_at_no_effect(evidence).any()):
            return False
        responses = evidence.scores.tallies.responses
        if evidence.is_studentized and (responses.can_recur or plan.balanced != (OVERALL,)):
            return False
        return responses.successes(evidence.scores.totals) is not None

    @classmethod
    def of(cls, evidence: Evidence, variance: Floats) -> "Lattice":
        """For tests to which it `may_apply`."""
        plan, scores = evidence.plan, evidence.scores
        successes = scores.tallies.responses.successes(scores.totals)
        assert successes is not None
        missing = (evidence.trials.n - scores.totals.sizes.sum(axis=0)).astype(np.int32)
        applies = _unadjusted_at_no_effect(evidence) & (variance > 0)
        if plan.lattice_needs_every_outcome:
            applies &= missing == 0
        assert evidence.calibrated is not None
        if evidence.calibrated.covariance.allows_for_binning:
            variance = np.maximum(variance - BINNING_VARIANCE, variance / 2)
        law, can_recur = evidence.calibrated.treated_law, scores.tallies.responses.can_recur
        return cls(evidence, law, applies, np.sqrt(variance), successes, missing, can_recur)

    def p_values(self, wanted: Decisions) -> Floats:
        """Of the tests that are marked, in their order."""
        _, column, trial = np.nonzero(wanted)
        statistic, sd = self.evidence.scores.statistic[wanted], self.sd[wanted]
        successes, sides, missing = self.successes[column, trial], self.evidence.sides[column], self.missing[trial]

        def tails(tests: Decisions, side: int, law: Floats) -> Floats:
            if side == BOTH and self.evidence.is_doubled:
                return np.minimum(2 * np.minimum(tails(tests, UPPER, law), tails(tests, LOWER, law)), 1)
            out = np.empty(np.count_nonzero(tests))
            _kernels.active.lattice_tails(statistic[tests], sd[tests], successes[tests], side, law, out, self.can_recur)
            return out

        found = np.empty(len(trial))
        for side in self.evidence.plan.nulls.sides:
            for count in np.unique(missing).tolist():
                alike = (sides == side) & (missing == count)
                found[alike] = tails(alike, side, self.law.among_observed(count))
        return found

    def may_decide_otherwise(self, alpha: float) -> Decisions:
        """Where the lattice tail and the normal one could fall on different sides of alpha.

        The lattice tail is a normal tail from a point within 1/2 of T, divided by the normal mass between the two
        ends of the lattice. If both ends are far out, that mass is so near 1 that the division moves the tail by
        less than the slack. Then only a T within 1/2 of the critical value, give or take the slack, is in doubt.
        """
        tail_alpha, law = alpha / self.evidence.plan.nulls.tails, self.law
        slack, outcomes = SLACK * tail_alpha, np.maximum(law.n - self.missing, 1)
        rarer = self.successes if self.can_recur else np.minimum(self.successes, outcomes - self.successes)
        nearest_end = law.smallest_arm(self.missing) * rarer / outcomes + 0.5
        ends_are_near = nearest_end < -special.ndtri(slack / 4) * self.sd
        oriented = self.evidence.oriented(self.evidence.scores.statistic)
        above = oriented > -special.ndtri(tail_alpha + slack) * self.sd - 0.5
        below = oriented < -special.ndtri(tail_alpha - slack) * self.sd + 0.5
        return np.asarray(self.applies & (ends_are_near | (above & below)))


def _unadjusted_at_no_effect(evidence: Evidence) -> Decisions:
    """As [analysis, column, 1]."""
    plan = evidence.plan
    unadjusted = np.array([adjustment.is_unadjusted(plan.profiles) for adjustment in plan.adjustments])
    return np.asarray(unadjusted[:, None, None] & (evidence.null_values == plan.nulls.estimand.no_effect)[:, None])
