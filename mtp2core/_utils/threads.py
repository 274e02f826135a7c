"""Threads for passes over many rows.

Chunks do not depend on the number of threads and results come back in order, so sums are the same
to the last bit for any count. No thread outlives a call, so forking is safe.
"""

import math
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TypeVar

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


def map_chunks(
    work: Callable[[slice], Result], length: int, n_threads: int | None, chunk: int = CHUNK
) -> list[Result]:
    """Call `work`, which should release the GIL, on consecutive slices of range(length)."""
    parts = [slice(start, min(start + chunk, length)) for start in range(0, length, chunk)]
    workers = min(thread_count(n_threads), len(parts)) if len(parts) > 1 else 1
    if workers == 1:
        return [work(part) for part in parts]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, parts))
    finally:  # on Ctrl-C, drop the chunks that have not begun
        pool.shutdown(cancel_futures=True)
