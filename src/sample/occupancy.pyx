"""Which cells of a uniform grid hold a row, and which simplices can meet those cells."""

from libc.stdint cimport int16_t

include "rows.pxi"


cdef extern from * nogil:
    """
    WIDENED(mark_rows)
    """
    void widest_mark_rows(void* job)

cdef enum:
    MOST_AXES = 6


cdef struct Job:
    Reader reader
    const double* origin
    const double* scale
    int32_t side
    int32_t* marks


cdef void mark_rows "mark_rows"(void* untyped) noexcept nogil:
    """The loop of `mark`."""
    cdef Job* job = <Job*>untyped
    cdef int32_t cells[BLOCK]
    cdef int32_t width = job.side + 1
    cdef Py_ssize_t row, axis
    cdef const double* column
    cdef double origin, scale, last = job.side - 1
    while next_block(&job.reader):
        for row in range(BLOCK):
            cells[row] = 0
        for axis in range(job.reader.d):
            column = job.reader.columns + axis * BLOCK
            origin, scale = job.origin[axis], job.scale[axis]
            for row in range(BLOCK):
                cells[row] = cells[row] * width + 1 + <int32_t>lesser(
                    greater((column[row] - origin) * scale, 0), last
                )
        for row in range(BLOCK):
            job.marks[cells[row]] = 1


def mark(table, const double[::1] origin, const double[::1] scale, marks):
    """Set marks[1 + c] to 1 for the cell c of each row, in an int32 array with d equal sides.

    Along each axis c is ⌊(x − origin) · scale⌋, or the nearest cell that there is.
    """
    cdef Job job
    _memory = open_rows(&job.reader, table, None)
    cdef int32_t[::1] flat = marks.reshape(-1)
    job.origin, job.scale, job.side, job.marks = &origin[0], &scale[0], len(marks) - 1, &flat[0]
    with nogil:
        widest_mark_rows(&job)


cdef inline int32_t count_in_box(
    const int32_t* sums, int32_t width, Py_ssize_t d, const int16_t* ranges, const int32_t* corners
) noexcept nogil:
    """The number of marks in a simplex's bounding box: a signed sum over the box's 2^d corners."""
    cdef int32_t places[1 << MOST_AXES]
    cdef int32_t signs[1 << MOST_AXES]
    cdef int16_t ends[2 * MOST_AXES]
    cdef int32_t count = 0
    cdef Py_ssize_t i, axis
    for axis in range(2 * d):
        ends[axis] = ranges[corners[0] * 2 * d + axis]
    for i in range(1, d + 1):
        for axis in range(2 * d):
            ends[axis] = max(ends[axis], ranges[corners[i] * 2 * d + axis])
    places[0], signs[0] = 0, 1
    for axis in range(d):
        for i in range(1 << axis):
            places[(1 << axis) + i], signs[(1 << axis) + i] = (
                places[i] * width - ends[axis], -signs[i]
            )
            places[i] = places[i] * width + ends[d + axis] + 1
    for i in range(1 << d):
        count += signs[i] * sums[places[i]]
    return count


def meet_marks(const int32_t[:, ::1] simplices, const int16_t[:, ::1] ranges, marks):
    """For each of (T, d + 1) simplices, whether its bounding box holds a marked cell.

    A point's row of the (N, 2d) `ranges` holds its first cell along each axis, negated, and then
    its last. The `marks` are replaced by their running sums along every axis.
    """
    cdef Py_ssize_t d = marks.ndim, t, block, place, stride = 1, _axis
    if d > MOST_AXES:
        raise ValueError("too many dimensions")
    cdef int32_t[::1] flat = marks.reshape(-1)
    cdef int32_t* sums = &flat[0]
    cdef unsigned char[::1] is_met = np.empty(simplices.shape[0], np.uint8)
    cdef int32_t width = len(marks)
    with nogil:
        for _axis in range(d):
            for block in range(flat.shape[0] // (stride * width)):
                for place in range((block * width + 1) * stride, (block + 1) * width * stride):
                    sums[place] += sums[place - stride]
            stride *= width
        for t in range(simplices.shape[0]):
            if d == 3:  # a constant lets the compiler unroll the loops
                is_met[t] = count_in_box(sums, width, 3, &ranges[0, 0], &simplices[t, 0]) > 0
            elif d == 4:
                is_met[t] = count_in_box(sums, width, 4, &ranges[0, 0], &simplices[t, 0]) > 0
            else:
                is_met[t] = count_in_box(sums, width, d, &ranges[0, 0], &simplices[t, 0]) > 0
    return np.asarray(is_met).view(bool)
