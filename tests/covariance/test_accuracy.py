"""data/accuracy.csv, which pairs SIGA-R with the randomization test over many designs, bears out what the book says."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

from tests.cases import Z

SCRIPT = Path(__file__).parents[2] / "data" / "accuracy.py"
FEW_EVENTS = 50


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(SCRIPT))


@pytest.fixture(scope="module")
def grid():
    rows = pd.read_csv(SCRIPT.with_suffix(".csv")).fillna({"warnings": ""})
    compared = rows.n * (1 + rows.ratio) / (1 + (rows.arms - 1) * rows.ratio)
    inside = (compared >= 300) & (compared >= 5 * rows.centres) & (rows.p <= 0.8) & (rows.covariance == "margins")
    miss = rows[["size_error", "power_error"]].abs().max(axis=1)
    return rows.assign(inside=inside, miss=miss, warned=rows.warnings != "")


@pytest.mark.stored_data
def test_the_stored_table_has_both_analyses_of_the_scripts_cases(script, grid):
    cases = pd.DataFrame([case for case in script["CASES"] for _ in range(2)])
    pd.testing.assert_frame_equal(grid[cases.columns], cases, check_dtype=False)


@pytest.mark.stored_data
def test_the_stored_table_covers_the_region_for_every_outcome(grid):
    inside = grid[grid.inside]
    assert {2, 500} <= set(inside.centres)
    assert 0.05 in set(inside.control)
    for outcome in ["continuous", "risk difference", "ordinal", "count", "time to event"]:
        own = inside[inside.outcome == outcome]
        assert (own[["unequal", "measure", "dropout", "at_margin"]].nunique() == 2).all()


@pytest.mark.stored_data
def test_the_stored_table_has_siga_r_within_half_a_point_and_quiet_inside_the_region(grid):
    rows = grid[grid.inside & ~(grid.events < FEW_EVENTS) & (grid.outcome != "count")]
    assert rows.miss.max() < 0.5
    assert not rows.warned.any()


@pytest.mark.stored_data
def test_the_stored_table_has_the_same_for_a_count_without_a_long_tail(grid):
    rows = grid[grid.inside & (grid.outcome == "count") & (grid.dispersion <= 1) & (grid.strength <= 0.6)]
    assert (rows.miss < 0.5 + Z * rows.power_error_mcse).all()
    assert not rows.warned.any()


@pytest.mark.stored_data
def test_the_stored_table_has_it_within_a_point_at_risks_of_five_percent(grid):
    assert grid[grid.inside & (grid.events < FEW_EVENTS) & (grid.control >= 0.05)].miss.max() < 1


@pytest.mark.stored_data
def test_the_stored_table_to_which_the_warnings_were_tuned_has_no_unwarned_miss_of_a_point(grid):
    assert (grid.miss > 1).sum() > 50
    assert grid[~grid.warned].miss.max() < 1


@pytest.mark.parametrize(
    "wanted",
    [
        {"outcome": "count", "n": 120, "centres": 6, "p": 0.8},
        {"outcome": "continuous", "n": 100, "centres": 50, "p": 0.8},
        {"outcome": "risk difference", "n": 100, "control": 0.05, "at_margin": True},
        {"outcome": "ordinal", "n": 120, "p": 0.8},
    ],
    ids=["a long tail", "sparse levels", "few events", "quiet"],
)
def test_the_code_still_gives_the_tables_errors_and_warnings(script, grid, wanted):
    seed, case = next((k, case) for k, case in enumerate(script["CASES"]) if wanted.items() <= case._asdict().items())
    found, stored = pd.DataFrame(script["measure"](case, seed)), grid[2 * seed : 2 * seed + 2]
    assert found.warnings.tolist() == stored.warnings.tolist()
    assert (abs(found.power_error.values - stored.power_error) < Z * 2**0.5 * stored.power_error_mcse).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"outcome": "continuous", "n": 340, "centres": 17, "p": 0.75, "ratio": 3},
        {"outcome": "ordinal", "n": 420, "centres": 33, "p": 0.7, "ratio": 2, "dropout": 0.15},
        {"outcome": "time to event", "n": 380, "centres": 12, "p": 0.75},
    ],
    ids=lambda changes: changes["outcome"],
)
def test_designs_of_the_region_that_are_not_in_the_table_are_as_close(script, changes):
    case = script["CASES"][0]._replace(**changes)
    assert case not in script["CASES"]
    for row in script["measure"](case, 1_000):
        assert abs(row["power_error"]) < 0.5 + Z * row["power_error_mcse"] and not row["warnings"]
