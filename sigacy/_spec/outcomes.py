"""Outcome models, as the user states them."""

from dataclasses import KW_ONLY, dataclass

from sigacy import _checks
from sigacy._spec.base import Spec
from sigacy._spec.stratum_values import StratumValues, check_values


class Outcome(Spec):
    def _check_shared(self, *by_stratum: str) -> None:
        self._number("dropout", at_least=0, below=1)
        for name in by_stratum:
            self._set(name, check_values(name, getattr(self, name)))


@dataclass(frozen=True, repr=False)
class Continuous(Outcome):
    """A normal outcome. The effect is the difference in means, treatment minus control.

    Parameters
    ----------
    sd : float, default 1
        Standard deviation within a stratum.
    prognosis : mapping or sequence, optional
        Shift of the control mean. Either terms, such as ``{"x1": 0.5, "region": {"US": 0.2}, "x1:x2": 0.25}``,
        or one value for each row of ``design.strata``.
    heterogeneity : mapping or sequence, optional
        How the effect varies by stratum, in the form of `prognosis`. It never changes the marginal effect.
    effect_sd : float, default 0
        Standard deviation of extra noise on treatment.
    baseline_correlation : float, default 0
        Correlation, within a stratum, of the control outcome with a normal covariate. An analysis adjusts for it
        by the term ``"baseline"``.
    dropout : float, default 0
        Probability that the outcome is missing, completely at random.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Continuous(12, prognosis={"severe": -5})
    Continuous(sd=12.0, prognosis={'severe': -5.0})
    """

    sd: float = 1
    _: KW_ONLY
    prognosis: StratumValues = None
    heterogeneity: StratumValues = None
    effect_sd: float = 0
    baseline_correlation: float = 0
    dropout: float = 0

    _type = "continuous"

    def __post_init__(self) -> None:
        self._number("sd", above=0)
        self._number("sd", at_least=1e-100, at_most=1e100)  # its square must be a float too
        self._number("effect_sd", at_least=0)
        self._number("baseline_correlation", above=-1, below=1)
        self._check_shared("prognosis", "heterogeneity")


@dataclass(frozen=True, repr=False)
class Binary(Outcome):
    """An event or none. The effect is the difference in risks, treatment minus control.

    Parameters
    ----------
    control_risk : float
        Marginal probability of the event on control.
    prognosis : mapping or sequence, optional
        Shift of the control log-odds, in the forms that `Continuous` takes.
    heterogeneity : mapping or sequence, optional
        How the effect varies by stratum, on `scale`. It never changes the marginal effect.
    scale : {"log-odds", "risk"}, default "log-odds"
        The scale on which the treatment's shift and its heterogeneity add. A risk outside [0, 1] is an error.
    dropout : float, default 0
        Probability that the outcome is missing, completely at random.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.Binary(0.6, prognosis={"severe": -0.7}, dropout=0.1)
    Binary(control_risk=0.6, prognosis={'severe': -0.7}, dropout=0.1)
    """

    control_risk: float
    _: KW_ONLY
    prognosis: StratumValues = None
    heterogeneity: StratumValues = None
    scale: str = "log-odds"
    dropout: float = 0

    _type = "binary"

    def __post_init__(self) -> None:
        self._number("control_risk", above=0, below=1)
        _checks.choice("scale", self.scale, ["log-odds", "risk"])
        self._check_shared("prognosis", "heterogeneity")


@dataclass(frozen=True, repr=False)
class TimeToEvent(Outcome):
    """A time that is exponential within strata. The effect is the hazard ratio within strata.

    Only superiority can be tested. All times are in one unit of your choice.

    Parameters
    ----------
    control_median : float
        Marginal median time to the event on control.
    accrual : float
        Length of the period over which participants enter, uniformly.
    follow_up : float
        Time from the end of accrual to the analysis.
    prognosis : mapping or sequence, optional
        Shift of the log hazard, in the forms that `Continuous` takes.
    dropout : float, default 0
        Probability of loss to follow-up by the time ``accrual + follow_up``, at a constant hazard.

    Examples
    --------
    >>> import sigacy as sg
    >>> sg.TimeToEvent(14, accrual=24, follow_up=12)
    TimeToEvent(control_median=14.0, accrual=24.0, follow_up=12.0)
    """

    control_median: float
    _: KW_ONLY
    accrual: float
    follow_up: float
    prognosis: StratumValues = None
    dropout: float = 0

    _type = "time-to-event"

    def __post_init__(self) -> None:
        self._number("control_median", above=0)
        self._number("accrual", at_least=0)
        self._number("follow_up", at_least=0)
        if self.accrual + self.follow_up == 0:
            raise ValueError("accrual + follow_up must be above 0; got 0")
        self._check_shared("prognosis")


OUTCOMES: tuple[type[Outcome], ...] = (Continuous, Binary, TimeToEvent)


def check_outcome(outcome: object) -> Outcome:
    return _checks.instance("outcome", outcome, Outcome, "a Continuous, Binary or TimeToEvent")
