"""Simplices arranged by their ranges in some columns, so that a plane visits few of them."""

import math

import numpy as np

from .._kernels.sections import LEAF_SIZE, SimplexSlicer
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Indices, Integers

# Relative to a column's largest absolute value. A vertex this near a plane is taken to be on it.
COORDINATE_ROUNDING = 8 * float(np.finfo(np.float64).eps)
PAIRS_IN_CHUNK = 1 << 23  # triangle-query pairs a chunk; some tens of milliseconds


class BoxTree:
    """A balanced k-d tree, in the arrays that `SimplexSlicer` reads.

    Parameters
    ----------
    vertices : (N, width)
        The `keys` columns that queries give values for, the height, and any columns to carry.
    simplices : (T, k)
    volumes, masses : (T,)
        Each simplex's positive |det|, and its integral of exp(height).

    Attributes
    ----------
    boxes : (2 · leaves + S, keys, 2)
        The least and greatest keys under each node, and then of each simplex. Node 1 is the root.
        The S simplices are in the leaves' order, with empty ones to fill the leaves evenly.
    masses : (2 · leaves + S,)
        In the same order.
    """

    def __init__(
        self, vertices: Floats, keys: int, simplices: Indices, volumes: Floats, masses: Floats
    ) -> None:
        count = len(simplices)
        levels = ((count - 1) // LEAF_SIZE).bit_length()
        leaves = 1 << levels
        places = leaves * -(-count // leaves)

        boxes = np.full((places, keys, 2), [np.inf, -np.inf])
        for key in range(keys):
            values = vertices[:, key][simplices.T]
            boxes[:count, key, 0] = values.min(axis=0)
            boxes[:count, key, 1] = values.max(axis=0)
        order = _leaf_order(boxes, levels)

        self.vertices = np.ascontiguousarray(vertices)
        self.tolerance = COORDINATE_ROUNDING * np.abs(vertices[:, :keys]).max(axis=0)
        self.simplices = simplices.take(order, axis=0, mode="clip")
        self.volumes = volumes.take(order, mode="clip")
        self.boxes = np.concatenate([np.zeros((2 * leaves, keys, 2)), boxes[order]])
        self.masses = np.pad(np.pad(masses, (0, places - count))[order], (2 * leaves, 0))

        # Each level, from the leaves up, sums all that lies between it and the level before.
        stop = len(self.masses)
        for level in range(levels, -1, -1):
            nodes = 1 << level
            below = self.boxes[2 * nodes : stop].reshape(nodes, -1, keys, 2)
            self.boxes[nodes : 2 * nodes, :, 0] = below[..., 0].min(axis=1)
            self.boxes[nodes : 2 * nodes, :, 1] = below[..., 1].max(axis=1)
            self.masses[nodes : 2 * nodes] = self.masses[2 * nodes : stop].reshape(nodes, -1).sum(1)
            stop = 2 * nodes

    def integrate(self, rows: Floats, fixed: int, n_threads: int | None) -> tuple[Floats, Floats]:
        """`SimplexSlicer.integrate` at (m, keys) rows without NaN: the log-masses and the means."""
        order = neighbours_together(rows)
        rows = np.ascontiguousarray(rows[order])
        results = np.full((2, len(rows)), np.nan)

        def work(part: slice) -> None:
            SimplexSlicer(self, fixed).integrate(rows[part], results[0, part], results[1, part])

        map_chunks(work, len(rows), n_threads, self._rows_in_chunk)
        results[:, order] = results.copy()
        return results[0], results[1]

    def pieces(
        self, rows: Floats, most: int, n_threads: int | None
    ) -> tuple[Integers, Floats, Floats]:
        """`SimplexSlicer.pieces` at (m ≥ 1, keys) rows without NaN, with every key fixed.

        Raises `OverflowError` if one chunk of the rows has more than `most` pieces.
        """
        rows = np.ascontiguousarray(rows)
        parts = map_chunks(
            lambda part: SimplexSlicer(self, rows.shape[1]).pieces(rows[part], most),
            len(rows),
            n_threads,
            self._rows_in_chunk,
        )
        starts, sizes, corners = zip(*parts, strict=True)
        counts = np.concatenate([[0], *map(np.diff, starts)])
        return np.cumsum(counts, dtype=np.int64), np.concatenate(sizes), np.concatenate(corners)

    @property
    def _rows_in_chunk(self) -> int:
        """Each dimension past the plane makes a cut about eight times dearer."""
        count, corners = self.simplices.shape
        return max(PAIRS_IN_CHUNK // (count * 8 ** max(corners - 3, 0)), 1)


def neighbours_together(rows: Floats) -> Integers:
    """An order in which each row takes nearly the same branches as the row before."""
    order = np.argsort(rows[:, 0])
    if rows.shape[1] == 1:
        return order
    # Sort each strip of the first column by the second. NaN fills up the last strip.
    width = math.isqrt(len(rows)) + 1
    seconds = np.append(rows[order, 1], np.full(-len(rows) % width, np.nan))
    places = seconds.reshape(-1, width).argsort(axis=1) + np.arange(0, len(seconds), width)[:, None]
    return order[places[places < len(rows)]]


def _leaf_order(boxes: Floats, levels: int) -> Integers:
    """Halve every node at a median: of each key's least value in turn, and then of its greatest."""
    keys = boxes.shape[1]
    order: Integers = np.arange(len(boxes))
    for level in range(levels):
        end, key = divmod(level % (2 * keys), keys)
        order = order.reshape(1 << level, -1)
        halves = np.argpartition(boxes[order, key, end], order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, axis=1)
    return order.ravel()
