"""Hold BLAS and OpenMP to one thread, since a sum's last bits follow the number of threads."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

from .._utils.extras import require

_lock = threading.Lock()
_holders: set[object] = set()
_shared_limit = contextlib.ExitStack()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Some limits are the process's, which the last holder restores. Others are each thread's."""
    holder = object()
    try:
        with _lock:
            pools = _pools(len(sys.modules))
            _holders.add(holder)
            if len(_holders) == 1:
                _shared_limit.enter_context(_kept_limit(pools.select(user_api="blas")))
        with pools.limit(limits=1):
            yield
    finally:
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _shared_limit.close()


@contextlib.contextmanager
def _kept_limit(pools: Any) -> Iterator[None]:
    """A limit that any thread may end. threadpoolctl heeds only the thread that began it."""
    if all(library.num_threads == 1 for library in pools.lib_controllers):
        yield
        return
    limit = contextlib.ExitStack()
    with ThreadPoolExecutor(1) as keeper:
        try:
            keeper.submit(lambda: limit.enter_context(pools.limit(limits=1))).result()
            yield
        finally:
            keeper.submit(limit.close)


@lru_cache(maxsize=1)
def _pools(module_count: int) -> Any:
    """The search takes milliseconds, so it is repeated only after an import."""
    return require("threadpoolctl", "study").ThreadpoolController()
