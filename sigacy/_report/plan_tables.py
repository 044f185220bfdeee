"""The tables of a result of ``power`` or ``sample_size``."""

import math

import numpy as np
import xarray as xr

from sigacy._inference.methods import RT
from sigacy._observed import numbers
from sigacy._observed.numbers import TextTable
from sigacy._report import words
from sigacy._report.primary import Primary
from sigacy._report.table import MCSE, Entry, table_over
from sigacy._results.view import View
from sigacy._words import chance, listing, one_line, percent

_CELL = ("n", "effect", "boundary", "analysis", "method", "comparison")
_POWER, _SIZE, _FAMILYWISE = "Power, %\n(MCSE)", "Type I error,\n% (MCSE)", "Familywise\nerror, % (MCSE)"
_FORMULAS = {"textbook_size": "the textbook formula", "score_size": "Farrington and Manning's formula"}


def of_power(primary: Primary) -> dict[str, TextTable]:
    view = primary.view
    return {**_power(primary), **_comparisons(primary), **_looks(primary), **_events(primary)} | {
        **_tested_effects(view),
        **_failed_fits(view),
        **_agreement(view),
        **_variance_ratio(view),
    }


def of_sample_size(primary: Primary) -> dict[str, TextTable]:
    view = primary.view
    return {**_sample_size(primary), **_comparisons(primary), **_looks(primary), **_formulas(view)} | {
        **_tested_effects(view),
        **_failed_fits(view),
    }


def type_one_error(view: View) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Of a result of ``power``: the worst over the effects at which a null is true, its Monte Carlo error, and the
    place of that effect. The first two are NaN where there is no such effect. With several comparisons it is the
    familywise error."""
    rate, error = view.data.power, view.data.mcse
    if view.dims("comparison"):
        rate, error = view.data.familywise_error, view.data.familywise_error_mcse
    under_null = rate.where(has_true_null(view))
    worst = under_null.fillna(-1).argmax("effect")
    assert isinstance(worst, xr.DataArray)
    rate = under_null.isel(effect=worst, drop=True)
    return rate, error.isel(effect=worst, drop=True).where(rate.notnull()), worst


def has_true_null(view: View) -> xr.DataArray:
    """In any comparison. One that was selected away shows by the errors that it made."""
    if not view.dims("comparison"):
        return view.under_null()
    return view.under_null().any("comparison") | (view.data.familywise_error > 0)


def _nominal(view: View) -> str:
    return f"The nominal type I error is {percent(view.nulls.alpha)}."


def _after_multiplicity(view: View) -> str:
    if not view.dims("comparison"):
        return ""
    return "Power is that of the arm against control, after any adjustment for multiplicity."


def _source_of_errors(view: View) -> str:
    """Beside a power, an error comes from another effect than its row's."""
    is_null = view.under_null()
    places = np.flatnonzero(is_null.any([dim for dim in is_null.dims if dim != "effect"]))
    if len(places) > 1:
        return "Each error is the largest over this result's effects at which a null hypothesis is true."
    return "".join(f"Each error was simulated at the {view.effect_name} {view.labels('effect')[k]}." for k in places)


def _power(primary: Primary) -> dict[str, TextTable]:
    view, data, tables = primary.view, primary.view.data, {}
    is_null = view.under_null()
    futility = "Every rate obeys the rule for futility, which lowers it." if words.has_futility(view) else ""
    sentences = [MCSE, _nominal(view) if is_null.any() else "", futility, _after_multiplicity(view)]
    notes = [" ".join(filter(None, sentences))]
    if not is_null.all():
        entries: dict[str, Entry] = {_POWER: (numbers.power_and_error, data.power, data.mcse)}
        source = ""
        if is_null.any() and not view.dims("comparison"):  # each scenario has a familywise error of its own
            entries[_SIZE] = (numbers.rate_and_error, *type_one_error(view)[:2])
            source = _source_of_errors(view)
        if "expected_events" in data:
            entries["Expected\nevents"] = (numbers.whole, data.expected_events)
        explained = [f"{notes[0]} {source}".rstrip(), words.glossary(view)]
        tables["power"] = table_over(view, "Power", _CELL, entries, explained, where=~is_null, marked=primary.position)
    # Where the first table cannot show every rate under the null.
    if is_null.sum("effect").max() > 1 or is_null.all("effect").any() or (is_null.any() and view.dims("comparison")):
        entries = {_SIZE: (numbers.rate_and_error, data.power, data.mcse)}
        explained = [] if tables else [*notes, words.glossary(view)]
        marked = None if tables else primary.position
        tables["type_i_error"] = table_over(
            view, "Type I error", _CELL, entries, explained, where=is_null, marked=marked
        )
    return tables


def _sample_size(primary: Primary) -> dict[str, TextTable]:
    view, data = primary.view, primary.view.data

    def interval(lower: float, upper: float) -> str:
        return f"{lower:,.0f} to {upper:,.0f}" if math.isfinite(upper) else f"{lower:,.0f} or more"

    entries: dict[str, Entry] = {
        "Total to\nenrol": (numbers.whole, view.to_enrol(data.sample_size)),
        "Monte Carlo\n95% interval": (
            interval,
            view.to_enrol(data.sample_size_lower),
            view.to_enrol(data.sample_size_upper),
        ),
    }
    if "required_events" in data:
        entries["Events\nneeded"] = (numbers.whole, data.required_events)
    elif "expected_events" in data:
        entries["Expected\nevents"] = (numbers.whole, data.expected_events)
    is_rounded = bool((data.sample_size % view.arms.lots).any())
    if is_rounded:
        entries["Total\nsimulated"] = (numbers.whole, data.sample_size)
    entries[_POWER] = (numbers.power_and_error, data.power, data.mcse)
    if not view.dims("comparison"):
        entries[_SIZE] = (numbers.rate_and_error, data["size"], data.size_mcse)
    sentences = [
        MCSE,
        "The interval shows how precisely the simulation found the total.",
        _nominal(view),
        _after_multiplicity(view),
    ]
    if view.under_null().any():  # where any one treatment will do
        sentences.append("For an arm whose null hypothesis is true, the power is a type I error.")
    if words.has_futility(view):
        sentences.append("The power obeys the rule for futility, and the type I error ignores it.")
    if is_rounded:
        sentences.append(
            f"Totals are rounded up to a multiple of {view.arms.lots}, and the rates were simulated before rounding."
        )
    if len(view.nulls.sides) > 1:
        sentences.append("The type I error is the larger of those at the two limits, where both can be simulated.")
    if not view.varying(["effect", "boundary"]):
        found = [f"{name} gives {data[key].max().item():,}" for key, name in _FORMULAS.items() if key in data]
        sentences.append(f"Ignoring {_unknown_to_formulas(view)}, {listing(found)}.")
        sentences.append(_overstated_effect(view))
    notes = [" ".join(filter(None, sentences)), words.glossary(view)]
    caption = f"Sample size for {percent(view.options['target'])} power"
    return {"sample_size": table_over(view, caption, _CELL, entries, notes, marked=primary.position)}


def _unknown_to_formulas(view: View) -> str:
    return listing(["the allocation rule", "the covariates", *([] if view.looks is None else ["the looks"])])


def _overstated_effect(view: View) -> str:
    """Why a formula can ask for fewer participants than even an adjusted analysis needs."""
    if "marginal_effect" not in view.data or _agree(view.data.marginal_effect, view.effects):
        return ""
    return f"A formula also ignores that the {view.effect_name} over all strata is nearer 1 than that within them."


def _formulas(view: View) -> dict[str, TextTable]:
    if not view.varying(["effect", "boundary"]):
        return {}
    headings = {"textbook_size": "Textbook\nformula", "score_size": "Farrington\nand Manning"}
    entries: dict[str, Entry] = {
        heading: (numbers.whole, view.data[name].isel(analysis=0, method=0))
        for name, heading in headings.items()
        if name in view.data
    }
    note = f"The formulas ignore {_unknown_to_formulas(view)}. {_overstated_effect(view)}".rstrip()
    return {"formulas": table_over(view, "Total sample size by formula", ["effect", "boundary"], entries, [note])}


def _comparisons(primary: Primary) -> dict[str, TextTable]:
    view, data = primary.view, primary.view.data
    if not view.dims("comparison"):
        return {}
    familywise = data.familywise_error
    meaning = "The familywise error is the chance of a type I error in any comparison"
    if "size" in data:
        meaning += ", simulated with every treatment at its null value."
    else:
        familywise = familywise.where(has_true_null(view))
        meaning += ", with the effects of its own row."
        meaning += f" It is {numbers.ABSENT} where every null hypothesis is false." if familywise.isnull().any() else ""
    entries: dict[str, Entry] = {
        "At least one\nshown, % (MCSE)": (numbers.power_and_error, data.power_any, data.power_any_mcse),
        "All shown,\n% (MCSE)": (numbers.power_and_error, data.power_all, data.power_all_mcse),
        _FAMILYWISE: (numbers.rate_and_error, familywise, data.familywise_error_mcse),
    }
    note = f"A treatment counts as shown whether or not it truly works. {meaning} {_nominal(view)}"
    caption = "The comparisons together" if view.holds_all("comparison") else "All the study's comparisons together"
    return {"comparisons": table_over(view, caption, _CELL[:-1], entries, [note], marked=primary.position)}


def _unit(view: View) -> str:
    unit = view.outcome._time_unit
    return f",\n{one_line(unit)}" if unit else ""


def _looks(primary: Primary) -> dict[str, TextTable]:
    """For the primary analysis and method."""
    if "nominal_alpha" not in primary.view.data:
        return {}
    view = primary.narrowed("boundary", "analysis", "method")
    data = view.data
    entries: dict[str, Entry] = {"Share of\ninformation": (percent, data.fraction)}
    for name, heading, write in [
        ("look_events", "Events", numbers.whole),
        ("look_n", "Enrolled", numbers.whole),
        ("look_date", f"Expected date{_unit(view)}", lambda date: numbers.measure(date, 3)),
        ("nominal_alpha", "Nominal\nlevel", chance),
        ("stop_efficacy", "Stops for\nefficacy, %", lambda rate: numbers.points(rate, 1)),
        ("stop_futility", "Stops for\nfutility, %", lambda rate: numbers.points(rate, 1)),
    ]:
        if name in data and data[name].any():
            entries[heading] = (write, data[name].where(data.fraction < 1) if name == "stop_futility" else data[name])
    notes = [f"The nominal levels are {'two' if view.nulls.tails == 2 else 'one'}-sided."]
    if "sample_size" in data and (data.sample_size % view.arms.lots).any():
        notes[0] += " The numbers are those simulated, before the total was rounded up."
    if "stop_efficacy_mcse" in data:
        error = max(data[name].max().item() for name in ("stop_efficacy_mcse", "stop_futility_mcse") if name in data)
        notes[0] += f" The chances have Monte Carlo standard errors of at most {numbers.points(error)} points."
    return {"looks": table_over(view, "The looks", [*_CELL, "look"], entries, notes)}


def _events(primary: Primary) -> dict[str, TextTable]:
    """What a trial costs on average, for the primary analysis and method."""
    view = primary.narrowed("boundary", "analysis", "method")
    events = "events_at_stop" if "events_at_stop" in view.data else "expected_events"
    headings = {"expected_n": "Participants", events: "Events", "expected_duration": f"Duration{_unit(view)}"}
    entries: dict[str, Entry] = {
        heading: (numbers.measure, view.data[name]) for name, heading in headings.items() if name in view.data
    }
    if not entries:
        return {}
    return {"events": table_over(view, "Expected size of the trial", _CELL[:-1], entries)}


def _agree(one: xr.DataArray, other: xr.DataArray) -> bool:
    return bool((abs(one - other) <= 1e-4 * abs(other)).all())


def _tested_effects(view: View) -> dict[str, TextTable]:
    data = view.data
    if "marginal_effect" not in data or _agree(data.marginal_effect, view.effects):
        return {}
    entries: dict[str, Entry] = {"Within\nstrata": ("{:.3f}".format, view.effects)}
    entries["Over all\nstrata"] = ("{:.3f}".format, data.marginal_effect)
    dims = ["effect", "comparison"]
    note = (
        f"The {view.effect_name} is stated within strata. Over all strata it is nearer 1, even in a randomized trial. "
        "Regression and stratified tests compare participants who are alike in the covariates; the other methods "
        "compare whole arms."
    )
    if "tested_effect" in data and not _agree(data.tested_effect, data.marginal_effect):
        entries["Tested by\nthe method"] = ("{:.3f}".format, data.tested_effect)
        dims = ["effect", "analysis", "method", "comparison"]
    caption = f"The {view.effect_name} within strata and over all"
    table = table_over(view, caption, dims, entries, [note])
    is_labelled = view.varying(["effect"]) and not view.has_scenarios  # by the numbers of the first entry
    if len(table.rows) == 1:  # the protocol text says as much
        return {}
    return {"marginal_effect": table._replace(caption=caption, columns=table.columns[1 if is_labelled else 0 :])}


def _failed_fits(view: View) -> dict[str, TextTable]:
    if "failed_fits" not in view.data or not view.data.failed_fits.any():
        return {}
    failed = view.data.failed_fits
    note = f"Of {view.options['trials']:,} simulated trials. An analysis whose fit fails counts as not significant."
    entries: dict[str, Entry] = {"Trials": (numbers.whole, failed)}
    dims = [dim for dim in _CELL if dim in failed.dims]
    return {"failed_fits": table_over(view, "Regression fits that failed", dims, entries, [note], where=failed > 0)}


def _agreement(view: View) -> dict[str, TextTable]:
    data = view.data
    if "difference_from_rt" not in data or view.labels("method") == [RT]:
        return {}

    def write(difference: float, error: float) -> str:
        return f"{100 * difference:+.2f} ({numbers.points(error)})"

    entries: dict[str, Entry] = {
        "Difference,\npoints (MCSE)": (write, data.difference_from_rt, data.difference_from_rt_mcse)
    }
    note = "How much more often than the randomization test each method rejects, on the same simulated trials."
    caption = "Difference from the randomization test"
    return {"agreement": table_over(view, caption, _CELL, entries, [note], where=data.method != RT)}


def _variance_ratio(view: View) -> dict[str, TextTable]:
    data = view.data
    if "variance_ratio" not in data or not words.calibrated(view):
        return {}
    both = "variance_ratio_upper" in data
    ratios = {"Ratio at\nlower limit": "", "Ratio at\nupper limit": "_upper"} if both else {"Ratio": ""}
    entries: dict[str, Entry] = {name: ("{:.3f}".format, data[f"variance_ratio{end}"]) for name, end in ratios.items()}
    if "safeguard_count" in data and data.safeguard_count.any():
        entries["Trials with the\nvariance replaced"] = (numbers.whole, data.safeguard_count)
    note = (
        "The statistic's variance over re-randomizations, divided by its variance over trials. Above 1 the "
        "randomization test rejects less often than SIGA-S does."
    )
    dims = [dim for dim in _CELL if dim != "method"]
    return {"variance_ratio": table_over(view, "Variance ratio", dims, entries, [note])}
