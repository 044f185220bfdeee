"""A report's methods: how a trial is tested, and how the report's numbers were found."""

from collections.abc import Callable

from sigacy._covariance.base import MARGINS, RECONSTRUCTED
from sigacy._inference.conduct import Conduct
from sigacy._inference.floor import FEW_EVENTS, replaces_seen_variance
from sigacy._inference.methods import RT
from sigacy._inference.statistics import RunFacts
from sigacy._report import words
from sigacy._report.analysis import confidence
from sigacy._report.primary import terms_of
from sigacy._results.datasets import recorded_conduct
from sigacy._results.view import View
from sigacy._spec.analyses import Adjustment, Profiles
from sigacy._words import counted, listing, percent

CITATION = (
    "Kojima, M. (2026), Fast Power Evaluation under Biased-Coin Minimization: Sampling and Randomization Calibration."
)


def of_tests(view: View) -> list[str]:
    if not view.methods:
        return []
    facts = RunFacts(has_missing(view), _did(view).effects_from_model, _strata_by_analysis(view))

    def of_methods(*, rerandomize: bool, calibrated: bool | None = None) -> list[str]:
        chosen = [
            each
            for each in view.methods
            if each.reference.rerandomizes == rerandomize and calibrated in (None, each.reference.needs_calibration)
        ]
        return [
            sentence
            for method in chosen
            for sentence in method.reference.describe(method.statistic(view.estimand), facts)
        ]

    return [
        *_score(view),
        *_rerandomization(view, of_methods(rerandomize=True)),
        *_calibration(view, of_methods(rerandomize=False, calibrated=True)),
        *of_methods(rerandomize=False, calibrated=False),
        *_floor(view),
    ]


def has_missing(view: View) -> bool:
    if view.kind == "analyze":
        return bool((view.data.analysed < view.data.randomized).any())
    return view.outcome._loses_outcomes


def _covariances(view: View) -> str:
    """The names of those that were used. A result of format 1 has only the one that its study asked for."""
    return str(view.data.attrs.get("covariance", view.options["covariance"]))


def _conduct(view: View) -> dict[str, Conduct]:
    """Of each comparison that the result still holds, by its treatment's name."""
    recorded = recorded_conduct(view.data) or [_unrecorded_conduct(view, each) for each in view.arms.treatments]
    by_name = dict(zip(view.arms.names[1:], recorded, strict=True))
    return (
        {name: by_name[name] for name in view.data.comparison.values.tolist()} if view.dims("comparison") else by_name
    )


def _did(view: View) -> Conduct:
    """What was done in any of them."""
    return Conduct.of_any(list(_conduct(view).values()))


def _where(view: View, holds: Callable[[Conduct], bool]) -> str | None:
    """Words that name the comparisons of which something holds: none if it holds of all, and None if of none."""
    conduct = _conduct(view)
    names = [name for name, own in conduct.items() if holds(own)]
    if len(names) == len(conduct):
        return ""
    return f" for {listing(names, most=len(names))} against control" if names else None


def _unrecorded_conduct(view: View, treatment: int) -> Conduct:
    """What releases 1 and 2 did, which follows from the study."""
    estimand, options, is_finished = view.estimand, view.options, view.kind == "analyze"
    categories = len(view.study.get("outcome", {}).get("control_probabilities", view.data.get("category", ())))
    may_count = (estimand.has_null_variance or is_finished) and not estimand.has_stratified_test and categories <= 2
    at_a_margin = is_finished or (view.nulls.values != estimand.no_effect).any()
    floor = bool(options.get("null_variance") and estimand.has_null_variance and at_a_margin)
    by_model = options.get("deviations") == "model"
    return Conduct(
        doubled=not words.rule_of(view)._keeps_chances(view.arms),
        lattice=options["lattice"] and may_count and not (_is_version_1(view) and is_finished and has_missing(view)),
        floor=floor,
        replaced_variance=floor and replaces_seen_variance(estimand, view.arms.treated_share(treatment)),
        effects_from_model=by_model and (view.outcome._gives_stratum_effects or _covariances(view) == MARGINS),
    )


def _strata_by_analysis(view: View) -> dict[str, int]:
    if "design" not in view.study or not any(method.statistic(view.estimand).is_stratified for method in view.methods):
        return {}
    profiles = Profiles(view.design._strata)
    terms = {name: view.analyses[name] for name in view.data.analysis.values.tolist()}
    return {
        name: profiles.level_count(Adjustment.of(name, own, profiles, []).joint_term) for name, own in terms.items()
    }


def _score(view: View) -> list[str]:
    uses_scores = any(method.reference.holds_scores_fixed for method in view.methods)
    response = f"The response is {view.estimand.response}."
    if not uses_scores:
        needs_response = view.estimand.is_ratio and any(
            method.statistic(view.estimand).takes_floor for method in view.methods
        )
        return [response] if needs_response else []
    found = [
        response,
        "A participant's score is its residual from a least-squares fit on an intercept and any covariates.",
        "The statistic is half the difference between the arms' sums of scores."
        if view.arms.is_equal
        else "The statistic is the treatment arm's sum of scores, less the part of all scores that the ratio gives it.",
    ]
    if (where := _where(view, lambda did: did.studentized)) is not None:
        found.append(
            f"As the arms are unequal, the statistic is studentized{where}: it is divided by a standard deviation that "
            "lets each arm have its own variance, from the scores' residuals on the factors that the allocation "
            "balances."
        )
    if view.nulls.tails == 2 and (where := _where(view, lambda did: did.doubled)) is not None:
        found.append(f"The two-sided p-value{where} doubles the smaller tail.")
    if view.arms.count > 2:
        found.append("Each comparison uses the outcomes of its own two arms.")
    if has_missing(view):
        found.append(
            "A participant with no outcome stays in the allocation sequence, and adds nothing to the statistic."
        )
    return found


def _reruns_scores(view: View) -> bool:
    return any(method.reference.rerandomizes and method.reference.holds_scores_fixed for method in view.methods)


def _rerandomization(view: View, of_methods: list[str]) -> list[str]:
    if not words.rerandomized(view):
        return []
    name = f" ({RT})" if RT in view.labels("method") else ""
    found = [
        f"The randomization test{name} holds the {'scores' if _reruns_scores(view) else 'outcomes'} and the sequence "
        "of participants fixed and repeats the "
        f"allocation {counted(view.options['paths'], 'time')}; its p-value counts ties and the trial's own allocation "
        "as extreme.",
        *of_methods,
    ]
    if view.arms.count > 2:
        found.append(
            "The participants of the other arms keep theirs in every re-run, which makes the test approximate."
        )
    if _did(view).studentized and _reruns_scores(view):
        found.append("Each re-run of the scores has its own standard deviation.")
    if view.nulls.tails == 2 and _did(view).refit_doubled:
        found.append("With refitting, the two-sided p-value doubles the smaller tail.")
    if not words.rule_of(view)._keeps_chances(view.arms):
        found.append("This rule leaves the statistic off centre.")
    if view.options.get("stop_early"):
        chances = "one" if len(view.nulls.sides) == 1 else "two"
        found.append(
            "A simulated test was allowed to stop once its decision was settled, which changes a trial's decision with "
            f"probability at most {chances} in a million."
        )
    return found


def _calibration(view: View, of_methods: list[str]) -> list[str]:
    if not words.calibrated(view):
        return []
    found, covariances = list(of_methods), _covariances(view)
    if may_use_lattice(view):
        complete = ", in a trial with no outcome missing" if _is_version_1(view) else ""
        found.append(
            f"For an unadjusted test of no effect on an outcome that counts events or takes only two values{complete}, "
            "the SIGA p-value sums normal masses over the lattice of the statistic's possible values."
        )
    if _did(view).studentized and any(method.reference.is_approximation for method in view.methods):
        found.append("The normal approximation allows for the skewness of the studentized statistic.")
    factors = ", drawn from the trial's own distribution of factors" if view.kind == "analyze" else ""
    found.append(
        f"The variances (Kojima, 2026) rest on a calibration of the allocation alone, of "
        f"{words.replicates(view)}{factors}."
    )
    if RECONSTRUCTED in covariances:
        found.append(
            "The covariance of the stratum imbalances was reconstructed from that of the marginal imbalances, where "
            "a trial's strata allowed it."
        )
    if MARGINS in covariances:
        where = "" if covariances == MARGINS else " at sizes where those were sparse"
        found.append(f"The scores were split over the factors' margins in place of the joint strata{where}.")
    if beyond := _beyond_the_paper(view):
        found.append(f"The cited paper does not cover {listing(beyond, 'or', len(beyond))}.")
    return found


def _is_version_1(view: View) -> bool:
    return bool(view.data.attrs["stream_version"] == 1)


def may_use_lattice(view: View) -> bool:
    """In the cells that the result still holds."""
    is_held = not all(terms_of(view)) and view.estimand.no_effect in view.nulls.values
    return is_held and any(method.reference.is_approximation for method in view.methods) and _did(view).lattice


def _uses_floor(view: View) -> bool:
    return any(method.statistic(view.estimand).takes_floor for method in view.methods) and _did(view).floor


def _floor(view: View) -> list[str]:
    if not _uses_floor(view):
        return []
    names = listing(method.name for method in view.methods if method.statistic(view.estimand).takes_floor)
    changes: dict[str, Callable[[Conduct], bool]] = {
        "multiplied by the ratio of the outcome model's variance under that null to the observed one": (
            lambda did: did.replaced_variance
        ),
        "raised by any factor by which the outcome model's variance under that null exceeds the observed one": (
            lambda did: not did.replaced_variance and not did.studentized
        ),
        "raised as far as makes the result no more extreme than the outcome model's variance under that null would": (
            lambda did: did.studentized
        ),
    }
    found = [
        f"At a null value other than no effect, the variance behind {names}{where} is {change}, so that few events do "
        "not inflate the type I error."
        for change, holds in changes.items()
        if (where := _where(view, holds)) is not None
    ]
    if _reruns_scores(view):
        found.append(
            f"There, with fewer than {FEW_EVENTS} events, a randomization p-value is at least that of the normal test "
            "with this variance."
        )
    return found


def _beyond_the_paper(view: View) -> list[str]:
    covariances, methods = _covariances(view), view.methods
    from_data = any(method.reference.imitates_rt for method in methods) and not _did(view).effects_from_model
    departures = {
        "this allocation rule": not words.rule_of(view)._is_the_papers(words.factor_names(view), view.arms),
        "more than two arms": view.arms.count > 2,
        "unequal allocation": not view.arms.is_equal,
        "interim looks": view.looks is not None,
        f"the {view.effect_name}": not view.estimand.in_the_paper,
        "missing outcomes": has_missing(view),
        "the corrected test": any(
            method.reference.rerandomizes and method.reference.needs_calibration for method in methods
        ),
        "the lattice tail": may_use_lattice(view),
        "stratum effects estimated from the data": from_data,
        "the reconstruction": RECONSTRUCTED in covariances,
        "the split over the margins": MARGINS in covariances,
        "the floor on the variance": _uses_floor(view),
        "estimates and intervals": "estimate" in view.data,
    }
    return [name for name, departs in departures.items() if departs]


def of_computation(view: View) -> list[str]:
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
    if has_missing(view):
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
    if all(method.reference.refits for method in view.methods):
        return ["The test with refitting gives no confidence interval. Any estimate is that of the regression."]
    tails = ", with normal tails for the SIGA methods away from no effect" if may_use_lattice(view) else ""
    return [
        f"The {view.effect_name} is estimated by the null value at which the test's statistic is 0, and its "
        f"{confidence(view)} confidence interval by inverting the two-sided test{tails}."
    ]


_SENTENCES = {"power": _power, "sample_size": _sample_size, "analyze": _estimation}
