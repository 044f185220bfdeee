"""``analyze``."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sigacy import _checks, _limits
from sigacy._api.arguments import Seed, check_count
from sigacy._api.calibrate import Source
from sigacy._api.findings import BINS, findings
from sigacy._api.observed import Columns, Observed
from sigacy._execution import open_run
from sigacy._inference.allocation import kernel_rule
from sigacy._inference.methods import Choices
from sigacy._inference.plausibility import implausibility
from sigacy._kernels.inputs import Family, Purpose, stream_keys
from sigacy._results.datasets import Cautions, assemble, boundary_coordinates
from sigacy._spec.analyses import DEFAULT_ANALYSES, Analyses, AnalysisArgument, check_analyses, check_names
from sigacy._spec.design import Design, check_level
from sigacy._spec.hypotheses import (
    DEFAULT_HYPOTHESIS,
    Hypothesis,
    check_hypothesis,
    difference_tests,
    hazard_ratio_tests,
)
from sigacy._spec.rules import DEFAULT_RULE, Rule, check_rule
from sigacy._spec.strata import factor_names
from sigacy._spec.study import Study


def analyze(
    data: Any,
    *,
    outcome: str,
    treatment: str,
    control: str | float | bool,
    factors: Sequence[str],
    rule: Rule = DEFAULT_RULE,
    hypothesis: Hypothesis = DEFAULT_HYPOTHESIS,
    event: str | None = None,
    order: str | None = None,
    analysis: AnalysisArgument = DEFAULT_ANALYSES,
    method: str | Sequence[str] = "rt",
    paths: int = 99_999,
    event_code: str | float | bool | None = None,
    categorical: Sequence[str] = (),
    numeric: Sequence[str] = (),
    table_options: Mapping[str, Any] | None = None,
    calibration: int = 100_000,
    lattice: bool = True,
    covariance: str = "standard",
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Test a finished trial by the methods that `power` simulates.

    A participant whose outcome is missing stays in the allocation sequence and scores 0.

    Parameters
    ----------
    data : DataFrame or path
        A row for each participant randomized, from a CSV, TSV or .xlsx file or a DataFrame.
    outcome : str
        The column of measurements, of events coded 0/1, Y/N, yes/no or TRUE/FALSE, or with `event` of times.
    treatment : str
        The column of arms.
    control : str or number
        The control arm's label.
    factors : list of str
        The columns that the allocation balanced.
    rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
        The rule that allocated the trial.
    hypothesis : Superiority, NonInferiority or Equivalence, default ``Superiority()``
        What is tested.
    event : str, optional
        The column that says whether a time ended in the event or was censored.
    order : str, optional
        A column of numbers or dates that gives the order of enrolment. By default the rows are in that order.
    analysis : str, list of str or mapping, default ("unadjusted", "adjusted")
        As in `power`. The terms of a mapping can be any columns.
    method : str or list of str, default "rt"
        As in `power`. The SIGA methods and crt calibrate on the table's own distribution of factors.
    paths : int, default 99,999
        Re-randomizations. All are run.
    event_code : str or number, optional
        The code of the event, where it is not 1, Y, yes or TRUE.
    categorical, numeric : list of str, optional
        Terms to take as factors, and as numbers. By default the allocation's factors and columns of text are
        factors, and other columns of numbers enter linearly.
    table_options : mapping, optional
        How to read an ambiguous file: ``"encoding"``, ``"delimiter"``, ``"decimal"``, ``"dates"`` (``"day-first"``
        or ``"month-first"``), ``"sheet"``, and ``"missing"`` (the spellings of a missing value).
    calibration : int, default 100,000
        Replicates for the SIGA methods and crt.
    lattice, covariance, seed, threads, progress
        As in `power`.

    Returns
    -------
    Dataset
        ``p_value`` with its Monte Carlo error, ``statistic``, ``estimate``, ``ci_lower`` and ``ci_upper`` over
        (boundary, analysis, method), and the numbers ``randomized`` and ``analysed`` by arm. The interval's level
        is 1 - alpha for a two-sided test, and 1 - 2 alpha otherwise. Time to event has no estimate. The result
        holds a digest of the table, and none of its rows.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sigacy as sg
    >>> trial = pd.DataFrame({"sex": list("FMFFM") * 20})
    >>> trial["arm"] = sg.allocate(trial, ["sex"], seed=1)
    >>> trial["score"] = np.sin(np.arange(100)) + 2 * trial["arm"]
    >>> result = sg.analyze(trial, outcome="score", treatment="arm", control=0, factors=["sex"], paths=999, seed=2)
    >>> sg.select(result.p_value, analysis="adjusted").item()
    0.001
    """
    names = factor_names(factors)
    check_rule(rule, names)
    check_hypothesis(hypothesis)
    columns = Columns(
        _checks.text("outcome", outcome),
        _checks.text("treatment", treatment),
        _check_code("control", control),
        names,
        None if event is None else _checks.text("event", event),
        None if event_code is None else _check_code("event_code", event_code),
        None if order is None else _checks.text("order", order),
        _as_factors(check_analyses(analysis, names), names),
        check_names("categorical", categorical),
        check_names("numeric", numeric),
        table_options,
    )
    trial = Observed.read(data, columns)
    strata, sample = trial.strata, trial.sample
    choices = Choices.checked(strata, rule, method=method, paths=paths, lattice=lattice, covariance=covariance)
    tests = difference_tests(hypothesis, of_risks=trial.is_risk) if event is None else hazard_ratio_tests(hypothesis)
    if event is not None and "conventional" in choices.method and trial.has_numeric_covariates:
        raise ValueError(
            "method 'conventional' is the stratified log-rank test, which cannot adjust for a numeric covariate; "
            "name the column in categorical, or use method 'rt'"
        )
    most = _limits.KEPT_STATISTICS // (len(columns.analysis) * (2 + len(choices.rerandomized) * tests.limits.size))
    if choices.rerandomized and choices.paths > most:
        raise ValueError(f"paths may be at most {most:,} with these analyses and boundaries; got {choices.paths:,}")
    source = Source(Design._of(strata, rule), check_count("calibration", calibration))
    options = {**vars(columns), "rule": rule, **dataclasses.asdict(choices), "calibration": source.replicates}
    study, cautions = Study("analyze", {"hypothesis": hypothesis}, options), Cautions()

    allocator = kernel_rule(rule, strata)
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        cautions.add(trial.cautions + choices.cautions(strata, sample.tally.n, tests.alpha))
        cautions.add(source.cautions() if choices.calibrated else [])
        if doubt := implausibility(allocator, sample.participants.strata[:, 0], sample.arms[:, 0]):
            advice = "Check the rule, the factors and the order of enrolment, since the test depends on them"
            cautions.add([f"the recorded arms are implausible under {rule!r}: {doubt}. {advice}"])
        scaled = tests if event is not None else dataclasses.replace(tests, limits=tests.limits / trial.scale)
        plan = choices.plan(allocator, trial.adjustments, scaled, stream_keys(run.seed, Family.TRIALS)[Purpose.PATHS])
        variables = findings(trial, plan, choices, source, run, cautions)

    counts = sample.tally.counts[..., 0].sum(axis=0)
    variables |= {"randomized": counts[:2] + counts[2:], "analysed": counts[:2]}
    if trial.events is not None:
        variables["events"] = np.bincount(sample.arms[:, 0][trial.events == 1], minlength=2)
    coordinates = {**boundary_coordinates(tests), "analysis": list(columns.analysis), "method": choices.method}
    coordinates |= {"arm": ["control", "treatment"], "arm_label": ("arm", trial.arm_labels)}
    if choices.rerandomized:
        coordinates["bin"] = range(BINS)
    kind = "time-to-event" if event is not None else "binary" if trial.is_risk else "continuous"
    return assemble(study, run.seed, variables, coordinates, cautions, data_digest=trial.digest, outcome_type=kind)


def _as_factors(analyses: Analyses, factors: Sequence[str]) -> Analyses:
    """Headers match in any case, so a factor spelt another way is still the factor, and not a numeric covariate."""
    spelling = {name.strip().casefold(): name for name in factors}
    return {
        name: tuple(term if term in factors else spelling.get(term.strip().casefold(), term) for term in terms)
        for name, terms in analyses.items()
    }


def _check_code(name: str, code: Any) -> str | float | bool:
    code = _checks.plain(code)
    return code if isinstance(code, bool) else check_level(name, code)
