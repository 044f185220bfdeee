"""Real studies that are killed, interrupted or spread over processes give the counts of a plain run."""

import multiprocessing
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sigacy as sg
from sigacy._cli import main
from sigacy._execution import Run
from sigacy._execution.job import chunk_count
from tests.execution.toy_jobs import PATIENCE, wait_until

SCENARIO = """
[design]
factors = { x1 = 0.5, x2 = 0.4, x3 = 0.3 }
[outcome]
type = "binary"
control_risk = 0.5
[hypothesis]
type = "superiority"
"""
POWER = f"""{SCENARIO}[power]
n = 200
effect = 0.15
method = ["siga-r", "rt"]
stop_early = false
calibration = 10000
trials = 2000
"""
SAMPLE_SIZE = SCENARIO + "[sample_size]\neffect = 0.2\ntrials = 10000\ncalibration = 10000\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(POWER + "seed = 1")
    return path


@pytest.fixture(scope="module")
def local(study):
    return sg.run(study)


@pytest.fixture(scope="module")
def cluster():
    # Dask serves HTTP even without a dashboard, by default on every interface.
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as started:
        yield started


def chunks(folder, job="*"):
    return {path: path.stat().st_mtime_ns for path in folder.glob(f"chunks/job-{job}/*/*.chunk")}


@contextmanager
def mid_run(folder, text):
    """A process that runs the study, and has finished some chunks of its second job."""
    (folder / "study.toml").write_text(text)
    with subprocess.Popen(
        [
            sys.executable,
            "-m",
            "sigacy",
            "run",
            "study.toml",
            "-o",
            "out.nc",
            "--checkpoint",
            "chunks",
            "--threads",
            "1",
        ],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell's background job ignores Ctrl-C, and its children would too.
        preexec_fn=None if os.name == "nt" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: process.poll() is not None or (chunks(folder, 1) and len(chunks(folder)) > 3))
            assert process.poll() is None, process.stderr.read()
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("text", [POWER + "seed = 1", POWER, SAMPLE_SIZE], ids=["seed", "no seed", "sample size"])
def test_a_killed_run_resumes_to_the_counts_of_an_unbroken_one(text, folder):
    with mid_run(folder, text) as process:
        process.kill()
    assert not (folder / "out.nc").exists()
    before = chunks(folder)

    assert main(["run", "study.toml", "-o", "out.nc", "--checkpoint", "chunks"]) == 0
    after, resumed = chunks(folder), sg.load("out.nc")
    assert len(after) > len(before)
    assert sum(after[path] != time for path, time in before.items()) <= 1  # the kill may have torn one
    (folder / "unbroken.toml").write_text(text if "seed" in text else f"{text}seed = {resumed.seed}")
    xr.testing.assert_identical(resumed, sg.run("unbroken.toml"))


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_ends_a_long_run(folder):
    with mid_run(folder, POWER.replace("2000", "100000\npaths = 99999")) as process:
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=PATIENCE) == (b"", b"interrupted\n")
    assert process.returncode == 130
    assert not (folder / "out.nc").exists()


def test_a_process_pool(study, local):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_identical(sg.run(study, executor=pool), local)


def test_the_scheduler_option(study, local, cluster, folder):
    assert main(["run", str(study), "-o", "out.nc", "--scheduler", cluster.scheduler_address]) == 0
    xr.testing.assert_identical(sg.load("out.nc"), local)
    assert cluster.scheduler.n_tasks > 10


def test_a_cluster_that_loses_a_worker(study, local, cluster, folder):
    with cluster.get_client() as client, ThreadPoolExecutor(1) as background:
        client.wait_for_workers(2, timeout=PATIENCE)
        victim = min(client.run(os.getpid).values())
        running = background.submit(sg.run, study, executor=client, checkpoint="chunks")
        wait_until(lambda: running.done() or chunks(folder, 1))
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        at_kill = len(chunks(folder))
        xr.testing.assert_identical(running.result(PATIENCE), local)
    assert len(chunks(folder)) > at_kill


def test_a_worker_of_another_release_is_a_mistake_to_mend(study, cluster, capsys, monkeypatch):
    monkeypatch.setattr("sigacy._versions.VERSION", "0.0.1")
    assert main(["run", str(study), "--scheduler", cluster.scheduler_address]) == 2
    assert "(sigacy 0.0.1, code" in capsys.readouterr().err


def test_the_bar_of_variance_gap_runs_over_its_cells(capsys):
    hypothesis = sg.NonInferiority([0.1, 0.2, 0.3])
    sg.variance_gap(sg.Design({"a": 0.5}), sg.Continuous(), hypothesis, n=100, calibration=2_000, progress=True)
    assert re.search(r"cells: .* 0/6", capsys.readouterr().err)


def test_a_huge_randomization_test_is_cut_finely_enough_to_move_the_bar(monkeypatch):
    class Begun(Exception):
        pass

    def begin(run, job, *_):
        raise Begun(job)

    table = pd.DataFrame({"a": 0, "y": np.arange(100_000) % 7})
    table["arm"] = sg.allocate(table, ["a"], seed=1)
    monkeypatch.setattr(Run, "each", begin)
    huge = {"method": "rt", "paths": 10**7, "analysis": "unadjusted"}
    with pytest.raises(Begun) as planned:
        sg.power(sg.Design({"a": 0.5}), sg.Continuous(), sg.Superiority(), n=100_000, effect=0, trials=1_000, **huge)
    with pytest.raises(Begun) as analysed:
        sg.analyze(table, outcome="y", treatment="arm", control=0, factors=["a"], **huge)
    assert all(chunk_count(caught.value.args[0]) >= 1_000 for caught in (planned, analysed))
