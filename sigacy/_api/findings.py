"""The p-values, estimates and intervals of an observed trial."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from sigacy._api.calibrate import Source
from sigacy._api.observed import Observed
from sigacy._execution import Run, Totals
from sigacy._inference import randomization
from sigacy._inference.evidence import Calibration, Evidence, Plan
from sigacy._inference.intervals import interval
from sigacy._inference.methods import METHODS, Choices
from sigacy._inference.variances import variances
from sigacy._kernels.inputs import Floats
from sigacy._results.datasets import Cautions, by_limit
from sigacy._simulation.calibration import from_totals
from sigacy._simulation.paths import RerandomizationJob
from sigacy._simulation.rates import rate_error

BINS = 61
PARTS = 20  # of the calibration. The spread of their p-values gives a SIGA method's Monte Carlo error.


class Paths(NamedTuple):
    p_values: dict[str, Floats]  # by method, as [analysis, column, 1]
    statistics: Floats  # T* as [analysis, column, path]
    of_arm: Floats  # T* of the residual of A, as [analysis, path]


def findings(
    trial: Observed, plan: Plan, choices: Choices, source: Source, run: Run, cautions: Cautions
) -> dict[str, Any]:
    """Variables over (boundary, analysis, method), on the outcome's own scale."""
    whole, parts = _calibrate(trial, source, run) if choices.calibrated else (None, [])
    evidence = Evidence(plan, trial.sample, whole, np.zeros(1, np.int32))
    paths = _rerandomize(evidence, choices, run) if choices.rerandomized else None
    survival, limits = trial.sample.responses.survival, plan.tests.limits

    def by_boundary(values: Floats) -> Floats:
        """From [analysis, column, 1] to [boundary, analysis, side]."""
        return values.reshape(-1, *limits.shape).transpose(1, 0, 2)

    p_values, errors, statistics = [], [], []
    for name in choices.method:
        method = METHODS[name]
        by_paths = paths.p_values.get(name) if paths else None
        p = by_boundary(method.p_values(evidence) if by_paths is None else by_paths).max(axis=-1)
        error = np.zeros_like(p) if by_paths is None else rate_error(p, choices.paths)
        if by_paths is None and method.calibrated and len(parts) > 1:
            others = [by_boundary(method.p_values(dataclasses.replace(evidence, calibration=part))) for part in parts]
            error = np.max(others, axis=-1).std(axis=0, ddof=1) / np.sqrt(len(parts))
        if method.floor and variances(evidence).floored.any():
            cautions.add([f"the variance floor of {name} acted, so its result is not reliable. Check with method 'rt'"])
        statistics.append(by_boundary(method.statistic(evidence)))
        p_values.append(np.maximum(p, np.finfo(float).tiny))  # a normal tail can underflow
        errors.append(error)
    variables: dict[str, Any] = {"p_value": np.stack(p_values, axis=-1), "p_value_mcse": np.stack(errors, axis=-1)}
    variables |= by_limit("statistic", trial.scale * np.stack(statistics, axis=-2))
    if paths is not None:
        variables |= _histograms(trial.scale * paths.statistics, limits.shape)
    if survival is None:
        variables |= _estimates(trial, evidence, choices, paths, variables["p_value"])
    return variables


def _calibrate(trial: Observed, source: Source, run: Run) -> tuple[Calibration, list[Calibration]]:
    n = trial.sample.tally.n
    job = source.job([n], run.seed)
    chunks: list[Totals] = []
    run.each(dataclasses.replace(job, chunks=PARTS), chunks.append)
    total = {name: np.sum([chunk[name] for chunk in chunks], axis=0) for name in chunks[0]}
    whole, *parts = (from_totals(totals, [n], job.margins)[n] for totals in (total, *chunks))
    return whole, parts


def _rerandomize(evidence: Evidence, choices: Choices, run: Run) -> Paths:
    """One set of paths scores every column once for each method, and then the residual of A."""
    scores, of_arm = evidence.scores.values, evidence.arm_scores(values=True).values
    assert scores is not None and of_arm is not None
    analyses, columns, _, n = scores.shape
    stretches = [stretch(evidence).ravel() for name in choices.method if (stretch := METHODS[name].stretch)]
    job = RerandomizationJob(
        evidence,
        np.concatenate([scores.reshape(-1, n)] * len(stretches) + [of_arm.reshape(-1, n)]),
        np.concatenate([np.tile(evidence.sides, analyses * len(stretches)), np.zeros(analyses, np.int32)]),
        np.concatenate([*stretches, np.ones(analyses)]),
        choices.paths,
    )
    chunks: list[Totals] = []
    run.each(job, chunks.append)
    extreme = np.sum([chunk["extreme"] for chunk in chunks], axis=0)[:-analyses].reshape(-1, analyses, columns, 1)
    statistics = np.concatenate([chunk["statistics"] for chunk in chunks], axis=1)
    return Paths(
        dict(zip(choices.rerandomized, randomization.p_value(extreme, choices.paths), strict=True)),
        statistics[: analyses * columns].reshape(analyses, columns, -1),
        statistics[-analyses:],
    )


def _histograms(statistics: Floats, shape: tuple[int, ...]) -> dict[str, Any]:
    centres, counts = np.empty((*statistics.shape[:2], BINS)), np.empty((*statistics.shape[:2], BINS), int)
    for cell in np.ndindex(statistics.shape[:2]):
        reach = 1.001 * np.abs(statistics[cell]).max() or 1.0  # a little beyond, so that no lattice lies on the edges
        counts[cell], edges = np.histogram(statistics[cell], BINS, (-reach, reach))
        centres[cell] = (edges[:-1] + edges[1:]) / 2
    centres, counts = (values.reshape(-1, *shape, BINS).transpose(1, 0, 3, 2) for values in (centres, counts))
    return by_limit("bin_centre", centres) | by_limit("bin_paths", counts)


def _estimates(
    trial: Observed, evidence: Evidence, choices: Choices, paths: Paths | None, p_values: Floats
) -> dict[str, Any]:
    tests, of_arm = evidence.plan.tests, evidence.arm_scores().squares.ravel()
    first = tests.shifts[0]
    found = np.empty((3, len(of_arm), len(choices.method)))
    for a, m in np.ndindex(found.shape[1:]):
        if of_arm[a] == 0:  # the terms explain the arm completely, so the data say nothing of the effect
            found[:, a, m] = np.nan, -np.inf, np.inf
            continue
        estimate = first + evidence.scores.statistic[a, 0, 0] / of_arm[a]
        lines = None if paths is None else (paths.statistics[a, 0] + first * paths.of_arm[a], paths.of_arm[a])
        ends = interval(evidence, a, METHODS[choices.method[m]], estimate, lines)
        # Ties can make the test accept one b, 0 for a binary outcome, and reject those beside it.
        kept = tests.limits[p_values[:, a, m] > tests.alpha, 0] if len(tests.sides) == 1 else np.empty(0)
        lower, upper = kept[(kept < ends[0]) & (tests.sides[0] >= 0)], kept[(kept > ends[1]) & (tests.sides[0] <= 0)]
        found[:, a, m] = estimate, lower.min(initial=ends[0]), upper.max(initial=ends[1])
    if trial.is_risk:
        found[1:] = np.clip(found[1:], np.fmin(found[0], -1), np.fmax(found[0], 1))
    estimate, lower, upper = np.broadcast_to(trial.scale * found[:, None], (3, *p_values.shape))
    return {"estimate": estimate, "ci_lower": lower, "ci_upper": upper}
