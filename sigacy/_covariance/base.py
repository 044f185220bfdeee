"""What SIGA asks of a covariance."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from sigacy._kernels.inputs import Floats
from sigacy._scores.fit import Scores

STANDARD, RECONSTRUCTED, MARGINS = "standard", "reconstructed", "margins"

NO_VARIANCE = 1e-14  # of r'r. Where the rule leaves T no room to vary, rounding error of either sign is all there is.


class PooledVariance(NamedTuple):
    """As [analysis, column, trial]."""

    total: Floats  # V_0: the variance of T over trials if the arms vary alike, or have equal sizes
    between: Floats  # its part that comes from differences between strata or levels


class Gap(NamedTuple):
    """As arrays that broadcast to [analysis, column, trial].

    d is a participant's mean effect on the response, beyond the null value. With c1 and c2 their arm minus rho on
    two paths of one sequence, and v = rho (1 - rho), the gap is the variance of sum(d c1 c2) less v^2 sum(d^2).
    """

    total: Floats  # V_R - V_0, where V_R is the variance of T* over paths
    paired: Floats  # the first of its two terms


class Deviations(NamedTuple):
    """d from the outcome's model, in the form that each covariance takes; None where the data must give it."""

    by_stratum: Floats | None = None  # [column, stratum]
    by_level: Floats | None = None  # [column, level]: the coefficients of its main effects


class Covariance(ABC):
    """At one sample size."""

    # Whether the lattice tail takes Sheppard's correction. On the joint strata it is the paper's, which does not.
    allows_for_binning: ClassVar[bool] = False

    @property
    def numbers_a_trial(self) -> int:
        """That it holds for each trial of a batch, beyond those in proportion to the cells."""
        return 0

    @property
    @abstractmethod
    def repetition(self) -> float:
        """How much two paths repeat each other: the variance of sum(c1 c2) over that under simple randomization, less
        1. An effect that is the same in every stratum has this times v^2 sum(d^2) as its gap."""

    @abstractmethod
    def pooled_variance(self, scores: Scores) -> PooledVariance: ...

    @abstractmethod
    def gap(self, scores: Scores, deviations: Deviations) -> Gap: ...

    @abstractmethod
    def limiting_between(self, means: Floats) -> float:
        """The variance of sum(c m) over n, for a mean score m in each stratum."""

    @abstractmethod
    def limiting_gap(self, deviations: Floats) -> float:
        """The gap over n, for a d in each stratum."""
