"""``sample_size``."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sigacy import _checks, _limits
from sigacy._api.arguments import Folder, Seed, Sizes, check_sizes
from sigacy._api.curves import PILOTS, Curves
from sigacy._api.scenario import Scenario
from sigacy._execution import open_run
from sigacy._inference.methods import METHODS, SPARSE
from sigacy._results.datasets import Cautions, assemble
from sigacy._simulation.asymptotics import textbook_size
from sigacy._simulation.models import outcome_model
from sigacy._simulation.rates import rate_error, wilson
from sigacy._simulation.search import LARGEST, Found, OutOfReach, Search
from sigacy._spec.analyses import DEFAULT_ANALYSES, AnalysisArgument
from sigacy._spec.design import Design
from sigacy._spec.hypotheses import BOTH, Hypothesis, OneOrMore
from sigacy._spec.outcomes import Outcome


def sample_size(
    design: Design,
    outcome: Outcome,
    hypothesis: Hypothesis,
    *,
    effect: OneOrMore,
    target: float = 0.8,
    candidates: Sizes | None = None,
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
    analysis, method, trials, paths, calibration, lattice, stop_early, covariance, deviations
        As in `power`.
    seed, threads, progress, checkpoint, executor
        As in `power`.

    Returns
    -------
    Dataset
        Over (effect, boundary, analysis, method): ``sample_size``, its Monte Carlo interval ``sample_size_lower``
        to ``sample_size_upper``, the ``power`` and the worst type I error (``size``) there, and ``textbook_size``.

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
    sizes = None if candidates is None else check_sizes("candidates", candidates)
    search = Search(_check_target(scenario, target), scenario.tests.tail_alpha)
    textbook = _textbook_sizes(scenario, search.target)
    if sizes is None and scenario.source.saved is not None:
        raise ValueError("a saved calibration holds only its own sizes, so give them as candidates; got None")
    scenario.check_sizes(sizes or [min(int(textbook.max()), LARGEST)])
    study, cautions = scenario.study("sample_size", target=search.target, candidates=sizes), Cautions()

    shape = (*textbook.shape, len(scenario.analyses), len(scenario.choices.method))
    found = np.empty((5, *shape))
    with open_run(
        study.text(), seed=seed, threads=threads, progress=progress, checkpoint=checkpoint, executor=executor
    ) as run:
        for e, b in np.ndindex(textbook.shape):
            curves = Curves(scenario, float(scenario.model.effects[e]), b, run)
            nulls = _null_effects(curves.scenario, cautions)
            for a, m in itertools.product(range(shape[2]), range(shape[3])):
                name = scenario.choices.method[m]
                chosen = _search(search, curves, a, name, sizes, int(textbook[e, b]))
                confirmed, totals = curves.confirm(chosen.size, name, nulls)
                cautions.add(confirmed.cautions_from(totals))
                rates = totals["rejections"][0, :, 0, a, confirmed.choices.method.index(name)] / scenario.trials
                found[:, e, b, a, m] = *chosen, rates[0], max(rates[1:], default=np.nan)
    n, lower, upper, reached, size = found
    cautions.add(scenario.cautions(int(n.min())))
    variables = {
        "sample_size": n.astype(int),
        "sample_size_lower": lower,
        "sample_size_upper": upper,
        "power": reached,
        "mcse": rate_error(reached, scenario.trials),
        "size": size,
        "size_mcse": rate_error(size, scenario.trials),
        "textbook_size": np.broadcast_to(textbook[..., None, None], shape),
    }
    if (share := scenario.model.event_share()) is not None:
        variables["expected_events"] = n * share[:, None, None, None]
    return assemble(study, run.seed, variables, scenario.coordinates(), cautions)


def _check_target(scenario: Scenario, target: Any) -> float:
    alpha, value = scenario.tests.alpha, _checks.number("target", target, above=0, below=1)
    if value <= alpha:
        raise ValueError(f"target must be above alpha = {alpha:g} and below 1; got {value:g}")
    if wilson(1.0, scenario.trials)[0] < value:
        raise ValueError(f"trials must be enough to show a power of target = {value:g}; got {scenario.trials:,}")
    if not scenario.choices.can_reject(alpha):
        raise ValueError(
            f"paths must be at least 1 / alpha - 1 for the test ever to reject; got {scenario.choices.paths}"
        )
    return value


def _textbook_sizes(scenario: Scenario, target: float) -> np.ndarray:
    """As [effect, boundary]. Refuses an effect for which no size can be the answer."""
    tests, model = scenario.tests, scenario.model
    sizes = np.empty((len(model.effects), len(tests.limits)), int)
    for e, b in np.ndindex(sizes.shape):
        effect = model.effects[e]
        for side, limit in zip(tests.sides, tests.limits[b] + 0.0, strict=True):
            if effect == limit or side * (effect - limit) < 0:
                where = "differ from" if side == BOTH else "lie above" if side > 0 else "lie below"
                raise ValueError(f"effect must {where} the boundary {limit:g} for power to grow with n; got {effect:g}")
        sizes[e, b] = textbook_size(model, e, tests.only(b), target)
        at_best = textbook_size(model, e, tests.only(b), target, explained=True)
        if at_best > 1.5 * LARGEST:
            raise ValueError(
                f"target = {target:g} is out of reach at effect = {effect:g}: it needs about {at_best:,} "
                f"participants, and n may be at most {LARGEST:,}"
            )
    return np.minimum(sizes, 2**31 - 1)


def _null_effects(scenario: Scenario, cautions: Cautions) -> list[float]:
    """The limits at which the outcome can be simulated."""
    possible = []
    for limit in scenario.tests.limits[0].tolist():
        try:
            outcome_model(scenario.outcome, scenario.design._strata, [limit])
            possible.append(limit)
        except ValueError as error:
            cautions.add([f"size leaves out the boundary {limit:g}, where the outcome cannot be simulated: {error}"])
    return possible


def _search(
    search: Search, curves: Curves, analysis: int, method: str, candidates: Sequence[int] | None, start: int
) -> Found:
    scenario, guide = curves.scenario, METHODS[method].guide
    pilot, full = curves.curve(analysis, method, PILOTS[0]), curves.curve(analysis, method)
    strata = scenario.design._strata.count
    try:
        if candidates is not None:
            return search.among([curves.curve(analysis, method, trials) for trials in PILOTS], full, candidates)
        if guide is None or strata > min(_limits.SIGA_STRATA, start / SPARSE):
            start = search.approach(pilot, start, decisive=True)
        else:
            start = search.approach(curves.curve(analysis, guide, PILOTS[0]), start, decisive=False)
            if start == LARGEST:
                search.approach(pilot, start, decisive=True)
            start = search.approach(curves.curve(analysis, guide), start, decisive=False)
        return search.settle(full, search.approach(full, start, decisive=True))
    except OutOfReach as reached:
        bound = "within the candidates" if candidates else f"within the limit of {LARGEST:,} participants"
        raise ValueError(
            f"target = {search.target:g} is out of reach {bound}: at n = {reached.size:,} and effect = "
            f"{scenario.model.effects[0]:g}, the {list(scenario.analyses)[analysis]} analysis by {method} has a power "
            f"of about {reached.power:.3f}"
        ) from None
