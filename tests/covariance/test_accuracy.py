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


def test_the_table_has_both_analyses_of_the_scripts_cases(script, grid):
    cases = pd.DataFrame([case for case in script["CASES"] for _ in range(2)])
    pd.testing.assert_frame_equal(grid[cases.columns], cases, check_dtype=False)


def test_the_region_is_covered_for_every_outcome(grid):
    inside = grid[grid.inside]
    assert {2, 500} <= set(inside.centres)
    assert 0.05 in set(inside.control)
    for outcome in ["continuous", "risk difference", "ordinal", "count", "time to event"]:
        own = inside[inside.outcome == outcome]
        assert (own[["unequal", "measure", "dropout", "at_margin"]].nunique() == 2).all()


def test_inside_the_region_siga_r_is_within_half_a_point_and_quiet(grid):
    rows = grid[grid.inside & ~(grid.events < FEW_EVENTS) & (grid.outcome != "count")]
    assert rows.miss.max() < 0.5
    assert not rows.warned.any()


def test_so_it_is_for_a_count_but_for_a_long_tail(grid):
    rows = grid[grid.inside & (grid.outcome == "count") & (grid.dispersion <= 1) & (grid.strength <= 0.6)]
    assert (rows.miss < 0.5 + Z * rows.power_error_mcse).all()
    assert not rows.warned.any()


def test_with_few_events_it_is_within_a_point_at_risks_of_five_percent(grid):
    assert grid[grid.inside & (grid.events < FEW_EVENTS) & (grid.control >= 0.05)].miss.max() < 1


def test_no_design_misses_by_a_point_without_a_warning(grid):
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
