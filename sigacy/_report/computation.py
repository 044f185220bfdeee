"""The part of a report's methods that says how its numbers were found."""

from sigacy._figures.view import View
from sigacy._report import procedures, words
from sigacy._report.analysis_tables import confidence
from sigacy._words import counted, percent


def sentences(view: View) -> list[str]:
    return _SENTENCES[view.kind](view) if view.kind in _SENTENCES else []


def _power(view: View) -> list[str]:
    apart = " Monte Carlo errors leave out the calibration's own." if words.calibrated(view) else ""
    trials = counted(view.options["trials"], "simulated trial")
    return [
        f"Each rate is the share of {trials} in which the test rejected its null hypothesis.{apart}",
        *_sharing(view),
    ]


def _sharing(view: View) -> list[str]:
    if (share := view.options.get("share", 1)) == 1:
        return []
    return [
        f"Groups of {share:,} simulated trials shared their sequence of participants, each with its own allocation and "
        "outcomes, and Monte Carlo errors come from the spread between the groups."
    ]


def _sample_size(view: View) -> list[str]:
    options, target = view.options, percent(view.options["target"])
    trials = counted(options["trials"], "simulated trial")
    if candidates := options.get("candidates"):
        rule = (
            f"the smallest of {counted(len(candidates), 'candidate')}, from {min(candidates):,} to "
            f"{max(candidates):,}, at which the power in {trials} reached {target}, after dropping any that fell "
            "clearly short in a pilot run"
        )
    else:
        rule = (
            f"the smallest on a search grid from which the power in {trials} stayed at or above {target} at every "
            "larger size on the grid"
        )
    sentences = [f"The sample size is {rule}."]
    if procedures.has_missing(view):
        sentences.append("It counts everyone randomized, so it already allows for missing outcomes.")
    checked = "The power" if view.data["size"].isnull().any() else "The power and the type I error"
    sentences.append(
        f"{checked} at each size found came from as many fresh trials, so the power may fall a standard error or two "
        "below the target."
    )
    return sentences + _sharing(view)


def _estimation(view: View) -> list[str]:
    if "estimate" not in view.data:
        return []
    tails = ", with normal tails for the SIGA methods away from no effect" if procedures.may_use_lattice(view) else ""
    return [
        f"The {view.effect_name} is estimated by the null value at which the test's statistic is 0, and its "
        f"{confidence(view)} confidence interval by inverting the two-sided test{tails}."
    ]


_SENTENCES = {"power": _power, "sample_size": _sample_size, "analyze": _estimation}
