"""``simulate``."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sigacy import _checks, _limits
from sigacy._api.arguments import Seed, check_count, check_effect_given
from sigacy._execution.job import check_seed, draw_seed
from sigacy._kernels.inputs import Family
from sigacy._outcomes import Outcome, check_outcome
from sigacy._planning.simulation import check_share, try_generator
from sigacy._spec.design import Design, check_design
from sigacy._spec.effects import check_effects
from sigacy._trials.batch import ARM, ORDER, factor_table
from sigacy._trials.enrolment import Draws, Enrolment

TRIAL = "trial"
ROWS_AT_ONCE = 2**18


def simulate(
    design: Design,
    outcome: Outcome,
    *,
    n: int,
    effect: float | Mapping[str, float],
    trials: int = 1,
    seed: Seed = None,
    share: int | None = None,
) -> pd.DataFrame:
    """The very trials that `power` tests with the same seed, as a table.

    Use them to check a power by your own analysis, or to rehearse the analysis of the real trial.

    Parameters
    ----------
    design, outcome
        As in `power`.
    n : int
        Participants in each trial.
    effect : float or mapping
        The true effect, on the outcome's scale. With three or more arms, a mapping can give each treatment its own.
    trials : int, default 1
        The number of trials. Together they may have at most 10 million participants.
    seed : int, optional
        By default one is drawn. The table records it, as text, in ``attrs["seed"]``.
    share : int, optional
        The number of trials that share one sequence of participants, as in `power`. The default is the one that
        `power` takes for as many trials and no looks.

    Returns
    -------
    DataFrame
        A row for each participant: ``trial`` and ``order`` (both from 0), the factors, ``arm`` (by name) and
        ``outcome``, which is NaN where it is missing. An outcome with a baseline adds ``baseline``. A time to event
        adds ``event`` (1 or 0), and `TimeToEvent` also ``entry``, the date from the start of accrual.

    See Also
    --------
    power : The share of these trials in which each method rejects.
    analyze : The analysis of one of them.

    Notes
    -----
    A trial depends on the design, the outcome, `n`, `effect`, `seed`, `share` and its own number. So these are the
    first trials of any call of `power` that agrees in those. The default `share` agrees for equal arms, and for three
    or more arms, whatever the number of trials. For two arms at an unequal ratio, it agrees if `trials` is the same or
    both are at least 960. If `power` had looks, or in any doubt, pass the ``share`` that the result's study records.
    It is 32 for 960 trials or more.

    A trial is given as it stands at its final analysis, with no early stop. An event-driven one has no row for those
    who had not yet enrolled. Ordered categories are numbered from 0.

    Examples
    --------
    >>> import sigacy as sg
    >>> design = sg.Design({"severe": 0.4})
    >>> table = sg.simulate(design, sg.Binary(0.6), n=100, effect=0.1, trials=3, seed=1)
    >>> list(table), len(table)
    (['trial', 'order', 'severe', 'arm', 'outcome'], 300)
    """
    arms, size = check_design(design)._arms, _checks.integer("n", _checks.plain(n), 2, _limits.PARTICIPANTS)
    effects, count = check_effects(check_effect_given(effect), arms), check_count("trials", trials)
    if len(effects.values) > 1:
        raise ValueError(f"effect must be one value for each treatment; got {len(effects.values):,} of them")
    if count * size > _limits.SIMULATED_ROWS:
        raise ValueError(f"trials may be at most {_limits.SIMULATED_ROWS // size:,} at n = {size:,}; got {count:,}")
    # A share may exceed these trials, which can be the first few of a long run.
    group = check_share(share, count if share is None else _limits.REPLICATES, arms, has_looks=False)
    generator = check_outcome(outcome)._generator(design, effects, size)
    seed = draw_seed() if seed is None else check_seed(seed)
    generator.check_plan([size], [1.0])
    try_generator(generator, design, size)

    enrolment, parts, at_once = Enrolment.of(design, seed, Family.TRIALS, group), [], ROWS_AT_ONCE // size
    for first in range(0, count, at_once):
        numbers = np.arange(first, min(first + at_once, count))
        participants = enrolment.enrol(first, len(numbers), size)
        allocated = enrolment.allocate(participants)
        cut = generator.generate(Draws(enrolment.keys, first, allocated.shape), participants.strata, allocated).cut(
            size
        )
        outcomes = [cut.outcomes.columns(0, trial) for trial in range(len(numbers))]
        own = {
            TRIAL: np.repeat(numbers, size),
            ORDER: np.tile(np.arange(size), len(numbers)),
            ARM: pd.Index(arms.names)[allocated.T.ravel()],
            **{name: np.concatenate([each[name] for each in outcomes]) for name in outcomes[0]},
        }
        part = factor_table(design._strata, participants.strata.T.ravel(), own)
        parts.append(part if cut.enrolled is None else part[cut.enrolled.T.ravel()])
    table = pd.concat(parts, ignore_index=True)
    table = table[list(dict.fromkeys([TRIAL, ORDER, *table]))]
    table.attrs["seed"] = str(seed)
    return table
