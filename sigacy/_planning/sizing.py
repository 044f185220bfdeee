"""The sample size of every cell of a scenario, each confirmed on fresh trials."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks, _limits
from sigacy._covariance.source import SPARSE
from sigacy._execution import Run
from sigacy._methods import Method
from sigacy._planning import cautions
from sigacy._planning.curves import PILOTS, Curves
from sigacy._planning.estimands import conditioning_term, effect_at_null, tested_effects
from sigacy._planning.scenario import Scenario
from sigacy._planning.search import LARGEST, Found, OutOfReach, Search
from sigacy._planning.textbook import textbook_size
from sigacy._spec.hypotheses import BOTH, UPPER
from sigacy._trials.rates import wilson

# A size this far below the textbook's is checked for a power curve that falls again after it.
SUSPICIOUSLY_SMALL = 0.7
HOPELESS = 1.5  # times the largest n: a size that the best analysis would need, and that no simulation will beat

Warn = Callable[[Sequence[str]], None]


class Sized(NamedTuple):
    """One cell. The rates come from fresh trials."""

    sample_size: int
    sample_size_lower: float
    sample_size_upper: float
    power: float
    mcse: float
    size: float  # the worst type I error
    size_mcse: float


@dataclass(frozen=True, eq=False)
class Sizing:
    scenario: Scenario
    search: Search
    candidates: Sequence[int] | None
    textbooks: dict[str, NDArray[np.int64]]  # by the name of the variable, as [effect, boundary]

    @classmethod
    def checked(cls, scenario: Scenario, target: Any, candidates: Sequence[int] | None) -> "Sizing":
        search = Search(_check_target(scenario, target), scenario.assumptions.nulls.tail_alpha)
        if candidates is None and scenario.source.saved is not None:
            raise ValueError("a saved calibration holds only its own sizes, so give them as candidates; got None")
        if candidates is not None:
            scenario.check_sizes(candidates)
        _check_effects(scenario)
        textbooks = _textbook_sizes(scenario, search.target)
        if candidates is None:
            scenario.check_sizes([min(int(textbooks["textbook_size"].max()), LARGEST)])
        return cls(scenario, search, candidates, textbooks)

    @property
    def shape(self) -> tuple[int, ...]:
        """[effect, boundary, analysis, method]."""
        analyses, methods = self.scenario.assumptions.analyses, self.scenario.options.methods
        return (*self.textbooks["textbook_size"].shape, len(analyses), len(methods))

    def run(self, run: Run, warn: Warn) -> dict[str, NDArray[Any]]:
        """The fields of `Sized`, each over all cells."""
        assumed, methods, cells = self.scenario.assumptions, self.scenario.options.methods, []
        warn = _once_a_kind(warn)
        for effect, boundary in np.ndindex(self.shape[:2]):
            curves = Curves(self.scenario, float(assumed.model.effects[effect]), boundary, run)
            textbook = int(self.textbooks["textbook_size"][effect, boundary])
            for analysis, method in itertools.product(range(len(assumed.analyses)), methods):
                found = self._find(curves, analysis, method, textbook)
                warn(self._falls_again(curves, analysis, method, found.size, textbook))
                cells.append(_confirm(curves, analysis, method, found, warn))
        return {
            name: np.reshape(values, self.shape)
            for name, values in zip(Sized._fields, zip(*cells, strict=True), strict=True)
        }

    def _find(self, curves: Curves, analysis: int, method: Method, start: int) -> Found:
        search, assumed = self.search, curves.scenario.assumptions
        pilot, full = curves.curve(analysis, method, PILOTS[0]), curves.curve(analysis, method)
        try:
            if self.candidates is not None:
                return search.among(
                    [curves.curve(analysis, method, trials) for trials in PILOTS], full, self.candidates
                )
            if method.guide is None or assumed.design._strata.count > min(_limits.COVARIANCE_STRATA, start / SPARSE):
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
                f"{assumed.model.effects[0]:g}, the {list(assumed.analyses)[analysis]} analysis by {method.name} has "
                f"a power of about {reached.power:.3f}"
            ) from None

    def _falls_again(self, curves: Curves, analysis: int, method: Method, n: int, textbook: int) -> list[str]:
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
        powers, name = pilot.power(sizes), list(curves.scenario.assumptions.analyses)[analysis]
        fall = (n, self.search.target), (sizes[int(powers.argmin())], float(powers.min()))
        return [cautions.falling_power(curves.scenario, name, method, *fall)]


def _once_a_kind(warn: Warn) -> Warn:
    """Every cell has its own n, so cautions that differ only in their numbers are given once."""
    given: set[str] = set()

    def warn_once(messages: Sequence[str]) -> None:
        for message in messages:
            kind = re.sub(r"(?<![\w.])[0-9][0-9.,]*", "", message)
            if kind not in given:
                given.add(kind)
                warn([message])

    return warn_once


def _confirm(curves: Curves, analysis: int, method: Method, found: Found, warn: Warn) -> Sized:
    """Simulate the power at the size found, and the type I error at each limit where the method's own null is true."""
    assumed, null_effects = curves.scenario.assumptions, []
    term = conditioning_term(assumed, assumed.adjustments[analysis], method)
    for limit in assumed.nulls.values.tolist():
        try:
            effect = effect_at_null(assumed, term, limit)
            assumed.at([effect])
            null_effects.append(effect)
        except ValueError as error:
            warn(
                [
                    f"the type I error (the variable 'size') leaves out the boundary {limit:g}, where no trial can be "
                    f"simulated: {error}"
                ]
            )
    scenario, counts = curves.confirm(found.size, method, null_effects)
    cell = analysis, scenario.options.methods.index(method)
    alone = dataclasses.replace(scenario.options, methods=(method,))
    warn(
        alone.cautions(scenario.source, assumed.profiles, [assumed.adjustments[analysis]], assumed.nulls, [found.size])
    )
    warn(cautions.from_counts(scenario, counts, cell))
    rates, errors = (values[0, :, 0, cell[0], cell[1]] for values in (counts.rejections.rate, counts.rejections.error))
    if not null_effects:
        return Sized(*found, rates[0], errors[0], np.nan, np.nan)
    worst = 1 + int(rates[1:].argmax())
    return Sized(*found, rates[0], errors[0], rates[worst], errors[worst])


def _check_target(scenario: Scenario, target: Any) -> float:
    alpha, value = scenario.assumptions.nulls.alpha, _checks.number("target", target, above=0, below=1)
    if value <= alpha:
        raise ValueError(f"target must be above alpha = {alpha:g} and below 1; got {value:g}")
    if wilson(1.0, scenario.trials)[0] < value:
        raise ValueError(f"trials must be enough to show a power of target = {value:g}; got {scenario.trials:,}")
    if not scenario.options.can_reject(alpha):
        raise ValueError(
            f"paths must be at least 1 / alpha - 1 for the test ever to reject; got {scenario.options.paths}"
        )
    return value


def _check_effects(scenario: Scenario) -> None:
    """Refuse an effect at which the null is true, as it is stated or as a method sees it."""
    assumed = scenario.assumptions
    nulls, stated = assumed.nulls, assumed.model.effects
    for effect, boundary in np.argwhere(nulls.are_true_at(stated)).tolist():
        for side, limit in zip(nulls.sides, nulls.limits[boundary], strict=True):
            if side * (stated[effect] - limit) <= 1e-9 * abs(limit):
                where = "differ from" if side == BOTH else "lie above" if side == UPPER else "lie below"
                raise ValueError(
                    f"effect must {where} the boundary {limit:g} for power to grow with n; got {stated[effect]:g}"
                )
    tested = tested_effects(assumed, scenario.options.methods)
    if (is_null := nulls.are_true_at(tested)).any():
        effect, analysis, method, _ = np.argwhere(is_null)[0]
        raise ValueError(
            f"effect = {stated[effect]:g} within strata is {tested[effect, analysis, method]:.4g} as method "
            f"{scenario.options.names[method]!r} tests it, and there the null is true, so power does not grow with n"
        )


def _textbook_sizes(scenario: Scenario, target: float) -> dict[str, NDArray[np.int64]]:
    """Refuses an effect for which no size within the limit can be the answer."""
    model, nulls = scenario.assumptions.model, scenario.assumptions.nulls
    sizes: dict[str, NDArray[np.int64]] = {}
    for effect, boundary in np.ndindex(len(model.effects), len(nulls.limits)):
        one = nulls.only(boundary)
        at_best = textbook_size(model.textbook(effect, one.values, explained=True), one, target)
        if at_best > HOPELESS * LARGEST:
            raise ValueError(
                f"target = {target:g} is out of reach at effect = {model.effects[effect]:g}: it needs about "
                f"{at_best:,} participants or more, and n may be at most {LARGEST:,}"
            )
        formulas = {"textbook_size": model.textbook(effect, one.values), **model.other_textbooks(effect, one.values)}
        for name, formula in formulas.items():
            table = sizes.setdefault(name, np.empty((len(model.effects), len(nulls.limits)), np.int64))
            table[effect, boundary] = textbook_size(formula, one, target)
    return sizes
