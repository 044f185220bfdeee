"""An event or none, on the three scales of `risks`: its test, reader, model and specification.

The response W at a null value b is:

risk difference   W = Y - b A
risk ratio        W = Y on treatment, and b Y on control
odds ratio        W = Y - the arm's risk that is likeliest under the null, weighted as `ratios` describes

For a ratio, V_null allows for the skewness of T, which the symmetric T* cannot show.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import special

from sigacy import _checks, _kernels
from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._observed.columns import USUAL_MEASURE, Columns
from sigacy._observed.reading import OutcomeReading, coding
from sigacy._observed.summaries import ArmSummaries, ArmWords, analysed, event_words
from sigacy._outcomes.base import (
    EVEN,
    ZERO_OR_ONE,
    ImpliedValue,
    Moments,
    OutcomeModel,
    OutcomeType,
    Setting,
    Textbook,
    describe_shifts,
    solve_ratio,
)
from sigacy._outcomes.ratios import (
    NO_SHIFT,
    FittedResponses,
    arm_weights,
    by_arm,
    check_ratios,
    quotient,
    shift_for_risk,
)
from sigacy._outcomes.risks import DIFFERENCE, MEASURES, ODDS_RATIO, RATIO, LinearMeasure, TwoByTwo
from sigacy._outcomes.subgroups import (
    Link,
    Subgroups,
    check_subgroups,
    mean_by_level,
    misfits,
    predictors,
    typed_as_subgroups,
)
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues, by_stratum
from sigacy._tables import Table
from sigacy._tables.events import read_events, refuse_unwritten_non_events
from sigacy._tables.numbers import numbers_among
from sigacy._trials.batch import (
    ArmTotals,
    Generated,
    HasRegression,
    HasStratifiedTest,
    NullModel,
    Responses,
    SingleValues,
    StratifiedTest,
    Wald,
    single_values,
    walds,
)
from sigacy._trials.enrolment import Draws
from sigacy._words import percent

RISKS = Link("risk", special.logit, lambda log_odds, *rest: mean_by_level(special.expit(log_odds), *rest))
DIGITS = 14  # to which a sum of the user's numbers is rounded, so that 0.7 + 0.3 is a risk

RARE = 0.2  # an event with a lower risk than this is seldom the good outcome


@dataclass(frozen=True, eq=False, kw_only=True)
class BinaryData(SingleValues, HasStratifiedTest, HasRegression):
    """The values are 1 for the event, and 0 for none."""

    measure: str

    @property
    def is_additive(self) -> bool:
        return MEASURES[self.measure] is DIFFERENCE

    def responses(self, treated: Flags, null_values: Floats) -> Responses:
        if self.is_additive:
            return _DifferenceResponses(self.values, null_values, self.treated_share)
        table = _table_of(self._arm_totals(treated))
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        if MEASURES[self.measure] is RATIO:
            for k, ratio in enumerate(null_values.tolist()):
                np.multiply(self.values, np.where(treated, 1, ratio), out=values[:, k])
            variance = _null_variance(RATIO, table, null_values, self.treated_share)
        else:
            variance = self._write_logistic_residuals(treated, table, null_values, values)
        variance *= MEASURES[self.measure].skewness_factor(table, null_values[:, None])
        return FittedResponses(
            values.reshape(-1, *treated.shape),
            NO_SHIFT,
            model=_null_model(variance, table),
            success_counts=np.repeat(table.events[:, 0], len(null_values), axis=0),
        )

    def event_counts(self) -> Floats:
        events = self.values.sum(axis=1)
        return np.minimum(events, self.observed(self.values.shape[1:]).sum(axis=0) - events)

    def _arm_totals(self, treated: Flags) -> ArmTotals:
        observed = self.observed(treated.shape)
        sizes = np.stack([(observed & (treated == arm)).sum(axis=0) for arm in (0, 1)]).astype(float)
        on_treatment = np.einsum("eit,it->et", self.values, treated.astype(float))
        return ArmTotals(sizes, np.stack([self.values.sum(axis=1) - on_treatment, on_treatment], axis=1))

    def _write_logistic_residuals(self, treated: Flags, table: TwoByTwo, ratios: Floats, out: Floats) -> Floats:
        """Returns V_null, as [effect, null value, trial]."""
        p0, p1 = ODDS_RATIO.null_risks(table, ratios[:, None])
        share, variance = ODDS_RATIO.information(table, p0, p1)
        risks = np.stack([p0, p1], axis=2)  # [effect, null value, arm, trial]
        for effect, k in np.ndindex(share.shape[:2]):
            weights = by_arm(arm_weights(share[effect, k], float(ratios[k]), self.treated_share), treated)
            np.multiply(self.values[effect] - by_arm(risks[effect, k], treated), weights, out=out[effect, k])
        if self.missing is not None:
            out *= ~self.missing
        return variance

    def stratified_test(self, treated: Flags, strata: Indices, null_values: Floats) -> StratifiedTest:
        """Miettinen and Nurminen's test, with Mantel-Haenszel weights over the strata."""
        trials, count, measure = treated.shape[1], int(strata.max()) + 1, MEASURES[self.measure]
        cells = ((strata + count * treated.astype(np.intp)) * trials + np.arange(trials)).ravel()

        def by_arm_and_stratum(values: np.ndarray) -> Floats:
            return np.bincount(cells, values.ravel(), 2 * count * trials).astype(float).reshape(2, count, trials)

        sizes = by_arm_and_stratum(self.observed(treated.shape))
        small_sample = quotient(sizes.sum(axis=0), sizes.sum(axis=0) - 1)
        found = np.empty((2, len(self.values), len(null_values), trials))
        for effect, values in enumerate(self.values):
            events = by_arm_and_stratum(values)
            table = TwoByTwo(sizes[0], events[0], sizes[1], events[1])
            for k, b in enumerate(null_values.tolist()):
                statistic, variance = measure.score(table, b) if count == 1 else measure.stratified_score(table, b)
                found[:, effect, k] = statistic.sum(axis=0), (small_sample * variance).sum(axis=0)
        return StratifiedTest(*found.reshape(2, -1, trials))

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        measure = MEASURES[self.measure]
        return walds(measure.from_logistic(*regression.logistic(covariates, each.T, cancel)) for each in self.values)


@dataclass(frozen=True, eq=False)
class _DifferenceResponses(Responses):
    treated_share: float

    def null_model(self, totals: ArmTotals) -> NullModel:
        table = _table_of(totals)
        model = _null_model(_null_variance(DIFFERENCE, table, self.shifts, self.treated_share), table)
        if self.treated_share == 0.5:  # only a studentized test takes the skewness
            return model
        factor = DIFFERENCE.skewness_factor(table, self.shifts[:, None])
        return model._replace(skewness_factor=factor.reshape(model.variance.shape))

    def successes(self, totals: ArmTotals) -> Floats:
        return np.repeat(totals.sums.sum(axis=1), len(self.shifts), axis=0)


def _table_of(totals: ArmTotals) -> TwoByTwo:
    """Sizes as [trial], and events as [effect, 1, trial], which leaves an axis for the null values."""
    return TwoByTwo(totals.sizes[0], totals.sums[:, :1], totals.sizes[1], totals.sums[:, 1:])


def _null_variance(measure: LinearMeasure, table: TwoByTwo, null_values: Floats, rho: float) -> Floats:
    """V_null = m v ((1 - s) var1 + s var0), where s is the treated share of the m outcomes and v = rho (1 - rho)."""
    on_control, on_treatment = measure.null_variances(table, null_values[:, None])
    return rho * (1 - rho) * (table.control_size * on_treatment + table.treated_size * on_control)


def _null_model(variance: Floats, table: TwoByTwo) -> NullModel:
    rarer = np.broadcast_to(np.minimum(table.events, table.size - table.events), variance.shape)
    return NullModel(variance.reshape(-1, variance.shape[-1]), rarer.reshape(-1, variance.shape[-1]))


def looks_binary(table: Table, columns: Columns) -> bool:
    name = columns.outcome
    column, kind = table.column(name), table.kind(name)
    cells = column.present()
    if column.ordered_categories and len(cells) > 2:
        raise ValueError(
            f"column {name!r} holds {len(cells):,} ordered categories: pass outcome_type='ordinal' to use them in "
            "their order, or say which are the event with event_code"
        )
    if kind == "labels" and len(cells) > 2 and len(numbers_among(cells)) == len(cells):
        raise ValueError(
            f"column {name!r} holds {len(cells):,} categories coded by numbers: say which are the event with "
            "event_code, or that the numbers are measurements with outcome_type='continuous', or give their order "
            "with levels"
        )
    if kind in ("indicator", "labels"):
        return True
    values = table.numbers(name)
    if set(values[~np.isnan(values)].tolist()) == {1, 2}:
        raise ValueError(
            f"column {name!r} holds only 1 and 2: say which is the event with event_code, or that they are "
            "measurements with outcome_type='continuous'"
        )
    return False


def read_binary(table: Table, columns: Columns) -> OutcomeReading:
    column = table.column(columns.outcome)
    try:
        events = read_events(column, columns.event_code)
    except ValueError as error:
        if columns.outcome_type is None and columns.event_code is None and len(column.present()) > 2:
            raise ValueError(f"{error}. If these are ordered categories, give their order with levels") from None
        raise
    refuse_unwritten_non_events(column, events)
    sentence = f"The outcome {shown(column.name)} is binary: {coding(events, 'no event')}."
    return OutcomeReading(events.values, events.values, [sentence], events.cautions, coding=0)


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


@dataclass(frozen=True, repr=False)
class Binary(OutcomeType):
    """An event or none.

    Parameters
    ----------
    control_risk : float
        Marginal probability of the event on control.
    measure : {"difference", "ratio", "odds-ratio"}, default "difference"
        The scale of the effect and of boundaries: the marginal risk on treatment minus that on control, their
        ratio, or the odds ratio within strata.
    prognosis : mapping or sequence, optional
        Shift of the control log-odds, in the forms that `Continuous` takes.
    subgroups : mapping, optional
        In place of `prognosis`: for some factors, the control risk at each level, such as
        ``{"stage": {"early": 0.2, "late": 0.45}}``. Levels that are left out share the risk that gives
        `control_risk` overall.
    heterogeneity : mapping or sequence, optional
        How the effect varies by stratum, on `scale`. It never changes the marginal risk on treatment, or for an
        odds ratio the mean of its log.
    scale : {"log-odds", "risk"}, default "log-odds"
        The scale on which the treatment's shift and its heterogeneity add. A risk outside [0, 1] is an error.
    dropout : float, default 0
        Probability that the outcome is missing, completely at random.

    See Also
    --------
    Continuous : The forms of `prognosis` and `heterogeneity`.
    Ordinal : More than two ordered categories.

    Notes
    -----
    A stratum is one combination of the levels of all the factors. A marginal value is one over all participants,
    whatever their stratum. The strata's log-odds are all moved by one amount, so that their risks average to
    `control_risk`.

    Where the factors are prognostic, an odds ratio within strata is further from 1 than the marginal one. A result
    gives the second as ``marginal_effect``.

    References
    ----------
    - Farrington and Manning (1990). Test statistics and sample size formulae for comparative binomial trials with null
      hypothesis of non-zero risk difference or non-unity relative risk. Statistics in Medicine.
    - Miettinen and Nurminen (1985). Comparative analysis of two rates. Statistics in Medicine.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Binary(0.6, prognosis={"severe": -0.7}, dropout=0.1)
    Binary(control_risk=0.6, prognosis={'severe': -0.7}, dropout=0.1)
    """

    control_risk: float
    _: KW_ONLY
    measure: str = "difference"
    prognosis: StratumValues = None
    subgroups: Subgroups = None
    heterogeneity: StratumValues = None
    scale: str = "log-odds"
    dropout: float = 0

    _type = "binary"
    _returned: ClassVar = {"outcome": ZERO_OR_ONE}
    _typical = ImpliedValue("risk", is_share=True, events_each=1)
    _precedence = 1
    _estimands: ClassVar = {name: measure.estimand for name, measure in MEASURES.items()}
    _arguments = ("event_code",)

    def __post_init__(self) -> None:
        self._number("control_risk", above=0, below=1)
        _checks.choice("measure", self.measure, MEASURES)
        _checks.choice("scale", self.scale, ["log-odds", "risk"])
        if MEASURES[self.measure] is ODDS_RATIO and self.scale == "risk":
            raise ValueError("measure='odds-ratio' is a shift of the log-odds, so it cannot go with scale='risk'")
        self._check_shared("prognosis", "heterogeneity")
        self._set("subgroups", check_subgroups(self.subgroups, self.prognosis, RISKS.noun, above=0, below=1))

    @classmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        return columns.event_code is not None

    @classmethod
    def _suits_column(cls, table: Table, columns: Columns) -> bool:
        return looks_binary(table, columns)

    @classmethod
    def _check_arguments(cls, columns: Columns) -> None:
        super()._check_arguments(columns)
        if columns.outcome_type is not None and columns.outcome in columns.numeric:
            raise ValueError(f"column {columns.outcome!r} cannot be both a binary outcome and numeric")

    @classmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading:
        return read_binary(table, columns)

    @classmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        return BinaryData(**single_values(*returned), measure=USUAL_MEASURE, treated_share=treated_share)

    @classmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> BinaryData:
        return BinaryData(values=np.nan_to_num(reading.values)[None, :, None], measure=measure, **shared)

    @classmethod
    def _cautions_of_data(cls, reading: OutcomeReading, hypothesis: Hypothesis, estimand: Estimand) -> list[Caution]:
        return _rare_event_cautions(float(np.nanmean(reading.values)), hypothesis, estimand)

    @classmethod
    def _summarize(cls, reading: OutcomeReading, arms: Flags, arm_count: int) -> ArmSummaries:
        risks = [reading.values[rows].mean() for rows in analysed(reading, arms, arm_count)]
        return ArmSummaries({"arm_risk": risks}, {})

    @classmethod
    def _describe_arms(cls, result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
        return event_words(result)

    @property
    def _estimand(self) -> Estimand:
        return self._estimands[self.measure]

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> BinaryModel:
        return BinaryModel(self, strata, effects, setting)

    def _describe(self) -> list[str]:
        sentences = [
            f"Binary, with a marginal risk of {percent(self.control_risk)} on control.",
            *describe_shifts("Prognostic shifts of the log-odds", self.prognosis),
            *describe_shifts("Control risks by level", self.subgroups),
        ]
        if self.prognosis or self.subgroups or self.heterogeneity:
            sentences.append(f"Treatment acts on the {self.scale} scale.")
        held = "mean" if self._estimand.within_strata else "marginal"
        sentences += describe_shifts(
            f"Shifts of the effect on that scale, with its {held} value held", self.heterogeneity
        )
        return sentences + self._describe_dropout()

    def _cautions(self, strata: Strata, analyses: Analyses, hypothesis: Hypothesis) -> list[Caution]:
        found = typed_as_subgroups(self.prognosis, strata, self.control_risk, RISKS.noun, "log-odds")
        if self.subgroups:
            control = special.logit(self._model(strata, [self._estimand.no_effect]).risks[0, :, 0])
            found += misfits(self.subgroups, strata, RISKS, control, f"control_risk = {self.control_risk:g}")
        return found + _rare_event_cautions(self.control_risk, hypothesis, self._estimand)


def _rare_event_cautions(risk: float, hypothesis: Hypothesis, estimand: Estimand) -> list[Caution]:
    if risk >= RARE or not hypothesis._leaves_direction_open(estimand):
        return []
    finding = f"the event is rare ({100 * risk:.3g}%), yet it is taken as the good outcome"
    return [
        Caution(
            "rare event taken as good",
            for_user=f"{finding}, because higher_is_better was left to its default; write NonInferiority(..., "
            "higher_is_better=False) if the event is a harm, or higher_is_better=True if it is not",
            for_protocol=f"{finding}, so the margin is on the wrong side if the event is a harm",
            facts={"risk": risk},
        )
    ]
