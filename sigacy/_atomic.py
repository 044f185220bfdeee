"""Write a file whole or not at all, and find out before long work whether it can be written."""

import errno
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_TEMPORARY = re.compile(r"\.sigacy-[0-9a-f]{16}(\.[^.]*)?")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_out_of_room(error: BaseException | None) -> bool:
    """Whether a full disk or a quota caused this error, or one that led to it."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            return True
        error = error.__cause__ or error.__context__
    return False


def reason(error: OSError) -> str:
    """The system's words for an error, to stand inside a sentence."""
    return error.strerror.lower() if error.strerror else str(error)


def is_temporary(path: Path) -> bool:
    """Whether this module made the file. Only a killed process leaves one behind."""
    return _TEMPORARY.fullmatch(path.name) is not None


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The path with ``~`` expanded, if `replacing` could write it; otherwise a ValueError that says why not."""
    given = os.path.expanduser(path)
    try:
        obstacle = _obstacle(given)
    except OSError as error:
        obstacle = "no permission to write in its folder" if isinstance(error, PermissionError) else reason(error)
        raise ValueError(f"cannot write {given!r}: {obstacle}") from error
    if obstacle:
        raise ValueError(f"cannot write {given!r}: {obstacle}")
    return Path(given)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file with the suffix of ``path``, which takes its place if the block succeeds."""
    given = check_writable(path)
    target = Path(os.path.realpath(given))
    temporary = _create(target.parent, given.suffix)
    try:
        with suppress(FileNotFoundError):
            # Before any content is written, so that a private file is never open to others.
            _set_mode(temporary, target.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)
        yield temporary
        with temporary.open("rb+") as file:  # Windows syncs only what is open for writing
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            _set_mode(temporary, target.stat().st_mode)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None:
            raise
        # The system's message names the temporary file, or none.
        raise OSError(error.errno, f"cannot write {str(given)!r}: {reason(error)}") from error
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)


def create_once(path: Path, content: bytes) -> bool:
    """Write a file unless it is there, and tell whether this call did. Of several at once, exactly one does."""
    temporary = _create(path.parent, "")
    try:
        _write_through(temporary, content, "wb")
        try:
            os.link(temporary, path)
        except OSError:
            # Some file systems have no links. There the file is empty for a moment before it is whole.
            _write_through(path, content, "xb")
    except FileExistsError:
        return False
    finally:
        with suppress(OSError):  # the winner may be clearing it away
            temporary.unlink()
    _sync_folder(path.parent)
    return True


def _write_through(path: Path, content: bytes, mode: str) -> None:
    file = path.open(mode)
    try:
        with file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        path.unlink(missing_ok=True)
        raise


def _obstacle(path: str) -> str | None:
    if not path or "\0" in path:
        return "it is not a file name"
    target = Path(os.path.realpath(path))
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        if not os.path.basename(path):
            return "it names a folder, not a file"
        if not target.parent.exists():
            return f"the folder {str(target.parent)!r} does not exist"
        if not target.parent.is_dir():
            return f"{str(target.parent)!r} is not a folder"
    else:
        if stat.S_ISDIR(mode):
            return "it is a folder"
        if not stat.S_ISREG(mode):
            return "it is not a regular file"
        if not os.access(target, os.W_OK):
            return "no permission to change it"
    # Only trying tells: os.access knows nothing of Windows access lists or of a file server's rules.
    probe = _create(target.parent, "")
    with suppress(FileNotFoundError):  # another run may have taken it for a leftover
        probe.unlink()
    return None


def _create(folder: Path, suffix: str) -> Path:
    # Not tempfile, whose files ignore the umask. The target's name is left out, as it may be the longest allowed.
    path = folder / f".sigacy-{secrets.token_hex(8)}{suffix}"
    path.touch(exist_ok=False)
    return path


def _set_mode(path: Path, mode: int) -> None:
    with suppress(OSError):  # some file systems have no permissions to keep
        path.chmod(stat.S_IMODE(mode))


def _sync_folder(folder: Path) -> None:
    """Make the new name outlast a power cut, where the system allows it: Windows cannot open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
