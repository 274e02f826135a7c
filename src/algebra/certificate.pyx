"""The arithmetic of mtp2core/_solvers/certificate.py, which derives the bound."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from mtp2core._kernels.integral cimport Integrator

cdef int MAX_SWEEPS = 400  # a sweep gains a constant factor, which is smaller in high dimension
cdef int MAX_STALLED_SWEEPS = 5  # sweeps that move no less than an earlier one
cdef double MOST_TILT = 10  # a larger one costs more than leaving the excess at the top of the tent
cdef double[6] SHRINKAGES = [1e-13, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2]  # fractions taken off q


cdef class Tilt:
    """The tilt t for which q = exp(u)(1 + t) has its moments nearest m = weights + Aᵀλ.

    The (P, 2) `pairs` are the positions of the entries of the integral's Hessian H.
    """

    cdef Integrator integral
    cdef const int[:, ::1] pairs
    cdef const double[::1] weights
    cdef Py_ssize_t size
    cdef double mass
    cdef double[::1] gradient, hessian, target, diagonal, gained, tilt
    cdef Py_ssize_t[::1] start  # of each row of H, less its diagonal, in `columns` and `entries`
    cdef int[::1] columns
    cdef double[::1] entries

    def __init__(self, Integrator integral, pairs, weights):
        self.integral = integral
        self.pairs = pairs
        self.weights = weights
        self.size = len(weights)
        cdef double[:, ::1] work = np.empty((5, self.size))
        self.gradient, self.target, self.diagonal = work[0], work[1], work[2]
        self.gained, self.tilt = work[3], work[4]
        self.hessian = np.empty(integral.n_pairs)
        self.start = np.empty(self.size + 2, np.intp)
        self.columns = np.empty(2 * integral.n_pairs, np.int32)
        self.entries = np.empty(2 * integral.n_pairs)

    def bound(
        self, const double[::1] heights, constraints, const double[::1] multipliers, int d,
        double depth, double negligible,
    ):
        """The upper bound, for (N,) heights, (M, N) CSR constraints and (M,) multipliers.

        The moments are matched until what is left costs under `negligible` nats at `depth`.
        """
        cdef const int[::1] indptr = constraints.indptr, indices = constraints.indices
        cdef const double[::1] data = constraints.data
        cdef Py_ssize_t row, entry
        cdef double least
        if heights.shape[0] != self.size or multipliers.shape[0] != indptr.shape[0] - 1:
            raise ValueError("the solution does not fit the problem")
        with nogil:
            memcpy(&self.target[0], &self.weights[0], self.size * sizeof(double))
            for row in range(multipliers.shape[0]):
                if multipliers[row] > 0:
                    for entry in range(indptr[row], indptr[row + 1]):
                        self.target[indices[entry]] += multipliers[row] * data[entry]
            self.mass = self.integral.evaluate(&heights[0], &self.gradient[0], &self.hessian[0])
            self.list_rows()
            self.match(negligible / depth)
            least = self.least_bound(&heights[0], d, depth)
        return least

    def values(self):
        """The tilt of the last `bound`, at each pole."""
        return np.array(self.tilt)

    cdef void list_rows(self) noexcept nogil:
        """Copy H into compressed rows, with its diagonal apart."""
        cdef Py_ssize_t* start = &self.start[0]
        cdef Py_ssize_t term, i
        cdef int a, b
        memset(start, 0, (self.size + 2) * sizeof(Py_ssize_t))
        memset(&self.diagonal[0], 0, self.size * sizeof(double))
        for term in range(self.hessian.shape[0]):
            a, b = self.pairs[term, 0], self.pairs[term, 1]
            start[a + 2] += a != b
            start[b + 2] += a != b
        for i in range(self.size):
            start[i + 2] += start[i + 1]
        for term in range(self.hessian.shape[0]):
            a, b = self.pairs[term, 0], self.pairs[term, 1]
            if a == b:
                self.diagonal[a] += self.hessian[term]
                continue
            self.columns[start[a + 1]], self.entries[start[a + 1]] = b, self.hessian[term]
            self.columns[start[b + 1]], self.entries[start[b + 1]] = a, self.hessian[term]
            start[a + 1] += 1
            start[b + 1] += 1

    cdef inline double from_others(self, Py_ssize_t pole) noexcept nogil:
        """A pole's entry of H t, less its own term."""
        cdef Py_ssize_t term
        cdef double total = 0
        for term in range(self.start[pole], self.start[pole + 1]):
            total += self.entries[term] * self.tilt[self.columns[term]]
        return total

    cdef void match(self, double enough) noexcept nogil:
        """Solve H t = target − gradient within [−1, MOST_TILT], by projected Gauss–Seidel.

        H is a mass matrix, so the sweeps converge at a rate that does not depend on the mesh. They
        end once one changes H t by under `enough`, or rounding stops them. H t goes in `gained`.
        """
        cdef Py_ssize_t i
        cdef double new, moved, least = INFINITY
        cdef int _, idle = 0
        memset(&self.tilt[0], 0, self.size * sizeof(double))
        for _ in range(MAX_SWEEPS):
            moved = 0
            for i in range(self.size):
                if self.diagonal[i] > 0:
                    new = self.target[i] - self.gradient[i] - self.from_others(i)
                    new = min(max(new / self.diagonal[i], -1), MOST_TILT)
                    moved += fabs(new - self.tilt[i]) * self.diagonal[i]
                    self.tilt[i] = new
            idle = 0 if moved < least else idle + 1
            least = min(least, moved)
            if idle == MAX_STALLED_SWEEPS or not moved > enough:
                break
        for i in range(self.size):
            self.gained[i] = self.from_others(i) + self.diagonal[i] * self.tilt[i]

    cdef double least_bound(self, const double* heights, int d, double depth) noexcept nogil:
        """The least bound over the `SHRINKAGES`, or inf if each overflows."""
        cdef Py_ssize_t i
        cdef double shrinkage, moment, left, tilt, charge, bound, least = INFINITY
        cdef double excess, deficit, level, curvature
        for shrinkage in SHRINKAGES:
            # Shrinking q turns small deficits into excesses, which are cheap.
            excess = deficit = level = curvature = 0
            for i in range(self.size):
                moment = (1 - shrinkage) * (self.gradient[i] + self.gained[i])
                tilt = self.tilt[i] - shrinkage * (1 + self.tilt[i])
                left = self.target[i] - moment
                excess += left
                deficit += max(-left - shrinkage * self.weights[i], 0)
                level += moment * heights[i]
                curvature += tilt * (moment - self.gradient[i])

            # r·y* = Σr·top − r·(top − y*), and the top is weights·y* plus 0 to d. So a deficit of
            # up to shrinkage · weights costs d · shrinkage, and the rest is charged at `depth`.
            charge = d * (max(excess, 0) + shrinkage) + depth * deficit
            bound = (1 - self.mass + level + curvature + charge) / (1 - excess)
            if excess < 1 and bound < least:
                least = bound
            if deficit == 0:
                break
        return least
