"""SIGA-S and SIGA-R (Kojima 2026): the statistic T against a normal law with a calibrated variance.

SIGA-S takes the variance of T over trials, and is a valid test of the average effect. SIGA-R takes the variance of
T* over paths, and so imitates the randomization test.

The lattice tail is SIGA's p-value for an unadjusted test of no effect on a count or an outcome with two values.
There T can take only values a whole number apart, and a normal tail would overstate the randomization test's power.
The kernel `lattice_tails` has the formula.

Studentizing parts the paths that tie in T, unless the outcome has two values and the rule balances no factor.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._covariance.treated_law import TreatedLaw
from sigacy._inference.evidence import Decisions, Evidence
from sigacy._inference.floor import floor_of
from sigacy._inference.references import Reference
from sigacy._inference.statistics import RunFacts, TestStatistic, over_root
from sigacy._inference.studentized import floor_shrinkage, normal_deviate, residuals_of, standardized
from sigacy._inference.variances import floored_sampling_factor, pooled_variance, sampling_factor, variances
from sigacy._kernels.inputs import Floats, Indices
from sigacy._spec.analyses import OVERALL
from sigacy._spec.hypotheses import BOTH, LOWER, UPPER

SIGA = "the stratum-imbalance Gaussian approximation"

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


class _Siga(Reference):
    holds_scores_fixed = True
    needs_calibration = True
    is_approximation = True

    @abstractmethod
    def variance(self, evidence: Evidence) -> Floats:
        """That of the plain statistic."""

    @abstractmethod
    def studentized_variance(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """A variance that pools the arms, and the factor by which studentizing multiplies it."""

    def z(self, evidence: Evidence) -> Floats:
        if not evidence.is_studentized:
            return evidence.as_evidence(over_root(evidence.scores.statistic, self.variance(evidence)))
        (pooled, factor), skewness = self.studentized_variance(evidence), residuals_of(evidence).skewness
        t = standardized(evidence.scores.statistic, factor * pooled)
        shrinkage = floor_shrinkage(evidence, factor, t) if floor_of(evidence).ratio.any() else 1
        if evidence.plan.nulls.tails == 2 and not evidence.is_doubled:
            above, below = (shrinkage * normal_deviate(side * np.abs(t), skewness) for side in (1, -1))
            z = -special.ndtri((special.ndtr(-above) + special.ndtr(below)) / 2)
        else:
            z = evidence.oriented(shrinkage * normal_deviate(t, skewness))
        return np.where(pooled > 0, z, -np.inf)

    def _lattice(self, evidence: Evidence, z: Floats) -> Lattice | None:
        if not Lattice.may_apply(evidence):
            return None
        if not evidence.is_studentized:
            return Lattice.of(evidence, self.variance(evidence))
        # The lattice knows nothing of skewness, so it gets the variance at which T is as far out as z. Near the
        # centre there is no such variance, and none is needed.
        pooled, oriented = self.studentized_variance(evidence)[0], evidence.oriented(evidence.scores.statistic)
        return Lattice.of(evidence, np.where((z > 1) & (oriented > 0), (oriented / np.maximum(z, 1)) ** 2, pooled))

    def p_values(self, statistic: TestStatistic, evidence: Evidence) -> Floats:
        z = self.z(evidence)
        p_values = evidence.normal_p_values(z)
        if lattice := self._lattice(evidence, z):
            p_values[lattice.applies] = lattice.p_values(lattice.applies)
        return p_values

    def rejects(self, statistic: TestStatistic, evidence: Evidence, alpha: float) -> Decisions:
        z = self.z(evidence)
        rejects = evidence.normal_rejects(z, alpha)
        if lattice := self._lattice(evidence, z):
            doubtful = lattice.may_decide_otherwise(alpha)
            rejects[doubtful] = lattice.p_values(doubtful) <= alpha
        return rejects


class SigaS(_Siga):
    def variance(self, evidence: Evidence) -> Floats:
        return floored_sampling_factor(evidence) * pooled_variance(evidence).total

    def studentized_variance(self, evidence: Evidence) -> tuple[Floats, Floats]:
        return pooled_variance(evidence).total, sampling_factor(evidence)

    def title(self, statistic: TestStatistic) -> str:
        return f"a normal test with its variance from {SIGA} (SIGA-S)"

    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
        return ["SIGA-S refers the statistic to a normal distribution with its sampling variance."]


class SigaR(_Siga):
    computed_by = f"{SIGA} (SIGA-R)"
    imitates_rt = True

    def variance(self, evidence: Evidence) -> Floats:
        return floor_of(evidence).factor * variances(evidence).randomization

    def studentized_variance(self, evidence: Evidence) -> tuple[Floats, Floats]:
        return variances(evidence).randomization, residuals_of(evidence).factor

    def safeguarded(self, evidence: Evidence) -> Decisions:
        return variances(evidence).safeguarded

    def title(self, statistic: TestStatistic) -> str:
        return "the randomization test"

    def describe(self, statistic: TestStatistic, facts: RunFacts) -> list[str]:
        source = "taken from the outcome model" if facts.effects_from_model else "estimated from the trial's data"
        return [
            "SIGA-R approximates the randomization test by a normal distribution with the statistic's randomization "
            f"variance, with stratum effects {source}."
        ]
