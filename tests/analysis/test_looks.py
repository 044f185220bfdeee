"""A finished trial's look, at the information that it had."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sigacy as sg

LOWER = sg.Superiority(alpha=0.025, alternative="less")
PLAN = sg.Looks([0.75, 1], futility=0.4)
CALL = {"treatment": "arm", "control": 0, "factors": ["stage"], "analysis": "unadjusted", "hypothesis": LOWER}


def table_with(events):
    """500 participants, of whom 480 have a score. Treatment does slightly worse."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"stage": rng.integers(2, size=500)})
    table["arm"] = sg.allocate(table, ["stage"], seed=1)
    table["time"] = rng.exponential(size=500) * np.where(table.arm, 0.8, 1)
    table["died"] = (np.arange(500) < events).astype(int)
    table["score"] = np.where(np.arange(500) < 480, rng.normal(size=500), np.nan)
    return table


def analyze(events, **options):
    call = CALL | {"outcome": "time", "event": "died", "looks": PLAN, "method": "conventional", "seed": 1}
    return sg.analyze(table_with(events), **call | options)


def test_a_trial_that_overruns_keeps_its_first_level_and_spends_only_the_rest():
    first = analyze(300, look=1, planned_information=400)
    last = analyze(440, look=2, planned_information=400, earlier_information=[300])
    assert [first.nominal_alpha.item(), last.nominal_alpha.item()] == pytest.approx([0.009649, 0.021241], abs=5e-7)
    assert [first.information.item(), last.information.item()] == [300, 440]
    assert [first.alpha_spent.item(), last.alpha_spent.item()] == pytest.approx([0.009649, 0.025], abs=5e-7)
    assert [first.decision.item(), last.decision.item()] == [-1, 0]
    said = " ".join(str(sg.summary(last)).split())
    assert "had 440 events, which is 110% of the planned 400" in said
    assert "its nominal level is 0.0212, which spends all the alpha that is left" in said


def test_a_look_that_came_as_planned_has_the_planned_level():
    planned, seen = analyze(400, look=2), analyze(400, look=2, planned_information=400, earlier_information=300)
    xr.testing.assert_allclose(seen[list(planned.data_vars)], planned, rtol=1e-12)


def test_another_outcome_counts_the_outcomes_that_are_there():
    result = analyze(0, outcome="score", event=None, look=1, planned_information=960)
    assert result.information.item() == 480
    assert stats.norm.isf(result.nominal_alpha.item()) == pytest.approx(2.9626, abs=1e-4)


def test_an_interim_look_that_reaches_the_planned_information_is_the_last():
    with pytest.warns(sg.SigacyWarning, match="410 events reach the planned 400"):
        result = analyze(410, look=1, planned_information=400)
    assert (result.nominal_alpha.item(), result.decision.item()) == (0.025, 0)  # and so it has no bound for futility
    assert "continue" not in str(sg.summary(result))


def test_typed_levels_stay_and_an_overrun_makes_them_spend_too_much():
    options = {"looks": sg.Looks([0.75, 1], levels=[0.00965, 0.0221]), "look": 2, "earlier_information": 300}
    assert analyze(400, planned_information=400, **options).alpha_spent.item() == pytest.approx(0.025, abs=5e-5)
    with pytest.warns(sg.SigacyWarning, match="at the information that was seen, which is more than the stated 0.025"):
        assert analyze(480, planned_information=400, **options).nominal_alpha.item() == 0.0221


def test_a_study_file_takes_the_information_and_its_result_verifies(tmp_path):
    table_with(440).to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        hypothesis = { type = "superiority", alpha = 0.025, alternative = "less" }
        [analyze]
        data = "trial.csv"
        outcome = "time"
        event = "died"
        treatment = "arm"
        control = 0
        factors = ["stage"]
        paths = 999
        looks = { fractions = [0.75, 1] }
        look = 2
        planned_information = 400
        earlier_information = [300]
        seed = 1
    """)
    result = sg.run(tmp_path / "study.toml")
    assert result.nominal_alpha.item() == pytest.approx(0.021241, abs=5e-7)
    sg.save(result, tmp_path / "result.nc")
    verification = sg.verify(tmp_path / "result.nc", data=tmp_path / "trial.csv")
    assert verification and verification.exact and "alpha_spent" in verification.compared


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"looks": None, "look": None}, "planned_information needs looks"),
        ({"look": None}, "say which of them"),
        ({"planned_information": None}, "earlier_information needs planned_information"),
        ({"earlier_information": ()}, "makes 1 number at look=2"),
        ({"earlier_information": [300, 440]}, "This look's is counted from the table"),
        ({"earlier_information": [0.75]}, "a number of events, must be a whole number"),
        ({"planned_information": 1}, "a number of events, must be a number above 1"),
        ({"earlier_information": [440]}, "more events than the one before"),
        ({"earlier_information": [400]}, "none is left"),
        ({"method": "rt", "paths": 45}, "never reach the level 0.0212"),
    ],
)
def test_information_that_cannot_be_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        analyze(440, **{"look": 2, "planned_information": 400, "earlier_information": [300]} | options)
