"""Every test, estimate and interval of a finished trial."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy import _limits
from sigacy._analysis.doubts import doubts_of_tests
from sigacy._analysis.intervals import Estimate, Inversion
from sigacy._analysis.paths import RefitJob, TrialPaths
from sigacy._analysis.trial import FinishedTrial
from sigacy._cautions import Caution
from sigacy._covariance.calibration import Calibrated
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import Run, Totals
from sigacy._inference.cautions import failed_paths, replaced_variance
from sigacy._inference.conduct import Conduct
from sigacy._inference.evidence import Evidence
from sigacy._inference.methods import Method
from sigacy._inference.options import MethodOptions
from sigacy._inference.paths import KernelPaths, doubles_a_tail
from sigacy._inference.refit import Refit, Refitted
from sigacy._inference.rt import RandomizationTest
from sigacy._kernels.inputs import Family, Floats, Indices, Purpose, stream_keys
from sigacy._scores.fit import Scorer
from sigacy._spec.hypotheses import Nulls
from sigacy._trials.batch import TrialBatch
from sigacy._trials.rates import rate_error
from sigacy._words import listing

BINS = 61  # of a histogram of T*
CALIBRATION_PARTS = 20  # the spread of their p-values gives a SIGA method's Monte Carlo error
BOUNDARIES_AT_ONCE = 8  # which bounds the memory


class Tested(NamedTuple):
    """One method's tests, as [boundary, analysis], with a last axis for the side where each has its own."""

    p_value: Floats
    p_value_mcse: Floats
    statistic: Floats
    threshold: Floats  # for a method that re-randomizes, from where a path counts as extreme; otherwise NaN
    failed_paths: Floats


class Histograms(NamedTuple):
    """Of a statistic over the paths, as [boundary, analysis, bin, side]."""

    centres: Floats
    counts: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Findings:
    """Arrays are [boundary, analysis, method], and on the outcome's own scale."""

    tested: Tested
    estimates: Floats  # [3, analysis, method]: the estimate, and the two confidence limits
    histograms: Histograms | None
    refit_histograms: Histograms | None
    cautions: list[Caution]
    conduct: Conduct


def check_work(trial: FinishedTrial, nulls: Nulls, options: MethodOptions, source: CalibrationSource) -> None:
    """Refuse what a method cannot test, and work past the limits."""
    for method in options.methods:
        method.check(nulls, trial.adjustments)
    n, cells = trial.n, len(nulls.limits) * len(trial.adjustments)
    if cells > (most := min(_limits.CELLS, _limits.SCORES // n)):
        raise ValueError(f"boundary and analysis may make at most {most:,} cells at n = {n:,}; got {cells:,}")
    most = _limits.KEPT_STATISTICS // (2 * len(trial.adjustments) + len(nulls.values[: 2 * BOUNDARIES_AT_ONCE]))
    if options.rerandomizes and options.paths > most:
        raise ValueError(f"paths may be at most {most:,} with these analyses and boundaries; got {options.paths:,}")
    if options.needs_calibration:
        source.check([n])


@dataclass(eq=False)
class Analyst:
    """Of one comparison."""

    trial: FinishedTrial
    batch: TrialBatch
    nulls: Nulls
    options: MethodOptions
    source: CalibrationSource
    run: Run
    cautions: list[Caution] = field(default_factory=list)

    def findings(self) -> Findings:
        trial, options = self.trial, self.options
        whole, parts = self._calibrate() if options.needs_calibration else (None, [])
        key = stream_keys(self.run.seed, Family.TRIALS)[Purpose.PATHS]
        paths = TrialPaths(KernelPaths(trial.compiled_rule, key, options.paths), self.run)
        covariances = [self.source.covariance_at(trial.n)] if options.needs_calibration else []
        plan = options.plan(trial.design, trial.profiles, trial.adjustments, self.nulls, paths, covariances)
        plan = dataclasses.replace(plan, recorded=trial.recorded.table, outcome_columns=trial.recorded.outcome_columns)
        evidence = Evidence(plan, self.batch, Scorer(plan.matrices, self.batch), whole, np.zeros(1, np.int32))

        by_method, of_scores, of_refit = [], None, None
        for method in options.methods:
            if isinstance(method.reference, Refit):
                results, bins = zip(*(self._refit(some, method) for some in _in_parts(evidence)), strict=True)
                by_method.append(_joined(results))
                of_refit = Histograms(*_joined(bins))
            else:
                by_method.append(_joined([self._test(some, method, parts) for some in _in_parts(evidence)]))
        tested = Tested(*(np.stack(arrays, axis=2) for arrays in zip(*by_method, strict=True)))
        if any(isinstance(method.reference, RandomizationTest) for method in options.methods):
            of_scores = Histograms(*_joined([self._of_scores(some, paths) for some in _in_parts(evidence)]))
        estimates = np.empty((3, len(trial.adjustments), len(options.methods)))
        for analysis, k in np.ndindex(estimates.shape[1:]):
            estimate = self._estimate(evidence, analysis, options.methods[k])
            estimates[:, analysis, k] = estimate[:3]
            self._check_agreement(estimate, tested.p_value[:, analysis, k], analysis, options.methods[k])
        doubts = doubts_of_tests(next(_in_parts(evidence)), options, trial.design)
        if any(method.fits_a_model and not method.reference.refits for method in options.methods):
            doubts += trial.recorded.outcome_class._cautions_of_regression(self.batch, self.nulls)
        conduct = Conduct.of_any(
            [Conduct.of(each, options.methods, with_intervals=True) for each in _in_parts(evidence)]
        )
        return Findings(tested, estimates, of_scores, of_refit, self.cautions + doubts, conduct)

    def _calibrate(self) -> tuple[Calibrated, list[Calibrated]]:
        """The whole calibration, and its equal parts."""
        n = self.trial.n
        job, name = self.source.job([n], self.run.seed, self.batch.treatment), self.source.covariance_at(n)
        chunks: list[Totals] = []
        self.run.each(dataclasses.replace(job, chunks=CALIBRATION_PARTS), chunks.append)
        total = {key: np.sum([chunk[key] for chunk in chunks], axis=0) for key in chunks[0]}
        of_all = {key: total[key] for key in total if key.startswith("unexplained")}  # only the first chunks give kappa
        calibrations = (job.calibrations(totals | of_all)[n] for totals in (total, *chunks))
        whole, *parts = (each.taking(name) for each in calibrations)
        return whole, parts

    def _test(self, evidence: Evidence, method: Method, parts: Sequence[Calibrated]) -> Tested:
        def p_values(evidence: Evidence) -> Floats:
            """The hypothesis needs every side, so its p-value is the largest."""
            return np.asarray(_by_boundary(method.p_values(evidence), evidence).max(axis=-1))

        p_value, statistic = p_values(evidence), self.trial.unit * method.statistic(evidence.estimand).value(evidence)
        error, threshold = np.zeros_like(p_value), np.full_like(statistic, np.nan)
        if isinstance(method.reference, RandomizationTest):
            tails = 2 if doubles_a_tail(evidence) else 1
            error, threshold = (
                tails * rate_error(p_value / tails, self.options.paths),
                method.reference.stretch(evidence) * statistic,
            )
        elif method.reference.needs_calibration and len(parts) > 1:
            others = [p_values(dataclasses.replace(evidence, calibrated=part)) for part in parts]
            error = np.std(others, axis=0, ddof=1) / np.sqrt(len(parts))
        if (safeguarded := method.reference.safeguarded(evidence)) is not None:
            for adjustment in itertools.compress(evidence.plan.adjustments, map(np.any, safeguarded)):
                self.cautions.append(replaced_variance(method, adjustment.name, self.nulls.estimand))
        p_value = np.maximum(p_value, np.finfo(float).tiny)  # a normal tail can underflow
        return Tested(
            p_value,
            error,
            _by_boundary(statistic, evidence),
            _by_boundary(threshold, evidence),
            np.zeros(p_value.shape),
        )

    def _of_scores(self, evidence: Evidence, paths: TrialPaths) -> Histograms:
        analyses = range(len(evidence.plan.adjustments))
        return _histograms(evidence, (row for k in analyses for row in self.trial.unit * paths.statistics(evidence, k)))

    def _refit(self, evidence: Evidence, method: Method) -> tuple[Tested, Histograms]:
        refit, statistic, count = method.reference, method.statistic(evidence.estimand), self.options.paths
        assert isinstance(refit, Refit)
        tests = dict(refit.tests(statistic, evidence))  # which tries each on the trial itself, before any long work
        for (analysis, column, _), test in tests.items():

            def afresh(cancel: Indices, analysis: int = analysis, column: int = column) -> Refitted:
                return Refitted(statistic, dataclasses.replace(evidence, cancel=cancel), analysis, column, 0)

            name = evidence.plan.adjustments[analysis].name
            if np.isnan(test.observed):
                self.cautions += [_no_statistic(method, name)] if evidence.plan.adjustments[analysis].statistic else []
                continue
            self.cautions += test.doubts(method.name, evidence)
            chunks: list[Totals] = []
            self.run.each(RefitJob(afresh, count), chunks.append)
            test.on_paths = np.concatenate([chunk["statistics"] for chunk in chunks])
            if failed := np.isnan(test.on_paths).mean():
                limit = evidence.plan.nulls.limits[column // len(self.nulls.sides), 0]
                self.cautions.append(failed_paths(method, name, float(failed)).at(boundary=limit))
        p_value = _by_boundary(method.p_values(evidence), evidence).max(axis=-1)
        observed = _by_boundary(refit.each(statistic, evidence, lambda test: test.observed, float), evidence)
        tails = self.nulls.tails if evidence.plan.doubled else 1
        failures = _by_boundary(refit.path_counts(statistic, evidence)[0].astype(float), evidence).max(axis=-1)
        tested = Tested(p_value, tails * rate_error(p_value / tails, count), observed, observed, failures)
        return tested, _histograms(evidence, (test.on_paths for test in tests.values()))

    def _estimate(self, evidence: Evidence, analysis: int, method: Method) -> Estimate:
        as_in_version_1 = self.options.stream_version == 1 and self.nulls.tails == 1
        estimate = Inversion(evidence, analysis, method, self.trial.unit, as_in_version_1).estimate()
        if estimate.problem:
            name = self.trial.adjustments[analysis].name
            self.cautions.append(
                estimate.problem.after(f"in the {name} analysis, ").at(analysis=name, method=method.name)
            )
        return estimate

    def _check_agreement(self, estimate: Estimate, p_values: Floats, analysis: int, method: Method) -> None:
        """A one-sided test counts one tail of the paths, and the interval counts both."""
        limits, sides = self.nulls.limits, np.array(self.nulls.sides)
        ruled_out = ((sides >= 0) & (limits < estimate.lower)) | ((sides <= 0) & (limits > estimate.upper))
        differs = ruled_out.all(axis=1) != (p_values <= self.nulls.alpha)
        if not differs.any() or estimate.problem or method.reference.refits:
            return
        name, advice = (
            self.trial.adjustments[analysis].name,
            "; more paths may settle it" if method.reference.rerandomizes else "",
        )
        found = (
            f"and its confidence interval fall on different sides of the boundary "
            f"{listing(f'{b:g}' for b in limits[differs, 0])}, because the result is borderline there. The p-value "
            "decides"
        )
        for_user = f"the test by {method.name} ({name}) {found}{advice}"
        caution = Caution("test and interval disagree", for_user, f"the test {found}")
        self.cautions.append(caution.at(analysis=name, method=method.name, boundary=limits[differs, 0]))


def _no_statistic(method: Method, analysis: str) -> Caution:
    found = "the statistic could not be computed on the trial's own allocation, so the p-value is given as 1"
    caution = Caution("no statistic", f"in the {analysis} analysis, {found}; its function returned NaN", found)
    return caution.at(analysis=analysis, method=method.name)


def _histograms(evidence: Evidence, by_test: Iterable[Floats]) -> Histograms:
    """From the statistics on the paths, for one analysis and column after another."""
    centres, counts = [], []
    for statistics in by_test:
        finite = statistics[np.isfinite(statistics)]
        reach = 1.001 * np.abs(finite).max(initial=0) or 1.0  # a little beyond, so that no lattice lies on the edges
        in_bins, edges = np.histogram(finite, BINS, (-reach, reach))
        centres.append((edges[:-1] + edges[1:]) / 2)
        counts.append(in_bins)
    by_side = -1, *evidence.plan.nulls.limits.shape, BINS
    return Histograms(*(np.reshape(each, by_side).transpose(1, 0, 3, 2) for each in (centres, counts)))


def _in_parts(evidence: Evidence) -> Iterator[Evidence]:
    plan = evidence.plan
    for first in range(0, len(plan.nulls.limits), BOUNDARIES_AT_ONCE):
        nulls = plan.nulls.part(slice(first, first + BOUNDARIES_AT_ONCE))
        yield dataclasses.replace(evidence, plan=dataclasses.replace(plan, nulls=nulls))


def _joined(parts: Sequence[tuple[Floats, ...]]) -> list[Floats]:
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def _by_boundary(values: Floats, evidence: Evidence) -> Floats:
    """From [analysis, column, 1] to [boundary, analysis, side]."""
    return values.reshape(-1, *evidence.plan.nulls.limits.shape).transpose(1, 0, 2)
