"""``analyze``."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from sigacy._analysis.decision import ThisLook, count_information, doubts_of_decisions
from sigacy._analysis.findings import Analyst, check_work
from sigacy._analysis.recorded import doubts_of_measure, read_trial
from sigacy._analysis.trial import FinishedTrial
from sigacy._api.arguments import Seed, check_count
from sigacy._cautions import Cautions
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import open_run
from sigacy._inference.options import MethodOptions
from sigacy._observed.columns import Columns
from sigacy._results.analysed import analysis_dataset
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument
from sigacy._spec.arms import check_arms
from sigacy._spec.design import check_allocation
from sigacy._spec.hypotheses import DEFAULT_HYPOTHESIS, Hypothesis, check_hypothesis
from sigacy._spec.looks import Looks
from sigacy._spec.procedure import Procedure
from sigacy._spec.rules import DEFAULT_RULE, Rule
from sigacy._spec.study import Study
from sigacy._versions import STREAM_VERSION


def analyze(
    data: Any,
    *,
    outcome: str,
    treatment: str,
    control: str | float | bool,
    factors: Sequence[str],
    rule: Rule = DEFAULT_RULE,
    hypothesis: Hypothesis = DEFAULT_HYPOTHESIS,
    outcome_type: str | None = None,
    measure: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    levels: Sequence[str | float] | None = None,
    exposure: str | None = None,
    order: str | None = None,
    id: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    analysis: AnalysisArgument = DEFAULT_ANALYSES,
    method: str | Sequence[str] = "rt",
    paths: int = 99_999,
    event_code: str | float | bool | Sequence[str | float | bool] | None = None,
    categorical: Sequence[str] = (),
    numeric: Sequence[str] = (),
    table_options: Mapping[str, Any] | None = None,
    calibration: int = 100_000,
    lattice: bool = True,
    covariance: str = "auto",
    null_variance: bool = True,
    studentize: bool = True,
    two_sided: str | None = None,
    arms: Sequence[str | float] | Mapping[Any, float] | None = None,
    multiplicity: str = "dunnett",
    looks: Looks | None = None,
    look: int | None = None,
    planned_information: float | None = None,
    earlier_information: int | Sequence[int] = (),
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    _stream_version: int = STREAM_VERSION,
) -> xr.Dataset:
    """Test a finished trial by the methods that `power` simulates.

    A participant whose outcome is missing stays in the allocation sequence and adds nothing to the statistic.

    Parameters
    ----------
    data : DataFrame or path
        A row for each participant randomized, from a pandas, polars or Arrow table, or a CSV, TSV, .xlsx, SAS,
        Stata or SPSS file.
    outcome : str
        The column of measurements, of events coded 0/1, Y/N, yes/no or TRUE/FALSE, or of times.
    treatment : str
        The column of arms.
    control : str or number
        The control arm's code, or its value label.
    factors : list of str
        The columns that the allocation balanced. Simple randomization and blocks may have none.
    rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
        The rule that allocated the trial.
    hypothesis : Superiority, NonInferiority or Equivalence, default ``Superiority()``
        What is tested.
    outcome_type : {"continuous", "binary", "ordinal", "count", "time-to-event"}, optional
        By default it follows from the other arguments and the column. Where they leave a doubt, it is asked for.
    measure : {"difference", "ratio", "odds-ratio"}, optional
        For a binary outcome, the scale of the estimate and of boundaries; by default the difference. Other outcomes
        have one scale each.
    event : str, optional
        The column that says whether a time ended in the event.
    censored : str, optional
        In place of `event`, a column that says whether a time was censored, as CDISC's CNSR does. 0, N, no and FALSE
        are events, before any value labels; a blank is missing; anything else is censored.
    levels : list, optional
        An ordinal outcome's categories, from lowest to highest.
    exposure : str, optional
        For a count, the column of each participant's time under observation. By default all have 1.
    order : str, optional
        A column of numbers, randomization numbers or dates that gives the order of enrolment. By default the rows
        are in that order.
    id : str or list of str, optional
        A column that must differ between all the rows kept, or several that must do so together, as a centre and a
        number within it. The values are not stored.
    where : mapping, optional
        Column to the value, or list of values, of the rows to keep. Keep a row for everyone who was randomized.
    analysis : str, list of str or mapping, default ("unadjusted", "adjusted")
        As in `power`. The terms of a mapping can be any columns.
    method : str or list of str, default "rt"
        As in `power`. The SIGA methods and crt calibrate on the table's own distribution of factors.
    paths : int, default 99,999
        Re-randomizations. All are run.
    event_code : str, number or list, optional
        The codes or value labels of the event, where it is not 1, Y, yes or TRUE. Any other code is no event.
    categorical, numeric : list of str, optional
        Terms to take as factors, and as numbers. By default the allocation's factors and columns of text are
        factors, and other columns of numbers enter linearly.
    table_options : mapping, optional
        How to read an ambiguous file: ``"encoding"``, ``"delimiter"``, ``"decimal"``, ``"dates"`` (``"day-first"``
        or ``"month-first"``), ``"sheet"``, ``"missing"`` (the spellings of a missing value, as a list or by column)
        and ``"blank"`` (by column, what an empty cell stands for, as ``{"died": "N"}``).
    calibration : int, default 100,000
        Replicates for the SIGA methods and crt.
    arms : list or mapping, optional
        For three or more arms or an unequal ratio: the table's codes or labels of the arms, with control first, or
        each with its part of the planned ratio.
    looks : Looks, optional
        The trial's plan of interim analyses, with the fractions as they were planned.
    look : int, optional
        Which of the `looks` this is, from 1. The table holds those enrolled by then, as they were known then.
    planned_information : number, optional
        The number of events, for a time to event, or else of outcomes, at which the trial was planned to end. With
        it, alpha is spent by the information in the table, and the last look spends all that is left, whether it
        comes early or late. Without it, every look is taken to have come at its planned fraction.
    earlier_information : list of int, optional
        The number of events or outcomes that each earlier look had. The alpha that they spent stays as it was.
    lattice, covariance, null_variance, studentize, two_sided, multiplicity, seed, threads, progress
        As in `power`.

    Returns
    -------
    Dataset
        ``p_value`` with its Monte Carlo error, ``statistic``, ``estimate``, ``ci_lower`` and ``ci_upper`` over
        (boundary, analysis, method), and the numbers ``randomized`` and ``analysed`` by arm. The interval's level
        is 1 - alpha for a two-sided test, and 1 - 2 alpha otherwise. A ratio is given as a ratio. The result
        holds a digest of the table, and none of its rows. Its attribute ``table_reading`` says how the table was read.
        Three or more arms add the dimension ``comparison`` and ``adjusted_p_value``, and a look adds its
        ``nominal_alpha`` and the ``decision``; with `planned_information`, also its ``information`` and the
        ``alpha_spent`` so far. Intervals take no account of multiplicity or of looks.

    See Also
    --------
    power : The methods, and the planning of this analysis.
    summary, report : The result in words.
    verify : The same analysis again, from its saved result.

    Notes
    -----
    Each participant's score is the residual of their outcome, with the null effect taken out, on the analysis's terms.
    The statistic T is the sum of the treated participants' scores. The randomization test holds the participants,
    their order and their scores fixed, and runs the rule again `paths` times. Its p-value is ``(1 + k) / (1 +
    paths)``, where k paths give a statistic at least as extreme as T. The estimate is the effect at which T is 0, and
    the interval holds the effects that the two-sided test does not reject.

    The test is only as right as `rule`, `factors` and `order`. A warning says when the recorded arms are implausible
    under them, but it sees only gross mistakes. Fix `paths` and `seed` in the analysis plan. A warning also
    says when another seed could change a decision, and how many paths would settle it.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.
    - Phipson and Smyth (2010). Permutation P-values should never be zero. Statistical Applications in Genetics and
      Molecular Biology.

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
    columns = Columns.checked(
        outcome=outcome,
        outcome_type=outcome_type,
        measure=measure,
        treatment=treatment,
        control=control,
        arms=arms,
        factors=factors,
        event=event,
        censored=censored,
        event_code=event_code,
        levels=levels,
        exposure=exposure,
        order=order,
        id=id,
        where=where,
        analysis=analysis,
        categorical=categorical,
        numeric=numeric,
        table_options=table_options,
    )
    checked_arms = check_arms(columns.arms)
    check_allocation(rule, columns.factors, checked_arms)
    check_hypothesis(hypothesis)
    options = MethodOptions.checked(
        method=method,
        paths=paths,
        lattice=lattice,
        null_variance=null_variance,
        studentize=studentize,
        two_sided=two_sided,
        stream_version=_stream_version,
    )
    replicates = check_count("calibration", calibration)
    trial = FinishedTrial.of(read_trial(data, columns), rule, checked_arms, columns.analysis, columns.measure)
    nulls = hypothesis._nulls(trial.estimand)
    procedure = Procedure.checked(checked_arms, nulls, multiplicity=multiplicity, looks=looks)
    information = count_information(trial.recorded, columns)
    this_look = ThisLook.checked(
        procedure, nulls, information, look=look, planned=planned_information, earlier=earlier_information
    )
    procedure, number = (procedure, None) if this_look is None else (this_look.procedure, this_look.number)
    options.check_levels(procedure, trial.design, nulls, number)
    source = CalibrationSource(trial.design, replicates, covariance)
    check_work(trial, nulls, options, source)
    record = {**vars(columns), "rule": rule, **options.record(), "covariance": covariance, "calibration": replicates}
    record |= procedure.record() | ({} if this_look is None else this_look.record())
    if doubts_of_measure(trial.recorded.outcome_class, columns.measure):
        record["measure"] = measure  # as it was typed, so that the study warns again only if this call does
    study, cautions = Study("analyze", {"hypothesis": hypothesis}, record), Cautions()
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        cautions.add(doubts_of_measure(trial.recorded.outcome_class, measure))
        cautions.add(trial.cautions(hypothesis))
        cautions.add(
            options.cautions(source, trial.profiles, trial.adjustments, nulls, [trial.n], trial.analysed_share)
        )
        cautions.add(options.too_few_paths(trial.design, nulls, procedure.levels[0 if number is None else number - 1]))
        analysts = [Analyst(trial, batch, nulls, options, source, run) for batch in trial.batches]
        findings = [analyst.findings() for analyst in analysts]
    for batch, found in zip(trial.batches, findings, strict=True):
        cautions.add(checked_arms.naming(batch.treatment, found.cautions))
    cautions.add([] if this_look is None else this_look.cautions(nulls))
    analyses = list(columns.analysis)
    cautions.add(doubts_of_decisions(findings, procedure, this_look, nulls, analyses, options, replicates))
    return analysis_dataset(study, analysts[0], findings, procedure, this_look, cautions)
