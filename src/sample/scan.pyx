"""Single passes over the rows of a sample. A `table` is (n, d), as rows.pxi reads it."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

include "rows.pxi"


cdef extern from * nogil:
    """
    WIDENED(summarise_rows)
    WIDENED(sum_distances)
    """
    void widest_summarise_rows(void* job)
    void widest_sum_distances(void* job)
    void prefetch "__builtin_prefetch"(const void* address)


cdef struct Summary:
    Reader reader
    const double* centre
    double* weighted  # (BLOCK,) workspace
    double* lows  # (d, LANES), as are the next two
    double* highs
    double* firsts
    double* seconds  # (d, d, LANES), or NULL


cdef void summarise_rows "summarise_rows"(void* untyped) noexcept nogil:
    """The loop of `summarise`."""
    cdef Summary* job = <Summary*>untyped
    cdef Py_ssize_t d = job.reader.d, i, j, row
    cdef const double* weights = job.reader.weights
    cdef double* weighted = job.weighted
    cdef double* column
    cdef double centre
    while next_block(&job.reader):
        for i in range(d):
            column, centre = job.reader.columns + i * BLOCK, job.centre[i]
            keep_extremes(column, job.lows + i * LANES, job.highs + i * LANES)
            for row in range(BLOCK):
                column[row] -= centre
                weighted[row] = weights[row] * column[row]
            add_products(weights, column, job.firsts + i * LANES)
            for j in range(i + 1 if job.seconds else 0):
                add_products(
                    weighted, job.reader.columns + j * BLOCK, job.seconds + (i * d + j) * LANES
                )


def summarise(table, const double[::1] weights, const double[::1] centre, bint with_squares):
    """The columns' minima and maxima, Σ w (x − centre), and Σ w (x − centre)(x − centre)ᵀ.

    `weights` is None for ones. The last is only a lower triangle, and is (0, 0) unless
    `with_squares`. A NaN shows in the sums alone.
    """
    cdef Summary job
    _memory = open_rows(&job.reader, table, weights)
    cdef Py_ssize_t d = job.reader.d, width = d * with_squares
    cdef double[:, ::1] weighted = block_columns(1, 0)
    cdef double[:, ::1] lows = np.full((d, LANES), INFINITY), highs = np.full((d, LANES), -INFINITY)
    cdef double[:, ::1] sums = np.zeros((d + width * width, LANES))
    job.centre, job.weighted = &centre[0], &weighted[0, 0]
    job.lows, job.highs, job.firsts = &lows[0, 0], &highs[0, 0], &sums[0, 0]
    job.seconds = &sums[d, 0] if with_squares else NULL
    with nogil:
        widest_summarise_rows(&job)
    with np.errstate(all="ignore"):
        totals = np.sum(sums, axis=1)
    return np.min(lows, axis=1), np.max(highs, axis=1), totals[:d], totals[d:].reshape(width, width)


cdef void sum_distances "sum_distances"(void* untyped) noexcept nogil:
    """The loop of `distances`."""
    cdef Summary* job = <Summary*>untyped
    cdef Py_ssize_t i, row
    cdef double* column
    cdef double centre
    while next_block(&job.reader):
        for i in range(job.reader.d):
            column, centre = job.reader.columns + i * BLOCK, job.centre[i]
            for row in range(BLOCK):
                column[row] = fabs(column[row] - centre)
            add_products(job.reader.weights, column, job.firsts + i * LANES)


def distances(table, const double[::1] weights, const double[::1] centre):
    """Σ w |x − centre| for each column."""
    cdef Summary job
    _memory = open_rows(&job.reader, table, weights)
    cdef double[:, ::1] sums = np.zeros((job.reader.d, LANES))
    job.centre, job.firsts = &centre[0], &sums[0, 0]
    with nogil:
        widest_sum_distances(&job)
    return np.sum(sums, axis=1)


cdef inline uint64_t row_hash(const double* row, Py_ssize_t d, Py_ssize_t stride) noexcept nogil:
    """A hash of d numbers that are `stride` apart."""
    cdef uint64_t state = 0, bits = 0
    cdef double value
    cdef Py_ssize_t axis
    for axis in range(d):
        value = row[axis * stride] + 0.0  # −0.0 and 0.0 are one point
        memcpy(&bits, &value, sizeof(bits))
        state ^= bits
        state = (state ^ (state >> 32)) * 0x9E3779B97F4A7C15ULL
        state = (state ^ (state >> 29)) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef inline bint same_row(
    const double* u, Py_ssize_t stride, const double* v, Py_ssize_t d
) noexcept nogil:
    """Whether d numbers that are `stride` apart equal d consecutive ones."""
    cdef Py_ssize_t axis
    for axis in range(d):
        if u[axis * stride] != v[axis]:
            return False
    return True


def merge_ties(table, const double[::1] weights, Py_ssize_t limit):
    """(k, d + 1) records: each distinct row and its summed weight, in order of appearance.

    None as soon as they outnumber `limit`.
    """
    cdef Reader reader
    _memory = open_rows(&reader, table, weights)
    limit = min(limit, reader.n)
    cdef Py_ssize_t d = reader.d, count = 0, row, axis
    cdef double[:, ::1] records = np.empty((limit + 1, d + 1))
    # A slot holds 1 + the number of its record, or 0 while it is free. At most half are taken.
    cdef Py_ssize_t[::1] slots = np.zeros(2 << int(limit).bit_length(), np.intp)
    cdef uint64_t mask = slots.shape[0] - 1, slot
    cdef uint64_t starts[BLOCK]
    cdef const double* point
    with nogil:
        while count <= limit and next_block(&reader):
            for row in range(reader.count):
                starts[row] = row_hash(reader.columns + row, d, BLOCK) & mask
                prefetch(&slots[starts[row]])
            for row in range(reader.count):
                slot, point = starts[row], reader.columns + row
                while slots[slot] and not same_row(point, BLOCK, &records[slots[slot] - 1, 0], d):
                    slot = (slot + 1) & mask
                if not slots[slot]:
                    for axis in range(d):
                        records[count, axis] = point[axis * BLOCK] + 0.0
                    records[count, d] = 0
                    count += 1
                    slots[slot] = count
                    if count > limit:
                        break
                records[slots[slot] - 1, d] += reader.weights[row]
    return np.asarray(records)[:count] if count <= limit else None


def distinct_points(points):
    """Each distinct point's first index, in order, and each point's place among those."""
    cdef const double[:, ::1] rows = np.ascontiguousarray(points)
    cdef Py_ssize_t d = rows.shape[1], count = 0, row
    cdef int[::1] table = np.zeros(2 << len(points).bit_length(), np.int32)
    arrays = np.empty((2, len(points)), np.int32)
    cdef int[::1] firsts = arrays[0], numbers = arrays[1]
    cdef uint64_t mask = table.shape[0] - 1, slot
    with nogil:
        for row in range(rows.shape[0]):
            slot = row_hash(&rows[row, 0], d, 1) & mask
            while table[slot] and not same_row(
                &rows[row, 0], 1, &rows[firsts[table[slot] - 1], 0], d
            ):
                slot = (slot + 1) & mask
            if not table[slot]:
                firsts[count] = row
                count += 1
                table[slot] = count
            numbers[row] = table[slot] - 1
    return arrays[0, :count], arrays[1]
