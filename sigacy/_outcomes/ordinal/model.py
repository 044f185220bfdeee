"""An ordinal outcome in a population: logit P(category >= j) = shift - t_j, with a shift for each stratum and arm."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse, special

from sigacy import _checks, _limits
from sigacy._kernels.inputs import Flags, Floats, Indices, Purpose
from sigacy._outcomes.base import Moments, OutcomeModel, Setting, Textbook, solve_ratio
from sigacy._outcomes.ordinal.data import Categories, NullFit, rank_variance
from sigacy._outcomes.ratios import WIDEST_PROGNOSIS, check_ratios, shift_for_risk
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import by_stratum
from sigacy._trials.enrolment import Draws

if TYPE_CHECKING:
    from sigacy._outcomes.ordinal.spec import Ordinal

NODE_SPACING = 1 / 1024  # of a grid of shifts, on which cubic interpolation gives a chance to within 1e-14


class Nodes(NamedTuple):
    """The shifts on control at which the categories' chances are computed, which can be far fewer than the strata."""

    shifts: Floats
    weights: sparse.csr_array  # [stratum, node]: from the values of a smooth function at the nodes, each stratum's

    @classmethod
    def of(cls, control: Floats) -> "Nodes":
        """The distinct shifts themselves, unless an even grid has fewer points."""
        distinct, kinds = np.unique(control, return_inverse=True)
        points, strata = int(np.ptp(distinct) / NODE_SPACING) + 4, np.arange(len(control))
        if len(distinct) <= points:
            return cls(distinct, sparse.csr_array((np.ones(len(control)), (strata, kinds))))
        x, first = np.modf((control - distinct[0]) / NODE_SPACING)
        # Lagrange's weights at x, for the points -1, 0, 1 and 2.
        inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
        weights = np.column_stack([inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)])
        columns = first.astype(np.int32)[:, None] + np.arange(4, dtype=np.int32)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), 4 * np.arange(len(control) + 1)))
        return cls(distinct[0] + NODE_SPACING * np.arange(-1, points - 1), matrix)


class OrdinalModel(OutcomeModel):
    numbers_a_response = 4

    def __init__(self, outcome: "Ordinal", strata: Strata, effects: Sequence[float], setting: Setting) -> None:
        super().__init__(outcome, strata, effects, setting)
        check_ratios(self.effects, "an odds ratio")
        self.category_count = len(outcome.control_probabilities)
        if self.category_count > (most := _limits.MODEL_ENTRIES // strata.count):
            raise ValueError(
                f"control_probabilities may hold at most {most:,} categories with {strata.count:,} joint strata; "
                f"got {self.category_count:,}"
            )
        control = self.centred(by_stratum("prognosis", outcome.prognosis, strata))
        _checks.number("the range of prognosis, a log odds ratio,", float(np.ptp(control)), at_most=WIDEST_PROGNOSIS)
        self.nodes = Nodes.of(control)
        self.node_shares = self.nodes.weights.T @ self.probability
        at_least = np.cumsum(outcome.control_probabilities[::-1])[::-1]
        # t_j from j = 1. It is infinite beyond the categories that can occur.
        shares = (at_least[1:] / at_least[0]).tolist()
        self.thresholds = np.array([-shift_for_risk(self.nodes.shifts, self.node_shares, share) for share in shares])
        # As [effect, stratum, arm].
        self.shifts = np.stack(np.broadcast_arrays(control, control + np.log(self.effects)[:, None]), axis=-1)

    def under_each_effect(self, draws: Draws, strata: Indices, treated: Flags) -> Categories:
        """The category is the number of thresholds below a logistic variable that is centred on the shift."""
        uniform, cells = draws.uniform(Purpose.OUTCOME), 2 * strata + treated
        noise, values = np.log((1 - uniform) / uniform), np.empty((len(self.effects), *treated.shape))
        for shifts, out in zip(self.shifts, values, strict=True):
            out[:] = np.searchsorted(self.thresholds, shifts.take(cells) + noise)
        missing = self.draw_missing(draws)
        if missing is not None:
            values *= ~missing
        return Categories(
            values=values, category_count=self.category_count, missing=missing, treated_share=self.treated_share
        )

    def chances(self, effect: int) -> Floats:
        """As [node, arm, category]."""
        shifts = self.nodes.shifts[:, None] + np.log([1, self.effects[effect]])
        at_most = special.expit(self.thresholds - shifts[..., None])
        return np.maximum(np.diff(at_most, prepend=0, append=1), 0)

    def _table(self, effect: int) -> Floats:
        """The table that one participant is expected to make, as [arm, category]."""
        return self.category_shares(effect) * self.arm_shares[:, None]

    def implied(self, levels: Indices) -> dict[str, Floats]:
        means = [self.chances(effect) @ np.arange(self.category_count) for effect in range(len(self.effects))]
        return {"mean category": self.mean_by_level(np.array([self.nodes.weights @ each for each in means]), levels)}

    def category_shares(self, effect: int) -> Floats:
        return np.maximum(np.tensordot(self.node_shares, self.chances(effect), 1), 0)

    def moments(self, null_value: float) -> Moments:
        means, squares = np.empty((2, *self.shifts.shape))
        for effect in range(len(self.effects)):
            chances = self.chances(effect)
            response = NullFit.of(self._table(effect), null_value).weighted(null_value, self.treated_share)[0]
            means[effect] = self.nodes.weights @ (chances * response).sum(axis=-1)
            squares[effect] = self.nodes.weights @ (chances * response**2).sum(axis=-1)
        return Moments(means, np.maximum(squares - means**2, 0))

    def effects_within(self, levels: Indices, null_values: Floats) -> Floats:
        """Where the score for the ratio, summed over the levels, has mean 0."""
        kinds = np.unique(self.shifts[0, :, 0], return_inverse=True)[1]
        if (np.diff(sparse.csr_array((self.probability, (levels, kinds))).indptr) <= 1).all():
            return self.effects  # the shift is the same throughout each level
        to_levels = sparse.csr_array((self.probability, (levels, np.arange(len(levels))))) @ self.nodes.weights
        found = []
        for k, effect in enumerate(self.effects.tolist()):
            by_level = np.maximum(to_levels @ self.chances(k).reshape(len(self.node_shares), -1), 0)
            tables = by_level.reshape(-1, 2, self.category_count) * self.arm_shares[:, None]

            def excess(ratio: float, tables: Floats = tables) -> float:
                return float((tables * NullFit.of(tables, ratio).residuals)[:, 1].sum())

            found.append(1.0 if effect == 1 else solve_ratio(excess, effect))
        return np.array(found)

    def textbook(self, effect: int, null_values: Floats, *, explained: bool = False) -> Textbook:
        """Whitehead's (1993): the log odds ratio has a variance of 3 / (n rho (1 - rho) (1 - sum of p^3)), where p
        is a category's chance in both arms together."""
        pooled = self._table(effect).sum(axis=0)
        sd = self.contrast_sd(np.full(2, 1 / max(float(rank_variance(pooled)), 1e-100)))
        return Textbook(np.log(self.effects[effect] / null_values), sd, sd)
