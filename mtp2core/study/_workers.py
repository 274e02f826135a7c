"""Run replicates on this machine, and outlive a worker that dies."""

import contextlib
import math
import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from pickle import PicklingError
from typing import Any

from .._utils.extras import require
from .._utils.threads import start_thread, usable_cores
from ._isolation import POLL_SECONDS, Isolation
from ._replicate import Outcome, Replicate
from ._results import key_of
from ._system import wait_for_parent

Outcomes = Generator[Outcome, None, None]


def local_isolation(time_limit: float | None, workers: int | None) -> Isolation | None:
    """The study's own processes, if it needs them and cannot leave the workers to joblib.

    A time limit needs them. So do the workers of a study outside the main thread, since joblib's
    stop when the main thread ends.
    """
    is_in_main_thread = threading.current_thread() is threading.main_thread()
    if time_limit is None and (workers == 1 or is_in_main_thread or _has_chosen_backend()):
        return None
    return Isolation(time_limit or math.inf)


def run_locally(replicates: list[Replicate], workers: int | None) -> Outcomes:
    """Each replicate's outcome, as it finishes."""
    if workers == 1 or not replicates:
        return (replicate.run() for replicate in replicates)
    isolation = replicates[0].isolation
    if isolation is None or _has_chosen_backend():
        return _run_on_joblib(replicates, workers)
    return _run_isolated(replicates, workers or usable_cores(), isolation)


def _has_chosen_backend() -> bool:
    """Whether `joblib.parallel_config` has replaced joblib's local processes by something else."""
    if "joblib" not in sys.modules:
        return False
    parallel = require("joblib.parallel", "study")
    return not isinstance(parallel.get_active_backend()[0], parallel.LokyBackend)


def _run_isolated(replicates: list[Replicate], workers: int, isolation: Isolation) -> Outcomes:
    """The outcomes, from `workers` threads that each only wait for a process of `isolation`.

    A replicate whose process dies runs again at the end, since others may have taken its memory.
    """
    waiting = deque(replicates)
    finished: queue.SimpleQueue[tuple[Replicate, Outcome]] = queue.SimpleQueue()

    def work() -> None:
        with contextlib.suppress(IndexError):  # none is left
            while replicate := waiting.popleft():
                finished.put((replicate, replicate.run()))

    threads = []
    try:
        for _ in range(min(workers, len(replicates))):
            if (thread := start_thread(work)) is not None:
                threads.append(thread)
        suspects = []
        while any(thread.is_alive() for thread in threads) or not finished.empty():
            try:  # without a timeout, Windows would not let Ctrl-C through
                replicate, outcome = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if outcome.has_died and len(threads) > 1:
                suspects.append(replicate)
            else:
                yield outcome
        for replicate in [*waiting, *suspects]:
            yield replicate.run()
    finally:
        waiting.clear()
        isolation.close()
        for thread in threads:
            thread.join()


def _run_on_joblib(replicates: list[Replicate], workers: int | None) -> Outcomes:
    """The outcomes, from joblib's current backend.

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
            initializer=_prepare_worker,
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


def _prepare_worker() -> None:
    """Make a worker process end when its parent does, and leave Ctrl-C to that parent."""
    parent = multiprocessing.parent_process()
    if parent is None or (pid := parent.pid) is None:
        return

    def watch() -> None:
        wait_for_parent(pid)
        os._exit(1)

    start_thread(watch)
    with contextlib.suppress(ValueError):  # this is not its main thread
        signal.signal(signal.SIGINT, signal.SIG_IGN)
