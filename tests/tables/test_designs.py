"""Designs as people type them: counts, rounded shares, tables with totals, and no factor at all."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sigacy as sg
from tests.tables.trial_tables import analyze, trial

SIMPLE = sg.SimpleRandomization()
METHODS = ["rt", "siga-s", "siga-r", "conventional"]
SMALL = {"trials": 400, "paths": 199, "calibration": 2_000, "seed": 1}


@pytest.mark.parametrize(
    "given", [[37, 21, 15], [0.33, 0.33, 0.33], [0.17, 0.17, 0.67], [37.5, 62.5], [33.3, 33.3, 33.3], [0.03] * 35]
)
def test_counts_and_rounded_shares_are_scaled(given):
    np.testing.assert_allclose(sg.Design({"site": given}).strata.probability, np.divide(given, sum(given)))


@pytest.mark.parametrize("given", [[0.5, 0.3, 0.1], [0.25, 0.25, 0.25], [0.4, 0.4], [0, 0], [37, 0.5], [40]])
def test_shares_that_rounding_does_not_explain_are_refused(given):
    with pytest.raises(ValueError, match="sum to 1"):
        sg.Design({"site": given})


@pytest.mark.parametrize("counts", [{"A": 37, "B": 21, "Yhteensä": 58}, {"Yhteensä": 100, "A": 33, "B": 66}])
def test_counts_with_their_total_are_a_question(counts):
    with pytest.warns(sg.SigacyWarning, match="'Yhteensä' that is the sum of the others"):
        typed = sg.Design({"site": counts})
    assert sg.Design({"site": {level: count / sum(counts.values()) for level, count in counts.items()}}) == typed


@pytest.mark.parametrize("counts", [[30, 20, 50], [1, 1, 2], [0.25, 0.25, 0.5], [30, 10, 60], [40, 40]])
def test_a_level_that_is_no_total_raises_no_question_whatever_its_name(counts):
    levels = ["Distal", "Proximal", "Total"][-len(counts) :]
    design = sg.Design.from_data(pd.DataFrame({"kind": levels, "n": counts}), ["kind"], frequency="n")
    assert design.factors["kind"]["Total"] == pytest.approx(counts[-1] / sum(counts))
    assert sg.Design({"kind": dict(zip(levels, counts, strict=True))}).factors == design.factors


@pytest.mark.parametrize("word", ["Total", "All sites", "Yhteensä"])
def test_a_total_in_a_table_of_frequencies(word):
    table = pd.DataFrame({"site": ["A", "B", word], "n": [30, 10, 40]})
    with pytest.warns(sg.SigacyWarning, match=r"row 2 .*a total of other rows.*where={'site': \['A', 'B'\]}"):
        sg.Design.from_data(table, ["site"], frequency="n")
    design = sg.Design.from_data(table, ["site"], frequency="n", where={"site": ["A", "B"]})
    assert design.factors["site"] == {"A": 0.75, "B": 0.25}


def test_subtotals_and_a_last_row():
    table = pd.DataFrame({"sex": list("FFFMM"), "site": ["A", "B", "All", "A", "B"], "n": [3, 4, 7, 5, 6]})
    with pytest.warns(sg.SigacyWarning, match="row 2 holds 'All'"):
        sg.Design.from_data(table, ["sex", "site"], frequency="n")
    with pytest.warns(sg.SigacyWarning, match="row 2 holds 'Yhteensä'"):
        sg.allocate(pd.DataFrame({"site": ["A", "B", "Yhteensä"], "age": [61, 70, 131]}), ["site"])


@pytest.mark.parametrize(
    "design",
    [sg.Design({}, SIMPLE), sg.Design({}, sg.PermutedBlocks()), sg.Design({"a": {"x": 37, "y": 21}, "b": [0.33] * 3})],
    ids=repr,
)
def test_such_a_design_is_run_stored_shown_and_verified(design, tmp_path):
    power = sg.power(design, sg.Continuous(), sg.Superiority(), n=100, effect=0.5, method=METHODS, **SMALL)
    np.testing.assert_allclose(power.power, 0.697, atol=0.09)  # the t test's, within 4 standard errors
    balance = sg.balance(design, [20, 40], trials=200, seed=1)
    for result in (power, balance, sg.calibrate(design, 100, replicates=2_000, seed=1)):
        sg.save(result, tmp_path / "result.nc")
        assert sg.verify(tmp_path / "result.nc")
        assert str(sg.summary(sg.load(tmp_path / "result.nc"))) == str(sg.summary(result))
        assert not sg.to_frame(result).empty
    sg.report(power, tmp_path / "report.html")
    assert sg.plot.balance(balance).axes


def test_a_trial_with_no_factor(tmp_path):
    table = trial()
    table["arm"] = sg.allocate(table, [], SIMPLE, seed=1)
    result = analyze(table, outcome="score", control=0, factors=[], rule=SIMPLE, method=METHODS, calibration=2_000)
    expected = stats.ttest_ind(*(arm.score for _, arm in table.groupby("arm"))).pvalue
    np.testing.assert_allclose(sg.select(result.p_value, method="conventional"), expected)
    assert sg.verify(result, data=table)
    sg.report(result, tmp_path / "report.html")
    assert sg.Design.from_data(table, [], SIMPLE) == sg.Design({}, SIMPLE)
    with pytest.raises(ValueError, match="minimization needs at least one factor"):
        analyze(table, factors=[])
