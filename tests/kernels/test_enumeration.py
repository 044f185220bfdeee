"""Allocation, calibration and p-values against exact enumeration of every path on a short sequence."""

import itertools

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from sigacy._kernels.inputs import Family
from sigacy._trials.enrolment import Enrolment
from tests.cases import RULES, Z, assert_law, assert_rate, participants
from tests.twins import allocation as naive
from tests.twins import scores as naive_scores

TABLE = pd.DataFrame({"a": [0, 1, 0, 0, 1, 0, 0], "b": list("xyxzxxx"), "one": "only"})
SMALL = {"a": 0.3, "b": [1.0]}


def numbered(paths):
    return paths @ 2 ** np.arange(paths.shape[-1])[::-1]


def simulated(design, trials, n):
    enrolment = Enrolment.of(design, 1, Family.TRIALS)
    enrolled = enrolment.enrol(0, trials, n)
    return enrolled, enrolment.allocate(enrolled)


def joint_law(design, n):
    """Each sequence of strata, its probability, and the law of the paths on it."""
    for strata in itertools.product(range(len(design.strata)), repeat=n):
        chance = design.strata.probability.to_numpy()[list(strata)].prod()
        yield np.array(strata), chance, *naive.law(design.rule, participants(design, strata))


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_paths_on_a_given_sequence_follow_the_exact_law(rule):
    paths = sg.allocate(TABLE, list(TABLE), rule, paths=200_000, seed=1)
    assert_law(numbered(paths), naive.law(rule, TABLE.to_dict("records"))[1])


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_simulated_trials_follow_the_exact_law(rule):
    design = sg.Design(SMALL, rule)
    enrolled, arms = simulated(design, 200_000, 5)
    expected = np.concatenate([chance * law for _, chance, _, law in joint_law(design, 5)])
    assert_law(32 * numbered(enrolled.strata.T) + numbered(arms.T), expected)


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_the_replay_of_recorded_arms_gives_the_rules_probabilities(rule):
    design = sg.Design({"a": 0.5, "b": [0.2, 0.3, 0.5]}, rule)
    enrolled, arms = simulated(design, 1, 80)
    found = rule._replay(design._strata, enrolled.strata[:, 0], arms[:, 0])[:, 1]
    np.testing.assert_allclose(
        found, naive.probabilities(rule, participants(design, enrolled.strata[:, 0]), arms[:, 0])
    )


@pytest.mark.parametrize("measure", ["range", "variance"])
@pytest.mark.parametrize("unit", [0.1, 1 / 3, 1e-9, 700])
def test_only_the_ratios_of_weights_matter(measure, unit):
    table = pd.DataFrame(np.random.default_rng(1).integers(3, size=(200, 3)), columns=list("abc"))

    def paths(unit):
        weights = {"a": unit, "b": 2 * unit, "c": 3 * unit}
        return sg.allocate(
            table, list("abc"), sg.Minimization(measure=measure, weights=weights, overall_weight=0), paths=50, seed=1
        )

    assert (paths(unit) == paths(1)).all()


def test_calibration_estimates_the_exact_moments():
    design, n, replicates = sg.Design(SMALL), 5, 400_000
    moments, treated = {name: np.zeros((2, 2, 2)) for name in ("gamma", "psi", "sigma_d", "xi")}, np.zeros(n + 1)
    for strata, chance, paths, law in joint_law(design, n):
        inside, signs = np.eye(2)[strata], 2 * paths - 1
        d, pairs = signs @ inside, (signs[:, None] * signs).reshape(-1, n) @ inside
        for name, values, weights in [
            ("gamma", d / np.sqrt(np.maximum(inside.sum(axis=0), 1)), law),
            ("sigma_d", d / np.sqrt(n), law),
            ("xi", d @ [[1, 0], [1, 1]], law),
            ("psi", pairs / np.sqrt(n), np.outer(law, law).ravel()),
        ]:
            products = values[:, :, None] * values[:, None]
            moments[name] += chance * np.tensordot(weights, np.stack([products, products**2], axis=1), 1)
        treated += chance * np.bincount(paths.sum(axis=1), law)
    found = sg.calibrate(design, n, replicates=replicates, seed=1).isel(n=0)
    for name, (mean, square) in moments.items():
        assert (np.abs(found[name].values - mean) < Z * np.sqrt((square - mean**2) / replicates)).all(), name
    assert_rate(found.treated_count.values, treated, replicates)


@pytest.mark.parametrize("rule", ["range", "Hu and Hu", "blocks of 4"])
def test_balance_and_guessing_match_their_exact_values(rule):
    design, n, trials = sg.Design({"a": 0.3, "b": 0.5}, RULES[rule]), 4, 100_000
    histogram, guessed, by_factor = np.zeros((3, n + 1)), 0, np.zeros(2)
    for strata, chance, paths, law in joint_law(design, n):
        d = (2 * paths - 1) @ np.eye(4, dtype=int)[strata]
        factors = [np.abs(d.reshape(-1, 2, 2).sum(axis=axis)).max(axis=1) for axis in (2, 1)]
        for scope, sizes in enumerate([np.abs(d.sum(axis=1)), np.max(factors, axis=0), np.abs(d).max(axis=1)]):
            histogram[scope] += chance * np.bincount(sizes, law, n + 1)
        by_factor += chance * (np.array(factors) @ law)
        people = participants(design, strata)
        chances = np.array([naive.probabilities(design.rule, people, path) for path in paths])
        guessed += chance * law @ np.maximum(chances, 1 - chances).mean(axis=1)
    found = sg.balance(design, [9, n], trials=trials, seed=1).isel(n=1)
    assert_rate(found.probability.values[:, :3], histogram[:, :3], trials)
    assert abs(found.correct_guess - guessed) < Z * found.correct_guess_mcse
    assert (abs(found.factor_imbalance - by_factor) < Z * found.factor_imbalance_mcse).all()
    assert (abs(found.mean_imbalance - histogram @ np.arange(n + 1)) < Z * found.mean_imbalance_mcse).all()


OUTCOMES = {
    "continuous": [1.2, -0.4, 0.3, 2.5, 0.9, -1.1, 1.7, 0.2, 1.4],
    "tied binary": [1, 0, 0, 1, 1, 0, 1, 1, 0],
    "missing": [1, np.nan, 0, 1, 1, 0, np.nan, 1, 0],
}
HYPOTHESES = [
    (sg.Superiority(), [(0, 0)]),
    (sg.Superiority(alternative="less"), [(0, -1)]),
    (sg.NonInferiority(0.25), [(-0.25, 1)]),
    (sg.NonInferiority(0.25, higher_is_better=False), [(0.25, -1)]),
    (sg.Equivalence(lower=-0.2, upper=0.9), [(-0.2, 1), (0.9, -1)]),
]


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("rule", ["range", "thirds", "blocks of 6"])
def test_p_values_match_enumeration(rule, outcome):
    table = pd.DataFrame({"a": [0, 1, 0, 0, 1, 1, 0, 1, 0], "b": list("xyxzxxyxx")})
    paths, law = naive.law(RULES[rule], table.to_dict("records"))
    arms, y = np.array([1, 0, 0, 1, 1, 0, 1, 1, 0]), np.array(OUTCOMES[outcome])
    columns = {"unadjusted": [], "adjusted": [table.a, table.b == "y", table.b == "z"]}
    data = {"outcome": "y", "treatment": "arm", "control": 0, "factors": ["a", "b"], "rule": RULES[rule], "seed": 1}
    for hypothesis, tests in HYPOTHESES:
        found = sg.analyze(table.assign(y=y, arm=arms), hypothesis=hypothesis, null_variance=False, **data)
        for analysis, terms in columns.items():
            exact = []
            for boundary, side in tests:
                r = naive_scores.residual(y - boundary * arms, terms, ~np.isnan(y))
                rerun, observed = (side * (x - 0.5) @ r if side else abs((x - 0.5) @ r) for x in (paths, arms))
                exact.append(law[rerun >= observed - 1e-9].sum())
            count = sg.select(found.p_value, analysis=analysis).item() * 100_000 - 1
            assert_rate(count / 99_999, max(exact), 99_999)
