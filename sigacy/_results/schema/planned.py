"""The results of ``power``, ``sample_size`` and ``variance_gap``."""

from sigacy._results.schema.variables import (
    CELL,
    Variable,
    added,
    at_both_limits,
    of_one_test,
    uses_margins,
    with_errors,
)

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
}

_PLANNED = CELL[1:]
_GAP = ("n", "boundary", "analysis")
_ARM_EFFECT = of_one_test(arm_effect=added(("effect",), "true effect of the treatment"))
_EFFECTS = _ARM_EFFECT | of_one_test(
    marginal_effect=added(("effect",), "the ratio over all strata that the effect within strata gives"),
    tested_effect=added(("effect", "analysis", "method"), "the ratio that the method tests, at the largest n"),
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
