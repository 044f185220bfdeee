"""The result of ``balance``."""

from sigacy._results.schema.variables import Variable, added, with_errors

COORDINATES = {
    "scope": "where the imbalance is counted",
    "imbalance": "largest absolute difference between the arms' counts, scaled to the smallest arm",
    "factor": "factor",
    "participant": "place in the order of enrolment",
    "planned_share": "the arm's share by the allocation ratio",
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
