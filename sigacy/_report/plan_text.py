"""The answer of ``power`` or ``sample_size`` in a sentence or two, and its paragraph for a protocol."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from sigacy._report import cautions, numbers, words
from sigacy._report.implied import Implied
from sigacy._report.plan_tables import to_enrol, type_one_error
from sigacy._report.primary import Primary, reaches_target, target_of
from sigacy._report.table import labels_of, name_of
from sigacy._words import counted, listing, percent

MOST_OTHERS = 4  # sizes, effects or margins whose results a sentence lists beside the primary one's
_GOALS = {"each": " in each comparison", "any": " to show at least one treatment", "all": " to show every treatment"}


@dataclass(frozen=True, eq=False)
class PlanText:
    """What the two kinds of plan say alike."""

    primary: Primary

    @property
    def simulated_n(self) -> int:
        raise NotImplementedError

    @property
    def total(self) -> int:
        return int(to_enrol(self.primary.view, self.simulated_n))

    @cached_property
    def implied(self) -> Implied:
        return Implied(self.primary, self.total)

    def answer(self) -> str:
        raise NotImplementedError

    def _rates(self) -> list[str]:
        raise NotImplementedError

    def _neighbour(self, other: Primary) -> str:
        """The result in a cell that differs in one setting; nothing if it is not of the same kind."""
        raise NotImplementedError

    def protocol(self) -> list[str]:
        view = self.primary.view
        most = "up to " if self._may_stop_enrolling else ""
        return [
            f"We will randomize {most}{self._participants()}.",
            f"They will be allocated {words.allocation(view)}.",
            words.primary_test(self.primary),
            *words.multiplicity(view),
            *words.looks(view),
            *words.outcome_overall(view),
            *self._after_dropout(),
            *self._prognosis(),
            *self._effect(),
            *self._rates(),
            *self._looks(),
            *self._failed_fits(),
            *self._others(),
            self._source(),
            *cautions.of_primary(self.primary),
        ]

    @property
    def _may_stop_enrolling(self) -> bool:
        cell = self.primary.cell
        return "look_n" in cell and bool(cell.look_n.min().round() < self.simulated_n)

    def _participants(self) -> str:
        view = self.primary.view
        return f"{self.total:,} participants, {words.by_arm(view, view.arms.sizes(self.total))}"

    def _with_values(self) -> str:
        """The effect, and what it means for each arm."""
        values = self.implied.phrase()
        return words.effect(self.primary) + (f" ({values})" if values else "")

    def _after_dropout(self) -> list[str]:
        view, share = self.primary.view, self.implied.model.observed_share
        if share == 1:
            return []
        left = share * view.arms.sizes(self.total)
        return [f"That leaves about {numbers.whole(left.round().sum())} with an outcome, {words.by_arm(view, left)}."]

    def _prognosis(self) -> list[str]:
        stated, found = self.primary.view.study["outcome"], []
        if self.implied.by_factor:
            found.append(f"The model lets the outcome vary with {listing(self.implied.by_factor)}.")
        if "heterogeneity" in stated:
            found.append("The effect of treatment is assumed to vary between strata.")
        return found

    def _effect(self) -> list[str]:
        cell, view = self.primary.cell, self.primary.view
        found = [f"We assume {self._with_values()}.", *self.implied.distributions()]
        if "marginal_effect" in cell and not np.allclose(cell.marginal_effect, self.primary.effects, rtol=5e-3):
            ratios = listing(f"{ratio:.2f}" for ratio in np.atleast_1d(cell.marginal_effect))
            found.append(f"Over all strata, that is {words.an(view.effect_name)} of {ratios}.")
        return found + self._events()

    def _events(self) -> list[str]:
        cell = self.primary.cell
        if (planned := self._planned_events()) is not None:
            end = cell.look_date.where(cell.fraction == 1).max() if "look_date" in cell else cell.expected_duration
            when = "" if end.isnull() else f", expected {words.date(self.primary.view, end.item())}"
            return [f"The final analysis needs {planned:,} events{when}."]
        events = cell.expected_events.item() if "expected_events" in cell else self.implied.events()
        return [] if events is None else [f"About {numbers.whole(events)} events are expected."]

    def _planned_events(self) -> int | None:
        """In a trial that runs to a number of them."""
        return self.implied.model.planned_events(self.simulated_n)

    def _power(self, is_null: xr.DataArray) -> list[str]:
        cell, view = self.primary.cell, self.primary.view
        if not view.dims("comparison"):
            return [] if is_null else [f"The power is {_with_error(cell.power, cell.mcse, 1, spelt=True)}."]
        of_arms = [
            f"{_with_error(cell.power[k], cell.mcse[k], 1, spelt=not place)} for {words.treatments(view)[k]}"
            for place, k in enumerate(np.flatnonzero(~is_null.values))
        ]
        found = [f"The power is {listing(of_arms)}."] if of_arms else []
        if len(of_arms) == view.arms.count - 1:
            some, every = (_with_error(cell[name], cell[f"{name}_mcse"], 1) for name in ("power_any", "power_all"))
            found.append(f"The chance of showing at least one is {some}, and of showing all {every}.")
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
                when += f", expected {words.date(view, look.look_date.item())}"
            futility = f" and {numbers.share(look.stop_futility.item())} for futility" if view.looks.futility else ""
            found.append(
                f"At look {look.look.item()} ({when}), the chance of stopping is "
                f"{numbers.share(look.stop_efficacy.item())} for efficacy{futility}."
            )
        means = [f"enrols {numbers.whole(cell.expected_n.item())} participants"] if self._may_stop_enrolling else []
        if "expected_duration" in cell:
            means.append(f"lasts {words.duration(view, cell.expected_duration.item())}")
        return [*found, f"On average the trial {listing(means)}."] if found and means else found

    def _failed_fits(self) -> list[str]:
        cell = self.primary.cell
        if "failed_fits" not in cell or not cell.failed_fits.any():
            return []
        trials = counted(int(cell.failed_fits.max()), "simulated trial")
        return [f"The model could not be fitted in {trials}, which count as showing nothing."]

    def _others(self) -> list[str]:
        """The results at the other effects, sizes and margins, with all else as it is."""
        view, found = self.primary.view, []
        for dim in view.varying(["effect", "n", "boundary"]):
            labels = labels_of(view, dim)
            others = {k: self.primary.moved(**{dim: k}) for k in range(len(labels)) if k != self.primary.position[dim]}
            results = {k: result for k, other in others.items() if (result := self._neighbour(other))}
            if not results:
                continue
            if len(results) > MOST_OTHERS:
                ends = np.argsort(view.data[dim].values[list(results)])[[0, -1]]
                results = dict(list(results.items())[end] for end in ends)
            settings = {
                k: words.effect(others[k])
                if dim == "effect"
                else f"{labels[k]} participants"
                if dim == "n"
                else f"the {name_of(view, dim)} {labels[k]}"
                for k in results
            }
            listed = listing(f"{result} with {settings[k]}" for k, result in results.items())
            found.append(f"{self._others_lead} {listed}.")
        return found

    _others_lead = ""

    def _source(self) -> str:
        view, method = self.primary.view, self.primary.method
        text = f"These figures come from {counted(view.options['trials'], 'simulated trial')}"
        if method.rerandomizes:
            text += f" with {counted(view.options['paths'], 're-randomization')} each"
        if stand_in := method.computed_by:
            text += f", with the test computed by {stand_in}"
        return f"{text} ({words.software(view)})."


class PowerText(PlanText):
    _others_lead = "The power would be"

    @property
    def simulated_n(self) -> int:
        return int(self.primary.cell.n)

    @cached_property
    def _is_null(self) -> xr.DataArray:
        return self.primary.view.under_null()

    def answer(self) -> str:
        primary, view = self.primary, self.primary.view
        trial = (
            f"With {self._participants()},"
            if self.total == self.simulated_n
            else f"With {self.simulated_n:,} participants,"
        )
        if primary.at(self._is_null).all():
            rate, nominal = numbers.share(primary.cell.power.max().item(), 2), percent(view.nulls.alpha)
            return f"{trial} the type I error is {rate} against a nominal {nominal}, for {self._with_values()}."
        return " ".join(
            [
                f"{trial} the power is {self._neighbour(primary)}, assuming {self._with_values()}.",
                *self._against_target(),
            ]
        )

    def _against_target(self) -> list[str]:
        primary, view = self.primary, self.primary.view
        target = percent(target_of(view))
        reached = reaches_target(view, primary.position)
        if view.varying(["n"]) and "n" not in primary.asked:
            if not reached.any():
                return [f"That is the largest size tried, and it falls short of {target}."]
            return [f"Of the sizes tried, that is the smallest from which the power reaches {target}."]
        if view.target is None or reached[primary.position["n"]]:
            return []
        return [f"That falls short of the target of {target}."] if primary.cell.power.min() < view.target else []

    def _neighbour(self, other: Primary) -> str:
        powers, is_null = np.atleast_1d(other.cell.power), np.atleast_1d(other.at(self._is_null))
        if not other.view.dims("comparison"):
            return "" if is_null[0] else numbers.share(powers[0])
        arms = words.treatments(other.view)
        return listing(f"{numbers.share(powers[k])} for {arms[k]}" for k in np.flatnonzero(~is_null))

    def _rates(self) -> list[str]:
        primary, view = self.primary, self.primary.view
        found = self._power(primary.at(self._is_null))
        if self.total != self.simulated_n:
            found.append(f"The simulation had {self.simulated_n:,} participants, before rounding up to the ratio.")
        if "familywise_error" in view.data and (size := self._familywise()):
            return [*found, size]
        rates, errors, places = (np.atleast_1d(primary.at(each)) for each in type_one_error(view))
        if np.isnan(rates).all():
            return found
        k = int(np.nanargmax(rates))
        null = primary.moved(effect=int(places[k]))
        rate = _with_error(rates[k], errors[k], 2, spelt=not found)
        return [*found, f"With {words.effect(null)}, the type I error is {rate}."]

    def _familywise(self) -> str:
        primary, data = self.primary, self.primary.view.data
        has_null = primary.along("effect", self._is_null).any("comparison")
        rates = primary.along("effect", data.familywise_error).where(has_null)
        if rates.isnull().all():
            return ""
        null = primary.moved(effect=int(np.nanargmax(rates.values)))
        rate = _with_error(null.cell.familywise_error, null.cell.familywise_error_mcse, 2)
        return f"With {words.effect(null)}, the familywise type I error is {rate}."

    def advice(self) -> list[str]:
        """How to get what the paragraph lacks."""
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

    def _aim(self) -> str:
        view = self.primary.view
        goal = _GOALS[view.options.get("goal", "each")] if view.dims("comparison") else ""
        return f"{percent(target_of(view))} power{goal}"

    def answer(self) -> str:
        events = self._planned_events()
        until = "" if events is None else f" and follow them until {events:,} events,"
        most = "up to " if self._may_stop_enrolling else ""
        return f"Enrol {most}{self._participants()},{until} for {self._aim()}, assuming {self._with_values()}."

    def _neighbour(self, other: Primary) -> str:
        return numbers.whole(to_enrol(other.view, other.cell.sample_size.max().item()))

    def _rates(self) -> list[str]:
        primary, cell = self.primary, self.primary.cell
        rounded = "" if self.total == self.simulated_n else f", rounded up from the {self.simulated_n:,} simulated"
        found = [f"The sample size was chosen for {self._aim()}{rounded}."]
        found += self._power(primary.at(primary.view.under_null()))
        sizes, errors = np.atleast_1d(cell["size"]), np.atleast_1d(cell.size_mcse)
        if "familywise_error" in cell and cell.familywise_error.notnull():
            rate = _with_error(cell.familywise_error, cell.familywise_error_mcse, 2)
            return [*found, f"The familywise type I error is {rate}."]
        if np.isnan(sizes).all():
            return [*found, "The type I error could not be simulated."]
        k = int(np.nanargmax(sizes))
        which = "largest " if len(sizes) > 1 or len(primary.view.nulls.sides) > 1 else ""
        return [*found, f"The {which}type I error is {_with_error(sizes[k], errors[k], 2)}."]


def _with_error(rate: xr.DataArray | float, error: xr.DataArray | float, decimals: int, *, spelt: bool = False) -> str:
    points = numbers.points(float(error))
    error_words = f"Monte Carlo standard error {points} percentage points" if spelt else f"standard error {points}"
    return f"{numbers.share(float(rate), decimals)} ({error_words})"
