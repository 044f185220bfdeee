"""Chunks on a Dask cluster. Importing this module imports Dask.

What is assumed of Dask, as read in the source of distributed 2026.11:

- Retries (``Scheduler.remove_worker``). When a worker dies, the tasks it was given and the results that only it held
  are computed again elsewhere. A task that has seen more than ``allowed-failures`` (3) deaths fails with
  ``KilledWorker``. A task that raises is not tried again, and ``Client.gather`` raises its exception. If a result is
  lost after it was announced, ``Client._gather`` waits for it to be computed again.
- Scatter (the same method). Scattered data has no recipe, so it is forgotten with its last holder. We therefore do
  not scatter: the job is the result of tasks, whose arguments the scheduler keeps and can hand out again.
- Cancellation (``Scheduler.stimulus_cancel``). Cancelling releases the tasks and their dependents. It does not stop a
  thread, so a chunk that has begun runs to its end. Losing the scheduler cancels every future (``Client._reconnect``).
- Placement (``Scheduler.worker_objective``). A task is drawn to the workers that hold its inputs, and a few short
  tasks never outweigh moving a large input. So a chunk depends on the job only when its worker has asked for it.
"""

import asyncio
import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import distributed

from sigacy._checks import shown
from sigacy._execution import remote
from sigacy._execution.job import Job, Pending, Totals

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 1
_PIECE_BYTES = 2**22  # Dask warns of a task above 10 MB, taking it for data that is sent over and over

_dask: Any = distributed  # typed only in part, and differently from one release to the next


def connect(address: str) -> Any:
    """A client of our own, which does not become the default for the user's other Dask work."""
    try:
        with ThreadPoolExecutor(1) as aside:  # a notebook's own thread already runs an event loop
            aside.submit(lambda: asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))).result()
        return _dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"executor must be the address of a running Dask scheduler; got {shown(address)}, "
            f"where none answered within {_CONNECT_SECONDS} seconds"
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"executor must be a Dask scheduler's address, such as 'tcp://127.0.0.1:8786'; got {shown(address)} "
            f"({' '.join(str(error).split())})"
        ) from error


async def _greet(address: str) -> None:
    """Make sure that a scheduler is there: a client's timeout does not cover a port that accepts and stays silent."""
    async with _dask.rpc(address, connection_args=_dask.Security().get_connection_args("client")) as peer:
        kind = (await peer.identity())["type"]
    if kind in ("Worker", "Nanny"):
        raise ValueError("it is a worker's")


def check_client(client: Any) -> None:
    if client.asynchronous:
        raise ValueError("executor must be a blocking Dask client; got an asynchronous one")
    if client.status != "running":
        raise ValueError(f"executor must be a running Dask client; got one that is {client.status}")


def _compute(*arguments: Any) -> Totals | str:
    """`remote.compute`, with a worker that needs the job named as Dask knows it.

    Keep this function's name and module in every release, since a worker looks it up by them.
    """
    answer = remote.compute(*arguments)
    return str(distributed.get_worker().address) if isinstance(answer, str) else answer


class ClusterPool:
    """The job goes to the scheduler once, and from there or from a peer to each worker once."""

    def __init__(self, client: Any, job: Job) -> None:
        self._client = client
        self._digest, pickled = remote.pack(job)
        self._pieces = [
            client.submit(bytes, pickled[start : start + _PIECE_BYTES], pure=False)
            for start in range(0, len(pickled), _PIECE_BYTES)
        ]
        self._pending: Pending[Any] = Pending()
        self._threads = 0
        self._counted_at = -math.inf

    def workers(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._check_connected()
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        # An empty cluster is still given work: that is what makes an adaptive one grow.
        return max(1, self._threads)

    def submit(self, chunk: int) -> None:
        self._send(chunk)

    def collect(self) -> Iterator[tuple[int, Totals]]:
        done = self._pending.take_done()
        if not done:
            return
        try:
            answers = self._client.gather(list(done))
        except CancelledError as error:
            raise ConnectionError("the Dask scheduler was lost, or cancelled the run's tasks") from error
        except ValueError as error:
            if remote.is_refusal(error):
                raise ValueError(str(error)) from None  # its traceback points into the files of another release
            raise
        finally:
            for future in done:
                future.release()  # or a traceback that the user keeps would keep them on the cluster
        for chunk, answer in zip(done.values(), answers, strict=True):
            if isinstance(answer, str):
                # Other workers are allowed, as the one that asked may be dead by now.
                self._send(chunk, *self._pieces, workers=[answer], allow_other_workers=True)
            else:
                yield chunk, answer

    def units_under_way(self) -> float:
        return 0  # another process cannot tell

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel([*self._pending, *self._pieces])

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the Dask scheduler was lost, or its client was closed")

    def _send(self, chunk: int, *pieces: Any, **placement: Any) -> None:
        self._check_connected()
        # Not pure: the same call may be turned down now and answered later.
        future = self._client.submit(_compute, remote.identity(), self._digest, chunk, *pieces, pure=False, **placement)
        self._pending.add(future, chunk)
