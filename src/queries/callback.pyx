"""A tent's value at one point, as a C function that other compiled code can call.

The function is double (int n, double* x, void* user_data), where `user_data` is the address of one
of the objects below. It needs no GIL, allocates nothing and changes nothing. It gives -inf outside
the support, and NaN if a coordinate is NaN or if n is not the tent's dimension.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int32_t, uintptr_t

from mtp2core._kernels.locate cimport interpolate_in

from mtp2core._utils.errors import TooLargeError

cdef enum:
    MAX_DIMENSION = 255  # of a lattice; a call's workspace is on the stack


@cython.final
cdef class SimplexFunction:
    """SimplexFunction(index, heights, d): the data for a tent on simplices, and their `Index`."""

    cdef object index
    cdef const double[::1] heights
    cdef Py_ssize_t d

    def __init__(self, index, const double[::1] heights, Py_ssize_t d):
        self.index, self.heights, self.d = index, heights, d

    @property
    def addresses(self):
        """Those of the C function, and of its `user_data`."""
        return <uintptr_t><void*>&on_simplices, <uintptr_t><void*>self

    cdef double value(self, int n, const double* x) noexcept nogil:
        """The tent at a point of n coordinates, or NaN if n is not d."""
        cdef double value = NAN
        if n == self.d:
            interpolate_in(self.index, &self.heights[0], x, 1, &value)
        return value


cdef double on_simplices(int n, double* x, void* user_data) noexcept nogil:
    """The C function, for `user_data` that is a `SimplexFunction`."""
    return (<SimplexFunction>user_data).value(n, x)


@cython.final
cdef class LatticeFunction:
    """LatticeFunction(origin, step, margin, bounds, points, heights): the data for a lattice tent.

    In the lattice coordinates u = (x − origin) / step, with u_0 = 0 put first, the support is
    u_i − u_j ≤ bounds[i, j]. A point is inside if moving each u_i by margin[i] brings it there.
    `points` (N, d) are the lattice's, in lexicographic order, and `heights` (N,) are theirs.
    """

    cdef const double[::1] origin, step, margin, heights
    cdef const double[:, ::1] bounds
    cdef const int32_t[:, ::1] points
    cdef double rounder

    def __init__(self, origin, step, margin, bounds, points, heights):
        if len(origin) > MAX_DIMENSION:
            raise TooLargeError(f"a low-level logpdf takes at most {MAX_DIMENSION} columns")
        self.origin, self.step, self.margin = origin, step, margin
        self.bounds, self.points, self.heights = bounds.astype(float), points, heights
        # Adding and subtracting this rounds every u_i to one binary grid, on which sums are exact.
        self.rounder = 3 << int(bounds.max()).bit_length()

    @property
    def addresses(self):
        """Those of the C function, and of its `user_data`."""
        return <uintptr_t><void*>&on_lattice, <uintptr_t><void*>self

    cdef double value(self, int n, const double* x) noexcept nogil:
        """The mean height of the points ⌊u⌋ + [frac(u) ≥ t], over t in (0, 1]."""
        cdef double u[MAX_DIMENSION + 1]
        cdef int32_t corner[MAX_DIMENSION]
        cdef Py_ssize_t i
        cdef double level = 1, next_level, fraction, value = 0
        if n != self.points.shape[1]:
            return NAN
        u[0] = 0
        for i in range(n):
            if isnan(x[i]):
                return NAN
            u[i + 1] = ((x[i] - self.origin[i]) / self.step[i] + self.rounder) - self.rounder
        if not self.move_inside(u, n):
            return -INFINITY
        while level > 0:
            next_level = 0
            for i in range(n):
                corner[i] = <int32_t>u[i + 1]
                fraction = u[i + 1] - corner[i]
                corner[i] += fraction >= level
                next_level = max(next_level, fraction if fraction < level else 0)
            value += (level - next_level) * self.heights[self.number_of(corner, n)]
            level = next_level
        return value

    cdef bint move_inside(self, double* u, Py_ssize_t d) noexcept nogil:
        """Move u into the support. False if it is beyond the margins."""
        cdef Py_ssize_t i, j
        for i in range(1, d + 1):
            for j in range(i):
                if not (
                    u[i] - u[j] <= self.bounds[i, j] + self.margin[i] + self.margin[j]
                    and u[j] - u[i] <= self.bounds[j, i] + self.margin[i] + self.margin[j]
                ):
                    return False
        for i in range(1, d + 1):
            for j in range(i):
                u[i] = max(min(u[i], u[j] + self.bounds[i, j]), u[j] - self.bounds[j, i])
        return True

    cdef Py_ssize_t number_of(self, const int32_t* point, Py_ssize_t d) noexcept nogil:
        """The row of `points` that holds a point of the lattice, by binary search."""
        cdef Py_ssize_t left = 0, right = self.points.shape[0] - 1, middle, axis
        while left < right:
            middle, axis = (left + right) // 2, 0
            while axis < d - 1 and self.points[middle, axis] == point[axis]:
                axis += 1
            if self.points[middle, axis] < point[axis]:
                left = middle + 1
            else:
                right = middle
        return left


cdef double on_lattice(int n, double* x, void* user_data) noexcept nogil:
    """The C function, for `user_data` that is a `LatticeFunction`."""
    return (<LatticeFunction>user_data).value(n, x)
