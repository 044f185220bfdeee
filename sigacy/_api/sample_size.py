"""``sample_size``."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from sigacy._api.arguments import Folder, Seed, Sizes, check_effect_given, check_sizes
from sigacy._cautions import Cautions
from sigacy._execution import open_run
from sigacy._inference.options import MethodOptions
from sigacy._outcomes import Outcome
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.simulation import Simulation
from sigacy._planning.sizing import Sizing
from sigacy._results.calibrations import source_of
from sigacy._results.planned import sample_size_dataset
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument
from sigacy._spec.design import Design
from sigacy._spec.effects import EffectArgument
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.looks import Looks
from sigacy._spec.study import Study
from sigacy._versions import STREAM_VERSION


def sample_size(
    design: Design,
    outcome: Outcome,
    hypothesis: Hypothesis,
    *,
    effect: EffectArgument,
    target: float = 0.8,
    candidates: Sizes | None = None,
    analysis: AnalysisArgument = DEFAULT_ANALYSES,
    method: str | Sequence[str] = ("siga-s", "siga-r"),
    trials: int = 100_000,
    paths: int = 4_999,
    calibration: int | xr.Dataset = 100_000,
    lattice: bool = True,
    stop_early: bool = True,
    covariance: str = "auto",
    deviations: str = "model",
    null_variance: bool = True,
    studentize: bool = True,
    two_sided: str | None = None,
    share: int | None = None,
    multiplicity: str = "dunnett",
    goal: str = "each",
    looks: Looks | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    executor: Any = None,
    _stream_version: int = STREAM_VERSION,
) -> xr.Dataset:
    """The total sample size at which each method reaches a target power.

    With `candidates`, n is the smallest whose simulated power reaches the target. Without, the search starts from
    the textbook formula and ends on a grid about as fine as the Monte Carlo error of n. Then n is the smallest size
    on the grid from which power stays at or above the target at all larger sizes examined, at least three of them.
    The power and the type I error that are reported come from fresh trials.

    Parameters
    ----------
    design, outcome, hypothesis, effect
        As in `power`. Every effect must lie where the hypothesis's null is false.
    target : float, default 0.8
        The power wanted, above alpha.
    candidates : list of int, optional
        The sizes to choose from. A saved calibration needs them.
    analysis, method, trials, paths, calibration, lattice, stop_early, covariance, deviations, null_variance, share
        As in `power`.
    studentize, two_sided
        As in `power`.
    multiplicity, looks
        As in `power`. With looks, n is the largest size, and the type I error takes no account of futility.
    goal : {"each", "any", "all"}, default "each"
        With three or more arms, what must reach the target: the power of each comparison, the chance that any is
        shown, or the chance that all are.
    seed, threads, progress, checkpoint, executor
        As in `power`.

    Returns
    -------
    Dataset
        Over (effect, boundary, analysis, method): ``sample_size``, its Monte Carlo interval ``sample_size_lower``
        to ``sample_size_upper``, the ``power`` and the worst type I error (``size``) there, and ``textbook_size``.
        ``arm_size`` rounds the total up to whole lots. A risk difference also has Farrington and Manning's
        ``score_size``, and an event-driven trial ``required_events``. The textbook sizes allow for no interim look.

    See Also
    --------
    power : The methods and their terms, and the power at sizes that you choose.
    summary : The size to quote, with a paragraph for the protocol.

    Notes
    -----
    The Monte Carlo interval covers the noise of the simulated trials, and no doubt about the assumptions. Four times
    the trials about halves it.

    ``textbook_size`` is the normal formula for simple randomization and no adjustment: Whitehead's for an ordinal
    outcome, and Schoenfeld's for time to event. It can be too small as well as too large.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.
    - Farrington and Manning (1990). Test statistics and sample size formulae for comparative binomial trials with null
      hypothesis of non-zero risk difference or non-unity relative risk. Statistics in Medicine.
    - Whitehead (1993). Sample size calculations for ordered categorical data. Statistics in Medicine.
    - Schoenfeld (1983). Sample-size formula for the proportional-hazards regression model. Biometrics.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"severe": 0.5})
    >>> outcome = sg.Continuous(1, prognosis={"severe": 1})
    >>> sizes = range(100, 200, 10)
    >>> found = sg.sample_size(design, outcome, sg.Superiority(), effect=0.5, candidates=sizes, seed=1)
    >>> cell = sg.select(found, analysis="adjusted", method="siga-s")
    >>> cell.sample_size.item(), cell.textbook_size.item()
    (130, 157)
    """
    options = MethodOptions.checked(
        method=method,
        paths=paths,
        lattice=lattice,
        null_variance=null_variance,
        studentize=studentize,
        two_sided=two_sided,
        stream_version=_stream_version,
    )
    simulation = Simulation.checked(
        Assumptions.checked(design, outcome, hypothesis, check_effect_given(effect), analysis),
        options,
        source_of(design=design, calibration=calibration, covariance=covariance),
        multiplicity=multiplicity,
        looks=looks,
        trials=trials,
        share=share,
        stop_early=stop_early,
        deviations=deviations,
    )
    sizing = Sizing.checked(
        simulation, target, goal, None if candidates is None else check_sizes("candidates", candidates)
    )
    record = {"target": sizing.search.target, "candidates": sizing.candidates, **simulation.record()}
    record["goal"] = sizing.goal if design._arms.count > 2 else None
    study, cautions = Study("sample_size", simulation.assumptions.specs, record), Cautions()
    with open_run(
        study.text() + simulation.try_functions(sizing.first_size),
        seed=seed,
        threads=threads,
        progress=progress,
        checkpoint=checkpoint,
        executor=executor,
    ) as run:
        cautions.add(simulation.doubts_of_statistics(sizing.first_size))
        cautions.add(simulation.assumptions.cautions())
        found = sizing.run(run, cautions.add)
    return sample_size_dataset(study, run.seed, sizing, found, cautions)
