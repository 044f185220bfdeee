"""``calibrate``, and the ``calibration`` argument of the functions that use one."""

from typing import Any

import xarray as xr

from sigacy._api.arguments import Folder, Seed, Sizes, check_count, check_sizes
from sigacy._cautions import Cautions
from sigacy._covariance.source import CalibrationSource
from sigacy._execution import open_run
from sigacy._results.calibrations import as_variables
from sigacy._results.datasets import assemble
from sigacy._spec.design import Design, check_design
from sigacy._spec.study import Study


def calibrate(
    design: Design,
    n: Sizes,
    *,
    replicates: int = 100_000,
    covariance: str = "auto",
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    executor: Any = None,
) -> xr.Dataset:
    """Simulate the allocation alone, for the covariances that the SIGA methods need.

    One calibration serves every outcome, effect, boundary and analysis of its design and sample sizes.

    Parameters
    ----------
    design : Design
        The factors and the rule.
    n : int or list of int
        Total sample sizes.
    replicates : int, default 100,000
        Sequences of participants, each allocated twice.
    covariance : {"auto", "standard", "reconstructed", "margins"}, default "auto"
        The one that `power` will use. By default the calibration serves every one that the design allows.
    seed, threads, progress, checkpoint, executor
        As in `power`.

    Returns
    -------
    Dataset
        ``treated_count``; on the joint strata ``gamma``, ``psi``, ``sigma_d`` and ``xi``; and on the margins
        ``level_imbalance``, ``level_agreement`` and ``kappa``. Pass it to `power` as ``calibration``.
        With three or more arms, each comparison has its own. A design with looks needs every size at which it looks.

    See Also
    --------
    power : The SIGA methods, which calibrate by themselves if they are given no calibration.

    Notes
    -----
    SIGA, the stratum-imbalance Gaussian approximation, takes a test's statistic as normal. Its variance depends on how
    well the rule balances the arms, and on how far two runs of the rule on the same participants agree. A calibration
    holds the covariances of both: in each joint stratum, which is one combination of the levels of all the factors, or
    on the margins, which are the levels of each factor alone. The second form is sigacy's own.

    References
    ----------
    - Kojima M (2026). Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration.

    Examples
    --------
    >>> import sigacy as sg
    >>> calibration = sg.calibrate(sg.Design({"x1": 0.5, "x2": 0.4}), [100, 200], replicates=5_000, seed=1)
    >>> dict(calibration.gamma.sizes)
    {'n': 2, 'stratum': 4, 'other_stratum': 4}
    """
    sizes = check_sizes("n", n)
    source = CalibrationSource(
        check_design(design), check_count("replicates", replicates), covariance, is_for_saving=True
    )
    source.check(sizes)
    options = {"n": sizes, "replicates": source.replicates, "covariance": covariance}
    study, cautions = Study("calibrate", {"design": design}, options), Cautions()
    with open_run(
        study.text(), seed=seed, threads=threads, progress=progress, checkpoint=checkpoint, executor=executor
    ) as run:
        cautions.add(source.cautions(sizes))
        found = source.at(sizes, run, with_sigma_d=True)
    return assemble(study, run.seed, *as_variables(found, sizes, design), cautions)
