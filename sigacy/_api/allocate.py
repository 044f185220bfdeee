"""``allocate``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._analysis.paths import AllocationJob
from sigacy._api.arguments import Seed
from sigacy._execution import open_run
from sigacy._kernels.inputs import Family, Purpose, stream_keys
from sigacy._spec.arms import check_arms
from sigacy._spec.design import ArmsArgument, check_allocation
from sigacy._spec.rules import DEFAULT_RULE, Rule
from sigacy._spec.strata import Strata, factor_names
from sigacy._tables import read_table
from sigacy._tables.factors import doubts_of_factors
from sigacy._trials.enrolment import Participants


def allocate(
    data: Any,
    factors: Sequence[str],
    rule: Rule = DEFAULT_RULE,
    *,
    arms: ArmsArgument = None,
    paths: int | None = None,
    where: Mapping[str, Any] | None = None,
    table_options: Mapping[str, Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> NDArray[np.int32]:
    """Run a rule on a given table of participants, in row order.

    It is meant for simulation and teaching. A live trial needs a validated system that conceals the allocation.

    Parameters
    ----------
    data : DataFrame or path
        A row for each participant, from any source that `analyze` reads.
    factors : list of str
        The columns to balance. Simple randomization and blocks may have none.
    rule : Minimization, PermutedBlocks or SimpleRandomization, default ``Minimization()``
        How participants are allocated.
    arms : list of str or mapping, optional
        As in `Design`. By default there are two arms at 1:1.
    paths : int, optional
        Independent runs of the rule. By default one.
    where : mapping, optional
        The rows to keep, as in `analyze`. Only they get an arm.
    table_options : mapping, optional
        How to read an ambiguous file, as in `analyze`.
    seed : int, optional
        An array cannot record a drawn seed, so give one if you will need the same arms again.
    threads, progress
        As in `power`.

    Returns
    -------
    ndarray
        Each participant's arm, numbered in the order of `arms`, so 0 for control and 1 for the first treatment. The
        shape is (n,), or (paths, n) when `paths` is given.

    See Also
    --------
    balance : A rule's imbalance over many simulated trials.
    analyze : The test that compares a trial with such paths.

    Notes
    -----
    A path is one run of the rule over all the participants. Paths differ only in the rule's own random draws.

    References
    ----------
    - Pocock and Simon (1975). Sequential treatment assignment with balancing for prognostic factors in the controlled
      clinical trial. Biometrics.

    Examples
    --------
    >>> import pandas as pd, sigacy as sg
    >>> table = pd.DataFrame({"sex": list("FMFFMMFM")})
    >>> sg.allocate(table, ["sex"], sg.PermutedBlocks(2), paths=3, seed=1).sum(axis=1).tolist()
    [4, 4, 4]
    >>> sorted(sg.allocate(table, ["sex"], sg.PermutedBlocks(4), arms={"placebo": 2, "low": 1, "high": 1}).tolist())
    [0, 0, 0, 0, 1, 1, 2, 2]
    """
    names, checked_arms = factor_names(factors), check_arms(arms)
    check_allocation(rule, names, checked_arms)
    for caution in rule._cautions(checked_arms):
        _checks.warn(caution.for_user)
    table = read_table(data, names, table_options, where)
    if table.kept.empty_rows and not table.kept.from_file and not where:
        raise ValueError(
            f"row {_checks.shown(table.kept.empty_rows[0])} of the DataFrame is empty, so the arms would not line up "
            "with its rows; every participant needs a level, so fill it in, or drop the row"
        )
    for doubt in doubts_of_factors(table, names, None, where or ()):
        _checks.warn(doubt.for_user)
    count = (
        1
        if paths is None
        else _checks.integer("paths", paths, 1, min(_limits.PATHS, _limits.ALLOCATIONS // len(table)))
    )
    strata, rows = Strata.of_rows({name: table.labels(name) for name in names}, np.ones(len(table)))
    chunks: list[NDArray[np.uint8]] = []
    with open_run("", seed=seed, threads=threads, progress=progress) as run:
        key = stream_keys(run.seed, Family.ALLOCATE)[Purpose.PATHS]
        compiled = rule._compile(strata, checked_arms)
        job = AllocationJob(compiled, Participants.of(rows[:, None], compiled), key, count)
        run.each(job, lambda chunk: chunks.append(chunk["arms"]))
    allocated = np.concatenate(chunks, dtype=np.int32)
    return np.asarray(allocated[0]) if paths is None else allocated
