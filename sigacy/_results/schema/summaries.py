"""The description of the arms in a result of ``analyze``."""

from sigacy._results.schema.variables import added

COORDINATES = {
    "category": "category of an ordinal outcome, rising",
    "time": "round time at which the survival curves are read",
    "risk_time": "round time at which the participants at risk are counted",
    "factor_level": "level of a factor",
    "factor_name": "the level's factor",
    "level_name": "the level's label in the table",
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
