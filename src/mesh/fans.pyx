"""Concavity at the poles of a planar triangulation, read off the fan of triangles about each."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdint cimport uint64_t

import numpy as np

include "keys.pxi"

cdef enum:
    NONE = -1

cdef struct Spoke:  # from a pole to a neighbour
    double x, y, length
    int end


cdef inline double cross(const Spoke* a, const Spoke* b) noexcept nogil:
    """The determinant of two spokes: positive if b is anticlockwise from a."""
    return a.x * b.y - a.y * b.x


cdef inline bint solve_opposite(
    const Spoke* s, const Spoke* a, const Spoke* b, double* factors
) noexcept nogil:
    """Solve s + factors · (a, b) = 0, or return False if a and b are parallel.

    Pivoting leaves only rounding, however thin the triangle.
    """
    cdef bint swap = fabs(a.y) > fabs(a.x)
    cdef double pivot = a.y if swap else a.x
    cdef double first_b = b.y if swap else b.x, first_s = s.y if swap else s.x
    cdef double factor = (a.x if swap else a.y) / pivot
    cdef double rest = (b.x if swap else b.y) - factor * first_b
    if rest == 0:
        return False
    factors[1] = (factor * first_s - (s.x if swap else s.y)) / rest
    factors[0] = -(first_s + factors[1] * first_b) / pivot
    return True


cdef int order_fan(
    const double[:, ::1] points, int pole, const int* sides, int count, int* following, Spoke* fan
) noexcept nogil:
    """Write a pole's spokes anticlockwise, from the far `sides` of its triangles.

    A whole turn ends with its first spoke again. Returns how many triangles lie between them.
    """
    cdef int i, end = sides[0], length = 0
    for i in range(count):
        following[sides[2 * i]] = NONE
    for i in range(count):
        following[sides[2 * i + 1]] = pole
    for i in range(count):  # a spoke that ends no triangle is on the boundary
        end = sides[2 * i] if following[sides[2 * i]] == NONE else end
    for i in range(count):
        following[sides[2 * i + 1]] = NONE
    for i in range(count):
        following[sides[2 * i]] = sides[2 * i + 1]
    while end != NONE and length <= count:
        fan[length].end = end
        fan[length].x = points[end, 0] - points[pole, 0]
        fan[length].y = points[end, 1] - points[pole, 1]
        fan[length].length = fabs(fan[length].x) + fabs(fan[length].y)
        length += 1
        end = following[end]
    return length - 1


def edge_concavity_constraints(const double[:, ::1] points, const int[:, ::1] triangles, int most):
    """As the method of `Triangulation`, for anticlockwise triangles. It is far quicker."""
    cdef int n = points.shape[0]
    cdef Py_ssize_t room = 3 * triangles.shape[0] + n, count = 0, own, row
    pole_array, coefficient_array = np.empty((room, 4), np.int32), np.empty((room, 4))
    cdef int[:, ::1] poles = pole_array
    cdef double[:, ::1] coefficients = coefficient_array
    cdef int[::1] starts = np.zeros(n + 2, np.int32), following = np.empty(n, np.int32)
    cdef int[:, ::1] sides = np.empty((3 * triangles.shape[0], 2), np.int32)
    cdef double[:, ::1] spokes = np.empty((most + 1, 4))
    cdef uint64_t[::1] keys = np.empty(most + 1, np.uint64)
    cdef Spoke* fan = <Spoke*>&spokes[0, 0]
    cdef const Spoke* start
    cdef int triangle, i, j, pole, size, sector, n_spokes
    cdef uint64_t key
    cdef double[2] factors
    cdef double noise, total
    with nogil:
        # Sort the far sides of the triangles by pole.
        for triangle in range(triangles.shape[0]):
            for i in range(3):
                starts[triangles[triangle, i] + 2] += 1
        for pole in range(n):
            starts[pole + 2] += starts[pole + 1]
        for triangle in range(triangles.shape[0]):
            for i in range(3):
                pole = triangles[triangle, i]
                sides[starts[pole + 1], 0] = triangles[triangle, (i + 1) % 3]
                sides[starts[pole + 1], 1] = triangles[triangle, (i + 2) % 3]
                starts[pole + 1] += 1

        for pole in range(n):
            size = starts[pole + 1] - starts[pole]
            if not 0 < size <= most:
                continue
            size = order_fan(points, pole, &sides[starts[pole], 0], size, &following[0], fan)
            n_spokes = size + (fan[size].end != fan[0].end)
            own = count
            sector = 0
            for i in range(n_spokes):
                # The sector opposite a spoke turns with it.
                start = &fan[i]
                noise = 8 * DBL_EPSILON * (
                    2 * (fabs(points[pole, 0]) + fabs(points[pole, 1])) + start.length
                )
                for _ in range(size):
                    if (
                        cross(start, &fan[sector]) >= -noise * fan[sector].length
                        and cross(start, &fan[sector + 1]) <= noise * fan[sector + 1].length
                        and solve_opposite(start, &fan[sector], &fan[sector + 1], factors)
                    ):
                        for j in range(2):
                            if fabs(factors[j]) * fan[sector + j].length <= noise:
                                factors[j] = 0
                        if factors[0] >= 0 and factors[1] >= 0 and factors[0] + factors[1] > 0:
                            break
                    sector = sector + 1 if sector + 1 < size else 0
                else:
                    continue

                # Two spokes can give the same inequality.
                key = key_of(start.end)
                for j in range(2):
                    key += key_of(fan[sector + j].end) if factors[j] else 0
                row = 0
                while row < count - own and keys[row] != key:
                    row += 1
                if row < count - own:
                    continue
                keys[row] = key

                total = -1 / (1 + factors[0] + factors[1])
                poles[count, 0], coefficients[count, 0] = pole, 1
                poles[count, 1], coefficients[count, 1] = start.end, total
                for j in range(2):
                    poles[count, 2 + j] = fan[sector + j].end
                    coefficients[count, 2 + j] = factors[j] * total
                count += 1
    return pole_array[:count], coefficient_array[:count]
