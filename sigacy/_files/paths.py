"""Reading a file that the user named, with errors that say which file and why."""

import io
import os
import stat
from pathlib import Path

from sigacy import _atomic, _checks

FilePath = str | os.PathLike[str]

_BLOCK_BYTES = 2**20


def check_path(name: str, value: object) -> Path:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    message = f"{name} must be the path of a file; got {_checks.shown(value)}"
    if not isinstance(path, str):
        raise TypeError(message)
    if not path.strip() or "\0" in path:
        raise ValueError(message)
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, at_most: int, signatures: tuple[bytes, ...] = (b"",)) -> bytes:
    """A file's content, or a pipe's. Of one that starts with none of the signatures, only the first block is read."""
    refusal = f"cannot read {str(path)!r}"
    too_large = ValueError(f"{refusal}: it is larger than {at_most // 2**20:,} MiB")
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise ValueError(f"{refusal}: it is a folder")
        if status.st_size > at_most:
            raise too_large
        # In blocks, since a pipe has no size to ask for, and Python reserves all that a read may return.
        with path.open("rb") as file, io.BytesIO() as content:
            block = file.read(_BLOCK_BYTES)
            if not block.startswith(signatures):
                return block
            while block:
                content.write(block)
                if content.tell() > at_most:
                    raise too_large
                block = file.read(_BLOCK_BYTES)
            return content.getvalue()
    except OSError as error:
        # A study's calibration is a number or a path, so a number in quotes ends here.
        advice = _checks.without_quotes(path.name) if isinstance(error, FileNotFoundError) else ""
        raise type(error)(f"{refusal}: {_atomic.reason(error)}{advice}") from None
