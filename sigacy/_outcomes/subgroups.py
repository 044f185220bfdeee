"""``subgroups``: the control arm's risk, mean, rate or median at each level of some factors, as a published table
gives them. They are turned into the shifts on a model's own scale that ``prognosis`` would state."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigacy import _checks
from sigacy._cautions import Caution
from sigacy._kernels.inputs import Floats, Indices
from sigacy._spec.base import Frozen
from sigacy._spec.sites import Spread
from sigacy._spec.strata import Strata
from sigacy._spec.stratum_values import StratumValues, by_stratum, check_values, level_places, merged_strata
from sigacy._words import listing

Subgroups = Mapping[str, Any] | None

MOST_SWEEPS = 500
SETTLED = 1e-11  # on the model's scale
FARTHEST = 20  # on that scale, that the left-out levels of a factor are moved in one sweep
NOTABLE_MISFIT = 0.05  # of a stated value


class Link(NamedTuple):
    """How an outcome's summary follows from a linear predictor in each stratum."""

    noun: str  # such as "risk"
    to_predictor: Callable[[Floats], Floats]  # the predictor that gives a value in one stratum
    # From the predictors, the strata's probabilities, and the level of each: the value at each level.
    by_level: Callable[[Floats, Floats, Indices], Floats]


def mean_by_level(values: Floats, probability: Floats, levels: Indices) -> Floats:
    """NaN at a level that never occurs."""
    shares = np.bincount(levels, probability)
    return np.bincount(levels, probability * values) / np.where(shares > 0, shares, np.nan)


def check_subgroups(subgroups: Any, prognosis: StratumValues, noun: str, **bounds: float) -> Frozen | None:
    """The checks that need no design."""
    if subgroups is None:
        return None
    if prognosis is not None:
        raise ValueError("subgroups stands in place of prognosis, so give one of them; got both")
    example = f"map each factor to its levels' control {noun}s, as {{'stage': {{'early': ..., 'late': ...}}}}"
    checked = check_values("subgroups", _checks.instance("subgroups", subgroups, Mapping, f"a mapping: {example}"))
    assert not isinstance(checked, tuple)
    for factor, values in (checked or {}).items():
        if isinstance(values, float | Spread):
            raise ValueError(f"subgroups must {example}; got {_checks.shown(values)} for {factor!r}")
        for value in values.values() if isinstance(values, Mapping) else values:
            _checks.number(f"a {noun} in subgroups[{factor!r}]", value, **bounds)
    return checked


def stated_values(subgroups: Mapping[str, Any], strata: Strata) -> dict[str, Floats]:
    """Each named factor's values by level, with NaN at a level that is left out."""
    stated = {}
    for factor, values in subgroups.items():
        _checks.choice("factor in subgroups", factor, strata.factors)
        levels = [str(level) for level in strata.levels[factor]]
        if isinstance(values, Mapping):
            stated[factor] = np.full(len(levels), np.nan)
            places = level_places(strata, factor)
            for level, value in values.items():
                if str(level) not in places:
                    raise _checks.unknown(f"level of {factor!r} in subgroups", str(level), levels)
                stated[factor][places[str(level)]] = value
        elif len(values) == len(levels):
            stated[factor] = np.array(values)
        else:
            raise ValueError(
                f"subgroups[{factor!r}] must hold one value for each of its {len(levels):,} levels; got {len(values):,}"
            )
    return stated


def predictors(
    prognosis: StratumValues, subgroups: Subgroups, strata: Strata, link: Link, overall: float | None
) -> Floats:
    """The linear predictor of each stratum, up to a constant, from whichever of the two arguments was given.

    For subgroups it is found by iterative proportional fitting of main effects. The levels that are left out of a
    factor share the one value that gives the ``overall`` one. When all are given, they seldom average to it exactly:
    then they keep their differences on the model's scale, and move together.
    """
    if subgroups is None:
        return by_stratum("prognosis", prognosis, strata)
    stated = stated_values(subgroups, strata)
    for factor, values in stated.items():
        if overall is None and np.isnan(values).any():
            left_out = strata.levels[factor][int(np.isnan(values).argmax())]
            raise ValueError(
                f"subgroups[{factor!r}] must give the {link.noun} at every level; got none for {left_out!r}"
            )
    merged, place = merged_strata(strata, list(stated))  # the other factors have no part in the predictor
    fitting, predictor = _Fitting(merged, link), np.zeros(merged.count)
    if overall is not None:
        predictor += link.to_predictor(np.array([overall]))
    for _ in range(MOST_SWEEPS):
        before = predictor
        for factor, values in stated.items():
            levels = merged.codes(factor)
            predictor = predictor + fitting.shortfall(predictor, values, levels)[levels]
            if overall is not None:
                predictor = fitting.with_overall(predictor, overall, factor, np.isnan(values)[levels])
        if np.ptp(predictor - before) < SETTLED:
            break
    return predictor[place]


class _Fitting(NamedTuple):
    strata: Strata
    link: Link

    def shortfall(self, predictor: Floats, values: Floats, levels: Indices) -> Floats:
        """On the model's scale, by level. It is 0 at a level that is left out or never occurs."""
        with np.errstate(divide="ignore", invalid="ignore"):
            reached = self.link.by_level(predictor, self.strata.probability, levels)
            gap = self.link.to_predictor(values[: len(reached)]) - self.link.to_predictor(reached)
        return np.nan_to_num(gap, posinf=0, neginf=0)

    def with_overall(self, predictor: Floats, overall: float, factor: str, left_out: NDArray[np.bool_]) -> Floats:
        """Moves the strata at the factor's left-out levels until the overall value holds; or else moves all."""
        everyone, occurs = np.zeros(self.strata.count, np.int32), self.strata.probability > 0

        def excess(shift: float) -> float:
            return -float(self.shortfall(predictor + shift * left_out, np.array([overall]), everyone)[0])

        if left_out[occurs].all() or not left_out[occurs].any():
            return predictor - excess(0)
        if excess(-FARTHEST) >= 0 or excess(FARTHEST) <= 0:
            level = self.strata.levels[factor][self.strata.codes(factor)[(left_out & occurs).argmax()]]
            raise ValueError(
                f"subgroups[{factor!r}] leaves no {self.link.noun} for {level!r} that gives {overall:g} overall at "
                "these prevalences; check the values and the prevalences"
            )
        from scipy.optimize import brentq

        return predictor + float(brentq(excess, -FARTHEST, FARTHEST, xtol=SETTLED / 100)) * left_out


def misfits(
    subgroups: Subgroups, strata: Strata, link: Link, control: Floats, overall: str, least_scale: float = 0
) -> list[Caution]:
    """A caution if the fitted ``control`` predictors miss a stated value by much, for the size of that value or for
    ``least_scale``. ``overall`` names what the values should agree with."""
    for factor, values in stated_values(subgroups or {}, strata).items():
        reached = link.by_level(control, strata.probability, strata.codes(factor))
        values = values[: len(reached)]
        misses = np.nan_to_num(np.abs(reached - values) / np.maximum(np.abs(values), least_scale))
        if misses.max() > NOTABLE_MISFIT:
            worst = int(misses.argmax())
            level, used, stated = strata.levels[factor][worst], float(reached[worst]), float(values[worst])
            return [
                Caution(
                    "subgroups do not fit",
                    for_user=f"subgroups[{factor!r}] does not fit {overall} at these prevalences, so the {link.noun} "
                    f"used for level {level!r} is {used:.3g}, and not {stated:g}; check the values and the prevalences",
                    for_protocol=f"the control {link.noun}s stated for the levels of {factor} do not agree with the "
                    f"other assumptions, so the {link.noun} used for level {level} is {used:.3g}, and not {stated:g}",
                    facts={"factor": factor, "level": level, "used": used, "stated": stated},
                )
            ]
    return []


def typed_as_subgroups(
    prognosis: StratumValues, strata: Strata, overall: float, noun: str, scale: str
) -> list[Caution]:
    """A caution for a ``prognosis`` that looks like a table of subgroups: a positive value at every level, with the
    overall value among them, as a share or in percent. Shifts are seldom like that, as one level is the reference."""
    if prognosis is None:
        return []
    suspects = []
    terms = prognosis.items() if isinstance(prognosis, Mapping) else [("the strata", prognosis)]
    for term, values in terms:
        if isinstance(values, float | Spread):
            continue
        numbers = np.array(list(values.values() if isinstance(values, Mapping) else values))
        is_whole = (
            len(numbers) == len(strata.levels[term]) if term in strata.levels else not isinstance(values, Mapping)
        )
        surrounds = any(0.8 * numbers.min() <= value <= 1.25 * numbers.max() for value in (overall, 100 * overall))
        if is_whole and len(numbers) > 1 and numbers.min() > 0 and surrounds:
            suspects.append(term)
    if not suspects:
        return []
    return [
        Caution(
            "prognosis looks like subgroups",
            for_user=f"prognosis holds shifts of the {scale}, but its values for {listing(suspects)} look like "
            f"{noun}s; if they are the control {noun}s at those levels, give them as subgroups= in place of prognosis=",
            for_protocol=f"the prognostic values for {listing(suspects, most=len(suspects))} were taken as shifts of "
            f"the {scale}, though they look like {noun}s",
            facts={"terms": suspects},
        )
    ]
