# The reader of rows.h, and how a kernel opens one.

from libc.stdint cimport int32_t

import numpy as np


cdef extern from "rows.h" nogil:
    enum: BLOCK

    ctypedef struct Reader "row_reader":
        const char* data
        Py_ssize_t n, d, row_stride, column_stride
        bint is_single
        const double* all_weights
        Py_ssize_t start, count
        double* columns
        double* weights

    bint next_block(Reader* reader)
    int32_t log_step(double value, int bits, float top)


cdef object open_rows(Reader* reader, table, const double[::1] weights):
    """Set up a reader of an (n, d) table and its (n,) weights, which may be None for ones.

    Returns the reader's memory, which the caller must keep for as long as it reads.
    """
    cdef const float[:, :] singles
    cdef const double[:, :] doubles
    reader.n, reader.d = table.shape
    reader.row_stride, reader.column_stride = table.strides
    reader.is_single = table.dtype == np.float32
    reader.data, reader.all_weights, reader.start, reader.count = NULL, NULL, 0, 0
    if weights is not None and weights.shape[0] != reader.n:
        raise ValueError("there must be one weight for each row")
    if reader.n:
        if reader.is_single:
            singles = table
            reader.data = <const char*>&singles[0, 0]
        else:
            doubles = table
            reader.data = <const char*>&doubles[0, 0]
        if weights is not None:
            reader.all_weights = &weights[0]
    cdef double[:, ::1] block = block_columns(reader.d + 1, 1.0)
    reader.columns, reader.weights = &block[0, 0], &block[reader.d, 0]
    return block


cdef object block_columns(Py_ssize_t count, double value):
    """A (count, BLOCK) array full of `value`, aligned so that no vector spans two cache lines."""
    cdef double[::1] memory = np.full(count * BLOCK + 8, value)
    cdef Py_ssize_t skipped = (-<size_t>&memory[0] & 63) // 8
    return np.asarray(memory)[skipped:skipped + count * BLOCK].reshape(count, BLOCK)


cdef inline double lesser(double a, double b) noexcept nogil:
    """The minimum, or b if either is NaN, which is one instruction."""
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept nogil:
    """The maximum, or b if either is NaN."""
    return a if a > b else b


# A reduction keeps LANES running results, each of which takes every LANES-th row of a block. The
# order of the operations is then fixed, and is the same for vectors of any width.
cdef enum:
    LANES = 32


cdef inline void keep_extremes(const double* column, double* lows, double* highs) noexcept nogil:
    """Update LANES running minima and maxima with a block's column. NaN is ignored."""
    cdef Py_ssize_t lane, turn
    cdef double low, high, value
    for lane in range(LANES):
        low, high = lows[lane], highs[lane]
        for turn in range(BLOCK // LANES):
            value = column[turn * LANES + lane]
            low, high = lesser(value, low), greater(value, high)
        lows[lane], highs[lane] = low, high


cdef inline void add_products(const double* a, const double* b, double* sums) noexcept nogil:
    """Add the products of two of a block's columns to LANES running sums."""
    cdef Py_ssize_t lane, turn
    cdef double total
    for lane in range(LANES):
        total = 0
        for turn in range(BLOCK // LANES):
            total += a[turn * LANES + lane] * b[turn * LANES + lane]
        sums[lane] += total
