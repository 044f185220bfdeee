"""The tests of a result of ``analyze``."""

from sigacy._results.schema.variables import CELL, Variable, added, at_both_limits

COORDINATES = {
    "arm": "arm",
    "arm_label": "the arm's label in the table",
    "bin": "bin of the histogram",
}

_TESTED = CELL[2:]
_BINS = ("boundary", "analysis", "bin")

ANALYZE = {
    "p_value": Variable(_TESTED, "p-value"),
    "p_value_mcse": Variable(_TESTED, "Monte Carlo standard error of the p-value"),
    **at_both_limits(
        statistic=Variable(_TESTED, "score statistic T"),
        threshold=added(_TESTED, "value of T* from which a path counts as extreme"),
        bin_centre=Variable(_BINS, "value of T* in the middle of the bin", True),
        bin_paths=Variable(_BINS, "paths whose T* falls in the bin", True),
    ),
    "estimate": Variable(_TESTED, "estimated effect: treatment minus control, or over control for a ratio", True),
    "ci_lower": Variable(_TESTED, "lower confidence limit, from inverting the test", True),
    "ci_upper": Variable(_TESTED, "upper confidence limit, from inverting the test", True),
    "randomized": Variable(("arm",), "participants randomized"),
    "analysed": Variable(("arm",), "participants with an outcome"),
    "events": Variable(("arm",), "participants with the event", True),
}
