"""The answer of ``power`` or ``sample_size`` in a sentence or two, and its paragraph for a protocol."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr

from sigacy._observed import numbers
from sigacy._report import cautions, words
from sigacy._report.implied import Implied
from sigacy._report.plan_tables import type_one_error
from sigacy._report.primary import Primary, reaches_target, target_of
from sigacy._spec.hypotheses import NonInferiority
from sigacy._words import counted, listing, percent

MOST_OTHERS = 4  # sizes, effects or margins whose results a sentence lists beside the primary one's
_WHERE_NULL = {"limits": ", at the worse of the two limits,", "margin": " at the margin"}
_GOALS = {"each": " in each comparison", "any": " in at least one comparison", "all": " in all comparisons together"}


@dataclass(frozen=True, eq=False)
class PlanText(ABC):
    """What the two kinds of plan say alike."""

    primary: Primary
    _others_lead: ClassVar[str]  # starts the sentence on the neighbouring cells

    @property
    @abstractmethod
    def simulated_n(self) -> int: ...

    @property
    def total(self) -> int:
        return int(self.primary.view.arms.sizes(self.simulated_n).sum())

    @cached_property
    def implied(self) -> Implied:
        return Implied(self.primary, self.simulated_n, self.primary.effects)

    @abstractmethod
    def answer(self) -> list[str]:
        """The first sentence is the headline."""

    def advice(self) -> list[str]:
        """How to get what the paragraph lacks."""
        return []

    @abstractmethod
    def _rates(self) -> list[str]: ...

    @abstractmethod
    def _neighbour(self, other: Primary) -> str:
        """The result in a cell that differs in one setting; nothing if it is not of the same kind."""

    def protocol(self) -> list[list[str]]:
        """The result, the assumptions, the design and the looks, each as a paragraph's sentences."""
        view = self.primary.view
        size = [f"We will randomize {self._participants(at_most=True)}.", *self._after_dropout()]
        size += self._before_rounding()
        result = [*size, *self._effect(), *self._events(), *self._rates(), *self._failed_fits(), *self._others()]
        variation = view.outcome._describe_variation(list(self.implied.by_factor))
        assumed = [*words.outcome_overall(view), *self._model_effect(), *variation, *self._source()]
        design = [
            f"Participants will be allocated {words.allocation(view)}.",
            words.primary_test(self.primary),
            *words.multiplicity(view),
        ]
        return [result, cautions.of_primary(self.primary), design, [*words.looks(view), *self._looks()], assumed]

    def _before_rounding(self) -> list[str]:
        if self.total == self.simulated_n:
            return []
        return [
            f"The total is rounded up from {self.simulated_n:,} to fit the ratio, and the figures that follow were "
            f"simulated with {self.simulated_n:,} participants."
        ]

    def _test(self) -> list[str]:
        """Last in the answer."""
        view, method = self.primary.view, self.primary.method
        test = f"{method.title(view.estimand)}, {words.adjustment(self.primary)}, at {words.level(view)}"
        interim = 0 if view.looks is None else len(view.looks.fractions) - 1
        looks = "an interim look" if interim == 1 else f"one of {interim} interim looks"
        early = [f"The trial may stop early, at {looks}."] if interim else []
        return [*early, *words.multiplicity(view), f"The analysis uses {test}."]

    @property
    def _may_stop_enrolling(self) -> bool:
        cell = self.primary.cell
        if "look_n" not in cell:
            return False
        fewest = min(cell.look_n.min().item(), cell.expected_n.item())  # the early looks may have been selected away
        return bool(round(fewest) < self.simulated_n)

    def _participants(self, *, at_most: bool = False) -> str:
        view, most = self.primary.view, "up to " if at_most and self._may_stop_enrolling else ""
        return f"{most}{self.total:,} participants, {words.by_arm(view, view.arms.sizes(self.total))}"

    def _assuming(self) -> str:
        """What the headline rests on."""
        share = self.implied.observed_share
        dropout = f" The total allows for {percent(1 - share)} dropout." if share < 1 else ""
        return f"It assumes {self._assumptions()}.{dropout}"

    def _assumptions(self) -> str:
        """The effect, what it means for each arm, and the spread of a measurement."""
        view, values = self.primary.view, self.implied.phrase()
        onset = "" if set(self.primary.effects) == {view.estimand.no_effect} else view.outcome._onset()
        gives = f", which gives {values}" if values else ""
        return f"{words.effect(self.primary)}{onset}{gives}{view.outcome._spread(view.arms.names[0])}"

    def _after_dropout(self) -> list[str]:
        view, share = self.primary.view, self.implied.observed_share
        if share == 1:
            return []
        left = share * view.arms.sizes(self.total)
        total = numbers.whole(left.round().sum())
        return [f"After {percent(1 - share)} dropout, about {total} will have an outcome, {words.by_arm(view, left)}."]

    def _effect(self) -> list[str]:
        return [f"We assume {self._assumptions()}.", *self._at_margin()]

    def _at_margin(self) -> list[str]:
        """What the margin means in the outcome's own terms."""
        view = self.primary.narrowed("boundary")
        effects = view.nulls.values.tolist() * len(self.primary.effects)
        if not isinstance(view.hypothesis, NonInferiority) or effects == self.primary.effects:
            return []
        if view.estimand.within_strata and (words.varies_by_stratum(view) or view.outcome._onset()):
            return []  # the model would put the margin within strata, where the method may not test it
        try:
            values = Implied(self.primary, self.simulated_n, effects).phrase()
        except ValueError:  # the model cannot reach the margin, as with a risk above 1
            return []
        return [f"The margin corresponds to {values}."] if values else []

    def _model_effect(self) -> list[str]:
        cell, view = self.primary.cell, self.primary.view
        found = self.implied.distributions()
        if "marginal_effect" in cell and not np.allclose(cell.marginal_effect, self.primary.effects, rtol=5e-3):
            ratios = listing(f"{ratio:.3g}" for ratio in np.atleast_1d(cell.marginal_effect))
            found.append(f"Over all strata together, the {view.effect_name} is {ratios}.")
        return found

    def _events(self) -> list[str]:
        cell = self.primary.cell
        if (planned := self._planned_events()) is not None:
            when = f", {end}" if (end := self._end()) else ""
            return [f"The final analysis needs {planned:,} events{when}."]
        events = cell.expected_events.item() if "expected_events" in cell else self.implied.events()
        if events is None:
            return []
        when = " if the trial runs to its end" if self._may_stop_enrolling else ""
        return [f"About {numbers.whole(events)} events are expected{when}."]

    def _end(self) -> str:
        """When a trial that does not stop early has its events, if the result says."""
        cell = self.primary.cell
        end = cell.look_date.where(cell.fraction == 1).max() if "look_date" in cell else cell.expected_duration
        return "" if end.isnull() else f"expected {self.primary.view.outcome._date(end.item())}"

    def _planned_events(self) -> int | None:
        """In a trial that runs to a number of them."""
        return None if self.implied.model is None else self.implied.model.planned_events(self.simulated_n)

    def _power(self, is_null: xr.DataArray) -> list[str]:
        cell, view = self.primary.cell, self.primary.view
        lead = "The power" if self.total == self.simulated_n else f"With {self.simulated_n:,} participants, the power"
        power = f"{lead} to show {words.claim(self.primary)}, at {words.level(view)}, is"
        if not view.dims("comparison"):
            return [] if is_null else [f"{power} {_with_error(cell.power, cell.mcse, 1, spelt=True)}."]
        of_arms = [
            f"{_with_error(cell.power[k], cell.mcse[k], 1, spelt=not place)} for {words.treatments(view)[k]}"
            for place, k in enumerate(np.flatnonzero(~is_null.values))
        ]
        found = [f"{power} {listing(of_arms)}."] if of_arms else []
        if len(of_arms) == view.arms.count - 1 or view.options.get("goal", "each") != "each":
            some, every = (_with_error(cell[name], cell[f"{name}_mcse"], 1) for name in ("power_any", "power_all"))
            found.append(f"The chance of success for at least one treatment is {some}, and for all {every}.")
        return found

    def _looks(self) -> list[str]:
        cell, view = self.primary.cell, self.primary.view
        if "stop_efficacy" not in cell or view.looks is None:
            return []
        found = []
        for look in (cell.isel(look=k) for k in np.flatnonzero(cell.fraction < 1)):
            when = f"{numbers.whole(look.look_n.item())} participants"
            if "look_events" in look:
                when = f"{numbers.whole(look.look_events.item())} events"
                when += f", expected {view.outcome._date(look.look_date.item())}"
            futility = f" and {numbers.share(look.stop_futility.item())} for futility" if view.looks.futility else ""
            found.append(
                f"At look {look.look.item()} ({when}), the chance of stopping is "
                f"{numbers.share(look.stop_efficacy.item())} for efficacy{futility}."
            )
        means = [f"enrols {numbers.whole(cell.expected_n.item())} participants"] if self._may_stop_enrolling else []
        if "expected_duration" in cell:
            means.append(f"lasts {view.outcome._duration(cell.expected_duration.item())}")
        return [*found, f"On average the trial {listing(means)}."] if found and means else found

    def _if_futility(self, treated: str) -> str:
        return f", if the rule for futility is {treated}" if words.has_futility(self.primary.view) else ""

    def _failed_fits(self) -> list[str]:
        cell = self.primary.cell
        if "failed_fits" not in cell or not cell.failed_fits.any():
            return []
        trials = counted(int(cell.failed_fits.max()), "simulated trial")
        when = "" if self.primary.view.looks is None else ", at one look or more"
        return [f"The model could not be fitted in {trials}{when}. Such an analysis counts as not significant."]

    def _others(self) -> list[str]:
        """The results at the other effects, sizes and margins, with all else as it is."""
        view, found = self.primary.view, []
        for dim in view.varying(["effect", "n", "boundary"]):
            others = {
                k: self.primary.moved(**{dim: k})
                for k in range(view.data.sizes[dim])
                if k != self.primary.position[dim]
            }
            results = {k: result for k, other in others.items() if (result := self._neighbour(other))}
            if not results:
                continue
            if len(results) > MOST_OTHERS:
                ends = np.argsort(view.data[dim].values[list(results)])[[0, -1]]
                results = dict(list(results.items())[end] for end in ends)
            if view.dims("comparison"):  # whose results and effects are lists themselves
                lead = self._others_lead.lower()
                found += [f"With {_setting(others[k], dim)}, {lead} {result}." for k, result in results.items()]
                continue
            listed = listing(f"{result} with {_setting(others[k], dim)}" for k, result in results.items())
            found.append(f"{self._others_lead} {listed}.")
        return found

    def _source(self) -> list[str]:
        view, method = self.primary.view, self.primary.method
        text = f"The figures come from {counted(view.options['trials'], 'simulated trial')}"
        if method.reference.rerandomizes:
            text += f" with {counted(view.options['paths'], 're-randomization')} each"
        stand_in = (
            [f"In those, {method.reference.computed_by} stood in for the test."] if method.reference.computed_by else []
        )
        return [f"{text} ({words.software(view)}).", *stand_in]


class PowerText(PlanText):
    _others_lead = "The power would be"

    @property
    def simulated_n(self) -> int:
        return int(self.primary.cell.n)

    @cached_property
    def _is_null(self) -> xr.DataArray:
        return self.primary.view.under_null()

    def answer(self) -> list[str]:
        primary, view = self.primary, self.primary.view
        trial = self._participants() if self.total == self.simulated_n else f"{self.simulated_n:,} participants"
        if primary.at(self._is_null).all():
            rate = primary.cell.get("familywise_error", primary.cell.power).item()
            name = "familywise type I error" if view.dims("comparison") else "type I error"
            found = f"the {name} is {numbers.share(rate, 2)} against a nominal {percent(view.nulls.alpha)}"
            found += self._if_futility("obeyed")
            return [f"With {trial}, {found}.", self._assuming(), *self._test()]
        headline = f"With {trial}, the power to show {words.claim(primary)} is {self._neighbour(primary)}."
        return [headline, self._assuming(), *self._against_target(), *self._test()]

    def _against_target(self) -> list[str]:
        primary, view = self.primary, self.primary.view
        target = percent(target_of(view))
        reached = reaches_target(view, primary.position)
        has_power = ~primary.at(self._is_null)
        is_short = has_power & (primary.cell.power < target_of(view))
        if view.varying(["n"]) and "n" not in primary.asked:
            sizes, short = "tried" if view.holds_all("n") else "selected", self._for_arms(is_short)
            if not reached.any():
                return [f"This is the largest size {sizes}, and the power still falls short of {target}{short}."]
            arms = self._for_arms(has_power)
            return [f"Of the sizes {sizes}, this is the smallest from which the power reaches {target}{arms}."]
        if view.target is None or not is_short.any():
            return []
        return [f"The power falls short of the target of {target}{self._for_arms(is_short)}."]

    def _for_arms(self, chosen: xr.DataArray) -> str:
        """The comparisons of which a statement is true."""
        view = self.primary.view
        if not view.dims("comparison"):
            return ""
        if view.holds_all("comparison") and chosen.all():
            return _GOALS["each"]
        return f" for {listing(words.treatments(view)[k] for k in np.flatnonzero(chosen))}"

    def _neighbour(self, other: Primary) -> str:
        powers, is_null = np.atleast_1d(other.cell.power), np.atleast_1d(other.at(self._is_null))
        if not other.view.dims("comparison"):
            return "" if is_null[0] else numbers.share(powers[0])
        arms = words.treatments(other.view)
        return listing(f"{numbers.share(powers[k])} for {arms[k]}" for k in np.flatnonzero(~is_null))

    def _rates(self) -> list[str]:
        primary, view = self.primary, self.primary.view
        found = self._power(primary.at(self._is_null))
        rate, error, place = (primary.at(each) for each in type_one_error(view))
        if rate.isnull():
            return [*found, "The type I error is not part of this result."]
        name = "familywise type I error" if view.dims("comparison") else "type I error"
        null = words.effect(primary.moved(effect=int(place)))
        size = _with_error(rate, error, 2, spelt=not found)
        return [*found, f"With {null}, the {name} is {size}{self._if_futility('obeyed')}."]

    def advice(self) -> list[str]:
        primary, view = self.primary, self.primary.view
        if primary.along("effect", self._is_null).any():
            return []
        null_value = view.nulls.limits[primary.position["boundary"], 0]
        if view.estimand.within_strata and null_value != view.estimand.no_effect and words.varies_by_stratum(view):
            return ["No effect here makes this method's null hypothesis true; sample_size gives its type I error."]
        return [f"For the type I error, add {null_value:g} to the effects."]


class SampleSizeText(PlanText):
    _others_lead = "The total would be"

    @property
    def simulated_n(self) -> int:
        return int(self.primary.cell.sample_size.max())

    @property
    def _goal(self) -> str:
        view = self.primary.view
        return _GOALS[view.options.get("goal", "each")] if view.dims("comparison") else ""

    def answer(self) -> list[str]:
        view, events = self.primary.view, self._planned_events()
        until = "" if events is None else f", and follow them until {events:,} have had the event"
        at_least = "at least " if view.options.get("candidates") else ""  # the first that will do may be far more
        return [
            f"Enrol {self._participants(at_most=True)}{until}.",
            f"That gives {at_least}{percent(target_of(view))} power to show {words.claim(self.primary)}{self._goal}.",
            self._assuming(),
            *self._expected_end(),
            *self._test(),
        ]

    def _expected_end(self) -> list[str]:
        end = self._end() if self._planned_events() else ""
        return [f"The final analysis is {end}."] if end else []

    def _neighbour(self, other: Primary) -> str:
        return numbers.whole(other.view.to_enrol(other.cell.sample_size).max().item())

    def _shortfall(self) -> list[str]:
        view, cell = self.primary.view, self.primary.cell
        reached = {"any": "power_any", "all": "power_all"}.get(view.options.get("goal", "each"), "power")
        if cell[reached].min() >= target_of(view):
            return []
        return [
            "The power comes from other simulated trials than those that chose the size, so Monte Carlo error can put "
            "it below the target."
        ]

    def _rates(self) -> list[str]:
        primary, cell = self.primary, self.primary.cell
        found = [f"The sample size was chosen for {percent(target_of(primary.view))} power{self._goal}."]
        found += [*self._power(primary.at(primary.view.under_null())), *self._shortfall()]
        name, rate, error = "type I error", cell["size"], cell.size_mcse
        if primary.view.dims("comparison"):
            name, rate, error = "familywise type I error", cell.familywise_error, cell.familywise_error_mcse
        if rate.isnull():
            return [*found, "The type I error could not be simulated."]
        where = _WHERE_NULL.get(primary.view.name("boundary"), "")
        return [*found, f"The {name}{where} is {_with_error(rate, error, 2)}{self._if_futility('ignored')}."]


def _setting(primary: Primary, dim: str) -> str:
    """The words that follow "with"."""
    if dim == "effect":
        return words.effect(primary)
    label = primary.view.labels(dim)[primary.position[dim]]
    return f"{label} participants" if dim == "n" else f"the {primary.view.name(dim)} {label}"


def _with_error(rate: xr.DataArray | float, error: xr.DataArray | float, decimals: int, *, spelt: bool = False) -> str:
    points = numbers.points(float(error))
    error_words = f"Monte Carlo standard error {points} percentage points" if spelt else f"standard error {points}"
    return f"{numbers.share(float(rate), decimals)} ({error_words})"
