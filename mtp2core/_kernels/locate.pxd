from libc.stdint cimport int32_t


# The methods of `Index`, on pointers. `index` must be an `Index`.
cdef void locate_in(
    index, const double* queries, Py_ssize_t count, int32_t* found, double* barycentric
) noexcept nogil

cdef void interpolate_in(
    index, const double* heights, const double* queries, Py_ssize_t count, double* values
) noexcept nogil

cdef void differentiate_in(
    index, const double* slopes, const double* queries, Py_ssize_t count, double* gradients
) noexcept nogil
