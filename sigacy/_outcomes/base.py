"""What the rest of the library asks of an outcome: its specification, its generator, and its theory."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._observed.columns import OUTCOME_ARGUMENTS, Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import ArmSummaries, ArmWords
from sigacy._outcomes.subgroups import mean_by_level
from sigacy._spec.analyses import Analyses
from sigacy._spec.base import Spec
from sigacy._spec.design import Design
from sigacy._spec.effects import Effects
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis, Nulls
from sigacy._spec.sites import Spread
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import check_values
from sigacy._tables import Table
from sigacy._trials.batch import BASELINE, Generated, OutcomeData, TrialBatch, UnderEachEffect, first_share
from sigacy._trials.enrolment import Draws
from sigacy._words import LISTED, listing, percent, significant, typed

COMMON_UNITS = ("minute", "hour", "day", "week", "month", "year")  # any other is written as it was given
BY_STRATUM = ("prognosis", "subgroups", "heterogeneity")  # the arguments by which an outcome varies with the factors


class Moments(NamedTuple):
    """Of the response W of a participant with an outcome, in a large trial, as [effect, stratum, arm]."""

    means: Floats
    variances: Floats


class Textbook(NamedTuple):
    """The parts of a normal formula for the sample size, for one effect, with a value for each null value.

    An estimate lies ``distance`` from the null value on average. Its standard error is sd / sqrt(n), and a test
    takes it to be null_sd / sqrt(n).
    """

    distance: Floats
    sd: Floats | float
    null_sd: Floats | float


class Setting(NamedTuple):
    """What a model needs to know of the trial."""

    treated_share: float = 0.5  # rho
    n: int | None = None  # the largest that is planned, where that is known
    treatments: int = 1  # of a generator, whose effects are the first treatment's, then the second's, and so on


EVEN = Setting()


class ImpliedValue(NamedTuple):
    """How a summary that a model implies is written."""

    label: str
    is_share: bool = False
    is_time: bool = False
    sd: float | None = None  # of a measurement, which sets its decimals
    has_origin: bool = True  # if not, only its differences mean anything
    events_each: float | None = None  # if it counts events, a participant expects this many times its value
    note: str = ""  # under a table of it


class Allowed(NamedTuple):
    """The values that a function of the user's may return in one array."""

    words: str
    lowest: float
    highest: float
    is_whole: bool = False

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        is_inside = (values >= self.lowest) & (values <= self.highest)
        return is_inside & (values == np.floor(values)) if self.is_whole else is_inside


ZERO_OR_ONE = Allowed("0 or 1", 0, 1, is_whole=True)


class OutcomeGenerator(ABC):
    """Gives simulated participants their outcomes, and says which are missing. Making one refuses an effect that
    cannot be."""

    effects: Floats  # the first treatment's in each scenario, then the second's, and so on
    covariates: Sequence[str] = ()  # the names of the numeric covariates that it generates
    numbers_a_response = 1  # that a simulation holds for each participant, which sets the size of a batch
    is_event_driven = False  # then who has enrolled at a cut depends on the effect, so each is simulated on its own
    # Whether a smaller trial is the start of a larger one, with the same outcomes missing at every effect. If not,
    # each size and each effect is simulated on its own.
    is_nested = True
    calls_a_function = False

    @abstractmethod
    def generate(self, draws: Draws, strata: Indices, arms: Flags) -> Generated:
        """The outcomes of these participants, whose arrays are [participant, trial], in order of enrolment."""

    def try_out(self, draws: Draws, strata: Indices, arms: Flags) -> list[float]:
        """Find any fault in a function of the user's. Returns numbers that tell it from another."""
        return []

    def check_plan(self, sizes: Sequence[int] | None, fractions: Sequence[float]) -> None:
        """Refuse sample sizes or looks that the outcome cannot take. The sizes are None when they are to be found."""
        return

    def expected_size(self, n: int, fraction: float) -> int:
        """How many of n participants have enrolled at a look. SIGA is calibrated there, so it is the same for all
        effects."""
        return first_share(fraction, n)

    def planned_events(self, n: int) -> int | None:
        """The number at which an event-driven trial of n participants ends."""
        return None

    def duration(self) -> float | None:
        """From the first entry to the analysis, if that is fixed."""
        return None


class Theory(ABC):
    """What one comparison would show in a very large trial, at each of several effects."""

    baseline_variance = 0.0  # the part of the response's variance that the covariates explain

    def __init__(self, outcome: "Outcome", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        self.estimand = outcome._estimand
        self.effects, self.probability = np.array(effects, float), strata.probability
        self.treated_share = setting.treated_share
        self.arm_shares = np.array([1 - self.treated_share, self.treated_share])  # of control and treatment

    @property
    @abstractmethod
    def observed_share(self) -> float:
        """Of participants, whose outcome is not missing."""

    def category_shares(self, effect: int) -> Floats | None:
        """Over all strata, as [arm, category]; None for an outcome that has no ordered categories."""
        return None

    def excess_kurtosis(self) -> Floats:
        """Over all strata and arms, at each effect, of an outcome that can have a long tail; otherwise 0."""
        return np.zeros(len(self.effects))

    @abstractmethod
    def moments(self, null_value: float) -> Moments: ...

    @abstractmethod
    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """The usual formula, which knows neither the allocation nor the factors; or, if ``explained``, the same with
        all the variance taken out that the factors and covariates could explain."""

    def other_textbooks(self, effect: int, null_values: Floats) -> dict[str, Textbook]:
        """Further formulas, by the name of the variable that reports each."""
        return {}

    def check_nulls(self, nulls: Nulls) -> None:
        """Refuse null values that the estimand allows but this model cannot be tested at."""
        return

    def event_share(self) -> Floats | None:
        """For each effect, the expected share of participants whose event is seen; None without event times."""
        return None

    def deviations(self, null_value: float) -> Floats:
        """d: the difference between the arms' mean responses in each stratum, as [effect, stratum]. A missing outcome
        scores 0, which shrinks it."""
        return self.observed_share * np.diff(self.moments(null_value).means)[..., 0]

    def deviations_at(self, null_value: float, n: int, fraction: float) -> Floats:
        """d among those enrolled at a look. It depends on the look only if the trial is event-driven."""
        return self.deviations(null_value)

    def effects_within(self, levels: Indices, null_values: Floats) -> Floats:
        """For each effect, the one that is estimated by comparing the arms within these levels, of which each stratum
        has one. It is the stated one, unless that is a ratio within strata. A theory that has noise may round it to
        one of the null values."""
        return self.effects


class OutcomeModel(OutcomeGenerator, Theory):
    """A generator whose theory has formulas, with which it shares its parameters."""

    def __init__(self, outcome: "OutcomeType", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        self.treatments, self._missing_share = setting.treatments, outcome.dropout if outcome._loses_outcomes else 0.0

    @property
    def observed_share(self) -> float:
        return 1 - self._missing_share

    def generate(self, draws: Draws, strata: Indices, arms: Flags) -> Generated:
        if self.treatments == 1:
            return self.under_each_effect(draws, strata, arms)
        return self.under_each_effect(draws, strata, np.minimum(arms, 1)).in_own_arms(arms, self.treatments)

    @abstractmethod
    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> UnderEachEffect: ...

    @abstractmethod
    def implied(self, levels: Indices) -> dict[str, Floats]:
        """What a published table would show at these levels, of which each stratum has one: by its name, such as
        "risk", each summary as [effect, level, arm]. It is NaN at a level that never occurs."""

    def marginal_variances(self, moments: Moments, effect: int, *, explained: bool) -> Floats:
        """The variance of W in each arm: over all strata, or if ``explained`` within them and given the covariates."""
        means, variances = moments.means[effect], moments.variances[effect]
        if explained:
            return np.asarray(self.probability @ variances - self.baseline_variance)
        return np.asarray(self.probability @ (variances + (means - self.probability @ means) ** 2))

    def contrast_sd(self, arm_variances: Floats) -> Floats:
        """sqrt(n) times the standard error of a difference between the arms' means. The last axis is the arm."""
        variance = (arm_variances / self.arm_shares).sum(axis=-1) / self.observed_share
        return np.asarray(np.sqrt(np.maximum(variance, 1e-300)))

    def mean_by_level(self, values: Floats, levels: Indices) -> Floats:
        """From [effect, stratum, arm] to [effect, level, arm]."""
        means = [[mean_by_level(of_arm, self.probability, levels) for of_arm in each.T] for each in values]
        return np.array(means).transpose(0, 2, 1)

    def draw_missing(self, draws: Draws) -> np.ndarray | None:
        return None if self.observed_share == 1 else draws.uniform(Purpose.DROPOUT) >= self.observed_share

    def centred(self, values: Floats) -> Floats:
        return values - self.probability @ values


class Outcome(Spec, ABC):
    """A frozen dataclass that holds the user's assumptions for a plan."""

    # Whether SIGA-R on the joint strata takes each stratum's effect from the theory, when the user leaves it to.
    _gives_stratum_effects: ClassVar[bool] = True
    _has_calendar: ClassVar[bool] = False  # on which enrolment and events can be drawn

    @property
    @abstractmethod
    def _kind(self) -> "type[OutcomeType]":
        """As which its trials are analysed."""

    @property
    @abstractmethod
    def _estimand(self) -> Estimand: ...

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> OutcomeModel | None:
        """None if there are no formulas. The outcome then gives `_generator`, and its theory is simulated."""
        return None

    def _generator(self, design: Design, effects: Effects, n: int | None) -> OutcomeGenerator:
        arms = design._arms
        setting = Setting(arms.treated_share(1), n, len(arms.treatments))
        model = self._model(design._strata, effects.values.T.ravel().tolist(), setting)
        assert model is not None
        return model

    @abstractmethod
    def _describe(self) -> list[str]:
        """The assumptions in sentences. The first is a phrase that can follow "The outcome is assumed to be"."""

    def _describe_overall(self) -> list[str]:
        """`_describe`, without the sentences that list values by stratum."""
        return dataclasses.replace(self, **dict.fromkeys(self._given_by_stratum))._describe()

    def _describe_population(self, strata: Strata) -> list[str]:
        """What the assumptions come to over all strata, where a reader could mistake them."""
        return []

    def _describe_variation(self, factors: Sequence[str]) -> list[str]:
        """``factors`` are those at whose levels the model was found to differ."""
        found = []
        if factors:
            found.append(f"The model lets the outcome vary with {listing(factors)}.")
        elif {"prognosis", "subgroups"} & set(self._given_by_stratum):  # too many strata, or only an interaction
            found.append("The model lets the outcome vary between strata.")
        if "heterogeneity" in self._given_by_stratum:
            found.append("The effect of treatment is assumed to vary between strata.")
        return found

    @property
    def _given_by_stratum(self) -> list[str]:
        return [name for name in BY_STRATUM if getattr(self, name, None) is not None]

    @property
    def _effect_varies(self) -> bool:
        """Between participants, so that no effect is none only on average."""
        return bool(getattr(self, "heterogeneity", None))

    def _onset(self) -> str:
        """Words that follow an effect which does not hold from the start."""
        return ""

    def _spread(self, control: str) -> str:
        """Words that end the statement of the effect, for what else the power rests on. ``control`` names that arm."""
        return ""

    def _summaries(self) -> dict[str, ImpliedValue]:
        """By the names that the model's `implied` gives."""
        return {self._kind._typical.label: self._kind._typical}

    @property
    def _time_unit(self) -> str | None:
        return None

    def _duration(self, length: float) -> str:
        """A computed length of time."""
        return span(float(significant(length).replace(",", "")), self._time_unit)

    def _date(self, time: float, preposition: str = "after") -> str:
        """Such as "after 31.2 months"."""
        return f"{preposition if self._time_unit else 'at time'} {self._duration(time)}"

    def _cautions(self, strata: Strata, analyses: Analyses, hypothesis: Hypothesis) -> list[Caution]:
        """Input that is valid, but is likely to mean something other than the user meant."""
        return []

    def _check_terms(self, strata: Strata, analyses: Analyses) -> None:
        """Refuse the name of a covariate that this outcome cannot supply."""
        for name, terms in analyses.items():
            if BASELINE in terms and BASELINE not in strata.factors:
                raise ValueError(
                    f"analysis[{name!r}] adjusts for {BASELINE!r}, which needs a Continuous outcome with a "
                    "baseline_correlation other than 0"
                )

    @property
    def _loses_outcomes(self) -> bool:
        """Whether some participants may have no outcome at all."""
        return True


class OutcomeType(Outcome):
    """An outcome whose class also says how a finished trial's is read, tested and summarized."""

    # By the value of the argument ``measure``. The first is the default.
    _estimands: ClassVar[Mapping[str, Estimand]]
    _arguments: ClassVar[tuple[str, ...]] = ()  # those of `OUTCOME_ARGUMENTS` that it takes
    _returned: ClassVar[Mapping[str, Allowed]]  # the arrays that a function of the user's gives for this type
    _typical: ClassVar[ImpliedValue]  # the one number that describes an arm
    _precedence: ClassVar[int]  # where a call or a column would suit several types, the highest is taken
    dropout: float

    @property
    def _kind(self) -> "type[OutcomeType]":
        return type(self)

    @classmethod
    @abstractmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        """From the arrays of `_returned`, as [trial, participant]. No trial's numbers may depend on the others."""

    @classmethod
    def _estimand_for(cls, measure: Any) -> Estimand:
        return cls._estimands[_checks.choice(f"measure for {cls._type} outcomes", measure, cls._estimands)]

    @classmethod
    @abstractmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        """Whether the arguments of `analyze` call for this outcome, though they do not name its type."""

    @classmethod
    def _suits_column(cls, table: Table, columns: Columns) -> bool:
        """Whether the outcome's column is taken for this outcome when no argument tells. It may ask instead."""
        return False

    @classmethod
    def _check_arguments(cls, columns: Columns) -> None:
        """Refuse arguments of `analyze` that do not go with this outcome."""
        cls._estimand_for(columns.measure)
        for name, refusal in OUTCOME_ARGUMENTS.items():
            if getattr(columns, name) is not None and name not in cls._arguments:
                raise ValueError(f"{refusal}; got outcome_type {cls._type!r}")

    @classmethod
    @abstractmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading: ...

    @classmethod
    @abstractmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> OutcomeData:
        """A finished trial's outcomes as a batch of one, with the ``shared`` fields of `OutcomeData`."""

    @classmethod
    @abstractmethod
    def _summarize(cls, reading: OutcomeReading, arms: Flags, arm_count: int) -> ArmSummaries:
        """Each arm of a finished trial. It leaves out whoever has no outcome."""

    @classmethod
    @abstractmethod
    def _describe_arms(cls, result: xr.Dataset, arms: Sequence[str], column: str) -> ArmWords:
        """Those summaries, as far as a result holds them. ``column`` names the outcome in the user's table."""

    @classmethod
    def _typical_value(cls, values: Floats, events: Floats | None) -> float:
        """`_typical`, from one arm's outcomes."""
        return float(values.mean())

    @classmethod
    def _cautions_of_data(cls, reading: OutcomeReading, hypothesis: Hypothesis, estimand: Estimand) -> list[Caution]:
        """As `_cautions`, for a finished trial."""
        return []

    @classmethod
    def _cautions_of_regression(cls, trial: TrialBatch, nulls: Nulls) -> list[Caution]:
        """Reasons to distrust the outcome's usual model in one comparison of a finished trial."""
        return []

    @property
    def _estimand(self) -> Estimand:
        return next(iter(self._estimands.values()))

    @property
    def _loses_outcomes(self) -> bool:
        return self.dropout > 0

    def _check_shared(self, *by_stratum: str) -> None:
        self._number("dropout", at_least=0, below=1)
        for name in by_stratum:
            self._set(name, check_values(name, getattr(self, name)))

    def _describe_dropout(self) -> list[str]:
        if not self.dropout:
            return []
        return [f"Each outcome is missing with probability {percent(self.dropout)}, completely at random."]


def solve(rising: Callable[[float], float], low: float, high: float, tolerance: float = 1e-14) -> float:
    """Where a rising function crosses 0 between two bounds, which may themselves be the answer."""
    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    from scipy.optimize import brentq

    return float(brentq(rising, low, high, xtol=tolerance))


def solve_ratio(falling: Callable[[float], float], effect: float) -> float:
    """The ratio at which a score, which falls as the ratio rises, is 0. It is sought around this effect."""
    reach = abs(np.log(effect)) + 10
    return float(np.exp(solve(lambda log_ratio: -falling(np.exp(log_ratio)), -reach, reach)))


def describe_shifts(lead: str, values: Any) -> list[str]:
    """A sentence for a ``prognosis`` or ``heterogeneity``, if there is one."""
    if values is None:
        return []
    if isinstance(values, Mapping):
        return [f"{lead}: {listing(f'{term} ({_numbers(value)})' for term, value in values.items())}."]
    return [f"{lead}, by joint stratum: {_numbers(values)}."]


def _numbers(values: Any) -> str:
    if isinstance(values, Spread):
        return f"a spread between its levels with a standard deviation of {values.sd:g}"
    if isinstance(values, float):
        return f"{values:g}"
    numbers = list(values.values() if isinstance(values, Mapping) else values)
    if len(numbers) > LISTED:
        return f"{len(numbers):,} values from {min(numbers):g} to {max(numbers):g}"
    if isinstance(values, Mapping):
        return ", ".join(f"{level}: {value:g}" for level, value in values.items())
    return ", ".join(f"{value:g}" for value in numbers)


def span(length: float, unit: str | None) -> str:
    """A length of time, such as "14 months"."""
    if unit is None:
        return typed(length)
    singular = unit.lower().removesuffix("s")
    if singular in COMMON_UNITS:
        unit = singular if length == 1 else f"{singular}s"
    return f"{typed(length)} {unit}"
