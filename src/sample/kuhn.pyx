"""Passes over many rows against a lattice: difference bounds, spreading and interpolation.

A row x has lattice coordinates u = (x − origin) / step. They are first rounded to a common binary
grain, by adding and subtracting `rounder`, so that their differences and fractional parts are
exact. The corners ⌊u⌋ + [frac(u) ≥ t], 0 < t ≤ 1, of a point within the bounds are then within the
bounds too, even on the boundary, and no lookup can miss.
"""

from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int32_t

import numpy as np

cdef double WHOLE = 6755399441055744.0  # 1.5 · 2⁵²: adding it rounds to an integer


cdef struct Grid:
    Py_ssize_t d
    const int32_t* tree
    const double* bounds  # (d + 1, d + 1), with every coordinate's least value 0
    const double* origin
    const double* step
    const double* margin  # (d + 1,) steps by which rounding may have moved a coordinate
    double rounder
    double* u  # (d + 1,) workspace, with u[0] = 0
    int32_t* cell  # (d,) workspace
    int32_t* corners  # (d + 1,) result
    double* shares  # (d + 1,) result


cdef bint _pull_inside(Grid* grid) noexcept nogil:
    """Move u onto the polytope; False if it is further away than the margins, or not finite."""
    cdef Py_ssize_t width = grid.d + 1, i, j
    cdef double* u = grid.u
    for i in range(width):
        for j in range(width):
            if not u[i] - u[j] <= grid.bounds[i * width + j] + grid.margin[i] + grid.margin[j]:
                return False
    for i in range(1, width):
        for j in range(i):
            u[i] = min(u[i], u[j] + grid.bounds[i * width + j])
            u[i] = max(u[i], u[j] - grid.bounds[j * width + i])
    return True


cdef inline bint _locate_in_plane(Grid* grid, const double* x) noexcept nogil:
    cdef const double* bounds = grid.bounds
    cdef const int32_t* columns = grid.tree + 3 * grid.tree[2] + 2
    cdef double a = ((x[0] - grid.origin[0]) / grid.step[0] + grid.rounder) - grid.rounder
    cdef double b = ((x[1] - grid.origin[1]) / grid.step[1] + grid.rounder) - grid.rounder
    if not (
        (a >= 0) & (b >= 0) & (a <= bounds[3]) & (b <= bounds[6])
        & (a - b <= bounds[5]) & (b - a <= bounds[7])
    ):
        grid.u[1], grid.u[2] = a, b
        if not _pull_inside(grid):
            return False
        a, b = grid.u[1], grid.u[2]
    cdef Py_ssize_t i = <Py_ssize_t>a, j = <Py_ssize_t>b
    a -= i
    b -= j
    cdef double larger = max(a, b), smaller = min(a, b)
    grid.corners[0] = columns[3 * i] + j
    grid.corners[1] = columns[3 * (i + ((a >= b) & (a > 0)))] + j + ((b >= a) & (b > 0))
    grid.corners[2] = columns[3 * (i + (a > 0))] + j + (b > 0)
    grid.shares[0], grid.shares[1], grid.shares[2] = 1 - larger, larger - smaller, smaller
    return True


cdef inline bint _place(Grid* grid, Py_ssize_t d, const double* x) noexcept nogil:
    """Set u to the lattice coordinates of x; False if it is outside."""
    cdef Py_ssize_t i, j
    cdef double* u = grid.u
    cdef bint inside = True
    for i in range(1, d + 1):
        u[i] = ((x[i - 1] - grid.origin[i - 1]) / grid.step[i - 1] + grid.rounder) - grid.rounder
        for j in range(i):
            inside &= u[i] - u[j] <= grid.bounds[i * (d + 1) + j]
            inside &= u[j] - u[i] <= grid.bounds[j * (d + 1) + i]
    return inside or _pull_inside(grid)


cdef bint _locate_anywhere(Grid* grid, const double* x) noexcept nogil:
    cdef Py_ssize_t d = grid.d, i, node, rank
    cdef double* u = grid.u
    cdef double level, below
    if not _place(grid, d, x):
        return False
    for i in range(d):
        grid.cell[i] = <int32_t>u[i + 1]
        u[i + 1] -= grid.cell[i]
    # Each distinct fractional part is a level t. Once they run out, the shares are 0.
    level = 1
    for rank in range(d + 1):
        node, below = 0, 0
        for i in range(d):
            node = grid.tree[3 * node + 2] + grid.cell[i] + ((u[i + 1] >= level) & (u[i + 1] > 0))
            below = max(below, u[i + 1] * (u[i + 1] < level))
        grid.corners[rank], grid.shares[rank] = <int32_t>node, level - below
        level = below
    return True


cdef inline bint _locate(Grid* grid, const double* x) noexcept nogil:
    """Set the corners of the Kuhn simplex that holds x, and its barycentric shares."""
    return _locate_in_plane(grid, x) if grid.d == 2 else _locate_anywhere(grid, x)


cdef inline void _differentiate(
    Grid* grid, Py_ssize_t d, const double* heights, const double* centre, const double* x,
    double* gradient,
) noexcept nogil:
    """The slopes of the Kuhn simplex that x enters as it moves towards an interior `centre`.

    That simplex is in the lattice even if x is on the boundary, where others that hold x are not.
    """
    cdef Py_ssize_t i, j, node, rank
    cdef double* fractions = grid.u + 1
    cdef double* drifts = grid.shares
    cdef int32_t* ranks = grid.corners
    cdef bint later
    if not _place(grid, d, x):
        for i in range(d):
            gradient[i] = NAN
        return
    for i in range(d):
        drifts[i] = centre[i] - fractions[i]
        grid.cell[i] = <int32_t>fractions[i]
        grid.cell[i] -= (grid.cell[i] == fractions[i]) & (drifts[i] < 0)
        fractions[i] -= grid.cell[i]

    # The simplex is the path up the cell that takes the axes in falling order of their fractions.
    for i in range(d):
        ranks[i] = 0
        for j in range(i):
            later = fractions[i] < fractions[j]
            later |= (fractions[i] == fractions[j]) & (drifts[i] <= drifts[j])
            ranks[i] += later
            ranks[j] += not later
    cdef double* path = grid.shares
    for rank in range(d + 1):
        node = 0
        for i in range(d):
            node = grid.tree[3 * node + 2] + grid.cell[i] + (ranks[i] < rank)
        path[rank] = heights[node]
    for i in range(d):
        gradient[i] = (path[ranks[i] + 1] - path[ranks[i]]) / grid.step[i]


cdef class _Workspace:
    """Keeps alive the arrays that a `Grid` points to."""

    cdef Grid grid
    cdef object arrays

    def __init__(
        self,
        const int32_t[:, ::1] tree,
        const double[:, ::1] bounds,
        const double[::1] origin,
        const double[::1] step,
        const double[::1] margin,
        double rounder,
    ):
        cdef Py_ssize_t d = origin.shape[0]
        cdef double[:, ::1] reals = np.zeros((2, d + 17))  # padded: threads share no cache line
        cdef int32_t[:, ::1] integers = np.zeros((2, d + 33), np.int32)
        self.arrays = (tree, bounds, origin, step, margin, reals, integers)
        self.grid = Grid(
            d, &tree[0, 0], &bounds[0, 0], &origin[0], &step[0], &margin[0], rounder,
            &reals[0, 8], &integers[0, 16], &integers[1, 0], &reals[1, 0],
        )


def interpolate(
    tuple grid, const double[::1] heights, const double[:, ::1] queries, double[::1] values
):
    """The heights' interpolant at each query: -inf outside, NaN for NaN.

    `grid` is (tree, bounds, origin, step, margin, rounder).
    """
    cdef _Workspace workspace = _Workspace(*grid)
    cdef Grid local = workspace.grid
    cdef Py_ssize_t i, k, missing
    cdef double value
    with nogil:
        for i in range(queries.shape[0]):
            if _locate(&local, &queries[i, 0]):
                value = 0
                for k in range(local.d + 1):
                    value += local.shares[k] * heights[local.corners[k]]
            else:
                # Counted, since GCC 12 loses a NaN that is assigned under a condition in a loop.
                missing = 0
                for k in range(local.d):
                    missing += queries[i, k] != queries[i, k]
                value = NAN if missing else -INFINITY
            values[i] = value


def differentiate(
    tuple grid,
    const double[::1] heights,
    const double[::1] centre,
    const double[:, ::1] queries,
    double[:, ::1] gradients,
):
    """The gradient of `interpolate`, or NaN. `centre` is interior, in lattice coordinates."""
    cdef _Workspace workspace = _Workspace(*grid)
    cdef Grid local = workspace.grid
    cdef Py_ssize_t i, d = local.d
    with nogil:
        for i in range(queries.shape[0]):
            if d == 2:  # a constant, so that the loops unroll
                _differentiate(&local, 2, &heights[0], &centre[0], &queries[i, 0], &gradients[i, 0])
            else:
                _differentiate(&local, d, &heights[0], &centre[0], &queries[i, 0], &gradients[i, 0])


def spread(tuple grid, const double[:, ::1] rows, const double[::1] weights, double[::1] totals):
    """Add each row's weight (1 for None) to its simplex's corners: the adjoint of `interpolate`."""
    cdef _Workspace workspace = _Workspace(*grid)
    cdef Grid local = workspace.grid
    cdef Py_ssize_t i, k
    cdef bint weighted = weights is not None
    cdef double weight
    with nogil:
        for i in range(rows.shape[0]):
            if _locate(&local, &rows[i, 0]):
                weight = weights[i] if weighted else 1
                for k in range(local.d + 1):
                    totals[local.corners[k]] += weight * local.shares[k]


def difference_bounds(const double[:, ::1] rows, const double[::1] origin, const double[::1] step):
    """The largest u_i − u_j over the rows, (d + 1, d + 1), with u_0 = 0."""
    cdef Py_ssize_t d = rows.shape[1], row, i, j
    cdef double[:, ::1] bounds = np.full((d + 1, d + 1), -INFINITY)
    cdef double[::1] u = np.zeros(d + 1)
    cdef double difference
    with nogil:
        for row in range(rows.shape[0]):
            for i in range(1, d + 1):
                u[i] = (rows[row, i - 1] - origin[i - 1]) / step[i - 1]
                for j in range(i):
                    difference = u[i] - u[j]
                    if difference > bounds[i, j]:
                        bounds[i, j] = difference
                    if -difference > bounds[j, i]:
                        bounds[j, i] = -difference
        for i in range(d + 1):
            bounds[i, i] = 0
    return np.asarray(bounds)


def misfit(const double[:, ::1] rows, const double[::1] origin, const double[::1] step):
    """For each axis, the largest distance from a lattice coordinate to an integer, and its row."""
    cdef Py_ssize_t d = rows.shape[1], row, k
    cdef double[::1] worst = np.zeros(d)
    cdef Py_ssize_t[::1] where = np.zeros(d, np.intp)
    cdef double u, distance
    with nogil:
        for row in range(rows.shape[0]):
            for k in range(d):
                u = (rows[row, k] - origin[k]) / step[k]
                distance = fabs(u - ((u + WHOLE) - WHOLE))
                if distance > worst[k]:
                    worst[k], where[k] = distance, row
    return np.asarray(worst), np.asarray(where)
