"""Run replicates on joblib, and outlive a worker that dies."""

import contextlib
import multiprocessing
import os
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from pickle import PicklingError
from typing import Any

from .._utils.extras import require
from ._deadline import end_with
from ._replicate import Outcome, Replicate
from ._results import key_of


def run_locally(replicates: list[Replicate], workers: int | None) -> Generator[Outcome, None, None]:
    """Each replicate's outcome, as it finishes.

    A death takes the whole pool with it. The replicates that were under way then run one at a time,
    so that only one that kills its worker again is recorded as failed.
    """
    joblib = require("joblib", "study")
    waiting = {key_of(replicate.labels): replicate for replicate in replicates}
    under_way: list[tuple[Any, ...]] = []

    def hand_out(batch: list[Replicate]) -> Iterator[Any]:
        for replicate in batch:
            under_way.append(key_of(replicate.labels))
            yield joblib.delayed(replicate.run)()

    def complete(batch: list[Replicate]) -> Iterator[Outcome]:
        parallel = joblib.Parallel(
            workers or -1,
            return_as="generator_unordered",
            batch_size=1,
            initializer=_end_with_parent,
        )
        outcomes = parallel(hand_out(batch))
        for outcome in outcomes:
            del waiting[key_of(outcome.row)]
            try:
                yield outcome
            except GeneratorExit:
                # joblib cancels its tasks on an error in silence, but warns when it is closed.
                with contextlib.suppress(InterruptedError):
                    outcomes.throw(InterruptedError())
                raise

    try:
        while waiting:
            under_way.clear()
            with contextlib.suppress(BrokenExecutor):
                yield from complete(list(waiting.values()))
            suspects = [key for key in under_way if key in waiting]
            for key in suspects:
                try:
                    yield from complete([waiting[key]])
                except BrokenExecutor:
                    yield waiting.pop(key).death()
    except PicklingError:
        # joblib does not say which object it was, or what to do.
        for replicate in replicates:
            replicate.pack()
        raise


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None and parent.pid is not None:
        end_with(parent.pid, lambda: os._exit(1))
