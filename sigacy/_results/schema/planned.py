"""The results of ``power``, ``sample_size`` and ``variance_gap``."""

from sigacy._results.schema.variables import CELL, Variable, added, at_both_limits, uses_margins

COORDINATES = {
    "n": "total sample size",
    "effect": "true effect",
    "boundary": "effect under the null hypothesis",
    "upper_boundary": "upper equivalence limit",
    "analysis": "analysis",
    "method": "method",
}

_PLANNED = CELL[1:]
_GAP = ("n", "boundary", "analysis")

POWER = {
    "power": Variable(CELL, "rejection probability"),
    "mcse": Variable(CELL, "Monte Carlo standard error of the rejection probability"),
    "power_lower": Variable(CELL, "lower 95% Wilson limit of the rejection probability"),
    "power_upper": Variable(CELL, "upper 95% Wilson limit of the rejection probability"),
    "rejections": Variable(CELL, "simulated trials that rejected"),
    "difference_from_rt": Variable(CELL, "rejection probability minus that of rt on the same trials", True),
    "difference_from_rt_mcse": Variable(CELL, "Monte Carlo standard error of the paired difference", True),
    **at_both_limits(variance_ratio=Variable(CELL[:4], "mean of randomization over sampling variance", True)),
    "safeguard_count": Variable(CELL[:4], "simulated trials in which SIGA-R's safeguard acted", True),
    "expected_events": Variable(CELL[:2], "expected number of events", True),
    "uses_margins": uses_margins(("n",)),
    "design_effect": added(CELL, "variance of the rejection probability over that from independent trials"),
    "marginal_effect": added(("effect",), "the ratio over all strata that the effect within strata gives"),
    "tested_effect": added(("effect", "analysis", "method"), "the ratio that the method tests"),
}

SAMPLE_SIZE = {
    "sample_size": Variable(_PLANNED, "total sample size that reaches the target power"),
    "sample_size_lower": Variable(_PLANNED, "lower 95% Monte Carlo limit of the sample size"),
    "sample_size_upper": Variable(_PLANNED, "upper 95% Monte Carlo limit of the sample size"),
    "power": Variable(_PLANNED, "power at the sample size, from fresh trials"),
    "mcse": Variable(_PLANNED, "Monte Carlo standard error of the power"),
    "size": Variable(_PLANNED, "worst type I error at the sample size, from fresh trials"),
    "size_mcse": Variable(_PLANNED, "Monte Carlo standard error of the type I error"),
    "textbook_size": Variable(_PLANNED, "total sample size by the normal formula, which ignores the allocation"),
    "expected_events": Variable(_PLANNED, "expected number of events at the sample size", True),
    "score_size": added(_PLANNED, "total sample size by Farrington and Manning's formula"),
    "uses_margins": uses_margins(_PLANNED),
    "marginal_effect": added(("effect",), "the ratio over all strata that the effect within strata gives"),
}

VARIANCE_GAP = {
    **at_both_limits(
        sampling_variance=Variable(_GAP, "limiting variance of T over trials, divided by n"),
        randomization_variance=Variable(_GAP, "limiting variance of T* over paths, divided by n"),
        gap=Variable(_GAP, "randomization variance minus sampling variance"),
        variance_ratio=Variable(_GAP, "randomization variance over sampling variance"),
        limiting_size=Variable(_GAP, "limiting type I error of the randomization test"),
    ),
    "local_power": Variable(CELL, "power under local alternatives", True),
    "uses_margins": uses_margins(("n",)),
}
