"""``balance``."""

from typing import Any

import numpy as np
import xarray as xr

from sigacy import _limits
from sigacy._api.arguments import Seed, Sizes, as_given, check_count, check_sizes
from sigacy._cautions import Cautions
from sigacy._execution import open_run
from sigacy._kernels.inputs import Family
from sigacy._planning.imbalance import BalanceJob
from sigacy._results.datasets import Along, assemble
from sigacy._spec.design import Design, check_design
from sigacy._spec.study import Study
from sigacy._trials.enrolment import Enrolment
from sigacy._trials.rates import mean_error, rate_error


def balance(
    design: Design,
    n: Sizes,
    *,
    trials: int = 10_000,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """How balanced a design's trials end, and how predictable its allocations are.

    An imbalance is the absolute difference between the arms' counts. The scope ``"overall"`` has one in each trial.
    ``"marginal"`` takes the largest over all levels of all factors, and ``"stratum"`` the largest over joint strata.
    With more arms it is the largest count less the smallest. At an unequal ratio the counts are first scaled to the
    smallest arm, so that at 2:1 the larger arm's is halved, and the difference is rounded up.

    Parameters
    ----------
    design, n, seed, threads, progress
        As in `power`.
    trials : int, default 10,000
        Simulated trials.

    Returns
    -------
    Dataset
        ``probability`` over (n, scope, imbalance), ``mean_imbalance``, ``factor_imbalance`` for each factor alone,
        and:

        - ``correct_guess``: the share of arms guessed by someone who knows the rule, all earlier participants and the
          next one's factors. They also know which lots were drawn, and the size of the open block.
        - ``local_guess``, for each factor: the share guessed by someone who sees only the earlier arms at the next
          participant's level, such as their own centre, and names the arm that is furthest behind there.
        - ``blind_guess``: the share guessed by always naming the largest arm, which is 0.5 for two arms at 1:1.
        - ``arm_chance`` over (participant, arm): the chance of each arm at each of the first 1,000 places in the
          order of enrolment, beside the coordinate ``planned_share``.

    See Also
    --------
    plot.balance : Several designs side by side.
    allocate : A rule's run on your own table.

    Notes
    -----
    A joint stratum is one combination of the levels of all the factors. No outcome is simulated. A share of correct
    guesses above ``blind_guess`` is the room that a rule leaves for selection bias, if the allocations are not
    concealed.

    References
    ----------
    - Blackwell and Hodges (1957). Design for the control of selection bias. Annals of Mathematical Statistics.

    Examples
    --------
    >>> import sigacy as sg
    >>> blocks = sg.balance(sg.Design({"site": [1.0]}, sg.PermutedBlocks(2)), 100, trials=1_000, seed=1)
    >>> blocks.correct_guess.item(), sg.select(blocks.mean_imbalance, scope="overall").item()
    (0.75, 0.0)
    """
    sizes, strata, count = check_sizes("n", n), check_design(design)._strata, check_count("trials", trials)
    if len(sizes) * max(sizes) > _limits.BALANCE_ENTRIES:
        most = _limits.BALANCE_ENTRIES // max(sizes)
        raise ValueError(f"n may hold at most {most:,} values when its largest is {max(sizes):,}; got {len(sizes):,}")
    study = Study("balance", {"design": design}, {"n": sizes, "trials": count})
    cautions = Cautions()
    cautions.add(design.rule._cautions(design._arms))
    with open_run(study.text(), seed=seed, threads=threads, progress=progress) as run:
        codes = [strata.codes(factor) for factor in strata.factors]
        enrolment, arms = Enrolment.of(design, run.seed, Family.TRIALS), design._arms
        totals = run.total(BalanceJob(enrolment, arms, codes, sorted(sizes), count))
    chance = totals.pop("queue") / count
    means = {name: total[as_given(sizes)] / count for name, total in totals.items()}
    imbalance = np.arange(np.flatnonzero(means["histogram"].any(axis=(0, 1)))[-1] + 1)
    probability = means["histogram"][..., imbalance]
    variables: dict[str, Any] = {"probability": probability, "blind_guess": arms.shares.max()}
    variables |= {"arm_chance": chance, "arm_chance_mcse": rate_error(chance, count)}
    for name, moments in {
        "mean_imbalance": probability @ np.stack([imbalance, imbalance**2], axis=1),
        "factor_imbalance": means["factors"],
        "correct_guess": means["guessed"],
        "local_guess": means["guessed locally"],
    }.items():
        variables |= {name: moments[..., 0], f"{name}_mcse": mean_error(moments[..., 0], moments[..., 1], count)}
    coordinates: dict[str, Any] = {"n": sizes, "scope": ["overall", "marginal", "stratum"], "imbalance": imbalance}
    coordinates |= {"factor": strata.factors, "participant": np.arange(len(chance)) + 1, "arm": arms.names}
    coordinates |= {"planned_share": Along("arm", arms.shares)}
    return assemble(study, run.seed, variables, coordinates, cautions)
