"""A recorded trial in the form that simulated trials have, and whether its arms could have come from its rule."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sigacy._analysis.paths import AllocationJob
from sigacy._analysis.recorded import Recorded
from sigacy._cautions import Caution
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Family, Flags, Floats, Indices, Purpose, stream_keys
from sigacy._spec.analyses import Adjustment, Analyses, Profiles, adjustments_of
from sigacy._spec.arms import TWO_ARMS, Arms
from sigacy._spec.design import Design
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.rules import Rule
from sigacy._trials.batch import Cut, TrialBatch
from sigacy._trials.enrolment import Participants

RARE = 0.001  # how seldom a trial that did follow its rule is called implausible
RERUNS = 100  # of a rule that cannot be replayed
MOST_RERUN = 5_000  # first participants, which is ample to tell one rule from another
RERUN_SEED = 0  # the verdict is about the data, so it does not follow the analysis's seed
ROUNDING = 1e-9  # between chances that are equal


@dataclass(frozen=True, eq=False)
class FinishedTrial:
    recorded: Recorded
    design: Design  # with the table's own distribution of factors
    compiled_rule: inputs.CompiledRule
    profiles: Profiles
    adjustments: list[Adjustment]
    batches: list[TrialBatch]  # of each comparison
    estimand: Estimand

    @classmethod
    def of(cls, recorded: Recorded, rule: Rule, arms: Arms, analyses: Analyses, measure: str) -> "FinishedTrial":
        missing, n = recorded.missing, len(recorded.arms)
        categorical = {
            name: each.values.astype(np.int32) for name, each in recorded.covariates.items() if each.is_factor
        }
        numeric = {
            name: _centred(each.values, missing) for name, each in recorded.covariates.items() if not each.is_factor
        }
        design = Design._of(recorded.strata, rule, arms)
        profiles, compiled = (
            Profiles(recorded.strata, recorded.stratum, categorical),
            rule._compile(recorded.strata, arms),
        )
        participants = Participants.of(recorded.stratum[:, None], compiled)
        outcomes = recorded.outcome_class._as_batch(
            recorded.outcome,
            measure,
            missing=missing[:, None] if missing.any() else None,
            covariates=np.array(list(numeric.values()))[..., None] if numeric else None,
            treated_share=arms.treated_share(1),
        )
        participants, whole = participants._replace(profiles=np.arange(n, dtype=np.int32)[:, None]), Cut(n, outcomes)
        batches = [TrialBatch.of(participants, recorded.arms[:, None], whole, arms, each) for each in arms.treatments]
        adjustments = adjustments_of(analyses, profiles, list(numeric))
        return cls(
            recorded,
            design,
            compiled,
            profiles,
            adjustments,
            batches,
            recorded.outcome_class._estimand_for(measure),
        )

    @property
    def unit(self) -> float:
        return self.batches[0].outcomes.unit

    @property
    def n(self) -> int:
        return len(self.recorded.arms)

    @property
    def analysed_share(self) -> float:
        """The share of all participants who have an outcome in the smallest comparison."""
        control, *treatments = np.bincount(
            self.recorded.arms[~self.recorded.missing], minlength=self.design._arms.count
        )
        return float(control + min(treatments)) / self.n

    def cautions(self, hypothesis: Hypothesis) -> list[Caution]:
        recorded, rule = self.recorded, self.design.rule
        found = recorded.cautions + recorded.outcome_class._cautions_of_data(
            recorded.outcome, hypothesis, self.estimand
        )
        found += hypothesis._cautions(self.estimand)
        doubt = doubt_about_arms(self.design, recorded.stratum, recorded.arms)
        if doubt is None:
            return found
        advice = (
            f"Check the rule, the ratio in arms ({self.design._arms.describe()}), the factors and the order of "
            "enrolment, since the test depends on them"
        )
        caution = Caution(
            "implausible arms",
            f"the recorded arms are implausible under {rule!r}: {doubt}. {advice}",
            f"the recorded arms are implausible under the stated allocation rule: {doubt}",
        )
        return [*found, caution]


def _centred(values: Floats, missing: np.ndarray) -> Floats:
    """Of about unit size, so that sums of squares lose no digits, and 0 where the outcome is missing."""
    centred = np.where(missing, 0, values - np.median(values[~missing]))
    return np.asarray(centred / (np.abs(centred).max() or 1))


def doubt_about_arms(design: Design, stratum: Indices, recorded: Flags) -> str | None:
    """What speaks against the design's rule having given these arms to participants of these strata, or None."""
    rule, arms = design.rule, design._arms
    doubt = implausibility(rule._replay(design._strata, stratum, recorded, arms), recorded, arms)
    stand_in = rule._stand_in(arms)
    if doubt is not None or stand_in is None:
        return doubt
    return _against_reruns(design, stand_in, stratum[:MOST_RERUN], recorded[:MOST_RERUN])


def implausibility(chances: Floats, recorded: Flags, arms: Arms = TWO_ARMS) -> str | None:
    """What speaks against a rule that gave these chances, as [participant, arm], or None."""
    own = np.arange(len(recorded)), recorded.astype(int)
    if impossible := np.count_nonzero(chances[own] == 0):
        return f"{impossible:,} of {len(recorded):,} participants are in an arm that the rule could not have given them"
    # A forced arm says nothing more. If all others had the same chances, only the arms' sizes can speak.
    is_free = chances[own] < 1 - ROUNDING
    if not is_free.any():
        return None
    favoured = chances >= chances.max(axis=1, keepdims=True) - ROUNDING
    leaning = is_free & ~favoured.all(axis=1)
    if np.ptp(chances[is_free], axis=0).max() <= ROUNDING or not leaning.any():
        return _against_sizes(chances[is_free][0], recorded[is_free], arms)
    expected = float((chances * favoured).sum(axis=1)[leaning].mean())
    return _against_rate(favoured[own][leaning], expected, "for whom the rule favoured an arm got that arm", RARE)


def _against_sizes(shares: Floats, recorded: Flags, arms: Arms) -> str | None:
    tested = range(1, 2) if len(shares) == 2 else range(len(shares))
    for arm in tested:
        if len(shares) == 2 and shares[arm] == 0.5:
            what = "allocated on a fair coin went to treatment"
        else:
            what = f"went to {arms.names[arm]!r}" if arms.count == len(shares) else f"went to arm {arm}"
        if doubt := _against_rate(recorded == arm, float(shares[arm]), what, RARE / len(tested)):
            return doubt
    return None


def _against_rate(happened: np.ndarray, expected: float, what: str, level: float) -> str | None:
    """A two-sided binomial test."""
    trials, count, expected = len(happened), int(happened.sum()), min(expected, 1.0)
    if min(special.bdtr(count, trials, expected), special.bdtr(trials - count, trials, 1 - expected)) >= level / 2:
        return None
    return f"{count:,} of {trials:,} participants {what} ({count / trials:.0%}), where {expected:.0%} are expected"


def _against_reruns(design: Design, stand_in: Rule, stratum: Indices, recorded: Flags) -> str | None:
    """Count who got the arm that the stand-in favours, and compare with re-runs of the true rule by Student's t."""
    strata, arms, n = design._strata, design._arms, len(recorded)

    def followed(path: Flags) -> float:
        return float(stand_in._replay(strata, stratum, path, arms)[np.arange(n), path.astype(int)].sum())

    compiled, key = design.rule._compile(strata, arms), stream_keys(RERUN_SEED, Family.ALLOCATE)[Purpose.PATHS]
    job = AllocationJob(compiled, Participants.of(stratum[:, None].copy(), compiled), key, RERUNS)
    reruns = np.array([followed(path) for path in job.run(0, RERUNS, np.zeros(1, np.int32))["arms"]])
    seen, spread = followed(recorded), reruns.std(ddof=1) * np.sqrt(1 + 1 / RERUNS)
    if abs(seen - reruns.mean()) <= 1 - special.stdtrit(RERUNS - 1, RARE / 2) * spread:  # 1, as the count is discrete
        return None
    return (
        f"{seen / n:.0%} of {n:,} participants got the arm that best restored the ratio, where "
        f"{reruns.mean() / n:.0%} are expected"
    )
