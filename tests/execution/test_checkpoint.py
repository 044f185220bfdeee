"""A run goes on from its checkpoint, whatever happened to it, or refuses the folder and leaves it alone."""

import errno
import hashlib
import io
import json
import os
import pickle
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from sigacy import SigacyWarning, _versions
from sigacy._execution import open_run, remote
from sigacy._execution.checkpoint import ChunkStore
from tests.execution.toy_jobs import PATIENCE, Toy, bits, expected, pids, python, starts, total, wait_until


@pytest.fixture
def saved(tmp_path):
    """The checkpoint of a finished run."""
    folder = tmp_path / "deep" / "saved"
    total(Toy(), checkpoint=folder)
    return folder


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")}


def assert_refused(folder, reason, study="a study", seed=1):
    before = contents(folder.parent)
    with pytest.raises(ValueError, match=rf"^checkpoint .*{reason}.*\Z"), open_run(study, seed=seed, checkpoint=folder):
        pass
    assert contents(folder.parent) == before


def test_a_finished_run_computes_nothing_again(saved, tmp_path):
    assert bits(total(Toy(log=tmp_path), checkpoint=str(saved), seed=None, threads=1)) == expected()
    assert starts(tmp_path) == []


def test_a_killed_process_resumes_with_the_seed_it_drew(tmp_path):
    code = """
with open_run("a study", seed=None, threads=2, checkpoint=sys.argv[1]) as run:
    print(run.seed, flush=True)
    run.total(Toy(run.seed))
    run.total(Toy(run.seed + 1, log=Path(sys.argv[2]), hold_from=40))
"""
    folder, log = tmp_path / "saved", tmp_path / "log"
    log.mkdir()
    with python(code, folder, tmp_path) as child:
        wait_until(lambda: sum(path.stat().st_size > 0 for path in folder.glob("job-1/*/*")) == 10)
        child.kill()
        seed = int(child.stdout.read())
    with open_run("a study", seed=None, threads=3, checkpoint=folder) as run:
        assert run.seed == seed
        assert bits(run.total(Toy(seed, log=log))) == expected(seed)
        assert bits(run.total(Toy(seed + 1, log=log))) == expected(seed + 1)
    assert starts(log) == list(range(40, 95, 4))


def test_a_process_killed_again_and_again_at_full_speed_ends_with_the_same_totals(tmp_path):
    code = "total(Toy(count=1200, chunk_size=1, log=Path(sys.argv[1])), checkpoint=sys.argv[2])"
    for chunks in (1, 100, 300):
        with python(code, tmp_path, tmp_path / "saved") as child:
            wait_until(lambda chunks=chunks: pids(tmp_path).count(child.pid) >= chunks or child.poll() is not None)
            child.kill()
    assert list(tmp_path.glob("saved/job-0/*/*.chunk"))
    assert bits(total(Toy(count=1200, chunk_size=1), checkpoint=tmp_path / "saved")) == expected(1, 1200, 1)


@pytest.mark.parametrize("step", ["Path.touch", "Path.unlink", "os.fsync", "os.link"])
def test_a_death_while_the_folder_is_first_made_does_not_spoil_it(tmp_path, step):
    with python(f"{step} = lambda *_, **__: os._exit(9)\ntotal(Toy(), checkpoint=sys.argv[1])", tmp_path) as child:
        assert child.wait(PATIENCE) == 9
    assert bits(total(Toy(), checkpoint=tmp_path)) == expected()
    assert {path.name for path in tmp_path.iterdir()} == {"checkpoint.json", "job-0"}


def test_damaged_chunks_are_computed_again_and_mended(saved, tmp_path):
    files = [saved / "job-0" / "0" / f"{chunk}.chunk" for chunk in range(9)]
    whole = [file.read_bytes() for file in files]
    total(Toy(2), seed=2, checkpoint=tmp_path / "other")
    files[0].write_bytes(b"")
    files[1].write_bytes(whole[1][:-1])
    files[2].write_bytes(whole[2][:300] + bytes([whole[2][300] ^ 1]) + whole[2][301:])
    files[3].write_bytes(whole[8])
    files[4].write_bytes(whole[4] + b"\0")
    files[5].unlink()
    files[6].write_bytes(pickle.dumps({"sum": np.zeros(50)}))
    shutil.copy(tmp_path / "other" / files[7].relative_to(saved), files[7])
    assert bits(total(Toy(log=tmp_path), checkpoint=saved)) == expected()
    assert starts(tmp_path) == list(range(0, 32, 4))
    assert [file.read_bytes() for file in files] == whole


def test_a_chunk_is_never_unpickled_even_with_a_right_digest(tmp_path):
    stream = io.BytesIO()
    stream.write(b'["sum"]\n')
    np.save(stream, np.array([Toy(log=tmp_path)], dtype=object), allow_pickle=True)
    store = ChunkStore(tmp_path, "a job", Path.write_bytes)
    store._path(0).parent.mkdir()
    store._path(0).write_bytes(store._digest(0, stream.getvalue()) + stream.getvalue())
    assert store.read(0) is None
    assert not starts(tmp_path, "unpickled")


@pytest.mark.parametrize("change", [{"count": 94}, {"chunk_size": 5}, {"unit": "paths"}])
def test_chunks_of_a_job_cut_otherwise_are_not_used(saved, change):
    job = Toy(2, **change)
    assert bits(total(job, checkpoint=saved)) == expected(2, job.count, job.chunk_size)


def test_chunks_of_another_job_of_the_run_are_not_used(saved):
    shutil.copytree(saved / "job-0", saved / "job-1")
    with open_run("a study", seed=1, checkpoint=saved) as run:
        assert [bits(run.total(Toy(seed))) for seed in (1, 2)] == [expected(1), expected(2)]


def test_another_study_seed_or_stream_version_is_refused(saved, monkeypatch):
    assert_refused(saved, "another study", study="another")
    assert_refused(saved, "seed 1, not 0", seed=0)
    monkeypatch.setattr(_versions, "STREAM_VERSION", 999)
    assert_refused(saved, r"stream version \d+, not 999")


def test_a_damaged_manifest_is_refused(saved):
    manifest = saved / "checkpoint.json"
    whole = manifest.read_bytes()
    for damaged in (b"", b"[]", b"{}", b"\xff\x00\x01", whole[:-5], whole.replace(b'"seed": "1"', b'"seed": "3"')):
        manifest.write_bytes(damaged)
        assert_refused(saved, "damaged", seed=None)


def test_what_is_no_checkpoint_is_refused(tmp_path):
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / "protocol.txt").write_text("mine")
    assert_refused(folder, "not a checkpoint")
    assert_refused(folder / "protocol.txt", "it is a file")
    assert_refused(folder / "protocol.txt" / "inside", "can be written")


def test_an_unwritable_folder_is_reported_before_any_work(saved, tmp_path, monkeypatch):
    def deny(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Not chmod, which binds neither root nor Windows.
    monkeypatch.setattr(Path, "touch", deny)
    (tmp_path / "empty").mkdir()
    assert_refused(saved, "no permission")
    assert_refused(tmp_path / "empty", "no permission")


def test_any_study_text_and_the_largest_seed_are_kept(tmp_path):
    study = 'title = "Étude 試験"\r\n\udc80'
    with open_run(study, seed=2**128, checkpoint=tmp_path), open_run(study, seed=None, checkpoint=tmp_path) as again:
        assert again.seed == 2**128


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_disk_that_fills_stops_the_checkpoint_but_not_the_run(tmp_path, monkeypatch):
    write, folder = Path.write_bytes, tmp_path / "saved"

    def write_five(path, content):
        if len(list(folder.rglob("*.chunk"))) == 5:
            write(path, content[:10])
            no_room()
        write(path, content)

    with monkeypatch.context() as patch, pytest.warns(SigacyWarning) as caught:
        patch.setattr(Path, "write_bytes", write_five)
        with open_run("a study", seed=1, checkpoint=folder) as run:
            assert [bits(run.total(Toy(seed))) for seed in (1, 2)] == [expected(1), expected(2)]
    (warning,) = caught
    assert warning.filename == __file__
    assert "checkpointing stopped" in str(warning.message) and "no space left on device" in str(warning.message)
    assert len(list(folder.rglob("*.chunk"))) == 5
    assert bits(total(Toy(log=tmp_path), checkpoint=folder)) == expected()
    assert len(starts(tmp_path)) == 24 - 5


@pytest.mark.parametrize("step", ["pathlib.Path.mkdir", "pathlib.Path.touch", "os.fsync"])
def test_a_disk_that_is_full_from_the_start_costs_no_run_and_spoils_no_folder(step, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(SigacyWarning, match="checkpointing stopped"):
        patch.setattr(step, no_room)
        assert bits(total(Toy(), checkpoint=tmp_path)) == expected()
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_on_a_full_disk_is_still_read(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "touch", no_room)
    with pytest.warns(SigacyWarning, match="checkpointing stopped"):
        assert bits(total(Toy(fail_at=0), checkpoint=saved, seed=None)) == expected()


@pytest.mark.parametrize("links", [True, False])
def test_runs_that_open_one_new_folder_together_share_one_seed(links, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    def run_in(folder):
        together.wait()
        with open_run("a study", seed=None, threads=1, checkpoint=folder) as run:
            assert bits(run.total(Toy(run.seed, count=12))) == expected(run.seed, 12)
            return run.seed

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    together = threading.Barrier(4, timeout=PATIENCE)
    with ThreadPoolExecutor(4) as runs:
        for folder in (tmp_path / str(attempt) for attempt in range(20)):
            assert len(set(runs.map(run_in, [folder] * 4))) == 1
            assert {path.name for path in folder.iterdir()} == {"checkpoint.json", "job-0"}


def test_what_a_file_manager_left_is_ignored_and_kept(tmp_path):
    names = [".DS_Store", "._saved", "Thumbs.db", "Desktop.ini", ".gitkeep"]
    for name in names:
        (tmp_path / name).write_text("theirs")
    assert bits(total(Toy(), checkpoint=tmp_path)) == expected()
    assert [(tmp_path / name).read_text() for name in names] == ["theirs"] * len(names)


@pytest.mark.parametrize(("module", "name"), [(_versions, "VERSION"), (remote, "CODE")])
def test_another_release_or_changed_code_is_refused(module, name, saved, monkeypatch):
    maker = remote.this_release()
    monkeypatch.setattr(module, name, "other")
    assert_refused(saved, rf"another release \({maker}\) than this one \(.*other.*seed was 1")


def test_a_checkpoint_of_the_first_release_is_refused(saved):
    manifest = {"format": "sigacy checkpoint 1", "stream_version": 1, "seed": "7", "study": "a study"}
    digest = hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
    (saved / "checkpoint.json").write_text(json.dumps(manifest | {"digest": digest}))
    assert_refused(saved, r"another release \(sigacy 1.0.0\).*seed was 7", seed=None)


def test_the_digest_of_the_code_follows_the_sources_alone(tmp_path):
    (tmp_path / "inner").mkdir()
    source = tmp_path / "inner" / "totals.py"
    source.write_bytes(b"keys = 1\n")
    digest = remote.source_digest(tmp_path)
    source.write_bytes(b"keys = 1\r\n")
    for name in ("kernel.so", "totals.pyc", "._totals.py"):
        (tmp_path / name).write_bytes(b"of this machine")
    assert remote.source_digest(tmp_path) == digest
    source.write_bytes(b"keys = 2\n")
    assert remote.source_digest(tmp_path) != digest
