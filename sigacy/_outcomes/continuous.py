"""A continuous outcome. The response at a null value b is W = Y - b A."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from sigacy import _kernels
from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._observed import numbers
from sigacy._observed.columns import ADAM_CENSORING, Columns
from sigacy._observed.numbers import TextColumn
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import ArmSummaries, ArmWords, analysed
from sigacy._observed.terms import read_measurements
from sigacy._outcomes.base import (
    EVEN,
    Allowed,
    ImpliedValue,
    Moments,
    OutcomeModel,
    OutcomeType,
    Setting,
    Textbook,
    describe_shifts,
)
from sigacy._outcomes.subgroups import Link, Subgroups, check_subgroups, mean_by_level, misfits, predictors
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis, Nulls
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues, by_stratum
from sigacy._tables import Table
from sigacy._tables.cells import folded
from sigacy._trials.batch import BASELINE, OUTCOME, ArmTotals, Generated, Responses, SingleValues, single_values
from sigacy._trials.enrolment import Draws
from sigacy._words import plain, significant

# Scores are fitted from sums of squares, which would lose the noise beside means this many sd apart.
WIDEST_RANGE = 10_000
_NEGLIGIBLE = 1e-12  # a ratio of variances that is only rounding
_STRAY_SHARE = 0.05  # of an outcome's values, up to which those that are not 0 or 1 look like slips

MEAN_DIFFERENCE = Estimand("mean difference", has_least_squares_model=True, in_the_paper=True)
MEANS = Link("mean", lambda mean: mean, mean_by_level)


@dataclass(frozen=True, repr=False)
class Continuous(OutcomeType):
    """A normal outcome. The effect is the difference in means, treatment minus control.

    Parameters
    ----------
    sd : float, default 1
        Standard deviation within a stratum.
    prognosis : mapping or sequence, optional
        Shift of the control mean. Either terms, such as ``{"x1": 0.5, "region": {"US": 0.2}, "x1:x2": 0.25}``,
        or one value for each row of ``design.strata``.
    subgroups : mapping, optional
        In place of `prognosis`: for some factors, the control mean at each level, such as
        ``{"stage": {"early": 52, "late": 44}}``.
    heterogeneity : mapping or sequence, optional
        How the effect varies by stratum, in the form of `prognosis`. It never changes the marginal effect.
    effect_sd : float, default 0
        Standard deviation of extra noise on treatment.
    baseline_correlation : float, default 0
        Correlation, within a stratum, of the control outcome with a normal covariate. An analysis adjusts for it
        by the term ``"baseline"``. A published correlation is usually over all participants, and larger: see the notes.
    dropout : float, default 0
        Probability that the outcome is missing, completely at random.

    See Also
    --------
    Binary, Ordinal, Count, TimeToEvent : The other outcomes.
    Spread : Shifts for many sites, from their standard deviation.

    Notes
    -----
    A stratum is one combination of the levels of all the factors. A marginal value is one over all participants,
    whatever their stratum. Prognosis is the way in which the factors predict the outcome on control.

    `sd` leaves out what the factors explain. A published standard deviation usually includes it, and so is larger.

    The same holds for `baseline_correlation`. Let r be a published correlation over all participants, and let a and b
    be the shares of the outcome's and of the baseline's variance that the factors explain. If the factors move both
    alike, the correlation within strata is ``(r - sqrt(a * b)) / sqrt((1 - a) * (1 - b))``. So r = 0.71 with
    a = b = 0.24 gives 0.62, and `sd` is ``sqrt(1 - a)`` times the published one. To give r itself overstates the power.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Continuous(12, prognosis={"severe": -5})
    Continuous(sd=12.0, prognosis={'severe': -5.0})
    """

    sd: float = 1
    _: KW_ONLY
    prognosis: StratumValues = None
    subgroups: Subgroups = None
    heterogeneity: StratumValues = None
    effect_sd: float = 0
    baseline_correlation: float = 0
    dropout: float = 0

    _type = "continuous"
    _returned: ClassVar = {"outcome": Allowed("a finite number", -1e100, 1e100)}
    _typical = ImpliedValue("mean")
    _precedence = 0
    _estimands: ClassVar = {"difference": MEAN_DIFFERENCE}

    def __post_init__(self) -> None:
        self._number("sd", above=0)
        self._number("sd", at_least=1e-100, at_most=1e100)  # its square must be a float too
        self._number("effect_sd", at_least=0)
        self._number("baseline_correlation", above=-1, below=1)
        self._check_shared("prognosis", "heterogeneity")
        self._set("subgroups", check_subgroups(self.subgroups, self.prognosis, MEANS.noun))

    @classmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        return columns.outcome in columns.numeric

    @classmethod
    def _suits_column(cls, table: Table, columns: Columns) -> bool:
        return True

    @classmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading:
        name = columns.outcome
        is_declared = columns.outcome_type is not None or name in columns.numeric
        read = read_measurements(table.column(name), is_declared=is_declared, declaration="outcome_type='continuous'")
        cautions = read.cautions if is_declared else read.cautions + _doubts_of_continuous(table, name, read.values)
        return OutcomeReading(read.values, None, [f"The outcome {shown(name)} is continuous{read.in_unit}."], cautions)

    @classmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        """A trial whose values lie far from 0 for their spread is measured from the nearest, so that sums of squares
        lose no digits. Between numbers that are within a factor of 2, that subtraction is exact."""
        (values,) = returned
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        origin = np.where((low > 0) & (high <= 2 * low), low, np.where((high < 0) & (low >= 2 * high), high, 0))
        return ContinuousData(**single_values(values - origin[:, None]), origin=origin, treated_share=treated_share)

    @classmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> "ContinuousData":
        """Values of about unit size, so that sums of squares lose no digits. Any two values become 0 and 1."""
        seen = reading.values[~np.isnan(reading.values)]
        distinct = np.unique(seen)
        origin = distinct[0] if len(distinct) <= 2 else np.median(seen)
        unit = float(np.abs(distinct - origin).max()) or 1.0
        values = np.nan_to_num((reading.values - origin) / unit)[None, :, None]
        return ContinuousData(values=values, unit=unit, two_valued=len(distinct) <= 2, **shared)

    @classmethod
    def _summarize(cls, reading: OutcomeReading, arms: Flags, arm_count: int) -> ArmSummaries:
        values = [reading.values[rows] for rows in analysed(reading, arms, arm_count)]
        sds = [each.std(ddof=1) if len(each) > 1 else math.nan for each in values]
        return ArmSummaries({"arm_mean": [each.mean() for each in values], "arm_sd": sds}, {})

    @classmethod
    def _describe_arms(cls, result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
        if "arm_mean" not in result:
            return ArmWords()
        found = list(map(_mean_words, result.arm_mean.values.tolist(), result.arm_sd.values.tolist()))
        in_table = TextColumn("Mean (SD)", [f"{mean} ({sd})" for mean, sd in found])
        return ArmWords([("The mean was", [f"{mean} (SD {sd})" for mean, sd in found])], [in_table])

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> "ContinuousModel":
        return ContinuousModel(self, strata, effects, setting)

    def _summaries(self) -> dict[str, ImpliedValue]:
        """There is no control mean unless the subgroups give one."""
        note = "" if self.subgroups else "Means are measured from the control arm's overall mean."
        return {"mean": ImpliedValue("mean", sd=self.sd, has_origin=self.subgroups is not None, note=note)}

    @property
    def _effect_varies(self) -> bool:
        return bool(self.heterogeneity or self.effect_sd)

    def _spread(self, control: str) -> str:
        scope = " within strata" if self._given_by_stratum else ""
        text = f", and a standard deviation of {plain(self.sd)}{scope}"
        if self.effect_sd:
            text += f" on {control}, which treatment raises to {significant(math.hypot(self.sd, self.effect_sd))}"
        if self.baseline_correlation:
            text += f" (correlation with baseline {plain(self.baseline_correlation)}{scope})"
        return text

    def _describe_population(self, strata: Strata) -> list[str]:
        """A correlation with the baseline is stated within strata, and a published one seldom is."""
        if not self.baseline_correlation:
            return []
        within, between = self.sd**2, float(strata.probability @ self._model(strata, [0]).means[0, :, 0] ** 2)
        if between <= _NEGLIGIBLE * within:
            return ["The factors do not predict the control outcome, so the overall correlation is the same."]
        if_shifted = (self.baseline_correlation * within + between) / (within + between)
        if_not = self.baseline_correlation * math.sqrt(within / (within + between))
        return [
            f"Over all strata together, the control outcome has a standard deviation of "
            f"{significant(math.sqrt(within + between))}. Its overall correlation with the baseline is "
            f"{if_shifted:.2f} if the factors shift the baseline as they shift the outcome, and {if_not:.2f} if they "
            "do not shift it."
        ]

    def _describe(self) -> list[str]:
        sentences = [
            f"Continuous and normal, with a standard deviation of {plain(self.sd)} within strata.",
            *describe_shifts("Prognostic shifts of the mean", self.prognosis),
            *describe_shifts("Control means by level", self.subgroups),
            *describe_shifts("Shifts of the effect, with its marginal value held", self.heterogeneity),
        ]
        if self.effect_sd:
            sentences.append(f"Treatment adds normal noise with a standard deviation of {plain(self.effect_sd)}.")
        if self.baseline_correlation:
            sentences.append(
                f"Within strata, a baseline covariate has correlation {plain(self.baseline_correlation)} with the "
                "control outcome."
            )
        return sentences + self._describe_dropout()

    def _check_terms(self, strata: Strata, analyses: Analyses) -> None:
        if not self.baseline_correlation:
            super()._check_terms(strata, analyses)
        elif BASELINE in strata.factors:
            raise ValueError(f"a factor cannot be named {BASELINE!r} when the outcome has a covariate of that name")

    def _cautions(self, strata: Strata, analyses: Analyses, hypothesis: Hypothesis) -> list[Caution]:
        found = []
        if self.subgroups:
            control = predictors(None, self.subgroups, strata, MEANS, None)
            found = misfits(self.subgroups, strata, MEANS, control, "the other factors' means", self.sd)
        if not self.baseline_correlation or any(BASELINE in terms for terms in analyses.values()):
            return found
        unused = Caution(
            "baseline not used",
            f"baseline_correlation = {self.baseline_correlation:g} gains nothing, because no analysis adjusts for the "
            f"baseline; to use it, write analysis={{'adjusted': {[*strata.factors, BASELINE]}}}",
            "the outcome's correlation with the baseline gains nothing, because no analysis adjusts for the baseline",
            {"correlation": self.baseline_correlation},
        )
        return [*found, unused]


def _mean_words(mean: float, sd: float) -> tuple[str, str]:
    """Both with the decimals that give the standard deviation three digits."""
    if not 1e-9 < sd < math.inf:
        return numbers.measure(mean), numbers.ABSENT if math.isnan(sd) else plain(sd)
    decimals = max(0, 2 - math.floor(math.log10(sd)))
    return f"{mean:,.{decimals}f}", f"{sd:,.{decimals}f}"


def _doubts_of_continuous(table: Table, name: str, values: Floats) -> list[Caution]:
    """Where the guess may well be right, so that a question would be too much."""
    seen, doubts = values[~np.isnan(values)], []
    lead, confirmation = (
        f"column {name!r} was taken as continuous, but",
        "outcome_type='continuous' confirms the reading",
    )
    stray = np.count_nonzero((seen != 0) & (seen != 1))
    if 0 < stray <= _STRAY_SHARE * len(seen) and (seen == 1).sum() > 10 * stray:
        found = f"{lead} all but {stray:,} of its values are 0 or 1"
        for_user = f"{found}, so look for slips; {confirmation}"
        doubts.append(Caution("nearly binary", for_user, found, {"column": name, "values": int(stray)}))
    if folded(ADAM_CENSORING) in map(folded, table.kept.header):
        found = f"{lead} the table has a column {ADAM_CENSORING}"
        for_user = f"{found}, so if these are times, pass censored={ADAM_CENSORING!r}; {confirmation}"
        doubts.append(
            Caution("censoring not used", for_user, f"{found}, so some may be censored times", {"column": name})
        )
    return doubts


class ContinuousModel(OutcomeModel):
    def __init__(self, outcome: Continuous, strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        self.sd, self.effect_sd, self.correlation = outcome.sd, outcome.effect_sd, outcome.baseline_correlation
        self.covariates = (BASELINE,) if self.correlation else ()
        self.baseline_variance = (self.correlation * self.sd) ** 2
        stated = predictors(outcome.prognosis, outcome.subgroups, strata, MEANS, None)
        self.origin, control = self.probability @ stated, self.centred(stated)  # no test sees the origin
        varying = self.centred(by_stratum("heterogeneity", outcome.heterogeneity, strata))
        for name, values in {"effect": self.effects, "prognosis": control, "heterogeneity": varying}.items():
            self._check_range(name, values)
        self._check_range("effect_sd", np.array(self.effect_sd))
        # As [effect, stratum, arm].
        self.means = np.stack(np.broadcast_arrays(control, control + varying + self.effects[:, None]), axis=-1)

    def _check_range(self, name: str, values: Floats) -> None:
        if not np.abs(values).max() <= WIDEST_RANGE * self.sd:
            raise ValueError(f"{name} may reach {WIDEST_RANGE:,} times sd = {self.sd:g}; got {np.abs(values).max():g}")

    def check_nulls(self, nulls: Nulls) -> None:
        self._check_range("a margin or boundary", nulls.limits)

    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> "ContinuousData":
        values = np.empty((len(self.effects), *treated.shape))
        noise = draws.normal(Purpose.OUTCOME, self.sd * np.sqrt(1 - self.correlation**2), out=values[-1])
        baseline = None
        if self.correlation:
            baseline = draws.normal(Purpose.BASELINE)[None]
            noise += self.sd * self.correlation * baseline[0]
        if self.effect_sd:
            noise += treated * draws.normal(Purpose.EFFECT_NOISE, self.effect_sd)
        _kernels.active.respond(strata, treated, self.means, False, values)
        missing = self.draw_missing(draws)
        if missing is not None:
            values *= ~missing
            baseline = None if baseline is None else baseline * ~missing
        return ContinuousData(
            values=values,
            missing=missing,
            covariates=baseline,
            treated_share=self.treated_share,
            origin=float(self.origin),
        )

    def implied(self, levels: Indices) -> dict[str, Floats]:
        return {"mean": self.mean_by_level(self.means + self.origin, levels)}

    def moments(self, null_value: float) -> Moments:
        variances = np.broadcast_to([self.sd**2, self.sd**2 + self.effect_sd**2], self.means.shape)
        return Moments(self.means - [0, null_value], variances)

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        sd = self.contrast_sd(self.marginal_variances(self.moments(0), effect, explained=explained))
        return Textbook(self.effects[effect] - null_values, sd, sd)


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuousData(SingleValues):
    two_valued: bool = False  # every value is 0 or 1
    origin: Floats | float = 0.0  # from which the values are measured: one for all trials, or one for each

    def columns(self, effect: int, trial: int) -> dict[str, np.ndarray]:
        origin = np.broadcast_to(self.origin, self.values.shape[-1])[trial]
        outcome = origin + super().columns(effect, trial)[OUTCOME]
        if self.covariates is None:
            return {OUTCOME: outcome}
        return {OUTCOME: outcome, BASELINE: np.where(np.isnan(outcome), np.nan, self.covariates[0, :, trial])}

    @property
    def is_additive(self) -> bool:
        return True

    def responses(self, treated: Flags, null_values: Floats) -> Responses:
        kind = _TwoValuedResponses if self.two_valued else Responses
        return kind(self.values, null_values / self.unit)


class _TwoValuedResponses(Responses):
    def successes(self, totals: ArmTotals) -> Floats:
        return np.repeat(totals.sums.sum(axis=1), len(self.shifts), axis=0)
