"""A file is replaced whole or left alone, and an unwritable path is explained."""

import errno
import os
import stat
import sys
from pathlib import Path

import pytest

from sigacy._atomic import check_writable, replacing

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions, links or pipes")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "plan.nc"
    path.write_text("old")
    return path


def write(path):
    with replacing(path) as temporary:
        temporary.write_text("new")


def test_the_file_changes_only_when_the_block_ends(old):
    with replacing(str(old)) as temporary:
        assert (temporary.parent, temporary.suffix) == (old.parent, ".nc")
        temporary.write_text("new")
        assert old.read_text() == "old"
    assert old.read_text() == "new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_no_litter(old, error):
    with pytest.raises(error), replacing(old) as temporary:
        temporary.write_text("half")
        raise error
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


@posix
def test_permissions_are_the_old_files_or_else_the_umasks(old, tmp_path):
    old.chmod(0o604)
    before = os.umask(0o027)
    try:
        write(old)
        write(tmp_path / "new.nc")
    finally:
        os.umask(before)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (old, tmp_path / "new.nc")] == [0o604, 0o640]


@posix
@pytest.mark.parametrize("name", ["plan.nc", "absent.nc"])
def test_a_link_is_followed(old, tmp_path, name):
    link = tmp_path / "link.nc"
    link.symlink_to(name)
    write(link)
    assert link.is_symlink()
    assert (tmp_path / name).read_text() == "new"


@posix
def test_the_longest_name_can_be_written(tmp_path):
    path = tmp_path / ("x" * 252 + ".nc")
    write(path)
    assert path.read_text() == "new"


def test_home_is_expanded(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert check_writable("~/plan.nc") == tmp_path / "plan.nc"
    write("~/plan.nc")
    assert (tmp_path / "plan.nc").read_text() == "new"


def test_checking_touches_nothing(old):
    before = old.stat().st_mtime_ns
    assert check_writable(old) == old
    check_writable(old.parent / "new.nc")
    assert (old.stat().st_mtime_ns, old.read_text(), list(old.parent.iterdir())) == (before, "old", [old])


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("missing/plan.nc", "folder .*missing' does not exist"),
        ("", "is a folder"),
        ("missing/", "names a folder"),
        ("plan.nc/inside.nc", "is not a folder"),
        ("a\0b", "not a file name"),
        pytest.param("x" * 300, "too long", marks=posix, id="long"),
    ],
)
def test_the_reason_is_given_on_one_line(old, name, reason):
    with pytest.raises(ValueError, match=rf"^cannot write .*{reason}.*\Z"):
        check_writable(f"{old.parent}/{name}")


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        write(tmp_path / "pipe")


def test_lack_of_permission_is_reported(old, monkeypatch):
    def deny(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    # Not chmod, which does not bind root.
    monkeypatch.setattr(Path, "touch", deny)
    with pytest.raises(ValueError, match="no permission to write in its folder"):
        check_writable(old)
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(ValueError, match="no permission to change it"):
        check_writable(old)
