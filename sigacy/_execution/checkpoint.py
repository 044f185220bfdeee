"""A folder of finished chunks, from which a killed run goes on.

    checkpoint.json      the study, the seed and the release; written once, whole, before anything else
    job-0/3/3141.chunk   chunk 3141 of the run's first job, a thousand to a folder

A chunk's file is a SHA-256 digest, a line of JSON with the names of its arrays, and the arrays in NumPy's format. The
digest also covers which chunk of which job of which run this is. A file that is torn, damaged or misplaced thus counts
as absent, and chunks need neither a rename nor an fsync, which could take longer than computing them.
"""

import hashlib
import io
import json
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sigacy import _atomic, _versions
from sigacy._checks import shown, warn
from sigacy._execution.job import Job, Totals, check_seed, draw_seed
from sigacy._execution.remote import this_release

_MANIFEST = "checkpoint.json"
_FORMAT = "sigacy checkpoint 2"
_FIRST_RELEASE = "sigacy 1.0.0"  # whose checkpoints do not name it
_DIGEST_BYTES = hashlib.sha256().digest_size

# What file managers and drives put in a folder that the user sees as empty, besides names that begin with a dot.
_CLUTTER = {
    *["thumbs.db", "ehthumbs.db", "desktop.ini", "$recycle.bin", "system volume information"],
    *["icon\r", "__macosx", "lost+found", "@eadir"],
}

# How long another run is given to fill the manifest that it has just made.
_REREADS, _REREAD_SECONDS = 20, 0.05


def check_folder(value: Any) -> Path:
    message = f"checkpoint must be the path of a folder; got {shown(value)}"
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str):
        raise TypeError(message)
    if not path.strip() or "\0" in path:
        raise ValueError(message)
    return Path(os.path.expanduser(path))


class Checkpoint:
    """Opens the folder, or makes it. Nothing is written to one that is refused. Several runs may share one."""

    def __init__(self, folder: Path, study: str, seed: int | None) -> None:
        self._name = f"checkpoint {str(folder)!r}"
        self._folder = folder.absolute()
        self._manifest = self._folder / _MANIFEST
        self._jobs = 0
        self._stopped = False
        self.seed = draw_seed() if seed is None else seed
        try:
            if not self._create(study):
                self.seed = self._resume(study, seed)
                self._check_writable()
        except OSError as error:
            if not _atomic.is_out_of_room(error):
                raise ValueError(
                    f"{self._name} must be a folder that can be written: {_atomic.reason(error)}"
                ) from error
            self._stop(error)
        self._identity = _digest(_manifest(study, self.seed))

    def next_job(self, job: Job) -> "ChunkStore":
        """The chunks of the run's next job. A study and a seed always make the same jobs in the same order."""
        ordinal = self._jobs
        self._jobs += 1
        identity = f"{self._identity} {ordinal} {job.unit} {job.count} {job.chunk_size}"
        return ChunkStore(self._folder / f"job-{ordinal}", identity, self._keep)

    def _keep(self, path: Path, content: bytes) -> None:
        """Write a chunk's file. A checkpoint is a precaution, so its failure must not cost the run."""
        if self._stopped:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            with suppress(OSError):
                path.unlink()
            self._stop(error)

    def _stop(self, error: OSError) -> None:
        self._stopped = True
        warn(
            f"checkpointing stopped, because {self._name} cannot be written: {_atomic.reason(error)}. The run goes on "
            "and its result is not affected, but if it is killed, the work from here on is lost"
        )

    def _create(self, study: str) -> bool:
        """Make the folder a checkpoint with this run's seed. False if it is one, or another run got there first."""
        if self._manifest.exists():
            return False
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"{self._name} must be a folder; it is a file")
        self._folder.mkdir(parents=True, exist_ok=True)
        found = list(self._folder.iterdir())
        if self._manifest.exists():  # then the files that were found may be the other run's
            return False
        if others := sorted(path.name for path in found if not _is_clutter(path)):
            raise self._refusal(f"holds other files, such as {shown(others[0])}, and is not a checkpoint")
        self._check_writable()
        manifest = _manifest(study, self.seed)
        content = json.dumps({**manifest, "digest": _digest(manifest)}, indent=2).encode("ascii")
        if not _atomic.create_once(self._manifest, content):
            return False
        # A run that was killed in this method may have left a temporary file.
        for leftover in filter(_atomic.is_temporary, found):
            with suppress(OSError):
                leftover.unlink()
        return True

    def _resume(self, study: str, seed: int | None) -> int:
        try:
            found = json.loads(self._read_manifest())
            whole = isinstance(found, dict) and found.pop("digest") == _digest(found)
            found_seed = check_seed(found["seed"])
        except (ValueError, TypeError, KeyError, RecursionError):
            whole = False
        if not whole:
            raise self._refusal(f"has a {_MANIFEST} that is damaged or is not sigacy's")
        maker = found.get("release", _FIRST_RELEASE)
        if maker != this_release() or found.get("format") != _FORMAT:
            raise ValueError(
                f"{self._name} was made by another release ({maker}) than this one ({this_release()}), and is left as "
                f"it was; finish the run with that release, or give a new folder. Its seed was {found_seed}"
            )
        if found.get("stream_version") != _versions.STREAM_VERSION:
            raise self._refusal(
                f"has stream version {shown(found.get('stream_version'))}, not {_versions.STREAM_VERSION}"
            )
        if found.get("study") != study:
            raise self._refusal("belongs to another study")
        if seed is not None and seed != found_seed:
            raise ValueError(
                f"{self._name} was made with seed {found_seed}, not {seed}; give that seed or none, or a new folder"
            )
        return found_seed

    def _read_manifest(self) -> bytes:
        for _ in range(_REREADS):
            if content := self._manifest.read_bytes():
                return content
            time.sleep(_REREAD_SECONDS)
        return b""

    def _check_writable(self) -> None:
        try:
            _atomic.check_writable(self._manifest)
        except ValueError as error:
            if isinstance(error.__cause__, OSError) and _atomic.is_out_of_room(error.__cause__):
                raise error.__cause__ from None
            raise ValueError(f"{self._name} must be a folder that can be written; {error}") from None

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self._name} {reason}; give a new or empty folder")


class ChunkStore:
    """The stored chunks of one job."""

    def __init__(self, folder: Path, identity: str, keep: Callable[[Path, bytes], None]) -> None:
        self._folder = folder
        self._identity = identity
        self._keep = keep

    def read(self, chunk: int) -> Totals | None:
        """The chunk's totals, or None if it must be computed."""
        try:
            with self._path(chunk).open("rb") as file:
                digest, content = file.read(_DIGEST_BYTES), file.read()
            if digest != self._digest(chunk, content):
                return None
            stream = io.BytesIO(content)
            return {
                name: np.lib.format.read_array(stream, allow_pickle=False) for name in json.loads(stream.readline())
            }
        except (OSError, ValueError):
            return None

    def write(self, chunk: int, totals: Totals) -> None:
        stream = io.BytesIO()
        stream.write(json.dumps(list(totals)).encode() + b"\n")
        for array in totals.values():
            np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)
        content = stream.getvalue()
        self._keep(self._path(chunk), self._digest(chunk, content) + content)

    def _path(self, chunk: int) -> Path:
        return self._folder / f"{chunk // 1000}/{chunk}.chunk"

    def _digest(self, chunk: int, content: bytes) -> bytes:
        digest = hashlib.sha256(f"{self._identity} {chunk}\n".encode())
        digest.update(content)
        return digest.digest()


def _manifest(study: str, seed: int) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "release": this_release(),
        "stream_version": _versions.STREAM_VERSION,
        "seed": str(seed),
        "study": study,
    }


def _is_clutter(path: Path) -> bool:
    return path.name.startswith(".") or path.name.lower() in _CLUTTER


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
