"""The archive of the paper's scenarios: it agrees with the published figures, and with today's code."""

import runpy
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import sigacy as sg
from sigacy._versions import REPRODUCIBLE_STREAMS
from tests.cases import Z

DATA = Path(__file__).parents[2] / "data"
archive = SimpleNamespace(**runpy.run_path(str(DATA / "archive.py")))


@pytest.mark.stored_data
def test_the_stored_results_have_every_published_rate():
    rates = archive.rates()
    assert len(rates) == 56 * 2 * 4 + 12 * 2 * 3 + 6
    assert rates.z.abs().max() < 4
    # Rates from one study file share their trials, so count each file as one independent comparison.
    assert (abs(archive.summary(rates).rms - 1) < Z / np.sqrt(2 * len(archive.STUDIES))).all()


@pytest.mark.stored_data
def test_the_stored_results_have_every_published_variance_ratio():
    """The ratio is 1 + c (d'Psi d / d'diag(pi) d - 1), where c is below 1 and near it only in the worst cases. The
    quotient has a relative error of sqrt(2 / replicates) in each of the two calibrations."""
    ratios = archive.ratios()
    share = np.where(ratios.published > 1.1, 1.2, 0.25)
    assert (abs(ratios.ours - ratios.published) < Z * share * np.sqrt(4 / archive.TRIALS) + 0.0005).all()


@pytest.mark.stored_data
@pytest.mark.parametrize("study", archive.STUDIES)
def test_the_stored_result_is_of_its_study_file_at_the_published_size(study):
    result = sg.load(DATA / "results" / f"{study}.nc")
    stored, asked = (
        tomllib.loads(result.attrs["study"]),
        tomllib.loads((DATA / "studies" / f"{study}.toml").read_text()),
    )
    assert result.attrs["stream_version"] in REPRODUCIBLE_STREAMS
    assert [stored["power"][key] for key in ("trials", "calibration", "paths")] == [100_000, 100_000, 4_999]
    for table in ("outcome", "hypothesis", "power"):
        for key, value in asked[table].items():
            assert stored[table][key] in (value, [value])
    assert stored["design"]["factors"] == asked["design"]["factors"]
    assert stored["design"]["rule"].items() >= asked["design"]["rule"].items()


@pytest.mark.parametrize("study", ["binary-2f-n200-superiority", "continuous-2f-n200-equivalence"])
def test_an_archived_result_verifies_to_the_count(study):
    verification = sg.verify(DATA / "results" / f"{study}.nc")
    assert verification and verification.exact, verification


def test_todays_defaults_give_the_archived_counts():
    """This binary outcome is tested at a margin, where the null-variance floor could act."""
    study = "sensitivity-s10"
    again, stored = sg.run(DATA / "studies" / f"{study}.toml"), sg.load(DATA / "results" / f"{study}.nc")
    assert again.rejections.equals(stored.rejections)
    xr.testing.assert_allclose(again[list(stored.data_vars)], stored, rtol=1e-9)


def test_the_shipped_example_is_the_archived_study():
    example = Path(sg.__file__).parent / "examples" / "swift-direct.toml"
    assert example.read_text() == (DATA / "studies" / "swift-direct.toml").read_text()
