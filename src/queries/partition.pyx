"""A binary space partition of simplices, mostly along their own facets.

Cuts along facets follow slivers, fans and correlated layouts, where boxes and grids fill up.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy

import numpy as np

cdef enum:
    BELOW = 1
    ABOVE = 2
    DEEPEST = 100  # levels; balanced trees need about 30, and this bounds every recursion
    RETRIES = 3  # searches for a cut before a large node gives up and becomes a leaf
    MAX_CORNERS = 65


cdef struct Buffer:
    char* data
    size_t used
    size_t capacity


cdef bint append(Buffer* buffer, const void* data, size_t size) noexcept nogil:
    """False if memory ran out."""
    cdef char* larger
    if buffer.used + size > buffer.capacity:
        larger = <char*>realloc(buffer.data, 2 * (buffer.used + size))
        if larger == NULL:
            return False
        buffer.data, buffer.capacity = larger, 2 * (buffer.used + size)
    memcpy(buffer.data + buffer.used, data, size)
    buffer.used += size
    return True


cdef object as_array(Buffer* buffer, dtype):
    """A copy of a buffer's contents as a vector of the given type."""
    return np.frombuffer(buffer.data[:buffer.used] if buffer.used else b"", dtype)


@cython.final
cdef class Builder:
    cdef const double[:, ::1] points
    cdef const int32_t[:, ::1] simplices
    cdef const double[:, :, ::1] normals
    cdef Py_ssize_t d, leaf_size
    cdef double slack
    cdef uint64_t state
    cdef bint out_of_memory
    cdef Buffer planes, children, leaves

    def __dealloc__(self):
        free(self.planes.data)
        free(self.children.data)
        free(self.leaves.data)

    cdef inline Py_ssize_t random_below(self, Py_ssize_t count) noexcept nogil:
        """A fixed pseudo-random sequence, so that the tree is the same on every run."""
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return ((self.state >> 32) * count) >> 32

    cdef bint facet_plane(self, Py_ssize_t t, Py_ssize_t facet, double* plane) noexcept nogil:
        """The plane opposite a corner, or past the last corner an axis plane. False if flat."""
        cdef Py_ssize_t axis, d = self.d
        cdef const double* anchor = &self.points[self.simplices[t, 1 if facet == 0 else 0], 0]
        cdef double length = 0
        for axis in range(d):
            plane[axis] = self.normals[t, facet, axis] if facet <= d else axis == facet - d - 1
            length += fabs(plane[axis])
        if not 0 < length < INFINITY:
            return False
        plane[d] = 0
        for axis in range(d):
            plane[axis] /= length
            plane[d] -= plane[axis] * anchor[axis]
        return True

    cdef inline int sides(self, Py_ssize_t t, const double* plane) noexcept nogil:
        """The sides that a simplex reaches by more than the slack, or BELOW for neither."""
        cdef Py_ssize_t i, axis, d = self.d
        cdef const double* point
        cdef double level, low = 0, high = 0
        for i in range(d + 1):
            point = &self.points[self.simplices[t, i], 0]
            level = plane[d] + plane[0] * point[0]
            if d == 2:
                level += plane[1] * point[1]
            else:
                for axis in range(1, d):
                    level += plane[axis] * point[axis]
            low, high = min(low, level), max(high, level)
        return ABOVE * (high > self.slack) | (low < -self.slack) | (high <= self.slack)

    cdef bint choose_plane(
        self, const int32_t* items, Py_ssize_t count, double* best
    ) noexcept nogil:
        """The best of a few planes, judged on a few simplices. False if none separates any."""
        cdef double plane[MAX_CORNERS]
        cdef Py_ssize_t tested = min(count, 12 + count // 16, 400), stride = count // tested
        cdef Py_ssize_t tries = min(2 * self.d + 1 + count // 16, 32), attempt, j, below, above
        cdef Py_ssize_t first = self.random_below(count - (tested - 1) * stride), t = 0, facet
        cdef Py_ssize_t cost, least = 0
        cdef int side
        for attempt in range(tries):
            facet = attempt % (self.d + 2)
            if facet == 0 or count > 4:
                t = items[self.random_below(count)]
            if facet > self.d:
                facet += self.random_below(self.d)
            if not self.facet_plane(t, facet, plane):
                continue
            below = above = 0
            for j in range(tested):
                side = self.sides(items[first + j * stride], plane)
                below += side & BELOW
                above += side >> 1
            # The squares ask for balance. In the plane it pays to ask for few copies as well.
            cost = below * below + above * above + 2 * tested * (below + above) * (self.d == 2)
            if max(below, above) < tested and (least == 0 or cost < least):
                least = cost
                memcpy(best, plane, (self.d + 1) * sizeof(double))
        return least > 0

    cdef int32_t leaf(self, const int32_t* items, int32_t count) noexcept nogil:
        """Append a leaf that lists `count` simplices, and return its negative node number."""
        cdef int32_t position = self.leaves.used // sizeof(int32_t)
        self.out_of_memory |= not append(&self.leaves, &count, sizeof(int32_t))
        self.out_of_memory |= not append(&self.leaves, items, count * sizeof(int32_t))
        return ~position

    cdef int32_t build_subtree(
        self, const int32_t* items, Py_ssize_t count, double allowance, int depth
    ) noexcept nogil:
        """A subtree whose leaves hold at most `allowance` entries."""
        cdef double plane[MAX_CORNERS]
        cdef int32_t branches[2]
        cdef Py_ssize_t j, below = 0, above = 0, attempts = 0
        cdef int32_t node = self.children.used // sizeof(branches)
        cdef int side
        cdef double spare
        if count <= self.leaf_size or depth == DEEPEST or self.out_of_memory:
            return self.leaf(items, count)
        while not self.choose_plane(items, count, plane):
            attempts += 1
            if attempts == RETRIES:
                return self.leaf(items, count)
        cdef int32_t* halves = <int32_t*>malloc(2 * count * sizeof(int32_t))
        if halves == NULL:
            self.out_of_memory = True
            return 0
        for j in range(count):
            side = self.sides(items[j], plane)
            halves[below] = halves[count + above] = items[j]
            below += side & BELOW
            above += side >> 1
        if below + above > allowance:
            free(halves)
            return self.leaf(items, count)
        branches[0] = branches[1] = 0
        self.out_of_memory |= not append(&self.planes, plane, (self.d + 1) * sizeof(double))
        self.out_of_memory |= not append(&self.children, branches, sizeof(branches))
        # A subtree's need grows faster than its count, so the spare goes by the squares.
        spare = (allowance - below - above) / (below * below + above * above)
        branches[0] = self.build_subtree(halves, below, below + spare * below * below, depth + 1)
        branches[1] = self.build_subtree(
            halves + count, above, above + spare * above * above, depth + 1
        )
        free(halves)
        if not self.out_of_memory:
            memcpy(self.children.data + node * sizeof(branches), branches, sizeof(branches))
        return node


def partition(points, simplices, normals, Py_ssize_t leaf_size, double allowance):
    """Partition simplices whose points lie in [−1, 1]^d, given (T, d + 1, d) facet normals.

    Returns (root, planes, children, leaves, slack). Node n ≥ 0 sends x to `children[n, 1]` if
    `planes[n] · (x, 1) > 0`, else to `children[n, 0]`. Node n < 0 is a leaf: `leaves[~n]` counts
    the simplices that follow it. A simplex reaches at most `slack` into a side that omits it.
    The leaves hold at most `allowance` entries, which must be under 2^30.
    """
    cdef Builder builder = Builder()
    cdef int32_t[::1] items = np.arange(len(simplices), dtype=np.int32)
    cdef int32_t root
    builder.points, builder.simplices, builder.normals = points, simplices, normals
    builder.d, builder.leaf_size = points.shape[1], leaf_size
    builder.slack = 4 * (builder.d + 1) * DBL_EPSILON  # the rounding of one plane at one point
    with nogil:
        root = builder.build_subtree(&items[0], items.shape[0], allowance, 0)
    if builder.out_of_memory:
        raise MemoryError("no memory for the index of the simplices")
    return (
        root,
        as_array(&builder.planes, np.float64).reshape(-1, builder.d + 1),
        as_array(&builder.children, np.int32).reshape(-1, 2),
        as_array(&builder.leaves, np.int32),
        builder.slack,
    )


cdef struct Grid:
    Py_ssize_t d, bits
    const double* planes
    const int32_t* children
    double band
    double centre[MAX_CORNERS]  # of the box being filled
    double radius[MAX_CORNERS]


cdef void fill(Grid* grid, int32_t node, Py_ssize_t bit, int32_t* table) noexcept nogil:
    """Fill the cells of one box, which is halved along each axis in turn."""
    cdef Py_ssize_t d = grid.d, axis, half, stride
    cdef const double* plane
    cdef double level, reach, middle
    while node >= 0:
        plane = grid.planes + node * (d + 1)
        level, reach = plane[d], grid.band
        for axis in range(d):
            level += plane[axis] * grid.centre[axis]
            reach += fabs(plane[axis]) * grid.radius[axis]
        if not fabs(level) > reach:
            break
        node = grid.children[2 * node + (level > 0)]
    if bit == grid.bits * d:
        table[0] = node
        return
    axis = bit % d
    stride = <Py_ssize_t>1 << (grid.bits * (d - axis) - 1 - bit // d)
    middle = grid.centre[axis]
    grid.radius[axis] /= 2
    for half in range(2):
        grid.centre[axis] = middle + (2 * half - 1) * grid.radius[axis]
        fill(grid, node, bit + 1, table + half * stride)
    grid.centre[axis], grid.radius[axis] = middle, 2 * grid.radius[axis]


def shortcuts(
    const double[:, ::1] planes,
    const int32_t[:, ::1] children,
    int32_t root,
    double band,
    low,
    high,
    Py_ssize_t bits,
):
    """For each cell of a grid, the first node whose plane comes within `band` of it.

    The grid spans the box from `low` to `high` with 2^bits cells an axis, in C order.
    """
    result = np.full(1 << (bits * len(low)), root, np.int32)
    cdef int32_t[::1] table = result
    cdef Grid grid
    if root >= 0:
        grid.d, grid.bits, grid.band = len(low), bits, band
        grid.planes, grid.children = &planes[0, 0], &children[0, 0]
        for axis in range(grid.d):
            grid.centre[axis] = (low[axis] + high[axis]) / 2
            grid.radius[axis] = (high[axis] - low[axis]) / 2
        with nogil:
            fill(&grid, root, 0, &table[0])
    return result
