"""A count of events over a time of exposure, on the scale of a rate ratio: its test, reader, model and specification.

The response at a null rate ratio b is W = Y - mu, weighted as `ratios` describes. mu = exposure * rate * b^A is the
count that is expected under the null, with the one rate that makes the mu sum to the counts. V_null allows for the
skewness that a few large counts give T when the arms are unequal.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._checks import shown
from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._observed import numbers
from sigacy._observed.columns import Columns
from sigacy._observed.numbers import TextColumn
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import ArmSummaries, ArmWords, analysed, each_arm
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
from sigacy._outcomes.ratios import (
    LEAST_SQUARES_TEST,
    NO_SHIFT,
    WIDEST_PROGNOSIS,
    FittedResponses,
    arm_weights,
    by_arm,
    check_ratios,
    quotient,
    share_of_information,
    skewness_factor,
)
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
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._tables.cells import Cell
from sigacy._tables.column import Column
from sigacy._tables.levels import listed, read_levels
from sigacy._tables.numbers import (
    code_or_value,
    doubt_of_code,
    doubts_of_labelled_numbers,
    find_suspect,
    if_as_written,
    if_missing,
    read_numbers,
)
from sigacy._trials.batch import (
    Cut,
    Generated,
    HasRegression,
    NullModel,
    SingleValues,
    Wald,
    copies_of,
    single_values,
    walds,
)
from sigacy._trials.enrolment import Draws
from sigacy._words import counted, plain

Powers = tuple[Floats, Floats, Floats]  # the totals of mu, mu^2 and mu^3, each as [arm, trial]

LARGEST_COUNT = 10**9
WIDEST_EXPOSURE = 1e12  # the longest over the shortest
_LEAST_CODE = 9  # counts have a long tail, so a 7 or an 8 that stands apart is not doubted

RATES = Link("rate", np.log, lambda log_rates, *rest: mean_by_level(np.exp(log_rates), *rest))
LARGEST_MEAN = 10_000  # of a participant's count, which takes that many steps to draw

LEAST_MEAN = 1e-9  # of a participant's count. The largest trial would hardly ever see an event.
MOST_DISPERSION = 100

RATE_RATIO = Estimand(
    "rate ratio",
    is_ratio=True,
    has_null_variance=True,
    response=(
        "the count minus its expected value, given the participant's exposure, in a model of rates with the null "
        "value of the ratio as an offset"
    ),
    conventional_test=LEAST_SQUARES_TEST,
    regression="a negative binomial model, with log exposure as an offset and the dispersion by maximum likelihood",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CountData(SingleValues, HasRegression):
    exposure: Floats | None = None  # [participant, trial], in any unit; None if all have the same

    def cut(self, n: int, fraction: float = 1.0) -> Cut:
        cut = super().cut(n, fraction)
        if self.exposure is None:
            return cut
        assert isinstance(cut.outcomes, CountData)
        return cut._replace(outcomes=dataclasses.replace(cut.outcomes, exposure=self.exposure[: cut.size]))

    def copies(self, effect: int, trial: int, count: int) -> Self:
        return dataclasses.replace(
            super().copies(effect, trial, count), exposure=copies_of(self.exposure, trial, count)
        )

    def _exposure(self) -> Floats:
        """As [participant, trial], and 0 where there is no outcome."""
        observed = self.observed(self.values.shape[1:])
        return observed.astype(float) if self.exposure is None else self.exposure * observed

    def responses(self, treated: Flags, null_values: Floats) -> FittedResponses:
        exposure, trials = self._exposure(), treated.shape[1]
        in_arms = np.stack([exposure * (1 - treated), exposure * treated])
        totals, squares = in_arms.sum(axis=1), np.einsum("ait,ait->at", in_arms, in_arms)  # [arm, trial]
        cubes = totals if self.exposure is None else (in_arms**3).sum(axis=1)
        events = self.values.sum(axis=1)
        values = np.empty((len(self.values), len(null_values), *treated.shape))
        variance = np.empty((len(self.values), len(null_values), trials))
        for effect, k in np.ndindex(values.shape[:2]):
            ratio, residuals = float(null_values[k]), values[effect, k]
            rates = np.array([[1], [ratio]]) * quotient(events[effect], totals[0] + ratio * totals[1])
            np.subtract(self.values[effect], exposure * by_arm(rates, treated), out=residuals)
            share = share_of_information(totals[0], ratio * totals[1])[0]
            statistic = np.einsum("it,it->t", residuals, treated)  # the residuals sum to 0
            weights = arm_weights(share, ratio, self.treated_share)
            if ratio != 1:
                residuals *= by_arm(weights, treated)
            powers = rates * totals, rates**2 * squares, rates**3 * cubes
            dispersion = _dispersion(powers, weights, np.einsum("it,it->t", residuals, residuals))
            variance[effect, k] = _null_variance(powers, dispersion, share, statistic)
        affected = np.repeat(self.event_counts(), len(null_values), axis=0)
        return FittedResponses(
            values.reshape(-1, *treated.shape),
            NO_SHIFT,
            model=NullModel(variance.reshape(-1, trials), affected),
            success_counts=np.repeat(events, len(null_values), axis=0) if self.exposure is None else None,
            can_recur=True,
        )

    def event_counts(self) -> Floats:
        """Events that cluster in a few participants count as a few, so this is how many had any."""
        return np.asarray(np.count_nonzero(self.values, axis=1), float)

    def regression(self, covariates: regression.Covariates, cancel: Indices) -> Wald:
        exposure = np.ascontiguousarray(self._exposure().T)
        return walds(regression.negative_binomial(covariates, each.T, exposure, cancel)[0] for each in self.values)


def _dispersion(powers: Powers, weights: Floats, seen: Floats) -> Floats:
    """The k at which variances of mu + k mu^2 add up to the sum of W^2 that was ``seen``.

    It weights the arms as W does, so that a few large counts in one arm raise V_null as much as V_seen. It may be
    negative: counts that vary less than Poisson's would otherwise be given a larger variance just beside b = 1 than
    at it.
    """
    means, squares = ((weights**2 * each).sum(axis=0) for each in powers[:2])
    return quotient(seen - means, squares)


def _null_variance(powers: Powers, dispersion: Floats, share: Floats, statistic: Floats) -> Floats:
    """The variance of T, the sum of (A - h) (Y - mu), where ``share`` is h.

    It is taken larger if T lies in the longer tail of its law. Of the negative binomial's third cumulant,
    mu + 3 k mu^2 + 2 k^2 mu^3, the first term is left out: with few events the floor is conservative without it.
    """
    (means, squares, cubes), weights = powers, np.stack([-share, 1 - share])
    variance = (weights**2 * np.maximum(means + dispersion * squares, 0)).sum(axis=0)
    spread = np.maximum(dispersion, 0)
    third_cumulant = (weights**3 * (3 * spread * squares + 2 * spread**2 * cubes)).sum(axis=0)
    return np.asarray(variance * skewness_factor(statistic, variance, third_cumulant))


def read_count(table: Table, columns: Columns) -> OutcomeReading:
    column = table.column(columns.outcome)
    numbers = read_numbers(column, column.present())
    _refuse_impossible_counts(column, numbers)
    counts, cautions = column.spread(numbers), []
    if columns.outcome not in columns.numeric:
        _refuse_labelled_codes(column)
        cautions += _doubts_of_codes(column, numbers)
    if columns.exposure is None:
        sentence = f"The outcome {shown(column.name)} is a count, and every participant has an exposure of 1."
        return OutcomeReading(counts, None, [sentence], cautions, exposure=np.where(np.isnan(counts), np.nan, 1.0))

    exposed = table.column(columns.exposure)
    _refuse_impossible_exposure(exposed, counts)
    exposure = read_measurements(exposed, is_declared=False, declaration=if_as_written(exposed))
    sentences = [
        f"The outcome {shown(column.name)} is a count, over the exposure in {shown(exposed.name)}{exposure.in_unit}."
    ]
    unexposed = _never_observed(exposed, counts, exposure.values)
    if unexposed.any():
        sentences.append(
            f"A count of 0 with no exposure was taken as missing ({counted(int(unexposed.sum()), 'participant')})."
        )
    counts[unexposed] = np.nan
    used = np.where(np.isnan(counts), np.nan, exposure.values)
    return OutcomeReading(counts, None, sentences, cautions + exposure.cautions, exposure=used)


def _refuse_impossible_counts(column: Column, numbers: dict[Cell, float]) -> None:
    for cell, value in numbers.items():
        if not 0 <= value <= LARGEST_COUNT:
            raise ValueError(
                f"{column.first(cell)}, but a count cannot be negative or above {LARGEST_COUNT:,}; if it means a "
                f"missing value, pass {if_missing(column, cell)}"
            )
        if not float(value).is_integer():
            raise ValueError(
                f"{column.first(cell)}, but a count must be a whole number; for a rate, give the number of events as "
                "the outcome and the time as exposure"
            )


def _refuse_labelled_codes(column: Column) -> None:
    cells = column.present()
    if cells and set(cells) <= set(column.value_labels):
        raise ValueError(
            f"column {shown(column.name)} holds the labelled codes {listed(column, read_levels(column, cells))}, which "
            f"may be categories; if each code is the count itself, pass numeric=[{column.name!r}]"
        )


def _doubts_of_codes(column: Column, numbers: dict[Cell, float]) -> list[Caution]:
    """A likely code for a missing value is a question, and a possible one is a caution."""
    suspect = find_suspect(column, numbers)
    if suspect is None or (suspect.reason != "far" and numbers[suspect.cell] < _LEAST_CODE):
        return doubts_of_labelled_numbers(column, numbers)
    if suspect.reason != "apart":
        raise ValueError(f"{column.first(suspect.cell)}, {code_or_value(column, suspect.cell, 'a count')}")
    return [doubt_of_code(column, suspect.cell, "a count", "the counts in")]


def _refuse_impossible_exposure(column: Column, counts: Floats) -> None:
    """The exposure of a participant with no count does not matter."""
    numbers = read_numbers(column, column.present())
    exposure = np.where(np.isnan(counts), np.nan, column.spread(numbers))
    if (exposure < 0).any():
        row = int(np.argmax(exposure < 0))
        raise ValueError(
            f"{column.place(row)}: an exposure cannot be negative; got {exposure[row]:g}. Give the time itself, not "
            f"its log, or if this means a missing value, pass {if_missing(column, float(exposure[row]))}"
        )
    if (impossible := (exposure == 0) & (counts > 0)).any():
        row = int(impossible.argmax())
        raise ValueError(f"{column.place(row)}: an exposure of 0 cannot go with a count of {counts[row]:g}")
    if (exposure == 0).any():
        raise ValueError(
            f"{column.place(int(np.argmax(exposure == 0)))}: an exposure must be above 0; got 0. If the participant "
            f"was never observed, and so has no outcome, pass {if_missing(column, 0.0)}"
        )
    seen = exposure[exposure > 0]
    if len(seen) and seen.max() / WIDEST_EXPOSURE > seen.min():
        raise ValueError(
            f"the exposures in column {shown(column.name)} may differ by a factor of at most {WIDEST_EXPOSURE:g}; got "
            f"{seen.min():g} and {seen.max():g}"
        )


def _never_observed(column: Column, counts: Floats, exposure: Floats) -> np.ndarray:
    """Who has a count of 0 and an exposure that the user has called missing. Any other count needs its exposure."""
    said_missing = column.spread(dict.fromkeys(column.said_missing, 1.0)) == 1
    unexposed = said_missing & (counts == 0)
    if (unpaired := np.isnan(exposure) & ~np.isnan(counts) & ~unexposed).any():
        raise ValueError(
            f"{column.place(int(unpaired.argmax()))}: the exposure is missing, though the count is given; fill it in, "
            "or leave the count empty too"
        )
    return np.asarray(unexposed)


class CountModel(OutcomeModel):
    numbers_a_response = 6

    def __init__(self, outcome: "Count", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        check_ratios(self.effects, "a rate ratio")
        self.dispersion, self.exposure = outcome.dispersion, outcome.exposure
        prognosis = predictors(outcome.prognosis, outcome.subgroups, strata, RATES, outcome.control_rate)
        _checks.number("the range of prognosis, a log rate ratio,", float(np.ptp(prognosis)), at_most=WIDEST_PROGNOSIS)
        relative = np.exp(self.centred(prognosis))
        control = outcome.control_rate * outcome.exposure * relative / (self.probability @ relative)
        # As [effect, stratum, arm].
        self.means = np.stack(np.broadcast_arrays(control, control * self.effects[:, None]), axis=-1)
        if (largest := self.means[:, self.probability > 0].max()) > LARGEST_MEAN:
            raise ValueError(
                f"control_rate, exposure, prognosis and effect may give a participant a mean count of at most "
                f"{LARGEST_MEAN:,}; got {largest:,.6g}. Plan so large a count as a Continuous outcome"
            )

    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> CountData:
        uniform, cells = draws.uniform(Purpose.OUTCOME), 2 * strata + treated
        values = np.array(
            [regression.count_quantiles(uniform, each.take(cells), self.dispersion) for each in self.means]
        )
        missing = self.draw_missing(draws)
        if missing is not None:
            values *= ~missing
        return CountData(values=values, missing=missing, treated_share=self.treated_share)

    def implied(self, levels: Indices) -> dict[str, Floats]:
        return {"rate": self.mean_by_level(self.means / self.exposure, levels)}

    @property
    def _count_moments(self) -> Moments:
        return Moments(self.means, self.means + self.dispersion * self.means**2)

    def excess_kurtosis(self) -> Floats:
        """From the mean of Y (Y - 1) ... (Y - j + 1), which is mu^j (1 + k) ... (1 + (j - 1) k) at a dispersion k."""
        mean, second, third, fourth = (
            self.probability @ self.means**j @ self.arm_shares * np.prod(1 + self.dispersion * np.arange(j))
            for j in range(1, 5)
        )
        squares, cubes, fourths = second + mean, third + 3 * second + mean, fourth + 6 * third + 7 * second + mean
        central = fourths - 4 * mean * cubes + 6 * mean**2 * squares - 3 * mean**4
        return np.asarray(central / (squares - mean**2) ** 2 - 3)

    def moments(self, null_value: float) -> Moments:
        offsets = np.array([1, null_value])
        relative = offsets / (offsets @ self.arm_shares)  # each arm's fitted mean over that of both
        fitted = (self.probability @ self.means @ self.arm_shares)[:, None, None] * relative
        weights = arm_weights(np.array(self.treated_share * relative[1]), null_value, self.treated_share)
        return Moments(weights * (self.means - fitted), weights**2 * self._count_moments.variances)

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """The log of an arm's mean count mu has a variance of 1 / mu + k over the arm's size, at the true means. k is
        the dispersion over all strata, which prognosis makes larger than that within them."""
        variances = self.marginal_variances(self._count_moments, effect, explained=explained)
        sd = self.contrast_sd(variances / (self.probability @ self.means[effect]) ** 2)
        return Textbook(np.log(self.effects[effect] / null_values), sd, sd)


@dataclass(frozen=True, repr=False)
class Count(OutcomeType):
    """A number of events, negative binomial within strata. The effect is the rate ratio.

    Parameters
    ----------
    control_rate : float
        Marginal mean number of events on control, for each unit of exposure.
    dispersion : float, default 0
        k, where a count of mean mu has the variance mu + k mu^2 within its stratum. 0 is the Poisson law. It is
        what SAS calls the dispersion, and 1 over what R's ``glm.nb`` calls theta.
    exposure : float, default 1
        The time for which each participant is observed, in the unit of the rate.
    prognosis : mapping or sequence, optional
        Shift of the log rate, in the forms that `Continuous` takes.
    subgroups : mapping, optional
        In place of `prognosis`: for some factors, the control rate at each level, such as
        ``{"history": {"one": 0.8, "more": 1.9}}``. Levels that are left out share the rate that gives
        `control_rate` overall.
    dropout : float, default 0
        Probability that the count is missing altogether, completely at random.

    See Also
    --------
    Continuous : The forms of `prognosis`.
    TimeToEvent : The time to the first event.

    Notes
    -----
    A stratum is one combination of the levels of all the factors. A marginal value is one over all participants,
    whatever their stratum. `dispersion` leaves out what the factors explain, so it is smaller than that of a model
    with no covariates.

    The textbook size takes the variance of the log of an arm's mean count as ``1 / mu + k`` over the arm's size, where
    k is the dispersion over all strata.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Count(1.2, dispersion=0.8, exposure=2)
    Count(control_rate=1.2, dispersion=0.8, exposure=2.0)
    """

    control_rate: float
    _: KW_ONLY
    dispersion: float = 0
    exposure: float = 1
    prognosis: StratumValues = None
    subgroups: Subgroups = None
    dropout: float = 0

    _type = "count"
    _returned: ClassVar = {
        "count": Allowed(f"a whole number from 0 to {LARGEST_COUNT:,}", 0, LARGEST_COUNT, is_whole=True)
    }
    _typical = ImpliedValue("rate", events_each=1)
    _precedence = 3
    # The first is the default of `analyze`'s measure, which only a binary outcome has to choose.
    _estimands: ClassVar = dict.fromkeys(["difference", "ratio"], RATE_RATIO)
    _arguments = ("exposure",)

    def __post_init__(self) -> None:
        self._number("control_rate", above=0)
        self._number("dispersion", at_least=0, at_most=MOST_DISPERSION)
        self._number("exposure", above=0)
        mean = self.control_rate * self.exposure
        _checks.number("control_rate * exposure, the mean count,", mean, at_least=LEAST_MEAN, at_most=LARGEST_MEAN)
        self._check_shared("prognosis")
        self._set("subgroups", check_subgroups(self.subgroups, self.prognosis, RATES.noun, above=0))

    @classmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        return columns.exposure is not None

    @classmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading:
        return read_count(table, columns)

    @classmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        return CountData(**single_values(*returned), treated_share=treated_share)

    @classmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> CountData:
        assert reading.exposure is not None
        exposure = np.nan_to_num(reading.exposure / np.nanmax(reading.exposure))  # no ratio depends on its unit
        return CountData(values=np.nan_to_num(reading.values)[None, :, None], exposure=exposure[:, None], **shared)

    @classmethod
    def _summarize(cls, reading: OutcomeReading, arms: Flags, arm_count: int) -> ArmSummaries:
        exposure = np.ones(len(arms)) if reading.exposure is None else reading.exposure
        in_arms = analysed(reading, arms, arm_count)
        events, exposed = (np.array([each[rows].sum() for rows in in_arms]) for each in (reading.values, exposure))
        return ArmSummaries({"total_events": events, "total_exposure": exposed, "arm_rate": events / exposed}, {})

    @classmethod
    def _describe_arms(cls, result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
        if "arm_rate" not in result:
            return ArmWords()
        rates = each_arm(lambda rate: numbers.measure(rate, 3), result.arm_rate)
        events = each_arm(lambda count: counted(int(count), "event"), result.total_events)
        in_text = [f"{rate} ({count})" for rate, count in zip(rates, events, strict=True)]
        columns = [
            TextColumn("Events", each_arm(numbers.whole, result.total_events)),
            TextColumn("Exposure", each_arm(numbers.measure, result.total_exposure)),
            TextColumn("Rate", rates),
        ]
        return ArmWords([("The rate for each unit of exposure was", in_text)], columns)

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> CountModel:
        return CountModel(self, strata, effects, setting)

    def _summaries(self) -> dict[str, ImpliedValue]:
        return {"rate": self._typical._replace(events_each=self.exposure)}

    def _describe(self) -> list[str]:
        law = (
            f"negative binomial: one with mean mu has variance mu + {plain(self.dispersion)} mu^2"
            if self.dispersion
            else "Poisson"
        )
        return [
            f"A count, with a marginal rate of {plain(self.control_rate)} on control and an exposure of "
            f"{plain(self.exposure)} for each participant.",
            f"Within strata, counts are {law}.",
            *describe_shifts("Prognostic shifts of the log rate", self.prognosis),
            *describe_shifts("Control rates by level", self.subgroups),
            *self._describe_dropout(),
        ]

    def _cautions(self, strata: Strata, analyses: Analyses, hypothesis: Hypothesis) -> list[Caution]:
        found = typed_as_subgroups(self.prognosis, strata, self.control_rate, RATES.noun, "log rate")
        if self.subgroups:
            control = np.log(self._model(strata, [1]).means[0, :, 0] / self.exposure)
            found += misfits(self.subgroups, strata, RATES, control, f"control_rate = {self.control_rate:g}")
        return found
