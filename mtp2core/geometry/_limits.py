"""How large a result may be. Anything larger is refused before it is allocated."""

import contextlib
import ctypes
import os
import sys
from pathlib import Path

from .._utils.errors import TooLargeError

MAX_INDEX = 2**31 - 1  # indices are int32


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX of the Windows API."""

    _fields_ = (
        ("size", ctypes.c_uint32),
        ("percent_in_use", ctypes.c_uint32),
        ("physical_bytes", ctypes.c_uint64),
        ("other_counts", ctypes.c_uint64 * 6),
    )


def memory_budget() -> int:
    """The bytes that one result may take: half of what the machine, container or ulimit allows."""
    if sys.platform == "win32":
        status = _MemoryStatus(size=ctypes.sizeof(_MemoryStatus))
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
            raise ctypes.WinError()
        return status.physical_bytes // 2
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    with contextlib.suppress(OSError, ValueError):  # no container, or "max"
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits) // 2


def capacity(item_bytes: int, indices: int = 1) -> int:
    """How many items fit in the budget, if each also uses up `indices` int32 positions."""
    return min(memory_budget() // item_bytes, MAX_INDEX // indices)


def require_room(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a `count` of `what` that is past `limit`."""
    if count > limit:
        raise TooLargeError(f"{what} would number over {limit:,}, which do not fit here; {remedy}")
