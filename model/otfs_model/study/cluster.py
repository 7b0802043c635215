"""Run a study's jobs on a Dask cluster. Dask itself reruns the jobs of a worker that dies."""

import logging
import time
from collections.abc import Collection
from concurrent import futures
from concurrent.futures import Future

from ..errors import InputError, MissingToolError, pip_cure
from .batch import Batch, Job, run_job
from .pools import POLL_SECONDS, LostWorkersError

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2

_log = logging.getLogger(__name__)
_client_log = logging.getLogger("distributed.client")


class DaskPool:
    """A `Pool` on the Dask scheduler at `address`. Workers may join and leave during a run."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise MissingToolError(
                f"a scheduler needs Dask; {pip_cure('otfs-fpga[cluster]')}"
            ) from None
        self._address = address
        self._killed = distributed.KilledWorker
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}); "
                "start one with `dask scheduler`, and give the address that it prints"
            ) from None
        _client_log.addFilter(self._connected)
        self._executor = self._client.get_executor(pure=False)
        self._threads: int | None = None
        self._counted = -float("inf")

    def room(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._require_scheduler()
            try:
                threads = sum(self._client.nthreads().values())
            except OSError:
                raise self._lost() from None
            if threads == 0 and self._threads != 0:
                _log.warning("waiting for a worker; start one with: dask worker %s", self._address)
            self._threads = threads
            self._counted = time.monotonic()
        return max(2 * (self._threads or 0), 1)

    def submit(self, job: Job) -> Future[Batch]:
        self._require_scheduler()
        future: Future[Batch] = self._executor.submit(run_job, job)
        return future

    def finished(self, running: Collection[Future[Batch]]) -> set[Future[Batch]]:
        ended = futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED).done
        self._require_scheduler()
        for future in ended:
            if future.cancelled() or isinstance(future.exception(), futures.CancelledError):
                raise self._lost()
            if isinstance(future.exception(), self._killed):
                raise LostWorkersError("one job killed several Dask workers; give them more memory")
            if isinstance(error := future.exception(), ImportError):
                raise MissingToolError(f"a Dask worker says: {error}; install otfs-fpga on each")
        return ended

    def close(self) -> None:
        self._client.close()
        _client_log.removeFilter(self._connected)

    def _connected(self, _: object = None) -> bool:
        """Return whether the client is still connected to the scheduler.

        This also serves as a filter on Dask's log, which would otherwise report a lost scheduler
        with a traceback.
        """
        return bool(self._client.status == "running")

    def _require_scheduler(self) -> None:
        if not self._connected():
            raise self._lost()

    def _lost(self) -> LostWorkersError:
        return LostWorkersError(f"lost the Dask scheduler at {self._address}, so start it again")
