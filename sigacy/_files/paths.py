"""Reading a file that the user named, with errors that say which file and why."""

import os
import stat
from pathlib import Path

from sigacy import _checks

FilePath = str | os.PathLike[str]


def check_path(name: str, value: object) -> Path:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    message = f"{name} must be the path of a file; got {_checks.shown(value)}"
    if not isinstance(path, str):
        raise TypeError(message)
    if not path.strip() or "\0" in path:
        raise ValueError(message)
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, at_most: int) -> bytes:
    """A file's content, or a pipe's."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise ValueError(f"cannot read {str(path)!r}: it is a folder")
        with path.open("rb") as file:
            content = file.read(min(status.st_size or at_most, at_most) + 1)
    except OSError as error:
        raise type(error)(f"cannot read {str(path)!r}: {(error.strerror or str(error)).lower()}") from None
    if len(content) > at_most:
        raise ValueError(f"cannot read {str(path)!r}: it is larger than {at_most // 2**20:,} MiB")
    return content
