"""The lattice tail: SIGA's p-value for an unadjusted test of no effect on a count or an outcome with two values.

There T can take only values a whole number apart, and a normal tail would overstate the randomization test's power.
The kernel `lattice_tails` has the formula.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._covariance.treated_law import TreatedLaw
from sigacy._kernels.inputs import Floats, Indices
from sigacy._methods.evidence import Decisions, Evidence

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

    @classmethod
    def of(cls, evidence: Evidence, variance: Floats) -> "Lattice | None":
        plan, scores = evidence.plan, evidence.scores
        unadjusted = np.array([adjustment.is_unadjusted(plan.profiles) for adjustment in plan.adjustments])
        at_no_effect = evidence.null_values == plan.nulls.estimand.no_effect
        if not (plan.lattice and unadjusted.any() and at_no_effect.any()):
            return None
        successes = scores.tallies.responses.successes(scores.totals)
        if successes is None:
            return None
        missing = (evidence.trials.n - scores.totals.sizes.sum(axis=0)).astype(np.int32)
        applies = unadjusted[:, None, None] & at_no_effect[:, None] & (variance > 0)
        if plan.lattice_needs_every_outcome:
            applies &= missing == 0
        assert evidence.calibrated is not None
        if evidence.calibrated.covariance.allows_for_binning:
            variance = np.maximum(variance - BINNING_VARIANCE, variance / 2)
        law, can_recur = evidence.calibrated.treated_law, scores.tallies.responses.can_recur
        return cls(evidence, law, applies, np.sqrt(variance), successes, missing, can_recur)

    def p_values(self, wanted: Decisions) -> Floats:
        """Of the tests that are marked, in their order."""
        analysis, column, trial = np.nonzero(wanted)
        statistic, sd = self.evidence.scores.statistic[wanted], self.sd[wanted]
        successes, sides, missing = self.successes[column, trial], self.evidence.sides[column], self.missing[trial]
        found = np.empty(len(analysis))
        for side in self.evidence.plan.nulls.sides:
            for count in np.unique(missing).tolist():
                alike = (sides == side) & (missing == count)
                tails, law = np.empty(np.count_nonzero(alike)), self.law.among_observed(count)
                _kernels.active.lattice_tails(
                    statistic[alike], sd[alike], successes[alike], side, law, tails, self.can_recur
                )
                found[alike] = tails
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
