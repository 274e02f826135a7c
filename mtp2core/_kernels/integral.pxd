from libc.stdint cimport int32_t


# Runs the `integral_job` of src/mesh/integral.h. A `path` of -1 picks the best instruction set.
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
) noexcept nogil


cdef class Integrator:
    cdef readonly Py_ssize_t n_points, n_pairs
    cdef object function
    cdef double[::1] heights, gradient, hessian

    # The value. Overwrites `gradient` and `hessian`, unless they are NULL.
    cdef double evaluate(
        self, const double* heights, double* gradient, double* hessian
    ) except? -1 nogil
