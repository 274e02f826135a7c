"""Number and sum the rows of a large sample by the cells of a raster."""

include "raster.pxi"


cdef extern from * nogil:
    """
    WIDENED(number_rows)
    WIDENED(accumulate_rows)
    """
    void widest_number_rows(void* job)
    void widest_accumulate_rows(void* job)
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    AHEAD = 16  # rows between asking for a cell's sums and adding to them


cdef struct Job:
    Reader reader
    Raster raster
    int32_t* cells  # for `cells_of`; the rest is for `accumulate`
    const int32_t* slots
    const double* origin
    const double* scale
    double* sums
    Py_ssize_t* others
    Py_ssize_t n_others


cdef void number_rows "number_rows"(void* untyped) noexcept nogil:
    """The loop of `cells_of`."""
    cdef Job* job = <Job*>untyped
    while next_block(&job.reader):
        look_up_cells(&job.raster, &job.reader, NULL, job.cells + job.reader.start)


def cells_of(table, tuple raster):
    """The number of each row's cell in a raster."""
    cdef Job job
    _memory = open_rows(&job.reader, table, None), open_raster(&job.raster, raster)
    cdef int32_t[::1] cells = np.empty(job.reader.n + BLOCK, np.int32)
    job.cells = &cells[0]
    with nogil:
        widest_number_rows(&job)
    return np.asarray(cells)[:job.reader.n]


cdef inline void add_block(Job* job, Py_ssize_t d, const int32_t* slots) noexcept nogil:
    """Add the block's rows to their slots' sums, and list the rows of slot 0 among the others."""
    cdef const double* columns = job.reader.columns
    cdef const double* weights = job.reader.weights
    cdef double* sums = job.sums
    cdef double* record
    cdef Py_ssize_t* others = job.others
    cdef Py_ssize_t row, axis, start = job.reader.start, n_others = job.n_others
    for row in range(job.reader.count):
        prefetch(sums + slots[(row + AHEAD) % BLOCK] * (d + 1))
        record = sums + slots[row] * (d + 1)
        for axis in range(d):
            record[axis] += columns[axis * BLOCK + row]
        record[d] += weights[row]
        others[n_others] = start + row
        n_others += slots[row] == 0
    job.n_others = n_others


cdef void accumulate_rows "accumulate_rows"(void* untyped) noexcept nogil:
    """The loop of `accumulate`."""
    cdef Job* job = <Job*>untyped
    cdef int32_t slots[BLOCK]
    cdef Py_ssize_t d = job.reader.d, row, axis
    cdef double* column
    cdef double origin, scale
    while next_block(&job.reader):
        look_up_cells(&job.raster, &job.reader, job.slots, slots)
        for axis in range(d):
            column = job.reader.columns + axis * BLOCK
            origin, scale = job.origin[axis], job.scale[axis]
            for row in range(BLOCK):
                column[row] = (column[row] - origin) * scale * job.reader.weights[row]
        if d == 2:  # a constant lets the compiler unroll the loop
            add_block(job, 2, slots)
        elif d == 3:
            add_block(job, 3, slots)
        else:
            add_block(job, d, slots)


def accumulate(
    table, const double[::1] weights, tuple raster, const int32_t[::1] slots, Py_ssize_t count,
    const double[::1] origin, const double[::1] scale,
):
    """Sum the rows in the open cells of a raster: (sums, the indices of the other rows).

    `slots` numbers the open cells from 1 to `count`, and is 0 for the others. Row k − 1 of the
    (count, d + 1) sums is Σ weight · (p, 1) over slot k, with p = (row − origin) · scale.
    """
    cdef Job job
    _memory = open_rows(&job.reader, table, weights), open_raster(&job.raster, raster)
    cdef double[:, ::1] sums = np.zeros((count + 1, job.reader.d + 1))
    cdef Py_ssize_t[::1] others = np.empty(job.reader.n + 1, np.intp)
    job.slots, job.origin, job.scale = &slots[0], &origin[0], &scale[0]
    job.sums, job.others, job.n_others = &sums[0, 0], &others[0], 0
    with nogil:
        widest_accumulate_rows(&job)
    return np.asarray(sums)[1:], np.array(others[:job.n_others])
