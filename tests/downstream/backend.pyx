# cython: language_level=3, boundscheck=False
from libc.stdint cimport int32_t

from mtp2core.kernels cimport Integral, Tent, exp_divided_difference

import numpy as np


def divided_difference(const double[::1] nodes):
    return exp_divided_difference(&nodes[0], nodes.shape[0])


def derivatives(points, simplices, const double[::1] heights):
    """The mass of exp(heights), its gradient and its dense Hessian."""
    cdef Integral integral = Integral(points, simplices)
    if heights.shape[0] != integral.n_points:
        raise ValueError("there must be one height for each point")
    cdef double[::1] gradient = np.empty(integral.n_points), entries = np.empty(integral.n_pairs)
    cdef double[:, ::1] hessian = np.zeros((integral.n_points, integral.n_points))
    cdef const int32_t* pairs = integral.positions()
    cdef Py_ssize_t p
    cdef double mass
    with nogil:
        mass = integral.evaluate(&heights[0], &gradient[0], &entries[0])
        for p in range(integral.n_pairs):
            hessian[pairs[2 * p], pairs[2 * p + 1]] = entries[p]
            hessian[pairs[2 * p + 1], pairs[2 * p]] = entries[p]
    return mass, np.asarray(gradient), np.asarray(hessian)


def look_up(Tent tent not None, const double[:, ::1] queries):
    """The value, simplex and barycentric weights of each query."""
    cdef Py_ssize_t count = queries.shape[0]
    if queries.shape[1] != tent.d:
        raise ValueError("the queries must have a column for each axis")
    cdef double[::1] values = np.empty(count)
    cdef int32_t[::1] simplices = np.empty(count, np.int32)
    cdef double[:, ::1] weights = np.empty((count, tent.d + 1))
    with nogil:
        tent.evaluate(&queries[0, 0], count, &values[0])
        tent.locate(&queries[0, 0], count, &simplices[0], &weights[0, 0])
    return np.asarray(values), np.asarray(simplices), np.asarray(weights)


def gradients(Tent tent not None, const double[:, ::1] queries):
    if queries.shape[1] != tent.d:
        raise ValueError("the queries must have a column for each axis")
    cdef double[:, ::1] result = np.empty((queries.shape[0], tent.d))
    with nogil:
        tent.grad_logpdf(&queries[0, 0], queries.shape[0], &result[0, 0])
    return np.asarray(result)
