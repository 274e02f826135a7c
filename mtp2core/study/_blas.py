"""Hold BLAS and OpenMP to one thread, since a sum's last bits follow the number of threads."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from functools import lru_cache
from typing import Any

from .._utils.extras import require
from .._utils.threads import start_thread

_lock = threading.Lock()
_holders: set[object] = set()
_shared_limit = contextlib.ExitStack()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit every native thread pool to one thread. Several threads may do so at overlapping times.

    Some limits belong to each thread, as OpenMP's does on Linux. Others belong to the process, as
    it does on Windows, so the first thread to enter sets them, and the last to leave restores them.
    """
    holder = object()
    try:
        with _lock:
            pools = _pools(len(sys.modules))
            _holders.add(holder)
            if len(_holders) == 1:
                _shared_limit.enter_context(_kept_limit(pools))
        with pools.limit(limits=1):
            yield
    finally:
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _shared_limit.close()


@contextlib.contextmanager
def _kept_limit(pools: Any) -> Iterator[None]:
    """Limit `pools` to one thread, in a context that another thread may leave.

    threadpoolctl must restore a limit on the thread that set it, so a thread is kept for that.
    """
    if all(library.num_threads == 1 for library in pools.lib_controllers):
        yield
        return
    limited: Future[None] = Future()
    released = threading.Event()

    def keep() -> None:
        try:
            with pools.limit(limits=1):
                limited.set_result(None)
                released.wait()
        except Exception as error:
            limited.set_exception(error)

    keeper = start_thread(keep)
    if keeper is None:  # the caller's own limit, in `one_thread`, must do
        yield
        return
    try:
        limited.result()
        yield
    finally:
        released.set()
        keeper.join()


@lru_cache(maxsize=1)
def _pools(module_count: int) -> Any:
    """The loaded thread pools. The search takes milliseconds, so only an import repeats it."""
    return require("threadpoolctl", "study").ThreadpoolController()
