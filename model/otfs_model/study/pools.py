"""Pools that run a study's jobs on this machine. The module `cluster` has a pool for Dask."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Collection
from concurrent import futures
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing.connection import Connection, wait
from typing import Protocol

from ..design.key import Key
from ..errors import OtfsError
from .batch import Batch, Job, run_job

WORKERS = Key("worker processes", int, 1, 1024)
POLL_SECONDS = 0.5


class LostWorkersError(OtfsError):
    """A worker process died, or the scheduler was lost, while a study was running."""


class Pool(Protocol):
    """The interface through which a study runs its jobs, each of which is a batch of frames."""

    def room(self) -> int:
        """Return how many jobs should be in flight at once."""

    def submit(self, job: Job) -> Future[Batch]:
        """Start a job."""

    def finished(self, running: Collection[Future[Batch]]) -> set[Future[Batch]]:
        """Wait a moment for some of the running jobs, and return those that have ended."""

    def close(self) -> None:
        """Abandon what is still running."""


def cores() -> int:
    """Return the number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class InlinePool:
    """A `Pool` that runs each job in the calling process, as soon as it is submitted."""

    def room(self) -> int:
        return 1

    def submit(self, job: Job) -> Future[Batch]:
        future: Future[Batch] = Future()
        future.set_result(run_job(job))
        return future

    def finished(self, running: Collection[Future[Batch]]) -> set[Future[Batch]]:
        return set(running)

    def close(self) -> None:
        pass


def _serve_until(stop: Connection) -> None:
    """Make a worker ignore Ctrl-C, and exit as soon as its parent writes to `stop` or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        wait([stop, parent.sentinel])
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


class ProcessPool:
    """A `Pool` of worker processes on this machine."""

    def __init__(self, workers: int) -> None:
        # A forked worker starts at once, and needs no `__main__` guard in the caller's script.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._workers = workers
        self._receiver, self._stop = multiprocessing.Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(workers, context, _serve_until, (self._receiver,))

    def room(self) -> int:
        return 2 * self._workers

    def submit(self, job: Job) -> Future[Batch]:
        try:
            return self._executor.submit(run_job, job)
        except futures.BrokenExecutor:
            raise self._lost() from None

    def finished(self, running: Collection[Future[Batch]]) -> set[Future[Batch]]:
        ended = futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED).done
        if any(isinstance(future.exception(), futures.BrokenExecutor) for future in ended):
            raise self._lost()
        return ended

    def close(self) -> None:
        self._stop.send(None)
        self._executor.shutdown()
        self._stop.close()
        self._receiver.close()

    @staticmethod
    def _lost() -> LostWorkersError:
        return LostWorkersError("a worker was killed; if memory ran out, use fewer workers")
