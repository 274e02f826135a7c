"""The integral over whole simplices and over pieces of others, in the heights of their corners."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset

from mtp2core._kernels.integral cimport Integrator


cdef class Clipped(Integrator):
    """Vertex v of the `pieces` has coordinates `barycentric[v]` in the simplex `cut[sources[v]]`.

    `pairs` are the positions of the pieces' Hessian, each within one simplex. The Hessian lists the
    entries of `whole`, and then the upper triangle of each cut simplex, row by row.
    """

    cdef Integrator whole, pieces
    cdef const int32_t[:, ::1] cut, pairs
    cdef const int32_t[::1] sources
    cdef const double[:, ::1] barycentric
    cdef double[::1] lifted, piece_gradient, piece_hessian
    cdef double[:, ::1] products
    cdef Py_ssize_t width

    def __init__(self, Integrator whole, Integrator pieces, pairs, cut, sources, barycentric):
        self.whole, self.pieces, self.pairs = whole, pieces, pairs
        self.cut, self.sources, self.barycentric = cut, sources, barycentric
        self.width = cut.shape[1]
        self.n_points = whole.n_points
        self.n_pairs = whole.n_pairs + len(cut) * self.width * (self.width + 1) // 2
        self.lifted, self.piece_gradient = np.empty((2, pieces.n_points + 1))
        self.piece_hessian = np.empty(pieces.n_pairs + 1)
        self.products = np.empty(barycentric.shape)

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
        """Set `lifted` to the heights at the vertices of the pieces."""
        cdef Py_ssize_t v, i
        cdef double height
        for v in range(self.barycentric.shape[0]):
            height = 0
            for i in range(self.width):
                height += self.barycentric[v, i] * heights[self.cut[self.sources[v], i]]
            self.lifted[v] = height

    cdef void add_gradient(self, double* gradient) noexcept nogil:
        """Add the pieces' gradient, passed on to the corners by the adjoint of `interpolate`."""
        cdef Py_ssize_t v, i
        for v in range(self.barycentric.shape[0]):
            for i in range(self.width):
                gradient[self.cut[self.sources[v], i]] += (
                    self.barycentric[v, i] * self.piece_gradient[v]
                )

    cdef void pull_back(self, double* hessian) noexcept nogil:
        """With the pieces' Hessian T + Tᵀ and S = `barycentric`, write Sᵀ (T S) + (T S)ᵀ S."""
        cdef Py_ssize_t width = self.width, pair, u, v, i, j
        cdef double entry
        cdef double* entries
        cdef double* products
        cdef const double* barycentric
        if not self.barycentric.shape[0]:
            return
        memset(&self.products[0, 0], 0, self.barycentric.shape[0] * width * sizeof(double))
        for pair in range(self.pairs.shape[0]):
            u, v = self.pairs[pair, 0], self.pairs[pair, 1]
            entry = self.piece_hessian[pair] * (0.5 if u == v else 1)
            products, barycentric = &self.products[u, 0], &self.barycentric[v, 0]
            for j in range(width):
                products[j] += entry * barycentric[j]
        memset(hessian, 0, (self.n_pairs - self.whole.n_pairs) * sizeof(double))
        for v in range(self.barycentric.shape[0]):
            entries = hessian + self.sources[v] * (width * (width + 1) // 2)
            products, barycentric = &self.products[v, 0], &self.barycentric[v, 0]
            for i in range(width):
                for j in range(i, width):
                    entries[j - i] += barycentric[i] * products[j] + barycentric[j] * products[i]
                entries += width - i


def kuhn_barycentric(
    const double[:, ::1] vertices, const double[::1] origin, const double[::1] step,
    const int32_t[:, ::1] points, const int32_t[:, ::1] simplices, const int32_t[::1] sources,
):
    """(V, d + 1) barycentric coordinates of each vertex v in the simplex `simplices[sources[v]]`.

    The simplices are paths of unit steps through the integer `points`, which stand for
    origin + step · points. A path takes each axis once, and the coordinates are the drops between
    the vertex's fractional parts, in that order.
    """
    cdef Py_ssize_t d = points.shape[1], v, i, axis, along
    cdef double[:, ::1] barycentric = np.empty((vertices.shape[0], d + 1))
    cdef const int32_t* path
    cdef double level, fraction
    with nogil:
        for v in range(vertices.shape[0]):
            path, level = &simplices[sources[v], 0], 1
            for i in range(d):
                along = 0
                for axis in range(1, d):
                    along += axis * (points[path[i + 1], axis] - points[path[i], axis])
                fraction = (vertices[v, along] - origin[along]) / step[along]
                fraction -= points[path[0], along]
                barycentric[v, i], level = level - fraction, fraction
            barycentric[v, d] = level
    return np.asarray(barycentric)
