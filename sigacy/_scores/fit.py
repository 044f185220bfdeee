"""The score r: the least-squares residual of the response W on an analysis's terms and covariates.

The model has an intercept and no treatment column, and is fitted on the participants with an outcome. The others
score 0. With c = A - rho, where A is 1 on treatment and rho is the treatment's share by design, the statistic is
T = sum of c r. As r sums to 0, that is also the sum of r over the treated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigacy import _kernels
from sigacy._kernels.inputs import Floats, Indices
from sigacy._scores.equations import ModelMatrices, ModelMatrix, NormalEquations
from sigacy._scores.tallies import MEMBERS, WITH_OUTCOME, RunningSums, RunningTallies, Tallies
from sigacy._spec.analyses import OVERALL, Adjustment, Term, spans
from sigacy._trials.batch import TrialBatch

NO_RESIDUAL = 1e-11  # a residual sum of squares below this share of the total is rounding error


class Fit(NamedTuple):
    """One analysis. Arrays are [column, trial]."""

    matrix: ModelMatrix
    covariates: list[int]
    coefficients: Floats  # [column, column of X, trial]
    statistic: Floats  # T
    squares: Floats  # r'r
    varies: Floats  # 1, or 0 where nothing is left of W, so that every score is 0
    rank: Indices  # [trial]
    further: tuple[ModelMatrix, Floats] | None = None  # a second model and its coefficients, fitted to what is left


class Powers(NamedTuple):
    """Sums over the participants of a residual e, as [analysis, column, trial]."""

    squares: Floats
    squares_on_treatment: Floats
    cubes: Floats


class Scores:
    """The scores of W = weight * Y - shift * A, for every analysis and column of a batch."""

    def __init__(
        self,
        tallies: Tallies,
        matrices: ModelMatrices,
        adjustments: Sequence[Adjustment],
        shifts: Floats,
        weight: float = 1.0,
        equations: dict[object, NormalEquations] | None = None,
    ) -> None:
        self.tallies, self.matrices, self.adjustments = tallies, matrices, adjustments
        self._shifts, self._weight = shifts, weight
        self._equations = {} if equations is None else equations
        responses, cells, _, trials = tallies.sums.shape
        self._cell_sums = np.empty((responses * len(shifts), cells, trials))  # of W
        _kernels.active.shift_sums(tallies.sums, tallies.treated, shifts, weight, self._cell_sums)

        self.totals = tallies.arm_totals()
        self.members = tallies.cells.total(tallies.members)  # [trial]: participants, with an outcome or not
        treated, treated_y = self.totals.sizes[1], self.totals.sums[:, 1]
        self._treated_sum = self._by_column(treated_y, treated)
        self._magnitude = self._by_column(weight * tallies.squares, -treated, shifts**2)  # of the squares in W'W
        self._total_squares = self._magnitude - 2 * weight * (treated_y[:, None] * shifts[:, None]).reshape(-1, trials)

        self.fits = [self._fit(adjustment) for adjustment in adjustments]
        self.statistic = np.array([fit.statistic for fit in self.fits])  # [analysis, column, trial]
        self.squares = np.array([fit.squares for fit in self.fits])  # [analysis, column, trial]
        self.rank = np.array([fit.rank for fit in self.fits])  # [analysis, trial]

    def _by_column(self, of_y: Floats, of_arm: Floats, shifts: Floats | None = None) -> Floats:
        """weight * (a total of Y, as [response, trial]) - shift * (the same total of A, as [trial])."""
        shifts = self._shifts if shifts is None else shifts
        return (self._weight * of_y[:, None] - shifts[:, None] * of_arm).reshape(-1, of_y.shape[-1])

    def of_arm(self) -> "Scores":
        """The residual of A itself, in each response's column. The score at a shift b is Y's less b times this."""
        return Scores(self.tallies, self.matrices, self.adjustments, -np.ones(1), 0.0, self._equations)

    def unadjusted_squares(self) -> Floats:
        """The sum of (W - mean W)^2, as [column, trial]."""
        size = self.totals.sizes.sum(axis=0)
        total = self._by_column(self.totals.sums.sum(axis=1), self.totals.sizes[1])
        squares = self._total_squares - total**2 / np.maximum(size, 1)
        return np.where(squares > NO_RESIDUAL * self._magnitude, squares, 0)

    def equations(
        self, terms: Sequence[Term], covariates: Sequence[int] = (), *, of_all: bool = False
    ) -> NormalEquations:
        """X'X over the participants with an outcome, or ``of_all`` of them."""
        tallies, chosen = self.tallies, list(covariates)
        of_all = of_all and tallies.members is not tallies.observed
        key = tuple(terms), tuple(covariates), of_all
        if key not in self._equations:
            matrix, counts = self.matrices.of(terms, len(chosen)), tallies.members if of_all else tallies.observed
            if len(terms) > 1:
                counts = tallies.counts.rows(counts, MEMBERS if of_all else WITH_OUTCOME)
            if chosen:
                sums, products = tallies.covariate_sums[chosen].sum(axis=2), tallies.products[np.ix_(chosen, chosen)]
                self._equations[key] = matrix.equations(counts, sums, products)
            else:
                self._equations[key] = matrix.equations(counts)
        return self._equations[key]

    def _fit(self, adjustment: Adjustment) -> Fit:
        tallies, covariates = self.tallies, list(adjustment.covariates)
        matrix = self.matrices.of(adjustment.terms, len(covariates))
        with_response = matrix.cells_to_columns.add_up(self._cell_sums)  # X'W
        with_arm = matrix.cells_to_columns.add_up(tallies.treated[None])[0]  # X'A
        for place, covariate in enumerate(covariates, matrix.indicators):
            with_arm[place] = tallies.cells.total(tallies.covariate_sums[covariate, :, 1])
            with_y = tallies.products[covariate, len(tallies.products) :]
            with_response[:, place] = self._by_column(with_y, with_arm[place])
        equations = self.equations(adjustment.terms, covariates)
        coefficients, explained = equations.solve(with_response)
        squares = self._total_squares - explained
        varies = (squares > NO_RESIDUAL * self._magnitude).astype(float)
        statistic = self._treated_sum - np.einsum("cxt,xt->ct", coefficients, with_arm)
        # Adding 0 turns a negative zero into a plain one.
        return Fit(
            matrix, covariates, coefficients, varies * statistic + 0.0, varies * squares + 0.0, varies, equations.rank
        )

    def cell_sums(self, analysis: int) -> Floats:
        """The sum of r in each cell, as [column, cell, trial]."""
        fit, tallies = self.fits[analysis], self.tallies
        if len(tallies.cells.bundles) == 1:
            fitted = fit.matrix.columns_to_cells.add_up(fit.coefficients)
        elif fit.matrix.terms == (OVERALL,):
            fitted = np.repeat(fit.coefficients[:, :1], tallies.cells.count, axis=1)
        else:  # the fitted value differs within a cell, by the participant's cell in other bundles
            return np.asarray(self.cell_sums_by_arm(analysis).sum(axis=2))
        sums = self._cell_sums
        if fit.covariates:
            slopes, covariate_sums = (
                fit.coefficients[:, fit.matrix.indicators :],
                tallies.covariate_sums[fit.covariates],
            )
            sums = np.ascontiguousarray(sums - np.einsum("cvt,vgat->cgt", slopes, covariate_sums))
        _kernels.active.project_scores(sums, tallies.observed, fit.varies, fitted)
        return fitted

    def cell_sums_by_arm(self, analysis: int) -> Floats:
        """The sum of r in each cell and arm, as [column, cell, arm, trial]."""
        trials = self.tallies.trials
        values = np.empty((len(self._cell_sums), trials.n, trials.count))
        self._list(self.fits[analysis], values)
        sums = RunningSums(self.tallies.counts, len(values))
        sums.advance(values, trials.treated)
        return sums.sums

    def residual_fits(self, terms: tuple[Term, ...]) -> list[Fit]:
        """For each analysis, the fit that leaves e: the residual of its score on these further terms.

        Analyses that adjust for no more than the terms have the same e, and get the same object.
        """
        pairs = list(zip(self.adjustments, self.fits, strict=True))
        on_terms = next((fit for each, fit in pairs if each.terms == terms and not each.covariates), None)
        fits = []
        for k, (adjustment, fit) in enumerate(pairs):
            if spans(adjustment.terms, terms):
                fits.append(fit)
            elif spans(terms, adjustment.terms) and not adjustment.covariates:
                on_terms = on_terms or self._fit(Adjustment("", terms, ()))
                fits.append(on_terms)
            else:
                fits.append(self._fit_further(k, terms))
        return fits

    def _fit_further(self, analysis: int, terms: tuple[Term, ...]) -> Fit:
        fit, matrix, equations = self.fits[analysis], self.matrices.of(terms), self.equations(terms)
        coefficients, explained = equations.solve(matrix.cells_to_columns.add_up(self.cell_sums(analysis)))
        varies = (fit.squares - explained > NO_RESIDUAL * self._magnitude).astype(float)
        return fit._replace(
            squares=varies * (fit.squares - explained),
            varies=varies,
            rank=np.maximum(fit.rank, equations.rank),
            further=(matrix, coefficients),
        )

    def powers(self, fits: Sequence[Fit]) -> Powers:
        """Of what these fits leave."""
        trials, sums = self.tallies.trials, {}
        values = np.empty((len(self._cell_sums), trials.n, trials.count))
        for key, fit in {id(fit): fit for fit in fits}.items():
            self._list(fit, values)
            sums[key] = np.zeros((3, *fit.squares.shape))
            _kernels.active.sum_powers(values, trials.treated, sums[key])
        return Powers(*np.stack([sums[id(fit)] for fit in fits], axis=1))

    def values(self, fits: Sequence[Fit] | None = None) -> Floats:
        """r itself, or what other fits leave, as [analysis, column, trial, participant]."""
        fits = self.fits if fits is None else fits
        values = np.empty((len(fits), *self.statistic.shape[1:], self.tallies.trials.n))
        for fit, out in zip(fits, values, strict=True):
            self._list(fit, out.transpose(0, 2, 1))
        return values

    def _list(self, fit: Fit, out: Floats) -> None:
        tallies, cells, outcomes = self.tallies, self.tallies.cells, self.tallies.trials.outcomes
        terms, fitted = fit.matrix.terms, fit.matrix.columns_to_cells.add_up(fit.coefficients)
        if fit.further is not None:
            matrix, coefficients = fit.further
            terms, fitted = terms + matrix.terms, fitted + matrix.columns_to_cells.add_up(coefficients)
        bundles = sorted({cells.bundle_of[term] for term in terms})
        covariates = (
            np.empty((0, *out.shape[1:])) if outcomes.covariates is None else outcomes.covariates[fit.covariates]
        )
        _kernels.active.list_scores(
            tallies.responses.values,
            self._shifts,
            self._weight,
            tallies.trials.treated,
            None if outcomes.missing is None else (~outcomes.missing).view(np.uint8),
            tallies.cell_of,
            np.array([[k, cells.bundles[k].cells.start] for k in bundles], np.int32),
            fitted,
            covariates,
            np.ascontiguousarray(fit.coefficients[:, fit.matrix.indicators :]),
            fit.varies,
            out,
        )


class Scorer:
    """Scores one batch again and again, keeping what it can. Rising sample sizes are the cheapest."""

    def __init__(self, matrices: ModelMatrices, whole: TrialBatch) -> None:
        self._matrices, self._whole = matrices, whole
        self._tallies: RunningTallies | None = None  # made on first use, as some methods need no scores
        self._equations: dict[object, NormalEquations] = {}
        self._n = 0

    def scores(self, trials: TrialBatch, null_values: Floats, adjustments: Sequence[Adjustment]) -> Scores:
        """``trials`` is a cut of the whole batch. The scores are good until another is scored."""
        if self._tallies is None or trials.n < self._n:
            self._tallies = RunningTallies(self._matrices.cells, self._whole)
        if trials.n != self._n:
            self._equations, self._n = {}, trials.n
        responses = trials.outcomes.responses(trials.treated, null_values)
        tallies = self._tallies.at(trials, responses)
        return Scores(tallies, self._matrices, adjustments, responses.shifts, equations=self._equations)
