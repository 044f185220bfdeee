"""A recorded trial in the form that simulated trials have."""

from dataclasses import dataclass

import numpy as np

from sigacy._analysis.plausibility import doubt_about_arms
from sigacy._analysis.recorded import Recorded
from sigacy._cautions import Caution
from sigacy._kernels import inputs
from sigacy._kernels.inputs import Floats
from sigacy._spec.adjustment import Adjustment, Profiles, adjustments_of
from sigacy._spec.analyses import Analyses
from sigacy._spec.arms import Arms
from sigacy._spec.design import Design
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.rules import Rule
from sigacy._trials.batch import Cut, TrialBatch
from sigacy._trials.participants import Participants


@dataclass(frozen=True, eq=False)
class FinishedTrial:
    recorded: Recorded
    design: Design  # with the table's own distribution of factors
    compiled_rule: inputs.Rule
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
