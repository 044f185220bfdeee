"""Every kind of result, with the dimensions and the meaning of its variables. Stored files follow it."""

from collections.abc import Container
from typing import NamedTuple

CELL = ("n", "effect", "boundary", "analysis", "method")
COMPARISON = "comparison"  # a dimension that only a result with three or more arms has


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    optional: bool = False  # left out of a run to which it does not apply
    since: int = 1  # the format version that brought it

    def dims_among(self, coordinates: Container[object]) -> tuple[str, ...]:
        """Its dimensions in a result that has these coordinates."""
        return tuple(dim for dim in self.dims if dim != COMPARISON or dim in coordinates)


def of_one_test(**variables: Variable) -> dict[str, Variable]:
    """With three or more arms, each has a last dimension for the comparison."""
    return {name: variable._replace(dims=(*variable.dims, COMPARISON)) for name, variable in variables.items()}


def with_errors(**variables: Variable) -> dict[str, Variable]:
    """Each simulated figure, and then its Monte Carlo error."""
    paired: dict[str, Variable] = {}
    for name, variable in variables.items():
        error = variable._replace(long_name=f"Monte Carlo standard error of the {variable.long_name}")
        paired |= {name: variable, f"{name}_mcse": error}
    return paired


def added(dims: tuple[str, ...], long_name: str, since: int = 2) -> Variable:
    """A variable that files of the formats before ``since`` lack."""
    return Variable(dims, long_name, optional=True, since=since)


def uses_margins(dims: tuple[str, ...]) -> Variable:
    return added(dims, "1 where SIGA's covariance was on the margins, 0 where it was on the joint strata")


def at_both_limits(**variables: Variable) -> dict[str, Variable]:
    """For equivalence a variable describes the lower limit, and has a twin for the upper."""
    twins = {
        f"{name}_upper": Variable(v.dims, f"{v.long_name}, at the upper limit", True, v.since)
        for name, v in variables.items()
    }
    return variables | twins


COORDINATES = {
    "n": "total sample size",
    "effect": "true effect",
    "boundary": "effect under the null hypothesis",
    "upper_boundary": "upper equivalence limit",
    "analysis": "analysis",
    "method": "method",
    "comparison": "treatment arm that is compared with control",
    "look": "look",
    "fraction": "share of the participants, or of the events, at the look",
    "stratum": "joint stratum",
    "other_stratum": "joint stratum",
    "margin": "overall or factor level",
    "other_margin": "overall or factor level",
    "level": "overall or factor level, for SIGA on the margins",
    "other_level": "overall or factor level, for SIGA on the margins",
    "lone_level": "level of a factor with too many for a full covariance",
    "any_level": "overall or factor level, lone or not",
    "treated": "participants on treatment",
    "mode": "pattern of heterogeneity, by rising ratio",
    "scope": "where the imbalance is counted",
    "imbalance": "largest absolute difference between the arms' counts, scaled to the smallest arm",
    "factor": "factor",
    "participant": "place in the order of enrolment",
    "planned_share": "the arm's share by the allocation ratio",
    "arm": "arm",
    "arm_label": "the arm's label in the table",
    "bin": "bin of the histogram",
    "category": "category of an ordinal outcome, rising",
    "time": "round time at which the survival curves are read",
    "risk_time": "round time at which the participants at risk are counted",
    "factor_level": "level of a factor",
    "factor_name": "the level's factor",
    "level_name": "the level's label in the table",
}

_FAILED_PATHS = "share of the refitted paths whose fit failed, and which therefore counted as extreme"
_PLANNED = CELL[1:]
_GAP = ("n", "boundary", "analysis")
_ARM_EFFECT = of_one_test(arm_effect=added(("effect",), "true effect of the treatment"))
_EFFECTS = _ARM_EFFECT | of_one_test(
    marginal_effect=added(("effect",), "the ratio over all strata that the effect within strata gives"),
    tested_effect=added(("effect", "analysis", "method"), "the effect that the method tests, at the largest n"),
    implied_control=added(("effect",), "with a generator: the mean, risk, rate or median that it gives on control"),
    implied_treatment=added(("effect",), "with a generator: the same on treatment"),
    observed_share=added(("effect",), "with a generator: the share of participants who have an outcome"),
)


def _of_whole_trials(cell: tuple[str, ...], trial: tuple[str, ...]) -> dict[str, Variable]:
    """``trial`` holds the dimensions of what does not depend on when a trial stops."""
    return {
        **with_errors(
            power_any=added(cell, "probability that any comparison is shown"),
            power_all=added(cell, "probability that all comparisons are shown"),
            familywise_error=added(cell, "probability that any true null is rejected"),
            stop_efficacy=added((*cell, "look"), "probability of ending at the look with the hypothesis shown"),
            stop_futility=added((*cell, "look"), "probability of stopping at the look for futility"),
            expected_n=added(cell, "mean number enrolled when the trial ends"),
            expected_duration=added(cell, "mean time from the start of accrual until the trial ends"),
            events_at_stop=added(cell, "mean number of events when the trial ends"),
        ),
        "nominal_alpha": added(("look",), "significance level of the look, on the scale of the hypothesis's alpha"),
        "look_n": added((*trial, "look"), "mean number enrolled at the look, if the trial gets there"),
        "look_events": added((*trial, "look"), "mean number of events at the look, if the trial gets there"),
        "look_date": added((*trial, "look"), "mean time from the start of accrual to the look"),
        "short_of_events": added(trial, "simulated trials whose planned events never came"),
    }


POWER = {
    **of_one_test(
        power=Variable(CELL, "rejection probability"),
        mcse=Variable(CELL, "Monte Carlo standard error of the rejection probability"),
        power_lower=Variable(CELL, "lower 95% Wilson limit of the rejection probability"),
        power_upper=Variable(CELL, "upper 95% Wilson limit of the rejection probability"),
        rejections=Variable(CELL, "simulated trials that rejected"),
        difference_from_rt=Variable(CELL, "rejection probability minus that of rt on the same trials", True),
        difference_from_rt_mcse=Variable(CELL, "Monte Carlo standard error of the paired difference", True),
        **at_both_limits(variance_ratio=Variable(CELL[:4], "mean of randomization over sampling variance", True)),
        safeguard_count=Variable(CELL[:4], "simulated trials in which SIGA-R's safeguard acted", True),
        design_effect=added(CELL, "variance of the rejection probability over that from independent trials"),
        failed_path_share=added(CELL, _FAILED_PATHS, since=3),
        failed_fits=added(CELL, "simulated trials in which the method's model had no estimate"),
    ),
    "expected_events": Variable(CELL[:2], "expected number of events", True),
    "uses_margins": uses_margins(("n",)),
    **_EFFECTS,
    **_of_whole_trials(CELL, CELL[:2]),
}

SAMPLE_SIZE = {
    "sample_size": Variable(_PLANNED, "total sample size that reaches the target power"),
    "sample_size_lower": Variable(_PLANNED, "lower 95% Monte Carlo limit of the sample size"),
    "sample_size_upper": Variable(_PLANNED, "upper 95% Monte Carlo limit of the sample size"),
    **of_one_test(
        power=Variable(_PLANNED, "power at the sample size, from fresh trials"),
        mcse=Variable(_PLANNED, "Monte Carlo standard error of the power"),
        size=Variable(_PLANNED, "worst type I error at the sample size, from fresh trials"),
        size_mcse=Variable(_PLANNED, "Monte Carlo standard error of the type I error"),
        failed_path_share=added(_PLANNED, _FAILED_PATHS, since=3),
        failed_fits=added(_PLANNED, "fresh trials at the effect in which the method's model had no estimate"),
    ),
    "textbook_size": Variable(_PLANNED, "total sample size by the normal formula, which ignores the allocation"),
    "expected_events": Variable(_PLANNED, "expected number of events at the sample size", True),
    "required_events": added(_PLANNED, "number of events at which the trial ends"),
    "arm_size": added((*_PLANNED, "arm"), "participants in the arm, with the total rounded up to whole lots"),
    "score_size": added(_PLANNED, "total sample size by Farrington and Manning's formula"),
    "uses_margins": uses_margins(_PLANNED),
    **_EFFECTS,
    **_of_whole_trials(_PLANNED, _PLANNED),
}

VARIANCE_GAP = {
    **of_one_test(
        **at_both_limits(
            sampling_variance=Variable(_GAP, "limiting variance of T over trials, divided by n"),
            randomization_variance=Variable(_GAP, "limiting variance of T* over paths, divided by n"),
            gap=Variable(_GAP, "randomization variance minus sampling variance"),
            variance_ratio=Variable(_GAP, "randomization variance over sampling variance"),
            limiting_size=Variable(_GAP, "limiting type I error of the randomization test"),
        ),
        local_power=Variable(CELL, "power under local alternatives", True),
    ),
    "uses_margins": uses_margins(("n",)),
    **_ARM_EFFECT,
}

_STRATA = ("n", "stratum", "other_stratum")
_LEVELS = ("n", "level", "other_level")

_OF_A_COMPARISON = {
    "gamma": Variable(_STRATA, "covariance of stratum imbalances, each over the root of its stratum's size", True),
    "psi": Variable(_STRATA, "covariance of two paths' agreement within strata, over n", True),
    "sigma_d": Variable(_STRATA, "covariance of stratum imbalances, over n", True),
    "xi": Variable(("n", "margin", "other_margin"), "covariance of the overall and marginal imbalances", True),
    "treated_count": Variable(("n", "treated"), "probability of this number on treatment"),
    "level_imbalance": added(_LEVELS, "covariance of the levels' imbalances, each over the root of its size"),
    "level_agreement": added(_LEVELS, "covariance of two paths' agreement within levels, over n"),
    "lone_imbalance": added(("n", "lone_level"), "variance of a level's imbalance over the root of its size"),
    "lone_agreement": added(("n", "lone_level"), "variance of two paths' agreement within a level, over n"),
    "size_offset": added(("n", "any_level"), "constant of the correction to a small level's squared imbalance"),
    "size_slope": added(("n", "any_level"), "that correction's change for each participant at the level"),
    "kappa": added(("n",), "variance of the arms that main effects leave, over that of simple randomization"),
}

CALIBRATE = of_one_test(**_OF_A_COMPARISON)

GAP_SPECTRUM = {
    "ratio": Variable(("mode",), "eigenvalue of Psi against the stratum probabilities"),
    "confirmed_ratio": Variable(("mode",), "the direction's ratio on independent replicates"),
    "confirmed_ratio_mcse": Variable(("mode",), "Monte Carlo standard error of the confirmed ratio"),
    "direction": Variable(("mode", "stratum"), "deviation of the stratum's effect from the marginal effect"),
}

BALANCE = {
    "probability": Variable(("n", "scope", "imbalance"), "probability that the trial ends with this imbalance"),
    "mean_imbalance": Variable(("n", "scope"), "mean of the largest absolute imbalance"),
    "mean_imbalance_mcse": Variable(("n", "scope"), "Monte Carlo standard error of the mean imbalance"),
    "factor_imbalance": Variable(("n", "factor"), "mean of the largest absolute imbalance over a factor's levels"),
    "factor_imbalance_mcse": Variable(("n", "factor"), "Monte Carlo standard error of a factor's imbalance"),
    "correct_guess": Variable(("n",), "share of arms guessed by someone who knows the rule and the history"),
    "correct_guess_mcse": Variable(("n",), "Monte Carlo standard error of the share guessed"),
    "blind_guess": added((), "share of arms guessed by always naming the largest arm"),
    **with_errors(
        local_guess=added(("n", "factor"), "share of arms guessed from the earlier arms at one's own level"),
        arm_chance=added(("participant", "arm"), "chance that the participant gets the arm"),
    ),
}

_TESTED = CELL[2:]
_BINS = ("boundary", "analysis", "bin")

_TESTS = {
    "p_value": Variable(_TESTED, "p-value"),
    "p_value_mcse": Variable(_TESTED, "Monte Carlo standard error of the p-value"),
    **at_both_limits(
        statistic=Variable(
            _TESTED,
            "score statistic T; Wald's z for a regression by maximum likelihood; for refit, the statistic that it "
            "computes",
        ),
        threshold=added(_TESTED, "value of T* from which a path counts as extreme"),
        bin_centre=Variable(_BINS, "value of T* in the middle of the bin", True),
        bin_paths=Variable(_BINS, "paths whose T* falls in the bin", True),
        refit_bin_centre=added(_BINS, "value of the refitted statistic in the middle of the bin", since=3),
        refit_bin_paths=added(_BINS, "paths whose refitted statistic falls in the bin", since=3),
    ),
    "estimate": Variable(_TESTED, "estimated effect: treatment minus control, or over control for a ratio", True),
    "ci_lower": Variable(_TESTED, "lower confidence limit, from inverting the test", True),
    "ci_upper": Variable(_TESTED, "upper confidence limit, from inverting the test", True),
    "failed_paths": added(_TESTED, "refitted paths whose fit failed, and which therefore count as extreme", since=3),
    "adjusted_p_value": added(_TESTED, "p-value adjusted for multiplicity"),
    "decision": added(_TESTED, "at the look: 1 if the hypothesis is shown, -1 to stop for futility, and otherwise 0"),
}

ANALYZE = {
    **of_one_test(**_TESTS),
    "nominal_alpha": added((), "significance level of the look, on the scale of the hypothesis's alpha"),
    "information": added((), "events at the look for a time to event, and otherwise outcomes", since=3),
    "alpha_spent": added((), "alpha spent by this look and the earlier ones, at the information they had", since=3),
    "randomized": Variable(("arm",), "participants randomized"),
    "analysed": Variable(("arm",), "participants with an outcome"),
    "events": Variable(("arm",), "participants with the event", True),
}

_ARM = ("arm",)
_CATEGORIES = ("arm", "category")
_CURVES = ("arm", "time")

SUMMARIES = {
    "arm_mean": added(_ARM, "mean outcome"),
    "arm_sd": added(_ARM, "standard deviation of the outcome; NaN for a single outcome"),
    "arm_risk": added(_ARM, "share with the event, of the participants with an outcome"),
    "category_count": added(_CATEGORIES, "participants in the category"),
    "category_share": added(_CATEGORIES, "share in the category, of the participants with an outcome"),
    "total_events": added(_ARM, "sum of the participants' counts"),
    "total_exposure": added(_ARM, "sum of the exposures of the participants with a count"),
    "arm_rate": added(_ARM, "total events over total exposure"),
    "median_survival": added(_ARM, "Kaplan-Meier median time to the event; infinite if not reached"),
    "median_survival_lower": added(_ARM, "lower 95% Brookmeyer-Crowley limit of the median; infinite if not reached"),
    "median_survival_upper": added(_ARM, "upper 95% Brookmeyer-Crowley limit of the median; infinite if not reached"),
    "survival": added(_CURVES, "Kaplan-Meier share free of the event; NaN once the arm's follow-up has ended"),
    "survival_lower": added(_CURVES, "lower 95% pointwise limit of survival, on the log-log scale"),
    "survival_upper": added(_CURVES, "upper 95% pointwise limit of survival, on the log-log scale; NaN where it is 0"),
    "at_risk": added(("arm", "risk_time"), "participants followed to this time or beyond, with no earlier event"),
    "factor_levels": added(("factor",), "levels that occur"),
    "largest_imbalance": added(("factor",), "largest range, at any level, of the arms' counts each over its ratio"),
    "level_count": added(("factor_level", "arm"), "participants randomized; levels that could identify are left out"),
}

SCHEMA: dict[str, dict[str, Variable]] = {
    "power": POWER,
    "calibrate": CALIBRATE,
    "sample_size": SAMPLE_SIZE,
    "variance_gap": VARIANCE_GAP,
    "gap_spectrum": GAP_SPECTRUM,
    "balance": BALANCE,
    "analyze": ANALYZE | SUMMARIES,
}
