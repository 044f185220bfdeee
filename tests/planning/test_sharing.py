"""Trials that share their participants: unbiased rates, right errors, and the same counts however they are run."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sigacy as sg
from sigacy import _kernels
from sigacy._trials import chunks
from tests.cases import RARE, TWO_FACTORS, Z

DESIGN = sg.Design(TWO_FACTORS)
ALIKE = sg.Continuous(prognosis={"x1": 1})
VARYING = sg.Continuous(prognosis={"x1": 1}, heterogeneity={"x1": 3})  # so a trial's power depends on who enrols


def assert_error_is_the_spread(estimates, errors):
    """Estimates from many seeds. The errors' own noise is far less than that of the spread."""
    freedom = len(estimates) - 1
    low, high = stats.chi2.ppf([RARE / 2, 1 - RARE / 2], freedom) / freedom
    assert low < np.var(estimates, ddof=1) / np.mean(np.square(errors)) < high


@pytest.mark.filterwarnings("ignore:trials that share their participants are alike")
@pytest.mark.parametrize("outcome", [ALIKE, VARYING], ids=["one effect", "heterogeneity"])
def test_over_many_seeds_the_reported_error_is_the_spread(outcome):
    seeds, trials = 100, 1_000  # the last group is short
    call = {"n": 40, "effect": 0.8, "analysis": "unadjusted", "method": ["conventional", "rt"], "paths": 199}
    runs = [sg.power(DESIGN, outcome, sg.Superiority(), trials=trials, share=32, seed=k, **call) for k in range(seeds)]
    found = {name: np.array([run[name].values.ravel() for run in runs]).T for name in runs[0].data_vars}
    assert_error_is_the_spread(found["power"][1], found["mcse"][1])
    assert_error_is_the_spread(found["difference_from_rt"][0], found["difference_from_rt_mcse"][0])
    assert (found["design_effect"][1].mean() > 3) == (outcome is VARYING)

    apart = sg.power(DESIGN, outcome, sg.Superiority(), trials=seeds * trials, seed=seeds, **call).isel(method=1)
    truth, power = apart.power.item(), found["power"][1]
    assert abs(power.mean() - truth) < Z * np.hypot(apart.mcse.item(), stats.sem(power))
    covered = (found["power_lower"][1] <= truth) & (truth <= found["power_upper"][1])
    assert stats.binomtest(covered.sum(), seeds, 0.95).pvalue > RARE


def test_sharing_is_warned_of_only_where_it_costs_precision():
    call = {"n": 100, "effect": 0.5, "method": "rt", "paths": 199, "trials": 6_400, "share": 64, "seed": 1}
    assert sg.power(DESIGN, ALIKE, sg.Superiority(), **call).attrs["warnings"] == ""
    with pytest.warns(sg.SigacyWarning, match="times the variance of independent trials"):
        sg.power(DESIGN, VARYING, sg.Superiority(), **call)
    with pytest.warns(sg.SigacyWarning, match="leaves only 10 groups"):
        sg.power(DESIGN, ALIKE, sg.Superiority(), **call | {"trials": 640})


def shared(**how):
    """Groups that are no multiple of a tile, a short last group, ties, dropout, and both covariances."""
    design, outcome = sg.Design(TWO_FACTORS | {"centre": sg.Sites(5)}), sg.Binary(0.4, dropout=0.1)
    call = {"n": [150, 210], "effect": [0, 0.2], "method": ["siga-r", "rt", "crt", "conventional"], "paths": 999}
    call |= {"trials": 1_500, "share": 37, "calibration": 2_000, "seed": 1, "threads": 1}
    return sg.power(design, outcome, sg.Superiority(), **call | how)


def assert_same(result, other):
    names = ["rejections", "mcse", "difference_from_rt_mcse"]
    xr.testing.assert_equal(result[names], other[names])


@pytest.fixture(scope="module")
def plain():
    return shared()


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_SECONDS", 0.005)


def test_the_counts_are_the_same_on_more_threads(plain, small_chunks):
    assert_same(shared(threads=3), plain)


def test_the_counts_are_the_same_with_each_instruction_set(plain, kernels):
    assert _kernels.active is kernels
    assert_same(shared(), plain)


def test_the_counts_are_the_same_when_every_path_is_run(plain):
    assert_same(shared(stop_early=False), plain)


def test_the_counts_and_errors_are_the_same_when_a_group_is_too_large_for_one_batch(plain, monkeypatch):
    monkeypatch.setattr(chunks, "BATCH_BYTES", 1)
    monkeypatch.setattr(chunks, "FEWEST_TRIALS", 20)
    assert_same(shared(), plain)


def test_a_checkpoint_resumes_to_the_same_counts(plain, small_chunks, tmp_path):
    shared(checkpoint=tmp_path)
    stored = sorted(tmp_path.glob("job-1/**/*.chunk"))
    assert len(stored) > 1
    for chunk in stored[::2]:
        chunk.unlink()
    assert_same(shared(checkpoint=tmp_path), plain)


def test_the_counts_are_the_same_on_dask(plain, small_chunks):
    distributed = pytest.importorskip("distributed")
    # Dask serves HTTP even without a dashboard, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(n_workers=2, processes=False, dashboard_address=None, **local) as cluster,
        cluster.get_client() as client,
    ):
        assert_same(shared(executor=client, threads=None), plain)
