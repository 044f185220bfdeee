"""Time to event: exponential times, censored by loss and by the trial's end. The response is the log-rank score."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sigacy import _checks
from sigacy._inference.trials import Outcomes, Responses
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._simulation.model import Draws, Model, solve
from sigacy._spec.hypotheses import Hypothesis, Tests, hazard_ratio_tests
from sigacy._spec.outcomes import TimeToEvent
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import by_stratum


class SurvivalModel(Model):
    no_effect = 1.0

    def __init__(self, outcome: TimeToEvent, strata: Strata, effects: Sequence[float]) -> None:
        for effect in effects:
            _checks.number("effect, a hazard ratio,", effect, at_least=1e-6, at_most=1e6)
        self.effects, self.probability = np.array(effects, float), strata.probability
        self.accrual, self.follow_up = outcome.accrual, outcome.follow_up
        self.loss_hazard = -np.log1p(-outcome.dropout) / (outcome.accrual + outcome.follow_up)
        prognosis = by_stratum("prognosis", outcome.prognosis, strata)
        _checks.number("the range of prognosis, a log hazard ratio,", float(np.ptp(prognosis)), at_most=100)
        prognosis -= prognosis.max()
        shift = solve(lambda x: 0.5 - float(self.probability @ np.exp2(-np.exp(prognosis + x))), 0, -prognosis.min())
        control = np.exp(prognosis + shift) * np.log(2) / outcome.control_median
        self.hazards = np.stack(np.broadcast_arrays(control, control * self.effects[:, None]), axis=-1)

    def tests(self, hypothesis: Hypothesis) -> Tests:
        return hazard_ratio_tests(hypothesis)

    def draw(self, draws: Draws, strata: Indices, arms: Flags) -> Outcomes:
        def exponential(purpose: Purpose, extra: int = 0) -> Floats:
            uniform = draws.uniform(purpose, np.empty((len(arms) + extra, arms.shape[1])))
            return -np.log(uniform.T, order="C")  # [trial, participant], for sorting

        hazards = self.hazards.reshape(len(self.effects), -1).take((2 * strata + arms).T, axis=1)
        latent = exponential(Purpose.OUTCOME) / hazards
        lost = exponential(Purpose.DROPOUT) / self.loss_hazard if self.loss_hazard else None
        # Sums of exponential gaps, over the sum of n + 1 of them, are n sorted uniform numbers: the entry times.
        arrivals = np.cumsum(exponential(Purpose.ENTRY, extra=1), axis=1)

        def responses(n: int) -> Responses:
            censored = self.follow_up + self.accrual * (1 - arrivals[:, :n] / arrivals[:, n, None])
            if lost is not None:
                censored = np.minimum(censored, lost[:, :n])
            times = np.minimum(latent[..., :n], censored)
            return Responses.of_times(times, (times < censored).view(np.uint8))

        return Outcomes(responses)

    def moments(self) -> tuple[Floats, Floats]:
        """Of the score's limit, event - H(time), where H is the pooled cumulative hazard; by Gaussian quadrature."""
        nodes, weights = np.polynomial.legendre.leggauss(200)
        nodes, weights = (nodes + 1) / 2, weights / 2
        time = np.concatenate([self.follow_up * nodes, self.follow_up + self.accrual * nodes])
        uncensored = np.concatenate([self.follow_up * weights, self.accrual * weights * (1 - nodes)])
        uncensored *= np.exp(-self.loss_hazard * time)
        means, variances = np.empty((2, *self.hazards.shape))
        for k, hazards in enumerate(self.hazards[..., None]):
            surviving = np.exp(-hazards * time)
            alive = surviving * self.probability[:, None, None] / 2
            pooled = np.maximum(alive.sum(axis=(0, 1)), np.finfo(float).tiny)
            excess = hazards - (alive * hazards).sum(axis=(0, 1)) / pooled
            means[k] = (excess * surviving) @ uncensored
            variances[k] = ((hazards + 2 * np.log(pooled) * excess) * surviving) @ uncensored - means[k] ** 2
        return means, variances

    def deviations(self, shifts: Floats) -> None:
        return None

    def event_share(self) -> Floats:
        leaving = self.hazards + self.loss_hazard
        followed = np.exp(-leaving * self.follow_up) * special.exprel(-leaving * self.accrual)
        return np.asarray((self.hazards / leaving * (1 - followed)).mean(axis=-1) @ self.probability)

    def textbook_variance(self, explained: bool) -> Floats:
        """Schoenfeld's: the log hazard ratio has a variance of 4 over the number of events."""
        return 4 / self.event_share()

    def textbook_scale(self, effect: Floats) -> Floats:
        return np.log(effect)
