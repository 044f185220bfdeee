"""What verify accepts, what it finds, and what it refuses to do."""

import json
import re
import socket

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr

import sigacy as sg
from sigacy._files.study import read_study
from sigacy._results.datasets import study_of
from sigacy._results.schema import SCHEMA
from tests.cases import TOO_SMALL_FOR_SIGA
from tests.frozen.files import FROZEN, TRIAL, data_for, frozen


def with_study(result, table, **keys):
    tables = study_of(result)
    tables[table] |= keys
    return result.assign_attrs(study=tomli_w.dumps(tables))


def from_another_stream(result, seed):
    """The result as a release with other random numbers would have given it."""
    tables = study_of(result)
    tables[result.kind]["seed"] = seed
    if isinstance(calibration := tables[result.kind].get("calibration"), dict):
        calibration["seed"] = seed
    call = read_study(tables, None)
    call.arguments.update({"data": TRIAL} if result.kind == "analyze" else {})
    return call.run().assign_attrs(study=result.study, seed=result.seed, stream_version=99)


def test_the_account_lists_every_variable():
    result = frozen("power")
    verification = sg.verify(result, threads=1, progress=False)
    assert verification and verification.exact
    assert verification.compared == tuple(result.data_vars)
    assert str(verification).startswith("Verified") and ", ".join(result.data_vars) in str(verification)


@pytest.mark.parametrize("kind", SCHEMA)
def test_a_small_change_in_any_variable_is_found(kind):
    result = frozen(kind)
    for variable in result.data_vars.values():
        variable.values.flat[-1] += 1 if variable.dtype.kind == "i" else 1e-5
    verification = sg.verify(result, data=data_for(kind))
    assert not verification and str(verification).startswith("NOT verified")
    assert [re.match(r"variable (\w+): 1 of", line)[1] for line in verification.differences] == list(result.data_vars)


def test_rounding_is_forgiven_and_a_difference_is_located():
    result = frozen("power")
    result["power"] = result.power * (1 + 1e-12)
    assert sg.verify(result.transpose(*reversed(list(result.dims))))
    result.power.values[1, 0, 0, 1, 2] = np.nan
    (difference,) = sg.verify(result).differences
    assert "n=120, effect=0.0, boundary=-0.25, analysis='adjusted', method='rt': stored nan" in difference


def test_values_that_are_not_finite_equal_themselves():
    design, options = sg.Design({"x": 0.5}), {"method": "conventional", "trials": 300, "seed": 1}
    hypothesis = sg.NonInferiority(0.2, higher_is_better=True)
    with pytest.warns(sg.SigacyWarning, match="leaves out the boundary"):
        result = sg.sample_size(design, sg.Binary(0.1), hypothesis, effect=0, **options)
        other = from_another_stream(result, 5)
    assert result["size"].isnull().all()
    assert sg.verify(result) and sg.verify(other)
    result["sample_size_upper"] *= np.inf
    assert not sg.verify(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result: result.drop_vars("mcse"), "variable mcse: missing"),
        (lambda result: result.assign(extra=result.power), "variable extra: the study does not give it"),
        (lambda result: result.drop_vars("method"), "coordinate method: missing"),
        (lambda result: result.assign_coords(n=[100, 121]), "coordinate n: the study does not give [121]"),
        (lambda result: result.isel(n=0).assign_coords(n=99), "coordinate n: the study does not give [99]"),
        (lambda result: result.assign_coords(effect=[0.25, 0]), "variable power"),
        (lambda result: result.assign_coords(upper_boundary=("boundary", [0.3])), "coordinate boundary"),
        (lambda result: result.assign(power=result.power.mean("n")), "variable power: it must hold numbers over"),
        (lambda result: result.assign_attrs(seed="2"), "attribute seed: stored '2', now '1'"),
        (lambda result: with_study(result, "hypothesis", alpha=0.3), "variable rejections"),
        (lambda result: result.isel(n=[]), "Could not be compared: power"),
    ],
)
@pytest.mark.parametrize("stream_version", [1, 99])
def test_a_change_of_structure_or_study_is_found(change, message, stream_version):
    verification = sg.verify(change(frozen("power")).assign_attrs(stream_version=stream_version))
    assert not verification
    assert message in str(verification)


@pytest.mark.parametrize("kind", SCHEMA)
@pytest.mark.parametrize("stream_version", [1, 99])
def test_a_narrowed_result_is_compared_on_its_own_cells(kind, stream_version):
    result = frozen(kind).assign_attrs(stream_version=stream_version)
    dims = [dim for dim in result.dims if dim in result.coords]
    for narrowed in (result.isel(dict.fromkeys(dims, -1)), result.isel({dim: [-1, 0] for dim in dims})):
        verification = sg.verify(narrowed, data=data_for(kind))
        assert verification, verification
    assert "holds a part of the study" in str(sg.verify(result.isel(dict.fromkeys(dims, 0)), data=data_for(kind)))


def test_equivalence_limits_that_share_their_lower_end():
    hypothesis = sg.Equivalence(lower=-0.5, upper=[0.3, 0.6])
    options = {"n": 100, "effect": 0, "method": "conventional", "trials": 300, "seed": 1}
    result = sg.power(sg.Design({"x": 0.5}), sg.Continuous(), hypothesis, **options)
    assert sg.verify(sg.select(result, upper_boundary=0.6))


def test_warnings_are_compared_by_their_kind_and_cells_and_not_by_their_words():
    options = {"n": 60, "effect": 0.5, "method": "siga-s", "trials": 64, "calibration": 100, "seed": 1}
    with pytest.warns(sg.SigacyWarning, match="calibration of 100 replicates"):
        result = sg.power(sg.Design({"x": 0.5}), sg.Continuous(), sg.Superiority(), **options)

    def account(**changes):
        records = [record | changes for record in json.loads(result.warning_records)]
        return str(sg.verify(result.assign_attrs(warning_records=json.dumps(records), warnings="other words")))

    assert "warning" not in account(for_user="other words", for_protocol="other words")
    assert "the stored result lacks: a calibration of 100" in account(cells={"n": [61]})
    assert "no longer given: other words" in account(kind="another", for_user="other words")
    with pytest.raises(ValueError, match="incomplete or damaged"):
        sg.verify(result.assign_attrs(warning_records="[3]"))


@pytest.mark.parametrize("measure", [None, "difference"])
@pytest.mark.filterwarnings("ignore::sigacy.SigacyWarning")
def test_a_measure_that_a_count_lacks_is_warned_of_again_only_if_it_was_typed(measure):
    table = pd.read_csv(TRIAL).assign(visits=lambda rows: np.arange(len(rows)) % 5)
    columns = {"outcome": "visits", "treatment": "arm", "control": "placebo", "factors": ["severe", "site"]}
    result = sg.analyze(table, **columns, outcome_type="count", measure=measure, method="regression", seed=1)
    assert ("leave measure out" in result.warnings) == (measure is not None)
    verification = sg.verify(result, data=table)
    assert verification and "warning" not in str(verification)


def test_a_false_record_of_what_the_run_did_is_found():
    options = {"n": 60, "effect": 0.5, "method": "rt", "paths": 199, "trials": 64, "seed": 1}
    result = sg.power(sg.Design({"x": 0.5}), sg.Continuous(), sg.Superiority(), **options)
    claimed = json.dumps([each | {"studentized": True} for each in json.loads(result.conduct)])
    assert sg.verify(result)
    assert "Differs: attribute conduct" in str(sg.verify(result.assign_attrs(conduct=claimed)))


def test_an_analysis_needs_its_own_table(monkeypatch):
    result, table = frozen("analyze"), pd.read_csv(TRIAL)
    assert sg.verify(result, data=table.assign(unused=1))
    with pytest.raises(ValueError, match="give the table as data"):
        sg.verify(result)
    with pytest.raises(ValueError, match="data applies only to a result of analyze"):
        sg.verify(frozen("power"), data=table)
    table.loc[3, "score"] += 0.01
    monkeypatch.delattr("sigacy._files.study.Call.run")  # the digest comes before the long work
    verification = sg.verify(result, data=table)
    assert not verification
    assert "not the table that was analysed" in str(verification)


def test_a_stored_study_reaches_no_file_folder_or_address(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        for kind, table, keys in [
            ("power", "power", {"calibration": str(FROZEN / "calibrate.nc")}),
            ("power", "design", {"data": str(TRIAL), "factors": ["severe", "site"]}),
            ("analyze", "analyze", {"data": str(TRIAL)}),
            ("power", "power", {"checkpoint": str(tmp_path / "chunks")}),
            ("power", "power", {"executor": f"tcp://127.0.0.1:{ours.getsockname()[1]}"}),
        ]:
            with pytest.raises(ValueError, match=r"may name no file|cannot stand in a study"):
                sg.verify(with_study(frozen(kind), table, **keys), data=data_for(kind))
        ours.setblocking(False)
        with pytest.raises(BlockingIOError):
            ours.accept()
    assert list(tmp_path.iterdir()) == []


def test_what_cannot_be_run_again_is_refused():
    result = frozen("balance")
    with pytest.raises(TypeError, match="result_or_path must be"):
        sg.verify(result.probability)
    with pytest.raises(ValueError, match="result_or_path must be"):
        sg.verify(xr.Dataset())
    with pytest.raises(ValueError, match="has no seed"):
        sg.verify(result.assign_attrs(study=result.study.replace("seed = 1", "")))


@pytest.mark.parametrize("kind", SCHEMA)
@TOO_SMALL_FOR_SIGA
def test_another_stream_agrees_within_monte_carlo_error(kind):
    for seed in range(10, 13):
        other = from_another_stream(frozen(kind), seed)
        verification = sg.verify(other, data=data_for(kind))
        assert verification and not verification.exact, verification
    assert "stream version 99" in str(verification) and "Bonferroni" in str(verification)
    assert sorted(verification.compared + verification.not_compared) == sorted(other.data_vars)
    assert all(name in str(verification).partition("Could not be compared")[2] for name in verification.not_compared)
    assert not sg.verify(other.assign_attrs(stream_version=1), data=data_for(kind))


@pytest.mark.parametrize(
    ("kind", "name", "factor"),
    [
        ("power", "power", 0.7),
        ("power", "rejections", 0.7),
        ("calibrate", "psi", 1.5),
        ("calibrate", "treated_count", 0.7),
        ("sample_size", "sample_size", 1.5),
        ("sample_size", "textbook_size", 1.01),
        ("variance_gap", "variance_ratio", 1.4),
        ("gap_spectrum", "ratio", 1.4),
        ("balance", "correct_guess", 1.05),
        ("analyze", "p_value", 1.001),
        ("analyze", "estimate", 1.001),
        ("analyze", "ci_upper", 1.3),
    ],
)
def test_another_stream_does_not_excuse_a_real_difference(kind, name, factor):
    other = from_another_stream(frozen(kind), 10)
    other[name] = other[name] * factor
    assert f"Differs: variable {name}:" in str(sg.verify(other, data=data_for(kind)))


def test_a_calibration_of_another_stream_is_named():
    recorded = {"replicates": 2_000, "seed": "3", "stream_version": 99}
    verification = sg.verify(with_study(frozen("power"), "power", calibration=recorded))
    assert verification and not verification.exact
    assert "Its calibration has stream version 99" in str(verification)
