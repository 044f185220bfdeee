"""``power``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sigacy._api.arguments import Folder, Seed, Sizes, as_given, check_sizes
from sigacy._api.scenario import Scenario
from sigacy._execution import Totals, open_run
from sigacy._results.datasets import Cautions, assemble, by_limit
from sigacy._simulation.rates import mean_error, rate_error, wilson
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument
from sigacy._spec.design import Design
from sigacy._spec.hypotheses import Hypothesis, OneOrMore
from sigacy._spec.outcomes import Outcome


def power(
    design: Design,
    outcome: Outcome,
    hypothesis: Hypothesis,
    *,
    n: Sizes,
    effect: OneOrMore,
    analysis: AnalysisArgument = DEFAULT_ANALYSES,
    method: str | Sequence[str] = ("siga-s", "siga-r"),
    trials: int = 100_000,
    paths: int = 4_999,
    calibration: int | xr.Dataset = 100_000,
    lattice: bool = True,
    stop_early: bool = True,
    covariance: str = "standard",
    deviations: str = "model",
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    executor: Any = None,
) -> xr.Dataset:
    """Simulate trials and count how often each method rejects.

    All cells share their trials, so curves are smooth and differences are paired. With the effect at the boundary,
    the rate is the type I error.

    Parameters
    ----------
    design : Design
        The factors and the allocation rule.
    outcome : Continuous, Binary or TimeToEvent
        How outcomes arise.
    hypothesis : Superiority, NonInferiority or Equivalence
        What is tested.
    n : int or list of int
        Total sample sizes.
    effect : float or list of float
        True marginal differences, treatment minus control. For time to event, hazard ratios within strata.
    analysis : str, list of str or mapping, default ("unadjusted", "adjusted")
        ``"adjusted"`` takes the main effects of all factors. A mapping gives each analysis a name and a list of
        terms: factors, interactions such as ``"x1:x2"``, or ``"baseline"``.
    method : str or list of str, default ("siga-s", "siga-r")
        Any of ``"siga-s"``, ``"siga-r"``, ``"rt"`` (the randomization test), ``"crt"`` (its correction for an
        average-effect null) and ``"conventional"`` (least squares or log-rank).
    trials : int, default 100,000
        Simulated trials.
    paths : int, default 4,999
        Re-randomizations in each randomization test.
    calibration : int or Dataset, default 100,000
        Replicates for the SIGA methods and crt, or a dataset from `calibrate`.
    lattice : bool, default True
        Whether the SIGA methods use the lattice tail for an unadjusted binary outcome at a boundary of 0.
    stop_early : bool, default True
        Whether a randomization test stops once its decision is settled. The decision differs from the full
        test's with probability at most 1e-6.
    covariance : {"standard", "reconstructed"}, default "standard"
        The reconstruction makes SIGA's variance more accurate when strata are sparse.
    deviations : {"model", "data"}, default "model"
        Where SIGA-R gets each stratum's effect. crt and time to event always use each trial's data.
    seed : int, optional
        By default one is drawn. The result records it.
    threads : int, optional
        By default, the cores that the process may use. The counts do not depend on it.
    progress : bool, optional
        By default a bar appears on a terminal or in a notebook once the run outlasts two seconds.
    checkpoint : path, optional
        A folder for finished chunks. The same call resumes from it.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the chunks, in place of local threads.

    Returns
    -------
    Dataset
        ``power`` with its Monte Carlo error, over (n, effect, boundary, analysis, method). Pick cells with `select`.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"severe": 0.4, "old": 0.5}, sg.Minimization(p=0.8))
    >>> outcome = sg.Binary(0.6, prognosis={"severe": -0.7})
    >>> result = sg.power(design, outcome, sg.NonInferiority(0.1), n=750, effect=0, seed=1)
    >>> round(sg.select(result.power, method="siga-s", analysis="adjusted").item(), 2)
    0.81
    """
    sizes = check_sizes("n", n)
    scenario = Scenario.checked(
        design,
        outcome,
        hypothesis,
        effect=effect,
        analysis=analysis,
        method=method,
        trials=trials,
        paths=paths,
        calibration=calibration,
        lattice=lattice,
        stop_early=stop_early,
        covariance=covariance,
        deviations=deviations,
    )
    scenario.check_sizes(sizes)
    study, cautions = scenario.study("power", n=sizes), Cautions()
    with open_run(
        study.text(), seed=seed, threads=threads, progress=progress, checkpoint=checkpoint, executor=executor
    ) as run:
        cautions.add(scenario.cautions(min(sizes)))
        calibrations = scenario.source.at(sizes, run) if scenario.choices.calibrated else {}
        totals = run.total(scenario.job(sizes, calibrations, run.seed))
    cautions.add(scenario.cautions_from(totals))
    order = as_given(sizes)
    variables = _rates(scenario, {name: total[order] for name, total in totals.items()})
    if (share := scenario.model.event_share()) is not None:
        variables["expected_events"] = np.outer(sizes, share)
    return assemble(study, run.seed, variables, {"n": sizes, **scenario.coordinates()}, cautions)


def _rates(scenario: Scenario, totals: Totals) -> dict[str, Any]:
    trials, rejections = scenario.trials, totals["rejections"]
    rate = rejections / trials
    lower, upper = wilson(rate, trials)
    variables = {"power": rate, "mcse": rate_error(rate, trials), "power_lower": lower, "power_upper": upper}
    variables["rejections"] = rejections
    if "shared" in totals:
        by_rt = rejections[..., [scenario.choices.method.index("rt")]]
        difference, discordant = (rejections - by_rt) / trials, (rejections + by_rt - 2 * totals["shared"]) / trials
        variables["difference_from_rt"] = difference
        variables["difference_from_rt_mcse"] = mean_error(difference, discordant, trials)
    if "ratio" in totals:
        variables |= by_limit("variance_ratio", totals["ratio"] / trials) | {"safeguard_count": totals["safeguards"]}
    return variables
