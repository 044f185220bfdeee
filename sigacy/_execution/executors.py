"""Chunks on a concurrent.futures executor whose workers are other processes."""

from collections.abc import Iterator
from concurrent.futures import Executor, Future

from sigacy._execution import remote
from sigacy._execution.job import Job, Totals
from sigacy._execution.pending import Pending


class ExecutorPool:
    """An executor cannot address a worker, so the job rides with the first task for each, and again on request.

    A worker without the job turns down every task in the queue within moments. Only its first refusal is answered
    with a copy; the other chunks are held back until that copy has been used. Every copy computes a chunk, so the
    job ends even if no worker keeps anything.
    """

    def __init__(self, executor: Executor, workers: int, job: Job) -> None:
        self._executor = executor
        self._workers = workers
        self._digest, self._pickled = remote.pack(job)
        self._pending: Pending[Future[Totals | str]] = Pending()
        self._first_copies = workers
        self._copy_for: dict[int, str] = {}  # chunk that carries a requested copy -> the worker that asked
        self._held_back: dict[str, list[int]] = {}  # that worker -> the other chunks it turned down

    def workers(self) -> int:
        return self._workers

    def submit(self, chunk: int) -> None:
        if self._first_copies:
            self._first_copies -= 1
            self._send(chunk, self._pickled)
        else:
            self._send(chunk)

    def collect(self) -> Iterator[tuple[int, Totals]]:
        for future, chunk in self._pending.take_done().items():
            answer = future.result()
            if isinstance(answer, str):
                self._turned_down(chunk, answer)
                continue
            if chunk in self._copy_for:
                for other in self._held_back.pop(self._copy_for.pop(chunk)):
                    self._send(other)
            yield chunk, answer

    def units_under_way(self) -> float:
        return 0  # another process cannot tell

    def close(self) -> None:
        for future in self._pending:
            future.cancel()

    def _turned_down(self, chunk: int, worker: str) -> None:
        if worker in self._held_back:
            self._held_back[worker].append(chunk)
        else:
            self._held_back[worker] = []
            self._copy_for[chunk] = worker
            self._send(chunk, self._pickled)

    def _send(self, chunk: int, *pieces: bytes) -> None:
        future = self._executor.submit(remote.compute, remote.identity(), self._digest, chunk, *pieces)
        self._pending.add(future, chunk)
