"""The results of ``calibrate`` and ``gap_spectrum``."""

from sigacy._results.schema.variables import Variable, added, of_one_test

COORDINATES = {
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
