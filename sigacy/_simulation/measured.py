"""Continuous and binary outcomes: a mean for each stratum and arm, and a chance of being missing."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from sigacy import _kernels
from sigacy._inference.trials import Outcomes, Responses
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._simulation.model import Draws, Model, solve
from sigacy._spec.hypotheses import Hypothesis, Tests, difference_tests
from sigacy._spec.outcomes import Binary, Continuous
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import by_stratum

# Scores are fitted from sums of squares, which would lose the noise beside means this many sd apart.
WIDEST_RANGE = 10_000


class MeasuredModel(Model):
    binary: bool
    means: Floats

    def __init__(self, outcome: Continuous | Binary, strata: Strata, effects: Sequence[float]) -> None:
        self.effects, self.probability = np.array(effects, float), strata.probability
        self.observed_share = 1 - outcome.dropout

    def tests(self, hypothesis: Hypothesis) -> Tests:
        return difference_tests(hypothesis, of_risks=self.binary)

    def _centred(self, values: Floats) -> Floats:
        return values - self.probability @ values

    @abstractmethod
    def _draw_chance(self, draws: Draws, arms: Flags, out: Floats) -> Floats | None:
        """Write the part of the outcome that is the same for every effect, and return any covariates."""

    def draw(self, draws: Draws, strata: Indices, arms: Flags) -> Outcomes:
        values = np.empty((len(self.effects), *arms.shape))
        covariates = self._draw_chance(draws, arms, values[-1])
        _kernels.active.respond(strata, arms, self.means, self.binary, values)
        if self.observed_share == 1:
            return Outcomes(Responses(values, self.binary), None, covariates)
        observed = draws.uniform(Purpose.DROPOUT) < self.observed_share
        values *= observed
        return Outcomes(
            Responses(values, self.binary), ~observed, None if covariates is None else covariates * observed
        )


class ContinuousModel(MeasuredModel):
    binary = False

    def __init__(self, outcome: Continuous, strata: Strata, effects: Sequence[float]) -> None:
        super().__init__(outcome, strata, effects)
        self.sd, self.effect_sd, self.correlation = outcome.sd, outcome.effect_sd, outcome.baseline_correlation
        self.covariates = ("baseline",) if self.correlation else ()
        self.baseline_variance = (self.correlation * self.sd) ** 2
        control = self._centred(by_stratum("prognosis", outcome.prognosis, strata))
        varying = self._centred(by_stratum("heterogeneity", outcome.heterogeneity, strata))
        for name, values in {"effect": self.effects, "prognosis": control, "heterogeneity": varying}.items():
            self._check_range(name, values)
        self._check_range("effect_sd", np.array(self.effect_sd))
        self.means = np.stack(np.broadcast_arrays(control, control + varying + self.effects[:, None]), axis=-1)

    def _check_range(self, name: str, values: Floats) -> None:
        if not np.abs(values).max() <= WIDEST_RANGE * self.sd:
            raise ValueError(f"{name} may reach {WIDEST_RANGE:,} times sd = {self.sd:g}; got {np.abs(values).max():g}")

    def tests(self, hypothesis: Hypothesis) -> Tests:
        tests = super().tests(hypothesis)
        self._check_range("a margin or boundary", tests.limits)
        return tests

    def _draw_chance(self, draws: Draws, arms: Flags, out: Floats) -> Floats | None:
        noise = draws.normal(Purpose.OUTCOME, self.sd * np.sqrt(1 - self.correlation**2), out)
        baseline = draws.normal(Purpose.BASELINE)[None] if self.correlation else None
        if baseline is not None:
            noise += self.sd * self.correlation * baseline[0]
        if self.effect_sd:
            noise += arms * draws.normal(Purpose.EFFECT_NOISE, self.effect_sd)
        return baseline

    def moments(self) -> tuple[Floats, Floats]:
        return self.means, np.broadcast_to([self.sd**2, self.sd**2 + self.effect_sd**2], self.means.shape)


class BinaryModel(MeasuredModel):
    binary = True

    def __init__(self, outcome: Binary, strata: Strata, effects: Sequence[float]) -> None:
        super().__init__(outcome, strata, effects)
        prognosis = by_stratum("prognosis", outcome.prognosis, strata)
        varying = by_stratum("heterogeneity", outcome.heterogeneity, strata)
        control = self._risks(prognosis, outcome.control_risk)
        self.means = np.empty((len(effects), strata.count, 2))
        self.means[..., 0] = control
        for k, effect in enumerate(effects):
            marginal = round(outcome.control_risk + effect, 14)
            if not 0 <= marginal <= 1:
                raise ValueError(
                    f"effect must keep the treatment risk in [0, 1], so with control_risk = {outcome.control_risk:g} "
                    f"it lies from {-outcome.control_risk:g} to {1 - outcome.control_risk:g}; got {effect:g}"
                )
            if outcome.scale == "log-odds":
                self.means[k, :, 1] = self._risks(prognosis + varying, marginal)
                continue
            self.means[k, :, 1] = risks = (control + effect + self._centred(varying)).round(14)
            for stratum in np.flatnonzero(((risks < 0) | (risks > 1)) & (self.probability > 0))[:1]:
                raise ValueError(
                    f"effect = {effect:g} and heterogeneity must keep every risk in [0, 1] on scale='risk'; got a "
                    f"treatment risk of {risks[stratum]:.4g} in row {stratum} of design.strata"
                )

    def _risks(self, log_odds: Floats, marginal: float) -> Floats:
        """Risks from these log-odds and the one common shift that gives the marginal risk."""
        if marginal in (0, 1) or np.ptp(log_odds) == 0:
            return np.full(len(log_odds), float(marginal))
        centre = float(special.logit(marginal))
        shift = solve(
            lambda shift: float(self.probability @ special.expit(log_odds + shift)) - marginal,
            centre - log_odds.max(),
            centre - log_odds.min(),
        )
        return np.asarray(special.expit(log_odds + shift))

    def _draw_chance(self, draws: Draws, arms: Flags, out: Floats) -> None:
        draws.uniform(Purpose.OUTCOME, out)

    def moments(self) -> tuple[Floats, Floats]:
        return self.means, self.means * (1 - self.means)
