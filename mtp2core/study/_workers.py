"""Run replicates on joblib, and outlive a worker that dies."""

import contextlib
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from .._extras import require
from ._replicate import Replicate
from ._results import Row, key_of

CONNECT_SECONDS = 10


def results(
    replicates: list[Replicate], workers: int | None, scheduler: str | None
) -> Generator[Row, None, None]:
    """Each replicate's row, as it finishes.

    A death takes the whole pool with it. The replicates that were under way then run one at a time,
    so that only one that kills its worker again is recorded as failed.
    """
    joblib = require("joblib", "study")
    waiting = {key_of(replicate.labels): replicate for replicate in replicates}
    under_way: dict[tuple[Any, ...], Replicate] = {}

    def hand_out(batch: list[Replicate]) -> Iterator[Any]:
        for replicate in batch:
            under_way[key_of(replicate.labels)] = replicate
            yield joblib.delayed(replicate.__call__)()

    def complete(batch: list[Replicate]) -> Iterator[Row]:
        parallel = joblib.Parallel(workers or -1, return_as="generator_unordered", batch_size=1)
        rows = parallel(hand_out(batch))
        try:
            for row in rows:
                del waiting[key_of(row)]
                yield row
        finally:
            with warnings.catch_warnings():  # an early end cancels tasks, as it should
                warnings.simplefilter("ignore", UserWarning)
                rows.close()

    with _backend(joblib, scheduler) as death:
        while waiting:
            under_way.clear()
            with contextlib.suppress(death):
                yield from complete(list(waiting.values()))
            for key in [key for key in list(under_way) if key in waiting]:
                try:
                    yield from complete([waiting[key]])
                except death:
                    yield waiting.pop(key).failure("the worker died, perhaps for lack of memory")


@contextlib.contextmanager
def _backend(joblib: Any, scheduler: str | None) -> Iterator[type[Exception]]:
    """Point joblib at the workers, and give the error by which it reports a dead one."""
    if scheduler is None:
        yield BrokenExecutor
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client, joblib.parallel_config(backend="dask", client=client):
        yield distributed.KilledWorker
