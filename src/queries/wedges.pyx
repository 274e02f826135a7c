"""Integrals of a planar exp(tent) along and beside vertical lines, in polylogarithmic time.

The vertical line through a triangle's middle corner splits it into two wedges. Each has a tip, and
widens from there to that line. A line at x cuts a wedge in a chord, and cuts off the part between
the chord and the tip.

`WedgeTree` puts the wedges in a segment tree on x. Those of a node span all of its interval, so
they are stacked in one order. A sum over the lowest few is a smooth function of x on the interval,
and is interpolated from a table. So a query cuts only a few wedges at each level.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log1p
from libc.stdint cimport int32_t
from libc.string cimport memset

from mtp2core._kernels.integral cimport accumulate

import numpy as np

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    NODES = 16  # of the interpolation; exact to rounding for heights that change by 2 nats
    BATCH = 256  # pieces that are integrated together; a multiple of NODES
    LANES = 8  # of the widest vectors; `accumulate` is far faster on a whole number of them
    BEST_PATH = -1
    MAX_LEVELS = 64
    MAX_SEARCH_STEPS = 100  # of the search for a quantile, which as a rule takes two

# What is summed. Its value is the number of corners of a piece.
cdef enum Kind:
    CHORD = 2  # the integral along the chord
    TIP = 3  # the mass between the chord and the tip: negative if the tip is on the right

CHORDS, TIPS, TABLE_WIDTH = CHORD, TIP, NODES

# A chord's end within this of a query is not trusted to be on either side. Ranges are about 1.
cdef double MARGIN = 2.0**-46
# A sum of chords under this fraction of the table's entries has lost too many of its digits.
cdef double LEAST_FRACTION = 2.0**-10
# A sum of chords under this may have lost terms to underflow.
cdef double LEAST_SUM = 1e-200


cdef struct Point:
    double x
    double y
    double height


cdef struct Wedge:
    Point tip
    Point low  # the ends of the widest chord
    Point high


cdef struct Node:
    int32_t first  # in `members`
    int32_t stacked  # wedges that follow it in rising order, and are tabulated
    int32_t steep  # wedges after those, which are always cut one by one
    int32_t row  # its first in a table
    int32_t rows  # one for each block of the stack


cdef struct Block:  # its lowest and highest y, at the two ends of its node's interval
    double floor_left
    double floor_right
    double roof_left
    double roof_right


cdef struct Level:
    const Node* node
    double place  # of the query in the node's interval, from 0 to 1
    Py_ssize_t below  # blocks that are wholly below the query


# Chebyshev points on [0, 1], and the scales that make their Lagrange polynomials 1 there.
cdef double PLACES[NODES]
cdef double SCALES[NODES]
places = (1 - np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)) / 2
PLACES = places
SCALES = 1 / (places[:, None] - places + np.eye(NODES)).prod(axis=1)


cdef inline double interpolate(const double* values, double place) noexcept nogil:
    """Lagrange's formula, as a product tree over `values` that already hold the `SCALES`."""
    cdef double sums[NODES]
    cdef double products[NODES]
    cdef Py_ssize_t i, half = NODES // 2
    for i in range(NODES):
        sums[i], products[i] = values[i], place - PLACES[i]
    while half:
        for i in range(half):
            sums[i] = sums[i] * products[half + i] + sums[half + i] * products[i]
            products[i] *= products[half + i]
        half //= 2
    return sums[0]


cdef inline double lerp(double start, double end, double fraction) noexcept nogil:
    """The value at a fraction of the way from `start` to `end`."""
    return (1 - fraction) * start + fraction * end


cdef inline Point between(Point start, Point end, double fraction) noexcept nogil:
    """The point at a fraction of the way from `start` to `end`, with its height."""
    return Point(
        lerp(start.x, end.x, fraction),
        lerp(start.y, end.y, fraction),
        lerp(start.height, end.height, fraction),
    )


cdef inline double fraction_at(const Wedge* wedge, double x) noexcept nogil:
    """The fraction of the way from the tip to the widest chord at which x lies."""
    return (x - wedge.tip.x) / (wedge.low.x - wedge.tip.x)


cdef inline double floor_at(const Wedge* wedge, double fraction) noexcept nogil:
    """The y of the lower end of the chord that lies a fraction of the way from the tip."""
    return lerp(wedge.tip.y, wedge.low.y, fraction)


cdef inline double roof_at(const Wedge* wedge, double fraction) noexcept nogil:
    """The y of the upper end of that chord."""
    return lerp(wedge.tip.y, wedge.high.y, fraction)


cdef inline double fraction_below(const Wedge* wedge, double fraction, double y) noexcept nogil:
    """How much of a chord is below y."""
    cdef double length = fraction * (wedge.high.y - wedge.low.y)
    cdef double part = y - floor_at(wedge, fraction)
    return 0 if part <= 0 else 1 if part >= length else part / length


cdef Py_ssize_t clip(
    const Point* polygon, Py_ssize_t count, bint by_y, double limit, Point* kept
) noexcept nogil:
    """The corners of a convex polygon's part where x, or y, is at most a limit."""
    cdef Py_ssize_t i, size = 0
    cdef Point start, end
    cdef double first, second
    for i in range(count):
        start, end = polygon[i], polygon[(i + 1) % count]
        first, second = (start.y if by_y else start.x) - limit, (end.y if by_y else end.x) - limit
        if first <= 0:
            kept[size] = start
            size += 1
        if (first <= 0) != (second <= 0):
            kept[size] = between(start, end, first / (first - second))
            size += 1
    return size


@cython.final
cdef class WedgeIntegrator:
    """WedgeIntegrator(tree, kind): one thread's workspace for sums of a kind on a `WedgeTree`."""

    cdef Kind kind
    cdef const double[:, ::1] wedges, blocks
    cdef const double[::1] breaks
    cdef const int32_t[::1] members
    cdef const int32_t[:, ::1] nodes
    cdef Py_ssize_t leaves, block
    cdef double tolerance, bottom, top
    cdef const double[:, ::1] table

    # Only for quadrants: each wedge's triangle, and that triangle's wedges with x and y swapped.
    cdef const double[:, ::1] triangles, swapped
    cdef bint quadrants

    # The query: its nodes that have wedges, and its sum so far.
    cdef double x
    cdef Py_ssize_t levels
    cdef Level path[MAX_LEVELS]
    cdef double total
    cdef double scale  # the size of the tables' entries that went into it
    cdef const Wedge* crossed  # one whose chord holds the last y, or NULL

    # The batch of pieces.
    cdef Py_ssize_t used
    cdef double sizes[BATCH]
    cdef double heights[3 * BATCH]
    cdef int32_t numbers[3 * BATCH]

    def __init__(self, tree, Kind kind):
        self.kind = kind
        self.wedges, self.breaks, self.members = tree.wedges, tree.breaks, tree.members
        self.nodes, self.blocks = tree.nodes, tree.blocks
        self.block, self.tolerance = tree.block, tree.tolerance
        self.bottom, self.top = tree.bottom, tree.top
        self.leaves = self.nodes.shape[0] // 2
        self.numbers = np.arange(3 * BATCH, dtype=np.int32)

    def tabulate(self, const double[:, ::1] intervals, double[:, ::1] table):
        """Fill in each node's running sums, a row for each block of its stack, at its `PLACES`."""
        cdef double masses[NODES]
        cdef double sums[NODES]
        cdef const Node* node
        cdef const Wedge* wedge
        cdef Py_ssize_t number, i, j
        cdef double start, span
        with nogil:
            for number in range(self.nodes.shape[0]):
                node = <const Node*>&self.nodes[number, 0]
                memset(sums, 0, sizeof(sums))
                for i in range(node.stacked):
                    wedge = self.member(node, i)
                    start = fraction_at(wedge, intervals[number, 0])
                    span = fraction_at(wedge, intervals[number, 1]) - start
                    for j in range(NODES):
                        self.add_piece(wedge, start + span * PLACES[j], 1)
                    self.integrate(masses)
                    for j in range(NODES):
                        sums[j] += masses[j]
                        table[node.row + i // self.block, j] = sums[j] * SCALES[j]

    def sums(
        self, const double[:, ::1] table, const double[:, ::1] rows, double[::1] totals,
        const double[:, ::1] triangles=None, const double[:, ::1] swapped=None,
    ):
        """For each row (x, y), the sum over the wedges that x cuts, each by its fraction below y.

        A sum of chords is NaN where it cannot be trusted. With `triangles`, the sum of tips is
        instead that which `PlanarSections.quadrants` describes.
        """
        cdef Py_ssize_t row
        cdef double y
        self.table, self.triangles, self.swapped = table, triangles, swapped
        self.quadrants = triangles is not None
        with nogil:
            for row in range(rows.shape[0]):
                y = rows[row, 1] if rows.shape[1] > 1 else INFINITY
                if self.descend(rows[row, 0]):
                    totals[row] = self.trusted(self.sum_below(y))
                else:
                    totals[row] = NAN if self.kind == CHORD else 0

    def quantiles(self, const double[:, ::1] table, const double[:, ::1] rows, double[::1] values):
        """For each row (x, u), the y with that fraction of the chords at x below it, or else NaN.

        Each search starts where the last ended, so neighbouring rows should be close.
        """
        cdef Py_ssize_t row
        cdef double y = NAN
        self.table = table
        with nogil:
            for row in range(rows.shape[0]):
                y = self.quantile(rows[row, 1], y) if self.descend(rows[row, 0]) else NAN
                values[row] = y

    cdef double quantile(self, double u, double y) noexcept nogil:
        """Follow the exponential of the chord at y. That is exact if it ends on the same chord."""
        cdef double wanted = u * self.trusted(self.sum_below(INFINITY))
        cdef double left = self.bottom, right = self.top
        cdef double mass, fraction, floor, roof, low, high, slope, step
        cdef Py_ssize_t _step
        if isnan(wanted):
            return NAN
        for _step in range(MAX_SEARCH_STEPS):
            if not left < y < right:
                y = (left + right) / 2
            mass = self.sum_below(y)
            left, right = (y, right) if mass < wanted else (left, y)
            if self.crossed == NULL:
                continue
            fraction = fraction_at(self.crossed, self.x)
            floor, roof = floor_at(self.crossed, fraction), roof_at(self.crossed, fraction)
            low = lerp(self.crossed.tip.height, self.crossed.low.height, fraction)
            high = lerp(self.crossed.tip.height, self.crossed.high.height, fraction)
            slope = (high - low) / (roof - floor)
            step = (wanted - mass) / exp(lerp(low, high, fraction_below(self.crossed, fraction, y)))
            y += log1p(slope * step) / slope if slope * step != 0 else step
            if floor <= y <= roof:
                return y
        return NAN

    cdef inline const Wedge* member(self, const Node* node, Py_ssize_t i) noexcept nogil:
        """Wedge i of a node: its stack comes first, and then its steep wedges."""
        return <const Wedge*>&self.wedges[self.members[node.first + i], 0]

    cdef bint descend(self, double x) noexcept nogil:
        """Find the nodes whose intervals hold x. False if there are none."""
        cdef const double* breaks = &self.breaks[0]
        cdef Py_ssize_t last = self.breaks.shape[0] - 1, leaf = 0, span = self.leaves, first
        cdef const Node* node
        cdef double left, right
        if not breaks[0] <= x < breaks[last]:
            return False
        while span > 1:
            span //= 2
            leaf += span * (breaks[min(leaf + span, last)] <= x)

        # Rounding can leave a crack between triangles, so a chord is taken just past any.
        if self.kind == CHORD:
            while leaf < last and breaks[leaf + 1] - breaks[leaf] <= self.tolerance:
                leaf += 1
            if leaf == last or breaks[leaf] - x > 2 * self.tolerance:
                return False
            x = max(x, breaks[leaf])

        self.x, self.levels = x, 0
        cdef Py_ssize_t number = self.leaves + leaf
        while number:
            node = <const Node*>&self.nodes[number, 0]
            if node.stacked + node.steep:
                first = leaf & -span
                left, right = breaks[first], breaks[min(first + span, last)]
                self.path[self.levels] = Level(node, (x - left) / (right - left), 0)
                self.levels += 1
            number, span = number // 2, span * 2
        return True

    cdef double sum_below(self, double y) noexcept nogil:
        """The sum over the wedges that `descend` found, each by the part of it that is below y.

        At each level the blocks wholly below y come from the table, and the next block's wedges and
        the steep ones are cut one by one.
        """
        cdef Py_ssize_t i
        cdef Level* level
        cdef const Node* node
        cdef const double* sums
        for level in self.path[:self.levels]:
            level.below = self.blocks_below(level, y)
            prefetch(&self.table[max(level.node.row + level.below - 1, 0), 0])

        self.total, self.scale, self.crossed = 0, 0, NULL
        for level in self.path[:self.levels]:
            node = level.node
            if level.below:
                sums = &self.table[node.row + level.below - 1, 0]
                self.total += interpolate(sums, level.place)
                self.scale += sums[NODES // 2] / SCALES[NODES // 2]
            if self.meets_next_block(level, y):
                for i in range(level.below * self.block, node.stacked):
                    if not self.add_wedge(self.member(node, i), y):
                        break
            for i in range(node.stacked, node.stacked + node.steep):
                self.add_wedge(self.member(node, i), y)
        self.total += self.integrate(NULL)
        return self.total

    cdef inline double trusted(self, double total) noexcept nogil:
        """The last sum, or NaN if it is a sum of chords that rounding may have spoiled."""
        cdef double least = max(LEAST_FRACTION * self.scale, LEAST_SUM)
        return total if self.kind == TIP or total > least else NAN

    cdef inline Py_ssize_t blocks_below(self, const Level* level, double y) noexcept nogil:
        """A binary search without a branch, since no processor could predict one."""
        cdef const Block* blocks = <const Block*>&self.blocks[level.node.row, 0]
        cdef Py_ssize_t below = 0, count = level.node.rows, half
        cdef const Block* block
        if y == INFINITY:
            return count
        while count:
            half = (count + 1) // 2
            block = blocks + below + half - 1
            below += half * (lerp(block.roof_left, block.roof_right, level.place) < y - MARGIN)
            count -= half
        return below

    cdef inline bint meets_next_block(self, const Level* level, double y) noexcept nogil:
        """Whether the first block that is not wholly below y reaches down to y."""
        if level.below == level.node.rows:
            return False
        cdef const Block* block = <const Block*>&self.blocks[level.node.row + level.below, 0]
        return lerp(block.floor_left, block.floor_right, level.place) <= y + MARGIN

    cdef inline bint add_wedge(self, const Wedge* wedge, double y) noexcept nogil:
        """False if the wedge is wholly above y, and so adds nothing."""
        cdef double fraction = fraction_at(wedge, self.x)
        if floor_at(wedge, fraction) > y + MARGIN:
            return False
        if roof_at(wedge, fraction) < y - MARGIN:
            self.add_piece(wedge, fraction, 1)
        elif self.quadrants:
            self.add_corner(wedge, y)
        else:
            self.add_piece(wedge, fraction, fraction_below(wedge, fraction, y))
            if floor_at(wedge, fraction) <= y < roof_at(wedge, fraction):
                self.crossed = wedge
        return True

    cdef inline void add_piece(
        self, const Wedge* wedge, double fraction, double part
    ) noexcept nogil:
        """The lowest `part` of a chord, or that `part` of the mass of a tip."""
        cdef double low = lerp(wedge.tip.height, wedge.low.height, fraction)
        cdef double high = lerp(wedge.tip.height, wedge.high.height, fraction)
        cdef double size = part * fraction * (wedge.high.y - wedge.low.y)
        if self.kind == CHORD:
            self.emit(size, low, lerp(low, high, part), 0)
        else:
            self.emit(size * fraction * (wedge.low.x - wedge.tip.x), low, high, wedge.tip.height)

    cdef void add_corner(self, const Wedge* wedge, double y) noexcept nogil:
        """For a triangle at the quadrant's corner: its mass there, less its other two terms."""
        cdef Py_ssize_t number = (wedge - <const Wedge*>&self.wedges[0, 0]) // 2
        cdef const Point* triangle = <const Point*>&self.triangles[number, 0]
        cdef const Wedge* swapped = <const Wedge*>&self.swapped[2 * number, 0]
        cdef Point half[4]
        cdef Point quarter[6]
        cdef double fraction
        cdef Py_ssize_t count = clip(triangle, 3, False, self.x, half)
        self.add_polygon(quarter, clip(half, count, True, y, quarter), 1)
        if wedge.low.x <= self.x and swapped.low.x <= y:
            self.add_polygon(triangle, 3, -1)
        if swapped[0].tip.x <= y < swapped[1].tip.x:
            swapped += swapped.low.x <= y
            fraction = fraction_at(swapped, y)
            self.add_piece(swapped, fraction, -fraction_below(swapped, fraction, self.x))

    cdef void add_polygon(self, const Point* corners, Py_ssize_t count, double sign) noexcept nogil:
        """Add `sign` times the mass of a convex polygon, as a fan of triangles."""
        cdef Point a = corners[0], b, c
        cdef Py_ssize_t i
        for i in range(2, count):
            b, c = corners[i - 1], corners[i]
            self.emit(
                sign * fabs((b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x)),
                a.height, b.height, c.height,
            )

    cdef inline void emit(self, double size, double a, double b, double c) noexcept nogil:
        """A piece with the heights a, b and, if it is a triangle, c."""
        cdef double* heights = self.heights + self.kind * self.used
        heights[0], heights[1], heights[2] = a, b, c
        self.sizes[self.used] = size
        self.used += 1
        if self.used == BATCH:
            self.total += self.integrate(NULL)

    cdef double integrate(self, double* masses) noexcept nogil:
        """Empty the batch, and return its mass."""
        cdef Py_ssize_t count = self.used, padding = (BATCH - self.used) % LANES
        if not count:
            return 0
        memset(self.heights + self.kind * count, 0, self.kind * padding * sizeof(double))
        memset(self.sizes + count, 0, padding * sizeof(double))
        self.used = 0
        return accumulate(
            count + padding, self.kind, self.numbers, self.sizes, NULL, self.heights, masses,
            NULL, NULL, BEST_PATH,
        )
