"""Which sigacy this is. Chunks may be added together only if the same code computed them."""

import hashlib
from pathlib import Path

from sigacy import _versions

_SOURCES = (".py", ".pyx", ".pxi")
_DIGITS = 12


def source_digest(package: Path) -> str:
    """The same for a checkout and for its wheel, on any system. It tells apart two states of one version."""
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*") if path.suffix in _SOURCES}
    digest = hashlib.sha256()
    for name in sorted(files):
        if not any(part.startswith(".") for part in name.split("/")):  # editors keep their copies under such names
            digest.update(name.encode(errors="replace") + b"\0" + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:_DIGITS]


# Taken at import, since an upgrade changes the files but not a process that is already running.
CODE = source_digest(Path(__file__).parents[1])


def this_release() -> str:
    return f"sigacy {_versions.VERSION}, code {CODE}"
