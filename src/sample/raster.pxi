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


cdef inline void find_cells(
    const Raster* raster, const Reader* reader, int32_t* cells
) noexcept nogil:
    """The number, in C order, of the cell of each row of the block.

    The whitened row z solves factor · z = x − centre. Forward substitution makes it the exact
    solution for a point within rounding of x, however ill-conditioned the factor.
    """
    cdef Py_ssize_t d = reader.d, i, j, row
    cdef int32_t steps[BLOCK]
    cdef const uint16_t* slabs
    cdef double* z
    cdef double number
    cdef int32_t side, bits = raster.bits
    cdef float top = raster.top
    for row in range(BLOCK):
        cells[row] = 0
    for i in range(d):
        z, number = raster.white + i * BLOCK, raster.centre[i]
        for row in range(BLOCK):
            z[row] = reader.columns[i * BLOCK + row] - number
        for j in range(i):
            number = raster.factor[i * d + j]
            for row in range(BLOCK):
                z[row] -= number * raster.white[j * BLOCK + row]
        number = 1 / raster.factor[i * d + i]
        for row in range(BLOCK):
            z[row] *= number
            steps[row] = log_step(z[row], bits, top)
        slabs, side = raster.slabs + i * raster.width + raster.width // 2, raster.sides[i]
        for row in range(BLOCK):
            cells[row] = cells[row] * side + slabs[steps[row]]
