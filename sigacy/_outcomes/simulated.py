"""The theory of an outcome that has no formulas, from one very large simulated trial.

That trial is many trials of the planned size, laid end to end, since outcomes may depend on the order of enrolment and
on the size. Each sequence of participants comes once for every lot of the arms' ratio, with the same random numbers
and with everyone moved on by one lot. So everyone is seen in every arm, and most noise drops out of a difference.

It has a seed of its own, so what it shows depends on neither the seed of a run nor its threads.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sigacy._cautions import Caution
from sigacy._kernels import regression
from sigacy._kernels.inputs import Family, Floats, Indices, Purpose
from sigacy._observed.columns import USUAL_MEASURE
from sigacy._observed.reading import OutcomeReading
from sigacy._outcomes.base import Moments, Outcome, Setting, Textbook, Theory, solve
from sigacy._spec.arms import CONTROL
from sigacy._spec.design import Design
from sigacy._spec.effects import Effects
from sigacy._spec.hypotheses import LARGEST_RATIO
from sigacy._trials.batch import EVENT, OUTCOME, HasRegression
from sigacy._trials.enrolment import Draws, Enrolment

SEED = 0
PARTICIPANTS, MOST_TRIALS, FEWEST_SEQUENCES = 200_000, 500, 10  # in the large trial
USUAL_SIZE = 400  # of its parts, while the sample size is still to be found
MOST_KEPT = 4_000_000  # participants, in the large trials that one call remembers
FEWEST_IN_A_CELL = 50  # for a stratum to have a mean of its own, or a regression a coefficient for each level
SWEEPS = 5  # over the factors, in fitting their main effects
FALSE_ALARM = 1e-4  # the chance that noise is taken for a finding
STEP = 0.01  # in the log of a ratio, for a numerical derivative
NEIGHBOURS = 5  # the later participants with whom each is compared, to find drift
NOTABLE_DRIFT = 0.01  # as a share of the variance


class Measured(NamedTuple):
    """On the additive scale. NaN if the large trial cannot tell."""

    value: float
    noise: float  # the furthest that chance puts it from the truth


class LargeComparison:
    """The members of one comparison in the large trial. They are read as a finished trial is."""

    def __init__(self, outcome: Outcome, design: Design, scenario: Floats, n: int, treatment: int) -> None:
        arms, self.strata, self.estimand = design._arms, design._strata, outcome._estimand
        self.rho, self.n = arms.treated_share(treatment), n
        self.sequences = max(min(PARTICIPANTS // n, MOST_TRIALS) // arms.lots, FEWEST_SEQUENCES)
        table = _large_trial(outcome, design, scenario, n, self.sequences)
        is_member = np.isin(table["arm"], [CONTROL, treatment])
        self.is_seen = is_member & ~np.isnan(table[OUTCOME])  # [lot, sequence, participant]
        self.observed_share = float(self.is_seen.sum() / is_member.sum())
        self.stratum, self.sequence = table["stratum"][self.is_seen], np.nonzero(self.is_seen)[1]
        self.treated = (table["arm"][self.is_seen] == treatment).astype(np.uint8)
        for arm, seen in zip([CONTROL, treatment], np.bincount(self.treated, minlength=2), strict=True):
            if not seen:
                raise ValueError(f"{outcome!r} must give some outcomes in arm {arms.names[arm]!r}; all were missing")
        values, events = table[OUTCOME][self.is_seen], table[EVENT][self.is_seen] if EVENT in table else None
        self.event_share = None if events is None else float(events.sum() / is_member.sum())
        in_arms = self.treated == 0, self.treated == 1
        self.typical = [
            outcome._kind._typical_value(values[own], None if events is None else events[own]) for own in in_arms
        ]
        reading = OutcomeReading(values, events, [], [], exposure=np.ones(len(values)))
        self.data = outcome._kind._as_batch(reading, USUAL_MEASURE, treated_share=self.rho)
        self._within: dict[bytes, Measured] = {}

    def response(self, null_value: float) -> Floats:
        """W, on the outcome's own scale."""
        found = self.data.responses(self.treated[:, None], np.array([null_value]))
        return np.asarray(self.data.unit * (found.values[0, :, 0] - found.shifts[0] * self.treated))

    def _by_arm(self, values: Floats) -> Floats:
        return np.bincount(self.treated, values) / np.bincount(self.treated)

    def _gap(self, effect: float) -> float:
        """Between the arms' mean responses, at a null value that is given on the additive scale."""
        return float(np.diff(self._by_arm(self.response(float(self.estimand.from_additive(np.array(effect))))))[0])

    @cached_property
    def _root_and_slope(self) -> tuple[float, float]:
        """The marginal effect, at which the gap is 0, and how fast the gap falls there."""
        if not self.estimand.is_ratio:
            return self._gap(0), 1.0
        widest = float(np.log(LARGEST_RATIO))
        root = solve(lambda effect: -self._gap(effect), -widest, widest, tolerance=1e-7)
        slope = (self._gap(root - STEP) - self._gap(root + STEP)) / (2 * STEP)
        return (root, slope) if slope > 0 and abs(root) < widest else (np.nan, np.nan)

    @property
    def slope(self) -> float:
        return self._root_and_slope[1]

    @cached_property
    def null_response(self) -> Floats:
        """W at the marginal effect, less its mean."""
        response = self.response(float(self.estimand.from_additive(np.nan_to_num(np.array(self._root_and_slope[0])))))
        return response - response.mean()

    @cached_property
    def marginal(self) -> Measured:
        weights = (np.array([-1, 1]) / np.bincount(self.treated))[self.treated]
        parts = np.bincount(self.sequence, weights * self.null_response, self.sequences).astype(float)
        rounding = 1e-6 * self.null_response.std() + 1e-14 * self.data.unit
        return Measured(self._root_and_slope[0], (self._noise_of_sum(parts) + rounding) / self.slope)

    def _noise_of_sum(self, parts: Floats) -> float:
        """There is a part for each sequence, and only those are independent."""
        return float(-special.stdtrit(self.sequences - 1, FALSE_ALARM / 2) * parts.std(ddof=1) * np.sqrt(len(parts)))

    def within(self, levels: Indices) -> Measured:
        """The effect within these levels, of which each stratum has one, by the outcome's usual regression."""
        if not self.estimand.within_strata or not levels.any():
            return self.marginal
        if (key := levels.tobytes()) not in self._within:
            self._within[key] = self._regression(np.unique(levels[self.stratum], return_inverse=True)[1])
        return self._within[key]

    def _regression(self, levels: np.ndarray) -> Measured:
        count, everyone = int(levels.max()) + 1, np.ones((1, len(levels)), bool)
        if count * FEWEST_IN_A_CELL * len(self.is_seen) > len(levels):
            return Measured(np.nan, np.nan)
        assert isinstance(self.data, HasRegression)
        terms = levels.astype(np.int32)[None, None], np.array([count], np.int32)
        fit = self.data.regression(
            regression.Covariates(self.treated[None], everyone, *terms, np.empty(0)), np.zeros(1, np.int32)
        )
        return Measured(
            fit.estimate.item(), max(-special.ndtri(FALSE_ALARM / 2) * fit.error.item(), self.marginal.noise)
        )

    def by_stratum(self, values: Floats) -> Floats:
        """Means as [stratum, arm]. A stratum with few participants has what the factors' main effects give it."""
        return np.column_stack(
            [self._means(values[self.treated == arm], self.stratum[self.treated == arm]) for arm in (0, 1)]
        )

    def _means(self, values: Floats, stratum: Indices) -> Floats:
        fitted, everyone = np.full(self.strata.count, values.mean()), np.arange(self.strata.count, dtype=np.int32)
        has_sparse_strata = np.bincount(stratum, minlength=self.strata.count).min() < FEWEST_IN_A_CELL
        factors = [self.strata.codes(name) for name in self.strata.factors] if has_sparse_strata else []
        for levels in [*factors * SWEEPS, everyone]:
            own, count = levels[stratum], int(levels.max()) + 1
            sizes, excess = np.bincount(own, minlength=count), np.bincount(own, values - fitted[stratum], count)
            fitted += np.where(sizes >= FEWEST_IN_A_CELL, excess / np.maximum(sizes, 1), 0)[levels]
        return fitted

    def _residuals(self, values: Floats) -> Floats:
        return values - self.by_stratum(values)[self.stratum, self.treated]

    def moments(self, null_value: float) -> Moments:
        """As [stratum, arm]."""
        response = self.response(null_value)
        return Moments(self.by_stratum(response), np.maximum(self.by_stratum(self._residuals(response) ** 2), 0))

    def variances(self, *, explained: bool) -> Floats:
        """Of W in each arm."""
        return self._by_arm((self._residuals(self.null_response) if explained else self.null_response) ** 2)

    @cached_property
    def drift(self) -> float:
        """The correlation of the residuals of those who enrol at nearly the same time, or 0 if it may be chance."""
        seen, residuals = self.is_seen, np.zeros(self.is_seen.shape)
        residuals[seen] = self._residuals(self.null_response)
        sizes = np.maximum(seen.sum(axis=-1), 2)
        residuals -= seen * (residuals.sum(axis=-1) / sizes)[..., None]
        products, pairs = (
            sum((each[..., lag:] * each[..., :-lag]).sum(axis=-1) for lag in range(1, NEIGHBOURS + 1))
            for each in (residuals, seen)
        )
        variances = (residuals**2).sum(axis=-1) / (sizes - 1)
        excess = (products + pairs * variances / sizes).sum(axis=0)  # centring makes the products a little negative
        if abs(excess.sum()) <= self._noise_of_sum(excess) or variances.mean() <= 1e-20 * self.null_response.var():
            return 0.0
        return float(excess.sum() / (pairs * variances).sum())


def _large_trial(outcome: Outcome, design: Design, scenario: Floats, n: int, sequences: int) -> dict[str, np.ndarray]:
    """Its columns, as [lot, sequence, participant]."""
    generator = outcome._generator(design, Effects(scenario[None]), n)
    enrolment, ratio = Enrolment.of(design, SEED, Family.CALIBRATION), design._arms.ratio
    strata, draws = enrolment.enrol(0, sequences, n).strata, Draws(enrolment.keys, 0, (n, sequences))
    arm_of_lot = np.repeat(np.arange(len(ratio), dtype=np.uint8), ratio)
    lots, trials = (draws.uniform(Purpose.ALLOCATION) * len(arm_of_lot)).astype(int), []
    for step in range(len(arm_of_lot)):
        arms = arm_of_lot[(lots + step) % len(arm_of_lot)]
        outcomes = generator.generate(draws, strata, arms).cut(n).outcomes
        trials += [{"stratum": strata[:, k], "arm": arms[:, k], **outcomes.columns(0, k)} for k in range(sequences)]
    return {name: np.array([trial[name] for trial in trials]).reshape(-1, sequences, n) for name in trials[0]}


class LargeTrials:
    """Those of one call. Each is simulated when it is first needed."""

    def __init__(self, outcome: Outcome, design: Design) -> None:
        self.outcome, self.design = outcome, design
        self._kept: dict[tuple[float, ...], LargeComparison] = {}

    def at(self, scenario: Floats, n: int, treatment: int) -> LargeComparison:
        key = (*scenario.tolist(), n, treatment)
        if key not in self._kept:
            while sum(each.is_seen.size for each in self._kept.values()) > MOST_KEPT:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = LargeComparison(self.outcome, self.design, scenario, n, treatment)
        return self._kept[key]


class SimulatedTheory(Theory):
    """Of one comparison."""

    def __init__(self, large: LargeTrials, effects: Effects, treatment: int, n: int | None) -> None:
        setting = Setting(large.design._arms.treated_share(treatment), n)
        super().__init__(large.outcome, large.design._strata, effects.values[:, treatment - 1].tolist(), setting)
        self._large, self._scenarios, self._treatment, self._n = large, effects.values, treatment, n or USUAL_SIZE

    def _at(self, effect: int, n: int | None = None) -> LargeComparison:
        return self._large.at(self._scenarios[effect], n or self._n, self._treatment)

    def _each(self, read: Callable[[LargeComparison], object], n: int | None = None) -> Floats:
        return np.array([read(self._at(effect, n)) for effect in range(len(self.effects))])

    @property
    def observed_share(self) -> float:
        return self._at(0).observed_share

    def moments(self, null_value: float) -> Moments:
        return Moments(*self._each(lambda large: large.moments(null_value)).swapaxes(0, 1))

    def deviations(self, null_value: float) -> Floats:
        return self.deviations_at(null_value, self._n, 1.0)

    def deviations_at(self, null_value: float, n: int, fraction: float) -> Floats:
        return self._each(
            lambda large: large.observed_share * np.diff(large.by_stratum(large.response(null_value)))[:, 0], n
        )

    def excess_kurtosis(self) -> Floats:
        def of(response: Floats) -> float:
            return float(np.mean((response / response.std()) ** 4) - 3) if response.std() else 0.0

        if self.estimand.is_in_points or self.estimand.within_strata:  # a risk or a rank has no long tail
            return super().excess_kurtosis()
        return self._each(lambda large: of(large.null_response))

    def event_share(self) -> Floats | None:
        return None if self._at(0).event_share is None else self._each(lambda large: large.event_share)

    def effects_within(self, levels: Indices, null_values: Floats) -> Floats:
        """An effect that the large trial cannot tell from the stated one, or else from a null value, is that value."""
        return np.array(
            [self._nearest(self._at(k).within(levels), each, *null_values) for k, each in enumerate(self.effects)]
        )

    def _nearest(self, measured: Measured, *candidates: float) -> float:
        for candidate in candidates:
            if not abs(self.estimand.to_additive(np.array(candidate)) - measured.value) > measured.noise:
                return candidate
        return float(self.estimand.from_additive(np.array(measured.value)))

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """The estimate has the standard error of the gap between the arms' mean responses, over the gap's slope."""
        large, additive = self._at(effect), self.estimand.to_additive
        if np.isnan(large.slope):
            raise ValueError(
                f"{self._large.outcome!r} must give a finite {self.estimand.name}; at effect = "
                f"{self.effects[effect]:g} it gave none"
            )
        variance = (large.variances(explained=explained) / self.arm_shares).sum() / large.observed_share
        sd, marginal = max(np.sqrt(variance) / large.slope, 1e-150), self._nearest(large.marginal, self.effects[effect])
        return Textbook(additive(np.array(marginal)) - additive(null_values), sd, sd)

    def implied(self) -> dict[str, Floats]:
        """What a report cannot work out again without the generator, by the names of a result's variables."""
        control, treatment = self._each(lambda large: large.typical).T
        shares = self._each(lambda large: large.observed_share)
        return {"implied_control": control, "implied_treatment": treatment, "observed_share": shares}

    def other_effects(self) -> Iterator[tuple[int, Caution]]:
        """Each effect that the outcomes do not have, over all strata or within them, by its place."""
        joint, name = np.arange(len(self.probability), dtype=np.int32), self.estimand.name
        for k, stated in enumerate(self.effects.tolist()):
            given = self._nearest(self._at(k).marginal, stated)
            if given == stated or self._nearest(self._at(k).within(joint), stated) == stated:
                continue
            found = f"the generator's {name} among those with an outcome is about {given:.3g}"
            advice = (
                "A rate of rejection is called power or a type I error by that effect, but sample_size's 'size' is "
                "simulated at the boundary as it was typed. Check that the generator takes effect as the "
                f"{name}; if missing outcomes cause the difference, it is a bias"
            )
            for_user = f"at effect = {stated:g}, {found} ('tested_effect'). {advice}"
            for_protocol, facts = (
                f"where the effect is stated as {stated:g}, {found}",
                {"effect": stated, "tested_effect": given},
            )
            yield k, Caution("other effect", for_user, for_protocol, facts)

    def drifts(self) -> Iterator[tuple[int, Caution]]:
        """Each effect at which outcomes drift, by its place. The cautions concern the methods that are calibrated."""
        for k, drift in enumerate(self._each(lambda large: large.drift).tolist()):
            if abs(drift) > NOTABLE_DRIFT:
                found = (
                    f"the outcomes drift during enrolment (neighbours have a correlation of {drift:.2g}), and the "
                    "calibration cannot see that, so the variance that it gives the statistic may be wrong"
                )
                yield (
                    k,
                    Caution("drift", f"{found}; use method 'rt'", found, {"correlation": drift}, severity=abs(drift)),
                )
