"""``power``."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from sigacy import _checks
from sigacy._api.arguments import Folder, Seed, Sizes, check_effect_given, check_sizes
from sigacy._cautions import Cautions
from sigacy._execution import open_run
from sigacy._inference.options import MethodOptions
from sigacy._outcomes import Outcome
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.simulation import Simulation
from sigacy._planning.trial_cautions import from_simulation
from sigacy._results.calibrations import source_of
from sigacy._results.planned import power_dataset
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument
from sigacy._spec.design import Design
from sigacy._spec.effects import EffectArgument
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.looks import Looks
from sigacy._spec.study import Study
from sigacy._versions import STREAM_VERSION


def power(
    design: Design,
    outcome: Outcome,
    hypothesis: Hypothesis,
    *,
    n: Sizes,
    effect: EffectArgument,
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
    looks: Looks | None = None,
    target: float | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    executor: Any = None,
    _stream_version: int = STREAM_VERSION,
) -> xr.Dataset:
    """Simulate trials and count how often each method rejects.

    All cells share their trials, so curves are smooth and differences are paired. With the effect at the boundary,
    the rate is the type I error.

    Parameters
    ----------
    design : Design
        The factors and the allocation rule.
    outcome : Continuous, Binary, Ordinal, Count, TimeToEvent or Custom
        How outcomes arise.
    hypothesis : Superiority, NonInferiority or Equivalence
        What is tested.
    n : int or list of int
        Total sample sizes.
    effect : float, list of float or mapping
        True effects, on the outcome's scale. A difference or a risk ratio is marginal, and an odds or hazard ratio
        is within strata. With three or more arms, each value holds for all treatments alike, or a mapping gives each
        treatment its own value or list. Lists are paired in order, and the coordinate ``effect`` then counts them.
    analysis : str, list of str or mapping, default ("unadjusted", "adjusted")
        ``"adjusted"`` takes the main effects of all factors. A mapping gives each analysis a name and a list of
        terms: factors, interactions such as ``"x1:x2"``, or ``"baseline"``. A `Statistic` can stand alone, or in the
        place of such a list.
    method : str or list of str, default ("siga-s", "siga-r")
        ``"rt"`` is the randomization test, which re-runs the allocation, and ``"crt"`` corrects it for an effect that
        is null only on average. ``"siga-r"`` imitates rt, and ``"siga-s"`` crt, by a normal law whose variance comes
        from one calibration of the allocation (Kojima 2026). ``"conventional"`` (least squares or log-rank),
        ``"score"`` (Miettinen and Nurminen's test of two risks) and ``"regression"`` (the Wald test of a linear,
        logistic, proportional-odds, negative binomial or Cox model) ignore the allocation. ``"refit"`` re-runs the
        allocation and computes that regression, or a `Statistic` of your own, again on every path. It is far slower.
    trials : int, default 100,000
        Simulated trials.
    paths : int, default 4,999
        Re-randomizations in each randomization test.
    calibration : int or Dataset, default 100,000
        Replicates for the SIGA methods and crt, or a dataset from `calibrate`.
    lattice : bool, default True
        An unadjusted statistic of a binary outcome or count, at no effect, takes values a whole number apart. This
        makes the SIGA methods sum their tail over those values, and not over a continuous normal law.
    stop_early : bool, default True
        Whether a randomization test stops once its decision is settled. The decision differs from the full
        test's with probability at most 1e-6, or twice that for the two tests of equivalence.
    covariance : {"auto", "standard", "reconstructed", "margins"}, default "auto"
        How SIGA's variance describes the allocation: by the imbalances of the joint strata (standard), by those
        with the factors' own put back in (reconstructed), or by the factors' alone (margins). The first two take
        at most 1,024 strata, and two arms at 1:1. Where they can, "auto" is standard at an n with at least 10
        participants a stratum, or under a rule that balances the strata themselves. Otherwise it is margins.
    deviations : {"model", "data"}, default "model"
        SIGA-R needs each stratum's effect. This says whether it comes from the outcome's model or from each trial.
        crt always takes it from the trial, as does time to event with a covariance on the strata.
    null_variance : bool, default True
        Whether a test at a margin takes at least the variance that the outcome's model gives under the null.
        Without this floor, a trial with few events rejects far too often. For a risk ratio or a binary odds ratio
        at equal arms, the null variance replaces the one seen, even where it is the smaller.
    studentize : bool, default True
        At an unequal ratio, whether rt, crt and the SIGA methods divide the statistic by a standard deviation that
        lets each arm have its own variance. Without that, rt rejects too often when the smaller arm varies more. It
        changes nothing at equal arms or under the scaled rule. Set it to False only to follow a plan that says so.
    two_sided : {"absolute", "doubled"}, optional
        For those methods, whether a two-sided p-value is the tail of the statistic's absolute value, or twice the
        smaller tail. By default it is doubled when the test is studentized or the rule is scaled.
    share : int, optional
        The number of trials that share one sequence of participants, and with it one set of paths. Each keeps its
        own arms and outcomes, so rates are unbiased, and ``mcse`` allows for the sharing. 64 makes rt several times
        faster. The default is 32 with an unequal ratio or with looks, and otherwise 1. Three or more arms cannot share.
    multiplicity : {"dunnett", "bonferroni", "holm", "sequence", "none"}, default "dunnett"
        With three or more arms, how the comparisons with control share alpha. "sequence" tests them in the order of
        the arms, and stops at the first that fails.
    looks : Looks, optional
        Interim analyses. `n` is then the largest size, and ``power`` is over all looks.
    target : float, optional
        The power that tables and figures mark.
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
        Three or more arms add the dimension ``comparison``, with ``power_any``, ``power_all`` and
        ``familywise_error``. Looks add ``nominal_alpha``, ``stop_efficacy``, ``stop_futility`` and ``expected_n``.

    See Also
    --------
    sample_size : The n that reaches a target power.
    analyze : The same methods on a finished trial.
    summary, to_frame, plot.power : The result in words, as a table and as a figure.

    Notes
    -----
    Plan with the method that the protocol names. If that is the randomization test, explore with siga-r and confirm
    with rt.

    A stratum is one combination of the levels of all the factors, and a marginal effect is one over all participants.
    The boundary is the effect under the null hypothesis. A cell is one n, effect, boundary, analysis and method. A
    path is one re-run of the allocation on a trial's participants.

    rt, crt and the two SIGA methods share one statistic: the sum of the treated participants' residuals, from a model
    without the arm. rt compares it with its values on the paths. SIGA, the stratum-imbalance Gaussian approximation,
    compares it with a normal law. SIGA-R takes its variance over the paths, and SIGA-S that over repeated trials.
    These differ if the effect varies between strata. Then only SIGA-S and crt keep their level as tests of the
    average effect. ``variance_ratio`` is the first variance over the second, for the statistic as it is tested.

    SIGA on the joint strata is Kojima's, as are crt, the lattice and the reconstruction. SIGA on the margins,
    `null_variance`, `studentize`, `share` and `stop_early` are sigacy's own.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.
    - Miettinen and Nurminen (1985). Comparative analysis of two rates. Statistics in Medicine.
    - Farrington and Manning (1990). Test statistics and sample size formulae for comparative binomial trials with null
      hypothesis of non-zero risk difference or non-unity relative risk. Statistics in Medicine.
    - Dunnett (1955). A multiple comparison procedure for comparing several treatments with a control. Journal of the
      American Statistical Association.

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
        Assumptions.checked(design, outcome, hypothesis, check_effect_given(effect), analysis, max(sizes)),
        options,
        source_of(design=design, calibration=calibration, covariance=covariance),
        multiplicity=multiplicity,
        looks=looks,
        trials=trials,
        share=share,
        stop_early=stop_early,
        deviations=deviations,
    )
    marked = None if target is None else _checks.number("target", target, above=0, below=1)
    simulation.check_sizes(sizes)
    study, cautions = (
        Study("power", simulation.assumptions.specs, {"n": sizes, "target": marked, **simulation.record()}),
        Cautions(),
    )
    with open_run(
        study.text() + simulation.try_functions(min(sizes)),
        seed=seed,
        threads=threads,
        progress=progress,
        checkpoint=checkpoint,
        executor=executor,
    ) as run:
        cautions.add(simulation.doubts_of_statistics(min(sizes)))
        cautions.add(simulation.assumptions.cautions() + simulation.cautions(sizes))
        counts = simulation.simulate(sizes, simulation.calibrate(sizes, run), run)
    cautions.add(from_simulation(simulation, counts))
    return power_dataset(study, run.seed, simulation, counts, cautions)
