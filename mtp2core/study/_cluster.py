"""Run replicates on a Dask cluster, whose workers may come, go and die."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from typing import Any

from .._utils.extras import require
from ._replicate import Outcome, Replicate

ANSWER_SECONDS = 10  # to connect, or to fetch finished rows
CLUSTER_TIMEOUT = "60s"  # for a cluster with no workers, or a scheduler that is silent
CLUSTER_TIMEOUT_SETTING = (
    "distributed.scheduler.no-workers-timeout"  # Dask's own, which overrides it
)
POLL_SECONDS = 0.02  # between looks for results, and so the span that one batch of tasks refills
MONITOR_SECONDS = 1.0  # between counts of the cluster's threads
SPARE_TASKS = (
    256  # tasks in hand beyond two a thread, for workers that join and clusters that adapt
)


def check_scheduler(scheduler: Any) -> None:
    """Refuse what is neither an address nor a client that blocks."""
    if isinstance(scheduler, str):
        if not scheduler.strip():
            raise ValueError("scheduler is empty: give an address such as 'tcp://host:8786'")
    elif not (hasattr(scheduler, "map") and hasattr(scheduler, "nthreads")):
        raise TypeError(
            "scheduler must be a distributed.Client, or an address such as 'tcp://host:8786', "
            f"not {scheduler!r}"
        )
    elif scheduler.asynchronous:
        raise ValueError("scheduler is an asynchronous Client: give its scheduler's address")


def run_on_cluster(replicates: list[Replicate], scheduler: Any) -> Generator[Outcome, None, None]:
    """Each replicate's outcome, as it finishes.

    Dask blames a death on every task that the worker held. Those that it gives up on run again at
    the end, one at a time, so that only one that kills its worker again is recorded as failed.
    """
    if not replicates:
        return
    with _connect(scheduler) as client:
        suspects: list[Replicate] = []
        yield from _complete(client, replicates, suspects)
        for suspect in suspects:
            killers: list[Replicate] = []
            yield from _complete(client, [suspect], killers)
            if killers:
                yield suspect.death()


def _connect(scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    """A client, which is closed afterwards unless it is the caller's."""
    if not isinstance(scheduler, str):
        return contextlib.nullcontext(scheduler)
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=ANSWER_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    return contextlib.closing(client)


def _complete(
    client: Any, replicates: list[Replicate], blamed: list[Replicate]
) -> Iterator[Outcome]:
    """Submit the replicates a batch at a time, and yield each outcome as it finishes.

    One that Dask gives up on, since its workers died, goes into `blamed` instead.
    """
    distributed = require("distributed", "dask")
    monitor = _ClusterMonitor(client)
    waiting = iter(replicates)
    under_way: dict[Any, Replicate] = {}
    ended = distributed.as_completed(loop=client.loop)
    try:
        while True:
            # Top up the tasks in hand.
            room = SPARE_TASKS + 2 * monitor.threads() - len(under_way)
            if batch := list(itertools.islice(waiting, max(room, 0))):
                futures = client.map(Replicate.run, batch, key="mtp2core-study", pure=False)
                under_way.update(zip(futures, batch, strict=True))
                ended.update(futures)
            if not under_way:
                return

            # Sort the tasks that have ended.
            time.sleep(POLL_SECONDS)
            succeeded = []
            for future in ended.next_batch(block=False):
                if future.cancelled():
                    raise _lost("its tasks were cancelled")
                if future.status != "error":
                    succeeded.append(future)
                elif isinstance(error := future.exception(), distributed.KilledWorker):
                    blamed.append(under_way.pop(future))
                    future.release()
                else:
                    raise _cluster_fault(error) from error

            # Fetch their rows. One that has just died with its worker is being redone.
            outcomes = _fetch(client, succeeded)
            if outcomes is None:
                ended.update(succeeded)
                continue
            for future in succeeded:
                del under_way[future]
                future.release()
            yield from outcomes
    finally:
        # Dask drops the tasks that nobody wants. Unlike cancelling, this waits for no answer.
        for future in under_way:
            future.release()


def _fetch(client: Any, futures: list[Any]) -> list[Outcome] | None:
    """The results, in one exchange, or None if they are not all at hand."""
    distributed = require("distributed", "dask")
    if not futures:
        return []
    try:
        return client.sync(client.gather, futures, callback_timeout=ANSWER_SECONDS)
    except (asyncio.TimeoutError, distributed.KilledWorker):
        return None
    except (OSError, CancelledError) as error:
        raise _lost(str(error)) from error
    except Exception as error:
        raise _cluster_fault(error) from error


class _ClusterMonitor:
    """Counts the cluster's threads now and then, and notices when it can do no more work."""

    def __init__(self, client: Any) -> None:
        dask = require("dask", "dask")
        self._client = client
        setting = dask.config.get(CLUSTER_TIMEOUT_SETTING, None)
        self._timeout = dask.utils.parse_timedelta(setting or CLUSTER_TIMEOUT)
        self._threads = 0
        self._next_count = time.monotonic()
        self._last_had_workers = time.monotonic()

    def threads(self) -> int:
        """The cluster's threads at the last count, or `ConnectionError` if it can do no work."""
        if self._client.status != "running":
            raise _lost("its client is not connected")
        if time.monotonic() < self._next_count:
            return self._threads
        try:
            by_worker = self._client.nthreads(callback_timeout=self._timeout)
        except Exception as error:  # a closing client raises several kinds
            raise _lost(str(error) or "it does not answer") from error
        now = time.monotonic()
        self._threads = sum(by_worker.values())
        self._next_count = now + MONITOR_SECONDS
        if self._threads:
            self._last_had_workers = now
        elif now - self._last_had_workers > self._timeout:
            raise ConnectionError(
                f"the Dask cluster has had no workers for {self._timeout:g} s: start some and run "
                f"again to resume, or raise Dask's setting {CLUSTER_TIMEOUT_SETTING}"
            )
        return self._threads


def _lost(reason: str) -> ConnectionError:
    return ConnectionError(
        f"the Dask scheduler was lost ({reason}): finished rows are kept, so run again to resume"
    )


def _cluster_fault(error: BaseException) -> ConnectionError:
    """A replicate records its own errors, so one that escapes it is the cluster's."""
    return ConnectionError(
        f"the Dask cluster could not run a fit ({type(error).__name__}: {error}): it needs "
        "workers, and this version of mtp2core on every machine; then run again to resume"
    )
