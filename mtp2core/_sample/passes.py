"""Passes over a table of rows and its weights, in chunks that threads share.

None copies the table. Chunks are fixed and their results are combined in order, so the bits are
the same for any number of threads.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._kernels import scan
from .._utils.threads import CHUNK, map_chunks
from .._utils.typing import Flags, Floats, Integers, Table

Result = TypeVar("Result")

TINY = float(np.finfo(np.float64).tiny)


class Summary(NamedTuple):
    """Each column's extremes (d,), and the weighted sums of x − c (d,) and of its square (d, d)."""

    low: Floats
    high: Floats
    first: Floats
    second: Floats


def over_rows(
    work: Callable[[Table, Floats | None], Result],
    table: Table,
    weights: Floats | None,
    n_threads: int | None,
    chunk: int = CHUNK,
) -> list[Result]:
    """The results of `work` on consecutive chunks of the rows, each with its weights."""
    return map_chunks(
        lambda part: work(table[part], None if weights is None else weights[part]),
        len(table),
        n_threads,
        chunk,
    )


def summarise(
    table: Table, weights: Floats | None, centre: Floats, with_squares: bool, n_threads: int | None
) -> Summary:
    """The `Summary` of the rows about c = `centre`, whose `second` is empty unless `with_squares`.

    A NaN or an infinity in a column leaves that column's sum not finite.
    """
    parts = over_rows(
        lambda rows, masses: scan.summarise(rows, masses, centre, with_squares),
        table,
        weights,
        n_threads,
    )
    lows, highs, firsts, seconds = zip(*parts, strict=True)
    with np.errstate(all="ignore"):
        first, second = np.sum(firsts, axis=0), np.sum(seconds, axis=0)
        second += np.tril(second, -1).T
    return Summary(np.min(lows, axis=0) + 0.0, np.max(highs, axis=0) + 0.0, first, second)


def merge_ties(
    table: Table, weights: Floats | None, limit: int, n_threads: int | None
) -> Floats | None:
    """(k, d + 1) distinct rows and their summed weights; None if there are more than `limit`."""
    is_past_limit = False

    def work(rows: Table, masses: Floats | None) -> Floats | None:
        nonlocal is_past_limit
        records = None if is_past_limit else scan.merge_ties(rows, masses, limit)
        is_past_limit = is_past_limit or records is None
        return records

    # Long chunks leave few records to merge.
    parts = over_rows(work, table, weights, n_threads, max(CHUNK, 8 * limit))
    if is_past_limit:
        return None
    if len(parts) == 1:
        return parts[0]
    records = np.concatenate([part for part in parts if part is not None])
    return scan.merge_ties(records[:, :-1], records[:, -1].copy(), limit)


def take(table: Table, rows: Integers) -> Table:
    """The rows with these numbers. `ndarray.take` is quicker, but would copy any other layout."""
    return table.take(rows, axis=0) if table.flags.c_contiguous else table[rows]


def select(table: Table, is_chosen: Flags, n_threads: int | None) -> Table:
    """A copy of the chosen rows."""
    counts = map_chunks(lambda part: np.count_nonzero(is_chosen[part]), len(table), 1)
    starts = np.cumsum([0, *counts])
    chosen: Table = np.empty((starts[-1], table.shape[1]), table.dtype)

    def work(part: slice) -> None:
        start, stop = starts[part.start // CHUNK :][:2]
        chosen[start:stop] = take(table[part], np.flatnonzero(is_chosen[part]))

    map_chunks(work, len(table), n_threads)
    return chosen


def normalised(
    weights: Table, largest: float, n_threads: int | None, floor: float = TINY
) -> Floats:
    """Read-only float64 with a sum of 1, in proportion to (n,) weights whose maximum is `largest`.

    Each weight is first raised to `floor` times the largest. No result is under the least normal
    float, since one that underflows still puts its row in the support.
    """
    result = np.empty(len(weights))

    def scale(part: slice) -> float:
        with np.errstate(under="ignore"):  # by the largest first, so that no sum overflows
            np.divide(weights[part], largest, out=result[part], dtype=np.float64)
        return float(np.maximum(result[part], floor, out=result[part]).sum())

    def divide(part: slice) -> None:
        with np.errstate(under="ignore"):
            result[part] /= total
        np.maximum(result[part], TINY, out=result[part])

    total = sum(map_chunks(scale, len(result), n_threads))
    map_chunks(divide, len(result), n_threads)
    result.flags.writeable = False
    return result
