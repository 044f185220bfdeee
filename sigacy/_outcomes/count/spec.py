"""``Count``."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats
from sigacy._observed.columns import Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import summarize_rates
from sigacy._outcomes.base import EVEN, Allowed, OutcomeType, Quantity, Setting, describe_shifts
from sigacy._outcomes.count.data import CountData
from sigacy._outcomes.count.model import LARGEST_MEAN, RATES, CountModel
from sigacy._outcomes.count.reader import LARGEST_COUNT, read_count
from sigacy._outcomes.ratios import LEAST_SQUARES_TEST
from sigacy._outcomes.subgroups import Subgroups, check_subgroups, misfits, typed_as_subgroups
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._trials.batch import Generated, single_values
from sigacy._words import plain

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
    _summarize = staticmethod(summarize_rates)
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

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> CountModel:
        return CountModel(self, strata, effects, setting)

    def _quantities(self) -> dict[str, Quantity]:
        return {"rate": Quantity("rate", events_each=self.exposure)}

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
