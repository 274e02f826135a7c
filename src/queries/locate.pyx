"""Which simplex holds a point, and with what barycentric weights.

The search is a binary space partition (partition.pyx), entered through a grid. A *weight* is a
barycentric coordinate.

The weights are always non-negative, and reproduce the query to within rounding. So an interpolated
value is the exact value at a point within rounding of the query, however thin the simplex.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

from mtp2core._kernels.partition import partition, shortcuts


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)


cdef enum:
    MAX_CORNERS = 65
    BATCH_NUMBERS = 512  # coordinates that descend the tree together, to hide the wait for memory
    GRID_BITS = 16  # the most cells in the grid of shortcuts, which should stay in the cache
    CROWDED_LEAF = 12  # simplices; past this, walking to a query is quicker than trying each
    LONGEST_WALK = 64  # steps; a walk can circle, and then the leaf is searched after all

# A weight this far below 0 is rounding, and is clipped without a search for a better simplex.
cdef double WEIGHT_ROUNDING = 2.0**-46
# Less is clipped if one edge is this many times another: the weight of a far corner moves far.
cdef double NEEDLE_RATIO = 2.0**14
# A simplex is thin if arithmetic can move a weight by the first, or the tolerance by the second.
# Its values near its facets then mean little, so a neighbour within rounding is preferred.
cdef double THIN_ARITHMETIC = 2.0**-30, THIN_TOLERANCE = 2.0**-4
# The fraction of a simplex's slope that may be rounding, before a neighbour's slope is preferred.
cdef double SLOPE_NOISE = 2.0**-10


cdef inline double dot(const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    """The inner product of two vectors of length d."""
    cdef Py_ssize_t axis
    cdef double total = a[0] * b[0]
    if d == 2:
        return total + a[1] * b[1]
    for axis in range(1, d):
        total += a[axis] * b[axis]
    return total


include "nearest.pxi"


cdef inline double rounding(double low, double high, Py_ssize_t d) noexcept nogil:
    """How far rounding can move a mix of d + 1 coordinates in [low, high], and our view of it."""
    return max(DBL_EPSILON * ((d + 3) * max(-low, high) + 32 * (high - low)), DBL_MIN)


cdef inline double solve(
    const double* factors, const int32_t* axes, Py_ssize_t d, const double* offset, double* weights
) noexcept nogil:
    """The weights of the point at `offset` from the first corner. Returns the least, or NaN."""
    cdef Py_ssize_t i, j
    cdef double total, least
    if d == 2:
        weights[2] = (offset[axes[1]] - factors[2] * offset[axes[0]]) * factors[3]
        weights[1] = (offset[axes[0]] - factors[1] * weights[2]) * factors[0]
        weights[0] = 1 - weights[1] - weights[2]
        return min(weights[0], min(weights[1], weights[2]))
    for i in range(d):
        total = offset[axes[i]]
        for j in range(i):
            total -= factors[i * d + j] * weights[j + 1]
        weights[i + 1] = total
    weights[0], least = 1, INFINITY
    for i in range(d - 1, -1, -1):
        total = weights[i + 1]
        for j in range(i + 1, d):
            total -= factors[i * d + j] * weights[j + 1]
        weights[i + 1] = total * factors[i * d + i]
        weights[0] -= weights[i + 1]
        least = min(least, weights[i + 1])
    return min(weights[0], least)


cdef void factorise(double* edges, int32_t* axes, const double* sizes, Py_ssize_t d) noexcept nogil:
    """LU in place, with reciprocal pivots. Rows are axes, pivoted in proportion to `sizes`."""
    cdef Py_ssize_t i, j, step, pivot
    cdef double fraction, most
    for i in range(d):
        axes[i] = i
    for step in range(d):
        pivot, most = step, fabs(edges[step * d + step]) / sizes[axes[step]]
        for i in range(step + 1, d):
            fraction = fabs(edges[i * d + step]) / sizes[axes[i]]
            pivot = i if fraction > most else pivot
            most = fraction if fraction > most else most
        axes[step], axes[pivot] = axes[pivot], axes[step]
        for j in range(d):
            edges[step * d + j], edges[pivot * d + j] = edges[pivot * d + j], edges[step * d + j]
        for i in range(step + 1, d):
            edges[i * d + step] /= edges[step * d + step]
            for j in range(step + 1, d):
                edges[i * d + j] -= edges[i * d + step] * edges[step * d + j]
        edges[step * d + step] = 1 / edges[step * d + step]


def facet_neighbours(simplices, Py_ssize_t n_points):
    """The simplex across the facet opposite each corner, or -1. A hint: facets match by hash."""
    labels = np.random.default_rng(0).integers(2**64, size=n_points, dtype=np.uint64)[simplices]
    result = np.full(labels.shape, -1, np.int32)
    cdef int32_t[::1] across = result.ravel()
    cdef uint64_t[::1] keys = labels.ravel()
    cdef uint64_t total, places = (1 << labels.size.bit_length()) - 1
    cdef Py_ssize_t k = labels.shape[1], t, i
    # A hash gives up its last bits for its place, since a plain sort is far quicker than argsort.
    with nogil:
        for t in range(keys.shape[0] // k):
            total = 0
            for i in range(t * k, (t + 1) * k):
                total += keys[i]
            for i in range(t * k, (t + 1) * k):
                keys[i] = (total - keys[i]) & ~places | i
    labels.ravel().sort()
    with nogil:
        for i in range(1, keys.shape[0]):
            if keys[i - 1] ^ keys[i] <= places:
                across[keys[i - 1] & places] = <int32_t>(keys[i] & places) // <int32_t>k
                across[keys[i] & places] = <int32_t>(keys[i - 1] & places) // <int32_t>k
    return result


# A tag for which `find_batch` is compiled twice, so that d is a constant in the plane.
ctypedef char Plane
ctypedef int AnySpace
ctypedef fused Space:
    Plane
    AnySpace


cdef struct Match:
    Py_ssize_t simplex
    double rank  # the distance, plus 1 unless the simplex is thick and within half its own rounding
    double* weights


@cython.final
cdef class Index:
    """A search structure over at least one simplex. It is never changed once built."""

    cdef Py_ssize_t d
    cdef const double[:, ::1] points
    cdef const double[::1] middle  # the mean of the points that are in use
    # A simplex's corners, with the most central one swapped to the front, and where that one was.
    cdef int32_t[:, ::1] corners
    cdef int32_t[::1] swapped
    # A simplex's frame: its first corner, the factors of its edges, the least weight that is surely
    # inside, and the least that may be within tolerance. `axes` orders the rows of the factors.
    cdef double[:, ::1] frames
    cdef int32_t[:, ::1] axes
    # The tree sees (x − centre) * scale. Beyond `band` from a plane, only one side matters.
    cdef double[::1] low, high, centre, scale, tolerance
    cdef const double[:, ::1] planes
    cdef const int32_t[:, ::1] children
    cdef const int32_t[::1] leaves
    cdef int32_t root
    cdef double band
    # A grid over the bulk of the points says at which node a descent may start.
    cdef const int32_t[::1] starts
    cdef double[::1] grid_low, grid_scale
    cdef Py_ssize_t grid_bits
    # Past the plane, cuts may leave crowded leaves. Queries there walk from simplex to simplex.
    cdef const int32_t[:, ::1] neighbours
    cdef bint walks

    def __init__(self, points, simplices, leaf_size, allowance):
        cdef Py_ssize_t count = len(simplices), d = points.shape[1], t
        present = np.zeros(len(points), dtype=bool)
        present[simplices] = True
        columns = np.ascontiguousarray(points[present].T)
        low, high = columns.min(axis=1), columns.max(axis=1)
        ranks = np.array([1, 4, 7]) * columns.shape[1] // 8
        lower, centre, upper = np.partition(columns, ranks)[:, ranks].T.copy()
        tolerance = np.array([rounding(low[t], high[t], d) for t in range(d)])
        scale = 1 / (high - low + tolerance)
        self.d, self.points, self.centre, self.scale = d, points, centre, scale
        self.low, self.high, self.tolerance = low - tolerance, high + tolerance, tolerance
        self.middle = (columns / columns.shape[1]).sum(axis=1)
        self.corners, self.swapped = simplices.copy(), np.empty(count, np.int32)
        self.frames, self.axes = np.empty((count, d * d + d + 2)), np.empty((count, d), np.int32)

        scaled = (np.clip(points, low, high) - centre) * scale
        cdef double[::1] remoteness = np.abs(scaled) @ np.ones(d)
        cdef double[:, :, ::1] normals = np.empty((count, d + 1, d))
        with nogil:
            for t in range(count):
                self.frame(t, &remoteness[0], &normals[t, 0, 0])
        self.root, self.planes, self.children, self.leaves, slack = partition(
            scaled, self.corners, normals, leaf_size, allowance
        )
        self.band = 3 * slack + (tolerance * scale).max()

        # The bulk reaches half as far again past the outer eighths of the points.
        grid_low = (np.maximum(low, lower - (upper - lower) / 2) - centre) * scale - self.band
        grid_high = (np.minimum(high, upper + (upper - lower) / 2) - centre) * scale + self.band
        bits = min(len(self.children).bit_length() + 4, GRID_BITS) // d
        self.starts = shortcuts(
            self.planes, self.children, self.root, 2 * self.band, grid_low, grid_high, bits
        )
        self.grid_bits, self.grid_low = bits, grid_low
        self.grid_scale = 2.0**bits / (grid_high - grid_low)

        nodes = np.append(self.children, np.int32(self.root))
        self.walks = d > 2 and np.asarray(self.leaves)[~nodes[nodes < 0]].max() > CROWDED_LEAF
        if self.walks:
            self.neighbours = facet_neighbours(np.asarray(self.corners), len(points))

    cdef void extent(self, Py_ssize_t t, double* sizes, double* roundings) noexcept nogil:
        """Simplex t's range on each of the d axes, and the `rounding` of its coordinates there."""
        cdef Py_ssize_t i, axis
        cdef double low, high
        for axis in range(self.d):
            low = high = self.points[self.corners[t, 0], axis]
            for i in range(1, self.d + 1):
                low = min(low, self.points[self.corners[t, i], axis])
                high = max(high, self.points[self.corners[t, i], axis])
            sizes[axis], roundings[axis] = high - low, rounding(low, high, self.d)

    cdef void frame(self, Py_ssize_t t, const double* remoteness, double* normals) noexcept nogil:
        """Fill in a simplex's frame, and its facets' normals in the tree's coordinates."""
        cdef double sizes[MAX_CORNERS]
        cdef double roundings[MAX_CORNERS]
        cdef double offset[MAX_CORNERS]
        cdef double slopes[MAX_CORNERS]
        cdef Py_ssize_t d = self.d, i, axis, first = 0
        cdef int32_t* corners = &self.corners[t, 0]
        cdef double* origin = &self.frames[t, 0]
        cdef double* factors = origin + d
        cdef double steepest, arithmetic = 0, margin = 0, reach = 0, shortest_edge = 1
        for i in range(1, d + 1):
            if remoteness[corners[i]] < remoteness[corners[first]]:
                first = i
        corners[0], corners[first] = corners[first], corners[0]
        self.swapped[t] = first
        self.extent(t, sizes, roundings)
        for axis in range(d):
            origin[axis], offset[axis] = self.points[corners[0], axis], 0
            for i in range(d):
                factors[axis * d + i] = self.points[corners[i + 1], axis] - origin[axis]
                if factors[axis * d + i] != 0:
                    shortest_edge = min(shortest_edge, fabs(factors[axis * d + i]) / sizes[axis])
        factorise(factors, &self.axes[t, 0], sizes, d)
        for axis in range(d):
            offset[axis] = 1 / self.scale[axis]
            solve(factors, &self.axes[t, 0], d, offset, slopes)
            offset[axis], slopes[0], steepest = 0, 0, 0
            for i in range(d, -1, -1):
                normals[i * d + axis] = slopes[i]
                steepest += fabs(slopes[i]) * self.scale[axis] / 2
                slopes[0] -= slopes[i]
            arithmetic += steepest * sizes[axis] * DBL_EPSILON
            margin += steepest * roundings[axis]
            reach += steepest * self.tolerance[axis]
        if arithmetic < THIN_ARITHMETIC and margin < THIN_TOLERANCE:
            margin = -WEIGHT_ROUNDING * min(NEEDLE_RATIO * shortest_edge, 1.0)
        factors[d * d] = margin if margin < 1 else NAN
        factors[d * d + 1] = -2 * reach if margin < 1 else NAN

    cdef inline double solve_barycentric(
        self, Py_ssize_t d, Py_ssize_t t, const double* query, double* weights
    ) noexcept nogil:
        """Fill in a query's d + 1 weights on simplex t. Returns the least: negative outside."""
        cdef double offset[MAX_CORNERS]
        cdef const double* origin = &self.frames[t, 0]
        cdef Py_ssize_t axis
        offset[0] = query[0] - origin[0]
        if d == 2:
            offset[1] = query[1] - origin[1]
        else:
            for axis in range(1, d):
                offset[axis] = query[axis] - origin[axis]
        return solve(origin + d, &self.axes[t, 0], d, offset, weights)

    cdef Py_ssize_t walk(self, Py_ssize_t t, const double* query, double* weights) noexcept nogil:
        """Cross the facet of least weight until surely inside. -1 if that comes to nothing."""
        cdef Py_ssize_t d = self.d, i, lightest, _step
        cdef double least
        for _step in range(LONGEST_WALK):
            least = self.solve_barycentric(d, t, query, weights)
            if least >= self.frames[t, d * d + d]:
                return t
            lightest = 0
            for i in range(1, d + 1):
                lightest = i if weights[i] == least else lightest
            t = self.neighbours[t, lightest]
            if t < 0 or not least < 0:
                break
        return -1

    cdef void try_simplex(self, Py_ssize_t t, const double* query, Match* best) noexcept nogil:
        """Make simplex t the `best` match if it holds the query, or is the nearest so far."""
        cdef double sizes[MAX_CORNERS]
        cdef double roundings[MAX_CORNERS]
        cdef Projection task
        cdef Py_ssize_t d = self.d, axis
        cdef double margin = self.frames[t, d * d + d], own = 0, rank = 0
        cdef double least = self.solve_barycentric(d, t, query, task.barycentric)
        if least < self.frames[t, d * d + d + 1]:
            return
        if not least >= margin:
            self.extent(t, sizes, roundings)
            for axis in range(d):
                own = max(own, roundings[axis] / self.tolerance[axis])
            if not margin < 0 and best.rank <= 1 + own / 4:
                return  # thin, and it could come nearer only by rounding
            task.d, task.query, task.tolerance = d, query, &self.tolerance[0]
            task.points, task.corners = &self.points[0, 0], &self.corners[t, 0]
            if not project(&task):
                return
            rank = task.distance + (0 if margin < 0 and task.distance <= own / 2 else 1)
        if rank < best.rank:
            best.simplex, best.rank = t, rank
            memcpy(best.weights, task.barycentric, (d + 1) * sizeof(double))

    cdef void search(
        self, int32_t node, const double* query, const double* scaled, Match* best
    ) noexcept nogil:
        """Consider every simplex under `node` that may be within tolerance of the query."""
        cdef Py_ssize_t j
        cdef double level
        while node >= 0 and best.rank > 0:
            level = dot(&self.planes[node, 0], scaled, self.d) + self.planes[node, self.d]
            if fabs(level) <= self.band:
                self.search(self.children[node, level <= 0], query, scaled, best)
            node = self.children[node, level > 0]
        if node < 0:
            for j in range(self.leaves[~node]):
                if best.rank > 0:
                    self.try_simplex(self.leaves[~node + 1 + j], query, best)

    cdef void clip_barycentric(
        self, Py_ssize_t t, const double* query, double* weights
    ) noexcept nogil:
        """Clip weights that rounding left below 0, and make those of a corner exact."""
        cdef Py_ssize_t d = self.d, i, axis, heaviest = 0
        cdef double total = 0
        cdef bint at_corner = True
        for i in range(d + 1):
            weights[i] = max(weights[i], 0.0)
            total += weights[i]
            heaviest = i if weights[i] > weights[heaviest] else heaviest
        for axis in range(d):
            at_corner &= query[axis] == self.points[self.corners[t, heaviest], axis]
        for i in range(d + 1):
            weights[i] = i == heaviest if at_corner else weights[i] / total

    cdef void find_batch(
        self, Space _tag, const double* queries, Py_ssize_t count, int32_t* found, double* weights
    ) noexcept nogil:
        """Simplices or -1, and weights in the order of `corners`, for one batch of queries."""
        cdef Py_ssize_t d = 2 if Space is Plane else self.d
        cdef double scaled[BATCH_NUMBERS]
        cdef double closest[BATCH_NUMBERS]
        cdef int32_t nodes[BATCH_NUMBERS]
        cdef int32_t active[BATCH_NUMBERS]
        cdef const double* planes = &self.planes[0, 0] if self.root >= 0 else NULL
        cdef const int32_t* children = &self.children[0, 0] if self.root >= 0 else NULL
        cdef const double* plane
        cdef Py_ssize_t q, j, axis, t, node, cell, waiting = 0, remaining
        cdef double level, least, cells = 1 << self.grid_bits
        cdef bint boxed, gridded, within
        cdef Match best
        for q in range(count):
            boxed, gridded, cell = True, True, 0
            for axis in range(d):
                level = queries[q * d + axis]
                boxed &= (level >= self.low[axis]) & (level <= self.high[axis])
                level = scaled[q * d + axis] = (level - self.centre[axis]) * self.scale[axis]
                level = (level - self.grid_low[axis]) * self.grid_scale[axis]
                within = (level >= 0) & (level < cells)
                gridded &= within
                cell = (cell << self.grid_bits) + <Py_ssize_t>(level if within else 0)
            node = self.starts[cell] if gridded else self.root
            found[q], nodes[q], closest[q], active[waiting] = boxed - 1, node, INFINITY, q
            waiting += boxed & (node >= 0)
        # All queries take one step at a time, so that no branch depends on the data.
        while waiting > 0:
            remaining = 0
            for j in range(waiting):
                q = active[j]
                node = nodes[q]
                plane = planes + node * (d + 1)
                level = dot(plane, scaled + q * d, d) + plane[d]
                closest[q] = min(closest[q], fabs(level))
                node = children[2 * node + (level > 0)]
                nodes[q], active[remaining] = node, q
                remaining += node >= 0
                node = max(node, 0)
                prefetch(planes + node * (d + 1) + 1)
                prefetch(children + 2 * node)
            waiting = remaining
        for q in range(count):
            if found[q] >= 0:
                t = self.leaves[~nodes[q] + 1]
                prefetch(&self.frames[t, 0])
                prefetch(&self.frames[t, d * d + d])
                prefetch(&self.axes[t, 0])
                prefetch(&self.corners[t, 0])
        for q in range(count):
            if found[q] < 0:
                continue
            node, best.weights, least = ~nodes[q], weights + q * (d + 1), 0
            if Space is AnySpace and self.walks and self.leaves[node] > CROWDED_LEAF:
                found[q] = self.walk(self.leaves[node + 1], queries + q * d, best.weights)
                if found[q] >= 0:
                    self.clip_barycentric(found[q], queries + q * d, best.weights)
                    continue
            for j in range(node + 1, node + 1 + self.leaves[node]):
                t = self.leaves[j]
                least = self.solve_barycentric(d, t, queries + q * d, best.weights)
                if least >= self.frames[t, d * d + d]:
                    break
            else:
                best.simplex, best.rank, least = -1, INFINITY, 0
                node = nodes[q] if closest[q] > self.band else self.root
                self.search(node, queries + q * d, scaled + q * d, &best)
                t = best.simplex
            found[q] = t
            if t >= 0 and least < THIN_ARITHMETIC:
                self.clip_barycentric(t, queries + q * d, best.weights)

    cdef Py_ssize_t find(
        self, const double* queries, Py_ssize_t count, int32_t* found, double* weights
    ) noexcept nogil:
        """`find_batch` on as many leading queries as fit in a batch. Returns how many."""
        count = min(count, BATCH_NUMBERS // (self.d + 1))
        if self.d == 2:
            self.find_batch(<Plane>0, queries, count, found, weights)
        else:
            self.find_batch(<AnySpace>0, queries, count, found, weights)
        return count

    cdef void locate_rows(
        self, const double* queries, Py_ssize_t count, int32_t* found, double* barycentric
    ) noexcept nogil:
        """`locate` on pointers, with the weights in the caller's order of corners."""
        cdef Py_ssize_t k = self.d + 1, done = 0, q, size, first
        cdef double* row
        while done < count:
            size = self.find(
                queries + done * self.d, count - done, found + done, barycentric + done * k
            )
            for q in range(done, done + size):
                row = barycentric + q * k
                if found[q] < 0:
                    memset(row, 0, k * sizeof(double))
                else:
                    first = self.swapped[found[q]]
                    row[0], row[first] = row[first], row[0]
            done += size

    cdef void interpolate_rows(
        self, const double* heights, const double* queries, Py_ssize_t count, double* values
    ) noexcept nogil:
        """`interpolate` on pointers: Σ weight · height over the corners of each query's simplex."""
        cdef int32_t found[BATCH_NUMBERS]
        cdef double weights[BATCH_NUMBERS]
        cdef Py_ssize_t d = self.d, q, i, size
        cdef double value
        while count > 0:
            size = self.find(queries, count, found, weights)
            for q in range(size):
                if found[q] < 0:
                    value = -INFINITY
                    for i in range(d):
                        if isnan(queries[q * d + i]):
                            value = NAN
                            break  # without it, GCC 12 at -O3 vectorises the NaN away
                else:
                    value = 0
                    for i in range(d + 1):
                        value += weights[q * (d + 1) + i] * heights[self.corners[found[q], i]]
                values[q] = value
            queries, values, count = queries + size * d, values + size, count - size

    cdef inline bint is_flat(self, Py_ssize_t t, const double* slopes) noexcept nogil:
        """Whether rounding, of its corners or of their heights, decides a simplex's slope."""
        return isnan(self.frames[t, self.d * self.d + self.d] + slopes[(t + 1) * self.d])

    cdef Py_ssize_t nearest_solid(
        self, Py_ssize_t t, const double* query, const double* slopes
    ) noexcept nogil:
        """The first simplex with volume on the way from a query in the flat `t` to the middle."""
        cdef double moved[MAX_CORNERS]
        cdef double weights[MAX_CORNERS]
        cdef double fraction = DBL_EPSILON
        cdef Py_ssize_t axis
        cdef int32_t found
        while fraction <= 1:
            for axis in range(self.d):
                moved[axis] = query[axis] + fraction * (self.middle[axis] - query[axis])
            self.find(moved, 1, &found, weights)
            if found >= 0 and not self.is_flat(found, slopes):
                return found
            fraction *= 4
        return t

    cdef void differentiate_rows(
        self, const double* slopes, const double* queries, Py_ssize_t count, double* gradients
    ) noexcept nogil:
        """`differentiate` on pointers. In a flat simplex it takes a solid neighbour's slope."""
        cdef int32_t found[BATCH_NUMBERS]
        cdef double weights[BATCH_NUMBERS]
        cdef Py_ssize_t d = self.d, q, t, axis, size
        while count > 0:
            size = self.find(queries, count, found, weights)
            for q in range(size):
                t = found[q]
                if t >= 0 and self.is_flat(t, slopes):
                    t = self.nearest_solid(t, queries + q * d, slopes)
                for axis in range(d):
                    gradients[q * d + axis] = slopes[(t + 1) * d + axis]
            queries, gradients, count = queries + size * d, gradients + size * d, count - size

    def slopes(self, const double[::1] heights):
        """(T + 1, d) gradients of the heights: NaN for the outside, and then each simplex's.

        A gradient that is lost in the rounding of the heights starts with NaN.
        """
        cdef double offset[MAX_CORNERS]
        cdef double weights[MAX_CORNERS]
        cdef Py_ssize_t d = self.d, t, i, axis
        cdef double[:, ::1] slopes = np.full((self.corners.shape[0] + 1, d), np.nan)
        cdef double first, height, rise, rises, noise  # in nats across the range of an axis
        memset(offset, 0, d * sizeof(double))
        with nogil:
            for t in range(self.corners.shape[0]):
                first, rises, noise = heights[self.corners[t, 0]], 0, 0
                for axis in range(d):
                    offset[axis] = 1 / self.scale[axis]
                    solve(&self.frames[t, d], &self.axes[t, 0], d, offset, weights)
                    offset[axis] = rise = 0
                    for i in range(1, d + 1):
                        height = heights[self.corners[t, i]]
                        rise += weights[i] * (height - first)
                        noise += DBL_EPSILON * fabs(weights[i]) * (1 + fabs(height) + fabs(first))
                    slopes[t + 1, axis] = rise * self.scale[axis]
                    rises += fabs(rise)
                if not noise < SLOPE_NOISE * (1 + rises):
                    slopes[t + 1, 0] = NAN
        return np.asarray(slopes)

    def differentiate(
        self, const double[:, ::1] slopes, const double[:, ::1] queries, double[:, ::1] gradients
    ):
        """Fill in the gradients at one query or more, from the table that `slopes` gave."""
        with nogil:
            self.differentiate_rows(
                &slopes[0, 0], &queries[0, 0], queries.shape[0], &gradients[0, 0]
            )

    def locate(self, const double[:, ::1] queries, int32_t[::1] found, double[:, ::1] barycentric):
        """Fill in the simplices (-1 outside) and weights (0 outside) of at least one query."""
        with nogil:
            self.locate_rows(&queries[0, 0], queries.shape[0], &found[0], &barycentric[0, 0])

    def interpolate(
        self, const double[::1] heights, const double[:, ::1] queries, double[::1] values
    ):
        """Fill in the values (-inf outside, NaN for NaN) at one query or more."""
        with nogil:
            self.interpolate_rows(&heights[0], &queries[0, 0], queries.shape[0], &values[0])


cdef void locate_in(
    index, const double* queries, Py_ssize_t count, int32_t* found, double* barycentric
) noexcept nogil:
    """`Index.locate_rows`, for kernels that hold the index as an object."""
    (<Index>index).locate_rows(queries, count, found, barycentric)


cdef void interpolate_in(
    index, const double* heights, const double* queries, Py_ssize_t count, double* values
) noexcept nogil:
    """`Index.interpolate_rows`, likewise."""
    (<Index>index).interpolate_rows(heights, queries, count, values)


cdef void differentiate_in(
    index, const double* slopes, const double* queries, Py_ssize_t count, double* gradients
) noexcept nogil:
    """`Index.differentiate_rows`, likewise."""
    (<Index>index).differentiate_rows(slopes, queries, count, gradients)
