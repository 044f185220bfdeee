"""One progress bar over searches, each of many jobs."""

import re
from functools import partial

import pytest

import sigacy as sg
from sigacy._execution import open_run, progress
from tests.execution.toy_jobs import Toy


@pytest.fixture
def bars(monkeypatch):
    """The labels of the bars that are opened. Each is drawn at every move, on a wide line."""
    opened, bar = [], partial(progress._bar_type(), mininterval=0)

    def open_bar(**options):
        opened.append(options["desc"])
        return bar(**options | {"dynamic_ncols": False, "ncols": 120})

    monkeypatch.setattr(progress, "_bar_type", lambda: open_bar)
    return opened


def percentages(written):
    return [int(number) for number in re.findall(r"(\d+)%", written)]


def test_one_bar_rises_through_all_jobs_and_stays_within_each_search(bars, capsys):
    shown = []
    with open_run("s", seed=1, threads=1, progress=True) as run, run.searches(2, "sizes") as finish_one:
        for search, jobs in enumerate([30, 2], start=1):
            for _ in range(jobs):
                run.total(Toy())
            written = capsys.readouterr().err
            assert f"{search} of 2: 95/95 trials" in written
            assert 50 * (search - 1) < max(percentages(written)) < 50 * search
            finish_one()
            shown += percentages(written + capsys.readouterr().err)
            assert shown[-1] == 50 * search
    assert bars == ["sizes"]
    assert shown == sorted(shown)


def test_sample_size_shows_one_bar_from_start_to_end(bars, capsys):
    sg.sample_size(
        sg.Design({"severe": 0.5}),
        sg.Continuous(),
        sg.Superiority(),
        effect=[0.5, 0.6],
        method="siga-s",
        trials=1_000,
        calibration=2_000,
        seed=1,
        threads=1,
        progress=True,
    )
    written = capsys.readouterr().err
    shown = percentages(written)
    assert bars == ["sample size"]
    assert (shown[0], shown[-1]) == (0, 100)
    assert shown == sorted(shown)
    assert "4 of 4" in written
    assert written.endswith(" \r")


def test_after_a_failed_search_the_bar_is_wiped_and_a_job_has_its_own(bars, capsys):
    with open_run("s", seed=1, threads=1, progress=True) as run:
        with pytest.raises(ZeroDivisionError), run.searches(2, "sizes"):
            run.total(Toy(fail_at=40))
        assert capsys.readouterr().err.endswith(" \r")
        run.total(Toy())
    assert bars == ["sizes", "trials"]


def test_searches_are_silent_when_no_bar_is_wanted(capsys):
    with open_run("s", seed=1, threads=1, progress=False) as run, run.searches(1, "sizes") as finish_one:
        run.total(Toy())
        finish_one()
    assert not capsys.readouterr().err
