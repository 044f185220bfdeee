"""Warnings are records: each reaches the cells that it concerns, and no others."""

import json

import numpy as np
import pandas as pd
import pytest

import sigacy as sg

pytestmark = pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")

MANY = {f"x{k}": 0.5 for k in range(9)}
OVERFITTED = {"effect": 0.2, "method": ["regression", "rt"], "trials": 300, "paths": 99, "seed": 1}


def protocol(result, **cell):
    return " ".join(str(sg.summary(result, **cell).protocol).split())


@pytest.mark.parametrize("factor", ["score", "grade"])
def test_a_factors_name_does_not_lose_a_warning(factor):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.integers(2, size=400) for name in (factor, "arm", "y")})
    given = {"outcome": "y", "treatment": "arm", "control": 0, "factors": [factor], "paths": 99, "seed": 1}
    result = sg.analyze(table, rule=sg.Minimization(0.9, weights={factor: 2}), method=["rt", "score"], **given)
    for method in ("rt", "score"):
        assert "arms are implausible" in protocol(result, method=method)
        assert "Minimization(" not in protocol(result, method=method)


def test_analyses_that_differ_in_a_digit_each_keep_their_warnings():
    analyses = {"model 1": list(MANY), "model 2": list(MANY)[1:]}
    given = OVERFITTED | {"method": "regression", "candidates": [150, 200, 250], "analysis": analyses}
    result = sg.sample_size(sg.Design(MANY), sg.Binary(0.3), sg.Superiority(), **given)
    for name, coefficients in zip(analyses, (11, 10), strict=True):
        assert f"regression ({name}) fits {coefficients} coefficients" in result.warnings
        assert protocol(result, analysis=name).count("coefficients to") == 1
        assert f"fits {coefficients} coefficients" in protocol(result, analysis=name)


def test_a_paragraph_has_the_warnings_of_its_own_cell(tmp_path):
    result = sg.power(sg.Design(MANY), sg.Binary(0.3), sg.Superiority(), n=[60, 200, 900], **OVERFITTED)
    sg.save(result, tmp_path / "plan.nc")
    result, cell = sg.load(tmp_path / "plan.nc"), {"method": "regression", "analysis": "adjusted"}
    assert "11 coefficients to 60 outcomes" in protocol(result, n=60, **cell)
    assert "11 coefficients to 200 outcomes" in protocol(result, n=200, **cell)
    assert "Caution" not in protocol(result, n=900, **cell) + protocol(result, n=60, method="rt")
    assert result.warnings.count("coefficients to") == 1  # the user is told of the worst
    assert "coefficients to" not in str(sg.summary(sg.select(result, n=900)))
    for record in json.loads(result.warning_records):
        assert record["kind"] and "'rt'" not in record["for_protocol"]


def test_the_floor_is_described_for_each_comparison(tmp_path):
    design, outcome = sg.Design({"a": 0.5}, arms={"c": 2, "even": 2, "half": 1}), sg.Binary(0.3, measure="ratio")
    result = sg.power(design, outcome, sg.NonInferiority(1.5), n=300, effect=1, method="rt", trials=50, paths=199)
    assert [each["studentized"] for each in json.loads(result.conduct)] == [False, True]

    def page(result):
        sg.report(result, tmp_path / "plan.html")
        return " ".join((tmp_path / "plan.html").read_text(encoding="utf-8").split())

    assert "for even against control is multiplied" in page(result)
    assert "for half against control is raised" in page(result)
    assert "is multiplied by the ratio" not in page(sg.select(result, comparison="half"))


@pytest.mark.parametrize("visit", [0.001, 6])
def test_coxs_model_is_warned_of_coarse_ties(visit):
    rng, arm = np.random.default_rng(1), np.arange(2_000) % 2
    time = np.ceil(rng.exponential(5 / 1.6**arm) / visit) * visit
    table = pd.DataFrame({"arm": arm, "time": np.minimum(time, 24), "died": time <= 24})
    given = {"outcome": "time", "event": "died", "treatment": "arm", "control": 0, "factors": [], "paths": 99}
    result = sg.analyze(table, rule=sg.PermutedBlocks(2), analysis="unadjusted", method=["regression", "rt"], **given)
    assert ("coarse ties" in result.warning_records) == (visit == 6)
    for record in json.loads(result.warning_records):
        if record["kind"] == "coarse ties":
            assert record["for_protocol"] in protocol(result, method="regression")
            assert record["for_protocol"] not in protocol(result, method="rt")


@pytest.mark.parametrize(
    ("argument", "column", "warned"),
    [("event", "Censored", True), ("event", "cens", True), ("censored", "event", True), ("event", "event", False)],
)
def test_a_flag_that_is_named_after_the_other_argument_is_doubted(argument, column, warned):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"arm": np.arange(80) % 2, "time": rng.exponential(size=80), column: rng.integers(2, size=80)})
    given = {"outcome": "time", "treatment": "arm", "control": 0, "factors": [], "paths": 99, argument: column}
    result = sg.analyze(table, rule=sg.PermutedBlocks(2), analysis="unadjusted", seed=1, **given)
    assert ("were exchanged" in protocol(result)) == warned


@pytest.mark.parametrize("is_balanced", [True, False])
@pytest.mark.parametrize("has_a_trend", [True, False])
def test_even_numbers_are_doubted_as_a_factor_if_unbalanced_and_followed_by_the_outcome(has_a_trend, is_balanced):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"number": rng.integers(60, size=400)})
    table["arm"] = sg.allocate(table if is_balanced else table > 30, ["number"], seed=1)
    table["y"] = rng.normal(size=400) + (np.arange(60) if has_a_trend else rng.permutation(60))[table.number] / 30
    result = sg.analyze(table, outcome="y", treatment="arm", control=0, factors=["number"], paths=99, seed=1)
    assert ("measurements as a factor" in result.warning_records) == (has_a_trend and not is_balanced)
