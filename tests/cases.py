"""Designs, rules and checks that several test files share."""

import numpy as np
import pytest
from scipy import stats

import sigacy as sg
from sigacy._analysis.paths import AllocationJob
from sigacy._kernels.inputs import Family, Purpose, stream_keys
from sigacy._trials.enrolment import Participants

# For a test of something else, on a trial so small that SIGA rightly says it may differ from the randomization test.
TOO_SMALL_FOR_SIGA = pytest.mark.filterwarnings("ignore:.*siga-[sr] can (miss|differ notably from) the randomization")

RULES = {
    "range": sg.Minimization(),
    "deterministic": sg.Minimization(1),
    "fair coin": sg.Minimization(0.5),
    "short p": sg.Minimization(0.75),
    "Pocock-Simon": sg.Minimization(0.67, overall_weight=0),
    "variance": sg.Minimization(0.85, measure="variance"),
    "decimal weights": sg.Minimization(0.9, weights={"a": 0.1, "b": 0.2}, overall_weight=0.3),
    "thirds": sg.Minimization(0.9, measure="variance", weights={"a": 1 / 3, "b": 2 / 3}),
    "Hu and Hu": sg.Minimization(0.85, measure="variance", stratum_weight=2),
    "zero weight": sg.Minimization(weights={"b": 0}, stratum_weight=1),
    "burn-in": sg.Minimization(0.95, burn_in=3),
    "blocks of 4": sg.PermutedBlocks(4),
    "blocks of 6": sg.PermutedBlocks(6),
    "simple": sg.SimpleRandomization(),
}

TWO_FACTORS = {"x1": 0.5, "x2": 0.4}

# Statistical tests have fixed seeds and allow four standard errors, which a right answer exceeds once in 16,000.
Z = 4
RARE = 2 * stats.norm.sf(Z)


def assert_rate(found, expected, trials, other_trials=np.inf):
    error = np.sqrt(expected * (1 - np.asarray(expected)) * (1 / trials + 1 / other_trials))
    assert np.all(np.abs(np.asarray(found) - expected) <= Z * error), f"{np.asarray(found)} against {expected}"


def assert_law(outcomes, probabilities):
    """Pearson's test of outcomes numbered from 0, with the rarest pooled until each class expects at least 10."""
    counts, expected = np.bincount(outcomes, minlength=len(probabilities)), len(outcomes) * np.asarray(probabilities)
    assert not counts[expected == 0].any()
    order = np.argsort(expected)[np.count_nonzero(expected == 0) :]
    pooled = max(np.count_nonzero(expected[order] < 10), np.searchsorted(np.cumsum(expected[order]), 10) + 1)
    counts, expected = (np.append(x[order][:pooled].sum(), x[order][pooled:]) for x in (counts, expected))
    assert stats.chisquare(counts, expected).pvalue > RARE


def participants(design, strata):
    rows = design.strata.drop(columns="probability").iloc[np.asarray(strata)]
    return rows.to_dict("records")


def paths_of_analysis(table, rule, arms, count, seed):
    """Those that analyze runs with this seed, for a table whose factors a and b are 0 or 1."""
    planned = sg.Design({"a": 0.5, "b": 0.5}, rule, arms=arms)
    compiled, strata = rule._compile(planned._strata, planned._arms), np.int32(2 * table.a + table.b)[:, None]
    job = AllocationJob(
        compiled, Participants.of(strata, compiled), stream_keys(seed, Family.TRIALS)[Purpose.PATHS], count
    )
    return job.run(0, count, np.zeros(1, np.int32))["arms"]
