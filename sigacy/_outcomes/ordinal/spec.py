"""``Ordinal``."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from sigacy import _checks
from sigacy._kernels.inputs import Floats
from sigacy._observed.columns import Columns
from sigacy._observed.reading import MOST_LEVELS, OutcomeReading
from sigacy._observed.summaries import summarize_categories
from sigacy._outcomes.base import EVEN, Allowed, OutcomeType, Quantity, Setting, describe_shifts
from sigacy._outcomes.ordinal.data import MOST_CATEGORIES, Categories
from sigacy._outcomes.ordinal.model import OrdinalModel
from sigacy._outcomes.ordinal.reader import read_ordinal
from sigacy._outcomes.ratios import LEAST_SQUARES_TEST
from sigacy._spec.estimand import Estimand
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._trials.batch import Generated, single_values
from sigacy._words import listing, percent

# Published shares are rounded, so each may be out by half a percentage point, and their sum by a little more.
ROUNDING, MOST_ROUNDING = 0.005, 0.02

COMMON_ODDS_RATIO = Estimand(
    "odds ratio",
    is_ratio=True,
    within_strata=True,
    has_null_variance=True,
    response=(
        "the chance of a lower category than the participant's minus that of a higher, in a proportional-odds model "
        "with the null value of the ratio as an offset; at a ratio of 1 it is the centred mid-rank"
    ),
    conventional_test=LEAST_SQUARES_TEST,
    regression="a proportional-odds model",
)


@dataclass(frozen=True, repr=False)
class Ordinal(OutcomeType):
    """One of several ordered categories. The effect is the odds ratio of a higher category, within strata.

    The odds are proportional: the ratio is the same wherever the scale is cut in two.

    Parameters
    ----------
    control_probabilities : list of float
        Marginal probability of each category on control, from lowest to highest. They must sum to 1, but for
        rounding to whole percentages. Where a low score is good, as on the modified Rankin scale, a benefit is an
        effect below 1; list the categories from worst to best to make it one above 1.
    prognosis : mapping or sequence, optional
        Shift of the log-odds of a higher category, in the forms that `Continuous` takes.
    dropout : float, default 0
        Probability that the outcome is missing, completely at random.

    See Also
    --------
    Continuous : The forms of `prognosis`.
    Binary : The scale cut in two.

    Notes
    -----
    A stratum is one combination of the levels of all the factors. A marginal value is one over all participants,
    whatever their stratum. Where the factors are prognostic, the marginal odds ratio is nearer to 1 than that within
    strata. A result gives it as ``marginal_effect``.

    At no effect the randomization test is a test of mid-ranks, as Wilcoxon's is. The textbook size is Whitehead's.

    References
    ----------
    - Whitehead (1993). Sample size calculations for ordered categorical data. Statistics in Medicine.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Ordinal([0.2, 0.5, 0.3], prognosis={"severe": -0.9})
    Ordinal(control_probabilities=[0.2, 0.5, 0.3], prognosis={'severe': -0.9})
    """

    control_probabilities: Sequence[float]
    _: KW_ONLY
    prognosis: StratumValues = None
    dropout: float = 0

    _type = "ordinal"
    _returned: ClassVar = {
        "category": Allowed(f"a whole number from 0 to {MOST_CATEGORIES - 1}", 0, MOST_CATEGORIES - 1, is_whole=True)
    }
    _summarize = staticmethod(summarize_categories)
    # The first is the default of `analyze`'s measure, which only a binary outcome has to choose.
    _estimands: ClassVar = dict.fromkeys(["difference", "odds-ratio"], COMMON_ODDS_RATIO)
    _arguments = ("levels",)

    def __post_init__(self) -> None:
        self._set("control_probabilities", _check_probabilities(self.control_probabilities))
        self._check_shared("prognosis")

    @classmethod
    def _is_implied_by(cls, columns: Columns) -> bool:
        return columns.levels is not None

    @classmethod
    def _check_arguments(cls, columns: Columns) -> None:
        super()._check_arguments(columns)
        if columns.outcome in columns.numeric:
            raise ValueError(f"column {columns.outcome!r} cannot be both an ordinal outcome and numeric")
        if columns.levels is not None:
            _checks.integer("the number of categories in levels", len(columns.levels), 2, MOST_CATEGORIES)

    @classmethod
    def _read(cls, table: Table, columns: Columns) -> OutcomeReading:
        return read_ordinal(table, columns)

    @classmethod
    def _from_returned(cls, *returned: Floats, treated_share: float) -> Generated:
        """An empty category changes no test, but a scale of just two has a lattice. So there are at least three."""
        fields = single_values(*returned)
        return Categories(**fields, category_count=max(int(fields["values"].max()) + 1, 3), treated_share=treated_share)

    @classmethod
    def _as_batch(cls, reading: OutcomeReading, measure: str, **shared: Any) -> Categories:
        """The empty categories are left out."""
        occurring = np.unique(reading.values[~np.isnan(reading.values)])
        values = np.searchsorted(occurring, np.nan_to_num(reading.values)).astype(float)
        return Categories(values=values[None, :, None], category_count=len(occurring), **shared)

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> OrdinalModel:
        return OrdinalModel(self, strata, effects, setting)

    def _quantities(self) -> dict[str, Quantity]:
        return {"mean category": Quantity("mean category", note="Categories are numbered from 0 for the lowest.")}

    def _describe(self) -> list[str]:
        total = sum(self.control_probabilities)
        shares = listing((percent(each / total) for each in self.control_probabilities), most=MOST_LEVELS)
        return [
            f"Ordinal, with {len(self.control_probabilities)} categories whose marginal probabilities on control are "
            f"{shares}, from lowest to highest.",
            "The odds of a higher category are proportional within strata.",
            *describe_shifts("Prognostic shifts of the log-odds", self.prognosis),
            *self._describe_dropout(),
        ]


def _check_probabilities(given: Any) -> tuple[float, ...]:
    name = "control_probabilities"
    if not _checks.is_list(given) or isinstance(given, set | frozenset):
        raise TypeError(
            f"{name} must list the probability of each category, from lowest to highest; got {_checks.shown(given)}"
        )
    values = tuple(_checks.number(f"each of {name}", _checks.plain(each), at_least=0, at_most=1) for each in given)
    _checks.integer(f"the number of categories in {name}", len(values), 2, MOST_CATEGORIES)
    total = math.fsum(values)
    if round(abs(total - 1), 12) > min(ROUNDING * len(values), MOST_ROUNDING):
        advice = " (give each category's own, not cumulative ones)" if 1 in (values[0], values[-1]) else ""
        raise ValueError(f"{name} must sum to 1; got a sum of {total:.7g}{advice}")
    if np.count_nonzero(values) < 2:
        raise ValueError(f"{name} must give at least two categories a probability above 0; got {_checks.shown(given)}")
    return values
