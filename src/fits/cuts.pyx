"""The inequalities of a class: the cuts of pairs of points, and a test for those of concavity."""

from libc.float cimport DBL_EPSILON
from libc.math cimport exp, fabs, sqrt

import numpy as np

cdef double MAX_VIOLATION = 3  # nats; enough to rank a corner that lies beyond the poles


cdef inline bint shifted_meet(
    const double* u, const double* v, const double* diagonal, double shift, int d,
    double* low, double* high,
) noexcept nogil:
    """Write low = (u + s) ∧ v and high = u ∨ (v − s), for s = shift · diagonal and shift ≥ 0.

    Returns False if they are just u and v, to within rounding, so that they give no inequality.
    """
    cdef bint rises = False, falls = shift > 0
    cdef double step, excess, noise
    cdef int axis
    for axis in range(d):
        step = shift * diagonal[axis]
        excess = (v[axis] - u[axis]) - step
        noise = 8 * DBL_EPSILON * (fabs(u[axis]) + fabs(v[axis]) + step)
        rises |= excess > noise
        falls |= excess < -noise
        low[axis] = u[axis] + step if excess > noise else v[axis]
        high[axis] = v[axis] - step if excess > noise else u[axis]
    return rises and falls


def meets_and_joins(const double[:, ::1] us, const double[:, ::1] vs, const double[::1] diagonal):
    """Points a and b with y(a) + y(b) ≥ y(u) + y(v) throughout the class, for (m, d) u and v.

    Under MTP2 `diagonal` is None, and they are u ∧ v and u ∨ v. Under LLC it is the user's (1, …,
    1), and u may first *slide* along it until one of its coordinates is that of v. This is the
    translation submodularity of Murota (2003), Discrete Convex Analysis, chapter 7. A pair in an
    allowed direction gives nothing, and for d ≥ 3 one pair can give several.

    Returns, for k inequalities: the (k,) index of each one's pair, the (k,) axis of its slide or
    −1, and the (k, d) points a and b.
    """
    cdef int d = us.shape[1], slides = 0 if diagonal is None else d, slide
    room = us.shape[0] * (slides + 1)
    pair_array = np.empty(room, np.intp)
    slide_array = np.empty(room, np.intp)
    corner_array = np.empty((2, room + 1, d))
    cdef Py_ssize_t[::1] pairs = pair_array, chosen = slide_array
    cdef double[:, :, ::1] corners = corner_array
    cdef const double[::1] along = np.zeros(d) if diagonal is None else diagonal
    cdef Py_ssize_t pair, count = 0
    cdef const double* u
    cdef const double* v
    cdef double shift
    with nogil:
        for pair in range(us.shape[0]):
            for slide in range(-1, slides):
                u = &us[pair, 0]
                v = &vs[pair, 0]
                shift = 0 if slide < 0 else (v[slide] - u[slide]) / along[slide]
                if slide >= 0 and fabs(v[slide] - u[slide]) <= 8 * DBL_EPSILON * fabs(u[slide]):
                    continue
                if shift < 0:
                    u, v = v, u
                if shifted_meet(
                    u, v, &along[0], fabs(shift), d, &corners[0, count, 0], &corners[1, count, 0]
                ):
                    pairs[count] = pair
                    chosen[count] = slide
                    count += 1
    return pair_array[:count], slide_array[:count], corner_array[0, :count], corner_array[1, :count]


def measure_cuts(
    const double[:, ::1] poles, const double[::1] values, const double[:, :] root,
    const int[:, ::1] ends, const double[:, ::1] coefficients, const double[:, ::1] lows,
    const double[:, ::1] highs, const double[::1] at_corners,
):
    """A (3, k) array for k cuts: a tent's violation, its density, and the volume that each spans.

    Cut i says y(lows[i]) + y(highs[i]) ≥ Σⱼ coefficients[i, j] · y(ends[i, j]). The tent has (N,)
    `values` at the poles, and `at_corners` (k,) is its left side. All three results are 0 if it
    holds.

    Only the part of a cut near its higher end has mass: the fraction 1 / (1 + fall / (2d + 2)) of
    each length, where the fall between the ends is in nats. The violation is scaled by that
    fraction, and the density at the higher end by its d-th power. The volume is that of the cut's
    parallelogram, made about as deep as it is long, after whitening by the (d, d) `root`.
    """
    cdef Py_ssize_t count = ends.shape[0], cut
    cdef int d = poles.shape[1], i, j, u
    result = np.zeros((3, count))
    cdef double[::1] violations = result[0], densities = result[1], volumes = result[2]
    cdef double total, fall, near, first, second, firsts, seconds, diagonals
    with nogil:
        for cut in range(count):
            u = ends[cut, 0]
            total = 0
            for i in range(ends.shape[1]):
                total += coefficients[cut, i] * values[ends[cut, i]]
            if not total > at_corners[cut]:
                continue
            fall = fabs(total - 2 * values[u])
            near = 1 / (1 + fall / (2 * d + 2))
            violations[cut] = min(near * (total - at_corners[cut]), MAX_VIOLATION)
            densities[cut] = exp((total + fall) / 2)
            firsts = seconds = diagonals = 0
            for j in range(d):
                densities[cut] *= near
                first = second = 0
                for i in range(d):
                    first += (lows[cut, i] - poles[u, i]) * root[i, j]
                    second += (highs[cut, i] - poles[u, i]) * root[i, j]
                firsts += first * first
                seconds += second * second
                diagonals += (first + second) * (first + second)
            volumes[cut] = sqrt(firsts) * sqrt(seconds)
            for _ in range(2, d):
                volumes[cut] *= sqrt(diagonals)
    return result


def follow_from_concavity(
    const double[:, ::1] points, const int[:, ::1] poles, const double[:, ::1] coefficients,
    const double[::1] coordinate_tolerance,
):
    """(M,) flags: whether a constraint has one positive coefficient, and is 0 on affine functions.

    By Jensen's inequality it then holds for every concave function. Rounding is allowed for, and so
    is the (d,) `coordinate_tolerance`.
    """
    result = np.empty(poles.shape[0], np.uint8)
    cdef unsigned char[::1] holds = result
    cdef Py_ssize_t i, j, axis, centre
    cdef int positives
    cdef double total, size, scale, allowed
    with nogil:
        for i in range(poles.shape[0]):
            positives = centre = 0
            total = 0
            for j in range(poles.shape[1]):
                total += coefficients[i, j]
                if coefficients[i, j] > 0:
                    positives += 1
                    centre = j
            scale = coefficients[i, centre]
            holds[i] = positives == 1 and fabs(total) <= 64 * DBL_EPSILON * scale
            for axis in range(points.shape[1]):
                total = size = 0
                for j in range(poles.shape[1]):
                    total += coefficients[i, j] * (
                        points[poles[i, j], axis] - points[poles[i, centre], axis]
                    )
                    size += fabs(coefficients[i, j] * points[poles[i, j], axis])
                allowed = 16 * DBL_EPSILON * size + scale * coordinate_tolerance[axis]
                holds[i] &= fabs(total) <= allowed
    return result.view(bool)
