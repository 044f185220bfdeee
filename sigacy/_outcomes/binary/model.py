"""A binary outcome in a population: a risk for each stratum and arm."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._outcomes.base import Moments, OutcomeModel, Setting, Textbook, solve_ratio
from sigacy._outcomes.binary.data import BinaryData
from sigacy._outcomes.binary.measures import DIFFERENCE, MEASURES, ODDS_RATIO, RATIO, LinearMeasure, TwoByTwo
from sigacy._outcomes.ratios import arm_weights, check_ratios, shift_for_risk
from sigacy._outcomes.subgroups import Link, mean_by_level, predictors
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import by_stratum
from sigacy._trials.enrolment import Draws

if TYPE_CHECKING:
    from sigacy._outcomes.binary.spec import Binary

RISKS = Link("risk", special.logit, lambda log_odds, *rest: mean_by_level(special.expit(log_odds), *rest))
DIGITS = 14  # to which a sum of the user's numbers is rounded, so that 0.7 + 0.3 is a risk


class BinaryModel(OutcomeModel):
    def __init__(self, outcome: "Binary", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        self.measure_name = outcome.measure
        if self.estimand.is_ratio:
            check_ratios(self.effects, f"the {self.estimand.name}")
        prognosis = predictors(outcome.prognosis, outcome.subgroups, strata, RISKS, outcome.control_risk)
        varying = by_stratum("heterogeneity", outcome.heterogeneity, strata)
        control = self._risks_from(prognosis, outcome.control_risk)
        self.risks = np.empty((len(effects), strata.count, 2))  # [effect, stratum, arm]
        self.risks[..., 0] = control
        for k, effect in enumerate(effects):
            if MEASURES[outcome.measure] is ODDS_RATIO:
                self.risks[k, :, 1] = special.expit(special.logit(control) + np.log(effect) + self.centred(varying))
            elif outcome.scale == "log-odds":
                self.risks[k, :, 1] = self._risks_from(prognosis + varying, _treated_risk(outcome, effect))
            else:
                difference = _treated_risk(outcome, effect) - outcome.control_risk if self.estimand.is_ratio else effect
                self.risks[k, :, 1] = self._checked_risks(control + difference + self.centred(varying), outcome, effect)

    def _risks_from(self, log_odds: Floats, marginal: float) -> Floats:
        """Risks from these log-odds and the one common shift that gives the marginal risk."""
        if marginal in (0, 1) or np.ptp(log_odds) == 0:
            return np.full(len(log_odds), float(marginal))
        return np.asarray(special.expit(log_odds + shift_for_risk(log_odds, self.probability, marginal)))

    def _checked_risks(self, risks: Floats, outcome: "Binary", effect: float) -> Floats:
        _treated_risk(outcome, effect)
        risks = risks.round(DIGITS)
        impossible = np.flatnonzero(((risks < 0) | (risks > 1)) & (self.probability > 0))
        if len(impossible):
            raise ValueError(
                f"effect = {effect:g} and heterogeneity must keep every risk in [0, 1] on scale='risk'; got a "
                f"treatment risk of {risks[impossible[0]]:.4g} in row {impossible[0]} of design.strata"
            )
        return risks

    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> BinaryData:
        values = np.empty((len(self.effects), *treated.shape))
        draws.uniform(Purpose.OUTCOME, out=values[-1])
        _kernels.active.respond(strata, treated, self.risks, True, values)
        missing = self.draw_missing(draws)
        if missing is not None:
            values *= ~missing
        return BinaryData(values=values, measure=self.measure_name, missing=missing, treated_share=self.treated_share)

    def implied(self, levels: Indices) -> dict[str, Floats]:
        return {"risk": self.mean_by_level(self.risks, levels)}

    def _table(self, risks: Floats) -> TwoByTwo:
        """The table that one participant is expected to make, from risks whose last axis is the arm."""
        control, treated = self.arm_shares
        return TwoByTwo(control, control * risks[..., 0], treated, treated * risks[..., 1])

    def moments(self, null_value: float) -> Moments:
        measure, variances = MEASURES[self.measure_name], self.risks * (1 - self.risks)
        if isinstance(measure, LinearMeasure):
            slope, shift = measure.slope_and_shift(null_value)
            return Moments(self.risks * [slope, 1] - [0, shift], variances * [slope**2, 1])
        table = self._table(self.probability @ self.risks)
        p0, p1 = ODDS_RATIO.null_risks(table, null_value)
        fitted, share = np.stack([p0, p1], axis=-1), ODDS_RATIO.information(table, p0, p1)[0]
        weights = arm_weights(share, null_value, self.treated_share).T[:, None]
        return Moments(weights * (self.risks - fitted[:, None]), weights**2 * variances)

    def effects_within(self, levels: Indices, null_values: Floats) -> Floats:
        if not self.estimand.within_strata:
            return self.effects
        shares, found = np.bincount(levels, self.probability), []
        for effect, risks in zip(self.effects.tolist(), self.risks, strict=True):
            by_level = np.nan_to_num([mean_by_level(risks[:, arm], self.probability, levels) for arm in (0, 1)])
            table = self._table(by_level.T)

            def excess(ratio: float, table: TwoByTwo = table) -> float:
                return float(shares @ ODDS_RATIO.score(table, ratio)[0])

            found.append(solve_ratio(excess, effect))
        return np.array(found)

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """For a difference, the variance at the true risks throughout. For a risk ratio, Farrington and Manning's
        formula. For an odds ratio, the variance of its log, 1 / (p q) in each arm."""
        measure, risks = MEASURES[self.measure_name], self.probability @ self.risks[effect]
        if measure is RATIO:
            return self._farrington_manning(RATIO, effect, null_values)
        if measure is DIFFERENCE:
            sd = self.contrast_sd(self.marginal_variances(self.moments(0), effect, explained=explained))
            return Textbook(self.effects[effect] - null_values, sd, sd)
        sd = self.contrast_sd(1 / (risks * (1 - risks)))
        return Textbook(np.log(self.effects[effect] / null_values), sd, sd)

    def other_textbooks(self, effect: int, null_values: Floats) -> dict[str, Textbook]:
        if MEASURES[self.measure_name] is DIFFERENCE:
            return {"score_size": self._farrington_manning(DIFFERENCE, effect, null_values)}
        return {}

    def _farrington_manning(self, measure: LinearMeasure, effect: int, null_values: Floats) -> Textbook:
        p0, p1 = risks = self.probability @ self.risks[effect]
        slope, shift = measure.slope_and_shift(null_values)
        true_variances = np.broadcast_arrays(slope**2 * p0 * (1 - p0), p1 * (1 - p1))
        null_variances = measure.null_variances(self._table(risks), null_values)
        sd, null_sd = (self.contrast_sd(np.stack(pair, axis=-1)) for pair in (true_variances, null_variances))
        return Textbook(p1 - slope * p0 - shift, sd, null_sd)


def _treated_risk(outcome: "Binary", effect: float) -> float:
    """The marginal risk on treatment, for a risk difference or ratio."""
    control, is_ratio = outcome.control_risk, outcome._estimand.is_ratio
    risk = round(control * effect if is_ratio else control + effect, DIGITS)
    if not 0 <= risk <= 1:
        allowed = f"is at most {1 / control:g}" if is_ratio else f"lies from {-control:g} to {1 - control:g}"
        raise ValueError(
            f"effect must keep the treatment risk in [0, 1], so with control_risk = {control:g} it {allowed}; "
            f"got {effect:g}"
        )
    return risk
