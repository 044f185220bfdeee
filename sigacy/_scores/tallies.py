"""Counts and sums of a batch's participants by cell."""

from dataclasses import dataclass

import numpy as np

from sigacy import _kernels
from sigacy._kernels.inputs import Flags, Floats, Indices
from sigacy._scores.cells import Cells
from sigacy._trials.batch import ArmTotals, Responses, TrialBatch

# The states in which a trial's participants are counted, and the kinds that cross-tabulations keep apart.
ON_CONTROL, ON_TREATMENT, NO_OUTCOME, NO_MEMBER = range(4)
WITH_OUTCOME, MEMBERS = 1, 2  # so many first kinds make these up. The last kind is those who are not members.


class RunningCounts:
    """Participants by cell and state, and by pairs of bundles, as enrolment goes on.

    ``states`` is [participant, trial], and below ``state_count``. So is ``kinds``, which numbers from 0 any kinds of
    participant that the cross-tabulations should keep apart. Without ``crossed`` there are none of those.
    """

    def __init__(
        self,
        cells: Cells,
        profiles: Indices,
        states: Flags,
        state_count: int,
        kinds: Flags | None = None,
        *,
        crossed: bool = True,
    ) -> None:
        self.cells, self.states = cells, states
        self.cell_of = cells.of_participants(profiles)  # [bundle, participant, trial]
        trials = states.shape[1]
        self.counts = np.zeros((cells.count, state_count, trials), np.int32)
        self._kinds, self._done = kinds, 0
        self._kind_count = 1 if kinds is None or not cells.crossings else int(kinds.max()) + 1
        self._crossed = {
            pair: np.zeros((trials, self._kind_count * cells.bundles[pair[0]].size, each.indicators.shape[1]), np.int32)
            for pair, each in cells.crossings.items()
            if crossed
        }

    def advance(self, n: int) -> None:
        """Add the participants up to the n-th."""
        for bundle, cell_of in zip(self.cells.bundles, self.cell_of, strict=True):
            _kernels.active.add_counts(cell_of, self.states, self._done, n, self.counts[bundle.cells])
        for (earlier, later), counts in self._crossed.items():
            rows, indicators = self.cell_of[earlier, :n], self.cells.crossings[earlier, later].indicators
            if self._kinds is not None:
                rows = rows + self._kinds[:n] * np.int32(self.cells.bundles[earlier].size)
            _kernels.active.add_cross_counts(rows, self.cell_of[later], indicators, self._done, n, counts)
        self._done = n

    def rows(self, by_cell: Floats, kinds: int = 1) -> Floats:
        """Counts by cell, followed by the cross-tabulations of so many first kinds, as [row, trial]."""
        if not self._crossed:
            return by_cell
        rows = np.empty((self.cells.count_rows, by_cell.shape[1]))
        rows[: self.cells.count] = by_cell
        for pair, counts in self._crossed.items():
            size, (_, _, width, first) = self.cells.bundles[pair[0]].size, self.cells.crossings[pair]
            kept = counts[:, :size, :width]
            for kind in range(1, min(kinds, self._kind_count)):
                kept = kept + counts[:, kind * size : (kind + 1) * size, :width]
            rows[first : first + size * width].reshape(size, width, -1)[:] = kept.transpose(1, 2, 0)
        return rows


@dataclass(frozen=True, eq=False)
class Tallies:
    """A batch at one sample size. It is good until its `RunningTallies` moves on."""

    trials: TrialBatch
    responses: Responses
    counts: RunningCounts
    treated: Floats  # [cell, trial]: participants on treatment with an outcome
    observed: Floats  # [cell, trial]: participants with an outcome
    members: Floats  # [cell, trial]: members of the comparison, with an outcome or not
    sums: Floats  # [response, cell, arm, trial]
    squares: Floats  # [response, trial]
    covariate_sums: Floats  # [covariate, cell, arm, trial]
    products: Floats  # [covariate, covariates and then responses, trial]

    @property
    def cells(self) -> Cells:
        return self.counts.cells

    @property
    def cell_of(self) -> Indices:
        """Each participant's cell within each bundle, as [bundle, participant, trial]."""
        return self.counts.cell_of[:, : self.trials.n]

    def arm_totals(self) -> ArmTotals:
        treated = self.cells.total(self.treated)
        sums = self.sums[:, self.cells.bundles[0].cells].sum(axis=1)
        return ArmTotals(np.array([self.cells.total(self.observed) - treated, treated]), sums)


class RunningSums:
    """Variables by cell and arm, with their sums of squares, as enrolment goes on."""

    def __init__(self, counts: RunningCounts, variables: int) -> None:
        self._counts, self._done = counts, 0
        trials = counts.states.shape[1]
        self.sums, self.squares = np.zeros((variables, counts.cells.count, 2, trials)), np.zeros((variables, trials))

    def advance(self, values: Floats, treated: Flags) -> None:
        """Add the participants who are new in ``values``, which is [variable, participant, trial]."""
        squares, n = self.squares, values.shape[1]
        for bundle, cell_of in zip(self._counts.cells.bundles, self._counts.cell_of, strict=True):
            _kernels.active.add_sums(cell_of, treated, values, self._done, n, self.sums[:, bundle.cells], squares)
            squares = np.zeros_like(squares)  # one bundle's are enough
        self._done = n


class RunningTallies:
    """Tallies of one batch at rising sample sizes, which together cost about as much as the largest."""

    def __init__(self, cells: Cells, whole: TrialBatch) -> None:
        missing, states, kinds = whole.outcomes.missing, whole.treated, None
        if missing is not None:
            kinds = missing.view(np.uint8) if whole.members is None else missing.view(np.uint8) + ~whole.members
            states = states * ~missing + (kinds + np.uint8(NO_OUTCOME - 1)) * missing  # far quicker than np.where
        last_state = ON_TREATMENT if missing is None else NO_OUTCOME if whole.members is None else NO_MEMBER
        self._counts = RunningCounts(cells, whole.participants.profiles, states, last_state + 1, kinds)
        covariates = whole.outcomes.covariates
        self._covariates = RunningSums(self._counts, 0 if covariates is None else len(covariates))
        self._responses: RunningSums | None = None

    def at(self, trials: TrialBatch, responses: Responses) -> Tallies:
        """``trials`` is a cut of the whole batch, at least as large as the last."""
        self._counts.advance(trials.n)
        if self._responses is None or not trials.outcomes.is_additive:
            self._responses = RunningSums(self._counts, len(responses.values))
        self._responses.advance(responses.values, trials.treated)
        products, covariates = np.empty((0, 0, trials.count)), trials.outcomes.covariates
        if covariates is not None and len(covariates):
            self._covariates.advance(covariates, trials.treated)
            parts = [
                np.einsum("cit,vit->cvt", covariates, variables, optimize=trials.count == 1)
                for variables in (covariates, responses.values)
            ]
            products = np.concatenate(parts, axis=1)
        counts = self._counts.counts
        treated = counts[:, ON_TREATMENT].astype(float)
        observed = treated + counts[:, ON_CONTROL]
        members = observed if counts.shape[1] <= NO_OUTCOME else observed + counts[:, NO_OUTCOME]
        sums, squares = self._responses.sums, self._responses.squares
        return Tallies(
            trials, responses, self._counts, treated, observed, members, sums, squares, self._covariates.sums, products
        )
