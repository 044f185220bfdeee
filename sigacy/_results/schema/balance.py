"""The result of ``balance``."""

from sigacy._results.schema.variables import Variable

COORDINATES = {
    "scope": "where the imbalance is counted",
    "imbalance": "largest absolute difference between the arms' counts",
    "factor": "factor",
}

BALANCE = {
    "probability": Variable(("n", "scope", "imbalance"), "probability that the trial ends with this imbalance"),
    "mean_imbalance": Variable(("n", "scope"), "mean of the largest absolute imbalance"),
    "mean_imbalance_mcse": Variable(("n", "scope"), "Monte Carlo standard error of the mean imbalance"),
    "factor_imbalance": Variable(("n", "factor"), "mean of the largest absolute imbalance over a factor's levels"),
    "factor_imbalance_mcse": Variable(("n", "factor"), "Monte Carlo standard error of a factor's imbalance"),
    "correct_guess": Variable(("n",), "share of arms guessed by someone who knows the rule and the history"),
    "correct_guess_mcse": Variable(("n",), "Monte Carlo standard error of the share guessed"),
}
