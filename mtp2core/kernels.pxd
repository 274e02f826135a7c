# The public compiled interface: `from mtp2core.kernels cimport ...`. See docs/cython.md.
#
# Constructors check and copy their arguments, and need the GIL. The C functions need no GIL,
# allocate nothing, and trust the lengths of their arrays. Threads may share an object.

cimport cython
from libc.stdint cimport int32_t


# The divided difference of exp at 1 to 65 nodes, which may repeat; NaN for any other count.
cdef double exp_divided_difference(const double* nodes, Py_ssize_t count) noexcept nogil


# Integral(points, simplices): the integral of exp(interpolated heights) over the simplices.
cdef class Integral:
    cdef readonly Py_ssize_t n_points, n_pairs
    cdef object _state

    # Overwrites `gradient` (n_points) and `hessian` (n_pairs) unless they are NULL.
    cdef double evaluate(
        self, const double* heights, double* gradient, double* hessian
    ) noexcept nogil

    # (n_pairs, 2): the position i <= j of each entry of `hessian`.
    cdef const int32_t* positions(self) noexcept nogil


# Tent(points, heights, simplices): the function that is linear on each simplex.
cdef class Tent:
    cdef readonly Py_ssize_t d
    cdef object _state

    # `count` values at (count, d) queries: -inf outside, NaN only for NaN.
    cdef void evaluate(
        self, const double* queries, Py_ssize_t count, double* values
    ) noexcept nogil

    # Each query's simplex (-1 outside) and its (count, d + 1) weights (0 outside).
    cdef void locate(
        self, const double* queries, Py_ssize_t count, int32_t* simplices, double* barycentric
    ) noexcept nogil

    # (count, d) gradients of `evaluate`: of either side on a crease, and NaN outside.
    # Final and inline, so it works on a subclass that was compiled without this declaration.
    @cython.final
    cdef inline void grad_logpdf(
        self, const double* queries, Py_ssize_t count, double* gradients
    ) noexcept nogil:
        _differentiate(self._state, queries, count, gradients)


cdef void _differentiate(
    state, const double* queries, Py_ssize_t count, double* gradients
) noexcept nogil
