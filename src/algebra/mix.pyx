"""The inner loops of mtp2core/_solvers/mix.py: the terms' covariance, and the bounded step."""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memmove, memset


cdef extern from "widened.h":
    pass

cdef extern from * nogil:
    """
    WIDENED(multiply_rows)
    """
    void widest_multiply_rows(void* job)

cdef enum:
    BLOCK_NUMBERS = 1 << 15  # in a block of rows; two such blocks stay in the cache
    CHANGES = 10  # of the active set, for each coefficient; more would be cycling on rounding

include "non_negative.pxi"


cdef struct Block:
    Py_ssize_t first, last, width
    const Py_ssize_t* start
    const int* terms
    const int* pairs
    const double* hessian
    const double* values
    const double* means
    double* deviations
    double* products


cdef void multiply_rows "multiply_rows"(void* job) noexcept nogil:
    """A block of the rows of D = values − means, and of T D, where H = T + Tᵀ."""
    cdef Block block = (<Block*>job)[0]
    cdef Py_ssize_t point, other, term, k, width = block.width
    cdef double entry
    cdef const double* row
    cdef double* deviation = block.deviations
    cdef double* product = block.products
    for point in range(block.first, block.last):
        row = block.values + point * width
        for k in range(width):
            deviation[k] = row[k] - block.means[k]
            product[k] = 0
        for term in range(block.start[point], block.start[point + 1]):
            other = block.pairs[2 * <Py_ssize_t>block.terms[term] + 1]
            entry = block.hessian[block.terms[term]] * (0.5 if other == point else 1)
            row = block.values + other * width
            for k in range(width):
                product[k] += entry * (row[k] - block.means[k])
        deviation += width
        product += width


cdef class Covariance:
    """The (K, K) covariance of K terms, which have (N, K) `values` at the poles.

    If H is the Hessian of ∫ exp(y) at normalised heights y, and D = values − means, then it is
    DᵀHD. `pairs` (P, 2) are the positions of the entries of one triangle of H.
    """

    cdef const double[:, ::1] values
    cdef const int[:, ::1] pairs
    cdef Py_ssize_t[::1] start  # of each point's pairs in `terms`
    cdef int[::1] terms

    def __init__(self, const double[:, ::1] values, const int[:, ::1] pairs):
        cdef Py_ssize_t size = values.shape[0], term, point
        cdef Py_ssize_t[::1] start = np.zeros(size + 2, np.intp)
        self.values, self.pairs, self.start = values, pairs, start
        self.terms = np.empty(pairs.shape[0], np.int32)
        with nogil:
            for term in range(pairs.shape[0]):
                start[pairs[term, 0] + 2] += 1
            for point in range(size):
                start[point + 2] += start[point + 1]
            for term in range(pairs.shape[0]):
                self.terms[start[pairs[term, 0] + 1]] = term
                start[pairs[term, 0] + 1] += 1

    def __call__(self, const double[::1] hessian, const double[::1] means):
        """The covariance, from the (P,) entries of H and the terms' (K,) `means` under exp(y)."""
        cdef Py_ssize_t size = self.values.shape[0], width = self.values.shape[1]
        cdef Py_ssize_t rows = min(size, BLOCK_NUMBERS // width + 1)
        if hessian.shape[0] != self.pairs.shape[0] or means.shape[0] != width:
            raise ValueError("there must be an entry for each pair, and a mean for each column")
        half, blocks = np.zeros((width, width)), np.empty((2, rows, width))
        cdef double[:, :, ::1] work = blocks
        cdef Block block = Block(
            0, 0, width, &self.start[0], &self.terms[0], &self.pairs[0, 0], &hessian[0],
            &self.values[0, 0], &means[0], &work[0, 0, 0], &work[1, 0, 0],
        )
        while block.last < size:
            block.first, block.last = block.last, min(block.last + rows, size)
            with nogil:
                widest_multiply_rows(&block)
            half += blocks[0, : block.last - block.first].T @ blocks[1, : block.last - block.first]
        return half + half.T


cdef class ActiveSet:
    """A primal active-set method for `bounded_step`.

    Coefficients are `moving`, or else at their bound of 0. It keeps a Cholesky factor of the
    curvature among the moving ones.
    """

    cdef const double[:, ::1] curvature
    cdef const double[::1] coefficients
    cdef double[:, ::1] factor  # its rows follow `moving`, and its diagonal holds reciprocals
    cdef double[::1] step, slope, direction
    cdef int[::1] moving
    cdef unsigned char[::1] held  # at 0, and allowed to leave it
    cdef int size, free, n_moving, n_factorised
    cdef double ridge

    cdef void factorise(self) noexcept nogil:
        """Extend the factor from its first `n_factorised` rows to all the moving coefficients."""
        cdef int row, column, k
        cdef double entry, least
        for row in range(self.n_factorised, self.n_moving):
            for column in range(row + 1):
                entry = self.curvature[self.moving[row], self.moving[column]]
                least = self.ridge * (entry if entry > 0 else 1)
                for k in range(column):
                    entry -= self.factor[row, k] * self.factor[column, k]
                if column < row:
                    self.factor[row, column] = entry * self.factor[column, column]
                else:
                    self.factor[row, row] = 1 / sqrt(max(entry, 0) + least)
        self.n_factorised = self.n_moving

    cdef void find_direction(self) noexcept nogil:
        """Newton's step in the moving coefficients."""
        cdef int row, k
        cdef double entry
        self.factorise()
        for row in range(self.n_moving):
            entry = self.slope[self.moving[row]]
            for k in range(row):
                entry -= self.factor[row, k] * self.direction[k]
            self.direction[row] = entry * self.factor[row, row]
        for row in range(self.n_moving - 1, -1, -1):
            entry = self.direction[row] = self.direction[row] * self.factor[row, row]
            for k in range(row):
                self.direction[k] -= entry * self.factor[row, k]

    cdef bint follow(self) noexcept nogil:
        """Go along the direction until a coefficient reaches 0. Returns whether one did."""
        cdef int row, index, k, blocked = -1
        cdef double room, change, length = 1
        for row in range(self.free, self.n_moving):
            room = self.coefficients[self.moving[row]] + self.step[self.moving[row]]
            if length * self.direction[row] < -room:
                length, blocked = room / -self.direction[row], row
        for row in range(self.n_moving):
            index, change = self.moving[row], length * self.direction[row]
            self.step[index] += change
            if row >= self.free:
                self.step[index] = max(self.step[index], -self.coefficients[index])
            for k in range(self.size):
                self.slope[k] -= change * self.curvature[index, k]
            self.slope[index] -= change * self.ridge * self.curvature[index, index]
        if blocked < 0:
            return False
        index = self.moving[blocked]
        self.step[index] = -self.coefficients[index]
        self.held[index] = length > 0  # else rounding alone released it, and would do so again
        self.n_moving -= 1
        self.n_factorised = blocked
        for row in range(blocked, self.n_moving):
            self.moving[row] = self.moving[row + 1]
        return True

    cdef bint release(self) noexcept nogil:
        """Set moving the held coefficient that would gain most alone. Returns whether any would."""
        cdef int index, best = -1
        cdef double gain, most = 0
        for index in range(self.size):
            if self.held[index] and self.slope[index] > 0:
                gain = self.slope[index] * self.slope[index] / self.curvature[index, index]
                if gain > most:
                    most, best = gain, index
        if best >= 0:
            self.held[best] = False
            self.moving[self.n_moving] = best
            self.n_moving += 1
        return best >= 0


def bounded_step(curvature, slope, coefficients, int free, double ridge):
    """The step that most raises slope·step − stepᵀ curvature step / 2 with coefficients[free:] ≥ 0.

    Those must not be negative now. `ridge` times its diagonal is added to the curvature.
    """
    cdef ActiveSet method = ActiveSet()
    cdef int size = len(coefficients), index, _
    if curvature.shape != (size, size) or len(slope) != size or not 0 <= free <= size:
        raise ValueError("the arguments do not fit together")
    step = np.zeros(size)
    method.curvature, method.coefficients, method.slope = curvature, coefficients, slope.copy()
    method.factor, method.step, method.direction = np.empty((size, size)), step, np.empty(size)
    method.moving, method.held = np.empty(size, np.int32), np.empty(size, np.uint8)
    method.size, method.free, method.ridge = size, free, ridge
    with nogil:
        for index in range(size):
            method.held[index] = index >= free and not method.coefficients[index] > 0
            method.moving[method.n_moving] = index
            method.n_moving += not method.held[index]
        for _ in range(CHANGES * size):
            method.find_direction()
            if not method.follow() and not method.release():
                break
    return step
