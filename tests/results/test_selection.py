"""Designs from tables, grids and selection by label."""

import numpy as np
import pandas as pd
import pytest

import sigacy as sg
from tests.cases import TWO_FACTORS, assert_rate


def test_a_pilot_table_and_its_frequencies_give_one_design(tmp_path):
    pilot = pd.DataFrame({"site": [10, 2, 10, 2, 2], "stage": ["II", "I", "II", "II", "I"]})
    counted = pilot.value_counts().reset_index()
    counted.loc[len(counted)] = [99, "III", 0]
    counted.to_csv(tmp_path / "counts.csv", index=False)
    design = sg.Design.from_data(pilot, ["site", "stage"])
    assert design.strata.values.tolist() == [[2, "I", 0.4], [2, "II", 0.2], [10, "II", 0.4]]
    assert design.factors["site"] == pytest.approx({2: 0.6, 10: 0.4})
    assert design == sg.Design.from_data(tmp_path / "counts.csv", ["site", "stage"], frequency="count")


def test_a_design_from_data_keeps_the_factors_correlation():
    """A copy of a factor votes with it, so it acts as a doubled weight."""
    copied = sg.Design.from_data(pd.DataFrame({"a": [0, 1], "copy": [0, 1]}), ["a", "copy"])
    weighted = sg.Design({"a": 0.5}, sg.Minimization(weights={"a": 2}))
    call = {"n": 50, "effect": 0.5, "method": ["rt", "siga-r"], "trials": 500, "calibration": 2_000, "seed": 1}
    first, second = (
        sg.power(d, sg.Continuous(prognosis={"a": 1}), sg.Superiority(), **call) for d in (copied, weighted)
    )
    assert first.rejections.equals(second.rejections)


def test_the_largest_design_runs_and_keeps_its_size():
    design = sg.Design({f"x{k}": 0.5 for k in range(22)})
    call = {"n": 80, "effect": 0, "method": "rt", "trials": 3_000, "paths": 99, "seed": 1}
    assert_rate(sg.power(design, sg.Continuous(prognosis={"x3": 1}), sg.Superiority(), **call).power, 0.05, 3_000)


@pytest.fixture(scope="module")
def result():
    hypothesis = sg.Equivalence(lower=-0.5, upper=[0.5, 0.6])
    call = {"n": [80, 40, 60], "effect": np.arange(-0.3, 0.35, 0.1), "trials": 100, "calibration": 2_000, "seed": 1}
    return sg.power(sg.Design(TWO_FACTORS), sg.Continuous(), hypothesis, **call)


def test_grids_are_rounded_on_entry_and_keep_their_order(result):
    assert result.effect.values.tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert result.n.values.tolist() == [80, 40, 60]
    assert result.power.dims == ("n", "effect", "boundary", "analysis", "method")


def test_select_takes_methods_rounded_floats_lists_and_slices(result):
    assert sg.select(result, method="siga-r", effect=0.1 + 0.2).identical(result.isel(method=1, effect=6))
    assert sg.select(result, effect=0.3 - 0.1 - 0.2, n=[60, 80]).identical(result.isel(effect=3, n=[2, 0]))
    assert sg.select(result.power, effect=slice(0.1, 0.7 - 0.4), n=slice(50, None)).identical(result.power[[0, 2], 4:])
    assert sg.select(result, boundary=-0.5, upper_boundary=0.6).identical(result.isel(boundary=1))
    assert sg.select(result, n=result.n[1], analysis=slice("adjusted", None)).identical(result.isel(n=1, analysis=[1]))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"metod": "rt"}, "did you mean 'method'"),
        ({"method": "rt"}, "allowed: 'siga-s'"),
        ({"effect": 0.1001}, "effect"),
    ],
)
def test_select_refuses_what_is_not_there(result, labels, message):
    with pytest.raises(ValueError, match=message):
        sg.select(result, **labels)
