"""The integral of exp(piecewise linear) over simplices. The arithmetic is in integral.h."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "integral.h" nogil:
    enum:
        MAX_CORNERS

    ctypedef struct integral_job:
        Py_ssize_t count
        int corners
        const int32_t* simplices
        const double* determinants
        const int32_t* slots
        const double* heights
        double* masses
        double* gradient
        double* hessian

    void integral_prepare()
    int integral_best_path()
    double integral_run(const integral_job* job, int path)

cdef extern from "double_double.h" nogil:
    ctypedef struct double_double:
        double high, low

    double_double exact_difference(double a, double b)
    double_double exact_product(double a, double b)
    double_double fine_difference(double_double a, double_double b)
    double_double fine_product(double_double a, double_double b)
    double_double fine_quotient(double_double a, double_double b)

cdef extern from "determinants.h" nogil:
    enum:
        BATCH

    ctypedef struct determinants_job:
        Py_ssize_t count, d
        const double* points
        const int32_t* simplices
        double* work
        double* results

    void widest_find_determinants(determinants_job* job)


integral_prepare()
cdef int best_path = integral_best_path()

MAX_DIMENSION = MAX_CORNERS - 1
# The instruction sets that this processor has, the fastest last.
PATHS = ("scalar", "portable", "avx2", "avx512")[:best_path + 1]


cdef double accumulate(
    Py_ssize_t count,
    int corners,
    const int32_t* simplices,
    const double* determinants,
    const int32_t* slots,
    const double* heights,
    double* masses,
    double* gradient,
    double* hessian,
    int path,
) noexcept nogil:
    """Σ determinant · exp[heights at the corners] over `count` simplices, for other kernels.

    The last factor is a divided difference of exp. Each output may be NULL. `masses` gets each
    term, and the derivatives are added to `gradient` and `hessian`, the latter at the `slots` of
    `merge_pairs`. A `path` that this processor lacks, such as −1, stands for the fastest.
    """
    cdef integral_job job
    job.count, job.corners, job.simplices, job.slots = count, corners, simplices, slots
    job.determinants, job.heights = determinants, heights
    job.masses, job.gradient, job.hessian = masses, gradient, hessian
    return integral_run(&job, path if 0 <= path <= best_path else best_path)


def integrate(
    const int32_t[:, ::1] simplices,
    const double[::1] determinants,
    const int32_t[:, ::1] slots,
    const double[::1] heights,
    double[::1] masses,
    double[::1] gradient,
    double[::1] hessian,
    int path=-1,
):
    """`accumulate` on arrays. It overwrites each output that is not None, and checks no shape.

    `simplices` is (T, d + 1), `determinants` and `masses` (T,), `heights` and `gradient` (N,), and
    `hessian` (P,). `path` indexes `PATHS`.
    """
    cdef const int32_t* positions = NULL
    cdef double value
    if gradient is not None:
        gradient[:] = 0
    if hessian is not None:
        hessian[:] = 0
    if simplices.shape[0] == 0:
        return 0.0
    if hessian is not None:
        positions = &slots[0, 0]
    with nogil:
        value = accumulate(
            simplices.shape[0],
            simplices.shape[1],
            &simplices[0, 0],
            &determinants[0],
            positions,
            &heights[0],
            NULL if masses is None else &masses[0],
            NULL if gradient is None else &gradient[0],
            NULL if hessian is None else &hessian[0],
            path,
        )
    return value


cdef class Integrator:
    """An `Integral` that other kernels can call. This one takes the GIL to call `function`."""

    def __init__(self, function, Py_ssize_t n_points, Py_ssize_t n_pairs):
        self.function = function
        self.n_points, self.n_pairs = n_points, n_pairs
        self.heights, self.gradient = np.empty(n_points), np.empty(n_points)
        self.hessian = np.empty(n_pairs)

    def __call__(
        self, const double[::1] heights, double[::1] gradient=None, double[::1] hessian=None
    ):
        """The value. Overwrites `gradient` and `hessian` where they are given."""
        cdef double* first = NULL
        cdef double* second = NULL
        cdef double value
        if heights.shape[0] != self.n_points:
            raise ValueError(f"heights must have shape ({self.n_points},)")
        if gradient is not None:
            if gradient.shape[0] != self.n_points:
                raise ValueError(f"gradient must have shape ({self.n_points},)")
            first = &gradient[0]
        if hessian is not None:
            if hessian.shape[0] != self.n_pairs:
                raise ValueError(f"hessian must have shape ({self.n_pairs},)")
            second = &hessian[0]
        with nogil:
            value = self.evaluate(&heights[0], first, second)
        return value

    cdef double evaluate(
        self, const double* heights, double* gradient, double* hessian
    ) except? -1 nogil:
        """`__call__` on pointers, of which the last two may be NULL."""
        cdef double value
        memcpy(&self.heights[0], heights, self.n_points * sizeof(double))
        with gil:
            value = self.function(
                self.heights.base,
                self.gradient.base if gradient else None,
                self.hessian.base if hessian else None,
            )
        if gradient:
            memcpy(gradient, &self.gradient[0], self.n_points * sizeof(double))
        if hessian:
            memcpy(hessian, &self.hessian[0], self.n_pairs * sizeof(double))
        return value


cdef class OverSimplices(Integrator):
    """The integral over listed simplices, with the `pairs` and `slots` of `merge_pairs`."""

    cdef const int32_t[:, ::1] simplices, slots
    cdef const double[::1] determinants

    def __init__(self, simplices, determinants, slots, Py_ssize_t n_points, Py_ssize_t n_pairs):
        self.simplices, self.determinants, self.slots = simplices, determinants, slots
        self.n_points, self.n_pairs = n_points, n_pairs

    cdef double evaluate(
        self, const double* heights, double* gradient, double* hessian
    ) except? -1 nogil:
        if gradient:
            memset(gradient, 0, self.n_points * sizeof(double))
        if hessian:
            memset(hessian, 0, self.n_pairs * sizeof(double))
        if self.simplices.shape[0] == 0:
            return 0
        return accumulate(
            self.simplices.shape[0], self.simplices.shape[1], &self.simplices[0, 0],
            &self.determinants[0], &self.slots[0, 0], heights, NULL, gradient, hessian, -1,
        )


cdef inline double planar_determinant(
    const double* a, const double* b, const double* c
) noexcept nogil:
    """Twice the signed area of the triangle abc, with nearly all its digits even if thin."""
    cdef double ux = b[0] - a[0], uy = b[1] - a[1], vx = c[0] - a[0], vy = c[1] - a[1]
    cdef double product = uy * vx
    cdef double plain = ux * vy - product
    if 16 * fabs(plain) >= fabs(product):
        return plain
    # A sliver: put back what the differences and the products rounded away.
    return (plain + exact_product(ux, vy).low) + (
        -exact_product(uy, vx).low
        + (exact_difference(b[0], a[0]).low * vy + ux * exact_difference(c[1], a[1]).low)
        - (exact_difference(b[1], a[1]).low * vx + uy * exact_difference(c[0], a[0]).low)
    )


def determinants(const double[:, ::1] points, const int32_t[:, ::1] simplices):
    """|det| of each simplex's edges, which is d! times its volume."""
    cdef Py_ssize_t count = simplices.shape[0], d = points.shape[1], t
    result = np.empty(count)
    if not count:
        return result
    cdef double[::1] out = result, work = np.empty((d + 1) * d * BATCH)
    cdef determinants_job job = determinants_job(
        count, d, &points[0, 0], &simplices[0, 0], &work[0], &out[0]
    )
    with nogil:
        if d != 2:
            widest_find_determinants(&job)
        for t in range(count if d == 2 else 0):
            out[t] = fabs(planar_determinant(
                &points[simplices[t, 0], 0], &points[simplices[t, 1], 0],
                &points[simplices[t, 2], 0],
            ))
    return result


cdef Py_ssize_t shortest_side(
    const double[:, ::1] points, const int32_t* corners
) noexcept nogil:
    """The i for which corners i and i + 1 are nearest, in the sum of their distances by axis."""
    cdef Py_ssize_t d = points.shape[1], best = 0, i, axis
    cdef double least = INFINITY, length
    for i in range(d):
        length = 0
        for axis in range(d):
            length += fabs(points[corners[i], axis] - points[corners[i + 1], axis])
        if length < least:
            best, least = i, length
    return best


cdef double eliminate(double_double* rows, Py_ssize_t d) noexcept nogil:
    """|det| of a (d, d) matrix, which is overwritten, by elimination with row pivoting."""
    cdef Py_ssize_t axis, i, j, pivot
    cdef double size = 1
    cdef double_double ratio
    cdef double_double* top
    for axis in range(d):
        top, pivot = rows + axis * d, axis
        for i in range(axis + 1, d):
            if fabs(rows[i * d + axis].high) > fabs(rows[pivot * d + axis].high):
                pivot = i
        for j in range(axis, d):
            top[j], rows[pivot * d + j] = rows[pivot * d + j], top[j]
        if top[axis].high == 0:
            return 0
        size *= fabs(top[axis].high)
        for i in range(axis + 1, d):
            ratio = fine_quotient(rows[i * d + axis], top[axis])
            for j in range(axis + 1, d):
                rows[i * d + j] = fine_difference(rows[i * d + j], fine_product(ratio, top[j]))
    return size


def fine_determinants(const double[:, ::1] points, const int32_t[:, ::1] simplices):
    """`determinants` in pairs of doubles: slower, and right to rounding for slivers too."""
    cdef Py_ssize_t count = simplices.shape[0], d = points.shape[1], t, base, i, axis
    result = np.empty(count)
    cdef double[::1] out = result, work = np.empty(2 * d * d)
    cdef double_double* edges = <double_double*>&work[0]
    cdef const int32_t* corners
    with nogil:
        for t in range(count):
            # Edges from a remote corner are nearly parallel, so they start beside a near one.
            corners = &simplices[t, 0]
            base = shortest_side(points, corners)
            for i in range(d):
                for axis in range(d):
                    edges[i * d + axis] = exact_difference(
                        points[corners[i + (i >= base)], axis], points[corners[base], axis]
                    )
            out[t] = eliminate(edges, d)
    return result


def renumber(const int32_t[:, ::1] simplices):
    """The points that the simplices use, in rising order, and the simplices by place in those."""
    cdef Py_ssize_t size = simplices.shape[0] * simplices.shape[1], count = 0, i
    renumbered = np.empty((simplices.shape[0], simplices.shape[1]), np.int32)
    if not size:
        return np.empty(0, np.intp), renumbered
    cdef const int32_t* corners = &simplices[0, 0]
    cdef Py_ssize_t low = np.min(simplices), span = int(np.max(simplices)) - low + 1
    members = np.empty(min(span, size) + 1, np.intp)
    cdef Py_ssize_t[::1] used = members
    cdef int32_t[::1] places = np.zeros(span, np.int32), result = renumbered.ravel()
    cdef bint present
    with nogil:
        for i in range(size):
            places[corners[i] - low] = True
        for i in range(span):
            present = places[i]
            used[count], places[i] = low + i, count
            count += present
        for i in range(size):
            result[i] = places[corners[i] - low]
    return members[:count], renumbered


def merge_pairs(const int32_t[:, ::1] simplices, Py_ssize_t n_points):
    """The Hessian's positions, each once and the diagonal first, and each simplex's edges in them.

    The number of points plus the number of edges, repeats included, must fit in an int32.
    """
    cdef Py_ssize_t count = simplices.shape[0], k = simplices.shape[1]
    cdef Py_ssize_t n_edges = count * (k * (k - 1) // 2)
    all_slots = np.empty(n_edges, np.int32)
    all_pairs = np.empty((n_points + n_edges, 2), np.int32)
    cdef int32_t[::1] slots = all_slots
    cdef int32_t[:, ::1] pairs = all_pairs
    cdef int32_t[::1] by_low_end = np.empty(n_edges, np.int32)
    cdef int32_t[::1] latest = np.full(n_points, -1, np.int32)
    cdef int64_t[::1] ends = np.zeros(n_points + 1, np.int64)
    cdef Py_ssize_t t, i, j, low, high, position = 0, first, edge = 0, used = n_points
    cdef bint fresh
    with nogil:
        for t in range(count):
            for i in range(k):
                for j in range(i):
                    ends[min(simplices[t, i], simplices[t, j]) + 1] += 1
        for low in range(n_points):
            ends[low + 1] += ends[low]
            pairs[low, 0] = pairs[low, 1] = low
        # Until it gets its position, an edge's slot holds its higher end.
        for t in range(count):
            for i in range(k):
                for j in range(i):
                    low = min(simplices[t, i], simplices[t, j])
                    slots[edge] = max(simplices[t, i], simplices[t, j])
                    by_low_end[ends[low]] = edge
                    ends[low] += 1
                    edge += 1
        for low in range(n_points):
            first = used
            while position < ends[low]:
                edge = by_low_end[position]
                high = slots[edge]
                fresh = latest[high] < first
                pairs[used, 0], pairs[used, 1] = low, high
                slots[edge] = latest[high] = used if fresh else latest[high]
                used += fresh
                position += 1
    return all_pairs[:used].copy(), all_slots.reshape(count, k * (k - 1) // 2)
