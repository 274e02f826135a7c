"""Sums of Gaussian kernels, for the kernel density estimate that a study compares with.

Many rows are summed on a grid, by cubic B-splines. A tree gives the exact sum where that fails.
"""

from libc.math cimport INFINITY, exp, floor, log

import numpy as np


cdef enum:
    MAX_GRID_AXES = 4
    STENCIL = 256  # 4^MAX_GRID_AXES nodes


cdef inline Py_ssize_t stencil(
    const double* point, const Py_ssize_t* shape, Py_ssize_t d, Py_ssize_t* nodes, double* weights
) noexcept nogil:
    """The 4^d nodes of a C-ordered grid that surround a point, and their cubic B-spline weights.

    The point is in units of cells. Returns their count, or 0 if some would lie off the grid.
    """
    cdef Py_ssize_t axis, i, j, first, count = 1
    cdef double t, s
    cdef double spline[4]
    nodes[0], weights[0] = 0, 1
    for axis in range(d):
        if not 1 <= point[axis] < shape[axis] - 2:
            return 0
        first = <Py_ssize_t>point[axis] - 1
        t = point[axis] - floor(point[axis])
        s = 1 - t
        spline[0], spline[3] = s * s * s / 6, t * t * t / 6
        spline[1], spline[2] = 2.0 / 3 - t * t * (1 - t / 2), 2.0 / 3 - s * s * (1 - s / 2)
        for i in range(count - 1, -1, -1):
            for j in range(3, -1, -1):
                nodes[4 * i + j] = nodes[i] * shape[axis] + first + j
                weights[4 * i + j] = weights[i] * spline[j]
        count *= 4
    return count


cdef check_grid(const double[:, ::1] points, const Py_ssize_t[::1] shape, Py_ssize_t size):
    if not 0 < points.shape[1] == shape.shape[0] <= MAX_GRID_AXES or np.prod(shape) != size:
        raise ValueError(f"the grid must match the points, and have at most {MAX_GRID_AXES} axes")


def spread(const double[:, ::1] points, const Py_ssize_t[::1] shape, double[::1] grid):
    """Add a unit mass at each of (n, d) points to the flattened `grid` of this `shape`."""
    cdef Py_ssize_t nodes[STENCIL]
    cdef double weights[STENCIL]
    cdef Py_ssize_t row, i
    check_grid(points, shape, grid.shape[0])
    with nogil:
        for row in range(points.shape[0]):
            for i in range(stencil(&points[row, 0], &shape[0], shape.shape[0], nodes, weights)):
                grid[nodes[i]] += weights[i]


def interpolate(const double[:, ::1] points, const Py_ssize_t[::1] shape, const double[::1] grid):
    """(m,) values of the spline with the coefficients `grid`, at (m, d) points. 0 off the grid."""
    cdef Py_ssize_t nodes[STENCIL]
    cdef double weights[STENCIL]
    cdef Py_ssize_t row, i
    cdef double total
    cdef double[::1] values = np.empty(points.shape[0])
    check_grid(points, shape, grid.shape[0])
    with nogil:
        for row in range(points.shape[0]):
            total = 0
            for i in range(stencil(&points[row, 0], &shape[0], shape.shape[0], nodes, weights)):
                total += weights[i] * grid[nodes[i]]
            values[row] = total
    return np.asarray(values)


cdef struct Sum:
    # The sum so far is scaled * exp(top), so that no term underflows.
    double top
    double scaled


cdef class KernelSum:
    """log Σ exp(−|x − c|² / 2) over (n, d) centres c, with n ≥ 1, by a tree of bounding boxes.

    Node 1 has all the centres, and node i gives its first half to 2i and the rest to 2i + 1. So
    any order of the centres is right, and that of a k-d tree is quick.
    """

    cdef const double[:, ::1] centres
    cdef double[:, ::1] low, high
    cdef Py_ssize_t d, first_leaf

    def __init__(self, const double[:, ::1] centres, Py_ssize_t leaf_size):
        if centres.shape[0] == 0 or leaf_size < 2:
            raise ValueError("there must be a centre, and room for two in a leaf")
        self.centres, self.d, self.first_leaf = centres, centres.shape[1], 1
        while centres.shape[0] > leaf_size * self.first_leaf:
            self.first_leaf *= 2
        self.low = np.full((2 * self.first_leaf, self.d), np.inf)
        self.high = np.full((2 * self.first_leaf, self.d), -np.inf)
        with nogil:
            self.bound(1, 0, centres.shape[0])

    cdef void bound(self, Py_ssize_t node, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Fill in the boxes of a node and of all below it. It has centres[start:stop]."""
        cdef Py_ssize_t axis, i
        if node >= self.first_leaf:
            for i in range(start, stop):
                for axis in range(self.d):
                    self.low[node, axis] = min(self.low[node, axis], self.centres[i, axis])
                    self.high[node, axis] = max(self.high[node, axis], self.centres[i, axis])
            return
        self.bound(2 * node, start, (start + stop) // 2)
        self.bound(2 * node + 1, (start + stop) // 2, stop)
        for axis in range(self.d):
            self.low[node, axis] = min(self.low[2 * node, axis], self.low[2 * node + 1, axis])
            self.high[node, axis] = max(self.high[2 * node, axis], self.high[2 * node + 1, axis])

    cdef inline double greatest_term(self, Py_ssize_t node, const double* x) noexcept nogil:
        """A bound on −|x − c|² / 2 for the centres of a node."""
        cdef Py_ssize_t axis
        cdef double gap, square = 0
        for axis in range(self.d):
            gap = max(max(self.low[node, axis] - x[axis], x[axis] - self.high[node, axis]), 0.0)
            square += gap * gap
        return -square / 2

    cdef void add(
        self, Py_ssize_t node, Py_ssize_t start, Py_ssize_t stop, const double* x, double depth,
        double least, Sum* total,
    ) noexcept nogil:
        """Add a node's terms, the nearer half first, but for those that `log_sums` may omit."""
        cdef Py_ssize_t axis, i, middle = (start + stop) // 2
        cdef double term, offset
        cdef double bounds[2]
        cdef Py_ssize_t nearer, half
        if node < self.first_leaf:
            bounds[0] = self.greatest_term(2 * node, x)
            bounds[1] = self.greatest_term(2 * node + 1, x)
            nearer = bounds[1] > bounds[0]
            for i in range(2):
                half = nearer ^ i
                if bounds[half] > max(total.top - depth, least):
                    self.add(
                        2 * node + half, middle if half else start, stop if half else middle, x,
                        depth, least, total,
                    )
            return
        for i in range(start, stop):
            term = 0
            for axis in range(self.d):
                offset = x[axis] - self.centres[i, axis]
                term -= offset * offset / 2
            if term > total.top:
                total.scaled = total.scaled * exp(total.top - term) + 1
                total.top = term
            elif term > max(total.top - depth, least):
                total.scaled += exp(term - total.top)

    def log_sums(self, const double[:, ::1] points, double depth, double least):
        """The (m,) logarithms of the sum at (m, d) finite points.

        A term may be omitted if its logarithm is below `least`, or `depth` below the largest's.
        """
        cdef double[::1] values = np.empty(points.shape[0])
        cdef Py_ssize_t row
        cdef Sum total
        if points.shape[1] != self.d:
            raise ValueError(f"the points must have {self.d} columns")
        with nogil:
            for row in range(points.shape[0]):
                total.top, total.scaled = -INFINITY, 0
                self.add(1, 0, self.centres.shape[0], &points[row, 0], depth, least, &total)
                values[row] = total.top + log(total.scaled)
        return np.asarray(values)
