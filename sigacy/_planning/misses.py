"""How far SIGA's power may be from the randomization test's, judged from a simulation of SIGA alone.

Each cause moves the critical value by a *shift*, in standard deviations of T, and the power then moves by the shift
times the normal density there. The forms are first-order theory. The constants are set so that no design in
data/accuracy.csv misses by a point without a warning.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sigacy._covariance.base import MARGINS, STANDARD
from sigacy._inference.cautions import COIN, density, strong_coin_shift
from sigacy._kernels.inputs import Floats
from sigacy._planning.counts import ComparisonCounts
from sigacy._planning.simulation import Simulation
from sigacy._planning.theory import LimitingScore, drift
from sigacy._spec.analyses import Term

# SIGA-S leaves out all of the gap that a strong coin opens, and so errs the other way by about this share as much.
SAMPLING_METHODS_SHARE = 0.5
# With SPARSE_LEVEL participants a level or fewer, the variance between levels can be out by this share of itself.
SPARSE_LEVEL, BETWEEN_ERROR = 5, 0.02
# With three or more arms, a path holds the other arms' participants, who leave the rest of a small level less choice.
# That multiplies the part of the coin's shift that is put down to the levels.
HELD_ARMS_FACTOR = 3
# For a statistic that counts events, the relative shift times the variance. It is less on the margins, where the
# lattice tail takes Sheppard's correction.
COARSENESS_ON_STRATA, COARSENESS_ON_MARGINS = 1 / 16, 1 / 24
NEARLY_BINARY = 0.8  # the share of an ordinal outcome in its two commonest categories, from which it moves in steps
TAIL_FACTOR = 1.2  # a few very large scores do a little more than their kurtosis alone would say
SAWTOOTH_SHARE = 0.75  # of the largest error that steps in T* could cause

# Each completes "because ...".
SMALL = "so few outcomes do not give a normal statistic"
LEVELS = "a factor has so few participants at each level"
TAILS = "the outcome has so long a tail that a few participants decide the test"
EVENTS = "with so few events the statistic moves in steps"
PROGNOSIS = "the factors are so prognostic that the covariance on the joint strata is too large"


def misses_by_cause(simulation: Simulation, counts: ComparisonCounts) -> dict[str, Floats]:
    """As [n, effect, boundary, analysis, method]."""
    cells = _Cells.of(simulation, counts)
    imitates = np.array([method.reference.imitates_rt for method in simulation.options.methods])
    coin = strong_coin_shift(cells.z, cells.over_variance(cells.mean_gap))
    coin, small = coin * np.where(imitates, 1, SAMPLING_METHODS_SHARE), _small_trial(cells)
    # Both grow as an adjustment uses up the outcomes, and that part is put down to its levels.
    left = cells.freedom / cells.outcomes
    held = HELD_ARMS_FACTOR if simulation.assumptions.design._arms.count > 2 else 1
    shifts = {
        COIN: left * coin,
        SMALL: left * small,
        LEVELS: (1 - left) * (held * coin + small) + _sparse_levels(simulation, cells),
        TAILS: _long_tail(simulation, cells),
        EVENTS: _few_events(simulation, cells),
        PROGNOSIS: _strong_factors(simulation, cells),
    }
    return {cause: density(counts.rejections.rate) * shift for cause, shift in shifts.items()}


class _Cells(NamedTuple):
    """Arrays broadcast to [n, effect, boundary, analysis, method]. Of two sides, they hold the one that is nearer to
    the effect, since that decides."""

    z: float  # the critical value
    covariance: NDArray[np.str_]
    members: Floats  # of the comparison
    outcomes: Floats  # the members who have one
    freedom: Floats  # the outcomes less the columns of the adjustment
    null_values: Floats
    variance: Floats  # V_R
    between: Floats  # the part of it that lies between levels
    mean_gap: Floats  # the part that the mean effect would add if it were the same in every stratum

    @classmethod
    def of(cls, simulation: Simulation, counts: ComparisonCounts) -> "_Cells":
        assumed, found = simulation.assumptions, counts.variances
        assert found is not None
        model, nulls, by_size = assumed.model, assumed.nulls, (-1, 1, 1, 1, 1)
        enrolled = [assumed.generator.expected_size(n, 1.0) for n in counts.sizes]
        covariance = np.reshape([simulation.source.covariance_at(n) for n in enrolled], by_size)
        members = np.reshape(enrolled, by_size) * assumed.member_share
        outcomes = members * model.observed_share

        def columns(term: Term) -> Floats:
            """The levels that are not empty, were they equally likely, less one."""
            levels = assumed.profiles.level_count(term)
            return np.asarray(levels * (1 - (1 - 1 / levels) ** outcomes) - 1)

        ranks = [1 + len(each.covariates) + sum(map(columns, each.terms)) for each in assumed.adjustments]
        freedom = np.maximum(outcomes - np.concatenate(ranks, axis=3), np.minimum(outcomes, 1))
        drifts = drift(model, nulls.values).reshape(1, -1, len(nulls.limits), 1, len(nulls.sides))  # v times the mean d
        by_side = np.broadcast_arrays(
            nulls.limits[:, None], found.randomization, found.between, found.repetition * members * drifts**2
        )
        side = np.abs(drifts).argmin(axis=-1, keepdims=True)
        nearer = (np.take_along_axis(values, side, axis=-1) for values in by_side)
        return cls(float(abs(special.ndtri(nulls.tail_alpha))), covariance, members, outcomes, freedom, *nearer)

    def over_variance(self, values: Floats | float) -> Floats:
        """0 where the statistic never varies, as no test then rejects."""
        return np.asarray(values / np.where(self.variance > 0, self.variance, np.inf))


def _small_trial(cells: _Cells) -> Floats:
    """Cornish and Fisher's term. T* is a correlation, whose excess kurtosis is -6 over its degrees of freedom."""
    return cells.z * abs(cells.z**2 - 3) / (4 * cells.freedom)


def _long_tail(simulation: Simulation, cells: _Cells) -> Floats:
    """The scores' own excess kurtosis takes twice itself, over their number, from that of T*. Where z^2 is near 3,
    Cornish and Fisher's term vanishes but the later ones do not."""
    kurtosis = np.maximum(simulation.assumptions.model.excess_kurtosis(), 0).reshape(1, -1, 1, 1, 1)
    return np.asarray(TAIL_FACTOR * cells.z * max(abs(cells.z**2 - 3), 0.8) * kurtosis / (12 * cells.outcomes))


def _sparse_levels(simulation: Simulation, cells: _Cells) -> Floats:
    """A small level's imbalance depends on its size, as on whether that is odd, more than the calibration records."""
    most_levels = max(map(len, simulation.assumptions.design._strata.levels.values()), default=1)
    sparseness = np.minimum(SPARSE_LEVEL * most_levels / cells.outcomes, 1)
    return cells.z * BETWEEN_ERROR * sparseness * cells.over_variance(cells.between) / 2


def _few_events(simulation: Simulation, cells: _Cells) -> Floats:
    """T* counts events, so its law is a staircase with steps of 1.

    At no effect T lies on the same steps, and little error is left. At a margin it does not, and the error is a
    sawtooth in n. Noise of standard deviation s damps that by exp(-2 pi^2 s^2). The noise comes from the difference
    between the arms' means under the null, and from the number on treatment, which varies by about 1.
    """
    estimand, model = simulation.assumptions.nulls.estimand, simulation.assumptions.model
    v, shares = float(model.arm_shares.prod()), model.category_shares(0)
    if not estimand.has_null_variance or (shares is not None and np.sort(shares[0])[-2:].sum() < NEARLY_BINARY):
        return np.zeros(())
    each = cells.variance / (v * cells.outcomes)  # one response's variance, which with few events is also its mean
    difference = estimand.to_additive(cells.null_values) * (each if estimand.is_ratio else 1)
    noise = (v * difference) ** 2 * cells.outcomes + each**2
    sawtooth = SAWTOOTH_SHARE * np.sqrt(cells.over_variance(1)) / np.pi * np.exp(-2 * np.pi**2 * noise)
    coarseness = np.where(cells.covariance == MARGINS, COARSENESS_ON_MARGINS, COARSENESS_ON_STRATA)
    return np.where(cells.null_values == estimand.no_effect, cells.over_variance(cells.z * coarseness), sawtooth)


def _strong_factors(simulation: Simulation, cells: _Cells) -> Floats:
    """The covariance on the strata is an average over their sizes, so it overstates the variance of a sum that the
    rule balances in each trial. Each occupied stratum adds about half the square of its mean score."""
    assumed = simulation.assumptions
    rule, strata, sizes = assumed.design.rule, assumed.design._strata, cells.members.ravel()
    on_strata = cells.covariance.ravel() == STANDARD
    if not on_strata.any() or rule._balances_strata() or not rule._balances_margins(strata.factors):
        return np.zeros(())
    excess = np.zeros((len(sizes), len(assumed.adjustments)))  # as a share of V_S
    for k, adjustment in enumerate(assumed.adjustments):
        score = LimitingScore.of(assumed.model, 0, float(assumed.nulls.values[0]), adjustment, assumed.profiles)
        spurious = np.minimum(np.outer(sizes, strata.probability), 1) @ score.means**2 / 8
        excess[:, k] = on_strata * spurious / (sizes * max(score.within, 1e-300))
    return np.asarray(cells.z * (np.sqrt(1 + excess) - 1)[:, None, None, :, None])
