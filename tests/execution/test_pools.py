"""Runs on the user's concurrent.futures executor."""

import concurrent.futures
import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from sigacy import _versions
from sigacy._execution import open_run, remote
from tests.execution.toy_jobs import BlasProbe, Toy, bits, expected, pids, starts, total

SPAWN = multiprocessing.get_context("spawn")


class Counting(ProcessPoolExecutor):
    copies = 0

    def submit(self, function, *arguments):
        self.copies += any(isinstance(argument, bytes) for argument in arguments)
        return super().submit(function, *arguments)


class Forgetful(Executor):
    """Each task meets a worker that holds nothing."""

    def submit(self, function, *arguments):
        remote._jobs.clear()
        future = Future()
        future.set_result(function(*arguments))
        return future


class Stalled(Executor):
    """The first task fails, and the others never start."""

    def __init__(self):
        self.futures = []

    def submit(self, function, *arguments):
        self.futures.append(Future())
        if len(self.futures) == 1:
            self.futures[0].set_exception(ZeroDivisionError())
        return self.futures[-1]


def become_another_release(name):
    setattr(remote if name == "CODE" else _versions, name, 999)


def jobs_held():
    return len(remote._jobs)


@pytest.fixture(scope="module")
def processes():
    with Counting(2, mp_context=SPAWN) as executor:
        yield executor


def test_a_pool_of_interpreters_is_refused(monkeypatch):
    # Before Python 3.14, a subclass of the same name stands in for it.
    kind = getattr(concurrent.futures, "InterpreterPoolExecutor", None) or type("Pool", (ThreadPoolExecutor,), {})
    monkeypatch.setattr(concurrent.futures, "InterpreterPoolExecutor", kind, raising=False)
    with kind(1) as executor, pytest.raises(TypeError, match="NumPy does not load"):
        open_run("study", seed=1, executor=executor).__enter__()


def test_a_thread_pool_gives_the_same_totals_and_is_left_running(tmp_path):
    with ThreadPoolExecutor(3) as executor:
        assert bits(total(Toy(pause=0.004, log=tmp_path), executor=executor)) == expected()
        assert executor.submit(abs, -1).result() == 1
    assert not starts(tmp_path, "unpickled")


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_processes_give_the_same_totals_with_one_blas_thread(method):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context(method)) as executor:
        assert bits(total(Toy(pause=0.004), executor=executor)) == expected()
        assert total(BlasProbe(), executor=executor)["unlimited"] == 0


def test_the_job_does_not_travel_with_every_chunk(processes, tmp_path):
    before = processes.copies
    job = Toy(count=400, chunk_size=1, pause=0.004, log=tmp_path, shared=bytes(10**6))
    assert bits(total(job, executor=processes)) == expected(1, 400, 1)
    # A copy cannot be addressed, so a few may reach a worker that has one.
    assert processes.copies - before <= 20
    assert pids(tmp_path, "unpickled") == sorted(set(pids(tmp_path)))
    assert starts(tmp_path) == list(range(400))


def test_workers_keep_only_a_few_jobs(processes):
    with open_run("s", seed=1, executor=processes) as run:
        assert all(bits(run.total(Toy(seed))) == expected(seed) for seed in range(12))
    assert processes.submit(jobs_held).result() <= 4


def test_a_run_ends_even_if_workers_keep_nothing():
    assert bits(total(Toy(), executor=Forgetful())) == expected()


def test_a_failed_run_resumes_locally_and_leaves_the_executor_usable(processes, tmp_path):
    with pytest.raises(ZeroDivisionError, match="chunk at 80"):
        total(Toy(fail_at=80), executor=processes, checkpoint=tmp_path / "saved")
    assert bits(total(Toy(log=tmp_path), checkpoint=tmp_path / "saved")) == expected()
    assert min(starts(tmp_path)) > 40
    assert bits(total(Toy(), executor=processes)) == expected()


def test_tasks_in_flight_are_bounded_and_cancelled_on_failure():
    executor = Stalled()
    with pytest.raises(ZeroDivisionError):
        total(Toy(count=10**6), executor=executor, threads=3)
    assert [future.cancelled() for future in executor.futures] == [False] + [True] * 11


@pytest.mark.parametrize(
    ("name", "shown"), [("STREAM_VERSION", "stream version 999"), ("VERSION", "sigacy 999"), ("CODE", "code 999")]
)
def test_another_release_is_refused_before_the_job_is_unpickled(name, shown, tmp_path):
    with (
        ProcessPoolExecutor(1, SPAWN, become_another_release, (name,)) as executor,
        pytest.raises(ValueError, match=rf"worker .*{shown}.* but this run .* install the same sigacy"),
    ):
        total(Toy(log=tmp_path), executor=executor)
    assert not list(tmp_path.iterdir())


def test_the_first_release_and_this_one_refuse_each_other():
    # The first release sends its stream version alone, and its workers accept nothing else.
    assert remote.identity() != _versions.STREAM_VERSION
    with pytest.raises(ValueError, match="this run has stream version 1; install the same sigacy"):
        remote.compute(1, "a digest", 0)
