"""The methods text for a protocol. Every sentence depends on what the run did, as its study records it."""

from sigacy._figures.view import View, one_line, percent
from sigacy._report import words
from sigacy._report.contents import confidence
from sigacy._report.words import counted, listing, ran
from sigacy._spec.rules import Minimization

REFERENCE = (
    "Kojima, M. (2026), Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration."
)


def paragraphs(view: View) -> list[str]:
    """The trial, its tests, and the computation."""
    last = {"power": _power, "sample_size": _sample_size, "analyze": _estimation}[view.kind]
    version, seed = view.data.attrs.get("sigacy_version", "of unknown version"), view.data.attrs["seed"]
    parts = [
        _trial(view),
        [*_score(view), *_rerandomization(view), *_siga(view), *_conventional(view)],
        [*last(view), f"Computations used sigacy {version} with seed {seed}."],
    ]
    return [one_line(" ".join(sentences)) for sentences in parts]


def cites(view: View) -> bool:
    return ran(view, "siga-s", "siga-r", "crt")


def _trial(view: View) -> list[str]:
    tested = [f"The test is of {words.hypothesis(view)}.", f"Analyses: {words.analyses(view)}."]
    if view.kind == "analyze":
        counts = [f"The analysis takes participants to have been allocated 1:1 by {words.allocation(view)}."]
        for arm, randomized, analysed in zip(
            view.labels("arm"), view.data.randomized.values, view.data.analysed.values, strict=True
        ):
            counts.append(f"Of {randomized:,} randomized to {arm}, {analysed:,} had an outcome.")
        return counts + words.table_reading(view) + tested
    outcome = words.outcome(view)
    return [
        f"Participants are allocated 1:1 by {words.allocation(view)}.",
        f"The factors are assumed to be {words.population(view)}."
        if words.factor_names(view)
        else "There are no factors.",
        f"The outcome is assumed to be {outcome[0].lower()}{outcome[1:]}",
        *tested,
    ]


def _is_survival(view: View) -> bool:
    return view.outcome_type == "time-to-event"


def _has_missing(view: View) -> bool:
    if view.kind == "analyze":
        return bool((view.data.analysed < view.data.randomized).any())
    return bool(view.study["outcome"].get("dropout")) and not _is_survival(view)


def _score(view: View) -> list[str]:
    if view.labels("method") == ["conventional"]:
        return []
    response = (
        "the event indicator minus the pooled Nelson-Aalen cumulative hazard"
        if _is_survival(view)
        else "the outcome, with the null value of the effect subtracted in the treatment arm"
    )
    sentences = [
        f"The response is {response}.",
        "A participant's score is its residual from a least-squares fit on an intercept and any covariates.",
        "The statistic is half the difference between the arms' sums of scores.",
    ]
    if _has_missing(view):
        sentences.append("A participant with no outcome stays in the allocation sequence and scores 0.")
    return sentences


def _rerandomization(view: View) -> list[str]:
    if not ran(view, "rt", "crt"):
        return []
    sentences = [
        f"The randomization test{' (rt)' * ran(view, 'rt')} holds the scores and the sequence of participants fixed "
        f"and repeats the allocation {counted(view.options['paths'], 'time')}; its p-value counts ties and the "
        "trial's own allocation as extreme."
    ]
    if ran(view, "crt"):
        sentences.append(
            "The corrected test (crt) first multiplies the trial's statistic by the square root of the ratio of its "
            "randomization variance to its sampling variance, with stratum effects estimated from the trial's data."
        )
    if view.options.get("stop_early"):
        sentences.append(
            "A simulated test was allowed to stop once its decision was settled, which changes that decision with "
            "probability at most one in a million."
        )
    return sentences


def _siga(view: View) -> list[str]:
    if not cites(view):
        return []
    sentences, options = [], view.options
    if ran(view, "siga-s"):
        sentences.append("SIGA-S refers the statistic to a normal distribution with its sampling variance.")
    if ran(view, "siga-r"):
        modelled = options.get("deviations") == "model" and not _is_survival(view)
        source = "taken from the outcome model" if modelled else "estimated from the trial's data"
        sentences.append(
            "SIGA-R approximates the randomization test by a normal distribution with the statistic's randomization "
            f"variance, with stratum effects {source}."
        )
    if _may_use_lattice(view):
        condition = "a binary outcome" if view.outcome_type == "binary" else "an outcome that takes only two values"
        sentences.append(
            f"For an unadjusted test of no effect on {condition}, in a trial with no outcome missing, the SIGA "
            "p-value sums normal masses over the lattice of the statistic's possible values."
        )
    factors = ", drawn from the trial's own distribution of factors" * (view.kind == "analyze")
    sentences.append(
        f"The variances (Kojima, 2026) rest on a calibration of the allocation alone, of {words.replicates(view)}"
        f"{factors}."
    )
    if options["covariance"] == "reconstructed":
        sentences.append(
            "The covariance of the stratum imbalances was reconstructed from that of the marginal imbalances, where "
            "a trial's strata allowed it."
        )
    if beyond := _beyond_the_paper(view):
        sentences.append(f"The cited paper does not cover {listing(beyond, 'or')}.")
    return sentences


def _may_use_lattice(view: View) -> bool:
    data = view.data
    two_valued = view.outcome_type == "binary" or (view.kind == "analyze" and not _is_survival(view))
    at_zero = any((data[name] == 0).any() for name in ("boundary", "upper_boundary") if name in data.coords)
    unadjusted = any(not view.options["analysis"].get(name, True) for name in data.analysis.values.tolist())
    excluded = view.kind == "analyze" and _has_missing(view)
    wanted = view.options["lattice"] and ran(view, "siga-s", "siga-r")
    return wanted and two_valued and at_zero and unadjusted and not excluded


def _beyond_the_paper(view: View) -> list[str]:
    rule, factors = words.rule_of(view), words.factor_names(view)
    studied = (
        isinstance(rule, Minimization)
        and 0.5 < rule.p < 1
        and rule._identity(factors) == Minimization(rule.p)._identity(factors)
    )
    departures = {
        "this allocation rule": not studied,
        "a time-to-event outcome": _is_survival(view),
        "missing outcomes": _has_missing(view),
        "the corrected test": ran(view, "crt"),
        "the reconstruction": view.options["covariance"] == "reconstructed",
    }
    return [name for name, departs in departures.items() if departs]


def _conventional(view: View) -> list[str]:
    if not ran(view, "conventional"):
        return []
    test = (
        "the log-rank test, stratified by the analysis's covariates, if any"
        if _is_survival(view)
        else "the t test of the treatment's coefficient in a least-squares fit with the analysis's covariates, if any"
    )
    complete = " It leaves out participants with no outcome." * _has_missing(view)
    return [f"The conventional test ignores the allocation, and is {test}.{complete}"]


def _effects(view: View) -> str:
    scope = "within strata" if _is_survival(view) else "averaged over strata"
    return f"a true {view.effect_name} of {_values(view, 'effect')} ({scope})"


def _values(view: View, dim: str) -> str:
    labels, values = view.labels(dim), view.data[dim].values
    if len(labels) <= words.LISTED:
        return listing([labels[k] for k in values.argsort()], "or")
    return f"{labels[values.argmin()]} to {labels[values.argmax()]} ({len(labels):,} values)"


def _by_cell(view: View, dims: list[str], text: str) -> list[str]:
    """``text`` filled with each cell's variables, when the cells are few enough for a sentence."""
    positions = list(view.positions(dims))
    if len(positions) > 6:
        return []
    phrases = []
    for position in positions:
        cell = view.data.isel(position)
        values = {str(name): variable.item() for name, variable in cell.data_vars.items() if variable.size == 1}
        labels = view.phrases({dim: position[dim] for dim in view.varying(dims)})
        phrases.append(text.format(**values) + (f" ({', '.join(labels)})" if labels else ""))
    return phrases


def _power(view: View) -> list[str]:
    null = view.under_null()
    rate = "type I error" if null.all() else "rejection rate" if null.any() else "power"
    sentences = [
        f"The {rate} was estimated from {counted(view.options['trials'], 'simulated trial')} with a total sample size "
        f"of {_values(view, 'n')} and {_effects(view)}."
    ]
    if found := _by_cell(view, ["n", "effect", "boundary", "analysis", "method"], "{power:.2%}"):
        sentences.append(f"It was {listing(found)}.")
    error = 100 * view.data.mcse.max().item()
    apart = ", apart from the calibration's own error" * cites(view)
    return [*sentences, f"The largest Monte Carlo standard error is {error:.2f} percentage points{apart}."]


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
    sentences = [f"For {_effects(view)}, the total sample size is {rule}."]
    if found := _by_cell(view, ["effect", "boundary", "analysis", "method"], "{sample_size:,}"):
        sentences.append(f"It is {listing(found)}.")
    if _has_missing(view):
        sentences.append("This counts everyone randomized, so it already allows for missing outcomes.")
    checked = "The power" if view.data["size"].isnull().any() else "The power and the type I error"
    return [*sentences, f"{checked} at each size found came from as many fresh trials."]


def _estimation(view: View) -> list[str]:
    if "estimate" not in view.data:
        return []
    tails = ", with normal tails for the SIGA methods" * _may_use_lattice(view)
    return [
        f"The {view.effect_name} is estimated by the treatment's least-squares coefficient, and its "
        f"{confidence(view)} confidence interval by inverting the test{tails}."
    ]
