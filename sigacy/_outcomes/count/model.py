"""A count in a population: negative binomial, with a mean for each stratum and arm."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sigacy import _checks
from sigacy._kernels import regression
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._outcomes.base import Moments, OutcomeModel, Setting, Textbook
from sigacy._outcomes.count.data import CountData
from sigacy._outcomes.ratios import WIDEST_PROGNOSIS, arm_weights, check_ratios
from sigacy._outcomes.subgroups import Link, mean_by_level, predictors
from sigacy._spec.strata import Strata
from sigacy._trials.enrolment import Draws

if TYPE_CHECKING:
    from sigacy._outcomes.count.spec import Count

RATES = Link("rate", np.log, lambda log_rates, *rest: mean_by_level(np.exp(log_rates), *rest))
LARGEST_MEAN = 10_000  # of a participant's count, which takes that many steps to draw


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
