"""The arguments of the public functions, checked before any kernel sees them."""

import contextlib
import math
import numbers
import os
import sys
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._errors import TooLargeError
from .._typing import Floats

MAX_INDEX = 2**31 - 1  # indices are int32
ASSUMED_MEMORY = 8 << 30  # bytes, where the system does not say


def as_floats(values: ArrayLike, name: str) -> Floats:
    """Real numbers as a C-contiguous array, which may be the caller's own memory."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values; fill them in or drop their rows")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"the rows of {name} must all have the same length") from error
    if array.dtype.kind == "O" and all(isinstance(item, numbers.Number) for item in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return np.asarray(array, dtype=np.float64, order="C")


def require_finite(array: Floats, name: str) -> None:
    """Refuse NaN and inf, naming the first row that has one."""
    finite = np.isfinite(array)
    if not finite.all():
        row = np.argwhere(~finite)[0, 0]
        raise ValueError(f"{name} has NaN or inf in row {row}; drop that row or fill it in")


def as_points(values: ArrayLike, name: str) -> Floats:
    """At least one finite point, as (n, d). A vector is n points on a line."""
    points = as_floats(values, name)
    if points.ndim not in (1, 2) or points.size == 0:
        raise ValueError(f"{name} must be (n, d) with one point a row, not of shape {points.shape}")
    require_finite(points, name)
    return points.reshape(len(points), -1)


def as_heights(values: ArrayLike, count: int) -> Floats:
    """One finite height for each of `count` points."""
    heights = as_floats(values, "heights")
    if heights.shape != (count,):
        raise ValueError(f"heights must have shape ({count},), one a point, not {heights.shape}")
    require_finite(heights, "heights")
    return heights


def as_size(value: float, name: str, *, zero: bool = False) -> float:
    """A finite number above zero, or at least zero if `zero`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise ValueError(f"{name} must be finite and {'≥' if zero else '>'} 0, not {value}")
    return float(value)


def extent(points: Floats) -> tuple[Floats, Floats]:
    """The low corner and the sides of the bounding box."""
    low = np.array([column.min() for column in points.T])
    with np.errstate(over="ignore"):
        sides = np.array([column.max() for column in points.T]) - low
    if not np.isfinite(sides).all():
        raise ValueError("the range of a column overflows floating point; rescale the points")
    return low, sides


def memory_budget() -> int:
    """The bytes that one result may take: half of what the machine, container or ulimit allows."""
    if sys.platform == "win32":
        return ASSUMED_MEMORY // 2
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
