"""Threads for passes over many rows.

Chunks do not depend on the number of threads and results come back in order, so sums are the same
to the last bit for any count. No thread outlives a call, so forking is safe.
"""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

CHUNK = 1 << 18  # rows; milliseconds of work, which hides a thread's start and keeps Ctrl-C prompt


def thread_count(n_threads: int | None) -> int:
    """`n_threads`, or else OMP_NUM_THREADS, one in a pool's worker, or every usable core."""
    if n_threads is not None:
        return n_threads
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return int(limit)
    if multiprocessing.parent_process() is not None:
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_chunks(
    work: Callable[[slice], Result], length: int, n_threads: int | None, chunk: int = CHUNK
) -> list[Result]:
    """Call `work`, which should release the GIL, on consecutive slices of range(length)."""
    parts = [slice(start, min(start + chunk, length)) for start in range(0, length, chunk)]
    workers = min(thread_count(n_threads), len(parts)) if len(parts) > 1 else 1
    if workers == 1:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, parts))
