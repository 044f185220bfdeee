"""Runs on a real Dask cluster of two worker processes on loopback."""

import _thread
import os
import signal
import socket
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from sigacy import _versions
from sigacy._execution import remote
from tests.execution.toy_jobs import PATIENCE, BlasProbe, Toy, bits, expected, pids, starts, total, wait_until

distributed = pytest.importorskip("distributed")

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


def local_cluster(workers):
    # Dask serves HTTP even without a dashboard, by default on every interface.
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        connected.wait_for_workers(2, timeout=PATIENCE)
        yield connected
        wait_until(lambda: not cluster.scheduler.tasks)


@pytest.fixture
def background():
    with ThreadPoolExecutor(1) as executor:
        yield executor


def set_stream_version(version):
    _versions.STREAM_VERSION = version


def test_a_large_job_reaches_each_worker_once_and_gives_the_same_totals(client, cluster, tmp_path, monkeypatch):
    sent, in_flight = [], []
    submit = client.submit

    def spy(function, *arguments, **options):
        sent.extend(len(argument) for argument in arguments if isinstance(argument, bytes))
        in_flight.append(len(cluster.scheduler.tasks))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", spy)
    job = Toy(count=120, chunk_size=1, pause=0.01, log=tmp_path, shared=bytes(30 * 10**6))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert bits(total(job, executor=client)) == expected(1, 120, 1)
    assert pids(tmp_path, "unpickled") == sorted(client.run(os.getpid).values())
    assert sum(sent) < 1.01 * len(job.shared)
    assert max(in_flight) < 40
    assert client.status == "running"


def test_workers_hold_blas_to_one_thread(client):
    def unlimit():
        from threadpoolctl import threadpool_limits

        with threadpool_limits(2, "blas"):  # Dask starts its workers with one thread, which would prove nothing
            return remote.compute(remote.identity(), digest, 0, pickled)

    digest, pickled = remote.pack(BlasProbe())
    assert client.submit(unlimit).result()["unlimited"] == 0


def test_an_address_is_connected_to_and_let_go(cluster):
    wait_until(lambda: set(cluster.scheduler.clients) == {"fire-and-forget"})
    assert bits(total(Toy(), executor=cluster.scheduler_address)) == expected()
    wait_until(lambda: set(cluster.scheduler.clients) == {"fire-and-forget"})
    assert len(cluster.scheduler.workers) == 2


def test_a_worker_killed_mid_run_changes_nothing(client, tmp_path, background):
    running = background.submit(total, Toy(log=tmp_path, hold_from=40), executor=client)
    wait_until(lambda: sum(start >= 40 for start in starts(tmp_path)) == 2)
    os.kill(pids(tmp_path)[0], KILL)
    (tmp_path / "go").touch()
    assert bits(running.result(PATIENCE)) == expected()
    assert len(starts(tmp_path)) > len(set(starts(tmp_path)))


def test_the_only_worker_that_held_the_job_may_die(client, tmp_path, background):
    running = background.submit(total, Toy(count=4, log=tmp_path, hold_from=0), executor=client)
    wait_until(lambda: pids(tmp_path))
    (holder,) = pids(tmp_path, "unpickled")
    os.kill(holder, KILL)
    wait_until(lambda: len(pids(tmp_path)) == 2)
    (tmp_path / "go").touch()
    assert bits(running.result(PATIENCE)) == expected(count=4)


def test_a_failing_chunk_is_raised(client):
    with pytest.raises(ZeroDivisionError, match="chunk at 20"):
        total(Toy(count=10**6, fail_at=20), executor=client)


def test_an_interrupt_cancels_what_is_pending(client, cluster, tmp_path, background):
    def interrupt():
        wait_until(lambda: starts(tmp_path))
        _thread.interrupt_main()

    background.submit(interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        total(Toy(log=tmp_path, hold_from=0), executor=client)
    # The traceback keeps the futures alive, as in a notebook, so only cancelling them can clear the scheduler.
    wait_until(lambda: not cluster.scheduler.tasks)
    (tmp_path / "go").touch()
    assert caught.traceback
    assert bits(total(Toy(), executor=client)) == expected()
    assert len(starts(tmp_path)) < 8


def test_a_worker_that_turns_out_to_have_another_stream_version_mid_run_is_refused(client, tmp_path, background):
    running = background.submit(total, Toy(count=400, log=tmp_path, hold_from=40), executor=client)
    wait_until(lambda: max(starts(tmp_path), default=0) >= 40)
    client.run(set_stream_version, 999, workers=list(client.nthreads())[:1])
    try:
        (tmp_path / "go").touch()
        with pytest.raises(ValueError, match="stream version 999"):
            running.result(PATIENCE)
    finally:
        client.run(set_stream_version, _versions.STREAM_VERSION)


def test_a_lost_scheduler_ends_a_run_that_was_waiting_for_workers(background):
    with local_cluster(0) as empty:
        running = background.submit(total, Toy(), executor=empty.scheduler_address)
        wait_until(lambda: len(empty.scheduler.tasks) == 5)
    with pytest.raises(ConnectionError, match="scheduler was lost"):
        running.result(PATIENCE)


def test_a_closed_client_is_refused(client):
    client.close()
    with pytest.raises(ValueError, match="running Dask client; got one that is closed"):
        total(Toy(), executor=client)


@pytest.mark.parametrize("listening", [False, True])
def test_an_address_where_nothing_answers_is_refused(monkeypatch, listening):
    monkeypatch.setattr("sigacy._execution.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        with pytest.raises(ValueError, match=r"^executor .* none answered within 0.3 seconds\Z"):
            total(Toy(), executor=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:1", "127.0.0.1:port"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(ValueError, match=r"^executor must be a Dask scheduler's address.*\Z"):
        total(Toy(), executor=address)


def test_the_address_of_a_worker_or_of_the_dashboard_is_refused(client, cluster, monkeypatch):
    with pytest.raises(ValueError, match="it is a worker's"):
        total(Toy(), executor=next(iter(client.nthreads())))
    monkeypatch.setattr("sigacy._execution.cluster._CONNECT_SECONDS", 0.3)
    with pytest.raises(ValueError, match="none answered"):
        total(Toy(), executor=f"127.0.0.1:{cluster.scheduler.http_server.port}")


def test_an_address_without_dask_says_what_to_install(cluster, monkeypatch):
    address = cluster.scheduler_address
    with monkeypatch.context() as patch, pytest.raises(ValueError, match=r"pip install 'sigacy\[dask\]'"):
        patch.setitem(sys.modules, "distributed", None)
        total(Toy(), executor=address)
