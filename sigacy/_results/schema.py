"""Every kind of result, with the dimensions and the meaning of its variables. Stored files follow it."""

from typing import NamedTuple


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    optional: bool = False  # left out of a run to which it does not apply
    since: int = 1  # the format version that brought it


COORDINATES = {
    "n": "total sample size",
    "effect": "true effect",
    "boundary": "effect under the null hypothesis",
    "upper_boundary": "upper equivalence limit",
    "analysis": "analysis",
    "method": "method",
    "stratum": "joint stratum",
    "other_stratum": "joint stratum",
    "margin": "overall or factor level",
    "other_margin": "overall or factor level",
    "level": "overall or factor level, for SIGA on the margins",
    "other_level": "overall or factor level, for SIGA on the margins",
    "lone_level": "level of a factor with too many for a full covariance",
    "treated": "participants on treatment",
    "mode": "pattern of heterogeneity, by rising ratio",
    "scope": "where the imbalance is counted",
    "imbalance": "largest absolute difference between the arms' counts",
    "factor": "factor",
    "arm": "arm",
    "arm_label": "the arm's label in the table",
    "bin": "bin of the histogram",
}

_CELL = ("n", "effect", "boundary", "analysis", "method")
_PLANNED = _CELL[1:]
_TESTED = _CELL[2:]
_GAP = ("n", "boundary", "analysis")
_STRATA = ("n", "stratum", "other_stratum")
_BINS = ("boundary", "analysis", "bin")
_LEVELS = ("n", "level", "other_level")


def _new(dims: tuple[str, ...], long_name: str) -> Variable:
    """A variable of format 2. A file of format 1 lacks it."""
    return Variable(dims, long_name, optional=True, since=2)


def _uses_margins(dims: tuple[str, ...]) -> Variable:
    return _new(dims, "1 where SIGA's covariance was on the margins, 0 where it was on the joint strata")


def _at_both_limits(**variables: Variable) -> dict[str, Variable]:
    """For equivalence a variable describes the lower limit, and has a twin for the upper."""
    twins = {
        f"{name}_upper": Variable(v.dims, f"{v.long_name}, at the upper limit", True, v.since)
        for name, v in variables.items()
    }
    return variables | twins


SCHEMA: dict[str, dict[str, Variable]] = {
    "power": {
        "power": Variable(_CELL, "rejection probability"),
        "mcse": Variable(_CELL, "Monte Carlo standard error of the rejection probability"),
        "power_lower": Variable(_CELL, "lower 95% Wilson limit of the rejection probability"),
        "power_upper": Variable(_CELL, "upper 95% Wilson limit of the rejection probability"),
        "rejections": Variable(_CELL, "simulated trials that rejected"),
        "difference_from_rt": Variable(_CELL, "rejection probability minus that of rt on the same trials", True),
        "difference_from_rt_mcse": Variable(_CELL, "Monte Carlo standard error of the paired difference", True),
        **_at_both_limits(variance_ratio=Variable(_CELL[:4], "mean of randomization over sampling variance", True)),
        "safeguard_count": Variable(_CELL[:4], "simulated trials in which SIGA-R's safeguard acted", True),
        "expected_events": Variable(_CELL[:2], "expected number of events", True),
        "uses_margins": _uses_margins(("n",)),
        "design_effect": _new(_CELL, "variance of the rejection probability over that from independent trials"),
        "marginal_effect": _new(("effect",), "the ratio over all strata that the effect within strata gives"),
        "tested_effect": _new(("effect", "analysis", "method"), "the ratio that the method tests"),
    },
    "calibrate": {
        "gamma": Variable(_STRATA, "covariance of stratum imbalances, each over the root of its stratum's size", True),
        "psi": Variable(_STRATA, "covariance of two paths' agreement within strata, over n", True),
        "sigma_d": Variable(_STRATA, "covariance of stratum imbalances, over n", True),
        "xi": Variable(("n", "margin", "other_margin"), "covariance of the overall and marginal imbalances", True),
        "treated_count": Variable(("n", "treated"), "probability of this number on treatment"),
        "level_imbalance": _new(_LEVELS, "covariance of the levels' imbalances, each over the root of its size"),
        "level_agreement": _new(_LEVELS, "covariance of two paths' agreement within levels, over n"),
        "lone_imbalance": _new(("n", "lone_level"), "variance of a level's imbalance over the root of its size"),
        "lone_agreement": _new(("n", "lone_level"), "variance of two paths' agreement within a level, over n"),
        "kappa": _new(("n",), "variance of the arms that main effects leave, over that of simple randomization"),
    },
    "sample_size": {
        "sample_size": Variable(_PLANNED, "total sample size that reaches the target power"),
        "sample_size_lower": Variable(_PLANNED, "lower 95% Monte Carlo limit of the sample size"),
        "sample_size_upper": Variable(_PLANNED, "upper 95% Monte Carlo limit of the sample size"),
        "power": Variable(_PLANNED, "power at the sample size, from fresh trials"),
        "mcse": Variable(_PLANNED, "Monte Carlo standard error of the power"),
        "size": Variable(_PLANNED, "worst type I error at the sample size, from fresh trials"),
        "size_mcse": Variable(_PLANNED, "Monte Carlo standard error of the type I error"),
        "textbook_size": Variable(_PLANNED, "total sample size by the normal formula, which ignores the allocation"),
        "expected_events": Variable(_PLANNED, "expected number of events at the sample size", True),
        "score_size": _new(_PLANNED, "total sample size by Farrington and Manning's formula"),
        "uses_margins": _uses_margins(_PLANNED),
        "marginal_effect": _new(("effect",), "the ratio over all strata that the effect within strata gives"),
    },
    "variance_gap": {
        **_at_both_limits(
            sampling_variance=Variable(_GAP, "limiting variance of T over trials, divided by n"),
            randomization_variance=Variable(_GAP, "limiting variance of T* over paths, divided by n"),
            gap=Variable(_GAP, "randomization variance minus sampling variance"),
            variance_ratio=Variable(_GAP, "randomization variance over sampling variance"),
            limiting_size=Variable(_GAP, "limiting type I error of the randomization test"),
        ),
        "local_power": Variable(_CELL, "power under local alternatives", True),
        "uses_margins": _uses_margins(("n",)),
    },
    "gap_spectrum": {
        "ratio": Variable(("mode",), "eigenvalue of Psi against the stratum probabilities"),
        "confirmed_ratio": Variable(("mode",), "the direction's ratio on independent replicates"),
        "confirmed_ratio_mcse": Variable(("mode",), "Monte Carlo standard error of the confirmed ratio"),
        "direction": Variable(("mode", "stratum"), "deviation of the stratum's effect from the marginal effect"),
    },
    "balance": {
        "probability": Variable(("n", "scope", "imbalance"), "probability that the trial ends with this imbalance"),
        "mean_imbalance": Variable(("n", "scope"), "mean of the largest absolute imbalance"),
        "mean_imbalance_mcse": Variable(("n", "scope"), "Monte Carlo standard error of the mean imbalance"),
        "factor_imbalance": Variable(("n", "factor"), "mean of the largest absolute imbalance over a factor's levels"),
        "factor_imbalance_mcse": Variable(("n", "factor"), "Monte Carlo standard error of a factor's imbalance"),
        "correct_guess": Variable(("n",), "share of arms guessed by someone who knows the rule and the history"),
        "correct_guess_mcse": Variable(("n",), "Monte Carlo standard error of the share guessed"),
    },
    "analyze": {
        "p_value": Variable(_TESTED, "p-value"),
        "p_value_mcse": Variable(_TESTED, "Monte Carlo standard error of the p-value"),
        **_at_both_limits(
            statistic=Variable(_TESTED, "score statistic T"),
            threshold=_new(_TESTED, "value of T* from which a path counts as extreme"),
            bin_centre=Variable(_BINS, "value of T* in the middle of the bin", True),
            bin_paths=Variable(_BINS, "paths whose T* falls in the bin", True),
        ),
        "estimate": Variable(_TESTED, "estimated effect: treatment minus control, or over control for a ratio", True),
        "ci_lower": Variable(_TESTED, "lower confidence limit, from inverting the test", True),
        "ci_upper": Variable(_TESTED, "upper confidence limit, from inverting the test", True),
        "randomized": Variable(("arm",), "participants randomized"),
        "analysed": Variable(("arm",), "participants with an outcome"),
        "events": Variable(("arm",), "participants with the event", True),
    },
}
