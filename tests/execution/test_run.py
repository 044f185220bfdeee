"""Local runs: arguments, ordered sums, stopping, BLAS threads and the progress bar."""

import _thread
import io
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from sigacy._execution import check_seed, open_run, progress, report_share, threads
from tests.execution.toy_jobs import (
    PATIENCE,
    BlasProbe,
    Toy,
    bits,
    blas_threads,
    expected,
    python,
    starts,
    total,
    wait_until,
)


def job_of(run, count):
    return SimpleNamespace(unit="trials", count=count, chunk_size=1, run=run)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("sigacy")]


@pytest.mark.parametrize("workers", [None, 1, 2, 7])
def test_totals_are_those_of_a_plain_loop_bit_for_bit(workers):
    assert bits(total(Toy(pause=0.004), threads=workers)) == expected()


@pytest.mark.parametrize(("count", "chunk_size"), [(1, 1), (1, 10), (10, 10), (11, 10), (1500, 1)])
def test_chunks_cover_every_unit_once(count, chunk_size):
    assert total(Toy(count=count, chunk_size=chunk_size))["units"] == count


def test_sums_neither_overflow_nor_change_the_jobs_arrays():
    arrays = {"big": np.array([2**31 - 1], np.int32), "flag": np.array([True]), "real": np.ones(1)}
    result = total(job_of(lambda *_: arrays, 3))
    assert {name: array.item() for name, array in result.items()} == {"big": 3 * (2**31 - 1), "flag": 3, "real": 3}
    assert arrays["real"] == 1


def test_chunks_of_unlike_shape_are_not_broadcast():
    with pytest.raises(RuntimeError, match="same names and shapes"):
        total(job_of(lambda start, *_: {"x": np.ones(2 - start)}, 2))


def test_threads_work_side_by_side():
    barrier = threading.Barrier(3, timeout=PATIENCE)
    assert total(job_of(lambda *_: {"x": np.array(barrier.wait())}, 3), threads=3)["x"] == 0 + 1 + 2


def test_a_slow_chunk_does_not_let_finished_ones_pile_up():
    begun = []

    def run(start, stop, cancel):
        begun.append(start)
        if start == 0:
            wait_until(lambda: len(begun) >= 8)
            time.sleep(0.2)
        return {"seen_by_first": np.array(len(begun) * (start == 0))}

    assert total(job_of(run, 200))["seen_by_first"] == 8


def test_a_failing_chunk_cancels_an_earlier_one_and_joins_the_threads(tmp_path):
    def run(start, stop, cancel):
        if start == 1:
            wait_until(lambda: starts(tmp_path))
            raise ZeroDivisionError
        return Toy(log=tmp_path, hold_from=0).run(start, stop, cancel)

    with pytest.raises(ZeroDivisionError):
        total(job_of(run, 10**6))
    assert 0 in starts(tmp_path, "cancelled")
    assert not our_threads()


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interrupt_cancels_running_chunks_and_stores_none_of_them(tmp_path, workers):
    def interrupt():
        wait_until(lambda: len(starts(tmp_path)) == 2 + workers)
        _thread.interrupt_main()

    with ThreadPoolExecutor(1) as background, pytest.raises(KeyboardInterrupt):
        background.submit(interrupt)
        total(Toy(log=tmp_path, hold_from=8), threads=workers, checkpoint=tmp_path / "saved")
    assert set(starts(tmp_path, "cancelled")) >= set([8, 12][:workers])
    assert not our_threads()
    assert bits(total(Toy(), checkpoint=tmp_path / "saved")) == expected()


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
def test_ctrl_c_ends_a_real_process(tmp_path):
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell passes it on ignored
total(Toy(log=Path(sys.argv[1]), hold_from=0), threads=1)
"""
    with python(code, tmp_path) as child:
        wait_until(lambda: starts(tmp_path))
        child.send_signal(signal.SIGINT)
        _, errors = child.communicate(timeout=PATIENCE)
    assert errors.strip().endswith("KeyboardInterrupt")
    assert 0 in starts(tmp_path, "cancelled")


def test_a_run_imports_neither_dask_nor_tqdm():
    with python("total(Toy()); print({'dask', 'distributed', 'tqdm'} & set(sys.modules))") as child:
        assert child.communicate(timeout=PATIENCE) == ("set()\n", "")


@pytest.mark.parametrize("value", [0, 2**128, np.uint64(2**64 - 1), np.array(5), "0", str(2**128), 1.0, 2.0**53 - 1])
def test_seeds_become_plain_integers(value):
    assert type(check_seed(value)) is int
    assert check_seed(value) == int(value)


def test_no_seed_draws_a_fresh_one():
    with open_run("s", seed=None) as first, open_run("s", seed=None) as second:
        assert first.seed != second.seed
        assert 0 <= first.seed < 2**63
    with pytest.raises(TypeError, match="seed"):
        check_seed(None)


@pytest.mark.parametrize(
    ("name", "error", "values"),
    [
        ("seed", ValueError, [-1, 2**128 + 1, "", "-1", "1e3", "1_0", "1\n", "²", "9" * 5000]),
        ("seed", ValueError, [-1.0, 1.5, np.nan, np.inf, 2.0**53, np.float32(2**24), 1e300]),
        ("seed", TypeError, [True, np.True_, [1], b"1"]),
        ("threads", ValueError, [0, -1, 1.5, 10**6, float("nan")]),
        ("threads", TypeError, ["2", True]),
        ("progress", TypeError, ["yes", 1]),
        ("checkpoint", ValueError, ["", "a\0b"]),
        ("checkpoint", TypeError, [True, 3, b"folder"]),
        ("executor", ValueError, ["", " "]),
        ("executor", TypeError, [4, ThreadPoolExecutor]),
    ],
)
def test_bad_arguments_are_named_on_one_line_and_leave_nothing(tmp_path, name, error, values):
    for value in values:
        with pytest.raises(error, match=rf"^{name} must be [^\n]+; got [^\n]+\Z"):
            total(Toy(log=tmp_path), **{"checkpoint": tmp_path / "saved", name: value})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 8), ("250000 100000", 3), ("5000 100000", 1), (None, 8)])
def test_default_threads_respect_affinity_and_quota(tmp_path, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setattr(threads, "_CPU_QUOTA", tmp_path / "cpu.max")
    if quota:
        (tmp_path / "cpu.max").write_text(quota + "\n")
    assert threads.usable_cores() == cores


def test_blas_has_one_thread_during_a_run_and_its_own_number_after():
    before = blas_threads()
    assert total(BlasProbe())["unlimited"] == 0
    with pytest.raises(ZeroDivisionError):
        total(Toy(fail_at=0))
    assert blas_threads() == before


def test_blas_stays_limited_until_the_last_of_overlapping_runs_ends():
    # In another process, where it is certain that nothing else holds or has changed the limit.
    code = """
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
before = blas_threads()
first, second = ExitStack(), ExitStack()
with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
    one.submit(first.enter_context, open_run("s", seed=1)).result()
    run = other.submit(second.enter_context, open_run("s", seed=1)).result()
    one.submit(first.close).result()
    print(other.submit(run.total, BlasProbe()).result()["unlimited"], set(other.submit(blas_threads).result()) <= {1})
    other.submit(second.close).result()
    print(blas_threads() == before)
"""
    with python(code) as child:
        assert child.communicate(timeout=PATIENCE) == ("0 True\nTrue\n", "")


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "wanted", "quiet_seconds", "shown"),
    [
        (Terminal, None, 0, True),
        (Notebook, None, 0, True),
        (Terminal, None, 1000, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 1000, True),
        (Terminal, False, 0, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, capsys, recwarn, stream, wanted, quiet_seconds, shown):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(sys, "stderr", stream())
    total(Toy(), progress=wanted)
    written = sys.stderr.getvalue()
    assert ("trials" in written and "/95" in written) if shown else not written
    assert not capsys.readouterr().out
    assert not recwarn


def test_the_quiet_spell_counts_from_the_start_of_the_run(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(sys, "stderr", Terminal())
    with open_run("s", seed=1) as run:
        for unit in ("first", "second", "third"):
            run.total(Toy(unit=unit))
            now[0] += 1.5
    assert [unit in sys.stderr.getvalue() for unit in ("first", "second", "third")] == [False, False, True]


def test_the_bar_is_wiped_after_a_failure(capsys):
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        total(Toy(fail_at=40), progress=True)
    written = capsys.readouterr().err
    *_, bar, blank, rest = written.split("\r")
    assert "\n" not in written
    assert (blank.strip(), rest) == ("", "")
    assert len(blank) >= len(bar.rstrip()) > 0
    assert set(threading.enumerate()) <= before


def test_a_run_needs_no_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert bits(total(Toy(), progress=True)) == bits(total(Toy())) == expected()


def test_the_bar_moves_within_a_chunk_that_reports(monkeypatch):
    def run(start, stop, cancel):
        for share, shown in ((0.25, "250/1,000"), (0.5, "500/1,000")):
            report_share(cancel, share)
            wait_until(lambda shown=shown: shown in sys.stderr.getvalue())
        return {"units": np.array(stop - start)}

    monkeypatch.setattr(sys, "stderr", Terminal())
    assert total(SimpleNamespace(unit="trials", count=1000, chunk_size=1000, run=run), progress=True)["units"] == 1000
    assert " 25.0%" in sys.stderr.getvalue()


def test_the_bar_keeps_its_clock_during_a_chunk_that_does_not_report(monkeypatch):
    def run(start, stop, cancel):
        wait_until(lambda: sys.stderr.getvalue().count("0/1 ") >= 3)
        return {"units": np.array(1)}

    monkeypatch.setattr(sys, "stderr", Terminal())
    assert total(job_of(run, 1), progress=True)["units"] == 1


def test_a_report_never_cancels_and_needs_no_second_element():
    for cancel in (np.zeros(1, np.int32), np.zeros(2, np.int32)):
        report_share(cancel, 1.0)
        assert cancel[0] == 0


@pytest.mark.parametrize("wanted", [True, False])
def test_a_plain_loop_gets_a_bar_that_is_wiped_when_it_is_left(monkeypatch, wanted):
    monkeypatch.setattr(sys, "stderr", Terminal())
    eager = partial(progress._bar_type(), mininterval=0)
    monkeypatch.setattr(progress, "_bar_type", lambda: eager)
    with open_run("s", seed=1, progress=wanted) as run:
        assert list(run.track("abc", "cells")) == ["a", "b", "c"]
        assert list(run.track([], "cells")) == []
        with pytest.raises(ZeroDivisionError):
            [1 / number for number in run.track([1, 0], "cells")]
        written = sys.stderr.getvalue()
    assert ("cells" in written and "2/3" in written and written.endswith(" \r")) if wanted else not written
