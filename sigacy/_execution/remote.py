"""What runs in another process, and the check that it is the same sigacy, without which chunks cannot be added.

A task names its job by digest. A worker that does not hold the job says so, and gets the task again with the job
enclosed. So nothing is assumed of where a task runs, of workers that come and go, or of a shared file system.
"""

import hashlib
import os
import pickle
import platform
import threading
from collections import OrderedDict
from pathlib import Path

import cloudpickle

from sigacy import _versions
from sigacy._execution.job import Job, Totals, bounds, new_signals
from sigacy._execution.threads import one_blas_thread

_SOURCES = (".py", ".pyx", ".pxi")
_DIGITS = 12

_JOBS_KEPT = 4  # a few runs may share a worker, and each job may hold tens of megabytes
_REFUSAL = "executor has a worker"  # how every release begins it

_jobs: OrderedDict[str, Job] = OrderedDict()
_lock = threading.Lock()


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


def pack(job: Job) -> tuple[str, bytes]:
    """A job's digest and its pickle. A function of the user's may be a lambda, or live in a notebook that no worker
    can import. cloudpickle sends such a function whole."""
    pickled = cloudpickle.dumps(job, protocol=5)
    return hashlib.sha256(pickled).hexdigest(), pickled


def identity() -> str:
    """What a run sends as the first argument of `compute`.

    Release 1.0.0 takes it for a number that is not its own, and quotes it after the words "stream version".
    """
    return f"{_versions.STREAM_VERSION} ({this_release()})"


def compute(stream_version: int | str, digest: str, chunk: int, *pieces: bytes) -> Totals | str:
    """The chunk's totals, or this worker's name if it needs the pieces of the job's pickle.

    Keep this function's name and first argument in every release: they let two releases find that they differ.
    """
    if stream_version != identity():
        raise ValueError(
            f"{_REFUSAL} on {platform.node()!r} with stream version {identity()}, but this run has stream version "
            f"{stream_version}; install the same sigacy on both, and start the workers again"
        )
    job = _job(digest, pieces)
    if job is None:
        return f"{platform.node()}:{os.getpid()}"
    with one_blas_thread():
        return job.run(*bounds(job, chunk), new_signals())


def is_refusal(error: ValueError) -> bool:
    """Whether a worker, of whichever release, found that it is not of the run's."""
    return str(error).startswith(_REFUSAL)


def _job(digest: str, pieces: tuple[bytes, ...]) -> Job | None:
    with _lock:
        if digest not in _jobs:
            if not pieces:
                return None
            _jobs[digest] = pickle.loads(b"".join(pieces))
            if len(_jobs) > _JOBS_KEPT:
                _jobs.popitem(last=False)
        _jobs.move_to_end(digest)
        return _jobs[digest]
