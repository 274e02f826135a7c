"""Threads for passes over many rows.

Chunks do not depend on the number of threads and results come back in order, so sums are the same
to the last bit for any count. No thread outlives a call, so forking is safe.

These are plain threads. A `ThreadPoolExecutor` refuses all work once the main thread has ended,
although other threads and `atexit` handlers still run then.
"""

import math
import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

CHUNK = 1 << 18  # rows; milliseconds of work, which hides a thread's start and keeps Ctrl-C prompt

MEMBERSHIP = Path("/proc/self/cgroup")
CONTROL_GROUPS = Path("/sys/fs/cgroup")


def thread_count(n_threads: int | None) -> int:
    """`n_threads`, or else OMP_NUM_THREADS, one in a pool's worker, or every usable core."""
    if n_threads is not None:
        return n_threads
    # OpenMP takes a list, with a count for each level of nesting.
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        return int(outermost)
    if multiprocessing.parent_process() is not None:
        return 1
    return usable_cores()


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    if hasattr(os, "sched_getaffinity"):
        return math.ceil(min(len(os.sched_getaffinity(0)), _cpu_quota()))
    return os.cpu_count() or 1


@cache
def _cpu_quota() -> float:
    """The cores' worth of time that Linux's control groups allow this process, or inf."""
    try:
        memberships = os.fsdecode(MEMBERSHIP.read_bytes()).splitlines()
    except OSError:
        return math.inf
    quota = math.inf
    for membership in memberships:  # "number:controllers:/path"
        controllers, _, path = membership.partition(":")[2].partition(":")
        if not controllers:  # version 2
            mount = CONTROL_GROUPS
            files = ["cpu.max"]
        elif "cpu" in controllers.split(","):  # version 1
            mount = CONTROL_GROUPS / "cpu"
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # The limit of each enclosing group holds too. A container sees its own group at the top.
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            quota = min(quota, _group_quota([mount / folder / name for name in files]))
    return quota


def _group_quota(files: list[Path]) -> float:
    """From files that give the time allowed and its period. "max" and -1 mean no limit."""
    try:
        allowed, period = map(int, " ".join(file.read_text() for file in files).split())
    except (OSError, ValueError):
        return math.inf
    return allowed / period if allowed > 0 and period > 0 else math.inf


def start_thread(work: Callable[[], object]) -> threading.Thread | None:
    """A new thread that runs `work`, or None if no thread can be started.

    That happens at a limit on the number of threads, and while Python 3.12 or later shuts down.
    """
    thread = threading.Thread(target=work, daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread


def after_fork(reset: Callable[[], object]) -> None:
    """Have `reset` called in each forked child, on a platform that can fork.

    The child has only the thread that forked, so it must forget the locks of all the others.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


def map_chunks(
    work: Callable[[slice], Result], length: int, n_threads: int | None, chunk: int = CHUNK
) -> list[Result]:
    """The results of `work` on consecutive slices of range(length), each of `chunk` items at most.

    `work` should release the GIL. The calling thread is one of the `n_threads`, and the others
    treat floating-point errors as it does. If several slices raise, the first one's error is
    raised.
    """
    parts = [slice(start, min(start + chunk, length)) for start in range(0, length, chunk)]
    count = min(thread_count(n_threads), len(parts)) if len(parts) > 1 else 1
    if count == 1:
        return [work(part) for part in parts]

    waiting = deque(enumerate(parts))
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    error_handling: dict[str, Any] = {**np.geterr(), "call": np.geterrcall()}

    def take_chunks(recorded: type[BaseException] = BaseException) -> None:
        with np.errstate(**error_handling):
            while not errors:
                try:
                    number, part = waiting.popleft()
                except IndexError:
                    return
                try:
                    results[number] = work(part)
                except recorded as error:
                    errors[number] = error

    helpers = []
    try:
        for _ in range(count - 1):
            helpers.append(start_thread(take_chunks))
        take_chunks(Exception)  # Ctrl-C is not recorded, but raised at once
    finally:
        waiting.clear()
        for helper in filter(None, helpers):
            helper.join()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(parts))]
