"""The sample size of every cell of a simulation, each confirmed on fresh trials."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._cautions import Caution
from sigacy._covariance.source import SPARSE
from sigacy._execution import Run
from sigacy._inference.methods import Method
from sigacy._kernels.inputs import Floats
from sigacy._planning import cautions
from sigacy._planning.assumptions import Assumptions, conditioning_term, effects_at_null, tested_effects
from sigacy._planning.counts import Simulated
from sigacy._planning.search import LARGEST, PILOTS, Curves, Found, OutOfReach, Search
from sigacy._planning.simulation import Simulation
from sigacy._planning.theory import textbook_size
from sigacy._planning.trial_cautions import from_simulation
from sigacy._spec.hypotheses import BOTH, UPPER
from sigacy._trials.rates import wilson
from sigacy._words import listing

# A size this far below the textbook's is checked for a power curve that falls again after it.
SUSPICIOUSLY_SMALL = 0.7
HOPELESS = 1.5  # times the largest n: a size that the best analysis would need, and that no simulation will beat

GOALS = ("each", "any", "all")  # of the comparisons, that should reach the target power

Warn = Callable[[Sequence[Caution]], None]


class Sized(NamedTuple):
    """One cell."""

    found: Found
    assumed: Assumptions  # of the fresh trials
    confirmed: Simulated  # fresh trials at that size: at the effect, and then at each null that can be simulated
    place: tuple[int, int]  # of its analysis and method among their counts


@dataclass(frozen=True, eq=False)
class Sizing:
    simulation: Simulation
    search: Search
    goal: str
    candidates: Sequence[int] | None
    textbooks: dict[str, NDArray[np.int64]]  # by the name of the variable, as [effect, boundary]

    @classmethod
    def checked(cls, simulation: Simulation, target: Any, goal: Any, candidates: Sequence[int] | None) -> "Sizing":
        assumed, goal = simulation.assumptions, _checks.choice("goal", goal, GOALS)
        assumed.generator.check_plan(None, simulation.procedure.fractions)
        search = Search(_check_target(simulation, target), simulation.procedure.levels[-1] / assumed.nulls.tails)
        if candidates is None and simulation.source.saved is not None:
            raise ValueError("a saved calibration holds only its own sizes, so give them as candidates; got None")
        if candidates is not None:
            simulation.check_sizes(candidates)
        _check_effects(simulation, goal)
        textbooks = _textbook_sizes(simulation, search.target, goal, start_searches=candidates is None)
        if candidates is None:
            simulation.check_sizes([min(int(textbooks["textbook_size"].max()), LARGEST)])
        return cls(simulation, search, goal, candidates, textbooks)

    @property
    def shape(self) -> tuple[int, ...]:
        """[effect, boundary, analysis, method]."""
        analyses, methods = self.simulation.assumptions.analyses, self.simulation.options.methods
        return (*self.textbooks["textbook_size"].shape, len(analyses), len(methods))

    @property
    def first_size(self) -> int:
        """One that the search could try."""
        return min(self.candidates or [LARGEST, int(self.textbooks["textbook_size"].min())])

    def run(self, run: Run, warn: Warn) -> list[Sized]:
        """The cells in order."""
        assumed, methods, cells = self.simulation.assumptions, self.simulation.options.methods, []
        with run.searches(math.prod(self.shape), "sample size") as finish_one:
            for effect, boundary in np.ndindex(self.shape[:2]):
                curves = Curves(self.simulation, assumed.effects.values[effect], boundary, self.goal, run)
                textbook = int(self.textbooks["textbook_size"][effect, boundary])
                for analysis, method in itertools.product(range(len(assumed.analyses)), methods):
                    found = self._find(curves, analysis, method, textbook)
                    sized, own = _confirm(curves, analysis, method, found)
                    own += self._falls_again(curves, analysis, method, found.size, textbook)
                    test = {"analysis": [assumed.adjustments[analysis].name], "method": [method.name]}
                    cell = {"effect": assumed.effects.labels[effect], "boundary": assumed.nulls.limits[boundary, 0]}
                    warn([each.at(**cell, **test) for each in own if each.concerns(test)])
                    cells.append(sized)
                    finish_one()
        return cells

    def _find(self, curves: Curves, analysis: int, method: Method, start: int) -> Found:
        search, assumed = self.search, curves.simulation.assumptions
        pilot, full = curves.curve(analysis, method, PILOTS[0]), curves.curve(analysis, method)
        try:
            if self.candidates is not None:
                return search.among(
                    [curves.curve(analysis, method, trials) for trials in PILOTS], full, self.candidates
                )
            if method.guide is None or not _can_be_guided(curves.simulation, start):
                start = search.approach(pilot, start, decisive=True)
            else:
                start = search.approach(curves.guide(analysis, method, PILOTS[0]), start, decisive=False)
                if start == LARGEST:
                    search.approach(pilot, start, decisive=True)
                start = search.approach(curves.guide(analysis, method), start, decisive=False)
            return search.settle(full, search.approach(full, start, decisive=True))
        except OutOfReach as reached:
            bound = "within the candidates" if self.candidates else f"within the limit of {LARGEST:,} participants"
            raise ValueError(
                f"target = {search.target:g} is out of reach {bound}: at n = {reached.size:,} and effect = "
                f"{_effect_words(assumed.effects.values[0])}, the {list(assumed.analyses)[analysis]} analysis by "
                f"{method.name} has a power of about {reached.power:.3f}"
            ) from None

    def _falls_again(self, curves: Curves, analysis: int, method: Method, n: int, textbook: int) -> list[Caution]:
        """A search stops at the first size that will do, so a pilot looks at a few between it and the textbook's."""
        if n > SUSPICIOUSLY_SMALL * textbook:
            return []
        between = np.geomspace(n, min(textbook, LARGEST, 10 * n), 5)[1:-1]
        if self.candidates is not None:
            candidates = np.array(self.candidates)
            between = candidates[np.abs(candidates - between[:, None]).argmin(axis=1)]
        sizes = sorted({round(size) for size in between.tolist() if round(size) > n})
        pilot = curves.curve(analysis, method, PILOTS[0])
        if not sizes or not self.search.surely_falls_short(pilot, sizes).any():
            return []
        powers, name = pilot.power(sizes), list(curves.simulation.assumptions.analyses)[analysis]
        fall = (n, self.search.target), (sizes[int(powers.argmin())], float(powers.min()))
        return [cautions.falling_power(curves.simulation, name, method, *fall)]


def _can_be_guided(simulation: Simulation, n: int) -> bool:
    """Whether SIGA, on the joint strata, is a cheap and close guide to a randomization test."""
    return simulation.source.allows_strata and simulation.assumptions.design._strata.count <= n / SPARSE


def _effect_words(effects: Floats) -> str:
    """One scenario's."""
    return f"{effects[0]:g}" if np.ptp(effects) == 0 else listing(f"{each:g}" for each in effects)


def _confirm(curves: Curves, analysis: int, method: Method, found: Found) -> tuple[Sized, list[Caution]]:
    """Simulate the power at the size found, and the type I error at each limit where the method's own null is true."""
    assumed, null_effects, own = curves.simulation.assumptions, [], []
    term = conditioning_term(assumed, assumed.adjustments[analysis], method)
    for limit in assumed.nulls.values.tolist():
        try:
            effect = effects_at_null(assumed, term, limit)
            assumed.at([effect])
            null_effects.append(effect)
        except ValueError as error:
            left_out = f"leaves out the boundary {limit:g}, where no trial can be simulated"
            for_user = f"the type I error (the variable 'size') {left_out}: {error}"
            own.append(Caution("null out of reach", for_user, f"the type I error {left_out}", {"boundary": limit}))
    simulation, counts = curves.confirm(found.size, method, null_effects)
    own += simulation.cautions([found.size]) + from_simulation(simulation, counts)
    return Sized(found, simulation.assumptions, counts, (analysis, simulation.options.methods.index(method))), own


def _check_target(simulation: Simulation, target: Any) -> float:
    alpha, value = simulation.assumptions.nulls.alpha, _checks.number("target", target, above=0, below=1)
    if value <= alpha:
        raise ValueError(f"target must be above alpha = {alpha:g} and below 1; got {value:g}")
    if wilson(1.0, simulation.trials)[0] < value:
        raise ValueError(f"trials must be enough to show a power of target = {value:g}; got {simulation.trials:,}")
    if too_few := simulation.options.too_few_paths(simulation.assumptions.design, simulation.assumptions.nulls, alpha):
        raise ValueError(f"paths must be enough for the test ever to reject, and {too_few[0].for_user}")
    return value


def _check_effects(simulation: Simulation, goal: str) -> None:
    """Refuse an effect at which the null is true, as it is stated or as a method sees it: for any comparison, or if
    any one will do, for all."""
    by_comparison = [_objections(each, simulation) for each in simulation.assumptions.comparisons()]
    for cell in sorted({cell for objections in by_comparison for cell in objections}):
        reasons = [objections[cell] for objections in by_comparison if cell in objections]
        if goal != "any" or len(reasons) == len(by_comparison):
            advice = (
                "; with goal='any', one treatment that works is enough" if len(reasons) < len(by_comparison) else ""
            )
            raise ValueError(reasons[0] + advice)


def _objections(assumed: Assumptions, simulation: Simulation) -> dict[tuple[int, int], str]:
    """Why one comparison's power cannot grow with n, by the places of the effect and the boundary."""
    nulls, stated, found = assumed.nulls, assumed.model.effects, {}
    tested = tested_effects(assumed, simulation.options.methods)
    scope = "within strata" if assumed.has_formulas else "in the generator"
    for effect, analysis, method, boundary in np.argwhere(nulls.are_true_at(tested)).tolist():
        found[effect, boundary] = (
            f"effect = {stated[effect]:g} {scope} is {tested[effect, analysis, method]:.4g} as method "
            f"{simulation.options.names[method]!r} tests it, and there the null is true, so power does not grow with n"
        )
    for effect, boundary in np.argwhere(nulls.are_true_at(stated)).tolist():
        for side, limit in zip(nulls.sides, nulls.limits[boundary], strict=True):
            if side * (stated[effect] - limit) <= 1e-9 * abs(limit):
                where = "differ from" if side == BOTH else "lie above" if side == UPPER else "lie below"
                found[effect, boundary] = (
                    f"effect must {where} the boundary {limit:g} for power to grow with n; got {stated[effect]:g}"
                )
    return found


def _textbook_sizes(
    simulation: Simulation, target: float, goal: str, *, start_searches: bool
) -> dict[str, NDArray[np.int64]]:
    """Without interim looks, and with several comparisons at the level that the first rejection needs. They are those
    of the weakest comparison, or if any one will do, of the strongest.

    Refuses an effect for which no size within the limit can be the answer. If the sizes ``start_searches``, it also
    refuses the first that is too large for so many cells, without computing the rest.
    """
    assumed, choose = simulation.assumptions, min if goal == "any" else max
    nulls = dataclasses.replace(assumed.nulls, alpha=simulation.procedure.multiplicity.first_level)
    sizes: dict[str, NDArray[np.int64]] = {}
    # The effects nearest a boundary come first, since they are the ones that may be refused.
    distances = np.abs(assumed.effects.values[..., None, None] - nulls.limits).min(axis=(1, 3))
    for effect, boundary in sorted(np.ndindex(distances.shape), key=distances.__getitem__):
        one, by_comparison = nulls.only(boundary), []
        for each in assumed.comparisons():
            if not one.are_true_at(each.model.effects[effect]).item():
                model = each.model
                formulas = {"textbook_size": model.textbook(effect, one.values)} | model.other_textbooks(
                    effect, one.values
                )
                formulas["at best"] = model.textbook(effect, one.values, explained=True)
                by_comparison.append(
                    {name: textbook_size(f, one, target, each.member_share) for name, f in formulas.items()}
                )
        found = {name: choose(each[name] for each in by_comparison) for name in by_comparison[0]}
        if (at_best := found.pop("at best")) > HOPELESS * LARGEST:
            raise ValueError(
                f"target = {target:g} is out of reach at effect = {_effect_words(assumed.effects.values[effect])}: it "
                f"needs about {at_best:,} participants or more, and n may be at most {LARGEST:,}"
            )
        if start_searches and (start := min(found["textbook_size"], LARGEST)) * assumed.cells > _limits.SCORES:
            simulation.check_sizes([start])
        for name, n in found.items():
            table = sizes.setdefault(name, np.empty((len(assumed.effects.values), len(nulls.limits)), np.int64))
            table[effect, boundary] = n
    return sizes
