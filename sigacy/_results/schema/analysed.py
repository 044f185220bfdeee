"""The tests of a result of ``analyze``."""

from sigacy._results.schema.variables import CELL, Variable, added, at_both_limits, of_one_test

COORDINATES = {
    "arm": "arm",
    "arm_label": "the arm's label in the table",
    "bin": "bin of the histogram",
}

_TESTED = CELL[2:]
_BINS = ("boundary", "analysis", "bin")

_TESTS = {
    "p_value": Variable(_TESTED, "p-value"),
    "p_value_mcse": Variable(_TESTED, "Monte Carlo standard error of the p-value"),
    **at_both_limits(
        statistic=Variable(_TESTED, "score statistic T; Wald's z for a regression by maximum likelihood"),
        threshold=added(_TESTED, "value of T* from which a path counts as extreme"),
        bin_centre=Variable(_BINS, "value of T* in the middle of the bin", True),
        bin_paths=Variable(_BINS, "paths whose T* falls in the bin", True),
    ),
    "estimate": Variable(_TESTED, "estimated effect: treatment minus control, or over control for a ratio", True),
    "ci_lower": Variable(_TESTED, "lower confidence limit, from inverting the test", True),
    "ci_upper": Variable(_TESTED, "upper confidence limit, from inverting the test", True),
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
