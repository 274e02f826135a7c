# The cell of a raster that holds each row of a block. `mtp2core._sample.raster` defines a raster.

from libc.stdint cimport uint16_t

include "rows.pxi"


cdef struct Raster:
    const double* centre  # (d,)
    const double* factor  # (d, d), lower triangular
    const uint16_t* slabs  # (d, width): along each axis, the slab of each step of `log_step`
    const Py_ssize_t* sides  # (d,) slabs along each axis
    Py_ssize_t width
    int bits
    float top
    double* white  # (d, BLOCK) workspace


cdef object open_raster(Raster* raster, tuple arrays):
    """Set up a raster from its `arrays`. Returns memory that the caller must keep meanwhile."""
    cdef const double[::1] centre = arrays[0]
    cdef const double[:, ::1] factor = arrays[1]
    cdef const uint16_t[:, ::1] slabs = arrays[2]
    cdef const Py_ssize_t[::1] sides = arrays[3]
    cdef double[:, ::1] white = block_columns(centre.shape[0], 0)
    raster.centre, raster.factor, raster.white = &centre[0], &factor[0, 0], &white[0, 0]
    raster.slabs, raster.sides, raster.width = &slabs[0, 0], &sides[0], slabs.shape[1]
    raster.bits, raster.top = arrays[4:]
    return white


cdef inline void find_steps(
    const Raster* raster, const Reader* reader, Py_ssize_t axis, int32_t* steps
) noexcept nogil:
    """Whiten one axis of the block, after those before it, and find each row's `log_step`.

    The whitened row z solves factor · z = x − centre. Forward substitution makes it the exact
    solution for a point within rounding of x, however ill-conditioned the factor.
    """
    cdef Py_ssize_t earlier, row
    cdef double* z = raster.white + axis * BLOCK
    cdef const double* factors = raster.factor + axis * reader.d
    cdef const double* column = reader.columns + axis * BLOCK
    cdef double number = raster.centre[axis]
    cdef int32_t bits = raster.bits
    cdef float top = raster.top
    for row in range(BLOCK):
        z[row] = column[row] - number
    for earlier in range(axis):
        number = factors[earlier]
        for row in range(BLOCK):
            z[row] -= number * raster.white[earlier * BLOCK + row]
    number = 1 / factors[axis]
    for row in range(BLOCK):
        z[row] *= number
        steps[row] = log_step(z[row], bits, top)


cdef inline void look_up_cells(
    const Raster* raster, const Reader* reader, const int32_t* entries, int32_t* found
) noexcept nogil:
    """For each row of the block, the entry of its cell, or the cell's number if there are none.

    Cells are numbered in C order.
    """
    cdef Py_ssize_t d = reader.d, axis, row
    cdef int32_t steps[BLOCK]
    cdef const uint16_t* slabs = raster.slabs + raster.width // 2
    cdef const uint16_t* second_slabs
    cdef Py_ssize_t side
    if d == 2 and entries:  # in one loop
        find_steps(raster, reader, 0, found)
        find_steps(raster, reader, 1, steps)
        side, second_slabs = raster.sides[1], slabs + raster.width
        for row in range(BLOCK):
            found[row] = entries[slabs[found[row]] * side + second_slabs[steps[row]]]
        return
    for row in range(BLOCK):
        found[row] = 0
    for axis in range(d):
        find_steps(raster, reader, axis, steps)
        side = raster.sides[axis]
        for row in range(BLOCK):
            found[row] = found[row] * side + slabs[axis * raster.width + steps[row]]
    for row in range(BLOCK if entries else 0):
        found[row] = entries[found[row]]
