"""``Binary``."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats
from sigacy._observed.columns import USUAL_MEASURE, Columns
from sigacy._observed.reading import OutcomeReading
from sigacy._observed.summaries import summarize_risks
from sigacy._outcomes.base import EVEN, ZERO_OR_ONE, OutcomeType, Quantity, Setting, describe_shifts
from sigacy._outcomes.binary.data import BinaryData
from sigacy._outcomes.binary.measures import MEASURES, ODDS_RATIO
from sigacy._outcomes.binary.model import RISKS, BinaryModel
from sigacy._outcomes.binary.reader import looks_binary, read_binary
from sigacy._outcomes.subgroups import Subgroups, check_subgroups, misfits, typed_as_subgroups
from sigacy._spec.analyses import Analyses
from sigacy._spec.estimand import Estimand
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues
from sigacy._tables import Table
from sigacy._trials.batch import Generated, single_values
from sigacy._words import percent

RARE = 0.2  # an event with a lower risk than this is seldom the good outcome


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
    _summarize = staticmethod(summarize_risks)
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

    @property
    def _estimand(self) -> Estimand:
        return self._estimands[self.measure]

    def _model(self, strata: Strata, effects: Sequence[float], setting: Setting = EVEN) -> BinaryModel:
        return BinaryModel(self, strata, effects, setting)

    def _quantities(self) -> dict[str, Quantity]:
        return {"risk": Quantity("risk", is_share=True, events_each=1)}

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
