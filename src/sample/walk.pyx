"""Sum a piecewise-linear function over many rows, walking to each from a simplex near it.

A walk crosses the facet opposite the least barycentric coordinate until none is negative (the
visibility walk). A raster says where to start, so most walks end at once. A row that is not surely
in a well-shaped simplex is left to the caller: one outside, on the wall of a sliver, or past a gap.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from mtp2core._kernels.locate import facet_neighbours

include "raster.pxi"


cdef extern from * nogil:
    """
    WIDENED(sum_values)
    """
    void widest_sum_values(void* job)
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    MOST_AXES = 6
    LONGEST_WALK = 48  # steps

# Errors of a barycentric coordinate. Under the first, a row on a wall counts as inside, as it does
# for the locator. Over the second, a simplex can be crossed, but gives no values.
cdef double NEGLIGIBLE_ERROR = 2.0**-47, LARGEST_ERROR = 2.0**-32


cdef inline Py_ssize_t record_size(Py_ssize_t d) noexcept nogil:
    """A simplex's record holds its first corner p, the (d, d) matrix that takes x − p to the other
    corners' coordinates, the rises to those corners, the height at p, and the least coordinate that
    is surely inside."""
    return d * d + 2 * d + 2


cdef inline void invert(double* matrix, double* inverse, Py_ssize_t d) noexcept nogil:
    """Gauss–Jordan elimination with row pivoting. It destroys `matrix`, and may give NaN."""
    cdef Py_ssize_t i, j, step, pivot
    cdef double ratio
    for i in range(d):
        for j in range(d):
            inverse[i * d + j] = i == j
    for step in range(d):
        pivot = step
        for i in range(step + 1, d):
            if fabs(matrix[i * d + step]) > fabs(matrix[pivot * d + step]):
                pivot = i
        ratio = 1 / matrix[pivot * d + step]
        for j in range(d):
            matrix[pivot * d + j], matrix[step * d + j] = (
                matrix[step * d + j], ratio * matrix[pivot * d + j]
            )
            inverse[pivot * d + j], inverse[step * d + j] = (
                inverse[step * d + j], ratio * inverse[pivot * d + j]
            )
        for i in range(d):
            ratio = matrix[i * d + step] * (i != step)
            for j in range(d):
                matrix[i * d + j] -= ratio * matrix[step * d + j]
                inverse[i * d + j] -= ratio * inverse[step * d + j]


cdef inline void describe(
    const double* points, const double* heights, const int32_t* corners, Py_ssize_t d,
    double* record,
) noexcept nogil:
    """Fill in one simplex's record. The error of its coordinates is measured at its corners."""
    cdef double edges[MOST_AXES * MOST_AXES]  # one in each row
    cdef double spent[MOST_AXES * MOST_AXES]
    cdef double inverse[MOST_AXES * MOST_AXES]
    cdef Py_ssize_t i, j, axis
    cdef double term, residual, rounding, total, error = 0
    for i in range(d):
        record[i] = points[corners[0] * d + i]
    for i in range(d):
        record[d + d * d + i] = heights[corners[i + 1]] - heights[corners[0]]
        for axis in range(d):
            spent[i * d + axis] = points[corners[i + 1] * d + axis] - record[axis]
            edges[i * d + axis] = spent[i * d + axis]
    invert(spent, inverse, d)
    for j in range(d):
        total = 0
        for i in range(d):
            residual, rounding = -(i == j), 0
            for axis in range(d):
                record[d + i * d + axis] = inverse[axis * d + i]
                term = inverse[axis * d + i] * edges[j * d + axis]
                residual += term
                rounding += DBL_EPSILON * fabs(term)
            total += fabs(residual) + 2 * rounding
        error = greater(error, total) if error == error else error
    record[d * d + 2 * d] = heights[corners[0]]
    if error <= NEGLIGIBLE_ERROR:
        error = -NEGLIGIBLE_ERROR
    record[d * d + 2 * d + 1] = error if error <= LARGEST_ERROR else INFINITY


cdef struct Visit:
    double value  # of the simplex's linear function
    bint is_inside
    bint is_beyond  # whether a coordinate is negative; near a wall, neither may hold
    Py_ssize_t corner  # the one with the least coordinate


cdef inline Visit visit(
    const double* record, Py_ssize_t d, const double* point, Py_ssize_t stride
) noexcept nogil:
    """Where a point, with coordinates `stride` apart, lies in a simplex. It has no branches."""
    cdef double offset[MOST_AXES]
    cdef double coordinate, rest = 1, least = INFINITY, value = record[d * d + 2 * d]
    cdef Py_ssize_t i, axis, corner = 0
    for axis in range(d):
        offset[axis] = point[axis * stride] - record[axis]
    for i in range(d):
        coordinate = record[d + i * d] * offset[0]
        for axis in range(1, d):
            coordinate += record[d + i * d + axis] * offset[axis]
        value += coordinate * record[d + d * d + i]
        rest -= coordinate
        corner = max(corner, (i + 1) * (coordinate < least))
        least = lesser(least, coordinate)
    corner *= least < rest
    least = lesser(least, rest)
    cdef bint is_inside = least >= record[d * d + 2 * d + 1]
    return Visit(value, is_inside, (least < 0) & (not is_inside), corner)


cdef struct Job:
    Reader reader
    Raster raster
    const double* records
    const int32_t* neighbours
    const int32_t* starts
    double* sums  # (LANES,)
    Py_ssize_t* missed
    Py_ssize_t n_missed


cdef inline void walk_block(Job* job, Py_ssize_t d, int32_t* places) noexcept nogil:
    """Walk from the simplices in `places`. All rows step together, in loops of which none stores
    at an address that it has waited for. So the waits for memory overlap."""
    cdef double values[BLOCK]
    cdef unsigned char is_found[BLOCK]
    cdef int32_t walking[BLOCK]  # the rows; `places` and `exits` are in the same order
    cdef int32_t exits[BLOCK]  # where the next simplex is listed among the neighbours, or -1
    cdef const double* records = job.records
    cdef const int32_t* neighbours = job.neighbours
    cdef const double* columns = job.reader.columns
    cdef Py_ssize_t row, k, line, _step, count = BLOCK, remaining, found = 0
    cdef int32_t facet
    cdef Visit seen
    for row in range(BLOCK):
        walking[row] = row
    if d == 2:  # most rows start in their own triangle, and a visit that finds no exit is quicker
        count = 0
        for row in range(BLOCK):
            facet = places[row]
            seen = visit(records + facet * record_size(d), d, columns + row, BLOCK)
            values[row], is_found[row] = seen.value, True
            walking[count], places[count] = row, facet
            count += not seen.is_inside
        found = BLOCK - count
    for _step in range(LONGEST_WALK):
        for k in range(count if d > 2 else 0):
            for line in range((record_size(d) + 7) // 8):
                prefetch(records + places[k] * record_size(d) + 8 * line)
        for k in range(count):
            row = walking[k]
            seen = visit(records + places[k] * record_size(d), d, columns + row, BLOCK)
            values[row], is_found[row] = seen.value, seen.is_inside
            exits[k] = <int32_t>(places[k] * (d + 1) + seen.corner) | (seen.is_beyond - 1)
            found += seen.is_inside
        remaining = 0
        for k in range(count):
            facet = exits[k]
            walking[remaining], exits[remaining] = walking[k], facet
            remaining += facet >= 0
        count = remaining
        if not count:
            break
        for k in range(count):
            places[k] = neighbours[exits[k]]
    for row in range(BLOCK if found < BLOCK else 0):
        if not is_found[row]:
            values[row] = 0
            if row < job.reader.count:
                job.missed[job.n_missed] = job.reader.start + row
                job.n_missed += 1
    add_products(values, job.reader.weights, job.sums)


cdef void sum_values "sum_values"(void* untyped) noexcept nogil:
    """The loop of `Walker.total`."""
    cdef Job* job = <Job*>untyped
    cdef int32_t places[BLOCK]
    cdef Py_ssize_t d = job.reader.d
    while next_block(&job.reader):
        look_up_cells(&job.raster, &job.reader, job.starts, places)
        if d == 2:  # a constant lets the compiler unroll the loops
            walk_block(job, 2, places)
        elif d == 3:
            walk_block(job, 3, places)
        elif d == 4:
            walk_block(job, 4, places)
        else:
            walk_block(job, d, places)


@cython.final
cdef class Walker:
    """A function with `heights` at (N, d) `points` that is linear on each of the `simplices`."""

    cdef Py_ssize_t d
    cdef double[:, ::1] records  # from row 1; row 0 is for the simplex -1, where every walk ends
    cdef const int32_t[:, ::1] neighbours

    def __init__(
        self, const double[:, ::1] points, const double[::1] heights,
        const int32_t[:, ::1] simplices,
    ):
        cdef Py_ssize_t t
        self.d = points.shape[1]
        if self.d > MOST_AXES:
            raise ValueError("too many dimensions")
        self.records = np.zeros((simplices.shape[0] + 1, record_size(self.d)))
        self.records[0, record_size(self.d) - 1] = INFINITY
        self.neighbours = facet_neighbours(np.asarray(simplices), points.shape[0])
        cdef const double* places = &points[0, 0]
        with nogil:
            for t in range(simplices.shape[0]):
                if self.d == 2:  # a constant lets the compiler unroll the loops
                    describe(places, &heights[0], &simplices[t, 0], 2, &self.records[t + 1, 0])
                elif self.d == 3:
                    describe(places, &heights[0], &simplices[t, 0], 3, &self.records[t + 1, 0])
                elif self.d == 4:
                    describe(places, &heights[0], &simplices[t, 0], 4, &self.records[t + 1, 0])
                else:
                    describe(places, &heights[0], &simplices[t, 0], self.d, &self.records[t + 1, 0])

    def starts(self, const double[:, ::1] centres, const int32_t[::1] seeds, Py_ssize_t run):
        """For each cell, a simplex at or near its centre.

        A cell's walk starts at its seed. If that is -1, it starts where the walk of the cell before
        ended, or for the first of a `run` of cells, that of the first of the run before.
        """
        cdef int32_t[::1] starts = np.empty(centres.shape[0], np.int32)
        cdef Py_ssize_t cell, _step
        cdef int32_t simplex
        cdef Visit seen
        with nogil:
            for cell in range(centres.shape[0]):
                simplex = seeds[cell]
                if simplex < 0:
                    simplex = starts[cell - (1 if cell % run else run)] if cell else 0
                for _step in range(LONGEST_WALK):
                    seen = visit(&self.records[simplex + 1, 0], self.d, &centres[cell, 0], 1)
                    if not seen.is_beyond or self.neighbours[simplex, seen.corner] < 0:
                        break
                    simplex = self.neighbours[simplex, seen.corner]
                starts[cell] = simplex
        return np.asarray(starts)

    def total(self, table, const double[::1] weights, tuple raster, const int32_t[::1] starts):
        """Σ weight · value over the rows that a walk finds, and the indices of the others."""
        cdef Job job
        _memory = open_rows(&job.reader, table, weights), open_raster(&job.raster, raster)
        cdef double[::1] sums = np.zeros(LANES)
        cdef Py_ssize_t[::1] missed = np.empty(job.reader.n + 1, np.intp)
        job.records, job.neighbours = &self.records[1, 0], &self.neighbours[0, 0]
        job.starts, job.sums, job.missed, job.n_missed = &starts[0], &sums[0], &missed[0], 0
        with nogil:
            widest_sum_values(&job)
        return float(np.sum(sums)), np.array(missed[:job.n_missed])
