from libc.stdint cimport int32_t


# `Index.locate` and `Index.interpolate` on pointers. `index` must be an `Index`.
cdef void locate_in(
    index, const double* queries, Py_ssize_t count, int32_t* found, double* barycentric
) noexcept nogil

cdef void interpolate_in(
    index, const double* heights, const double* queries, Py_ssize_t count, double* values
) noexcept nogil
