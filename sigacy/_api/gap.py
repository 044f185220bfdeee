"""``variance_gap`` and ``gap_spectrum``: where the randomization test's variance departs from the sampling one."""

import numpy as np
import xarray as xr

from sigacy import _checks, _limits
from sigacy._api.arguments import Seed, Sizes, check_sizes
from sigacy._cautions import Cautions
from sigacy._covariance.base import STANDARD
from sigacy._covariance.calibration import DirectionsJob
from sigacy._covariance.source import CalibrationSource, check_few_strata
from sigacy._execution import open_run
from sigacy._kernels.inputs import Family
from sigacy._outcomes import Outcome
from sigacy._planning.assumptions import Assumptions
from sigacy._planning.gap import GapStudy
from sigacy._planning.theory import spectrum
from sigacy._results.calibrations import source_of
from sigacy._results.datasets import assemble
from sigacy._results.planned import gap_dataset
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument
from sigacy._spec.design import Design, check_design
from sigacy._spec.effects import EffectArgument
from sigacy._spec.hypotheses import Hypothesis
from sigacy._spec.study import Study
from sigacy._trials.enrolment import Enrolment
from sigacy._trials.rates import mean_error


def variance_gap(
    design: Design,
    outcome: Outcome,
    hypothesis: Hypothesis,
    *,
    n: Sizes,
    effect: EffectArgument | None = None,
    analysis: AnalysisArgument = DEFAULT_ANALYSES,
    calibration: int | xr.Dataset = 100_000,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The limiting variances of the statistic with the effect at the boundary. Only a `Custom` outcome is simulated.

    The randomization test keeps its size under an average-effect null when the two variances agree, if the trial
    is large enough for T to be normal. At an unequal ratio they also differ when the arms' variances do. That part of
    the gap is what studentizing removes, so these figures describe the test with ``studentize=False``. With more than
    1,024 joint strata, or arms other than two at 1:1, the variances are those on the margins.

    Parameters
    ----------
    design, outcome, hypothesis, n, analysis, calibration, seed, threads, progress
        As in `power`.
    effect : float, list of float or mapping, optional
        Effects at which to give the power under local alternatives, with no adjustment for multiplicity.

    Returns
    -------
    Dataset
        ``sampling_variance``, ``randomization_variance``, ``gap``, ``variance_ratio`` and ``limiting_size`` over
        (n, boundary, analysis). For equivalence these are at the lower limit, and each has a twin ending in
        ``_upper``. With `effect`, also ``local_power``.

    See Also
    --------
    power : The type I error at a finite size, by simulation.
    gap_spectrum : The worst heterogeneity for a design.

    Notes
    -----
    The statistic T is the sum of the treated participants' residuals. Its sampling variance is that over repeated
    trials. Its randomization variance is that over re-runs of the rule in one trial, which is what the randomization
    test uses. The gap is the second less the first, and the ratio the second over the first. A ratio above 1 makes the
    test conservative. ``limiting_size`` is the type I error that follows in a large trial.

    A ratio of 1 says nothing of a small trial, or of one with few events.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"x1": 0.5, "x2": 0.4})
    >>> gap = sg.variance_gap(design, sg.Continuous(), sg.NonInferiority(0.2), n=200, calibration=5_000, seed=1)
    >>> gap.variance_ratio.values.ravel().tolist()  # the effect is the same in every stratum
    [1.0, 1.0]
    """
    sizes = check_sizes("n", n)
    assumed = Assumptions.checked(design, outcome, hypothesis, effect, analysis, max(sizes))
    assumed.generator.check_plan(sizes, [1.0])
    assumed.check_sizes(sizes)
    gap = GapStudy.checked(assumed, source_of(design, calibration), sizes)
    effects = None if effect is None else assumed.effects.record(design._arms)
    options = {"n": sizes, "effect": effects, "analysis": assumed.analyses, "calibration": gap.source.record}
    study, cautions = Study("variance_gap", assumed.specs, options), Cautions()
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        cautions.add(gap.source.cautions(sizes) + gap.cautions())
        limits = gap.run(run)
    return gap_dataset(study, run.seed, gap, limits, cautions, with_power=effect is not None)


def gap_spectrum(
    design: Design,
    n: int,
    *,
    replicates: int = 200_000,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The patterns of heterogeneity that distort the randomization test most.

    A ratio above 1 marks a pattern that makes the test conservative, and one below 1 anti-conservative. Noise
    pushes the extreme ratios outwards, so each direction's ratio is measured again on independent replicates.

    Parameters
    ----------
    design : Design
        The factors and the rule, with 2 to 1,024 joint strata.
    n : int
        Total sample size.
    replicates : int, default 200,000
        Used to find the directions, and as many again to confirm them.
    seed, threads, progress
        As in `power`.

    Returns
    -------
    Dataset
        ``ratio``, ``confirmed_ratio`` and ``confirmed_ratio_mcse`` by rising mode, and each mode's ``direction``
        over the strata. A direction can be passed as an outcome's ``heterogeneity``.

    See Also
    --------
    variance_gap : The distortion under your own outcome model.
    plot.gap : The ratios and a direction.

    Notes
    -----
    Heterogeneity is the way in which the effect differs between the joint strata, the combinations of the factors'
    levels. A direction is one such pattern, with mean 0. Its ratio is the variance of the statistic over re-runs of
    the rule, divided by that over repeated trials, if the pattern were all that varied. Noise in the outcome brings a
    real trial's ratio nearer to 1.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"x1": 0.5, "x2": 0.4}, sg.Minimization(p=0.95))
    >>> top = sg.gap_spectrum(design, 200, seed=1).isel(mode=-1)
    >>> round(top.confirmed_ratio.item(), 1)
    1.2
    >>> worst = sg.Continuous(0.05, heterogeneity=top.direction)
    """
    strata, size = check_design(design)._strata, _checks.integer("n", _checks.plain(n), 2, _limits.PARTICIPANTS)
    check_few_strata(design, "gap_spectrum")
    if not design._arms.is_plain:
        raise ValueError(f"gap_spectrum takes only two arms at 1:1; got {design._arms.describe()}. Use variance_gap")
    if np.count_nonzero(strata.probability) < 2:
        raise ValueError("design must have at least 2 joint strata for the effect to vary between; got 1")
    source = CalibrationSource(design, _checks.integer("replicates", replicates, 2, _limits.REPLICATES), STANDARD)
    cautions = Cautions()
    study = Study("gap_spectrum", {"design": design}, {"n": size, "replicates": source.replicates})
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        cautions.add(source.cautions([size]))
        covariance = source.at([size], run)[size][0].on_strata
        assert covariance is not None
        ratios, directions = spectrum(covariance.psi, strata.probability)
        unit = directions / np.sqrt(directions**2 @ strata.probability)[:, None]
        fresh = Enrolment.of(design, run.seed, Family.CONFIRMATION)
        totals = run.total(DirectionsJob.of(fresh, strata, size, source.replicates, unit))
    confirmed, fourth = totals["second"] / source.replicates, totals["fourth"] / source.replicates
    variables = {
        "ratio": ratios,
        "confirmed_ratio": confirmed,
        "confirmed_ratio_mcse": mean_error(confirmed, fourth, source.replicates),
        "direction": directions,
    }
    return assemble(study, run.seed, variables, {"mode": range(len(ratios)), "stratum": strata.labels()}, cautions)
