"""What a seed promises: the same counts on any machine, however the work is cut, whatever else is asked for."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sigacy as sg
from sigacy._trials import chunks
from tests.cases import TOO_SMALL_FOR_SIGA
from tests.frozen import reference

pytestmark = TOO_SMALL_FOR_SIGA

# No later stream version corrected any of these calls, so their counts are still those of version 1.
FROZEN = json.loads((Path(__file__).parents[1] / "data" / "stream-1.json").read_text())
DESIGN = sg.Design(reference.FACTORS)


def test_every_build_gives_the_frozen_counts(kernels):
    assert reference.counts() == FROZEN


@pytest.mark.parametrize(("threads", "batch_bytes"), [(1, 30_000), (5, 200_000)])
def test_threads_chunks_and_batches_change_no_count(monkeypatch, threads, batch_bytes):
    monkeypatch.setattr(chunks, "CHUNK_SECONDS", 1e-4 * threads)
    monkeypatch.setattr(chunks, "MOST_BYTES", batch_bytes)
    monkeypatch.setattr(chunks, "BATCH_BYTES", batch_bytes)
    assert reference.counts(threads=threads) == FROZEN


def power(outcome=None, hypothesis=None, **options):
    call = {"n": 80, "effect": 0.2, "trials": 600, "paths": 999, "calibration": 3_000, "seed": 1} | options
    return sg.power(DESIGN, outcome or sg.Binary(0.4, dropout=0.1), hypothesis or sg.Superiority(), **call)


def test_threads_change_no_bit():
    assert power(trials=60_000, calibration=100_000, threads=1).identical(
        power(trials=60_000, calibration=100_000, threads=3)
    )


@pytest.mark.parametrize("method", reference.METHODS)
def test_a_cell_does_not_depend_on_what_else_is_asked_for(method):
    everything = power(
        hypothesis=sg.Superiority(boundary=[-0.1, 0]),
        n=[150, 80, 61],
        effect=[0.3, 0.2],
        method=reference.METHODS[::-1],
    )
    alone = power(method=method, analysis="adjusted")
    assert alone.rejections.item() == sg.select(
        everything.rejections, n=80, effect=0.2, boundary=0, method=method, analysis="adjusted"
    )
    survival = sg.TimeToEvent(5, accrual=5, follow_up=5, dropout=0.1)
    grid, cell = (
        power(survival, n=[61, 80, 99], effect=[1, 0.6], method=method),
        power(survival, effect=0.6, method=method),
    )
    assert grid.rejections.isel(n=[1], effect=[1]).equals(cell.rejections)


def test_a_drawn_seed_is_recorded_and_seeds_differ():
    first, second = power(seed=None), power(seed=None)
    assert first.attrs["seed"] != second.attrs["seed"]
    assert not first.variance_ratio.equals(second.variance_ratio)
    assert first.identical(power(seed=first.attrs["seed"]))


def test_a_saved_calibration_serves_in_place_of_a_fresh_one(tmp_path):
    sg.save(sg.calibrate(DESIGN, [100, 80], replicates=3_000, seed=1), tmp_path / "calibration.nc")
    calibration = sg.load(tmp_path / "calibration.nc")
    for given in (calibration, sg.select(calibration, n=80)):
        xr.testing.assert_allclose(power(sg.Binary(0.4), calibration=given), power(sg.Binary(0.4)), rtol=1e-12)
    other = power(calibration=sg.calibrate(DESIGN, 80, replicates=3_000, seed=2))
    assert not np.allclose(other.variance_ratio, power().variance_ratio, rtol=1e-6)
