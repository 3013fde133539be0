"""Where tasks run: on the active `dask.distributed.Client`, or else in this process."""

import asyncio
import concurrent.futures
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any

import dask
from dask.delayed import Delayed

from ...errors import GraphonError, warn
from ...support.checks import Array
from ...support.memory import fits_in_memory

# A lost worker takes its vectors with it, so a product is started up to this many times.
ATTEMPTS = 4
# Dask would wait for ever for a new worker. One that is restarted is back well within this time.
SECONDS_WITHOUT_WORKERS = 60.0
# A task that takes longer than this prompts a count of the workers.
POLL_SECONDS = 1.0
# What Dask raises for a task whose input is lost. Python 3.10 turns the first into the second.
CANCELLATION_ERRORS = concurrent.futures.CancelledError, asyncio.CancelledError

# Makes tasks from vectors, or from the futures that stand for them.
Tasks = Callable[[Sequence[Any]], list[Delayed]]


class Scheduler(ABC):
    """Computes Dask tasks. Results that it keeps can be used on a scheduler of the same `name`."""

    name: Hashable

    @abstractmethod
    def compute(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        """The results, in this process."""

    @abstractmethod
    def compute_with(self, vectors: list[Array], tasks: Tasks) -> Sequence[Any]:
        """Likewise, for tasks that share some vectors."""

    @abstractmethod
    def keep(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        """The results, left where they are computed, as arguments for other tasks."""


def active_scheduler() -> Scheduler:
    """The cluster of the current Dask client, or else this process."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # there is no client
            return Cluster(distributed.get_client())
    return Local()


class Local(Scheduler):
    """Dask's default, which is threads."""

    name = None

    def compute(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        return dask.compute(*tasks)

    def compute_with(self, vectors: list[Array], tasks: Tasks) -> Sequence[Any]:
        return self.compute(tasks(vectors))

    def keep(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        distributed = sys.modules.get("distributed")
        if distributed and distributed.futures_of(list(tasks)):
            raise GraphonError(
                "The network's chunks are on a cluster, and no Dask client is active. Connect to "
                "a cluster, and build the Dask array and the network again."
            )
        n_bytes = sum(self.compute([dask.delayed(sys.getsizeof)(task) for task in tasks]))
        if fits_in_memory(n_bytes / 8):
            return self.compute(tasks)
        warn(
            f"The network takes {n_bytes / 1e9:,.1f} GB, over half of this machine's memory, so "
            "each product builds its chunks again. Start a dask.distributed.Client to keep them."
        )
        return tasks


class Cluster(Scheduler):
    """The workers of a client. Dask recomputes what a lost one held, unless it was scattered."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.name = client.id

    def compute(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        try:
            # A cluster that has no workers yet may be waiting in a batch queue.
            return self._gather(tasks, expects_workers=bool(self.client.nthreads()))
        except CANCELLATION_ERRORS as error:
            raise _chunks_lost() from error

    def compute_with(self, vectors: list[Array], tasks: Tasks) -> Sequence[Any]:
        seconds = SECONDS_WITHOUT_WORKERS / ATTEMPTS
        for _ in range(ATTEMPTS):
            try:
                # Without a hash, no call can release a vector that another has just sent.
                sent = self._wait(self.client.scatter, vectors, hash=False, timeout=seconds)
            except (OSError, KeyError, asyncio.TimeoutError) as error:  # the worker has just gone
                failure: BaseException = error
                continue
            try:
                return self._gather(tasks(sent))
            except CANCELLATION_ERRORS as error:
                failure = error
        if isinstance(failure, CANCELLATION_ERRORS):
            raise _chunks_lost() from failure
        raise _workers_lost() from failure

    def keep(self, tasks: Sequence[Delayed]) -> Sequence[Any]:
        return self.client.compute(list(tasks))

    def _gather(self, tasks: Sequence[Delayed], expects_workers: bool = True) -> Sequence[Any]:
        from distributed import KilledWorker

        try:
            return self._wait(self.client.gather, self.keep(tasks), expects_workers)
        except KilledWorker as error:
            raise GraphonError(
                "Several workers died on the same chunk of the network, most likely for lack of "
                "memory. Use smaller chunks or partitions, or give the workers more memory."
            ) from error

    def _wait(
        self, method: Any, argument: Any, expects_workers: bool = True, **options: Any
    ) -> Any:
        """Call a method of the client, for as long as there are workers to answer it."""

        async def call() -> Any:
            return await method(argument, asynchronous=True, **options)

        pending = asyncio.run_coroutine_threadsafe(call(), self.client.loop.asyncio_loop)
        last_seen = time.monotonic()
        try:
            while not concurrent.futures.wait([pending], POLL_SECONDS).done:
                if self.client.status != "running":
                    raise GraphonError("The Dask client has lost its cluster. Connect again.")
                if self.client.nthreads():
                    expects_workers = True
                    last_seen = time.monotonic()
                elif expects_workers and time.monotonic() - last_seen > SECONDS_WITHOUT_WORKERS:
                    raise _workers_lost()
            return pending.result()
        finally:
            pending.cancel()


def _workers_lost() -> GraphonError:
    return GraphonError(
        f"No worker of the cluster could be reached for {SECONDS_WITHOUT_WORKERS:g} seconds. Start "
        "some, and call again."
    )


def _chunks_lost() -> GraphonError:
    return GraphonError(
        "The cluster has lost chunks of the network and cannot compute them again: they were "
        "scattered to a worker that has gone, or the cluster was restarted. Build the Dask array "
        "and the network again. Chunks that tasks read from files survive the loss of a worker."
    )
