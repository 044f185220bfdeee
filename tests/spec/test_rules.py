"""Allocation to any arms: against exact enumeration and published examples, and what it refuses."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sigacy as sg
from sigacy._analysis.trial import doubt_about_arms
from sigacy._kernels.inputs import Family
from sigacy._spec.arms import TWO_ARMS
from sigacy._trials.enrolment import Enrolment, Participants
from tests.cases import RULES, Z, assert_law, assert_rate, participants
from tests.twins import allocation as naive
from tests.twins import arms as naive_arms
from tests.twins.arms import DESIGNS, allowed_arms, arms_of

TABLE = pd.DataFrame({"a": [0, 1, 0, 0, 1, 0, 0], "b": list("xyxzxxx")})
FACTORS = {"a": 0.5, "b": [0.2, 0.3, 0.5]}
STRATA = np.int32([0, 4, 0, 2, 3, 0, 0])  # of FACTORS, for the same participants
THREE = ["placebo", "low", "high"]
TWO_TO_ONE = {"placebo": 1, "drug": 2}
HAN = sg.Minimization(0.8, ratio="scaled", coin="han")
QUIET = {"seed": 1, "threads": 1, "progress": False}


def design_of(rule, ratio, factors=FACTORS):
    return sg.Design(factors, rule, arms=arms_of(ratio))


def assert_paths(paths, law):
    assert_law(np.ravel_multi_index(paths.T, law.shape), law.ravel())


def on_one_sequence(enrolment, strata, trials):
    return Participants.of(np.repeat(strata[:, None], trials, axis=1), enrolment.rule)


def simulated(design, trials, n):
    enrolment = Enrolment.of(design, 1, Family.TRIALS)
    enrolled = enrolment.enrol(0, trials, n)
    return enrolled.strata.T, enrolment.allocate(enrolled).T


def replay(design, strata, arms):
    return design.rule._replay(design._strata, np.int32(strata), np.uint8(arms), design._arms)


@pytest.mark.parametrize("name", DESIGNS)
def test_paths_trials_and_the_replay_follow_the_exact_law(name):
    (rule, ratio), design = DESIGNS[name], design_of(*DESIGNS[name])
    n = 4 if len(naive_arms.Minimizer(rule, ratio).arm) > 3 else 5
    law = naive_arms.law(rule, ratio, TABLE[:n].to_dict("records"))
    paths = sg.allocate(TABLE[:n], list(TABLE), rule, arms=arms_of(ratio), paths=100_000, **QUIET)
    assert_paths(paths, law)
    enrolment = Enrolment.of(design, 1, Family.TRIALS)
    assert_paths(enrolment.allocate(on_one_sequence(enrolment, STRATA[:n], 100_000)).T, law)
    if rule._stand_in(design._arms) is None:
        for path in paths[:20]:
            assert replay(design, STRATA[:n], path)[np.arange(n), path].prod() == pytest.approx(law[tuple(path)])


@pytest.mark.parametrize("name", [name for name, (_, ratio) in DESIGNS.items() if len(ratio) > 2])
def test_a_rerun_that_holds_the_other_arms_follows_its_law(name):
    (rule, ratio), recorded = DESIGNS[name], np.uint8([2, 1, 0, 1, 2])
    enrolment = Enrolment.of(design_of(rule, ratio), 1, Family.TRIALS)
    enrolled = on_one_sequence(enrolment, STRATA[:5], 50_000)
    again = enrolment.reallocate(enrolled, np.repeat(recorded[:, None], 50_000, axis=1), 2)
    assert_paths(again.T, naive_arms.law(rule, ratio, TABLE[:5].to_dict("records"), allowed_arms(recorded, 2)))


def test_two_runs_of_two_arms_are_independent():
    rule, ratio = DESIGNS["2:1"]
    enrolment = Enrolment.of(design_of(rule, ratio), 1, Family.TRIALS)
    pairs = enrolment.allocate_twice(on_one_sequence(enrolment, STRATA[:3], 100_000)).T
    law = naive_arms.law(rule, ratio, TABLE[:3].to_dict("records"))
    assert_paths(np.hstack([pairs % 2, pairs // 2]), np.multiply.outer(law, law))


@pytest.mark.parametrize("rule", ["range", "deterministic", "thirds", "Hu and Hu", "burn-in"])
def test_at_one_to_one_the_general_allocator_has_the_fast_paths_law(rule):
    fast = Enrolment.of(sg.Design(FACTORS, RULES[rule]), 1, Family.TRIALS)
    general = Enrolment(fast.population, fast.rule._replace(lots=RULES[rule]._lots(TWO_ARMS)), fast.keys)
    law = naive.law(RULES[rule], TABLE.to_dict("records"))[1].reshape((2,) * len(TABLE))
    for enrolment in (fast, general):
        assert_paths(enrolment.allocate(on_one_sequence(enrolment, STRATA, 100_000)).T, law)


def test_pocock_and_simons_own_example():
    """The newcomer's three levels have the counts (9, 10, 9), (9, 11, 9) and (4, 5, 3), with weights 2, 1 and 1."""
    rule = sg.Minimization(2 / 3, weights={"a": 2}, overall_weight=0)
    at_own_level = {4: (9, 10, 9), 2: (9, 11, 9), 1: (4, 5, 3)}  # these strata share one level each with stratum 7
    earlier = [(own, arm) for own, counts in at_own_level.items() for arm in np.repeat([0, 1, 2], counts)]
    design = sg.Design(dict.fromkeys("abc", 0.5), rule, arms=THREE)
    strata, arms = np.transpose([*earlier, (7, 0)])
    np.testing.assert_allclose(replay(design, strata, arms)[-1], [1 / 6, 1 / 6, 2 / 3])
    twin, people = naive_arms.Minimizer(rule, (1, 1, 1)), participants(design, strata)
    for person, arm in zip(people[:-1], arms, strict=False):
        twin.record(person, arm)
    assert twin.sums(people[-1]) == [6, 10, 5]


def test_hans_coin_at_one_to_two_to_three():
    design = design_of(sg.Minimization(0.7, ratio="scaled", coin="han"), (1, 2, 3), {"a": [1.0]})
    for behind, chances in enumerate([(0.70, 0.12, 0.18), (0.06, 0.76, 0.18), (0.06, 0.12, 0.82)]):
        arms = np.repeat([0, 1, 2], np.where(np.arange(3) == behind, 0, [4, 8, 12]))
        np.testing.assert_allclose(replay(design, [0] * (len(arms) + 1), [*arms, 0])[-1], chances)


def test_a_held_rerun_is_near_the_conditional_law():
    """With the third participant held, the first two differ with chance 9/11. Given that third arm it would be 8/9."""
    enrolment = Enrolment.of(sg.Design({"a": [1.0]}, arms=THREE), 1, Family.TRIALS)
    recorded = np.repeat(np.uint8([[0], [1], [2]]), 100_000, axis=1)
    again = enrolment.reallocate(enrolment.enrol(0, 100_000, 3), recorded, 1)
    assert_rate((again[0] != again[1]).mean(), 9 / 11, 100_000)


@pytest.mark.parametrize("name", ["2:1", "3:2, shared variance", "2:1:1, heavy weights", "blocks of three arms"])
def test_by_lots_every_participant_has_the_planned_chances(name):
    rule, ratio = DESIGNS[name]
    found = sg.balance(design_of(rule, ratio), 24, trials=20_000, **QUIET)
    assert found.planned_share.values.tolist() == [part / sum(ratio) for part in ratio]
    assert_rate(found.arm_chance.values, found.planned_share.values, 20_000)


def test_under_hans_coin_the_chances_cycle():
    found = sg.balance(sg.Design({"a": [1.0]}, HAN, arms=TWO_TO_ONE), 60, trials=20_000, **QUIET)
    chances = {(0, 0): 1.0}  # of the counts so far, by a Markov chain
    for place in range(60):
        following, drug = {}, 0.0
        for (placebos, drugs), chance in chances.items():
            to_drug = 0.9 if abs(2 * placebos - drugs - 1) < abs(2 * placebos + 2 - drugs) else 0.2
            drug += chance * to_drug
            for counts, step in [((placebos, drugs + 1), to_drug), ((placebos + 1, drugs), 1 - to_drug)]:
                following[counts] = following.get(counts, 0) + chance * step
        chances = following
        assert_rate(found.arm_chance.values[place, 1], drug, 20_000)
    np.testing.assert_allclose(found.arm_chance.values[-3:, 1], [0.88, 0.34, 0.78], atol=0.02)


@pytest.mark.parametrize("name", ["three arms, shared", "scaled", "blocks at 2:1", "simple"])
def test_balance_and_guessing_match_their_exact_values(name):
    (rule, ratio), n = DESIGNS[name], 4
    design, ratio = design_of(rule, ratio, {"a": 0.3, "b": [1.0]}), np.array(ratio)
    exact = np.zeros(4)  # the imbalance overall and on factor a; guessed with all known, and within factor a
    for strata in map(np.array, itertools.product([0, 1], repeat=n)):
        law = naive_arms.law(rule, ratio.tolist(), participants(design, strata))
        for path in np.argwhere(law):
            placed = np.eye(len(ratio), dtype=int)[path]
            scaled = [placed[rows].sum(axis=0) * ratio.min() / ratio for rows in (strata < 2, strata == 0, strata == 1)]
            imbalances = np.ceil(np.ptp(scaled, axis=1) - 1e-9)
            best, locally = 0, 0
            for i in range(n):
                following = law[tuple(path[:i])].reshape(len(ratio), -1).sum(axis=1)
                best += following.max() / following.sum() / n
                seen = placed[:i][strata[:i] == strata[i]]
                behind = (len(seen) + 1) * ratio - seen.sum(axis=0) * ratio.sum()
                locally += (behind[path[i]] == behind.max()) / np.sum(behind == behind.max()) / n
            chance = law[tuple(path)] * np.where(strata, 0.3, 0.7).prod()
            exact += chance * np.array([imbalances[0], imbalances[1:].max(), best, locally])
    found = sg.balance(design, [9, n], trials=50_000, **QUIET).isel(n=1).sel(scope="overall", factor="a")
    for variable, value in zip(
        ["mean_imbalance", "factor_imbalance", "correct_guess", "local_guess"], exact, strict=True
    ):
        assert abs(found[variable] - value) <= Z * found[f"{variable}_mcse"] + 1e-12, variable
    assert found.blind_guess == ratio.max() / ratio.sum()


@pytest.mark.parametrize(
    ("name", "outcome"), [("2:1", "y"), ("scaled", "y"), ("scaled", "event"), ("Han", "y"), ("three arms", "event")]
)
def test_p_values_match_enumeration(name, outcome):
    """Under a scaled rule the two-sided p-value doubles the smaller tail. An odds ratio's paths are run afresh."""
    (rule, ratio), paths = DESIGNS[name], 39_999
    arms = np.array([1, 0, 1, 1, 0, 1, 0] if len(ratio) == 2 else [2, 1, 0, 2, 0, 2, 1])
    table = TABLE.assign(arm=[f"arm {k}" for k in arms], y=[1.2, -0.4, 0.3, 2.5, 0.9, -1.1, 0.2])
    table["event"], treatment = [1, 0, 0, 1, 1, 1, 0], len(ratio) - 1
    law = naive_arms.law(rule, ratio, TABLE.to_dict("records"), allowed_arms(arms, treatment))
    members = np.isin(arms, [0, treatment])
    r = members * (table[outcome] - table[outcome][members].mean()).to_numpy()
    rerun, observed, chances = (np.argwhere(law) == treatment) @ r, (arms == treatment) @ r, law[law > 0]
    upper, lower = chances[rerun >= observed - 1e-9].sum(), chances[rerun <= observed + 1e-9].sum()
    both = chances[abs(rerun) >= abs(observed) - 1e-9].sum()
    columns = {"outcome": outcome, "treatment": "arm", "control": "arm 0", "factors": list(TABLE)}
    options = {"rule": rule, "arms": arms_of(ratio), "analysis": "unadjusted", "paths": paths, **QUIET}
    options |= {"studentize": False}  # tests/inference enumerates the studentized test
    options |= {"measure": "odds-ratio"} if outcome == "event" else {}
    for alternative, exact, times in [
        ("greater", upper, 1),
        ("two-sided", min(upper, lower), 2) if rule.ratio == "scaled" else ("two-sided", both, 1),
    ]:
        with warnings.catch_warnings(action="ignore", category=sg.SigacyWarning):  # of so small a trial
            found = sg.analyze(table, hypothesis=sg.Superiority(alternative=alternative), **columns, **options)
        assert_rate(found.p_value.values.ravel()[-1] / times, min(exact, 1 / times), paths)


@pytest.mark.parametrize("share", [1, 8])
def test_stopping_early_keeps_the_decisions_of_a_doubled_tail(share):
    trial = sg.Design(FACTORS, HAN, arms=TWO_TO_ONE), sg.Continuous(), sg.Superiority()
    options = {"n": 45, "effect": [-0.6, 0.6], "method": "rt", "trials": 256, "paths": 1999, "share": share, **QUIET}
    early, full = (sg.power(*trial, stop_early=stop, **options).power for stop in (True, False))
    assert (early == full).all()
    assert ((full > 0.2) & (full < 0.7)).all()


@pytest.mark.parametrize("name", DESIGNS)
def test_a_trial_that_followed_its_rule_is_not_doubted(name):
    design = design_of(*DESIGNS[name])
    for strata, arms in zip(*simulated(design, 4, 300), strict=True):
        assert doubt_about_arms(design, strata, arms) is None


@pytest.mark.parametrize(
    ("stated", "true", "message"),
    [
        (DESIGNS["2:1"], (sg.SimpleRandomization(), (1, 2)), "got the arm that best restored the ratio"),
        (DESIGNS["2:1"], (sg.Minimization(), (1, 1)), "went to 'arm 1'"),
        (DESIGNS["three arms"], (sg.SimpleRandomization(), (1, 1, 1)), "for whom the rule favoured an arm"),
        (DESIGNS["scaled"], (sg.SimpleRandomization(), (1, 2)), "for whom the rule favoured an arm"),
        (DESIGNS["simple"], (sg.SimpleRandomization(), (3, 2, 1)), "went to 'arm 0'"),
        (DESIGNS["random blocks"], (sg.SimpleRandomization(), (1, 1)), "could not have given"),
        (DESIGNS["blocks at 2:1"], (sg.PermutedBlocks(6), (1, 2)), "could not have given"),
    ],
)
def test_a_trial_under_another_rule_is_doubted(stated, true, message):
    (strata,), (arms,) = simulated(design_of(*true), 1, 300)
    assert message in doubt_about_arms(design_of(*stated), strata, arms)


def test_block_sizes_are_equally_likely():
    """In blocks of 2 or 4, the first two arms are equal only in a block of 4, and then with chance 1/3."""
    paths = sg.allocate(TABLE[:2], [], sg.PermutedBlocks([4, 2]), paths=50_000, **QUIET)
    assert stats.binomtest(int((paths[:, 0] == paths[:, 1]).sum()), 50_000, 1 / 6).pvalue > 1e-4


@pytest.mark.parametrize(
    ("rule", "arms", "message"),
    [
        (sg.Minimization(), ["only"], "from 2 to 8 arms"),
        (sg.Minimization(), ["a", "b", "a"], "'a' twice"),
        (sg.Minimization(), {"a": 1, "b": 0}, r"arms\['b'\] must be a number above 0"),
        (sg.Minimization(0.3), None, "p must be a number at least 0.5 and at most 1; got 0.3"),
        (sg.Minimization(0.3), THREE, "p must be at least 1/3 .* got 0.3"),
        (sg.Minimization(0.19), {"a": 2, "b": 3}, "p must be at least 1/5"),
        (sg.Minimization(0.4, ratio="scaled"), TWO_TO_ONE, "p must be at least 1/2"),
        (sg.Minimization(coin="han"), TWO_TO_ONE, "coin='han' needs ratio='scaled'"),
        (sg.PermutedBlocks(3), None, "size must be even"),
        (sg.PermutedBlocks(), TWO_TO_ONE, "size must be a multiple of 3.* got 4"),
        (sg.PermutedBlocks([3, 6, 8]), THREE, "size must be a multiple of 3.* got 8"),
    ],
)
def test_a_rule_that_does_not_fit_its_arms_is_refused(rule, arms, message):
    with pytest.raises(ValueError, match=message):
        sg.Design(FACTORS, rule, arms=arms)
    with pytest.raises(ValueError, match=message):
        sg.allocate(TABLE, list(TABLE), rule, arms=arms)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sg.Minimization(ratio="scale"), "did you mean 'scaled'"),
        (lambda: sg.Minimization(coin="Han"), "did you mean 'han'"),
        (lambda: sg.Minimization(0), "p must be a number above 0"),
        (lambda: sg.PermutedBlocks([]), "at least one value"),
        (lambda: sg.PermutedBlocks([4, 4]), "4 twice"),
        (lambda: sg.PermutedBlocks([4, 2.5]), "size must be a whole number"),
    ],
)
def test_a_rule_that_fits_no_arms_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_scaled_rule_that_cannot_hold_its_ratio_warns():
    design = sg.Design(FACTORS, sg.Minimization(0.7, ratio="scaled"), arms={"placebo": 1, "drug": 3})
    with pytest.warns(sg.SigacyWarning, match="will drift from 3:1 to drug and placebo. Use p above 3/4"):
        found = sg.balance(design, 400, trials=500, **QUIET)
    assert_rate(found.arm_chance.values[200:, 1].mean(), 0.7, 200 * 500)
    with pytest.warns(sg.SigacyWarning, match="will drift"):
        sg.power(design, sg.Continuous(), sg.Superiority(), n=60, effect=1, method="conventional", trials=64, **QUIET)


def test_equal_rules_allocate_alike():
    def paths(rule, arms):
        return sg.allocate(TABLE, list(TABLE), rule, arms=arms, paths=50, **QUIET).tolist()

    assert paths(sg.Minimization(1 / 3), {"a": 60, "b": 40}) == paths(sg.Minimization(1 / 3), {"a": 1.5, "b": 1})
    assert paths(HAN, None) == paths(sg.Minimization(), None)
    assert paths(HAN, THREE) == paths(sg.Minimization(), THREE)
    assert sg.PermutedBlocks([4]) == sg.PermutedBlocks(4)


@pytest.mark.parametrize("name", ["Han", "random blocks of three arms"])
def test_a_stored_result_verifies(name, tmp_path):
    sg.save(sg.balance(design_of(*DESIGNS[name]), 30, trials=500, **QUIET), tmp_path / "balance.nc")
    assert sg.verify(sg.load(tmp_path / "balance.nc"))
