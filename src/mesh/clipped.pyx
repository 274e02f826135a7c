"""The integral over whole simplices and over pieces of others, in the heights of their corners."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset

from mtp2core._kernels.integral cimport Integrator


cdef class Clipped(Integrator):
    """Vertex v of the `pieces` has the barycentric `shares[v]` in the simplex `cut[sources[v]]`.

    `pairs` are the positions of the pieces' Hessian, each within one simplex. The Hessian lists the
    entries of `whole`, and then the upper triangle of each cut simplex, row by row.
    """

    cdef Integrator whole, pieces
    cdef const int32_t[:, ::1] cut, pairs
    cdef const int32_t[::1] sources
    cdef const double[:, ::1] shares
    cdef double[::1] lifted, piece_gradient, piece_hessian
    cdef double[:, ::1] products
    cdef Py_ssize_t width

    def __init__(self, Integrator whole, Integrator pieces, pairs, cut, sources, shares):
        self.whole, self.pieces, self.pairs = whole, pieces, pairs
        self.cut, self.sources, self.shares = cut, sources, shares
        self.width = cut.shape[1]
        self.n_points = whole.n_points
        self.n_pairs = whole.n_pairs + len(cut) * self.width * (self.width + 1) // 2
        self.lifted, self.piece_gradient = np.empty((2, pieces.n_points + 1))
        self.piece_hessian = np.empty(pieces.n_pairs + 1)
        self.products = np.empty(shares.shape)

    cdef double evaluate(
        self, const double* heights, double* gradient, double* hessian
    ) except? -1 nogil:
        cdef double mass = self.whole.evaluate(heights, gradient, hessian)
        self.interpolate(heights)
        mass += self.pieces.evaluate(
            &self.lifted[0],
            &self.piece_gradient[0] if gradient else NULL,
            &self.piece_hessian[0] if hessian else NULL,
        )
        if gradient:
            self.add_gradient(gradient)
        if hessian:
            self.pull_back(hessian + self.whole.n_pairs)
        return mass

    def lift(self, const double[::1] heights):
        """The heights at the vertices of the pieces."""
        if heights.shape[0] != self.n_points:
            raise ValueError(f"heights must have shape ({self.n_points},)")
        self.interpolate(&heights[0])
        return np.array(self.lifted[: self.pieces.n_points])

    cdef void interpolate(self, const double* heights) noexcept nogil:
        cdef Py_ssize_t v, i
        cdef double height
        for v in range(self.shares.shape[0]):
            height = 0
            for i in range(self.width):
                height += self.shares[v, i] * heights[self.cut[self.sources[v], i]]
            self.lifted[v] = height

    cdef void add_gradient(self, double* gradient) noexcept nogil:
        cdef Py_ssize_t v, i
        for v in range(self.shares.shape[0]):
            for i in range(self.width):
                gradient[self.cut[self.sources[v], i]] += self.shares[v, i] * self.piece_gradient[v]

    cdef void pull_back(self, double* hessian) noexcept nogil:
        """With the pieces' Hessian T + Tᵀ and the shares S, write Sᵀ (T S) + (T S)ᵀ S."""
        cdef Py_ssize_t width = self.width, pair, u, v, i, j
        cdef double entry
        cdef double* entries
        cdef double* products
        cdef const double* shares
        if not self.shares.shape[0]:
            return
        memset(&self.products[0, 0], 0, self.shares.shape[0] * width * sizeof(double))
        for pair in range(self.pairs.shape[0]):
            u, v = self.pairs[pair, 0], self.pairs[pair, 1]
            entry = self.piece_hessian[pair] * (0.5 if u == v else 1)
            products, shares = &self.products[u, 0], &self.shares[v, 0]
            for j in range(width):
                products[j] += entry * shares[j]
        memset(hessian, 0, (self.n_pairs - self.whole.n_pairs) * sizeof(double))
        for v in range(self.shares.shape[0]):
            entries = hessian + self.sources[v] * (width * (width + 1) // 2)
            products, shares = &self.products[v, 0], &self.shares[v, 0]
            for i in range(width):
                for j in range(i, width):
                    entries[j - i] += shares[i] * products[j] + shares[j] * products[i]
                entries += width - i
