"""A folder of finished chunks, from which a killed run goes on.

    checkpoint.json      the study, seed and stream version; written once, whole, before anything else
    job-0/3/3141.chunk   chunk 3141 of the run's first job, a thousand to a folder

A chunk's file is a SHA-256 digest, a line of JSON with the names of its arrays, and the arrays in NumPy's format. The
digest also covers which chunk of which job of which run this is. A file that is torn, damaged or misplaced thus counts
as absent, and chunks need neither a rename nor an fsync, which could take longer than computing them.
"""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from sigacy import _atomic, _versions
from sigacy._checks import shown
from sigacy._execution.job import Job, Totals
from sigacy._execution.seed import check_seed, draw_seed

_MANIFEST = "checkpoint.json"
_FORMAT = "sigacy checkpoint 1"
_DIGEST_BYTES = hashlib.sha256().digest_size


def check_folder(value: Any) -> Path:
    message = f"checkpoint must be the path of a folder; got {shown(value)}"
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str):
        raise TypeError(message)
    if not path.strip() or "\0" in path:
        raise ValueError(message)
    return Path(os.path.expanduser(path))


class Checkpoint:
    """Opens the folder, or makes it. Nothing is written to one that is refused."""

    def __init__(self, folder: Path, study: str, seed: int | None) -> None:
        self._name = f"checkpoint {str(folder)!r}"
        self._folder = folder.absolute()
        self._jobs = 0
        try:
            if (self._folder / _MANIFEST).exists():
                self.seed = self._resume(study, seed)
            else:
                self.seed = draw_seed() if seed is None else seed
                self._create(study)
        except OSError as error:
            raise ValueError(f"{self._name} must be a folder that can be written: {error.strerror}") from error
        self._identity = _digest(_manifest(study, self.seed))

    def next_job(self, job: Job) -> "ChunkStore":
        """The chunks of the run's next job. A study and a seed always make the same jobs in the same order."""
        ordinal = self._jobs
        self._jobs += 1
        identity = f"{self._identity} {ordinal} {job.unit} {job.count} {job.chunk_size}"
        return ChunkStore(self._folder / f"job-{ordinal}", identity)

    def _create(self, study: str) -> None:
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"{self._name} must be a folder; it is a file")
        self._folder.mkdir(parents=True, exist_ok=True)
        # A run that was killed in this method may have left a temporary file.
        leftovers = list(self._folder.iterdir())
        if not all(map(_atomic.is_temporary, leftovers)):
            raise self._refusal("holds other files and is not a checkpoint")
        self._check_writable()
        for leftover in leftovers:
            leftover.unlink(missing_ok=True)
        manifest = _manifest(study, self.seed)
        with _atomic.replacing(self._folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps({**manifest, "digest": _digest(manifest)}, indent=2), encoding="ascii")

    def _resume(self, study: str, seed: int | None) -> int:
        try:
            found = json.loads((self._folder / _MANIFEST).read_bytes())
            whole = isinstance(found, dict) and found.pop("digest") == _digest(found)
            found_seed = check_seed(found["seed"])
        except (ValueError, TypeError, KeyError, RecursionError):
            whole = False
        if not whole:
            raise self._refusal(f"has a {_MANIFEST} that is damaged or is not sigacy's")
        if found.get("format") != _FORMAT:
            raise self._refusal("was made by another release of sigacy, in another format")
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
        self._check_writable()
        return found_seed

    def _check_writable(self) -> None:
        try:
            _atomic.check_writable(self._folder / _MANIFEST)
        except ValueError as error:
            raise ValueError(f"{self._name} must be a folder that can be written; {error}") from None

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self._name} {reason}; give a new or empty folder")


class ChunkStore:
    """The stored chunks of one job."""

    def __init__(self, folder: Path, identity: str) -> None:
        self._folder = folder
        self._identity = identity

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
        path = self._path(chunk)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.write(self._digest(chunk, content))
            file.write(content)

    def _path(self, chunk: int) -> Path:
        return self._folder / f"{chunk // 1000}/{chunk}.chunk"

    def _digest(self, chunk: int, content: bytes) -> bytes:
        digest = hashlib.sha256(f"{self._identity} {chunk}\n".encode())
        digest.update(content)
        return digest.digest()


def _manifest(study: str, seed: int) -> dict[str, Any]:
    return {"format": _FORMAT, "stream_version": _versions.STREAM_VERSION, "seed": str(seed), "study": study}


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
