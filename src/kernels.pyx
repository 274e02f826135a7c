"""The compiled interface for other Cython packages, declared in kernels.pxd.

Each class keeps its arrays behind one `_state`, so that its binary layout never has to change.
"""

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int32_t
from libc.string cimport memset

from mtp2core._kernels.integral cimport accumulate
from mtp2core._kernels.locate cimport differentiate_in, interpolate_in, locate_in

from mtp2core._utils.errors import TooLargeError
from mtp2core._kernels.integral import determinants, merge_pairs
from mtp2core._mesh.locator import Locator
from mtp2core._mesh.simplices import MAX_COUNT, checked_simplices
from mtp2core._mesh.simplex_tent import SimplexTent

__all__ = ["Integral", "Tent"]

cdef enum:
    MAX_NODES = 65
    SCALAR_PATH = 0
    BEST_PATH = -1


cdef double exp_divided_difference(const double* nodes, Py_ssize_t count) noexcept nogil:
    """exp[y_0, …, y_k]: the integral of exp(Σ λ_i y_i) over the unit simplex."""
    cdef int32_t corners[MAX_NODES]
    cdef double one = 1
    cdef Py_ssize_t i
    if not 1 <= count <= MAX_NODES:
        return NAN
    for i in range(count):
        corners[i] = i
    return accumulate(1, count, corners, &one, NULL, nodes, NULL, NULL, NULL, SCALAR_PATH)


@cython.final
@cython.internal
cdef class IntegralState:
    cdef tuple arguments
    cdef const int32_t[:, ::1] simplices, pairs, slots
    cdef const double[::1] determinants


cdef class Integral:
    """Integral(points, simplices): the integral of exp(interpolated heights)."""

    def __cinit__(self, points, simplices):
        cdef IntegralState state = IntegralState()
        points, simplices = checked_simplices(points, simplices)
        if len(simplices) == 0:
            raise ValueError("there must be at least one simplex")
        if len(points) + simplices.size * points.shape[1] // 2 > MAX_COUNT:
            raise TooLargeError(f"the Hessian can have at most {MAX_COUNT:,} terms")
        state.arguments = points.copy(), simplices.copy()
        state.simplices, state.determinants = state.arguments[1], determinants(points, simplices)
        state.pairs, state.slots = merge_pairs(simplices, len(points))
        self.n_points, self.n_pairs, self._state = len(points), len(state.pairs), state

    def __reduce__(self):
        points, simplices = (<IntegralState>self._state).arguments
        return type(self), (points.copy(), simplices.copy()), getattr(self, "__dict__", None)

    cdef double evaluate(
        self, const double* heights, double* gradient, double* hessian
    ) noexcept nogil:
        if gradient != NULL:
            memset(gradient, 0, self.n_points * sizeof(double))
        if hessian != NULL:
            memset(hessian, 0, self.n_pairs * sizeof(double))
        return accumulate(
            (<IntegralState>self._state).simplices.shape[0],
            (<IntegralState>self._state).simplices.shape[1],
            &(<IntegralState>self._state).simplices[0, 0],
            &(<IntegralState>self._state).determinants[0],
            &(<IntegralState>self._state).slots[0, 0],
            heights,
            NULL,
            gradient,
            hessian,
            BEST_PATH,
        )

    cdef const int32_t* positions(self) noexcept nogil:
        return &(<IntegralState>self._state).pairs[0, 0]


@cython.final
@cython.internal
cdef class TentState:
    cdef tuple arguments
    cdef object index
    cdef const double[::1] heights
    cdef const double[:, ::1] slopes


cdef class Tent:
    """Tent(points, heights, simplices): the function that is linear on each simplex."""

    def __cinit__(self, points, heights, simplices):
        cdef TentState state = TentState()
        tent = SimplexTent(points, heights, simplices)
        state.index, state.heights = Locator(tent.points, tent.simplices).index, tent.heights
        state.slopes = state.index.slopes(tent.heights)
        state.arguments = tent.points, tent.heights, tent.simplices
        self.d, self._state = tent.points.shape[1], state

    def __reduce__(self):
        return type(self), (<TentState>self._state).arguments, getattr(self, "__dict__", None)

    cdef void evaluate(
        self, const double* queries, Py_ssize_t count, double* values
    ) noexcept nogil:
        cdef const double* heights = &(<TentState>self._state).heights[0]
        interpolate_in((<TentState>self._state).index, heights, queries, count, values)

    cdef void locate(
        self, const double* queries, Py_ssize_t count, int32_t* simplices, double* barycentric
    ) noexcept nogil:
        locate_in((<TentState>self._state).index, queries, count, simplices, barycentric)


cdef void _differentiate(
    state, const double* queries, Py_ssize_t count, double* gradients
) noexcept nogil:
    """`Tent.grad_logpdf`, given the tent's `_state`."""
    cdef const double* slopes = &(<TentState>state).slopes[0, 0]
    differentiate_in((<TentState>state).index, slopes, queries, count, gradients)
