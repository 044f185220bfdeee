"""What runs in another process: a chunk of a job that the worker keeps from one task to the next.

A task names its job by digest. A worker that does not hold the job says so, and gets the task again with the job
enclosed. So nothing is assumed of where a task runs, of workers that come and go, or of a shared file system.
"""

import hashlib
import os
import pickle
import platform
import threading
from collections import OrderedDict

import numpy as np

from sigacy import _versions
from sigacy._execution.blas import one_blas_thread
from sigacy._execution.job import Job, Totals, bounds

_JOBS_KEPT = 4  # a few runs may share a worker, and each job may hold tens of megabytes

_jobs: OrderedDict[str, Job] = OrderedDict()
_lock = threading.Lock()


def pack(job: Job) -> tuple[str, bytes]:
    """A job's digest and its pickle."""
    pickled = pickle.dumps(job, protocol=5)
    return hashlib.sha256(pickled).hexdigest(), pickled


def compute(stream_version: int, digest: str, chunk: int, *pieces: bytes) -> Totals | str:
    """The chunk's totals, or this worker's name if it needs the pieces of the job's pickle.

    Keep this function's name and first argument in every release: they let two releases find that they differ.
    """
    if stream_version != _versions.STREAM_VERSION:
        raise ValueError(
            f"executor has a worker on {platform.node()!r} with stream version {_versions.STREAM_VERSION} (sigacy "
            f"{_versions.VERSION}), but this run has stream version {stream_version}; install the same sigacy on both"
        )
    job = _job(digest, pieces)
    if job is None:
        return f"{platform.node()}:{os.getpid()}"
    with one_blas_thread():
        return job.run(*bounds(job, chunk), np.zeros(1, np.int32))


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
