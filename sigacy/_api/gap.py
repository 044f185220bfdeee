"""``variance_gap`` and ``gap_spectrum``: where the randomization test's variance departs from the sampling one."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from sigacy import _checks, _limits
from sigacy._api.arguments import Seed, Sizes, check_cells, check_sizes
from sigacy._api.calibrate import Source
from sigacy._execution import open_run
from sigacy._inference.methods import check_siga_strata
from sigacy._kernels.inputs import Family
from sigacy._results.datasets import Cautions, assemble, boundary_coordinates, by_limit
from sigacy._simulation import asymptotics
from sigacy._simulation.calibration import DirectionsJob
from sigacy._simulation.enrolment import Enrolment
from sigacy._simulation.models import adjustments, outcome_model
from sigacy._simulation.rates import mean_error
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument, check_analyses
from sigacy._spec.design import Design, check_design
from sigacy._spec.hypotheses import Hypothesis, OneOrMore, check_hypothesis
from sigacy._spec.outcomes import Outcome, check_outcome
from sigacy._spec.study import Study


def variance_gap(
    design: Design,
    outcome: Outcome,
    hypothesis: Hypothesis,
    *,
    n: Sizes,
    effect: OneOrMore | None = None,
    analysis: AnalysisArgument = DEFAULT_ANALYSES,
    calibration: int | xr.Dataset = 100_000,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The limiting variances of the statistic with the effect at the boundary. No outcome is simulated.

    The randomization test keeps its size under an average-effect null when the two variances agree.

    Parameters
    ----------
    design, outcome, hypothesis, n, analysis, calibration, seed, threads, progress
        As in `power`.
    effect : float or list of float, optional
        Effects at which to give the power under local alternatives.

    Returns
    -------
    Dataset
        ``sampling_variance``, ``randomization_variance``, ``gap``, ``variance_ratio`` and ``limiting_size`` over
        (n, boundary, analysis). For equivalence these are at the lower limit, and each has a twin ending in
        ``_upper``. With `effect`, also ``local_power``.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"x1": 0.5, "x2": 0.4})
    >>> gap = sg.variance_gap(design, sg.Continuous(), sg.NonInferiority(0.2), n=200, calibration=5_000, seed=1)
    >>> gap.variance_ratio.values.ravel().tolist()  # the effect is the same in every stratum
    [1.0, 1.0]
    """
    sizes, strata = check_sizes("n", n), check_design(design)._strata
    check_siga_strata(strata, "variance_gap")
    effects = None if effect is None else _checks.grid("effect", effect)
    model = outcome_model(check_outcome(outcome), strata, effects)
    tests = model.tests(check_hypothesis(hypothesis))
    analyses = check_analyses(analysis, strata.factors)
    terms = adjustments(analyses, strata, model)
    check_cells(len(sizes) * len(model.effects) * len(tests.limits) * len(terms))
    try:
        nulls = [outcome_model(outcome, strata, [limit]) for limit in tests.limits.ravel().tolist()]
    except ValueError as error:
        raise ValueError(f"variance_gap puts the effect at the boundary, where it cannot be: {error}") from None
    source, cautions = Source.of(design, calibration), Cautions()
    source.check(sizes)
    options = {"n": sizes, "effect": effects, "analysis": analyses, "calibration": source.record}
    study = Study("variance_gap", {"design": design, "outcome": outcome, "hypothesis": hypothesis}, options)
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        cautions.add(source.cautions())
        calibrations = source.at(sizes, run, with_sigma_d=True)

    found = [
        asymptotics.limiting_variances(null, shift, adjustment, calibrations[size])
        for size in sizes
        for null, shift in zip(nulls, tests.shifts.tolist(), strict=True)
        for adjustment in terms
    ]
    # Each is [n, boundary, analysis, side].
    sampling, gap = np.reshape(found, (len(sizes), *tests.limits.shape, len(terms), 2)).transpose(4, 0, 1, 3, 2)
    randomization = sampling + gap
    ratio = 1 + np.divide(gap, sampling, out=np.zeros_like(gap), where=sampling > 0)
    size = special.ndtr(special.ndtri(tests.tail_alpha) * np.sqrt(ratio)) * tests.alpha / tests.tail_alpha
    variables = (
        by_limit("sampling_variance", sampling)
        | by_limit("randomization_variance", randomization)
        | by_limit("gap", gap)
        | by_limit("variance_ratio", ratio)
        | by_limit("limiting_size", size)
    )
    coordinates: dict[str, Any] = {"n": sizes, **boundary_coordinates(tests), "analysis": list(analyses)}
    if effects is not None:
        mean = np.multiply.outer(np.sqrt(sizes), asymptotics.drift(model, tests.limits - tests.no_effect))[..., None, :]
        assumed = {"siga-s": sampling, "siga-r": randomization, "rt": randomization}
        sd = np.sqrt(sampling)[:, None]
        powers = [asymptotics.normal_power(tests, mean, sd, np.sqrt(v)[:, None]) for v in assumed.values()]
        variables["local_power"] = np.stack(powers, axis=-1)
        coordinates |= {"effect": effects, "method": list(assumed)}
    return assemble(study, run.seed, variables, coordinates, cautions)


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
    check_siga_strata(strata, "gap_spectrum")
    if np.count_nonzero(strata.probability) < 2:
        raise ValueError("design must have at least 2 joint strata for the effect to vary between; got 1")
    source, cautions = Source(design, _checks.integer("replicates", replicates, 2, _limits.REPLICATES)), Cautions()
    study = Study("gap_spectrum", {"design": design}, {"n": size, "replicates": source.replicates})
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        cautions.add(source.cautions())
        ratios, directions = asymptotics.spectrum(source.at([size], run)[size].psi, strata.probability)
        unit = directions / np.sqrt(directions**2 @ strata.probability)[:, None]
        fresh = Enrolment.of(design, run.seed, Family.CONFIRMATION)
        totals = run.total(DirectionsJob(fresh, [size], source.replicates, unit))
    confirmed, fourth = totals["second"] / source.replicates, totals["fourth"] / source.replicates
    variables = {
        "ratio": ratios,
        "confirmed_ratio": confirmed,
        "confirmed_ratio_mcse": mean_error(confirmed, fourth, source.replicates),
        "direction": directions,
    }
    return assemble(study, run.seed, variables, {"mode": range(len(ratios)), "stratum": strata.labels()}, cautions)
