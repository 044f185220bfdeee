"""What the responses on ratio scales share.

At a null ratio b, the outcome's model is fitted with the treatment as an offset and no covariates, and its residual
is the response W. The model's own score weights the arms by h, the treated share of the information, where T weights
them by rho, the treated share by design. So away from b = 1, W is multiplied by (A - h) / (A - rho). At b = 1 it is
left alone: it then does not depend on the arms, and the randomization test is exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sigacy import _checks
from sigacy._kernels.inputs import Flags, Floats
from sigacy._outcomes.base import solve
from sigacy._spec.hypotheses import LARGEST_RATIO
from sigacy._trials.batch import ArmTotals, NullModel, Responses

NO_SHIFT = np.zeros(1)
WIDEST_PROGNOSIS = 100  # on the scale of a log ratio

LEAST_SQUARES_TEST = "the t test of the treatment's coefficient in a least-squares fit of that response"


def check_ratios(effects: Floats, name: str) -> None:
    for effect in effects.tolist():
        _checks.number(f"effect, {name},", effect, at_least=1 / LARGEST_RATIO, at_most=LARGEST_RATIO)


def quotient(top: Floats, bottom: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom == 0, np.inf, bottom))


def shift_for_risk(log_odds: Floats, probability: Floats, marginal: float) -> float:
    """What to add to every stratum's log-odds so that the risk over all strata is the marginal one."""
    centre = float(special.logit(marginal))
    if marginal in (0, 1):
        return centre
    return solve(
        lambda shift: float(probability @ special.expit(log_odds + shift)) - marginal,
        centre - log_odds.max(),
        centre - log_odds.min(),
    )


def share_of_information(on_control: Floats, on_treatment: Floats) -> tuple[Floats, Floats]:
    """h, and the null variance of T, from the information in each arm."""
    total = on_control + on_treatment
    share = np.divide(on_treatment, total, out=np.full(np.shape(total), 0.5), where=total > 0)
    return share, share * on_control


def skewness_factor(statistic: Floats, variance: Floats, third_cumulant: Floats) -> Floats:
    """How much larger to take the variance of a statistic T, if T lies in the longer tail of its law.

    With few events, T is skewed under the null, and a normal law makes that tail too short. Multiplying the variance
    by 1 + z g / 3, where z is the standardized T and g its skewness, adds the term in z^2 of Cornish and Fisher's
    expansion to the critical value. The shorter tail is left as it is.
    """
    return np.asarray(1 + np.maximum(quotient(statistic * third_cumulant, 3 * variance**2), 0))


def arm_weights(share: Floats, ratio: float, rho: float) -> Floats:
    """(A - h) / (A - rho) for h as [trial], as [arm, trial]."""
    if ratio == 1:
        return np.ones((2, *share.shape))
    return np.stack([share / rho, (1 - share) / (1 - rho)])


def by_arm(values: Floats, treated: Flags) -> Floats:
    """From [arm, trial], each participant's value, as [participant, trial]."""
    return np.where(treated, values[1], values[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedResponses(Responses):
    """One response for each effect and null value, with what the fit of the null model found."""

    model: NullModel
    success_counts: Floats | None = None

    def null_model(self, totals: ArmTotals) -> NullModel:
        return self.model

    def successes(self, totals: ArmTotals) -> Floats | None:
        return self.success_counts
