"""A planar tent's triangles, arranged so that a vertical line cuts few of them."""

from collections.abc import Callable

import numpy as np

from .._kernels.wedges import CHORDS, TABLE_WIDTH, WedgeIntegrator
from .._utils.lazy import lazy_method
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Integers
from .box_tree import neighbours_together

# The change in a wedge's height across a node's interval, in nats. A table can follow the first:
# such a wedge is *gentle*, and any other is *steep*. Up to the second, a steep wedge is passed down
# to nodes with shorter intervals. Beyond it, that would take too many copies.
MAX_TABULATED_RISE = 2.0
MAX_DIVIDED_RISE = 32.0
TABLE_ROWS = 1 << 16  # about the most in a table, which then takes 8 MB
CHUNK = 1 << 14  # queries; some tens of milliseconds


class WedgeTree:
    """A segment tree of wedges, in the arrays that `WedgeIntegrator` reads.

    Parameters
    ----------
    triangles : (T, 3, 3)
        The x, y and height of each corner. The ranges of x and y are about 1.
    tolerance : float
        Values of x this close may differ only by rounding.

    Attributes
    ----------
    wedges : (2T, 9)
        The tip, and the two ends of the widest chord, of each triangle's left and right wedge.
    breaks : (B,)
        The distinct values of x. Leaf i is the interval from break i to the next.
    bottom, top : float
        The ends of the range of y.
    nodes : (2 · leaves, 5)
        The fields of a `Node`. Node 1 is the root, and node i has the children 2i and 2i + 1.
    members : (M,)
        The wedges of all the nodes.
    block : int
        The wedges of a stack for each row of a table.
    blocks : (R + 1, 4)
        The fields of a `Block`, for each such row. The last is a spare, so that there is one.
    """

    def __init__(self, triangles: Floats, tolerance: float) -> None:
        self.wedges, self.tolerance = _split_into_wedges(triangles), tolerance
        self.breaks = np.unique(triangles[..., 0])
        self.bottom, self.top = triangles[..., 1].min(), triangles[..., 1].max()
        self._intervals = _intervals(self.breaks)
        self.members, sizes = self._assign_wedges()
        stacked, steep = sizes.reshape(-1, 2).T
        self.block = len(self.members) // TABLE_ROWS + 1
        rows = -(-stacked // self.block)
        fields = [_starts(stacked + steep), stacked, steep, _starts(rows), rows]
        self.nodes = np.column_stack(fields).astype(np.int32)
        self.blocks = self._block_bounds()

    def sums(self, kind: int, rows: Floats, n_threads: int | None, *corner: Floats) -> Floats:
        """`WedgeIntegrator.sums` at rows without NaN. With only one column, y is unbounded."""
        table = self._table(kind)
        return _in_order(
            lambda part, out: WedgeIntegrator(self, kind).sums(table, part, out, *corner),
            rows,
            n_threads,
        )

    def quantiles(self, rows: Floats, n_threads: int | None) -> Floats:
        """`WedgeIntegrator.quantiles` at (m, 2) rows without NaN."""
        table = self._table(CHORDS)
        return _in_order(
            lambda part, out: WedgeIntegrator(self, CHORDS).quantiles(table, part, out),
            rows,
            n_threads,
        )

    @lazy_method(most=lambda _: 2)
    def _table(self, kind: int) -> Floats:
        """(R + 1, TABLE_WIDTH) running sums of a kind, CHORDS or TIPS, a row for each block."""
        table = np.zeros((len(self.blocks), TABLE_WIDTH))
        WedgeIntegrator(self, kind).tabulate(self._intervals, table)
        return table

    def _block_bounds(self) -> Floats:
        """`blocks`: the least and greatest y of each block, at both ends of its node's interval."""
        first, stacked, _, row, rows = self.nodes.T
        nodes = np.arange(len(rows)).repeat(rows)
        lowest = first[nodes] + self.block * (np.arange(len(nodes)) - row[nodes])
        highest = np.minimum(lowest + self.block, (first + stacked)[nodes]) - 1
        blocks = np.zeros((len(nodes) + 1, 2, 2))
        for side, places in enumerate([lowest, highest]):
            corners = self.wedges.reshape(-1, 3, 3).take(self.members[places], axis=0)
            tip, end = corners[:, 0], corners[:, 1 + side]
            fractions = (self._intervals[nodes] - tip[:, :1]) / (end[:, :1] - tip[:, :1])
            blocks[:-1, side] = (1 - fractions) * tip[:, 1:2] + fractions * end[:, 1:2]
        return blocks.reshape(-1, 4)

    def _assign_wedges(self) -> tuple[Integers, Integers]:
        """Pass each wedge down from the root to nodes that it spans, and on which it is gentle.

        Returns the members, and the sizes of each node's stack and of its steep wedges in turn.
        """
        tip_x, tip_y, tip_height, base_x, low_y, low_height, _, high_y, high_height = self.wedges.T
        starts, ends = np.minimum(tip_x, base_x), np.maximum(tip_x, base_x)
        rises = np.maximum(abs(low_height - tip_height), abs(high_height - tip_height))
        climbs = (low_y + high_y) / 2 - tip_y
        lefts, rights = self._intervals.T
        wedges: Integers = np.flatnonzero((starts < ends) & (low_y < high_y))
        nodes: Integers = np.ones(len(wedges), np.int64)
        members, lists = [], []
        while len(wedges):
            left, right, start, end = lefts[nodes], rights[nodes], starts[wedges], ends[wedges]
            changes = rises[wedges] * ((right - left) / (end - start))
            steep = changes > MAX_TABULATED_RISE
            stays = (start <= left) & (right <= end)
            stays &= ~steep | (changes > MAX_DIVIDED_RISE) | (nodes >= len(lefts) // 2)

            # A stack is sorted by the middles of its chords, halfway along the interval.
            kept, numbers = wedges[stays], (2 * nodes + steep)[stays]
            fractions = ((left - tip_x[wedges]) + (right - left) / 2)[stays] / (base_x - tip_x)[
                kept
            ]
            order = np.lexsort([tip_y[kept] + fractions * climbs[kept], numbers])
            members.append(kept[order])
            lists.append(numbers)

            wedges, nodes = wedges[~stays].repeat(2), 2 * nodes[~stays].repeat(2)
            nodes[1::2] += 1
            left, right = lefts[nodes], rights[nodes]
            meets = np.maximum(starts[wedges], left) < np.minimum(ends[wedges], right)
            wedges, nodes = wedges[meets], nodes[meets]
        sizes = np.bincount(np.concatenate(lists), minlength=2 * len(lefts))
        return np.concatenate(members).astype(np.int32), sizes


def _in_order(
    work: Callable[[Floats, Floats], None], rows: Floats, n_threads: int | None
) -> Floats:
    """Have `work` fill in a value for each row, taking neighbours together."""
    order, values = neighbours_together(rows), np.empty(len(rows))
    rows = rows.take(order, axis=0)
    map_chunks(lambda part: work(rows[part], values[part]), len(rows), n_threads, CHUNK)
    values[order] = values.copy()
    return values


def _starts(sizes: Integers) -> Integers:
    """The index at which each of some consecutive runs of these sizes begins."""
    return np.cumsum(sizes) - sizes


def _split_into_wedges(triangles: Floats) -> Floats:
    """`wedges`, from (T, 3, 3) triangles: each is cut by the vertical through its middle corner."""
    order = np.argsort(triangles[..., 0], axis=1)
    left, middle, right = np.take_along_axis(triangles, order[..., None], axis=1).swapaxes(0, 1)
    fraction = ((middle - left)[:, 0] / (right - left)[:, 0])[:, None]
    across = (1 - fraction) * left + fraction * right
    across[:, 0] = middle[:, 0]
    chords = np.where(
        middle[:, 1:2] < across[:, 1:2], np.hstack([middle, across]), np.hstack([across, middle])
    )
    return np.hstack([left, chords, right, chords]).reshape(-1, 9)


def _intervals(breaks: Floats) -> Floats:
    """The ends of each node's interval. The leaves past the last break are empty."""
    leaves = 1 << (len(breaks) - 2).bit_length()
    padded = np.pad(breaks, (0, leaves + 1 - len(breaks)), mode="edge")
    levels = [padded[:: leaves >> level] for level in range(leaves.bit_length())]
    return np.vstack([[0, 0], *(np.column_stack([ends[:-1], ends[1:]]) for ends in levels)])
